package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// PoolConfig sizes a process's workers.
type PoolConfig struct {
	// Workers is how many long jobs run at once. As many small ones may run beside them.
	Workers int
	// Lease is how long a silent worker keeps its job.
	Lease time.Duration
	// MaxAttempts is how many workers may die under a job before it fails.
	MaxAttempts int
	// Drain is how long running jobs get to finish at shutdown, before they are queued again.
	Drain time.Duration
	// Retention is how long ended jobs are kept, or 0 for ever.
	Retention time.Duration
}

const (
	// heartbeat is the time between renewals of a lease. It bounds the age of a job's progress, and
	// the time until a worker notices that its job was cancelled.
	heartbeat = 300 * time.Millisecond
	// slice is how long a job may hold a place in the quick lane.
	slice = time.Second
	// patience is how long a worker holds a long job's ticket while it waits for room, before it
	// returns the ticket for another process to take.
	patience = 2 * time.Second
	// callTimeout bounds one of a worker's calls to the database.
	callTimeout = 10 * time.Second
)

// The causes for which an attempt is stopped.
var (
	errDraining = errors.New("the process is shutting down")
	errTooLong  = errors.New("the job outgrew the quick lane")
)

// pool runs the jobs of one process.
//
// A job in the quick lane starts at once. If it is still running after its slice, it takes one of
// the places for long jobs and frees its lane; if there is none, it starts again in the long
// lane. So a small fit never waits for a long job to end, whatever was estimated about either.
type pool struct {
	*Service
	PoolConfig
	// attempts is the parent of every attempt's context.
	attempts context.Context
	places   *semaphore.Weighted
	running  sync.WaitGroup
	// perform computes a job's outcome.
	perform func(context.Context, *store.Job, estimate.Run) (*store.Outcome, error)
}

// Work starts the workers. When ctx ends they take no more jobs and drain, and then the channel closes.
func (s *Service) Work(ctx context.Context, config PoolConfig) (<-chan struct{}, error) {
	makeHeadroom()
	return (&pool{Service: s, PoolConfig: config, perform: s.perform}).start(ctx)
}

func (p *pool) start(ctx context.Context) (<-chan struct{}, error) {
	var abort context.CancelCauseFunc
	p.attempts, abort = context.WithCancelCause(context.WithoutCancel(ctx))
	p.places = semaphore.NewWeighted(int64(p.Workers))
	consumed, err := p.store.Consume(ctx, p.Workers, func(ticket store.Ticket) {
		if ticket.Lane == store.Quick {
			p.takeQuick(ticket)
		} else {
			p.takeLong(ctx, ticket)
		}
	})
	if err != nil {
		abort(nil)
		return nil, err
	}
	p.metrics.workers.Set(float64(p.Workers))
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		var chores sync.WaitGroup
		chores.Go(func() { p.reap(ctx) })
		chores.Go(func() { p.sweep(ctx) })
		<-ctx.Done()
		deadline := time.AfterFunc(p.Drain, func() { abort(errDraining) })
		defer deadline.Stop()
		<-consumed
		p.running.Wait()
		chores.Wait()
	}()
	return stopped, nil
}

func (p *pool) takeQuick(ticket store.Ticket) {
	ctx, stop := context.WithCancelCause(p.attempts)
	done := make(chan struct{})
	p.running.Go(func() {
		defer close(done)
		defer stop(nil)
		p.attempt(ctx, ticket)
	})
	select {
	case <-done:
	case <-time.After(slice):
		if p.places.TryAcquire(1) {
			p.running.Go(func() { <-done; p.places.Release(1) })
			return
		}
		stop(errTooLong)
		<-done
	}
}

func (p *pool) takeLong(taking context.Context, ticket store.Ticket) {
	places := int64(1)
	if ticket.Crashes >= store.SuspectCrashes {
		places = int64(p.Workers) // it runs alone, so that another crash is not charged to others
	}
	waiting, cancel := context.WithTimeout(taking, min(patience, p.Lease/2))
	defer cancel()
	if p.places.Acquire(waiting, places) == nil {
		defer p.places.Release(places)
		if release, err := p.reserve(waiting, ticket.Bytes); err == nil {
			defer release()
			p.attempt(p.attempts, ticket)
			return
		}
	}
	p.call(ticket.Job, "return a ticket", func(ctx context.Context) error { return p.store.Return(ctx, ticket) })
}

// call makes one short call to the store, and reports whether it succeeded. The reaper makes up
// for any that fails.
func (p *pool) call(job, purpose string, do func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	err := do(ctx)
	if err != nil && !errors.Is(err, store.ErrSuperseded) {
		p.log.Warn("could not "+purpose, "job", job, "error", err)
	}
	return err == nil
}

// attempt claims a job, computes it under a lease, and stores how it ended.
func (p *pool) attempt(ctx context.Context, ticket store.Ticket) {
	var job *store.Job
	if !p.call(ticket.Job, "claim a job", func(ctx context.Context) (err error) {
		job, err = p.store.Claim(ctx, ticket, p.Lease)
		return err
	}) {
		return
	}
	began := time.Now()
	if job.Members == 0 {
		p.metrics.wait.WithLabelValues(job.Kind).Observe(job.Started.Sub(job.Queued).Seconds())
	}
	p.metrics.busy.Inc()
	defer p.metrics.busy.Dec()

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	progress := &tracker{metrics: p.metrics}
	stopRenewing := p.renew(job, progress, stop)
	defer stopRenewing()

	outcome, err := p.compute(ctx, job, progress)
	if err != nil && ctx.Err() != nil {
		p.abandon(job, context.Cause(ctx))
		return
	}
	if err != nil {
		outcome = p.failed(job, err)
	}
	outcome.Progress = progress.latest()
	// A result that has been computed is stored even if the job has just outgrown its lane.
	finish := func() error { return p.store.Finish(p.attempts, job, outcome) }
	err = persist(p.attempts, finish)
	if err != nil && p.attempts.Err() == nil && !errors.Is(err, store.ErrSuperseded) {
		outcome = p.failed(job, err)
		err = persist(p.attempts, finish)
	}
	if err != nil {
		p.abandon(job, context.Cause(p.attempts))
		return
	}
	p.metrics.finished(job, outcome, time.Since(began))
	p.log.Debug("job ended", "job", job.ID, "kind", job.Kind, "failed", outcome.Error != nil, "seconds", time.Since(began).Seconds())
}

// compute performs a job within the time limit. A panic is returned as an error.
func (p *pool) compute(ctx context.Context, job *store.Job, progress *tracker) (outcome *store.Outcome, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	err = p.timed(ctx, func(ctx context.Context, run estimate.Run) error {
		run.Progress = progress.update
		return persist(ctx, func() (err error) {
			outcome, err = p.perform(ctx, job, run)
			return err
		})
	})
	return outcome, err
}

// abandon queues a job again if its attempt was stopped for the worker's own reasons.
func (p *pool) abandon(job *store.Job, cause error) {
	lane, reason := job.Lane, "drain"
	if errors.Is(cause, errTooLong) {
		lane, reason = store.Long, "long"
	} else if !errors.Is(cause, errDraining) {
		return
	}
	if p.call(job.ID, "queue a job again", func(ctx context.Context) error { return p.store.Requeue(ctx, job, lane) }) {
		p.metrics.requeues.WithLabelValues(reason).Inc()
	}
}

func (p *pool) failed(job *store.Job, err error) *store.Outcome {
	problem := Explain(err)
	if problem.Code == codeInternal {
		p.log.Error("job failed", "job", job.ID, "kind", job.Kind, "error", err)
	}
	return &store.Outcome{Error: problem.JSON()}
}

// renew keeps a job's lease until the returned function is called, and stops the attempt once it
// has been superseded.
func (p *pool) renew(job *store.Job, progress *tracker, stop context.CancelCauseFunc) func() {
	done := make(chan struct{})
	p.running.Go(func() {
		tick := time.NewTicker(heartbeat)
		defer tick.Stop()
		for {
			select {
			case <-done:
				return
			case <-tick.C:
			}
			ctx, cancel := context.WithTimeout(context.Background(), p.Lease)
			err := p.store.Renew(ctx, job, p.Lease, progress.latest())
			cancel()
			if errors.Is(err, store.ErrSuperseded) {
				stop(err)
				return
			}
		}
	})
	return func() { close(done) }
}

// persist repeats a call for as long as the database is unavailable. An error of no known kind gets
// one more try, since a driver has many ways to say that its connection broke.
func persist(ctx context.Context, call func() error) error {
	for doubted := false; ; {
		err := call()
		if !store.Unavailable(err) {
			if err == nil || doubted || fault.As(err) != nil || errors.Is(err, store.ErrSuperseded) {
				return err
			}
			doubted = true
		}
		if !pause(ctx, heartbeat) {
			return err
		}
	}
}

// pause sleeps, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// reap recovers the jobs of dead workers until ctx ends.
func (p *pool) reap(ctx context.Context) {
	failure := Explain(fault.New(codeCrashed, "", "the worker died in each of %d attempts at this job, most likely for lack of memory; "+
		"use fewer rows or states or a looser tolerance, or give the workers more memory", p.MaxAttempts)).JSON()
	for reachable := true; pause(ctx, p.Lease/5); {
		if !reachable {
			// No one could renew a lease during the outage: give the living one round to do so.
			reachable = p.store.Ping(ctx) == nil
			continue
		}
		crashed, err := p.store.Reap(ctx, p.Lease, p.MaxAttempts, failure)
		if reachable = err == nil; !reachable && ctx.Err() == nil {
			p.log.Warn("could not look for lost jobs", "error", err)
		}
		for _, job := range crashed {
			p.log.Warn("a job's worker died", "job", job.ID, "crashes", job.Crashes, "status", job.Status)
			if job.Status == store.Failed {
				p.metrics.ended.WithLabelValues(job.Kind, string(store.Failed)).Inc()
			} else {
				p.metrics.requeues.WithLabelValues("crash").Inc()
			}
		}
	}
}

// sweep applies the retention setting until ctx ends.
func (p *pool) sweep(ctx context.Context) {
	every := time.Hour
	if p.Retention > 0 {
		every = min(every, max(p.Retention/10, time.Second))
	}
	for live := true; live; live = pause(ctx, every) {
		if deleted, err := p.store.Sweep(ctx, p.Retention); err != nil && ctx.Err() == nil {
			p.log.Warn("could not delete old jobs", "error", err)
		} else if deleted > 0 {
			p.log.Info("deleted old jobs and data sets", "count", deleted)
		}
	}
}

// tracker holds the latest progress of an attempt, and counts its work as it is done.
type tracker struct {
	metrics *metrics
	last    atomic.Pointer[estimate.Progress]
}

func (t *tracker) update(now estimate.Progress) {
	steps := now.Steps
	// A job may run several optimisations, each of which counts from zero.
	if before := t.last.Swap(&now); before != nil && before.Steps <= steps {
		steps -= before.Steps
	}
	t.metrics.iterations.Inc()
	t.metrics.steps.Add(float64(steps))
}

func (t *tracker) latest() json.RawMessage {
	progress := t.last.Load()
	if progress == nil {
		return nil
	}
	text, _ := json.Marshal(progress) // an int and a Number always marshal
	return text
}

// cores shares the processors among the computations that are running.
func (s *Service) cores() int {
	return max(1, runtime.GOMAXPROCS(0)/max(1, int(s.computing.Load())))
}
