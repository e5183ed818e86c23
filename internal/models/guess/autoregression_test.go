package guess

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestAutoregressionRecoversItsCoefficients(t *testing.T) {
	const rows = 20_000
	rng, x, w := rand.New(rand.NewPCG(1, 1)), make([]float64, rows), make([]float64, rows)
	for k := 2; k < rows; k++ {
		shared := rng.NormFloat64()
		x[k] = 3 + 0.5*x[k-1] + 0.2*w[k-1] - 0.3*w[k-2] + shared
		w[k] = -0.4*x[k-1] + 0.1*x[k-2] + 0.6*w[k-2] + shared + rng.NormFloat64()
	}
	coefficients, innovations := Autoregression([][]float64{x, w}, 2)
	if want := []float64{0.5, 0.2, -0.4, 0, 0, -0.3, 0.1, 0.6}; floats.Distance(coefficients, want, 2) > 0.05 {
		t.Errorf("the coefficients are %.2f, want %v", coefficients, want)
	}
	if !mat.EqualApprox(innovations, mat.NewSymDense(2, []float64{1, 1, 1, 2}), 0.05) {
		t.Errorf("the innovations' covariance is %v", innovations)
	}
}

func TestSubsetsAreSpreadOverAll(t *testing.T) {
	if got, want := Subsets(4, 2, 3), [][]int{{0, 1}, {0, 3}, {2, 3}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := Subsets(500, 40, 2); len(got) != 2 || reflect.DeepEqual(got[0], got[1]) {
		t.Errorf("got %v of very many", got)
	}
}
