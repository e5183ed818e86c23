package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Lognormal is lognormal(meanlog, sdlog).
var Lognormal = register(&Law{
	Name: "lognormal", Args: []string{"meanlog", "sdlog"},
	Traits: Traits{Support: Positive, Gaussian: true, OnePeak: true, LightTails: true, BellShaped: true},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return Normal.LogDensity(y.Log(), a).Sub(y.Log())
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		mean := a[0].Add(a[1].Square().Times(0.5)).Exp()
		return mean, mean.Square().Mul(a[1].Square().Expm1())
	},
	Bulk:  Normal.Bulk,
	Tails: func(y float64, a []float64) (_, _ float64) { return Normal.Tails(math.Log(max(y, 0)), a) },
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		return Normal.LogTails(y.Log(), a)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return math.Exp(Normal.Draw(rng, a)) },
})
