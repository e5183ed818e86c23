package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Laplace is laplace(location, scale). Its density has a corner at the location.
var Laplace = register(&Law{
	Name: "laplace", Args: []string{"location", "scale"},
	Traits: Traits{Support: Real, OnePeak: true, LightTails: true, LocationScale: lastTwo},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Sub(a[0]).Abs().Div(a[1]).Add(a[1].Log()).Plus(math.Ln2).Neg()
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Square().Times(2) },
	Bulk:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Times(0.5) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[0]) / a[1]
		return symmetric(z, math.Exp(-math.Abs(z))/2)
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		z := y.Sub(a[0]).Div(a[1]).Add(a[1].Log().Void())
		lower := func(z *formula.Expr) *formula.Expr {
			return z.Either(z.Neg().Exp().Times(-0.5).Log1p(), z.Plus(-math.Ln2))
		}
		return lower(z), lower(z.Neg())
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return a[0] + a[1]*(rng.ExpFloat64()-rng.ExpFloat64()) },
})
