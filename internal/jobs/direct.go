package jobs

import (
	"context"
	"runtime"
	"time"

	"lmmd/internal/budget"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// callPatience is how long a call waits for a place, or for memory, before it gets a 429.
const callPatience = 10 * time.Second

// Account opens the account for one of an owner's calls. The caller puts it in the call's context,
// and closes it once the reply has gone.
func (s *Service) Account(owner string) *budget.Account { return s.Memory.Account(owner, callPatience) }

// placeKey marks, with its estimate.Run, the context of a computation that has a place.
type placeKey struct{}

// directly runs a computation inside a request, on one of its owner's places and with bytes of
// memory, which stay reserved for the reply. A computation inside another runs on what that one has.
func directly[T any](ctx context.Context, s *Service, bytes int64, compute func(context.Context, estimate.Run) (T, error)) (result T, err error) {
	if run, inside := ctx.Value(placeKey{}).(estimate.Run); inside {
		return compute(ctx, run)
	}
	account, err := budget.From(ctx)
	if err != nil {
		return result, err
	}
	waiting, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	place := s.direct.Claim(account.Owner())
	if err := place.Raise(waiting, 1); err != nil {
		return result, fault.New(CodeBusy, "", "the server is computing as many answers for this API key as it may; try again shortly")
	}
	defer place.Lower(0)
	if err := budget.Reserve(waiting, bytes); err != nil {
		return result, err
	}
	s.metrics.computing.Inc()
	defer s.metrics.computing.Dec()
	limit, flag := s.jobTime(), "--max-job-time"
	if s.MaxCallTime > 0 && s.MaxCallTime < limit {
		limit, flag = s.MaxCallTime, "--max-call-time"
	}
	err = s.timed(ctx, limit, flag, func(ctx context.Context, run estimate.Run) (err error) {
		result, err = compute(context.WithValue(ctx, placeKey{}, run), run)
		return err
	})
	return result, err
}

func (s *Service) jobTime() time.Duration {
	return time.Duration(s.Model.Seconds * float64(time.Second))
}

// timed runs a computation with its share of the cores, within the limit that a flag sets.
func (s *Service) timed(ctx context.Context, limit time.Duration, flag string, compute func(context.Context, estimate.Run) error) error {
	s.computing.Add(1)
	defer s.computing.Add(-1)
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := compute(limited, estimate.Run{Cores: s.cores})
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fault.New(codeTimeout, "", "the computation passed the limit of %v on run time (%s); use fewer rows, a looser tolerance or a simpler model", limit, flag)
	}
	return err
}

// cores shares the processors among the computations that are running.
func (s *Service) cores() int {
	return max(1, runtime.GOMAXPROCS(0)/max(1, int(s.computing.Load())))
}
