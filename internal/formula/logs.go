package formula

import "math"

// Probabilities as logarithms. A probability of 0 has the logarithm −∞ and the derivatives 0, so that
// the derivatives of a density stay finite where it vanishes.

// Either returns then where e > 0, and otherwise elsewhere. Unlike a Select on Above, it gives the
// formula no jump: it is for two ways to compute one smooth function, or for the edge of its domain.
func (e *Expr) Either(then, otherwise *Expr) *Expr {
	return e.call(fnBranch, 0).Select(then, otherwise)
}

// Finite returns then where e is finite, otherwise where it is infinite, and NaN where it is NaN.
func (e *Expr) Finite(then, otherwise *Expr) *Expr {
	return e.call(fnFinite, 0).Select(then, otherwise)
}

// Before returns the number just below e, which turns P(Y ≤ e) into P(Y < e).
func (e *Expr) Before() *Expr { return e.call(fnBefore, 0) }

// Floor returns the largest whole number that does not exceed e.
func (e *Expr) Floor() *Expr { return e.call(fnFloor, 0) }

// Within returns 1 where lower ≤ e ≤ upper, and 0 elsewhere. It leaves out a comparison that the form
// of e settles, so that exp(x) has no jump at the limit 0.
func (e *Expr) Within(lower, upper *Expr) *Expr {
	inside := e.graph.Const(1)
	if !lower.Is(math.Inf(-1)) && !(e.positive && lower.op == opConst && lower.value <= 0) {
		inside = lower.Above(e).Complement()
	}
	if !upper.Is(math.Inf(1)) && !(e.calls(fnLogistic) && upper.op == opConst && upper.value >= 1) {
		inside = inside.Mul(e.Above(upper).Complement())
	}
	return inside
}

// Positive returns 1 where e > 0, and 0 elsewhere, with no jump where the form of e settles it.
func (e *Expr) Positive() *Expr {
	if e.positive {
		return e.graph.Const(1)
	}
	return e.call(fnPositive, 0)
}

// LogProbability returns log(e), with the derivatives 0 where e is 0.
func (e *Expr) LogProbability() *Expr {
	if e.positive {
		return e.Log()
	}
	return e.Select(e.Log(), e.graph.Const(math.Inf(-1)))
}

// LogWeightedSum returns log Σ weights[i]·exp(logs[i]). It is NaN where a weight is negative.
func LogWeightedSum(weights, logs []*Expr) *Expr {
	// mostGap keeps a term finite, and its square too, when its weight is 0.
	const mostGap = 300
	g := logs[0].graph
	var top *Expr
	for i, l := range logs {
		// The sum is the same whatever is taken out of it, so that needs no derivative.
		term := l.Add(weights[i].Log()).call(fnHeld, 0)
		if i == 0 {
			top = term
		} else {
			top = term.Sub(top).Either(term, top)
		}
	}
	sum := g.Const(0)
	for i, l := range logs {
		gap := l.Sub(top)
		if weights[i].positive {
			sum = sum.Add(gap.Add(weights[i].Log()).Exp())
		} else {
			sum = sum.Add(weights[i].Mul(gap.Plus(-mostGap).Either(g.Const(mostGap), gap).Exp()))
		}
	}
	return sum.Select(sum.Log().Add(top), g.Const(math.Inf(-1)))
}

// LogDifference returns log(exp(larger) − exp(smaller)), or −∞ where that difference is not positive.
func LogDifference(larger, smaller *Expr) *Expr {
	if smaller.Is(math.Inf(-1)) {
		return larger
	}
	never := larger.graph.Const(math.Inf(-1))
	share := smaller.Sub(larger).Expm1().Neg()
	return larger.Finite(share.Either(larger.Add(share.Log()), never), never)
}
