package dataset

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
)

// The form "rows" has a row for each country or subject and a column for each period, as the World
// Bank, the IMF and Eurostat serve their tables.

// The bounds on the work of finding a series by its labels.
const mostRowSeries, mostKeys = 50_000, 20

func detectRows(p *page) bool {
	periods := p.found.Periods
	if periods == nil {
		return false
	}
	first := slices.IndexFunc(p.places, func(place int) bool { return periods[place] != "" })
	// Beside a column of dates, a header of periods names vintages or horizons.
	if first > 0 && p.Columns[0].timeLike() && p.Columns[0].Numbers == nil && !p.Columns[0].constant() {
		return false
	}
	count := len(slices.DeleteFunc(slices.Clone(periods), func(period string) bool { return period == "" }))
	if p.Rows > mostRowSeries || count > p.limits.Rows {
		p.note("the header is a run of periods, but the rows are not offered as series, because the limits are %d series and %d periods; send fewer", mostRowSeries, p.limits.Rows)
		return false
	}
	for i, place := range p.places {
		c := p.Columns[i]
		c.role.Period = strings.Clone(periods[place])
		// With no cells before a row's figures, its labels are the words after them.
		c.role.Key = i < first || first == 0 && !hasPeriod(c) && c.Numbers == nil
	}
	all := rowSeries(p.Table)
	p.note("the header is a run of %d periods, so each row is a series: %s; a period's name still means its column, and header_row=0 takes the header for data",
		count, all.list(sequence(p.Rows)))
	if p.Rows >= p.limits.Columns {
		p.note("that is more series than the limit of %d columns allows in one table, so a fit has only those that it observes", p.limits.Columns)
	}
	return true
}

// key is one field of the labels of the rows.
type key struct {
	cells []string
	// numeric is true for codes such as 900, which make poor names.
	numeric bool
	// split is true for a part of a cell that joins several with commas.
	split bool
}

// rowKeys returns the fields that label the rows.
func rowKeys(t *Table) (keys []key) {
	// leading is true for a row while each of its cells so far has been empty.
	leading := slices.Repeat([]bool{true}, t.Rows)
	columns := slices.DeleteFunc(slices.Clone(t.Columns), func(c *Column) bool { return !c.role.Key })
	for i, c := range columns {
		cells := make([]string, t.Rows)
		for row := range cells {
			cells[row] = c.Label(row)
			leading[row] = leading[row] && cells[row] == ""
			// A merged cell leaves its label in the first of its rows.
			if leading[row] && row > 0 && i < len(columns)-1 {
				cells[row] = cells[row-1]
			}
		}
		keys = append(keys, splitKey(c, cells)...)
	}
	return keys[:min(len(keys), mostKeys)]
}

// splitKey returns a field for each of the keys that a column such as "freq,unit,geo" joins.
func splitKey(c *Column, cells []string) []key {
	commas := strings.Count(c.Name, ",")
	joined := 0
	for _, cell := range cells {
		if strings.Count(cell, ",") == commas {
			joined++
		}
	}
	// A comma in a title, and in a few names such as "Korea, Rep.", joins nothing.
	if commas == 0 || commas >= mostKeys || 2*joined <= len(cells) {
		return []key{{cells: cells, numeric: c.Numbers != nil}}
	}
	keys := make([]key, commas+1)
	for _, cell := range cells {
		parts := strings.Split(cell, ",")
		if len(parts) != len(keys) {
			parts = append(make([]string, commas), cell)
		}
		for i, part := range parts {
			keys[i] = key{cells: append(keys[i].cells, lex.Trim(part)), split: true}
		}
	}
	return keys
}

func countDistinct(cells []string) int {
	return len(slices.Compact(slices.Sorted(slices.Values(cells))))
}

// rowNames returns a name for each row: the first key that tells all rows apart, or else as many as
// it takes, joined with commas.
func rowNames(keys []key, rows int) []string {
	// Words come before numbers, and of joined keys the last says most.
	var words, numbers []key
	for _, k := range keys {
		switch {
		case slices.ContainsFunc(k.cells, func(cell string) bool { return len(cell) > longestLabel }):
		case k.numeric:
			numbers = append(numbers, k)
		default:
			words = append(words, k)
		}
	}
	best := -1
	for i, k := range words {
		if (best < 0 || k.split) && countDistinct(k.cells) == rows && !slices.Contains(k.cells, "") {
			best = i
		}
	}
	if best >= 0 {
		return words[best].cells
	}
	names, distinct := make([]string, rows), 1
	for _, k := range append(words, numbers...) {
		longer := make([]string, rows)
		for row, name := range names {
			longer[row] = strings.Trim(name+","+k.cells[row], ",")
		}
		if count := countDistinct(longer); count > distinct {
			names, distinct = longer, count
		}
	}
	return names
}

func rowSeries(t *Table) *catalogue {
	if !slices.ContainsFunc(t.Columns, hasPeriod) {
		return nil
	}
	keys := rowKeys(t)
	all := newCatalogue(t)
	for row, name := range rowNames(keys, t.Rows) {
		var labels []string
		for _, k := range keys {
			labels = append(labels, k.cells[row])
		}
		// So a batch by a key, whose every member has one row, can name its series.
		if t.Rows == 1 {
			labels = append(labels, onlySeries)
			name = cmp.Or(name, onlySeries)
		}
		all.add(cmp.Or(name, fmt.Sprintf("row%d", t.number(row))), labels)
	}
	return all
}

func hasPeriod(c *Column) bool { return c.role.Period != "" }

func turnRows(t *Table, all *catalogue, wanted []int) *Table {
	var sources []*Column
	var periods []string
	for _, c := range t.Columns {
		if hasPeriod(c) {
			sources, periods = append(sources, c), append(periods, c.role.Period)
		}
	}
	p := parser{opts: ReadOptions{DateOrder: t.Reading.DateOrder}}
	columns := []*Column{p.column(turnedTime, len(periods), func(i int) string { return periods[i] })}
	room := t.limits.OrDefault().Columns - len(columns)
	if t.Rows <= room {
		wanted = sequence(t.Rows)
	}
	wanted = slices.Compact(slices.Sorted(slices.Values(wanted)))
	for _, row := range wanted[:max(0, min(len(wanted), room))] {
		c := t.gatherCells(all.names[row], len(sources), func(i int) cellOf { return cellOf{sources[i], row} })
		// In a formula, a key of one letter such as T must not pass for a series.
		c.role.Labels = slices.DeleteFunc(all.own(row), func(label string) bool { return len(label) == 1 })
		columns = append(columns, c)
	}
	out := t.turned(columns)
	for _, w := range p.warnings {
		if !slices.Contains(out.Warnings, w) {
			out.Warnings = append(slices.Clip(out.Warnings), w)
		}
	}
	if t.Rows > room {
		out.hint = fmt.Sprintf("the file has more series than the limit of %d columns allows, so a fit has only those that it observes, up to that limit", t.limits.OrDefault().Columns)
	}
	return out
}
