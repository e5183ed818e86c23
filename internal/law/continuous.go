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
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[1], a[2].Mul(a[0].Div(a[0].Plus(12)).Sqrt()) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[1]) / a[2]
		outside, _ := betaTails(a[0]/2, 0.5, 1/(1+z*z/a[0]), 1/(1+a[0]/(z*z)))
		return symmetric(z, outside/2)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		return a[1] + a[2]*rng.NormFloat64()*math.Sqrt(a[0]/(2*drawGamma(rng, a[0]/2)))
	},
}

// Laplace is laplace(location, scale). Its density has a corner at the location.
var Laplace = &Law{
	Name: "laplace", Args: []string{"location", "scale"}, Support: Real,
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Sub(a[0]).Abs().Div(a[1]).Add(a[1].Log()).Plus(math.Ln2).Neg()
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Square().Times(2) },
	Bulk:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Times(0.5) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[0]) / a[1]
		return symmetric(z, math.Exp(-math.Abs(z))/2)
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return a[0] + a[1]*(rng.ExpFloat64()-rng.ExpFloat64()) },
}

// Lognormal is lognormal(meanlog, sdlog).
var Lognormal = &Law{
	Name: "lognormal", Args: []string{"meanlog", "sdlog"}, Support: Positive,
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return Normal.LogDensity(y.Log(), a).Sub(y.Log())
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		mean := a[0].Add(a[1].Square().Times(0.5)).Exp()
		return mean, mean.Square().Mul(a[1].Square().Expm1())
	},
	Bulk:  Normal.Bulk,
	Tails: func(y float64, a []float64) (_, _ float64) { return Normal.Tails(math.Log(max(y, 0)), a) },
	Draw:  func(rng *rand.Rand, a []float64) float64 { return math.Exp(Normal.Draw(rng, a)) },
}

// Gamma is gamma(shape, rate).
var Gamma = &Law{
	Name: "gamma", Args: []string{"shape", "rate"}, Support: Positive,
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		shape, rate := a[0], a[1]
		return shape.Plus(-1).Mul(y.Log()).Add(shape.Mul(rate.Log())).Sub(rate.Mul(y)).Sub(shape.Lgamma())
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0].Div(a[1]), a[0].Div(a[1].Square()) },
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
		return a[0].Log().Sub(a[1].Log()), logGammaWidth(a[0]).Sqrt()
	},
	Tails: func(y float64, a []float64) (_, _ float64) { return gammaTails(a[0], max(y, 0)*a[1]) },
	Draw:  func(rng *rand.Rand, a []float64) float64 { return drawGamma(rng, a[0]) / a[1] },
}

// Exponential is exponential(rate).
var Exponential = (&Law{Name: "exponential", Args: []string{"rate"}}).caseOf(Gamma)

// Beta is beta(shape1, shape2).
var Beta = &Law{
	Name: "beta", Args: []string{"shape1", "shape2"}, Support: Unit,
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
	Draw: func(rng *rand.Rand, a []float64) float64 {
		first, second := drawGamma(rng, a[0]), drawGamma(rng, a[1])
		return min(first/(first+second), math.Nextafter(1, 0))
	},
}

// logGammaWidth is the variance of the normal law that needs nodes as close as the log of a gamma
// variable does. It is less than 1/shape because the upper tail falls doubly exponentially.
func logGammaWidth(shape *formula.Expr) *formula.Expr { return shape.Plus(6).Recip() }

// drawGamma has rate 1. A small shape can underflow, and the law never gives 0.
func drawGamma(rng *rand.Rand, shape float64) float64 {
	if !(shape > 0) {
		return math.NaN()
	}
	return max(distuv.Gamma{Alpha: shape, Beta: 1, Src: rng}.Rand(), 1e-300)
}

// symmetric returns both tails at z of a law symmetric about 0, given the smaller.
func symmetric(z, smaller float64) (below, above float64) {
	if z < 0 {
		return smaller, 1 - smaller
	}
	return 1 - smaller, smaller
}
