package dataset

import (
	"slices"

	"lmmd/internal/dataset/calendar"
)

// Positions returns the number of each row in its series, from 1: what formulas call t. A row that a
// difference used counts, and the Tail of a frame goes on counting from the rows before it.
func (f *Frame) Positions() []float64 {
	positions := make([]float64, f.Rows)
	for row := range positions {
		positions[row] = float64(f.position(row))
	}
	return positions
}

// Continues reports whether rows of the series came before the frame's, as they do before a Tail.
func (f *Frame) Continues() bool { return f.panel == nil && f.table.offset > 0 }

// Timed reports whether the rows have times that can be subtracted.
func (f *Frame) Timed() bool { return f.clock != nil && f.clock.ticks != nil }

// Elapsed returns the time from the row before to each row, and 0 for a series' first: what formulas
// call dt. It is in days for dates, and in the column's own unit for years and other numbers. Rows
// that are not Timed are 1 apart.
func (f *Frame) Elapsed() []float64 {
	elapsed := make([]float64, f.skip+f.Rows)
	for row := 1; row < len(elapsed); row++ {
		elapsed[row] = 1
		if f.Timed() {
			elapsed[row] = f.clock.between(row-1, row)
		}
	}
	for _, row := range f.Firsts() {
		elapsed[row] = f.elapsedAtFirst(row)
	}
	return elapsed[f.skip:]
}

// elapsedAtFirst is Elapsed at the first row of a series of a panel, which follows a row only under a difference.
func (f *Frame) elapsedAtFirst(row int) float64 {
	switch p := f.panel; {
	case p.before == nil:
		return 0
	case f.Timed():
		pair := Column{ticks: []float64{p.times.ticks[p.before[row]], f.clock.ticks[row]}, unit: f.clock.unit}
		return pair.between(0, 1)
	}
	return 1
}

// between is the time from one row of a clock to another.
func (c *Column) between(from, to int) float64 {
	a, b := c.ticks[from], c.ticks[to]
	switch {
	case c.unit <= calendar.Year:
		return b - a
	case c.unit >= calendar.Instant:
		// The difference of whole microseconds is exact, where that of two counts of days is not.
		return (b - a) / calendar.MicrosPerDay
	}
	return c.unit.Start(b) - c.unit.Start(a)
}

// allowsTies reports whether rows may share a time. They then keep the order in which they were given.
func (f *Frame) allowsTies() bool { return f.Options.Uneven && f.Timed() }

// distinctTicks returns rising ticks with each of a run of equal ones once.
func distinctTicks(ticks []float64) []float64 {
	if firstRepeat(ticks, nil) == 0 {
		return ticks
	}
	return slices.Compact(slices.Clone(ticks))
}

// warnTies warns of tied times, which a model that reads dt allows, if they look like several series.
func (f *Frame) warnTies(observed []string) {
	times := oneGroup(f.table.Rows).by(f.clock)
	if columns, series := splitters(f.table, times, timeParts(f.table, observed), observed); columns != nil {
		f.warn("stacked_series", "the times repeat, and the rows were taken as one series with tied times; %s", splitAdvice(columns, series))
	}
}
