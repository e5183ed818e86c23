package models_test

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
)

// Series whose levels lie thousands of steps apart must not pass for steps of that size.
func TestFirstGuessesPassOverAPanelsJoins(t *testing.T) {
	for model, truth := range map[string]map[string]float64{
		`{"family": "gaussian", "y": "y", "state": "random_walk", "covariates": ["z"]}`: {"sigma": 1, "tau": 1, "b_z": 2},
		`{"family": "structural", "y": "y", "trend": "level", "covariates": ["z"]}`:     {"sigma_level": 1, "tau": 1, "b_z": 2},
		`{"family": "arima", "y": "y", "arima": [1, 1, 0], "covariates": ["z"]}`:        {"ar1": 0.6, "sigma": 1, "b_z": 2},
	} {
		const series, rows = 60, 15
		z := make([]float64, series*rows)
		for k := range z {
			z[k] = math.Sin(float64(k * k))
		}
		table := dataset.NewTable(dataset.Floats("z", z))
		drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: json.RawMessage(model), Parameters: truth, N: rows, NSeries: series, Columns: table}, estimate.Limits{})
		et.Must(t, err)
		y := drawn.Column("y")
		for k := range y {
			y[k] += 5000 * math.Sin(float64(k/rows))
		}
		req := estimate.Request{Model: json.RawMessage(model), Data: dataset.Options{Series: "unit"}}
		p, err := estimate.Prepare(req, table.With(dataset.Floats("y", y), dataset.Texts("unit", drawn.Series)), estimate.Limits{})
		et.Must(t, err)
		start := p.Model.Starts(slices.Repeat([]float64{math.NaN()}, len(p.Model.Parameters)))[0]
		for name, want := range truth {
			et.Near(t, model+" "+name, start[p.Model.Index(name)], want, 0.25*want)
		}
	}
}
