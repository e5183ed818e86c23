package grid

import (
	"cmp"

	"lmmd/internal/fault"
)

// Limits bounds the size of a table. A zero field takes its default.
type Limits struct {
	Rows, Columns int
	// Cells bounds rows times columns.
	Cells int64
	// Unpacked bounds the bytes inside a compressed file or a workbook.
	Unpacked int64
}

// Defaults holds the limits that apply unless the operator sets others.
var Defaults = Limits{Rows: 2_000_000, Columns: 1000, Cells: 32_000_000, Unpacked: 256 << 20}

// OrDefault fills in the zero fields.
func (l Limits) OrDefault() Limits {
	return Limits{
		Rows:     cmp.Or(l.Rows, Defaults.Rows),
		Columns:  cmp.Or(l.Columns, Defaults.Columns),
		Cells:    cmp.Or(l.Cells, Defaults.Cells),
		Unpacked: cmp.Or(l.Unpacked, Defaults.Unpacked),
	}
}

// Check refuses a table of that size if it passes a limit.
func (l Limits) Check(rows, columns int) error {
	switch {
	case rows > l.Rows:
		return fault.New(fault.TooLarge, "", "the data has more than the limit of %d rows; send fewer rows", l.Rows)
	case columns > l.Columns:
		return fault.New(fault.TooLarge, "", "the data has more than the limit of %d columns; send fewer columns", l.Columns)
	case int64(rows)*int64(columns) > l.Cells:
		return l.TooManyCells()
	}
	return nil
}

// TooManyCells is the refusal of a table that passes the limit on cells.
func (l Limits) TooManyCells() error {
	return fault.New(fault.TooLarge, "", "the data has more than the limit of %d cells; send only the columns that the model needs", l.Cells)
}
