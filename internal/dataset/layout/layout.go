// Package layout finds the table among the cells of a file: its header, its body, and the titles and
// notes around them.
package layout

import (
	"slices"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/dataset/reading"
	"lmmd/internal/fault"
)

// Table is the part of a grid that holds the data.
type Table struct {
	// Names holds a name, perhaps empty, for each column.
	Names []string
	// Periods is nil unless the header is a run of times. Then it holds each column's, or "".
	Periods []string
	// Above holds the cells of the first lines above the data, other than the header.
	Above [][]string
	// Others holds further names of the columns, when the line next to the data was not the one that names them.
	Others []string
	// EmptyLines counts those between the rows.
	EmptyLines int

	cells *grid.Grid
	body  []grid.Row
}

// Rows counts the rows of data.
func (t *Table) Rows() int { return len(t.body) }

// Cell returns the text of a cell.
func (t *Table) Cell(row, column int) string { return t.cells.Cell(t.body[row], column) }

// Empty reports whether a column has nothing below its name.
func (t *Table) Empty(column int) bool {
	return !slices.ContainsFunc(t.body, func(row grid.Row) bool { return t.cells.Cell(row, column) != "" })
}

// reader finds the table in a grid.
type reader struct{ *reading.State }

// Find returns the first table in g, and reports what it left out to state.
func Find(g *grid.Grid, state *reading.State) (*Table, error) {
	r := reader{state}
	g.Rows = r.withoutComments(g)
	if len(g.Rows) == 0 {
		return nil, fault.At("", "the file is empty")
	}
	g.Rows = r.withoutYearRange(g)
	header, start, err := r.findHeader(g)
	if err != nil {
		return nil, err
	}
	if start == len(g.Rows) {
		return nil, fault.At("", "the file has a header but no rows of data")
	}
	t := &Table{cells: g}
	if header >= 0 && r.Options.HeaderRow == nil {
		if naming := namingLine(g, header); naming != header {
			t.Others, header = g.Cells(g.Rows[header]), naming
		}
	}
	var names []string
	var span int32
	if header >= 0 {
		names, span, r.Report.HeaderRow = headerCells(g, header), g.Rows[header].Span, int(g.Rows[header].Line)
		if r.Report.Separator == "space" && names[0] == "#" {
			names = names[1:] // the header is written as a comment
		}
	} else if r.Options.HeaderRow == nil {
		r.Warn("no_header", "the first line holds data, so the columns are named column1, column2 and so on; if it is a header, set the option header_row")
	}
	if above := slices.Concat(g.Rows[:max(header, 0)], g.Rows[header+1:start]); len(above) > 0 {
		r.leaveOut(g, above, "above the data")
		for _, row := range above[:min(len(above), mostTitles)] {
			t.Above = append(t.Above, g.Cells(row))
		}
	}
	t.body, t.EmptyLines = r.findBody(g, g.Rows[start:], names)
	if t.Names, err = r.nameColumns(g, t.body, names, span); err != nil {
		return nil, err
	}
	t.Periods = periodsIn(t.Names)
	return t, r.Limits.Check(len(t.body), len(t.Names))
}

// leaveOut notes lines that are not data.
func (r *reader) leaveOut(g *grid.Grid, rows []grid.Row, where string) {
	r.Note("left out %s %s, from %s", lex.Plural(len(rows), "line"), where, g.Describe(rows[0]))
}
