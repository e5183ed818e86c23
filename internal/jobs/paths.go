package jobs

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"sync"

	"lmmd/internal/budget"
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
	return &store.Paths{Rows: table.Rows, Columns: len(table.Columns), Resume: resume, Encode: func(first, end int) []byte {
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
	if level == 0 {
		level = storedLevel
	}
	// Rows that are appended to a panel are stored last, and belong among those of their series.
	panel := fit.Request.Data.Series != ""
	stored := level == storedLevel && (state.Smoothed || !panel && state.Rows > 0 && onlyForward(window.Columns))
	if stored && window.BySeries(panel) {
		return s.readSeries(ctx, fit, state, window)
	}
	if stored {
		from, to, err := s.locate(ctx, fit, state, window)
		if err != nil {
			return nil, err
		}
		return directly(ctx, s, readingBytes(fit, to-from, window), func(ctx context.Context, _ estimate.Run) (*dataset.Table, error) {
			return s.readPaths(ctx, fit, from, to, window)
		})
	}
	pass, err := s.computePaths(ctx, fit, state, level)
	if err != nil {
		return nil, err
	}
	if window.BySeries(panel) {
		return cutSeries(pass, window)
	}
	return cut(request.Tabulate(&pass.Table), window, locator(pass.problem))
}

// locator finds times among the rows of a problem's filter table.
func locator(p *estimate.Problem) request.Locator {
	return func(label, pointer string) (int, int, error) {
		return p.Frame.Times(p.Model.First, p.Frame.Rows).Locate(label, pointer)
	}
}

// locate resolves a window's range in a fit's stored paths. It opens the fit only for a time.
func (s *Service) locate(ctx context.Context, fit *Fit, state *store.FitState, window request.Window) (from, to int, err error) {
	defer budget.Mark(ctx)()
	open := sync.OnceValues(func() (*latent.Fit, error) {
		return directly(ctx, s, s.openingBytes(fit, state), func(ctx context.Context, run estimate.Run) (*latent.Fit, error) {
			return s.open(ctx, fit, state.Revision, run)
		})
	})
	return window.Rows(state.Rows, func(label, pointer string) (int, int, error) {
		opened, err := open()
		if err != nil {
			return 0, 0, err
		}
		return locator(opened.Problem)(label, pointer)
	})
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

// pass is the outcome of a full pass over a fit.
type pass struct {
	*latent.Paths
	problem *estimate.Problem
}

// computePaths makes a full pass over a fit in a state, and stores it if it has the stored level.
// A database that takes no writes, or has no room for the owner's, does not keep the answer back.
func (s *Service) computePaths(ctx context.Context, fit *Fit, state *store.FitState, level float64) (*pass, error) {
	return directly(ctx, s, s.passBytes(fit, state), func(ctx context.Context, run estimate.Run) (*pass, error) {
		opened, err := s.open(ctx, fit, state.Revision, run)
		if err != nil {
			return nil, err
		}
		paths, err := opened.Paths(ctx, level)
		if err != nil {
			return nil, err
		}
		computed := &pass{Paths: paths, problem: opened.Problem}
		// A call waits for a stalled database only once.
		if level != storedLevel || fit.unstored != nil {
			return computed, nil
		}
		err = s.store.PutPaths(ctx, fit.Job, state.Revision, storedPaths(&paths.Table, paths.Resume))
		switch {
		case store.Unavailable(err), store.StorageFull(err):
			fit.unstored = err
		case err != nil && !errors.Is(err, store.ErrSuperseded):
			return nil, err
		}
		return computed, nil
	})
}

// rowsPerQuery is how many rows of stored paths are read at a time.
const rowsPerQuery = 1 << 13

// cellBytes is the memory of a cell of the filter table, if it is a time label.
const cellBytes = 32

// readingBytes estimates the memory of reading some rows of a fit's stored paths.
func readingBytes(fit *Fit, rows int, window request.Window) int64 {
	// The filter table is about a third of a pass, and is in memory four times over while it is read.
	whole := passBytesPerRow(fit) / 3
	kept := whole
	if len(window.Columns) > 0 {
		names := 1 + strings.Count(strings.Join(window.Columns, ","), ",")
		kept = min(whole, cellBytes*int64(names))
	}
	return kept*int64(rows) + 4*whole*min(int64(rows)+1, rowsPerQuery)
}

// readPaths assembles the window's columns for rows from up to to, a few chunks at a time.
func (s *Service) readPaths(ctx context.Context, fit *Fit, from, to int, window request.Window) (*dataset.Table, error) {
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
				if err := budget.Charge(ctx, decodedBytes(table)*int64(to-from)/int64(table.Rows)); err != nil {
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
