package dataset

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"lmmd/internal/fault"
)

// cellKind is what a cell holds, as far as finding the table in a file goes.
type cellKind uint8

const (
	blankCell cellKind = iota // empty, or a mark for a missing value
	numberCell
	dateCell
	wordCell
)

func (k cellKind) value() bool { return k == numberCell || k == dateCell }

func kindOf(cell string) cellKind {
	switch {
	case isMissingMark(cell):
		return blankCell
	case parseNumber(cell, '.').ok || parseNumber(cell, ',').ok:
		return numberCell
	}
	if s, ok := parseStamp(cell); ok && s.valid() {
		return dateCell
	}
	return wordCell
}

// usualWidth is the width that nine tenths of the first rows keep within.
func usualWidth(rows []gridRow) int {
	widths := make([]int, min(len(rows), 200))
	for i := range widths {
		widths[i] = int(rows[i].width)
	}
	slices.Sort(widths)
	return widths[len(widths)*9/10]
}

// shape holds the commonest kind of cell in each column of a table's body.
type shape []cellKind

func shapeOf(g *grid, rows []gridRow) shape {
	s := make(shape, usualWidth(rows))
	for column := range s {
		var counts [wordCell + 1]int
		for _, row := range rows {
			counts[kindOf(g.cell(row, column))]++
		}
		counts[blankCell] = 0
		s[column] = cellKind(slices.Index(counts[:], slices.Max(counts[:])))
	}
	return s
}

// compare counts the cells of row that are values, and that are words, where the body has values.
func (s shape) compare(g *grid, row gridRow) (values, words int) {
	for column, usual := range s {
		if !usual.value() {
			continue
		}
		switch kindOf(g.cell(row, column)) {
		case numberCell, dateCell:
			values++
		case wordCell:
			words++
		}
	}
	return values, words
}

// bodyShape is the shape of the rows that are likeliest to be data: the later half of the first few hundred.
func bodyShape(g *grid, rows []gridRow) shape {
	rows = rows[:min(len(rows), 200)]
	rows = slices.DeleteFunc(slices.Clone(rows[len(rows)/2:]), func(row gridRow) bool {
		return !slices.ContainsFunc(g.cells(row), func(cell string) bool { return kindOf(cell).value() })
	})
	if len(rows) == 0 {
		return nil
	}
	return shapeOf(g, rows)
}

// firstData returns the first row of data: the first that has values where the body has them, and is
// not a stray line of figures above the header.
func firstData(g *grid, rows []gridRow) (start int, found bool) {
	s := bodyShape(g, rows)
	const lookAhead = 3
	for i, row := range rows[:min(len(rows), slack)] {
		values, words := s.compare(g, row)
		if words > 0 || values == 0 {
			continue
		}
		stray := slices.ContainsFunc(rows[i+1:min(i+1+lookAhead, len(rows))], func(next gridRow) bool {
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
func (s shape) nearlyData(g *grid, row, above gridRow) bool {
	if int(above.width) < len(s) {
		return false
	}
	values, words := s.compare(g, row)
	lead := slices.IndexFunc(s, cellKind.value)
	switch cell := g.cell(row, lead); {
	case kindOf(cell) == s[lead]:
		return true
	case values+words == 0:
		// Nothing but signs and dashes, or no time, make it a line of units.
		return s[lead] != dateCell && slices.ContainsFunc(g.cells(row), func(cell string) bool { return strings.Contains(cell, ".") || cell != "" && !isUnit(cell) })
	default:
		return words == 1 && above.line+1 == row.line && isSlip(cell)
	}
}

// isSlip reports whether a word looks like a mistyped or impossible number, and not like a name.
func isSlip(cell string) bool {
	if word := strings.ToLower(strings.TrimLeft(cell, "+-")); word == "inf" || word == "infinity" || word == "∞" {
		return true
	}
	return slices.ContainsFunc(strings.Fields(cell), func(word string) bool {
		word = strings.TrimLeft(word, "+-<>~.")
		return word != "" && isDigit(word[0])
	})
}

// headerAbove returns the row that names the columns of a body that begins at start. Of several full
// lines with no empty one between them, such as names and then units, it is the first with no repeats.
func headerAbove(g *grid, start, width int) int {
	full := func(i int) bool {
		cells := slices.DeleteFunc(g.cells(g.rows[i]), func(cell string) bool { return cell == "" })
		return len(cells) >= max(width-1, min(width, 2))
	}
	header := start - 1
	if width == 1 && header > 0 && isUnit(g.cell(g.rows[header], 0)) {
		return header - 1
	}
	for i := header; i >= max(start-3, 0); i-- {
		if full(i) {
			header = i
			break
		}
	}
	for width > 1 && header > max(start-3, 0) && full(header-1) && g.rows[header-1].width == g.rows[header].width &&
		g.rows[header-1].line+1 == g.rows[header].line && secondary(g.cells(g.rows[header])) {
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

// layout finds the header and the body among the rows of g, and reads the columns.
func (r *reader) layout(g *grid, separator byte) error {
	g.rows = r.withoutComments(g)
	if len(g.rows) == 0 {
		return fault.At("", "the file is empty")
	}
	header, start, err := r.findHeader(g)
	if err != nil {
		return err
	}
	if start == len(g.rows) {
		return fault.At("", "the file has a header but no rows of data")
	}
	var names []string
	var span int32
	if header >= 0 {
		names, span, r.table.Reading.HeaderRow = g.cells(g.rows[header]), g.rows[header].span, int(g.rows[header].line)
		if separator == ' ' && names[0] == "#" {
			names = names[1:] // the header is written as a comment
		}
	} else if r.opts.HeaderRow == nil {
		r.warn("no_header", "the first line holds data, so the columns are named column1, column2 and so on; if it is a header, set the option header_row")
	}
	if above := slices.Concat(g.rows[:max(header, 0)], g.rows[header+1:start]); len(above) > 0 {
		r.leaveOut(g, above, "above the data")
	}
	body, empty := r.findBody(g, g.rows[start:], names)
	if names, err = r.nameColumns(g, body, names, span); err != nil {
		return err
	}
	if err := r.limits.check(len(body), len(names)); err != nil {
		return err
	}
	p := parser{opts: r.opts}
	t := r.table
	t.Rows = len(body)
	for column, name := range names {
		cell := func(row int) string { return g.cell(body[row], column) }
		if name == "" {
			if !slices.ContainsFunc(body, func(row gridRow) bool { return g.cell(row, column) != "" }) {
				continue
			}
			name = fmt.Sprintf("column%d", column+1)
		}
		c := p.column(r.distinct(name), len(body), cell)
		if len(t.Columns) == 0 && len(names) > 1 && c.Numbers != nil && c.ticks == nil {
			p.numericTimes(c, true)
		}
		t.Columns = append(t.Columns, c)
	}
	p.combineTimes(t)
	p.finish(t, separator)
	// With no times to go by, an empty line may be a missing value. Double spacing is not.
	if empty > 0 && empty != len(body)-1 && !slices.ContainsFunc(t.Columns, (*Column).timeLike) {
		r.warn("rows_dropped", "left out %s between the rows; if they stand for missing values, write NA in them", plural(empty, "empty line"))
	}
	return nil
}

// withoutComments returns the rows that are not comments (# …), rules (-----) or Markdown fences.
func (r *reader) withoutComments(g *grid) []gridRow {
	var comments []gridRow
	rows := slices.DeleteFunc(g.rows, func(row gridRow) bool {
		first := g.cell(row, 0)
		comment := strings.HasPrefix(first, "# ") && row.width == 1 || len(first) > 3 && strings.Trim(first, "-=_+| ") == "" || strings.HasPrefix(first, "```")
		if comment = comment && (r.opts.HeaderRow == nil || *r.opts.HeaderRow != int(row.line)); comment {
			comments = append(comments, row)
		}
		return comment
	})
	if comments != nil {
		r.leaveOut(g, comments, "of comment")
	}
	return rows
}

// findHeader returns the header's row, or -1, and the first row of data.
func (r *reader) findHeader(g *grid) (header, start int, err error) {
	if line := r.opts.HeaderRow; line != nil {
		header = slices.IndexFunc(g.rows, func(row gridRow) bool { return int(row.line) == *line })
		if header < 0 && *line > 0 {
			return 0, 0, fault.At("/header_row", "line %d of the file is empty or absent, so it cannot be the header", *line)
		}
		return header, header + 1, nil
	}
	start, found := firstData(g, g.rows)
	switch {
	case !found:
		return 0, 1, nil
	case start == 0:
		// A header such as ",1,2,3" has numbers for names, and leaves the time column unnamed.
		if len(g.rows) > 1 && g.cell(g.rows[0], 0) == "" && g.cell(g.rows[1], 0) != "" {
			return 0, 1, nil
		}
		return -1, 0, nil
	}
	return headerAbove(g, start, usualWidth(g.rows[start:])), start, nil
}

// leaveOut notes lines that are not data.
func (r *reader) leaveOut(g *grid, rows []gridRow, where string) {
	r.note("left out %s %s, from %s", plural(len(rows), "line"), where, describeRow(g, rows[0]))
}

func describeRow(g *grid, row gridRow) string {
	return fmt.Sprintf("line %d (%s)", row.line, quote(strings.Join(g.cells(row), " ")))
}

// totalWords begin a line that sums up the ones above.
var totalWords = setOf("total totals sum subtotal grand average mean avg summe gesamt insgesamt totale totaal")

// findBody returns the rows of the first table, without repeats of its header or notes at its foot,
// and the number of empty lines among them.
func (r *reader) findBody(g *grid, rows []gridRow, names []string) (body []gridRow, empty int) {
	s := shapeOf(g, rows[:min(len(rows), 50)])
	if !slices.ContainsFunc(s, cellKind.value) {
		return rows, 0
	}
	body = make([]gridRow, 0, len(rows))
	var repeats, below []gridRow
	for i, row := range rows {
		if len(names) > 0 && g.cell(row, len(names)-1) == names[len(names)-1] && slices.Equal(g.cells(row), names) {
			repeats = append(repeats, row)
			continue
		}
		// An empty line and then words begin a note or another table.
		if i > 0 && row.line > rows[i-1].line+1 && s.foreign(g, row) {
			below = rows[i:]
			break
		}
		body = append(body, row)
	}
	for len(body) > 1 && s.foreign(g, body[len(body)-1]) && (len(s) > 1 || isNote(g.cell(body[len(body)-1], 0))) {
		body, below = body[:len(body)-1], slices.Concat(body[len(body)-1:], below)
	}
	if repeats != nil {
		r.leaveOut(g, repeats, "repeating the header")
	}
	if slices.ContainsFunc(below, func(row gridRow) bool { values, _ := s.compare(g, row); return values > 0 }) ||
		len(s) == 1 && below != nil && len(body) > 0 && below[0].line == body[len(body)-1].line+1 {
		r.warn("rows_dropped", "left out %s below the table, from %s; to read a second table, give the line of its header as the option header_row",
			plural(len(below), "line"), describeRow(g, below[0]))
	} else if below != nil {
		r.leaveOut(g, below, "below the data")
	}
	if len(body) == 0 {
		return nil, 0
	}
	return body, int(body[len(body)-1].line-body[0].line) + 1 - len(body) - len(repeats)
}

// isNote tells a sentence from a mistyped number.
func isNote(cell string) bool {
	return !isSlip(cell) || strings.Count(cell, " ") > 1 || strings.Contains(cell, ": ")
}

// foreign reports whether row is a note, a total or a header, and not data.
func (s shape) foreign(g *grid, row gridRow) bool {
	values, words := s.compare(g, row)
	first := slices.IndexFunc(s, func(k cellKind) bool { return k != blankCell })
	lead := g.cell(row, first)
	if word, _, _ := strings.Cut(strings.ToLower(lead), " "); totalWords[strings.TrimSuffix(word, ":")] && s[first] != wordCell {
		return true
	}
	if s[first] == wordCell {
		return values == 0 && (words > 0 || row.width == 1)
	}
	// A line that begins with a word where the others have a time or a number is a note, even with figures in it.
	return values == 0 && words > 0 || kindOf(lead) == wordCell && isNote(lead)
}

// nameColumns returns a name, perhaps empty, for each column of the body. span counts the header's
// cells with the empty ones at its end.
func (r *reader) nameColumns(g *grid, body []gridRow, names []string, span int32) ([]string, error) {
	if len(body) == 0 {
		return nil, fault.At("", "the file has a header but no rows of data")
	}
	for i, name := range names {
		names[i] = strings.Clone(strings.Join(strings.Fields(name), " "))
	}
	read, width := r.table.Reading, len(names)
	for _, row := range body {
		width = max(width, int(row.width))
	}
	// Where runs of spaces separate the cells, a short row does not show which of them it lacks.
	misfit := slices.IndexFunc(body, func(row gridRow) bool {
		return int(row.width) > len(names) && row.span > span || read.Separator == "space" && int(row.width) != len(names)
	})
	switch {
	case misfit < 0 || names == nil || read.Format == "xlsx":
		return append(names, make([]string, width-len(names))...), nil
	case read.Separator != "," && rowNames(g, body, len(names)+1):
		r.note("the header is one name short, so the first column was taken for row names")
		return append([]string{""}, names...), nil
	}
	return nil, fault.At("", "%s has %s, but the header on line %d names %d; put quotation marks around cells that hold the separator, write NA for a missing value, or set the option separator or header_row",
		describeRow(g, body[misfit]), plural(int(body[misfit].width), "cell"), read.HeaderRow, len(names))
}

// rowNames reports whether each row has the given width, and is labelled as R does it: by a date, a
// word, or its number.
func rowNames(g *grid, body []gridRow, width int) bool {
	for i, row := range body {
		if cell := g.cell(row, 0); int(row.width) != width || kindOf(cell) == numberCell && cell != fmt.Sprint(i+1) {
			return false
		}
	}
	return true
}

// distinct returns name, or a numbered variant of it when a column has it already.
func (r *reader) distinct(name string) string {
	taken := r.table.Names()
	unique := name
	for i := 2; slices.Contains(taken, unique); i++ {
		unique = fmt.Sprintf("%s_%d", name, i)
	}
	if unique != name {
		r.warn("columns_renamed", "two columns are named %s; the later one is now %s", quote(name), quote(unique))
	}
	return unique
}
