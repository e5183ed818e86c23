package dataset

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// HoldsWords reports whether the column is text with no number in it. One that mixes the two
// is more likely to be numbers with a slip than to name groups.
func (c *Column) HoldsWords() bool {
	if c == nil || c.Kind() != "text" || c.timeLike() {
		return false
	}
	isNumber := func(cell string) bool { return lex.ParseFlagged(cell, '.').OK || lex.ParseFlagged(cell, ',').OK }
	return !slices.ContainsFunc(c.Text, isNumber)
}

// HoldsWords is Column.HoldsWords for the named column.
func (f *Frame) HoldsWords(name string) bool {
	return f.table.Column(name).HoldsWords()
}

// HoldsText reports whether the named column is neither numbers nor times.
func (f *Frame) HoldsText(name string) bool {
	c := f.table.Column(name)
	return c != nil && c.Kind() == "text"
}

// level returns the value at row as the name of a level, which is empty when the value is missing.
// A number that is also a time stays as it was written, since further rows give it as a number.
func (c *Column) level(row int) string {
	if c.Text == nil && c.Numbers != nil {
		return string(lex.AppendNumber(nil, c.Numbers[row]))
	}
	return c.Label(row)
}

// Column returns the table's column of that name in the frame's order, with no transform and no
// rows ahead, or nil.
func (f *Frame) Column(name string) *Column {
	c := f.table.Column(name)
	if c == nil {
		return nil
	}
	rows := make([]int, f.Rows-f.ahead)
	for row := range rows {
		rows[row] = f.source(row)
	}
	return c.pick(rows)
}

// levelNames returns the level of each row of a column.
func (f *Frame) levelNames(c *Column) []string {
	names := make([]string, f.Rows)
	past := f.Rows - f.ahead
	for row := range past {
		if source := f.source(row); source >= 0 {
			names[row] = c.level(source)
		}
	}
	if f.ahead == 0 {
		return names
	}
	if next := f.future.Column(c.Name); next != nil {
		for row := range f.ahead {
			names[past+row] = next.level(row)
		}
	}
	return names
}

// Levels returns the distinct values of the columns of one factor, in sorted order, and records them
// in the frame's Basis under that factor's name. A frame that was arranged with a Basis keeps the
// levels that it finds there, so that part of a table, or further rows, are coded as the fit was.
func (f *Frame) Levels(factor string, columns []string, pointer string) ([]string, error) {
	if levels, ok := f.basis.Levels[factor]; ok {
		return levels, nil
	}
	distinct := map[string]bool{}
	for _, name := range columns {
		c, err := f.table.Find(name, pointer)
		if err != nil {
			return nil, err
		}
		for _, level := range f.levelNames(c) {
			distinct[level] = true
		}
	}
	delete(distinct, "")
	levels := SortLevels(slices.Collect(maps.Keys(distinct)))
	// Frames that were made from this one share the old map.
	all := map[string][]string{factor: levels}
	maps.Copy(all, f.basis.Levels)
	f.basis.Levels = all
	return levels, nil
}

// SortLevels sorts levels in place and returns them: by value if all are numbers, and otherwise by
// the code points of their text.
func SortLevels(levels []string) []string {
	values := make(map[string]float64, len(levels))
	for _, level := range levels {
		v, err := strconv.ParseFloat(level, 64)
		if err != nil {
			clear(values)
			break
		}
		values[level] = v
	}
	slices.SortFunc(levels, func(a, b string) int { return cmp.Or(cmp.Compare(values[a], values[b]), strings.Compare(a, b)) })
	return levels
}

// Codes returns each row's place among the levels, from 1, and NaN where the column is missing.
func (f *Frame) Codes(name string, levels []string, pointer string) ([]float64, error) {
	c, err := f.table.Find(name, pointer)
	if err != nil {
		return nil, err
	}
	places := map[string]float64{"": math.NaN()}
	for i, level := range levels {
		places[level] = float64(i + 1)
	}
	codes := make([]float64, f.Rows)
	for row, level := range f.levelNames(c) {
		place, known := places[level]
		if known {
			codes[row] = place
			continue
		}
		at := "/data"
		if f.IsAhead(row) {
			at = fault.Pointer("columns", c.Name)
		}
		return nil, fault.At(at, "%s of column %s holds %s, a level that the fit has not seen%s", f.Where(row), lex.Quote(c.Name), lex.Quote(level), fault.Suggest(level, levels))
	}
	return codes, nil
}

// isCategory reports whether an observed column is to be coded by its levels.
func (f *Frame) isCategory(c *Column) bool {
	_, coded := f.basis.Levels[c.Name]
	return f.table.among(c, f.Options.Categorical) && (coded || c.Kind() == "text")
}

// observeCategory codes an observed column by its levels. No transform applies to them.
func (f *Frame) observeCategory(c *Column) error {
	levels, err := f.Levels(c.Name, []string{c.Name}, "/data")
	if err != nil {
		return err
	}
	f.observed[c.Name], err = f.Codes(c.Name, levels, "/data")
	return err
}

// presence returns a value for each arranged row of an observed column, which is NaN where it is missing.
func (f *Frame) presence(c *Column) ([]float64, error) {
	if !f.isCategory(c) {
		return f.arranged(c, "/data")
	}
	marks := make([]float64, c.Len())
	for row := range marks {
		if c.level(row) == "" {
			marks[row] = math.NaN()
		}
	}
	return f.arranged(Floats(c.Name, marks), "/data")
}
