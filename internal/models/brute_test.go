package models_test

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// brute is a one-state model in plain Go. It is filtered on one wide, fine grid, with none of the
// code under test.
type brute struct {
	// The nodes are equally spaced from lo to hi. chart, when not nil, gives the state at a node
	// and the slope there.
	lo, hi float64
	nodes  int
	chart  func(z float64) (x, slope float64)
	// initial is the density before row 0. When nil it is the stationary one.
	initial func(x float64) float64
	// move is the transition's density at row k, and varies says that k matters to it.
	move   func(k int, lag, x float64) float64
	varies bool
	// see, when not nil, is the density of row k's observations.
	see func(k int, x float64) float64
	// joint, when not nil, is that of observations that name both states.
	joint func(k int, lag, x float64) float64
}

func halfLine(z float64) (x, slope float64) { return math.Exp(z), math.Exp(z) }

func interval(z float64) (x, slope float64) {
	x = 1 / (1 + math.Exp(-z))
	return x, x * (1 - x)
}

// stretched reaches far into power tails with few nodes.
func stretched(z float64) (x, slope float64) { return math.Sinh(z), math.Cosh(z) }

// logLikelihood is that of rows first to end−1.
func (b brute) logLikelihood(first, end int) (total float64) {
	n, h := b.nodes, (b.hi-b.lo)/float64(b.nodes)
	x, width, f, kernel := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n*n)
	for i := range n {
		if x[i], width[i] = b.lo+(float64(i)+0.5)*h, 1; b.chart != nil {
			x[i], width[i] = b.chart(x[i])
		}
		if width[i], f[i] = h*width[i], 1/float64(n); b.initial != nil {
			f[i] = b.initial(x[i]) * width[i]
		}
	}
	fill := func(k int, joint bool) {
		for i := range n * n {
			if kernel[i] = b.move(k, x[i%n], x[i/n]) * width[i/n]; joint && kernel[i] > 0 {
				kernel[i] *= b.joint(k, x[i%n], x[i/n])
			}
			if kernel[i] < 1e-150 {
				kernel[i] = 0
			}
		}
	}
	step := func(k int, observed bool) (mass, change float64) {
		next := make([]float64, n)
		for i := range next {
			if next[i] = floats.Dot(kernel[i*n:][:n], f); observed && next[i] > 0 {
				next[i] *= b.see(k, x[i])
			}
			if next[i] < 1e-150 {
				next[i] = 0
			}
		}
		mass = floats.Sum(next)
		floats.Scale(1/mass, next)
		change, f = floats.Distance(next, f, 1), next
		return mass, change
	}
	fill(first, false)
	for change := 1.0; b.initial == nil && change > 1e-12; {
		_, change = step(first, false)
	}
	for k := first; k < end; k++ {
		if b.varies || b.joint != nil {
			fill(k, b.joint != nil)
		}
		mass, _ := step(k, b.see != nil)
		total += math.Log(mass)
	}
	return total
}
