// Package system is the one description of a latent Markov model: its parameters, its states, its
// observations and the series that they are observed on. Families write it, package plan chooses an
// engine from it, engines filter it, and this package simulates it.
//
// The state is of one of three kinds:
//
//   - continuous states, each with a law given the states before (State);
//   - a Markov chain of regimes (Regimes), alone or beside one continuous state whose laws name it;
//   - one continuous state that is known, with the observation, only by its characteristic function
//     (Affine).
//
// In its formulas, Param i is θ_i, Column i is Columns[i] at the current row, State i is state i
// at the current row, Lag i is that state one row earlier, and Shock i is Shocks[i].
package system

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// System is a model with its data. It shares its Graph's limits on concurrent use.
type System struct {
	Graph      *formula.Graph
	Parameters []Parameter
	// Unidentified is true when many values of θ give the same model, as a network's weights do. Such
	// a model is judged by its likelihood and predictions alone.
	Unidentified bool

	States  []State
	Regimes *Regimes
	Affine  *Affine
	// Shocks names standard normal draws that are independent, and new at each row. The mean of a
	// normal transition or observation may be linear in them, and sharing one correlates the noises.
	Shocks []string
	// Equilibrium, when not nil, stands in for the transitions of States. It has as many formulas as
	// there are states, each equal to 0 and linear in the states, their lags, their expected Leads and
	// the shocks. The states follow the stable solution, from its stationary law.
	Equilibrium []*formula.Expr
	// PowerTails is true when the states' stationary law is known to fall only as a power.
	PowerTails bool

	Observations []Observation
	// Offset, when not nil, is a term of each row's log-likelihood that has no state in it.
	Offset *formula.Expr
	// Split, when not nil, shares out the first observation.
	Split *Split

	// Parts are linear in the states, and are reported as if they were states.
	Parts []Derived
	// Extras are functions of the state, and Derived functions of θ, that every fit reports.
	Extras  []Extra
	Derived []Derived

	Series
}

// Observation is the law of one observed column. It may name both State and Lag variables. That of an
// Affine state has no Law.
type Observation struct {
	Name   string
	Column int
	// Law may be given the observations before it in the row too. Alone is then its law without them, which
	// predictions use, and is otherwise nil.
	Law   law.Given
	Alone *law.Given
}

// Predictive returns the law given the states, and no other observation of the row.
func (o Observation) Predictive() law.Given {
	if o.Alone != nil {
		return *o.Alone
	}
	return o.Law
}

// Map returns the same observation with each formula rewritten.
func (o Observation) Map(rewrite func(*formula.Expr) *formula.Expr) Observation {
	o.Law = o.Law.Map(rewrite)
	if o.Alone != nil {
		o.Alone = new(o.Alone.Map(rewrite))
	}
	return o
}

// Split says that an observed count is the total of several that the data hold. Given the total they
// are multinomial, which involves no state, and so enters the likelihood as the Offset.
type Split struct {
	Names []string
	// Weights are proportional to the multinomial's probabilities.
	Weights []*formula.Expr
}

// Extra is a function of the state whose mean is reported, such as the volatility.
type Extra struct {
	Name  string
	Value *formula.Expr
	// Probability marks an indicator. Its columns are name_predicted and so on, where those of
	// other extras are name_predicted_mean.
	Probability bool
	// Rising is true when Value rises with the first state and names no other, so that its bands
	// follow from that state's quantiles.
	Rising bool
}

// RegressionPart names the Part that sums covariates times their coefficients.
const RegressionPart = "regression"

// Derived is a named formula.
type Derived struct {
	Name  string
	Value *formula.Expr
}

// Quantity is the value of a function of θ, with its gradient over all parameters.
type Quantity struct {
	Name     string
	Value    float64
	Gradient []float64
}

// StateNames names the continuous states that are reported: those not hidden, and then the Parts.
func (s *System) StateNames() []string {
	if s.Affine != nil {
		return []string{s.Affine.Name}
	}
	var names []string
	for _, part := range s.reported() {
		names = append(names, part.Name)
	}
	return names
}

func (s *System) reported() []Derived {
	var parts []Derived
	for i, state := range s.States {
		if !state.Hidden {
			parts = append(parts, Derived{state.Name, s.Graph.Var(formula.State, i)})
		}
	}
	return append(parts, s.Parts...)
}

// HasDensities reports whether the model is no more than continuous states that move independently given
// the states before, and observations that each have a density given the states.
func (s *System) HasDensities() bool {
	if len(s.States) == 0 || s.Regimes != nil || s.Shocks != nil || s.Equilibrium != nil || s.Parts != nil {
		return false
	}
	return !slices.ContainsFunc(s.Observations, func(o Observation) bool { return o.Law.Certain() })
}

// ExtraValues returns the formula of each extra.
func (s *System) ExtraValues() []*formula.Expr {
	values := make([]*formula.Expr, len(s.Extras))
	for i, extra := range s.Extras {
		values[i] = extra.Value
	}
	return values
}

// Joint reports whether the observation depends on the previous state.
func (o *Observation) Joint() bool { return o.Law.Has(formula.Lag) }

// Present reports whether observation i is present at row k.
func (s *System) Present(i, k int) bool { return !math.IsNaN(s.Values(i)[k]) }

// Values returns the data of observation i.
func (s *System) Values(i int) []float64 { return s.Columns[s.Observations[i].Column].Values }

// Y returns the variable of observation i.
func (s *System) Y(i int) *formula.Expr {
	return s.Graph.Var(formula.Column, s.Observations[i].Column)
}

// HasCorners reports whether a density has a corner at a place that moves with the parameters. Its
// second derivatives then miss a point mass, and the likelihood has no Hessian.
func (s *System) HasCorners() bool {
	var densities []*formula.Expr
	for i, state := range s.States {
		if s.Equilibrium == nil && !state.Deterministic() {
			densities = append(densities, state.Transition.LogDensity(s.Graph.Var(formula.State, i)))
		}
	}
	for i, o := range s.Observations {
		if s.Affine == nil && !o.Law.Certain() {
			densities = append(densities, o.Law.LogDensity(s.Y(i)))
		}
	}
	return slices.ContainsFunc(densities, func(e *formula.Expr) bool { return e.Kinked(formula.Param) })
}
