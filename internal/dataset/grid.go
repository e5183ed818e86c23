package dataset

import (
	"slices"
	"strings"

	"lmmd/internal/fault"
)

// grid holds the trimmed cells of a file's non-empty lines, at four bytes a cell beside the text.
type grid struct {
	limits Limits
	text   strings.Builder
	// ends holds the end of each cell in text.
	ends []uint32
	rows []gridRow
	// open is the index in ends of the first cell of the row being built, and blanks counts the empty
	// cells since its last full one.
	open, blanks int
}

type gridRow struct {
	// line is the row's number in the file. Its cells start at first, and stop at the last full one.
	line, first, width int32
	// span counts its cells with the empty ones at its end.
	span int32
}

// slack is how many lines of titles and notes a file may have beyond the limit on rows.
const slack = 1000

const longestCell = 1 << 20

// add appends a cell to the open row.
func (g *grid) add(cell string) error {
	if cell = trim(cell); cell == "" {
		g.blanks++
		return nil
	}
	if len(cell) > longestCell {
		return fault.New(fault.TooLarge, "", "a cell is longer than the limit of %d bytes, and begins %s; check that the file is a table", longestCell, quote(cell))
	}
	if err := g.limits.check(0, len(g.ends)-g.open+g.blanks+1); err != nil {
		return err
	}
	if int64(len(g.ends)) > g.limits.Cells+slack*int64(g.limits.Columns) || g.text.Len()+len(cell) > 1<<30 {
		return g.limits.tooManyCells()
	}
	if len(g.ends)+g.blanks >= cap(g.ends) {
		g.ends = slices.Grow(g.ends, g.blanks+len(g.ends)+1) // append would grow too slowly, and leave more garbage
	}
	for ; g.blanks > 0; g.blanks-- {
		g.ends = append(g.ends, uint32(g.text.Len()))
	}
	g.text.WriteString(cell)
	g.ends = append(g.ends, uint32(g.text.Len()))
	return nil
}

// endRow closes the open row, which is dropped if empty.
func (g *grid) endRow(line int) error {
	if width := len(g.ends) - g.open; width > 0 {
		g.rows = append(g.rows, gridRow{int32(line), int32(g.open), int32(width), int32(width + g.blanks)})
	}
	g.open, g.blanks = len(g.ends), 0
	return g.limits.check(len(g.rows)-slack, 0)
}

func (g *grid) cell(row gridRow, column int) string {
	if column >= int(row.width) {
		return ""
	}
	i, start := int(row.first)+column, uint32(0)
	if i > 0 {
		start = g.ends[i-1]
	}
	return g.text.String()[start:g.ends[i]]
}

func (g *grid) cells(row gridRow) []string {
	cells := make([]string, row.width)
	for i := range cells {
		cells[i] = g.cell(row, i)
	}
	return cells
}
