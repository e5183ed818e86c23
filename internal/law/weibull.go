package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Weibull is weibull(shape, scale): (y/scale)^shape is exponential with the rate 1.
var Weibull = register(&Law{
	Name: "weibull", Args: []string{"shape", "scale"},
	Traits: Traits{Support: Positive, OnePeak: true, LightTails: true},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		u := logHazard(y, a)
		return u.Sub(u.Exp()).Add(a[0].Log()).Sub(y.Log())
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		first, second := a[0].Recip().Plus(1).Lgamma(), a[0].Recip().Times(2).Plus(1).Lgamma()
		mean := a[1].Mul(first.Exp())
		return mean, mean.Square().Mul(second.Sub(first.Times(2)).Expm1())
	},
	Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
		return a[1].Log(), logGammaWidth(a[0].Graph().Const(1)).Sqrt().Div(a[0])
	},
	Tails: func(y float64, a []float64) (_, _ float64) {
		if !(a[0] > 0 && a[1] > 0) {
			return math.NaN(), math.NaN()
		}
		hazard := math.Pow(max(y, 0)/a[1], a[0])
		return -math.Expm1(-hazard), math.Exp(-hazard)
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		u := logHazard(y, a).Add(a[0].Log().Void())
		below, _ = formula.LogGammaTails(y.Graph().Const(1), u)
		return below, u.Exp().Neg()
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		if !(a[0] > 0 && a[1] > 0) {
			return math.NaN()
		}
		return max(a[1]*math.Pow(rng.ExpFloat64(), 1/a[0]), leastPositive)
	},
})

// logHazard is the log of the cumulative hazard.
func logHazard(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	return y.Log().Sub(a[1].Log()).Mul(a[0])
}
