package dataset

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Column is one named column. A column of years holds both numbers and times, and one of codes such
// as 01001 both numbers and text.
type Column struct {
	Name string
	// Numbers is nil unless every value is a number or missing (NaN).
	Numbers []float64
	// Text is nil where numbers or times say it all. A missing value is empty.
	Text []string

	// ticks is nil unless every value is a time or missing (NaN).
	ticks []float64
	unit  calendar.Unit
	// choices holds the readings of an ambiguous column, whose cells are in Text.
	choices []choice
	// doubt says why the column is ambiguous or, without choices, why its dates could not be read.
	doubt string
	role  role
}

// choice is the column as it reads when an option has the given value.
type choice struct {
	value  string
	column *Column
}

// Floats returns a column of numbers, with NaN for a missing one.
func Floats(name string, values []float64) *Column {
	if values == nil {
		values = []float64{}
	}
	return &Column{Name: name, Numbers: values}
}

// Texts returns a column of text that is never read as anything else.
func Texts(name string, values []string) *Column {
	if values == nil {
		values = []string{}
	}
	return &Column{Name: name, Text: values}
}

// Cells returns a column of numbers, times or text, reading the values as the cells of a file.
func Cells(name string, values []string) *Column {
	var p parser
	return p.column(name, len(values), func(i int) string { return lex.Trim(values[i]) })
}

// Len is the number of rows.
func (c *Column) Len() int { return max(len(c.Numbers), len(c.Text), len(c.ticks)) }

// Kind is "time", "number", "text" or "ambiguous".
func (c *Column) Kind() string {
	switch {
	case c.choices != nil:
		return "ambiguous"
	case c.ticks != nil:
		return "time"
	case c.Numbers != nil:
		return "number"
	}
	return "text"
}

// Label returns the value at row as text, which is empty when the value is missing.
func (c *Column) Label(row int) string {
	switch {
	case c.ticks != nil:
		return c.unit.Format(c.ticks[row])
	case c.Text != nil:
		return c.Text[row]
	}
	return string(lex.AppendNumber(nil, c.Numbers[row]))
}

// has reports whether a row has a value.
func (c *Column) has(row int) bool {
	switch {
	case c.Numbers != nil:
		return !math.IsNaN(c.Numbers[row])
	case c.ticks != nil:
		return !math.IsNaN(c.ticks[row])
	}
	return !lex.IsMissing(c.Text[row])
}

// Held returns n rows that repeat the last value that is not missing.
func (c *Column) Held(n int) *Column {
	last := c.Len() - 1
	for last >= 0 && !c.has(last) {
		last--
	}
	return c.pick(slices.Repeat([]int{last}, n))
}

// constant reports whether there are several rows, and all hold the same.
func (c *Column) constant() bool {
	switch {
	case c.ticks != nil:
		return allEqual(c.ticks)
	case c.Text != nil:
		return allEqual(c.Text)
	}
	return allEqual(c.Numbers)
}

func allEqual[T cmp.Ordered](values []T) bool {
	return len(values) > 1 && !slices.ContainsFunc(values, func(v T) bool { return cmp.Compare(v, values[0]) != 0 })
}

// timeLike reports whether the column holds dates, even if they are ambiguous or partly unreadable.
func (c *Column) timeLike() bool {
	if c.choices != nil {
		return c.choices[0].column.ticks != nil
	}
	return c.ticks != nil || c.doubt != ""
}

// settle returns the reading of c that the options pick.
func (c *Column) settle(opts ReadOptions) (*Column, error) {
	if c.choices == nil {
		return c, nil
	}
	value, pointer := opts.Decimal, "/data/decimal"
	if c.timeLike() {
		value, pointer = opts.DateOrder, "/data/date_order"
	}
	if picked := c.reading(value); picked != nil {
		return picked, nil
	}
	return nil, fault.At(pointer, "%s", c.doubt)
}

// reading returns c as it reads when the option that settles it has the given value, or nil.
func (c *Column) reading(value string) *Column {
	if c == nil || c.choices == nil {
		return c
	}
	for _, ch := range c.choices {
		if ch.value == value {
			return ch.column
		}
	}
	return nil
}

func (c *Column) renamed(name string) *Column {
	out := c.reshape(func(v []float64) []float64 { return v }, func(v []string) []string { return v })
	out.Name = name
	for _, ch := range out.choices {
		ch.column.Name = name
	}
	return out
}

func (c *Column) slice(from, to int) *Column {
	return c.reshape(
		func(v []float64) []float64 { return cut(v, from, to) },
		func(v []string) []string { return cut(v, from, to) })
}

// pick returns the given rows. A negative one is missing.
func (c *Column) pick(rows []int) *Column {
	return c.reshape(
		func(v []float64) []float64 { return gather(v, rows, math.NaN()) },
		func(v []string) []string { return gather(v, rows, "") })
}

// reshape copies c, passing each of its slices through the function for its type.
func (c *Column) reshape(floats func([]float64) []float64, texts func([]string) []string) *Column {
	out := *c
	out.Numbers, out.ticks, out.Text = floats(c.Numbers), floats(c.ticks), texts(c.Text)
	out.choices = slices.Clone(c.choices)
	for i, ch := range c.choices {
		out.choices[i].column = ch.column.reshape(floats, texts)
	}
	return &out
}

func cut[T any](values []T, from, to int) []T {
	if values == nil {
		return nil
	}
	return values[from:to:to]
}

func gather[T any](values []T, rows []int, missing T) []T {
	if values == nil {
		return nil
	}
	out := make([]T, len(rows))
	for i, row := range rows {
		if row < 0 {
			out[i] = missing
		} else {
			out[i] = values[row]
		}
	}
	return out
}

func nans(n int) []float64 { return slices.Repeat([]float64{math.NaN()}, n) }

// empty reports whether every value is missing.
func (c *Column) empty() bool {
	return c == nil || c.Numbers != nil && !slices.ContainsFunc(c.Numbers, func(v float64) bool { return !math.IsNaN(v) })
}

// join puts parts end to end. A part that is nil stands for sizes[i] missing values. The result
// keeps whatever all parts have, and falls back on text.
func join(parts []*Column, sizes []int) *Column {
	first := parts[0]
	out := &Column{Name: first.Name, unit: first.unit, doubt: first.doubt, role: first.role}
	floats := func(of func(*Column) []float64) []float64 {
		all := []float64{}
		for i, p := range parts {
			switch {
			case p != nil && of(p) != nil:
				all = append(all, of(p)...)
			case i > 0 && p.empty():
				all = append(all, nans(sizes[i])...)
			default:
				return nil
			}
		}
		return all
	}
	out.Numbers = floats(func(p *Column) []float64 { return p.Numbers })
	out.ticks = floats(func(p *Column) []float64 {
		if p.unit != first.unit {
			return nil
		}
		return p.ticks
	})
	for _, ch := range first.choices {
		read := make([]*Column, len(parts))
		for i, p := range parts {
			if read[i] = p.reading(ch.value); read[i] == nil {
				read[i] = p
			}
		}
		out.choices = append(out.choices, choice{ch.value, join(read, sizes)})
	}
	if first.Text != nil || out.Numbers == nil && out.ticks == nil {
		out.Text = []string{}
		for i, p := range parts {
			for row := range sizes[i] {
				if p == nil {
					out.Text = append(out.Text, "")
				} else {
					out.Text = append(out.Text, p.Label(row))
				}
			}
		}
	}
	return out
}

// numbers returns the values of c, or an error that names the first one that is no number.
func (c *Column) numbers(opts ReadOptions, pointer string, where func(row int) string) ([]float64, error) {
	if c.Numbers == nil && (c.ticks != nil || c.choices != nil && c.timeLike()) {
		return nil, fault.At(pointer, "column %s holds dates, not numbers; choose another column", lex.Quote(c.Name))
	}
	c, err := c.settle(opts)
	if err != nil {
		return nil, err
	}
	if c.Numbers != nil {
		return c.Numbers, nil
	}
	var signs lex.Symbols
	var only [2]int // one more than a row that reads with that decimal mark alone
	flagged := -1
	for row, cell := range c.Text {
		if cell == "" {
			continue
		}
		v, other := lex.ParseFlagged(cell, '.'), lex.ParseFlagged(cell, ',')
		point, comma := v.OK, other.OK
		if !point {
			v = other
		}
		if v.Flagged && flagged < 0 && opts.Decimal == "" {
			flagged = row
		}
		switch {
		case v.OK && !signs.Agree(v):
			return nil, fault.At("/data", "%s of column %s holds %s, whose unit differs from that of the rows above; write all in one unit",
				where(row), lex.Quote(c.Name), lex.Quote(cell))
		case !point && !comma:
			return nil, fault.At("/data", "%s of column %s holds %s, which is not a finite number; correct it, or list it under the option missing",
				where(row), lex.Quote(c.Name), lex.Quote(cell))
		case !comma && only[0] == 0:
			only[0] = row + 1
		case !point && only[1] == 0:
			only[1] = row + 1
		}
	}
	if flagged >= 0 && min(only[0], only[1]) == 0 {
		return nil, fault.At("/data", "%s of column %s holds %s, and the column was stored as text; upload the file again to leave out its flags",
			where(flagged), lex.Quote(c.Name), lex.Quote(c.Text[flagged]))
	}
	var examples []string
	for _, row := range only {
		if row > 0 {
			examples = append(examples, where(row-1)+" holds "+lex.Quote(c.Text[row-1]))
		}
	}
	if examples == nil {
		return nil, fault.At(pointer, "column %s holds text, not numbers; choose another column", lex.Quote(c.Name))
	}
	return nil, fault.At("/data", "column %s does not keep to the file's decimal mark: %s; write every number the same way, or set the option decimal",
		lex.Quote(c.Name), strings.Join(examples, " and "))
}

// Axis returns a position for each row of a time column, for plotting: days from 1970-01-01 when
// dated is true, and otherwise the values themselves. It returns nil for any other column.
func (c *Column) Axis() (positions []float64, dated bool) {
	if c.ticks == nil || c.unit == calendar.Plain {
		return c.ticks, false
	}
	positions = make([]float64, len(c.ticks))
	for i, tick := range c.ticks {
		positions[i] = c.unit.Start(tick)
	}
	return positions, true
}
