package dataset

import (
	"slices"
	"strings"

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

// Names of the columns that complete a year or a date.
var (
	monthWords   = lex.SetOf("month mon mo monat mois mes mese maand")
	quarterWords = lex.SetOf("quarter qtr q quartal trimestre")
	dayWords     = lex.SetOf("day tag jour día dia")
)

// combineTimes adds a column of times to a table that spreads them over several, such as year and
// month, or date and time of day.
func (p *parser) combineTimes(t *Table) {
	find := func(holds func(c *Column) bool) *Column {
		if i := slices.IndexFunc(t.Columns, holds); i >= 0 {
			return t.Columns[i]
		}
		return nil
	}
	named := func(words map[string]bool) *Column {
		return find(func(c *Column) bool { return words[lex.Fold(c.Name)] })
	}
	var parts []*Column
	joint := " "
	years := find(func(c *Column) bool { return c.ticks != nil && c.unit == calendar.Year })
	switch dates := find(func(c *Column) bool { return c.timeLike() && (c.ticks == nil || c.unit > calendar.Year) }); {
	case dates != nil:
		parts = []*Column{dates, find(func(c *Column) bool { return c.Kind() == "text" && !c.timeLike() && strings.Contains(c.Text[0], ":") })}
	case named(monthWords) != nil && named(dayWords) != nil:
		parts = []*Column{years, named(monthWords), named(dayWords)}
	case named(monthWords) != nil:
		parts = []*Column{years, named(monthWords)}
	case named(quarterWords) != nil:
		if parts = []*Column{years, named(quarterWords)}; parts[1].Numbers != nil {
			joint = "Q"
		}
	default:
		parts = []*Column{years, find(func(c *Column) bool { return lex.Fold(c.Name) == "period" && c.Numbers == nil })}
	}
	if slices.Contains(parts, nil) || parts[0].ticks != nil && firstRepeat(parts[0].ticks, timeOrder(parts[0].ticks)) == 0 {
		return
	}
	names, cells := make([]string, len(parts)), make([]string, len(parts))
	for i, c := range parts {
		names[i] = c.Name
	}
	name := strings.Join(names, "+")
	c := p.dates(name, t.Rows, func(row int) string {
		for i, part := range parts {
			cells[i] = part.Label(row)
		}
		return strings.Join(cells, joint)
	})
	if c != nil && t.Column(name) == nil {
		t.Columns = append(t.Columns, c)
		p.note("added the column %s, which joins the parts of each row's time", lex.Quote(name))
	}
}
