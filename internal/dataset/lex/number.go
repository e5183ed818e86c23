package lex

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// DecimalMarks lists the values of the option decimal.
var DecimalMarks = [2]string{".", ","}

// Number is a cell read as a number.
type Number struct {
	Value float64
	OK    bool
	// Symbol is the currency or percent sign that was left out, or 0.
	Symbol rune
	// Grouped is true when the cell had thousands separators.
	Grouped bool
	// Flagged is true when ParseFlagged left out a flag.
	Flagged bool
}

// Symbols watches a column for signs that put its numbers in different units.
type Symbols struct {
	seen rune
	// bare is true once a number other than 0 has come without a sign.
	bare bool
}

// Agree reports whether v is in the unit of the numbers before it. A currency may be left unsaid,
// but 0.02 beside 2% is no small slip.
func (s *Symbols) Agree(v Number) bool {
	switch {
	case v.Symbol == 0:
		s.bare = s.bare || math.Abs(v.Value) > 0
	case s.seen == 0:
		s.seen = v.Symbol
	case s.seen != v.Symbol:
		return false
	}
	return s.seen != '%' || !s.bare
}

// ParseNumber reads a cell whose decimal mark is '.' or ','.
func ParseNumber(cell string, mark byte) Number {
	if bare(cell) && (mark == '.' || strings.IndexByte(cell, '.') < 0) {
		if v, err := strconv.ParseFloat(cell, 64); err == nil {
			return Number{Value: v, OK: true}
		}
	}
	const longest = 400
	if cell == "" || len(cell) > longest {
		return Number{}
	}
	switch {
	case strings.EqualFold(cell, "true"), strings.EqualFold(cell, "yes"):
		return Number{Value: 1, OK: true}
	case strings.EqualFold(cell, "false"), strings.EqualFold(cell, "no"):
		return Number{OK: true}
	}
	body, negative, symbol := undress(strings.Map(Narrow, cell))
	digits, grouped, ok := ungroup(body, mark)
	if !ok {
		return Number{}
	}
	v, err := strconv.ParseFloat(digits, 64)
	if negative {
		v = -v
	}
	return Number{Value: v, OK: err == nil && !math.IsInf(v, 0), Symbol: symbol, Grouped: grouped}
}

// bare reports whether cell has only the characters of a number such as -1.5e3.
func bare(cell string) bool {
	for i := range len(cell) {
		if c := cell[i]; !IsDigit(c) && c != '.' && c != '-' && c != '+' && c|0x20 != 'e' {
			return false
		}
	}
	return true
}

// undress takes one sign and one currency or percent symbol from the ends of a number.
// Accountants' parentheses and a trailing minus are signs.
func undress(s string) (body string, negative bool, symbol rune) {
	signed := false
	for {
		s = strings.TrimSpace(s)
		first, head := utf8.DecodeRuneInString(s)
		last, tail := utf8.DecodeLastRuneInString(s)
		switch {
		case len(s) < 2:
			return s, negative, symbol
		case !signed && first == '(' && last == ')':
			s, signed, negative = s[1:len(s)-1], true, true
		case !signed && (first == '-' || first == '+'):
			s, signed, negative = s[1:], true, first == '-'
		case !signed && last == '-':
			s, signed, negative = s[:len(s)-1], true, true
		case symbol == 0 && unicode.Is(unicode.Sc, first):
			s, symbol = s[head:], first
		case symbol == 0 && (last == '%' || unicode.Is(unicode.Sc, last)):
			s, symbol = s[:len(s)-tail], last
		default:
			return s, negative, symbol
		}
	}
}

// ungroup rewrites an unsigned number for strconv. Thousands separators must be all alike and set
// off three digits, or two further left as in India.
func ungroup(s string, mark byte) (digits string, grouped, ok bool) {
	out := make([]byte, 0, len(s))
	var separator byte
	run, i := 0, 0
	for ; i < len(s) && s[i] != mark; i++ {
		c := s[i]
		if IsDigit(c) {
			out = append(out, c)
			run++
			continue
		}
		if strings.IndexByte(".,' ", c) < 0 {
			break
		}
		if separator == 0 && (run < 1 || run > 3 || s[0] == '0') ||
			separator != 0 && (c != separator || run != 3 && (run != 2 || c != ',')) {
			return "", false, false
		}
		separator, run = c, 0
	}
	if separator != 0 && run != 3 {
		return "", false, false
	}
	rest := s[i:]
	if rest != "" && rest[0] == mark {
		out, rest = append(out, '.'), rest[1:]
	} else if len(out) == 0 {
		return "", false, false
	}
	if !bare(rest) || strings.Contains(rest, ".") {
		return "", false, false
	}
	return string(out) + rest, separator != 0, true
}

// AppendNumber appends the shortest text that reads back as v, or nothing when v is not finite.
func AppendNumber(b []byte, v float64) []byte {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return b
	}
	if size := math.Abs(v); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(b, v, 'e', -1, 64)
	}
	return strconv.AppendFloat(b, v, 'f', -1, 64)
}

// ExactNumber spells a number so that its point cannot be taken for a thousands separator.
func ExactNumber(v float64) string {
	text := string(AppendNumber(nil, v))
	if i := strings.IndexByte(text, '.'); i >= 0 && len(text)-i == 4 && !strings.Contains(text, "e") {
		return text + "0"
	}
	return text
}
