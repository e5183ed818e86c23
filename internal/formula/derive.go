package formula

// Diff returns the derivative of e with respect to v.
func (e *Expr) Diff(v Var) *Expr { return Differ(v)(e) }

// Differ returns a function that differentiates with respect to v, and shares its work among the
// expressions it is given.
func Differ(v Var) func(*Expr) *Expr {
	var (
		done map[*Expr]*Expr
		bit  = v.bit()
		diff func(*Expr) *Expr
	)
	diff = func(e *Expr) *Expr {
		if e.filter&bit == 0 || e.op == opVar && e.v != v {
			return e.graph.Const(0)
		}
		if e.op == opVar {
			return e.graph.Const(1)
		}
		d := done[e]
		if d != nil {
			return d
		}
		switch e.op {
		case opAdd:
			d = diff(e.a).Add(diff(e.b))
		case opMul:
			d = diff(e.a).Mul(e.b).Add(e.a.Mul(diff(e.b)))
		case opSelect:
			d = e.a.Select(diff(e.b), diff(e.c))
		case opSpecial:
			d = e.graph.Const(0)
			for i, operand := range e.operands() {
				if slope := diff(operand); !slope.Is(0) {
					d = d.Add(e.partial(i).Mul(slope))
				}
			}
		case opCall:
			if d = diff(e.a); !d.Is(0) {
				d = e.fn.slope(e.a, e).Mul(d)
			}
		}
		if done == nil {
			done = map[*Expr]*Expr{}
		}
		done[e] = d
		return d
	}
	return diff
}

// Rewriter returns a function that rebuilds expressions. It offers each part to replace, largest
// first; where that returns nil it goes on into the part's operands.
func Rewriter(replace func(*Expr) *Expr) func(*Expr) *Expr {
	var (
		done    = map[*Expr]*Expr{}
		rewrite func(*Expr) *Expr
	)
	rewrite = func(e *Expr) *Expr {
		if e == nil {
			return nil
		}
		result := done[e]
		if result == nil {
			if result = replace(e); result == nil {
				result = e.with(rewrite(e.a), rewrite(e.b), rewrite(e.c))
			}
			done[e] = result
		}
		return result
	}
	return rewrite
}

// Substituter returns a function that replaces each variable for which value is not nil.
func Substituter(value func(Var) *Expr) func(*Expr) *Expr {
	return Rewriter(func(e *Expr) *Expr {
		if e.op != opVar {
			return nil
		}
		return value(e.v)
	})
}

// with returns e with other operands.
func (e *Expr) with(a, b, c *Expr) *Expr {
	switch {
	case a == e.a && b == e.b && c == e.c:
		return e
	case e.op == opAdd:
		return a.Add(b)
	case e.op == opMul:
		return a.Mul(b)
	case e.op == opSelect:
		return a.Select(b, c)
	case e.op == opSpecial:
		return e.special.at(a, b, c, e.value)
	case e.fn.build != nil:
		return e.fn.build(a)
	case e.fn == fnPow:
		return a.Pow(e.graph.Const(e.value))
	}
	return a.call(e.fn, e.value)
}
