package jobs

import (
	"context"
	"errors"
	"time"

	"lmmd/internal/fault"
	"lmmd/internal/store"
)

// looksPerLease is how many times the reaper looks for lost jobs during one lease.
const looksPerLease = 10

// reap recovers the jobs of dead workers until ctx ends.
func (p *pool) reap(ctx context.Context) {
	for failing := false; pause(ctx, p.Lease/looksPerLease); {
		err := p.reapOnce(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			p.log.Warn("could not look for lost jobs", "error", err)
		}
		failing = err != nil
		// A worker may have died between hearing of a job and claiming it.
		p.quick.rouse()
		p.long.rouse()
	}
}

func (p *pool) reapOnce(ctx context.Context) error {
	expired, err := p.store.Expired(ctx)
	if err != nil {
		return err
	}
	var others []*store.Job
	for _, job := range expired {
		_, running := p.active.Load(attemptOf(job))
		switch {
		case job.Worker != p.id:
			others = append(others, job)
		case !running: // an outage lost the answer to its claim, or its return to the queue
			p.requeue(ctx, job, reasonStall)
		}
	}
	if len(others) == 0 {
		return nil
	}
	steady := p.awaitRenewals(ctx)
	if !steady {
		return nil
	}
	for _, job := range others {
		if err := p.recoverJob(ctx, job); err != nil {
			return err
		}
	}
	return nil
}

// awaitRenewals gives living workers time to renew their leases, and reports whether the database
// would have let them. A lease runs out during a stall too, and that is no worker's crash.
func (p *pool) awaitRenewals(ctx context.Context) (steady bool) {
	grace := max(3*heartbeat, p.Lease/looksPerLease)
	for began := time.Now(); ; {
		if time.Since(p.store.LastFailure()) < p.Lease {
			return false
		}
		asked := time.Now()
		err := p.store.Probe(ctx)
		if err != nil || time.Since(asked) > grace {
			return false
		}
		if asked.Sub(began) >= grace {
			return true
		}
		pause(ctx, heartbeat)
	}
}

// recoverJob counts a crash against a job, unless its lease has been renewed.
func (p *pool) recoverJob(ctx context.Context, expired *store.Job) error {
	failure := Explain(fault.New(codeCrashed, "", "the worker died in each of %d attempts at this job, most likely for lack of memory; "+
		"use fewer rows or states or a looser tolerance, or give the workers more memory", p.MaxAttempts))
	job, err := p.store.Recover(ctx, expired, p.MaxAttempts, failure.JSON())
	if errors.Is(err, store.ErrSuperseded) {
		return nil
	}
	if err != nil {
		return err
	}
	p.log.Warn("a job's worker died", "job", job.ID, "crashes", job.Crashes, "status", job.Status)
	if job.Status == store.Failed {
		p.metrics.ended.WithLabelValues(job.Kind, string(store.Failed)).Inc()
	} else {
		p.metrics.requeues.WithLabelValues(reasonCrash).Inc()
	}
	return nil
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
