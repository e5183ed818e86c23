package lattice

import (
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// A window has the nodes for a second difference, and no more than keep a step's memory small.
	leastNodes, mostNodes = 3, 1 << 16
	// mostTrials ends a search. Widths grow and spacings shrink geometrically, so few are needed.
	mostTrials = 64
	// depthRetreat is the share of the depth that is kept when a window passes its budget.
	depthRetreat = 0.8
	// edgeSlack is how far above −depth an edge may stand. It costs a fraction of an sd of the margin.
	edgeSlack = 4
	// A window stops growing at nodesPerDepth nodes to a unit of depth, far more than a bell needs, or
	// tails that fall as a power would be followed for ever. It goes on only while the density's peak is
	// at its edge and rises by risingEdge, which tells a slope from a flat density's rounding.
	nodesPerDepth, risingEdge = 12, 1.001
	// bandLimitedSpread is the nodes by which that form of the transition carries mass further.
	bandLimitedSpread = 4
)

// windowSearch finds the window of one step, by trying its update on wider and finer ones.
type windowSearch struct {
	update
	accuracy accuracy

	// A Gaussian tail costs nodes as the square root of its depth. Others cost exponentially many: a
	// tail that falls as a power, a transition that steepens, a density beside a bound. Such a step is
	// truncated: followed less deep, until it fits the budget. The mass at its edges counts as error.
	nodeBudget      int
	affordableDepth float64 // where the next step starts, if that is less than it wants
	truncated       bool

	surprise float64 // how much deeper the first trial follows the predicted density
	spared   float64 // how much less deep than the default the margin lets this step go
	// What the spacing must resolve: the precision of the transition into the step, the curvature of
	// this observation and of the one before, and all of them together.
	incoming, curvature, earlierCurvature, precision float64
	peaks                                            peakFinder
}

func (s *windowSearch) resetBudget() {
	s.nodeBudget = s.accuracy.nodeBudget
	s.affordableDepth = math.Inf(1)
}

// find leaves the update evaluated on a window that suits its task at the given margin.
func (s *windowSearch) find(margin float32, earlierCurvature float64) error {
	full, usual := s.accuracy.depth(margin), s.accuracy.depth(0)
	s.spared = max(usual-full, 0)
	s.curvature, s.earlierCurvature = 0, earlierCurvature
	s.surprise = 0
	err := s.findToDepth(full, usual)
	if err != nil || !s.observed || s.model.mixed == nil {
		return err
	}
	// An observation that no part of its mixture explains here may be better explained by a state
	// beyond the window. Such a state is less surprising than what was found.
	if s.surprise = s.surpriseAtPeak(); s.surprise > full-s.accuracy.tailExponent {
		return s.findToDepth(full, usual)
	}
	return nil
}

func (s *windowSearch) findToDepth(full, usual float64) error {
	if !s.model.irregular {
		return s.settle(s.predictedWindow(full), full, mostNodes)
	}
	// A later row that draws on this one's tail has asked for the margin, so that is kept.
	return s.findWithinBudget(min(s.accuracy.leastDepth+full-usual, full), full)
}

// findWithinBudget settles on the greatest depth from least to full that the budget affords.
func (s *windowSearch) findWithinBudget(least, full float64) error {
	depth := min(max(s.affordableDepth, least), full)
	raised := false
	for w := s.steadied(s.predictedWindow(depth)); ; w = s.predictedWindow(depth) {
		limit := s.nodeBudget
		if depth == least {
			limit = mostNodes
		}
		err := s.settle(w, depth, limit)
		needsExactTransition := s.inLogs && s.model.base.bandLimited
		switch {
		case depth > least && errors.Is(err, engine.ErrUnusable) && !needsExactTransition:
			depth = max(depthRetreat*depth, least)
		case err == nil && s.n > s.nodeBudget && !raised && s.nodeBudget < mostNodeBudget:
			// The bulk itself is wide, so the tails are worth as much again.
			s.nodeBudget = min(2*s.n, mostNodeBudget)
			raised = true
			depth = full
		default:
			s.truncated = depth < full
			s.affordableDepth = math.Inf(1)
			if s.truncated && s.k >= 0 {
				s.affordableDepth = depth / depthRetreat
			} else if s.truncated {
				s.affordableDepth = depth
			}
			return err
		}
	}
}

// steadied lets a lead-in step keep the nodes of the one before, so that the windows come to rest
// and the density can.
func (s *windowSearch) steadied(w window) window {
	before := s.from.window
	if !s.model.leadsIn(s.k) || before.n == 1 || w.n == 0 {
		return w
	}
	w = spanning(w.at(0), w.last(), min(w.h, before.h))
	switch {
	case w.h != before.h:
		return w
	case s.affordableDepth < math.Inf(1):
		return before // only an edge that proves too high may widen a truncated window
	}
	return w.hull(before).rounded()
}

// predictedWindow returns a window that holds the predicted density to a depth.
func (s *windowSearch) predictedWindow(depth float64) window {
	base, h := &s.model.base, s.model.base.h
	lo, hi := s.predictedRange(depth + s.surprise)
	if s.into.flat {
		s.incoming = 0
	}
	switch {
	case base.bandLimited:
		return spanning(lo-bandLimitedSpread*h, hi+bandLimitedSpread*h, h)
	case s.incoming > s.accuracy.resolved(h):
		return spanning(lo, hi, s.accuracy.spacing(s.incoming))
	case base.aligned:
		return covering(lo, hi, h).aligned()
	}
	return spanning(lo, hi, h)
}

// predictedRange returns the ends of that window, and sets the incoming precision.
func (s *windowSearch) predictedRange(depth float64) (lo, hi float64) {
	bulk, from := s.into.bulk, &s.from
	at := bulk.seek(s.k, from.window)
	if s.into.linear {
		// The ends of the previous core stand as many sd out as the new one's must, and variances add.
		a, b := bulk.get(centre, at+from.padLo), bulk.get(centre, at+from.n-1-from.padHi)
		sd := bulk.get(spread, 0)
		half := math.Sqrt((b-a)*(b-a)/4 + 2*depth*sd*sd)
		s.incoming = bulk.get(precisionInNew, 0)
		return (a+b)/2 - half, (a+b)/2 + half
	}
	// Each previous node sends out a bell for each part of its law, which is followed for the depth that the node leaves.
	lo, hi = math.Inf(1), math.Inf(-1)
	s.incoming = 0
	top := approximateLog(simd.Max(from.f))
	for j := range from.n {
		below := top - approximateLog(from.f[j])
		if from.logs != nil {
			below = -from.logs[j]
		}
		if below < depth {
			for part := range s.into.parts {
				bell := firstPart + 2*part
				mid, reach := bulk.get(bell+centre, at+j), bulk.get(bell+spread, at+j)*math.Sqrt(2*(depth-below))
				lo, hi = min(lo, mid-reach), max(hi, mid+reach)
			}
			s.incoming = max(s.incoming, discount(below, depth+s.spared)*bulk.get(precisionInNew, at+j))
		}
	}
	return lo, hi
}

// settle widens and refines a first window until it holds the density to a depth, on limit nodes at most.
func (s *windowSearch) settle(first window, depth float64, limit int) error {
	s.begin(first, depth)
	ample := max(2*s.n, nodesPerDepth*int(depth))
	growth := lanes
	for range mostTrials {
		if s.bounded {
			s.window = s.within(s.floor, s.ceiling)
		}
		if s.n < leastNodes || s.n > limit {
			break
		}
		done, err := s.evaluate()
		if err != nil {
			return err
		}
		if !done {
			continue
		}
		if left, right := s.mustGrow(0, 1, ample), s.mustGrow(s.n-1, s.n-2, ample); left || right {
			s.widen(left, right, growth)
			growth *= 2
			continue
		}
		if s.model.base.bandLimited {
			return nil // the forward pass checks that lattice's spacing
		}
		s.measurePrecision()
		if !(s.precision > s.accuracy.resolved(s.h)) {
			return nil
		}
		s.window = s.finerWindow()
		ample = max(ample, 2*s.n)
		growth = lanes
	}
	return tooFine(s.k)
}

// mustGrow reports whether the window must grow past its edge node, whose neighbour is inner.
func (s *windowSearch) mustGrow(edge, inner, ample int) bool {
	if edge < s.coreLo || edge >= s.coreHi || s.level(edge) < edgeSlack-s.depth {
		return false
	}
	if beyond := s.at(2*edge - inner); beyond < s.floor || beyond > s.ceiling {
		return false
	}
	return s.n < ample || s.v[edge] == s.peak && s.v[edge] > risingEdge*s.v[inner]
}

// widen moves to the core, with growth more nodes on the sides given.
func (s *windowSearch) widen(left, right bool, growth int) {
	lo, hi := s.coreLo-1, s.coreHi+1
	if left {
		lo -= growth
	}
	if right {
		hi += growth
	}
	s.window = s.model.base.padded(s.part(lo, hi), s.part(lo-lanes, hi+lanes))
}
