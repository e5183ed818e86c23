// Package system writes a latent Markov model as laws whose arguments are formulas. The same
// definition is filtered by the kernels and simulated here.
//
// In its formulas, Param i is θ_i, Column i is Columns[i] at the current row, State i is state i
// at the current row, and Lag i is that state one row earlier.
package system

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// System is a model with its data. It shares its Graph's limits on concurrent use.
type System struct {
	Graph        *formula.Graph
	States       []State
	Observations []Observation
	// Extras are functions of the state whose means are reported.
	Extras []*formula.Expr
	// Offset, when not nil, is a term of each row's log-likelihood that has no state in it.
	Offset  *formula.Expr
	Columns []Column
	Rows    int
}

// State is one continuous latent state. Given the states before, the states move independently.
type State struct {
	// Transition may name Lag variables, and no State. Normal with the constant sd 0 is a state
	// that moves without noise.
	Transition law.Given
	// Initial is the law of the state before row 0, whose columns it reads. When it is nil the law
	// is the stationary one, with the columns held at row 0's values.
	Initial *law.Given
	// Flat, when not nil, gives the state at row 0 the improper density 1 instead.
	Flat *Flat
}

// Flat says where to begin the search for a state that has a flat start.
type Flat struct{ Centre, Spread *formula.Expr }

// Observation is the law of one observed column. It may name both State and Lag variables.
type Observation struct {
	Column int
	Law    law.Given
}

// Column is data, with one value for each row and NaN where an observation is missing.
type Column struct {
	Values []float64
	// Lag, when positive, says that the column repeats observation Of from that many rows before,
	// so that a simulation fills it as it goes.
	Lag, Of int
}

// Deterministic reports whether the state moves without noise.
func (s *State) Deterministic() bool {
	return s.Transition.Law == law.Normal && s.Transition.Args[1].Is(0)
}

// Joint reports whether the observation depends on the previous state.
func (o *Observation) Joint() bool { return o.Law.Has(formula.Lag) }

// Observed reports whether observation i is present at row k.
func (s *System) Observed(i, k int) bool {
	return !math.IsNaN(s.Columns[s.Observations[i].Column].Values[k])
}

// Y returns the variable of observation i.
func (s *System) Y(i int) *formula.Expr {
	return s.Graph.Var(formula.Column, s.Observations[i].Column)
}

// Stationary returns the stationary law of state i in closed form, if its transition is normal and
// linear in its own lag alone. The sd is NaN or infinite when the state is not stable.
func (s *System) Stationary(i int) (law.Given, bool) {
	transition, own := s.States[i].Transition, formula.Var{Kind: formula.Lag, Index: i}
	if transition.Law != law.Normal || transition.Args[1].Has(formula.Lag) {
		return law.Given{}, false
	}
	slope := transition.Args[0].Diff(own)
	intercept := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v == own {
			return s.Graph.Const(0)
		}
		return nil
	})(transition.Args[0])
	if slope.Has(formula.Lag) || intercept.Has(formula.Lag) || transition.Args[0].Kinked(formula.Lag) {
		return law.Given{}, false
	}
	gap := slope.Complement()
	return law.Normal.Of(intercept.Div(gap), transition.Args[1].Div(gap.Mul(slope.Plus(1)).Sqrt())), true
}

// Rough reports whether a density has a corner at a place that moves with the parameters, so that
// its second derivatives miss a point mass.
func (s *System) Rough() bool {
	var densities []*formula.Expr
	for i, state := range s.States {
		if !state.Deterministic() {
			densities = append(densities, state.Transition.LogDensity(s.Graph.Var(formula.State, i)))
		}
	}
	for i, o := range s.Observations {
		densities = append(densities, o.Law.LogDensity(s.Y(i)))
	}
	return slices.ContainsFunc(densities, func(e *formula.Expr) bool { return e.Kinked(formula.Param) })
}
