package request

import (
	"slices"
	"strconv"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
)

// Span is the rows From to To−1 of a table.
type Span struct{ From, To int }

// BySeries reports whether a window of a fit's filter table is to be found within each series: when it lists
// some, or when it has a time and the fit is of a panel.
func (w Window) BySeries(panel bool) bool {
	isTime := func(bound string) bool {
		_, err := strconv.Atoi(bound)
		return bound != "" && err != nil
	}
	return len(w.Series) > 0 || panel && (isTime(w.From) || isTime(w.To))
}

// Spans resolves the window's range in each of its series, among the rows of a problem's filter table.
func (w Window) Spans(p *estimate.Problem) ([]Span, error) {
	chosen, err := p.FindSeries(w.Series)
	if err != nil {
		return nil, err
	}
	var spans []Span
	for _, i := range chosen {
		first, end := p.Model.Span(i)
		if from, err := strconv.Atoi(w.From); err == nil && len(chosen) > 1 && from > end-first {
			continue // the series is too short to have any of the rows
		}
		row := p.Model.FrameRow(first)
		from, to, err := w.Rows(end-first, p.Frame.Times(row, row+end-first).Locate)
		if e := fault.As(err); e != nil {
			return nil, fault.New(e.Code, e.Pointer, "in series %s, %s", lex.Quote(p.Frame.SeriesName(row)), e.Detail)
		}
		spans = append(spans, Span{first + from, first + to})
	}
	return slices.DeleteFunc(spans, func(s Span) bool { return s.From == s.To }), nil
}

// RowsOf lists the rows of some spans, counted from the row origin.
func RowsOf(spans []Span, origin int) []int {
	rows := []int{}
	for _, s := range spans {
		for row := s.From; row < s.To; row++ {
			rows = append(rows, row-origin)
		}
	}
	return rows
}
