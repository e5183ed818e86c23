package estimate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/reference"
)

// The second state forgets too slowly for blocks, and the fit must notice.
func TestALongSeriesGivesKalmansMaximumOnAnyNumberOfCores(t *testing.T) {
	for _, truth := range [][2]float64{{0.9, 0.4}, {0.999, 0.008}} {
		rng, y, x := rand.New(rand.NewPCG(1, 2)), make([]float64, 4001), 0.0
		for k := range y {
			x = truth[0]*x + truth[1]*rng.NormFloat64()
			y[k] = x + rng.NormFloat64()
		}
		res := fitOnAnyCores(t, `{"model": {"family": "gaussian", "y": "y"}, "numerics": {"engine": "grid"}}`, y)
		exact := func(x []float64) float64 { return reference.AR1LogLikelihood(y, x[0], x[1], x[2], x[3]) }
		wantMaximum(t, res, exact, 1e-6, 1e-3)
	}
}

func TestTwoStatesInBlocksGiveKalmansMaximum(t *testing.T) {
	for _, phi := range []float64{0.9, 0.999} {
		sigma := math.Sqrt(1 - phi*phi)
		rng, y, slow, fast := rand.New(rand.NewPCG(3, 4)), make([]float64, 1500), 0.0, 0.0
		for k := range y {
			slow, fast = phi*slow+sigma*rng.NormFloat64(), 0.5*fast+rng.NormFloat64()
			y[k] = slow + fast + 2*rng.NormFloat64()
		}
		res := fitOnAnyCores(t, fmt.Sprintf(`{"model": {"family": "custom",
			"parameters": {"rho": {"start": 0.3, "min": -1, "max": 1}, "tau": {"start": 1.5, "min": 0}},
			"states": {"slow": {"transition": "normal(%v*lag(slow), %v)"}, "fast": {"transition": "normal(rho*lag(fast), 1)"}},
			"observations": {"y": "normal(slow + fast, tau)"}}, "numerics": {"engine": "grid"}}`, phi, sigma), y)
		wantMaximum(t, res, func(x []float64) float64 {
			return reference.Linear{Drift: []float64{0, 0}, Transition: [][]float64{{phi, 0}, {0, x[0]}}, Noise: [][]float64{{sigma * sigma, 0}, {0, 1}},
				Offset: []float64{0}, Loading: [][]float64{{1, 1}}, Tau: x[1:]}.Run(y).LogLikelihood
		}, 1e-3, 0.02)
	}
}

// earlyBlocks is an engine that cuts a series of any length.
type earlyBlocks struct{ engine.Engine }

func (e earlyBlocks) Traits() engine.Traits {
	traits := e.Engine.Traits()
	traits.Blocks.From = 0
	return traits
}

// fitOnAnyCores fits on one core and on three, which must give the same clean result.
func fitOnAnyCores(t *testing.T, request string, y []float64) *Result {
	t.Helper()
	var results []*Result
	for cores := 1; cores <= 3; cores += 2 {
		p, err := prepared(t, request, dataset.NewTable(dataset.Floats("y", y)))
		if err != nil {
			t.Fatal(err)
		}
		p.Engine = earlyBlocks{p.Engine}
		if p.newBlocks(Run{}) == nil {
			t.Fatal("the series is not cut into blocks")
		}
		res, err := p.Fit(t.Context(), Run{Cores: func() int { return cores }})
		if err != nil {
			t.Fatal(err)
		}
		res.Seconds, results = 0, append(results, res)
	}
	if res := results[0]; !reflect.DeepEqual(res, results[1]) || !res.Converged || len(res.Warnings) > 0 {
		t.Errorf("one core gave %+v, and three %+v", res, results[1])
	}
	return results[0]
}

func wantMaximum(t *testing.T, res *Result, exact func(theta []float64) float64, tolerance, standardErrors float64) {
	t.Helper()
	theta := new(Problem).Theta(res)
	wantNear(t, "the log-likelihood", res.LogLikelihood, exact(theta), tolerance)
	for i, slope := range reference.Gradient(exact, theta, 1e-5) {
		wantNear(t, "the slope in standard errors", slope*float64(res.Parameters[i].StdError), 0, standardErrors)
	}
}
