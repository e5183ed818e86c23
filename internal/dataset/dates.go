package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/fault"
)

// latestShortYear is the last year that two digits can mean at the end of a series.
const latestShortYear = 2039

// dateReading is a column of dates under one of dateOrders.
type dateReading struct {
	order int
	ticks []float64
	unit  unit
	// bad is the first row that cannot be read this way, or -1.
	bad int
	// short is true when years have two digits, and dotted when points separate the parts.
	short, dotted, named bool
}

// dates reads a column as times. It returns nil when the cells are mostly something else.
func (p *parser) dates(name string, n int, cell func(int) string) *Column {
	example, open := sampleDates(n, cell, namesTime(wordsOf(name)))
	if example < 0 {
		return nil
	}
	var readings []dateReading
	furthest := 0
	for order, value := range dateOrders {
		if p.opts.DateOrder != "" && p.opts.DateOrder != value {
			continue
		}
		r := readDates(n, cell, order)
		furthest = max(furthest, r.bad)
		if r.bad < 0 {
			if readings = append(readings, r); !open {
				break
			}
		}
	}
	if readings == nil {
		c := p.text(name, n, cell)
		c.doubt = fmt.Sprintf("row %d of column %s holds %s, which is not a date like the others; correct it",
			furthest+1, quote(name), quote(cell(furthest)))
		if p.opts.DateOrder != "" {
			c.doubt += ", or change the option date_order"
		}
		return c
	}
	readings, reason := likeliest(readings)
	if len(readings) > 1 {
		return p.ambiguousDates(name, n, cell, readings)
	}
	r := readings[0]
	c := &Column{Name: name, ticks: r.ticks, unit: r.unit}
	if open {
		p.dateOrder = dateOrders[r.order]
	}
	switch read := fmt.Sprintf("column %s: %s was read as %s", quote(name), quote(cell(example)), c.Label(example)); {
	case reason != "":
		p.warnings = append(p.warnings, fault.Warn(orderInferred, "%s, because %s; the option date_order confirms or overrides this", read, reason))
	case open || r.short:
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
			if s, ok := parseStamp(text); ok && s.valid() && (numbersToo || kindOf(text) == dateCell) {
				if dates++; example < 0 {
					example = row
				}
				open = open || s.unit == day && s.widths[0] != 4 && s.named != 1 && (s.named == 0 || s.widths[2] != 4)
			}
		}
	}
	if 2*dates <= seen {
		return -1, false
	}
	return example, open
}

func readDates(n int, cell func(int) string, order int) dateReading {
	r := dateReading{order: order, bad: -1, ticks: make([]float64, n)}
	var clocks, zones []float64
	previous, latest := 0, 0
	// A series of two-digit years is first followed across centuries, and then read again so as to
	// end by latestShortYear.
	for shift, again := 0, true; again; {
		previous, latest = 0, 0
		for row := range n {
			text := cell(row)
			if text == "" {
				r.ticks[row] = math.NaN()
				continue
			}
			s, ok := parseStamp(text)
			y, m, d, short, valid := s.civil(order)
			if !ok || !valid || r.unit != plain && r.unit != s.unit {
				r.bad = row
				return r
			}
			if short {
				if r.short = true; previous == 0 {
					previous = 2000 + shift + y
				}
				y = previous + ((y-previous)%100+150)%100 - 50
				latest = max(latest, y)
			}
			if previous = y; y < 1000 || y > 9999 {
				r.bad = row
				return r
			}
			r.unit, r.dotted, r.named, r.ticks[row] = s.unit, s.dotted, s.named != 0, s.unit.tick(y, m, d)
			if s.clock != 0 && clocks == nil {
				clocks = make([]float64, n)
			}
			if s.zoned && zones == nil {
				zones = make([]float64, n)
			}
			if clocks != nil {
				clocks[row] = s.clock
			}
			if zones != nil {
				zones[row] = s.zone
			}
		}
		again = shift == 0 && latest > latestShortYear
		shift = -100 * ((latest - latestShortYear + 99) / 100)
	}
	r.addClocks(clocks, zones)
	return r
}

// addClocks turns days into instants, unless every row has the same time of day.
func (r *dateReading) addClocks(clocks, zones []float64) {
	if clocks == nil || r.unit != day || len(clocks) > 2 && slices.Min(clocks) == slices.Max(clocks) {
		return
	}
	if r.unit = instant; zones != nil {
		r.unit = utc
	}
	for row := range r.ticks {
		r.ticks[row] = r.ticks[row]*microsPerDay + clocks[row]
		if zones != nil {
			r.ticks[row] -= zones[row]
		}
	}
}

// likeliest narrows the readings that fit every cell to those that make sense of the series. It
// returns the reason when it chose by the series, and not by a convention of spelling.
func likeliest(readings []dateReading) ([]dateReading, string) {
	same := func(a, b dateReading) bool {
		return slices.EqualFunc(a.ticks, b.ticks, func(x, y float64) bool { return x == y || math.IsNaN(x) })
	}
	tests := []struct {
		reason string
		holds  func(dateReading) bool
	}{
		// Points between the parts put the month in the middle.
		{"", func(r dateReading) bool { return !r.dotted || dateOrders[r.order] != "mdy" }},
		{"only that way are the rows in order", func(r dateReading) bool { return ordered(r.ticks) }},
		{"only that way are the rows evenly spaced", func(r dateReading) bool { return evenlySpaced(r.ticks, r.unit) }},
		// The day comes before a month's name.
		{"", func(r dateReading) bool { return r.named && dateOrders[r.order] != "ymd" }},
	}
	reason := ""
	for _, test := range tests {
		if !slices.ContainsFunc(readings, func(r dateReading) bool { return !same(r, readings[0]) }) {
			break
		}
		kept := slices.DeleteFunc(slices.Clone(readings), func(r dateReading) bool { return !test.holds(r) })
		if len(kept) > 0 && len(kept) < len(readings) {
			readings, reason = kept, test.reason
		}
	}
	if slices.ContainsFunc(readings, func(r dateReading) bool { return !same(r, readings[0]) }) {
		return readings, ""
	}
	return readings[:1], reason
}

// ordered reports whether ticks never fall or never rise.
func ordered(ticks []float64) bool {
	rises, falls := false, false
	for i := 1; i < len(ticks); i++ {
		rises, falls = rises || ticks[i] > ticks[i-1], falls || ticks[i] < ticks[i-1]
	}
	return !rises || !falls
}

// evenlySpaced reports whether the distinct ticks follow a calendar with hardly a gap.
func evenlySpaced(ticks []float64, u unit) bool {
	sorted := slices.DeleteFunc(slices.Clone(ticks), math.IsNaN)
	slices.Sort(sorted)
	sorted = slices.Compact(sorted)
	step := findStep(sorted, u)
	return !step.Irregular && 2*step.gaps(sorted, u).missing < len(sorted)
}

func (p *parser) ambiguousDates(name string, n int, cell func(int) string, readings []dateReading) *Column {
	c := p.text(name, n, cell)
	row := 0
	for row < n-1 && !slices.ContainsFunc(readings, func(r dateReading) bool { return math.Abs(r.ticks[row]-readings[0].ticks[row]) > 0 }) {
		row++
	}
	var ways []string
	for _, r := range readings {
		c.choices = append(c.choices, choice{dateOrders[r.order], &Column{Name: name, ticks: r.ticks, unit: r.unit}})
		ways = append(ways, fmt.Sprintf("%q for %s", dateOrders[r.order], r.unit.format(r.ticks[row])))
	}
	c.doubt = fmt.Sprintf("column %s does not show whether the day or the month comes first: row %d holds %s; set the option date_order to %s",
		quote(name), row+1, quote(cell(row)), strings.Join(ways, " or "))
	return c
}
