package layout

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/grid"
)

// Score rates how much a grid looks like a table: its cells are numbers and dates, none still
// holds a separator, and a header spans its rows.
func Score(g *grid.Grid, separator byte) float64 {
	start, found := firstData(g, g.Rows)
	periods := periodHeader(g)
	if periods >= 0 {
		start, found = periods, true
	}
	if !found {
		if len(g.Rows) > 1 && g.Rows[0].Width > 1 && g.Rows[0].Width >= g.Rows[1].Width && separator != ' ' {
			return 0.02
		}
		return 0.01
	}
	body := g.Rows[start:]
	width := usualWidth(body)
	var values, cells, even float64
	for _, row := range body {
		if int(row.Width) <= width {
			even++
		}
		for _, cell := range g.Cells(row) {
			switch cells++; {
			case cell == "" || grid.KindOf(cell) != grid.Word:
				values++
			case !strings.ContainsAny(cell, "\t;|,"):
				values += 0.7
			}
		}
	}
	score := values / cells * even / float64(len(body))
	if start > 0 && periods < 0 {
		header := g.Rows[headerAbove(g, start, width)]
		switch {
		case int(header.Width) < width-1 || header.Width == 1 && width > 1:
			score *= 0.6
		case width == 1 && header.Width > 1:
			score *= 0.85
		case width == 1 && strings.ContainsAny(g.Cell(header, 0), "\t;,"), width == 1 && spacedAlike(g, header, body):
			score *= 0.8
		}
	}
	if separator == ' ' {
		score *= 0.9
	}
	return score
}

// spacedAlike reports whether a header has several words, and each row of one cell as many.
func spacedAlike(g *grid.Grid, header grid.Row, body []grid.Row) bool {
	words := func(row grid.Row) int { return len(strings.Fields(strings.TrimPrefix(g.Cell(row, 0), "#"))) }
	return words(header) > 1 && !slices.ContainsFunc(body, func(row grid.Row) bool { return words(row) != words(header) })
}
