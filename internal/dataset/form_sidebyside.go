package dataset

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// The form "side_by_side" gives each series, or each few, a column of times of its own on its left.

// pandasSuffix is what pandas adds to a name that repeats.
var pandasSuffix = regexp.MustCompile(`\.[0-9]+$`)

// blocks divides the file's columns at each column of times that has the name of the first, and
// series on its left. It returns where each block starts.
func (p *page) blocks() []int {
	starts := []int{0}
	clock, series := -1, false
	name := func(i int) string { return lex.Fold(pandasSuffix.ReplaceAllString(p.written(i), "")) }
	for i, c := range p.Columns[:len(p.places)] {
		switch {
		case !c.beginsTime():
			series = series || clock >= 0 && !partWords[name(i)]
		case clock < 0:
			clock = i
		case series && name(i) == name(clock):
			starts, series = append(starts, i), false
		}
	}
	return starts
}

// beginsTime reports whether a column holds times, or one year that its months complete.
func (c *Column) beginsTime() bool { return c.timeLike() && (c.unit == calendar.Year || !c.constant()) }

// blockEnd returns the column after the last of the block that is at i in starts.
func (p *page) blockEnd(starts []int, i int) int {
	if i+1 < len(starts) {
		return starts[i+1]
	}
	return len(p.places)
}

func detectSideBySide(p *page) bool {
	starts := p.blocks()
	if len(starts) == 1 {
		return false
	}
	var clocks []*Column
	for _, start := range starts {
		i := slices.IndexFunc(p.Columns[start:], (*Column).beginsTime)
		if i < 0 {
			return false
		}
		clock := p.Columns[start+i]
		// A time that is spread over several columns has been joined in one.
		for _, added := range p.Columns[len(p.places):] {
			if strings.HasPrefix(added.Name, clock.Name+"+") {
				clock = added
			}
		}
		clocks = append(clocks, clock)
	}
	if !slices.ContainsFunc(clocks, func(c *Column) bool { return !sameLabels(c, clocks[0]) }) {
		return false
	}
	var names []string
	for i, start := range starts {
		for _, c := range p.Columns[start:p.blockEnd(starts, i)] {
			c.role.Clock = clocks[i].Name
		}
		clocks[i].role.Clock = clocks[i].Name
		names = append(names, clocks[i].Name)
	}
	p.note("the series stand side by side, and each takes the nearest column of times on its left (%s); the option time names one for all", lex.Shorten(strings.Join(names, ", ")))
	return true
}

func sameLabels(a, b *Column) bool {
	if a.ticks != nil && b.ticks != nil {
		return a.unit == b.unit && slices.CompareFunc(a.ticks, b.ticks, cmp.Compare) == 0
	}
	for row := range a.Len() {
		if a.Label(row) != b.Label(row) {
			return false
		}
	}
	return true
}

// block is the columns that share a column of times, in the rows where they have anything.
type block struct {
	*Table
	clock *Column
}

func (t *Table) block(name string, opts ReadOptions) (block, error) {
	own := *t
	own.Columns = slices.DeleteFunc(slices.Clone(t.Columns), func(c *Column) bool { return c.role.Clock != name })
	b := block{Table: own.Pick(slices.DeleteFunc(sequence(t.Rows), func(row int) bool {
		return !slices.ContainsFunc(own.Columns, func(c *Column) bool { return c.has(row) })
	}))}
	times, err := b.Find(name, "/data/time")
	if err != nil {
		return b, err
	}
	if b.clock, err = asClock(times, opts); err != nil {
		return b, err
	}
	if err := checkTimes(b.Table, b.clock, "/data/time"); err != nil {
		return b, err
	}
	if _, repeat := sortTimes(b.clock); repeat != nil {
		return b, sameTime(b.Table, b.clock, repeat, nil)
	}
	return b, nil
}

// aligned returns a table of series that stand side by side with a row for each time of the observed
// ones. The other series are matched to those times. Any other table is returned as it is.
func (t *Table) aligned(observed []string, opts Options) (*Table, error) {
	var clocks []string // those of the observed series first
	add := func(c *Column) {
		if c != nil && c.role.Clock != "" && !slices.Contains(clocks, c.role.Clock) {
			clocks = append(clocks, c.role.Clock)
		}
	}
	for _, name := range observed {
		add(t.Column(name))
	}
	needed := len(clocks)
	if named := t.Column(opts.timeName()); needed == 0 || opts.timeName() != "" && (named == nil || named.Name != clocks[0]) {
		return t, nil
	}
	for _, c := range t.Columns {
		add(c)
	}
	out := &Table{Reading: t.Reading, Warnings: t.Warnings, origin: []int{}}
	times := &Column{Name: clocks[0], ticks: []float64{}}
	rowOf := map[float64]int{}
	var blocks []block
	for i, name := range clocks {
		b, err := t.block(name, opts.ReadOptions)
		if err == nil && i > 0 && b.clock.unit != times.unit {
			err = fault.At("/data/time", "the times in column %s are by %s and those in %s by %s, so their series cannot be matched; fit them one at a time",
				lex.Quote(times.Name), times.unit, lex.Quote(name), b.clock.unit)
		}
		switch {
		case err != nil && i < needed:
			return nil, err
		case err != nil:
			out.hint = "the series beside " + lex.Quote(name) + " were left out, because " + fault.As(err).Detail
			continue
		}
		blocks, times.unit = append(blocks, b), b.clock.unit
		for row, tick := range b.clock.ticks {
			if _, seen := rowOf[tick]; !seen && i < needed {
				rowOf[tick] = len(times.ticks)
				times.ticks, out.origin = append(times.ticks, tick), append(out.origin, b.number(row))
			}
		}
	}
	if times.unit == calendar.Year {
		times.Numbers = times.ticks
	}
	out.Rows, out.Columns = len(times.ticks), []*Column{times}
	// Series with few times in common make more rows than the file had.
	if err := t.limits.OrDefault().Check(out.Rows, len(t.Columns)); err != nil {
		return nil, err
	}
	for _, b := range blocks {
		out.Columns = append(out.Columns, b.at(rowOf)...)
	}
	return out, nil
}

// at returns the block's series, with each value in the row that its time has.
func (b block) at(rowOf map[float64]int) (columns []*Column) {
	rows := slices.Repeat([]int{-1}, len(rowOf))
	for row, tick := range b.clock.ticks {
		if to, ok := rowOf[tick]; ok {
			rows[to] = row
		}
	}
	for _, c := range b.Columns {
		if c.Name != b.clock.Name {
			moved := c.pick(rows)
			moved.role.Clock = ""
			columns = append(columns, moved)
		}
	}
	return columns
}

// rivals reports whether c could be a series' times, and gives some row another time than chosen
// does. The year of each date is no rival to the dates.
func rivals(c, chosen *Column) bool {
	if chosen.ticks == nil || firstRepeat(c.ticks, nil) > 0 {
		return false
	}
	unit := min(c.unit, chosen.unit)
	return slices.CompareFunc(c.in(unit), chosen.in(unit), cmp.Compare) != 0
}

// checkOwnTimes warns of an observed series that has other times on its left than the ones it got,
// which the file does not show to be its own.
func (f *Frame) checkOwnTimes(observed []string) {
	if f.clock == nil || f.Options.timeName() != "" {
		return
	}
	chosen := f.table.Column(f.clock.Name)
	var nearest *Column
	afterSeries := false
	for _, c := range f.table.Columns {
		switch {
		case c.ticks != nil && (nearest == nil || afterSeries) && !c.constant():
			nearest, afterSeries = c, false
		case c.isSeries():
			afterSeries = true
			if nearest != nil && nearest != chosen && f.table.among(c, observed) && rivals(nearest, chosen) {
				f.warn("time_chosen", "column %s took its times from %s, but %s stands nearer on its left and differs; the option time names the right one",
					lex.Quote(c.Name), lex.Quote(chosen.Name), lex.Quote(nearest.Name))
				return
			}
		}
	}
}
