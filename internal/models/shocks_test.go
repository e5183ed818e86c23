package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

// withShocks returns a custom model with the parameters a, in (−1, 1), and c. Its shocks are those of e1
// to e4 that it names.
func withShocks(states, observations string) json.RawMessage {
	var shocks []string
	for _, name := range []string{"e1", "e2", "e3", "e4"} {
		if strings.Contains(states+observations, name) {
			shocks = append(shocks, name)
		}
	}
	list, _ := json.Marshal(shocks)
	return fmt.Appendf(nil, `{"family": "custom", "parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "c": {"start": 0.3}},
		"shocks": %s, "states": {%s}, "observations": {%s}}`, list, states, observations)
}

var shockTruth = map[string]float64{"a": 0.7, "c": 0.5}

// simulatedWithGaps draws the columns u and v, and blanks some of each.
func simulatedWithGaps(t *testing.T, model json.RawMessage, rows int) *dataset.Table {
	t.Helper()
	drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: model, Parameters: shockTruth, N: rows, Seed: 4}, estimate.Limits{})
	et.Must(t, err)
	u, v := drawn.Column("u"), drawn.Column("v")
	for k := 3; k < rows; k += 5 {
		u[k] = math.NaN()
	}
	for k := 4; k < rows; k += 7 {
		v[k] = math.NaN()
	}
	return dataset.NewTable(dataset.Floats("u", u), dataset.Floats("v", v))
}

// sameFits checks that two requests give the same estimates, standard errors and filter table.
func sameFits(t *testing.T, table *dataset.Table, within float64, requests ...estimate.Request) {
	t.Helper()
	var (
		results [2]*estimate.Result
		paths   [2]*latent.Paths
	)
	for i, request := range requests {
		p, res := et.Fit(t, request, table)
		found, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0.9)
		et.Must(t, err)
		results[i], paths[i] = res, found
	}
	et.Near(t, "log-likelihood", results[0].LogLikelihood, results[1].LogLikelihood, within)
	for i, want := range results[1].Parameters {
		got := results[0].Parameters[i]
		et.Near(t, want.Name, got.Estimate, want.Estimate, 10*within)
		et.Near(t, "standard error of "+want.Name, float64(got.StdError), float64(want.StdError), 10*within)
	}
	if got, want := len(paths[0].Columns), len(paths[1].Columns); got != want {
		t.Fatalf("got %d columns, want %d", got, want)
	}
	for _, want := range paths[1].Columns {
		// A mode is coarse on a grid. A column's fitted mean takes in its shared shocks on the Kalman engine alone.
		if regexp.MustCompile(`_mode$|^[uv]_(filtered|smoothed)`).MatchString(want.Name) {
			continue
		}
		got := paths[0].Column(want.Name)
		for k := 2; k < len(got); k++ {
			et.Near(t, fmt.Sprintf("%s at row %d", want.Name, k), got[k], want.Values[k], 100*within)
		}
	}
}

// The Kalman engine takes shocks as they are, so it checks the restating that the grid needs.
func TestShocksOnTheGridMatchKalman(t *testing.T) {
	for name, model := range map[string]json.RawMessage{
		"own":                   withShocks(`"x": {"transition": "a*lag(x) + 0.6*e1 - 0.3*e2"}`, `"u": "x + c*e3", "v": "normal(x + 0.5*e4, 0.5)"`),
		"between columns":       withShocks(`"x": {"transition": "normal(a*lag(x), 1)"}`, `"u": "x + c + e1 + 0.3*e2", "v": "c*e1 - x + 0.7*e2"`),
		"a state and columns":   withShocks(`"x": {"transition": "a*lag(x) - e1 + 0.4*e2"}`, `"u": "x + c*e1 + e3", "v": "normal(e2 + c*e3, 0.8)"`),
		"a flat state":          withShocks(`"x": {"transition": "lag(x) + a*e1", "initial": "flat"}`, `"u": "x + c*e1 + e2", "v": "normal(x, 1)"`),
		"one for two states":    withShocks(`"x": {"transition": "a*lag(x) + e1"}, "w": {"transition": "0.2*lag(w) + c*e1"}`, `"u": "normal(x + w, 1)", "v": "normal(w, 1)"`),
		"two correlated states": withShocks(`"x": {"transition": "a*lag(x) + 0.6*e1 + 0.5*e2"}, "w": {"transition": "0.2*lag(w) + c*e1 + e2"}`, `"u": "normal(x, 1)", "v": "normal(w, 1)"`),
	} {
		t.Run(name, func(t *testing.T) {
			onGrid := estimate.Request{Model: model, Numerics: estimate.Numerics{Engine: "grid"}}
			sameFits(t, simulatedWithGaps(t, model, 40), 1e-4, onGrid, estimate.Request{Model: model})
		})
	}
}

func TestSharedShockIsLeverage(t *testing.T) {
	const counts = `"v": "poisson(exp(x))"`
	shared := withShocks(`"x": {"transition": "a*lag(x) + 0.5*e1"}`, `"u": "exp(x/2)*(tanh(c)*e1 + e2/cosh(c))", `+counts)
	explicit := withShocks(`"x": {"transition": "normal(a*lag(x), 0.5)"}`, `"u": "normal(exp(x/2)*tanh(c)*(x - a*lag(x))/0.5, exp(x/2)/cosh(c))", `+counts)
	sameFits(t, simulatedWithGaps(t, shared, 60), 1e-6, estimate.Request{Model: shared}, estimate.Request{Model: explicit})
}

func TestShockRefusals(t *testing.T) {
	const state, seen = `"x": {"transition": "a*lag(x) + c*e1"}`, `"u": "poisson(exp(x))"`
	table := dataset.NewTable(dataset.Floats("u", []float64{1, 0, 2, 5, 1, 3}), dataset.Floats("v", []float64{1, 4, 2, 0, 1, 3}))
	for _, c := range [][4]string{
		{`"x": {"transition": "a*lag(x) + c*e1^2"}`, seen, "/model/states/x/transition", "enter linearly"},
		{`"x": {"transition": "a*lag(x) + c*lag(e1)"}`, seen, "/model/states/x/transition", "a shock has no lag"},
		{`"x": {"transition": "a*lag(x) + c*e1", "initial": "e1"}`, seen, "/model/states/x/initial", "names no shock"},
		{state, `"u": "poisson(exp(x + e2))"`, "/model/observations/u", "mean of normal"},
		{state, `"u": "exp(x) + e1"`, "/model/observations/u", "no noise of its own"},
		{state, `"u": "exp(x) + e2", "v": "x + 2*e2"`, "/model/observations/v", "no noise of its own"},
		{state, `"u": "c"`, "/model/observations/u", "nothing in this observation is random"},
		{state + `, "w": {"transition": "e1 + e2"}, "z": {"transition": "e2 + e3"}`, seen, "/model/shocks", "makes 5, past the limit of 3"},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: withShocks(c[0], c[1])}, table, estimate.Limits{})
		if e := fault.As(err); e == nil || e.Pointer != c[2] || !strings.Contains(e.Detail, c[3]) {
			t.Errorf("with %s and %s: got %v, want %q", c[0], c[1], err, c[2:])
		}
	}
}

// firstRows returns some columns of the first row of many simulations.
func firstRows(t *testing.T, model json.RawMessage, theta map[string]float64, names ...string) map[string][]float64 {
	t.Helper()
	const draws = 4000
	design, err := latent.NewDesign(latent.SimulationRequest{Model: model, Parameters: theta, N: 1}, estimate.Limits{})
	et.Must(t, err)
	rng, values := latent.Generator(1, 0), map[string][]float64{}
	for range draws {
		states, observed, err := design.Draw(t.Context(), rng)
		et.Must(t, err)
		for _, path := range append(states, observed...) {
			values[path.Name] = append(values[path.Name], path.Values[0])
		}
	}
	if len(values) != len(names) {
		t.Fatalf("got %d columns, want %v", len(values), names)
	}
	return values
}

// The root is so near 1 that no burn-in would reach the law, and the units are far apart.
func TestSimulationStartsFromTheStationaryLaw(t *testing.T) {
	const a, c, small = 0.999999, 0.5, 1e-9
	model := withShocks(`"x": {"transition": "a*lag(x) + (1 - a)*lag(m) + e1"}, "w": {"transition": "c*lag(w) + 1e-9*e2"}, "m": {"transition": "lag(m)", "initial": "5000"}`,
		`"u": "1e9*w + e2"`)
	got := firstRows(t, model, map[string]float64{"a": a, "c": c}, "x", "w", "m", "u")
	sd := 1 / math.Sqrt(1-a*a)
	et.Near(t, "mean of x", stat.Mean(got["x"], nil), 5000, 0.06*sd)
	et.Near(t, "sd of x", stat.StdDev(got["x"], nil), sd, 0.04*sd)
	et.Near(t, "sd of w", stat.StdDev(got["w"], nil)/small, 1/math.Sqrt(1-c*c), 0.04)
	et.Near(t, "variance of u", stat.Variance(got["u"], nil), 1/(1-c*c)+3, 0.3)
}
