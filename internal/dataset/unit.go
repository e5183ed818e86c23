package dataset

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// unit is what the ticks of a time column count. Its values are stored.
type unit uint8

const (
	plain   unit = iota // any number, such as a row's
	year                // since year 0
	quarter             // since year 0
	month               // since year 0
	week                // ISO weeks since the one that holds 1970-01-01
	day                 // since 1970-01-01
	instant             // microseconds since 1970-01-01, in no stated zone
	utc                 // the same, in UTC
)

const microsPerDay = 86_400e6

func (u unit) String() string {
	return [...]string{"number", "year", "quarter", "month", "week", "day", "instant", "instant"}[u]
}

// format returns the label of a tick.
func (u unit) format(tick float64) string {
	if math.IsNaN(tick) {
		return ""
	}
	n := int(tick)
	switch u {
	case year:
		return strconv.Itoa(n)
	case quarter:
		return fmt.Sprintf("%dQ%d", n/4, n%4+1)
	case month:
		return fmt.Sprintf("%04d-%02d", n/12, n%12+1)
	case week:
		y, w := dateOf(7 * n).ISOWeek()
		return fmt.Sprintf("%04d-W%02d", y, w)
	case day:
		return dateOf(n).Format(time.DateOnly)
	case instant:
		return time.UnixMicro(int64(tick)).UTC().Format("2006-01-02T15:04:05.999999")
	case utc:
		return time.UnixMicro(int64(tick)).UTC().Format(time.RFC3339Nano)
	}
	return string(appendNumber(nil, tick))
}

// start returns the days from 1970-01-01 to the start of a tick. The unit must not be plain.
func (u unit) start(tick float64) float64 {
	n := int(tick)
	switch u {
	case year:
		return float64(dayOf(n, 1, 1))
	case quarter:
		return float64(dayOf(0, 3*n+1, 1))
	case month:
		return float64(dayOf(0, n+1, 1))
	case week:
		return 7*tick - 3
	case day:
		return tick
	}
	return tick / microsPerDay
}

// holding returns the tick that holds a moment, given in days from 1970-01-01.
func (u unit) holding(days float64) float64 {
	whole := math.Floor(days)
	switch u {
	case year:
		return float64(monthOf(int(whole)) / 12)
	case quarter:
		return float64(monthOf(int(whole)) / 3)
	case month:
		return float64(monthOf(int(whole)))
	case week:
		return math.Floor((whole + 3) / 7)
	case day:
		return whole
	}
	return math.Round(days * microsPerDay)
}

// dayOf counts the days from 1970-01-01 to a date, whose month and day may overflow.
func dayOf(y, m, d int) int {
	return int(time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC).Unix() / 86400)
}

func dateOf(days int) time.Time { return time.Unix(int64(days)*86400, 0).UTC() }

// monthOf counts the months from year 0 to a day.
func monthOf(days int) int {
	y, m, _ := dateOf(days).Date()
	return 12*y + int(m) - 1
}

func weekdayOf(days int) time.Weekday { return time.Weekday(((days+4)%7 + 7) % 7) }

// Axis returns a position for each row of a time column, for plotting: days from 1970-01-01 when
// dated is true, and otherwise the values themselves. It returns nil for any other column.
func (c *Column) Axis() (positions []float64, dated bool) {
	if c.ticks == nil || c.unit == plain {
		return c.ticks, false
	}
	positions = make([]float64, len(c.ticks))
	for i, tick := range c.ticks {
		positions[i] = c.unit.start(tick)
	}
	return positions, true
}
