package dataset

import (
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
)

const missingCode = "missing_code"

// isCode reports whether v is spelt as codes for a missing value are: −9, 99, −99.99, 9999.9, −888,
// or a fill value such as 1e30. strength counts the digits that would have had to agree by chance.
func isCode(v float64) (code bool, strength int) {
	const smallest, fill, fillStrength = 9, 1e20, 4
	size := math.Abs(v)
	if !(size >= smallest) {
		return false, 0
	}
	if size >= fill {
		return true, fillStrength
	}
	digits := strings.Replace(string(lex.AppendNumber(nil, size)), ".", "", 1)
	switch n := len(digits); {
	case strings.Trim(digits, digits[:1]) != "":
		return false, 0
	case digits[0] == '9':
		return n > 1 || v < 0, n
	default:
		return digits[0] >= '7' && n > 2, n - 1
	}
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
	// A value with so many like digits is suspect even if it comes once, and is no part of the rest.
	const suspect = 4
	// far is the gap to the nearest other value, in standard deviations of the rest.
	const far, fewestOthers = 3, 5
	ok, strength := isCode(code)
	if !ok || math.IsInf(code, 0) {
		return 0
	}
	var rest []float64
	count, gap := 0, math.Inf(1)
	for _, v := range values {
		switch other, otherStrength := isCode(v); {
		case v == code:
			count++
		case !math.IsNaN(v) && !(other && otherStrength >= suspect-1):
			rest, gap = append(rest, v), min(gap, math.Abs(v-code))
		}
	}
	if len(rest) < fewestOthers || count == 1 && strength < suspect && (code > 0 || strength < suspect-1) {
		return 0
	}
	centre, squares := mean(rest), 0.0
	for _, v := range rest {
		squares += (v - centre) * (v - centre)
	}
	alone := code < 0 && strength > 1 && slices.Min(rest) >= 0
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
