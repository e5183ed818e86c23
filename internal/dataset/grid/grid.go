// Package grid holds the cells of a file as text, within the limits on a table's size.
package grid

import (
	"fmt"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Grid holds the trimmed cells of a file's non-empty lines, at four bytes a cell beside the text.
type Grid struct {
	limits Limits
	text   strings.Builder
	// ends holds the end of each cell in text.
	ends []uint32
	Rows []Row
	// open is the index in ends of the first cell of the row being built, and blanks counts the empty
	// cells since its last full one.
	open, blanks int
}

// Row is a line of a grid.
type Row struct {
	// Line is the row's number in the file. Its Width cells start at first, and stop at the last full one.
	Line, first, Width int32
	// Span counts its cells with the empty ones at its end.
	Span int32
}

// Slack is how many lines of titles and notes a file may have beyond the limit on rows.
const Slack = 1000

const longestCell = 1 << 20

// New returns an empty grid with room for size bytes of text.
func New(limits Limits, size int) *Grid {
	g := &Grid{limits: limits}
	g.text.Grow(size)
	return g
}

// Skip appends n empty cells to the open row.
func (g *Grid) Skip(n int) { g.blanks += n }

// Len counts the cells of all rows.
func (g *Grid) Len() int { return len(g.ends) }

// At returns a cell by its place among those of all rows.
func (g *Grid) At(i int) string { return g.Cell(Row{first: int32(i), Width: 1}, 0) }

// Add appends a cell to the open row.
func (g *Grid) Add(cell string) error {
	if cell = lex.Trim(cell); cell == "" {
		g.blanks++
		return nil
	}
	if len(cell) > longestCell {
		return fault.New(fault.TooLarge, "", "a cell is longer than the limit of %d bytes, and begins %s; check that the file is a table", longestCell, lex.Quote(cell))
	}
	if err := g.limits.Check(0, len(g.ends)-g.open+g.blanks+1); err != nil {
		return err
	}
	if int64(len(g.ends)) > g.limits.Cells+Slack*int64(g.limits.Columns) || g.text.Len()+len(cell) > 1<<30 {
		return g.limits.TooManyCells()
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

// EndRow closes the open row, which is dropped if empty.
func (g *Grid) EndRow(line int) error {
	if width := len(g.ends) - g.open; width > 0 {
		g.Rows = append(g.Rows, Row{int32(line), int32(g.open), int32(width), int32(width + g.blanks)})
	}
	g.open, g.blanks = len(g.ends), 0
	return g.limits.Check(len(g.Rows)-Slack, 0)
}

// Cell returns a cell of a row, which is empty past the row's end.
func (g *Grid) Cell(row Row, column int) string {
	if column >= int(row.Width) {
		return ""
	}
	i, start := int(row.first)+column, uint32(0)
	if i > 0 {
		start = g.ends[i-1]
	}
	return g.text.String()[start:g.ends[i]]
}

// Cells returns the cells of a row, up to the last full one.
func (g *Grid) Cells(row Row) []string {
	cells := make([]string, row.Width)
	for i := range cells {
		cells[i] = g.Cell(row, i)
	}
	return cells
}

// Describe names a row for a message.
func (g *Grid) Describe(row Row) string {
	return fmt.Sprintf("line %d (%s)", row.Line, lex.Quote(strings.Join(g.Cells(row), " ")))
}
