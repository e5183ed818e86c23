package dataset

import (
	"cmp"
	"slices"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Rows that are appended to a panel are added to its table, and the series that gain them are arranged again.
// A forecast takes one series at a time, as a frame of its own.

// byName returns the table's rows of each series.
func (p *panel) byName() map[string][]int {
	rows := make(map[string][]int, len(p.groups))
	for _, g := range p.groups {
		rows[g.Label] = g.Rows
	}
	return rows
}

// Only returns the rows of a panel's table that belong to the listed series.
func (f *Frame) Only(series []string) *Table {
	listed := map[string]bool{}
	for _, name := range series {
		listed[name] = true
	}
	var rows []int
	for _, g := range f.panel.groups {
		if listed[g.Label] {
			rows = append(rows, g.Rows...)
		}
	}
	return f.table.Pick(rows)
}

// Before is Only for the series of some rows that Conform returned.
func (f *Frame) Before(more *Table) *Table {
	series, c := make([]string, more.Rows), more.Column(f.panel.column.Name)
	for row := range series {
		series[row] = c.Label(row)
	}
	return f.Only(series)
}

// After reports of each row of a panel whether it follows all the rows of its series that are among the
// table's first n.
func (f *Frame) After(n int) []bool {
	after := make([]bool, f.Rows)
	for from, to := range f.Spans {
		for row := to - 1; row >= from && (f.order[row] < 0 || f.order[row] >= n); row-- {
			after[row] = true
		}
	}
	return after
}

// conformPanel is Conform for rows that extend any series of a panel, or open new ones.
func (f *Frame) conformPanel(more *Table, required []string, wanted string) (*Table, error) {
	p := f.panel
	pointer := fault.Pointer("columns", p.column.Name)
	names, rest := f.takeNames(more)
	if names == nil {
		return nil, fault.At(pointer, "column %s is absent; give the series of each new row", lex.Quote(p.column.Name))
	}
	groups, err := NewTable(names).series(names, pointer)
	if err != nil {
		return nil, err
	}
	known := p.byName()
	held := f.heldColumns(rest, required)
	needed := slices.DeleteFunc(slices.Clone(required), func(name string) bool {
		c := f.table.Column(name)
		return c == p.column || slices.Contains(held, c)
	})
	rest, err = f.match(rest, f.table, needed, wanted)
	if err != nil {
		return nil, err
	}
	for _, c := range held {
		rest = rest.With(c.pick(heldRows(c, groups, known, more.Rows)))
	}
	rest = rest.With(names)
	if p.times == nil {
		return rest, nil
	}
	times, err := f.laterInPanel(rest, groups, known)
	if err != nil {
		return nil, err
	}
	return rest.With(likeStored(times, f.table.Column(times.Name))), nil
}

// takeNames returns the column of further rows that names their series, or nil, and the other columns. It
// may be called series, as in the tables that a fit returns.
func (f *Frame) takeNames(more *Table) (names *Column, rest *Table) {
	names = more.Column(f.panel.column.Name)
	if names == nil && f.table.Column("series") == nil {
		names = more.Column("series")
	}
	if names == nil {
		return nil, more
	}
	rest = &Table{Rows: more.Rows, Columns: slices.DeleteFunc(slices.Clone(more.Columns), func(c *Column) bool { return c == names })}
	return names.renamed(f.panel.column.Name), rest
}

// heldColumns returns those of the inputs that further rows lack, and that describe the series and not their rows.
func (f *Frame) heldColumns(more *Table, inputs []string) (held []*Column) {
	for _, name := range inputs {
		_, observed := f.observed[name]
		c := f.table.Column(name)
		if c != nil && !observed && more.Column(name) == nil && (c == f.panel.column || f.panel.fixedInSeries(c)) {
			held = append(held, c)
		}
	}
	return held
}

// heldRows returns, for each of n further rows, a row of the table that has its series' value of c, or -1.
func heldRows(c *Column, groups []Group, known map[string][]int, n int) []int {
	sources := slices.Repeat([]int{-1}, n)
	for _, g := range groups {
		if i := slices.IndexFunc(known[g.Label], c.has); i >= 0 {
			for _, row := range g.Rows {
				sources[row] = known[g.Label][i]
			}
		}
	}
	return sources
}

// laterInPanel returns the times of further rows. Those of a series must follow its last, or carry on from it.
func (f *Frame) laterInPanel(more *Table, groups []Group, known map[string][]int) (*Column, error) {
	clock := f.panel.times
	pointer := fault.Pointer("columns", clock.Name)
	var parts []*Column
	var sizes []int
	places, placed := make([]int, more.Rows), 0
	for _, g := range groups {
		own := Frame{Options: f.Options, table: f.table, basis: f.basis, clock: clock.pick(known[g.Label])}
		rows := more.Pick(g.Rows)
		var times *Column
		var err error
		switch given := rows.Column(clock.Name); {
		case known[g.Label] != nil:
			times, _, err = own.later(rows)
		case given == nil:
			err = fault.At(pointer, "column %s is absent, and a new series has no times to carry on from", lex.Quote(clock.Name))
		default:
			times, err = f.sameKind(rows, given, clock)
		}
		if e := fault.As(err); e != nil {
			return nil, fault.New(e.Code, e.Pointer, "in series %s, %s", lex.Quote(g.Label), e.Detail)
		}
		for _, row := range g.Rows {
			places[row] = placed
			placed++
		}
		parts, sizes = append(parts, times), append(sizes, len(g.Rows))
	}
	return join(parts, sizes).pick(places), nil
}

// Shared is the future of a panel's series: the columns given for their rows ahead.
type Shared struct {
	frame *Frame
	known map[string][]int
	// columns has the values given. groups, unless nil, divides its rows by series, and rows finds them by name.
	columns *Table
	groups  []Group
	rows    map[string][]int
	// held lists the columns that were not given, and that keep each series' own value.
	held []*Column
}

// Share reads the future of a panel, which may be nil. If it names no series, its rows serve them all. Those of
// the inputs that describe the series, and that it lacks, keep their values.
func (f *Frame) Share(future *Table, inputs []string) (*Shared, error) {
	s := &Shared{frame: f, known: f.panel.byName()}
	names, rest := f.takeNames(cmp.Or(future, &Table{}))
	s.columns, s.held = rest, f.heldColumns(rest, inputs)
	if names == nil {
		return s, nil
	}
	var err error
	s.groups, err = NewTable(names).series(names, fault.Pointer("columns", names.Name))
	s.rows = (&panel{groups: s.groups}).byName()
	return s, err
}

// Named lists the series that the future names.
func (s *Shared) Named() (names []string) {
	for _, g := range s.groups {
		names = append(names, g.Label)
	}
	return names
}

// Of returns the rows of one series so far, and its columns for h rows ahead.
func (s *Shared) Of(name string, h int) (past, future *Table) {
	past, future = s.frame.table.Pick(s.known[name]), s.columns
	if s.groups != nil {
		future = future.Pick(s.rows[name])
	}
	if len(future.Columns) > 0 {
		h = future.Rows
	}
	for _, c := range s.held {
		future = future.With(past.Column(c.Name).Held(h))
	}
	return past, future
}
