package calendar

import (
	"math"
	"slices"
)

// latestShortYear is the last year that two digits can mean at the end of a series.
const latestShortYear = 2039

// Reading is a column of dates under one of Orders.
type Reading struct {
	// Order is the place in Orders.
	Order int
	Ticks []float64
	Unit  Unit
	// Bad is the first row that cannot be read this way, or -1.
	Bad int
	// Short is true when years have two digits.
	Short bool
	// dotted is true when points separate the parts, and named when the month is a word.
	dotted, named bool
}

// Read reads n cells as dates in one of Orders. An empty cell is NaN.
func Read(n int, cell func(int) string, order int) Reading {
	r := Reading{Order: order, Bad: -1, Ticks: make([]float64, n)}
	var clocks, zones []float64
	previous, latest := 0, 0
	// A series of two-digit years is first followed across centuries, and then read again so as to
	// end by latestShortYear.
	for shift, again := 0, true; again; {
		previous, latest = 0, 0
		for row := range n {
			text := cell(row)
			if text == "" {
				r.Ticks[row] = math.NaN()
				continue
			}
			s, ok := parseStamp(text)
			y, m, d, short, valid := s.civil(order)
			if !ok || !valid || r.Unit != Plain && r.Unit != s.unit {
				r.Bad = row
				return r
			}
			if short {
				if r.Short = true; previous == 0 {
					previous = 2000 + shift + y
				}
				y = previous + ((y-previous)%100+150)%100 - 50
				latest = max(latest, y)
			}
			if previous = y; y < 1000 || y > 9999 {
				r.Bad = row
				return r
			}
			r.Unit, r.dotted, r.named, r.Ticks[row] = s.unit, s.dotted, s.named != 0, s.unit.tick(y, m, d)
			if s.clock != 0 && clocks == nil {
				clocks = make([]float64, n)
			}
			if s.zoned && zones == nil {
				zones = make([]float64, n)
			}
			if clocks != nil {
				clocks[row] = s.clock
			}
			if zones != nil {
				zones[row] = s.zone
			}
		}
		again = shift == 0 && latest > latestShortYear
		shift = -100 * ((latest - latestShortYear + 99) / 100)
	}
	r.addClocks(clocks, zones)
	return r
}

// addClocks turns days into instants, unless every row has the same time of day.
func (r *Reading) addClocks(clocks, zones []float64) {
	if clocks == nil || r.Unit != Day || len(clocks) > 2 && slices.Min(clocks) == slices.Max(clocks) {
		return
	}
	if r.Unit = Instant; zones != nil {
		r.Unit = UTC
	}
	for row := range r.Ticks {
		r.Ticks[row] = r.Ticks[row]*MicrosPerDay + clocks[row]
		if zones != nil {
			r.Ticks[row] -= zones[row]
		}
	}
}

// Likeliest narrows the readings that fit every cell to those that make sense of the series. It
// returns the reason when it chose by the series, and not by a convention of spelling.
func Likeliest(readings []Reading) ([]Reading, string) {
	same := func(a, b Reading) bool {
		return slices.EqualFunc(a.Ticks, b.Ticks, func(x, y float64) bool { return x == y || math.IsNaN(x) })
	}
	tests := []struct {
		reason string
		holds  func(Reading) bool
	}{
		// Points between the parts put the month in the middle.
		{"", func(r Reading) bool { return !r.dotted || Orders[r.Order] != "mdy" }},
		{"only that way are the rows in order", func(r Reading) bool { return Ordered(r.Ticks) }},
		{"only that way are the rows evenly spaced", func(r Reading) bool { return EvenlySpaced(r.Ticks, r.Unit) }},
		// The day comes before a month's name.
		{"", func(r Reading) bool { return r.named && Orders[r.Order] != "ymd" }},
	}
	reason := ""
	for _, test := range tests {
		if !slices.ContainsFunc(readings, func(r Reading) bool { return !same(r, readings[0]) }) {
			break
		}
		kept := slices.DeleteFunc(slices.Clone(readings), func(r Reading) bool { return !test.holds(r) })
		if len(kept) > 0 && len(kept) < len(readings) {
			readings, reason = kept, test.reason
		}
	}
	if slices.ContainsFunc(readings, func(r Reading) bool { return !same(r, readings[0]) }) {
		return readings, ""
	}
	return readings[:1], reason
}

// Ordered reports whether ticks never fall or never rise.
func Ordered(ticks []float64) bool {
	rises, falls := false, false
	for i := 1; i < len(ticks); i++ {
		rises, falls = rises || ticks[i] > ticks[i-1], falls || ticks[i] < ticks[i-1]
	}
	return !rises || !falls
}

// EvenlySpaced reports whether the distinct ticks follow a calendar with hardly a gap.
func EvenlySpaced(ticks []float64, u Unit) bool {
	sorted := slices.DeleteFunc(slices.Clone(ticks), math.IsNaN)
	slices.Sort(sorted)
	sorted = slices.Compact(sorted)
	step := FindStep(sorted, u)
	return !step.Irregular && 2*step.Gaps(sorted, u).Missing < len(sorted)
}
