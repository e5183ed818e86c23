package optimize

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/polynomial"
	"lmmd/internal/reference"
)

// polynomialSpace has the free coefficients of one polynomial, whose φ is NaN for those.
func polynomialSpace(fixed []float64, sign float64) (space Space) {
	var members []int
	lower, upper := polynomial.Bounds(len(fixed))
	for j, c := range fixed {
		if math.IsNaN(c) {
			members = append(members, len(space))
			space = append(space, Range{Min: min(sign*lower[j], sign*upper[j]), Max: max(sign*lower[j], sign*upper[j])})
		}
	}
	p := NewPolynomial(fixed, members, sign)
	for i := range space {
		space[i].Polynomial = p
	}
	return space
}

func TestPolynomialMapAgainstDifferences(t *testing.T) {
	nan := math.NaN()
	gradient, u := []float64{0.7, -1.3, 0.4}, []float64{0.25, -0.3, 0.15}
	for _, sign := range []float64{1, -1} {
		for _, fixed := range [][]float64{{nan, nan, nan}, {nan, nan, 0.1, nan}, {0.3, nan, nan, nan, 0}} {
			space := polynomialSpace(fixed, sign)
			x := space.parameters(u)
			if back := space.coordinates(x); !space.Contains(x) || !floats.EqualApprox(back, u, 1e-12) {
				t.Fatalf("%v, sign %v: %v maps to %v, and back to %v", fixed, sign, u, x, back)
			}
			slope := func(u []float64) []float64 { return space.jacobian(space.parameters(u)).combine(gradient) }
			axes, information := space.jacobian(x).transposed(), newMatrix(3, 3)
			space.addMapCurvature(information, x, slope(u))
			floats.Scale(-1, information.data)
			changes, curvatures := reference.Jacobian(space.parameters, u, 1e-3), reference.Jacobian(slope, u, 1e-3)
			for a := range u {
				if !floats.EqualApprox(axes.row(a), changes[a], 1e-7) || !floats.EqualApprox(information.row(a), curvatures[a], 1e-7) {
					t.Errorf("%v, sign %v: axis %v and curvature %v, not %v and %v", fixed, sign, axes.row(a), information.row(a), changes[a], curvatures[a])
				}
			}
		}
	}
}

func TestMaximumAtAUnitRoot(t *testing.T) {
	// The nearest invertible point to (−1, −0.4) has 1 + a + b + θ₃ = 0.
	nan := math.NaN()
	for _, c := range []struct{ fixed, want []float64 }{
		{[]float64{nan, nan}, []float64{-0.8, -0.2}},
		{[]float64{nan, nan, 0.2}, []float64{-0.7, -0.1}},
	} {
		space := polynomialSpace(c.fixed, -1)
		o, err := Newton(space, objective(t, "-20*((a + 1)^2 + (b + 0.4)^2)"), []float64{0.1, 0.1}, settings)
		if err != nil {
			t.Fatal(err)
		}
		if o.Status != Converged || !floats.EqualApprox(o.Final, c.want, 1e-3) || math.IsNaN(o.Bound[0]) {
			t.Errorf("%v: status %v at %v with the bounds %v, and not at %v", c.fixed, o.Status, o.Final, o.Bound, c.want)
		}
	}
}
