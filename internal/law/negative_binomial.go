package law

import (
	"math/rand/v2"

	"lmmd/internal/formula"
)

// NegativeBinomial is negative_binomial(mean, size), with variance mean + mean²/size.
var NegativeBinomial = register(counting(&Law{
	Name: "negative_binomial", Args: []string{"mean", "size"},
	Traits: Traits{
		OnePeak: true, LightTails: true,
		Overdispersion: func(a []*formula.Expr) *formula.Expr { return a[1].Recip() },
	},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		mean, size := a[0], a[1]
		spread := mean.Div(size).Log1p()
		if y.AtMost(smallCount) {
			return y.TimesLog(mean).Sub(y.Add(size).Mul(spread)).Add(logRising(size, y)).Sub(logFactorial(y))
		}
		// The probability is size/(size+y) times that of y successes in size+y trials.
		seen := y.Div(size).Log1p()
		gap := seen.Sub(spread)
		deviances := y.Mul(mean.Log().Sub(y.Log()).Add(gap).Excess()).Add(size.Mul(gap.Excess()))
		peak := logPeak(y).Sub(seen.Times(0.5)).Add(size.Add(y).Stirling()).Sub(size.Stirling())
		return y.Select(peak.Sub(deviances), y.TimesLog(mean).Sub(size.Mul(spread)))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0].Add(a[0].Square().Div(a[1])) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		return betaTails(a[1], y+1, a[1]/(a[0]+a[1]), a[0]/(a[0]+a[1]))
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		return formula.LogBetaTails(a[1], y.Plus(1), a[1].Log().Sub(a[0].Log()))
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawPoisson(rng, a[0]*drawGamma(rng, a[1])/a[1]) },
}))
