package inference

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/system"
)

// TestRequest asks for a Wald test or a likelihood-ratio test.
type TestRequest struct {
	// Restrictions are equations in the parameters, such as "phi = 0.9". A formula with no equals
	// sign is set equal to 0.
	Restrictions []string `json:"restrictions,omitempty"`
	// Covariance is the kind of covariance that a Wald test uses.
	Covariance string `json:"covariance,omitempty"`
	// Against is the id of the other fit in a likelihood-ratio test.
	Against string `json:"against,omitempty"`
}

// Check refuses a request that asks for both tests or for neither.
func (r TestRequest) Check() error {
	if (len(r.Restrictions) == 0) == (r.Against == "") {
		return fault.At("", `give either "restrictions", for a Wald test, or "against" with another fit's id, for a likelihood-ratio test`)
	}
	if r.Against != "" && r.Covariance != "" {
		return fault.At("/covariance", "a likelihood-ratio test uses no covariance; leave it out")
	}
	return nil
}

// Test is a statistic with its χ² p-value.
type Test struct {
	Kind      string          `json:"kind"`
	Statistic estimate.Number `json:"statistic"`
	DF        int             `json:"df"`
	PValue    estimate.Number `json:"p_value"`
	Warnings  []fault.Warning `json:"warnings"`
}

func (t *Test) conclude(statistic float64) {
	t.Statistic = estimate.Number(statistic)
	t.PValue = estimate.Number(distuv.ChiSquared{K: float64(t.DF)}.Survival(statistic))
}

func (t *Test) warn(code, format string, args ...any) {
	t.Warnings = append(t.Warnings, fault.Warn(code, format, args...))
}

const notChiSquared = "so the statistic is not χ² and the p-value is only a guide; a parametric bootstrap of the smaller model is safer"

// Wald tests restrictions jointly, with the given covariance of the free parameters.
func Wald(p *estimate.Problem, res *estimate.Result, restrictions []string, covariance estimate.Covariance) (*Test, error) {
	// A number this small beside another may be its rounding error.
	const rounding = 1e-12
	q, free := len(restrictions), len(p.Free)
	theta := p.Theta(res)
	if q == 0 || q > free {
		return nil, fault.At("/restrictions", "there are %d restrictions on %d free parameters; give at least one, and no more than there are parameters", q, free)
	}
	test := &Test{Kind: "wald", DF: q, Warnings: unconverged(res)}
	v := mat.NewDense(free, free, nil)
	for i, row := range covariance.Matrix {
		for j, element := range row {
			if !math.IsNaN(float64(element)) {
				v.Set(i, j, float64(element))
			}
		}
	}
	// Each restriction is divided by its standard error, so that units do not decide the rank.
	gaps, slopes := mat.NewVecDense(q, nil), mat.NewDense(q, free, nil)
	for r, text := range restrictions {
		pointer := fmt.Sprintf("/restrictions/%d", r)
		gap, err := restriction(p, text, pointer, theta)
		if err != nil {
			return nil, err
		}
		slope := mat.NewVecDense(free, nil)
		for i, index := range p.Free {
			if gap.Gradient[index] == 0 {
				continue
			}
			parameter := p.Model.Parameters[index]
			if math.IsNaN(float64(covariance.Matrix[i][i])) {
				return nil, fault.At(pointer, "%s has no standard error in this fit, so a Wald test cannot use it; use a likelihood-ratio test or a profile", parameter.Name)
			}
			slope.SetVec(i, gap.Gradient[index])
			for _, bound := range []float64{parameter.Min, parameter.Max} {
				null := slices.Clone(theta)
				null[index] = bound
				if at, err := restriction(p, text, pointer, null); err == nil && math.Abs(at.Value) <= rounding*math.Abs(gap.Value) {
					test.warn("boundary", "%q puts %s on the boundary of its range, %s", text, parameter.Name, notChiSquared)
				}
			}
		}
		stdError := math.Sqrt(mat.Inner(slope, v, slope))
		if z := gap.Value / stdError; math.IsNaN(z) || math.IsInf(z, 0) || math.IsInf(stdError, 0) {
			return nil, fault.At(pointer, "at the estimates %q has no finite value or does not vary with a free parameter; restrict a parameter that was estimated", text)
		}
		slope.ScaleVec(1/stdError, slope)
		gaps.SetVec(r, gap.Value/stdError)
		slopes.SetRow(r, slope.RawVector().Data)
	}
	var correlation, inverse mat.Dense
	correlation.Product(slopes, v, slopes.T())
	dependent := fault.At("/restrictions", "one restriction follows from the others or contradicts them; leave it out")
	if !(mat.Cond(&correlation, 2) < 1/rounding) {
		return nil, dependent
	}
	if err := inverse.Inverse(&correlation); err != nil {
		return nil, dependent
	}
	test.conclude(mat.Inner(gaps, &inverse, gaps))
	return test, nil
}

// restriction evaluates the left side of an equation less its right side.
func restriction(p *estimate.Problem, text, pointer string, theta []float64) (system.Quantity, error) {
	quoted := false
	for i, c := range text {
		switch {
		case c == '`':
			quoted = !quoted
		case quoted:
		case strings.ContainsRune("<>!", c):
			return system.Quantity{}, fault.At(pointer, `at position %d: a restriction is an equation, such as "phi = 0.9"`, i+1)
		case c == '=':
			left, err := p.Quantity(text[:i], pointer, theta)
			if err != nil {
				return left, err
			}
			// Blanks in place of the left side keep the positions in errors right.
			rest := strings.TrimPrefix(text[i+1:], "=")
			right, err := p.Quantity(strings.Repeat(" ", len([]rune(text))-len([]rune(rest)))+rest, pointer, theta)
			left.Value -= right.Value
			for j, slope := range right.Gradient {
				left.Gradient[j] -= slope
			}
			return left, err
		}
	}
	return p.Quantity(text, pointer, theta)
}

// LikelihoodRatio tests the fit with fewer free parameters against the one with more.
func LikelihoodRatio(p *estimate.Problem, res *estimate.Result, other *estimate.Problem, otherRes *estimate.Result) (*Test, error) {
	large, largeRes, small, smallRes := p, res, other, otherRes
	if len(large.Free) < len(small.Free) {
		large, largeRes, small, smallRes = other, otherRes, p, res
	}
	test := &Test{Kind: "likelihood_ratio", DF: len(large.Free) - len(small.Free), Warnings: unconverged(res, otherRes)}
	if test.DF == 0 {
		return nil, fault.At("/against", "both fits have %d free parameters, so neither restricts the other; compare their AIC or BIC", len(p.Free))
	}
	if !sameData(large.Model, small.Model) {
		test.warn("data_differ", "the fits do not explain the same observations (%d and %d rows), so the test means nothing; fit both to the same rows and columns, with the same transform", res.NObs, otherRes.NObs)
	}
	test.checkNesting(large, largeRes, small, smallRes)
	gain := largeRes.LogLikelihood - smallRes.LogLikelihood
	test.conclude(2 * max(gain, 0))
	if gain < -noise(max(large.Tolerance, small.Tolerance)) {
		test.Statistic, test.PValue = estimate.Number(2*gain), estimate.Number(math.NaN())
		test.warn("not_nested", "the larger model has the lower likelihood, so there is no p-value: either the models are not nested or the larger fit stopped at a local maximum")
	}
	return test, nil
}

// sameData reports whether two models have the same observations, up to rounding.
func sameData(a, b *models.Model) bool {
	const rounding = 1e-9 // allows for a column that was written out as text and read again
	same := func(u, v float64) bool {
		return math.IsNaN(u) && math.IsNaN(v) || math.Abs(u-v) <= rounding*math.Abs(u)
	}
	explains := func(a, b *models.Model) bool {
		for _, x := range a.Observed {
			if !slices.ContainsFunc(b.Observed, func(y models.Observed) bool { return slices.EqualFunc(x.Values, y.Values, same) }) {
				return false
			}
		}
		return true
	}
	return explains(a, b) && explains(b, a)
}

// checkNesting warns when the parameters do not show the small model to be a regular restriction of
// the large one.
func (t *Test) checkNesting(large *estimate.Problem, largeRes *estimate.Result, small *estimate.Problem, smallRes *estimate.Result) {
	// A parameter that switches, such as sigma_2, is restricted to a common one, sigma.
	counterpart := func(name string) int {
		if i := slices.IndexFunc(smallRes.Parameters, func(s estimate.Parameter) bool { return s.Name == name }); i >= 0 {
			return i
		}
		return slices.IndexFunc(smallRes.Parameters, func(s estimate.Parameter) bool { return strings.HasPrefix(name, s.Name+"_") })
	}
	var edge, unmatched []string
	matched := make([]bool, len(smallRes.Parameters))
	for i, parameter := range large.Model.Parameters {
		j := counterpart(parameter.Name)
		if largeRes.Parameters[i].Fixed {
			if j >= 0 {
				matched[j] = smallRes.Parameters[j].Fixed && smallRes.Parameters[j].Estimate == largeRes.Parameters[i].Estimate
			}
			continue
		}
		// A parameter that the small model lacks is taken to vanish there, or to be infinite.
		null := 0.0
		if j >= 0 {
			matched[j] = true
			if !smallRes.Parameters[j].Fixed {
				continue
			}
			null = smallRes.Parameters[j].Estimate
		}
		if null <= parameter.Min || null >= parameter.Max {
			edge = append(edge, parameter.Name)
		}
	}
	for j, parameter := range smallRes.Parameters {
		if !matched[j] {
			unmatched = append(unmatched, parameter.Name)
		}
	}
	if len(edge) > 0 {
		t.warn("boundary", "the smaller model puts %s on a boundary or leaves it undefined, %s", strings.Join(edge, ", "), notChiSquared)
	}
	if len(unmatched) > 0 {
		t.warn("not_nested", "the larger model does not free or share the smaller one's %s; the test holds only if the smaller is a special case of the larger", strings.Join(unmatched, ", "))
	} else if largeRes.Family != smallRes.Family {
		t.warn("not_nested", "the fits are of different families; the test holds only if %s is here a special case of %s", smallRes.Family, largeRes.Family)
	}
	if randomWalk(large) != randomWalk(small) {
		t.warn("not_nested", "only one of the fits has a random-walk state, whose flat start makes its likelihood not comparable with a stationary one")
	}
}

func randomWalk(p *estimate.Problem) bool {
	var model struct{ State string }
	err := json.Unmarshal(p.Request.Model, &model)
	return err == nil && model.State == "random_walk"
}
