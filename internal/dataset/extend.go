package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Extend returns the frame with h more rows, whose observations are missing and whose times carry
// on. future, which may be nil, gives their other columns, and must give those named in required.
func (f *Frame) Extend(h int, future *Table, required []string) (*Frame, error) {
	if h < 1 || h > mostAdded {
		return nil, fault.At("/horizon", "horizon must be from 1 to %d", mostAdded)
	}
	if f.ahead > 0 || f.panel != nil {
		return nil, fmt.Errorf("dataset: only one series can be extended, and only once")
	}
	if future == nil {
		future = &Table{}
	}
	// A time column of numbers may also be a covariate, and carries on by itself.
	required = f.withoutClock(required)
	future, err := f.match(future, f.table, required, fmt.Sprintf("a value for each of the %s ahead", lex.Plural(h, "row")))
	if err != nil {
		return nil, err
	}
	for _, c := range future.Columns {
		pointer := fault.Pointer("columns", c.Name)
		if _, observed := f.observed[c.Name]; observed && !c.empty() {
			return nil, fault.At(pointer, "column %s is observed, so it is what a forecast finds; leave it out, or append its values as observations", lex.Quote(c.Name))
		}
		if future.Rows < h {
			return nil, fault.At(pointer, "column %s has %s, but the horizon is %d; give one for each row ahead", lex.Quote(c.Name), lex.Plural(future.Rows, "value"), h)
		}
	}
	future = future.Slice(0, h)
	for _, name := range required {
		if c := future.Column(name); c != nil {
			if row := slices.IndexFunc(sequence(h), func(row int) bool { return !c.has(row) }); row >= 0 {
				return nil, fault.At(fault.Pointer("columns", c.Name), "value %d of column %s is missing; give one for each row ahead", row+1, lex.Quote(c.Name))
			}
		}
	}
	out := *f
	out.Rows, out.ahead, out.future = f.Rows+h, h, future
	if f.clock != nil {
		times, order, err := f.later(future)
		if err != nil {
			return nil, err
		}
		if order != nil {
			out.future, times = future.Pick(order), times.pick(order)
		}
		out.clock = join([]*Column{f.clock, times}, []int{f.clock.Len(), h})
		out.future = out.future.With(likeStored(times, f.table.Column(times.Name)))
	}
	return &out, nil
}

// withoutClock returns the names other than that of the time column.
func (f *Frame) withoutClock(names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return f.Timed() && name == f.clock.Name })
}

// Tail returns the end of the table. Arranged with the frame's Basis, it gives at least the frame's
// last n rows, or all of them if there are fewer. That of a panel is its whole table.
func (f *Frame) Tail(n int) *Table {
	if f.panel != nil {
		whole := *f.table
		whole.Warnings = nil
		return &whole
	}
	past := f.Rows - f.ahead
	from := max(past-max(n, 1-f.skip), 0) - f.skip
	var tail *Table
	if f.events != nil {
		tail = f.eventsFrom(from + f.skip)
	} else {
		for f.source(from) < 0 {
			from--
		}
		var rows []int
		for row := from; row < past; row++ {
			if source := f.source(row); source >= 0 {
				rows = append(rows, source)
			}
		}
		tail = f.table.Pick(rows)
		tail.offset = f.table.offset + from + f.skip
	}
	tail.Warnings = nil
	return tail
}

// Conform checks rows that are to follow the frame's, and returns them ready for Concat. They must
// give the observed columns and those in required. Their times must be later than the frame's, or
// it is a fault.Conflict; with none given, the frame's times carry on.
func (f *Frame) Conform(more *Table, required []string) (*Table, error) {
	if more.Rows == 0 {
		return nil, fault.At("/columns", "there are no rows to append")
	}
	if f.events != nil {
		return f.conformEvents(more)
	}
	required = f.withoutClock(required)
	for _, c := range f.table.Columns {
		if _, observed := f.observed[c.Name]; observed {
			required = append(required, c.Name)
		}
	}
	const wanted = "a value for each new row, with null for a missing observation"
	if f.panel != nil {
		return f.conformPanel(more, required, wanted)
	}
	more, err := f.match(more, f.table, required, wanted)
	if err != nil || f.clock == nil {
		return more, err
	}
	if f.clock.ticks == nil && more.Column(f.clock.Name) == nil {
		return nil, fault.At("/columns", "column %s is absent; give a label for each new row", lex.Quote(f.clock.Name))
	}
	times, order, err := f.later(more)
	if err != nil {
		return nil, err
	}
	if more = more.With(likeStored(times, f.table.Column(times.Name))); order != nil {
		more = more.Pick(order)
	}
	return more, nil
}

// likeStored returns times in the form of the table's own time column, which may hold numbers.
func likeStored(times, stored *Column) *Column {
	if stored.Numbers == nil {
		return times
	}
	out := *times
	out.Numbers = make([]float64, len(times.ticks))
	for i, tick := range times.ticks {
		switch n := int(tick); times.unit {
		case calendar.Month:
			out.Numbers[i] = float64(n/12*100 + n%12 + 1)
		case calendar.Day:
			y, m, d := calendar.DateOf(n).Date()
			out.Numbers[i] = float64(10000*y + 100*int(m) + d)
		default:
			out.Numbers[i] = tick
		}
	}
	return &out
}

// match returns the columns of more under the names that they have in stored, and with numbers
// where stored has them. wanted describes what a required column must hold.
func (f *Frame) match(more, stored *Table, required []string, wanted string) (*Table, error) {
	out := &Table{Rows: more.Rows}
	opts := f.readOptions()
	for _, c := range more.Columns {
		pointer := fault.Pointer("columns", c.Name)
		name := c.Name
		if name == "time" && stored.Column(name) == nil && f.clock != nil {
			name = f.clock.Name
		}
		own, err := stored.Find(name, pointer)
		if err != nil {
			return nil, err
		}
		if slices.Contains(out.Names(), own.Name) {
			return nil, fault.At(pointer, "column %s is given twice; give it once", lex.Quote(own.Name))
		}
		if settled := own.reading(opts.Decimal); settled != nil && settled.Numbers != nil && own.Name != f.basis.Time {
			values, err := c.numbers(opts, pointer, func(row int) string { return fmt.Sprintf("value %d", row+1) })
			if err != nil {
				return nil, fault.At(pointer, "%s", fault.As(err).Detail)
			}
			c = &Column{Numbers: values, Text: c.reading(opts.Decimal).Text}
		}
		out.Columns = append(out.Columns, c.renamed(own.Name))
	}
	for _, name := range required {
		if own := stored.Column(name); own != nil && !slices.Contains(out.Names(), own.Name) {
			return nil, fault.At(fault.Pointer("columns", own.Name), "column %s is absent; give %s", lex.Quote(own.Name), wanted)
		}
	}
	return out, nil
}

// readOptions returns the options under which further rows read as the table's did.
func (f *Frame) readOptions() ReadOptions {
	read := cmp.Or(f.events, f.table).Reading
	return ReadOptions{Decimal: cmp.Or(f.Options.Decimal, read.Decimal), DateOrder: cmp.Or(f.Options.DateOrder, read.DateOrder)}
}

// later returns the times of rows that follow the frame's, and their order.
func (f *Frame) later(more *Table) (times *Column, order []int, err error) {
	given := more.Column(f.clock.Name)
	if given == nil {
		return f.continued(more.Rows), nil, nil
	}
	pointer := fault.Pointer("columns", given.Name)
	if times, err = f.sameKind(more, given, f.clock); err != nil {
		return nil, nil, err
	}
	order, repeat := sortTimes(times)
	if repeat != nil && !f.allowsTies() {
		return nil, nil, fault.New(fault.Conflict, pointer, "the time %s is given twice; give each once", lex.Shorten(times.Label(repeat[0])))
	}
	last := f.clock.Len() - 1
	for row := range more.Rows {
		if f.allowsTies() && times.ticks[row] == f.clock.ticks[last] {
			continue
		}
		if times.ticks != nil && times.ticks[row] <= f.clock.ticks[last] || times.ticks == nil && slices.Contains(f.clock.Text, times.Text[row]) {
			return nil, nil, fault.New(fault.Conflict, pointer, "the time %s is not after the last row, %s; give only later rows",
				lex.Shorten(times.Label(row)), lex.Shorten(f.clock.Label(last)))
		}
	}
	return times, order, nil
}

// sameKind reads the given column of more as times in the unit of clock.
func (f *Frame) sameKind(more *Table, given, clock *Column) (*Column, error) {
	pointer := fault.Pointer("columns", given.Name)
	times := &Column{Name: clock.Name, unit: clock.unit}
	switch {
	case clock.ticks == nil:
		for row := range more.Rows {
			times.Text = append(times.Text, given.Label(row))
		}
	case clock.unit == calendar.Plain && given.Numbers != nil:
		times.ticks = given.Numbers
	default:
		read, err := asClock(given, f.readOptions())
		if err != nil {
			return nil, fault.At(pointer, "%s", fault.As(err).Detail)
		}
		if times.ticks = read.in(clock.unit); times.ticks == nil {
			return nil, fault.At(pointer, "%s is not a time of this series; write it like %q", lex.Quote(given.Label(0)), clock.Label(clock.Len()-1))
		}
	}
	return times, checkTimes(more, times, pointer)
}

// in returns the ticks of c in another unit, or nil if c is too coarse for it.
func (c *Column) in(u calendar.Unit) []float64 {
	switch {
	case c.ticks == nil:
		return nil
	case c.unit == u || c.unit >= calendar.Instant && u >= calendar.Instant:
		return c.ticks
	case c.unit == calendar.Plain || u == calendar.Plain || c.unit < min(u, calendar.Day):
		return nil
	}
	ticks := slices.Clone(c.ticks)
	for i, tick := range ticks {
		if !math.IsNaN(tick) {
			ticks[i] = u.Holding(c.unit.Start(tick))
		}
	}
	return ticks
}

// continued returns the next n times. Labels that are not dates carry on as "label+1" and so on.
func (f *Frame) continued(n int) *Column {
	last := f.clock.Len() - 1
	times := &Column{Name: f.clock.Name, unit: f.clock.unit}
	if f.clock.ticks == nil {
		for i := range n {
			times.Text = append(times.Text, fmt.Sprintf("%s+%d", f.clock.Text[last], i+1))
		}
		return times
	}
	for tick := f.clock.ticks[last]; len(times.ticks) < n; {
		tick = f.basis.Step.Next(tick)
		times.ticks = append(times.ticks, tick)
	}
	return times
}
