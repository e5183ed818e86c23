package dataset

import (
	"maps"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// The rows that follow a panel's are added to its table, whether they are observed or lie ahead, and the
// table is then arranged again. Only the series that gain rows need to be.

// byName returns the table's rows of each series.
func (p *panel) byName() map[string][]int {
	rows := make(map[string][]int, len(p.groups))
	for _, g := range p.groups {
		rows[g.Label] = g.Rows
	}
	return rows
}

// Before returns the rows of a panel's table that belong to the series of more, which Conform or Future made.
func (f *Frame) Before(more *Table) *Table {
	names, c := map[string]bool{}, more.Column(f.panel.column.Name)
	for row := range more.Rows {
		names[c.Label(row)] = true
	}
	var rows []int
	for _, g := range f.panel.groups {
		if names[g.Label] {
			rows = append(rows, g.Rows...)
		}
	}
	return f.table.Pick(rows)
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
	var held []*Column
	var needed []string
	for _, name := range required {
		_, observed := f.observed[name]
		switch c := f.table.Column(name); {
		case c == p.column || p.times != nil && name == p.times.Name:
		case c != nil && !observed && rest.Column(name) == nil && p.fixedInSeries(c):
			held = append(held, c.pick(heldRows(c, groups, known, more.Rows)))
		default:
			needed = append(needed, name)
		}
	}
	rest, err = f.match(rest, f.table, needed, wanted)
	if err != nil {
		return nil, err
	}
	rest = rest.With(append(held, names)...)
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

// Future returns h rows for each of some series of a panel, ready for Concat, with their observations
// missing. future, which may be nil, gives their other columns: h rows for each series that it names, or if
// it names none h rows that serve them all. The series are those listed, or else those named, or else all.
func (f *Frame) Future(h int, future *Table, required, series []string) (*Table, error) {
	p := f.panel
	if future == nil {
		future = &Table{}
	}
	given, future, err := f.futureRows(future)
	if err != nil {
		return nil, err
	}
	chosen, err := p.choose(series, given)
	if err != nil {
		return nil, err
	}
	if h*len(chosen) > mostAdded {
		return nil, fault.At("/horizon", "%d rows for each of %d series are past the limit of %d rows; lower the horizon, or list fewer in series", h, len(chosen), mostAdded)
	}
	var rows, sources []int
	for _, g := range chosen {
		own := given[g.Label]
		if given == nil {
			own = sequence(future.Rows)
		}
		if len(own) < h && len(future.Columns) > 0 {
			return nil, fault.At("/columns", "columns has %s for series %s, but the horizon is %d; give one for each row ahead", lex.Plural(len(own), "row"), lex.Quote(g.Label), h)
		}
		rows = append(rows, own[:min(h, len(own))]...)
		sources = append(sources, slices.Repeat(g.Rows[:1], h)...)
	}
	ahead, err := f.conformPanel(future.Pick(rows).With(p.column.pick(sources)), required, "a value for each of the "+lex.Plural(h, "row")+" ahead")
	if err != nil {
		return nil, err
	}
	return ahead, f.checkFuture(ahead, required)
}

// futureRows returns the rows that a table gives for each series, or nil if it names none, and its other columns.
func (f *Frame) futureRows(future *Table) (map[string][]int, *Table, error) {
	names, rest := f.takeNames(future)
	if names == nil {
		return nil, rest, nil
	}
	groups, err := NewTable(names).series(names, fault.Pointer("columns", names.Name))
	return (&panel{groups: groups}).byName(), rest, err
}

// choose returns the series that are listed, or else those given, or else all, in the panel's order.
func (p *panel) choose(listed []string, given map[string][]int) ([]Group, error) {
	pointer := "/series"
	if listed == nil {
		listed, pointer = slices.Sorted(maps.Keys(given)), fault.Pointer("columns", p.column.Name)
	}
	if len(listed) == 0 {
		return p.groups, nil
	}
	known, wanted := p.byName(), map[string]bool{}
	for _, name := range listed {
		if known[name] == nil {
			return nil, UnknownSeries(name, p.names, pointer)
		}
		wanted[name] = true
	}
	return slices.DeleteFunc(slices.Clone(p.groups), func(g Group) bool { return !wanted[g.Label] }), nil
}

// UnknownSeries is the refusal of a name that is none of a panel's.
func UnknownSeries(name string, names []string, pointer string) error {
	const shown = 3
	var some []string
	for _, known := range names[:min(len(names), shown)] {
		some = append(some, lex.Quote(known))
	}
	return fault.At(pointer, "there is no series %s; the %d series begin with %s", lex.Quote(name), len(names), strings.Join(some, ", "))
}

// checkFuture refuses rows ahead that have an observation, or lack a value that the model needs.
func (f *Frame) checkFuture(ahead *Table, required []string) error {
	names := ahead.Column(f.panel.column.Name)
	for _, c := range ahead.Columns {
		pointer := fault.Pointer("columns", c.Name)
		if _, observed := f.observed[c.Name]; observed && !c.empty() {
			return observedAhead(c)
		}
		for row := 0; slices.Contains(required, c.Name) && row < ahead.Rows; row++ {
			if !c.has(row) {
				return fault.At(pointer, "a value of column %s is missing for series %s; give one for each row ahead", lex.Quote(c.Name), lex.Quote(names.Label(row)))
			}
		}
	}
	return nil
}
