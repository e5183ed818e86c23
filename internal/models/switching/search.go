package switching

import (
	"cmp"
	"math"
	"slices"
)

// runner is a guess on its way to a maximum.
type runner struct {
	Point
	// value is the log-likelihood one step ago, and gain its last rise.
	value, gain float64
	// flaw ranks a runner behind all that have a smaller one.
	flaw flaw
	// sketch describes the point in units that do not depend on the data's, nor on labels.
	sketch []float64
}

type flaw int

const (
	none flaw = iota
	// misnumbered runners break the order of labels, and given values keep them from being sorted.
	misnumbered
	collapsed
	failed
)

// caution widens the test for a collapse, because a runner has not yet reached its maximum.
const caution = 1.2

// settled is the gain of the log-likelihood in one step at which EM stops.
const settled = 1e-4

// Search returns points near the highest maxima, best first: at most count of them, and none whose
// log-likelihood is more than margin behind. given has the values to hold, and NaN elsewhere.
func (p *Problem) Search(given Point, count int, margin float64) []Point {
	given = given.clone()
	if p.Counts {
		p.mapMeans(given.Theta, func(mean float64) float64 { return math.Log(max(mean, 1e-300)) })
	}
	var (
		g       = newGuesser(newEM(p, given))
		guesses = g.guesses()
		field   []*runner
	)
	for i := range guesses {
		field = append(field, &runner{Point: g.guess(i)})
	}
	best := g.race(field, count)
	for round := 2; round < min(g.regimes, 5) && best[0].flaw != failed; round++ {
		g.expect(best[0].Point)
		path := g.likeliest()
		field = field[:0]
		for range guesses / 2 {
			field = append(field, &runner{Point: g.vary(path)})
		}
		best = rank(append(best, g.race(field, count)...), count)
	}
	var points []Point
	for _, r := range best {
		if r == best[0] || r.flaw == best[0].flaw && r.value > best[0].value-margin {
			points = append(points, g.finish(r))
		}
	}
	return points
}

// mapMeans rewrites each mean in theta once.
func (p *Problem) mapMeans(theta []float64, f func(float64) float64) {
	for j, r := range p.Regimes {
		if j == 0 || r.Mean != p.Regimes[0].Mean {
			theta[r.Mean] = f(theta[r.Mean])
		}
	}
}

// guesses is how many guesses to make: more for more regimes and more signals, and fewer as each
// one costs more.
func (g *guesser) guesses() int {
	var (
		wanted = (32 + 8*min(len(g.signals), 4)) * (g.regimes - 1)
		step   = g.rows * (len(g.pairOf) + g.nodes*g.variables.Rows*g.variables.Rows/64)
	)
	if g.memory < 2 {
		wanted *= 2
	}
	return max(min(wanted/max(g.memory-1, 1), 1<<22/step), 4)
}

// race runs EM on a field of runners in ever longer heats, drops the worse half after each, and
// returns the best few. When a late heat shows those to be flawed, the others race again.
func (e *em) race(all []*runner, count int) (field []*runner) {
	for _, r := range all {
		r.value, r.gain = math.Inf(-1), math.Inf(1)
	}
	field = all
	for range 4 {
		for steps, last := max(8-e.memory, 4), false; !last; steps += steps / 2 {
			for _, r := range field {
				e.run(r, steps)
			}
			last = len(field) <= count
			field = rank(field, max((len(field)+1)/2, count))
		}
		if field[0].flaw == none || !slices.ContainsFunc(all, func(r *runner) bool { return r.flaw == none }) {
			break
		}
		field = rank(all, len(all)/2)
	}
	return rank(field, count)
}

// run takes some EM steps.
func (e *em) run(r *runner, steps int) {
	for ; steps > 0 && r.flaw != failed && math.Abs(r.gain) > settled; steps-- {
		value := e.expect(r.Point)
		if math.IsNaN(value) || math.IsInf(value, 0) {
			r.flaw = failed
			return
		}
		r.value, r.gain = value, value-r.value
		e.regress(r.Theta)
		e.stationaryPull(r.Transition)
		e.setTransition(r.Transition)
		if steps == 1 || math.Abs(r.gain) <= settled {
			e.judge(r)
		}
	}
}

// judge sets the flaw and the sketch of the runner that took the last step.
func (e *em) judge(r *runner) {
	sorted, _ := e.Sorted(r.Point)
	switch r.flaw = none; {
	case e.collapsed(r.Theta, e.occupancy, e.grain, caution) >= 0:
		r.flaw = collapsed
	case !e.respects(sorted):
		r.flaw = misnumbered
	}
	r.sketch = append(r.sketch[:0], sorted.Transition...)
	for _, regime := range e.Regimes {
		if e.Counts {
			r.sketch = append(r.sketch, 2*math.Exp(sorted.Theta[regime.Mean]/2))
		} else {
			r.sketch = append(r.sketch, sorted.Theta[regime.Mean]/e.grain, math.Log(sorted.Theta[regime.Sigma]))
		}
		for _, index := range regime.AR {
			r.sketch = append(r.sketch, sorted.Theta[index])
		}
	}
}

// respects reports whether a point has the given values.
func (e *em) respects(point Point) bool {
	holds := func(given, value float64) bool { return math.IsNaN(given) || given == value }
	return slices.EqualFunc(e.given.Theta, point.Theta, holds) && slices.EqualFunc(e.given.Transition, point.Transition, holds)
}

// rank returns at most count of the best runners, less those that are close behind a better one.
func rank(field []*runner, count int) []*runner {
	hope := func(r *runner) float64 { return r.value + 2*max(min(r.gain, 10), 0) }
	slices.SortStableFunc(field, func(a, b *runner) int { return cmp.Or(cmp.Compare(a.flaw, b.flaw), cmp.Compare(hope(b), hope(a))) })
	var kept []*runner
	for _, r := range field {
		if len(kept) < count && !slices.ContainsFunc(kept, r.follows) {
			kept = append(kept, r)
		}
	}
	return kept
}

// follows reports whether two runners are so close that they are bound for the same maximum.
func (r *runner) follows(other *runner) bool {
	return math.Abs(r.value-other.value) < 0.5 && slices.EqualFunc(r.sketch, other.sketch, func(a, b float64) bool { return math.Abs(a-b) < 0.05 })
}

// finish returns a runner's point in the user's terms.
func (e *em) finish(r *runner) Point {
	point := r.Point
	if sorted, _ := e.Sorted(point); e.respects(sorted) {
		point = sorted
	}
	if e.Counts {
		e.mapMeans(point.Theta, func(log float64) float64 { return max(math.Exp(log), 1e-8) })
	}
	return point
}
