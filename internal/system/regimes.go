package system

import (
	"fmt"
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// Regimes is a state that takes one of a few values, and moves as a Markov chain. Regimes count from
// 0 here, and from 1 in what users see. Formulas name them by the indicators that System.In returns.
//
// The observations of a row depend on a path: the present regime and the last Memory ones. A path is
// numbered in base Count, with the present regime as its leading digit. The regime before row 0, or
// the oldest on its path when there is memory, has the stationary law of Opening.
type Regimes struct {
	Name  string
	Count int
	// Memory is how many earlier regimes the observations depend on.
	Memory int
	// Transition has the probability of moving from regime i to regime j at i·Count + j. It is nil
	// when there are Rates.
	Transition []*formula.Expr
	// Matrix says which parameters make up Transition. It is nil when the moves are listed as formulas.
	Matrix FreeMatrix
	// Rates, when not nil, makes the chain move in continuous time.
	Rates *Rates
	// Initial, when not nil, has the probability of each regime at row 0, and the chain is in that
	// regime at any earlier step too. FreeInitial indexes those that are parameters: all but the last, or none.
	Initial     []*formula.Expr
	FreeInitial []int
	// Switching has an entry for each parameter of the observations that differs between regimes:
	// its index in θ for each regime. Regimes are numbered so that the first rises; the rest break ties.
	Switching [][]int
	// Autoregression, when not nil, restates the one observation, which is normal given its own lags.
	Autoregression *Autoregression
}

// Rates describes a chain in continuous time. Its step into a row is exp(Q·Elapsed), with that row's
// columns, where Q has the rates off its diagonal and rows that sum to 0. No time passes before row 0.
type Rates struct {
	// Moves is laid out as Regimes.Transition is, with 0 on its diagonal.
	Moves   []*formula.Expr
	Elapsed *formula.Expr
	// Events has a formula of the columns for each regime whose entry is timed exactly, and nil for the
	// others. Where it is 0 the chain is not in that regime, and where it is NaN nothing is known. Where it
	// is anything else the chain enters that regime at the row's very time, which has a density.
	Events []*formula.Expr
}

// Moves returns the formula of each move: its probability, or its rate.
func (r *Regimes) Moves() []*formula.Expr {
	if r.Rates != nil {
		return r.Rates.Moves
	}
	return r.Transition
}

// HasEvents reports whether the likelihood holds the densities of exactly timed events. r may be nil.
func (r *Regimes) HasEvents() bool {
	return r != nil && r.Rates != nil && slices.ContainsFunc(r.Rates.Events, func(e *formula.Expr) bool { return e != nil })
}

// Opening returns a transition matrix whose stationary law, at row 0, is the one that the chain starts from.
func (r *Regimes) Opening() []*formula.Expr {
	switch {
	case r.Initial != nil:
		return slices.Repeat(r.Initial, r.Count)
	case r.Rates != nil:
		return r.Rates.uniformised(r.Count)
	}
	return r.Transition
}

// Steady returns a transition matrix whose stationary law is the chain's own.
func (r Regimes) Steady() []*formula.Expr {
	r.Initial = nil
	return r.Opening()
}

// uniformised returns I + Q/λ, where λ is twice the sum of the rates, so that no entry is near 0 by cancellation.
func (r *Rates) uniformised(n int) []*formula.Expr {
	g := r.Elapsed.Graph()
	pace := g.Sum(r.Moves).Times(2)
	var matrix []*formula.Expr
	for _, rate := range r.Moves {
		matrix = append(matrix, rate.Div(pace))
	}
	for from := range n {
		matrix[from*n+from] = g.Sum(matrix[from*n:][:n]).Complement()
	}
	return matrix
}

// FreeMatrix locates the parameters of a transition matrix in which every move is possible. Each of
// its tables is laid out as Transition is, and holds indices into θ. One entry in each row, the
// reference, has Reference instead.
//
// With one table, the parameters are probabilities, and the reference takes the rest. With more,
// they give log odds against the reference: the intercepts, and then the slopes on each covariate.
type FreeMatrix [][]int

// Reference marks the entries of a FreeMatrix that have no parameter.
const Reference = -1

// LogOdds reports whether the parameters are log odds.
func (m FreeMatrix) LogOdds() bool { return len(m) > 1 }

// MoveName names an entry of a table over the moves between regimes, as in p_1_2.
func MoveName(prefix string, from, to int) string {
	return fmt.Sprintf("%s_%d_%d", prefix, from+1, to+1)
}

// Autoregression restates an observation, so that it can be forecast past its lags, as
//
//	y_k = Level + z_k,  z_k = Drift + Σ Coefficients[i] z_{k-1-i} + SD ε_k,
//
// in formulas that name the present regime and no earlier one.
type Autoregression struct {
	Level, Drift, SD *formula.Expr
	Coefficients     []*formula.Expr
	// Deviations[i] is z_{k-1-i}, as a formula of the columns and the earlier regimes.
	Deviations []*formula.Expr
}

// Paths is the number of paths.
func (r *Regimes) Paths() int {
	paths := r.Count
	for range r.Memory {
		paths *= r.Count
	}
	return paths
}

// In returns the variable that is 1 when the chain was in a regime lag rows ago, and else 0. These
// are State variables, numbered after the continuous states.
func (s *System) In(lag, regime int) *formula.Expr {
	return s.Graph.Var(formula.State, s.indicator(lag, regime))
}

func (s *System) indicator(lag, regime int) int { return len(s.States) + lag*s.Regimes.Count + regime }

// Switch returns the formula that equals value(j) when the chain was in regime j lag rows ago.
func (s *System) Switch(lag int, value func(regime int) *formula.Expr) *formula.Expr {
	sum, same := s.Graph.Const(0), true
	for j := range s.Regimes.Count {
		sum = sum.Add(s.In(lag, j).Mul(value(j)))
		same = same && value(j) == value(0)
	}
	if same {
		return value(0)
	}
	return sum
}

// InRegime returns a function that rewrites a formula for a chain that is in a regime, and was so
// for the last lags rows too.
func (s *System) InRegime(regime, lags int) func(*formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.State || v.Index < len(s.States) || v.Index >= s.indicator(lags+1, 0) {
			return nil
		}
		if (v.Index-len(s.States))%s.Regimes.Count == regime {
			return s.Graph.Const(1)
		}
		return s.Graph.Const(0)
	})
}

// Indicators returns the value of each variable of In, by its index, on each path.
func (s *System) Indicators() [][]float64 {
	r := s.Regimes
	indicators := make([][]float64, s.indicator(r.Memory+1, 0))
	for i := range indicators {
		indicators[i] = make([]float64, r.Paths())
	}
	for path := range r.Paths() {
		digits := path
		for lag := r.Memory; lag >= 0; lag-- {
			indicators[s.indicator(lag, digits%r.Count)][path] = 1
			digits /= r.Count
		}
	}
	return indicators
}

// Entering returns observation i with NaN at each row where it does not enter the likelihood, because
// it is missing or a column that its law reads is, such as one of its lags.
func (s *System) Entering(i int) []float64 {
	y := slices.Clone(s.Values(i)[:s.Rows])
	for _, v := range formula.Vars(s.Observations[i].Law.Args...) {
		if v.Kind != formula.Column {
			continue
		}
		for k, value := range s.Columns[v.Index].Values[:s.Rows] {
			if math.IsNaN(value) {
				y[k] = value
			}
		}
	}
	return y
}

// LagsAt returns the lags of observation i at row k, newest first, up to the longest that a column holds.
func (s *System) LagsAt(i, k int) []float64 {
	var lags []float64
	for _, column := range s.Columns {
		if column.Lag > 0 && column.Of == i {
			lags = append(lags, make([]float64, max(column.Lag-len(lags), 0))...)
			lags[column.Lag-1] = column.Values[k]
		}
	}
	return lags
}

// ReadsLags reports whether a law depends on earlier observations.
func (s *System) ReadsLags(given law.Given) bool {
	return slices.ContainsFunc(formula.Vars(given.Args...), func(v formula.Var) bool {
		return v.Kind == formula.Column && s.Columns[v.Index].Lag > 0
	})
}
