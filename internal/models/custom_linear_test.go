package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
)

// Each model is closed under a change of the units of u and v, and has no starts.
func TestLinearFormulasFitInAnyUnits(t *testing.T) {
	type values = map[string]float64
	for name, c := range map[string]struct {
		model string
		truth values
		// flat counts the flat states, each of which takes the units of u out of one row's density.
		flat float64
	}{
		"trend and cycle": {`"family": "custom", "parameters": {"g": {}, "p1": {}, "p2": {}, "sl": {"min": 0}, "sc": {"min": 0}, "m": {}, "b": {}, "tau": {"min": 0}},
			"states": {"l": {"transition": "normal(lag(l) + g, sl)", "initial": "flat"},
				"c": {"transition": "normal(p1*lag(c) + p2*lag(c2), sc)"}, "c2": {"transition": "lag(c)"}},
			"observations": {"u": "l + c", "v": "normal(m + b*c, tau)"}`,
			values{"g": 2, "p1": 1.3, "p2": -0.5, "sl": 0.5, "sc": 0.6, "m": 900, "b": -0.7, "tau": 0.3}, 1},
		"autoregression": {`"family": "custom", "shocks": ["e1", "e2"],
			"parameters": {"m": {}, "n": {}, "a": {}, "b": {}, "c": {}, "d": {}, "s": {}, "r": {}, "q": {}},
			"states": {"x": {"transition": "m + a*lag(x) + b*lag(w) + s*e1"}, "w": {"transition": "n + c*lag(x) + d*lag(w) + r*e1 + q*e2"}},
			"observations": {"u": "x", "v": "w"}`,
			values{"m": 100, "n": -40, "a": 0.8, "b": 0.2, "c": -0.1, "d": 0.7, "s": 1, "r": -0.5, "q": 0.6}, 0},
		"a factor, with variances and logarithms": {`"family": "custom",
			"parameters": {"a": {"min": -1, "max": 1}, "m": {}, "n": {}, "b": {}, "d": {}, "variance": {"min": 0}, "logsd": {}},
			"states": {"x": {"transition": "normal(a*lag(x), 1)"}},
			"observations": {"u": "normal(m + b*x, sqrt(variance))", "v": "normal(n + d*x, exp(logsd))"}`,
			values{"a": 0.8, "m": 500, "n": 3, "b": 1, "d": -0.5, "variance": 0.5, "logsd": -1}, 0},
		"expectations": {`"family": "dsge", "variables": ["p", "d"], "shocks": ["e"],
			"parameters": {"a": {"min": 0, "max": 1}, "m": {}, "s": {"min": 0}, "b": {}, "n": {}, "t1": {"min": 0}, "t2": {"min": 0}},
			"equations": ["p = 0.9*lead(p) + d", "d = m + a*lag(d) + s*e"],
			"observations": {"u": "normal(p, t1)", "v": "normal(n + b*d, t2)"}`,
			values{"a": 0.8, "m": 20, "s": 0.5, "b": 2, "n": 1, "t1": 1, "t2": 0.5}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			const rows = 150
			model := json.RawMessage("{" + c.model + "}")
			drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: model, Parameters: c.truth, N: rows, Seed: 2}, estimate.Limits{})
			et.Must(t, err)
			inUnits := func(u, v float64) *dataset.Table {
				scaled := func(name string, by float64) *dataset.Column {
					return dataset.Floats(name, floats.ScaleTo(make([]float64, rows), by, drawn.Column(name)))
				}
				return dataset.NewTable(scaled("u", u), scaled("v", v))
			}
			_, want := et.Fit(t, estimate.Request{Model: model, Start: c.truth}, inUnits(1, 1))
			for _, units := range [][2]float64{{1, 1}, {1e9, 1e9}, {1e-7, 1e-7}, {1e6, 1e-4}, {1e-5, 1e3}} {
				_, got := et.Fit(t, estimate.Request{Model: model}, inUnits(units[0], units[1]))
				jacobian := (rows-c.flat)*math.Log(units[0]) + rows*math.Log(units[1])
				et.Near(t, fmt.Sprint("log-likelihood in units of ", units), got.LogLikelihood+jacobian, want.LogLikelihood, 1e-5)
				if !got.Converged {
					t.Errorf("in units of %v the fit did not converge: %v", units, got.Warnings)
				}
			}
		})
	}
}
