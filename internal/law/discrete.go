package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula"
)

// Poisson is poisson(mean).
var Poisson = counting(&Law{
	Name: "poisson", Args: []string{"mean"},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		return y.Mul(a[0].Log()).Sub(a[0]).Sub(logFactorial(y))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0] },
	Tails: func(y float64, a []float64) (_, _ float64) {
		if y+1 < a[0] {
			below := mathext.GammaIncRegComp(y+1, a[0])
			return below, 1 - below
		}
		above := mathext.GammaIncReg(y+1, a[0])
		return 1 - above, above
	},
	Draw: func(rng *rand.Rand, a []float64) float64 { return distuv.Poisson{Lambda: a[0], Src: rng}.Rand() },
})

// NegativeBinomial is negative_binomial(mean, size), with variance mean + mean²/size.
var NegativeBinomial = counting(&Law{
	Name: "negative_binomial", Args: []string{"mean", "size"},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		mean, size := a[0], a[1]
		return y.Mul(mean.Log()).Sub(y.Add(size).Mul(mean.Div(size).Log1p())).Add(logRising(size, y)).Sub(logFactorial(y))
	},
	Moments: func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0].Add(a[0].Square().Div(a[1])) },
	Tails: func(y float64, a []float64) (_, _ float64) {
		return betaTails(a[1], y+1, a[1]/(a[0]+a[1]), a[0]/(a[0]+a[1]))
	},
	Draw: func(rng *rand.Rand, a []float64) float64 {
		return distuv.Poisson{Lambda: a[0] * distuv.Gamma{Alpha: a[1], Beta: a[1], Src: rng}.Rand(), Src: rng}.Rand()
	},
})

// Binomial is binomial(n, p).
var Binomial = counting(&Law{
	Name: "binomial", Args: []string{"n", "p"},
	LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
		failures := a[0].Sub(y)
		ways := logFactorial(a[0]).Sub(logFactorial(y)).Sub(logFactorial(failures))
		return y.Mul(a[1].Log()).Add(failures.Mul(a[1].Complement().Log())).Add(ways)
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
	Draw: func(rng *rand.Rand, a []float64) float64 { return distuv.Binomial{N: a[0], P: a[1], Src: rng}.Rand() },
})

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
		if y < 0 {
			return 0, 1
		}
		return tails(math.Floor(y), a)
	}
	l.Bulk = func(a []*formula.Expr) (_, _ *formula.Expr) {
		mean, variance := l.Moments(a)
		return mean, variance.Sqrt()
	}
	return l
}

// betaTails returns the regularised incomplete beta function I_x(a, b) and its complement, where
// rest is 1 − x. It computes the smaller of the two directly.
func betaTails(a, b, x, rest float64) (below, above float64) {
	if !(x >= 0 && rest >= 0) {
		return math.NaN(), math.NaN()
	}
	if x < a/(a+b) {
		below = mathext.RegIncBeta(a, b, x)
		return below, 1 - below
	}
	above = mathext.RegIncBeta(b, a, rest)
	return 1 - above, above
}

func logFactorial(n *formula.Expr) *formula.Expr { return n.Plus(1).Lgamma() }

// logRising is log Γ(r+n) − log Γ(r) − n log r, in a form that stays accurate as r grows.
func logRising(r, n *formula.Expr) *formula.Expr {
	return r.Add(n).Plus(-0.5).Mul(n.Div(r).Log1p()).Sub(n).Add(r.Add(n).Stirling()).Sub(r.Stirling())
}
