package estimate

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
)

// report writes the result of a fit.
func (f *fitter) report(c *confirmed) (*Result, error) {
	theta, free := f.whole(c.at), len(f.Free)
	if f.discrete {
		c.value = min(c.value, 0)
	}
	res := &Result{
		Family: f.Spec.Family, LogLikelihood: c.value, NObs: f.Model.Count, NSeries: len(f.Model.Firsts), Iterations: f.progress.Iteration,
		AIC: 2*float64(free) - 2*c.value, BIC: float64(free)*math.Log(float64(f.Model.Count)) - 2*c.value,
		Numerics: f.accuracy(c), Warnings: slices.Concat([]fault.Warning{}, f.Frame.Warnings, f.Model.Warnings),
	}
	if res.Warnings == nil {
		res.Warnings = []fault.Warning{}
	}
	inverse := f.judge(res, c)
	for i, parameter := range f.Model.Parameters {
		row, variance := Parameter{Name: parameter.Name, Estimate: theta[i], Fixed: true}, math.NaN()
		if a := slices.Index(f.Free, i); a >= 0 {
			row.Fixed = false
			variance = inverse.Covariance[a*free+a]
			row.Boundary = inverse.Undetermined[a] && !math.IsNaN(c.Bound[a])
		}
		row.StdError, row.Lower, row.Upper = wald(theta[i], variance)
		res.Parameters = append(res.Parameters, row)
	}
	res.Covariance = f.Covariance("observed", inverse.Covariance)
	if f.corners && free > 0 {
		res.Covariance.Kind = "outer_product"
		res.warn("not_smooth", "a density of this model has a corner, so it has no observed information; the standard errors come from the outer product of the scores")
	}
	derived, err := f.Derive(theta, inverse.Covariance)
	if err != nil {
		return nil, err
	}
	res.Derived = derived
	if f.regimes != nil {
		res.Details = f.regimes.Summarise(theta).Details()
	}
	f.warnOfSearch(res, c)
	f.warnOfParameters(res, c, inverse)
	f.warnOfAccuracy(res, c)
	for _, d := range res.Derived {
		if v := float64(d.Estimate); math.IsNaN(v) || math.IsInf(v, 0) {
			res.warn("undefined", "the derived quantity %q has no finite value at these estimates", d.Name)
		}
	}
	return res, nil
}

// smallGain is a promised gain that leaves the estimates within a seventh of a standard error of the
// maximum, where the information is still the maximum's.
const smallGain = 0.01

// judge sets res.Converged, and returns the inverse of the information. Its covariance is NaN where
// it cannot be trusted.
func (f *fitter) judge(res *Result, c *confirmed) optimize.Inverse {
	// This share of a variance is 1% of the standard error.
	const maxRoundingShare = 0.02
	free := len(f.Free)
	unknown := slices.Repeat([]float64{math.NaN()}, free*free)
	inverse := optimize.Inverse{Covariance: unknown, Undetermined: make([]bool, free), Definite: true}
	if c.Hessian != nil {
		inverse = f.invert(c.Outcome)
	}
	proper := inverse.Definite && f.degenerate(c.X) == ""
	// A search can stall within the error of the likelihood itself, and has then done all it can.
	stalledAtMaximum := c.Hessian != nil && c.Gain < min(errorMargin*max(c.err, f.Tolerance), smallGain)
	res.Converged = proper && (c.Status == optimize.Converged || stalledAtMaximum)
	if nearMaximum := proper && c.Gain < smallGain; !res.Converged && !nearMaximum {
		inverse.Covariance = unknown
	}
	for a, rounding := range c.Rounding {
		if rounding*inverse.Covariance[a*free+a] > maxRoundingShare {
			inverse.Covariance = unknown
			res.warn("inexact", "there are no standard errors: a scale is so near 0 that rounding swamps the information on %s. Fix that scale at a larger value", f.Model.Parameters[f.Free[a]].Name)
		}
	}
	return inverse
}

func (r *Result) warn(code, format string, args ...any) {
	r.Warnings = append(r.Warnings, fault.Warn(code, format, args...))
}

func (f *fitter) accuracy(c *confirmed) Accuracy {
	a := Accuracy{
		Engine: f.Engine.Traits().Name, Truncation: cmp.Or(f.Request.Numerics.Truncation, "auto"), Tolerance: f.Tolerance, Order: c.grid.Order, Box: map[string][2]float64{},
		Coefficients: c.grid.Coefficients, ErrorEstimate: Number(c.err), Refinement: f.refine,
	}
	states := f.Model.StateNames()
	for i, box := range c.grid.Box[:min(len(c.grid.Box), len(states))] {
		a.Box[states[i]] = [2]float64{max(box[0], -math.MaxFloat64), min(box[1], math.MaxFloat64)}
	}
	if f.Truncated() && len(states) > 1 {
		a.IndexSet = f.choice.Truncation.IndexSet
	}
	return a
}

func (f *fitter) warnOfSearch(res *Result, c *confirmed) {
	const advice = "These are not maximum-likelihood estimates: try other `start` values, fix a parameter, or simplify the model"
	// A value that is higher by less than this would change no test or criterion.
	const notablyHigher = 0.1
	switch reason := f.degenerate(c.X); {
	case reason != "":
		res.warn("not_converged", "%s", reason)
	case res.Converged && f.highest > c.value+notablyHigher && !f.corners:
		res.warn("local_maximum", "from another start the likelihood rose to %.6g without reaching a proper maximum; these estimates are the best proper one", f.highest)
	case res.Converged:
	case c.Status == optimize.Exhausted:
		res.warn("not_converged", "the likelihood was still rising after %d iterations, and may have no maximum. %s", res.Iterations, advice)
	case c.Refusal != nil:
		res.warn("not_converged", "the likelihood rises toward parameters that are out of reach (%v), and may have no maximum. %s", f.Explain(c.Refusal), advice)
	default:
		res.warn("not_converged", "the search stopped at a point that is no maximum. %s", advice)
	}
}

func (f *fitter) warnOfParameters(res *Result, c *confirmed, inverse optimize.Inverse) {
	var bounds, unidentified []string
	for a, i := range f.Free {
		if parameter := res.Parameters[i]; parameter.Boundary {
			bounds = append(bounds, describeBound(f.Model.Parameters[i], c.Bound[a]))
		} else if inverse.Undetermined[a] {
			unidentified = append(unidentified, parameter.Name)
		}
	}
	if inverse.Flat > 0 && bounds == nil && unidentified == nil {
		bounds = []string{"a probability that the others imply tends to 0"}
	}
	if bounds != nil {
		res.warn("boundary", "the maximum lies on a boundary: %s. A parameter at a bound has no standard error, and the others' errors take it as fixed there", strings.Join(bounds, ", and "))
	}
	switch {
	case f.Model.Unidentified && len(f.Free) > 0:
		res.warn("not_identified", "this family's parameters are not identified, so they have no standard errors: judge the fit by its likelihood and predictions")
	case unidentified != nil && res.Converged:
		res.warn("not_identified", "the data do not determine %s: other values give the same likelihood, as with collinear covariates or a state that has no noise. Drop or fix one of them", strings.Join(unidentified, ", "))
	}
}

func (f *fitter) warnOfAccuracy(res *Result, c *confirmed) {
	remedy := "A looser numerics.tolerance accepts this"
	if f.Truncated() {
		remedy = "Raise the order, widen the box, or use the truncation auto"
	}
	if math.IsNaN(c.err) {
		res.warn("inexact", "the error of the log-likelihood is unknown, because the finer grid that checks it could not be computed")
	} else if c.err > f.Tolerance {
		res.warn("inexact", "the log-likelihood may be off by %.2g, more than the tolerance of %g. %s", c.err, f.Tolerance, remedy)
	}
	if f.Truncated() && f.choice.Truncation.Fejer {
		res.warn("fejer", "Fejér weights blur the state at every step, which biases its noise toward 0; the truncation auto has no such bias")
	}
}

// Covariance names the rows of a matrix over the free parameters.
func (p *Problem) Covariance(kind string, matrix []float64) Covariance {
	c := Covariance{Kind: kind, Parameters: []string{}, Matrix: [][]Number{}}
	for a, i := range p.Free {
		row := make([]Number, len(p.Free))
		for b := range row {
			row[b] = Number(matrix[a*len(row)+b])
		}
		c.Parameters = append(c.Parameters, p.Model.Parameters[i].Name)
		c.Matrix = append(c.Matrix, row)
	}
	return c
}

// Invert inverts an information matrix of the free parameters on the directions that it determines.
// The row and column of a parameter that is undetermined, there or in the fit, are NaN.
func (p *Problem) Invert(res *Result, information []float64) []float64 {
	free := len(p.Free)
	covariance := p.space.Invert(p.freeOf(p.Theta(res)), information, p.settings().Null).Covariance
	for a, i := range p.Free {
		if !math.IsNaN(float64(res.Parameters[i].StdError)) {
			continue
		}
		for b := range free {
			covariance[a*free+b], covariance[b*free+a] = math.NaN(), math.NaN()
		}
	}
	return covariance
}
