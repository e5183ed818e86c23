package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"lmmd/internal/budget"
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
	// jobPatience is how long a running job waits for more memory than was estimated for it, before
	// it goes back to the queue with a larger estimate.
	jobPatience = time.Second
)

// The reasons for which a job is queued again, as the metric has them.
const (
	reasonCrash  = "crash"  // its worker died
	reasonDrain  = "drain"  // its worker shut down
	reasonLong   = "long"   // it outgrew the quick lane
	reasonMemory = "memory" // it outgrew its reservation
	reasonStall  = "stall"  // its claim was lost in an outage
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
	// id tells this process's claims from others'.
	id string
	// attempts is the parent of every attempt's context.
	attempts    context.Context
	quick, long *lane
	// active holds the attemptID of each attempt in progress, which running counts.
	active  sync.Map
	running sync.WaitGroup
	// perform computes a job's outcome.
	perform func(context.Context, *store.Job, estimate.Run) (*store.Outcome, error)
}

// Work starts the workers. When ctx ends they take no more jobs and drain, and then the channel closes.
func (s *Service) Work(ctx context.Context, config PoolConfig) <-chan struct{} {
	makeHeadroom()
	return (&pool{Service: s, PoolConfig: config, perform: s.perform}).work(ctx)
}

func (p *pool) work(ctx context.Context) <-chan struct{} {
	var abort context.CancelCauseFunc
	p.attempts, abort = context.WithCancelCause(context.WithoutCancel(ctx))
	p.id = store.NewID()
	p.quick, p.long = newLane(p, store.Quick), newLane(p, store.Long)
	p.metrics.workers.Set(float64(p.Workers))
	var chores sync.WaitGroup
	for _, chore := range []func(context.Context){p.quick.dispatch, p.long.dispatch, p.deliver, p.reap, p.sweep} {
		chores.Go(func() { chore(ctx) })
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		<-ctx.Done()
		deadline := time.AfterFunc(p.Drain, func() { abort(errDraining) })
		defer deadline.Stop()
		chores.Wait()
		p.running.Wait()
	}()
	return stopped
}

// deliver has River's tickets rouse the lanes until ctx ends.
func (p *pool) deliver(ctx context.Context) {
	if err := p.store.Deliver(ctx); err != nil {
		p.log.Error("could not take tickets from the queue; jobs may start late", "error", err)
	}
}

// attemptID names one attempt at a job.
type attemptID struct {
	job     string
	attempt int
}

func attemptOf(job *store.Job) attemptID { return attemptID{job.ID, job.Attempt} }

// launch runs a job that has been claimed, and then gives back its memory and its place.
func (p *pool) launch(job *store.Job, account *budget.Account, release func()) {
	ctx, stop := context.WithCancelCause(account.With(p.attempts))
	done := make(chan struct{})
	p.active.Store(attemptOf(job), true)
	quick, owner := job.Lane == store.Quick, job.Owner
	p.running.Go(func() {
		defer close(done)
		defer p.active.Delete(attemptOf(job))
		defer account.Close()
		defer stop(nil)
		p.attempt(ctx, job, account)
	})
	p.running.Go(func() {
		if quick {
			release = p.limitToSlice(owner, done, stop, release)
		}
		<-done
		release()
	})
}

// limitToSlice waits for a quick job to end or to use up its slice. Then it moves the job to a place
// for long jobs, or stops it. It returns the release of the place that the job is left with.
func (p *pool) limitToSlice(owner string, done <-chan struct{}, stop context.CancelCauseFunc, releaseQuick func()) (release func()) {
	select {
	case <-done:
		return releaseQuick
	case <-time.After(slice):
	}
	releaseLong := p.long.take(owner, 1)
	if releaseLong == nil {
		stop(errTooLong)
		return releaseQuick
	}
	releaseQuick()
	return releaseLong
}

// attempt computes a job under a lease, and stores how it ended.
func (p *pool) attempt(ctx context.Context, job *store.Job, account *budget.Account) {
	began := time.Now()
	p.metrics.started(job)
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
	if errors.Is(err, budget.ErrBusy) {
		larger := *job
		larger.Bytes = account.Refused()
		p.requeue(p.attempts, &larger, reasonMemory)
		return
	}
	if err != nil {
		outcome = p.failed(job, err)
	}
	outcome.Progress = progress.latest()
	// A result that has been computed is stored even if the job has just outgrown its lane.
	computed := time.Now()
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
	p.metrics.finished(job, outcome, time.Since(began), time.Since(computed))
	p.log.Debug("job ended", "job", job.ID, "kind", job.Kind, "failed", outcome.Error != nil, "seconds", time.Since(began).Seconds())
}

// compute performs a job within the time limit. A panic is returned as an error.
func (p *pool) compute(ctx context.Context, job *store.Job, progress *tracker) (outcome *store.Outcome, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	// A try that an outage ends costs the next none of its time or memory.
	err = persist(ctx, func() error {
		restore := budget.Mark(ctx)
		err := p.timed(ctx, p.jobTime(), "--max-job-time", func(ctx context.Context, run estimate.Run) (err error) {
			run.Progress = progress.update
			outcome, err = p.perform(ctx, job, run)
			return err
		})
		if err != nil {
			restore()
		}
		return err
	})
	return outcome, err
}

// abandon queues a job again if its attempt was stopped for the worker's own reasons.
func (p *pool) abandon(job *store.Job, cause error) {
	switch {
	case errors.Is(cause, errTooLong):
		long := *job
		long.Lane = store.Long
		p.requeue(p.attempts, &long, reasonLong)
	case errors.Is(cause, errDraining):
		p.requeue(p.attempts, job, reasonDrain)
	}
}

// requeue gives up an attempt through no fault of the job's. It tries once, and through an outage
// until ctx ends. The reaper makes up for a failure.
func (p *pool) requeue(ctx context.Context, job *store.Job, reason string) {
	err := persist(ctx, func() error { return p.store.Requeue(context.WithoutCancel(ctx), job) })
	if err == nil {
		p.metrics.requeues.WithLabelValues(reason).Inc()
	} else if !errors.Is(err, store.ErrSuperseded) {
		p.log.Warn("could not queue a job again", "job", job.ID, "error", err)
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
			err := p.store.Renew(context.Background(), job, p.Lease, progress.latest())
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
			if err == nil || doubted || fault.As(err) != nil || errors.Is(err, store.ErrSuperseded) || errors.Is(err, budget.ErrBusy) {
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
