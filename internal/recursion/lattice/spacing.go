package lattice

import (
	"math"

	"lmmd/internal/simd"
)

const (
	// curvatureSamples is how many nodes of the core suffice where the curvature changes slowly.
	curvatureSamples = 6
	// A node further down than this share of the depth has too little mass for its spacing to matter.
	// The rest of the depth is about the margin's part.
	resolvedShare = 0.6
	// mostRefinement is the most that a spacing shrinks at once, since a curvature measured on a coarse
	// lattice can be far too large.
	mostRefinement = 12
	// refinementSpare keeps a slightly larger curvature on the finer nodes from forcing another trial.
	refinementSpare = 1.05
)

// bend returns minus the second difference of logs at i. It is positive at a peak.
func bend(logs []float64, i int) float64 { return -(logs[i-1] - 2*logs[i] + logs[i+1]) }

// discount returns the weight of a precision at a node that lies below the peak by the given log: the
// node's own small mass already pays for part of the accuracy.
func discount(below, depth float64) float64 { return 1 - below/(resolvedShare*depth) }

func (s *windowSearch) discountAt(level float64) float64 { return discount(-level, s.depth+s.spared) }

// precisionToResolve combines the transition's precision with the curvature of this observation and
// the last. The third term allows for what the neighbouring rows add to the smoothed precision. That
// grows as the geometric mean of the two, and never exceeds the transition's own.
func precisionToResolve(transition, curvature, earlier float64) float64 {
	const neighbourDivisor = 3
	return transition + curvature + min(transition, math.Sqrt(transition*max(curvature, earlier))/neighbourDivisor)
}

// measurePrecision sets the curvature, and the precision that the spacing must resolve: that of the
// smoothed density, or of the step from or to it, whichever is larger.
func (s *windowSearch) measurePrecision() {
	s.curvature = max(s.largestBend(), s.signChanges()) / (s.h * s.h)
	transition := s.incoming
	bulk := s.onward.bulk
	at := bulk.seek(s.nextK, s.window)
	if !bulk.Varies(precisionInPrevious) {
		transition = max(transition, bulk.get(precisionInPrevious, 0))
	} else {
		for i, outgoing := range bulk.Output(precisionInPrevious)[at+s.coreLo : at+s.coreHi] {
			if outgoing > transition {
				if weighted := outgoing * s.discountAt(s.level(s.coreLo+i)); weighted > transition {
					transition = weighted
				}
			}
		}
	}
	s.precision = precisionToResolve(transition, s.curvature, s.earlierCurvature)
}

// largestBend returns the largest discounted bend of the observation's log density. A transition that
// is not Gaussian may itself have sharp features, and then it looks at the whole product.
func (s *windowSearch) largestBend() (largest float64) {
	logs := s.logDensity
	unimodal := s.model.unimodal
	lo, hi := s.coreLo, s.coreHi
	stride := 1
	switch {
	case !s.into.gaussian:
		if !s.inLogs {
			s.levels = simd.Resize(s.levels, s.n)
			simd.Log(s.levels, s.v)
		}
		logs = s.levels
	case !s.observed:
		return 0
	case !unimodal:
		lo, hi = 0, s.n
	case !s.accuracy.everyNode:
		stride += (hi - lo) / curvatureSamples
	}
	for i := max(lo+stride/2, 1); i < min(hi, s.n-1); i += stride {
		size := math.Abs(bend(logs, i))
		if size > math.MaxFloat64 {
			size = s.bendBesideZero(logs, i)
		}
		if !(size > largest) {
			continue
		}
		level := s.level(i)
		if !unimodal && s.peaksAt(i) {
			level = min(s.highestLevelNear(i, size), 0)
		}
		if weighted := size * s.discountAt(level); weighted > largest {
			largest = weighted
		}
	}
	return largest
}

// bendBesideZero returns the bend at a node whose neighbour has the density 0. That is the
// observation's own if the 0 is an underflow, and none if the density truly ends on one side.
func (u *update) bendBesideZero(logs []float64, i int) float64 {
	if own := math.Abs(bend(u.logDensity, i)); u.observed && own > mostLinearDepth && own < math.Inf(1) {
		return own
	}
	if math.IsInf(logs[i-1], -1) && math.IsInf(logs[i+1], -1) {
		return mostLinearDepth
	}
	return 0
}

// finerWindow returns the next trial, on the nodes that may lie within depth of the true peak.
func (s *windowSearch) finerWindow() window {
	a := &s.accuracy
	lo, hi := s.possibleCore()
	h := a.spacing(refinementSpare * s.precision)
	if h > s.h/mostRefinement {
		return spanning(s.at(lo-1), s.at(hi), h)
	}
	if hi-lo <= 2 && s.isParabolaAt(lo) {
		// Such a peak can be placed at once.
		l, b := s.logDensity, bend(s.logDensity, lo)
		peak, half := s.at(lo)+s.h*(l[lo+1]-l[lo-1])/(2*b), s.h*math.Sqrt(2*s.depth/b)
		return spanning(peak-half, peak+half, h)
	}
	return spanning(s.at(lo-1), s.at(hi), a.spacing(a.resolved(s.h/mostRefinement)))
}

// isParabolaAt reports whether the observation's bend is so nearly the same at three nodes around i
// that a parabola places its peak to within an sd.
func (u *update) isParabolaAt(i int) bool {
	if !u.observed || i < 2 || i >= u.n-2 {
		return false
	}
	l, b := u.logDensity, bend(u.logDensity, i)
	return math.Abs(bend(l, i-1)-b)+math.Abs(bend(l, i+1)-b) < math.Sqrt(b)
}

// cornerError is the typical error that a corner in the observation's density leaves in this step.
// It depends on where the corner falls between two nodes, so two grids can agree by chance. A change
// J of the log density's slope costs J·h·B₂(offset)/2 of the node's mass (Euler–Maclaurin).
func (u *update) cornerError() float64 {
	const bernoulliSD = 0.075 // of the polynomial B₂ at a uniform offset: 1/√180
	l, worst := u.logDensity, 0.0
	for i := max(u.coreLo, 1); i < min(u.coreHi, u.n-2); i++ {
		if jump := math.Abs(l[i-1]-l[i]-l[i+1]+l[i+2]) * u.v[i]; jump > worst && jump < math.Inf(1) {
			worst = jump
		}
	}
	return bernoulliSD / 2 * worst / simd.Sum(u.v)
}

// jumpSD is that of the share of a cell that a jump leaves on one side, at a uniform offset: 1/√12.
const jumpSD = 0.29

// wallError is the typical error that this step has where a density falls to 0 between two nodes.
func (u *update) wallError(ends func(i int) bool) (sum float64) {
	for i := max(u.coreLo, 1); i < min(u.coreHi, u.n-1); i++ {
		if ends(i-1) || ends(i+1) {
			sum += u.v[i]
		}
	}
	return jumpSD * sum / simd.Sum(u.v)
}

// observationWallError is wallError for the observation's density. Its walls lie anew at each row.
func (u *update) observationWallError() float64 {
	return u.wallError(func(i int) bool { return math.IsInf(u.logDensity[i], -1) })
}

// transitionWallError is the same for the transition, whose walls may err alike at every row. Those that
// move with the previous state leave no trace in the prediction, and are taken for a uniform law's.
func (s *windowSearch) transitionWallError() float64 {
	const widthInSpreads = 14 // of a uniform law
	if s.into.movingWalls {
		return jumpSD * s.h * math.Sqrt(s.incoming) / widthInSpreads
	}
	return s.wallError(func(i int) bool { return s.v[i] == 0 && !(s.observed && math.IsInf(s.logDensity[i], -1)) })
}
