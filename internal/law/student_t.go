package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// StudentT is student_t(df, location, scale).
var StudentT = register(&Law{
	Name: "student_t", Args: []string{"df", "location", "scale"},
	Traits: Traits{Support: Real, OnePeak: true, LocationScale: lastTwo},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		df, scale := a[0], a[2]
		kernel := y.Sub(a[1]).Div(scale).Square().Div(df).Log1p().Mul(df.Plus(1).Times(-0.5))
		return kernel.Sub(scale.Log()).Add(logRising(df.Times(0.5), df.Graph().Const(0.5))).Plus(-formula.LogRoot2Pi)
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		df, g := a[0], a[0].Graph()
		none := g.Const(math.NaN())
		return df.Above(g.Const(1)).Select(a[1], none), df.Above(g.Const(2)).Select(a[2].Square().Mul(df).Div(df.Plus(-2)), none)
	},
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[1], a[2].Mul(a[0].Div(a[0].Plus(12)).Sqrt()) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[1]) / a[2]
		outside, _ := betaTails(a[0]/2, 0.5, 1/(1+z*z/a[0]), 1/(1+a[0]/(z*z)))
		return symmetric(z, outside/2)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		return a[1] + a[2]*rng.NormFloat64()*math.Sqrt(a[0]/(2*drawGamma(rng, a[0]/2)))
	},
})
