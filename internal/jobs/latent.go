package jobs

import (
	"cmp"
	"context"
	"errors"
	"time"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/store"
)

// Inspect computes something from a fit on all the rows that it now has, or had at its Basis. extra
// is the memory that the result needs. compute may call the service about the same fit.
func Inspect[T any](ctx context.Context, s *Service, fit *Fit, extra int64, compute func(context.Context, *latent.Fit) (T, error)) (result T, err error) {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil {
		return result, err
	}
	if fit.Basis == nil {
		fit.Basis = &store.FitState{Revision: state.Revision}
	}
	return directly(ctx, s, s.passBytes(fit, state)+extra, func(ctx context.Context, run estimate.Run) (result T, err error) {
		opened, err := s.open(ctx, fit, fit.Basis.Revision, run)
		if err != nil {
			return result, err
		}
		return compute(ctx, opened)
	})
}

// Samples draws latent paths of a fit.
func (s *Service) Samples(ctx context.Context, fit *Fit, r latent.SampleRequest) (*latent.Table, error) {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil {
		return nil, err
	}
	states := max(1, len(fit.Result.Numerics.Box))
	values := float64(max(r.Draws, 1)) * float64(states) * float64(rowsOf(fit, state))
	bytes := int64(min(8*values, float64(s.Model.Memory)))
	return Inspect(ctx, s, fit, bytes, func(ctx context.Context, f *latent.Fit) (*latent.Table, error) { return f.Samples(ctx, r) })
}

// Responses computes the impulse responses of a fit. Their bands are from a stored covariance of that
// kind, or from the fit's own if kind is empty.
func (s *Service) Responses(ctx context.Context, fit *Fit, r latent.ResponseRequest, kind string) (*latent.Table, error) {
	if kind != "" {
		covariance, err := s.namedCovariance(ctx, fit, kind)
		if err != nil {
			return nil, err
		}
		r.Covariance = &covariance
	}
	return Inspect(ctx, s, fit, 0, func(ctx context.Context, f *latent.Fit) (*latent.Table, error) {
		impulses, bytes, err := f.CheckResponses(r)
		if err != nil {
			return nil, err
		}
		if err := budget.Charge(ctx, bytes); err != nil {
			return nil, err
		}
		return impulses.Responses(ctx, r)
	})
}

// Forecast continues a fit from its last row, or from the last that it had at its Basis.
func (s *Service) Forecast(ctx context.Context, fit *Fit, r latent.ForecastRequest) (*latent.Table, error) {
	if fit.Basis == nil || fit.Basis.Resume == nil {
		state, err := s.store.FitState(ctx, fit.Job)
		if err != nil {
			return nil, err
		}
		if state.Resume == nil {
			state.Resume, err = s.firstPass(ctx, fit, state)
		}
		if err != nil {
			return nil, err
		}
		fit.Basis = state
	}
	resume := fit.Basis.Resume
	bytes := s.resumingBytes(resume, r.Horizon)
	return directly(ctx, s, bytes, func(ctx context.Context, _ estimate.Run) (*latent.Table, error) {
		r.Reserve = func(bytes int64) error { return budget.Charge(ctx, bytes) }
		return latent.Forecast(ctx, fit.Request, fit.Result, resume, r, s.Model)
	})
}

// firstPass computes the paths of a fit that has none stored, such as a batch's member, and returns
// the filter's last state.
func (s *Service) firstPass(ctx context.Context, fit *Fit, state *store.FitState) (resume []byte, err error) {
	defer budget.Mark(ctx)()
	pass, err := s.computePaths(ctx, fit, state, storedLevel)
	if err != nil {
		return nil, err
	}
	return pass.Resume, nil
}

// Append filters further rows of a fit and stores them, with the reply that answer makes of the
// result. An append that loses a race starts again after the winner.
func (s *Service) Append(ctx context.Context, fit *Fit, rows *dataset.Table, answer func(*latent.Appended) (*store.Reply, error)) error {
	began := time.Now()
	unlock, err := s.appending.lock(ctx, fit.Job.ID)
	if err != nil {
		return err
	}
	defer unlock()
	// Appends that wait in line must not each sit out the same stall in turn.
	if s.store.LastFailure().After(began) {
		return errUnavailable
	}
	for {
		err := s.appendOnce(ctx, fit, rows, answer)
		if !errors.Is(err, store.ErrSuperseded) {
			return err
		}
	}
}

func (s *Service) appendOnce(ctx context.Context, fit *Fit, rows *dataset.Table, answer func(*latent.Appended) (*store.Reply, error)) error {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil {
		return err
	}
	if state.Resume == nil {
		_, err := s.firstPass(ctx, fit, state)
		return cmp.Or(err, fit.unstored, store.ErrSuperseded) // once the paths are stored, it starts again
	}
	bytes := s.resumingBytes(state.Resume, rows.Rows) + answerRowBytes*int64(rows.Rows)
	appended, err := directly(ctx, s, bytes, func(ctx context.Context, _ estimate.Run) (*latent.Appended, error) {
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
	return s.store.Append(ctx, fit.Job, state, content, storedPaths(&appended.Table, appended.Resume), reply)
}

// Simulate draws states and observations from a model.
func (s *Service) Simulate(ctx context.Context, r latent.SimulationRequest) (*latent.Table, error) {
	return directly(ctx, s, rowBytes*int64(min(r.Rows(), s.Data.Rows)), func(ctx context.Context, _ estimate.Run) (*latent.Table, error) {
		if err := s.checkRows(r.Rows()); err != nil {
			return nil, err
		}
		if err := chargeFormulas(ctx, r.Model); err != nil {
			return nil, err
		}
		return latent.Simulate(ctx, r, s.Model)
	})
}
