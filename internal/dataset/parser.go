package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// parser turns cells into columns, and gathers what it learns about the file on the way.
type parser struct {
	opts ReadOptions
	// shown records, for the point and the comma, that some column reads only with that decimal mark.
	shown [2]bool
	// dateOrder is that of the dates whose spelling left it open.
	dateOrder string
	// terse is true for a table with a column for each period, where what holds for one holds for dozens.
	terse bool
	given map[string]int
	// flagged is true once a flag has been noted.
	flagged  bool
	notes    []string
	warnings []fault.Warning
}

func (p *parser) note(format string, args ...any) {
	if !p.repeats(format) {
		p.notes = append(p.notes, fmt.Sprintf(format, args...))
	}
}

// repeats counts a message of some kind, and reports whether a terse parser has given enough of them.
func (p *parser) repeats(kind string) bool {
	const enough = 2
	if p.given == nil {
		p.given = map[string]int{}
	}
	p.given[kind]++
	return p.terse && p.given[kind] > enough
}

// column reads n trimmed cells as numbers, as times, or else as text.
func (p *parser) column(name string, n int, raw func(int) string) *Column {
	cell := func(row int) string {
		if text := raw(row); !lex.IsMissing(text) && !slices.Contains(p.opts.Missing, text) {
			return text
		}
		return ""
	}
	if c := p.numbers(name, n, cell); c != nil {
		return c
	}
	if c := p.times(name, n, cell); c != nil {
		if c.Kind() == "text" && !c.role.Mixed {
			p.note("%s", c.doubt)
		}
		return c
	}
	const sample = 40
	balance := 0
	for row, seen := 0, 0; row < n && seen < sample; row++ {
		switch grid.KindOf(cell(row)) {
		case grid.Blank:
			continue
		case grid.Number:
			balance++
		default:
			balance--
		}
		seen++
	}
	// Among labels, NA may be Namibia. Among numbers with a slip in them, it is missing.
	if balance < 0 {
		return p.text(name, n, raw)
	}
	c := p.text(name, n, cell)
	if _, err := c.numbers(p.opts, "", rowName); err != nil {
		p.note("%s", fault.As(err).Detail)
	}
	return c
}

func rowName(row int) string { return fmt.Sprintf("row %d", row+1) }

// text returns the cells as they are, in storage of their own so that the file's can be freed.
func (p *parser) text(name string, n int, cell func(int) string) *Column {
	values := make([]string, n)
	var all strings.Builder
	for row := range values {
		values[row] = cell(row)
		all.WriteString(values[row])
	}
	rest := all.String()
	for row, v := range values {
		values[row], rest = rest[:len(v)], rest[len(v):]
	}
	return Texts(name, values)
}

// numberReading is a column of numbers under one decimal mark.
type numberReading struct {
	values []float64
	symbol rune
	// marked is true when a cell holds a point or a comma, and padded when one has leading zeros.
	grouped, marked, padded bool
	// flagged is the first cell that has a flag.
	flagged string
}

func readNumbers(n int, cell func(int) string, mark byte) *numberReading {
	var r numberReading
	var signs lex.Symbols
	for row := range n {
		v := lex.Number{Value: math.NaN(), OK: true}
		text := cell(row)
		if text != "" {
			v = lex.ParseFlagged(text, mark)
		}
		if !v.OK || !signs.Agree(v) {
			return nil
		}
		if r.values == nil {
			r.values = make([]float64, n)
		}
		r.values[row], r.symbol, r.grouped = v.Value, max(r.symbol, v.Symbol), r.grouped || v.Grouped
		if v.Flagged && r.flagged == "" {
			r.flagged = text
		}
		r.marked = r.marked || strings.ContainsAny(text, ".,")
		r.padded = r.padded || len(text) > 1 && text[0] == '0' && lex.IsDigit(text[1])
	}
	return &r
}

// numbers reads a column as numbers, or returns nil.
func (p *parser) numbers(name string, n int, cell func(int) string) *Column {
	var found [2]*numberReading
	for i, mark := range lex.DecimalMarks {
		if p.opts.Decimal != "" && p.opts.Decimal != mark {
			continue
		}
		if found[i] = readNumbers(n, cell, mark[0]); found[i] != nil && !found[i].marked {
			return p.numeric(name, n, cell, found[i])
		}
	}
	if found[0] != nil && found[1] != nil {
		return p.ambiguousNumbers(name, n, cell, found)
	}
	for i, r := range found {
		if r != nil {
			p.shown[i] = true
			return p.numeric(name, n, cell, r)
		}
	}
	return nil
}

func (p *parser) numeric(name string, n int, cell func(int) string, r *numberReading) *Column {
	c := Floats(name, r.values)
	// Such cells may be labels, which must stay apart.
	if r.padded && !r.marked || r.flagged != "" {
		c.Text = p.text(name, n, cell).Text
	}
	p.noteFlag(name, r.flagged)
	if r.symbol != 0 {
		p.note("column %s: the sign %c was left out, and the numbers kept as written", lex.Quote(name), r.symbol)
	}
	if r.grouped {
		p.note("column %s has thousands separators", lex.Quote(name))
	}
	p.numericTimes(c, false)
	return c
}

// noteFlag notes the file's first flag. A note for each column would bury the others.
func (p *parser) noteFlag(name, cell string) {
	if cell != "" && !p.flagged {
		p.flagged = true
		p.note("flags after numbers were left out, such as that of %s in column %s", lex.Quote(cell), lex.Quote(name))
	}
}

func (p *parser) ambiguousNumbers(name string, n int, cell func(int) string, found [2]*numberReading) *Column {
	p.noteFlag(name, found[0].flagged)
	c := p.text(name, n, cell)
	row := slices.IndexFunc(c.Text, func(text string) bool { return strings.ContainsAny(text, ".,") })
	for i, r := range found {
		c.choices = append(c.choices, choice{lex.DecimalMarks[i], Floats(name, r.values)})
	}
	c.doubt = fmt.Sprintf(`column %s does not show its decimal mark: row %d holds %s; set the option decimal to "." for %s or "," for %s`,
		lex.Quote(name), row+1, lex.Quote(c.Text[row]), c.choices[0].column.Label(row), c.choices[1].column.Label(row))
	return c
}

// finish settles each ambiguous column that the rest of the file explains, warns of the others, and
// records what was learnt. separator is the file's, or a comma where there is none.
func (p *parser) finish(t *Table, separator byte) {
	decimal := p.opts.Decimal
	if p.shown[0] != p.shown[1] {
		if decimal = "."; p.shown[1] {
			decimal = ","
		}
	}
	for i, c := range t.Columns {
		if c.choices == nil {
			continue
		}
		value := decimal
		switch {
		case c.timeLike():
			value = p.dateOrder
		case value == "" && pointIsDecimal(c, separator):
			value, decimal = ".", "."
		case value != "":
			p.note("column %s was read with the decimal mark %q, like the other columns", lex.Quote(c.Name), value)
		}
		if picked := c.reading(value); picked != nil {
			t.Columns[i] = picked
		} else if (!c.timeLike() || !c.constant()) && !p.repeats(ambiguous) {
			t.Warnings = append(t.Warnings, fault.Warn(ambiguous, "%s", c.doubt))
		}
	}
	t.Reading.Decimal, t.Reading.DateOrder = decimal, p.dateOrder
	t.Reading.Notes, t.Warnings = append(t.Reading.Notes, p.notes...), append(t.Warnings, p.warnings...)
}

// pointIsDecimal reports whether 1.234 in an ambiguous column can be taken at face value. Where points
// separate thousands, files have semicolons; or else the column shows it, by having 963 beside 1.120.
func pointIsDecimal(c *Column, separator byte) bool {
	pointed, bare := 0.0, 0.0
	for row, v := range c.reading(".").Numbers {
		switch text := c.Text[row]; {
		case strings.Contains(text, ","):
			return false
		case strings.Contains(text, "."):
			pointed = max(pointed, math.Abs(v))
		case text != "":
			bare = max(bare, math.Abs(v))
		}
	}
	return separator == ',' || separator != ';' && bare < max(pointed, 30)
}

// The codes of the warnings that an option answers.
const (
	ambiguous     = "ambiguous"
	orderInferred = "date_order_inferred"
)
