package optimize

import (
	"cmp"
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
	// Null is the eigenvalue of the information, scaled to a unit diagonal, below which a direction has none.
	Null float64
	// CheapGradient is true when a gradient is exact, and costs a few values for any number of parameters.
	CheapGradient bool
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

// maxNewtonIterations is far more than a likelihood that has a maximum takes.
const maxNewtonIterations = 300

// The trust region's radius is a length in the units of step.go, where 1 is a large change.
const (
	firstRadius = 1.5
	// collapsedRadius is so short that differences of the objective show only its error.
	collapsedRadius = 1e-7
	// reopenedRadius is the least after the tolerance tightens, since the old error may have shrunk it.
	reopenedRadius = 0.1
	// The radius halves after a step that gains under poorAgreement of what the quadratic promised,
	// and doubles after one that it cut short and that gains over goodAgreement.
	poorAgreement, goodAgreement = 0.25, 0.6
)

// valueRounding is the relative rounding error of a log-likelihood: some tens of units in the last place.
const valueRounding = 1e-14

// iterate is the objective at one point, in u.
type iterate struct {
	u, x []float64
	engine.Derivatives
	tolerance   float64
	slope       []float64
	information matrix
	spectrum
	// curvedGain is the gain that a Newton step promises along the curved directions, and gain along all.
	curvedGain, gain float64
}

// newton is the state of a search.
type newton struct {
	space     Space
	objective Objective
	Settings
	// negligibleGain is not worth another step.
	negligibleGain float64
	origin         []float64
	radius         float64
	// reference is the first point, near a boundary, that was near the maximum otherwise.
	reference *iterate
	// creep counts, with a sign, the iterations for which each coordinate has crept one way.
	creep []int
	// idle counts the steps in a row that made no progress, and escapes those away from false maxima.
	idle, escapes int
	// refusal is why the last step could not be evaluated, or nil, and refusals counts such steps.
	refusal  error
	refusals int
	// runs counts the runs of BFGS steps, and runFailed is true once one has gained next to nothing.
	runFailed bool
	runs      int
}

// proposal is a step to try.
type proposal struct {
	step []float64
	// limited is true when the radius cut the step short, and extrapolated when it goes past Newton's.
	limited, extrapolated bool
	// tolerance is the accuracy to ask for at its end.
	tolerance float64
	// promised is the quadratic's gain, and noise is the error of the gain that will be measured.
	promised, noise float64
}

// Newton maximises by a trust-region Newton method on the objective's Hessian.
func Newton(space Space, objective Objective, start []float64, settings Settings) (*Outcome, error) {
	n := &newton{
		space: space, objective: objective, Settings: settings, negligibleGain: settings.negligibleGain(),
		origin: space.coordinates(start), radius: firstRadius, creep: make([]int, len(space)),
	}
	at, err := n.evaluate(n.origin, max(n.First, n.Loose, n.Tolerance), math.Inf(-1))
	if err != nil {
		return nil, err
	}
	for range maxNewtonIterations {
		for n.wantsRun(at) {
			end, err := n.run(at)
			if err != nil {
				return nil, err
			}
			at = cmp.Or(end, at)
		}
		n.updateReference(at)
		tolerance := n.toleranceAfter(at)
		if n.needsTighter(at, tolerance) {
			tighter, err := n.evaluate(at.u, min(tolerance, n.Tolerance), math.Inf(-1))
			if fatal(err) {
				return nil, err
			}
			if err == nil {
				at = tighter
				n.radius = max(n.radius, reopenedRadius)
				continue
			}
			// The objective can do no better here.
			n.Tolerance, n.Tight = at.tolerance, at.tolerance
			n.refusal = err
		}
		step, limited := n.step(at)
		if !limited && n.needsOneLastStep(at, step) && accurateEnough(at, tolerance) {
			return n.outcome(at, step, Converged, nil), nil
		}
		if at.gain < n.negligibleGain {
			if escape := n.escape(at); escape != nil && n.escapes < maxEscapes {
				n.escapes++
				step = floats.ScaleTo(escape, min(1, n.radius), escape)
			} else if n.isMaximum(at) {
				return n.outcome(at, step, Converged, nil), nil
			}
		}
		if n.stalled() {
			return n.outcome(at, nil, Stalled, n.refusal), nil
		}
		next, err := n.try(at, n.propose(at, step, limited, tolerance))
		if err != nil {
			return nil, err
		}
		if next == nil {
			continue
		}
		at = next
		n.Progress(at.Value)
		if n.Abandon != nil && n.Abandon(at.x) {
			return n.outcome(at, nil, Stalled, nil), nil
		}
	}
	return n.outcome(at, nil, Exhausted, n.refusal), nil
}

// fatal reports whether an error ends the search, and does not just reject a point.
func fatal(err error) bool { return err != nil && !errors.Is(err, engine.ErrUnusable) }

// evaluate returns the iterate at u, or nil when its value is below floor.
func (n *newton) evaluate(u []float64, tolerance, floor float64) (*iterate, error) {
	x := n.space.parameters(u)
	if !n.space.Contains(x) {
		return nil, engine.ErrUnusable
	}
	derivatives, err := n.objective(x, tolerance, engine.Hessian, floor)
	if err != nil || derivatives.Value < floor {
		return nil, err
	}
	at := &iterate{u: u, x: x, Derivatives: derivatives, tolerance: tolerance}
	n.reuseReferenceHessian(at)
	axes := n.space.jacobian(x).transposed()
	at.slope = axes.times(at.Gradient)
	at.information = matrix{len(u), len(u), at.Hessian}.inBasis(axes)
	floats.Scale(-1, at.information.data)
	n.space.addMapCurvature(at.information, x, at.slope)
	at.spectrum = n.space.spectrumOf(at.information)
	for d, slope := range at.curved.times(at.slope) {
		at.curvedGain += slope * slope / (2 * max(math.Abs(at.eigenvalues[d]), n.Null))
	}
	// Toward a boundary the slope dies away as the gain that is left.
	at.gain = at.curvedGain + floats.Norm(at.flat.times(at.slope), 1)/2
	if math.IsNaN(at.gain) {
		return nil, engine.ErrUnusable
	}
	return at, nil
}

// propose corrects a step for the ways in which a log-likelihood in u is known not to be quadratic.
func (n *newton) propose(at *iterate, step []float64, limited bool, tolerance float64) proposal {
	p := proposal{step: step, limited: limited, tolerance: tolerance}
	n.shortenRisingScales(at, step)
	p.promised = floats.Dot(step, at.slope) - at.information.quadratic(step)/2
	p.extrapolated = n.extrapolate(at, step)
	p.noise = n.Jitter + at.tolerance + tolerance + valueRounding*math.Abs(at.Value)
	return p
}

// try takes a step and adapts the radius. It returns nil when the step is rejected.
func (n *newton) try(at *iterate, p proposal) (*iterate, error) {
	trial, err := n.follow(at, p)
	if fatal(err) {
		return nil, err
	}
	n.refusal = err
	if err != nil {
		n.refusals++
	}
	length := min(n.radius, n.length(at, p.step))
	if trial == nil {
		clear(n.creep)
		// The failure of an extrapolation says nothing of the quadratic.
		if !p.extrapolated {
			n.radius = length / 3
		}
		return nil, nil
	}
	gained := trial.Value - at.Value
	if gained < p.noise && derivativesUnimproved(at, trial) {
		n.idle++
		if gained <= 0 {
			n.radius = length / 2
		} else if p.limited {
			n.radius *= 2
		}
		return trial, nil
	}
	n.idle = 0
	measurable := poorAgreement*p.promised > p.noise
	if gained < poorAgreement*p.promised && measurable && !p.extrapolated {
		n.radius = length / 2
	} else if p.limited && gained > goodAgreement*p.promised {
		n.radius *= 2
	}
	return trial, nil
}

// derivativesUnimproved reports whether a step left most of the promised gain. Within the noise of
// the values, only this shows whether it helped.
func derivativesUnimproved(at, trial *iterate) bool {
	// A useful step leaves about 1/e of the gain toward a boundary, and far less of the rest.
	const gainLeft, curvedGainLeft = 0.8, 0.5
	return trial.gain > gainLeft*at.gain && trial.curvedGain > curvedGainLeft*at.curvedGain && trial.tolerance == at.tolerance
}

// valleyRatio is the ratio of curvatures below which the surface counts as a valley: one that is
// over four times as long as it is wide.
const valleyRatio = 0.05

func (at *iterate) inValley() bool {
	// Many rows make every direction steep, so a curvature over valleyRatio times this is no valley's floor.
	const steep = 40
	return at.minCurvature < valleyRatio*min(at.maxCurvature, steep) || at.minEigenvalue() < valleyRatio
}

// follow evaluates a step, and returns nil when it loses more than noise. A straight step climbs the
// side of a curved valley, so one that disappoints there is first brought back to the floor.
func (n *newton) follow(at *iterate, p proposal) (*iterate, error) {
	const (
		// recoverableLoss is the most that corrections are expected to win back.
		recoverableLoss = 30
		// maxCorrections bounds their cost, which is a Hessian each.
		maxCorrections = 4
	)
	floor, corrections := at.Value-p.noise, 0
	if at.inValley() {
		floor -= recoverableLoss
		corrections = maxCorrections
	}
	trial, err := n.evaluate(sum(at.u, p.step), p.tolerance, floor)
	if trial == nil {
		return nil, err
	}
	for ; corrections > 0 && trial.Value < at.Value+p.promised/2-p.noise; corrections-- {
		correction := n.acrossValley(at, trial, p.promised)
		if correction == nil {
			break
		}
		corrected, err := n.evaluate(sum(correction, trial.u), p.tolerance, trial.Value)
		if fatal(err) {
			return nil, err
		}
		if corrected == nil {
			break
		}
		trial = corrected
	}
	if trial.Value < at.Value-p.noise {
		return nil, nil
	}
	return trial, nil
}

// acrossValley returns the step from trial back to the valley's floor, or nil if it is not worth taking.
func (n *newton) acrossValley(at, trial *iterate, promised float64) []float64 {
	const (
		// Damping by this much less than the steepest curvature leaves the position along the valley alone.
		dampingRatio = 200
		// optimism allows for a correction that gains more than its quadratic says.
		optimism = 1.3
	)
	_, damped := n.steps(trial)
	step := damped(at.maxCurvature / dampingRatio)
	gain := floats.Dot(step, trial.slope) / 2
	hopeless, trifling := trial.Value+optimism*gain < at.Value, gain < promised/10
	if hopeless || trifling || !n.fits(step, n.units(at), maxBoundedStep) {
		return nil
	}
	return step
}
