package store

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"lmmd/internal/fault"
)

// Status is where a job stands.
type Status string

// The statuses.
const (
	Queued    Status = "queued"
	Running   Status = "running"
	Succeeded Status = "succeeded"
	Failed    Status = "failed"
	Cancelled Status = "cancelled"
)

// Ended reports whether the status is final.
func (s Status) Ended() bool { return s != Queued && s != Running }

// unended is the condition that a job's status is not final.
const unended = "status IN ('queued', 'running')"

// Job is a unit of work. A job with members gets its own turn, to sum them up, when all have ended.
type Job struct {
	ID, Owner, Kind string
	Status          Status
	// Dataset is the table that the job reads, Fit the fit that it is about, and Parent the job of
	// which it is a member. Each may be empty.
	Dataset, Fit, Parent string
	// Position and Label tell a member from the others.
	Position int
	Label    string
	// Members counts the job's members, and Pending those that have not ended.
	Members, Pending int
	Lane             Lane
	Bytes            int64
	// Attempt counts the claims, and Crashes the leases that ran out.
	Attempt, Crashes int
	// Worker is the process that made the latest attempt.
	Worker string
	// Reads lists the positions of the data set's columns that the job needs, and is nil for all.
	// Arrival times the request up to its acceptance, and may be nil.
	Reads, Arrival json.RawMessage

	Created, Queued, Started, Finished time.Time
	Request, Progress, Result, Error   json.RawMessage
}

const jobColumns = `id, owner, kind, status, dataset_id, fit_id, parent_id, position, label, members, pending, lane, bytes,
	attempt, crashes, created_at, queued_at, started_at, finished_at, request, progress, result, error, worker, reads, arrival`

func scanJob(row scanner) (*Job, error) {
	var j Job
	return &j, row.Scan(&j.ID, &j.Owner, &j.Kind, &j.Status, orEmpty(&j.Dataset), orEmpty(&j.Fit), orEmpty(&j.Parent),
		&j.Position, &j.Label, &j.Members, &j.Pending, &j.Lane, &j.Bytes, &j.Attempt, &j.Crashes,
		instant{&j.Created}, instant{&j.Queued}, instant{&j.Started}, instant{&j.Finished},
		orEmpty(&j.Request), orEmpty(&j.Progress), orEmpty(&j.Result), orEmpty(&j.Error),
		orEmpty(&j.Worker), orEmpty(&j.Reads), orEmpty(&j.Arrival))
}

// Submission is a job with everything that must commit with it.
type Submission struct {
	Job     *Job
	Members []*Job
	// Datasets are the tables that came with the request. They are not listed.
	Datasets []*Dataset
}

// storedBytes returns what the submission counts against its owner's limit.
func (sub *Submission) storedBytes() int64 {
	bytes := int64(len(sub.Job.Request))
	for _, member := range sub.Members {
		bytes += int64(len(member.Request))
	}
	for _, d := range sub.Datasets {
		bytes += d.storedBytes()
	}
	return bytes
}

// ErrQueueFull means that a submission would give its owner more queued jobs than allowed.
var ErrQueueFull = errors.New("the queue is full")

// Submit stores and queues a submission, unless its owner would then have more than limit jobs
// in the queue. It sets the members' owner, parent and position.
func (s *Store) Submit(ctx context.Context, sub *Submission, limit int, reply *Reply) error {
	owner, runnable := sub.Job.Owner, sub.Members
	for i, member := range sub.Members {
		member.Owner, member.Parent, member.Position = owner, sub.Job.ID, i
	}
	if len(runnable) == 0 {
		runnable = []*Job{sub.Job}
	}
	err := s.transact(ctx, func(t *transaction) error {
		if err := t.remember(owner, reply); err != nil {
			return err
		}
		if err := t.makeRoom(owner, len(runnable), limit); err != nil {
			return err
		}
		if err := t.admit(owner, sub.storedBytes()); err != nil {
			return err
		}
		if err := t.addDatasets(owner, false, sub.Datasets...); err != nil {
			return err
		}
		// Members are in one lane, and one ticket announces them all.
		ticket, err := t.issue(runnable[0].ID, runnable[0].Lane)
		if err != nil {
			return err
		}
		var rows [][]any
		if len(sub.Members) > 0 {
			rows = append(rows, jobRow(sub.Job, len(sub.Members), nil))
		}
		for _, job := range runnable {
			rows = append(rows, jobRow(job, 0, ticket))
		}
		return t.insert(`jobs (id, owner, kind, dataset_id, fit_id, parent_id, position, label, members, pending, lane, bytes, ticket,
			request, created_at, stored, reads, arrival, status, queued_at)`,
			"?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'queued', {now}", rows)
	})
	if orphaned(err) {
		return fault.New(fault.Conflict, "", "the data set or fit that this request names was deleted while it was being queued")
	}
	return err
}

func jobRow(j *Job, members int, ticket any) []any {
	return []any{j.ID, j.Owner, j.Kind, key(j.Dataset), key(j.Fit), key(j.Parent), j.Position, text(j.Label),
		members, members, string(j.Lane), j.Bytes, ticket, document(j.Request), stamp(j.Created),
		len(j.Request), document(j.Reads), document(j.Arrival)}
}

// makeRoom checks that an owner may queue n more jobs. Postgres submissions take turns only when
// they are large or near the limit, so that small ones do not wait for each other's commits.
func (t *transaction) makeRoom(owner string, n, limit int) error {
	const margin = 256
	count := t.row("SELECT count(*) FROM jobs WHERE owner = $1 AND "+isWaiting, owner)
	waiting, err := scanOne[int](count)
	if err != nil {
		return err
	}
	if t.store.dialect == postgres && waiting+n <= limit && (n > 1 || waiting+margin > limit) {
		if _, err := t.exec(takeOwnerLock, owner); err != nil {
			return err
		}
		if err := count.Scan(&waiting); err != nil {
			return err
		}
	}
	if waiting+n > limit {
		return ErrQueueFull
	}
	return nil
}

// Job returns one of an owner's jobs.
func (s *Store) Job(ctx context.Context, owner, id string) (*Job, error) {
	return s.read(ctx).job(owner, id, "")
}

func (s session) job(owner, id, lock string) (*Job, error) {
	job, err := scanJob(s.row("SELECT "+jobColumns+" FROM jobs WHERE id = $1 AND owner = $2 "+lock, key(id), owner))
	return job, found(err, "fit or job", id)
}

// JobFilter selects jobs. An empty field matches all, except that members are listed only when
// Parent is given, or when they have failed and that status is asked for.
type JobFilter struct {
	Kind, Status, Dataset, Fit, Parent string
}

// Jobs lists an owner's jobs.
func (s *Store) Jobs(ctx context.Context, owner string, f JobFilter, page Page) ([]*Job, error) {
	var where conditions
	where.add("owner = ?", owner)
	for _, c := range []struct {
		clause, given string
		arg           any
	}{
		{"kind = ?", f.Kind, text(f.Kind)},
		{"status = ?", f.Status, text(f.Status)},
		{"dataset_id = ?", f.Dataset, key(f.Dataset)},
		{"fit_id = ?", f.Fit, key(f.Fit)},
		{"parent_id = ?", f.Parent, key(f.Parent)},
	} {
		if c.given != "" {
			where.add(c.clause, c.arg)
		}
	}
	if Status(f.Status) == Failed {
		where.clauses = append(where.clauses, "status = 'failed'") // as its index has it
	} else if f.Parent == "" {
		where.clauses = append(where.clauses, "parent_id IS NULL")
	}
	rows := "FROM jobs" + where.page(page)
	return s.read(ctx).jobs(rows, where.args...)
}

// Members returns all the members of a job, in order.
func (s *Store) Members(ctx context.Context, parent *Job) ([]*Job, error) {
	return s.read(ctx).jobs("FROM jobs WHERE parent_id = $1 ORDER BY position", parent.ID)
}

// jobs charges for the jobs that a query selects, and reads them. rows is the query from its FROM on.
func (s session) jobs(rows string, args ...any) ([]*Job, error) {
	const copies = 4 // as read, as decoded, and twice while a reply is encoded
	if err := s.chargeFor(copies, documentBytes, rows, args...); err != nil {
		return nil, err
	}
	return collect(s, scanJob, "SELECT "+jobColumns+" "+rows, args...)
}

// Cancel ends a job and its members, and returns the kind of each job that it ended. A job that
// has already ended stays as it is. A worker notices when it next renews its lease.
func (s *Store) Cancel(ctx context.Context, job *Job) (kinds []string, err error) {
	err = s.transact(ctx, func(t *transaction) error {
		if err := t.lockParent(job); err != nil {
			return err
		}
		if _, err := t.job(job.Owner, job.ID, "{lock}"); err != nil {
			return err
		}
		const family = "(id = $1 OR parent_id = $1)"
		kinds, err = collect(t.session, scanOne[string], `UPDATE jobs SET status = 'cancelled', ticket = NULL, lease_until = NULL,
			finished_at = {now} WHERE `+family+" AND "+unended+" RETURNING kind", job.ID)
		if err != nil || len(kinds) == 0 {
			return err
		}
		return t.ended(job)
	})
	return kinds, err
}
