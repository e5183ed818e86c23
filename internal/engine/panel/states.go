package panel

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// States implements engine.Engine.
func (e *Engine) States(_ context.Context, theta []float64, accuracy engine.Accuracy, from *engine.Snapshot, options engine.Options) (engine.States, error) {
	if from != nil {
		return nil, errors.New("panel: a panel has no snapshot to resume from")
	}
	return &states{Engine: e, theta: theta, accuracy: accuracy, options: options}, nil
}

// states conditions one stretch at a time, as a visitor reaches it.
type states struct {
	*Engine
	theta    []float64
	accuracy engine.Accuracy
	options  engine.Options
	// current, when not nil, is that of the stretch held, in the cursor's part.
	cursor  cursor
	held    span
	current engine.States
	// grid is that of the last Filter.
	grid engine.Grid
}

// on returns the states of stretch i of a part, and ends those of any other.
func (s *states) on(ctx context.Context, p *part, i int) (_ engine.States, err error) {
	stretch := p.stretch(i)
	if s.current != nil && s.held == stretch {
		return s.current, nil
	}
	s.Release()
	if s.cursor.part != p {
		s.cursor = p.newCursor()
	}
	accuracy := s.accuracy
	accuracy.Tolerance *= s.share(stretch)
	opened, err := s.cursor.at(i).States(ctx, s.theta, accuracy, nil, s.options)
	if err == nil {
		s.current, s.held = opened, stretch
	}
	return opened, err
}

// each visits the stretches in order.
func (s *states) each(ctx context.Context, visit func(span, engine.States) error) error {
	for _, p := range s.parts {
		for i := range p.stretches() {
			if err := s.visit(ctx, p, i, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *states) visit(ctx context.Context, p *part, i int, visit func(span, engine.States) error) error {
	own, err := s.on(ctx, p, i)
	if err == nil {
		err = visit(p.stretch(i), own)
	}
	return p.stretch(i).place(err)
}

func (s *states) Filter(ctx context.Context, visit func(engine.Row) error) (float64, error) {
	var (
		total   simd.Total
		current row
	)
	s.grid = engine.Grid{}
	err := s.each(ctx, func(stretch span, own engine.States) error {
		value, err := own.Filter(ctx, func(r engine.Row) error {
			current = row{r, stretch.from}
			return visit(&current)
		})
		total.Add(value)
		cover(&s.grid, own.Grid())
		return err
	})
	return total.Sum(), err
}

// row is a row of a stretch, with its number in the panel.
type row struct {
	engine.Row
	offset int
}

func (r *row) Index() int { return r.offset + r.Row.Index() }

func (r *row) Snapshot() engine.Snapshot { return engine.Snapshot{} }

func (s *states) Smooth(ctx context.Context, lowest int, visit func(int, engine.Belief) error) error {
	smooth := func(stretch span, own engine.States) error {
		return own.Smooth(ctx, max(lowest-stretch.from, 0), func(k int, belief engine.Belief) error { return visit(stretch.from+k, belief) })
	}
	for _, p := range slices.Backward(s.parts) {
		for i := p.stretches() - 1; i >= 0 && p.stretch(i).to > lowest; i-- {
			if err := s.visit(ctx, p, i, smooth); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *states) Sample(ctx context.Context, rng *rand.Rand, draws int) ([][][]float64, error) {
	paths := make([][][]float64, draws)
	err := s.each(ctx, func(stretch span, own engine.States) error {
		drawn, err := own.Sample(ctx, rng, draws)
		for d, path := range drawn {
			for state, values := range path {
				if stretch.from == 0 {
					paths[d] = append(paths[d], make([]float64, s.sys.Rows))
				}
				copy(paths[d][state][stretch.from:], values)
			}
		}
		return err
	})
	return paths, err
}

func (s *states) MostLikely(ctx context.Context) (path []float64, err error) {
	err = s.each(ctx, func(_ span, own engine.States) error {
		likeliest, err := own.MostLikely(ctx)
		path = append(path, likeliest...)
		return err
	})
	return path, err
}

func (s *states) Grid() engine.Grid { return s.grid }

func (s *states) Release() {
	if s.current != nil {
		s.current.Release()
	}
	s.current = nil
}
