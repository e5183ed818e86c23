package dataset

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/layout"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/dataset/reading"
	"lmmd/internal/dataset/source"
	"lmmd/internal/fault"
)

// Reading says how a file was read.
type Reading = reading.Report

// Limits bounds the size of a table. A zero field takes its default.
type Limits = grid.Limits

// Read turns a file into a table. The file may be delimited text, a workbook or {"columns": …}, and
// may be compressed with gzip or zip.
func Read(data []byte, opts ReadOptions, limits Limits) (*Table, error) {
	if err := opts.Check(""); err != nil {
		return nil, err
	}
	state := &reading.State{Options: opts, Limits: limits.OrDefault(), Report: Reading{Missing: opts.Missing}}
	content, err := source.Open(string(data), state)
	if err != nil {
		return nil, err
	}
	if content.Cells == nil {
		return readJSON(content.JSON, state)
	}
	found, err := layout.Find(content.Cells, state)
	if err != nil {
		return nil, err
	}
	return readCells(found, content.Separator, state), nil
}

func readJSON(text string, state *reading.State) (*Table, error) {
	var body struct{ Columns json.RawMessage }
	if err := json.Unmarshal([]byte(text), &body); err != nil || body.Columns == nil {
		return nil, fault.At("", `JSON data must be valid and of the form {"columns": {"y": [1, 2, null]}}`)
	}
	t, err := FromColumns(body.Columns, "/columns", state.Limits)
	if err != nil {
		return nil, err
	}
	t.Reading.Compression = state.Report.Compression
	return t, nil
}

// readCells parses the columns of the table that was found in a file.
func readCells(found *layout.Table, separator byte, state *reading.State) *Table {
	p := parser{opts: state.Options, terse: found.Periods != nil}
	t := &Table{Rows: found.Rows(), Reading: state.Report, Warnings: state.Warnings, limits: state.Limits}
	file := &page{Table: t, found: found}
	for column, name := range found.Names {
		if name == "" && found.Empty(column) {
			continue
		}
		name = cmp.Or(name, fmt.Sprintf("column%d", column+1))
		c := p.column(t.distinct(name), t.Rows, func(row int) string { return found.Cell(row, column) })
		if len(t.Columns) == 0 && len(found.Names) > 1 && c.Numbers != nil && c.ticks == nil {
			p.numericTimes(c, true)
		}
		t.Columns, file.places = append(t.Columns, c), append(file.places, column)
	}
	p.combineTimes(file)
	p.finish(t, separator)
	file.findForm()
	// With no times to go by, an empty line may be a missing value. Double spacing is not.
	if empty := found.EmptyLines; empty > 0 && t.Reading.Layout == "" && empty != t.Rows-1 && !slices.ContainsFunc(t.Columns, (*Column).timeLike) {
		t.warn("rows_dropped", "left out %s between the rows; if they stand for missing values, write NA in them", lex.Plural(empty, "empty line"))
	}
	return t
}

// distinct returns name, or a numbered variant of it when a column has it already.
func (t *Table) distinct(name string) string {
	taken := t.Names()
	unique := name
	for i := 2; slices.Contains(taken, unique); i++ {
		unique = fmt.Sprintf("%s_%d", name, i)
	}
	if unique != name {
		t.warn("columns_renamed", "two columns are named %s; the later one is now %s", lex.Quote(name), lex.Quote(unique))
	}
	return unique
}

// note adds to the account of how a table was read.
func (t *Table) note(format string, args ...any) {
	t.Reading.Notes = append(t.Reading.Notes, fmt.Sprintf(format, args...))
}

// warn adds a warning to a table that is being made.
func (t *Table) warn(code, format string, args ...any) {
	t.Warnings = append(slices.Clip(t.Warnings), fault.Warn(code, format, args...))
}
