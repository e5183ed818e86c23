package optimize

const (
	// nearGain is the promised gain, under a standard error's worth, below which the next point is
	// evaluated to the full tolerance.
	nearGain = 0.3
	// maxEscapes ends a cycle between a false maximum and the way back to it.
	maxEscapes = 12
)

// negligibleGain returns the gain at which to stop: a small share of the tolerance, and of the jitter.
func (s Settings) negligibleGain() float64 {
	const (
		// A gain g is √(2g) standard errors. The usual gain leaves the estimates within a thousandth
		// of one, and the most within a seventieth. The least is near the rounding of the value.
		least, usual, most = 1e-11, 2.5e-7, 1e-4
	)
	return min(max(min(s.Tolerance/4, usual), s.Tolerance/50, least), most) + s.Jitter/40
}

// toleranceAfter returns the accuracy that the next point needs. Collinearity magnifies errors, and
// near a boundary the derivatives themselves are small.
func (n *newton) toleranceAfter(at *iterate) float64 {
	// The tolerance has room for errors that are magnified this much.
	const harmlessCollinearity = 100
	tolerance := n.Tolerance
	if at.gain > nearGain || at.gain > n.Loose && n.needsSeveralSteps(at) {
		tolerance = max(tolerance, n.Loose)
	}
	tightening := min(1, harmlessCollinearity*at.minEigenvalue(), at.minCurvature/2)
	return max(tolerance*tightening, n.Tight)
}

// accurateEnough reports whether a point's tolerance is so near the one wanted that evaluating it
// again would not repay the cost.
func accurateEnough(at *iterate, wanted float64) bool { return !(at.tolerance > 3*wanted) }

// needsTighter reports whether the search would end, converged or stalled, on too loose an evaluation.
func (n *newton) needsTighter(at *iterate, wanted float64) bool {
	return at.gain < n.negligibleGain && !accurateEnough(at, wanted) || n.radius < collapsedRadius && at.tolerance > n.Tolerance
}

// lastStep is the length of a step that is too short to change the standard errors' third digit.
const lastStep = 3e-4

// needsSeveralSteps reports whether Newton's step is too long for the next to be a last one.
func (n *newton) needsSeveralSteps(at *iterate) bool {
	// Newton's method squares the error, so this is of the order of √lastStep.
	const nextToLastStep = 0.04
	step, _ := n.steps(at)
	return n.length(at, step) > nextToLastStep
}

// needsOneLastStep reports whether the step to a clear maximum is too short to change the Hessian.
// With many rows that is so while the gain is not yet negligible.
func (n *newton) needsOneLastStep(at *iterate, step []float64) bool {
	// The gain of that step is reported unchecked, so the quadratic's error in it must be negligible.
	const uncheckedGain = 1e-4
	wellDetermined := at.flat.rows == 0 && at.eigenvalues[0] > valleyRatio && at.minCurvature > 1
	return at.gain < uncheckedGain && wellDetermined && n.length(at, step) < lastStep
}

// isMaximum reports whether to stop at a point whose gain is negligible: its least eigenvalue can be
// believed, or jitter or idle steps show that going on will not improve it.
func (n *newton) isMaximum(at *iterate) bool {
	const idleSteps = 2
	return n.Jitter > 0 || n.eigenvalueIsReliable(at) || n.idle >= idleSteps
}

// eigenvalueIsReliable reports whether the point is close enough to the maximum for its least
// eigenvalue to be believed: beside a curved ridge, the eigenvalue along it is about the slope across it.
func (n *newton) eigenvalueIsReliable(at *iterate) bool {
	eigenvalue, curvature := at.minEigenvalue(), max(at.minCurvature, flatCurvature)
	if eigenvalue < n.Null {
		eigenvalue = 1
	}
	return at.curvedGain < 8*n.negligibleGain*min(eigenvalue*eigenvalue, curvature*curvature/max(at.maxCurvature, 1))
}

// stalled reports whether no step gains, or the way up leads where the objective cannot be computed.
func (n *newton) stalled() bool {
	const (
		idleSteps = 6
		// After this many refusals, one within this radius marks the edge of what can be computed.
		manyRefusals, edgeRadius = 8, 0.01
	)
	atEdge := n.refusal != nil && n.refusals > manyRefusals && n.radius < edgeRadius
	return n.radius < collapsedRadius || n.idle >= idleSteps || atEdge
}

// outcome reports the end of the search. step is the one that a converged search has yet to take.
func (n *newton) outcome(at *iterate, step []float64, status Status, refusal error) *Outcome {
	// Below this eigenvalue, collinearity makes the step too uncertain to take unchecked.
	const collinear = 1e-4
	o := &Outcome{X: at.x, Derivatives: at.Derivatives, Tolerance: at.tolerance, Status: status, Final: at.x, Gain: at.gain, Refusal: refusal}
	if status == Converged {
		o.Gain = 0
		final := n.space.parameters(sum(at.u, step))
		if at.flat.rows == 0 && at.minEigenvalue() > collinear && n.space.Contains(final) {
			o.Final, o.Gain = final, at.curvedGain
		}
	}
	for i := range n.space {
		o.Bound = append(o.Bound, n.boundOf(at, i))
	}
	return o
}
