package models

import (
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/system"
)

// Model is what a family makes of its options and data: the description, its place in the user's
// table, and a first guess.
type Model struct {
	*system.System
	Layout
	Guess
	// Warnings are about the data as this model sees them.
	Warnings []fault.Warning
	// Advice says what to use in place of a name that a user may well take for a parameter.
	Advice map[string]string
}

// Layout says how the model's rows lie in the frame that it was built on.
type Layout struct {
	Observed []Observed
	// First is the frame row of the model's row 0. The rows before it only supply lags.
	First int
	// frameRows, in a panel, has the frame row of each of the model's.
	frameRows []int
	// Count is how many rows hold an observation.
	Count int
	// Lags is how many earlier frame rows a step reads.
	Lags int
	// Inputs names the columns, other than the observed ones, that a forecast or a simulation needs.
	Inputs []string
	// Notice has the least lag at which each input is read: that many rows ahead need no future value of it.
	Notice map[string]int
	// Clocks has those of t and dt that the model reads, and that no column supplies.
	Clocks []string
	// Horizon, when positive, is the furthest that rows with missing observations can forecast,
	// because later ones need an observation as a lag.
	Horizon int
}

func (l *Layout) addInput(name string, lag int) {
	if least, known := l.Notice[name]; known {
		l.Notice[name] = min(least, lag)
		return
	}
	l.Inputs = append(l.Inputs, name)
	l.Notice[name] = lag
}

// FutureInputs names the inputs whose future values a forecast of that horizon needs.
func (l *Layout) FutureInputs(horizon int) []string {
	return slices.DeleteFunc(slices.Clone(l.Inputs), func(name string) bool { return l.Notice[name] >= horizon })
}

// FrameRow returns the frame's row for one of the model's.
func (l *Layout) FrameRow(k int) int {
	if l.frameRows == nil {
		return l.First + k
	}
	return l.frameRows[k]
}

// Observed is one observed column.
type Observed struct {
	Name string
	// Values has one element for each of the model's rows, NaN where missing.
	Values []float64
	// Discrete is true for whole-number observations.
	Discrete bool
}

// Guess is what a family knows of where the maximum lies. Only Starts must be set. Its functions take
// given: the values that the request fixes or starts at, and NaN elsewhere, which override the result.
type Guess struct {
	// Starts returns one or more starting points, found from the data with no random numbers.
	Starts func(given []float64) [][]float64
	// Primed is true when the starts are all but the maximum, so that no loose search is needed.
	Primed bool
	// Retries returns further starts, for when the best maximum so far is in doubt.
	Retries func(given []float64) [][]float64
	// Faint reports from a maximum and its standard errors (0 where fixed) that the state hardly
	// shows. Such a likelihood often has several maxima, so the retries run then too.
	Faint func(theta, stdErrors []float64) bool
	// Relabel returns an equivalent θ in the family's stated order, such as factors by persistence.
	Relabel func(theta []float64) []float64
	// Degenerate says why theta is a spurious maximum, or returns "".
	Degenerate func(theta []float64) string
}
