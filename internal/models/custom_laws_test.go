package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

func pnorm(x, mean, sd float64) float64 { return math.Erfc((mean-x)/(sd*math.Sqrt2)) / 2 }

// overlap is the share of a cell of the given width around x that lies from lo to hi.
func overlap(x, width, lo, hi float64) float64 {
	return max(min(x+width/2, hi)-max(x-width/2, lo), 0) / width
}

// lawCase is a model with the parameters a = 0.8 and s = 0.4. Unless it says otherwise, its state is
// normal(a*lag(x), s) and its observation normal(x, 0.5).
type lawCase struct {
	initial, transition, observation string
	brute                            brute
	see                              func(y, x float64) float64
	// worst is the error allowed to a density with jumps, which must be reported.
	worst float64
}

var lawCases = map[string]lawCase{
	"weibull": {observation: "weibull(3, exp(x))", see: func(y, x float64) float64 { return distuv.Weibull{K: 3, Lambda: math.Exp(x)}.Prob(y) }},
	"angles that wrap": {observation: "von_mises(4*x, 6)", see: func(y, x float64) float64 {
		const besselI0 = 67.23440697647797
		return math.Exp(6*math.Cos(y-4*x)) / (2 * math.Pi * besselI0)
	}},
	"ordered levels": {observation: "categorical(pnorm(-1 - 2*x), pnorm(1 - 2*x) - pnorm(-1 - 2*x), 1 - pnorm(1 - 2*x))", see: func(y, x float64) float64 {
		cuts := []float64{math.Inf(-1), -1, 1, math.Inf(1)}
		return pnorm(cuts[int(y)], 2*x, 1) - pnorm(cuts[int(y)-1], 2*x, 1)
	}},
	"inflated gamma": {observation: "zero_inflated(plogis(-x), gamma(4, exp(-x)))", see: func(y, x float64) float64 {
		p, _ := interval(-x)
		if y == 0 {
			return p
		}
		return (1 - p) * distuv.Gamma{Alpha: 4, Beta: math.Exp(-x)}.Prob(y)
	}},
	"hurdle": {observation: "zero_inflated(0.3, truncated(poisson(2*exp(x)), 1, Inf))", see: func(y, x float64) float64 {
		if y == 0 {
			return 0.3
		}
		return -0.7 * dpois(y, 2*math.Exp(x)) / math.Expm1(-2*math.Exp(x))
	}},
	"sharp censored": {observation: "censored(normal(x, 0.08), -0.3, 0.5)", see: func(y, x float64) float64 {
		switch y {
		case -0.3:
			return pnorm(y, x, 0.08)
		case 0.5:
			return pnorm(x, y, 0.08)
		}
		return dnorm(y, x, 0.08)
	}},
	"censored in its shape": {observation: "censored(gamma(3*exp(x), 1), 0, 4)", see: func(y, x float64) float64 {
		if y == 4 {
			return distuv.Gamma{Alpha: 3 * math.Exp(x), Beta: 1}.Survival(y)
		}
		return distuv.Gamma{Alpha: 3 * math.Exp(x), Beta: 1}.Prob(y)
	}},
	"truncated reading": {observation: "truncated(normal(x, 0.3), 0, Inf)", see: func(y, x float64) float64 { return dnorm(y, x, 0.3) / pnorm(x, 0, 0.3) }},
	"two sharp readings": {observation: "mixture(0.6, normal(x, 0.05), normal(x + 1.5, 0.1))",
		see: func(y, x float64) float64 { return 0.6*dnorm(y, x, 0.05) + 0.4*dnorm(y, x+1.5, 0.1) }},
	"leaps": {initial: "normal(0, 1)", transition: "mixture(0.9, normal(a*lag(x), s), normal(a*lag(x)/2 + 9, s))",
		brute: brute{lo: -8, hi: 22, nodes: 300, initial: func(x float64) float64 { return dnorm(x, 0, 1) },
			move: func(_ int, lag, x float64) float64 { return 0.9*dnorm(x, 0.8*lag, 0.4) + 0.1*dnorm(x, 0.4*lag+9, 0.4) }}},
	"stationary breaks": {transition: "mixture(0.9, normal(a*lag(x), s), normal(0, 2))",
		brute: brute{lo: -16, hi: 16, nodes: 300, move: func(_ int, lag, x float64) float64 { return 0.9*dnorm(x, 0.8*lag, 0.4) + 0.1*dnorm(x, 0, 2) }}},
	"a positive state": {transition: "truncated(normal(a*lag(x), s), 0, Inf)",
		brute: brute{lo: -24, hi: 2, nodes: 900, chart: halfLine, move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.8*lag, 0.4) / pnorm(0.8*lag, 0, 0.4) }}},
	"a state between walls": {transition: "truncated(normal(a*lag(x), s), -0.5, 1)", worst: 0.3,
		brute: brute{lo: -0.5, hi: 1, nodes: 400, move: func(_ int, lag, x float64) float64 {
			return dnorm(x, 0.8*lag, 0.4) / (pnorm(1, 0.8*lag, 0.4) - pnorm(-0.5, 0.8*lag, 0.4))
		}}},
	"uniform steps": {transition: "uniform(a*lag(x) - s, a*lag(x) + s)", worst: 0.3,
		brute: brute{lo: -2.1, hi: 2.1, nodes: 840, move: func(_ int, lag, x float64) float64 { return overlap(x, 0.005, 0.8*lag-0.4, 0.8*lag+0.4) / 0.8 }}},
	"rounded readings": {observation: "uniform(x - 0.25, x + 0.25)", worst: 0.3,
		see: func(y, x float64) float64 { return 2 * overlap(x, 0.01, y-0.25, y+0.25) }},
}

func (c lawCase) model() json.RawMessage {
	m := userModel{initial: c.initial, transition: c.transition, observation: c.observation}
	if m.transition == "" {
		m.transition = "normal(a*lag(x), s)"
	}
	if m.observation == "" {
		m.observation = "normal(x, 0.5)"
	}
	return m.json()
}

func (c lawCase) exact(y []float64) float64 {
	if c.transition == "" {
		c.brute = brute{lo: -5, hi: 5, nodes: 1000, move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.8*lag, 0.4) }}
	}
	if c.see == nil {
		c.see = func(y, x float64) float64 { return dnorm(y, x, 0.5) }
	}
	c.brute.see = func(k int, x float64) float64 { return c.see(y[k], x) }
	return c.brute.logLikelihood(0, len(y))
}

var lawTruth = map[string]float64{"a": 0.8, "s": 0.4}

// Each law gives the right likelihood, or says by how much it may not. A second state that nothing reads
// moves the same model to the tensor grid.
func TestLawsMatchBruteForce(t *testing.T) {
	for name, c := range lawCases {
		t.Run(name, func(t *testing.T) {
			table := draw(t, c.model(), lawTruth, 30)
			want := c.exact(table.Column("y").Numbers)
			check := func(grid string, res *estimate.Result) {
				reported := float64(res.Numerics.ErrorEstimate)
				within(t, "the log-likelihood on the "+grid, res.LogLikelihood, want, max(min(reported, c.worst), res.Numerics.Tolerance))
				if warned := slices.ContainsFunc(res.Warnings, func(w fault.Warning) bool { return w.Code == "inexact" }); warned != (c.worst > 0) {
					t.Errorf("on the %s the error estimate is %g, with the warnings %v", grid, reported, res.Warnings)
				}
			}
			check("lattice", solveWithPaths(t, c.model(), lawTruth, table))
			if c.worst == 0 {
				two := strings.Replace(string(c.model()), `"x":`, `"z": {"transition": "normal(0, 1)"}, "x":`, 1)
				check("tensor grid", solve(t, json.RawMessage(two), lawTruth, table))
			}
		})
	}
}

// A reading that neither part explains nearby is explained by a state far outside its usual range.
func TestMixtureFindsAFarState(t *testing.T) {
	c := lawCase{observation: "mixture(0.9, normal(x, 0.1), normal(0, 0.4))"}
	res := solve(t, c.model(), lawTruth, estimatetest.Column([]float64{9}))
	within(t, "the log-likelihood", res.LogLikelihood, math.Log(0.9*dnorm(9, 0, math.Hypot(0.4/0.6, 0.1))+0.1*dnorm(9, 0, 0.4)), 1e-6)
}

// Under the model the tested residuals are standard normal, whatever atoms the law has.
func TestResidualsOfAtomsAreNormal(t *testing.T) {
	for _, observation := range []string{
		"censored(normal(x, 0.5), 0, log(3))", "zero_inflated(0.5, gamma(4, exp(-x)))", "censored(poisson(3*exp(x)), 1, 4)", "von_mises(3 + x, 2)",
		"mixture(0.5, poisson(exp(x)), normal(x, 1))",
	} {
		model := lawCase{observation: observation}.model()
		p, res := estimatetest.Fit(t, estimate.Request{Model: model, Fixed: lawTruth}, draw(t, model, lawTruth, 600))
		paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
		estimatetest.Must(t, err)
		for _, d := range paths.Diagnostics {
			if !(d.PValue > 0.002) {
				t.Errorf("%s: %s has the p-value %v", observation, d.Name, d.PValue)
			}
		}
		within(t, observation+": the mean residual", stat.Mean(paths.Column("y_residual"), nil), 0, 0.15)
	}
}

// With no memory in the state, each prediction of a censored reading is a censored normal law.
func TestCensoredResidualsAndForecasts(t *testing.T) {
	fixed, sd := map[string]float64{"a": 0, "s": 0.4}, 0.5
	request := estimate.Request{Model: lawCase{observation: "censored(normal(x, 0.3), 0, 0.7)"}.model(), Fixed: fixed}
	p, res := estimatetest.Fit(t, request, estimatetest.Column([]float64{0, -3, 0.2, 0.7, 5}))
	paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	estimatetest.Must(t, err)
	top := (1 + pnorm(0.7, 0, sd)) / 2
	for k, rank := range []float64{0.25, 0.25, pnorm(0.2, 0, sd), top, top} {
		within(t, fmt.Sprint("residual ", k), paths.Column("y_residual")[k], distuv.UnitNormal.Quantile(rank), 1e-6)
	}
	for level, upper := range map[float64]float64{0.95: 0.7, 0.5: sd * distuv.UnitNormal.Quantile(0.75)} {
		ahead, err := latent.Forecast(t.Context(), request, res, paths.Resume, latent.ForecastRequest{Horizon: 1, Level: level}, estimate.Limits{})
		estimatetest.Must(t, err)
		within(t, "the lower limit", ahead.Column("y_lower")[0], 0, 0)
		within(t, "the upper limit", ahead.Column("y_upper")[0], upper, 1e-6*math.Abs(upper-0.7))
		within(t, "the mean", ahead.Column("y_mean")[0], sd*sd*(dnorm(0, 0, sd)-dnorm(0.7, 0, sd))+0.7*pnorm(0, 0.7, sd), 1e-6)
	}
}

func TestLawRefusals(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("y", []float64{1, 3, 1, 0, 7}), dataset.Floats("limit", []float64{0.5, 0.5, 9, 0.5, 0.5}))
	const transition, observation = "/model/states/x/transition", "/model/observations/y"
	for text, want := range map[string][2]string{
		"von_mises(x, 1)":                                                    {"/data", `"y" is 7 in row 5, but von_mises gives angles in radians`},
		"weibull(1, exp(x))":                                                 {"/data", `"y" is 0 in row 4`},
		"categorical(0.2, 0.3, 0.5)":                                         {"/data", `"y" is 0 in row 4, but categorical gives whole numbers from 1 to 3`},
		"uniform(0, 5)":                                                      {"/data", `"y" is 7 in row 5, a value that its uniform law cannot give`},
		"truncated(poisson(exp(x)), 1, Inf)":                                 {"/data", `"y" is 0 in row 4, a value that its truncated law cannot give`},
		"zero_inflated(0.1, beta(1, exp(x)))":                                {"/data", `"y" is 1 in row 1`},
		"zero_inflated(0.1, binomial(5, 0.5))":                               {"/data", `"y" is 7 in row 5`},
		"zero_inflated(0.1, binomial(x, 0.5))":                               {observation, "numbers and columns alone"},
		"zero_inflated(limit, poisson(exp(x)))":                              {"/data", `for "y" in row 3, the p of zero_inflated is 9`},
		"censored(normal(x, 1), limit, 5)":                                   {"/data", `for "y" in row 3, the limits of censored are 9 and 5`},
		"censored(normal(x, 1), Inf, 5)":                                     {observation, "the lower must be below the upper"},
		"censored(normal(x, 1), a, Inf)":                                     {observation, "a limit of censored comes from numbers and columns alone"},
		"censored(poisson(exp(x)), 0, limit)":                                {"/data", "must be a whole number"},
		"truncated(normal(x, 1), a - 1, Inf)":                                {"/fixed/a", "moves a jump"},
		"mixture(0.7, normal(x, 1), 0.5, normal(x, 2), normal(x, 3))":        {observation, "a weight of mixture is -0.2"},
		"zero_inflated(0.1, categorical(0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1))": {observation, "sum to 0.7"},
		"censored(categorical(plogis(a), 0.5), 1, 2)":                        {observation, "they must sum to 1"},
		"x: censored(normal(a*lag(x), s), 0, Inf)":                           {transition, "a state needs a density"},
		"x: von_mises(a*lag(x), s)":                                          {transition, "for observations"},
		"x: uniform(a*lag(x) - s, a*lag(x) + s)":                             {"/fixed/", "moves a jump"},
	} {
		c := lawCase{observation: text}
		if rest, ofState := strings.CutPrefix(text, "x: "); ofState {
			c = lawCase{transition: rest}
		}
		_, err := estimate.Prepare(estimate.Request{Model: c.model()}, table, estimate.Limits{})
		if e := fault.As(err); e == nil || !strings.HasPrefix(e.Pointer, want[0]) || !strings.Contains(e.Detail, want[1]) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// A text column is its levels' places in sorted order, and those levels belong to the fit.
func TestCategoricalText(t *testing.T) {
	model := lawCases["ordered levels"].model()
	codes := draw(t, model, lawTruth, 40).Column("y").Numbers
	codes[3] = math.NaN()
	read := func(rows string) *dataset.Table {
		table, err := dataset.Read([]byte("z,y\n"+rows), dataset.ReadOptions{}, dataset.Limits{})
		estimatetest.Must(t, err)
		return table
	}
	var rows strings.Builder
	for _, code := range codes {
		fmt.Fprintf(&rows, "0.5,%s\n", map[float64]string{1: "calm", 2: "gusty", 3: "stormy"}[code])
	}
	request := estimate.Request{Model: model, Fixed: lawTruth}
	p, res := estimatetest.Fit(t, request, read(rows.String()))
	within(t, "the log-likelihood", res.LogLikelihood, solve(t, model, lawTruth, estimatetest.Column(codes)).LogLikelihood, 0)

	paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	estimatetest.Must(t, err)
	appended, err := latent.Append(t.Context(), request, res, paths.Resume, read("0.5,stormy\n"), estimate.Limits{})
	estimatetest.Must(t, err)
	within(t, "the log-likelihood with a further row", appended.LogLikelihood, solve(t, model, lawTruth, estimatetest.Column(append(codes, 3))).LogLikelihood, 2e-6)
	_, err = latent.Append(t.Context(), request, res, paths.Resume, read("0.5,gusti\n"), estimate.Limits{})
	if fault.As(err) == nil || !strings.Contains(err.Error(), `row 41 of column "y" holds "gusti", a level that the fit has not seen`) {
		t.Errorf("an unseen level gave %v", err)
	}

	request.Data.DropMissing = true
	if p, _ := estimatetest.Fit(t, request, read(rows.String())); p.Model.Rows != 39 {
		t.Errorf("drop_missing left %d rows", p.Model.Rows)
	}
	_, err = estimate.Prepare(request, read("0.5,calm\n0.5,gusty\n0.5,calm\n"), estimate.Limits{})
	if fault.As(err) == nil || !strings.Contains(err.Error(), "has 2 levels") {
		t.Errorf("too few levels gave %v", err)
	}
}
