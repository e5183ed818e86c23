package dataset

import (
	"cmp"
	"slices"
	"strings"

	"lmmd/internal/dataset/layout"
	"lmmd/internal/dataset/lex"
)

// role is what a column does in its file's layout. Read finds it, and it is stored with the column,
// so that a data set keeps the reading that its upload reported.
type role struct {
	// Labels are further names of the column.
	Labels []string `json:"labels,omitempty"`
	// Period is the time that the column's figures belong to. In a grid it is a year or a part of one.
	Period string `json:"period,omitempty"`
	// Key marks a column whose cells label the rows of a table that has a series in each.
	Key bool `json:"key,omitempty"`
	// Axis marks the column that runs down the side of a grid. Offers holds the labels of the grid's series.
	Axis   bool     `json:"axis,omitempty"`
	Offers []string `json:"offers,omitempty"`
	// Clock names the column's own column of times, among series that stand side by side.
	Clock string `json:"clock,omitempty"`
	// Mixed marks a column of periods of different lengths.
	Mixed bool `json:"mixed,omitempty"`
	// Counter marks a column that sorts the rows if it numbers them.
	Counter bool `json:"counter,omitempty"`
}

// page is a table that has just been parsed, with what its file showed around it.
type page struct {
	*Table
	found *layout.Table
	// places holds the file's column for each of the table's, less those that were added.
	places []int
}

// written returns the name that the file gives a column, which may be empty or repeated.
func (p *page) written(i int) string { return p.found.Names[p.places[i]] }

// A form is a layout in which the series are not simply the columns. The table keeps the columns as
// the file has them, and a form makes another table from them when a request needs it.
type form struct {
	// name is the value of Reading.Layout.
	name string
	// detect gives the columns their roles if the file has this form.
	detect func(*page) bool
	// series lists the series that the form adds to the columns, and turn makes a table of them. It
	// holds at least the wanted ones. Both are nil for a form that adds none.
	series func(*Table) *catalogue
	turn   func(t *Table, all *catalogue, wanted []int) *Table
}

// forms is searched in order.
var forms = []form{
	{"grid", detectGrid, gridSeries, turnGrid},
	{"rows", detectRows, rowSeries, turnRows},
	{"side_by_side", detectSideBySide, nil, nil},
}

// findForm gives the columns their roles, and warns of what a fit will meet.
func (p *page) findForm() {
	for _, f := range forms {
		if f.detect(p) {
			p.Reading.Layout = f.name
			break
		}
	}
	if !slices.ContainsFunc(p.Columns, hasPeriod) {
		p.label()
		p.markCounter()
	}
	series := p.whole().finest(nil, Options{})
	p.Warnings = slices.Concat(series.Warnings, series.codeWarnings())
}

// offered returns the series that the table has besides its columns, or nil, and their form.
func (t *Table) offered() (*catalogue, form) {
	for _, f := range forms {
		if f.name == t.Reading.Layout && f.series != nil {
			return f.series(t), f
		}
	}
	return nil, form{}
}

// Offer returns a table that has a column under each of the names that label a series. That is t
// itself unless its series lie across the rows, or are asked for by a label. A column's own name
// comes first, and a name that is unknown is passed over.
func (t *Table) Offer(names []string) *Table {
	unknown := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return t.named(name) != nil })
	if len(unknown) == 0 {
		return t
	}
	all, f := t.offered()
	asked := map[string]string{} // by the series' own name
	var wanted []int
	for _, name := range unknown {
		if c := t.Column(name); c != nil {
			asked[c.Name] = name
		} else if found := all.pick(name); len(found) == 1 {
			asked[all.names[found[0]]] = name
			wanted = append(wanted, found[0])
		}
	}
	if len(asked) == 0 {
		return t
	}
	if wanted != nil {
		t = f.turn(t, all, wanted)
	}
	out := *t
	out.Columns = slices.Clone(t.Columns)
	for i, c := range t.Columns {
		if name, ok := asked[c.Name]; ok && t.named(name) == nil && name != c.role.Clock {
			out.Columns[i] = c.renamed(name)
			out.Columns[i].role.Labels = append([]string{c.Name}, c.role.Labels...)
		}
	}
	return &out
}

// For returns the table with a row for each time of the observed series, and a column for each of
// them. Arrange begins with it, and rows that are appended to a fit follow its rows.
func (t *Table) For(observed []string, opts Options) (*Table, error) {
	t, err := t.Offer(observed).aligned(observed, opts)
	if err != nil {
		return nil, err
	}
	return t.finest(observed, opts).counted(observed, opts), nil
}

// turnedTime is the name of the column of times in a table that a form has made.
const turnedTime = "time"

// turned returns a table of columns that a form made from t's.
func (t *Table) turned(columns []*Column) *Table {
	out := NewTable(columns...)
	out.Reading, out.Warnings, out.limits = t.Reading, t.Warnings, t.limits
	out.hint = "the series were taken from across the file's columns, and their times are in the column " + turnedTime
	return out
}

// cellOf is a place in a table.
type cellOf struct {
	column *Column
	row    int
}

// gatherCells returns a column of n cells from anywhere in t.
func (t *Table) gatherCells(name string, n int, at func(i int) cellOf) *Column {
	values, plain := make([]float64, n), true
	for i := 0; i < n && plain; i++ {
		cell := at(i)
		if plain = cell.column.Numbers != nil; plain {
			values[i] = cell.column.Numbers[cell.row]
		}
	}
	if plain {
		return Floats(name, values)
	}
	// A slip in another series made text of a column. This one's cells may all be good.
	p := parser{opts: ReadOptions{Decimal: t.Reading.Decimal, Missing: t.Reading.Missing}}
	c := p.column(name, n, func(i int) string {
		cell := at(i)
		if cell.column.Numbers == nil {
			return cell.column.Label(cell.row)
		}
		return strings.Replace(lex.ExactNumber(cell.column.Numbers[cell.row]), ".", cmp.Or(t.Reading.Decimal, "."), 1)
	})
	if c.Numbers != nil {
		return Floats(name, c.Numbers)
	}
	return c
}
