package dataset

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"lmmd/internal/dataset/calendar"
	"lmmd/internal/dataset/lex"
	"lmmd/internal/dataset/reading"
	"lmmd/internal/dataset/source"
	"lmmd/internal/fault"
)

// ReadOptions overrides what Read would find out from the file.
type ReadOptions = reading.Options

// ReadOptionNames lists the keys that ReadOptionsFrom asks for.
var ReadOptionNames = reading.OptionNames

// ReadOptionsFrom takes the options from a query string, a form or flags.
func ReadOptionsFrom(get func(key string) string) (ReadOptions, error) {
	return reading.OptionsFrom(get)
}

// Options is the data object of a request, less the source of its table.
type Options struct {
	// ReadOptions is for reading inline text. Decimal and DateOrder also settle the ambiguous
	// columns of a table that has been read already.
	ReadOptions
	// Time names the column that labels and orders the rows. With "none" they stay as they are.
	Time string `json:"time,omitempty"`
	// Series names the column that splits the rows into the independent series of a panel.
	Series string `json:"series,omitempty"`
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
	// Uneven says that the model takes the true step between rows, so that times may be tied or have gaps.
	Uneven bool `json:"-"`
	// Categorical lists the observed columns that may be text, and are then coded by their levels.
	Categorical []string `json:"-"`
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
	Time string        `json:"time,omitempty"`
	Step calendar.Step `json:"step"`
	// Centres holds the mean that was taken from each observed column.
	Centres map[string]float64 `json:"centres,omitempty"`
	// Levels holds those of each factor that the model has read.
	Levels map[string][]string `json:"levels,omitempty"`
}

// timeName is the name of the time column, if the request or an earlier frame has settled it.
func (o Options) timeName() string {
	if o.Basis != nil {
		return cmp.Or(o.Basis.Time, o.Time)
	}
	return o.Time
}

var transforms = []string{"log_returns", "diff", "log"}

func (o Options) check(read Reading) error {
	switch {
	case o.Transform != "" && !slices.Contains(transforms, o.Transform):
		return fault.At("/data/transform", "there is no transform %s%s", lex.Quote(o.Transform), fault.Suggest(o.Transform, transforms))
	case o.Scale != nil && (*o.Scale == 0 || math.IsNaN(*o.Scale) || math.IsInf(*o.Scale, 0)):
		return fault.At("/data/scale", "scale must be a number other than 0")
	case o.FillGaps && o.DropMissing:
		return fault.At("/data/fill_gaps", "fill_gaps adds the rows that drop_missing removes; choose one")
	}
	if err := o.ReadOptions.Check("/data"); err != nil {
		return err
	}
	if name := o.differs(read); name != "" {
		return fault.At("/data/"+name, "the data was already read with another value of %s; upload the file again with this option", name)
	}
	return nil
}

// differs names an option that comes too late, because the table was read otherwise.
func (o Options) differs(read Reading) string {
	switch {
	case o.Decimal != "" && o.Decimal != cmp.Or(read.Decimal, o.Decimal):
		return "decimal"
	case o.DateOrder != "" && o.DateOrder != cmp.Or(read.DateOrder, o.DateOrder):
		return "date_order"
	case o.Encoding != "" && source.EncodingName(o.Encoding) != read.Encoding && read.Encoding != "":
		return "encoding"
	case o.Separator != "" && reading.SeparatorName(o.SeparatorByte()) != read.Separator && read.Separator != "":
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
