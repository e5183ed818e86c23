package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// times reads a column as dates, or else as periods. It returns nil when the cells are mostly something else.
func (p *parser) times(name string, n int, cell func(int) string) *Column {
	c := p.dates(name, n, cell)
	if c != nil && c.Kind() != "text" {
		return c
	}
	return cmp.Or(p.periods(name, n, cell), c)
}

// dates reads a column as times in one spelling. It returns nil when the cells are mostly something else.
func (p *parser) dates(name string, n int, cell func(int) string) *Column {
	example, open := sampleDates(n, cell, calendar.NamesTime(lex.Words(name)))
	if example < 0 {
		return nil
	}
	var readings []calendar.Reading
	furthest := 0
	for order, value := range calendar.Orders {
		if p.opts.DateOrder != "" && p.opts.DateOrder != value {
			continue
		}
		r := calendar.Read(n, cell, order)
		furthest = max(furthest, r.Bad)
		if r.Bad < 0 {
			if readings = append(readings, r); !open {
				break
			}
		}
	}
	if readings == nil {
		c := p.text(name, n, cell)
		c.doubt = fmt.Sprintf("row %d of column %s holds %s, which is not a date like the others; correct it",
			furthest+1, lex.Quote(name), lex.Quote(cell(furthest)))
		if p.opts.DateOrder != "" {
			c.doubt += ", or change the option date_order"
		}
		return c
	}
	readings, reason := calendar.Likeliest(readings)
	if len(readings) > 1 {
		return p.ambiguousDates(name, n, cell, readings)
	}
	r := readings[0]
	c := &Column{Name: name, ticks: r.Ticks, unit: r.Unit}
	if open {
		p.dateOrder = calendar.Orders[r.Order]
	}
	switch read := fmt.Sprintf("column %s: %s was read as %s", lex.Quote(name), lex.Quote(cell(example)), c.Label(example)); {
	case reason != "":
		p.warnings = append(p.warnings, fault.Warn(orderInferred, "%s, because %s; the option date_order confirms or overrides this", read, reason))
	case open || r.Short:
		p.note("%s", read)
	}
	return c
}

// sampleDates returns a row that holds a date, or -1 when most of a sample of rows do not. open is
// true when a spelling leaves the order of day, month and year to be found. Numbers such as 2024
// count only with numbersToo.
func sampleDates(n int, cell func(int) string, numbersToo bool) (example int, open bool) {
	const sample = 40
	example = -1
	seen, dates := 0, 0
	for row := 0; row < n && seen < sample; row++ {
		if text := cell(row); text != "" {
			seen++
			if date, unordered := calendar.Spelling(text); date && (numbersToo || grid.KindOf(text) == grid.Date) {
				if dates++; example < 0 {
					example = row
				}
				open = open || unordered
			}
		}
	}
	if 2*dates <= seen {
		return -1, false
	}
	return example, open
}

func (p *parser) ambiguousDates(name string, n int, cell func(int) string, readings []calendar.Reading) *Column {
	c := p.text(name, n, cell)
	row := 0
	for row < n-1 && !slices.ContainsFunc(readings, func(r calendar.Reading) bool { return math.Abs(r.Ticks[row]-readings[0].Ticks[row]) > 0 }) {
		row++
	}
	var ways []string
	for _, r := range readings {
		c.choices = append(c.choices, choice{calendar.Orders[r.Order], &Column{Name: name, ticks: r.Ticks, unit: r.Unit}})
		ways = append(ways, fmt.Sprintf("%q for %s", calendar.Orders[r.Order], r.Unit.Format(r.Ticks[row])))
	}
	c.doubt = fmt.Sprintf("column %s does not show whether the day or the month comes first: row %d holds %s; set the option date_order to %s",
		lex.Quote(name), row+1, lex.Quote(cell(row)), strings.Join(ways, " or "))
	return c
}
