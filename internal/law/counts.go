package law

import (
	"math"

	"lmmd/internal/formula"
)

// smallCount is the largest count whose log probability is taken as the textbook writes it. Its
// terms are of size y·log y and cancel, which at this count leaves an error near 1e-11 and at 1e9
// one near 1e-5. Larger or unknown counts use deviances, which cost an exponential at each node.
const smallCount = 1e4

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
