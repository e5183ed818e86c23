package dataset

import (
	"math"
	"slices"
	"strings"
	"unicode"
)

var timeWords = setOf("year yr yyyy jahr année annee año ano anno jaar date dates datum fecha time timestamp datetime " +
	"period month monat mois yearmonth yyyymm yyyymmdd ym ymd day caldt quarter week")

func wordsOf(name string) []string {
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) })
}

// namesTime reports whether the words of a name are those of a time column, such as "fiscal year".
func namesTime(words []string) bool {
	return len(words) > 0 && len(words) <= 2 && timeWords[words[len(words)-1]]
}

// numericTimes marks a column of numbers as times when its values say so, and either its name does
// too or it leads a table and keeps to the calendar.
func (p *parser) numericTimes(c *Column, leads bool) {
	words := wordsOf(c.Name)
	named := namesTime(words)
	if !leads && !named {
		return
	}
	ticks, u, kind := numberTicks(c.Numbers, words)
	if ticks == nil || !named && !(ordered(ticks) && firstRepeat(ticks, nil) == 0 && evenlySpaced(ticks, u)) {
		return
	}
	c.ticks, c.unit = ticks, u
	if kind != "" {
		p.note("column %s was read as %s, from %s", quote(c.Name), kind, c.Label(0))
	}
}

// numberTicks reads numbers as years, as 202401 or 20240131 or, if the words of the column's name
// allow, as a spreadsheet's day numbers or Unix times. kind names the reading when it is not evident.
func numberTicks(values []float64, words []string) (ticks []float64, u unit, kind string) {
	low, high, whole := math.Inf(1), math.Inf(-1), true
	for _, v := range values {
		if !math.IsNaN(v) {
			low, high, whole = min(low, v), max(high, v), whole && v == math.Trunc(v)
		}
	}
	within := func(a, b float64) bool { return whole && a <= low && low <= high && high <= b }
	named := func(names ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(names, w) })
	}
	convert := func(f func(v float64) float64) []float64 {
		out := make([]float64, len(values))
		for i, v := range values {
			out[i] = f(v)
		}
		return out
	}
	switch {
	case within(1000, 2200) && !named("day", "week", "month", "quarter", "timestamp"):
		return values, year, ""
	case 1500 <= low && low < high && high <= 2200 && named("date", "year"):
		if ticks := decimalMonths(values); ticks != nil {
			return ticks, month, "years and months"
		}
		return values, plain, ""
	case within(1500_01, 2200_53), within(1500_01_01, 2200_12_31):
		if named("week", "quarter") && high < 1e6 {
			return nil, plain, ""
		}
		if r := readDates(len(values), func(i int) string { return string(appendNumber(nil, values[i])) }, 0); r.bad < 0 {
			return r.ticks, r.unit, ""
		}
	case within(10_000, 80_000) && named("date", "datum", "fecha"):
		return convert(func(v float64) float64 { return v - serialOf1970 }), day, "a spreadsheet's day numbers"
	case (within(1e8, 5e9) || within(1e11, 5e12)) && named("date", "time", "timestamp", "datetime"):
		scale := 1e6
		if low >= 1e11 {
			scale = 1e3
		}
		if !slices.ContainsFunc(values, func(v float64) bool { return math.Mod(v*scale, microsPerDay) > 0 }) {
			return convert(func(v float64) float64 { return v * scale / microsPerDay }), day, "Unix times"
		}
		return convert(func(v float64) float64 { return v * scale }), utc, "Unix times"
	}
	return nil, plain, ""
}

// serialOf1970 is a spreadsheet's number for 1970-01-01.
const serialOf1970 = 25569

// decimalMonths reads 1871.01 to 1871.12 as months, or returns nil.
func decimalMonths(values []float64) []float64 {
	ticks := make([]float64, len(values))
	for i, v := range values {
		y, fraction := math.Modf(v)
		m := math.Round(100 * fraction)
		if m < 1 || m > 12 || math.Abs(100*fraction-m) > 1e-6 {
			return nil
		}
		ticks[i] = 12*y + m - 1
	}
	return ticks
}

// Names of the columns that complete a year or a date.
var (
	monthWords   = setOf("month mon mo monat mois mes mese maand")
	quarterWords = setOf("quarter qtr q quartal trimestre")
	dayWords     = setOf("day tag jour día dia")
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
		return find(func(c *Column) bool { return words[fold(c.Name)] })
	}
	var parts []*Column
	joint := " "
	years := find(func(c *Column) bool { return c.ticks != nil && c.unit == year })
	switch dates := find(func(c *Column) bool { return c.timeLike() && (c.ticks == nil || c.unit > year) }); {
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
		parts = []*Column{years, find(func(c *Column) bool { return fold(c.Name) == "period" && c.Numbers == nil })}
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
		p.note("added the column %s, which joins the parts of each row's time", quote(name))
	}
}
