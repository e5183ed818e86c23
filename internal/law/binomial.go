package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Binomial is binomial(n, p).
var Binomial = register(counting(&Law{
	Name: "binomial", Args: []string{"n", "p"},
	Traits: Traits{OnePeak: true, LightTails: true, Trials: func(a []*formula.Expr) *formula.Expr { return a[0] }},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		n, p := a[0], a[1]
		failures := n.Sub(y)
		if n.AtMost(smallCount) {
			ways := logFactorial(n).Sub(logFactorial(y)).Sub(logFactorial(failures))
			return y.TimesLog(p).Add(failures.TimesLog(p.Complement())).Add(ways)
		}
		// Two Poisson counts, given their sum.
		peak := logPeak(y).Add(logPeak(failures)).Sub(logPeak(n))
		return peak.Sub(deviance(y, n.Mul(p))).Sub(deviance(failures, n.Mul(p.Complement())))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) {
		return a[0].Mul(a[1]), a[0].Mul(a[1]).Mul(a[1].Complement())
	},
	Tails: func(y float64, a []float64) (_, _ float64) {
		if y >= a[0] {
			return 1, 0
		}
		return betaTails(a[0]-y, y+1, 1-a[1], a[1])
	},
	LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
		failures := a[0].Sub(y)
		above, below = formula.LogBetaTails(y.Plus(1), failures, a[1].Logit())
		return failures.Either(below, y.Graph().Const(0)), failures.Either(above, never(y))
	},
	Gives: func(y *formula.Expr, a []*formula.Expr) *formula.Expr { return isCountUpTo(y, a[0]) },
	Draw:  func(rng *rand.Rand, a []float64) float64 { return drawBinomial(rng, a[0], a[1]) },
}))

// Bernoulli is bernoulli(p).
var Bernoulli = register(Binomial.withFirstArgumentOne("bernoulli", Values{func(y float64) bool { return y == 0 || y == 1 }, "0 or 1"},
	func(y *formula.Expr, _ []*formula.Expr) *formula.Expr { return isCountUpTo(y, y.Graph().Const(1)) }))

// drawBinomial counts the uniform variables below p. It halves the trials by drawing their median.
func drawBinomial(rng *rand.Rand, n, p float64) (successes float64) {
	if !(n >= 0 && n == math.Trunc(n) && p >= 0 && p <= 1) || math.IsInf(n, 0) {
		return math.NaN()
	}
	for n > 16 {
		rank := math.Ceil(n / 2)
		if median := Beta.Draw(rng, []float64{rank, n + 1 - rank}); median < p {
			successes, n, p = successes+rank, n-rank, (p-median)/(1-median)
		} else {
			n, p = rank-1, p/median
		}
	}
	for range int(n) {
		if rng.Float64() < p {
			successes++
		}
	}
	return successes
}
