package density

import (
	"math"

	"lmmd/internal/law"
)

// Map is a rising function x(z) from the line, on which nodes are equally spaced, to the range of
// a state.
type Map interface {
	// At returns x(z) and dx/dz.
	At(z float64) (x, slope float64)
	// Inverse returns z(x), which is infinite at and past the ends of the range.
	Inverse(x float64) float64
}

// MapOnto returns the map that system.System.Chart uses for a state with the given support. It is
// nil for the whole line, where the coordinate is the state.
func MapOnto(support law.Support) Map {
	switch support {
	case law.Positive:
		return Exp{}
	case law.Unit:
		return Logistic{Max: 1}
	}
	return nil
}

// State returns the state at coordinate z under a map that may be nil.
func State(m Map, z float64) float64 {
	if m == nil {
		return z
	}
	x, _ := m.At(z)
	return x
}

// Exp maps the line to the half-line above Min.
type Exp struct{ Min float64 }

// At returns Min + exp(z) and its slope.
func (m Exp) At(z float64) (x, slope float64) {
	e := math.Exp(z)
	return m.Min + e, e
}

// Inverse returns log(x − Min).
func (m Exp) Inverse(x float64) float64 { return math.Log(max(x-m.Min, 0)) }

// Logistic maps the line to the interval from Min to Max.
type Logistic struct{ Min, Max float64 }

// At returns Min + (Max − Min)/(1 + exp(−z)) and its slope.
func (m Logistic) At(z float64) (x, slope float64) {
	e := math.Exp(-math.Abs(z))
	gap := (m.Max - m.Min) * e / (1 + e)
	if z > 0 {
		return m.Max - gap, gap / (1 + e)
	}
	return m.Min + gap, gap / (1 + e)
}

// Inverse returns the logit of x's position in the interval.
func (m Logistic) Inverse(x float64) float64 {
	return math.Log(max(x-m.Min, 0) / max(m.Max-x, 0))
}

// States returns the State at each coordinate.
func States(m Map, coordinates []float64) []float64 {
	states := make([]float64, len(coordinates))
	for i, z := range coordinates {
		states[i] = State(m, z)
	}
	return states
}
