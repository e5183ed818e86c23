package reading

import (
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

// Options overrides what Read would find out from the file.
type Options struct {
	// Encoding names a character set, such as windows-1251.
	Encoding string `json:"encoding,omitempty"`
	// Separator is one character, "tab", "space" for runs of white space, or "none" for one column.
	Separator string `json:"separator,omitempty"`
	// Decimal is "." or ",".
	Decimal string `json:"decimal,omitempty"`
	// DateOrder is "dmy", "mdy" or "ymd".
	DateOrder string `json:"date_order,omitempty"`
	// Sheet names a sheet of a workbook, or a file in a zip archive.
	Sheet string `json:"sheet,omitempty"`
	// HeaderRow is the line of the file that names the columns, or 0 when none does.
	HeaderRow *int `json:"header_row,omitempty"`
	// Missing lists further spellings of a missing value, such as -999.
	Missing []string `json:"missing,omitempty"`
}

// OptionNames lists the keys that OptionsFrom asks for.
var OptionNames = []string{"encoding", "separator", "decimal", "date_order", "sheet", "header_row", "missing"}

// OptionsFrom takes the options from a query string, a form or flags. The value of missing is a
// list separated by commas.
func OptionsFrom(get func(key string) string) (Options, error) {
	o := Options{Encoding: get("encoding"), Separator: get("separator"), Decimal: get("decimal"), DateOrder: get("date_order"), Sheet: get("sheet")}
	if text := get("header_row"); text != "" {
		row, err := strconv.Atoi(text)
		if err != nil {
			return o, fault.At("/header_row", "header_row must be a whole number, not %s", lex.Quote(text))
		}
		o.HeaderRow = &row
	}
	if text := get("missing"); text != "" {
		for _, mark := range strings.Split(text, ",") {
			o.Missing = append(o.Missing, lex.Trim(mark))
		}
	}
	return o, o.Check("")
}

// Check validates the options, which lie at pointer.
func (o Options) Check(pointer string) error {
	switch {
	case o.Decimal != "" && !slices.Contains(lex.DecimalMarks[:], o.Decimal):
		return fault.At(pointer+"/decimal", `decimal must be "." or ",", not %s`, lex.Quote(o.Decimal))
	case o.DateOrder != "" && !slices.Contains(calendar.Orders[:], o.DateOrder):
		return fault.At(pointer+"/date_order", `date_order must be "dmy", "mdy" or "ymd", not %s`, lex.Quote(o.DateOrder))
	case o.HeaderRow != nil && *o.HeaderRow < 0:
		return fault.At(pointer+"/header_row", "header_row must be a line number, or 0 for a file with no header")
	case o.Separator != "" && o.SeparatorByte() == 0:
		return fault.At(pointer+"/separator", `separator must be one punctuation mark, "tab", "space" or "none", not %s`, lex.Quote(o.Separator))
	}
	return nil
}

// SeparatorByte returns the separator's character, or 0.
func (o Options) SeparatorByte() byte {
	switch s := o.Separator; {
	case s == "tab" || s == `\t`:
		return '\t'
	case s == "none":
		return OneColumn
	case s == "space":
		return ' '
	case len(s) == 1 && strings.Contains(",;\t |:^~!#$&*/\\@", s):
		return s[0]
	}
	return 0
}

// SeparatorName is a separator as the option spells it.
func SeparatorName(separator byte) string {
	switch separator {
	case '\t':
		return "tab"
	case ' ':
		return "space"
	case OneColumn:
		return "none"
	}
	return string(separator)
}

// OneColumn is the separator of a file with a single column. It ends a cell only with its line.
const OneColumn = '\n'
