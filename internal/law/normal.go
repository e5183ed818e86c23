package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Normal is normal(mean, sd). As a transition, an sd that is the constant 0 means no noise.
var Normal = register(&Law{
	Name: "normal", Args: []string{"mean", "sd"},
	Traits: Traits{Support: Real, Gaussian: true, OnePeak: true, LightTails: true, BellShaped: true, LocationScale: lastTwo},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Sub(a[0]).Div(a[1]).Square().Times(-0.5).Sub(a[1].Log()).Plus(-formula.LogRoot2Pi)
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1].Square() },
	Bulk:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[1] },
	Tails: func(y float64, a []float64) (_, _ float64) {
		z := (y - a[0]) / a[1]
		return symmetric(z, math.Erfc(math.Abs(z)/math.Sqrt2)/2)
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		z := y.Sub(a[0]).Div(a[1]).Add(a[1].Log().Void())
		return z.Phi().Log(), z.Neg().Phi().Log()
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return a[0] + a[1]*rng.NormFloat64() },
})

func init() { Normal.Between = normalBetween }

// normalBetween gives the moments of a truncated normal law. Its variance is a small difference when the
// limits are close together or far out, and is NaN where rounding would leave it under five digits.
func normalBetween(lower, upper *formula.Expr, a []*formula.Expr) (mean, variance *formula.Expr) {
	const leastShare = 1e-11
	g := lower.Graph()
	standard := []*formula.Expr{g.Const(0), g.Const(1)}
	from, to := lower.Sub(a[0]).Div(a[1]), upper.Sub(a[0]).Div(a[1])
	logMass := logBetween(Normal.Of(a...), lower, upper)
	edge := func(limit, z *formula.Expr) (height, moment *formula.Expr) {
		height = Normal.LogDensity(z, standard).Sub(logMass).Exp()
		return limit.Finite(height, g.Const(0)), limit.Finite(height.Mul(z), g.Const(0))
	}
	lowHeight, lowMoment := edge(lower, from)
	highHeight, highMoment := edge(upper, to)
	shift := lowHeight.Sub(highHeight)
	share := lowMoment.Sub(highMoment).Sub(shift.Square()).Plus(1)
	size := lowHeight.Add(highHeight).Plus(1).Square().Mul(logMass.Complement())
	trusted := share.Sub(size.Times(leastShare)).Either(share, g.Const(math.NaN()))
	return a[0].Add(a[1].Mul(shift)), a[1].Square().Mul(trusted)
}
