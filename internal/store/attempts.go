package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"time"
)

// ErrSuperseded means that a ticket or an attempt no longer counts: its job has been cancelled,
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

// Claim spends a ticket to start the next attempt at its job.
func (s *Store) Claim(ctx context.Context, ticket Ticket, lease time.Duration) (*Job, error) {
	job, err := scanJob(s.write(ctx).row(`UPDATE jobs SET status = 'running', ticket = NULL, attempt = attempt + 1, lease_until = {after $1},
		started_at = CASE WHEN members > 0 THEN coalesce(started_at, {now}) ELSE {now} END
		WHERE id = $2 AND ticket = $3 RETURNING `+jobColumns, lease.Seconds(), ticket.Job, ticket.number))
	if err != nil {
		return nil, fenced(0, err)
	}
	if job.Parent != "" {
		// The claim stands even if this fails: the next one does it.
		_, _ = s.write(ctx).exec("UPDATE jobs SET status = 'running', started_at = {now} WHERE id = $1 AND status = 'queued'", job.Parent)
	}
	return job, nil
}

// Return puts a ticket that was not spent at the back of its lane.
func (s *Store) Return(ctx context.Context, ticket Ticket) error {
	return s.transact(ctx, func(t *transaction) error {
		var rank int
		if err := t.row("SELECT priority FROM river_job WHERE id = $1", ticket.number).Scan(&rank); err != nil {
			return fenced(0, err)
		}
		next := ticket
		if err := t.issue(1<<(4*(rank-1)), &next); err != nil {
			return err
		}
		return fenced(t.exec("UPDATE jobs SET ticket = $1, lease_until = NULL WHERE id = $2 AND ticket = $3", next.number, ticket.Job, ticket.number))
	})
}

// Renew extends an attempt's lease and records its progress, which may be nil.
func (s *Store) Renew(ctx context.Context, job *Job, lease time.Duration, progress json.RawMessage) error {
	return fenced(s.write(ctx).exec("UPDATE jobs SET lease_until = {after $1}, progress = $4 WHERE "+current,
		lease.Seconds(), job.ID, job.Attempt, document(progress)))
}

// Requeue gives up an attempt through no fault of the job's, and queues the job in a lane.
func (s *Store) Requeue(ctx context.Context, job *Job, lane Lane) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.hold(job); err != nil {
			return err
		}
		again := *job
		again.Lane = lane
		return t.requeue(&again)
	})
}

// hold checks that an attempt counts, and keeps it so until the transaction ends.
func (t *transaction) hold(job *Job) error {
	_, err := scanOne[int](t.row("SELECT 1 FROM jobs WHERE owner = $1 AND "+current+" {lock}", job.Owner, job.ID, job.Attempt))
	return fenced(1, err)
}

// requeue gives a job that the transaction has locked a new ticket, at the highest priority.
func (t *transaction) requeue(job *Job) error {
	ticket := job.ticket()
	if err := t.issue(0, ticket); err != nil {
		return err
	}
	_, err := t.exec(`UPDATE jobs SET status = CASE WHEN members > 0 THEN status ELSE 'queued' END, ticket = $2, lane = $3, crashes = $4,
		lease_until = NULL, progress = NULL, queued_at = {now} WHERE id = $1`, job.ID, ticket.number, string(job.Lane), job.Crashes)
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

// Finish ends a job with the outcome of an attempt, unless that attempt has been superseded.
func (s *Store) Finish(ctx context.Context, job *Job, outcome *Outcome) error {
	var last []Chunk
	if outcome.Fit != nil && outcome.Fit.Paths != nil {
		var err error
		if last, err = s.stagePaths(ctx, job.ID, outcome.Fit.Paths, func(t *transaction) error { return t.hold(job) }); err != nil {
			return err
		}
	}
	return s.transact(ctx, func(t *transaction) error {
		if err := t.lockParent(job); err != nil {
			return err
		}
		if err := t.finish(job, outcome); err != nil {
			return err
		}
		fit := job.Fit
		if outcome.Fit != nil {
			fit = job.ID
			if err := t.addFit(fit, outcome.Fit, last); err != nil {
				return err
			}
		}
		return t.putCovariance(fit, outcome.Covariance)
	})
}

func (t *transaction) finish(job *Job, outcome *Outcome) error {
	status := Succeeded
	if outcome.Error != nil {
		status = Failed
	}
	err := fenced(t.exec(`UPDATE jobs SET status = $1, progress = $4, result = $5, error = $6, lease_until = NULL, finished_at = {now}
		WHERE `+current, string(status), job.ID, job.Attempt, document(outcome.Progress), document(outcome.Result), document(outcome.Error)))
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

// Reap recovers the jobs of dead workers, and returns those that were running. Such a job is
// queued again, or fails with the given error at its maxCrashes-th crash. A ticket that a worker
// took from the queue but has not spent gets a lease too, and is replaced when that runs out.
func (s *Store) Reap(ctx context.Context, lease time.Duration, maxCrashes int, failure json.RawMessage) ([]*Job, error) {
	// Reading first keeps an idle service from writing.
	const taken = `ticket IS NOT NULL AND lease_until IS NULL
		AND NOT EXISTS (SELECT 1 FROM river_job WHERE river_job.id = jobs.ticket AND state = 'available')`
	unspent, err := collect(s.read(ctx), scanOne[string], "SELECT id FROM jobs WHERE "+taken)
	if err != nil {
		return nil, err
	}
	for _, id := range unspent {
		if _, err := s.write(ctx).exec("UPDATE jobs SET lease_until = {after $1} WHERE id = $2 AND "+taken, lease.Seconds(), id); err != nil {
			return nil, err
		}
	}
	const expired = "SELECT " + jobColumns + " FROM jobs WHERE lease_until < {now} AND "
	jobs, err := collect(s.read(ctx), scanJob, expired+"status = 'running' AND ticket IS NULL UNION ALL "+expired+"ticket IS NOT NULL")
	if err != nil {
		return nil, err
	}
	var crashed []*Job
	for _, job := range jobs {
		job, err := s.recover(ctx, job, maxCrashes, failure)
		if err != nil && !errors.Is(err, ErrSuperseded) {
			return crashed, err
		}
		if err == nil && job != nil {
			crashed = append(crashed, job)
		}
	}
	return crashed, nil
}

// recover handles one expired lease. It returns the job, with its new status, if it was running.
func (s *Store) recover(ctx context.Context, job *Job, maxCrashes int, failure json.RawMessage) (crashed *Job, err error) {
	err = s.transact(ctx, func(t *transaction) error {
		if err := t.lockParent(job); err != nil {
			return err
		}
		var unspent bool
		again := *job
		err := t.row("SELECT ticket IS NOT NULL FROM jobs WHERE id = $1 AND attempt = $2 AND lease_until < {now} {lock}",
			job.ID, job.Attempt).Scan(&unspent)
		if err != nil {
			return fenced(0, err)
		}
		if unspent {
			return t.requeue(&again)
		}
		crashed = &again
		if again.Crashes++; again.Crashes >= maxCrashes {
			again.Status = Failed
			return t.finish(job, &Outcome{Error: failure})
		}
		if again.Status = Queued; again.Crashes >= SuspectCrashes {
			again.Lane = Long
		}
		return t.requeue(&again)
	})
	return crashed, err
}

// SuspectCrashes is the number of crashes after which a job is suspected of causing them, and is
// kept apart from small jobs in the long lane.
const SuspectCrashes = 2
