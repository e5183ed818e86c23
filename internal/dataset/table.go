// Package dataset turns bytes into tables, and tables into the time-ordered frames that models read.
//
// A Table holds columns as the user supplied them. Read and FromColumns parse every number and date
// once, so that Arrange, which sorts by time and applies the transforms, is cheap. Tables and frames
// are immutable and share storage: callers must not write to the slices they are given.
//
// A table keeps its file's columns whatever their layout. Where the series lie otherwise, such as one
// to a row, Table.For makes the table that a request needs; view.go lists those forms.
//
// Nothing is guessed. A column that reads in more than one way (1,234; 01/02/2024) keeps every
// reading, and is refused on use until an option picks one.
package dataset

import (
	"fmt"
	"slices"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Table is a set of named columns of equal length.
type Table struct {
	Rows    int
	Columns []*Column
	// Reading says how the file was read. It is zero for a table that came from no file.
	Reading  Reading
	Warnings []fault.Warning

	// offset counts the rows that came before this table in the one it was sliced from.
	offset int
	// origin, when not nil, holds the user's number of each row.
	origin []int
	// limits are those that the file was read under. They bound the tables that are made from it.
	limits Limits
	// hint says why a table that was made from another may lack a column.
	hint string
}

// NewTable returns a table of the columns. It panics if their lengths differ.
func NewTable(columns ...*Column) *Table {
	t := &Table{Columns: columns}
	for i, c := range columns {
		if i > 0 && c.Len() != t.Rows {
			panic(fmt.Sprintf("dataset: column %q has %d rows, not %d", c.Name, c.Len(), t.Rows))
		}
		t.Rows = c.Len()
	}
	return t
}

// Names lists the columns in order.
func (t *Table) Names() []string {
	names := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		names[i] = c.Name
	}
	return names
}

// Column returns the column of that name, or else the only one that differs from it in letter case
// or spacing alone, or else the one that has it as a label, or nil.
func (t *Table) Column(name string) *Column {
	if c := t.named(name); c != nil {
		return c
	}
	key := lex.Fold(name)
	for _, c := range t.Columns {
		if slices.ContainsFunc(c.role.Labels, func(label string) bool { return lex.Fold(label) == key }) {
			return c
		}
	}
	return nil
}

// among reports whether c answers to one of the names.
func (t *Table) among(c *Column, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return t.Column(name) == c })
}

// named is Column without the labels.
func (t *Table) named(name string) *Column {
	for _, c := range t.Columns {
		if c.Name == name {
			return c
		}
	}
	var found *Column
	key := lex.Fold(name)
	for _, c := range t.Columns {
		if lex.Fold(c.Name) == key {
			if found != nil {
				return nil
			}
			found = c
		}
	}
	return found
}

// Find is Column with an error, at pointer, that suggests the nearest name.
func (t *Table) Find(name, pointer string) (*Column, error) {
	if c := t.Column(name); c != nil {
		return c, nil
	}
	return nil, t.unknown(name, pointer)
}

// With returns t with the columns added, each in place of any column of the same name.
func (t *Table) With(columns ...*Column) *Table {
	all := slices.Clone(t.Columns)
	for _, c := range columns {
		if i := slices.IndexFunc(all, func(old *Column) bool { return old.Name == c.Name }); i >= 0 {
			all[i] = c
		} else {
			all = append(all, c)
		}
	}
	out := *t
	out.Columns, out.Rows = all, NewTable(all...).Rows
	return &out
}

// Select returns the named columns, in the order given and each once.
func (t *Table) Select(names []string, pointer string) (*Table, error) {
	out := *t
	out.Columns = nil
	for _, name := range names {
		c, err := t.Find(name, pointer)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(out.Columns, c) {
			out.Columns = append(out.Columns, c)
		}
	}
	return &out, nil
}

// Slice returns rows from to to-1, which keep their numbers in messages.
func (t *Table) Slice(from, to int) *Table {
	out := *t
	out.Rows, out.offset, out.origin = to-from, t.offset+from, cut(t.origin, from, to)
	out.Columns = make([]*Column, len(t.Columns))
	for i, c := range t.Columns {
		out.Columns[i] = c.slice(from, to)
	}
	return &out
}

// Pick returns the given rows, which keep their numbers in messages.
func (t *Table) Pick(rows []int) *Table {
	out := *t
	out.Rows, out.offset, out.origin = len(rows), 0, make([]int, len(rows))
	for i, row := range rows {
		out.origin[i] = t.number(row)
	}
	out.Columns = make([]*Column, len(t.Columns))
	for i, c := range t.Columns {
		out.Columns[i] = c.pick(rows)
	}
	return &out
}

// number is the user's number of a row: 1 for the first below the header.
func (t *Table) number(row int) int {
	if t.origin != nil {
		return t.origin[row]
	}
	return t.offset + row + 1
}

// Group is the rows that share a label.
type Group struct {
	Label string
	Rows  []int
}

// Groups divides the rows by the named column, in order of first appearance.
func (t *Table) Groups(name, pointer string) ([]Group, error) {
	c, err := t.Find(name, pointer)
	if err != nil {
		return nil, err
	}
	var groups []Group
	index := map[string]int{}
	for row := range t.Rows {
		label := c.Label(row)
		if label == "" {
			return nil, fault.At(pointer, "row %d has no value in column %s; fill it in or remove the row", t.number(row), lex.Quote(c.Name))
		}
		i, seen := index[label]
		if !seen {
			i, index[label] = len(groups), len(groups)
			groups = append(groups, Group{Label: label})
		}
		groups[i].Rows = append(groups[i].Rows, row)
	}
	return groups, nil
}

// Concat returns t followed by the rows of more. A column that t lacks is refused, and one that a
// later table lacks is missing in its rows. Frame.Conform makes the checks that depend on a fit.
func Concat(t *Table, more ...*Table) (*Table, error) {
	parts := make(map[*Column][]*Column, len(t.Columns))
	sizes := []int{t.Rows}
	for _, c := range t.Columns {
		parts[c] = append(make([]*Column, 0, 1+len(more)), c)[:1+len(more)]
	}
	out := *t
	for i, m := range more {
		for _, c := range m.Columns {
			own, err := t.Find(c.Name, fault.Pointer("columns", c.Name))
			if err != nil {
				return nil, err
			}
			parts[own][1+i] = c
		}
		sizes = append(sizes, m.Rows)
		out.Rows += m.Rows
	}
	out.Columns = make([]*Column, len(t.Columns))
	for i, c := range t.Columns {
		out.Columns[i] = join(parts[c], sizes)
	}
	if t.origin != nil {
		out.origin = slices.Clip(t.origin)
		for row := t.Rows; row < out.Rows; row++ {
			out.origin = append(out.origin, t.offset+row+1)
		}
	}
	return &out, nil
}
