package jobs

import (
	"context"
	"errors"
	"hash/crc32"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/store"
)

// Inspect computes something from a fit on all the rows that it now has. extra is the memory that
// the result needs.
func Inspect[T any](ctx context.Context, s *Service, fit *Fit, extra int64, compute func(context.Context, *latent.Fit) (T, error)) (T, error) {
	return directly(ctx, s, fit.Job.Bytes+extra, func(ctx context.Context, run estimate.Run) (result T, err error) {
		state, err := s.store.FitState(ctx, fit.Job)
		if err != nil {
			return result, err
		}
		opened, err := s.open(ctx, fit, state.Revision, run)
		if err != nil {
			return result, err
		}
		return compute(ctx, opened)
	})
}

// Samples draws latent paths of a fit.
func (s *Service) Samples(ctx context.Context, fit *Fit, r latent.SampleRequest) (*latent.Table, error) {
	bytes := min(8*float64(max(r.Draws, 0))*float64(fit.Result.NObs), float64(s.Model.Memory))
	return Inspect(ctx, s, fit, int64(bytes), func(ctx context.Context, f *latent.Fit) (*latent.Table, error) { return f.Samples(ctx, r) })
}

// resumable returns the state of a fit, after making the pass that a batch's member has been spared.
func (s *Service) resumable(ctx context.Context, fit *Fit) (*store.FitState, error) {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil || state.Resume != nil {
		return state, err
	}
	if _, err := s.computePaths(ctx, fit, state.Revision, storedLevel); err != nil {
		return nil, err
	}
	return s.store.FitState(ctx, fit.Job)
}

// Forecast continues a fit from its last row.
func (s *Service) Forecast(ctx context.Context, fit *Fit, r latent.ForecastRequest) (*latent.Table, error) {
	state, err := s.resumable(ctx, fit)
	if err != nil {
		return nil, err
	}
	return directly(ctx, s, 0, func(ctx context.Context, _ estimate.Run) (*latent.Table, error) {
		return latent.Forecast(ctx, fit.Request, fit.Result, state.Resume, r, s.Model)
	})
}

// Append filters further rows of a fit and stores them, with the reply that answer makes of the
// result. An append that loses a race starts again after the winner.
func (s *Service) Append(ctx context.Context, fit *Fit, rows *dataset.Table, answer func(*latent.Appended) (*store.Reply, error)) error {
	turn := &s.appending[crc32.ChecksumIEEE([]byte(fit.Job.ID))%uint32(len(s.appending))]
	turn.Lock()
	defer turn.Unlock()
	for {
		state, err := s.resumable(ctx, fit)
		if err != nil {
			return err
		}
		appended, err := directly(ctx, s, rowBytes*int64(rows.Rows), func(ctx context.Context, _ estimate.Run) (*latent.Appended, error) {
			return latent.Append(ctx, fit.Request, fit.Result, state.Resume, rows, s.Model)
		})
		if err != nil {
			return err
		}
		content, err := appended.Added.MarshalBinary()
		if err != nil {
			return err
		}
		reply, err := answer(appended)
		if err != nil {
			return err
		}
		err = s.store.Append(ctx, fit.Job, state, content, storedPaths(&appended.Table, appended.Resume), reply)
		if !errors.Is(err, store.ErrSuperseded) {
			return err
		}
	}
}

// rowBytes is the rough memory of one row of a result table.
const rowBytes = 256

// Simulate draws states and observations from a model.
func (s *Service) Simulate(ctx context.Context, r latent.SimulationRequest) (*latent.Table, error) {
	return directly(ctx, s, rowBytes*int64(min(r.N, s.Data.Rows)), func(ctx context.Context, _ estimate.Run) (*latent.Table, error) {
		if err := s.checkRows(r.N); err != nil {
			return nil, err
		}
		return latent.Simulate(ctx, r, s.Model)
	})
}
