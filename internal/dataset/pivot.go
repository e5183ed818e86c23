package dataset

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Series is a column that Pivot made.
type Series struct {
	// Name joins the keys with "→".
	Name string
	Keys []string
}

// Pivot turns rows of (time, keys…, value) into a table with one row for each time, whose columns
// are the time and then a series for each combination of keys, sorted by name. A series takes the
// value absent at a time when it has no row. Unknown columns are reported at /model.
func Pivot(t *Table, opts Options, keys []string, value string, absent float64) (*Table, []Series, error) {
	clock, err := sharedClock(t, opts, "a table with several rows for each time")
	if err != nil {
		return nil, nil, err
	}
	frame := Frame{Options: opts, table: t}
	valueColumn, err := t.Find(value, "/model")
	if err != nil {
		return nil, nil, err
	}
	values, err := frame.arranged(valueColumn, "/model")
	if err != nil {
		return nil, nil, err
	}
	series, names, err := seriesOf(t, keys)
	if err != nil {
		return nil, nil, err
	}
	times, err := NewTable(clock).Groups(clock.Name, "/data/time")
	if err != nil {
		return nil, nil, err
	}
	if limits := (Limits{}).OrDefault(); int64(len(times))*int64(len(series)) > limits.Cells {
		return nil, nil, fault.At("/data", "%d series at %d times make more than the limit of %d cells; send fewer", len(series), len(times), limits.Cells)
	}
	columns := make([]*Column, 1, 1+len(series))
	byName := make(map[string][]float64, len(series))
	for _, s := range series {
		byName[s.Name] = slices.Repeat([]float64{absent}, len(times))
		columns = append(columns, Floats(s.Name, byName[s.Name]))
	}
	firsts := make([]int, len(times))
	seen := map[string]int{}
	for i, group := range times {
		firsts[i] = group.Rows[0]
		clear(seen)
		for _, row := range group.Rows {
			if earlier, ok := seen[names[row]]; ok {
				return nil, nil, fault.At("/data", "rows %d and %d both give %s at %s; add them together or remove one",
					t.number(earlier), t.number(row), lex.Quote(names[row]), lex.Shorten(group.Label))
			}
			seen[names[row]], byName[names[row]][i] = row, values[row]
		}
	}
	columns[0] = t.Column(clock.Name).pick(firsts)
	out := NewTable(columns...)
	out.Reading, out.Warnings = t.Reading, t.Warnings
	for _, row := range firsts {
		out.origin = append(out.origin, t.number(row))
	}
	return out, series, nil
}

// seriesOf returns the distinct combinations of the key columns, and the name of each row's.
func seriesOf(t *Table, keys []string) (series []Series, names []string, err error) {
	labels := make([][]string, t.Rows)
	for _, key := range keys {
		groups, err := t.Groups(key, "/model")
		if err != nil {
			return nil, nil, err
		}
		for _, group := range groups {
			for _, row := range group.Rows {
				labels[row] = append(labels[row], group.Label)
			}
		}
	}
	names = make([]string, t.Rows)
	known := map[string][]string{}
	for row, own := range labels {
		names[row] = strings.Join(own, "→")
		if other, ok := known[names[row]]; !ok {
			known[names[row]] = own
			series = append(series, Series{names[row], own})
		} else if !slices.Equal(other, own) {
			return nil, nil, fault.At("/data", "two different series would be named %s; remove the arrows from their labels", lex.Quote(names[row]))
		}
	}
	slices.SortFunc(series, func(a, b Series) int { return strings.Compare(a.Name, b.Name) })
	return series, names, nil
}
