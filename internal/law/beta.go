package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Beta is beta(shape1, shape2).
var Beta = register(&Law{
	Name: "beta", Args: []string{"shape1", "shape2"},
	Traits: Traits{Support: Unit, OnePeak: true, LightTails: true},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return a[0].Plus(-1).Mul(y.Log()).Add(a[1].Plus(-1).Mul(y.Complement().Log())).Sub(a[0].LogBeta(a[1]))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		total := a[0].Add(a[1])
		return a[0].Div(total), a[0].Mul(a[1]).Div(total.Square().Mul(total.Plus(1)))
	},
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
		return a[0].Log().Sub(a[1].Log()), logGammaWidth(a[0]).Add(logGammaWidth(a[1])).Sqrt()
	},
	Tails: func(y float64, a []float64) (_, _ float64) {
		y = min(max(y, 0), 1)
		return betaTails(a[0], a[1], y, 1-y)
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		return formula.LogBetaTails(a[0], a[1], y.Logit())
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		first, second := drawGamma(rng, a[0]), drawGamma(rng, a[1])
		return min(first/(first+second), math.Nextafter(1, 0))
	},
})
