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
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		// Within nearCentre the tails come from their series, since log z² has no derivative at 0.
		const nearCentre = 1e-3
		df, z := a[0], y.Sub(a[1]).Div(a[2]).Add(a[2].Log().Void())
		outside, _ := formula.LogBetaTails(df.Times(0.5), df.Graph().Const(0.5), df.Log().Sub(z.Square().Log()))
		smaller, larger := outside.Plus(-math.Ln2), outside.Exp().Times(-0.5).Log1p()
		peak := logRising(df.Times(0.5), df.Graph().Const(0.5)).Plus(-formula.LogRoot2Pi).Exp()
		half := peak.Mul(z).Mul(z.Square().Mul(df.Recip().Plus(1)).Times(-1.0 / 6).Plus(1))
		far := z.Square().Plus(-nearCentre * nearCentre)
		return far.Either(z.Either(larger, smaller), half.Plus(0.5).Log()), far.Either(z.Either(smaller, larger), half.Neg().Plus(0.5).Log())
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		return a[1] + a[2]*rng.NormFloat64()*math.Sqrt(a[0]/(2*drawGamma(rng, a[0]/2)))
	},
})
