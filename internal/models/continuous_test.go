package models_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"runtime"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/bench/workload"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/models"
)

const (
	bnsModel    = `{"family": "bns", "y": "y"}`
	hestonModel = `{"family": "heston", "y": "y"}`
	dpsModel    = `{"family": "heston", "y": "y", "jumps": ["returns", "variance"]}`
	hawkesModel = `{"family": "hawkes", "y": "y"}`
)

var continuousTruths = map[string]map[string]float64{
	bnsModel:    {"mu": 0.1, "beta": -0.5, "rho": -0.2, "lambda": 10, "nu": 3.6, "gamma": 16},
	hestonModel: {"mu": 0.05, "kappa": 5, "alpha": 0.03, "xi": 0.7, "rho": -0.6},
	dpsModel: {"mu": 0.05, "kappa": 5, "alpha": 0.04, "xi": 0.3, "rho": -0.7,
		"jump_rate": 4, "jump_mean": -0.02, "jump_sd": 0.03, "variance_jump_rate": 3, "variance_jump_mean": 0.02},
	hawkesModel: {"mu": 0.8, "alpha": 0.6, "beta": 1.2},
}

func TestContinuousFitsRecoverTheTruth(t *testing.T) {
	for _, model := range []string{bnsModel, hestonModel, hawkesModel} {
		y := estimatetest.Simulate(t, model, continuousTruths[model], 1000, 1)
		_, res := estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(model)}, estimatetest.Column(y))
		estimatetest.Warned(t, res.Warnings)
		for _, p := range res.Parameters {
			if !p.Fixed {
				estimatetest.Near(t, model+" "+p.Name, float64(p.Estimate), continuousTruths[model][p.Name], 3.5*float64(p.StdError))
			}
		}
	}
}

// At the true parameters the residuals are standard normal, and the bands cover the true states.
func TestContinuousPathsAreCalibrated(t *testing.T) {
	const n = 1200
	for model, truth := range continuousTruths {
		drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: json.RawMessage(model), Parameters: truth, N: n, Seed: 2}, estimate.Limits{})
		estimatetest.Must(t, err)
		problem, res := estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(model), Fixed: truth}, estimatetest.Column(drawn.Column("y")))
		paths, err := (&latent.Fit{Problem: problem, Result: res}).Paths(t.Context(), 0.8)
		estimatetest.Must(t, err)
		estimatetest.Warned(t, paths.Warnings)
		estimatetest.Near(t, model+" sum of the steps", floats.Sum(paths.Column("log_likelihood")), float64(res.LogLikelihood), 1e-3)
		covered, x := 0.0, drawn.Column("x")
		for k, state := range x {
			if paths.Column("x_smoothed_lower")[k] <= state && state <= paths.Column("x_smoothed_upper")[k] {
				covered++
			}
		}
		if model != hawkesModel {
			mean, sd := stat.MeanStdDev(paths.Column("y_residual"), nil)
			estimatetest.Near(t, model+" mean residual", mean, 0, 0.08)
			estimatetest.Near(t, model+" spread of the residuals", sd, 1, 0.06)
		}
		estimatetest.Near(t, model+" coverage", covered/n, 0.8, 0.12)
		missed := floats.Distance(x, paths.Column("x_smoothed_mean"), 2) / floats.Norm(paths.Column("x_smoothed_sd"), 2)
		estimatetest.Near(t, model+" error of the smoothed mean, over its stated size,", missed, 1, 0.25)
	}
}

func TestContinuousAppendTakesACrash(t *testing.T) {
	for model, crash := range map[string]float64{bnsModel: -0.23, hestonModel: -0.12, hawkesModel: 18} {
		req := estimate.Request{Model: json.RawMessage(model), Fixed: continuousTruths[model]}
		y := estimatetest.Simulate(t, model, req.Fixed, 150, 3)
		problem, res := estimatetest.Fit(t, req, estimatetest.Column(y))
		paths, err := (&latent.Fit{Problem: problem, Result: res}).Paths(t.Context(), 0)
		estimatetest.Must(t, err)
		added := []float64{crash, math.NaN(), y[0]}
		appended, err := latent.Append(t.Context(), req, res, paths.Resume, estimatetest.Column(added), estimate.Limits{})
		estimatetest.Must(t, err)
		estimatetest.Warned(t, appended.Warnings)
		_, whole := estimatetest.Fit(t, req, estimatetest.Column(append(y, added...)))
		estimatetest.Warned(t, whole.Warnings)
		estimatetest.Near(t, model+" log-likelihood", appended.LogLikelihood, float64(whole.LogLikelihood), 2e-3)
	}
}

func TestContinuousForecastsReachTheStationaryLaw(t *testing.T) {
	for model, want := range map[string]struct{ mean, sd, y float64 }{
		bnsModel:    {3.6 / 16, math.Sqrt(3.6/2) / 16, (0.1 - (0.5+0.2*10)*3.6/16) / 252},
		hestonModel: {0.03, 0.7 * math.Sqrt(0.03/10), (0.05 - 0.03/2) / 252},
		hawkesModel: {1.6, 0.6 * math.Sqrt(1.6/1.2), 1.6},
	} {
		const horizon = 500
		req := estimate.Request{Model: json.RawMessage(model), Fixed: continuousTruths[model]}
		problem, res := estimatetest.Fit(t, req, estimatetest.Column(estimatetest.Simulate(t, model, req.Fixed, 150, 4)))
		paths, err := (&latent.Fit{Problem: problem, Result: res}).Paths(t.Context(), 0)
		estimatetest.Must(t, err)
		table, err := latent.Forecast(t.Context(), req, res, paths.Resume, latent.ForecastRequest{Horizon: horizon}, estimate.Limits{})
		estimatetest.Must(t, err)
		estimatetest.Near(t, model+" relative mean", table.Column("x_mean")[horizon-1]/want.mean, 1, 1e-3)
		estimatetest.Near(t, model+" relative spread", table.Column("x_sd")[horizon-1]/want.sd, 1, 1e-3)
		estimatetest.Near(t, model+" relative mean of y", table.Column("y_mean")[horizon-1]/want.y, 1, 1e-3)
	}
}

func TestContinuousFamiliesRefuseBadInput(t *testing.T) {
	returns := estimatetest.Simulate(t, hestonModel, continuousTruths[hestonModel], 100, 5)
	for _, c := range []struct {
		model, pointer string
		y              []float64
	}{
		{bnsModel, "/data/scale", floats.ScaleTo(make([]float64, 100), 100, returns)},
		{hestonModel, "/data/transform", floats.Span(make([]float64, 100), 50, 60)},
		{`{"family": "heston", "y": "y", "jumps": ["prices"]}`, "/model/jumps", returns},
		{`{"family": "bns", "y": "y", "dt": 0}`, "/model/dt", returns},
		{hawkesModel, "/data", returns},
		{hawkesModel, "/data", []float64{1, 2, 5000, 3, 0}},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(c.model)}, estimatetest.Column(c.y), estimate.Limits{})
		estimatetest.Refused(t, err, fault.Invalid, c.pointer)
	}
	explosive := latent.SimulationRequest{Model: json.RawMessage(hawkesModel), Parameters: map[string]float64{"mu": 1, "alpha": 2, "beta": 1}, N: 10}
	_, err := latent.Simulate(t.Context(), explosive, estimate.Limits{})
	estimatetest.Refused(t, err, fault.Invalid, "/parameters")
}

// benchmarkContinuous times a whole fit, and reports the memory taken from the system.
func benchmarkContinuous(b *testing.B, model string, table *dataset.Table) {
	for b.Loop() {
		_, res := estimatetest.Fit(b, estimate.Request{Model: json.RawMessage(model)}, table)
		estimatetest.Warned(b, res.Warnings)
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.Sys)/1e6, "MB")
}

func BenchmarkContinuousFit(b *testing.B) {
	for name, model := range map[string]string{"bns": bnsModel, "heston": hestonModel, "hawkes": hawkesModel} {
		b.Run(name, func(b *testing.B) {
			benchmarkContinuous(b, model, estimatetest.Column(estimatetest.Simulate(b, model, continuousTruths[model], 4000, 1)))
		})
	}
}

var (
	returnsFile   = flag.String("returns", "", "a file of daily log returns for BenchmarkRealReturns, in place of the DAX")
	returnsColumn = flag.String("column", "log_return", "the column of that file")
)

func realReturns(b *testing.B) []float64 {
	file, column, options := *returnsFile, *returnsColumn, dataset.Options{}
	if file == "" {
		file, column, options.Transform = "../../examples/data/eu_stock_markets.csv", "DAX", "log_returns"
	}
	table, err := workload.Read("", file)
	estimatetest.Must(b, err)
	model := fmt.Sprintf(`{"family": "bns", "y": %q}`, column)
	problem, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(model), Data: options}, table, estimate.Limits{})
	estimatetest.Must(b, err)
	return problem.Model.Observed[0].Values
}

// BenchmarkRealReturns times fits to an index, and sets each maximum beside a particle filter's
// log-likelihood at the same parameters.
func BenchmarkRealReturns(b *testing.B) {
	const particles, runs = 20000, 8
	returns := realReturns(b)
	for _, c := range [][2]string{{"bns", bnsModel}, {"heston", hestonModel}, {"jumps", `{"family": "heston", "y": "y", "jumps": ["returns"]}`}} {
		b.Run(c[0], func(b *testing.B) {
			var (
				problem *estimate.Problem
				res     *estimate.Result
				theta   []float64
			)
			for b.Loop() {
				problem, res = estimatetest.Fit(b, estimate.Request{Model: json.RawMessage(c[1])}, estimatetest.Column(returns))
			}
			for _, p := range res.Parameters {
				theta = append(theta, float64(p.Estimate))
			}
			mean, sd := models.Particles(problem.Spec.Family, theta, returns, particles, runs)
			b.Logf("lmmd %.3f (error estimate %.0e), particles %.2f ± %.2f", res.LogLikelihood, res.Numerics.ErrorEstimate, mean, sd/math.Sqrt(runs))
		})
	}
}
