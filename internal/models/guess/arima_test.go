package guess

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// The reference sums the autocovariances from the impulse response, and factorises their matrix.
func TestQuickLikelihoodEqualsTheDenseOne(t *testing.T) {
	const n, horizon = 40, 400
	rng, w := rand.New(rand.NewPCG(1, 2)), make([]float64, n)
	for k := range w {
		w[k] = rng.NormFloat64()
	}
	for _, c := range [][2][]float64{
		{nil, nil}, {nil, {0.9}}, {{0.8}, nil}, {{0.5, -0.4, 0.2}, {-0.6}}, {{0.7}, {0.3, 0, 0, 0.5, -0.15}}, {nil, {0, 0, 0, 0.95}},
	} {
		ar, ma, response := c[0], c[1], make([]float64, horizon)
		response[0] = 1
		floats.ScaleTo(response[1:][:len(ma)], -1, ma)
		for k := range response {
			for j := range min(len(ar), k) {
				response[k] += ar[j] * response[k-1-j]
			}
		}
		covariance := mat.NewSymDense(n, nil)
		for i := range n {
			for j := range i + 1 {
				covariance.SetSym(i, j, floats.Dot(response[i-j:], response[:horizon-i+j]))
			}
		}
		var cholesky mat.Cholesky
		var solved mat.VecDense
		if !cholesky.Factorize(covariance) || cholesky.SolveVecTo(&solved, mat.NewVecDense(n, w)) != nil {
			t.Fatal("the covariance is singular")
		}
		white := slices.Clone(w)
		logDeterminant, _ := standardiseInnovations(white, autocovariances(ar, ma, max(len(ar), len(ma)+1)), ar)
		got, want := logDeterminant+floats.Dot(white, white), cholesky.LogDet()+floats.Dot(w, solved.RawVector().Data)
		if !(math.Abs(got-want) < 1e-7) {
			t.Errorf("ar %v and ma %v give %v, want %v", ar, ma, got, want)
		}
	}
}
