package store

import (
	"context"
	"time"

	"lmmd/internal/fault"
)

// replyLifetime is how long an idempotency key is remembered.
const replyLifetime = 24 * time.Hour

// Sweep forgets old idempotency keys. With a positive retention it also deletes the jobs that
// ended longer ago than that and have not been built on since, and then the data sets of that age
// that no job uses. It returns the number of jobs and data sets deleted.
func (s *Store) Sweep(ctx context.Context, retention time.Duration) (deleted int64, err error) {
	if _, err := s.write(ctx).exec("DELETE FROM replies WHERE created_at < {after $1}", -replyLifetime.Seconds()); err != nil || retention <= 0 {
		return 0, err
	}
	for {
		old, err := collect(s.read(ctx), func(row scanner) (*Job, error) {
			var j Job
			return &j, row.Scan(&j.ID, &j.Owner)
		}, `SELECT id, owner FROM jobs old WHERE parent_id IS NULL AND finished_at < {after $1} AND NOT EXISTS (
			SELECT 1 FROM jobs fit WHERE (fit.id = old.id OR fit.parent_id = old.id) AND (
				EXISTS (SELECT 1 FROM fits WHERE fits.id = fit.id AND updated_at >= {after $1}) OR
				EXISTS (SELECT 1 FROM jobs later WHERE later.fit_id = fit.id AND (finished_at IS NULL OR finished_at >= {after $1}))))
			LIMIT 500`, -retention.Seconds())
		if err != nil {
			return deleted, err
		}
		if len(old) == 0 {
			break
		}
		for _, job := range old {
			// A job that is not found went with its fit, or to another process's sweep.
			if err := s.Delete(ctx, job); err == nil {
				deleted++
			} else if fault.As(err) == nil {
				return deleted, err
			}
		}
	}
	n, err := s.write(ctx).exec("DELETE FROM datasets WHERE created_at < {after $1} AND "+unused, -retention.Seconds())
	return deleted + n, err
}
