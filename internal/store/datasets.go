package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"time"
)

// Dataset is a stored table.
type Dataset struct {
	ID, Name string
	// Summary describes the columns and how the file was read.
	Summary json.RawMessage
	Created time.Time
	// Content is the encoded table. Only writes use the field: DatasetContent reads it.
	Content []byte
}

// AddDataset stores a data set that its owner can list and use.
func (s *Store) AddDataset(ctx context.Context, owner string, d *Dataset, reply *Reply) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.remember(owner, reply); err != nil {
			return err
		}
		return t.addDatasets(owner, true, d)
	})
}

func (t *transaction) addDatasets(owner string, listed bool, datasets ...*Dataset) error {
	var rows [][]any
	for _, d := range datasets {
		rows = append(rows, []any{d.ID, owner, text(d.Name), listed, document(d.Summary), d.Content, stamp(d.Created)})
	}
	return t.insert("datasets (id, owner, name, listed, summary, content, created_at)", "?, ?, ?, ?, ?, ?, ?", rows)
}

const selectDataset = "SELECT id, name, summary, created_at FROM datasets"

func scanDataset(row scanner) (*Dataset, error) {
	var d Dataset
	return &d, row.Scan(&d.ID, &d.Name, orEmpty(&d.Summary), instant{&d.Created})
}

// Dataset returns one of an owner's listed data sets.
func (s *Store) Dataset(ctx context.Context, owner, id string) (*Dataset, error) {
	d, err := scanDataset(s.read(ctx).row(selectDataset+" WHERE id = $1 AND owner = $2 AND listed", key(id), owner))
	return d, found(err, "data set", id)
}

// Datasets lists an owner's data sets.
func (s *Store) Datasets(ctx context.Context, owner string, page Page) ([]*Dataset, error) {
	where := conditions{clauses: []string{"listed"}}
	where.add("owner = ?", owner)
	query := selectDataset + where.page(page)
	return collect(s.read(ctx), scanDataset, query, where.args...)
}

// DatasetContent returns the encoded table of one of an owner's data sets, listed or not.
func (s *Store) DatasetContent(ctx context.Context, owner, id string) ([]byte, error) {
	content, err := scanOne[[]byte](s.read(ctx).row("SELECT content FROM datasets WHERE id = $1 AND owner = $2", key(id), owner))
	return content, found(err, "data set", id)
}

// DatasetSize returns the length of what DatasetContent would, or 0 if there is no such data set.
func (s *Store) DatasetSize(ctx context.Context, owner, id string) (int64, error) {
	return scanOne[int64](s.read(ctx).row("SELECT coalesce(max(length(content)), 0) FROM datasets WHERE id = $1 AND owner = $2", key(id), owner))
}

// DeleteDataset withdraws a data set. Its rows stay for as long as a fit uses them.
func (s *Store) DeleteDataset(ctx context.Context, owner, id string) error {
	return s.transact(ctx, func(t *transaction) error {
		n, err := t.exec("UPDATE datasets SET listed = false WHERE id = $1 AND owner = $2 AND listed", key(id), owner)
		if err != nil {
			return err
		}
		if n == 0 {
			return found(sql.ErrNoRows, "data set", id)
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
	_, err := t.exec("DELETE FROM datasets WHERE id = $1 AND NOT listed AND "+unused, id)
	return err
}
