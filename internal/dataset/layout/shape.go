package layout

import (
	"slices"

	"lmmd/internal/dataset/grid"
)

// usualWidth is the width that nine tenths of the first rows keep within.
func usualWidth(rows []grid.Row) int {
	widths := make([]int, min(len(rows), 200))
	for i := range widths {
		widths[i] = int(rows[i].Width)
	}
	slices.Sort(widths)
	return widths[len(widths)*9/10]
}

// shape holds the commonest kind of cell in each column of a table's body.
type shape []grid.Kind

func shapeOf(g *grid.Grid, rows []grid.Row) shape {
	s := make(shape, usualWidth(rows))
	for column := range s {
		var counts [grid.Word + 1]int
		for _, row := range rows {
			counts[grid.KindOf(g.Cell(row, column))]++
		}
		counts[grid.Blank] = 0
		s[column] = grid.Kind(slices.Index(counts[:], slices.Max(counts[:])))
	}
	return s
}

// compare counts the cells of row that are values, and that are words, where the body has values.
func (s shape) compare(g *grid.Grid, row grid.Row) (values, words int) {
	for column, usual := range s {
		if !usual.IsValue() {
			continue
		}
		switch grid.KindOf(g.Cell(row, column)) {
		case grid.Number, grid.Date:
			values++
		case grid.Word:
			words++
		}
	}
	return values, words
}

// bodyShape is the shape of the rows that are likeliest to be data: the later half of the first few hundred.
func bodyShape(g *grid.Grid, rows []grid.Row) shape {
	rows = rows[:min(len(rows), 200)]
	rows = slices.DeleteFunc(slices.Clone(rows[len(rows)/2:]), func(row grid.Row) bool {
		return !slices.ContainsFunc(g.Cells(row), func(cell string) bool { return grid.KindOf(cell).IsValue() })
	})
	if len(rows) == 0 {
		return nil
	}
	return shapeOf(g, rows)
}
