package jobs

import (
	"context"
	"encoding/json"
	"math"
	"slices"
	"sync"
	"weak"

	"lmmd/internal/budget"
	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

const (
	// splitBytes is the memory from which a table is stored column by column.
	splitBytes = 1 << 20
	// boundRowBytes is the rough memory, for each row, of arranging a table and binding a model to it.
	boundRowBytes = 128
	// encodedCopies is how many times over the drivers hold a value while it is read or written.
	encodedCopies = 3
)

// Encode returns a new data set that holds a table.
func Encode(ctx context.Context, table *dataset.Table) (_ *store.Dataset, err error) {
	if err := budget.Charge(ctx, encodedBytes(table)); err != nil {
		return nil, err
	}
	decoded := decodedBytes(table)
	d := &store.Dataset{ID: store.NewID(), Created: store.Now(), Memory: boundRowBytes * int64(table.Rows)}
	if decoded < splitBytes {
		d.Memory += (1 + encodedCopies) * decoded
		d.Content, err = table.MarshalBinary()
		return d, err
	}
	var largest int64
	for _, c := range table.Columns {
		content, err := dataset.NewTable(c).MarshalBinary()
		if err != nil {
			return nil, err
		}
		d.Columns = append(d.Columns, store.Column{Name: c.Name, Memory: columnBytes(c), Content: content})
		largest = max(largest, int64(len(content)))
	}
	d.Memory += encodedCopies * largest
	rest := *table
	rest.Columns = nil
	d.Content, err = rest.MarshalBinary()
	return d, err
}

// attach adds a table to a plan, and returns the id under which it will be stored.
func attach(ctx context.Context, plan *store.Submission, table *dataset.Table) (string, error) {
	d, err := Encode(ctx, table)
	if err != nil {
		return "", err
	}
	plan.Datasets = append(plan.Datasets, d)
	return d.ID, nil
}

// load returns a stored table. Of one that is stored by column it reads only those at the given
// positions, and the others keep their names and are empty.
func (s *Service) load(ctx context.Context, outline *store.Outline, positions []int) (*dataset.Table, error) {
	columns := make([]*dataset.Column, len(outline.Columns))
	content, err := s.store.Load(ctx, outline, positions, func(position int, content []byte) error {
		part, err := dataset.Decode(content)
		if err == nil {
			columns[position] = part.Columns[0]
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	table, err := dataset.Decode(content)
	if err != nil || len(columns) == 0 {
		return table, err
	}
	empty := emptyColumns(table.Rows)
	for position, c := range columns {
		if c == nil {
			columns[position] = empty(outline.Columns[position].Name)
		}
	}
	table.Columns = columns
	return table, nil
}

// emptyColumns returns a maker of columns of missing values, which share their storage.
func emptyColumns(rows int) func(name string) *dataset.Column {
	missing := sync.OnceValue(func() []float64 { return slices.Repeat([]float64{math.NaN()}, rows) })
	return func(name string) *dataset.Column { return dataset.Floats(name, missing()) }
}

func allColumns(outline *store.Outline) []int {
	positions := make([]int, len(outline.Columns))
	for i := range positions {
		positions[i] = i
	}
	return positions
}

// listed describes a data set that an owner has uploaded and not deleted.
func (s *Service) listed(ctx context.Context, owner, id string) (*store.Outline, error) {
	outline, err := s.store.Outline(ctx, owner, id)
	if err == nil && !outline.Listed {
		return nil, store.NoDataset(id)
	}
	return outline, err
}

// Rows returns part of a data set that an owner has uploaded and not deleted.
func (s *Service) Rows(ctx context.Context, owner, id string, window request.Window) (*dataset.Table, error) {
	outline, err := s.listed(ctx, owner, id)
	if err != nil {
		return nil, err
	}
	table, err := s.load(ctx, outline, selected(outline, window))
	if err != nil {
		return nil, err
	}
	return cut(window.Offer(table), window, nil)
}

// table returns one of an owner's data sets, listed or not. reads is that of a store.Job.
func (s *Service) table(ctx context.Context, owner, id string, reads json.RawMessage) (*dataset.Table, error) {
	outline, err := s.store.Outline(ctx, owner, id)
	if err != nil {
		return nil, err
	}
	positions := allColumns(outline)
	if reads != nil && len(positions) > 0 {
		if err := json.Unmarshal(reads, &positions); err != nil {
			return nil, err
		}
	}
	return s.load(ctx, outline, positions)
}

// sharedTable lets the members of a batch decode their common data set once. Data sets never
// change, and the pointer is weak, so it holds no memory between batches.
type sharedTable struct {
	mu    sync.Mutex
	id    string
	table weak.Pointer[dataset.Table]
}

func (t *sharedTable) get(id string) *dataset.Table {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.id != id {
		return nil
	}
	return t.table.Value()
}

func (t *sharedTable) put(id string, table *dataset.Table) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.id, t.table = id, weak.Make(table)
}

// tableOf returns the rows that a job reads.
func (s *Service) tableOf(ctx context.Context, job *store.Job) (*dataset.Table, error) {
	if job.Parent == "" || job.Reads != nil {
		return s.table(ctx, job.Owner, job.Dataset, job.Reads)
	}
	if table := s.shared.get(job.Dataset); table != nil {
		return table, budget.Charge(ctx, decodedBytes(table))
	}
	table, err := s.table(ctx, job.Owner, job.Dataset, nil)
	if err == nil {
		s.shared.put(job.Dataset, table)
	}
	return table, err
}

// source returns the table that a request names or holds. For a stored one it reserves room for
// the given number of copies too. The caller has charged for one that is in the request.
func (s *Service) source(ctx context.Context, owner string, data *request.Data, copies int64) (*dataset.Table, error) {
	table, err := data.Inline(s.Data)
	if table != nil || err != nil {
		return table, err
	}
	outline, err := s.listed(ctx, owner, data.Dataset)
	if err != nil {
		return nil, named(err, "/data/dataset")
	}
	positions := allColumns(outline)
	if err := budget.Reserve(ctx, (1+copies)*outline.Bytes(positions)); err != nil {
		return nil, err
	}
	table, err = s.load(ctx, outline, positions)
	return table, named(err, "/data/dataset")
}

// named turns the absence of something that a request's body names into a fault of that body.
func named(err error, pointer string) error {
	if e := fault.As(err); e != nil && e.Code == fault.NotFound {
		return fault.At(pointer, "%s", e.Detail)
	}
	return err
}
