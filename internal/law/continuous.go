package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

// Normal is normal(mean, sd). As a transition, an sd that is the constant 0 means no noise.
var Normal = &Law{
	Name: "normal", Args: []string{"mean", "sd"}, Support: Real,
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Sub(a[0]).Div(a[1]).Square().Times(-0.5).Sub(a[1].Log()).Plus(-formula.LogRoot2Pi)
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Square() },
	Bulk:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1] },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[0]) / a[1]
		return symmetric(z, math.Erfc(math.Abs(z)/math.Sqrt2)/2)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return a[0] + a[1]*rng.NormFloat64() },
}

// StudentT is student_t(df, location, scale).
var StudentT = &Law{
	Name: "student_t", Args: []string{"df", "location", "scale"}, Support: Real,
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
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[1], a[2].Mul(a[0].Div(a[0].Plus(1)).Sqrt()) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[1]) / a[2]
		outside, _ := betaTails(a[0]/2, 0.5, 1/(1+z*z/a[0]), 1/(1+a[0]/(z*z)))
		return symmetric(z, outside/2)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		return distuv.StudentsT{Nu: a[0], Mu: a[1], Sigma: a[2], Src: rng}.Rand()
	},
}

// symmetric returns both tails at z of a law symmetric about 0, given the smaller.
func symmetric(z, smaller float64) (below, above float64) {
	if z < 0 {
		return smaller, 1 - smaller
	}
	return 1 - smaller, smaller
}
