package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"time"
)

// ErrSuperseded means that an attempt no longer counts: its job has been cancelled,
// deleted, or handed to another worker.
var ErrSuperseded = errors.New("the attempt has been superseded")

// fenced turns a write that matched no row into ErrSuperseded.
func fenced(changed int64, err error) error {
	if err == nil && changed == 0 || errors.Is(err, sql.ErrNoRows) {
		return ErrSuperseded
	}
	return err
}

// current is the condition that attempt $3 of job $2 is the one that counts.
const current = "id = $2 AND attempt = $3 AND status = 'running' AND ticket IS NULL"

// Claim starts an attempt at the job that a head describes or, if another worker has taken that, at
// its owner's next job that is no more demanding. It returns ErrSuperseded if there is none.
func (s *Store) Claim(ctx context.Context, head Head, worker string, lease time.Duration) (*Job, error) {
	job, err := scanJob(s.write(ctx).row(`UPDATE jobs SET status = 'running', ticket = NULL, attempt = attempt + 1, worker = $2,
		lease_until = {after $1}, started_at = CASE WHEN members > 0 THEN coalesce(started_at, {now}) ELSE {now} END
		WHERE id = (SELECT id FROM jobs WHERE lane = $3 AND owner = $4 AND `+isWaiting+` AND bytes <= $5 AND crashes <= $6
			`+firstInTurn+` {lock or skip})
		RETURNING `+jobColumns, lease.Seconds(), worker, string(head.Lane), head.Owner, head.Bytes, head.Crashes))
	if err != nil {
		return nil, fenced(0, err)
	}
	if job.Parent != "" {
		// The claim stands even if this fails: the next one does it.
		_, _ = s.write(ctx).exec("UPDATE jobs SET status = 'running', started_at = {now} WHERE id = $1 AND status = 'queued'", job.Parent)
	}
	return job, nil
}

// Renew extends an attempt's lease and records its progress, which may be nil.
func (s *Store) Renew(ctx context.Context, job *Job, lease time.Duration, progress json.RawMessage) error {
	return fenced(s.write(ctx).exec("UPDATE jobs SET lease_until = {after $1}, progress = $4 WHERE "+current,
		lease.Seconds(), job.ID, job.Attempt, document(progress)))
}

// Requeue gives up an attempt through no fault of the job's, and queues the job with the Lane and
// the Bytes that it now has.
func (s *Store) Requeue(ctx context.Context, job *Job) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.hold(job); err != nil {
			return err
		}
		return t.requeue(job)
	})
}

// hold checks that an attempt counts, and keeps it so until the transaction ends.
func (t *transaction) hold(job *Job) error {
	_, err := scanOne[int](t.row("SELECT 1 FROM jobs WHERE owner = $1 AND "+current+" {lock}", job.Owner, job.ID, job.Attempt))
	return fenced(1, err)
}

// requeue puts a job that the transaction has locked in its lane, where it keeps its old turn.
func (t *transaction) requeue(job *Job) error {
	ticket, err := t.issue(job.ID, job.Lane)
	if err != nil {
		return err
	}
	_, err = t.exec(`UPDATE jobs SET status = CASE WHEN members > 0 THEN status ELSE 'queued' END, ticket = $2, lane = $3, crashes = $4,
		bytes = $5, lease_until = NULL, progress = NULL, queued_at = {now} WHERE id = $1`, job.ID, ticket, string(job.Lane), job.Crashes, job.Bytes)
	return err
}

// Outcome is how an attempt ended. It failed if Error is set.
type Outcome struct {
	Progress, Result, Error json.RawMessage
	// Fit is set by a fit that succeeded.
	Fit *Fit
	// Covariance is stored with the fit that the job is, or is about.
	Covariance *Covariance
}

// Finish ends a job with the outcome of an attempt, unless that attempt has been superseded. A
// result is stored whatever its owner's storage, but paths that have no room are left out.
func (s *Store) Finish(ctx context.Context, job *Job, outcome *Outcome) error {
	var paths *Paths
	var last staged
	if outcome.Fit != nil && outcome.Fit.Paths != nil {
		var err error
		last, err = s.stagePaths(ctx, job, outcome.Fit.Paths, func(t *transaction) error { return t.hold(job) })
		if err == nil {
			paths = outcome.Fit.Paths
		} else if !StorageFull(err) {
			return err
		}
	}
	return s.transact(ctx, func(t *transaction) error {
		if err := t.lockParent(job); err != nil {
			return err
		}
		if err := t.finish(job, outcome, last.bytes); err != nil {
			return err
		}
		fit := job.Fit
		if outcome.Fit != nil {
			fit = job.ID
			if err := t.addFit(fit, outcome.Fit, paths, last.chunks); err != nil {
				return err
			}
		}
		return t.putCovariance(fit, outcome.Covariance)
	})
}

// finish ends a job that stores its outcome, and pathBytes of paths.
func (t *transaction) finish(job *Job, outcome *Outcome, pathBytes int) error {
	added := len(outcome.Result) + pathBytes
	if outcome.Covariance != nil {
		added += len(outcome.Covariance.Content)
	}
	status := Succeeded
	if outcome.Error != nil {
		status = Failed
	}
	err := fenced(t.exec(`UPDATE jobs SET status = $1, progress = $4, result = $5, error = $6, stored = stored + $7,
		lease_until = NULL, finished_at = {now} WHERE `+current,
		string(status), job.ID, job.Attempt, document(outcome.Progress), document(outcome.Result), document(outcome.Error), added))
	if err != nil {
		return err
	}
	return t.ended(job)
}

// lockParent comes first in any transaction that may end a member, so that it takes its locks in
// the same order as one that cancels the parent.
func (t *transaction) lockParent(job *Job) error {
	if job.Parent == "" || t.store.dialect != postgres {
		return nil
	}
	_, err := t.exec("SELECT 1 FROM jobs WHERE id = $1 FOR NO KEY UPDATE", job.Parent)
	return err
}

// ended announces the end of a job. The last member to end queues its parent.
func (t *transaction) ended(job *Job) error {
	t.topics[job.ID] = true
	if job.Parent == "" {
		return nil
	}
	parent := Job{ID: job.Parent}
	err := t.row("UPDATE jobs SET pending = pending - 1 WHERE id = $1 RETURNING pending, status, lane, bytes",
		parent.ID).Scan(&parent.Pending, &parent.Status, &parent.Lane, &parent.Bytes)
	if err != nil || parent.Pending > 0 || parent.Status.Ended() {
		return err
	}
	return t.requeue(&parent)
}

// Expired returns the running jobs whose leases have run out.
func (s *Store) Expired(ctx context.Context) ([]*Job, error) {
	return collect(s.read(ctx), scanJob, "SELECT "+jobColumns+" FROM jobs WHERE status = 'running' AND ticket IS NULL AND lease_until < {now}")
}

// Recover counts a crash against an expired attempt, and returns the job with its new status. It
// is queued again, or fails with the given error at its maxCrashes-th crash. Recover returns
// ErrSuperseded if the lease has been renewed, or another process came first.
func (s *Store) Recover(ctx context.Context, expired *Job, maxCrashes int, failure json.RawMessage) (*Job, error) {
	job := *expired
	job.Crashes++
	job.Status = Queued
	if job.Crashes >= SuspectCrashes {
		job.Lane = Long
	}
	if job.Crashes >= maxCrashes {
		job.Status = Failed
	}
	return &job, s.transact(ctx, func(t *transaction) error {
		if err := t.lockParent(&job); err != nil {
			return err
		}
		_, err := scanOne[int](t.row("SELECT 1 FROM jobs WHERE owner = $1 AND "+current+" AND lease_until < {now} {lock}", job.Owner, job.ID, job.Attempt))
		if err != nil {
			return fenced(0, err)
		}
		if job.Status == Failed {
			return t.finish(&job, &Outcome{Error: failure}, 0)
		}
		return t.requeue(&job)
	})
}

// SuspectCrashes is the number of crashes after which a job is suspected of causing them, and is
// kept apart from small jobs in the long lane.
const SuspectCrashes = 2
