package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// mostSeries bounds the series of a panel.
const mostSeries = 1_000_000

// panel says how a frame's rows divide into series. They lie one series after another, in order of first
// appearance. Such a frame has no skip and no rows ahead.
type panel struct {
	column *Column
	// groups has the table's rows of every series, in order of time. times, if not nil, has the table's times.
	groups []Group
	times  *Column
	// names and firsts have the name and the first row of each series that has a row in the frame.
	names  []string
	firsts []int
	// before, under a difference, has the table's row before each row of the frame, or -1.
	before []int
}

// Firsts returns the first row of each series of a panel, and nil for any other frame.
func (f *Frame) Firsts() []int {
	if f.panel == nil {
		return nil
	}
	return f.panel.firsts
}

// SeriesColumn returns the column that splits a panel, with a value for each of the frame's rows, or nil.
func (f *Frame) SeriesColumn() *Column {
	if f.panel == nil {
		return nil
	}
	rows, known := make([]int, 0, f.Rows), f.panel.byName()
	for from, to := range f.Spans {
		rows = append(rows, slices.Repeat(known[f.SeriesName(from)][:1], to-from)...)
	}
	return f.panel.column.pick(rows)
}

// Spans visits the rows, from to to−1, of each series. A frame that is no panel has one.
func (f *Frame) Spans(visit func(from, to int) bool) {
	from := 0
	for _, to := range f.Firsts() {
		if to > 0 && !visit(from, to) {
			return
		}
		from = to
	}
	visit(from, f.Rows)
}

func (p *panel) seriesAt(row int) int { return sort.SearchInts(p.firsts, row+1) - 1 }

// SeriesName returns the name of a row's series, which is empty outside a panel.
func (f *Frame) SeriesName(row int) string {
	if f.panel == nil {
		return ""
	}
	return f.panel.names[f.panel.seriesAt(row)]
}

// Place counts the frame's rows of the same series that come before a row.
func (f *Frame) Place(row int) int {
	if f.panel == nil {
		return row
	}
	return row - f.panel.firsts[f.panel.seriesAt(row)]
}

// position is the number of a row in its series, from 1. A row that a difference used counts.
func (f *Frame) position(row int) int {
	switch {
	case f.panel == nil:
		return f.table.offset + f.skip + row + 1
	case f.panel.before != nil:
		return f.Place(row) + 2
	}
	return f.Place(row) + 1
}

// inSeries is the end of a message about a row of the named series.
func inSeries(name string) string { return " of series " + lex.Quote(name) }

// arrangePanel is the part of Arrange that orders the rows, for a table of many series.
func (f *Frame) arrangePanel(observed []string) error {
	if err := f.split(observed); err != nil {
		return err
	}
	if err := f.sortPanel(observed); err != nil {
		return err
	}
	if err := f.findPanelStep(); err != nil {
		return err
	}
	var present []bool
	if f.Options.DropMissing {
		var err error
		present, err = f.presentRows(observed)
		if err != nil {
			return err
		}
	}
	return f.stack(present)
}

// split divides the table's rows by their series.
func (f *Frame) split(observed []string) error {
	const pointer = "/data/series"
	t := f.table
	c, err := t.Find(f.Options.Series, pointer)
	switch {
	case err != nil:
		return err
	case f.Options.Bin != "":
		return fault.At(pointer, "bin counts the events of one series: count those of each series first, or fit each in a batch")
	case t.among(c, observed):
		return fault.At(pointer, "column %s is observed, and cannot also name the series", lex.Quote(c.Name))
	case c == t.Column(f.Options.Time):
		return fault.At(pointer, "column %s is the time, and cannot also name the series", lex.Quote(c.Name))
	}
	groups, err := t.series(c, pointer)
	if len(groups) > mostSeries {
		return fault.At(pointer, "column %s names %d series, past the limit of %d", lex.Quote(c.Name), len(groups), mostSeries)
	}
	f.panel = &panel{column: c, groups: groups}
	return err
}

// series is Groups for a column that names series.
func (t *Table) series(c *Column, pointer string) ([]Group, error) {
	for row := range t.Rows {
		// A text such as NA may well be a name: that of Namibia, for one.
		if c.Text != nil && lex.Trim(c.Text[row]) == "" || c.Text == nil && !c.has(row) {
			return nil, fault.At(pointer, "row %d has no series name in column %s; fill it in or remove the row", t.number(row), lex.Quote(c.Name))
		}
	}
	return t.Groups(c.Name, pointer)
}

// sortPanel finds the times, and puts the rows of each series in their order.
func (f *Frame) sortPanel(observed []string) (err error) {
	p := f.panel
	if f.Options.Time == "" && f.Options.Basis == nil {
		p.times, err = f.guessPanelClock(observed)
	} else {
		p.times, err = findClock(f.table, f.Options, observed)
	}
	if err != nil || p.times == nil {
		return err
	}
	f.basis.Time = p.times.Name
	for _, g := range p.groups {
		if i := slices.IndexFunc(g.Rows, func(row int) bool { return !p.times.has(row) }); i >= 0 {
			return fault.At("/data/time", "row %d%s has no time in column %s; fill it in or remove the row", f.table.number(g.Rows[i]), inSeries(g.Label), lex.Quote(p.times.Name))
		}
		repeat := sortByTime(g.Rows, p.times)
		if tolerated := f.Options.Uneven && p.times.ticks != nil; repeat != nil && !tolerated {
			return fault.At("/data/time", `rows %d and %d%s have the same time, %s, in column %s; remove one, or set time to "none"`,
				f.table.number(repeat[0]), f.table.number(repeat[1]), inSeries(g.Label), lex.Shorten(p.times.Label(repeat[0])), lex.Quote(p.times.Name))
		}
	}
	if p.times.ticks == nil {
		f.warnUnread(p.times)
	}
	return nil
}

// sortByTime sorts rows in place, and returns the pair that first share a time, or nil. Labels that are
// not dates keep their order.
func sortByTime(rows []int, clock *Column) (repeat []int) {
	if clock.ticks == nil {
		if _, places := sortTimes(clock.pick(rows)); places != nil {
			return gather(rows, places, 0)
		}
		return nil
	}
	slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(clock.ticks[a], clock.ticks[b]) })
	for i := 1; i < len(rows); i++ {
		if clock.ticks[rows[i]] == clock.ticks[rows[i-1]] {
			return rows[i-1 : i+1]
		}
	}
	return nil
}

// guessPanelClock returns the first column of times that gives each row of a series one of its own, or else
// the one that should have, for sortPanel to say what is wrong with it. Whole numbers named time or t count.
func (f *Frame) guessPanelClock(observed []string) (*Column, error) {
	t := f.table
	dates, numbers := timeColumns(t, observed)
	var counters []*Column
	for _, c := range t.Columns {
		named := strings.EqualFold(c.Name, "time") || c.Name == "t"
		if named && c.Numbers != nil && !t.among(c, observed) && !slices.ContainsFunc(c.Numbers, func(v float64) bool { return v != math.Trunc(v) }) {
			counters = append(counters, c)
		}
	}
	var faulty *Column
	for _, c := range slices.Concat(dates, numbers, counters) {
		if c == f.panel.column || f.panel.fixedInSeries(c) {
			continue
		}
		clock, err := asClock(c, f.Options.ReadOptions)
		if err != nil {
			return nil, err
		}
		repeats := func(g Group) bool { return sortByTime(slices.Clone(g.Rows), clock) != nil }
		if !slices.ContainsFunc(f.panel.groups, repeats) {
			return clock, nil
		}
		// Years may repeat beside a column of weeks.
		if faulty == nil && (clock.unit > calendar.Year || len(f.panelTimeParts(observed)) <= 1) {
			faulty = clock
		}
	}
	if faulty == nil {
		f.checkPanelOrder(observed)
	}
	return faulty, nil
}

// panelTimeParts is timeParts, less the columns that describe the series.
func (f *Frame) panelTimeParts(observed []string) []*Column {
	return slices.DeleteFunc(timeParts(f.table, observed), func(c *Column) bool { return c == f.panel.column || f.panel.fixedInSeries(c) })
}

// checkPanelOrder warns of a column that is named for a time and falls within a series, in a panel with
// no times to sort by.
func (f *Frame) checkPanelOrder(observed []string) {
	parts := f.panelTimeParts(observed)
	if len(parts) != 1 || parts[0].Numbers == nil {
		return
	}
	c := parts[0]
	for _, g := range f.panel.groups {
		if !slices.IsSortedFunc(g.Rows, func(a, b int) int { return cmp.Compare(c.Numbers[a], c.Numbers[b]) }) {
			f.warn("times_unread", "column %s falls within series %s, but the rows were taken in the order given; name it as time to sort by it", lex.Quote(c.Name), lex.Quote(g.Label))
			return
		}
	}
}

// fixedInSeries reports whether a column describes the series and not their rows: no series has two
// values of it, though some have several rows.
func (p *panel) fixedInSeries(c *Column) bool {
	several := false
	for _, g := range p.groups {
		first := -1
		for _, row := range g.Rows {
			switch {
			case !c.has(row):
			case first < 0:
				first = row
			case c.Label(row) != c.Label(first):
				return false
			default:
				several = true
			}
		}
	}
	return several
}

// findPanelStep finds the step that the series share, and reports the gaps unless they are to be filled.
func (f *Frame) findPanelStep() error {
	p := f.panel
	if p.times == nil || p.times.ticks == nil {
		if f.Options.FillGaps {
			return fault.At("/data/fill_gaps", "fill_gaps needs a column of dates or numbers; name it as time")
		}
		return nil
	}
	series := make([][]float64, len(p.groups))
	for i, g := range p.groups {
		series[i] = distinctTicks(gather(p.times.ticks, g.Rows, 0))
	}
	if f.Options.Basis != nil {
		f.basis.Step = f.Options.Basis.Step
	} else {
		f.basis.Step = calendar.FindSharedStep(series, p.times.unit)
	}
	if judged, err := f.checkStep(p.times); judged || f.Options.FillGaps {
		return err
	}
	var all calendar.GapCount
	var first string
	for i, ticks := range series {
		g := f.basis.Step.Gaps(ticks, p.times.unit)
		if g.Gaps > 0 && first == "" {
			first = fmt.Sprintf("%s and %s%s", p.times.unit.Format(ticks[g.First-1]), p.times.unit.Format(ticks[g.First]), inSeries(p.groups[i].Label))
		}
		all.Gaps += g.Gaps
		all.Missing += g.Missing
	}
	if all.Gaps > 0 {
		f.warnGaps(p.times, all, first)
	}
	return nil
}

// presentRows reports of each row of the table whether it has an observation. It returns nil if no observed
// column is known.
func (f *Frame) presentRows(observed []string) (present []bool, err error) {
	for _, name := range observed {
		c := f.table.Column(name)
		if c == nil {
			continue
		}
		values, err := f.presence(c)
		if err != nil {
			return nil, err
		}
		if present == nil {
			present = make([]bool, len(values))
		}
		for row, v := range values {
			present[row] = present[row] || !math.IsNaN(v)
		}
	}
	return present, nil
}

// stack makes the frame's rows: those of one series after another's, with gaps filled, less the rows that
// are not present and the first of each series under a difference.
func (f *Frame) stack(present []bool) error {
	p := f.panel
	differences := f.Options.Transform == "diff" || f.Options.Transform == "log_returns"
	f.order = make([]int, 0, f.table.Rows)
	var filled []float64
	for _, g := range p.groups {
		rows := g.Rows
		var ticks []float64
		if present != nil {
			rows = slices.DeleteFunc(slices.Clone(rows), func(row int) bool { return !present[row] })
		}
		if f.Options.FillGaps {
			one := Frame{clock: p.times.pick(rows), order: rows, basis: f.basis}
			if err := one.fillGaps(); err != nil {
				return fault.At("/data/fill_gaps", "in series %s, %s", lex.Quote(g.Label), fault.As(err).Detail)
			}
			rows, ticks = one.order, one.clock.ticks
		}
		if differences && len(rows) > 0 {
			p.before = append(p.before, rows[:len(rows)-1]...)
			rows, ticks = rows[1:], cut(ticks, 1, len(ticks))
		}
		if len(rows) == 0 {
			continue
		}
		p.names, p.firsts = append(p.names, g.Label), append(p.firsts, len(f.order))
		f.order, filled = append(f.order, rows...), append(filled, ticks...)
		if len(f.order)-f.table.Rows > mostAdded {
			return fault.At("/data/fill_gaps", "filling the gaps up to series %s would add more than the limit of %d rows", lex.Quote(g.Label), mostAdded)
		}
	}
	f.Rows = len(f.order)
	switch {
	case f.Rows == 0 && differences:
		return fault.At("/data/transform", "%s needs a series of at least two rows", f.Options.Transform)
	case f.Rows == 0:
		return fault.At("/data", "every observation is missing")
	case filled != nil:
		f.clock = &Column{Name: p.times.Name, ticks: filled, unit: p.times.unit}
	case p.times != nil:
		f.clock = p.times.pick(f.order)
	}
	return nil
}
