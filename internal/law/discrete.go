package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

// smallCount is the largest count whose log probability is taken as the textbook writes it. Its
// terms are of size y·log y and cancel, which at this count leaves an error near 1e-11 and at 1e9
// one near 1e-5. Larger or unknown counts use deviances, which cost an exponential at each node.
const smallCount = 1e4

// Poisson is poisson(mean).
var Poisson = counting(&Law{
	Name: "poisson", Args: []string{"mean"},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		if y.AtMost(smallCount) {
			return y.TimesLog(a[0]).Sub(a[0]).Sub(logFactorial(y))
		}
		return logPeak(y).Sub(deviance(y, a[0]))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0] },
	Tails: func(y float64, a []float64) (below, above float64) {
		above, below = gammaTails(y+1, a[0])
		return below, above
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawPoisson(rng, a[0]) },
})

// NegativeBinomial is negative_binomial(mean, size), with variance mean + mean²/size.
var NegativeBinomial = counting(&Law{
	Name: "negative_binomial", Args: []string{"mean", "size"},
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
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawPoisson(rng, a[0]*drawGamma(rng, a[1])/a[1]) },
})

// Binomial is binomial(n, p).
var Binomial = counting(&Law{
	Name: "binomial", Args: []string{"n", "p"},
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
	Draw: func(rng *rand.Rand, a []float64) float64 { return drawBinomial(rng, a[0], a[1]) },
})

// Bernoulli is bernoulli(p).
var Bernoulli = (&Law{Name: "bernoulli", Args: []string{"p"}}).caseOf(Binomial)

// counting completes a law of counts, whose own Tails need only take whole numbers from 0.
func counting(l *Law) *Law {
	tails := l.Tails
	l.Support = Count
	l.Tails = func(y float64, a []float64) (_, _ float64) {
		for _, v := range a {
			if !(v >= 0) || math.IsInf(v, 0) {
				return math.NaN(), math.NaN()
			}
		}
		switch {
		case y < 0:
			return 0, 1
		case math.IsInf(y, 1):
			return 1, 0
		}
		return tails(math.Floor(y), a)
	}
	l.Bulk = func(a []*formula.Expr) (_, _ *formula.Expr) {
		mean, variance := l.Moments(a)
		return mean, variance.Sqrt()
	}
	return l
}

func logFactorial(n *formula.Expr) *formula.Expr { return n.Plus(1).Lgamma() }

// logPeak is the log probability of y under the Poisson law with mean y.
func logPeak(y *formula.Expr) *formula.Expr {
	return y.Select(y.Log().Times(0.5).Add(y.Stirling()).Plus(formula.LogRoot2Pi).Neg(), y.Graph().Const(0))
}

// deviance is y·log(y/mean) + mean − y, without cancellation.
func deviance(y, mean *formula.Expr) *formula.Expr {
	return y.Select(y.Mul(mean.Log().Sub(y.Log()).Excess()), mean.Add(mean.Log().Void()))
}

// logRising is log Γ(r+n) − log Γ(r) − n log r, in a form that stays accurate as r grows.
func logRising(r, n *formula.Expr) *formula.Expr {
	return r.Add(n).Plus(-0.5).Mul(n.Div(r).Log1p()).Sub(n).Add(r.Add(n).Stirling()).Sub(r.Stirling())
}

func drawPoisson(rng *rand.Rand, mean float64) float64 {
	switch {
	case !(mean >= 0) || math.IsInf(mean, 0):
		return math.NaN()
	case mean > 1e12:
		// Rounding spoils the rejection test here, and the skewness is below 1e-6.
		return math.Round(mean + math.Sqrt(mean)*rng.NormFloat64())
	}
	return distuv.Poisson{Lambda: mean, Src: rng}.Rand()
}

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
