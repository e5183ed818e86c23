package dataset

import (
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

const missingCode = "missing_code"

// codeSizes holds the sizes of the usual codes for a missing value, such as 99, 99.99, 9999.9 and 888,
// each with its strength: the number of digits that would have had to agree by chance.
var codeSizes = func() map[float64]int {
	const mostDigits = 10
	sizes := map[float64]int{}
	for n := 1; n <= mostDigits; n++ {
		for point := 1; point <= n; point++ {
			for _, digit := range []string{"7", "8", "9"} {
				digits := strings.Repeat(digit, n)
				size := lex.ParseNumber(digits[:point]+"."+digits[point:], '.').Value
				if digit == "9" {
					sizes[size] = n
				} else if point > 2 {
					sizes[size] = n - 1
				}
			}
		}
	}
	return sizes
}()

// strongCode is the strength of a value that is suspect even if it comes only once.
const strongCode = 4

// codeStrength is 0 for a value that is not spelt as a code is. A minus makes a code likelier.
func codeStrength(v float64) int {
	const fill = 1e20 // NetCDF and GRIB fill their gaps with 1e20 or 9.96921e36
	const minus = 2
	size := math.Abs(v)
	switch strength := codeSizes[size]; {
	case size >= fill:
		return strongCode
	case strength > 0 && v < 0:
		return strength + minus
	case strength > 1:
		return strength
	}
	return 0
}

// findCode returns a value that looks like a code for a missing one, and how often it occurs, or 0 times.
func findCode(values []float64) (code float64, count int) {
	low, high := math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if !math.IsNaN(v) {
			low, high = min(low, v), max(high, v)
		}
	}
	for _, extreme := range []float64{low, high} {
		if count := countCode(values, extreme); count > 0 {
			return extreme, count
		}
	}
	return 0, 0
}

// countCode counts the least or greatest of values if it is a code that lies far from the rest.
func countCode(values []float64, code float64) int {
	// far is the gap to the nearest other value, in standard deviations of the rest.
	const far, fewestOthers = 3, 5
	strength := codeStrength(code)
	if strength == 0 || math.IsInf(code, 0) {
		return 0
	}
	rest := make([]float64, 0, len(values))
	count, gap := 0, math.Inf(1)
	for _, v := range values {
		switch {
		case v == code:
			count++
		case !math.IsNaN(v) && codeStrength(v) < strongCode: // a second code is no part of the rest
			rest, gap = append(rest, v), min(gap, math.Abs(v-code))
		}
	}
	if len(rest) < fewestOthers || count == 1 && strength < strongCode {
		return 0
	}
	centre, squares := mean(rest), 0.0
	for _, v := range rest {
		squares += (v - centre) * (v - centre)
	}
	alone := code < 0 && strength >= strongCode && slices.Min(rest) >= 0
	if alone || gap > far*math.Sqrt(squares/float64(len(rest))) {
		return count
	}
	return 0
}

// codeWarning returns the warning missing_code if some values deserve it.
func codeWarning(name string, values []float64) []fault.Warning {
	code, count := findCode(values)
	if count == 0 {
		return nil
	}
	return []fault.Warning{fault.Warn(missingCode, "column %s holds %g in %s, far from its other values, and it was taken as data; if it marks a missing value, give it as the file spells it in the option missing",
		lex.Quote(name), code, lex.Plural(count, "row"))}
}

// codeWarnings returns the warning missing_code for the first few columns that deserve it.
func (t *Table) codeWarnings() (warnings []fault.Warning) {
	const most = 3
	for _, c := range t.Columns {
		if len(warnings) < most && c.ticks == nil {
			warnings = append(warnings, codeWarning(c.Name, c.Numbers)...)
		}
	}
	return warnings
}

// Doubts returns the warnings about a column that a model reads besides the observed ones, whose own
// are among the frame's.
func (f *Frame) Doubts(name string) []fault.Warning {
	c := f.table.Column(name)
	if c == nil || f.observed[c.Name] != nil {
		return nil
	}
	values, _ := f.arranged(c, "") // Numbers reports a column that has none
	return codeWarning(c.Name, values)
}
