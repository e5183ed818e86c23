package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// periods reads a column of years, quarters and months that no one spelling covers, or returns nil.
// A bare quarter or month is in the year above it. If the lengths differ, the column stays text and
// Table.finest picks its rows.
func (p *parser) periods(name string, n int, cell func(int) string) *Column {
	var all []calendar.Period
	var above, last calendar.Period
	var years yearRuns
	carried := false
	for row := range n {
		text := cell(row)
		period, ok := calendar.ParsePeriod(text)
		if ok {
			above = period
			years.start()
		} else if part, isPart := calendar.ParsePart(text); isPart && above.Unit != calendar.Plain {
			period, ok, carried = part.Of(above.Year()), true, true
		}
		if !ok && text != "" || !years.add(period) {
			return nil
		}
		all = append(all, period)
		if period.Unit > last.Unit {
			last = period
		}
	}
	c := &Column{Name: name, unit: last.Unit, ticks: nans(n)}
	finest, mixed := 0, false
	for row, period := range all {
		if period.Unit == c.unit {
			c.ticks[row] = period.Tick
			finest++
		}
		mixed = mixed || period.Unit != c.unit && period.Unit != calendar.Plain
	}
	switch {
	case finest < 2 || c.unit == calendar.Plain: // one month among years is a slip
		return nil
	case !mixed && c.unit == calendar.Year && (carried || !calendar.NamesTime(lex.Words(name))):
		return nil
	case !mixed:
		return c
	}
	c = p.text(name, n, func(row int) string {
		if all[row].Unit == calendar.Plain {
			return ""
		}
		return all[row].String()
	})
	c.doubt = fmt.Sprintf("column %s mixes periods of different lengths; keep one length", lex.Quote(name))
	c.role.Mixed = true
	return c
}

// yearRuns checks the parts that take their year from a cell above. They must run one way: after
// November and December, January would be in a year that the file does not give.
type yearRuns [calendar.Month + 1]struct {
	last, direction float64
	begun           bool
}

func (y *yearRuns) start() { *y = yearRuns{} }

func (y *yearRuns) add(period calendar.Period) bool {
	run := &y[period.Unit]
	direction := float64(cmp.Compare(period.Tick, run.last))
	if !run.begun {
		direction = 0
	}
	turned := direction*run.direction < 0
	run.last, run.direction, run.begun = period.Tick, cmp.Or(direction, run.direction), true
	return !turned
}

// mixedClock returns the column of mixed periods that gives the rows their times, or nil.
func (t *Table) mixedClock(observed []string, opts Options) *Column {
	if name := opts.timeName(); name != "" {
		if c := t.Column(name); c != nil && c.role.Mixed {
			return c
		}
		return nil
	}
	i := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.role.Mixed })
	if i < 0 {
		return nil
	}
	if other, err := uniqueClock(t, opts, observed); other != nil || err != nil {
		return nil
	}
	return t.Columns[i]
}

// finest returns the rows of the shortest periods in which an observed series has a value, if the
// table's times mix years, quarters and months. Any other table is returned as it is.
func (t *Table) finest(observed []string, opts Options) *Table {
	clock := t.mixedClock(observed, opts)
	if clock == nil {
		return t
	}
	var series []*Column
	for _, name := range observed {
		if c := t.Column(name); c != nil {
			series = append(series, c)
		}
	}
	periods := make([]calendar.Period, t.Rows)
	var shortest, unit calendar.Unit
	for row := range periods {
		periods[row], _ = calendar.ParsePeriod(clock.Text[row]) // an empty cell has no unit
		shortest = max(shortest, periods[row].Unit)
		if slices.ContainsFunc(series, func(c *Column) bool { return c.has(row) }) {
			unit = max(unit, periods[row].Unit)
		}
	}
	times := &Column{Name: clock.Name, unit: cmp.Or(unit, shortest), ticks: []float64{}, role: role{Labels: clock.role.Labels}}
	var kept, dropped []int
	for row, period := range periods {
		switch period.Unit {
		case times.unit:
			kept, times.ticks = append(kept, row), append(times.ticks, period.Tick)
		case calendar.Plain: // Arrange refuses a row with no time
			kept, times.ticks = append(kept, row), append(times.ticks, math.NaN())
		default:
			dropped = append(dropped, row)
		}
	}
	out := t.Pick(kept)
	out.Columns[slices.Index(t.Columns, clock)] = times
	out.Warnings = slices.DeleteFunc(slices.Clone(t.Warnings), isMixedWarning)
	if dropped != nil {
		out.warn("rows_dropped", mixedWarning+"column %s, so the %s by %s were kept and %d others left out, from %s; set time to \"none\" to keep every row",
			lex.Quote(clock.Name), lex.Plural(len(kept), "row"), times.unit, len(dropped), clock.Text[dropped[0]])
	}
	return out
}

// mixedWarning begins the warning that finest gives. An upload gives it ahead of any fit.
const mixedWarning = "periods of different lengths are mixed in "

func isMixedWarning(w fault.Warning) bool { return strings.HasPrefix(w.Message, mixedWarning) }
