package dataset

import (
	"cmp"
	"slices"
	"strings"

	"lmmd/internal/fault"
)

// separatorName is a separator as the option spells it.
func separatorName(separator byte) string {
	switch separator {
	case '\t':
		return "tab"
	case ' ':
		return "space"
	case oneColumn:
		return "none"
	}
	return string(separator)
}

// oneColumn is the separator of a file with a single column. It ends a cell only with its line.
const oneColumn = '\n'

// delimited reads text with a row on each line.
func (r *reader) delimited(text string) error {
	separator := r.opts.separator()
	// Excel reads, and some programs write, a first line that names the separator.
	if rest, ok := strings.CutPrefix(strings.TrimPrefix(text, `"`), "sep="); ok && len(rest) > 1 && strings.IndexByte("\r\n\"", rest[1]) >= 0 {
		separator, text = cmp.Or(separator, rest[0]), strings.TrimPrefix(rest[1:], `"`)
	}
	if separator == 0 {
		separator = sniffSeparator(text)
	}
	g := &grid{limits: r.limits}
	g.text.Grow(len(text))
	if err := split(g, text, separator); err != nil {
		return err
	}
	if err := r.checkCommas(g, separator); err != nil {
		return err
	}
	r.table.Reading.Format, r.table.Reading.Separator = "csv", separatorName(separator)
	return r.layout(g, separator)
}

// checkCommas refuses a file of lines such as 12,5 that has no header to say whether it holds one
// column or two.
func (r *reader) checkCommas(g *grid, separator byte) error {
	if separator != oneColumn || r.opts.Separator != "" || r.opts.Decimal == "," || len(g.rows) == 0 ||
		slices.ContainsFunc(g.rows, func(row gridRow) bool {
			return !strings.Contains(g.cell(row, 0), ",") || kindOf(g.cell(row, 0)) != numberCell
		}) {
		return nil
	}
	return fault.At("/separator", `%s may be one number or several; add a header, or set the option separator to "," or "none"`, describeRow(g, g.rows[0]))
}

// split fills g with the cells of text. A separator of ' ' stands for any run of spaces and tabs.
func split(g *grid, text string, separator byte) error {
	padding := " \t"
	if separator == '\t' {
		padding = " "
	}
	var stops [256]bool
	stops['\r'], stops['\n'], stops[separator] = true, true, true
	stops['\t'] = separator == '\t' || separator == ' '
	for line, first, comment := 1, 1, strings.HasPrefix(text, "#"); text != ""; {
		text = strings.TrimLeft(text, padding)
		cell, rest, quoted := cutQuoted(text, padding, &stops)
		if quoted {
			if line += strings.Count(cell, "\n"); cell == "" && separator == oneColumn {
				cell = "NA" // unlike an empty line, this is a missing value for certain
			}
		} else {
			end := 0
			for end < len(text) && !stops[text[end]] {
				end++
			}
			if cell, rest = text[:end], text[end:]; strings.HasPrefix(cell, `"`) && strings.Count(cell, `"`) == 1 && !comment {
				return fault.At("", "line %d opens a quotation mark that is not closed at the end of a cell, in %s; close or remove it", line, quote(cell))
			}
		}
		if err := g.add(cell); err != nil {
			return err
		}
		if text = rest[min(1, len(rest)):]; text != "" && rest[0] != '\r' && rest[0] != '\n' {
			continue
		}
		if strings.HasPrefix(rest, "\r\r\n") {
			text = rest[3:]
		} else if strings.HasPrefix(rest, "\r\n") {
			text = rest[2:]
		}
		if err := g.endRow(first); err != nil {
			return err
		}
		line++
		first, comment = line, strings.HasPrefix(text, "#")
	}
	return nil
}

// cutQuoted takes a cell in quotation marks from the start of text. It accepts ="…" too, which
// exports use to keep a value as text.
func cutQuoted(text, padding string, stops *[256]bool) (cell, rest string, ok bool) {
	if text, ok = strings.CutPrefix(strings.TrimPrefix(text, "="), `"`); !ok {
		return "", "", false
	}
	for end := 0; ; end += 2 {
		next := strings.IndexByte(text[end:], '"')
		if next < 0 {
			return "", "", false
		}
		if end += next; strings.HasPrefix(text[end:], `""`) {
			continue
		}
		if rest = text[end+1:]; !stops[' '] {
			rest = strings.TrimLeft(rest, padding)
		}
		return strings.ReplaceAll(text[:end], `""`, `"`), rest, rest == "" || stops[rest[0]]
	}
}

// sniffSeparator returns the separator that splits the start of text into the most table-like rows.
func sniffSeparator(text string) byte {
	const sampleBytes, sampleLines = 256 << 10, 300
	end := 0
	for lines := 0; end < len(text) && lines < sampleLines && end < sampleBytes; lines++ {
		next := strings.IndexAny(text[end:], "\r\n")
		if next < 0 {
			next = len(text) - end - 1
		}
		if end += next + 1; next == 0 {
			lines--
		}
	}
	text = text[:min(end, sampleBytes)]
	best, most := byte(','), 0.0
	for _, separator := range []byte{oneColumn, '\t', ';', ',', '|', ' '} {
		if separator != oneColumn && strings.IndexByte(text, separator) < 0 {
			continue
		}
		// A quotation mark may be stray, or cut off with the sample.
		var g *grid
		for _, sample := range []string{text, strings.ReplaceAll(text, `"`, "")} {
			if g = (&grid{limits: Limits{Columns: len(text) + 1}.orDefault()}); split(g, sample, separator) == nil {
				break
			}
		}
		if score := tableScore(g, separator); score > most {
			best, most = separator, score
		}
	}
	return best
}

// tableScore rates how much a grid looks like a table: its cells are numbers and dates, none still
// holds a separator, and a header spans its rows.
func tableScore(g *grid, separator byte) float64 {
	start, found := firstData(g, g.rows)
	if !found {
		if len(g.rows) > 1 && g.rows[0].width > 1 && g.rows[0].width >= g.rows[1].width && separator != ' ' {
			return 0.02
		}
		return 0.01
	}
	body := g.rows[start:]
	width := usualWidth(body)
	var values, cells, even float64
	for _, row := range body {
		if int(row.width) <= width {
			even++
		}
		for _, cell := range g.cells(row) {
			switch cells++; {
			case cell == "" || kindOf(cell) != wordCell:
				values++
			case !strings.ContainsAny(cell, "\t;|,"):
				values += 0.7
			}
		}
	}
	score := values / cells * even / float64(len(body))
	if start > 0 {
		header := g.rows[headerAbove(g, start, width)]
		switch {
		case int(header.width) < width-1 || header.width == 1 && width > 1:
			score *= 0.6
		case width == 1 && header.width > 1:
			score *= 0.85
		case width == 1 && strings.ContainsAny(g.cell(header, 0), "\t;,"), width == 1 && spacedAlike(g, header, body):
			score *= 0.8
		}
	}
	if separator == ' ' {
		score *= 0.9
	}
	return score
}

// spacedAlike reports whether a header has several words, and each row of one cell as many.
func spacedAlike(g *grid, header gridRow, body []gridRow) bool {
	words := func(row gridRow) int { return len(strings.Fields(strings.TrimPrefix(g.cell(row, 0), "#"))) }
	return words(header) > 1 && !slices.ContainsFunc(body, func(row gridRow) bool { return words(row) != words(header) })
}
