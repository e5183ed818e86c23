package request

import (
	"strconv"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

// Tabulate returns a result as a table that can be sliced, stored and written. It shares storage.
func Tabulate(t *latent.Table) *dataset.Table {
	var columns []*dataset.Column
	if t.Series != nil {
		columns = append(columns, dataset.Texts("series", t.Series))
	}
	if t.Time != nil {
		columns = append(columns, dataset.Texts("time", t.Time))
	}
	for _, series := range t.Columns {
		columns = append(columns, dataset.Floats(series.Name, series.Values))
	}
	table := dataset.NewTable(columns...)
	table.Warnings = t.Warnings
	return table
}

// Window selects part of a table. An empty field selects all.
type Window struct {
	// From and To are row numbers from 0, with To left out, or time labels, with To included. A
	// negative number counts from the end, and the prefix "time:" marks a number as a label.
	From, To string
	// Columns holds names, or lists of names separated by commas.
	Columns []string
	// Series lists some series of a panel's filter table. From and To are then found within each.
	Series []string
}

// Locator returns the rows, first up to end, that have a time label.
type Locator func(label, pointer string) (first, end int, err error)

// Rows resolves the window's range in a table of n rows. locate is nil if the rows have no time.
func (w Window) Rows(n int, locate Locator) (from, to int, err error) {
	resolve := func(text, name string, otherwise int) (first, end int, err error) {
		row, err := strconv.Atoi(text)
		switch {
		case text == "":
			return otherwise, otherwise, nil
		case err == nil && row < 0:
			return max(0, n+row), max(0, n+row), nil
		case err == nil:
			return row, row, nil
		case locate == nil:
			return 0, 0, fault.At("/"+name, "%s must be a row number, counted from 0, and not %.40q", name, text)
		}
		return locate(strings.TrimPrefix(text, "time:"), "/"+name)
	}
	if from, _, err = resolve(w.From, "from", 0); err != nil {
		return 0, 0, err
	}
	if _, to, err = resolve(w.To, "to", n); err != nil {
		return 0, 0, err
	}
	switch {
	case from > n && locate != nil:
		return 0, 0, fault.At("/from", "the table has %d rows, and from counts them from 0; if %d is a time, write from=time:%[2]d", n, from)
	case from > n:
		return 0, 0, fault.At("/from", "the table has %d rows, and from counts them from 0", n)
	case to < from:
		return 0, 0, fault.At("/to", "to is row %d, which comes before from, row %d", to, from)
	}
	return from, min(to, n), nil
}

// Select returns the window's columns of a table.
func (w Window) Select(table *dataset.Table) (*dataset.Table, error) {
	if len(w.Columns) == 0 {
		return table, nil
	}
	return table.Select(w.names(table), "/columns")
}

// Offer returns a data set in the form that has the window's columns, which may be series that lie
// across its rows.
func (w Window) Offer(table *dataset.Table) *dataset.Table {
	if turned := table.Offer(w.Columns); turned != table {
		return turned
	}
	return table.Offer(w.names(table))
}

func (w Window) names(table *dataset.Table) (names []string) {
	for _, given := range w.Columns {
		if table.Column(given) != nil { // its name may hold a comma
			names = append(names, given)
		} else {
			names = append(names, strings.Split(given, ",")...)
		}
	}
	return names
}

// Cut returns the window's rows and columns of a table.
func (w Window) Cut(table *dataset.Table, locate Locator) (*dataset.Table, error) {
	from, to, err := w.Rows(table.Rows, locate)
	if err != nil {
		return nil, err
	}
	return w.Select(table.Slice(from, to))
}
