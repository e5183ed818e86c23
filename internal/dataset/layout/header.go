package layout

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// findHeader returns the header's row, or -1, and the first row of data.
func (r *reader) findHeader(g *grid.Grid) (header, start int, err error) {
	if line := r.Options.HeaderRow; line != nil {
		header = slices.IndexFunc(g.Rows, func(row grid.Row) bool { return int(row.Line) == *line })
		if header < 0 && *line > 0 {
			return 0, 0, fault.At("/header_row", "line %d of the file is empty or absent, so it cannot be the header", *line)
		}
		return header, header + 1, nil
	}
	header, start = usualHeader(g)
	switch periods := periodHeader(g); {
	case periods < 0:
		return header, start, nil
	case periods == header:
		return header, firstSeries(g, header, start), nil
	default:
		return periods, firstSeries(g, periods, 0), nil
	}
}

// usualHeader is findHeader for a table with words for names.
func usualHeader(g *grid.Grid) (header, start int) {
	start, found := firstData(g, g.Rows)
	switch {
	case !found:
		return 0, 1
	case start == 0:
		// A header such as ",1,2,3" has numbers for names, and leaves the time column unnamed.
		if len(g.Rows) > 1 && g.Cell(g.Rows[0], 0) == "" && g.Cell(g.Rows[1], 0) != "" {
			return 0, 1
		}
		if len(g.Rows) > 1 && allFlagged(g, g.Rows[0]) && !allFlagged(g, g.Rows[1]) {
			return 0, 1
		}
		return -1, 0
	}
	width := usualWidth(g.Rows[start:])
	start = withYearHeading(g, start)
	return headerAbove(g, start, width), start
}

// allFlagged reports whether each value of a row has a flag, so that it may as well be a name such as "10 d".
func allFlagged(g *grid.Grid, row grid.Row) bool {
	return !slices.ContainsFunc(g.Cells(row), func(cell string) bool {
		_, flag := lex.CutFlag(cell)
		return flag == "" && grid.KindOf(cell).IsValue()
	})
}

// firstData returns the first row of data: the first that has values where the body has them, and is
// not a stray line of figures above the header.
func firstData(g *grid.Grid, rows []grid.Row) (start int, found bool) {
	s := bodyShape(g, rows)
	const lookAhead = 3
	for i, row := range rows[:min(len(rows), grid.Slack)] {
		values, words := s.compare(g, row)
		if words > 0 || values == 0 {
			continue
		}
		stray := slices.ContainsFunc(rows[i+1:min(i+1+lookAhead, len(rows))], func(next grid.Row) bool {
			v, w := s.compare(g, next)
			return w > max(v, 1) && values < w && next != rows[len(rows)-1]
		})
		if !stray {
			// Rows just above with a slip in one cell, or with nothing but missing values, are data too.
			for i > 1 && s.nearlyData(g, rows[i-1], rows[i-2]) {
				i--
			}
			return i, true
		}
	}
	return 0, false
}

// nearlyData reports whether row, which follows above, belongs to the body although it is not clean.
func (s shape) nearlyData(g *grid.Grid, row, above grid.Row) bool {
	if int(above.Width) < len(s) {
		return false
	}
	values, words := s.compare(g, row)
	lead := slices.IndexFunc(s, grid.Kind.IsValue)
	switch cell := g.Cell(row, lead); {
	case grid.KindOf(cell) == s[lead]:
		return true
	case values+words == 0:
		// Nothing but signs and dashes, or no time, make it a line of units.
		return s[lead] != grid.Date && slices.ContainsFunc(g.Cells(row), func(cell string) bool { return strings.Contains(cell, ".") || cell != "" && !isUnit(cell) })
	default:
		return words == 1 && above.Line+1 == row.Line && isSlip(cell)
	}
}

// isSlip reports whether a word looks like a mistyped or impossible number, and not like a name.
func isSlip(cell string) bool {
	if word := strings.ToLower(strings.TrimLeft(cell, "+-")); word == "inf" || word == "infinity" || word == "∞" {
		return true
	}
	return slices.ContainsFunc(strings.Fields(cell), func(word string) bool {
		word = strings.TrimLeft(word, "+-<>~.")
		return word != "" && lex.IsDigit(word[0])
	})
}

// headerAbove returns the row that names the columns of a body that begins at start. Of several full
// lines with no empty one between them, such as names and then units, it is the first with no repeats.
func headerAbove(g *grid.Grid, start, width int) int {
	full := func(i int) bool {
		cells := slices.DeleteFunc(g.Cells(g.Rows[i]), func(cell string) bool { return cell == "" })
		return len(cells) >= max(width-1, min(width, 2))
	}
	header := start - 1
	if width == 1 && header > 0 && isUnit(g.Cell(g.Rows[header], 0)) {
		return header - 1
	}
	for i := header; i >= max(start-3, 0); i-- {
		if full(i) {
			header = i
			break
		}
	}
	for width > 1 && header > max(start-3, 0) && full(header-1) && g.Rows[header-1].Width == g.Rows[header].Width &&
		g.Rows[header-1].Line+1 == g.Rows[header].Line && secondary(g.Cells(g.Rows[header])) {
		header--
	}
	return header
}

// secondary reports whether a line of a header gives units or tickers, not names.
func secondary(cells []string) bool {
	cells = slices.DeleteFunc(cells, func(cell string) bool { return cell == "" })
	if slices.Contains(cells, "Ticker") || !slices.ContainsFunc(cells, func(cell string) bool { return !isUnit(cell) }) {
		return true
	}
	slices.Sort(cells)
	return len(cells) > 1 && 2*len(slices.Compact(slices.Clone(cells))) <= len(cells)+1
}

// isUnit reports whether a cell is in brackets, or only signs such as % and $.
func isUnit(cell string) bool {
	return cell != "" && (cell[0] == '(' || cell[0] == '[' || !strings.ContainsFunc(cell, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }))
}

// nameColumns returns a name, perhaps empty, for each column of the body. span counts the header's
// cells with the empty ones at its end.
func (r *reader) nameColumns(g *grid.Grid, body []grid.Row, names []string, span int32) ([]string, error) {
	if len(body) == 0 {
		return nil, fault.At("", "the file has a header but no rows of data")
	}
	for i, name := range names {
		names[i] = strings.Clone(strings.Join(strings.Fields(name), " "))
	}
	// NOAA names the months of a grid, and not the years.
	if namesMonths(names) && int(body[0].Width) == 1+len(names) {
		names = append([]string{""}, names...)
	}
	read, width := r.Report, len(names)
	for _, row := range body {
		width = max(width, int(row.Width))
	}
	// Where runs of spaces separate the cells, a short row does not show which of them it lacks.
	// The last year of a grid of months does: it lacks those that are still to come.
	misfit := slices.IndexFunc(body, func(row grid.Row) bool {
		unfinished := row == body[len(body)-1] && int(row.Width) < len(names) && namesMonths(names[1:])
		return int(row.Width) > len(names) && row.Span > span || read.Separator == "space" && int(row.Width) != len(names) && !unfinished
	})
	switch {
	case misfit < 0 || names == nil || read.Format == "xlsx":
		return append(names, make([]string, width-len(names))...), nil
	case read.Separator != "," && rowNames(g, body, len(names)+1):
		r.Note("the header is one name short, so the first column was taken for row names")
		return append([]string{""}, names...), nil
	}
	return nil, fault.At("", "%s has %s, but the header on line %d names %d; put quotation marks around cells that hold the separator, write NA for a missing value, or set the option separator or header_row",
		g.Describe(body[misfit]), lex.Plural(int(body[misfit].Width), "cell"), read.HeaderRow, len(names))
}

// namesMonths reports whether names are those of the twelve months, in order.
func namesMonths(names []string) bool {
	for i, name := range names {
		if part, _ := calendar.ParsePart(name); part != (calendar.Part{Unit: calendar.Month, Place: i + 1}) {
			return false
		}
	}
	return len(names) == calendar.Month.PerYear()
}

// rowNames reports whether each row has the given width, and is labelled as R does it: by a date, a
// word, or its number.
func rowNames(g *grid.Grid, body []grid.Row, width int) bool {
	for i, row := range body {
		if cell := g.Cell(row, 0); int(row.Width) != width || grid.KindOf(cell) == grid.Number && cell != fmt.Sprint(i+1) {
			return false
		}
	}
	return true
}
