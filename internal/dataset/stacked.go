package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// timeParts returns the columns that together seem to give each row's time, such as year and week.
func timeParts(t *Table, observed []string) (parts []*Column) {
	for i, c := range t.Columns {
		words := lex.Words(c.Name)
		part := len(words) > 0 && len(words) <= 2 && partWords[words[len(words)-1]]
		years := c.holdsYears() && (i == 0 || c.ticks != nil)
		if (part || years || c.mayBeGroups() || c.namedForTime() || c.holdsParts()) && !t.among(c, observed) && !c.constant() {
			parts = append(parts, c)
		}
	}
	return parts
}

// grouping numbers the rows, so that those with equal cells in some columns have equal numbers.
type grouping struct {
	of    []int32
	count int
}

func oneGroup(rows int) grouping { return grouping{make([]int32, rows), 1} }

// by divides each group by the cells of a column.
func (g grouping) by(c *Column) grouping {
	type cell struct {
		group int32
		label string
	}
	numbers := map[cell]int32{}
	out := grouping{of: make([]int32, len(g.of))}
	for row, group := range g.of {
		key := cell{group, c.Label(row)}
		if _, seen := numbers[key]; !seen {
			numbers[key] = int32(len(numbers))
		}
		out.of[row] = numbers[key]
	}
	out.count = len(numbers)
	return out
}

// mostSplitters bounds the columns that are tried, since each costs a pass over the rows.
const mostSplitters = 24

// splitters returns the columns that divide rows which share times into series that do not, and the
// number of those series. It returns nil if there are none.
func splitters(t *Table, times grouping, parts []*Column, observed []string) (columns []*Column, series int) {
	if times.count == t.Rows {
		return nil, 0
	}
	var words, codes []*Column
	for _, c := range t.Columns {
		fraction := func(v float64) bool { return v != math.Trunc(v) }
		switch {
		case slices.Contains(parts, c) || c.timeLike() || t.among(c, observed) || c.constant():
		case c.Numbers == nil:
			words = append(words, c)
		case !slices.ContainsFunc(c.Numbers, fraction):
			codes = append(codes, c)
		}
	}
	candidates := slices.Concat(words, codes)
	candidates = candidates[:min(len(candidates), mostSplitters)]
	// Series have several rows each, and share most of their times. Counts and remarks do not.
	plausible := func(c *Column, series int) bool {
		const sparsest = 2
		return 2*series <= t.Rows && (c.Numbers == nil || series*times.count <= sparsest*t.Rows)
	}
	for _, c := range candidates {
		series := oneGroup(t.Rows).by(c).count
		if plausible(c, series) && times.by(c).count == t.Rows {
			return []*Column{c}, series
		}
	}
	cells, all := times, oneGroup(t.Rows)
	for _, c := range candidates {
		finer, more := cells.by(c), all.by(c)
		if finer.count > cells.count && plausible(c, more.count) {
			columns, cells, all = append(columns, c), finer, more
		}
		if cells.count == t.Rows {
			return columns, all.count
		}
	}
	return nil, 0
}

// splitAdvice says how to fit the series that some columns tell apart.
func splitAdvice(columns []*Column, series int) string {
	if len(columns) == 1 {
		return fmt.Sprintf("column %s splits the rows into %d series: name it as series to fit them with shared parameters, or fit each in a batch by that column", lex.Quote(columns[0].Name), series)
	}
	return fmt.Sprintf("columns %s split the rows into %d series: keep the rows of one, or join those columns in one and name it as series, or fit a batch by it", quoteNames(columns), series)
}

func quoteNames(columns []*Column) string {
	var names []string
	for _, c := range columns {
		names = append(names, lex.Quote(c.Name))
	}
	return strings.Join(names, " and ")
}

// sameTime is the refusal of two rows that have one time.
func sameTime(t *Table, clock *Column, rows []int, observed []string) error {
	advice := `remove one, name the column of the groups as series, fit each group in a batch, count events with the option bin`
	parts := timeParts(t, observed)
	times := oneGroup(t.Rows).by(clock)
	for _, c := range parts[:min(len(parts), mostSplitters)] {
		times = times.by(c)
	}
	if columns, series := splitters(t, times, parts, observed); columns != nil {
		advice = splitAdvice(columns, series) + ", count events with the option bin"
	}
	return fault.At("/data/time", `rows %d and %d have the same time, %s, in column %s; %s, or set time to "none"`,
		t.number(rows[0]), t.number(rows[1]), lex.Shorten(clock.Label(rows[0])), lex.Quote(clock.Name), advice)
}

// checkStacked warns of rows that share their times, in a table with no dates to refuse them by.
func (f *Frame) checkStacked(observed []string) (warned bool) {
	t := f.table
	parts := timeParts(t, observed)
	// Weekdays or months alone come round again in one series.
	dated := slices.ContainsFunc(parts, func(c *Column) bool { return c.holdsYears() || c.mayBeGroups() || c.Numbers != nil && c.namedForTime() })
	if !dated || len(parts) > mostSplitters {
		return false
	}
	// The usual counter of rows is seen without numbering them.
	if slices.ContainsFunc(parts, func(c *Column) bool {
		return c.Numbers != nil && slices.IsSorted(c.Numbers) && firstRepeat(c.Numbers, nil) == 0
	}) {
		return false
	}
	times := oneGroup(t.Rows)
	for _, c := range parts {
		times = times.by(c)
	}
	if times.count == t.Rows {
		return false
	}
	columns, series := splitters(t, times, parts, observed)
	advice := "remove the rows that repeat a time"
	switch {
	case columns != nil:
		advice = splitAdvice(columns, series)
	case len(parts) == 1 || !slices.ContainsFunc(parts, (*Column).holdsYears):
		return false // the rows within a year may be its parts
	}
	f.warn("stacked_series", "the times in %s repeat, but the rows were taken as one series; %s", quoteNames(parts), advice)
	return true
}
