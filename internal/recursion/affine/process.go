package affine

import (
	"context"
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// process chooses the grid and the level for each θ.
type process struct {
	model   *Model
	options recursion.Options
	// The rows are those after first and before end.
	first, end int
	resume     *snapshot
	choice     choice
	// last is the log-likelihood of the chain before.
	last  float64
	bases map[basisKey]*basis
}

// choice is a discretisation, with the circumstances in which it was last checked.
type choice struct {
	// shape has the scale of the grid, and its step before the level's spacing is applied.
	shape     grid
	low, high float64
	level     level

	tolerance, logLikelihood float64
	// distance is that from the next level.
	distance float64
}

type basisKey struct {
	grid  grid
	level level
}

// Process returns a new process over the model's rows.
func (m *Model) Process(options recursion.Options) (recursion.Process, error) {
	p := &process{model: m, options: options, first: -1, end: len(m.Y), last: math.Inf(-1), bases: map[basisKey]*basis{}}
	if options.Rows > 0 {
		p.end = min(p.end, options.Rows)
	}
	if t := options.Truncation; t != nil {
		if t.Box[0][0] < 0 {
			return nil, fault.At("/numerics/box", "the state cannot be negative, so its box must start at 0 or above, not at %g", t.Box[0][0])
		}
		if t.Order > highestOrder {
			return nil, fault.At("/numerics/order", "this family takes an order of at most %d; use \"truncation\": \"auto\" for more accuracy", highestOrder)
		}
	}
	if options.Resume != nil {
		var err error
		if p.resume, err = decodeSnapshot(options.Resume.State, options.Truncation); err != nil {
			return nil, err
		}
		p.first = options.Resume.Row - 1
	}
	return p, nil
}

const (
	// highestOrder limits a fixed truncation, and mostNodes the grids that a process will try.
	highestOrder = 64
	mostNodes    = 400
	// truncatedLevel is the accuracy of the inversion in y under a fixed truncation.
	truncatedLevel level = 4
	// filteredLevels is how much finer the grid is when its vectors are read as densities.
	filteredLevels = 2
	// setback is a fall of the log-likelihood, from one call to the next, that a caller will turn
	// back from. The rest of such a fall is found only to 5%, with the error in Grid.Slack.
	setback = 12
	// leastStepError is the error for each row below which a finer level is not worth its cost.
	leastStepError = 1e-8
)

// Cost estimates the bytes and the seconds of one likelihood, from what daily returns need.
func (m *Model) Cost(theta []float64, _ float64, truncation *engine.Truncation) (bytes int64, seconds float64) {
	const entries = 130
	nodes := 100
	if truncation != nil {
		nodes = fourierNodes(min(truncation.Order, highestOrder))
	}
	table := 8 * entries * nodes * nodes * (len(theta) + 2)
	return int64(2*table + 8*min(3*len(m.Y)*nodes, 3*mostKept) + 64*len(m.Y)), 0.05 + 2e-9*float64(nodes*nodes*len(m.Y))
}

// attempt is one call of Chain.
type attempt struct {
	*process
	ctx    context.Context
	theta  []float64
	want   recursion.Want
	choice choice
}

func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	if p.model.Check != nil {
		if reason := p.model.Check(theta); reason != "" {
			return nil, unusable("%s", reason)
		}
	}
	want.Tolerance = max(want.Tolerance, leastStepError*float64(p.end-p.first))
	a := &attempt{p, ctx, theta, want, p.choice}
	c, err := a.run()
	if err != nil {
		return nil, err
	}
	if c.logLikelihood > p.last-setback {
		p.choice = a.choice
	}
	p.last = c.logLikelihood
	return c, nil
}

func (a *attempt) run() (*chain, error) {
	extra := max(a.want.Refine, 0)
	switch {
	case a.options.Truncation != nil:
		return a.build(grid{}, truncatedLevel)
	case a.resume == nil && a.want.Filtered:
		extra += filteredLevels
	}
	checked, err := a.reshape()
	if err != nil {
		return nil, err
	}
	var c *chain
	if checked && extra == 0 {
		// An optimiser climbs numerical error too, so a large gain is checked like a new grid.
		c, err = a.settle(a.choice.level, 0)
		checked = err == nil && c.logLikelihood < a.choice.logLikelihood+20
	}
	if !checked {
		if c, err = a.calibrate(c); err != nil {
			return nil, err
		}
	}
	if extra > 0 {
		if c, err = a.settle(a.choice.level+level(extra), extra); err != nil {
			return nil, err
		}
	} else if a.choice.distance > a.want.Tolerance {
		c.slack += a.choice.distance
	}
	return c, nil
}

// reshape fits the shape of the grid to θ. It reports whether the choice was checked for a
// grid and a tolerance close enough to stand.
func (a *attempt) reshape() (checked bool, err error) {
	step, stationary := a.model.transforms(a.theta, nil, 0, false)
	s, err := newScales(step, stationary, a.model.Counts)
	if err != nil {
		return false, err
	}
	ch := &a.choice
	low, high := s.visited(observed(a.model.Y[a.first+1 : a.end]))
	if a.resume != nil {
		*ch = a.resume.choice()
		ch.high = max(ch.high, 4*high)
		return false, nil
	}
	if ch.high == 0 {
		ch.low, ch.high = low/8, max(4*high, s.stateMean+10*s.stateSD)
	}
	w := s.widths(low, high, a.end+10)
	if ratio := w.step(ch.shape.scale) / ch.shape.step; ch.shape.step > 0 && ratio > 0.88 && ratio < 1.2 {
		// The check stands if it met this tolerance or failed to meet one as tight, and wastes little.
		tolerance := a.want.Tolerance
		return (ch.distance <= tolerance/2 || ch.tolerance <= tolerance) && tolerance < 20*ch.tolerance, nil
	}
	if ch.shape = w.shape(); !(ch.shape.step > 0) {
		return false, unusable("the observations say nothing about the state")
	}
	return false, nil
}

// calibrate finds the lowest level whose log-likelihood is within the tolerance of the next
// level's. coarse, when not nil, is the chain at the present level.
func (a *attempt) calibrate(coarse *chain) (*chain, error) {
	ch := &a.choice
	if coarse == nil && a.resume == nil && ch.level > 0 && ch.distance < a.want.Tolerance/15 {
		ch.level--
	}
	ch.tolerance, ch.distance = a.want.Tolerance, 0
	l, patience := ch.level, int(topLevel)
	if !math.IsInf(a.last, -1) {
		// The caller has a point to fall back on.
		patience = 3
	}
	if coarse != nil {
		l++
	}
	for ; ; l++ {
		fine, err := a.settle(l, 0)
		var step *engine.StepError
		switch {
		case errors.As(err, &step) && patience > 0 && l < topLevel-1:
			// A step that is not positive is unresolved, or the state has met the top of the box.
			coarse, ch.distance, ch.high = nil, 0, 1.3*ch.high
			patience--
			continue
		case errors.Is(err, engine.ErrUnusable) && coarse != nil && ch.distance > 0:
			// The limits allow no more, and the last distance stands as the error.
			return coarse, nil
		case err != nil:
			return nil, err
		}
		if coarse != nil {
			ch.distance = coarse.distance(fine)
			if lost := a.last - coarse.logLikelihood; ch.distance <= a.want.Tolerance/2 || lost > setback+20*ch.distance {
				return coarse, nil
			}
		}
		coarse, ch.level, ch.logLikelihood = fine, l, fine.logLikelihood
		if l >= topLevel && ch.distance > 0 {
			return coarse, nil
		}
	}
}

// settle returns the chain at a level, on a box that holds the state, made wider by some notches.
func (a *attempt) settle(l level, notches int) (*chain, error) {
	ch := &a.choice
	allowed := min(a.want.Tolerance, 0.1) / 5 / math.Pow(10, float64(notches))
	low, high := ch.low/math.Pow(1.5, float64(notches)), ch.high*math.Pow(1.3, float64(notches))
	for round := 0; ; round++ {
		g := grid{scale: ch.shape.scale, step: ch.shape.step * l.spacing()}.covering(low, high)
		if g.size() > mostNodes+100*notches {
			return nil, unusable("the state needs %d nodes, and the limit is %d", g.size(), mostNodes)
		}
		c, err := a.build(g, l)
		if err != nil {
			return nil, err
		}
		below, above := simd.Sum(c.occupancy[:edge]), simd.Sum(c.occupancy[c.size-edge:])
		if g.lo == 0 {
			below = 0
		}
		if round == 8 || max(below, above) <= allowed {
			c.slack = below + above
			if notches == 0 && a.resume == nil {
				ch.low, ch.high = c.needed(low, high, allowed)
			}
			return c, nil
		}
		// The more mass at an edge, the further it moves.
		if below > allowed {
			low = g.at(max(float64(g.lo)-2-math.Log(below/allowed)/2, 0.5))
		}
		if above > allowed {
			high = g.at(float64(g.hi) + edge + math.Log(above/allowed)/4)
		}
	}
}

// needed narrows a box that reaches well past the nodes that hold more than the allowed mass.
func (c *chain) needed(low, high, allowed float64) (float64, float64) {
	const margin, excess = edge + 2, edge + 6
	from, to := simd.Span(c.occupancy, allowed/10)
	if from > excess {
		low = max(low, c.basis.at(float64(from-margin))/2)
	}
	if c.size-to > excess {
		high = min(high, 1.3*c.basis.at(float64(to+margin)))
	}
	return low, high
}

// basis returns the grid's basis, or the truncation's for the zero grid.
func (p *process) basis(g grid, l level) *basis {
	key := basisKey{g, l}
	if p.bases[key] == nil {
		if len(p.bases) >= 4 {
			clear(p.bases)
		}
		if g == (grid{}) {
			p.bases[key] = fourierBasis(p.options.Truncation)
		} else {
			p.bases[key] = localBasis(g, l)
		}
	}
	return p.bases[key]
}

// build computes the table on a grid, and runs the recursions once.
func (a *attempt) build(g grid, l level) (*chain, error) {
	truncated := g == grid{}
	step, stationary := a.model.transforms(a.theta, a.options.Free, l, truncated)
	s, err := newScales(step, stationary, a.model.Counts)
	if err != nil {
		return nil, err
	}
	c := &chain{ctx: a.ctx, model: a.model, grid: g, first: a.first, end: a.end}
	c.table = table{basis: a.basis(g, l), level: l, free: len(a.options.Free), budget: math.MaxInt64}
	if c.size = len(c.basis.nodes); a.options.Memory > 0 {
		c.budget = a.options.Memory / 8
	}
	if a.model.Floor != nil && !truncated {
		c.floor = a.theta[*a.model.Floor]
	}
	if c.inverter, err = newInverter(s, c.basis.nodes, l); err != nil {
		return nil, err
	}
	var initial int
	if a.resume == nil {
		initial, err = c.addUnobserved(a.ctx, stationary, []float64{0})
	} else if initial, err = c.newEntry(); err == nil {
		a.resume.project(c.values[:c.size], g, l)
	}
	if err == nil {
		err = c.lay(initial)
	}
	if err == nil {
		err = c.explore(a.want.Filtered)
	}
	return c, err
}
