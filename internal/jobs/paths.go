package jobs

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// storedLevel is the level of the bands in stored paths.
const storedLevel = 0.95

// storedPaths prepares a filter table for the store. Each chunk is a table of its own.
func storedPaths(paths *latent.Table, resume []byte) *store.Paths {
	table := request.Tabulate(paths)
	return &store.Paths{Rows: table.Rows, Resume: resume, Encode: func(first, end int) []byte {
		content, _ := table.Slice(first, end).MarshalBinary() // its header holds only names and counts
		return content
	}}
}

// Filter returns part of a fit's filter table, with bands at a level, or at 0.95 if that is 0. It
// computes the table if the stored one has another level, or lacks what later rows have changed.
func (s *Service) Filter(ctx context.Context, fit *Fit, level float64, window request.Window) (*dataset.Table, error) {
	state, err := s.store.FitState(ctx, fit.Job)
	if err != nil {
		return nil, err
	}
	locate := func(label, pointer string) (int, int, error) {
		opened, err := s.open(ctx, fit, state.Revision, estimate.Run{})
		if err != nil {
			return 0, 0, err
		}
		frame := opened.Problem.Frame
		return frame.Times(opened.Problem.Model.First, frame.Rows).Locate(label, pointer)
	}
	if level == 0 {
		level = storedLevel
	}
	if level == storedLevel && (state.Smoothed || state.Rows > 0 && onlyForward(window.Columns)) {
		from, to, err := window.Rows(state.Rows, locate)
		if err != nil {
			return nil, err
		}
		bytes := fit.Job.Bytes / int64(max(1, fit.Result.NObs)) * int64(to-from)
		return directly(ctx, s, min(bytes, fit.Job.Bytes), func(ctx context.Context, _ estimate.Run) (*dataset.Table, error) {
			return s.readPaths(ctx, fit, from, to, window)
		})
	}
	paths, err := s.computePaths(ctx, fit, state.Revision, level)
	if err != nil {
		return nil, err
	}
	return window.Cut(request.Tabulate(&paths.Table), locate)
}

// onlyForward reports whether the named columns are all ones that later rows leave as they are.
func onlyForward(columns []string) bool {
	for name := range strings.SplitSeq(strings.ToLower(strings.Join(columns, ",")), ",") {
		forward := name == "time" || name == "log_likelihood" || slices.ContainsFunc([]string{"_predicted", "_filtered", "_news", "_residual"},
			func(mark string) bool { return strings.Contains(name, mark) })
		if !forward || strings.Contains(name, "smoothed") {
			return false
		}
	}
	return true
}

// computePaths makes a full pass over a revision of a fit, and stores it if it has the stored level.
func (s *Service) computePaths(ctx context.Context, fit *Fit, revision int, level float64) (*latent.Paths, error) {
	return directly(ctx, s, fit.Job.Bytes, func(ctx context.Context, run estimate.Run) (*latent.Paths, error) {
		opened, err := s.open(ctx, fit, revision, run)
		if err != nil {
			return nil, err
		}
		paths, err := opened.Paths(ctx, level)
		if err != nil || level != storedLevel {
			return paths, err
		}
		err = s.store.PutPaths(ctx, fit.Job, revision, storedPaths(&paths.Table, paths.Resume))
		if errors.Is(err, store.ErrSuperseded) {
			err = nil
		}
		return paths, err
	})
}

// readPaths assembles the window's columns for rows from up to to, a few chunks at a time.
func (s *Service) readPaths(ctx context.Context, fit *Fit, from, to int, window request.Window) (*dataset.Table, error) {
	const rowsPerQuery = 1 << 15
	var table *dataset.Table
	// An empty range still needs one chunk, for the names of the columns.
	first := max(0, min(from, to-1))
	for ; first < to || table == nil; first += rowsPerQuery {
		chunks, err := s.store.Chunks(ctx, fit.Job, first, max(first+1, min(first+rowsPerQuery, to)))
		if err != nil {
			return nil, err
		}
		if len(chunks) == 0 { // the fit has just been deleted
			_, err := s.store.FitState(ctx, fit.Job)
			return nil, errors.Join(err, errors.New("the stored paths are incomplete"))
		}
		for _, chunk := range chunks {
			part, err := dataset.Decode(chunk.Content)
			if err != nil {
				return nil, err
			}
			if table == nil {
				if table, err = window.Select(part); err != nil {
					return nil, err
				}
				table = blank(table, to-from)
			}
			if low, high := max(from, chunk.First), min(to, chunk.End); low < high {
				paste(table, low-from, part.Slice(low-chunk.First, high-chunk.First))
			}
		}
	}
	return table, nil
}

// blank returns a table of missing values with the columns of another.
func blank(like *dataset.Table, rows int) *dataset.Table {
	columns := make([]*dataset.Column, len(like.Columns))
	for i, c := range like.Columns {
		if c.Text != nil {
			columns[i] = dataset.Texts(c.Name, make([]string, rows))
		} else {
			columns[i] = dataset.Floats(c.Name, slices.Repeat([]float64{math.NaN()}, rows))
		}
	}
	return dataset.NewTable(columns...)
}

// paste copies the columns that part shares with table, and its warnings, in at a row.
func paste(table *dataset.Table, row int, part *dataset.Table) {
	for _, c := range table.Columns {
		if source := part.Column(c.Name); source != nil && c.Text != nil {
			copy(c.Text[row:], source.Text)
		} else if source != nil {
			copy(c.Numbers[row:], source.Numbers)
		}
	}
	for _, warning := range part.Warnings {
		if !slices.Contains(table.Warnings, warning) {
			table.Warnings = append(table.Warnings, warning)
		}
	}
}
