package jobs

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	"lmmd/internal/dataset"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/estimate"
	"lmmd/internal/request"
	"lmmd/internal/store"
)

// narrow finds the columns of a large table that a fit needs, and records them with its job, so that
// no later call loads the others. It returns the problem on those columns.
//
// Only bare columns are left out, since the reading of the rows may rest on others unnamed. The
// request is checked again without the rest, and keeps them all if that makes any difference.
func (s *Service) narrow(job *store.Job, whole *estimate.Problem) *estimate.Problem {
	if decodedBytes(whole.Table) < splitBytes {
		return whole
	}
	names := slices.Clone(whole.Model.Inputs)
	for _, observed := range whole.Model.Observed {
		names = append(names, observed.Name)
	}
	requestText := lex.Fold(string(job.Request))
	table := *whole.Table
	table.Columns = slices.Clone(table.Columns)
	empty := emptyColumns(table.Rows)
	var kept []int
	for position, c := range table.Columns {
		if !bare(c) || slices.Contains(names, c.Name) || strings.Contains(requestText, lex.Fold(c.Name)) {
			kept = append(kept, position)
		} else {
			table.Columns[position] = empty(c.Name)
		}
	}
	// The empty columns together take as much as one that is loaded.
	if len(kept)+1 >= len(table.Columns) {
		return whole
	}
	part, err := estimate.Prepare(whole.Request, &table, s.Model)
	if err != nil || !sameReading(whole, part) {
		return whole
	}
	job.Reads, _ = json.Marshal(kept) // ints always marshal
	return part
}

func sameReading(a, b *estimate.Problem) bool {
	return a.Model.Rows == b.Model.Rows && a.Model.Count == b.Model.Count && slices.Equal(a.Free, b.Free) &&
		reflect.DeepEqual(a.Frame.Basis(), b.Frame.Basis()) && slices.Equal(a.Frame.Warnings, b.Frame.Warnings)
}

// selected returns the positions of the columns that a window asks for, or all of them unless their
// names alone settle it.
func selected(outline *store.Outline, window request.Window) []int {
	var names []string
	var heads []*dataset.Column
	for _, c := range outline.Columns {
		names = append(names, c.Name)
		heads = append(heads, dataset.Floats(c.Name, nil))
	}
	chosen, err := window.Select(dataset.NewTable(heads...))
	if err != nil {
		return allColumns(outline)
	}
	var positions []int
	for position, name := range names {
		if slices.Contains(chosen.Names(), name) {
			positions = append(positions, position)
		}
	}
	return positions
}

// bare reports whether a column is a name and numbers, with no times, text or part in its file's layout.
func bare(c *dataset.Column) bool {
	if c.Numbers == nil {
		return false
	}
	head := *c
	head.Numbers = []float64{}
	return reflect.DeepEqual(&head, dataset.Floats(c.Name, head.Numbers))
}

const (
	numberBytes = 8
	// stringBytes is a string's header, and what the allocator adds to its text on average.
	stringBytes = 24
)

// columnBytes estimates the memory of a column.
func columnBytes(c *dataset.Column) int64 {
	bytes := numberBytes * c.Len()
	if c.Kind() != "number" || c.Text != nil {
		bytes *= 2 // it may hold times beside its numbers, or two readings of its text
	}
	for _, text := range c.Text {
		bytes += stringBytes + len(text)
	}
	return int64(bytes)
}

// decodedBytes estimates the memory of a table's columns. Numbers that several share count once.
func decodedBytes(table *dataset.Table) (bytes int64) {
	counted := map[*float64]bool{}
	for _, c := range table.Columns {
		if len(c.Numbers) > 0 {
			if counted[&c.Numbers[0]] {
				continue
			}
			counted[&c.Numbers[0]] = true
		}
		bytes += columnBytes(c)
	}
	return bytes
}

// encodedBytes estimates the memory of a table's stored form.
func encodedBytes(table *dataset.Table) (bytes int64) {
	for _, c := range table.Columns {
		bytes += numberBytes * int64(table.Rows)
		for _, text := range c.Text {
			bytes += int64(len(text))
		}
	}
	return bytes
}

// tableBytes estimates the memory that loading a table takes: its stored form and its columns.
func tableBytes(table *dataset.Table) int64 { return 2 * decodedBytes(table) }
