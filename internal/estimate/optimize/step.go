package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// units returns, for each coordinate, the change that counts as a step of length 1.
func (n *newton) units(at *iterate) []float64 {
	const (
		// A parameter with no stated scale may move by its own size, or else by some standard errors:
		// the least number, plus twice those in Newton's step, up to the most.
		leastErrors, mostErrors = 10, 1e3
		tiny                    = 1e-300 // keeps a unit from being 0
	)
	units := make([]float64, len(at.u))
	for i, r := range n.space {
		switch curvature := math.Abs(at.information.at(i, i)); {
		case r.bounded():
			units[i] = 1
		case curvature == 0:
			units[i] = max(r.Scale, math.Abs(at.x[i]), tiny)
		case r.Scale > 0:
			units[i] = r.Scale
		default:
			stdErrors := min(leastErrors+2*math.Abs(at.slope[i])/math.Sqrt(curvature), mostErrors)
			units[i] = max(math.Abs(at.x[i]), stdErrors/math.Sqrt(curvature))
		}
	}
	return units
}

func (n *newton) length(at *iterate, step []float64) float64 {
	return floats.Norm(floats.DivTo(make([]float64, len(step)), step, n.units(at)), 2)
}

// step returns the Newton step, damped as Levenberg and Marquardt do to fit in the radius.
func (n *newton) step(at *iterate) (step []float64, limited bool) {
	// Bisection of the log damping over this range, wider than any curvature's, finds it within 3%.
	const logRange, bisections = 60.0, 12
	units := n.units(at)
	full, damped := n.steps(at)
	if n.fits(full, units, n.radius) {
		return full, false
	}
	lo, hi := -logRange, logRange
	for range bisections {
		if mid := (lo + hi) / 2; n.fits(damped(math.Exp(mid)), units, n.radius) {
			hi = mid
		} else {
			lo = mid
		}
	}
	return damped(math.Exp(hi)), true
}

// steps returns the Newton step, with each curvature taken by its size so that it leads uphill,
// and a function that gives it with any damping. Directions with nothing to gain are left alone.
func (n *newton) steps(at *iterate) (full []float64, damped func(damping float64) []float64) {
	// In this basis the curvature is 1 along every direction.
	basis := matrix{cols: len(at.u)}
	add := func(direction []float64, curvature float64) {
		basis.appendRow(floats.ScaleTo(make([]float64, len(direction)), 1/math.Sqrt(curvature), direction))
	}
	for d, slope := range at.curved.times(at.slope) {
		if eigenvalue := math.Abs(at.eigenvalues[d]); eigenvalue > n.Null || slope*slope > n.Null*n.negligibleGain {
			add(at.curved.row(d), max(eigenvalue, n.Null))
		}
	}
	for d, slope := range at.flat.times(at.slope) {
		if direction := at.flat.row(d); math.Abs(slope) > n.negligibleGain/float64(2*at.flat.rows) {
			add(direction, max(math.Abs(at.information.quadratic(direction)), math.Abs(slope)))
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
			for i, unit := range n.units(at) {
				metric.row(i)[i] = 1 / (unit * unit)
			}
			sizes, axes = metric.inBasis(basis).eigen()
		}
		weights := axes.times(slopes)
		for i := range weights {
			weights[i] /= 1 + damping*max(sizes[i], 0)
		}
		return basis.combine(axes.combine(weights))
	}
}

// maxBoundedStep is the most that a bounded coordinate moves in one step, however wide the radius:
// a scale changes at most sevenfold.
const maxBoundedStep = 2

func (n *newton) fits(step, units []float64, radius float64) bool {
	squares := 0.0
	for i, change := range step {
		if n.space[i].bounded() && math.Abs(change) > maxBoundedStep {
			return false
		}
		squares += change * change / (units[i] * units[i])
	}
	return squares <= radius*radius
}

// shortenRisingScales shortens a long step up in a scale. The curvature in its logarithm grows with
// the scale, so Newton's step overshoots.
func (n *newton) shortenRisingScales(at *iterate, step []float64) {
	// A short step is left almost whole, and the longest loses two fifths.
	const shortening = 0.35
	for i, r := range n.space {
		if r.halfLine() && step[i] > 0 && at.gain > nearGain {
			step[i] /= 1 + shortening*step[i]
		}
	}
}
