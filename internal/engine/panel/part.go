package panel

import (
	"errors"

	"lmmd/internal/engine"
	"lmmd/internal/system"
)

// span is rows from to to−1 of the panel.
type span struct{ from, to int }

func (s span) rows() int { return s.to - s.from }

// place numbers the row of an error of the span among the panel's rows.
func (s span) place(err error) error {
	var step *engine.StepError
	if !errors.As(err, &step) {
		return err
	}
	placed := *step
	placed.First = s.from
	if step.Step >= 0 {
		placed.Step = s.from + min(step.Step, s.rows()-1)
	}
	return &placed
}

// part is a run of series, which one goroutine computes.
type part struct {
	owner *Engine
	// The part has the series first to end−1.
	first, end int
	// sys is the model on those series, and engine the other engine on it. Both are made at first need.
	sys    *system.System
	engine engine.Engine
}

const (
	// usualParts keeps a few cores busy to the end.
	usualParts = 8
	// A part has its own formulas and tables, which cost as much as some hundreds of rows of an engine that
	// moves or restarts. Its vectors should stay in the processor's outer cache.
	leastCheapRows, mostRows = 4096, 16384
)

// divide makes the parts.
func (e *Engine) divide() {
	rows := min(e.sys.Rows/usualParts, mostRows)
	if e.restarts || moverOf(e.whole) != nil {
		rows = max(rows, leastCheapRows)
	}
	current := &part{owner: e}
	for count := e.sys.SeriesCount(); current.end < count; {
		current.end++
		left := e.sys.Rows - current.span().to
		if current.end == count || current.span().rows() >= rows && left >= rows/2 {
			e.parts = append(e.parts, current)
			current = &part{owner: e, first: current.end, end: current.end}
		}
	}
}

// moverOf returns a new Mover of an engine, or nil.
func moverOf(e engine.Engine) engine.Mover {
	if movable, ok := e.(engine.Movable); ok {
		return movable.Mover()
	}
	return nil
}

func (p *part) span() span {
	from, _ := p.owner.sys.Span(p.first)
	_, to := p.owner.sys.Span(p.end - 1)
	return span{from, to}
}

// stretches is the number of stretches: the runs of rows that the other engine takes at a time.
func (p *part) stretches() int {
	if p.owner.restarts {
		return 1
	}
	return p.end - p.first
}

func (p *part) stretch(i int) span {
	if p.owner.restarts {
		return p.span()
	}
	from, to := p.owner.sys.Span(p.first + i)
	return span{from, to}
}

// cursor gives the other engine on one stretch of a part after another.
type cursor struct {
	*part
	// mover is nil if the part is one stretch, or if its engine cannot move.
	mover engine.Mover
}

// newCursor reads the panel's own graph, so it is not left to a part's goroutine.
func (p *part) newCursor() cursor {
	e := p.owner
	switch {
	case p.sys != nil:
	case len(e.parts) == 1:
		p.sys, p.engine = e.sys, e.whole
	default:
		p.sys = e.sys.On(e.sys.CutSeries(p.first, p.end))
		p.engine = e.open(p.sys)
	}
	if p.stretches() == 1 {
		return cursor{part: p}
	}
	return cursor{p, moverOf(p.engine)}
}

// lasting reports whether at always returns the same engine.
func (c cursor) lasting() bool { return c.mover != nil || c.stretches() == 1 }

// at returns the engine on stretch i. That ends the States of the last.
func (c cursor) at(i int) engine.Engine {
	if c.stretches() == 1 {
		return c.engine
	}
	from, to := c.sys.Span(i)
	if c.mover == nil {
		return c.owner.open(c.sys.With(c.sys.Cut(from, to)))
	}
	c.mover.MoveTo(from, to)
	return c.mover
}
