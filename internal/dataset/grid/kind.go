package grid

import (
	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
)

// Kind is what a cell holds, as far as finding the table in a file goes.
type Kind uint8

const (
	Blank Kind = iota // empty, or a mark for a missing value
	Number
	Date
	Word
)

// IsValue reports whether the cell is a number or a date.
func (k Kind) IsValue() bool { return k == Number || k == Date }

// KindOf classifies a trimmed cell.
func KindOf(cell string) Kind {
	switch {
	case lex.IsMissing(cell):
		return Blank
	case lex.ParseFlagged(cell, '.').OK || lex.ParseFlagged(cell, ',').OK:
		return Number
	}
	if date, _ := calendar.Spelling(cell); date {
		return Date
	}
	return Word
}
