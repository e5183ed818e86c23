package store

import (
	"context"
	"encoding/json"
	"time"
)

// Dataset is a stored table.
type Dataset struct {
	ID, Name string
	// Summary describes the columns and how the file was read.
	Summary json.RawMessage
	Created time.Time

	// Only writes use the remaining fields: Outline and Load read them.

	// Content is the encoded table, without those of its columns that are in Columns.
	Content []byte
	Columns []Column
	// Memory is what a load takes apart from Columns.
	Memory int64
}

// Column is a column that is stored apart from its table.
type Column struct {
	Name string
	// Memory is what the column takes once it is decoded.
	Memory  int64
	Content []byte
}

// storedBytes returns what the data set counts against its owner's limit.
func (d *Dataset) storedBytes() int64 {
	bytes := len(d.Content)
	for _, c := range d.Columns {
		bytes += len(c.Content)
	}
	return int64(bytes)
}

// AddDataset stores a data set that its owner can list and use.
func (s *Store) AddDataset(ctx context.Context, owner string, d *Dataset, reply *Reply) error {
	return s.transact(ctx, func(t *transaction) error {
		if err := t.remember(owner, reply); err != nil {
			return err
		}
		if err := t.admit(owner, d.storedBytes()); err != nil {
			return err
		}
		return t.addDatasets(owner, true, d)
	})
}

func (t *transaction) addDatasets(owner string, listed bool, datasets ...*Dataset) error {
	var rows [][]any
	for _, d := range datasets {
		rows = append(rows, []any{d.ID, owner, text(d.Name), listed, document(d.Summary), d.Content, stamp(d.Created), d.storedBytes(), d.Memory})
	}
	err := t.insert("datasets (id, owner, name, listed, summary, content, created_at, stored, memory)", "?, ?, ?, ?, ?, ?, ?, ?, ?", rows)
	if err != nil {
		return err
	}
	for _, d := range datasets {
		for position, c := range d.Columns {
			_, err := t.exec("INSERT INTO dataset_columns (dataset_id, position, name, memory, content) VALUES ($1, $2, $3, $4, $5)",
				d.ID, position, []byte(c.Name), c.Memory, c.Content)
			if err != nil {
				return err
			}
		}
	}
	return nil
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
