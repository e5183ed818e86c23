package dataset

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
)

// keyValues returns the values of the `key, value` lines above a table, and of those written `key: value`.
func (p *page) keyValues() (values []string) {
	for _, line := range p.found.Above {
		cells := slices.DeleteFunc(slices.Clone(line), func(cell string) bool { return cell == "" })
		if len(cells) == 1 {
			cells = strings.SplitN(cells[0], ": ", 2)
		}
		if len(cells) == 2 && isLabel(lex.Trim(cells[1])) {
			values = append(values, strings.Clone(lex.Trim(cells[1])))
		}
	}
	return values
}

func isLabel(cell string) bool { return !lex.IsMissing(cell) && len(cell) <= longestLabel }

// isSeries reports whether a column holds figures, and no part of a time.
func (c *Column) isSeries() bool {
	return !c.timeLike() && (c.Numbers != nil || c.choices != nil) && !c.empty() && !partWords[lex.Fold(c.Name)]
}

// labelsAbove returns the cells that stand above a column, on lines that describe each column.
func (p *page) labelsAbove(i int) (labels []string) {
	place := p.places[i]
	// A title over a series' own column of times belongs to the series.
	afterClock := i > 0 && p.Columns[i].role.Clock == p.Columns[i-1].Name
	for _, line := range p.found.Above {
		const keyAndValue = 2
		cell := func(place int) string {
			if place < len(line) {
				return line[place]
			}
			return ""
		}
		label := cell(place)
		if label == "" && afterClock {
			label = cell(p.places[i-1])
		}
		if place > 0 && len(line) > keyAndValue && isLabel(label) {
			labels = append(labels, strings.Clone(label))
		}
	}
	return labels
}

// label gives each series the labels above it that no other has.
func (p *page) label() {
	series := slices.DeleteFunc(sequence(len(p.places)), func(i int) bool { return !p.Columns[i].isSeries() })
	all := newCatalogue(p.Table)
	for i, place := range p.places {
		var labels []string
		if slices.Contains(series, i) {
			labels = p.labelsAbove(i)
		}
		if slices.Equal(series, []int{i}) {
			labels = append(labels, p.keyValues()...)
		}
		if place < len(p.found.Others) && isLabel(p.found.Others[place]) {
			labels = append(labels, strings.Clone(p.found.Others[place]))
		}
		all.index(p.Columns[i].Name, labels)
	}
	for i := range p.places {
		p.Columns[i].role.Labels = all.own(i)
	}
}
