package regimes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// Summary describes the chain at one θ, with any covariates at their means.
type Summary struct {
	sys *system.System
	// durations has the expected stay in each regime, and shares the stationary law, which is NaN
	// when there is more than one.
	matrix, durations, shares []system.Quantity
}

// Summarise returns the Summary at theta.
func (m *Model) Summarise(theta []float64) Summary {
	s := Summary{sys: m.sys}
	quantity := func(name string, value float64) system.Quantity {
		return system.Quantity{Name: name, Value: value, Gradient: make([]float64, len(theta))}
	}
	value := m.typical(theta)
	var p []float64
	for entry, e := range m.sys.Regimes.Transition {
		q := quantity(system.MoveName("p", entry/m.n, entry%m.n), max(e.Eval(value), 0))
		for _, i := range parametersOf(e) {
			if m.sys.Parameters[i].Simplex == 0 || m.offBounds(theta[i]) && m.offBounds(q.Value) {
				q.Gradient[i] = e.Diff(parameter(i)).Eval(value)
			}
		}
		s.matrix = append(s.matrix, q)
		p = append(p, q.Value)
	}
	for j := range m.n {
		stay := s.matrix[j*m.n+j]
		duration := quantity(fmt.Sprint("duration_", j+1), 1/(1-stay.Value))
		floats.ScaleTo(duration.Gradient, duration.Value*duration.Value, stay.Gradient)
		s.durations = append(s.durations, duration)
		s.shares = append(s.shares, quantity(fmt.Sprint("share_", j+1), math.NaN()))
	}
	law := system.StationaryLaw(p, m.n)
	if law == nil {
		return s
	}
	// dπ = π dP Z.
	z := system.FundamentalMatrix(p, law)
	for j := range s.shares {
		s.shares[j].Value = law[j]
		for entry, q := range s.matrix {
			floats.AddScaled(s.shares[j].Gradient, law[entry/m.n]*z[entry%m.n*m.n+j], q.Gradient)
		}
	}
	return s
}

// A probability is at a bound when it is within boundMargin of it, and would make a difference of
// under boundMoves moves over the whole series.
const boundMargin, boundMoves = 1e-6, 0.01

// offBounds reports whether a probability is off its bounds. One that is not has no standard error,
// and the others' errors take it as fixed.
func (m *Model) offBounds(p float64) bool {
	return min(p, 1-p) > min(boundMargin, boundMoves/float64(m.sys.Rows))
}

// Derived lists the summary, less the probabilities that are parameters.
func (s Summary) Derived() []system.Quantity {
	all := slices.Concat(s.matrix, s.durations, s.shares)
	return slices.DeleteFunc(all, func(q system.Quantity) bool { return s.sys.Index(q.Name) >= 0 })
}

// Details returns the summary as a fit's `details`, with nil for a value that is not finite.
func (s Summary) Details() map[string]any {
	values := func(quantities []system.Quantity) []any {
		list := make([]any, len(quantities))
		for i, q := range quantities {
			if simd.Finite(q.Value) {
				list[i] = q.Value
			}
		}
		return list
	}
	var rows []any
	for row := range slices.Chunk(s.matrix, len(s.shares)) {
		rows = append(rows, values(row))
	}
	return map[string]any{"transition_matrix": rows, "expected_durations": values(s.durations), "stationary_shares": values(s.shares)}
}
