package formula

import "math"

// Add returns e + other.
func (e *Expr) Add(other *Expr) *Expr {
	switch {
	case e.Is(0):
		return other
	case other.Is(0):
		return e
	case e.op == opConst && other.op == opConst:
		return e.graph.Const(e.value + other.value)
	}
	return regroup(opAdd, e, other)
}

// Sum adds the terms as a balanced tree, so that a derivative passes through few of the additions.
func (g *Graph) Sum(terms []*Expr) *Expr {
	switch len(terms) {
	case 0:
		return g.Const(0)
	case 1:
		return terms[0]
	}
	return g.Sum(terms[:len(terms)/2]).Add(g.Sum(terms[len(terms)/2:]))
}

// Mul returns e · other.
func (e *Expr) Mul(other *Expr) *Expr {
	switch {
	case e.Is(0) || other.Is(1):
		return e
	case other.Is(0) || e.Is(1):
		return other
	case e.op == opConst && other.op == opConst:
		return e.graph.Const(e.value * other.value)
	case e.Is(-1):
		return other.Mul(e)
	case other.Is(-1) && e.op == opAdd:
		return e.a.Neg().Add(e.b.Neg())
	}
	return regroup(opMul, e, other)
}

// regroup joins a and b by a sum or a product, with their fastest parts together on the left and
// the slower parts together on the right.
func regroup(o op, a, b *Expr) *Expr {
	if a.rank() < b.rank() {
		a, b = b, a
	}
	top := a.rank()
	split := func(e *Expr) (fast, slow *Expr) {
		switch {
		case e.rank() < top:
			return nil, e
		case e.op == o && e.b.rank() < top:
			return e.a, e.b
		}
		return e, nil
	}
	join := func(x, y *Expr) *Expr {
		switch {
		case x == nil:
			return y
		case y == nil:
			return x
		case o == opAdd:
			return x.Add(y)
		}
		return x.Mul(y)
	}
	fastA, slowA := split(a)
	fastB, slowB := split(b)
	switch {
	case slowA == nil && fastB == nil:
		return a.graph.intern(Expr{op: o, a: a, b: b})
	case slowA == nil && slowB == nil:
		return peers(o, a, b)
	}
	return join(join(fastA, fastB), join(slowA, slowB))
}

// peers joins two expressions of the same rank.
func peers(o op, a, b *Expr) *Expr {
	if o == opMul && a.calls(fnExp) && a == b {
		return a.a.Times(2).Exp()
	}
	if o == opAdd {
		coreA, timesA := a.Multiple()
		if coreB, timesB := b.Multiple(); coreA == coreB {
			return coreA.Times(timesA + timesB)
		}
	}
	if a.id > b.id {
		a, b = b, a
	}
	return a.graph.intern(Expr{op: o, a: a, b: b})
}

// Multiple writes e as a constant times another expression.
func (e *Expr) Multiple() (*Expr, float64) {
	if e.op == opMul && e.b.op == opConst {
		return e.a, e.b.value
	}
	return e, 1
}

func (e *Expr) calls(fn *function) bool { return e.op == opCall && e.fn == fn }

// Neg returns −e.
func (e *Expr) Neg() *Expr { return e.Times(-1) }

// Sub returns e − other.
func (e *Expr) Sub(other *Expr) *Expr { return e.Add(other.Neg()) }

// Div returns e / other.
func (e *Expr) Div(other *Expr) *Expr { return e.Mul(other.Recip()) }

// Plus returns e + c.
func (e *Expr) Plus(c float64) *Expr { return e.Add(e.graph.Const(c)) }

// Times returns c · e.
func (e *Expr) Times(c float64) *Expr { return e.Mul(e.graph.Const(c)) }

// Square returns e².
func (e *Expr) Square() *Expr { return e.Mul(e) }

// Complement returns 1 − e, without cancellation when e is a logistic or normal probability.
func (e *Expr) Complement() *Expr {
	if e.calls(fnLogistic) || e.calls(fnPhi) {
		return e.a.Neg().call(e.fn, 0)
	}
	return e.Neg().Plus(1)
}

// Recip returns 1/e.
func (e *Expr) Recip() *Expr {
	switch {
	case e.calls(fnRecip):
		return e.a
	case e.calls(fnExp):
		return e.a.Neg().Exp()
	case e.op == opMul && e.b.rank() < e.rank():
		return e.a.Recip().Mul(e.b.Recip())
	}
	return e.call(fnRecip, 0)
}

// Exp returns exp(e).
func (e *Expr) Exp() *Expr { return e.call(fnExp, 0) }

// Log returns log(e). It cancels an exponential, and keeps the far tails of a probability.
func (e *Expr) Log() *Expr {
	if e.log == nil {
		e.log = e.takeLog()
	}
	return e.log
}

func (e *Expr) takeLog() *Expr {
	switch {
	case e.calls(fnExp):
		return e.a
	case e.calls(fnLogistic):
		return e.a.Neg().Softplus().Neg()
	case e.calls(fnPhi):
		return e.a.call(fnLogPhi, 0)
	case e.calls(fnSqrt):
		return e.a.Log().Times(0.5)
	case e.op == opMul && (e.a.positive || e.b.positive):
		return e.a.Log().Add(e.b.Log())
	}
	return e.call(fnLog, 0)
}

// TimesLog returns e · log(of), which is 0 where both are 0.
func (e *Expr) TimesLog(of *Expr) *Expr {
	guarded := func(term *Expr) *Expr {
		for _, n := range postorder([]*Expr{term}) {
			if n.calls(fnLog) || n.op == opConst && math.IsInf(n.value, 0) {
				// A negative argument still gives NaN.
				return e.Select(e.Mul(term), term.Void())
			}
		}
		return e.Mul(term)
	}
	// In log(exposure · exp(x)) only the slower term needs the guard, where it costs least.
	log := of.Log()
	if log.op == opAdd && log.b.rank() < log.rank() {
		return guarded(log.a).Add(guarded(log.b))
	}
	return guarded(log)
}

// Pow returns e raised to a power. A constant whole power allows a negative base.
func (e *Expr) Pow(power *Expr) *Expr {
	n, constant := power.Constant()
	switch {
	case !constant && (e.positive || e.op == opVar && e.v.Kind != Column):
		return e.Log().Mul(power).Exp()
	case !constant:
		return e.Select(e.Log().Mul(power).Exp(), power.call(fnZeroTo, 0))
	case n == 0:
		return e.graph.Const(1)
	case n == 1:
		return e
	case e.calls(fnExp):
		return e.a.Times(n).Exp()
	case n == 0.5:
		return e.Sqrt()
	case n != math.Trunc(n) || math.Abs(n) > 8:
		return e.call(fnPow, n)
	case n < 0:
		return e.Recip().Pow(e.graph.Const(-n))
	}
	half := math.Floor(n / 2)
	return e.Pow(e.graph.Const(half)).Square().Mul(e.Pow(e.graph.Const(n - 2*half)))
}

// Sqrt returns √e.
func (e *Expr) Sqrt() *Expr {
	if e.calls(fnExp) {
		return e.a.Times(0.5).Exp()
	}
	return e.call(fnSqrt, 0)
}

// Select returns then where e is not 0, and otherwise elsewhere. The branch not taken may be NaN.
func (e *Expr) Select(then, otherwise *Expr) *Expr {
	switch {
	case then == otherwise || e.Is(0):
		return otherwise
	case e.op == opConst && !math.IsNaN(e.value):
		return then
	}
	return e.graph.intern(Expr{op: opSelect, a: e, b: then, c: otherwise})
}

// Above returns 1 where e > other, and 0 elsewhere.
func (e *Expr) Above(other *Expr) *Expr { return e.Sub(other).call(fnPositive, 0) }

// Max returns the larger of e and other.
func (e *Expr) Max(other *Expr) *Expr { return e.Sub(other).call(fnAhead, 0).Select(e, other) }

// Min returns the smaller of e and other.
func (e *Expr) Min(other *Expr) *Expr { return e.Sub(other).call(fnAhead, 0).Select(other, e) }

func (e *Expr) call(fn *function, order float64) *Expr {
	if e.op == opConst {
		return e.graph.Const(fn.eval(e.value, order))
	}
	return e.graph.intern(Expr{op: opCall, a: e, fn: fn, value: order})
}
