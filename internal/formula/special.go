package formula

import (
	"math"

	"gonum.org/v1/gonum/mathext"
)

func isPositive(x float64) float64 {
	switch {
	case x > 0:
		return 1
	case x <= 0:
		return 0
	}
	return x
}

func isKnown(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return 1
}

func isFinite(x float64) float64 {
	if math.IsInf(x, 0) {
		return 0
	}
	return choose(x, 1, 1)
}

func logistic(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

func softplus(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) }

func phi(x float64) float64 { return math.Erfc(-x/math.Sqrt2) / 2 }

func probit(p float64) float64 {
	if !(p >= 0 && p <= 1) {
		return math.NaN()
	}
	return mathext.NormalQuantile(p)
}

func logPhi(x float64) float64 {
	switch {
	case x > 0:
		return math.Log1p(-phi(-x))
	case x > -30:
		return math.Log(phi(x))
	}
	// Laplace's continued fraction for Mills's ratio.
	fraction := -x
	for k := 12.0; k > 0; k-- {
		fraction = -x + k/fraction
	}
	return -x*x/2 - LogRoot2Pi - math.Log(fraction)
}

var logFactorials = func() (table [256]float64) {
	for i := range table {
		table[i], _ = math.Lgamma(float64(i + 1))
	}
	return table
}()

func lgamma(x float64) float64 {
	if !(x >= 0) {
		return math.NaN()
	}
	if x >= 1 && x <= float64(len(logFactorials)) && x == math.Trunc(x) {
		return logFactorials[int(x)-1]
	}
	v, _ := math.Lgamma(x)
	return v
}

// nearZero is the size of argument below which a difference from exp is taken by its series.
const nearZero = 0.125

func excess(x float64) float64 {
	switch {
	case math.Abs(x) < nearZero:
		return smallExcess(x)
	case math.IsInf(x, 1):
		return x
	}
	return math.Expm1(x) - x
}

func smallExcess(x float64) float64 {
	q := x * x
	even := 1./2 + q*(1./24+q*(1./720+q*(1./40320+q*(1./3628800))))
	odd := 1./6 + q*(1./120+q*(1./5040+q*(1./362880+q*(1./39916800))))
	return q * (even + x*odd)
}

// Stirling is the value of (*Expr).Stirling at x.
func Stirling(x float64) float64 { return stirling(x, 0) }

// stirling is the derivative of the given order of the remainder of Stirling's formula.
func stirling(x, order float64) float64 {
	series := stirlingSeries(order)
	rest, weight, first, second := series.split(x)
	if first == 1 {
		return rest
	}
	return rest + weight*math.Log(first) + math.Log(second)
}

// asymptotic is a derivative of Stirling's series, Σ terms[k] / x^(2k+1+order).
type asymptotic struct {
	order int
	terms [7]float64
}

func stirlingSeries(order float64) asymptotic {
	s := asymptotic{int(order), [...]float64{1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188, -691. / 360360, 1. / 156}}
	for i := range s.order {
		for k := range s.terms {
			s.terms[k] *= -float64(2*k + 1 + i)
		}
	}
	return s
}

// split writes the remainder at x as rest + weight·log(first) + log(second), so that the
// logarithms can be taken many at a time.
func (s *asymptotic) split(x float64) (rest, weight, first, second float64) {
	const large = 10
	if !(x > 0) {
		return math.NaN(), 0, 1, 1
	}
	// Γ(x) = Γ(x+1)/x carries x up to z, where the series holds.
	steps := max(math.Ceil(large-x), 0)
	z := x + steps
	r, c := 1/z, &s.terms
	q := r * r
	rest = r * (c[0] + q*(c[1]+q*(c[2]+q*(c[3]+q*(c[4]+q*(c[5]+q*c[6]))))))
	for range s.order {
		rest *= r
	}
	if steps == 0 {
		return rest, 0, 1, 1
	}
	if s.order == 0 {
		product := 1.0
		for i := range int(steps) {
			product *= (x + float64(i)) * r
		}
		return rest - steps, x - 0.5, z / x, 1 / product
	}
	for i := range int(steps) {
		rest -= logDerivative(x+float64(i), s.order)
	}
	rest += (logDerivative(x, s.order) - logDerivative(z, s.order)) / 2
	if s.order == 1 {
		return rest, 1, z / x, 1
	}
	return rest + logDerivative(z, s.order-1) - logDerivative(x, s.order-1), 0, 1, 1
}

// logDerivative is a derivative of log x, of order 1 or more.
func logDerivative(x float64, order int) float64 {
	r := 1 / x
	d := r
	for i := 1; i < order; i++ {
		d *= -float64(i) * r
	}
	return d
}
