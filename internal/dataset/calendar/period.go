package calendar

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"lmmd/internal/dataset/lex"
)

// Period is a year, a half-year, a quarter or a month.
type Period struct {
	Unit Unit
	Tick float64
}

func (p Period) String() string { return p.Unit.Format(p.Tick) }

// Year returns the year that holds the period.
func (p Period) Year() int { return int(p.Tick) / p.Unit.PerYear() }

// Part is a place in any year, such as March. One whose unit is Year stands for the whole year.
type Part struct {
	Unit Unit
	// Place counts from 1.
	Place int
}

func (p Part) String() string {
	return fmt.Sprintf("%s%d", map[Unit]string{Year: "A", Half: "H", Quarter: "Q", Month: "M"}[p.Unit], p.Place)
}

// Of returns that part of a year.
func (p Part) Of(year int) Period { return Period{p.Unit, p.Unit.tick(year, p.Place, 1)} }

// The years that a bare number may stand for, where nothing else says that it is a time.
const firstYear, lastYear = 1500, 2200

// IsYear reports whether a bare number may be a year.
func IsYear(v float64) bool { return firstYear <= v && v <= lastYear && v == float64(int(v)) }

// wholeYear is the part that an annual figure takes among months or quarters.
var wholeYear = Part{Year, 1}

// longestPeriod spares long text the search for a period.
const longestPeriod = 32

// ParsePart reads Jan, M01, Q1, Qtr 1, 1st quarter, IV, H1 and the like. Annual is the whole year,
// and so is the place after the last, as in M13 and Q05, which is where the BLS puts the average.
func ParsePart(cell string) (Part, bool) {
	if len(cell) > longestPeriod {
		return Part{}, false
	}
	if annualWords[lex.Fold(strings.TrimSuffix(cell, "."))] {
		return wholeYear, true
	}
	var room [2]token
	tokens, ok := tokenise(withoutFlag(cell), room[:0])
	switch {
	case !ok || len(tokens) == 0:
		return Part{}, false
	case len(tokens) == 1 && monthNames[tokens[0].word] > 0:
		return Part{Month, monthNames[tokens[0].word]}, true
	case len(tokens) == 1:
		place := romanQuarters[tokens[0].word]
		return Part{Quarter, place}, place > 0
	}
	word, number := tokens[0], tokens[1]
	if word.word == "" {
		word, number = number, word
	}
	u := periodNames[word.word]
	switch {
	case u.PerYear() == 0 || number.value < 1 || number.value > u.PerYear()+1:
		return Part{}, false
	case number.value > u.PerYear():
		return wholeYear, number.width == 2
	}
	return Part{u, number.value}, true
}

// withoutFlag returns a cell without a flag in brackets or of stars. A bare letter after a space is
// kept, since it may belong to a time.
func withoutFlag(cell string) string {
	if cut := strings.IndexAny(cell, "([*†‡"); cut > 0 && lex.IsFlag(cell[cut:]) {
		return lex.Trim(cell[:cut])
	}
	return cell
}

// dressedYear matches a year as the World Bank (1990 [YR1990]), the FAO (Y1990), the IMF (F1990), R
// (X1990) and others name a column, or with a flag.
var dressedYear = regexp.MustCompile(`^(?i:yr|[xyf]|year[ _]?)?([0-9]{4})(?: \[YR[0-9]{4}]|\.0| ?[per])?$`)

// codedPeriod matches the code that the World Bank repeats after a quarter or a month.
var codedPeriod = regexp.MustCompile(` \[(?:YR)?[0-9]{4}[QM][0-9]{1,2}]$`)

// ParsePeriod reads a period whose year has four digits.
func ParsePeriod(cell string) (Period, bool) {
	if len(cell) < 4 || len(cell) > longestPeriod || !strings.ContainsAny(cell, "12") {
		return Period{}, false
	}
	cell = withoutFlag(cell)
	if strings.HasSuffix(cell, "]") {
		cell = codedPeriod.ReplaceAllString(cell, "")
	}
	if match := dressedYear.FindStringSubmatch(cell); match != nil {
		year, _ := strconv.Atoi(match[1]) // it is four digits
		return wholeYear.Of(year), IsYear(float64(year))
	}
	if s, ok := parseStamp(cell); ok && s.unit.PerYear() > 1 && !lex.ParseNumber(cell, '.').OK {
		year, place, _, short, valid := s.civil(0)
		if valid && !short {
			return Part{s.unit, place}.Of(year), IsYear(float64(year))
		}
	}
	year, width := leadingInt(cell, 4)
	part, ok := ParsePart(strings.TrimLeft(cell[width:], " -_"))
	if !ok || !IsYear(float64(year)) {
		return Period{}, false
	}
	return part.Of(year), true
}
