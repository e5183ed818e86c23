package lattice

import (
	"context"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

const (
	// mostKeptValues bounds the steps' vectors. Past it, the backward pass recomputes them from checkpoints.
	mostKeptValues = 1 << 24
	// bytesPerKeptValue gives those vectors a quarter of the memory that the process may use.
	bytesPerKeptValue = 4 * 8
	// mostAttempts ends the passes. A margin doubles at each one while its edge is heavy, so by then
	// the window is past any size that could be computed.
	mostAttempts = 14
)

// process is the recursion.Process. It lays its one chain out anew at each θ.
type process struct {
	chain  chain
	search windowSearch
	hints  hints
	warm   warmStart
	reader *reader
}

// hints are what one pass leaves for the next. They change the cost of a likelihood, and its value
// only within the tolerance.
type hints struct {
	margins
	excess   float64 // the precision that the base lattice resolves, over the transition's, less 1
	contrast float64 // the mean curvature of the observations over the transition's precision, or 0
	leastSD  float64 // of the filtered densities
}

// margins are in addition to the default, for each row and for all the steps before row 0.
type margins struct {
	rows   []float32
	leadIn float32
}

func (m *margins) at(k int) *float32 {
	if k < 0 {
		return &m.leadIn
	}
	return &m.rows[k]
}

// New returns the process of a system that has one state.
func New(sys *system.System, opts recursion.Options) (recursion.Process, error) {
	p, err := newProcess(sys, opts)
	if err != nil {
		return nil, err
	}
	return p, nil
}

func newProcess(sys *system.System, opts recursion.Options) (*process, error) {
	m, err := newModel(sys, opts)
	if err != nil {
		return nil, err
	}
	p := &process{chain: chain{model: m, logSteps: map[int]*logStep{}, keepLimit: mostKeptValues}, warm: newWarmStart(m)}
	p.search.model = m
	p.hints.rows = make([]float32, m.end)
	if m.resume != nil {
		p.hints.leastSD = m.resume.leastSD
	}
	if opts.Memory > 0 {
		p.chain.keepLimit = min(mostKeptValues, int(opts.Memory/bytesPerKeptValue))
	}
	return p, nil
}

func (p *process) Release() { p.chain.Release() }

// Chain implements recursion.Process.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	c := &p.chain
	c.setParameters(theta)
	p.search.accuracy = newAccuracy(want, c.model, p.hints.contrast)
	if want.Filtered {
		c.firstProper = c.firstProperRow()
		for k, margin := range p.hints.rows {
			p.hints.rows[k] = max(margin, 0)
		}
	}
	if err := p.layOut(ctx, &p.search.accuracy); err != nil {
		// What was learnt at unusable parameters would only slow the next pass.
		clear(p.hints.rows)
		p.hints.leadIn = 0
		return nil, err
	}
	c.finish(want.Filtered)
	if !want.Filtered {
		return c, nil
	}
	if p.reader == nil {
		p.reader = newReader(c, &p.search)
	}
	p.reader.reset(p.hints.leastSD)
	return p.reader, nil
}

// layOut runs the forward and backward passes until the windows hold the smoothed mass.
func (p *process) layOut(ctx context.Context, a *accuracy) error {
	c := &p.chain
	typical, err := locateStart(c, &p.hints)
	if err != nil {
		return err
	}
	for attempt := range mostAttempts {
		warmed, err := p.warm.run(ctx, c, a, &p.hints, typical)
		// Until a backward pass accepts this attempt, the next one starts cold.
		p.warm.usable = warmed && a.forwardOnly
		if !warmed && err == nil {
			forward := forwardPass{chain: c, search: &p.search, hints: &p.hints, summaries: p.warm.summaries, typical: typical}
			err = forward.run(ctx)
		}
		if err != nil || a.forwardOnly {
			return err
		}
		backward := backwardPass{chain: c, accuracy: a, margins: &p.hints.margins, summaries: p.warm.summaries}
		if err := backward.run(ctx); err != nil {
			return err
		}
		if lostMassIsAcceptable(backward.lostMass, a.tolerance, attempt, c.transition.gaussian) {
			c.knownError += backward.lostMass
			p.warm.accept(c, a, typical)
			return nil
		}
	}
	rows := p.hints.rows[c.start:]
	return tooFine(c.start + slices.Index(rows, slices.Max(rows)))
}

// lostMassIsAcceptable reports whether to stop widening the windows, and count the smoothed mass at
// their edges as error. Heavy tails lose mass at any depth, so a small loss is in the end reported.
func lostMassIsAcceptable(lostMass, tolerance float64, attempt int, gaussianTransition bool) bool {
	const (
		rounding   = 1e-13 // what the log-likelihood's own rounding hides
		reportable = 1e-3  // a larger loss may be the foot of a mode that lies outside
		// The widenings to try before settling for each. A Gaussian tail gains the most from one more.
		roundingAttempts, heavyTailAttempts, gaussianAttempts = 2, 3, 6
	)
	switch {
	case lostMass < tolerance/safety:
		return true
	case lostMass < rounding:
		return attempt >= roundingAttempts
	case gaussianTransition:
		return lostMass < reportable && attempt >= gaussianAttempts
	}
	return lostMass < reportable && attempt >= heavyTailAttempts
}

func tooFine(k int) error {
	return &engine.StepError{Step: k, Reason: "the state's density needs a finer or wider grid than the limit allows: the data lie too far from what the parameters predict, or a scale is too near 0"}
}
