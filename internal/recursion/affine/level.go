package affine

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/system"
)

// level numbers the accuracies from 0, the coarsest. Each cuts every source of error severalfold.
// The constants below only balance those sources: the error is found by comparing two levels. A
// snapshot stores its level, so spacing and window must stay as they are.
type level int

// topLevel is the finest level that a process chooses by itself. Its nodes are 8 times closer than level 0's.
const topLevel level = 12

// spacing is the distance between nodes, in units of the width of the backward function.
func (l level) spacing() float64 { return 0.8 * math.Pow(2, -float64(l)/4) }

// window is the standard deviation, in nodes, of the window on the basis functions. A wider one
// would interpolate better, but its ripples reach further into the tails of the filtered law,
// and a run of extreme observations magnifies them.
func (l level) window() float64 { return 1.9 + 0.02*float64(l) }

// epsilon is the error ε allowed in (2) and (3), relative to the size of their terms. Rounding in
// the sum (2) sets its floor.
func (l level) epsilon() float64 { return max(math.Pow(10, -7-0.4*float64(l)), 1e-10) }

// logNegligible is the logarithm of the modulus at which the integral (3) is cut off. It lies below
// ε because the tail that is dropped has several terms.
func (l level) logNegligible() float64 { return math.Log(l.epsilon()) - 2 }

// knotStep is the distance between the knots of the table, in the logarithm of |y|.
func (l level) knotStep() float64 { return 0.18 * math.Pow(0.89, float64(l)) }

// stepError is the estimated relative error of a row's likelihood above which its step is computed afresh.
func (l level) stepError() float64 { return 0.01 * math.Pow(0.45, float64(l)) }

// finestRule limits the step of a rule in frequency. As a correlation nears ±1 the law given the
// lowest states gains a corner, which no step resolves and the likelihood seldom feels.
func (l level) finestRule() float64 { return 0.06 * math.Pow(0.87, float64(l)) }

// Quadrature is the system.Quadrature of a level. Its zero value is the coarsest.
type Quadrature struct{ level level }

// panelRatio is the ratio of the ends of a panel of Gauss-Legendre nodes. An integrand that varies on
// the scale of its argument is then as smooth on one panel as on any other.
const panelRatio = 3

func appendLegendre(points []system.Point, n int, from, to float64) []system.Point {
	at, weights := make([]float64, n), make([]float64, n)
	quad.Legendre{}.FixedLocations(at, weights, from, to)
	for i := range at {
		points = append(points, system.Point{At: at[i], Weight: weights[i]})
	}
	return points
}

// Interval implements system.Quadrature. The first panel spans one time of decay, and is taken in
// the square root of time, so that its nodes crowd toward 0.
func (q Quadrature) Interval(dt, rate float64) []system.Point {
	n := 5 + int(q.level)
	end := dt / max(1, rate*dt)
	points := appendLegendre(nil, n, 0, 1)
	for i, p := range points {
		points[i] = system.Point{At: end * p.At * p.At, Weight: 2 * end * p.At * p.Weight}
	}
	for ; end < dt; end *= panelRatio {
		points = appendLegendre(points, n, end, min(panelRatio*end, dt))
	}
	return points
}

// Scales implements system.Quadrature.
func (q Quadrature) Scales() []system.Point {
	const negligibleLength = 1e-9 // of the last panel, for a bounded integrand
	var points []system.Point
	end := 1.0
	for ; end > negligibleLength; end /= panelRatio {
		points = appendLegendre(points, 6+int(q.level), end/panelRatio, end)
	}
	return appendLegendre(points, 2, 0, end)
}

// Steps implements system.Quadrature. Each level cuts the error by 1.4⁴, which is nearly 4.
func (q Quadrature) Steps(span float64) int {
	return int(math.Ceil((1 + 3*span) * math.Pow(1.4, float64(q.level))))
}
