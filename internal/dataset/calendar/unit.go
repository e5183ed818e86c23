// Package calendar reads and writes times, and finds the step of a series.
package calendar

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"lmmd/internal/dataset/lex"
)

// Unit is what the ticks of a time column count. Units of the calendar are in order, the longest first.
type Unit uint8

const (
	Plain   Unit = iota // any number, such as a row's
	Year                // since year 0
	Half                // since year 0
	Quarter             // since year 0
	Month               // since year 0
	Week                // ISO weeks since the one that holds 1970-01-01
	Day                 // since 1970-01-01
	Instant             // microseconds since 1970-01-01, in no stated zone
	UTC                 // the same, in UTC
)

// MicrosPerDay is the number of ticks of an instant in a day.
const MicrosPerDay = 86_400e6

func (u Unit) String() string {
	return [...]string{"number", "year", "half-year", "quarter", "month", "week", "day", "instant", "instant"}[u]
}

// PerYear counts the ticks in a year, and is 0 where that varies.
func (u Unit) PerYear() int {
	return [UTC + 1]int{Year: 1, Half: 2, Quarter: 4, Month: 12}[u]
}

// Format returns the label of a tick.
func (u Unit) Format(tick float64) string {
	if math.IsNaN(tick) {
		return ""
	}
	n := int(tick)
	switch u {
	case Year:
		return strconv.Itoa(n)
	case Half:
		return fmt.Sprintf("%d-S%d", n/2, n%2+1)
	case Quarter:
		return fmt.Sprintf("%dQ%d", n/4, n%4+1)
	case Month:
		return fmt.Sprintf("%04d-%02d", n/12, n%12+1)
	case Week:
		y, w := DateOf(7 * n).ISOWeek()
		return fmt.Sprintf("%04d-W%02d", y, w)
	case Day:
		return DateOf(n).Format(time.DateOnly)
	case Instant:
		return time.UnixMicro(int64(tick)).UTC().Format("2006-01-02T15:04:05.999999")
	case UTC:
		return time.UnixMicro(int64(tick)).UTC().Format(time.RFC3339Nano)
	}
	return string(lex.AppendNumber(nil, tick))
}

// Start returns the days from 1970-01-01 to the start of a tick. The unit must not be plain.
func (u Unit) Start(tick float64) float64 {
	n := int(tick)
	switch u {
	case Year:
		return float64(DayOf(n, 1, 1))
	case Half:
		return float64(DayOf(0, 6*n+1, 1))
	case Quarter:
		return float64(DayOf(0, 3*n+1, 1))
	case Month:
		return float64(DayOf(0, n+1, 1))
	case Week:
		return 7*tick - 3
	case Day:
		return tick
	}
	return tick / MicrosPerDay
}

// Holding returns the tick that holds a moment, given in days from 1970-01-01.
func (u Unit) Holding(days float64) float64 {
	whole := math.Floor(days)
	switch u {
	case Year:
		return float64(monthOf(int(whole)) / 12)
	case Half:
		return float64(monthOf(int(whole)) / 6)
	case Quarter:
		return float64(monthOf(int(whole)) / 3)
	case Month:
		return float64(monthOf(int(whole)))
	case Week:
		return math.Floor((whole + 3) / 7)
	case Day:
		return whole
	}
	return math.Round(days * MicrosPerDay)
}

// DayOf counts the days from 1970-01-01 to a date, whose month and day may overflow.
func DayOf(y, m, d int) int {
	return int(time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC).Unix() / 86400)
}

// DateOf is the inverse of DayOf.
func DateOf(days int) time.Time { return time.Unix(int64(days)*86400, 0).UTC() }

// monthOf counts the months from year 0 to a day.
func monthOf(days int) int {
	y, m, _ := DateOf(days).Date()
	return 12*y + int(m) - 1
}

func weekdayOf(days int) time.Weekday { return time.Weekday(((days+4)%7 + 7) % 7) }

// Span returns the first and last ticks that a label covers.
func (u Unit) Span(label string) (low, high float64, ok bool) {
	if u == Plain {
		v := lex.ParseNumber(label, '.')
		return v.Value, v.Value, v.OK
	}
	r := Read(1, func(int) string { return label }, 0)
	if r.Bad >= 0 || label == "" {
		return 0, 0, false
	}
	tick := r.Ticks[0]
	if r.Unit == u || r.Unit >= Instant && u >= Instant {
		return tick, tick, true
	}
	const moment = 1e-8 // of a day
	low = u.Holding(r.Unit.Start(tick))
	return low, max(low, u.Holding(r.Unit.Start(tick+1)-moment)), true
}
