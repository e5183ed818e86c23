package models_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/estimate/regimes"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

func regimeModel(options string) json.RawMessage {
	return json.RawMessage(strings.Replace(`{"family": "regime", "y": "y", `+options+`}`, ", }", "}", 1))
}

// regimeData reads an example file, with the observed column renamed y.
func regimeData(t testing.TB, file, column string) *dataset.Table {
	text, err := os.ReadFile("../../examples/data/" + file)
	et.Must(t, err)
	table, err := dataset.Read([]byte(strings.Replace(string(text), ","+column, ",y", 1)), dataset.ReadOptions{}, dataset.Limits{})
	et.Must(t, err)
	return table
}

// twoLevels is a series that moves between the means 0 and 3, with unit noise.
func twoLevels(t testing.TB) []float64 {
	return et.Simulate(t, string(regimeModel("")), map[string]float64{"mean_1": 0, "mean_2": 3, "sigma": 1, "p_1_1": 0.95, "p_2_1": 0.1}, 300, 1)
}

func derivedOf(res *estimate.Result, name string) estimate.Derived {
	return res.Derived[slices.IndexFunc(res.Derived, func(d estimate.Derived) bool { return d.Name == name })]
}

const hamilton = `"ar": 4, "form": "mean"`

// The figures are Hamilton's (1989) and Stata's, as statsmodels' tests hold them.
func TestRegimeMatchesPublishedFits(t *testing.T) {
	for _, c := range []struct {
		file, column, options string
		logLikelihood         float64
		estimates             map[string]float64
	}{
		{"hamilton_gnp.csv", "gnp_growth", hamilton, -181.26339, map[string]float64{"mean_1": -0.358811, "mean_2": 1.163516, "ar3": -0.246983, "p_1_1": 0.754673, "p_2_1": 0.095915}},
		{"fedfunds.csv", "fedfunds", "", -508.63592, map[string]float64{"mean_1": 3.70877, "mean_2": 9.556793, "p_1_1": 0.9820939}},
		{"fedfunds.csv", "fedfunds", `"ar": 1, "covariates": ["ogap", "inf"], "switching": ["mean", "ar", "covariates"]`, -229.25614, nil},
		{"fedfunds.csv", "fedfunds", `"regimes": 3, "ar": 1, "covariates": ["ogap", "inf"], "switching": ["mean", "ar", "covariates"]`, -180.80562, nil},
	} {
		_, res := et.Fit(t, estimate.Request{Model: regimeModel(c.options)}, regimeData(t, c.file, c.column))
		et.Near(t, "log-likelihood of "+c.options, res.LogLikelihood, c.logLikelihood, 1e-4)
		for name, want := range c.estimates {
			et.Near(t, name, estimates(res)[name], want, 1e-4)
		}
	}
}

func BenchmarkRegimeHamilton(b *testing.B) {
	table := regimeData(b, "hamilton_gnp.csv", "gnp_growth")
	for b.Loop() {
		et.Fit(b, estimate.Request{Model: regimeModel(hamilton)}, table)
	}
}

func TestRegimeStartsDoAsWellAsTheTruth(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	kinds := []string{`"ar": 1`, `"switching": ["mean", "sigma"]`, `"ar": 2, "form": "mean"`, `"ar": 1, "switching": ["mean", "ar"]`, `"errors": "poisson", "ar": 1`}
	for i := range 20 {
		regimes := 2 + i/15
		model := regimeModel(fmt.Sprintf(`"regimes": %d, "reference": "stay", %s`, regimes, kinds[i%len(kinds)]))
		blank, err := estimate.Blank(model, nil, 1, estimate.Limits{})
		et.Must(t, err)
		truth, mean := map[string]float64{}, 0.0
		for _, p := range blank.Model.Parameters {
			switch p.Name[0] {
			case 'm':
				mean += 1 + 2*rng.Float64()
				truth[p.Name] = mean
			case 'a':
				truth[p.Name] = 0.6*rng.Float64() - 0.2
			case 's':
				truth[p.Name] = 0.5 + rng.Float64()
			default:
				truth[p.Name] = 0.02 + 0.2*rng.Float64()
			}
		}
		table := et.Column(et.Simulate(t, string(model), truth, 200, uint64(i)))
		_, found := et.Fit(t, estimate.Request{Model: model}, table)
		_, led := et.Fit(t, estimate.Request{Model: model, Start: truth}, table)
		if got := estimates(found); !found.Converged || found.LogLikelihood < led.LogLikelihood-1e-4 || got["mean_1"] > got["mean_2"] {
			t.Errorf("%s reached %v at %v, and %v from the truth", model, found.LogLikelihood, got, led.LogLikelihood)
		}
	}
}

func TestRegimeLabels(t *testing.T) {
	table := regimeData(t, "hamilton_gnp.csv", "gnp_growth")
	fit := func(options string, fixed, start map[string]float64) *estimate.Result {
		_, res := et.Fit(t, estimate.Request{Model: regimeModel(options), Fixed: fixed, Start: start}, table)
		return res
	}
	usual := estimates(fit(hamilton, nil, nil))
	reversed := estimates(fit(hamilton, nil, map[string]float64{"mean_1": 1.2, "mean_2": -0.4}))
	for name, want := range usual {
		et.Near(t, name+" from a reversed start", reversed[name], want, 1e-5)
	}
	// Staying with probability 0.9 suits expansions better, but regime 1 is the recession.
	if got := estimates(fit(hamilton, map[string]float64{"p_1_1": 0.9}, nil)); got["p_1_1"] != 0.9 || got["mean_1"] > got["mean_2"] {
		t.Errorf("with p_1_1 fixed the estimates are %v", got)
	}
	if got := estimates(fit(hamilton, map[string]float64{"mean_1": 1.2, "mean_2": -0.4}, nil)); math.Abs(got["p_1_1"]-0.9) > 0.02 {
		t.Errorf("with the means fixed in reverse the estimates are %v", got)
	}
	stay := fit(hamilton+`, "reference": "stay"`, nil, nil)
	et.Near(t, "p_1_2", estimates(stay)["p_1_2"], 1-usual["p_1_1"], 1e-5)
	et.Near(t, "error of p_1_1", float64(derivedOf(stay, "p_1_1").StdError), 0.0965189, 1e-4)

	p, err := estimate.Prepare(estimate.Request{Model: regimeModel(`"regimes": 3`)}, table, estimate.Limits{})
	et.Must(t, err)
	given := slices.Repeat([]float64{math.NaN()}, len(p.Model.Parameters))
	given[1], given[4] = 0.5, 0.7
	for _, start := range p.Model.Starts(given) {
		if start[1] != 0.5 || start[4] != 0.7 || !(start[5] > 0 && start[5] < 0.3) {
			t.Errorf("the start %v does not fit around mean_2 and p_1_1", start)
		}
	}
}

// Relabelling must leave the likelihood alone, and the implied quantities' gradients must be theirs.
func TestRegimeRelabelAndImplied(t *testing.T) {
	table := regimeData(t, "fedfunds.csv", "fedfunds")
	for _, options := range []string{
		`"switching": ["mean", "sigma", "covariates"], "covariates": ["ogap"]`, `"reference": "stay", "switching": ["sigma"]`,
		`"transition_covariates": ["ogap", "lag(y, 2)"]`, `"transition_covariates": ["ogap"], "reference": "stay"`,
	} {
		p, err := estimate.Prepare(estimate.Request{Model: regimeModel(`"regimes": 3, ` + options)}, table, estimate.Limits{})
		et.Must(t, err)
		var theta []float64
		for i := range p.Model.Parameters {
			theta = append(theta, 0.3+0.15*math.Cos(2*float64(i)))
		}
		value := func(theta []float64) float64 {
			fixed := map[string]float64{}
			for i, parameter := range p.Model.Parameters {
				fixed[parameter.Name] = theta[i]
			}
			_, res := et.Fit(t, estimate.Request{Model: p.Request.Model, Fixed: fixed}, table)
			return res.LogLikelihood
		}
		moved := p.Model.Relabel(slices.Clone(theta))
		if slices.Equal(moved, theta) || !slices.Equal(p.Model.Relabel(slices.Clone(moved)), moved) {
			t.Errorf("%s: relabelling took %v to %v", options, theta, moved)
		}
		et.Near(t, options, value(moved), value(theta), 1e-8)
		chain := regimes.New(p.Model.System, nil)
		slopes := reference.Jacobian(func(x []float64) (values []float64) {
			for _, quantity := range chain.Summarise(x).Derived() {
				values = append(values, quantity.Value)
			}
			return values
		}, theta, 1e-4)
		for q, quantity := range chain.Summarise(theta).Derived() {
			for i, want := range slopes {
				et.Near(t, "slope of "+quantity.Name, quantity.Gradient[i], want[q], 1e-6*(1+math.Abs(want[q])))
			}
		}
	}
}

func TestRegimeSummarisesItsMatrix(t *testing.T) {
	_, res := et.Fit(t, estimate.Request{Model: regimeModel("")}, et.Column(twoLevels(t)))
	stay, enter := res.Parameters[3], estimates(res)["p_2_1"]
	et.Near(t, "duration", float64(derivedOf(res, "duration_1").Estimate), 1/(1-stay.Estimate), 1e-9)
	et.Near(t, "its error", float64(derivedOf(res, "duration_1").StdError), float64(stay.StdError)/math.Pow(1-stay.Estimate, 2), 1e-9)
	et.Near(t, "share", float64(derivedOf(res, "share_1").Estimate), enter/(enter+1-stay.Estimate), 1e-12)
	et.Near(t, "matrix", res.Details["transition_matrix"].([]any)[1].([]any)[1].(float64), 1-enter, 1e-15)

	_, res = et.Fit(t, estimate.Request{Model: regimeModel(""), Fixed: map[string]float64{"p_1_1": 1}}, et.Column(twoLevels(t)))
	if _, err := json.Marshal(res); err != nil || res.Details["expected_durations"].([]any)[0] != nil {
		t.Errorf("an endless stay gave %v and %v", res.Details, err)
	}
}

func TestRegimeSurvivesAwkwardData(t *testing.T) {
	const both = `"switching": ["mean", "sigma"]`
	outlier := func(y []float64) { y[100] = 53 }
	flat := func(y []float64) { clear(y[100:160]) }
	for name, c := range map[string]struct {
		spoil     func(y []float64)
		options   string
		converged bool
		warnings  []string
	}{
		"outlier":                {outlier, hamilton, true, []string{"boundary"}},
		"outlier with own sigma": {outlier, both, true, []string{"outlier"}},
		"flat":                   {flat, `"ar": 1`, true, nil},
		"flat with own sigma":    {flat, both, true, []string{"flat_stretch"}},
		"mostly flat":            {func(y []float64) { clear(y[40:]) }, both, false, []string{"boundary", "flat_stretch", "not_converged"}},
		"gaps":                   {func(y []float64) { y[0], y[70] = math.NaN(), math.NaN() }, `"ar": 2`, true, []string{"rows_dropped"}},
	} {
		t.Run(name, func(t *testing.T) {
			y := twoLevels(t)
			c.spoil(y)
			p, res := et.Fit(t, estimate.Request{Model: regimeModel(c.options)}, et.Column(y))
			if et.Warned(t, res.Warnings, c.warnings...); res.Converged != c.converged || c.converged != !strings.Contains(fmt.Sprint(res.Warnings), "has collapsed") {
				t.Errorf("converged is %v, with the warnings %v", res.Converged, res.Warnings)
			}
			paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
			et.Must(t, err)
			for k, first := range paths.Column("regime_1_smoothed") {
				et.Near(t, "sum of probabilities", first+paths.Column("regime_2_smoothed")[k], 1, 1e-12)
			}
			if name == "gaps" && res.NObs != 300-6 {
				t.Errorf("%d observations entered", res.NObs)
			}
		})
	}
}

func TestRegimeDecodesAndForecasts(t *testing.T) {
	truth := map[string]float64{"mean_1": 0, "mean_2": 9, "ar1": 0.5, "sigma": 1, "p_1_1": 0.9, "p_2_1": 0.2}
	req := estimate.Request{Model: regimeModel(`"ar": 1, "form": "mean"`), Fixed: truth}
	drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: req.Model, Parameters: truth, N: 200, Seed: 4}, estimate.Limits{})
	et.Must(t, err)
	// The last row is empty, so the forecast of one step is that of two from the row before.
	y, regimes := drawn.Column("y"), drawn.Column("regime")
	p, res := et.Fit(t, req, et.Column(append(slices.Clone(y), math.NaN())))
	paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)
	if got := paths.Column("regime_most_likely"); !slices.Equal(got[:199], regimes[1:]) {
		t.Errorf("the most likely path is %v, and the true one %v", got, regimes)
	}
	forecast, err := latent.Forecast(t.Context(), req, res, paths.Resume, latent.ForecastRequest{Horizon: 30}, estimate.Limits{})
	et.Must(t, err)
	for h, got := range forecast.Column("y_mean") {
		steps, now := float64(h+2), regimes[199]-1
		high := 1./3 + (now-1./3)*math.Pow(0.7, steps)
		et.Near(t, "mean", got, 9*high+(y[199]-9*now)*math.Pow(0.5, steps), 1e-6)
		et.Near(t, "sd", forecast.Column("y_sd")[h], math.Sqrt(81*high*(1-high)+(1-math.Pow(0.25, steps))/0.75), 1e-6)
	}

	req = estimate.Request{Model: regimeModel(`"transition_covariates": ["lag(y)"]`)}
	p, res = et.Fit(t, req, et.Column(y))
	paths, err = (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)
	_, err = latent.Forecast(t.Context(), req, res, paths.Resume, latent.ForecastRequest{Horizon: 2}, estimate.Limits{})
	et.Refused(t, err, fault.Invalid, "/horizon")
}

func TestRegimeRefusals(t *testing.T) {
	table := et.Column(twoLevels(t))
	refusals := map[string]string{
		`"regimes": 1`:                                    "/model/regimes: a regime model has at least 2",
		`"regimes": 11`:                                   "limit of 10",
		`"ar": -1`:                                        "/model/ar",
		`"ar": 13, "form": "mean"`:                        "at most 12 lags",
		`"regimes": 10, "ar": 3, "form": "mean"`:          "at most 2 lags",
		`"switching": []`:                                 "something must differ",
		`"switching": ["sigm"]`:                           `did you mean "sigma"`,
		`"switching": ["ar"]`:                             "no lags",
		`"switching": ["covariates"]`:                     "list them",
		`"errors": "poisson", "switching": ["sigma"]`:     "their variance is their mean",
		`"errors": "poisson", "form": "mean"`:             "/model/form",
		`"errors": "poisson"`:                             "whole number",
		`"transition_covariates": ["y"]`:                  `write "lag(y)"`,
		`"transition_covariates": ["lag(y, 0)"]`:          "between 1 and",
		`"transition_covariates": ["lag(z)"]`:             "/model/transition_covariates",
		`"transition_covariates": ["lag(y)", "lag(y,1)"]`: "listed twice",
		`"transition_covariates": ["lag(y)"]`:             "use logit_1_1",
		`"regimes": 2`:                                    `p_1_2 = 1 - p_1_1: use that instead, or set "reference": "stay"`,
	}
	for _, options := range slices.Sorted(maps.Keys(refusals)) {
		_, err := estimate.Prepare(estimate.Request{Model: regimeModel(options), Fixed: map[string]float64{"p_1_2": 0.1}}, table, estimate.Limits{})
		if fault.As(err) == nil || !strings.Contains(err.Error(), refusals[options]) {
			t.Errorf("%s: got %v, want %q", options, err, refusals[options])
		}
	}
}
