// Package panel makes an engine over independent series with shared parameters out of any other engine.
//
// The log-likelihood is the sum of the series' own. The series are divided into parts, each a run of them,
// which idle cores compute side by side. The parts depend on the data alone, each learns only from its own
// series, and the sum is taken in their order, so no number depends on the cores. Each series has a share of
// the tolerance in proportion to its rows.
//
// Within a part the other engine takes a stretch of rows at a time, in the cheapest way that it offers:
//
//   - an engine.Restarter takes the whole part in one pass;
//   - an engine.Mover is moved from series to series;
//   - any other is built anew for each series.
//
// The files: panel.go has the engine, part.go the parts, likelihood.go and regimes.go the sums, and states.go
// the distributions.
package panel

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/system"
)

// Engine is the engine of a panel. Its rows are those of all series, one after another. It has no snapshots.
type Engine struct {
	sys *system.System
	// open returns the other engine for a model, and whole is that engine on all rows.
	open  func(*system.System) engine.Engine
	whole engine.Engine
	// restarts is true when the other engine takes a part in one pass.
	restarts bool
	parts    []*part
}

// New returns the engine of a panel. open must serve the model on any of its rows.
func New(sys *system.System, open func(*system.System) engine.Engine) *Engine {
	e := &Engine{sys: sys, open: open, whole: open(sys)}
	restarter, ok := e.whole.(engine.Restarter)
	e.restarts = ok && restarter.Restarts()
	e.divide()
	return e
}

// Traits implements engine.Engine.
func (e *Engine) Traits() engine.Traits {
	traits := e.whole.Traits()
	traits.Blocks = engine.Blocks{}
	return traits
}

const (
	// partsAtOnce is how many parts an estimate of memory allows for at the same time.
	partsAtOnce = 4
	// keptBytesPerRow is what a likelihood may keep of a row between evaluations, as the lattice keeps its window.
	keptBytesPerRow = 160
)

// Cost implements engine.Engine, from that of the longest stretch.
func (e *Engine) Cost(theta func() []float64, tolerance float64) engine.Cost {
	var longest span
	for _, p := range e.parts {
		for i := range p.stretches() {
			if s := p.stretch(i); s.rows() > longest.rows() {
				longest = s
			}
		}
	}
	share := e.share(longest)
	one := e.open(e.sys.With(e.sys.Cut(longest.from, longest.to))).Cost(theta, share*tolerance)
	return engine.Cost{
		Bytes:   one.Bytes*int64(min(len(e.parts), partsAtOnce)) + keptBytesPerRow*int64(e.sys.Rows),
		Seconds: one.Seconds / share,
	}
}

// share is the part of all rows that a span has.
func (e *Engine) share(s span) float64 { return float64(s.rows()) / float64(e.sys.Rows) }

// Check implements engine.Checker.
func (e *Engine) Check(ctx context.Context, theta func() []float64) error {
	if _, checks := e.whole.(engine.Checker); !checks {
		return nil
	}
	for _, p := range e.parts {
		c := p.newCursor()
		for i := range p.stretches() {
			if err := c.at(i).(engine.Checker).Check(ctx, theta); err != nil {
				return p.stretch(i).place(err)
			}
		}
	}
	return nil
}
