package store

import (
	"context"

	"lmmd/internal/fault"
)

// Delete removes a job, its results, its members, the jobs about any of them, and the rows that
// only they used. A member goes only with its parent.
func (s *Store) Delete(ctx context.Context, job *Job) error {
	err := s.deleteJob(ctx, job)
	if err == nil {
		s.eraser.erase()
	}
	return err
}

// descendants selects the ids of job $1 and of all the jobs that are deleted with it.
const descendants = `(WITH RECURSIVE family (id) AS (
	SELECT id FROM jobs WHERE id = $1
	UNION
	SELECT jobs.id FROM family JOIN jobs ON jobs.parent_id = family.id OR jobs.fit_id = family.id)
	SELECT id FROM family)`

func (s *Store) deleteJob(ctx context.Context, job *Job) error {
	if job.Parent != "" {
		return fault.New(fault.Conflict, "", "this job is a member of job %s, and is deleted with it: DELETE /jobs/%[1]s", job.Parent)
	}
	return s.transact(ctx, func(t *transaction) error {
		if _, err := t.job(job.Owner, job.ID, "{lock}"); err != nil {
			return err
		}
		datasets, err := collect(t.session, scanOne[string],
			"SELECT DISTINCT dataset_id FROM jobs WHERE id IN "+descendants+" AND dataset_id IS NOT NULL ORDER BY dataset_id", job.ID)
		if err != nil {
			return err
		}
		if err := t.eraseReplies(descendants, job.ID); err != nil {
			return err
		}
		if err := t.deleteInSteps("paths", "fit_id, first_row", "fit_id IN "+descendants, job.ID); err != nil {
			return err
		}
		if _, err := t.exec("DELETE FROM jobs WHERE id = $1", job.ID); err != nil {
			return err
		}
		for _, id := range datasets {
			if err := t.dropIfUnused(id); err != nil {
				return err
			}
		}
		t.topics[job.ID] = true
		return nil
	})
}

// deleteInSteps deletes large rows a few to a statement, so that none passes the time limit.
func (t *transaction) deleteInSteps(table, primaryKey, matching, id string) error {
	const perStatement = 16
	for {
		deleted, err := t.exec("DELETE FROM "+table+" WHERE ("+primaryKey+") IN (SELECT "+primaryKey+" FROM "+table+" WHERE "+matching+" LIMIT $2)", id, perStatement)
		if err != nil || deleted < perStatement {
			return err
		}
	}
}

// DeleteDataset withdraws a data set. Its rows stay for as long as a fit uses them.
func (s *Store) DeleteDataset(ctx context.Context, owner, id string) error {
	err := s.deleteDataset(ctx, owner, id, "")
	if err == nil {
		s.eraser.erase()
	}
	return err
}

// deleteDataset withdraws a data set if it meets a further condition, which may be empty.
func (s *Store) deleteDataset(ctx context.Context, owner, id, condition string) error {
	return s.transact(ctx, func(t *transaction) error {
		n, err := t.exec("UPDATE datasets SET listed = false, name = '', summary = NULL WHERE id = $1 AND owner = $2 AND listed "+condition, key(id), owner)
		if err != nil {
			return err
		}
		if n == 0 {
			return NoDataset(id)
		}
		if err := t.eraseReplies("($1)", id); err != nil {
			return err
		}
		return t.dropIfUnused(id)
	})
}

const unused = "NOT EXISTS (SELECT 1 FROM jobs WHERE dataset_id = datasets.id)"

// dropIfUnused removes a data set that is neither listed nor used. The lock makes the check see
// any job that is being added or deleted at the same moment.
func (t *transaction) dropIfUnused(id string) error {
	if _, err := t.exec("SELECT 1 FROM datasets WHERE id = $1 {lock}", id); err != nil {
		return err
	}
	const droppable = "(SELECT id FROM datasets WHERE id = $1 AND NOT listed AND " + unused + ")"
	if err := t.deleteInSteps("dataset_columns", "dataset_id, position", "dataset_id = "+droppable, id); err != nil {
		return err
	}
	_, err := t.exec("DELETE FROM datasets WHERE id = "+droppable, id)
	return err
}
