package calendar

import (
	"math"
	"slices"
	"time"
)

// Step is the spacing of a series' times.
type Step struct {
	// Size counts ticks or, when Day is set, months.
	Size float64 `json:"size"`
	// Day is the day of the month of dates that move by months, and 31 for the last.
	Day int `json:"day,omitempty"`
	// Closed has a bit for each day of the week that has no rows, from Sunday up.
	Closed uint8 `json:"closed,omitempty"`
	// Sessions marks times of day that stop overnight.
	Sessions bool `json:"sessions,omitempty"`
	// Irregular is true when most rows are not one step apart.
	Irregular bool `json:"irregular,omitempty"`
}

// Weekend is the value of Step.Closed for a series of working days.
const Weekend = 1<<time.Saturday | 1<<time.Sunday

// FindStep infers the step of rising ticks from the latest of them.
func FindStep(ticks []float64, u Unit) Step {
	const sample = 256
	ticks = ticks[max(0, len(ticks)-sample):]
	if len(ticks) < 2 {
		return Step{Size: 1}
	}
	s := Step{Size: usualDifference(ticks)}
	switch {
	case u == Day && s.Size >= 28:
		s = monthlyStep(ticks, s)
	case u == Day && s.Size < 5:
		if closed := closedDays(ticks); closed != 0 {
			s = Step{Size: 1, Closed: closed}
		}
	case u >= Instant && s.Size < MicrosPerDay:
		s.Sessions = true
		for i := 1; i < len(ticks); i++ {
			if overnight(ticks[i-1], ticks[i]) && ticks[i]-ticks[i-1] < 1.5*s.Size {
				s.Sessions = false
			}
		}
	}
	var e evenness
	e.add(s, ticks)
	s.Irregular = e.irregular()
	return s
}

// evenness counts pairs of neighbouring times: all, those one step apart, and those whole steps apart.
type evenness struct{ pairs, even, whole int }

func (e *evenness) add(s Step, ticks []float64) {
	for i := 1; i < len(ticks); i++ {
		e.pairs++
		steps := s.Between(ticks[i-1], ticks[i])
		if math.Abs(steps-1) < 0.15 {
			e.even++
		}
		if steps > 0.5 && math.Abs(steps-math.Round(steps)) < 0.15 {
			e.whole++
		}
	}
}

func (e *evenness) irregular() bool { return 3*e.even < e.pairs || 5*e.whole < 4*e.pairs }

// usualDifference is the lower tercile of the differences, which gaps do not reach.
func usualDifference(ticks []float64) float64 {
	differences := make([]float64, len(ticks)-1)
	for i := range differences {
		differences[i] = ticks[i+1] - ticks[i]
	}
	slices.Sort(differences)
	return differences[(len(differences)-1)/3]
}

// monthlyStep returns the step of dates that move by months, or else byDays.
func monthlyStep(ticks []float64, byDays Step) Step {
	months := make([]float64, len(ticks))
	earliest, latest, weekends, ends := 31, 1, false, true
	for i, tick := range ticks {
		d := DateOf(int(tick)).Day()
		if months[i] = float64(monthOf(int(tick))); i > 0 && months[i] == months[i-1] {
			return byDays
		}
		earliest, latest = min(earliest, d), max(latest, d)
		weekends = weekends || Weekend>>weekdayOf(int(tick))&1 == 1
		ends = ends && DateOf(int(tick)+1).Day() == 1
	}
	s := Step{Size: usualDifference(months), Day: earliest}
	switch {
	case ends:
		s.Day = 31
	case latest-earliest > 7:
		return byDays
	case latest > earliest:
		if earliest >= 24 {
			s.Day = latest
		}
		if !weekends {
			s.Closed = Weekend
		}
	}
	return s
}

// closedDays finds the days of the week that a daily series passes over.
func closedDays(ticks []float64) (closed uint8) {
	var seen [7]int
	for _, tick := range ticks {
		seen[weekdayOf(int(tick))]++
	}
	first, last := int(ticks[0]), int(ticks[len(ticks)-1])
	const weeksToTell = 4
	weeks := (last - first) / 7
	for w, count := range seen {
		spanned := (last - first + 7 - (w-int(weekdayOf(first))+7)%7) / 7
		if 2*count < min(spanned, slices.Max(seen[:])) {
			closed |= 1 << w
		}
	}
	// One weekend shows a working week, but it takes longer to tell a closed day from a holiday.
	if weeks < weeksToTell {
		if closed&Weekend != Weekend {
			return 0
		}
		return Weekend
	}
	return closed
}

func overnight(a, b float64) bool { return math.Floor(a/MicrosPerDay) != math.Floor(b/MicrosPerDay) }

// Open reports whether the series has rows on that day of the week.
func (s Step) Open(days int) bool { return s.Closed>>weekdayOf(days)&1 == 0 }

// Between counts the steps from a to b.
func (s Step) Between(a, b float64) float64 {
	switch {
	case s.Day > 0:
		return float64(monthOf(int(b))-monthOf(int(a))) / s.Size
	case s.Sessions && overnight(a, b):
		return 1
	case s.Closed == 0 || b-a == 1:
		return (b - a) / s.Size
	}
	weeks := int(b-a-1) / 7
	steps := 1
	for d := range 7 {
		if s.Open(d) {
			steps += weeks
		}
	}
	for d := int(a) + 1 + 7*weeks; d < int(b); d++ {
		if s.Open(d) {
			steps++
		}
	}
	return float64(steps)
}

// Next returns the time one step after tick.
func (s Step) Next(tick float64) float64 {
	d, direction := int(tick)+1, 1
	switch {
	case s.Day > 0:
		m := monthOf(int(tick)) + int(s.Size)
		if d = min(DayOf(0, m+1, s.Day), DayOf(0, m+2, 0)); s.Day > 15 {
			direction = -1
		}
	case s.Closed == 0:
		if s.Size != math.Trunc(s.Size) {
			// Keep the error of a binary fraction out of the label.
			scale := math.Pow(10, 11-math.Ceil(math.Log10(math.Abs(tick)+s.Size)))
			return math.Round((tick+s.Size)*scale) / scale
		}
		return tick + s.Size
	}
	for !s.Open(d) {
		d += direction
	}
	return float64(d)
}

// GapCount describes the times that a regular series lacks.
type GapCount struct {
	Gaps, Missing int
	// First is the row that follows the first gap.
	First int
}

// Gaps counts the gaps in ticks, passing over the holidays of a series of working days.
func (s Step) Gaps(ticks []float64, u Unit) (count GapCount) {
	short := 1.5 * s.Size
	holidays := u == Day && s.Day == 0 && s.Closed != 0
	switch {
	case s.Day > 0:
		short = 31*s.Size + 7
	case holidays:
		short = 5
	}
	for i := 1; i < len(ticks); i++ {
		if ticks[i]-ticks[i-1] < short {
			continue
		}
		missing := int(math.Round(min(s.Between(ticks[i-1], ticks[i]), 1e12))) - 1
		if missing < 1 || holidays && missing <= longestHoliday(int(ticks[i-1])) {
			continue
		}
		if count.Gaps++; count.Gaps == 1 {
			count.First = i
		}
		count.Missing += missing
	}
	return count
}

// longestHoliday is the most working days that a market closes for after the given day. Some close
// for over a week at the western and lunar new years and in the golden weeks of May and October.
func longestHoliday(days int) int {
	switch d := DateOf(days).YearDay(); {
	case d >= 354, d <= 50, 115 <= d && d <= 122, 267 <= d && d <= 275:
		return 7
	}
	return 4
}
