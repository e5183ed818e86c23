package system

import (
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// State is one continuous latent state. Given the states before and the shocks, the states move
// independently.
type State struct {
	Name string
	// Hidden is true for a state that only serves the others, such as a lag. Those come last, and no
	// table shows them.
	Hidden bool
	// Transition may name Lag variables, and no State. Normal with the constant sd 0 is a state
	// that moves without noise.
	Transition law.Given
	// Initial is the law of the state before row 0, whose columns it reads. When it is nil the law
	// is the stationary one, with the columns held at row 0's values.
	Initial *law.Given
	// Flat, when not nil, gives the state at row 0 the improper density 1 instead.
	Flat *Flat
}

// Flat says roughly where a state with a flat start lies at row 0. A grid looks for it there, and a
// simulation starts it at the centre.
type Flat struct{ Centre, Spread *formula.Expr }

// Deterministic reports whether the state moves without noise.
func (s *State) Deterministic() bool { return s.Transition.Certain() }

// Stationary returns the stationary law of state i in closed form, if its transition is normal and
// linear in its own lag alone. The sd is NaN or infinite when the state is not stable.
func (s *System) Stationary(i int) (law.Given, bool) {
	transition, own := s.States[i].Transition, formula.Var{Kind: formula.Lag, Index: i}
	if s.Equilibrium != nil || !transition.Normal() || transition.Has(formula.Shock) {
		return law.Given{}, false
	}
	mean, sd := transition.Args[0], transition.Args[1]
	slope := mean.Diff(own)
	intercept := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v == own {
			return s.Graph.Const(0)
		}
		return nil
	})(mean)
	if sd.Has(formula.Lag) || slope.Has(formula.Lag) || intercept.Has(formula.Lag) || mean.Kinked(formula.Lag) {
		return law.Given{}, false
	}
	reversion := slope.Complement()
	return law.Normal.Of(intercept.Div(reversion), sd.Div(reversion.Mul(slope.Plus(1)).Sqrt())), true
}
