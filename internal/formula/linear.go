package formula

// Linear writes e as an intercept plus a coefficient times each variable of the given kinds. It reports
// false when e is not of that form. No such variable occurs in the intercept or in a coefficient.
func (e *Expr) Linear(kinds ...Kind) (intercept *Expr, coefficients map[Var]*Expr, ok bool) {
	l := linear{kinds: kinds, intercept: e.graph.Const(0), coefficients: map[Var]*Expr{}}
	ok = l.add(e, e.graph.Const(1))
	return l.intercept, l.coefficients, ok
}

// Nonlinear returns a term that keeps e from being linear in the variables of the given kinds, or nil.
func (e *Expr) Nonlinear(kinds ...Kind) *Expr {
	for _, n := range postorder([]*Expr{e}) {
		product := n.op == opMul && n.a.Has(kinds...) && n.b.Has(kinds...)
		if product || n.op == opCall && n.Has(kinds...) || n.op == opSelect && n.a.Has(kinds...) {
			return n
		}
	}
	return nil
}

type linear struct {
	kinds        []Kind
	intercept    *Expr
	coefficients map[Var]*Expr
}

// add adds factor·e, and reports whether that is linear.
func (l *linear) add(e, factor *Expr) bool {
	switch {
	case !e.Has(l.kinds...):
		l.intercept = l.intercept.Add(factor.Mul(e))
		return true
	case e.op == opVar:
		l.coefficients[e.v] = coefficient(l.coefficients, e.v, e.graph).Add(factor)
		return true
	case e.op == opAdd:
		return l.add(e.a, factor) && l.add(e.b, factor)
	case e.op == opMul && !e.a.Has(l.kinds...):
		return l.add(e.b, factor.Mul(e.a))
	case e.op == opMul && !e.b.Has(l.kinds...):
		return l.add(e.a, factor.Mul(e.b))
	case e.op == opSelect && !e.a.Has(l.kinds...):
		return l.addChoice(e, factor)
	}
	return false
}

// addChoice adds a choice between two formulas. Each coefficient becomes such a choice, so that what is
// not chosen may be undefined.
func (l *linear) addChoice(e, factor *Expr) bool {
	then, thenTerms, thenLinear := e.b.Linear(l.kinds...)
	otherwise, otherTerms, otherLinear := e.c.Linear(l.kinds...)
	if !thenLinear || !otherLinear {
		return false
	}
	l.intercept = l.intercept.Add(factor.Mul(e.a.Select(then, otherwise)))
	for _, v := range Vars(e.b, e.c) {
		chosen := e.a.Select(coefficient(thenTerms, v, e.graph), coefficient(otherTerms, v, e.graph))
		if thenTerms[v] != nil || otherTerms[v] != nil {
			l.coefficients[v] = coefficient(l.coefficients, v, e.graph).Add(factor.Mul(chosen))
		}
	}
	return true
}

func coefficient(terms map[Var]*Expr, v Var, g *Graph) *Expr {
	if terms[v] == nil {
		return g.Const(0)
	}
	return terms[v]
}
