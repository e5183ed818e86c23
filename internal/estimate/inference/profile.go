package inference

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// ProfileRequest asks for a profile-likelihood interval.
type ProfileRequest struct {
	Parameter string `json:"parameter"`
	// Level is 0.95 when zero.
	Level float64 `json:"level,omitempty"`
}

// ProfileResult is the set of values that a likelihood-ratio test does not reject.
type ProfileResult struct {
	Parameter string  `json:"parameter"`
	Level     float64 `json:"level"`
	Estimate  float64 `json:"estimate"`
	// A limit is null when it is infinite or was not found; a warning then says which.
	Lower estimate.Number `json:"lower"`
	Upper estimate.Number `json:"upper"`
	// LowerAtBound and UpperAtBound say that the interval runs to that end of the parameter's range.
	LowerAtBound bool            `json:"lower_at_bound"`
	UpperAtBound bool            `json:"upper_at_bound"`
	Curve        Curve           `json:"curve"`
	Warnings     []fault.Warning `json:"warnings"`
}

// Curve is the log-likelihood, maximised over the other parameters, at rising values of one.
type Curve struct {
	Value         []float64 `json:"value"`
	LogLikelihood []float64 `json:"log_likelihood"`
}

// Check refuses a request that this fit cannot answer.
func (r ProfileRequest) Check(res *estimate.Result) error {
	_, err := r.locate(res)
	return err
}

// locate validates the request, and returns the index of its parameter.
func (r ProfileRequest) locate(res *estimate.Result) (int, error) {
	if _, err := estimate.Level(r.Level); err != nil {
		return 0, err
	}
	var names []string
	for i, parameter := range res.Parameters {
		if parameter.Name != r.Parameter {
			names = append(names, parameter.Name)
		} else if parameter.Fixed {
			return 0, fault.At("/parameter", "%s is fixed in this fit; fit again with it free", r.Parameter)
		} else {
			return i, nil
		}
	}
	return 0, fault.At("/parameter", "the fit has no parameter %q%s", r.Parameter, fault.Suggest(r.Parameter, names))
}

// Profile walks out from the estimate in both directions, refitting the other parameters at each
// value, until the likelihood ratio reaches its χ² quantile or the parameter's range ends.
func Profile(ctx context.Context, p *estimate.Problem, res *estimate.Result, r ProfileRequest, run estimate.Run) (*ProfileResult, error) {
	index, err := r.locate(res)
	if err != nil {
		return nil, err
	}
	level, _ := estimate.Level(r.Level)
	fitted, parameter := res.Parameters[index], p.Model.Parameters[index]
	pr := &profiler{
		maximum: point{value: fitted.Estimate, fit: res},
		name:    fitted.Name, goal: distuv.UnitNormal.Quantile((1 + level) / 2), warnings: unconverged(res),
		refit: func(value float64, near *estimate.Result) (*estimate.Result, error) {
			return refitAt(ctx, p, fitted.Name, value, near, run)
		},
	}
	pr.points = []point{pr.maximum}
	scale := float64(fitted.StdError)
	if !(scale > 0) {
		// With no standard error, the walk starts from a tenth of the parameter's size and adapts.
		scale = 0.1 * cmp.Or(parameter.Scale, math.Abs(fitted.Estimate), 1)
	}
	if fitted.Boundary {
		pr.warn("boundary", "the estimate of %s lies on a boundary, where the χ² cut-off is not exact and the interval tends to be too wide", pr.name)
	}
	out := &ProfileResult{Parameter: pr.name, Level: level, Estimate: fitted.Estimate}
	out.Lower, out.LowerAtBound = pr.limit(-scale, parameter.Min)
	out.Upper, out.UpperAtBound = pr.limit(scale, parameter.Max)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	out.Curve = pr.curve(p.Tolerance)
	out.Warnings = pr.warnings
	return out, nil
}

// refitAt maximises the likelihood with one more parameter fixed, from the estimates of near.
func refitAt(ctx context.Context, p *estimate.Problem, name string, value float64, near *estimate.Result, run estimate.Run) (*estimate.Result, error) {
	req := estimate.Restart(p.Request, near)
	req.Fixed, req.Derived = map[string]float64{name: value}, nil
	// A family may drop a normalisation when another parameter is fixed, so each is named.
	for _, parameter := range near.Parameters {
		if parameter.Fixed && parameter.Name != name {
			req.Fixed[parameter.Name] = parameter.Estimate
		}
	}
	delete(req.Start, name)
	problem, err := estimate.Prepare(req, p.Table, p.Limits)
	if err != nil {
		// The start can clash with the value, as when probabilities would sum past 1.
		req.Start = maps.Clone(p.Request.Start)
		delete(req.Start, name)
		problem, err = estimate.Prepare(req, p.Table, p.Limits)
	}
	if err != nil {
		return nil, err
	}
	return problem.Fit(ctx, run)
}

// point is the fit at one value of the profiled parameter.
type point struct {
	value float64
	fit   *estimate.Result
	// root is the square root of the likelihood-ratio statistic, which is nearly linear in value.
	root float64
}

// closeEnough is the accuracy of the root at a limit, and so of the limit in standard errors.
const closeEnough = 1e-4

// profiler explores one profile.
type profiler struct {
	name     string
	maximum  point
	goal     float64 // the root at the limits
	refit    func(value float64, near *estimate.Result) (*estimate.Result, error)
	points   []point
	warnings []fault.Warning
}

func (pr *profiler) warn(code, format string, args ...any) {
	pr.warnings = append(pr.warnings, fault.Warn(code, format, args...))
}

func (pr *profiler) at(value float64, near point) (point, error) {
	fit, err := pr.refit(value, near.fit)
	if err != nil {
		return point{}, err
	}
	next := point{value, fit, math.Sqrt(2 * max(0, pr.maximum.fit.LogLikelihood-fit.LogLikelihood))}
	pr.points = append(pr.points, next)
	return next, nil
}

// limit returns the end of the interval on the side of bound. scale is about one standard error,
// with the sign of that side.
func (pr *profiler) limit(scale, bound float64) (limit estimate.Number, atBound bool) {
	const (
		steps, retries       = 60, 4  // each is a fit, so they bound the cost
		towardBound          = 0.875  // the most of the way to the bound that one step goes
		minGrowth, maxGrowth = 0.5, 8 // of one step over the last, where the root is far from linear
		flat                 = 1e-3   // a change of the root that shows it has levelled off
	)
	rise := pr.goal / 3.5 // of the root in one step, so that the curve has a few points
	last, step := pr.maximum, rise*scale
	failures := 0
	for range steps {
		step = math.Copysign(min(math.Abs(step), towardBound*math.Abs(bound-last.value)), scale)
		next, err := last, error(nil)
		if value := last.value + step; value != last.value && value != bound {
			next, err = pr.at(value, last)
		}
		if err != nil {
			failures++
			if failures > retries {
				pr.warn("limit_not_found", "the profile could not be followed past %s = %.6g, which is still inside the interval: %v", pr.name, last.value, err)
				return estimate.Number(math.NaN()), false
			}
			step /= 3
			continue
		}
		if next.root >= pr.goal {
			return pr.cross(last, next), false
		}
		if next.value == last.value || pr.standsForBound(next.value, scale, bound) && next.root-last.root < flat {
			pr.warn("boundary", "the interval runs to the end of the range of %s (%g): the data do not rule out values there", pr.name, bound)
			return estimate.Number(bound), true
		}
		step *= min(max(rise/max(next.root-last.root, 0), minGrowth), maxGrowth)
		last = next
	}
	pr.warn("limit_not_found", "the profile was followed to %s = %.6g, which is still inside the interval", pr.name, last.value)
	return estimate.Number(math.NaN()), false
}

// standsForBound reports whether a value is so far toward the bound that the profile there is its limit.
func (pr *profiler) standsForBound(value, scale, bound float64) bool {
	const (
		nearBound = 1e-4 // of the estimate's distance to a finite bound
		farAway   = 1e6  // times scale, toward an infinite one
	)
	if math.IsInf(bound, 0) {
		return math.Abs(value-pr.maximum.value) >= farAway*math.Abs(scale)
	}
	return math.Abs(bound-value) <= nearBound*math.Abs(bound-pr.maximum.value)
}

// cross finds where the root reaches its goal between two points, by the Illinois method.
func (pr *profiler) cross(inside, outside point) estimate.Number {
	const maxIterations = 30 // a continuous profile needs a few, and one that jumps never ends
	below, above := pr.goal-inside.root, outside.root-pr.goal
	moved := 0 // −1 after inside moved, and 1 after outside did
	for range maxIterations {
		value := inside.value + (outside.value-inside.value)*below/(below+above)
		next, err := pr.at(value, inside)
		if err != nil {
			break
		}
		if math.Abs(next.root-pr.goal) < closeEnough {
			return estimate.Number(value)
		}
		if next.root < pr.goal {
			if moved < 0 {
				above /= 2
			}
			inside, below = next, pr.goal-next.root
			moved = -1
		} else {
			if moved > 0 {
				below /= 2
			}
			outside, above = next, next.root-pr.goal
			moved = 1
		}
	}
	pr.warn("inexact", "the profile jumps or cannot be computed between %s = %.6g and %.6g; the limit given is the wider of the two", pr.name, inside.value, outside.value)
	return estimate.Number(outside.value)
}

// curve returns the points in order, and warns of those that put the interval in doubt.
func (pr *profiler) curve(tolerance float64) (curve Curve) {
	slices.SortFunc(pr.points, func(a, b point) int { return cmp.Compare(a.value, b.value) })
	best, stopped := pr.maximum, 0
	for _, p := range pr.points {
		curve.Value, curve.LogLikelihood = append(curve.Value, p.value), append(curve.LogLikelihood, p.fit.LogLikelihood)
		if p.fit.LogLikelihood > best.fit.LogLikelihood {
			best = p
		}
		// A fit that stopped short understates the profile, so one inside the interval is inside anyway.
		if !p.fit.Converged && p.root > pr.goal-closeEnough {
			stopped++
		}
	}
	if gain := best.fit.LogLikelihood - pr.maximum.fit.LogLikelihood; gain > noise(tolerance) {
		pr.warn("higher_maximum", "at %s = %.6g the log-likelihood is %.3g above the fit's, so the fit is not the maximum; fit again from that start", pr.name, best.value, gain)
	}
	if stopped > 0 {
		pr.warn("not_converged", "%d of the fits that set the limits did not converge, so the interval may be too narrow", stopped)
	}
	return curve
}

// noise is the largest difference between two maxima that their tolerance and the optimiser explain.
func noise(tolerance float64) float64 {
	const shortfall = 1e-3 // of a search that ends at a boundary or on a ridge
	return shortfall + 2*tolerance
}
