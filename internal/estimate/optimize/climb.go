package optimize

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"

	"gonum.org/v1/gonum/floats"
)

const (
	adamSteps  = 60
	adamRate   = 0.02
	quasiLimit = 400
	// A search ends when stride iterations together gain less than strideGain.
	stride     = 20
	strideGain = 0.5
)

// Climb maximises with gradients alone, for models whose parameters are not identified and whose
// Hessian is therefore singular everywhere: some steps of Adam, and then BFGS. Such a likelihood
// has long, nearly level valleys, so it stops when the value does and not when the point does.
func Climb(space Space, objective Objective, start []float64, settings Settings) (*Outcome, error) {
	c := climber{space: space, objective: objective, Settings: settings}
	for _, r := range space {
		if r.bounded() || r.Scale == 0 {
			r.Scale = 1
		}
		c.units = append(c.units, r.Scale)
	}
	at, err := c.visit(floats.DivTo(make([]float64, len(space)), space.coordinates(start), c.units), math.Inf(-1))
	if err != nil {
		return nil, err
	}
	if at, err = c.adam(at); err != nil {
		return nil, err
	}
	at, status, err := c.bfgs(at)
	if err != nil {
		return nil, err
	}
	o := &Outcome{X: at.x, Final: at.x, Status: status, Tolerance: settings.Tolerance}
	o.Derivatives, err = objective(at.x, settings.Tolerance, engine.Value, math.Inf(-1))
	return o, err
}

type climber struct {
	space     Space
	objective Objective
	Settings
	units []float64
}

// visit evaluates at u, given in units. It returns nil for a point that is unusable or below floor,
// unless there is no floor.
func (c *climber) visit(u []float64, floor float64) (*site, error) {
	at := &site{u: u, x: c.space.parameters(floats.MulTo(make([]float64, len(u)), u, c.units))}
	err := engine.ErrUnusable
	if c.space.Contains(at.x) {
		at.Derivatives, err = c.objective(at.x, max(c.Tolerance, c.Loose/100), engine.Gradient, floor)
	}
	if errors.Is(err, engine.ErrUnusable) && !math.IsInf(floor, 0) {
		return nil, nil
	}
	if err != nil || at.Value < floor {
		return nil, err
	}
	at.slope = c.space.jacobian(at.x).combine(at.Gradient)
	floats.Mul(at.slope, c.units)
	return at, nil
}

// adam returns the best point that Kingma and Ba's method passes.
func (c *climber) adam(at *site) (*site, error) {
	best, mean, square := at, make([]float64, len(at.u)), make([]float64, len(at.u))
	for t := 1.0; t <= adamSteps; t++ {
		u, rate := slices.Clone(at.u), adamRate*min(t/10, 1.5*(1-t/(adamSteps+1)))
		for i, slope := range at.slope {
			mean[i], square[i] = 0.9*mean[i]+0.1*slope, 0.99*square[i]+0.01*slope*slope
			u[i] += rate * mean[i] / (1 - math.Pow(0.9, t)) / (math.Sqrt(square[i]/(1-math.Pow(0.99, t))) + 1e-8)
		}
		next, err := c.visit(u, -math.MaxFloat64)
		if next == nil {
			return best, err
		}
		if at = next; at.Value > best.Value {
			best = at
		}
		c.Progress(best.Value)
	}
	return best, nil
}

func (c *climber) bfgs(at *site) (*site, Status, error) {
	p := len(at.u)
	var inverse matrix
	restart := func() {
		inverse = newMatrix(p, p)
		for i := range p {
			inverse.row(i)[i] = 0.01
		}
	}
	restart()
	earlier, fresh := at.Value, true
	for iteration := 1; iteration <= quasiLimit; iteration++ {
		step := inverse.times(at.slope)
		floats.Scale(1/max(1, floats.Norm(step, math.Inf(1))), step)
		var next *site
		for try := 0; next == nil && try < 12; try++ {
			var err error
			if next, err = c.visit(floats.AddTo(make([]float64, p), at.u, step), at.Value+1e-4*floats.Dot(step, at.slope)); err != nil {
				return nil, 0, err
			}
			if next == nil {
				floats.Scale(1./3, step)
			}
		}
		if next == nil {
			if fresh {
				if floats.Norm(at.slope, math.Inf(1)) < 1 {
					return at, Converged, nil
				}
				return at, Stalled, nil
			}
			restart()
			fresh = true
			continue
		}
		fall := floats.SubTo(make([]float64, p), at.slope, next.slope)
		if curvature := floats.Dot(fall, step); curvature > 0 {
			pushed := inverse.times(fall)
			weight := (1 + floats.Dot(fall, pushed)/curvature) / curvature
			for i := range p {
				floats.AddScaled(inverse.row(i), weight*step[i]-pushed[i]/curvature, step)
				floats.AddScaled(inverse.row(i), -step[i]/curvature, pushed)
			}
		}
		at, fresh = next, false
		c.Progress(at.Value)
		if iteration%stride == 0 {
			if at.Value-earlier < strideGain {
				return at, Converged, nil
			}
			earlier = at.Value
		}
	}
	return at, Exhausted, nil
}
