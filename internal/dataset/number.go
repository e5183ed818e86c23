package dataset

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// number is a cell read as a number.
type number struct {
	value float64
	ok    bool
	// symbol is the currency or percent sign that was left out, or 0.
	symbol rune
	// grouped is true when the cell had thousands separators.
	grouped bool
}

// symbols watches a column for signs that put its numbers in different units.
type symbols struct {
	seen rune
	// bare is true once a number other than 0 has come without a sign.
	bare bool
}

// agree reports whether v is in the unit of the numbers before it. A currency may be left unsaid,
// but 0.02 beside 2% is no small slip.
func (s *symbols) agree(v number) bool {
	switch {
	case v.symbol == 0:
		s.bare = s.bare || math.Abs(v.value) > 0
	case s.seen == 0:
		s.seen = v.symbol
	case s.seen != v.symbol:
		return false
	}
	return s.seen != '%' || !s.bare
}

// parseNumber reads a cell whose decimal mark is '.' or ','.
func parseNumber(cell string, mark byte) number {
	if bare(cell) && (mark == '.' || strings.IndexByte(cell, '.') < 0) {
		if v, err := strconv.ParseFloat(cell, 64); err == nil {
			return number{value: v, ok: true}
		}
	}
	const longest = 400
	if cell == "" || len(cell) > longest {
		return number{}
	}
	switch {
	case strings.EqualFold(cell, "true"), strings.EqualFold(cell, "yes"):
		return number{value: 1, ok: true}
	case strings.EqualFold(cell, "false"), strings.EqualFold(cell, "no"):
		return number{ok: true}
	}
	body, negative, symbol := undress(strings.Map(narrow, cell))
	digits, grouped, ok := ungroup(body, mark)
	if !ok {
		return number{}
	}
	v, err := strconv.ParseFloat(digits, 64)
	if negative {
		v = -v
	}
	return number{value: v, ok: err == nil && !math.IsInf(v, 0), symbol: symbol, grouped: grouped}
}

// bare reports whether cell has only the characters of a number such as -1.5e3.
func bare(cell string) bool {
	for i := range len(cell) {
		if c := cell[i]; !isDigit(c) && c != '.' && c != '-' && c != '+' && c|0x20 != 'e' {
			return false
		}
	}
	return true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// narrow maps typographic and full-width characters to their ASCII forms.
func narrow(r rune) rune {
	switch {
	case r < utf8.RuneSelf:
		return r
	case r == '−' || '‐' <= r && r <= '—':
		return '-'
	case r == '’':
		return '\''
	case unicode.IsSpace(r):
		return ' '
	case '！' <= r && r <= '～':
		return r - '！' + '!'
	}
	return r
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
		if isDigit(c) {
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

// trim removes the padding and invisible marks around a cell.
func trim(cell string) string {
	if cell == "" || cell[0]-'!' <= '~'-'!' && cell[len(cell)-1]-'!' <= '~'-'!' {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == 0x1a
	})
}

// missingMarks are the ways in which statistical programs, spreadsheets and data portals write a
// missing value, in lower case.
var missingMarks = map[string]bool{
	".": true, "..": true, "...": true, "…": true, "-": true, "--": true, "–": true, "—": true, ":": true, "?": true,
	"na": true, "n/a": true, "n.a.": true, "n.a": true, "<na>": true, "(na)": true, "nan": true, "nat": true, "nd": true,
	"null": true, "none": true, "nil": true, "missing": true, `\n`: true,
	"#n/a": true, "#na": true, "#n/a n/a": true, "#nv": true, "#n/d": true, "#n/b": true,
	"#div/0!": true, "#value!": true, "#num!": true, "#null!": true, "#ref!": true,
}

func isMissingMark(cell string) bool {
	return cell == "" || len(cell) <= 8 && !isDigit(cell[len(cell)-1]) && missingMarks[strings.ToLower(cell)]
}
