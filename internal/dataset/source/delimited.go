package source

import (
	"cmp"
	"slices"
	"strings"

	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/layout"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/dataset/reading"
	"lmmd/internal/fault"
)

// delimited reads text with a row on each line.
func (r *reader) delimited(text string) error {
	separator := r.Options.SeparatorByte()
	// Excel reads, and some programs write, a first line that names the separator.
	if rest, ok := strings.CutPrefix(strings.TrimPrefix(text, `"`), "sep="); ok && len(rest) > 1 && strings.IndexByte("\r\n\"", rest[1]) >= 0 {
		separator, text = cmp.Or(separator, rest[0]), strings.TrimPrefix(rest[1:], `"`)
	}
	if separator == 0 {
		separator = sniffSeparator(text)
	}
	g := grid.New(r.Limits, len(text))
	if err := split(g, text, separator); err != nil {
		return err
	}
	if err := r.checkCommas(g, separator); err != nil {
		return err
	}
	r.Report.Format, r.Report.Separator = "csv", reading.SeparatorName(separator)
	r.content = Content{Cells: g, Separator: separator}
	return nil
}

// checkCommas refuses a file of lines such as 12,5 that has no header to say whether it holds one
// column or two.
func (r *reader) checkCommas(g *grid.Grid, separator byte) error {
	if separator != reading.OneColumn || r.Options.Separator != "" || r.Options.Decimal == "," || len(g.Rows) == 0 ||
		slices.ContainsFunc(g.Rows, func(row grid.Row) bool {
			return !strings.Contains(g.Cell(row, 0), ",") || grid.KindOf(g.Cell(row, 0)) != grid.Number
		}) {
		return nil
	}
	return fault.At("/separator", `%s may be one number or several; add a header, or set the option separator to "," or "none"`, g.Describe(g.Rows[0]))
}

// split fills g with the cells of text. A separator of ' ' stands for any run of spaces and tabs.
func split(g *grid.Grid, text string, separator byte) error {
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
			if line += strings.Count(cell, "\n"); cell == "" && separator == reading.OneColumn {
				cell = "NA" // unlike an empty line, this is a missing value for certain
			}
		} else {
			end := 0
			for end < len(text) && !stops[text[end]] {
				end++
			}
			if cell, rest = text[:end], text[end:]; strings.HasPrefix(cell, `"`) && strings.Count(cell, `"`) == 1 && !comment {
				return fault.At("", "line %d opens a quotation mark that is not closed at the end of a cell, in %s; close or remove it", line, lex.Quote(cell))
			}
		}
		if err := g.Add(cell); err != nil {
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
		if err := g.EndRow(first); err != nil {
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
	for _, separator := range []byte{reading.OneColumn, '\t', ';', ',', '|', ' '} {
		if separator != reading.OneColumn && strings.IndexByte(text, separator) < 0 {
			continue
		}
		// A quotation mark may be stray, or cut off with the sample.
		var g *grid.Grid
		for _, sample := range []string{text, strings.ReplaceAll(text, `"`, "")} {
			g = grid.New(grid.Limits{Columns: len(text) + 1}.OrDefault(), len(sample))
			if split(g, sample, separator) == nil {
				break
			}
		}
		if score := layout.Score(g, separator); score > most {
			best, most = separator, score
		}
	}
	return best
}
