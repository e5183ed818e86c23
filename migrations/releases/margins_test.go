package releases

import (
	"math"
	"strings"
)

const (
	// bandWidth is that of a 95% band, in standard deviations of a normal law.
	bandWidth = 2 * 1.96
	// hessianLag is the relative error of a standard error from the search's last step but one, which
	// docs/numerics.md bounds by 0.5% for each build.
	hessianLag = 2 * 0.005
	// samePeak is the margin of a mode, in standard deviations. The tolerance bounds integrals of a density
	// and not its ripples: a finer grid moves a mode of the hawkes fit by 0.3, where its mean stays put.
	samePeak = 1
)

// margins says how far a computed number may lie from the release's, given the tolerance ε of the
// fit's log-likelihood.
type margins struct {
	// logLikelihood is 2ε, since each of the two builds may err by ε.
	logLikelihood float64
	// shift is in standard deviations. To move an estimate or a law by δ of them costs δ²/2 of
	// log-likelihood, so 2ε allows δ = 2√ε.
	shift float64
	// spread is the relative margin of a standard error.
	spread float64
	// scales has a standard deviation for each state, series and function of them.
	scales map[string]float64
}

func newMargins(tolerance float64) *margins {
	shift := 2 * math.Sqrt(tolerance)
	return &margins{logLikelihood: 2 * tolerance, shift: shift, spread: max(shift, hessianLag), scales: map[string]float64{}}
}

// learnScales takes the scales from the bands in the first row of a forecast.
func (m *margins) learnScales(forecast map[string]any) {
	columns := forecast["columns"].(map[string]any)
	for name := range columns {
		quantity, isUpper := strings.CutSuffix(name, "_upper")
		if isUpper {
			m.scales[quantity] = (element(columns[name], 0) - element(columns[quantity+"_lower"], 0)) / bandWidth
		}
	}
}

// of returns the margin of a number. One that it does not know, such as a count of rows, must be equal.
func (m *margins) of(want float64, at place) float64 {
	switch {
	case at.key == "log_likelihood":
		return m.logLikelihood
	case strings.HasSuffix(at.key, "_mode"):
		return samePeak * m.scaleOf(at.key)
	case strings.HasPrefix(at.path, "/columns/"):
		return m.shift * m.scaleOf(at.key)
	case strings.HasPrefix(at.path, "/result/details/"):
		return m.spread * math.Abs(want)
	}
	switch at.key {
	case "aic", "bic":
		return 2 * m.logLikelihood
	case "estimate":
		return m.ofEstimate(at.object)
	case "lower", "upper":
		return m.ofEstimate(at.object) + m.spread*element(at.object["std_error"])*bandWidth/2
	case "std_error", "std_errors":
		return m.spread * want
	case "covariance", "information":
		// A variance is a square, which doubles the relative error.
		matrix, i, j := at.object[at.key], at.indices[0], at.indices[1]
		return 2 * m.spread * math.Sqrt(element(matrix, i, i)*element(matrix, j, j))
	case "statistic":
		return m.spread * max(1, want)
	case "p_value":
		return m.spread
	}
	return 0
}

func (m *margins) ofEstimate(parameter map[string]any) float64 {
	switch {
	case parameter["fixed"] == true:
		return 0
	case parameter["std_error"] == nil:
		// It is on a boundary or not identified, and the log-likelihood alone judges it.
		return math.Inf(1)
	}
	return m.shift * element(parameter["std_error"])
}

// scaleOf returns the scale of a table's column. Residuals and probabilities have no unit, and so 1.
func (m *margins) scaleOf(column string) float64 {
	if strings.HasSuffix(column, "_residual") {
		return 1
	}
	scale, longest := 1.0, ""
	for quantity := range m.scales {
		if strings.HasPrefix(column, quantity+"_") && len(quantity) > len(longest) {
			scale, longest = m.scales[quantity], quantity
		}
	}
	return scale
}

// element returns the number at the indices of nested lists. For a null it is NaN, a margin that nothing meets.
func element(value any, indices ...int) float64 {
	for _, i := range indices {
		value = value.([]any)[i]
	}
	number, isNumber := value.(float64)
	if !isNumber {
		return math.NaN()
	}
	return number
}
