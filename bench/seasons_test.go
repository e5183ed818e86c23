package bench

import (
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"testing"

	"lmmd/bench/workload"
	"lmmd/internal/dataset"
)

// daily simulates ten years of a moving level, three weekly and ten yearly waves, and noise of sd 1. The
// waves' shocks have the given sds.
func daily(weekly, yearly float64) *dataset.Table {
	rng, y, level := rand.New(rand.NewPCG(3, 4)), make([]float64, 3653), 0.0
	for k := range y {
		level += 0.1 * rng.NormFloat64()
		y[k] = level + rng.NormFloat64()
	}
	shock := func(sd float64) complex128 { return complex(sd*rng.NormFloat64(), sd*rng.NormFloat64()) }
	addSeason := func(period, harmonics, sd float64) {
		for j := 1.0; j <= harmonics; j++ {
			wave, turn := shock(2/j), cmplx.Rect(1, 2*math.Pi*j/period)
			for k := range y {
				wave = turn*wave + shock(sd)
				y[k] += real(wave)
			}
		}
	}
	addSeason(7, 3, weekly)
	addSeason(365.25, 10, yearly)
	return dataset.NewTable(dataset.Floats("y", y))
}

// BenchmarkSeasons times the structural and arima families. Seasons that do not move put the maximum on
// a boundary, which takes more iterations.
func BenchmarkSeasons(b *testing.B) {
	const twoSeasons = `{"model": {"family": "structural", "y": "y", "seasons": [7, 365.25], "harmonics": [3, 10]}}`
	timeFit(b, must(workload.New("daily", twoSeasons, daily(0.01, 0.005))))
	timeFit(b, must(workload.New("daily with fixed seasons", twoSeasons, daily(0, 0))))
	for _, c := range [][2]string{
		{"airline", `"family": "arima", "y": "passengers", "arima": [0, 1, 1], "seasonal_arima": [0, 1, 1, 12]`},
		{"uk_gas", `"family": "structural", "y": "gas", "trend": "smooth", "seasons": [4]`},
	} {
		request := fmt.Sprintf(`{"model": {%s}, "data": {"transform": "log"}}`, c[1])
		timeFit(b, must(workload.New(c[0], request, must(workload.Read(data, c[0]+".csv")))))
	}
}
