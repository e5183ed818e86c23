package layout

import (
	"slices"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
)

// withoutComments returns the rows that are not comments (# …), rules (-----) or Markdown fences.
func (r *reader) withoutComments(g *grid.Grid) []grid.Row {
	var comments []grid.Row
	rows := slices.DeleteFunc(g.Rows, func(row grid.Row) bool {
		first := g.Cell(row, 0)
		comment := strings.HasPrefix(first, "# ") && row.Width == 1 || len(first) > 3 && strings.Trim(first, "-=_+| ") == "" || strings.HasPrefix(first, "```")
		if comment = comment && (r.Options.HeaderRow == nil || *r.Options.HeaderRow != int(row.Line)); comment {
			comments = append(comments, row)
		}
		return comment
	})
	if comments != nil {
		r.leaveOut(g, comments, "of comment")
	}
	return rows
}

// totalWords begin a line that sums up the ones above.
var totalWords = lex.SetOf("total totals sum subtotal grand average mean avg summe gesamt insgesamt totale totaal")

// findBody returns the rows of the first table, without repeats of its header or notes at its foot,
// and the number of empty lines among them.
func (r *reader) findBody(g *grid.Grid, rows []grid.Row, names []string) (body []grid.Row, empty int) {
	s := shapeOf(g, rows[:min(len(rows), 50)])
	if !slices.ContainsFunc(s, grid.Kind.IsValue) {
		return rows, 0
	}
	body = make([]grid.Row, 0, len(rows))
	var repeats, below []grid.Row
	headed := isYearHeading(g, rows[0])
	for i, row := range rows {
		if len(names) > 0 && g.Cell(row, len(names)-1) == names[len(names)-1] && slices.Equal(g.Cells(row), names) {
			repeats = append(repeats, row)
			continue
		}
		// An empty line and then words begin a note or another table.
		if i > 0 && row.Line > rows[i-1].Line+1 && s.foreign(g, row) && !(headed && isYearHeading(g, row)) {
			below = rows[i:]
			break
		}
		body = append(body, row)
	}
	for len(body) > 1 && s.foreign(g, body[len(body)-1]) && (len(s) > 1 || isNote(g.Cell(body[len(body)-1], 0))) {
		body, below = body[:len(body)-1], slices.Concat(body[len(body)-1:], below)
	}
	if repeats != nil {
		r.leaveOut(g, repeats, "repeating the header")
	}
	if slices.ContainsFunc(below, func(row grid.Row) bool { values, _ := s.compare(g, row); return values > 0 }) ||
		len(s) == 1 && below != nil && len(body) > 0 && below[0].Line == body[len(body)-1].Line+1 {
		r.Warn("rows_dropped", "left out %s below the table, from %s; to read a second table, give the line of its header as the option header_row",
			lex.Plural(len(below), "line"), g.Describe(below[0]))
	} else if below != nil {
		r.leaveOut(g, below, "below the data")
	}
	if len(body) == 0 {
		return nil, 0
	}
	empty = int(body[len(body)-1].Line-body[0].Line) + 1 - len(body) - len(repeats)
	return r.withoutTotals(g, body), empty
}

// withoutTotals leaves out the rows that say Total in a first column which is otherwise empty, as
// CDC WONDER marks them.
func (r *reader) withoutTotals(g *grid.Grid, body []grid.Row) []grid.Row {
	marked := func(row grid.Row) bool { return g.Cell(row, 0) != "" }
	var totals []grid.Row
	for i, row := range body {
		if !marked(row) {
			continue
		}
		// In the first row, it is a label that merged cells extend to the rest.
		if i == 0 || !strings.EqualFold(g.Cell(row, 0), "total") {
			return body
		}
		totals = append(totals, row)
	}
	if totals != nil {
		r.Warn("rows_dropped", "left out %s of totals, from %s", lex.Plural(len(totals), "line"), g.Describe(totals[0]))
	}
	return slices.DeleteFunc(body, marked)
}

// isNote tells a sentence from a mistyped number.
func isNote(cell string) bool {
	return !isSlip(cell) || strings.Count(cell, " ") > 1 || strings.Contains(cell, ": ")
}

// foreign reports whether row is a note, a total or a header, and not data.
func (s shape) foreign(g *grid.Grid, row grid.Row) bool {
	values, words := s.compare(g, row)
	first := slices.IndexFunc(s, func(k grid.Kind) bool { return k != grid.Blank })
	lead := g.Cell(row, first)
	if word, _, _ := strings.Cut(strings.ToLower(lead), " "); totalWords[strings.TrimSuffix(word, ":")] && s[first] != grid.Word {
		return true
	}
	if s[first] == grid.Word {
		return values == 0 && (words > 0 || row.Width == 1)
	}
	// A month may leave its year to the line above.
	if part, _ := calendar.ParsePart(lead); part.Unit > calendar.Year && values > 0 {
		return false
	}
	// A line that begins with a word where the others have a time or a number is a note, even with figures in it.
	return values == 0 && words > 0 || grid.KindOf(lead) == grid.Word && isNote(lead)
}
