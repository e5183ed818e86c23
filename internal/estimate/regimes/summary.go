package regimes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// Summary describes the chain at one θ, with any covariates at their means.
type Summary struct {
	sys *system.System
	// rates is nil in discrete time. In continuous time matrix is that of one unit of time.
	rates, matrix []system.Quantity
	// durations has the expected stay in each regime, and shares the stationary law, which is NaN
	// when there is more than one.
	durations, shares []system.Quantity
}

// Summarise returns the Summary at theta.
func (m *Model) Summarise(theta []float64) Summary {
	s, chain := Summary{sys: m.sys}, m.sys.Regimes
	steady := m.evaluate("p", chain.Steady(), theta)
	s.matrix, s.shares = steady, m.shares(steady)
	stays := "duration_"
	if chain.Rates != nil {
		s.rates, stays = m.evaluate("rate", chain.Rates.Moves, theta), "sojourn_"
		s.matrix = m.overUnitTime(s.rates)
	}
	for j := range m.n {
		leaving := system.Quantity{Value: 1 - steady[j*m.n+j].Value, Gradient: make([]float64, len(theta))}
		floats.ScaleTo(leaving.Gradient, -1, steady[j*m.n+j].Gradient)
		if chain.Rates != nil {
			leaving = total(s.rates[j*m.n:][:m.n])
		}
		floats.Scale(-1/(leaving.Value*leaving.Value), leaving.Gradient)
		s.durations = append(s.durations, system.Quantity{Name: fmt.Sprint(stays, j+1), Value: 1 / leaving.Value, Gradient: leaving.Gradient})
	}
	return s
}

// evaluate returns a table over the moves, whose names begin with prefix.
func (m *Model) evaluate(prefix string, entries []*formula.Expr, theta []float64) (table []system.Quantity) {
	value := m.typical(theta)
	for entry, e := range entries {
		q := system.Quantity{Name: system.MoveName(prefix, entry/m.n, entry%m.n), Value: max(e.Eval(value), 0), Gradient: make([]float64, len(theta))}
		for _, i := range parametersOf(e) {
			if m.sys.Parameters[i].Simplex == 0 || m.offBounds(theta[i]) && m.offBounds(q.Value) {
				q.Gradient[i] = e.Diff(parameter(i)).Eval(value)
			}
		}
		table = append(table, q)
	}
	return table
}

func total(quantities []system.Quantity) system.Quantity {
	sum := system.Quantity{Gradient: make([]float64, len(quantities[0].Gradient))}
	for _, q := range quantities {
		sum.Value += q.Value
		floats.Add(sum.Gradient, q.Gradient)
	}
	return sum
}

func valuesOf(quantities []system.Quantity) (values []float64) {
	for _, q := range quantities {
		values = append(values, q.Value)
	}
	return values
}

// shares returns the stationary law of a transition matrix, from dπ = π dP Z.
func (m *Model) shares(matrix []system.Quantity) []system.Quantity {
	shares := make([]system.Quantity, m.n)
	for j := range shares {
		shares[j] = system.Quantity{Name: fmt.Sprint("share_", j+1), Value: math.NaN(), Gradient: make([]float64, len(m.sys.Parameters))}
	}
	p := valuesOf(matrix)
	law := system.StationaryLaw(p, m.n)
	if law == nil {
		return shares
	}
	z := system.FundamentalMatrix(p, law)
	for j := range shares {
		shares[j].Value = law[j]
		for entry, q := range matrix {
			floats.AddScaled(shares[j].Gradient, law[entry/m.n]*z[entry%m.n*m.n+j], q.Gradient)
		}
	}
	return shares
}

// overUnitTime returns exp(Q). The exponential of [Q dQ; 0 Q] has that in its first block, and its
// derivative in the second (Van Loan).
func (m *Model) overUnitTime(rates []system.Quantity) []system.Quantity {
	n := m.n
	matrix := make([]system.Quantity, n*n)
	for entry := range matrix {
		matrix[entry] = system.Quantity{Name: system.MoveName("p", entry/n, entry%n), Value: math.NaN(), Gradient: make([]float64, len(m.sys.Parameters))}
	}
	if !simd.Finite(total(rates).Value) {
		return matrix
	}
	q, blocks := system.Generator(valuesOf(rates), n), mat.NewDense(2*n, 2*n, nil)
	blocks.Slice(0, n, 0, n).(*mat.Dense).Copy(q)
	blocks.Slice(n, 2*n, n, 2*n).(*mat.Dense).Copy(q)
	var power mat.Dense
	power.Exp(q)
	for entry := range matrix {
		matrix[entry].Value = min(max(power.At(entry/n, entry%n), 0), 1)
	}
	slopes := make([]float64, n*n)
	for _, i := range parametersOf(m.sys.Regimes.Rates.Moves...) {
		for entry, rate := range rates {
			slopes[entry] = rate.Gradient[i]
		}
		blocks.Slice(0, n, n, 2*n).(*mat.Dense).Copy(system.Generator(slopes, n))
		power.Reset()
		power.Exp(blocks)
		for entry := range matrix {
			matrix[entry].Gradient[i] = power.At(entry/n, n+entry%n)
		}
	}
	return matrix
}

// A probability is at a bound when it is within boundMargin of it, and would make a difference of
// under boundMoves moves over the whole series.
const boundMargin, boundMoves = 1e-6, 0.01

// offBounds reports whether a probability is off its bounds. One that is not has no standard error,
// and the others' errors take it as fixed.
func (m *Model) offBounds(p float64) bool {
	return min(p, 1-p) > min(boundMargin, boundMoves/float64(m.sys.Rows))
}

// Derived lists the summary, less the rates and probabilities that are parameters, and less what listed moves
// settle by themselves: a move that is impossible, or a regime that is never left.
func (s Summary) Derived() []system.Quantity {
	const rounding = 1e-14 // of an exponential
	settled := func(q system.Quantity) bool {
		return s.sys.Regimes.Matrix == nil && (!simd.Finite(q.Value) || floats.Norm(q.Gradient, 1) < rounding)
	}
	var all []system.Quantity
	for entry, rate := range s.rates {
		if _, plain := s.sys.Regimes.Rates.Moves[entry].Variable(); !plain {
			all = append(all, rate)
		}
	}
	all = slices.Concat(all, s.matrix, s.durations, s.shares)
	return slices.DeleteFunc(all, func(q system.Quantity) bool { return s.sys.Index(q.Name) >= 0 || settled(q) })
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
	rows := func(table []system.Quantity) (list []any) {
		for row := range slices.Chunk(table, len(s.shares)) {
			list = append(list, values(row))
		}
		return list
	}
	details := map[string]any{"transition_matrix": rows(s.matrix), "expected_durations": values(s.durations), "stationary_shares": values(s.shares)}
	if s.rates != nil {
		details["rates"], details["mean_sojourn_times"] = rows(s.rates), values(s.durations)
	}
	return details
}
