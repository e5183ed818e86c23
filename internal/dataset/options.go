package dataset

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/fault"
)

// ReadOptions overrides what Read would find out from the file.
type ReadOptions struct {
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

// ReadOptionNames lists the keys that ReadOptionsFrom asks for.
var ReadOptionNames = []string{"encoding", "separator", "decimal", "date_order", "sheet", "header_row", "missing"}

// ReadOptionsFrom takes the options from a query string, a form or flags. The value of missing is a
// list separated by commas.
func ReadOptionsFrom(get func(key string) string) (ReadOptions, error) {
	o := ReadOptions{Encoding: get("encoding"), Separator: get("separator"), Decimal: get("decimal"), DateOrder: get("date_order"), Sheet: get("sheet")}
	if text := get("header_row"); text != "" {
		row, err := strconv.Atoi(text)
		if err != nil {
			return o, fault.At("/header_row", "header_row must be a whole number, not %s", quote(text))
		}
		o.HeaderRow = &row
	}
	if text := get("missing"); text != "" {
		for _, mark := range strings.Split(text, ",") {
			o.Missing = append(o.Missing, trim(mark))
		}
	}
	return o, o.check("")
}

// check validates the options, which lie at pointer.
func (o ReadOptions) check(pointer string) error {
	switch {
	case o.Decimal != "" && !slices.Contains(decimalMarks[:], o.Decimal):
		return fault.At(pointer+"/decimal", `decimal must be "." or ",", not %s`, quote(o.Decimal))
	case o.DateOrder != "" && !slices.Contains(dateOrders[:], o.DateOrder):
		return fault.At(pointer+"/date_order", `date_order must be "dmy", "mdy" or "ymd", not %s`, quote(o.DateOrder))
	case o.HeaderRow != nil && *o.HeaderRow < 0:
		return fault.At(pointer+"/header_row", "header_row must be a line number, or 0 for a file with no header")
	case o.Separator != "" && o.separator() == 0:
		return fault.At(pointer+"/separator", `separator must be one punctuation mark, "tab", "space" or "none", not %s`, quote(o.Separator))
	}
	return nil
}

// separator returns the separator's character, or 0.
func (o ReadOptions) separator() byte {
	switch s := o.Separator; {
	case s == "tab" || s == `\t`:
		return '\t'
	case s == "none":
		return oneColumn
	case s == "space":
		return ' '
	case len(s) == 1 && strings.Contains(",;\t |:^~!#$&*/\\@", s):
		return s[0]
	}
	return 0
}

// Options is the data object of a request, less the source of its table.
type Options struct {
	// ReadOptions is for reading inline text. Decimal and DateOrder also settle the ambiguous
	// columns of a table that has been read already.
	ReadOptions
	// Time names the column that labels and orders the rows. With "none" they stay as they are.
	Time string `json:"time,omitempty"`
	// Bin counts the rows, which are events, in intervals of this width.
	Bin Width `json:"bin,omitempty"`
	// FillGaps adds a row of missing values for each time that a regular series lacks.
	FillGaps bool `json:"fill_gaps,omitempty"`
	// DropMissing leaves out the rows with no observation, such as a market's holidays.
	DropMissing bool `json:"drop_missing,omitempty"`
	// Transform, Demean and Scale apply to the observed columns, in that order.
	Transform string   `json:"transform,omitempty"`
	Demean    bool     `json:"demean,omitempty"`
	Scale     *float64 `json:"scale,omitempty"`
	// Basis, when set, repeats the choices that Arrange made for an earlier frame.
	Basis *Basis `json:"-"`
}

// Width is the width of a bin: a unit of the calendar, or a number for times that are numbers.
type Width string

// UnmarshalJSON accepts a number as well as a string.
func (w *Width) UnmarshalJSON(text []byte) error {
	if _, err := strconv.ParseFloat(string(text), 64); err == nil {
		*w = Width(text)
		return nil
	}
	return json.Unmarshal(text, (*string)(w))
}

// Basis holds what Arrange took from a whole table, so that a part of it, or the table with further
// rows, can be arranged in the same way. It survives a round trip through JSON.
type Basis struct {
	// Time is the name of the time column, or empty.
	Time string `json:"time,omitempty"`
	Step Step   `json:"step"`
	// Centres holds the mean that was taken from each observed column.
	Centres map[string]float64 `json:"centres,omitempty"`
}

var transforms = []string{"log_returns", "diff", "log"}

func (o Options) check(read Reading) error {
	switch {
	case o.Transform != "" && !slices.Contains(transforms, o.Transform):
		return fault.At("/data/transform", "there is no transform %s%s", quote(o.Transform), fault.Suggest(o.Transform, transforms))
	case o.Scale != nil && (*o.Scale == 0 || math.IsNaN(*o.Scale) || math.IsInf(*o.Scale, 0)):
		return fault.At("/data/scale", "scale must be a number other than 0")
	case o.FillGaps && o.DropMissing:
		return fault.At("/data/fill_gaps", "fill_gaps adds the rows that drop_missing removes; choose one")
	}
	if err := o.ReadOptions.check("/data"); err != nil {
		return err
	}
	if name := o.differs(read); name != "" {
		return fault.At("/data/"+name, "the data was already read with another value of %s; upload the file again with this option", name)
	}
	return nil
}

// differs names an option that comes too late, because the table was read otherwise.
func (o ReadOptions) differs(read Reading) string {
	switch {
	case o.Decimal != "" && o.Decimal != cmp.Or(read.Decimal, o.Decimal):
		return "decimal"
	case o.DateOrder != "" && o.DateOrder != cmp.Or(read.DateOrder, o.DateOrder):
		return "date_order"
	case o.Encoding != "" && encodingName(o.Encoding) != read.Encoding && read.Encoding != "":
		return "encoding"
	case o.Separator != "" && separatorName(o.separator()) != read.Separator && read.Separator != "":
		return "separator"
	case o.Sheet != "" && !strings.EqualFold(o.Sheet, cmp.Or(read.Sheet, o.Sheet)):
		return "sheet"
	case o.HeaderRow != nil && *o.HeaderRow != read.HeaderRow:
		return "header_row"
	case o.Missing != nil && !slices.Equal(o.Missing, read.Missing):
		return "missing"
	}
	return ""
}
