package polynomial

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// radius is the largest eigenvalue of the companion matrix, in size.
func radius(phi []float64) (largest float64) {
	companion := mat.NewDense(len(phi), len(phi), nil)
	companion.SetRow(0, phi)
	for i := 1; i < len(phi); i++ {
		companion.Set(i, i-1, 1)
	}
	var eigen mat.Eigen
	eigen.Factorize(companion, mat.EigenNone)
	for _, v := range eigen.Values(nil) {
		largest = max(largest, cmplx.Abs(v))
	}
	return largest
}

func TestAgainstEigenvalues(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		r := make([]float64, 1+rng.IntN(6))
		for k := range r {
			r[k] = 1.96*rng.Float64() - 0.98
		}
		if stable := Margin(r) > 0; stable != (radius(r) < 1) {
			t.Fatalf("%v has the radius %v, and stable is %v", r, radius(r), stable)
		}
		phi := FromPartials(r)
		if back, _ := Partials(phi); radius(phi) >= 1 || !floats.EqualApprox(back, r, 1e-8) {
			t.Fatalf("%v gives %v, and then %v", r, phi, back)
		}
		lower, upper := Bounds(len(r))
		given := slices.Clone(phi)
		for j, c := range phi {
			if c <= lower[j] || c >= upper[j] {
				t.Fatalf("%v is not between %v and %v", phi, lower, upper)
			}
			if rng.IntN(2) == 0 {
				given[j] = math.NaN()
			}
		}
		whole, ok := Complete(given)
		if !ok || radius(whole) >= 1 {
			t.Fatalf("%v can be completed to %v, and was to %v", given, phi, whole)
		}
		for j, c := range given {
			if !math.IsNaN(c) && whole[j] != c {
				t.Fatalf("%v was completed to %v", given, whole)
			}
		}
	}
	// With φ₃ = 0 this is of order 2, where φ₁ stays below 2.
	if whole, ok := Complete([]float64{2.5, math.NaN(), 0}); ok {
		t.Errorf("an impossible polynomial was completed to %v", whole)
	}
}

func TestProduct(t *testing.T) {
	if got := Product([]float64{0.5}, []float64{0.2, 1}, 2); !floats.Equal(got, []float64{0.5, 0.2, -0.1, 1, -0.5}) {
		t.Error(got)
	}
}
