package kalman

import (
	"context"
	"slices"

	"lmmd/internal/engine"
)

// Mover implements engine.Movable.
func (e *Engine) Mover() engine.Mover {
	window := *e
	window.sys = e.sys.Window()
	return &mover{Engine: &window, all: e}
}

// mover is an engine whose system shows one series of a panel at a time.
type mover struct {
	*Engine
	all *Engine
	// values serves one States after another.
	values *table
}

func (m *mover) States(ctx context.Context, theta []float64, _ engine.Accuracy, from *engine.Snapshot, _ engine.Options) (engine.States, error) {
	if m.values == nil {
		m.values = m.newTable(nil, engine.Value)
	}
	return m.statesWith(ctx, m.values, theta, from)
}

func (m *mover) MoveTo(from, to int) {
	m.sys.Show(&m.all.sys.Series, from, to)
	m.repeats = m.all.repeats[from:to]
}

// keptStart is the last start that was made from a table, which may serve the next series too.
type keptStart struct {
	*start
	theta []float64
}

// serves reports whether the start was made with these arguments. A model with expectations is never
// reused, since passing its adjoints on does not clear them.
func (k *keptStart) serves(theta []float64, firstLane, lanes int) bool {
	return k.start != nil && !k.linear.Implicit && k.firstLane == firstLane && k.lanes == lanes && slices.Equal(k.theta, theta)
}

// again returns the start at the rows that the engine stands on.
func (s *start) again() (*start, error) {
	s.blockStart, s.blockEnd = 0, 0
	if err := s.load(0); err != nil {
		return nil, err
	}
	movesStart := func(c entry) bool { return c.matrix != offsets && c.matrix != loadings && c.matrix != noises }
	if slices.ContainsFunc(s.table.varying.entries, movesStart) {
		return s.newStart()
	}
	return s, nil
}
