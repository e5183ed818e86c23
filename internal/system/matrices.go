package system

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"lmmd/internal/expectations"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// motion is the step x_k = c + T x_{k-1} + R e_k of a linear model, in numbers.
type motion expectations.Motion

// motion returns the step where the parameters and the columns have the given values. With expectations
// it is the stable solution.
func (l *Linear) motion(value formula.Values) (motion, error) {
	n := len(l.Equations)
	m := expectations.Model{
		Leads: jet.NewMatrix(n, n, 0), Present: jet.NewMatrix(n, n, 0), Lags: jet.NewMatrix(n, n, 0),
		Impacts: jet.NewMatrix(n, len(l.Shocks), 0), Constants: jet.NewMatrix(n, 1, 0),
	}
	var (
		formulas []*formula.Expr
		places   []*float64
	)
	place := func(into jet.Matrix, row int, terms ...Term) {
		for _, term := range terms {
			formulas = append(formulas, term.Coefficient)
			places = append(places, &into.Row(row).Value[term.Index])
		}
	}
	for i, e := range l.Equations {
		place(m.Leads, i, e.Leads...)
		place(m.Present, i, e.States...)
		place(m.Lags, i, e.Lags...)
		place(m.Impacts, i, e.Shocks...)
		place(m.Constants, i, Term{Coefficient: e.Intercept})
	}
	program := formula.Compile(formulas, func(formula.Var) formula.Axis { return formula.Fixed })
	program.Load(formula.Fixed, 1, value)
	for i, place := range places {
		*place = program.Output(i)[0]
		if !simd.Finite(*place) {
			return motion{}, fault.At("/parameters", "at these parameters a coefficient of the states is not finite")
		}
	}
	if !l.Implicit {
		return motion{Transition: m.Lags, Shocks: m.Impacts, Intercepts: m.Constants}, nil
	}
	solution, err := expectations.Solve(m)
	if err != nil {
		return motion{}, fault.At("/parameters", "at these parameters %v", err)
	}
	return motion(solution.Motion), nil
}

// step sets x to the state that follows lag, with the given shocks.
func (m motion) step(x, lag, shocks []float64) {
	for i := range x {
		x[i] = m.Intercepts.Value[i] + simd.Dot(m.Transition.Row(i).Value, lag) + simd.Dot(m.Shocks.Row(i).Value, shocks)
	}
}

// stationary returns the mean and the covariance at which the states settle, while those that have a
// start of their own stay at their values in x.
func (m motion) stationary(starts []Start, x []float64) (mean []float64, covariance jet.Matrix, err error) {
	t, r, c := m.Transition.Clone(), m.Shocks.Clone(), m.Intercepts.Clone()
	for i, start := range starts {
		if start.Mean != nil {
			t.Row(i).Clear()
			r.Row(i).Clear()
			c.Value[i] = x[i]
		}
	}
	powers, stable := jet.NewPowers(t)
	if !stable {
		return nil, covariance, fault.At("/parameters", `at these parameters the states have no stationary law; give those that do not revert an initial law, or "flat"`)
	}
	// The mean is Σ Tᵏ c, and each power doubles the number of terms.
	for _, power := range powers {
		c = c.Plus(1, jet.Product(power, c))
	}
	lyapunov := jet.Stein{A: t, B: t.T(), OfA: powers, OfB: powers.T()}
	return c.Value, lyapunov.Solve(jet.Product(r, r.T())), nil
}

// drawNormal returns a draw from a normal law whose covariance may be singular. It factors the
// correlations, so that the states' units do not decide which directions count as having no variance.
func drawNormal(rng *rand.Rand, mean []float64, covariance jet.Matrix) []float64 {
	n := len(mean)
	sds := make([]float64, n)
	for i := range sds {
		sds[i] = math.Sqrt(max(covariance.Diagonal(i), 0))
	}
	correlations := blas64.Symmetric{N: n, Stride: n, Uplo: blas.Upper, Data: make([]float64, n*n)}
	for i := range n {
		for j := i; j < n; j++ {
			if sds[i] > 0 && sds[j] > 0 {
				correlations.Data[i*n+j] = covariance.Value[i*n+j] / sds[i] / sds[j]
			}
		}
	}
	const toRounding = -1 // asks for LAPACK's own tolerance
	order := make([]int, n)
	root, rank, _ := lapack64.Pstrf(correlations, order, toRounding, make([]float64, 2*n))
	x := slices.Clone(mean)
	for i := range rank {
		z := rng.NormFloat64()
		for j := i; j < n; j++ {
			x[order[j]] += sds[order[j]] * root.Data[i*n+j] * z
		}
	}
	return x
}
