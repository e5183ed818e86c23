// Package inference measures the uncertainty of a finished fit: covariance matrices from the
// Fisher information (Sections 4.3 and 4.4 of Huang, Li and Yao), profile-likelihood intervals, and
// Wald and likelihood-ratio tests.
//
// Each function takes the problem that was fitted and its result. Matrices are p × p and row-major,
// over the free parameters.
//
//   - information.go: the kinds of covariance; hac.go: the long-run variance of the scores; cluster.go: their
//     sums over a panel's series
//   - profile.go: profile-likelihood intervals
//   - tests.go: the Wald and likelihood-ratio tests
package inference

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/simd"
)

// The kinds of covariance.
const (
	Observed     = "observed"
	OuterProduct = "outer_product"
	Sandwich     = "sandwich"
	HAC          = "hac"
	Cluster      = "cluster"
)

// InformationRequest chooses an estimate of the covariance.
type InformationRequest struct {
	// Kind is observed when empty.
	Kind string `json:"kind,omitempty"`
	// Kernel and Bandwidth belong to hac. They default to bartlett and to Andrews's plug-in rule.
	Kernel    string   `json:"kernel,omitempty"`
	Bandwidth *float64 `json:"bandwidth,omitempty"`
}

// InformationResult is one estimate of the covariance.
type InformationResult struct {
	estimate.Covariance
	StdErrors []estimate.Number `json:"std_errors"`
	// Information is per observation: the covariance is the inverse of n_obs times it.
	Information [][]estimate.Number `json:"information"`
	Kernel      string              `json:"kernel,omitempty"`
	Bandwidth   *float64            `json:"bandwidth,omitempty"`
	// Derived has the fit's derived quantities, with errors from this covariance.
	Derived  []estimate.Derived `json:"derived"`
	Warnings []fault.Warning    `json:"warnings"`
}

// Validate refuses a request that no fit could answer. pointer locates it in the request's body.
func (r InformationRequest) Validate(pointer string) error {
	kinds := []string{Observed, OuterProduct, Sandwich, HAC, Cluster}
	_, known := kernels[r.Kernel]
	switch {
	case r.Kind != "" && !slices.Contains(kinds, r.Kind):
		return fault.At(pointer+"/kind", "%q is no kind of covariance%s", r.Kind, fault.Suggest(r.Kind, kinds))
	case r.Kind != HAC && (r.Kernel != "" || r.Bandwidth != nil):
		return fault.At(pointer+"/kind", `kernel and bandwidth belong to "hac"; set kind to "hac" or leave them out`)
	case r.Kernel != "" && !known:
		return fault.At(pointer+"/kernel", "%q is no kernel%s", r.Kernel, fault.Suggest(r.Kernel, slices.Sorted(maps.Keys(kernels))))
	case r.Bandwidth != nil && !(*r.Bandwidth > 0):
		return fault.At(pointer+"/bandwidth", "the bandwidth must be positive; leave it out to have it chosen")
	}
	return nil
}

// Check refuses a request that this fit cannot answer.
func (r InformationRequest) Check(res *estimate.Result) error {
	if err := r.Validate(""); err != nil {
		return err
	}
	if freeCount(res) == 0 {
		return fault.At("", "every parameter of this fit is fixed, so it has no information matrix; fit with a free parameter")
	}
	if r.Kind == Cluster && res.NSeries < 2 {
		return fault.At("/kind", `cluster needs a panel of several series, fitted with data.series; for one series use "hac"`)
	}
	if r.Bandwidth != nil && *r.Bandwidth > float64(res.NObs) {
		return fault.At("/bandwidth", "the bandwidth %g exceeds the %d observations; lower it, or leave it out to have it chosen", *r.Bandwidth, res.NObs)
	}
	return nil
}

func freeCount(res *estimate.Result) (n int) {
	for _, parameter := range res.Parameters {
		if !parameter.Fixed {
			n++
		}
	}
	return n
}

// Information estimates the covariance. With A the negative Hessian and B the sum of the outer
// products of the rows' scores, it is A⁻¹ (observed), B⁻¹ (outer product) or A⁻¹BA⁻¹ (sandwich). hac
// adds the scores' autocovariances to B, and cluster takes B over the total scores of a panel's series.
func Information(ctx context.Context, p *estimate.Problem, res *estimate.Result, r InformationRequest, run estimate.Run) (*InformationResult, error) {
	if err := r.Check(res); err != nil {
		return nil, err
	}
	if p.Model.Unidentified {
		return nil, fault.At("", "the parameters of a %s model are not identified, so they have no covariance; judge it by its likelihood and predictions", res.Family)
	}
	kind := cmp.Or(r.Kind, Observed)
	out := &InformationResult{Warnings: unconverged(res)}
	if p.Model.HasCorners() && kind != OuterProduct {
		return nil, fault.At("/kind", `a density of this model has a corner, so its likelihood has no Hessian; use "outer_product" or a bootstrap`)
	}
	a, b, err := out.matrices(ctx, p, res, r, run)
	if err != nil {
		return nil, p.Explain(err)
	}
	var information, covariance []float64
	switch kind {
	case Observed:
		information, covariance = a, p.Invert(res, a)
	case OuterProduct:
		information, covariance = b, p.Invert(res, b)
	default:
		information, covariance = sandwich(a, p.Invert(res, b)), sandwich(p.Invert(res, a), b)
	}

	simd.Scale(information, 1/float64(res.NObs), information)
	out.Covariance, out.Information = p.Covariance(kind, covariance), p.Covariance(kind, information).Matrix
	for i, name := range out.Parameters {
		stdError := math.Sqrt(float64(out.Matrix[i][i]))
		out.StdErrors = append(out.StdErrors, estimate.Number(stdError))
		if res.Parameters[p.Free[i]].Boundary {
			out.Warnings = append(out.Warnings, fault.Warn("boundary", "%s lies on a boundary and has no standard error; the other errors treat it as fixed", name))
		} else if math.IsNaN(stdError) {
			out.Warnings = append(out.Warnings, fault.Warn("not_identified", "the information matrix does not determine %s, so it has no standard error", name))
		}
	}
	out.Derived, err = p.Derive(p.Theta(res), covariance)
	return out, err
}

// unconverged returns the warning that inference on a fit which did not converge carries.
func unconverged(fits ...*estimate.Result) []fault.Warning {
	if slices.ContainsFunc(fits, func(res *estimate.Result) bool { return !res.Converged }) {
		return []fault.Warning{fault.Warn("not_converged", "this result assumes a maximum of the likelihood, but a fit that it uses did not converge")}
	}
	return []fault.Warning{}
}

// matrices returns those of A and B that the request's kind needs.
func (out *InformationResult) matrices(ctx context.Context, p *estimate.Problem, res *estimate.Result, r InformationRequest, run estimate.Run) (a, b []float64, err error) {
	var (
		want  = engine.Want{Order: engine.Hessian}
		outer estimate.OuterProduct
		// scores has a series for each free parameter.
		scores [][]float64
	)
	switch r.Kind {
	case OuterProduct:
		want = engine.Want{Scores: outer.Add}
	case Sandwich:
		want.Scores = outer.Add
	case Cluster:
		want.Scores = (&clusterSums{series: &p.Model.Series, outer: &outer}).add
		out.Warnings = append(out.Warnings, fewSeries(res)...)
	case HAC:
		if err := p.Afford(hacBytes(p.Model.Rows, len(p.Free)), "/kind", `the scores of hac`, `use "sandwich"`); err != nil {
			return nil, nil, err
		}
		for range p.Free {
			scores = append(scores, make([]float64, p.Model.Rows))
		}
		want.Scores = func(row int, score []float64) {
			for i, s := range score {
				scores[i][row] = s
			}
		}
	}
	d, err := p.Differentiate(ctx, res, run, want)
	if err != nil {
		return nil, nil, err
	}
	a, b = d.Hessian, outer.Product
	simd.Scale(a, -1, a)
	if r.Kind == HAC {
		b, err = out.longRunVariance(ctx, p, res, scores, r)
	}
	return a, b, err
}

// longRunVariance returns the B of hac, and records the kernel and the bandwidth.
func (out *InformationResult) longRunVariance(ctx context.Context, p *estimate.Problem, res *estimate.Result, scores [][]float64, r InformationRequest) ([]float64, error) {
	out.Kernel, out.Bandwidth = cmp.Or(r.Kernel, "bartlett"), r.Bandwidth
	kernel := kernels[out.Kernel]
	if out.Bandwidth == nil {
		var interior [][]float64
		for i, column := range scores {
			if !res.Parameters[p.Free[i]].Boundary {
				interior = append(interior, column)
			}
		}
		out.Bandwidth = new(kernel.bandwidth(interior))
	}
	// The series of a panel are independent, so a pair of rows lies within one.
	sum, own := make([]float64, len(scores)*len(scores)), make([][]float64, len(scores))
	for series := range p.Model.SeriesCount() {
		from, to := p.Model.Span(series)
		for i, column := range scores {
			own[i] = column[from:to]
		}
		b, err := kernel.longRun(ctx, own, *out.Bandwidth)
		if err != nil {
			return nil, err
		}
		simd.Axpy(sum, 1, b)
	}
	return sum, nil
}

// sandwich returns bread·filling·bread. A parameter whose diagonal is NaN in either matrix is left
// out of the product, and is NaN in it.
func sandwich(bread, filling []float64) []float64 {
	p := int(math.Sqrt(float64(len(bread))))
	absent := func(i, j int) bool {
		return math.IsNaN(bread[i*p+i] + filling[i*p+i] + bread[j*p+j] + filling[j*p+j])
	}
	known := func(m []float64) *mat.Dense {
		out := mat.NewDense(p, p, nil)
		out.Apply(func(i, j int, v float64) float64 {
			if math.IsNaN(v) {
				return 0
			}
			return v
		}, mat.NewDense(p, p, m))
		return out
	}
	var product mat.Dense
	outer := known(bread)
	product.Product(outer, known(filling), outer)
	out := make([]float64, p*p)
	for i := range p {
		for j := range p {
			out[i*p+j] = (product.At(i, j) + product.At(j, i)) / 2
			if absent(i, j) {
				out[i*p+j] = math.NaN()
			}
		}
	}
	return out
}
