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
	Draw: func(rng *rand.Rand, a []float64) float64 { return a[0] + a[1]*rng.NormFloat64() },
})
