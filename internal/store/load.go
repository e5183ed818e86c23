package store

import (
	"context"

	"lmmd/internal/budget"
)

const (
	// readCopies is how many times over a value is in memory while it is read: in the driver's
	// buffer, as the driver's value and as ours.
	readCopies = 3
	// loadFactor bounds the memory of a load by the stored length, for a table that was never
	// measured. A whole number takes one byte in store and eight in memory.
	loadFactor = readCopies + 8
	// briefContent is the length up to which a table comes with its outline, to spare a query.
	briefContent = 64 << 10
)

// Outline describes a stored table without its contents.
type Outline struct {
	id     string
	brief  []byte
	Listed bool
	// Memory is what a load takes apart from Columns.
	Memory int64
	// Columns is empty for a table that is stored whole.
	Columns []Column
}

// Outline describes one of an owner's data sets, listed or not.
func (s *Store) Outline(ctx context.Context, owner, id string) (*Outline, error) {
	o := Outline{id: id}
	var split bool
	err := s.read(ctx).row(`SELECT listed, coalesce(memory, $3 * CAST(length(content) AS bigint)),
		EXISTS (SELECT 1 FROM dataset_columns WHERE dataset_id = $1), CASE WHEN length(content) <= $4 THEN content END
		FROM datasets WHERE id = $1 AND owner = $2`,
		key(id), owner, loadFactor, briefContent).Scan(&o.Listed, &o.Memory, &split, &o.brief)
	if err != nil || !split {
		return &o, found(err, "data set", id)
	}
	o.Columns, err = collect(s.read(ctx), func(row scanner) (c Column, err error) {
		err = row.Scan(orEmpty(&c.Name), &c.Memory)
		return c, err
	}, "SELECT name, memory FROM dataset_columns WHERE dataset_id = $1 ORDER BY position", id)
	return &o, err
}

// Bytes returns the memory that loading the columns at the given positions takes.
func (o *Outline) Bytes(positions []int) int64 {
	bytes := o.Memory
	for _, position := range positions {
		bytes += o.Columns[position].Memory
	}
	return bytes
}

// Load charges for a table with the columns at the given positions, and returns its Content. It
// passes each of those columns to take, one at a time.
func (s *Store) Load(ctx context.Context, o *Outline, positions []int, take func(position int, content []byte) error) ([]byte, error) {
	if err := budget.Charge(ctx, o.Bytes(positions)); err != nil {
		return nil, err
	}
	for _, position := range positions {
		content, err := scanOne[[]byte](s.read(ctx).row("SELECT content FROM dataset_columns WHERE dataset_id = $1 AND position = $2", o.id, position))
		if err != nil {
			return nil, found(err, "data set", o.id)
		}
		if err := take(position, content); err != nil {
			return nil, err
		}
	}
	if o.brief != nil {
		return o.brief, nil
	}
	content, err := scanOne[[]byte](s.read(ctx).row("SELECT content FROM datasets WHERE id = $1", o.id))
	return content, found(err, "data set", o.id)
}

// sizeOf returns the sum of an expression over the rows that a query would return. rows is the
// query from its FROM on.
func (s session) sizeOf(expression, rows string, args ...any) (int64, error) {
	return scanOne[int64](s.row("SELECT coalesce(sum(bytes), 0) FROM (SELECT "+expression+" AS bytes "+rows+") sizes", args...))
}

// chargeFor charges a multiple of sizeOf to the session's account.
func (s session) chargeFor(multiple int64, expression, rows string, args ...any) error {
	size, err := s.sizeOf(expression, rows, args...)
	if err != nil {
		return err
	}
	return budget.Charge(s.ctx, multiple*size)
}
