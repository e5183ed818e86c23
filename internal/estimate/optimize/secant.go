package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
)

// With many parameters a Hessian costs as much as hundreds of gradients. So one Hessian then serves a run
// of BFGS steps, as their first metric, in place of a single Newton step. Newton's method still has the
// last word, and tells a maximum from a boundary or a saddle.

const (
	// manyParameters is the number from which a run of BFGS gains more than Newton steps of the same cost.
	manyParameters = 20
	// maxRuns ends the runs on a likelihood that has no maximum.
	maxRuns = 10
	// runGain is the promised gain below which one Newton step ends the search as well as a run would.
	runGain = 1e-4
	// leastEigenvalue bounds the first metric's collinearity. Far from the maximum a smaller one is
	// chance, and BFGS learns it if it is real.
	leastEigenvalue = 1e-3
)

// wantsRun reports whether BFGS steps are to follow the iterate.
func (n *newton) wantsRun(at *iterate) bool {
	return n.CheapGradient && len(at.u) >= manyParameters && at.curvedGain > runGain && !n.runFailed && n.runs < maxRuns
}

// run takes BFGS steps from an iterate, and returns the iterate at their end. It returns nil, and is not
// tried again, if they gain too little to have been worth it.
func (n *newton) run(from *iterate) (*iterate, error) {
	n.runs++
	inverse, units, at := from.inverseMetric(), n.units(from), from
	// As many gradients as parameters cost about one Hessian.
	for range 2 * len(at.u) {
		step := inverse.times(at.slope)
		if floats.Dot(step, at.slope)/2 < n.negligibleGain/float64(len(at.u)) {
			break
		}
		next, err := n.backtrack(at, step, units)
		if err != nil {
			return nil, err
		}
		if next == nil {
			break
		}
		updateInverse(inverse, step, floats.SubTo(make([]float64, len(step)), at.slope, next.slope))
		at = next
		n.Progress(at.Value)
	}
	n.runFailed = at.Value-from.Value < runGain
	if at == from {
		return nil, nil
	}
	end, err := n.evaluate(at.u, n.Tolerance, math.Inf(-1))
	if end == nil && !fatal(err) {
		n.runFailed, err = true, nil
	}
	return end, err
}

// inverseMetric returns the inverse of the information on the curved directions, with each curvature
// taken by its size. The flat ones are left to Newton's steps.
func (at *iterate) inverseMetric() matrix {
	weighted := newMatrix(at.curved.rows, at.curved.cols)
	for d, eigenvalue := range at.eigenvalues {
		floats.ScaleTo(weighted.row(d), 1/max(math.Abs(eigenvalue), leastEigenvalue), at.curved.row(d))
	}
	return at.curved.transposed().product(weighted)
}

// backtrack shortens step in place until it is of a safe length and gains enough, and returns its end
// with the slope there, or nil.
func (n *newton) backtrack(at *iterate, step, units []float64) (*iterate, error) {
	longest := 1.0
	for i, change := range step {
		longest = max(longest, math.Abs(change)/units[i])
	}
	floats.Scale(1/longest, step)
	for range backtracks {
		next := &iterate{u: sum(at.u, step)}
		next.x = n.space.parameters(next.u)
		floor, err := at.Value+armijo*floats.Dot(step, at.slope), engine.ErrUnusable
		if n.space.Contains(next.x) {
			next.Derivatives, err = n.objective(next.x, n.Tolerance, engine.Gradient, floor)
		}
		if fatal(err) {
			return nil, err
		}
		if err == nil && next.Value > floor {
			next.slope = n.space.jacobian(next.x).combine(next.Gradient)
			return next, nil
		}
		floats.Scale(1./3, step)
	}
	return nil, nil
}
