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

// compileMotion returns a function that gives the step at any values of the parameters and the columns,
// valid until its next call. With expectations the step is the stable solution.
func (l *Linear) compileMotion() func(formula.Values) (motion, error) {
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
	return func(value formula.Values) (motion, error) {
		program.Load(formula.Fixed, 1, value)
		for i, place := range places {
			*place = program.Output(i)[0]
			if !simd.Finite(*place) {
				return motion{}, fault.At("/parameters", "at these parameters a coefficient of the states is not finite")
			}
		}
		return l.solve(m)
	}
}

// solve returns the step of equations that have these coefficients.
func (l *Linear) solve(m expectations.Model) (motion, error) {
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

// holding returns the step in which the states that have a start of their own stay at their values in x.
func (m motion) holding(starts []Start, x []float64) motion {
	held := motion{Transition: m.Transition.Clone(), Shocks: m.Shocks.Clone(), Intercepts: m.Intercepts.Clone()}
	for i, start := range starts {
		if start.Mean != nil {
			held.Transition.Row(i).Clear()
			held.Shocks.Row(i).Clear()
			held.Intercepts.Value[i] = x[i]
		}
	}
	return held
}

// stationary is the law at which a motion settles.
type stationary struct {
	motion
	powers jet.Powers
}

// settle returns the stationary law, and false if there is none.
func (m motion) settle() (stationary, bool) {
	powers, stable := jet.NewPowers(m.Transition)
	return stationary{m, powers}, stable
}

// mean is Σ Tᵏ c. Each power doubles the number of terms.
func (s stationary) mean() []float64 {
	sum := s.Intercepts
	for _, power := range s.powers {
		sum = sum.Plus(1, jet.Product(power, sum))
	}
	return sum.Value
}

func (s stationary) covariance() jet.Matrix {
	lyapunov := jet.Stein{A: s.Transition, B: s.Transition.T(), OfA: s.powers, OfB: s.powers.T()}
	return lyapunov.Solve(jet.Product(s.Shocks, s.Shocks.T()))
}

// MeanPaths returns the expected value of each observation at each of the first rows, given no
// observation. A flat state starts at its centre, and a model with no stationary law at 0.
func (l *Linear) MeanPaths(series *Series, theta []float64, rows int) ([][]float64, error) {
	row, varies := 0, false
	value := func(v formula.Var) []float64 {
		if v.Kind == formula.Param {
			return theta[v.Index:]
		}
		varies = true
		return series.Columns[v.Index].Values[row:]
	}
	load := l.compileMotion()
	step, err := load(value)
	if err != nil {
		return nil, err
	}
	movesByRow := varies
	x, lag := make([]float64, len(l.Equations)), make([]float64, len(l.Equations))
	for i, start := range l.Starts {
		if start.Mean != nil {
			x[i] = start.Mean.Eval(func(v formula.Var) float64 { return value(v)[0] })
		}
	}
	if settled, stable := step.holding(l.Starts, x).settle(); stable {
		x = settled.mean()
	}
	var formulas []*formula.Expr
	for _, o := range l.Observations {
		terms := []*formula.Expr{o.Intercept}
		for _, term := range o.States {
			terms = append(terms, term.Coefficient.Mul(o.Intercept.Graph().Var(formula.State, term.Index)))
		}
		formulas = append(formulas, o.Intercept.Graph().Sum(terms))
	}
	means := formula.Compile(formulas, func(formula.Var) formula.Axis { return formula.Fixed })
	paths := make([][]float64, len(formulas))
	noShocks := make([]float64, len(l.Shocks))
	for ; row < rows; row++ {
		if movesByRow {
			step, err = load(value)
			if err != nil {
				return nil, err
			}
		}
		copy(lag, x)
		step.step(x, lag, noShocks)
		means.Load(formula.Fixed, 1, func(v formula.Var) []float64 {
			if v.Kind == formula.State {
				return x[v.Index:]
			}
			return value(v)
		})
		for j := range paths {
			paths[j] = append(paths[j], means.Output(j)[0])
		}
	}
	return paths, nil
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
