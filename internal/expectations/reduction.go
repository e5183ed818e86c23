package expectations

import (
	"math"

	"lmmd/internal/jet"
)

// shifts are tried in turn. Cyclic reduction breaks down where B is singular, as when a variable occurs
// only as a lead or a lag. The change of variable λ = (μ + s)/(1 + sμ) keeps the unit circle and mends
// that, for all but a few values of s. These two are no round numbers, which a model might hit.
var shifts = []float64{0, 0.2931, -0.4173}

const (
	// mostReductions squares the ratio of the roots on the two sides of the unit circle that many
	// times, which separates any two that float64 can.
	mostReductions = 50
	// converged is a correction that is lost in rounding, relative to the matrix that it corrects.
	converged = 1e-18
	// largestResidual is the relative residual above which a solution is the debris of a breakdown.
	largestResidual = 1e-9
)

// minimalSolution returns the solution of A T² + B T + C = 0 that has the smallest roots.
func minimalSolution(m Model, shift float64) (jet.Matrix, bool) {
	a, b, c := m.Leads.Constant(), m.Present.Constant(), m.Lags.Constant()
	t, found := reduce(
		a.Plus(shift, b).Plus(shift*shift, c),
		b.Plus(shift*shift, b).Plus(2*shift, a.Plus(1, c)),
		c.Plus(shift, b).Plus(shift*shift, a))
	if found && shift != 0 {
		identity := jet.Identity(t.Rows)
		var inverse jet.Matrix
		inverse, found = identity.Plus(shift, t).Inverse()
		t = jet.Product(t.Plus(shift, identity), inverse)
	}
	if !found {
		return t, false
	}
	combined := jet.Product(a, t).Plus(1, b)
	residual := jet.Product(combined, t).Plus(1, c).Largest()
	return t, residual <= largestResidual*(combined.Largest()*max(t.Largest(), 1)+c.Largest())
}

// reduce runs cyclic reduction on A T² + B T + C = 0. Each pass removes every other date from the
// system of equations, and gives one of the same form for T².
func reduce(a, b, c jet.Matrix) (jet.Matrix, bool) {
	lags, first := c, b
	for range mostReductions {
		inverse, regular := b.Inverse()
		if !regular {
			break
		}
		ahead, behind := jet.Product(inverse, a), jet.Product(inverse, c)
		correction := jet.Product(a, behind)
		first = first.Plus(-1, correction)
		if correction.Largest() <= converged*first.Largest() {
			inverse, regular = first.Inverse()
			return jet.Product(inverse, lags).Negated(), regular
		}
		b = b.Plus(-1, correction).Plus(-1, jet.Product(c, ahead))
		a = jet.Product(a, ahead).Negated()
		c = jet.Product(c, behind).Negated()
	}
	return jet.Matrix{}, false
}

// iterate repeats T ← −(A T + B)⁻¹ C, which converges only linearly. Cyclic reduction also solves the model
// with time reversed, and so fails at every shift on the rare one that has no solution that way.
func iterate(m Model) (jet.Matrix, bool) {
	// The work is bounded, since a search comes here at every θ that has no solution. A step takes n³.
	const mostSteps, mostWork, settled = 500, 2e7, 1e-14
	a, b, c := m.Leads.Constant(), m.Present.Constant(), m.Lags.Constant()
	n := a.Rows
	// The start is small and has no pattern, so that A T + B is regular.
	t := jet.NewMatrix(n, n, 0)
	for i := range t.Value {
		t.Value[i] = shifts[1] * math.Sin(float64(1+i*i)) / float64(n)
	}
	for range min(mostSteps, mostWork/(n*n*n)) {
		inverse, regular := jet.Product(a, t).Plus(1, b).Inverse()
		if !regular {
			break
		}
		next := jet.Product(inverse, c).Negated()
		if next.Plus(-1, t).Largest() <= settled*next.Largest() {
			return next, true
		}
		t = next
	}
	return t, false
}
