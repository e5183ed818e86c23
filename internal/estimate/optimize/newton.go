package optimize

import (
	"errors"
	"math"

	"lmmd/internal/engine"

	"gonum.org/v1/gonum/floats"
)

// Objective returns the log-likelihood at x, within a tolerance, and its derivatives. It may leave
// the derivatives out when the value is below floor. An error that wraps engine.ErrUnusable
// rejects x alone.
type Objective func(x []float64, tolerance float64, order engine.Order, floor float64) (engine.Derivatives, error)

// Settings controls a search.
type Settings struct {
	// Tolerance is the accuracy of the objective at the end, Loose that of the early iterations,
	// and Tight the most that may be asked for to see through collinearity.
	Loose, Tolerance, Tight float64
	// First, when it is above Loose, is the accuracy at the start, which only has to point the way.
	First float64
	// Jitter is an error of the objective that no tolerance removes, as corners leave.
	Jitter float64
	// Null is the strength below which a direction has no information.
	Null float64
	// Abandon, when not nil, reports a point from which the search is not worth continuing.
	Abandon func(x []float64) bool
	// Progress is called with the value after each iteration.
	Progress func(value float64)
}

// Status says why a search ended.
type Status int

// The statuses.
const (
	// Converged is a maximum, perhaps on a boundary.
	Converged Status = iota
	// Stalled is a point from which no step gains, though the derivatives promise one.
	Stalled
	// Exhausted is the limit on iterations.
	Exhausted
)

// Outcome is the end of a search.
type Outcome struct {
	// X is the last point evaluated, with the objective there and the tolerance that it had.
	X []float64
	engine.Derivatives
	Tolerance float64
	Status    Status
	// Final is X after one more step, too small to need checking, which gains Gain. Away from
	// convergence it is X, and Gain is what the derivatives still promise.
	Final []float64
	Gain  float64
	// Bound has, for a parameter that tends to an end of its range, that end. The rest are NaN.
	Bound []float64
	// Refusal is why the last rejected step could not be evaluated, if it could not.
	Refusal error
}

const (
	newtonLimit = 300
	// nearGain is the promised gain below which the next point is evaluated to the full tolerance.
	nearGain = 0.3
)

// site is the objective at one point, in u.
type site struct {
	u, x []float64
	engine.Derivatives
	tolerance   float64
	slope       []float64
	information matrix
	shape
	// firmGain is the gain that a Newton step promises along the firm directions, and gain along all.
	firmGain, gain float64
}

type newton struct {
	space     Space
	objective Objective
	Settings
	// enough is the gain that is not worth another step.
	enough float64
	origin []float64
	// anchor is the first point, near a boundary, that was near the maximum otherwise.
	anchor *site
	// drift counts, with a sign, the iterations for which each coordinate has crept one way.
	drift []int
}

// Newton maximises by a trust-region Newton method on the objective's Hessian.
func Newton(space Space, objective Objective, start []float64, settings Settings) (*Outcome, error) {
	n := &newton{space: space, objective: objective, Settings: settings, drift: make([]int, len(space))}
	n.enough = min(max(min(n.Tolerance/4, 2.5e-7), n.Tolerance/50, 1e-11), 1e-4) + n.Jitter/40
	n.origin = space.coordinates(start)
	at, err := n.visit(n.origin, max(n.First, n.Loose, n.Tolerance), math.Inf(-1))
	if err != nil {
		return nil, err
	}
	var (
		radius                  = 1.5
		refusal                 error
		idle, escapes, refusals int
	)
	for range newtonLimit {
		n.moor(at)
		tolerance := n.toleranceAfter(at)
		if at.gain < n.enough && at.tolerance > 3*tolerance || radius < 1e-7 && at.tolerance > n.Tolerance {
			tighter, err := n.visit(at.u, min(tolerance, n.Tolerance), math.Inf(-1))
			if err == nil {
				at, radius = tighter, max(radius, 0.1)
				continue
			}
			if !errors.Is(err, engine.ErrUnusable) {
				return nil, err
			}
			n.Tolerance, n.Tight, refusal = at.tolerance, at.tolerance, err
		}
		step, limited := n.step(at, radius)
		if n.arrived(at, step) && !limited && at.tolerance <= 3*tolerance {
			return n.outcome(at, step, Converged, nil), nil
		}
		if at.gain < n.enough {
			if escape := n.escape(at); escape != nil && escapes < 12 {
				step, escapes = escape, escapes+1
				floats.Scale(min(1, radius), step)
			} else if n.Jitter > 0 || n.polished(at) || idle >= 2 {
				return n.outcome(at, step, Converged, nil), nil
			}
		}
		if radius < 1e-7 || idle >= 6 || refusal != nil && refusals > 8 && radius < 0.01 {
			return n.outcome(at, nil, Stalled, refusal), nil
		}
		n.temper(at, step)
		promised := floats.Dot(step, at.slope) - floats.Dot(step, at.information.times(step))/2
		hurried := n.hurry(at, step)
		noise := n.Jitter + at.tolerance + tolerance + 1e-14*math.Abs(at.Value)
		trial, err := n.follow(at, step, tolerance, promised, noise)
		if err != nil && !errors.Is(err, engine.ErrUnusable) {
			return nil, err
		}
		if refusal = err; err != nil {
			refusals++
		}
		if trial == nil {
			if clear(n.drift); !hurried {
				radius = min(radius, n.length(at, step)) / 3
			}
			continue
		}
		// Within the noise of the values, only the derivatives show whether a step helped.
		gained := trial.Value - at.Value
		switch {
		case gained < noise && trial.gain > 0.8*at.gain && trial.firmGain > 0.5*at.firmGain && trial.tolerance == at.tolerance:
			if idle++; gained <= 0 {
				radius = min(radius, n.length(at, step)) / 2
			} else if limited {
				radius *= 2
			}
		case gained < promised/4 && promised > 4*noise && !hurried:
			idle, radius = 0, min(radius, n.length(at, step))/2
		case limited && gained > 0.6*promised:
			idle, radius = 0, 2*radius
		default:
			idle = 0
		}
		at = trial
		if n.Progress(at.Value); n.Abandon != nil && n.Abandon(at.x) {
			return n.outcome(at, nil, Stalled, nil), nil
		}
	}
	return n.outcome(at, nil, Exhausted, refusal), nil
}

// visit evaluates the objective at u. It returns nil when the value is below floor.
func (n *newton) visit(u []float64, tolerance, floor float64) (*site, error) {
	at := &site{u: u, x: n.space.parameters(u), tolerance: tolerance}
	if !n.space.Contains(at.x) {
		return nil, engine.ErrUnusable
	}
	var err error
	if at.Derivatives, err = n.objective(at.x, tolerance, engine.Hessian, floor); err != nil || at.Value < floor {
		return nil, err
	}
	n.steady(at)
	p, axes := len(u), n.space.jacobian(at.x).transposed()
	at.slope, at.information = axes.times(at.Gradient), matrix{p, p, at.Hessian}.along(axes)
	floats.Scale(-1, at.information.data)
	n.space.bend(at.information, at.x, at.slope)
	at.shape = n.space.shapeOf(at.information)
	for d, slope := range at.firm.times(at.slope) {
		at.firmGain += slope * slope / (2 * max(math.Abs(at.strengths[d]), n.Null))
	}
	// Toward a boundary the slope dies away as the gain that is left.
	at.gain = at.firmGain + floats.Norm(at.flat.times(at.slope), 1)/2
	if math.IsNaN(at.gain) {
		return nil, engine.ErrUnusable
	}
	return at, nil
}

// valleyRatio is the ratio of curvatures below which the surface counts as a valley.
const valleyRatio = 0.05

// follow takes a step, and returns nil when it loses more than noise. A straight step climbs the
// side of a curved valley, so one that disappoints there is first brought back to the floor.
func (n *newton) follow(at *site, step []float64, tolerance, promised, noise float64) (*site, error) {
	floor, valley := at.Value-noise, at.softest < valleyRatio*min(at.stiffest, 40) || at.weakest() < valleyRatio
	if valley {
		floor -= 30
	}
	trial, err := n.visit(floats.AddTo(make([]float64, len(step)), at.u, step), tolerance, floor)
	for corrections := 0; valley && trial != nil && trial.Value < at.Value+promised/2-noise && corrections < 4; corrections++ {
		// Damping leaves the position along the valley alone.
		_, damped := n.steps(trial)
		back := damped(at.stiffest / 200)
		if gain := floats.Dot(back, trial.slope) / 2; trial.Value+1.3*gain < at.Value || gain < promised/10 || !n.fits(back, n.reach(at), longest) {
			break
		}
		corrected, err := n.visit(floats.AddTo(back, back, trial.u), tolerance, trial.Value)
		if err != nil && !errors.Is(err, engine.ErrUnusable) {
			return nil, err
		}
		if corrected == nil {
			break
		}
		trial = corrected
	}
	if trial == nil || trial.Value < at.Value-noise {
		return nil, err
	}
	return trial, nil
}

// toleranceAfter returns the accuracy that the next point needs. Collinearity magnifies errors, and
// near a boundary the derivatives themselves are small.
func (n *newton) toleranceAfter(at *site) float64 {
	tolerance, magnified := n.Tolerance, min(1, 100*at.weakest(), at.softest/2)
	if at.gain > nearGain || at.gain > n.Loose && n.far(at) {
		tolerance = max(tolerance, n.Loose)
	}
	return max(tolerance*magnified, n.Tight)
}

// far reports whether Newton's step is too long to end within reach of arrived.
func (n *newton) far(at *site) bool {
	step, _ := n.steps(at)
	return n.length(at, step) > 0.04
}

// arrived reports whether the step to a clear maximum is too short to change the Hessian. With many
// rows that is so while the gain is still more than enough.
func (n *newton) arrived(at *site, step []float64) bool {
	return at.gain < 1e-4 && at.flat.rows == 0 && at.strengths[0] > valleyRatio && at.softest > 1 && n.length(at, step) < 3e-4
}

// polished reports whether the point is close enough to the maximum for its weakest strength to be
// believed: beside a curved ridge, the strength along it is about the slope across it.
func (n *newton) polished(at *site) bool {
	weakest, soft := at.weakest(), max(at.softest, flatCurvature)
	if weakest < n.Null {
		weakest = 1
	}
	return at.firmGain < 8*n.enough*min(weakest*weakest, soft*soft/max(at.stiffest, 1))
}
