package dataset

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
)

// checkUnsorted warns of rows that may not be one series in order of time, in a table with no dates
// to sort by.
func (f *Frame) checkUnsorted(observed []string) {
	const fewestRows = 3
	if f.Options.timeName() != "" || f.table.Rows < fewestRows || len(f.table.Columns) == 0 {
		return
	}
	if f.checkStacked(observed) || f.checkCounters(observed) || f.checkHeadings(observed) {
		return
	}
	f.checkWeeks(observed)
}

// checkCounters warns of a column that seems meant for the time: text under a name such as date, or
// a counter that is out of order.
func (f *Frame) checkCounters(observed []string) (warned bool) {
	for i, c := range f.table.Columns {
		named, v := c.namedForTime(), c.Numbers
		switch {
		case !named && i > 0 || c.constant():
			continue
		case v == nil && named:
			f.warnUnread(c)
		case v == nil:
			continue
		case named && v[1] < v[0] && calendar.Ordered(v):
			f.warn("times_unread", "column %s falls from row to row, but the rows were taken in the order given; name it as time to sort by it", lex.Quote(c.Name))
		case !f.table.among(c, observed) && (sortedAsText(v) || named && !partWords[lex.Fold(c.Name)] && !slices.IsSorted(v) && isRun(v)):
			f.warn("times_unread", "column %s numbers the rows in another order, but they were taken in the order given; name it as time to sort by it", lex.Quote(c.Name))
		default:
			continue
		}
		return true
	}
	return false
}

func (c *Column) namedForTime() bool {
	return strings.EqualFold(c.Name, "t") || calendar.NamesTime(lex.Words(c.Name))
}

func (f *Frame) warnUnread(c *Column) {
	f.warn("times_unread", "column %s holds no dates that lmmd can read, so the rows stay in the order given; check that the oldest is first", lex.Quote(c.Name))
}

// checkHeadings warns of a first column that holds times in only some rows, as when each year has a
// heading and rows of its own below it.
func (f *Frame) checkHeadings(observed []string) (warned bool) {
	c := f.table.Columns[0]
	if f.table.among(c, observed) || c.Numbers != nil && !c.holdsYears() {
		return false
	}
	const sample = 2000
	rows := min(f.table.Rows, sample)
	times, numbers, other := 0, 0, -1
	for row := range rows {
		label := c.Label(row)
		_, isPeriod := calendar.ParsePeriod(label)
		switch kind := grid.KindOf(label); {
		case isPeriod || kind == grid.Date:
			times++
		case kind == grid.Number:
			numbers++
		case other < 0:
			other = row
		}
	}
	switch {
	case times < 2 || numbers > times:
		return false
	case other < 0 && (c.Kind() != "text" || c.timeLike() || c.constant()):
		return false
	case other < 0: // each is a time, but not all of one kind
		f.warnUnread(c)
		return true
	}
	f.warn("times_unread", "column %s holds a time in only some rows, and none in row %d, so every row was taken as one step in the order given; give each time one row, or leave out those with no observation with the option drop_missing",
		lex.Quote(c.Name), f.table.number(other))
	return true
}

// checkWeeks warns of years and weeks that are out of order. They are not joined in a date, because
// countries number their weeks differently.
func (f *Frame) checkWeeks(observed []string) {
	parts := timeParts(f.table, observed)
	year := slices.IndexFunc(parts, (*Column).holdsYears)
	week := slices.IndexFunc(parts, func(c *Column) bool { return c.Numbers != nil && slices.ContainsFunc(lex.Words(c.Name), isWeek) })
	if year < 0 || week < 0 {
		return
	}
	years, weeks := parts[year].Numbers, parts[week].Numbers
	for row := 1; row < len(years); row++ {
		// A season may run from week 40 to week 39 under one year.
		const lastWeek = 52
		newYear := weeks[row] == 1 && weeks[row-1] >= lastWeek
		if years[row] < years[row-1] || years[row] == years[row-1] && weeks[row] < weeks[row-1] && !newYear {
			f.warn("times_unread", "columns %s and %s go back in time at row %d, but the rows were taken in the order given; sort them, the oldest first",
				lex.Quote(parts[year].Name), lex.Quote(parts[week].Name), f.table.number(row))
			return
		}
	}
}

func isWeek(word string) bool { return weekWords[word] }
