package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// nearlyFlat is the information of a coordinate that is a step or two from counting as flat.
const nearlyFlat = 10 * flatCurvature

// updateReference makes a point the reference if it is the first that suits, and drops one that the
// search has left.
func (n *newton) updateReference(at *iterate) {
	const (
		// The reference is within 0.03 standard errors of the maximum, and is dropped past 0.14.
		closeGain, farGain = 5e-4, 0.01
		// Above this eigenvalue, too little magnifies the rounding error for a reference to be needed.
		collinear = 0.1
	)
	suits := at.minCurvature < nearlyFlat && at.curvedGain < closeGain && at.minEigenvalue() < collinear && at.tolerance <= n.Tolerance
	if at.gain > farGain {
		n.reference = nil
	} else if n.reference == nil && suits {
		n.reference = at
	}
}

// reuseReferenceHessian gives a point the reference's second derivatives in the unbounded parameters.
// As a scale nears 0 they become differences of terms that grow without limit, and collinearity
// magnifies the rounding error, while the true values no longer change.
func (n *newton) reuseReferenceHessian(at *iterate) {
	// Within this squared distance, in standard errors, the Hessian is taken to be the same.
	const sameHessian = 0.004
	if n.reference == nil {
		return
	}
	moved := floats.SubTo(make([]float64, len(at.u)), at.u, n.reference.u)
	for i := range moved {
		if math.Abs(n.reference.information.at(i, i)) < nearlyFlat {
			moved[i] = 0
		}
	}
	if math.Abs(n.reference.information.quadratic(moved)) > sameHessian {
		return
	}
	for i, row := range n.space {
		if !row.bounded() && at.Rounding != nil {
			at.Rounding[i] = n.reference.Rounding[i]
		}
		for j, column := range n.space {
			if !row.bounded() && !column.bounded() {
				at.Hessian[i*len(at.u)+j] = n.reference.Hessian[i*len(at.u)+j]
			}
		}
	}
}

// Near a boundary the log-likelihood is a + b exp(cu), where c is 1 or 2 as it is linear or quadratic
// in the parameter. The slope over the curvature, which is Newton's step, is then 1 or 1/2 everywhere.

// extrapolate lengthens the step of each coordinate that creeps to or from a boundary, and reports
// whether there was one.
func (n *newton) extrapolate(at *iterate, step []float64) (extrapolated bool) {
	const (
		shortest, longest = 0.3, 1.2 // around 1/2 and 1
		// After this many such steps one way, and with little left to gain, the next is stretched.
		patience, smallGain, stretch = 2, 0.1, 3
	)
	for i, change := range step {
		size, sign := math.Abs(change), int(math.Copysign(1, change))
		if !n.space[i].bounded() || size < shortest || size > longest || n.creep[i]*sign < 0 {
			n.creep[i] = 0
			continue
		}
		n.creep[i] += sign
		if n.creep[i]*sign > patience && at.gain < smallGain {
			step[i] *= stretch
			extrapolated = true
		}
	}
	return extrapolated
}

// escape returns a step away from a point that has no slope but is no maximum, or nil. That is a
// saddle, or a place so near a boundary that the rise away from it does not yet show.
func (n *newton) escape(at *iterate) []float64 {
	// An eigenvalue must be negative by well over its own error to show a saddle.
	saddle := -max(1e-4, 100*n.Null)
	for d, eigenvalue := range at.eigenvalues {
		if eigenvalue < saddle {
			step := slices.Clone(at.curved.row(d))
			size := min(1/math.Sqrt(-eigenvalue), 1/n.length(at, step))
			floats.Scale(math.Copysign(size, floats.Dot(step, at.slope)), step)
			return step
		}
	}
	for i := range n.space {
		if n.risesFromBoundary(at, i) {
			step := make([]float64, len(at.u))
			step[i] = math.Copysign(maxBoundedStep, at.slope[i])
			return step
		}
	}
	return nil
}

// risesFromBoundary reports whether the log-likelihood is a small but growing exponential in coordinate i.
func (n *newton) risesFromBoundary(at *iterate, i int) bool {
	const (
		shortest, longest = 0.4, 1.1 // around 1/2 and 1
		rounding          = 1e-13    // a smaller curvature has no reliable sign
		nearEnd           = 3        // in atanh: within a quarter of a percent of an interval's end
	)
	r, convexity, slope := n.space[i], -at.information.at(i, i), math.Abs(at.slope[i])
	inward := r.halfLine() || r.interval() && at.slope[i]*at.u[i] < 0 && math.Abs(at.u[i]) > nearEnd
	exponential := slope > shortest*convexity && slope < longest*convexity
	return inward && exponential && convexity > rounding && convexity < flatCurvature
}

// boundOf returns the end of its range to which parameter i tends, or NaN.
func (n *newton) boundOf(at *iterate, i int) float64 {
	const (
		nearEnd    = 1e-3 // of an interval's width
		travelled  = 2    // in the logarithm: a scale that has changed sevenfold shows which way it goes
		longNewton = 0.1  // in units: a longer step is still under way, and the gradient shows which way
	)
	r, curvature := n.space[i], math.Abs(at.information.at(i, i))
	flatScale := r.halfLine() && curvature < flatCurvature
	flatLocation := !r.interval() && r.Scale > 0 && curvature*r.Scale*r.Scale < flatCurvature
	var upper bool
	switch {
	case r.Polynomial != nil && n.space.distanceToBound(i, at.x) < 2*nearEnd:
		// A partial autocorrelation's interval has the width 2, and the edge is wherever the polynomial meets it.
		return at.x[i]
	case r.Polynomial != nil:
		return math.NaN()
	case r.interval() && n.space.distanceToBound(i, at.x) < nearEnd*(r.Max-r.Min):
		upper = r.Max-at.x[i] < at.x[i]-r.Min
	case flatScale && math.Abs(at.u[i]-n.origin[i]) > travelled:
		upper = at.x[i] > n.space.parameters(n.origin)[i]
	case (flatScale || flatLocation) && math.Abs(at.slope[i]) > longNewton*curvature*n.units(at)[i]:
		upper = at.Gradient[i] > 0
	default:
		return math.NaN()
	}
	if upper {
		return r.Max
	}
	return r.Min
}
