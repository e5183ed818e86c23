package latent_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

// appendAll appends batches of the given sizes, and checks each against a full pass over the rows
// so far. The first size is that of the fit.
func appendAll(t *testing.T, req estimate.Request, table *dataset.Table, sizes ...int) *latent.Appended {
	t.Helper()
	first := table.Slice(0, sizes[0])
	p, res := estimatetest.Fit(t, req, first)
	state, end := paths(t, &latent.Fit{Problem: p, Result: res}, 0).Resume, sizes[0]
	var added []*dataset.Table
	var got *latent.Appended
	for _, size := range sizes[1:] {
		var err error
		got, err = latent.Append(t.Context(), req, res, state, table.Slice(end, end+size), estimate.Limits{})
		must(t, err)
		state, end, added = got.Resume, end+size, append(added, got.Added)
		whole, err := latent.Open(req, res, first, added, estimate.Limits{})
		must(t, err)
		want := paths(t, whole, 0)
		near(t, fmt.Sprint("log-likelihood of ", end, " rows"), got.LogLikelihood, want.LogLikelihood, 1e-6)
		from := len(want.Time) - size
		if got.Rows != len(want.Time) || !slices.Equal(got.Time, want.Time[from:]) {
			t.Fatalf("%d rows at %v, want %d at %v", got.Rows, got.Time, len(want.Time), want.Time[from:])
		}
		for _, c := range got.Columns {
			for k, v := range c.Values {
				if c.Name == "y_residual" && min(math.Abs(v), math.Abs(want.Column(c.Name)[from+k])) > 8 {
					continue // a tail below 1e-15 is past what a grid promises
				}
				near(t, fmt.Sprint(c.Name, " at ", got.Time[k]), v, want.Column(c.Name)[from+k], 1e-5*max(1, math.Abs(v)))
			}
		}
	}
	return got
}

func TestAppendEqualsAFullPass(t *testing.T) {
	for name, c := range map[string]struct {
		model string
		theta map[string]float64
		crash float64
	}{
		"gaussian":    {gaussian, linear, 25},
		"sv":          {sv, volatility, -40},
		"poisson":     {poisson, counts, 5000},
		"random walk": {`{"family": "gaussian", "y": "y", "state": "random_walk"}`, map[string]float64{"sigma": 0.02, "tau": 1}, 30},
	} {
		t.Run(name, func(t *testing.T) {
			y := estimatetest.Simulate(t, c.model, c.theta, 400, 4)
			y[31], y[199], y[240] = math.NaN(), math.NaN(), c.crash
			req := estimate.Request{Model: json.RawMessage(c.model), Fixed: c.theta}
			// The crash comes alone, just after the checkpoint has moved, and later passes it.
			got := appendAll(t, req, column(y), 30, 1, 1, 100, 108, 1, 47, 1, 1, 110)
			_, res := estimatetest.Fit(t, req, column(y))
			near(t, "log-likelihood against a fit", got.LogLikelihood, res.LogLikelihood, 2e-6)
		})
	}
}

func TestAppendKeepsTheTransformAndTheCalendar(t *testing.T) {
	prices, quarters := []float64{100}, []string{"1900Q1"}
	for k, r := range estimatetest.Simulate(t, sv, volatility, 220, 6) {
		prices = append(prices, prices[k]*math.Exp(r/100+0.003))
		quarters = append(quarters, fmt.Sprintf("%dQ%d", 1900+(k+1)/4, 1+(k+1)%4))
	}
	req := estimate.Request{Model: json.RawMessage(sv), Fixed: volatility, Data: dataset.Options{Transform: "log_returns", Demean: true, Scale: new(100.0)}}
	got := appendAll(t, req, column(prices).With(dataset.Cells("quarter", quarters)), 151, 1, 69)

	// The mean that is taken out stays that of the fitted rows.
	returns, mean := make([]float64, 220), math.Log(prices[150]/prices[0])/150
	for k := range returns {
		returns[k] = 100 * (math.Log(prices[k+1]/prices[k]) - mean)
	}
	near(t, "log-likelihood", got.LogLikelihood, evaluate(t, sv, volatility, column(returns)).Result.LogLikelihood, 2e-6)
	_, res := estimatetest.Fit(t, req, column(prices))
	ahead, err := latent.Forecast(t.Context(), req, res, got.Resume, latent.ForecastRequest{Horizon: 1}, estimate.Limits{})
	if must(t, err); ahead.Time[0] != "1955Q2" {
		t.Errorf("the forecast starts at %s", ahead.Time[0])
	}
}

func TestAppendRefusals(t *testing.T) {
	years := func(values ...string) *dataset.Column { return dataset.Cells("year", values) }
	f := evaluate(t, poisson, counts, column([]float64{3, 5, 2}).With(years("2001", "2002", "2003")))
	state := paths(t, f, 0).Resume
	try := func(state []byte, rows *dataset.Table) error {
		_, err := latent.Append(t.Context(), f.Problem.Request, f.Result, state, rows, estimate.Limits{})
		return err
	}
	estimatetest.Refused(t, try(state, column([]float64{4}).With(years("2003"))), fault.Conflict, "/columns/year")
	estimatetest.Refused(t, try(state, dataset.NewTable(dataset.Floats("count", []float64{4}))), fault.Invalid, "/columns/count")
	estimatetest.Refused(t, try(state, dataset.NewTable(years("2004"))), fault.Invalid, "/columns/y")
	estimatetest.Refused(t, try(state, column([]float64{1.5})), fault.Invalid, "/columns")
	if try(bytes.Replace(state, []byte(`"version":1`), []byte(`"version":2`), 1), column([]float64{4})) == nil {
		t.Error("an unknown format was read")
	}
}

// BenchmarkAppend adds one row to a short history and to a long one.
func BenchmarkAppend(b *testing.B) {
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			f := evaluate(b, sv, volatility, column(estimatetest.Simulate(b, sv, volatility, n, 1)))
			state, row := paths(b, f, 0).Resume, column([]float64{0.4})
			for b.Loop() {
				_, err := latent.Append(b.Context(), f.Problem.Request, f.Result, state, row, estimate.Limits{})
				must(b, err)
			}
			b.ReportMetric(float64(len(state)), "state-bytes")
		})
	}
}

func TestAppendToANetworkTakesItsLongRows(t *testing.T) {
	links := func(times []float64, senders, receivers []string, counts []float64) *dataset.Table {
		return dataset.NewTable(dataset.Floats("t", times), dataset.Texts("sender", senders), dataset.Texts("receiver", receivers), dataset.Floats("y", counts))
	}
	whole := links([]float64{1, 1, 2, 2, 3, 4}, []string{"a", "b", "a", "b", "b", "a"}, []string{"b", "a", "b", "a", "a", "b"}, []float64{3, 1, 2, 5, 4, 0})
	theta := map[string]float64{"mu": 1, "phi": 0.5, "sigma": 0.3, "sender_a": 0.2, "receiver_a": -0.1}
	req := estimate.Request{Model: json.RawMessage(`{"family": "network_poisson", "y": "y"}`), Fixed: theta, Data: dataset.Options{Time: "t"}}
	// One new time lacks a pair, and the other has no event at all.
	got := appendAll(t, req, whole, 4, 1, 1)
	_, res := estimatetest.Fit(t, req, whole)
	near(t, "log-likelihood", got.LogLikelihood, res.LogLikelihood, 1e-6)
}

func TestLeadingZerosLeaveARandomWalkImproper(t *testing.T) {
	const model = `{"family": "poisson", "y": "y", "state": "random_walk"}`
	y, theta := []float64{0, 0, 1, 0, 2, 1, 3, 2, 5, 4, 8, 6, 9, 14, 11, 17}, map[string]float64{"sigma": 0.4}
	f := evaluate(t, model, theta, column(y))
	got := paths(t, f, 0)
	steps := got.Column("log_likelihood")
	near(t, "second filtered mean", got.Column("x_filtered_mean")[1], math.NaN(), 0)
	near(t, "terms of the zeros", math.Abs(steps[0])+math.Abs(steps[1]), 0, 0)
	near(t, "term of the first count", steps[2], evaluate(t, model, theta, column(y[:3])).Result.LogLikelihood, 1e-6)
	near(t, "sum of the terms", floats.Sum(steps), f.Result.LogLikelihood, 1e-6)
	estimatetest.Warned(t, appendAll(t, f.Problem.Request, column(y), 6, 10).Warnings)
}
