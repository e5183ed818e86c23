package formula

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"lmmd/internal/simd"
)

// function is a function of one variable. n is its exponent or its order, where it has one.
type function struct {
	id   int32
	eval func(x, n float64) float64
	// vector, when not nil, is a faster eval over a slice. dst and x do not overlap.
	vector func(dst, x []float64)
	// slope is the derivative at x of self = f(x).
	slope func(x, self *Expr) *Expr
	// build, when not nil, applies the function with its simplifications.
	build func(x *Expr) *Expr
	// kinked marks a function whose first derivative jumps or does not exist somewhere.
	kinked bool
}

var fnRecip, fnExp, fnLog, fnSqrt, fnPow, fnLog1p, fnExpm1, fnTanh, fnSin, fnCos, fnAtan, fnAbs, fnSign,
	fnPositive, fnKnown, fnLogistic, fnSoftplus, fnPhi, fnLogPhi, fnLgamma, fnStirling, fnAsinh, fnProbit,
	fnFloor *function

// LogRoot2Pi is log √(2π).
const LogRoot2Pi = 0.918938533204672741780329736406

func init() {
	var count int32
	define := func(eval func(float64) float64, slope func(x, self *Expr) *Expr) *function {
		count++
		return &function{id: count, eval: func(x, _ float64) float64 { return eval(x) }, slope: slope}
	}
	flat := func(x, _ *Expr) *Expr { return x.graph.Const(0) }

	fnRecip = define(func(x float64) float64 { return 1 / x }, func(_, self *Expr) *Expr { return self.Square().Neg() })
	fnExp = define(math.Exp, func(_, self *Expr) *Expr { return self })
	fnLog = define(math.Log, func(x, _ *Expr) *Expr { return x.Recip() })
	fnSqrt = define(math.Sqrt, func(_, self *Expr) *Expr { return self.Recip().Times(0.5) })
	fnPow = define(nil, func(x, self *Expr) *Expr { return x.Pow(x.graph.Const(self.value - 1)).Times(self.value) })
	fnLog1p = define(math.Log1p, func(x, _ *Expr) *Expr { return x.Plus(1).Recip() })
	fnExpm1 = define(math.Expm1, func(x, _ *Expr) *Expr { return x.Exp() })
	fnTanh = define(math.Tanh, func(_, self *Expr) *Expr { return self.Square().Complement() })
	fnSin = define(math.Sin, func(x, _ *Expr) *Expr { return x.Cos() })
	fnCos = define(math.Cos, func(x, _ *Expr) *Expr { return x.Sin().Neg() })
	fnAtan = define(math.Atan, func(x, _ *Expr) *Expr { return x.Square().Plus(1).Recip() })
	fnAbs = define(math.Abs, func(x, _ *Expr) *Expr { return x.Sign() })
	fnSign = define(func(x float64) float64 { return isPositive(x) - isPositive(-x) }, flat)
	fnPositive = define(isPositive, flat)
	fnKnown = define(isKnown, flat)
	fnLogistic = define(logistic, func(_, self *Expr) *Expr { return self.Mul(self.Complement()) })
	fnSoftplus = define(softplus, func(x, _ *Expr) *Expr { return x.Logistic() })
	fnPhi = define(phi, func(x, _ *Expr) *Expr { return logNormal(x).Exp() })
	fnLogPhi = define(logPhi, func(x, self *Expr) *Expr { return logNormal(x).Sub(self).Exp() })
	fnLgamma = define(lgamma, func(x, _ *Expr) *Expr { return x.Digamma() })
	fnStirling = define(nil, func(x, self *Expr) *Expr { return x.call(fnStirling, self.value+1) })
	fnAsinh = define(math.Asinh, func(x, _ *Expr) *Expr { return x.Square().Plus(1).Sqrt().Recip() })
	fnProbit = define(probit, func(_, self *Expr) *Expr { return logNormal(self).Neg().Exp() })
	fnFloor = define(math.Floor, flat)

	fnPow.eval, fnStirling.eval = math.Pow, stirling
	fnRecip.vector, fnLog.vector, fnLog1p.vector = simd.Recip, simd.Log, log1pVector
	fnExp.vector = func(dst, x []float64) { simd.Exp(dst, x, 0) }
	fnRecip.build, fnLog.build, fnSqrt.build = (*Expr).Recip, (*Expr).Log, (*Expr).Sqrt
	fnAbs.kinked, fnSign.kinked, fnPositive.kinked, fnFloor.kinked = true, true, true, true
}

func logNormal(x *Expr) *Expr { return x.Square().Times(-0.5).Plus(-LogRoot2Pi) }

// Logit returns log(e/(1 − e)).
func (e *Expr) Logit() *Expr {
	if e.calls(fnLogistic) {
		return e.a
	}
	return e.Log().Sub(e.Complement().Log())
}

// Digamma returns the derivative of log Γ at e.
func (e *Expr) Digamma() *Expr { return e.call(fnStirling, 1).Add(e.Log()).Sub(e.Recip().Times(0.5)) }

// Log1p returns log(1 + e).
func (e *Expr) Log1p() *Expr { return e.call(fnLog1p, 0) }

// Expm1 returns exp(e) − 1.
func (e *Expr) Expm1() *Expr { return e.call(fnExpm1, 0) }

// Tanh returns tanh(e).
func (e *Expr) Tanh() *Expr { return e.call(fnTanh, 0) }

// Sin returns sin(e).
func (e *Expr) Sin() *Expr { return e.call(fnSin, 0) }

// Cos returns cos(e).
func (e *Expr) Cos() *Expr { return e.call(fnCos, 0) }

// Atan returns arctan(e).
func (e *Expr) Atan() *Expr { return e.call(fnAtan, 0) }

// Abs returns |e|.
func (e *Expr) Abs() *Expr { return e.call(fnAbs, 0) }

// Sign returns −1, 0 or 1.
func (e *Expr) Sign() *Expr { return e.call(fnSign, 0) }

// Known returns 0 where e is missing (NaN), and 1 elsewhere.
func (e *Expr) Known() *Expr { return e.call(fnKnown, 0) }

// Logistic returns 1/(1 + exp(−e)).
func (e *Expr) Logistic() *Expr { return e.call(fnLogistic, 0) }

// Softplus returns log(1 + exp(e)).
func (e *Expr) Softplus() *Expr { return e.call(fnSoftplus, 0) }

// Phi returns the standard normal distribution function at e.
func (e *Expr) Phi() *Expr { return e.call(fnPhi, 0) }

// Lgamma returns log Γ(e), for positive e.
func (e *Expr) Lgamma() *Expr { return e.call(fnLgamma, 0) }

// Stirling returns log Γ(e) − ((e − ½) log e − e + log √(2π)), which is small for large e and so
// lets differences of log Γ be taken without cancellation.
func (e *Expr) Stirling() *Expr { return e.call(fnStirling, 0) }

// Kinked reports whether e has a corner or a jump in a variable of the given kinds, so that its
// second derivative misses a point mass.
func (e *Expr) Kinked(kinds ...Kind) bool {
	for _, n := range postorder([]*Expr{e}) {
		if (n.op == opSelect || n.op == opCall && n.fn.kinked) && n.a.Has(kinds...) {
			return true
		}
	}
	return false
}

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

// log1pVector takes log(1 + x) and puts back what rounding 1 + x lost.
func log1pVector(dst, x []float64) {
	for i, v := range x {
		dst[i] = 1 + v
	}
	simd.Log(dst, dst)
	for i, v := range x {
		if v > -0.5 && v < 1 {
			dst[i] += (v - ((1 + v) - 1)) * (1 - v/2)
		}
	}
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

// stirling is the derivative of the given order of the remainder of Stirling's formula.
func stirling(x, order float64) float64 {
	if !(x > 0) {
		return math.NaN()
	}
	const large = 16
	sum := 0.0
	if x < large {
		// log Γ(x) = log Γ(x+1) − log x carries x up to where the series holds.
		sum -= stirlingMain(x, order)
		for ; x < large; x++ {
			sum -= logDerivative(x, order)
		}
		sum += stirlingMain(x, order)
	}
	power := math.Pow(x, -1-order)
	for k, c := range [...]float64{1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188, -691. / 360360, 1. / 156} {
		for i := range int(order) {
			c *= -float64(2*k + 1 + i)
		}
		sum += c * power
		power /= x * x
	}
	return sum
}

// stirlingMain is a derivative of (x − ½) log x − x.
func stirlingMain(x, order float64) float64 {
	if order == 0 {
		return (x-0.5)*math.Log(x) - x
	}
	return logDerivative(x, order-1) - logDerivative(x, order)/2
}

// logDerivative is a derivative of log x.
func logDerivative(x, order float64) float64 {
	if order == 0 {
		return math.Log(x)
	}
	d := 1 / x
	for i := 1.0; i < order; i++ {
		d *= -i / x
	}
	return d
}
