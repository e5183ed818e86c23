package optimize

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"

	"gonum.org/v1/gonum/floats"
)

const (
	// Adam's short steps take the start away from its symmetries, where BFGS would learn a poor metric.
	adamSteps, adamRate = 60, 0.02
	maxBFGSIterations   = 400
	// A search ends when window iterations together gain less than a standard error is worth.
	window, windowGain = 20, 0.5
)

// QuasiNewton maximises with gradients alone, for models whose parameters are not identified and whose
// Hessian is therefore singular everywhere: some steps of Adam, and then BFGS. Such a likelihood
// has long, nearly level valleys, so it stops when the value does and not when the point does.
func QuasiNewton(space Space, objective Objective, start []float64, settings Settings) (*Outcome, error) {
	q := quasiNewton{space: space, objective: objective, Settings: settings}
	for _, r := range space {
		if r.bounded() || r.Scale == 0 {
			r.Scale = 1
		}
		q.units = append(q.units, r.Scale)
	}
	at, err := q.evaluate(floats.DivTo(make([]float64, len(space)), space.coordinates(start), q.units), math.Inf(-1))
	if err != nil {
		return nil, err
	}
	at, err = q.adam(at)
	if err != nil {
		return nil, err
	}
	at, status, err := q.bfgs(at)
	if err != nil {
		return nil, err
	}
	o := &Outcome{X: at.x, Final: at.x, Status: status, Tolerance: settings.Tolerance}
	o.Derivatives, err = objective(at.x, settings.Tolerance, engine.Value, math.Inf(-1))
	return o, err
}

type quasiNewton struct {
	space     Space
	objective Objective
	Settings
	// units has a large change of each coordinate. The search divides u by them.
	units []float64
}

// evaluate returns the iterate at u, given in units. It returns nil for a point that is unusable or below floor,
// unless there is no floor.
func (q *quasiNewton) evaluate(u []float64, floor float64) (*iterate, error) {
	at := &iterate{u: u, x: q.space.parameters(floats.MulTo(make([]float64, len(u)), u, q.units))}
	err := engine.ErrUnusable
	if q.space.Contains(at.x) {
		// BFGS takes differences of gradients, so it needs more accuracy than Newton's early steps.
		at.Derivatives, err = q.objective(at.x, max(q.Tolerance, q.Loose/100), engine.Gradient, floor)
	}
	if errors.Is(err, engine.ErrUnusable) && !math.IsInf(floor, 0) {
		return nil, nil
	}
	if err != nil || at.Value < floor {
		return nil, err
	}
	at.slope = q.space.jacobian(at.x).combine(at.Gradient)
	floats.Mul(at.slope, q.units)
	return at, nil
}

// adam returns the best point that Kingma and Ba's method passes.
func (q *quasiNewton) adam(at *iterate) (*iterate, error) {
	const (
		// The method's β1, β2 and ε, with a β2 that suits so few steps.
		meanMemory, squareMemory, epsilon = 0.9, 0.99, 1e-8
		// The rate rises over the first steps, while the moments are poor, and then falls to 0.
		warmUp, peak = 10, 1.5
	)
	best := at
	mean, square := make([]float64, len(at.u)), make([]float64, len(at.u))
	for t := 1.0; t <= adamSteps; t++ {
		u := slices.Clone(at.u)
		rate := adamRate * min(t/warmUp, peak*(1-t/(adamSteps+1)))
		for i, slope := range at.slope {
			mean[i] = meanMemory*mean[i] + (1-meanMemory)*slope
			square[i] = squareMemory*square[i] + (1-squareMemory)*slope*slope
			u[i] += rate * mean[i] / (1 - math.Pow(meanMemory, t)) / (math.Sqrt(square[i]/(1-math.Pow(squareMemory, t))) + epsilon)
		}
		next, err := q.evaluate(u, -math.MaxFloat64)
		if next == nil {
			return best, err
		}
		at = next
		if at.Value > best.Value {
			best = at
		}
		q.Progress(best.Value)
	}
	return best, nil
}

// bfgs starts its inverse Hessian afresh when a line search fails, and ends when one fails even then.
func (q *quasiNewton) bfgs(at *iterate) (*iterate, Status, error) {
	inverse, fresh := firstInverse(len(at.u)), true
	earlier := at.Value
	for iteration := 1; iteration <= maxBFGSIterations; iteration++ {
		step := inverse.times(at.slope)
		next, err := q.backtrack(at, step)
		switch {
		case err != nil:
			return nil, 0, err
		case next == nil && !fresh:
			inverse, fresh = firstInverse(len(at.u)), true
			continue
		case next == nil && floats.Norm(at.slope, math.Inf(1)) < 1:
			// A large change of any coordinate promises less than 1.
			return at, Converged, nil
		case next == nil:
			return at, Stalled, nil
		}
		updateInverse(inverse, step, floats.SubTo(make([]float64, len(step)), at.slope, next.slope))
		fresh = false
		at = next
		q.Progress(at.Value)
		if iteration%window == 0 {
			if at.Value-earlier < windowGain {
				return at, Converged, nil
			}
			earlier = at.Value
		}
	}
	return at, Exhausted, nil
}

// firstInverse is the inverse Hessian of coordinates whose standard errors are a tenth of their units.
func firstInverse(p int) matrix {
	const variance = 0.01
	inverse := newMatrix(p, p)
	for i := range p {
		inverse.row(i)[i] = variance
	}
	return inverse
}

// updateInverse is the BFGS update for a step over which the slope fell by fall. It skips a step
// along which the objective is not concave.
func updateInverse(inverse matrix, step, fall []float64) {
	curvature := floats.Dot(fall, step)
	if !(curvature > 0) {
		return
	}
	pushed := inverse.times(fall)
	weight := (1 + floats.Dot(fall, pushed)/curvature) / curvature
	for i := range step {
		floats.AddScaled(inverse.row(i), weight*step[i]-pushed[i]/curvature, step)
		floats.AddScaled(inverse.row(i), -step[i]/curvature, pushed)
	}
}

const (
	armijo     = 1e-4 // the customary share of the gain that the slope promises
	backtracks = 12   // which shorten a step to a few millionths
)

// backtrack shortens step in place until it meets Armijo's condition, and returns its end, or nil.
func (q *quasiNewton) backtrack(at *iterate, step []float64) (*iterate, error) {
	floats.Scale(1/max(1, floats.Norm(step, math.Inf(1))), step)
	for range backtracks {
		next, err := q.evaluate(sum(at.u, step), at.Value+armijo*floats.Dot(step, at.slope))
		if next != nil || err != nil {
			return next, err
		}
		floats.Scale(1./3, step)
	}
	return nil, nil
}
