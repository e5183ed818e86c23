package layout

import (
	"slices"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
)

// publicationWords are found in the key of a line that tells of a file's publication, and names nothing.
var publicationWords = lex.SetOf("release released updated notes")

// namingLine returns the line that names the columns in a block of `key, value` lines which ends at
// header. That is the header itself unless it tells of the publication, as in the files of the ONS.
func namingLine(g *grid.Grid, header int) int {
	if !tellsOfPublication(g, header) {
		return header
	}
	first := header
	for first > 0 && g.Rows[first-1].Line+1 == g.Rows[first].Line && g.Rows[first-1].Span == g.Rows[header].Span {
		first--
	}
	if g.Rows[first].Width < g.Rows[header].Width || tellsOfPublication(g, first) {
		return header
	}
	return first
}

func tellsOfPublication(g *grid.Grid, row int) bool {
	words := lex.Words(g.Cell(g.Rows[row], 0))
	return slices.ContainsFunc(words, func(word string) bool { return publicationWords[word] })
}

// isYearHeading reports whether a row holds a year and nothing else.
func isYearHeading(g *grid.Grid, row grid.Row) bool {
	period, ok := calendar.ParsePeriod(g.Cell(row, 0))
	return row.Width == 1 && ok && period.Unit == calendar.Year
}

// withYearHeading moves the start of the data up to the heading of its first year, if the later
// years have one too.
func withYearHeading(g *grid.Grid, start int) int {
	heading := func(row grid.Row) bool { return isYearHeading(g, row) }
	if start >= 2 && heading(g.Rows[start-1]) && slices.ContainsFunc(g.Rows[start:], heading) {
		return start - 1
	}
	return start
}

// withoutYearRange handles the climate indices of NOAA, which have no header. A first line gives the
// first and the last year, each year has a row of twelve months, and notes follow. It returns the
// rows of the years, or else all rows.
func (r *reader) withoutYearRange(g *grid.Grid) []grid.Row {
	const width = 1 + 12
	first := g.Rows[0]
	if first.Width != 2 || len(g.Rows) < 2 || g.Rows[1].Width != width || g.Cell(g.Rows[1], 0) != g.Cell(first, 0) {
		return g.Rows
	}
	last := slices.IndexFunc(g.Rows, func(row grid.Row) bool { return row.Width == width && g.Cell(row, 0) == g.Cell(first, 1) })
	if last < 0 || r.Options.HeaderRow != nil {
		return g.Rows
	}
	r.leaveOut(g, slices.Concat(g.Rows[:1], g.Rows[last+1:]), "around the data")
	return g.Rows[1 : last+1]
}
