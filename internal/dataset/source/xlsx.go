package source

import (
	"archive/zip"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"io/fs"
	"math"
	"path"
	"regexp"
	"strconv"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/grid"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// book is an xlsx workbook. Its parts are streamed, and not loaded as a spreadsheet library would
// load them, so that memory is bounded by the limits whatever the file claims about itself.
type book struct {
	*reader
	archive *zip.Reader
	// from1904 is true when day numbers count from 1904 instead of 1900.
	from1904 bool
	sheets   []sheet
	// shared holds the shared strings, one to a cell, with a leading mark so that none is empty.
	shared *grid.Grid
	// dated says which cell styles show a date.
	dated []bool
}

type sheet struct{ name, part string }

// workbook reads the chosen sheet, or else the one that holds the most numbers.
func (r *reader) workbook(archive *zip.Reader) error {
	var size uint64
	for _, f := range archive.File {
		// The zip reader refuses a part that is longer than it claims to be.
		if size += f.UncompressedSize64; max(size, f.UncompressedSize64) > uint64(r.Limits.Unpacked) {
			return r.tooBigUnpacked()
		}
	}
	b := book{reader: r, archive: archive}
	for _, read := range []func() error{b.readSheets, b.readStrings, b.readStyles} {
		if err := read(); err != nil {
			return err
		}
	}
	var names []string
	var best *grid.Grid
	most, filled := -1, 0
	for _, s := range b.sheets {
		if names = append(names, s.name); r.Options.Sheet != "" && !strings.EqualFold(s.name, r.Options.Sheet) {
			continue
		}
		g, values, err := b.readCells(s)
		if err != nil {
			return err
		}
		if len(g.Rows) > 0 {
			filled++
		}
		if values > most {
			best, most, r.Report.Sheet = g, values, s.name
		}
	}
	if best == nil {
		return fault.At("/sheet", "the workbook has no sheet %s%s", lex.Quote(r.Options.Sheet), fault.Suggest(r.Options.Sheet, names))
	}
	if filled > 1 {
		r.Warn("sheet_chosen", "read the sheet %s, which holds the most numbers; to read another, set the option sheet to one of: %s",
			lex.Quote(r.Report.Sheet), lex.Shorten(strings.Join(names, ", ")))
	}
	r.Report.Format = "xlsx"
	r.content = Content{Cells: best, Separator: ','}
	return nil
}

// element is an XML element as walk sees it.
type element struct {
	name, parent string
	attributes   []xml.Attr
}

func (e element) get(name string) string {
	for _, a := range e.attributes {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// boundedReader fails once its allowance is spent. walk renews it for each token.
type boundedReader struct {
	io.Reader
	left int
}

func (b *boundedReader) Read(p []byte) (int, error) {
	if b.left <= 0 {
		return 0, errors.New("an element is too long")
	}
	n, err := b.Reader.Read(p)
	b.left -= n
	return n, err
}

// walk calls visit at the end of each element of a part, with the text that the element ends in.
// A part that is absent has no elements.
func (b *book) walk(part string, visit func(e element, text []byte) error) error {
	const longest, deepest, mostAttributes = 1 << 20, 64, 200
	file, err := b.archive.Open(part)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return damaged("xlsx", err)
	}
	defer file.Close()
	input := &boundedReader{Reader: file}
	decoder := xml.NewDecoder(input)
	open := []element{{}}
	var text []byte
	for {
		input.left = longest
		token, err := decoder.RawToken()
		if err == io.EOF && len(open) == 1 {
			return nil
		} else if err != nil {
			return damaged("xlsx", err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			if len(open) > deepest || len(t.Attr) > mostAttributes {
				return damaged("xlsx", errors.New("its XML is too intricate"))
			}
			open, text = append(open, element{t.Name.Local, open[len(open)-1].name, t.Attr}), text[:0]
		case xml.CharData:
			if len(text) < longest {
				text = append(text, t...)
			}
		case xml.EndElement:
			if len(open) == 1 {
				return damaged("xlsx", errors.New("an element ends twice"))
			}
			e := open[len(open)-1]
			if err := visit(e, text); err != nil {
				return err
			}
			open, text = open[:len(open)-1], text[:0]
		}
	}
}

// mostEntries bounds the sheets, relationships and styles of a workbook.
const mostEntries = 100_000

func (b *book) readSheets() error {
	parts := map[string]string{}
	err := b.walk("xl/_rels/workbook.xml.rels", func(e element, _ []byte) error {
		if target := e.get("Target"); len(parts) < mostEntries {
			if parts[e.get("Id")] = path.Join("xl", target); strings.HasPrefix(target, "/") {
				parts[e.get("Id")] = path.Clean(target[1:])
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	taken := map[string]bool{}
	err = b.walk("xl/workbook.xml", func(e element, _ []byte) error {
		switch part := parts[e.get("id")]; {
		case e.name == "workbookPr":
			b.from1904 = e.get("date1904") == "1" || e.get("date1904") == "true"
		case e.name != "sheet" || taken[part]:
		case cmp.Or(e.get("state"), "visible") == "visible" || b.Options.Sheet != "":
			b.sheets, taken[part] = append(b.sheets, sheet{e.get("name"), part}), true
		}
		return nil
	})
	if err == nil && b.sheets == nil {
		return fault.At("", "the file is an Office document, but no xlsx workbook; save the data as CSV or xlsx")
	}
	return err
}

func (b *book) readStrings() error {
	b.shared = grid.New(grid.Limits{Columns: math.MaxInt32, Cells: b.Limits.Cells}.OrDefault(), 0)
	var all []byte
	return b.walk("xl/sharedStrings.xml", func(e element, text []byte) error {
		switch {
		case e.name == "t" && e.parent != "rPh":
			all = append(all, text...)
		case e.name == "si":
			if int64(b.shared.Len()) > b.Limits.Cells {
				return b.Limits.TooManyCells()
			}
			cell := "'" + string(all)
			all = all[:0]
			return b.shared.Add(cell)
		}
		return nil
	})
}

// literals matches the parts of a number format that are not codes for a date.
var literals = regexp.MustCompile(`(?i)"[^"]*"|\[[^]]*]|[\\_*].|general|standard`)

func (b *book) readStyles() error {
	custom := map[string]bool{}
	return b.walk("xl/styles.xml", func(e element, _ []byte) error {
		id := e.get("numFmtId")
		switch {
		case len(custom)+len(b.dated) > mostEntries:
		case e.name == "numFmt" && e.parent == "numFmts":
			custom[id] = strings.ContainsAny(literals.ReplaceAllString(e.get("formatCode"), ""), "yYdDmM")
		case e.name == "xf" && e.parent == "cellXfs":
			n, _ := strconv.Atoi(id) // 0 is the general format
			b.dated = append(b.dated, custom[id] || 14 <= n && n <= 22 || 27 <= n && n <= 36 || 50 <= n && n <= 58)
		}
		return nil
	})
}

// readCells returns the cells of a sheet, and how many of them are numbers or dates.
func (b *book) readCells(s sheet) (g *grid.Grid, values int, err error) {
	g = grid.New(b.Limits, 0)
	var content []byte
	line, column, uncomputed := 0, 0, false
	err = b.walk(s.part, func(e element, text []byte) error {
		switch {
		case e.name == "v" || e.name == "t" && e.parent != "rPh":
			content = append(content, text...)
		case e.name == "f":
			uncomputed = true
		case e.name == "c" && e.parent == "row":
			if uncomputed && len(content) == 0 && e.get("t") != "str" {
				return fault.At("", "cell %s of sheet %s holds a formula that was never calculated; open the workbook in a spreadsheet and save it", lex.Shorten(e.get("r")), lex.Quote(s.name))
			}
			cell := b.cellText(e, string(content))
			if grid.KindOf(cell).IsValue() {
				values++
			}
			next := max(columnOf(e.get("r")), column+1)
			g.Skip(next - column - 1)
			content, column, uncomputed = content[:0], next, false
			return g.Add(cell)
		case e.name == "row":
			number, _ := strconv.ParseInt(e.get("r"), 10, 32) // rows need not be numbered
			line, column = max(int(number), line+1), 0
			return g.EndRow(line)
		}
		return nil
	})
	return g, values, err
}

// columnOf returns the number of the column in a reference such as AB12, or 0.
func columnOf(reference string) (n int) {
	for i := 0; i < min(len(reference), 3) && 'A' <= reference[i] && reference[i] <= 'Z'; i++ {
		n = 26*n + int(reference[i]-'A') + 1
	}
	return n
}

// cellText returns a cell's value as it would stand in a clean CSV file.
func (b *book) cellText(c element, content string) string {
	switch c.get("t") {
	case "s":
		if i, err := strconv.Atoi(content); err == nil && 0 <= i && i < b.shared.Len() {
			return b.shared.At(i)[1:]
		}
	case "", "n":
		v, err := strconv.ParseFloat(content, 64)
		style, _ := strconv.Atoi(c.get("s")) // 0 is the default style
		if err != nil {
			break
		}
		if style < 0 || style >= len(b.dated) || !b.dated[style] || !(v >= 1 && v < 2.9e6) {
			return lex.ExactNumber(v)
		}
		if b.from1904 {
			v += 1462
		} else if v < 61 {
			v++ // spreadsheets count a 29 February 1900
		}
		return strings.TrimSuffix(calendar.Instant.Format(1e3*math.Round((v-calendar.SerialOf1970)*calendar.MicrosPerDay/1e3)), "T00:00:00")
	}
	return content
}
