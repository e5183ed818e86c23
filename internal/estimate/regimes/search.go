package regimes

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// The search hands on at most count starts, none more than margin behind the best in log-likelihood.
// It cannot see the covariates of a matrix, nor fit listed moves, and either may change the order, so
// with them it hands on more.
var (
	constantMatrix = shortlist{count: 3, margin: 0.5}
	varyingMatrix  = shortlist{count: 6, margin: 20}
)

type shortlist struct {
	count  int
	margin float64
}

// Starts returns points near the highest maxima, best first. given has the values to hold, and NaN
// elsewhere. The guesses are seeded, so results repeat. Once ctx ends, the result means nothing.
func (m *Model) Starts(ctx context.Context, given []float64) [][]float64 {
	if m.sys.Regimes.Matrix == nil && m.sys.Regimes.Switching == nil {
		// Each regime has formulas of its own, and the first guess says what it stands for.
		return m.FirstGuess(given)
	}
	return m.Retries(ctx, given)
}

// Retries is Starts for when the best maximum so far is in doubt. It always searches.
func (m *Model) Retries(ctx context.Context, given []float64) [][]float64 {
	if !slices.ContainsFunc(given, math.IsNaN) {
		return [][]float64{slices.Clone(given)}
	}
	same := func(a, b float64) bool { return cmp.Compare(a, b) == 0 }
	if slices.EqualFunc(given, m.searched, same) {
		return m.found
	}
	search := m.search
	if len(m.sys.States) > 0 {
		search = m.searchBesideState
	}
	found := search(ctx, given)
	if ctx.Err() == nil {
		m.searched, m.found = slices.Clone(given), found
	}
	return found
}

// alike reports whether the regimes have the same switching parameters at theta.
func (m *Model) alike(theta []float64) bool {
	for _, indices := range m.sys.Regimes.Switching {
		if slices.ContainsFunc(indices, func(i int) bool { return theta[i] != theta[indices[0]] }) {
			return false
		}
	}
	return true
}

// mostVariations is the most further races, each among neighbours of the best point so far. There is
// one for each regime past the second.
const mostVariations = 3

func (m *Model) search(ctx context.Context, given []float64) [][]float64 {
	first := m.FirstGuess(given)
	e, err := newEM(ctx, m, given, first[0])
	if err != nil {
		// The fit meets the same error, and reports it.
		return first
	}
	defer e.smoother.Release()
	wanted := constantMatrix
	if len(m.sys.Regimes.Matrix) != 1 {
		wanted = varyingMatrix
	}
	g := newGuesser(e, first[0])
	var field []*candidate
	if point := g.stated(first[0]); point != nil {
		field = append(field, newCandidate(point))
	}
	for i := range g.effort() {
		if ctx.Err() != nil {
			return first
		}
		field = append(field, newCandidate(g.guess(i)))
	}
	best := e.race(field, wanted.count)
	for range min(m.n-2, mostVariations) {
		if !e.expect(best[0].point) {
			break
		}
		likeliest := g.likeliest()
		field = nil
		for range g.effort() / 2 {
			if ctx.Err() != nil {
				return first
			}
			field = append(field, newCandidate(g.vary(likeliest)))
		}
		best = rank(append(best, e.race(field, wanted.count)...), wanted.count)
	}
	if best[0].flaw == failed {
		return first
	}
	var starts [][]float64
	for _, c := range best {
		if c != best[0] && (c.flaw != best[0].flaw || !(c.value > best[0].value-wanted.margin)) {
			continue
		}
		if sorted := e.sorted(c.point); e.respects(sorted) {
			c.point = sorted
		}
		starts = append(starts, e.theta(c.point))
	}
	return starts
}

// candidate is a guess on its way to a maximum.
type candidate struct {
	point []float64
	// value is the log-likelihood one step ago, and gain its last rise.
	value, gain float64
	// flaw ranks a candidate behind all that have a smaller one.
	flaw flaw
	// signature describes the point in units that depend neither on the data's, nor on labels.
	signature []float64
}

func newCandidate(point []float64) *candidate {
	return &candidate{point: point, value: math.Inf(-1), gain: math.Inf(1)}
}

type flaw int

const (
	sound flaw = iota
	// misnumbered candidates break the order of labels, and given values keep them from being sorted.
	misnumbered
	collapsed
	failed
)

const (
	// The first heat has firstSteps steps, less one for each regime of memory since steps then cost
	// more, and at least leastSteps. Each later heat is half as long again.
	firstSteps, leastSteps = 8, 4
	// mostRaces bounds how often a race is run again because its winners proved flawed.
	mostRaces = 4
	// settledGain is the gain in one step at which EM stops, and leaves the rest to Newton's method.
	settledGain = 1e-4
	// collapseMargin widens the test for a collapse, because a candidate is short of its maximum.
	collapseMargin = 1.2
)

// race is successive halving: it runs EM on a field in ever longer heats, drops the worse half after
// each, and returns the best few. When a late heat shows those to be flawed, the others race again.
func (e *em) race(all []*candidate, count int) []*candidate {
	field := all
	for range mostRaces {
		steps := max(firstSteps-e.sys.Regimes.Memory, leastSteps)
		for last := false; !last; steps += steps / 2 {
			last = len(field) <= count
			if last && e.decided(field) {
				break
			}
			for _, c := range field {
				if len(field) > 2*count || !c.outpacedBy(field[0]) {
					e.climb(c, steps)
				}
			}
			field = rank(field, max((len(field)+1)/2, count))
		}
		if field[0].flaw == sound || !slices.ContainsFunc(all, func(c *candidate) bool { return c.flaw == sound }) {
			break
		}
		field = rank(all, len(all)/2)
	}
	return rank(field, count)
}

// patience is how many steps a finalist may need to catch up with the leader at its present pace. That
// is generous, since the gains of EM fall from step to step once it nears a maximum.
const patience = 50

// outpacedBy reports whether further steps would be wasted on a finalist.
func (c *candidate) outpacedBy(leader *candidate) bool {
	return c.flaw == sound && leader.flaw == sound && c.value+patience*math.Abs(c.gain) < leader.value
}

// decided reports whether the leader has no rival left, and no sd of its own that may yet collapse.
func (e *em) decided(field []*candidate) bool {
	rival := func(c *candidate) bool { return !c.outpacedBy(field[0]) }
	return len(field) > 1 && !slices.ContainsFunc(field[1:], rival) && !slices.ContainsFunc(e.observations, (*observation).sdSwitches)
}

// climb takes some EM steps, and then judges the candidate.
func (e *em) climb(c *candidate, steps int) {
	if c.flaw == failed || math.Abs(c.gain) <= settledGain {
		return
	}
	for ; steps > 0 && math.Abs(c.gain) > settledGain; steps-- {
		if !e.expect(c.point) {
			c.flaw = failed
			return
		}
		c.gain = e.posterior.LogLikelihood - c.value
		c.value = e.posterior.LogLikelihood
		e.maximise(c.point)
	}
	sorted := e.sorted(c.point)
	switch {
	case e.findCollapse(c.point, func() []float64 { return e.posterior.Occupancy }, collapseMargin) != nil:
		c.flaw = collapsed
	case !e.respects(sorted):
		c.flaw = misnumbered
	default:
		c.flaw = sound
	}
	c.signature = append(c.signature[:0], e.matrix(sorted)...)
	for _, i := range e.moving {
		if p := &e.sys.Parameters[i]; p.Min == 0 {
			c.signature = append(c.signature, math.Log(sorted[i]))
		} else {
			c.signature = append(c.signature, sorted[i]/cmp.Or(p.Scale, 1))
		}
	}
}

// sorted returns a point with its regimes in order.
func (e *em) sorted(point []float64) []float64 {
	order := e.order(point)
	sorted := e.reordered(point, order)
	copy(e.matrix(sorted), reorderedTable(e.matrix(point), order))
	return sorted
}

// respects reports whether a point has the given values.
func (e *em) respects(point []float64) bool {
	return slices.EqualFunc(e.given, point, func(given, value float64) bool { return math.IsNaN(given) || given == value })
}

// A candidate is ranked as if it had stepsAhead more steps of its last gain, so that a late starter is
// not dropped. A gain past mostGain is that of a poor guess, and will not last.
const stepsAhead, mostGain = 2, 10

// rank returns at most count of the best candidates, less those that are close behind a better one.
func rank(field []*candidate, count int) []*candidate {
	promise := func(c *candidate) float64 { return c.value + stepsAhead*max(min(c.gain, mostGain), 0) }
	slices.SortStableFunc(field, func(a, b *candidate) int {
		return cmp.Or(cmp.Compare(a.flaw, b.flaw), cmp.Compare(promise(b), promise(a)))
	})
	var kept []*candidate
	for _, c := range field {
		if len(kept) < count && !slices.ContainsFunc(kept, c.sharesMaximum) {
			kept = append(kept, c)
		}
	}
	return kept
}

// Two candidates are taken to be bound for one maximum when their log-likelihoods are within
// sameValue, which is one standard error's worth, and their signatures within sameSignature.
const sameValue, sameSignature = 0.5, 0.05

func (c *candidate) sharesMaximum(other *candidate) bool {
	near := func(a, b float64) bool { return math.Abs(a-b) < sameSignature }
	return math.Abs(c.value-other.value) < sameValue && slices.EqualFunc(c.signature, other.signature, near)
}
