package conformance

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/system"
)

// TestFuturesHaveThePredictiveLaws holds simulated futures to the quantiles that the engine computes.
func TestFuturesHaveThePredictiveLaws(t *testing.T) {
	const seen, futures = 40, 10_000
	probabilities := []float64{0.05, 0.5, 0.9}
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			t.Parallel()
			c := simulate(t, e)
			c.req.Fixed = e.truth
			p, res := et.Fit(t, c.req, c.all.Slice(0, seen))
			paths, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
			et.Must(t, err)
			r := latent.ForecastRequest{Horizon: 3, Quantiles: probabilities, Paths: futures}
			if p.Model.Horizon > 0 {
				r.Horizon = min(r.Horizon, p.Model.Horizon)
			}
			future := c.all.Slice(seen, seen+r.Horizon)
			r.Columns = dataset.NewTable(future.Column("z"), future.Column("u"))
			table, err := latent.Forecast(t.Context(), c.req, res, paths.Resume, r, estimate.Limits{})
			et.Must(t, err)
			for _, o := range p.Model.Observed {
				first := slices.IndexFunc(table.Columns, func(column system.Path) bool { return column.Name == o.Name+"_1" })
				for _, probability := range probabilities {
					for row, q := range table.Column(fmt.Sprint(o.Name, "_q", probability)) {
						below, atMost := shares(table.Columns[first:][:futures], row, q)
						if slack := 4.5 * math.Sqrt(probability*(1-probability)/futures); !(below < probability+slack && atMost > probability-slack) {
							t.Errorf("%s, row %d: %v of the futures are below the quantile %v, and %v at most that", o.Name, row, below, probability, atMost)
						}
					}
				}
			}
		})
	}
}

func shares(paths []system.Path, row int, q float64) (below, atMost float64) {
	for _, path := range paths {
		if path.Values[row] < q {
			below++
		}
		if path.Values[row] <= q {
			atMost++
		}
	}
	return below / float64(len(paths)), atMost / float64(len(paths))
}
