package chart

import (
	"math"
	"strconv"
	"time"

	"gonum.org/v1/plot"
)

// numberTicks marks about that many round numbers.
type numberTicks int

func (n numberTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	step := roundStep((high - low) / float64(max(n, 3)))
	decimals := max(0, -int(math.Floor(math.Log10(step)+1e-9)))
	for i := math.Ceil(low / step); i*step <= high && len(ticks) < 100; i++ {
		v := i*step + 0 // without the sign of a negative zero
		label := strconv.FormatFloat(v, 'f', decimals, 64)
		if v == 0 {
			label = "0"
		} else if decimals > 5 || step >= 1e7 {
			label = strconv.FormatFloat(v, 'g', 6, 64)
		}
		ticks = append(ticks, plot.Tick{Value: v, Label: label})
	}
	return ticks
}

// roundStep returns the least of 1, 2 or 5 times a power of ten that is nearly as large as rough.
func roundStep(rough float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, m := range []float64{1, 2, 5} {
		if m*power >= 0.85*rough {
			return m * power
		}
	}
	return 10 * power
}

// dateTicks marks about that many round times, on an axis of days from 1970-01-01.
type dateTicks int

const secondsPerDay = 86400

// calendarSteps lists the spacings below a year, each in seconds or in months.
var calendarSteps = []struct {
	seconds, months int
	layout          string
}{
	{1, 0, "15:04:05"}, {5, 0, "15:04:05"}, {15, 0, "15:04:05"}, {60, 0, "15:04"}, {300, 0, "15:04"}, {900, 0, "15:04"},
	{3600, 0, "15:04"}, {3 * 3600, 0, "2 Jan 15:04"}, {12 * 3600, 0, "2 Jan 15:04"},
	{secondsPerDay, 0, "2 Jan 2006"}, {2 * secondsPerDay, 0, "2 Jan 2006"}, {7 * secondsPerDay, 0, "2 Jan 2006"}, {14 * secondsPerDay, 0, "2 Jan 2006"},
	{0, 1, "Jan 2006"}, {0, 2, "Jan 2006"}, {0, 3, "Jan 2006"}, {0, 6, "Jan 2006"},
}

func (n dateTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	const secondsPerMonth = 30.44 * secondsPerDay
	rough := (high - low) * secondsPerDay / float64(max(n, 3))
	seconds, months, layout := 0, 12*int(max(1, roundStep(rough/secondsPerMonth/12))), "2006"
	for _, s := range calendarSteps {
		if float64(s.seconds)+float64(s.months)*secondsPerMonth >= rough {
			seconds, months, layout = s.seconds, s.months, s.layout
			break
		}
	}
	at := time.Unix(int64(math.Floor(low*secondsPerDay)), 0).UTC().Truncate(time.Duration(seconds) * time.Second)
	if months > 0 {
		first := (12*at.Year() + int(at.Month()) - 1) / months * months
		at = time.Date(0, time.Month(first+1), 1, 0, 0, 0, 0, time.UTC)
	}
	for ; ; at = at.AddDate(0, months, 0).Add(time.Duration(seconds) * time.Second) {
		switch days := float64(at.Unix()) / secondsPerDay; {
		case days > high:
			return ticks
		case days >= low:
			ticks = append(ticks, plot.Tick{Value: days, Label: at.Format(layout)})
		}
	}
}
