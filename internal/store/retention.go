package store

import (
	"context"
	"time"

	"lmmd/internal/fault"
)

// Sweep forgets old idempotency keys. With a positive retention it also deletes the jobs that
// ended longer ago than that and have not been built on since, and then the data sets of that age
// that no job uses. It returns the number of jobs and data sets deleted.
func (s *Store) Sweep(ctx context.Context, retention time.Duration) (deleted int64, err error) {
	err = s.forgetReplies(ctx)
	if err != nil || retention <= 0 {
		return 0, err
	}
	const idleJobs = `SELECT id, owner FROM jobs old WHERE parent_id IS NULL AND finished_at < {after $1} AND NOT EXISTS (
		SELECT 1 FROM jobs fit WHERE (fit.id = old.id OR fit.parent_id = old.id) AND (
			EXISTS (SELECT 1 FROM fits WHERE fits.id = fit.id AND updated_at >= {after $1}) OR
			EXISTS (SELECT 1 FROM jobs later WHERE later.fit_id = fit.id AND (finished_at IS NULL OR finished_at >= {after $1}))))`
	const idleDatasets = "SELECT id, owner FROM datasets WHERE listed AND created_at < {after $1} AND " + unused
	defer func() {
		if deleted > 0 {
			s.eraser.erase()
		}
	}()
	jobs, err := s.sweepEach(ctx, idleJobs, retention, func(id, owner string) error {
		return s.deleteJob(ctx, &Job{ID: id, Owner: owner})
	})
	if err != nil {
		return jobs, err
	}
	datasets, err := s.sweepEach(ctx, idleDatasets, retention, func(id, owner string) error {
		return s.deleteDataset(ctx, owner, id, "AND "+unused)
	})
	return jobs + datasets, err
}

// sweepEach removes what a query selects, by id and owner, until it selects nothing.
func (s *Store) sweepEach(ctx context.Context, query string, retention time.Duration, remove func(id, owner string) error) (deleted int64, err error) {
	type thing struct{ id, owner string }
	for {
		old, err := collect(s.read(ctx), func(row scanner) (t thing, err error) {
			err = row.Scan(&t.id, &t.owner)
			return t, err
		}, query+" LIMIT 500", -retention.Seconds())
		if err != nil || len(old) == 0 {
			return deleted, err
		}
		for _, t := range old {
			// What is not found went with its fit, or to another process's sweep.
			err := remove(t.id, t.owner)
			if err == nil {
				deleted++
			} else if fault.As(err) == nil {
				return deleted, err
			}
		}
	}
}
