package jobs

import (
	"context"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// readSeries returns a window of a panel's stored paths that is found within each series.
func (s *Service) readSeries(ctx context.Context, fit *Fit, state *store.FitState, window request.Window) (*dataset.Table, error) {
	release := budget.Mark(ctx)
	spans, err := directly(ctx, s, s.openingBytes(fit, state), func(ctx context.Context, run estimate.Run) ([]request.Span, error) {
		opened, err := s.open(ctx, fit, state.Revision, run)
		if err != nil {
			return nil, err
		}
		return window.Spans(opened.Problem)
	})
	release()
	if err != nil {
		return nil, err
	}
	var from, to int
	if len(spans) > 0 {
		from, to = spans[0].From, spans[len(spans)-1].To
	}
	return directly(ctx, s, readingBytes(fit, to-from, window), func(ctx context.Context, _ estimate.Run) (*dataset.Table, error) {
		table, err := s.readPaths(ctx, fit, from, to, window)
		if err != nil {
			return nil, err
		}
		return table.Pick(request.RowsOf(spans, from)), nil
	})
}

// cutSeries is readSeries for a pass that has just been made.
func cutSeries(pass *pass, window request.Window) (*dataset.Table, error) {
	spans, err := window.Spans(pass.problem)
	if err != nil {
		return nil, err
	}
	table, err := window.Select(request.Tabulate(&pass.Table))
	if err != nil {
		return nil, err
	}
	return table.Pick(request.RowsOf(spans, 0)), nil
}
