package estimate

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/reference"
)

// The second state forgets too slowly for blocks, and the fit must notice.
func TestALongSeriesGivesKalmansMaximumOnAnyNumberOfCores(t *testing.T) {
	defer func(was int) { blocksFrom = was }(blocksFrom)
	blocksFrom = 4000
	for _, truth := range [][2]float64{{0.9, 0.4}, {0.999, 0.008}} {
		rng, y, x := rand.New(rand.NewPCG(1, 2)), make([]float64, blocksFrom+1), 0.0
		for k := range y {
			x = truth[0]*x + truth[1]*rng.NormFloat64()
			y[k] = x + rng.NormFloat64()
		}
		var results []*Result
		for cores := 1; cores <= 3; cores += 2 {
			p, err := prepared(t, `{"model": {"family": "gaussian", "y": "y"}}`, dataset.NewTable(dataset.Floats("y", y)))
			if err != nil {
				t.Fatal(err)
			}
			res, err := p.Fit(t.Context(), Run{Cores: func() int { return cores }})
			if err != nil {
				t.Fatal(err)
			}
			res.Seconds, results = 0, append(results, res)
		}
		res := results[0]
		if !reflect.DeepEqual(res, results[1]) || !res.Converged || len(res.Warnings) > 0 {
			t.Errorf("one core gave %+v, and three %+v", res, results[1])
		}
		exact := func(x []float64) float64 { return reference.AR1LogLikelihood(y, x[0], x[1], x[2], x[3]) }
		theta := new(Problem).Theta(res)
		wantNear(t, "the log-likelihood", res.LogLikelihood, exact(theta), 1e-6)
		for i, slope := range reference.Gradient(exact, theta, 1e-5) {
			wantNear(t, "the slope in standard errors", slope*float64(res.Parameters[i].StdError), 0, 1e-3)
		}
	}
}
