package dataset

import (
	"math"
	"slices"

	"lmmd/internal/dataset/lex"
)

// markCounter lets a column named time sort the rows.
func (t *Table) markCounter() {
	if c := t.named("time"); c != nil && c.Numbers != nil && c.ticks == nil {
		c.role.Counter = true
	}
}

// counted makes times of a counter that is out of order, as when it was sorted as text, in a table
// with no other times. Any other table is returned as it is.
func (t *Table) counted(observed []string, opts Options) *Table {
	i := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.role.Counter })
	if i < 0 || opts.Time != "" || opts.Bin != "" || opts.Basis != nil && opts.Basis.Time == "" {
		return t
	}
	c := t.Columns[i]
	if t.among(c, observed) || slices.IsSorted(c.Numbers) || !isRun(c.Numbers) {
		return t
	}
	if other, err := guessClock(t, opts, observed); other != nil || err != nil {
		return t
	}
	return t.With(&Column{Name: c.Name, Numbers: c.Numbers, ticks: c.Numbers})
}

// isRun reports whether values holds each whole number from its least to its greatest once.
func isRun(values []float64) bool {
	least := slices.Min(values)
	seen := make([]bool, len(values))
	for _, v := range values {
		place := v - least
		if v != math.Trunc(v) || !(place < float64(len(seen))) || seen[int(place)] {
			return false
		}
		seen[int(place)] = true
	}
	return true
}

// sortedAsText reports whether whole numbers are out of order, but in that of their spellings: 1, 10, 11, 2.
func sortedAsText(values []float64) bool {
	// A few numbers may fall that way by chance.
	const fewest = 10
	if len(values) < fewest || slices.IsSorted(values) {
		return false
	}
	previous := ""
	for _, v := range values {
		text := string(lex.AppendNumber(nil, v))
		if v != math.Trunc(v) || text <= previous {
			return false
		}
		previous = text
	}
	return true
}
