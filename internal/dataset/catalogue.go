package dataset

import (
	"fmt"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// catalogue finds series by their labels.
type catalogue struct {
	names  []string
	labels [][]string
	// byName holds each series under its name, and byLabel under each folded label and name.
	byName  map[string]int
	byLabel map[string][]int
	// taken holds the folded names of the table's own columns, which come before any label.
	taken map[string]bool
}

// longestLabel is the most bytes in a label. A longer cell is a note.
const longestLabel = 200

func newCatalogue(t *Table) *catalogue {
	all := &catalogue{byName: map[string]int{}, byLabel: map[string][]int{}, taken: map[string]bool{turnedTime: true}}
	for _, c := range t.Columns {
		all.taken[lex.Fold(c.Name)] = true
	}
	return all
}

// add lists a series. Its name gets a number if a column or another series has it.
func (all *catalogue) add(name string, labels []string) {
	series := len(all.names)
	for {
		_, used := all.byName[name]
		if !used && !all.taken[lex.Fold(name)] {
			break
		}
		labels = append(slices.Clip(labels), name)
		name = fmt.Sprintf("%s_%d", name, series+1)
	}
	all.index(name, labels)
}

// index lists a series under its name as it is.
func (all *catalogue) index(name string, labels []string) {
	series := len(all.names)
	var kept []string
	for _, label := range append([]string{name}, labels...) {
		key := lex.Fold(label)
		if key == "" || len(label) > longestLabel && label != name || holdsLast(all.byLabel[key], series) {
			continue
		}
		all.byLabel[key] = append(all.byLabel[key], series)
		kept = append(kept, label)
	}
	all.names, all.labels = append(all.names, name), append(all.labels, kept)
	all.byName[name] = series
}

func holdsLast(list []int, v int) bool { return len(list) > 0 && list[len(list)-1] == v }

// pick returns the series that answer to a name. Labels that commas join must all apply.
func (all *catalogue) pick(name string) []int {
	if all == nil {
		return nil
	}
	if series, ok := all.byName[name]; ok {
		return []int{series}
	}
	if found := all.byLabel[lex.Fold(name)]; found != nil {
		return found
	}
	labels := strings.Split(name, ",")
	found := slices.Clone(all.byLabel[lex.Fold(labels[0])])
	for _, label := range labels[1:] {
		others := all.byLabel[lex.Fold(label)]
		found = slices.DeleteFunc(found, func(series int) bool {
			_, has := slices.BinarySearch(others, series)
			return !has
		})
	}
	return found
}

// own returns the labels of a series that nothing else has, without its name.
func (all *catalogue) own(series int) (labels []string) {
	for _, label := range all.labels[series] {
		key := lex.Fold(label)
		if label != all.names[series] && len(all.byLabel[key]) == 1 && !all.taken[key] {
			labels = append(labels, label)
		}
	}
	return labels
}

// mostListed is how many series a message names.
const mostListed = 8

// list names some series for a message, each with its labels.
func (all *catalogue) list(series []int) string {
	var items []string
	for _, s := range series[:min(len(series), mostListed)] {
		items = append(items, withLabels(all.names[s], all.own(s)))
	}
	if more := len(series) - len(items); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(items, ", "), more)
	}
	return strings.Join(items, ", ")
}

func withLabels(name string, labels []string) string {
	const most = 4
	if len(labels) == 0 {
		return lex.Quote(name)
	}
	var quoted []string
	for _, label := range labels[:min(len(labels), most)] {
		quoted = append(quoted, lex.Quote(label))
	}
	return fmt.Sprintf("%s (or %s)", lex.Quote(name), strings.Join(quoted, ", "))
}

// unknown is the refusal of a name that no column has. It lists what could be asked for.
func (t *Table) unknown(name, pointer string) error {
	all, _ := t.offered()
	switch found := all.pick(name); {
	case len(found) == 1:
		return fault.At(pointer, "%s is a series that lies across the file's columns; it can be observed, or explain another such series, but not be used beside the columns themselves", lex.Quote(name))
	case len(found) > 1:
		return fault.At(pointer, "%s labels %d series; name one of them: %s", lex.Quote(name), len(found), all.list(found))
	}
	known := t.Names()
	var labelled []string
	for _, c := range t.Columns {
		known = append(known, c.role.Labels...)
		if c.role.Labels != nil && len(labelled) < mostListed {
			labelled = append(labelled, withLabels(c.Name, c.role.Labels))
		}
	}
	detail := "the data has no column " + lex.Quote(name)
	if e := t.Reading.Encoding; e != "" && !strings.HasPrefix(e, "utf") && strings.ContainsFunc(name, func(r rune) bool { return r > '~' }) {
		detail += " when it is read as " + e + " (the option encoding changes that)"
	}
	if t.hint != "" {
		detail += " (" + t.hint + ")"
	}
	if all != nil {
		known = append(known, slices.Concat(all.labels...)...)
		labelled = []string{all.list(sequence(len(all.names)))}
	}
	if labelled != nil {
		detail += "; its series are " + strings.Join(labelled, ", ")
	}
	suggestion := fault.Suggest(name, known)
	if all != nil && !strings.HasSuffix(suggestion, "?") {
		suggestion = "" // the first columns are periods, and of no help
	}
	return fault.At(pointer, "%s%s", detail, suggestion)
}
