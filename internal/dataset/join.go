package dataset

import (
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
)

// Names of the columns that complete a year or a date.
var (
	monthWords   = lex.SetOf(monthNames)
	quarterWords = lex.SetOf(quarterNames)
	halfWords    = lex.SetOf(halfNames)
	dayWords     = lex.SetOf(dayNames)
	weekWords    = lex.SetOf(weekNames)
	partWords    = lex.SetOf(strings.Join([]string{monthNames, quarterNames, halfNames, dayNames, weekNames, "period season hour minute"}, " "))
)

const (
	monthNames   = "month mon mo monat mois mes mese maand"
	quarterNames = "quarter qtr q quartal trimestre"
	halfNames    = "half semester halbjahr"
	dayNames     = "day tag jour día dia"
	weekNames    = "week wk epiweek mmwrweek kw woche kalenderwoche semaine semana"
)

// spread is a time that a table spreads over several columns.
type spread struct {
	parts []*Column
	// joint goes between the cells.
	joint string
	// guessed is true when only the cells, and not the names, say that these are parts of a time.
	guessed bool
	// optional is true for a guess that is made only where the rows are not one series in order as they stand.
	optional bool
}

// combineTimes adds a column of times to a table that spreads them over several, such as year and
// month, or date and time of day. Series that stand side by side get one each.
func (p *parser) combineTimes(file *page) {
	starts := file.blocks()
	for i, start := range starts {
		if s := file.findSpread(start, file.blockEnd(starts, i)); !slices.Contains(s.parts, nil) {
			p.join(file.Table, s)
		}
	}
}

// findSpread returns the parts of a time among some columns. One of them is nil if there is none.
func (p *page) findSpread(from, to int) spread {
	columns := p.Columns[from:to]
	find := func(holds func(c *Column) bool) *Column {
		if i := slices.IndexFunc(columns, holds); i >= 0 {
			return columns[i]
		}
		return nil
	}
	named := func(words map[string]bool) *Column {
		for i := from; i < to; i++ {
			if words[lex.Fold(pandasSuffix.ReplaceAllString(p.written(i), ""))] {
				return p.Columns[i]
			}
		}
		return nil
	}
	numbered := func(c *Column, letter string) string {
		if c.Numbers != nil {
			return letter
		}
		return " "
	}
	isDate := func(c *Column) bool { return c.timeLike() && (c.ticks == nil || c.unit > calendar.Year) }
	years := find(func(c *Column) bool { return c.ticks != nil && c.unit == calendar.Year })
	dates := find(func(c *Column) bool { return isDate(c) && !c.constant() })
	clock := find(func(c *Column) bool { return c.Kind() == "text" && !c.timeLike() && strings.Contains(c.Text[0], ":") })
	month, quarter, half, period := named(monthWords), named(quarterWords), named(halfWords), named(lex.SetOf("period"))
	switch {
	case dates != nil:
		return spread{parts: []*Column{dates, clock}, joint: " "}
	case find(isDate) != nil && clock != nil && !clock.constant():
		return spread{parts: []*Column{find(isDate), clock}, joint: " "}
	case years == nil:
	case month != nil && named(dayWords) != nil:
		return spread{parts: []*Column{years, month, named(dayWords)}, joint: " "}
	case month != nil:
		return spread{parts: []*Column{years, month}, joint: " "}
	case quarter != nil:
		return spread{parts: []*Column{years, quarter}, joint: numbered(quarter, "Q")}
	case period != nil && period.Numbers == nil:
		return spread{parts: []*Column{years, period}, joint: " "}
	case half != nil:
		return spread{parts: []*Column{years, half}, joint: numbered(half, "H"), guessed: true}
	}
	for i := from; i+1 < to; i++ {
		year, part := p.Columns[i], p.Columns[i+1]
		if !year.holdsYears() || !part.holdsParts() && !monthWords[lex.Fold(part.Name)] {
			continue
		}
		if p.written(i) == "" || p.written(i+1) == "" || slices.ContainsFunc(year.Numbers, math.IsNaN) {
			return spread{parts: []*Column{year, part}, joint: " ", guessed: true}
		}
	}
	// Roman numerals that stand apart from the year are as likely to be classes.
	part := find(func(c *Column) bool { return c.holdsParts() && !slices.Contains(c.Text, "II") })
	return spread{parts: []*Column{years, part}, joint: " ", guessed: true, optional: true}
}

// period returns the year, quarter or month that a year and the cell beside it make.
func (s spread) period(year, part string) (calendar.Period, bool) {
	// A year with nothing beside it, or with a thirteenth month, is the whole year.
	if part == "" || part == "13" {
		return calendar.ParsePeriod(year)
	}
	if s.joint == " " && lex.IsDigit(part[len(part)-1]) && lex.IsDigit(part[0]) {
		return calendar.ParsePeriod(year + "M" + part)
	}
	return calendar.ParsePeriod(year + s.joint + part)
}

// fillYears repeats each year in the blank cells below it that have a quarter or a month beside them,
// as merged cells leave them. It returns nil if there are none, or if their year is in doubt.
func (s spread) fillYears() []float64 {
	years, parts := slices.Clone(s.parts[0].Numbers), s.parts[1]
	if !s.parts[0].holdsYears() {
		return nil
	}
	var runs yearRuns
	above, filled := math.NaN(), false
	for row, year := range years {
		switch {
		case !math.IsNaN(year):
			above = year
			runs.start()
		case parts.has(row) && !math.IsNaN(above):
			years[row], filled = above, true
		}
		period, _ := s.period(calendar.Plain.Format(years[row]), parts.Label(row)) // any other cell has no unit, and no order
		if !runs.add(period) {
			return nil
		}
	}
	if !filled {
		return nil
	}
	return years
}

// join adds the column that a spread time makes, unless its first part is enough.
func (p *parser) join(t *Table, s spread) {
	first := *s.parts[0]
	filled := s.fillYears()
	if filled != nil {
		first.Numbers, first.Text = filled, nil
		if first.ticks != nil {
			first.ticks = filled
		}
	}
	if first.ticks != nil && firstRepeat(first.ticks, timeOrder(first.ticks)) == 0 {
		return
	}
	names, cells := make([]string, len(s.parts)), make([]string, len(s.parts))
	for i, c := range s.parts {
		names[i] = c.Name
	}
	name := strings.Join(names, "+")
	ofYears := len(s.parts) == 2 && first.holdsYears()
	joined := make([]string, t.Rows)
	for row := range joined {
		cells[0] = first.Label(row)
		for i, part := range s.parts[1:] {
			cells[i+1] = part.Label(row)
		}
		joined[row] = strings.Join(cells, s.joint)
		if strings.Join(cells, "") == "" {
			joined[row] = ""
		} else if ofYears {
			if period, ok := s.period(cells[0], cells[1]); ok {
				joined[row] = period.String()
			}
		}
	}
	// A guess must not have a table refused that can be fitted as it stands.
	if s.guessed && countDistinct(joined) < t.Rows && (filled == nil || first.ticks == nil) {
		return
	}
	c := p.times(name, t.Rows, func(row int) string { return joined[row] })
	if c == nil || t.Column(name) != nil || s.optional && filled == nil && c.ticks != nil && slices.IsSorted(c.ticks) {
		return
	}
	if filled != nil {
		*s.parts[0] = first
		p.note("each blank cell of column %s took the year above it", lex.Quote(first.Name))
	}
	t.Columns = append(t.Columns, c)
	p.note("added the column %s, which joins the parts of each row's time", lex.Quote(name))
}
