package calendar

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"lmmd/internal/dataset/lex"
)

// stamp is a cell read as a date, before the order of its parts is known.
type stamp struct {
	unit Unit // year, half-year, quarter, month, week or day
	// parts and widths hold the numbers and their counts of digits. The month of a day stays in its
	// place when it is named, and a quarter, month or week has its year first.
	parts, widths [3]int
	// named is one more than the place of a month that was given by name, or 0.
	named int
	// dotted is true when points separate the parts, as they do only where the day precedes the month.
	dotted bool
	// clock is the microseconds since midnight, and zone those ahead of UTC.
	clock, zone float64
	zoned       bool
}

// token is a run of digits, or a word in lower case.
type token struct {
	value, width int
	word         string
}

// parseStamp reads the usual spellings of a date, a week, a month or a quarter.
func parseStamp(cell string) (s stamp, ok bool) {
	if len(cell) < 4 || len(cell) > 64 {
		return s, false
	}
	cell = strings.Map(lex.Narrow, withoutFlag(cell))
	if y, m, found := strings.Cut(cell, ":"); found && len(y) == 4 && len(m) <= 2 {
		// Econometricians write 1980:1 for a quarter and 1980:01 for a month.
		if cell = y + "m" + m; len(m) == 1 {
			cell = y + "q" + m
		}
	}
	if cell, ok = s.cutClock(cell); !ok {
		return s, false
	}
	var room [4]token
	tokens, ok := tokenise(cell, room[:0])
	if !ok {
		return s, false
	}
	s.dotted = strings.Count(cell, ".") >= 2
	switch len(tokens) {
	case 1:
		ok = s.compact(tokens[0])
	case 2:
		ok = s.monthAndYear(tokens[0], tokens[1])
	case 3:
		ok = s.period(tokens) || s.date(tokens)
	default:
		ok = false
	}
	return s, ok
}

// cutClock moves a time of day, with its zone, from the end of cell into s.
func (s *stamp) cutClock(cell string) (date string, ok bool) {
	colon := strings.IndexByte(cell, ':')
	if colon < 0 {
		return cell, true
	}
	start := colon
	for start > 0 && colon-start < 2 && lex.IsDigit(cell[start-1]) {
		start--
	}
	date, rest := strings.TrimSuffix(cell[:start], "T"), cell[start:]
	var hms [3]int
	for i := range hms {
		var width int
		if hms[i], width = leadingInt(rest, 2); width == 0 {
			return "", false
		}
		var more bool
		if rest, more = strings.CutPrefix(rest[width:], ":"); !more {
			break
		}
	}
	if rest != "" && (rest[0] == '.' || rest[0] == ',') {
		micros, width := leadingInt(rest[1:], 6)
		for ; width < 6; width++ {
			micros *= 10
		}
		s.clock, rest = float64(micros), strings.TrimLeft(rest[1:], "0123456789")
	}
	rest = strings.ToLower(strings.TrimSpace(rest))
	if strings.HasPrefix(rest, "am") || strings.HasPrefix(rest, "pm") {
		if hms[0] %= 12; rest[0] == 'p' {
			hms[0] += 12
		}
		rest = strings.TrimSpace(rest[2:])
	}
	s.clock += 1e6 * float64(3600*hms[0]+60*hms[1]+hms[2])
	return date, hms[0] <= 24 && hms[1] < 60 && hms[2] <= 60 && s.readZone(rest)
}

func (s *stamp) readZone(text string) bool {
	s.zoned = text != ""
	for _, name := range []string{"z", "utc", "gmt"} {
		text = strings.TrimPrefix(text, name)
	}
	if text == "" {
		return true
	}
	hours, width := leadingInt(text[1:], 2)
	rest := strings.TrimPrefix(text[1+width:], ":")
	minutes, tail := leadingInt(rest, 2)
	if s.zone = 60e6 * float64(60*hours+minutes); text[0] == '-' {
		s.zone = -s.zone
	}
	return (text[0] == '+' || text[0] == '-') && width > 0 && tail == len(rest)
}

func leadingInt(s string, most int) (value, width int) {
	for ; width < min(most, len(s)) && lex.IsDigit(s[width]); width++ {
		value = 10*value + int(s[width]-'0')
	}
	return value, width
}

// tokenise fills tokens, leaving out punctuation, weekdays and words such as "of".
func tokenise(cell string, tokens []token) ([]token, bool) {
	for cell != "" {
		var t token
		r, _ := utf8.DecodeRuneInString(cell)
		switch {
		case lex.IsDigit(cell[0]):
			t.value, t.width = leadingInt(cell, 9)
			cell = cell[t.width:]
		case unicode.IsLetter(r):
			size := len(cell) - len(strings.TrimLeftFunc(cell, unicode.IsLetter))
			if t.word, cell = strings.ToLower(cell[:size]), cell[size:]; fillers[t.word] {
				continue
			}
		case strings.ContainsRune("-/., '_", r):
			cell = cell[1:]
			continue
		default:
			return nil, false
		}
		if len(tokens) == cap(tokens) {
			return nil, false
		}
		tokens = append(tokens, t)
	}
	return tokens, true
}

// compact reads 2024, 202401 and 20240131.
func (s *stamp) compact(t token) bool {
	switch v := t.value; t.width {
	case 4:
		s.unit, s.parts = Year, [3]int{v}
	case 6:
		s.unit, s.parts = Month, [3]int{v / 100, v % 100}
	case 8:
		s.unit, s.parts = Day, [3]int{v / 10000, v / 100 % 100, v % 100}
	default:
		return false
	}
	s.widths = [3]int{4, 2, 2}
	return true
}

// monthAndYear reads 2024-01, 01/2024, Jan 2024, Jan-24, 2024 Jan and 2024 IV.
func (s *stamp) monthAndYear(a, b token) bool {
	if a.word != "" || b.width == 4 {
		a, b = b, a
	}
	s.unit, s.parts, s.widths = Month, [3]int{a.value, b.value}, [3]int{a.width}
	if b.word == "" {
		return a.width == 4 && b.width <= 2
	}
	if s.parts[1] = monthNames[b.word]; s.parts[1] == 0 {
		s.unit, s.parts[1] = Quarter, romanQuarters[b.word]
	}
	return s.parts[1] > 0 && (a.width == 4 || a.width == 2)
}

// period reads 2024Q1, Q1 2024, 1Q24, 2024H1, 2024M01 and 2024-W05.
func (s *stamp) period(t []token) bool {
	var y, n token
	var word string
	switch {
	case t[0].word != "":
		word, n, y = t[0].word, t[1], t[2]
	case t[0].width == 1:
		n, word, y = t[0], t[1].word, t[2]
	default:
		y, word, n = t[0], t[1].word, t[2]
	}
	u, ok := periodNames[word]
	if !ok || n.word != "" || n.width > 2 || y.width != 4 && y.width != 2 {
		return false
	}
	// Codes such as 12S1 and S1-01 are seldom half-years.
	if u == Half && y.width == 2 && word != "h" {
		return false
	}
	s.unit, s.parts, s.widths = u, [3]int{y.value, n.value}, [3]int{y.width}
	return true
}

// date reads three numbers, of which the first or second may be a month's name.
func (s *stamp) date(tokens []token) bool {
	s.unit = Day
	for i, t := range tokens {
		s.parts[i], s.widths[i] = t.value, t.width
		if t.word == "" {
			continue
		}
		if s.parts[i] = monthNames[t.word]; s.parts[i] == 0 || s.named != 0 || i == 2 {
			return false
		}
		s.named = i + 1
	}
	return true
}

// Orders lists the values of date_order, and orderPlaces where each puts year, month and day.
var (
	Orders      = [...]string{"ymd", "dmy", "mdy"}
	orderPlaces = [...][3]int{{0, 1, 2}, {2, 1, 0}, {2, 0, 1}}
)

// civil returns the year as written, the month (or quarter or week) and the day, under one of
// Orders. A spelling that leaves no doubt reads the same under each. short is true for a year of
// two digits.
func (s *stamp) civil(order int) (y, m, d int, short, ok bool) {
	const ymd, dmy, mdy = 0, 1, 2
	switch {
	case s.unit != Day || s.widths[0] == 4:
		order = ymd
	case s.named == 1:
		order = mdy
	case s.named == 2 && (order == mdy || s.widths[2] == 4):
		order = dmy
	}
	at := orderPlaces[order]
	y, m, d, short = s.parts[at[0]], s.parts[at[1]], s.parts[at[2]], s.widths[at[0]] == 2
	if !short && (s.widths[at[0]] != 4 || y < 1000) {
		return 0, 0, 0, false, false
	}
	switch s.unit {
	case Year:
		ok = true
	case Half, Quarter, Month:
		ok = 1 <= m && m <= s.unit.PerYear()
	case Week:
		ok = 1 <= m && m <= 53
	default:
		ok = 1 <= m && m <= 12 && 1 <= d && s.widths[at[2]] <= 2 && (d <= 28 || DayOf(y, m, d) < DayOf(y, m+1, 1))
	}
	return y, m, d, short, ok
}

// valid reports whether s is a date under some order.
func (s *stamp) valid() bool {
	for order := range Orders {
		if _, _, _, _, ok := s.civil(order); ok {
			return true
		}
	}
	return false
}

func (u Unit) tick(y, m, d int) float64 {
	switch u {
	case Year:
		return float64(y)
	case Half, Quarter, Month:
		return float64(u.PerYear()*y + m - 1)
	case Week:
		return Week.Holding(float64(DayOf(y, 1, 4))) + float64(m-1)
	}
	return float64(DayOf(y, m, d))
}

// Spelling reports whether cell is a date, and whether it leaves the order of day, month and year open.
func Spelling(cell string) (date, open bool) {
	s, ok := parseStamp(cell)
	if !ok || !s.valid() {
		return false, false
	}
	return true, s.unit == Day && s.widths[0] != 4 && s.named != 1 && (s.named == 0 || s.widths[2] != 4)
}
