package system

import (
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// Kernels lay their nodes on a coordinate z that ranges over the whole line. A state x on a
// half-line is exp(z), and one on the unit interval is logistic(z), as the support of its
// transition says. The functions here rewrite formulas so that State and Lag variables mean z.

// Chart returns a function that rewrites a formula of the states as one of their coordinates.
func (s *System) Chart() func(*formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		// The indicators of regimes, which follow the continuous states, have no other coordinate.
		if v.Kind < formula.Lag || v.Index >= len(s.States) {
			return nil
		}
		x, _ := fromCoordinate(s.States[v.Index].Transition.Law.Support, s.Graph.Var(v.Kind, v.Index))
		return x
	})
}

// LogCoordinate returns the log density of the coordinate of state i when the state has the given
// law, whose arguments are already charted.
func (s *System) LogCoordinate(i int, of law.Given) *formula.Expr {
	x, logSlope := fromCoordinate(s.States[i].Transition.Law.Support, s.Graph.Var(formula.State, i))
	return of.LogDensity(x).Add(logSlope)
}

// Bulk returns the centre and spread of the coordinate of state i when the state has the given law.
func (s *System) Bulk(i int, of law.Given) (centre, spread *formula.Expr) {
	support := s.States[i].Transition.Law.Support
	if centre, spread = of.Law.Bulk(of.Args); of.Law.Support == support {
		return centre, spread
	}
	x, logSlope := fromCoordinate(of.Law.Support, centre)
	spread = spread.Mul(logSlope.Exp())
	switch support {
	case law.Positive:
		return x.Log(), spread.Div(x)
	case law.Unit:
		return x.Log().Sub(x.Complement().Log()), spread.Div(x.Mul(x.Complement()))
	}
	return x, spread
}

// fromCoordinate returns x(z) and log dx/dz.
func fromCoordinate(support law.Support, z *formula.Expr) (x, logSlope *formula.Expr) {
	switch support {
	case law.Positive:
		return z.Exp(), z
	case law.Unit:
		x = z.Logistic()
		return x, x.Log().Add(x.Complement().Log())
	}
	return z, z.Graph().Const(0)
}
