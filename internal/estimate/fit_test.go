package estimate

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

func exampleTable(t testing.TB, name string) *dataset.Table {
	t.Helper()
	raw, err := os.ReadFile("../../examples/data/" + name)
	if err != nil {
		t.Fatal(err)
	}
	table, err := dataset.Read(raw, dataset.ReadOptions{}, dataset.Limits{})
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func prepared(t testing.TB, request string, table *dataset.Table) (*Problem, error) {
	t.Helper()
	var req Request
	if err := json.Unmarshal([]byte(request), &req); err != nil {
		t.Fatal(err)
	}
	return Prepare(req, table, Limits{})
}

func fitted(t testing.TB, request string, table *dataset.Table) *Result {
	t.Helper()
	p, err := prepared(t, request, table)
	if err != nil {
		t.Fatal(err)
	}
	res, err := p.Fit(t.Context(), Run{})
	if err != nil {
		t.Fatal(err)
	}
	return res
}

func named(res *Result, name string) Parameter {
	return res.Parameters[slices.IndexFunc(res.Parameters, func(p Parameter) bool { return p.Name == name })]
}

func codes(res *Result) (all []string) {
	for _, w := range res.Warnings {
		all = append(all, w.Code)
	}
	return all
}

func wantNear[T ~float64](t *testing.T, what string, got T, want, within float64) {
	t.Helper()
	if !(math.Abs(float64(got)-want) <= within) {
		t.Errorf("%s is %.10g, want %.10g within %g", what, got, want, within)
	}
}

func TestLinearFitIsKalmansMaximumWithItsCovariance(t *testing.T) {
	table := exampleTable(t, "sim_linear.csv")
	res := fitted(t, `{"model": {"family": "gaussian", "y": "y"}, "derived": {"alpha": "mu*(1-phi)"}}`, table)
	exact := func(x []float64) float64 {
		return reference.AR1LogLikelihood(table.Column("y").Numbers, x[0], x[1], x[2], x[3])
	}
	theta := new(Problem).Theta(res)
	wantNear(t, "the log-likelihood", res.LogLikelihood, exact(theta), 1e-7)
	wantNear(t, "the AIC", res.AIC, 8-2*exact(theta), 1e-6)
	wantNear(t, "the BIC", res.BIC, 4*math.Log(1000)-2*exact(theta), 1e-6)
	var covariance mat.Dense
	if err := covariance.Inverse(mat.NewDense(4, 4, reference.Hessian(exact, theta, 1e-3))); err != nil {
		t.Fatal(err)
	}
	for i, slope := range reference.Gradient(exact, theta, 1e-4) {
		se := math.Sqrt(-covariance.At(i, i))
		wantNear(t, "the slope in standard errors", slope*se, 0, 1e-4)
		wantNear(t, "a standard error", res.Parameters[i].StdError, se, 3e-4*se)
	}
	slopes := mat.NewVecDense(4, []float64{1 - theta[1], -theta[0], 0, 0})
	wantNear(t, "alpha's standard error", res.Derived[0].StdError, math.Sqrt(-mat.Inner(slopes, &covariance, slopes)), 1e-4)
	if !res.Converged || len(res.Warnings) > 0 || !(res.Numerics.ErrorEstimate <= 1e-6) {
		t.Errorf("got %+v", res)
	}
}

// Durbin and Koopman's variances for the Nile are 15099 and 1469.1.
func TestRandomWalkGivesThePublishedNileFit(t *testing.T) {
	res := fitted(t, `{"model": {"family": "gaussian", "y": "flow", "state": "random_walk"}}`, exampleTable(t, "nile.csv"))
	wantNear(t, "tau²", math.Pow(named(res, "tau").Estimate, 2), 15099, 1)
	wantNear(t, "sigma²", math.Pow(named(res, "sigma").Estimate, 2), 1469.1, 0.2)
	wantNear(t, "the log-likelihood", res.LogLikelihood, -632.5456, 1e-4)
}

func TestUnitsAndStartsDoNotChangeTheMaximum(t *testing.T) {
	table := exampleTable(t, "eu_stock_markets.csv").Slice(0, 600)
	const model = `{"model": {"family": "sv", "y": "FTSE"}, "data": {"transform": "log_returns", "demean": true`
	base := fitted(t, model+`}}`, table)
	for request, scale := range map[string]float64{
		`, "scale": 1e-8}}`: 1e-8, `, "scale": 1e9}}`: 1e9,
		`}, "start": {"mu": 3, "phi": -0.6, "sigma": 2.5}}`: 1, `}, "start": {"sigma": 1e-7}}`: 1,
	} {
		res := fitted(t, model+request, table)
		wantNear(t, request, res.LogLikelihood+599*math.Log(scale), base.LogLikelihood, 2e-6)
		wantNear(t, request+" phi", named(res, "phi").Estimate, named(base, "phi").Estimate, 1e-5)
		wantNear(t, request+" se", named(res, "sigma").StdError, float64(named(base, "sigma").StdError), 1e-4)
	}
}

func TestTheSameRequestGivesTheSameNumbers(t *testing.T) {
	const request = `{"model": {"family": "negative_binomial", "y": "count"}}`
	a, b := fitted(t, request, exampleTable(t, "sim_overdispersed.csv")), fitted(t, request, exampleTable(t, "sim_overdispersed.csv"))
	if b.Seconds = a.Seconds; !reflect.DeepEqual(a, b) {
		t.Errorf("got %+v and then %+v", a, b)
	}
}

func TestAStateWithNoNoiseIsABoundary(t *testing.T) {
	counts := slices.Repeat([]float64{3, 7, 5, 5, 8, 2}, 10)
	res := fitted(t, `{"model": {"family": "poisson", "y": "n"}, "fixed": {"phi": 0}}`, dataset.NewTable(dataset.Floats("n", counts)))
	if sigma := named(res, "sigma"); !res.Converged || !sigma.Boundary || !math.IsNaN(float64(sigma.StdError)) || !slices.Equal(codes(res), []string{"boundary"}) {
		t.Errorf("got %+v", res)
	}
	wantNear(t, "mu", named(res, "mu").Estimate, math.Log(5), 1e-5)
	wantNear(t, "mu's standard error", named(res, "mu").StdError, 1/math.Sqrt(300), 1e-5)
}

// With no noise a random walk is an unknown constant under a flat density.
func TestARandomWalkThatStandsStillIsABoundary(t *testing.T) {
	y := slices.Repeat([]float64{1.2, -0.9, 0.4, -0.8, 0.3}, 16)
	res := fitted(t, `{"model": {"family": "gaussian", "y": "y", "state": "random_walk"}}`, dataset.NewTable(dataset.Floats("y", y)))
	variance := stat.Variance(y, nil)
	wantNear(t, "the log-likelihood", res.LogLikelihood, -79*(math.Log(2*math.Pi*variance)+1)/2-math.Log(80)/2, 2e-6)
	wantNear(t, "tau's standard error", named(res, "tau").StdError, math.Sqrt(variance/158), 1e-4)
	if !res.Converged || !named(res, "sigma").Boundary {
		t.Errorf("got %+v", res)
	}
}

func TestCollinearCovariatesAreReportedAndDistantOnesAreNot(t *testing.T) {
	table := exampleTable(t, "van_drivers.csv")
	before, year, centred := make([]float64, table.Rows), make([]float64, table.Rows), make([]float64, table.Rows)
	for k, law := range table.Column("law").Numbers {
		before[k], year[k], centred[k] = 1-law, 1969+float64(k)/12, float64(k)/12-8
	}
	table = table.With(dataset.Floats("before", before), dataset.Floats("t", year), dataset.Floats("c", centred))
	fit := func(covariates string) *Result {
		return fitted(t, `{"model": {"family": "poisson", "y": "drivers_ksi", "covariates": [`+covariates+`]}}`, table)
	}
	plain, trap, distant := fit(`"law", "c"`), fit(`"law", "before", "c"`), fit(`"law", "t"`)
	if !slices.Equal(codes(trap), []string{"not_identified"}) || len(distant.Warnings) > 0 {
		t.Errorf("warnings %v and %v", trap.Warnings, distant.Warnings)
	}
	for _, name := range []string{"mu", "b_law", "b_before"} {
		if se := float64(named(trap, name).StdError); !math.IsNaN(se) {
			t.Errorf("%s has the standard error %v", name, se)
		}
	}
	want := float64(named(plain, "b_c").StdError)
	wantNear(t, "the trend's error beside the trap", named(trap, "b_c").StdError, want, 1e-3*want)
	wantNear(t, "the error of a trend in years", named(distant, "b_t").StdError, want, 1e-3*want)
	wantNear(t, "the maximum", distant.LogLikelihood, plain.LogLikelihood, 2e-6)
}

func TestATruncationReportsItsTrueError(t *testing.T) {
	table := exampleTable(t, "sim_linear.csv").Slice(0, 200)
	res := fitted(t, `{"model": {"family": "gaussian", "y": "y"}, "fixed": {"mu": -7.3, "phi": 0.9, "sigma": 0.363, "tau": 1},
		"numerics": {"truncation": "fejer", "order": 24, "box": {"x": [-15, -1]}}}`, table)
	want := math.Abs(res.LogLikelihood - reference.AR1LogLikelihood(table.Column("y").Numbers, -7.3, 0.9, 0.363, 1))
	if wantNear(t, "the error estimate", res.Numerics.ErrorEstimate, want, 1e-6); !slices.Contains(codes(res), "inexact") {
		t.Errorf("warnings %v", res.Warnings)
	}
}

func TestCancellingStopsAFit(t *testing.T) {
	p, err := prepared(t, `{"model": {"family": "negative_binomial", "y": "count"}}`, exampleTable(t, "sim_overdispersed.csv"))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	calls := 0
	if _, err := p.Fit(ctx, Run{Progress: func(Progress) { calls++; cancel() }}); !errors.Is(err, context.Canceled) || calls != 1 {
		t.Errorf("got %v after %d iterations", err, calls)
	}
	cancel()
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	nan := math.NaN()
	table := dataset.NewTable(
		dataset.Floats("n", []float64{3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8}),
		dataset.Floats("half", []float64{3, 1, 4, 1, 2.5, 9, 2, 6, 5, 3, 5, 8}),
		dataset.Floats("holed", []float64{nan, 1, 4, 1, 5, 9, nan, 6, 5, 3, 5, 0}),
		dataset.Floats("few", []float64{1, 2, nan, nan, nan, nan, nan, nan, nan, nan, nan, nan}),
		dataset.Floats("price", []float64{100, 101, 103, 102, 104, 105, 103, 106, 107, 106, 108, 109}),
		dataset.Floats("flat", slices.Repeat([]float64{7}, 12)))
	const poisson = `{"model": {"family": "poisson", "y": "n"}, `
	for _, c := range [][3]string{
		{`{}`, "/model", "required"},
		{`{"model": {"family": "poison", "y": "n"}}`, "/model/family", `"poisson"`},
		{`{"model": {"family": "poisson"}}`, "/model/y", "observed column"},
		{`{"model": {"family": "poisson", "y": "m"}}`, "/model/y", `"m"`},
		{`{"model": {"family": "poisson", "y": "n", "covariate": ["n"]}}`, "/model/covariate", "covariates"},
		{`{"model": {"family": "poisson", "y": "n", "covariates": ["n"]}}`, "/model/covariates", "itself"},
		{`{"model": {"family": "poisson", "y": "n", "covariates": ["half", "half"]}}`, "/model/covariates", "twice"},
		{`{"model": {"family": "poisson", "y": "n", "covariates": ["holed"]}}`, "/data", "row 7"},
		{`{"model": {"family": "poisson", "y": "n", "exposure": "holed"}}`, "/data", "row 12"},
		{`{"model": {"family": "poisson", "y": "n", "state": "walk"}}`, "/model/state", "random_walk"},
		{`{"model": {"family": "poisson", "y": "half"}}`, "/data", "row 5"},
		{`{"model": {"family": "binomial", "y": "n", "trials": 8}}`, "/data", "row 6"},
		{`{"model": {"family": "gaussian", "y": "flat"}}`, "/data", "constant"},
		{`{"model": {"family": "gaussian", "y": "few"}}`, "/data", "2 observations"},
		{`{"model": {"family": "sv", "y": "price"}}`, "/data/transform", "log_returns"},
		{poisson + `"fixed": {"sigma": 0}}`, "/fixed/sigma", "above 0"},
		{poisson + `"fixed": {"sgima": 1}}`, "/fixed/sgima", `"sigma"`},
		{poisson + `"start": {"phi": 1}}`, "/start/phi", "between -1 and 1"},
		{poisson + `"start": {"phi": 0}, "fixed": {"phi": 0}}`, "/start/phi", "fixed"},
		{poisson + `"derived": {"h": "log(phy)"}}`, "/derived/h", `"phi"`},
		{poisson + `"numerics": {"tolerance": 0}}`, "/numerics/tolerance", "between"},
		{poisson + `"numerics": {"order": 24}}`, "/numerics", "auto"},
		{poisson + `"numerics": {"truncation": "plain", "order": 24}}`, "/numerics/box/x", "box"},
	} {
		_, err := prepared(t, c[0], table)
		if got := fault.As(err); got == nil || got.Pointer != c[1] || !strings.Contains(got.Detail, c[2]) {
			t.Errorf("%s: got %v, want %s with %q", c[0], err, c[1], c[2])
		}
	}
}

func TestStandardErrorsBesideATinyFixedScaleAreRightOrAbsent(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("n", slices.Repeat([]float64{3, 7, 5, 5, 8, 2}, 10)))
	for _, sigma := range []string{"1e-3", "1e-4", "1e-5", "1e-6", "3e-7", "1e-7", "1e-8", "1e-10"} {
		res := fitted(t, `{"model": {"family": "poisson", "y": "n"}, "fixed": {"phi": 0, "sigma": `+sigma+`}}`, table)
		if se := named(res, "mu").StdError; !math.IsNaN(float64(se)) || len(res.Warnings) == 0 {
			wantNear(t, "mu's standard error at sigma "+sigma, se, 1/math.Sqrt(300), 5e-4)
		}
	}
}

// A series that the factor explains exactly is the usual outcome on yields. Its tau goes to 0, and
// the other errors must be those at a tau that is merely small.
func TestAnObservationWithNoNoiseLeavesTheOtherErrorsRight(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	exact, noisy, other, x := make([]float64, 250), make([]float64, 250), make([]float64, 250), 0.0
	for k := range exact {
		x = 0.995*x + 0.3*rng.NormFloat64()
		shared := rng.NormFloat64()
		exact[k], noisy[k], other[k] = 6-x, 5-0.9*x+0.5*shared, 7-1.1*x-0.3*shared+0.1*rng.NormFloat64()
	}
	table := dataset.NewTable(dataset.Floats("a", noisy), dataset.Floats("b", exact), dataset.Floats("c", other))
	const model = `{"model": {"family": "factor", "y": ["a", "b", "c"]}`
	p, err := prepared(t, model+`}`, table)
	if err != nil {
		t.Fatal(err)
	}
	res, err := p.Fit(t.Context(), Run{})
	if err != nil || !res.Converged || !named(res, "tau_b").Boundary {
		t.Fatalf("got %+v, %v", res, err)
	}
	want := float64(named(fitted(t, model+`, "fixed": {"tau_b": 0.003}}`, table), "intercept_a").StdError)
	wantNear(t, "the intercept's error", named(res, "intercept_a").StdError, want, 0.01*want)

	d, err := p.Differentiate(t.Context(), res, Run{}, engine.Want{Order: engine.Hessian})
	if err != nil {
		t.Fatal(err)
	}
	floats.Scale(-1, d.Hessian)
	a := slices.Index(res.Covariance.Parameters, "intercept_a")
	wantNear(t, "that error computed afresh", math.Sqrt(p.Invert(res, d.Hessian)[a*len(p.Free)+a]), want, 0.01*want)
}

func TestAnOutlierBeyondTheStartsReachIsFitted(t *testing.T) {
	counts := slices.Repeat([]float64{1, 0, 2, 1, 1}, 100)
	counts[250] = 160000
	res := fitted(t, `{"model": {"family": "poisson", "y": "n", "state": "random_walk"}}`, dataset.NewTable(dataset.Floats("n", counts)))
	if !res.Converged || len(res.Warnings) > 0 || named(res, "sigma").Estimate < 0.3 {
		t.Errorf("got %+v", res)
	}
}
