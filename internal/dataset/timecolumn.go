package dataset

import (
	"math"
	"slices"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
)

// numericTimes marks a column of numbers as times when its values say so, and either its name does
// too or it leads a table and keeps to the calendar.
func (p *parser) numericTimes(c *Column, leads bool) {
	words := lex.Words(c.Name)
	named := calendar.NamesTime(words)
	if !leads && !named {
		return
	}
	ticks, u, kind := calendar.FromNumbers(c.Numbers, words)
	if ticks == nil || !named && !(calendar.Ordered(ticks) && firstRepeat(ticks, nil) == 0 && calendar.EvenlySpaced(ticks, u)) {
		return
	}
	c.ticks, c.unit = ticks, u
	if kind != "" {
		p.note("column %s was read as %s, from %s", lex.Quote(c.Name), kind, c.Label(0))
	}
}

// holdsYears reports whether a column has years, and besides them only missing values.
func (c *Column) holdsYears() bool {
	if c.ticks != nil {
		return c.unit == calendar.Year && c.Numbers != nil
	}
	other := func(v float64) bool { return !math.IsNaN(v) && !calendar.IsYear(v) }
	return c.Numbers != nil && !c.empty() && !slices.ContainsFunc(c.Numbers, other)
}

// holdsParts reports whether a column has months, quarters or halves with no year, and besides them
// only blanks and words for the whole year.
func (c *Column) holdsParts() bool {
	if c.Numbers != nil {
		return false
	}
	seen := map[calendar.Part]bool{}
	for _, cell := range c.Text {
		part, ok := calendar.ParsePart(cell)
		if !ok && cell != "" {
			return false
		}
		if part.Unit > calendar.Year {
			seen[part] = true
		}
	}
	return len(seen) > 1
}

// mayBeGroups reports whether a column's times are as often labels for groups of rows. Half-years are.
func (c *Column) mayBeGroups() bool { return c.ticks != nil && c.unit == calendar.Half }
