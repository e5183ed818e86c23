package lattice

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// An observation whose centre is not linear in the state peaks wherever that centre meets the
// observed value. Such a peak can lie between two nodes and leave no sign in the density at either,
// but the residual changes sign there.

// peakFinder is the memory of the search for such peaks.
type peakFinder struct {
	nodes []int // those of the trial window beside which a peak may hold mass
	logs  []float64
}

// isUnimodal reports whether the law has one peak in the state, and a curvature that changes slowly.
// It has when each argument is linear in the state, itself or on the log or logit scale.
func isUnimodal(of law.Given) bool {
	linear := func(e *formula.Expr) bool { return !e.Diff(formula.Var{Kind: formula.State}).Has(formula.State) }
	for _, arg := range of.Args {
		if arg.Kinked(formula.State) || !linear(arg) && !linear(arg.Log()) && !linear(arg.Logit()) {
			return false
		}
	}
	mid, _ := of.Bulk()
	return of.Law.OnePeak && (of.Law.LightTails || !mid.Has(formula.State))
}

// addResiduals compiles the standardised residual of an observation y in each part of its law.
func (m *model) addResiduals(of law.Given, y *formula.Expr) {
	parts := of.Parts()
	var squares []*formula.Expr
	for _, part := range parts {
		mid, sd := part.Bulk()
		gap := part.Law.Support.Scale(of.Reads(y)).Sub(mid)
		if part.Law.Circular {
			// The chord changes its sign once in each turn.
			gap = gap.Times(0.5).Sin().Times(2)
		}
		residual := gap.Div(sd)
		if mid.Has(formula.State) && part.Law.Support != law.Count {
			m.residuals = append(m.residuals, newNodeProgram(&m.environment, residual))
		}
		squares = append(squares, residual.Square())
	}
	if len(parts) > 1 {
		m.mixed = append(m.mixed, mixedResiduals{newNodeProgram(&m.environment, squares...), len(parts)})
	}
}

// mixedResiduals gives the squared residual in each part of an observation's mixture.
type mixedResiduals struct {
	*nodeProgram
	parts int
}

// surpriseAtPeak returns how far the filtered density's peak lies down the predicted density, and the
// observations down the parts of their mixtures that suit them best.
func (s *windowSearch) surpriseAtPeak() float64 {
	peak := slices.Index(s.v, simd.Max(s.v))
	surprise := -s.predicted[peak]
	if !s.inLogs {
		surprise = -math.Log(s.predicted[peak])
	}
	for _, mixed := range s.model.mixed {
		at, least := mixed.seek(s.k, s.window), math.Inf(1)
		for part := range mixed.parts {
			if square := mixed.get(part, at+peak); square < least {
				least = square
			}
		}
		if least < math.Inf(1) {
			surprise += least / 2
		}
	}
	return min(surprise, mostSurprise)
}

// mostSurprise is where a predicted density underflows.
const mostSurprise = 700

// signChanges lists the changes of a residual's sign that may hold mass, and returns the largest
// discounted bend at any.
func (s *windowSearch) signChanges() (largest float64) {
	s.peaks.nodes = s.peaks.nodes[:0]
	if !s.observed {
		return 0
	}
	for _, residual := range s.model.residuals {
		at := residual.seek(s.k, s.window)
		z := residual.Output(0)[at:][:s.n]
		for i := 1; i < s.n; i++ {
			if !(z[i-1]*z[i] <= 0) {
				continue
			}
			near := i
			if math.Abs(z[i-1]) < math.Abs(z[i]) {
				near = i - 1
			}
			// Where the residual is 0, a normal density is higher by z²/2.
			if level := s.priorLevel(near) + s.logDensity[near] + z[near]*z[near]/2; level > -s.depth {
				s.peaks.nodes = append(s.peaks.nodes, near)
				largest = max(largest, (z[i]-z[i-1])*(z[i]-z[i-1])*s.discountAt(min(level, 0)))
			}
		}
	}
	return largest
}

// peaksAt reports whether the observation's density has a peak at or beside node i.
func (u *update) peaksAt(i int) bool {
	l := u.logDensity
	return u.observed && l[i] >= l[i-1] && l[i] >= l[i+1]
}

// highestLevelNear bounds the level of such a peak. A parabola's top stands at most an eighth of its
// bend above the nearest node, and twice that allows for other shapes.
func (u *update) highestLevelNear(i int, bend float64) float64 {
	return u.priorLevel(i) + u.logDensity[i] + bend/4
}

// possibleCore returns the range of nodes that may lie within depth of the true peak: the core, the
// changes of sign, and any peak of the observation's density that is too sharp to show at the nodes.
func (s *windowSearch) possibleCore() (lo, hi int) {
	const unresolvedBend = 1e3 // the nodes can then miss a peak's height by more than a usual depth
	sharpest := 0.0
	for i := 1; i < s.n-1; i++ {
		if b := bend(s.logDensity, i); s.peaksAt(i) && s.highestLevelNear(i, b) > -s.depth {
			s.peaks.nodes = append(s.peaks.nodes, i)
			sharpest = max(sharpest, b)
		}
	}
	if len(s.peaks.nodes) < 2 || sharpest < unresolvedBend {
		lo, hi = s.coreLo, s.coreHi
		for _, i := range s.peaks.nodes {
			lo, hi = min(lo, i), max(hi, i+1)
		}
		return lo, hi
	}
	// A fine window over several such peaks is very large, so first see which are high enough to count.
	s.levels = simd.Resize(s.levels, s.n)
	for i := range s.levels {
		s.levels[i] = s.priorLevel(i) + s.logDensity[i]
	}
	for _, i := range s.peaks.nodes {
		s.levels[i] = s.priorLevel(i) + s.peakHeight(i)
	}
	return rangeAbove(s.levels, simd.Max(s.levels)-s.depth)
}

// peakHeight returns the top of the observation's log density beside node i. It subdivides the two
// cells around the highest node until the bend there is at most 1.
func (s *windowSearch) peakHeight(i int) float64 {
	const parts, mostRounds = 8, 12 // 36 bits, beyond which nodes could not be told apart
	w := s.window
	s.peaks.logs = simd.Resize(s.peaks.logs, 2*parts+1)
	logs := s.peaks.logs
	for range mostRounds {
		w = window{w.h / parts, parts * (w.lo + i - 1), len(logs)}
		s.model.logObservation(logs, s.k, w)
		i = max(slices.Index(logs, simd.Max(logs)), 0)
		if i == 0 || i == w.n-1 || !(bend(logs, i) > 1) {
			break
		}
	}
	return logs[i]
}
