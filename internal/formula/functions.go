package formula

import "math"

// function is a function of one variable. n is its exponent or its order, where it has one.
type function struct {
	id   int32
	eval func(x, n float64) float64
	// vector is eval over a slice. dst, x and scratch do not overlap.
	vector func(dst, x []float64, n float64, scratch *scratch)
	// slope is the derivative at x of self = f(x).
	slope func(x, self *Expr) *Expr
	// build, when not nil, applies the function with its simplifications.
	build func(x *Expr) *Expr
	// kinked marks a function that gives a formula a corner.
	kinked bool
	// jumps marks one through which a formula itself may jump.
	jumps bool
}

var (
	fnRecip, fnExp, fnLog, fnSqrt, fnPow, fnLog1p, fnExpm1, fnExcess       *function
	fnTanh, fnSin, fnCos, fnAtan, fnAsinh                                  *function
	fnAbs, fnSign, fnPositive, fnAhead, fnFloor, fnKnown, fnVoid, fnZeroTo *function
	fnLogistic, fnSoftplus, fnPhi, fnLogPhi, fnProbit                      *function
	fnBranch, fnFinite, fnBefore, fnHeld                                   *function
	fnLgamma, fnStirling                                                   *function
)

// LogRoot2Pi is log √(2π).
const LogRoot2Pi = 0.918938533204672741780329736406

func init() {
	var count int32
	define := func(eval func(float64) float64, slope func(x, self *Expr) *Expr) *function {
		count++
		return &function{
			id: count, slope: slope,
			eval: func(x, _ float64) float64 { return eval(x) },
			vector: func(dst, x []float64, _ float64, _ *scratch) {
				for i, v := range x {
					dst[i] = eval(v)
				}
			},
		}
	}
	flat := func(x, _ *Expr) *Expr { return x.graph.Const(0) }

	fnRecip = define(func(x float64) float64 { return 1 / x }, func(_, self *Expr) *Expr { return self.Square().Neg() })
	fnExp = define(math.Exp, func(_, self *Expr) *Expr { return self })
	fnLog = define(math.Log, logSlope)
	fnSqrt = define(math.Sqrt, func(x, self *Expr) *Expr { return offZero(x, self.Recip().Times(0.5)) })
	fnPow = define(nil, func(x, self *Expr) *Expr { return offZero(x, x.Pow(x.graph.Const(self.value-1)).Times(self.value)) })
	fnLog1p = define(math.Log1p, func(x, _ *Expr) *Expr { return x.Plus(1).Recip() })
	fnExpm1 = define(math.Expm1, func(x, _ *Expr) *Expr { return x.Exp() })
	fnExcess = define(excess, func(x, _ *Expr) *Expr { return x.Expm1() })
	fnTanh = define(math.Tanh, func(_, self *Expr) *Expr { return self.Square().Complement() })
	fnSin = define(math.Sin, func(x, _ *Expr) *Expr { return x.Cos() })
	fnCos = define(math.Cos, func(x, _ *Expr) *Expr { return x.Sin().Neg() })
	fnAtan = define(math.Atan, func(x, _ *Expr) *Expr { return x.Square().Plus(1).Recip() })
	fnAsinh = define(math.Asinh, func(x, _ *Expr) *Expr { return x.Square().Plus(1).Sqrt().Recip() })
	fnAbs = define(math.Abs, func(x, _ *Expr) *Expr { return x.Sign() })
	fnSign = define(func(x float64) float64 { return isPositive(x) - isPositive(-x) }, flat)
	fnPositive = define(isPositive, flat)
	fnAhead = define(isPositive, flat)  // chooses between values that are equal where it changes
	fnBranch = define(isPositive, flat) // chooses between two forms of one function
	fnFinite = define(isFinite, flat)
	fnBefore = define(func(x float64) float64 { return math.Nextafter(x, math.Inf(-1)) }, func(x, _ *Expr) *Expr { return x.graph.Const(1) })
	// A held value has no derivative. The least number stands for −∞, whose difference from itself is undefined.
	fnHeld = define(func(x float64) float64 { return max(x, -math.MaxFloat64) }, flat)
	fnFloor = define(math.Floor, flat)
	fnKnown = define(isKnown, flat)
	fnVoid = define(func(x float64) float64 { return choose(x, 0, 0) }, flat)
	fnZeroTo = define(func(x float64) float64 { return math.Pow(0, x) }, flat)
	fnLogistic = define(logistic, func(_, self *Expr) *Expr { return self.Mul(self.Complement()) })
	fnSoftplus = define(softplus, func(x, _ *Expr) *Expr { return x.Logistic() })
	fnPhi = define(phi, func(x, _ *Expr) *Expr { return logNormal(x).Exp() })
	fnLogPhi = define(logPhi, func(x, self *Expr) *Expr { return logNormal(x).Sub(self).Exp() })
	fnProbit = define(probit, func(_, self *Expr) *Expr { return logNormal(self).Neg().Exp() })
	fnLgamma = define(lgamma, func(x, _ *Expr) *Expr { return x.Digamma() })
	fnStirling = define(nil, func(x, self *Expr) *Expr { return x.call(fnStirling, self.value+1) })

	fnPow.eval, fnStirling.eval = math.Pow, stirling
	fnRecip.vector, fnExp.vector, fnLog.vector, fnSqrt.vector = recipVector, expVector, logVector, sqrtVector
	fnPow.vector, fnLog1p.vector, fnExpm1.vector, fnExcess.vector = powVector, log1pVector, expm1Vector, excessVector
	fnTanh.vector, fnLogistic.vector, fnSoftplus.vector, fnStirling.vector = tanhVector, logisticVector, softplusVector, stirlingVector
	fnRecip.build, fnLog.build, fnSqrt.build = (*Expr).Recip, (*Expr).Log, (*Expr).Sqrt
	fnAbs.kinked, fnAhead.kinked, fnSign.jumps, fnPositive.jumps, fnFloor.jumps = true, true, true, true, true
}

// offZero returns the slope of a power of x, or 0 where the data make x exactly 0. There x stays 0
// whatever the parameters, as in √(a·z), and the chain rule would give ∞·0.
func offZero(x, slope *Expr) *Expr {
	if !x.Has(Column) || x.positive {
		return slope
	}
	return x.Select(slope, x.graph.Const(0))
}

// logSlope is 1/x, or 0 on a stretch where x is 0, as max(x, 0) has. A density is 0 there, and so
// must its derivatives be.
func logSlope(x, _ *Expr) *Expr {
	if x.Kinked(Lag, State) {
		return x.Select(x.Recip(), x.graph.Const(0))
	}
	return x.Recip()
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

// Excess returns exp(e) − 1 − e, with full relative accuracy near 0.
func (e *Expr) Excess() *Expr { return e.call(fnExcess, 0) }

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

// Void returns 0, or NaN where e is NaN. Adding it to a formula carries over the limits of its domain.
func (e *Expr) Void() *Expr { return e.call(fnVoid, 0) }

// Logistic returns 1/(1 + exp(−e)).
func (e *Expr) Logistic() *Expr { return e.call(fnLogistic, 0) }

// Softplus returns log(1 + exp(e)).
func (e *Expr) Softplus() *Expr { return e.call(fnSoftplus, 0) }

// Phi returns the standard normal distribution function at e.
func (e *Expr) Phi() *Expr { return e.call(fnPhi, 0) }

// Lgamma returns log Γ(e), for positive e.
func (e *Expr) Lgamma() *Expr { return e.call(fnLgamma, 0) }

// LogBeta returns log B(e, other).
func (e *Expr) LogBeta(other *Expr) *Expr {
	return e.Lgamma().Add(other.Lgamma()).Sub(e.Add(other).Lgamma())
}

// Stirling returns log Γ(e) − ((e − ½) log e − e + log √(2π)), which is small for large e and so
// lets differences of log Γ be taken without cancellation.
func (e *Expr) Stirling() *Expr { return e.call(fnStirling, 0) }

// Kinked reports whether e has a corner or a jump in a variable of the given kinds, so that its
// second derivative misses a point mass.
func (e *Expr) Kinked(kinds ...Kind) bool {
	for _, n := range postorder([]*Expr{e}) {
		if n.op == opCall && (n.fn.kinked || n.fn.jumps) && n.Has(kinds...) {
			return true
		}
	}
	return false
}

// Thresholds lists the variables that move a jump of the expressions, as c does in ifelse(x > c, …).
// Derivatives do not see that effect.
func Thresholds(exprs ...*Expr) []Var {
	var conditions []*Expr
	for _, n := range postorder(exprs) {
		if n.op == opCall && n.fn.jumps {
			conditions = append(conditions, n.a)
		}
	}
	return Vars(conditions...)
}

// Partial reports whether e may be undefined at some values of the variables of a kind, because it
// takes the logarithm or a root of something that can be negative.
func (e *Expr) Partial(kind Kind) bool {
	for _, n := range postorder([]*Expr{e}) {
		if (n.calls(fnLog) || n.calls(fnSqrt) || n.calls(fnPow) || n.calls(fnLgamma)) && n.Has(kind) && !n.a.positive {
			return true
		}
	}
	return false
}
