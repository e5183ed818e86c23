package bench

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"lmmd/bench/workload"
	"lmmd/internal/dataset"
)

// raggedPanel simulates series that share four factors. A third of them start late, and half end early.
// With gaps, each value is also missing with that probability.
func raggedPanel(series, rows int, gaps float64) (*dataset.Table, string) {
	rng, persistences := rand.New(rand.NewPCG(5, 6)), []float64{0.95, 0.8, 0.6, 0.3}
	factors := make([][]float64, len(persistences))
	for j, phi := range persistences {
		x := 0.0
		for range rows {
			x = phi*x + rng.NormFloat64()
			factors[j] = append(factors[j], x)
		}
	}
	var columns []*dataset.Column
	var names []string
	for i := range series {
		y, noise, level := make([]float64, rows), 0.5+1.5*rng.Float64(), rng.NormFloat64()
		for _, factor := range factors {
			loading := rng.NormFloat64() / 2
			for k := range y {
				y[k] += loading * factor[k]
			}
		}
		first, end := 0, rows-i%2*rng.IntN(12)
		if i%3 == 2 {
			first = rng.IntN(rows / 4)
		}
		for k := range y {
			y[k] += level + noise*rng.NormFloat64()
			if k < first || k >= end || rng.Float64() < gaps {
				y[k] = math.NaN()
			}
		}
		names = append(names, fmt.Sprint("y", i+1))
		columns = append(columns, dataset.Floats(names[i], y))
	}
	return dataset.NewTable(columns...), string(must(json.Marshal(names)))
}

// BenchmarkFactors fits 100 series of 700 rows on four factors, with standard errors.
func BenchmarkFactors(b *testing.B) {
	for _, c := range []struct {
		name, options string
		gaps          float64
	}{{"ragged", "", 0}, {"gaps", "", 0.05}, {"lags", `, "factor_lags": 2`, 0}} {
		table, names := raggedPanel(100, 700, c.gaps)
		timeFit(b, must(workload.New(c.name, `{"model": {"family": "factor", "factors": 4, "y": `+names+c.options+`}}`, table)))
	}
}

// BenchmarkLinearRows fits a state read with noise to a million rows.
func BenchmarkLinearRows(b *testing.B) {
	rng, y, x := rand.New(rand.NewPCG(7, 8)), make([]float64, 1_000_000), 0.0
	for k := range y {
		x = 0.9*x + rng.NormFloat64()
		y[k] = x + rng.NormFloat64()
	}
	timeFit(b, must(workload.New("gaussian", `{"model": {"family": "gaussian", "y": "y"}}`, dataset.NewTable(dataset.Floats("y", y)))))
}
