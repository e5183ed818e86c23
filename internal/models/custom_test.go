package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

func dnorm(x, mean, sd float64) float64 { return distuv.Normal{Mu: mean, Sigma: sd}.Prob(x) }

func dpois(y, mean float64) float64 { return distuv.Poisson{Lambda: mean}.Prob(y) }

// userModel is a model of the column y, with parameters a in (−1, 1) and s > 0, written twice.
type userModel struct {
	initial, transition, observation string
	a, s                             float64
	brute                            func(a, s float64, y []float64) brute
	// lags is the number of rows that only supply lags.
	lags int
}

var userModels = map[string]userModel{
	"gamma state": {
		transition: "gamma(1/s^2, 1/(s^2*(1 + a*lag(x))))", observation: "poisson(4*x)", a: 0.6, s: 0.4,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -6, hi: 7, nodes: 260, chart: halfLine,
				move: func(_ int, lag, x float64) float64 {
					return distuv.Gamma{Alpha: 1 / (s * s), Beta: 1 / (s * s * (1 + a*lag))}.Prob(x)
				},
				see: func(k int, x float64) float64 { return dpois(y[k], 4*x) }}
		},
	},
	"lognormal state with durations": {
		transition: "lognormal(a*log(lag(x)), s)", observation: "exponential(1/x)", a: 0.9, s: 0.3,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -8, hi: 8, nodes: 200,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				see:  func(k int, x float64) float64 { return math.Exp(-x - y[k]*math.Exp(-x)) }}
		},
	},
	"beta state": {
		transition: "beta((0.5 + a*(lag(x) - 0.5))/s^2, (0.5 - a*(lag(x) - 0.5))/s^2)", observation: "binomial(20, x)", a: 0.7, s: 0.25,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -20, hi: 20, nodes: 500, chart: interval,
				move: func(_ int, lag, x float64) float64 {
					mean := 0.5 + a*(lag-0.5)
					return distuv.Beta{Alpha: mean / (s * s), Beta: (1 - mean) / (s * s)}.Prob(x)
				},
				see: func(k int, x float64) float64 { return distuv.Binomial{N: 20, P: x}.Prob(y[k]) }}
		},
	},
	"shares": {
		transition: "normal(a*lag(x), s)", observation: "beta(30*plogis(x), 30*(1 - plogis(x)))", a: 0.8, s: 0.3,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -6, hi: 6, nodes: 200,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				see: func(k int, x float64) float64 {
					p, _ := interval(x)
					return distuv.Beta{Alpha: 30 * p, Beta: 30 * (1 - p)}.Prob(y[k])
				}}
		},
	},
	"two unequal wells": {
		transition: "normal(2*tanh(lag(x)) + a/10, s)", observation: "normal(x, 1)", a: 0.5, s: 0.7,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -9, hi: 9, nodes: 150,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, 2*math.Tanh(lag)+a/10, s) },
				see:  func(k int, x float64) float64 { return dnorm(y[k], x, 1) }}
		},
	},
	"a square hides the sign": {
		transition: "normal(0.1 + a*lag(x), s)", observation: "normal(x^2, 0.3)", a: 0.8, s: 0.8,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -10, hi: 10, nodes: 1000,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.1+a*lag, s) },
				see:  func(k int, x float64) float64 { return dnorm(y[k], x*x, 0.3) }}
		},
	},
	"a sine has many modes": {
		initial: "normal(0, 5)", transition: "normal(a*lag(x), s)", observation: "normal(sin(3*x), 0.3)", a: 0.95, s: 0.3,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -32, hi: 32, nodes: 1200, initial: func(x float64) float64 { return dnorm(x, 0, 5) },
				move: func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				see:  func(k int, x float64) float64 { return dnorm(y[k], math.Sin(3*x), 0.3) }}
		},
	},
	"Ricker's map": {
		initial: "normal(1, 0.3)", transition: "normal(3 + a + lag(x) - exp(lag(x)), s)", observation: "poisson(10*exp(x))", a: 0.2, s: 0.3,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -50, hi: 6, nodes: 1200,
				// Nodes crowd where the map is steep.
				chart: func(z float64) (_, _ float64) {
					p, _ := interval(z + 20)
					return z - 0.85*math.Log1p(math.Exp(z+20)) + 21, 1 - 0.85*p
				},
				initial: func(x float64) float64 { return dnorm(x, 1, 0.3) },
				move:    func(_ int, lag, x float64) float64 { return dnorm(x, 3+a+lag-math.Exp(lag), s) },
				see:     func(k int, x float64) float64 { return dpois(y[k], 10*math.Exp(x)) }}
		},
	},
	"the change is observed": {
		transition: "normal(a*lag(x), s)", observation: "poisson(5*exp(x - lag(x)/2))", a: 0.7, s: 0.5,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -5, hi: 5, nodes: 90,
				move:  func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				joint: func(k int, lag, x float64) float64 { return dpois(y[k], 5*math.Exp(x-lag/2)) }}
		},
	},
	"feedback from the data": {
		transition: "normal(a*lag(x) + 0.1*log1p(lag(y)), s)", observation: "negative_binomial(exp(x) + 0.2*lag(y, 2), 8)", a: 0.6, s: 0.5, lags: 2,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -6, hi: 7, nodes: 90, varies: true,
				move: func(k int, lag, x float64) float64 { return dnorm(x, a*lag+0.1*math.Log1p(y[k-1]), s) },
				see: func(k int, x float64) float64 {
					mean := math.Exp(x) + 0.2*y[k-2]
					return 8 / (8 + y[k]) * distuv.Binomial{N: 8 + y[k], P: mean / (mean + 8)}.Prob(y[k])
				}}
		},
	},
	"heavy-tailed noise": {
		transition: "normal(a*lag(x), s)", observation: "student_t(1, x, 0.3)", a: 0.8, s: 0.6,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -10, hi: 10, nodes: 400,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				see:  func(k int, x float64) float64 { return distuv.StudentsT{Nu: 1, Mu: x, Sigma: 0.3}.Prob(y[k]) }}
		},
	},
	"heavy-tailed shocks": {
		initial: "normal(0, 1)", transition: "student_t(3, a*lag(x), s)", observation: "normal(x, 0.5)", a: 0.8, s: 0.4,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -20, hi: 20, nodes: 400, initial: func(x float64) float64 { return dnorm(x, 0, 1) },
				move: func(_ int, lag, x float64) float64 { return distuv.StudentsT{Nu: 3, Mu: a * lag, Sigma: s}.Prob(x) },
				see:  func(k int, x float64) float64 { return dnorm(y[k], x, 0.5) }}
		},
	},
	"a square-root diffusion": {
		transition: "normal(4 + a*(lag(x) - 4), s*sqrt(lag(x)))", observation: "poisson(3*x)", a: 0.8, s: 0.15,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: 0.2, hi: 12, nodes: 300,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, 4+a*(lag-4), s*math.Sqrt(lag)) },
				see:  func(k int, x float64) float64 { return dpois(y[k], 3*x) }}
		},
	},
	"a known start": {
		initial: "2", transition: "normal(a*lag(x), s)", observation: "normal(x, 0.5)", a: 0.7, s: 0.5,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -6, hi: 6, nodes: 80, varies: true, initial: func(x float64) float64 { return dnorm(x, 0, 0.5) },
				move: func(k int, lag, x float64) float64 {
					return dnorm(x, a*map[bool]float64{true: 2, false: lag}[k == 0], s)
				},
				see: func(k int, x float64) float64 { return dnorm(y[k], x, 0.5) }}
		},
	},
	"a steep crossing between nodes": {
		transition: "normal(a*lag(x), s)", observation: "normal(2*x - 4*tanh(5*x - 1), 0.3)", a: 0.6, s: 1,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -3, hi: 3, nodes: 700, chart: stretched,
				move: func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) },
				see:  func(k int, x float64) float64 { return dnorm(y[k], 2*x-4*math.Tanh(5*x-1), 0.3) }}
		},
	},
	"a random constant": {
		initial: "normal(a, s)", transition: "lag(x)", observation: "poisson(exp(x))", a: 0.5, s: 0.7,
		brute: func(a, s float64, y []float64) brute {
			return brute{lo: -5, hi: 5, nodes: 500, initial: func(x float64) float64 { return dnorm(x, a, s) },
				move: func(_ int, lag, x float64) float64 { return map[bool]float64{true: 50}[x == lag] },
				see:  func(k int, x float64) float64 { return dpois(y[k], math.Exp(x)) }}
		},
	},
}

func (m userModel) json() json.RawMessage {
	return json.RawMessage(fmt.Sprintf(`{"family": "custom",
		"parameters": {"s": {"start": 0.5, "min": 0}, "a": {"start": 0.3, "min": -1, "max": 1}},
		"states": {"x": {"initial": %q, "transition": %q}}, "observations": {"y": %q}}`, m.initial, m.transition, m.observation))
}

// draw simulates a model, and returns every series as a table.
func draw(t testing.TB, model json.RawMessage, values map[string]float64, n int, inputs ...*dataset.Column) *dataset.Table {
	t.Helper()
	p, err := estimate.Blank(model, dataset.NewTable(inputs...), n, estimate.Limits{})
	if err != nil {
		t.Fatal(err)
	}
	theta, err := p.Values(values, "")
	if err != nil {
		t.Fatal(err)
	}
	states, observed, err := p.Model.Simulate(t.Context(), theta, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range append(states, observed...) {
		inputs = append(inputs, dataset.Floats(s.Name, s.Values))
	}
	return dataset.NewTable(inputs...)
}

// solve fits a model with the given parameters fixed.
func solve(t testing.TB, model json.RawMessage, fixed map[string]float64, table *dataset.Table) *estimate.Result {
	t.Helper()
	_, res := estimatetest.Fit(t, estimate.Request{Model: model, Fixed: fixed}, table)
	return res
}

func within(t testing.TB, what string, got, want, distance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= distance) {
		t.Errorf("%s is %.10g, want %.10g within %.2g", what, got, want, distance)
	}
}

func TestCustomModelsMatchBruteForce(t *testing.T) {
	const rows = 60
	for name, m := range userModels {
		t.Run(name, func(t *testing.T) {
			truth := map[string]float64{"a": m.a, "s": m.s}
			table := draw(t, m.json(), truth, rows)
			exact := func(a, s float64) float64 {
				return m.brute(a, s, table.Column("y").Numbers).logLikelihood(m.lags, rows)
			}
			res := solve(t, m.json(), truth, table)
			within(t, "the log-likelihood", res.LogLikelihood, exact(m.a, m.s), 1e-6)

			// At the maximum over a, the reference is level and has the reported curvature.
			res = solve(t, m.json(), map[string]float64{"s": m.s}, table)
			a, se := res.Parameters[1].Estimate, float64(res.Parameters[1].StdError)
			if !res.Converged || len(res.Warnings) > 0 {
				t.Fatalf("converged is %v, with the warnings %v", res.Converged, res.Warnings)
			}
			const h = 0.03
			up, middle, down := exact(a+h*se, m.s), exact(a, m.s), exact(a-h*se, m.s)
			within(t, "the slope for one standard error", (up-down)/(2*h), 0, 2e-3)
			within(t, "the curvature for one standard error", (2*middle-up-down)/(h*h), 1, 2e-3)
		})
	}
}

// Where the grid cannot reach the tolerance, the error estimate must cover the true error, and the
// latent paths must still be had.
func TestAwkwardModelsReportTheirError(t *testing.T) {
	const rows, a, s = 40, 0.8, 0.4
	ar := func(_ int, lag, x float64) float64 { return dnorm(x, a*lag, s) }
	normal := func(y, x float64) float64 { return dnorm(y, x, 0.5) }
	for name, c := range map[string]struct {
		transition, observation string
		brute                   brute
		see                     func(y, x float64) float64
		worst                   float64
	}{
		"stationary power tails": {"student_t(4, a*lag(x), s)", "normal(x, 0.5)", brute{lo: -6, hi: 6, nodes: 800, chart: stretched,
			move: func(_ int, lag, x float64) float64 { return distuv.StudentsT{Nu: 4, Mu: a * lag, Sigma: s}.Prob(x) }}, normal, 1e-4},
		"a corner": {"normal(a*lag(x), s)", "laplace(x, 0.5)", brute{lo: -4, hi: 4, nodes: 1500, move: ar},
			func(y, x float64) float64 { return math.Exp(-2 * math.Abs(y-x)) }, 0.02},
		"a mean that reaches 0": {"normal(a*lag(x), s)", "poisson(3*max(x + 1, 0))", brute{lo: -4, hi: 4, nodes: 1500, move: ar},
			func(y, x float64) float64 { return dpois(y, max(3*x+3, 1e-300)) }, 0.05},
		"a wall in the tail": {"normal(a*lag(x), s)", "poisson(x + 4)", brute{lo: -4, hi: 4, nodes: 400, move: ar},
			func(y, x float64) float64 { return dpois(y, x+4) }, 1e-6},
	} {
		t.Run(name, func(t *testing.T) {
			model, truth := userModel{transition: c.transition, observation: c.observation}.json(), map[string]float64{"a": a, "s": s}
			table := draw(t, model, truth, rows)
			y := table.Column("y").Numbers
			c.brute.see = func(k int, x float64) float64 { return c.see(y[k], x) }
			res := solveWithPaths(t, model, truth, table)
			reported := float64(res.Numerics.ErrorEstimate)
			within(t, "the log-likelihood", res.LogLikelihood, c.brute.logLikelihood(0, rows), min(max(2*reported, 1e-6), c.worst))
			if warned := len(res.Warnings) == 1 && res.Warnings[0].Code == "inexact"; warned != (reported > 1e-6) {
				t.Errorf("the error estimate is %g, with the warnings %v", reported, res.Warnings)
			}
		})
	}
}

// solveWithPaths is solve, and checks that the filter table has the same log-likelihood.
func solveWithPaths(t *testing.T, model json.RawMessage, fixed map[string]float64, table *dataset.Table) *estimate.Result {
	t.Helper()
	p, res := estimatetest.Fit(t, estimate.Request{Model: model, Fixed: fixed}, table)
	paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	estimatetest.Must(t, err)
	within(t, "the filter table's log-likelihood", paths.LogLikelihood, res.LogLikelihood, max(3*float64(res.Numerics.ErrorEstimate), 2e-6))
	return res
}

// After a flat start, the likelihood of two readings is that of their difference.
func TestFlatStart(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("y", []float64{math.NaN(), 700.3, math.NaN(), 702}))
	for _, c := range [][2]float64{{1, 1}, {1, 1e-3}, {1e-6, 1}} {
		sigma, tau := c[0], c[1]
		model := userModel{initial: "flat", transition: "normal(lag(x), s)", observation: "normal(x + 690, a*2)"}.json()
		res := solveWithPaths(t, model, map[string]float64{"s": sigma, "a": tau / 2}, table)
		within(t, fmt.Sprint("the log-likelihood at ", c), res.LogLikelihood, math.Log(dnorm(1.7, 0, math.Sqrt(2*sigma*sigma+2*tau*tau))), 1e-6)
	}
}

func TestCustomRefusals(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("y", []float64{0, 3, 1, 2, 5}), dataset.Floats("rain mm", []float64{1, 2, math.NaN(), 4, 5}))
	const good = `{"family": "custom", "parameters": {"phi": {"start": 0.5, "min": -1, "max": 1}},
		"states": {"x": {"transition": "normal(phi*lag(x), 1)"}}, "observations": {"y": "poisson(exp(x))"}}`
	const transition, observation = "/model/states/x/transition", "/model/observations/y"
	cases := map[[2]string][2]string{
		{"exp(x)", "exp(z)"}:                    {observation, `position 13: unknown name "z"`},
		{"exp(x)", "exp(x + `rain_m`)"}:         {observation, `did you mean "rain mm"?`},
		{"exp(x)", "exp(x + `rain mm`)"}:        {"/data", `"rain mm" is missing in row 3`},
		{"exp(x)", "exp(x) + y"}:                {observation, "lag(y)"},
		{"exp(x)", "exp(x + lag(y, 9))"}:        {"/data", "no row has all"},
		{"poisson(exp(x))", "exp(x)"}:           {observation, "needs a law"},
		{"poisson(exp(x))", "lognormal(x, 1)"}:  {"/data", "is 0 in row 1"},
		{"poisson(exp(x))", "bernoulli(0.5)"}:   {"/data", "is 3 in row 2"},
		{"poisson(exp(x))", "binomial(4, 0.5)"}: {"/data", "is 5 in row 5"},
		{"poisson(exp(x))", "binomial(x, 0.5)"}: {observation, "numbers and columns alone"},
		{"lag(x)", "x"}:                         {transition, "write lag(x), not x"},
		{"lag(x)", "lag(x, 2)"}:                 {transition, "a state has one lag"},
		{"lag(x)", "lag(phi)"}:                  {transition, "has no lag"},
		{"normal(phi", "binomial(phi"}:          {transition, "regime family"},
		{"phi*lag(x)", "(lag(x) > phi)"}:        {"/fixed/phi", "moves a jump"},
		{"normal(phi*lag(x), 1)", "phi*lag(x)"}: {"/model/states", "no state is random"},
		{"phi*", ""}:                            {"/model/parameters/phi", "in no formula"},
		{"0.5", "1"}:                            {"/model/parameters/phi/start", "strictly between"},
		{`"min": -1`, `"min": 1`}:               {"/model/parameters/phi/min", "`fixed`"},
		{`"min"`, `"lower"`}:                    {"/model/parameters/phi/lower", "unknown key"},
		{`"phi":`, `"x":`}:                      {"/model/states/x", "both a parameter and a state"},
		{`"y":`, `"yy":`}:                       {"/model/observations/yy", `"y"`},
		{`"y": "poisson(exp(x))"`, ``}:          {"/model/observations", "give the law"},
		{`"transition": "normal`, `"initial": "normal(0, 1)", "transition": "gamma`}: {"/model/states/x/initial", "cannot take"},
		{`"transition"`, `"initial": "normal(x, 1)", "transition"`}:                  {"/model/states/x/initial", "no state"},
	}
	for edit, want := range cases {
		_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(strings.Replace(good, edit[0], edit[1], 1))}, table, estimate.Limits{})
		if e := fault.As(err); e == nil || e.Pointer != want[0] || !strings.Contains(e.Detail, want[1]) {
			t.Errorf("with %s for %s: got %v, want %q", edit[1], edit[0], err, want)
		}
	}
}

// twins are built-in families beside the same models as formulas, with scales of their own
// and starts far from the data.
var twins = map[string]struct {
	family, observation, extra string
	truth                      map[string]float64
}{
	"poisson":  {`"poisson", "covariates": "z"`, "poisson(exp(x + b*z))", `, "b": {}`, map[string]float64{"mu": 3, "phi": 0.9, "sigma": 0.2, "b_z": 0.5}},
	"sv":       {`"sv"`, "normal(0, exp(x/2))", "", map[string]float64{"mu": -9, "phi": 0.97, "sigma": 0.2}},
	"gaussian": {`"gaussian"`, "normal(x, sqrt(v))", `, "v": {"min": 0}`, map[string]float64{"mu": 900, "phi": 0.8, "sigma": 70, "tau": 100}},
}

func twinModels(t testing.TB, name string) (builtIn, written json.RawMessage, table *dataset.Table) {
	twin, z := twins[name], make([]float64, 1000)
	for k := range z {
		z[k] = math.Sin(float64(k))
	}
	builtIn = json.RawMessage(`{"y": "y", "family": ` + twin.family + `}`)
	written = json.RawMessage(fmt.Sprintf(`{"family": "custom", "parameters": {"mu": {}, "phi": {"min": -1, "max": 1}, "log_s": {}%s},
		"states": {"x": {"transition": "normal(mu + phi*(lag(x) - mu), exp(log_s))"}}, "observations": {"y": %q}}`, twin.extra, twin.observation))
	return builtIn, written, draw(t, builtIn, twin.truth, len(z), dataset.Floats("z", z))
}

func TestFormulasFitAsTheBuiltInsDo(t *testing.T) {
	for name := range twins {
		builtIn, written, table := twinModels(t, name)
		want, got := solve(t, builtIn, nil, table), solve(t, written, nil, table)
		within(t, name+"'s maximum", got.LogLikelihood, want.LogLikelihood, 2e-6)
		within(t, name+"'s error of phi", float64(got.Parameters[1].StdError), float64(want.Parameters[1].StdError), 1e-4)
		if got.Iterations > want.Iterations+1 {
			t.Errorf("%s took %d iterations as formulas, and %d built in", name, got.Iterations, want.Iterations)
		}
	}
}

func BenchmarkFormulas(b *testing.B) {
	for name := range twins {
		builtIn, written, table := twinModels(b, name)
		for kind, model := range map[string]json.RawMessage{"built-in": builtIn, "formulas": written} {
			b.Run(name+"/"+kind, func(b *testing.B) {
				for b.Loop() {
					solve(b, model, nil, table)
				}
			})
		}
	}
}
