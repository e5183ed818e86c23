package system

import (
	"slices"
	"sort"
)

// Panel reports whether the rows are those of a panel: independent series, one after another.
func (s *Series) Panel() bool { return s.Firsts != nil }

// SeriesCount is the number of independent series.
func (s *Series) SeriesCount() int { return max(len(s.Firsts), 1) }

// Span returns the rows of series i, which are from to to−1.
func (s *Series) Span(i int) (from, to int) {
	to = s.Rows
	if i+1 < len(s.Firsts) {
		to = s.Firsts[i+1]
	}
	if i > 0 {
		from = s.Firsts[i]
	}
	return from, to
}

// SeriesAt returns the number of the series that holds a row.
func (s *Series) SeriesAt(row int) int { return max(sort.SearchInts(s.Firsts, row+1)-1, 0) }

// Restarts reports whether a row is the first of a series of a panel.
func (s *Series) Restarts(row int) bool {
	_, found := slices.BinarySearch(s.Firsts, row)
	return found
}

// CutSeries returns the panel of series first to end−1.
func (s *Series) CutSeries(first, end int) Series {
	from, _ := s.Span(first)
	_, to := s.Span(end - 1)
	part := s.Cut(from, to)
	for _, row := range s.Firsts[first:end] {
		part.Firsts = append(part.Firsts, row-from)
	}
	return part
}

// Thinned returns a panel of about limit rows: the starts of evenly spaced series, each of which keeps an
// equal share of them, or least rows if that is more.
func (s *Series) Thinned(limit, least int) Series {
	longest := max(limit/len(s.Firsts), least)
	total := 0
	for i := range s.Firsts {
		from, to := s.Span(i)
		total += min(to-from, longest)
	}
	thin := Series{Columns: slices.Clone(s.Columns)}
	for c := range thin.Columns {
		thin.Columns[c].Values = nil
	}
	passed := 0
	for i := range s.Firsts {
		from, to := s.Span(i)
		to = min(to, from+longest)
		if thin.Rows*total <= passed*limit {
			thin.Firsts = append(thin.Firsts, thin.Rows)
			thin.Rows += to - from
			for c, column := range s.Columns {
				thin.Columns[c].Values = append(thin.Columns[c].Values, column.Values[from:to]...)
			}
		}
		passed += to - from
	}
	return thin
}

// Show makes s rows from to to−1 of whole, as one series. Unlike Cut it reuses s's list of columns,
// which nothing else may share.
func (s *Series) Show(whole *Series, from, to int) {
	s.Columns = append(s.Columns[:0], whole.Columns...)
	for i := range s.Columns {
		s.Columns[i].Values = s.Columns[i].Values[from:to]
	}
	s.Rows = to - from
	s.Firsts = nil
}

// With returns the model on other rows. The two share a Graph.
func (s *System) With(series Series) *System {
	other := *s
	other.Series = series
	return &other
}

// Window returns the model on all its rows as one series, ready to Show a part of them.
func (s *System) Window() *System { return s.With(s.Cut(0, s.Rows)) }
