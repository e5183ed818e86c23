package dataset

import (
	"fmt"
	"math"
	"sort"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Frame is a table in time order, with its observed columns transformed.
type Frame struct {
	Rows int
	// Warnings holds those of the table too.
	Warnings []fault.Warning
	Options  Options

	// events is the table that Arrange was given when it had to be binned, and otherwise nil.
	events *Table
	table  *Table
	// order holds the table's row for each arranged row, or -1 for a filled gap. It is nil when the
	// table's order stands.
	order []int
	// skip counts the arranged rows that precede the frame's first, because a difference used them.
	skip int
	// clock holds the time of each arranged row and of each row ahead. It is nil with no time column.
	clock    *Column
	basis    Basis
	observed map[string][]float64
	// ahead counts the rows that Extend added, and future holds the columns given for them.
	ahead  int
	future *Table
	// panel is nil for one series.
	panel *panel
}

// Names lists the columns.
func (f *Frame) Names() []string { return f.table.Names() }

// IsAhead reports whether a row is one of a forecast.
func (f *Frame) IsAhead(row int) bool { return row >= f.Rows-f.ahead }

// Resolve returns the column's own spelling of a name, which may differ in letter case or spacing.
func (f *Frame) Resolve(name string) (string, bool) {
	if c := f.table.Column(name); c != nil {
		return c.Name, true
	}
	return "", false
}

// Find is Resolve with an error, at pointer, that suggests the nearest name.
func (f *Frame) Find(name, pointer string) (string, error) {
	c, err := f.table.Find(name, pointer)
	if err != nil {
		return "", err
	}
	return c.Name, nil
}

// Numbers returns a value for each row, NaN where it is missing. An unknown name is reported at
// pointer. The caller must not write to the result.
func (f *Frame) Numbers(name, pointer string) ([]float64, error) {
	c, err := f.table.Find(name, pointer)
	if err != nil {
		return nil, err
	}
	values, ok := f.observed[c.Name]
	if !ok {
		if values, err = f.arranged(c, pointer); err != nil {
			return nil, err
		}
		values = values[f.skip:]
	}
	values = values[:len(values):len(values)]
	if f.ahead == 0 {
		return values, nil
	}
	if next := f.future.Column(c.Name); next != nil {
		return append(values, next.Numbers...), nil
	}
	return append(values, nans(f.ahead)...), nil
}

// arranged returns the numbers of a column for each arranged row.
func (f *Frame) arranged(c *Column, pointer string) ([]float64, error) {
	values, err := c.numbers(f.Options.ReadOptions, pointer, f.whereInTable)
	if err != nil || f.order == nil {
		return values, err
	}
	return gather(values, f.order, math.NaN()), nil
}

// whereInTable names a row of the table for a message.
func (f *Frame) whereInTable(row int) string {
	where := fmt.Sprintf("row %d", f.table.number(row))
	if f.panel != nil {
		where += inSeries(f.panel.column.Label(row))
	}
	return where
}

// Labels returns the text of a column for each row, empty where it is missing.
func (f *Frame) Labels(name, pointer string) ([]string, error) {
	c, err := f.table.Find(name, pointer)
	if err != nil {
		return nil, err
	}
	labels := make([]string, f.Rows)
	past := f.Rows - f.ahead
	for row := range past {
		if source := f.source(row); source >= 0 {
			labels[row] = c.Label(source)
		}
	}
	if f.ahead > 0 {
		if next := f.future.Column(c.Name); next != nil {
			for row := range f.ahead {
				labels[past+row] = next.Label(row)
			}
		}
	}
	return labels, nil
}

// source returns the table's row behind a row of the frame, or -1.
func (f *Frame) source(row int) int {
	switch {
	case row >= f.Rows-f.ahead:
		return -1
	case f.order == nil:
		return row + f.skip
	}
	return f.order[row+f.skip]
}

// Where names a row for a message, by its number in the user's data, its time and its series.
func (f *Frame) Where(row int) string {
	if f.panel != nil {
		return f.whereInSeries(row) + inSeries(f.SeriesName(row))
	}
	return f.whereInSeries(row)
}

func (f *Frame) whereInSeries(row int) string {
	source := f.source(row)
	switch {
	case row >= f.Rows-f.ahead:
		return fmt.Sprintf("future row %d (%s)", row-(f.Rows-f.ahead)+1, f.Time(row))
	case f.events != nil:
		return "the bin " + f.Time(row)
	case source < 0:
		return "the filled gap at " + f.Time(row)
	case f.clock == nil:
		return fmt.Sprintf("row %d", f.table.number(source))
	}
	return fmt.Sprintf("row %d (%s)", f.table.number(source), lex.Shorten(f.Time(row)))
}

// TimeName is the name of the time column, or empty.
func (f *Frame) TimeName() string { return f.basis.Time }

// Time returns the label of a row. With no time column, rows are numbered from 1.
func (f *Frame) Time(row int) string {
	if f.clock == nil {
		return calendar.Plain.Format(float64(f.position(row)))
	}
	return f.clock.Label(row + f.skip)
}

// Times returns the labels of rows from to to-1 as a column named time.
func (f *Frame) Times(from, to int) *Column {
	if f.clock != nil {
		return f.clock.slice(from+f.skip, to+f.skip).renamed("time")
	}
	ticks := make([]float64, to-from)
	for i := range ticks {
		ticks[i] = float64(f.position(from + i))
	}
	return &Column{Name: "time", ticks: ticks}
}

// Locate is Column.Locate on the frame's times.
func (f *Frame) Locate(label, pointer string) (first, end int, err error) {
	return f.Times(0, f.Rows).Locate(label, pointer)
}

// Locate returns the rows, first to end-1, of a frame's times that fall in the labelled period, so
// that 2009 selects the four quarters of that year. When none does, both are the next later row.
func (c *Column) Locate(label, pointer string) (first, end int, err error) {
	label = lex.Trim(label)
	if c.ticks == nil {
		for row := range c.Len() {
			if c.Label(row) == label {
				return row, row + 1, nil
			}
		}
		return 0, 0, fault.At(pointer, "no row has the time %s", lex.Quote(label))
	}
	low, high, ok := c.unit.Span(label)
	if !ok {
		example := "1"
		if len(c.ticks) > 0 {
			example = c.Label(0)
		}
		return 0, 0, fault.At(pointer, "%s is not a time of this series; write it like %q", lex.Quote(label), example)
	}
	return sort.SearchFloat64s(c.ticks, low), sort.SearchFloat64s(c.ticks, math.Nextafter(high, math.Inf(1))), nil
}

// Basis returns the choices that Arrange made.
func (f *Frame) Basis() Basis { return f.basis }
