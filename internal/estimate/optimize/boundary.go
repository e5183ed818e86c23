package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// moor makes a point the anchor if it is the first that suits, and drops one that has been left.
func (n *newton) moor(at *site) {
	if at.gain > 0.01 {
		n.anchor = nil
	} else if n.anchor == nil && at.softest < 10*flatCurvature && at.firmGain < 5e-4 && at.weakest() < 0.1 && at.tolerance <= n.Tolerance {
		n.anchor = at
	}
}

// steady gives a point the anchor's second derivatives in the unbounded parameters. As a scale
// nears 0 they become differences of terms that grow without limit, and collinearity magnifies
// the rounding error, while the true values no longer change.
func (n *newton) steady(at *site) {
	if n.anchor == nil {
		return
	}
	moved := floats.SubTo(make([]float64, len(at.u)), at.u, n.anchor.u)
	for i := range moved {
		if math.Abs(n.anchor.information.at(i, i)) < 10*flatCurvature {
			moved[i] = 0
		}
	}
	if math.Abs(floats.Dot(moved, n.anchor.information.times(moved))) > 0.004 {
		return
	}
	for i, row := range n.space {
		if !row.bounded() && at.Rounding != nil {
			at.Rounding[i] = n.anchor.Rounding[i]
		}
		for j, column := range n.space {
			if !row.bounded() && !column.bounded() {
				at.Hessian[i*len(at.u)+j] = n.anchor.Hessian[i*len(at.u)+j]
			}
		}
	}
}

// hurry lengthens the step of each coordinate that creeps to or from a boundary. There the
// log-likelihood is a constant plus an exponential, and Newton's steps all have one length.
func (n *newton) hurry(at *site, step []float64) (hurried bool) {
	for i, change := range step {
		size, sign := math.Abs(change), int(math.Copysign(1, change))
		if !n.space[i].bounded() || size < 0.3 || size > 1.2 || n.drift[i]*sign < 0 {
			n.drift[i] = 0
			continue
		}
		if n.drift[i] += sign; n.drift[i]*sign > 2 && at.gain < 0.1 {
			step[i], hurried = 3*change, true
		}
	}
	return hurried
}

// escape returns a step away from a point that has no slope but is no maximum, or nil. That is a
// saddle, or a place so near a boundary that the rise away from it does not yet show.
func (n *newton) escape(at *site) []float64 {
	for d, strength := range at.strengths {
		if strength < -max(1e-4, 100*n.Null) {
			step := slices.Clone(at.firm.row(d))
			floats.Scale(math.Copysign(min(1/math.Sqrt(-strength), 1/n.length(at, step)), floats.Dot(step, at.slope)), step)
			return step
		}
	}
	for i, r := range n.space {
		rise, slope := -at.information.at(i, i), at.slope[i]
		inward := !r.interval() || slope*at.u[i] < 0 && math.Abs(at.u[i]) > 3
		if r.bounded() && inward && rise > 1e-13 && rise < flatCurvature && math.Abs(slope) > 0.4*rise && math.Abs(slope) < 1.1*rise {
			step := make([]float64, len(at.u))
			step[i] = math.Copysign(longest, slope)
			return step
		}
	}
	return nil
}

func (n *newton) outcome(at *site, step []float64, status Status, refusal error) *Outcome {
	o := &Outcome{X: at.x, Derivatives: at.Derivatives, Tolerance: at.tolerance, Status: status, Final: at.x, Gain: at.gain, Refusal: refusal}
	if status == Converged {
		o.Gain = 0
		if final := n.space.parameters(floats.AddTo(make([]float64, len(step)), at.u, step)); at.flat.rows == 0 && at.weakest() > 1e-4 && n.space.Contains(final) {
			o.Final, o.Gain = final, at.firmGain
		}
	}
	for i, r := range n.space {
		own, bound := math.Abs(at.information.at(i, i)), math.NaN()
		switch {
		case r.interval() && n.space.room(i, at.x) < 1e-3*(r.Max-r.Min):
			if bound = r.Min; r.Max-at.x[i] < at.x[i]-r.Min {
				bound = r.Max
			}
		case !r.interval() && r.bounded() && own < flatCurvature && math.Abs(at.u[i]-n.origin[i]) > 2:
			if bound = r.Min; at.x[i] > n.space.parameters(n.origin)[i] {
				bound = r.Max
			}
		case !r.interval() && (own < flatCurvature && r.bounded() || own*r.Scale*r.Scale < flatCurvature && r.Scale > 0) &&
			math.Abs(at.slope[i]) > 0.1*own*n.reach(at)[i]:
			if bound = r.Min; at.Gradient[i] > 0 {
				bound = r.Max
			}
		}
		o.Bound = append(o.Bound, bound)
	}
	return o
}
