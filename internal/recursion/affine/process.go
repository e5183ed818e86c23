package affine

import (
	"context"
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// process holds what one θ passes on to the next.
type process struct {
	kernel  Kernel
	options recursion.Options
	// Step first gives the initial law, or that of resume. y holds the rows after it.
	first  int
	y      []float64
	resume *snapshot

	choice choice
	// previous is the log-likelihood of the call before.
	previous float64
	bases    map[basisKey]*basis
}

// choice is a discretisation, with the result of its last check.
type choice struct {
	// shape has the scale of the grid, and its step before the level's spacing is applied.
	shape     grid
	low, high float64
	level     level

	tolerance, logLikelihood float64
	// distance is that from the next level, and estimates the error.
	distance float64
}

type basisKey struct {
	grid  grid
	level level
}

const (
	// mostNodes limits a grid, whose table grows as the square. Each notch of refinement may have
	// nodesPerNotch more, so that a grid that was accepted can be checked.
	mostNodes, nodesPerNotch = 400, 100
	// A notch divides the bottom of the box by widenBelow, and multiplies its top by widenAbove.
	widenBelow, widenAbove = 1.5, 1.3
	// truncatedLevel is the accuracy of the inversion in y under a fixed truncation, whose own error is larger.
	truncatedLevel level = 4
	// filteredLevels is how much finer the grid is when its vectors are read as densities.
	filteredLevels = 2
	// setback is a fall of the log-likelihood, from one call to the next, that a caller will turn
	// back from. The rest of such a fall is found only to 1 part in setbackParts.
	setback, setbackParts = 12, 20
	// suspectGain is a rise since the last check that calls for another: an optimiser climbs
	// numerical error too.
	suspectGain = 20
	// leastStepError is the error for each row below which a finer level is not worth its cost.
	leastStepError = 1e-8
)

// Chain implements recursion.Process.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	if check := p.kernel.System.Affine.Check; check != nil {
		if reason := check(theta); reason != "" {
			return nil, engine.Unusable("%s", reason)
		}
	}
	want.Tolerance = max(want.Tolerance, leastStepError*float64(len(p.y)+1))
	s := &gridSearch{process: p, ctx: ctx, theta: theta, want: want, trial: p.choice}
	c, err := s.run()
	if err != nil {
		return nil, err
	}
	if c.logLikelihood > p.previous-setback {
		p.choice = s.trial
	}
	p.previous = c.logLikelihood
	if want.Filtered {
		return newReader(c, p.kernel.System, theta), nil
	}
	return c, nil
}

// gridSearch finds the chain for one θ. It works on a copy of the process's choice, so that a θ
// which fails, or which the caller will turn back from, leaves no mark.
type gridSearch struct {
	*process
	ctx   context.Context
	theta []float64
	want  recursion.Want
	trial choice
}

func (s *gridSearch) run() (*chain, error) {
	if s.kernel.Truncation != nil {
		return s.build(grid{}, truncatedLevel)
	}
	notches := max(s.want.Refine, 0)
	if s.want.Filtered && s.resume == nil {
		notches += filteredLevels
	}
	checked, err := s.fitShape()
	if err != nil {
		return nil, err
	}
	var c *chain
	if checked && notches == 0 {
		c, err = s.fitBox(s.trial.level, 0)
		checked = err == nil && c.logLikelihood < s.trial.logLikelihood+suspectGain
	}
	if !checked {
		c, err = s.fitLevel(c)
		if err != nil {
			return nil, err
		}
	}
	if notches > 0 {
		return s.fitBox(s.trial.level+level(notches), notches)
	}
	if s.trial.distance > s.want.Tolerance {
		c.slack += s.trial.distance
	}
	return c, nil
}

// fitShape fits the spacing of the nodes to θ, and guesses a first box. It reports whether the last
// check of the choice still stands.
func (s *gridSearch) fitShape() (checked bool, err error) {
	const (
		// The first box reaches this many times past the states visited, or standard deviations past the mean.
		marginBelow, marginAbove, marginSDs = 8, 4, 10
		// A step that θ would change by a ratio between these, about one level, is kept: a grid that
		// holds still keeps its basis, and gives the optimiser a smooth function.
		finer, coarser = 0.88, 1.2
		// extraRows keeps the grid of a very short series from being coarse.
		extraRows = 10
	)
	model := s.kernel.System.Affine
	step, stationary := newTransforms(model, s.theta, nil, 0)
	m, err := newMoments(step, stationary, model.Counts)
	if err != nil {
		return false, err
	}
	ch := &s.trial
	low, high := m.visited(observed(s.y))
	if s.resume != nil {
		*ch = s.resume.choice()
		ch.high = max(ch.high, marginAbove*high)
		return false, nil
	}
	if ch.high == 0 {
		ch.low, ch.high = low/marginBelow, max(marginAbove*high, m.stateMean+marginSDs*m.stateSD)
	}
	w := m.widths(low, high, len(s.y)+extraRows)
	if ratio := w.step(ch.shape.scale) / ch.shape.step; ch.shape.step > 0 && finer < ratio && ratio < coarser {
		return ch.checkedFor(s.want.Tolerance), nil
	}
	ch.shape = w.shape()
	if !(ch.shape.step > 0) {
		return false, engine.Unusable("the observations say nothing about the state")
	}
	return false, nil
}

// checkedFor reports whether the last check met a tolerance or failed to meet one as tight, and was
// not so much tighter that a coarser level is worth looking for.
func (ch *choice) checkedFor(tolerance float64) bool {
	const wasteful = 20
	return (ch.meets(tolerance) || ch.tolerance <= tolerance) && tolerance < wasteful*ch.tolerance
}

// meets leaves half the tolerance for the error of the finer level itself.
func (ch *choice) meets(tolerance float64) bool { return ch.distance <= tolerance/2 }

// fitLevel finds the lowest level whose log-likelihood is within the tolerance of the next
// level's. coarse, when not nil, is the chain at the present level.
func (s *gridSearch) fitLevel(coarse *chain) (*chain, error) {
	const (
		// A level this far inside the tolerance suggests that the one below would do.
		needlesslyFine = 15
		// A caller with an earlier θ to fall back on is not kept waiting through every level.
		retriesWithFallback = 3
	)
	ch, tolerance := &s.trial, s.want.Tolerance
	if coarse == nil && s.resume == nil && ch.level > 0 && ch.distance < tolerance/needlesslyFine {
		ch.level--
	}
	ch.tolerance = tolerance
	ch.distance = 0
	retries := int(topLevel)
	if !math.IsInf(s.previous, -1) {
		retries = retriesWithFallback
	}
	l := ch.level
	if coarse != nil {
		l++
	}
	for ; ; l++ {
		fine, err := s.fitBox(l, 0)
		_, notPositive := errors.AsType[*engine.StepError](err)
		switch {
		case notPositive && retries > 0 && l < topLevel-1:
			// The step is unresolved, or the state has met the top of the box.
			coarse = nil
			ch.distance = 0
			ch.high *= widenAbove
			retries--
			continue
		case errors.Is(err, engine.ErrUnusable) && coarse != nil && ch.distance > 0:
			// The limits allow no more, and the last distance stands as the error.
			return coarse, nil
		case err != nil:
			return nil, err
		}
		if coarse != nil {
			ch.distance = coarse.distance(fine)
			surelyWorse := s.previous-coarse.logLikelihood > setback+setbackParts*ch.distance
			if ch.meets(tolerance) || surelyWorse {
				return coarse, nil
			}
		}
		coarse = fine
		ch.level = l
		ch.logLikelihood = fine.logLikelihood
		if l >= topLevel && ch.distance > 0 {
			return coarse, nil
		}
	}
}

// fitBox returns the chain at a level, on a box that holds the state, made wider by some notches.
func (s *gridSearch) fitBox(l level, notches int) (*chain, error) {
	// The mass at either edge may take a fifth of the tolerance, however loose that is, and a tenth as
	// much for each notch. What is left after mostWidenings is reported as slack.
	const edgeParts, loosest, mostWidenings = 5, 0.1, 8
	ch, n := &s.trial, float64(notches)
	allowed := min(s.want.Tolerance, loosest) / edgeParts / math.Pow(10, n)
	low, high := ch.low/math.Pow(widenBelow, n), ch.high*math.Pow(widenAbove, n)
	for round := 0; ; round++ {
		g := grid{scale: ch.shape.scale, step: ch.shape.step * l.spacing()}.covering(low, high)
		if limit := mostNodes + nodesPerNotch*notches; g.size() > limit {
			return nil, engine.Unusable("the state needs %d nodes, and the limit is %d", g.size(), limit)
		}
		c, err := s.build(g, l)
		if err != nil {
			return nil, err
		}
		below, above := simd.Sum(c.occupancy[:edge]), simd.Sum(c.occupancy[g.size()-edge:])
		if g.lo == 0 {
			below = 0
		}
		if round == mostWidenings || max(below, above) <= allowed {
			c.slack = below + above
			if notches == 0 && s.resume == nil {
				ch.low, ch.high = c.narrowed(low, high, allowed)
			}
			return c, nil
		}
		// An edge moves as if the mass fell by e² for each node below, and by e⁴ for each node above.
		if below > allowed {
			low = g.at(max(float64(g.lo)-2-math.Log(below/allowed)/2, 0.5))
		}
		if above > allowed {
			high = g.at(float64(g.hi) + edge + math.Log(above/allowed)/4)
		}
	}
}

// narrowed draws in a box that reaches well past the nodes that hold mass. It leaves a margin, so
// that the next θ seldom has to widen it again.
func (c *chain) narrowed(low, high, allowed float64) (float64, float64) {
	const margin, excess = edge + 2, edge + 6
	from, to := simd.Span(c.occupancy, allowed/10)
	if from > excess {
		low = max(low, c.table.basis.at(float64(from-margin))/2)
	}
	if len(c.occupancy)-to > excess {
		high = min(high, widenAbove*c.table.basis.at(float64(to+margin)))
	}
	return low, high
}

// basis returns the grid's basis, or the truncation's.
func (p *process) basis(g grid, l level) *basis {
	const mostBases = 4 // two levels, on a box before and after it moved
	key := basisKey{g, l}
	if p.bases[key] == nil {
		if len(p.bases) >= mostBases {
			clear(p.bases)
		}
		if p.kernel.Truncation != nil {
			p.bases[key] = fourierBasis(p.kernel.Truncation)
		} else {
			p.bases[key] = localBasis(g, l)
		}
	}
	return p.bases[key]
}

// build computes the table on a grid, and runs the recursions once.
func (s *gridSearch) build(g grid, l level) (*chain, error) {
	model := s.kernel.System.Affine
	c := &chain{grid: g, first: s.first}
	step, stationary := newTransforms(model, s.theta, s.options.Free, l)
	switch {
	case model.Floor != nil && s.kernel.Truncation != nil:
		// The request's box is for the state that users see.
		step.shift(*model.Floor)
		stationary.shift(*model.Floor)
	case model.Floor != nil:
		c.floor = s.theta[*model.Floor]
	}
	m, err := newMoments(step, stationary, model.Counts)
	if err != nil {
		return nil, err
	}
	c.table, err = newTable(s.ctx, m, s.basis(g, l), l, s.options)
	if err != nil {
		return nil, err
	}
	if s.resume != nil {
		err = c.table.addLaw(s.resume.project(g, l))
	} else {
		err = c.table.addUnobserved(stationary, []float64{0})
	}
	if err != nil {
		return nil, err
	}
	if err := c.planSteps(s.y); err != nil {
		return nil, err
	}
	return c, c.solve(s.ctx, s.want.Filtered)
}
