package formula

import (
	"math"

	"gonum.org/v1/gonum/num/hyperdual"
)

// special is a function of three variables whose derivatives have no closed form. It is computed on
// hyperdual numbers, which carry a first derivative in each of two directions and the second in both.
type special struct {
	id   int32
	eval func(a, b, c dual) dual
}

type dual = hyperdual.Number

// The order of a special function lists the operands, numbered from 1, in which it has been
// differentiated, as the digits of a number in base orderBase.
const orderBase = 4

func (f *special) at(a, b, c *Expr, order float64) *Expr {
	if a.op == opConst && b.op == opConst && c.op == opConst {
		return a.graph.Const(f.value(a.value, b.value, c.value, order))
	}
	return a.graph.intern(Expr{op: opSpecial, special: f, a: a, b: b, c: c, value: order})
}

// value is NaN for a third derivative. It returns at once when an operand is NaN, which lets a
// formula skip the rows that do not need it.
func (f *special) value(a, b, c, order float64) float64 {
	first, second := int(order)%orderBase, int(order)/orderBase
	if math.IsNaN(a) || math.IsNaN(b) || math.IsNaN(c) || second >= orderBase {
		return math.NaN()
	}
	operands := [orderBase]dual{1: {Real: a}, 2: {Real: b}, 3: {Real: c}}
	operands[first].E1mag = 1
	operands[second].E2mag = 1
	result := f.eval(operands[1], operands[2], operands[3])
	switch {
	case second > 0:
		return result.E1E2mag
	case first > 0:
		return result.E1mag
	}
	return result.Real
}

// partial returns the derivative of a special function in its operand i, numbered from 0.
func (e *Expr) partial(i int) *Expr {
	// The digits are kept in order, so that a mixed derivative has one name.
	had, operand := e.value, float64(i+1)
	if had < orderBase {
		had, operand = min(had, operand), max(had, operand)
	}
	return e.special.at(e.a, e.b, e.c, had*orderBase+operand)
}

func add(a, b dual) dual { return hyperdual.Add(a, b) }
func sub(a, b dual) dual { return hyperdual.Sub(a, b) }
func mul(a, b dual) dual { return hyperdual.Mul(a, b) }
func div(a, b dual) dual { return hyperdual.Mul(a, hyperdual.Inv(b)) }

func plus(a dual, c float64) dual {
	a.Real += c
	return a
}

func derivativeSize(a dual) float64 {
	return math.Abs(a.E1mag) + math.Abs(a.E2mag) + math.Abs(a.E1E2mag)
}

// lift applies a function to x, given its value and two derivatives there.
func lift(x dual, value, slope, curvature float64) dual {
	return dual{Real: value, E1mag: slope * x.E1mag, E2mag: slope * x.E2mag, E1E2mag: slope*x.E1E2mag + curvature*x.E1mag*x.E2mag}
}

// dualLog scales x first, so that the square of a tiny value is never taken.
func dualLog(x dual) dual { return lift(hyperdual.Scale(1/x.Real, x), math.Log(x.Real), 1, -1) }

func dualExcess(x dual) dual { return lift(x, excess(x.Real), math.Expm1(x.Real), math.Exp(x.Real)) }

func dualLogLogistic(x dual) dual {
	return lift(x, -softplus(-x.Real), logistic(-x.Real), -logistic(x.Real)*logistic(-x.Real))
}

// logComplement returns log(1 − exp(x)).
func logComplement(x dual) dual {
	odds := 1 / math.Expm1(-x.Real)
	if odds == 0 {
		return dual{}
	}
	return lift(x, -math.Log1p(odds), -odds, -odds*(1+odds))
}
