package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

// Gamma is gamma(shape, rate).
var Gamma = register(&Law{
	Name: "gamma", Args: []string{"shape", "rate"},
	Traits: Traits{Support: Positive, OnePeak: true, LightTails: true},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		shape, rate := a[0], a[1]
		return shape.Plus(-1).Mul(y.Log()).Add(shape.Mul(rate.Log())).Sub(rate.Mul(y)).Sub(shape.Lgamma())
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0].Div(a[1]), a[0].Div(a[1].Square()) },
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
		return a[0].Log().Sub(a[1].Log()), logGammaWidth(a[0]).Sqrt()
	},
	Tails: func(y float64, a []float64) (_, _ float64) { return gammaTails(a[0], max(y, 0)*a[1]) },
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		return formula.LogGammaTails(a[0], y.Log().Add(a[1].Log()))
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawGamma(rng, a[0]) / a[1] },
})

// Exponential is exponential(rate). Unlike most gamma laws it has a density at 0.
var Exponential = register(Gamma.withFirstArgumentOne("exponential", Values{func(y float64) bool { return y >= 0 }, "no negative value"},
	func(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
		return y.Within(y.Graph().Const(0), y.Graph().Const(math.Inf(1)))
	}))

// logGammaWidth is the variance of the normal law that needs nodes as close as the log of a gamma
// variable does. It is less than 1/shape because the upper tail falls doubly exponentially.
func logGammaWidth(shape *formula.Expr) *formula.Expr { return shape.Plus(6).Recip() }

// leastPositive stands for a draw that underflows, as one of a small shape can, since the law never gives 0.
const leastPositive = 1e-300

// drawGamma has rate 1.
func drawGamma(rng *rand.Rand, shape float64) float64 {
	if !(shape > 0) {
		return math.NaN()
	}
	return max(distuv.Gamma{Alpha: shape, Beta: 1, Src: rng}.Rand(), leastPositive)
}
