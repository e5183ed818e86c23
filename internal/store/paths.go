package store

import (
	"context"

	"lmmd/internal/budget"
)

// chunkRows is the most rows in a chunk of paths. A range of rows costs the chunks that it touches.
const chunkRows = 4096

// Paths is a filter table on its way into the store, which encodes one chunk at a time.
type Paths struct {
	Rows, Columns int
	// Encode returns rows first up to end in their stored form.
	Encode func(first, end int) []byte
	// Resume is the filter's state after the last row.
	Resume []byte
}

// storedBytes estimates what the paths will count against their owner's limit.
func (p *Paths) storedBytes() int64 { return 8 * int64(p.Rows) * int64(p.Columns) }

// Chunk holds rows First up to End of a filter table.
type Chunk struct {
	First, End int
	Content    []byte
}

func (p *Paths) chunk(first int) Chunk {
	end := min(first+chunkRows, p.Rows)
	return Chunk{first, end, p.Encode(first, end)}
}

// putChunks writes chunks over any that start at the same rows.
func (t *transaction) putChunks(fit string, chunks []Chunk) error {
	for _, c := range chunks {
		_, err := t.exec(`INSERT INTO paths (fit_id, first_row, end_row, content) VALUES ($1, $2, $3, $4)
			ON CONFLICT (fit_id, first_row) DO UPDATE SET end_row = excluded.end_row, content = excluded.content`, fit, c.First, c.End, c.Content)
		if err != nil {
			return err
		}
	}
	return nil
}

// staged is a table of which all but the last few chunks have been written.
type staged struct {
	// chunks are those last few, which the caller commits with the row that makes the table visible.
	chunks []Chunk
	// bytes is the length of the whole table.
	bytes int
}

// stagePaths writes a long table in short transactions, each of which starts with check, so that
// neither memory nor SQLite's one writer is held for all of it.
func (s *Store) stagePaths(ctx context.Context, fit *Job, paths *Paths, check func(*transaction) error) (staged, error) {
	const perTransaction = 4
	if err := s.read(ctx).checkStorage(fit.Owner, paths.storedBytes()); err != nil {
		return staged{}, err
	}
	var rest staged
	for first := 0; first < paths.Rows; first += chunkRows {
		if len(rest.chunks) == perTransaction {
			err := s.transact(ctx, func(t *transaction) error {
				if err := check(t); err != nil {
					return err
				}
				return t.putChunks(fit.ID, rest.chunks)
			})
			if err != nil {
				return staged{}, err
			}
			rest.chunks = rest.chunks[:0]
		}
		chunk := paths.chunk(first)
		rest.chunks = append(rest.chunks, chunk)
		rest.bytes += len(chunk.Content)
	}
	return rest, nil
}

// PutPaths stores the paths of all the rows that a fit had at a revision. It returns
// ErrSuperseded if rows have been appended since, or the paths have been stored by another call.
func (s *Store) PutPaths(ctx context.Context, fit *Job, revision int, paths *Paths) error {
	check := func(t *transaction) error {
		if _, err := t.job(fit.Owner, fit.ID, "{lock}"); err != nil {
			return err
		}
		_, err := scanOne[int](t.row("SELECT 1 FROM fits WHERE id = $1 AND revision = $2 AND NOT smoothed {lock}", fit.ID, revision))
		return fenced(1, err)
	}
	last, err := s.stagePaths(ctx, fit, paths, check)
	if err != nil {
		return err
	}
	return s.transact(ctx, func(t *transaction) error {
		if err := check(t); err != nil {
			return err
		}
		if err := t.putChunks(fit.ID, last.chunks); err != nil {
			return err
		}
		// The small chunks that appends wrote now lie inside whole ones.
		if _, err := t.exec("DELETE FROM paths WHERE fit_id = $1 AND first_row % $2 <> 0", fit.ID, chunkRows); err != nil {
			return err
		}
		// The state that an append left stays, so that reading never changes a later append's result.
		_, err := t.exec("UPDATE fits SET path_rows = $2, resume = coalesce(resume, $3), smoothed = true WHERE id = $1", fit.ID, paths.Rows, paths.Resume)
		if err != nil {
			return err
		}
		return t.measure(fit.ID)
	})
}

// Chunks returns the chunks of a fit's paths that hold rows from up to to, in order. While the
// paths are being replaced they may overlap. It reserves room for them to be read and decoded, and
// leaves the caller to charge for what it keeps.
func (s *Store) Chunks(ctx context.Context, fit *Job, from, to int) ([]Chunk, error) {
	const rows = "FROM paths WHERE fit_id = $1 AND first_row > $2 AND first_row < $3 AND end_row > $4 ORDER BY first_row"
	args := []any{fit.ID, from - chunkRows, to, from}
	size, err := s.read(ctx).sizeOf("length(content)", rows, args...)
	if err != nil {
		return nil, err
	}
	if err := budget.Reserve(ctx, (readCopies+1)*size); err != nil {
		return nil, err
	}
	return collect(s.read(ctx), func(row scanner) (c Chunk, err error) {
		err = row.Scan(&c.First, &c.End, &c.Content)
		return c, err
	}, "SELECT first_row, end_row, content "+rows, args...)
}
