package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// reach returns, for each coordinate, the change that counts as a step of length 1.
func (n *newton) reach(at *site) []float64 {
	reach := make([]float64, len(at.u))
	for i, r := range n.space {
		switch own := math.Abs(at.information.at(i, i)); {
		case r.bounded():
			reach[i] = 1
		case own == 0:
			reach[i] = max(r.Scale, math.Abs(at.x[i]), 1e-300)
		case r.Scale > 0:
			reach[i] = r.Scale
		default:
			reach[i] = max(math.Abs(at.x[i]), min(10+2*math.Abs(at.slope[i])/math.Sqrt(own), 1e3)/math.Sqrt(own))
		}
	}
	return reach
}

func (n *newton) length(at *site, step []float64) float64 {
	return floats.Norm(floats.DivTo(make([]float64, len(step)), step, n.reach(at)), 2)
}

// step returns the Newton step, damped to fit in the radius.
func (n *newton) step(at *site, radius float64) (step []float64, limited bool) {
	reach := n.reach(at)
	full, damped := n.steps(at)
	if n.fits(full, reach, radius) {
		return full, false
	}
	lo, hi := -60.0, 60.0
	for range 12 {
		if mid := (lo + hi) / 2; n.fits(damped(math.Exp(mid)), reach, radius) {
			hi = mid
		} else {
			lo = mid
		}
	}
	return damped(math.Exp(hi)), true
}

// steps returns the Newton step, with each curvature taken by its size so that it leads uphill,
// and a function that gives it with any damping. Directions with nothing to gain are left alone.
func (n *newton) steps(at *site) (full []float64, damped func(damping float64) []float64) {
	// In this basis the curvature is 1 along every direction.
	basis := matrix{cols: len(at.u)}
	add := func(direction []float64, curvature float64) {
		basis.appendRow(floats.ScaleTo(make([]float64, len(direction)), 1/math.Sqrt(curvature), direction))
	}
	for d, slope := range at.firm.times(at.slope) {
		if strength := math.Abs(at.strengths[d]); strength > n.Null || slope*slope > n.Null*n.enough {
			add(at.firm.row(d), max(strength, n.Null))
		}
	}
	for d, slope := range at.flat.times(at.slope) {
		if direction := at.flat.row(d); math.Abs(slope) > n.enough/float64(2*at.flat.rows) {
			add(direction, max(math.Abs(floats.Dot(direction, at.information.times(direction))), math.Abs(slope)))
		}
	}
	var (
		slopes = basis.times(at.slope)
		sizes  []float64
		axes   matrix
	)
	return basis.combine(slopes), func(damping float64) []float64 {
		if sizes == nil {
			metric := newMatrix(len(at.u), len(at.u))
			for i, reach := range n.reach(at) {
				metric.row(i)[i] = 1 / (reach * reach)
			}
			sizes, axes = metric.along(basis).eigen()
		}
		weights := axes.times(slopes)
		for i := range weights {
			weights[i] /= 1 + damping*max(sizes[i], 0)
		}
		return basis.combine(axes.combine(weights))
	}
}

// longest is the most that a bounded coordinate moves in one step, however wide the radius.
const longest = 2

func (n *newton) fits(step, reach []float64, radius float64) bool {
	sum := 0.0
	for i, change := range step {
		if sum += change * change / (reach[i] * reach[i]); n.space[i].bounded() && math.Abs(change) > longest {
			return false
		}
	}
	return sum <= radius*radius
}

// temper shortens a long step up in a scale. The curvature in its logarithm grows with the scale,
// so Newton's step overshoots.
func (n *newton) temper(at *site, step []float64) {
	for i, r := range n.space {
		if r.bounded() && !r.interval() && step[i] > 0 && at.gain > nearGain {
			step[i] /= 1 + 0.35*step[i]
		}
	}
}
