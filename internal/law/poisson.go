package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

// Poisson is poisson(mean).
var Poisson = register(counting(&Law{
	Name: "poisson", Args: []string{"mean"},
	Traits: Traits{
		OnePeak: true, LightTails: true, BellShaped: true,
		Overdispersion: func(a []*formula.Expr) *formula.Expr { return a[0].Graph().Const(0) },
	},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		if y.AtMost(smallCount) {
			return y.TimesLog(a[0]).Sub(a[0]).Sub(logFactorial(y))
		}
		return logPeak(y).Sub(deviance(y, a[0]))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0] },
	Tails: func(y float64, a []float64) (below, above float64) {
		above, below = gammaTails(y+1, a[0])
		return below, above
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		above, below = formula.LogGammaTails(y.Plus(1), a[0].Log())
		return below, above
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawPoisson(rng, a[0]) },
}))

func drawPoisson(rng *rand.Rand, mean float64) float64 {
	switch {
	case !(mean >= 0) || math.IsInf(mean, 0):
		return math.NaN()
	case mean > 1e12:
		// Rounding spoils the rejection test here, and the skewness is below 1e-6.
		return math.Round(mean + math.Sqrt(mean)*rng.NormFloat64())
	}
	return distuv.Poisson{Lambda: mean, Src: rng}.Rand()
}
