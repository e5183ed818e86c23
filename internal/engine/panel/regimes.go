package panel

import (
	"context"
	"errors"

	"lmmd/internal/engine"
)

// SmoothRegimes implements engine.RegimeSmoother.
func (l *likelihood) SmoothRegimes(ctx context.Context, theta []float64, dst *engine.RegimePosterior) error {
	*dst = engine.RegimePosterior{Paths: dst.Paths}
	rows := l.sys.Rows
	paths := len(dst.Paths) / rows
	var own engine.RegimePosterior
	for _, t := range l.terms {
		for i := range t.stretches() {
			other, err := t.on(i)
			if err != nil {
				return err
			}
			smoother, ok := other.(engine.RegimeSmoother)
			if !ok {
				return errors.New("panel: the engine does not smooth regimes")
			}
			s := t.stretch(i)
			own.Paths = append(own.Paths[:0], dst.Paths[:paths*s.rows()]...)
			if err := smoother.SmoothRegimes(ctx, theta, &own); err != nil {
				return s.place(err)
			}
			dst.LogLikelihood += own.LogLikelihood
			dst.First = added(dst.First, own.First)
			dst.Moves = added(dst.Moves, own.Moves)
			dst.Occupancy = added(dst.Occupancy, own.Occupancy)
			for path := range paths {
				copy(dst.Paths[path*rows+s.from:], own.Paths[path*s.rows():][:s.rows()])
			}
		}
	}
	return nil
}
