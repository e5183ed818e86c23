package dataset

import (
	"math"

	"lmmd/internal/dataset/lex"
)

// Summary describes a column to the user.
type Summary struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	// Unit is that of a time column: year, half-year, quarter, month, week, day or instant.
	Unit    string `json:"unit,omitempty"`
	Missing int    `json:"missing"`
	// Min, Max and Whole describe numbers.
	Min   *float64 `json:"min,omitempty"`
	Max   *float64 `json:"max,omitempty"`
	Whole bool     `json:"whole,omitempty"`
	// Head holds the first few values, and Last the final one.
	Head []string `json:"head"`
	Last string   `json:"last"`
}

// Describe summarises each column.
func (t *Table) Describe() []Summary {
	all := make([]Summary, len(t.Columns))
	for i, c := range t.Columns {
		all[i] = c.describe()
	}
	return all
}

func (c *Column) describe() Summary {
	const shown = 5
	rows := c.Len()
	s := Summary{Name: c.Name, Kind: c.Kind(), Head: []string{}}
	for row := range min(shown, rows) {
		s.Head = append(s.Head, lex.Shorten(c.Label(row)))
	}
	if rows > 0 {
		s.Last = lex.Shorten(c.Label(rows - 1))
	}
	values := c.Numbers
	if c.ticks != nil {
		s.Unit, values = c.unit.String(), c.ticks
	}
	low, high, whole := math.Inf(1), math.Inf(-1), true
	for row := range rows {
		switch {
		case values == nil && c.Text[row] == "", values != nil && math.IsNaN(values[row]):
			s.Missing++
		case values != nil:
			v := values[row]
			low, high, whole = min(low, v), max(high, v), whole && v == math.Trunc(v)
		}
	}
	if c.ticks == nil && low <= high {
		s.Min, s.Max, s.Whole = &low, &high, whole
	}
	return s
}

// Offered describes a series that a table has besides its columns, or a column that has labels or
// times of its own.
type Offered struct {
	Summary
	// Labels holds the other names that it answers to.
	Labels []string `json:"labels,omitempty"`
	// Time names its column of times, if the layout settles that.
	Time string `json:"time,omitempty"`
}

// whole returns a table of as many of the offered series as the limits allow, or else t.
func (t *Table) whole() *Table {
	all, f := t.offered()
	if all == nil {
		return t
	}
	return f.turn(t, all, sequence(len(all.names)))
}

// DescribeSeries lists the series of which Describe does not tell all.
func (t *Table) DescribeSeries() []Offered {
	all, _ := t.offered()
	whole := t.whole()
	var list []Offered
	for _, c := range whole.Columns {
		s := Offered{Labels: c.role.Labels, Time: c.role.Clock}
		if found := all.pick(c.Name); len(found) == 1 && all.names[found[0]] == c.Name {
			s.Labels, s.Time = all.own(found[0]), turnedTime
		}
		if s.Time != c.Name && (s.Labels != nil || s.Time != "") && !c.timeLike() {
			s.Summary = c.describe()
			list = append(list, s)
		}
	}
	return list
}
