package calendar

import (
	"math"
	"slices"

	"lmmd/internal/dataset/lex"
)

var timeWords = lex.SetOf("year yr yyyy jahr année annee año ano anno jaar date dates datum fecha time timestamp datetime " +
	"period month monat mois yearmonth yyyymm yyyymmdd ym ymd day caldt quarter week")

// NamesTime reports whether the words of a name are those of a time column, such as "fiscal year".
func NamesTime(words []string) bool {
	return len(words) > 0 && len(words) <= 2 && timeWords[words[len(words)-1]]
}

// FromNumbers reads numbers as years, as 202401 or 20240131 or, if the words of the column's name
// allow, as a spreadsheet's day numbers or Unix times. kind names the reading when it is not evident.
func FromNumbers(values []float64, words []string) (ticks []float64, u Unit, kind string) {
	low, high, whole := math.Inf(1), math.Inf(-1), true
	for _, v := range values {
		if !math.IsNaN(v) {
			low, high, whole = min(low, v), max(high, v), whole && v == math.Trunc(v)
		}
	}
	within := func(a, b float64) bool { return whole && a <= low && low <= high && high <= b }
	named := func(names ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(names, w) })
	}
	convert := func(f func(v float64) float64) []float64 {
		out := make([]float64, len(values))
		for i, v := range values {
			out[i] = f(v)
		}
		return out
	}
	switch {
	case within(1000, 2200) && !named("day", "week", "month", "quarter", "timestamp"):
		return values, Year, ""
	case 1500 <= low && low < high && high <= 2200 && named("date", "year"):
		if ticks := decimalMonths(values); ticks != nil {
			return ticks, Month, "years and months"
		}
		return values, Plain, ""
	case within(1500_01, 2200_53), within(1500_01_01, 2200_12_31):
		if named("week", "quarter") && high < 1e6 {
			return nil, Plain, ""
		}
		if r := Read(len(values), func(i int) string { return string(lex.AppendNumber(nil, values[i])) }, 0); r.Bad < 0 {
			return r.Ticks, r.Unit, ""
		}
	case within(10_000, 80_000) && named("date", "datum", "fecha"):
		return convert(func(v float64) float64 { return v - SerialOf1970 }), Day, "a spreadsheet's day numbers"
	case (within(1e8, 5e9) || within(1e11, 5e12)) && named("date", "time", "timestamp", "datetime"):
		scale := 1e6
		if low >= 1e11 {
			scale = 1e3
		}
		if !slices.ContainsFunc(values, func(v float64) bool { return math.Mod(v*scale, MicrosPerDay) > 0 }) {
			return convert(func(v float64) float64 { return v * scale / MicrosPerDay }), Day, "Unix times"
		}
		return convert(func(v float64) float64 { return v * scale }), UTC, "Unix times"
	}
	return nil, Plain, ""
}

// SerialOf1970 is a spreadsheet's number for 1970-01-01.
const SerialOf1970 = 25569

// decimalMonths reads 1871.01 to 1871.12 as months, or returns nil.
func decimalMonths(values []float64) []float64 {
	ticks := make([]float64, len(values))
	for i, v := range values {
		y, fraction := math.Modf(v)
		m := math.Round(100 * fraction)
		if m < 1 || m > 12 || math.Abs(100*fraction-m) > 1e-6 {
			return nil
		}
		ticks[i] = 12*y + m - 1
	}
	return ticks
}
