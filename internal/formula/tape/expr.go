// Package tape records complex formulas of real parameters, and evaluates them with exact first
// and second derivatives.
//
// A formula has two complex arguments: u, which runs over a batch, and z, which is the same for
// the whole batch. Whatever does not involve u is computed once for each batch, and each node
// carries derivatives only for the parameters that it involves.
//
// First derivatives run forward (Differentiate) or in reverse (Reverse). The Hessian takes both: it
// is the sum, over the nodes that are not linear, of the node's adjoint times its second derivative
// times the outer product of its operands' gradients.
//
// expr.go records a formula, tape.go evaluates it, and vector.go has the loops over a batch.
package tape

import (
	"math"
	"math/cmplx"
	"slices"
)

// Expr is a node of a formula. Its methods record further nodes on the same tape.
type Expr struct {
	tape *Tape
	*node
}

// function returns a value with its first and second derivatives.
type function func(x complex128) (value, slope, curvature complex128)

// node is an input, a function of a, the product of a and b, or the sum ka·a + kb·b + shift.
type node struct {
	a, b          *node
	function      function
	product       bool
	ka, kb, shift float64
	// positive marks a node that is positive wherever the formula is valid at real arguments.
	positive bool
	// batched is true when the node involves u.
	batched bool
	// free lists, in rising order, the free parameters that the node involves.
	free []int

	// Each of these has an element for each u when the node is batched, and otherwise one. slope and
	// curvature are the derivatives of function, and adjoint is that of Reverse's sum in this node.
	value, slope, curvature, adjoint []complex128
	// partial[i] is the derivative in parameter free[i].
	partial [][]complex128
}

func (x Expr) record(n *node) Expr {
	n.batched = n.a.batched
	n.free = n.a.free
	if n.b != nil {
		n.batched = n.batched || n.b.batched
		n.free = slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.free, n.b.free))))
	}
	x.tape.nodes = append(x.tape.nodes, n)
	return Expr{x.tape, n}
}

// Float returns the value of a parameter.
func (x Expr) Float() float64 { return real(x.value[0]) }

// Plus returns x + k·y.
func (x Expr) Plus(k float64, y Expr) Expr {
	return x.record(&node{a: x.node, b: y.node, ka: 1, kb: k})
}

// Add returns x + y.
func (x Expr) Add(y Expr) Expr { return x.Plus(1, y) }

// Sub returns x − y.
func (x Expr) Sub(y Expr) Expr { return x.Plus(-1, y) }

// Scale returns k·x.
func (x Expr) Scale(k float64) Expr { return x.record(&node{a: x.node, ka: k}) }

// Shift returns x + k.
func (x Expr) Shift(k float64) Expr { return x.record(&node{a: x.node, ka: 1, shift: k}) }

// Neg returns −x.
func (x Expr) Neg() Expr { return x.Scale(-1) }

// Mul returns x·y.
func (x Expr) Mul(y Expr) Expr { return x.record(&node{a: x.node, b: y.node, product: true}) }

// Div returns x/y.
func (x Expr) Div(y Expr) Expr { return x.Mul(y.Inv()) }

// Positive declares that x is positive at real arguments, wherever the formula is valid. It
// returns x.
func (x Expr) Positive() Expr {
	x.positive = true
	return x
}

func (x Expr) apply(f function) Expr { return x.record(&node{a: x.node, function: f}) }

// Inv returns 1/x.
func (x Expr) Inv() Expr {
	return x.apply(func(x complex128) (_, _, _ complex128) {
		r := reciprocal(x)
		return r, -r * r, 2 * r * r * r
	})
}

// Sqrt returns the principal square root.
func (x Expr) Sqrt() Expr {
	return x.apply(func(x complex128) (_, _, _ complex128) {
		root := cmplx.Sqrt(x)
		r := reciprocal(root)
		return root, 0.5 * r, -0.25 * r * r * r
	})
}

// Exp returns eˣ.
func (x Expr) Exp() Expr {
	return x.apply(func(x complex128) (_, _, _ complex128) {
		e := cmplx.Exp(x)
		return e, e, e
	})
}

// Expm1 returns eˣ − 1, without cancellation near 0.
func (x Expr) Expm1() Expr {
	return x.apply(func(x complex128) (_, _, _ complex128) {
		expm1 := math.Expm1(real(x))
		sin, cos := math.Sincos(imag(x) / 2)
		versine := 2 * sin * sin // 1 − cos(Im x)
		value := complex(expm1*(1-versine)-versine, (1+expm1)*2*sin*cos)
		return value, value + 1, value + 1
	})
}

// Log1p returns the principal logarithm of 1 + x, without cancellation near 0.
func (x Expr) Log1p() Expr {
	return x.apply(func(x complex128) (_, _, _ complex128) {
		re, im := real(x), imag(x)
		// logSquare is log |1 + x|². The first form cancels near x = −1, and the second near 0.
		var logSquare float64
		if re > -0.5 {
			logSquare = math.Log1p(re*(2+re) + im*im)
		} else {
			logSquare = math.Log((1+re)*(1+re) + im*im)
		}
		r := reciprocal(1 + x)
		return complex(logSquare/2, math.Atan2(im, 1+re)), r, -r * r
	})
}

// reciprocal is 1/x without the guards against overflow that make complex division slow.
func reciprocal(x complex128) complex128 {
	k := 1 / (real(x)*real(x) + imag(x)*imag(x))
	return complex(k*real(x), -k*imag(x))
}
