package jobs

import (
	"context"
	"sync"
	"weak"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// Listed returns the rows of a data set that an owner has uploaded and not deleted.
func (s *Service) Listed(ctx context.Context, owner, id string) (*dataset.Table, error) {
	if _, err := s.store.Dataset(ctx, owner, id); err != nil {
		return nil, err
	}
	return s.table(ctx, owner, id)
}

// table returns the rows of one of an owner's data sets, listed or not.
func (s *Service) table(ctx context.Context, owner, id string) (*dataset.Table, error) {
	content, err := s.store.DatasetContent(ctx, owner, id)
	if err != nil {
		return nil, err
	}
	return dataset.Decode(content)
}

// sharedTable lets the members of a batch decode their common data set once. Data sets never
// change, and the pointer is weak, so it holds no memory between batches.
type sharedTable struct {
	mu    sync.Mutex
	id    string
	table weak.Pointer[dataset.Table]
}

// tableOf returns the rows that a job reads.
func (s *Service) tableOf(ctx context.Context, job *store.Job) (*dataset.Table, error) {
	if job.Parent == "" {
		return s.table(ctx, job.Owner, job.Dataset)
	}
	s.shared.mu.Lock()
	defer s.shared.mu.Unlock()
	if table := s.shared.table.Value(); table != nil && s.shared.id == job.Dataset {
		return table, nil
	}
	table, err := s.table(ctx, job.Owner, job.Dataset)
	if err == nil {
		s.shared.id, s.shared.table = job.Dataset, weak.Make(table)
	}
	return table, err
}

// source returns the table that a request names or holds.
func (s *Service) source(ctx context.Context, owner string, data *request.Data) (*dataset.Table, error) {
	table, err := data.Inline(s.Data)
	if table != nil || err != nil {
		return table, err
	}
	table, err = s.Listed(ctx, owner, data.Dataset)
	return table, named(err, "/data/dataset")
}

// named turns the absence of something that a request's body names into a fault of that body.
func named(err error, pointer string) error {
	if e := fault.As(err); e != nil && e.Code == fault.NotFound {
		return fault.At(pointer, "%s", e.Detail)
	}
	return err
}

// attach adds a table to a plan, and returns the id under which it will be stored.
func attach(plan *store.Submission, table *dataset.Table) (string, error) {
	content, err := table.MarshalBinary()
	id := store.NewID()
	plan.Datasets = append(plan.Datasets, &store.Dataset{ID: id, Created: store.Now(), Content: content})
	return id, err
}

// tableBytes estimates the memory that loading a table takes: its stored form and its columns.
func tableBytes(table *dataset.Table) int64 {
	return 2 * 8 * int64(table.Rows) * int64(len(table.Columns))
}
