// Package expectations solves linear models with rational expectations,
//
//	A E_k[x_{k+1}] + B x_k + C x_{k-1} + D e_k + h = 0,
//
// for their stable solution x_k = c + T x_{k-1} + R e_k. Putting that into the model gives
//
//	A T² + B T + C = 0,  R = −M⁻¹ D,  c = −(M + A)⁻¹ h,  with M = A T + B.
//
// The roots of det(A λ² + B λ + C) are those of T and the reciprocals of those of −M⁻¹A. So the solution
// is stable and unique (Blanchard and Kahn 1980) just when both matrices have all roots inside the unit
// circle. T is found by cyclic reduction (Bini, Iannazzo and Meini, Numerical Solution of Algebraic
// Riccati Equations, chapter 5), and its derivatives solve a Stein equation.
package expectations

import "lmmd/internal/jet"

// Model holds A, B, C, D and the column h, or the derivatives of some function in them.
type Model struct{ Leads, Present, Lags, Impacts, Constants jet.Matrix }

// Motion holds T, R and the column c, or the derivatives of some function in them.
type Motion struct{ Transition, Shocks, Intercepts jet.Matrix }

// Solution is the stable solution of a model.
type Solution struct {
	Motion
	leads jet.Matrix
	// inverse is M⁻¹, and longRun is (M + A)⁻¹.
	inverse, longRun jet.Matrix
	// change is the equation dT = −M⁻¹A dT T + …, which a change of the model's matrices forces.
	change jet.Stein
}

// Solve returns the solution, with the tangents that the model's imply. The error says whether there is
// no stable solution or there are many.
func Solve(m Model) (*Solution, error) {
	for _, shift := range shifts {
		transition, found := minimalSolution(m, shift)
		if !found {
			continue
		}
		if s, unique := complete(m, transition); unique {
			return s, nil
		}
	}
	if transition, found := iterate(m); found {
		if s, unique := complete(m, transition); unique {
			return s, nil
		}
	}
	return nil, &unsolvable{model: m}
}

// complete builds the solution around a constant T, and reports whether it is stable and unique.
func complete(m Model, t jet.Matrix) (*Solution, bool) {
	inverse, regular := jet.Product(m.Leads.Constant(), t).Plus(1, m.Present.Constant()).Inverse()
	if !regular {
		return nil, false
	}
	forward := jet.Product(inverse, m.Leads.Constant()).Negated()
	ofT, stable := jet.NewPowers(t)
	ofForward, unique := jet.NewPowers(forward)
	if !stable || !unique {
		return nil, false
	}
	s := &Solution{leads: m.Leads, inverse: inverse, change: jet.Stein{A: forward, B: t, OfA: ofForward, OfB: ofT}}
	// With T held still the residual has the value 0, and the tangents that force those of T.
	residual := jet.Product(jet.Product(m.Leads, t).Plus(1, m.Present), t).Plus(1, m.Lags)
	s.Transition = t
	if residual.Lanes > 0 {
		s.Transition = t.Plus(1, s.change.Solve(jet.Product(inverse, residual).Negated()))
	}
	combined := jet.Product(m.Leads, s.Transition).Plus(1, m.Present)
	if combined.Lanes > 0 {
		s.inverse, _ = combined.Inverse()
		s.change.A, s.change.B = jet.Product(s.inverse, m.Leads).Negated(), s.Transition
	}
	s.longRun, regular = combined.Plus(1, m.Leads).Inverse()
	s.Shocks = jet.Product(s.inverse, m.Impacts).Negated()
	s.Intercepts = jet.Product(s.longRun, m.Constants).Negated()
	return s, regular
}

// Adjoint turns a function's derivatives in the solution into its derivatives in the model.
func (s *Solution) Adjoint(in Motion) Model {
	turnedInverse, turnedT := s.inverse.T(), s.Transition.T()
	impacts := jet.Product(turnedInverse, in.Shocks).Negated()
	constants := jet.Product(s.longRun.T(), in.Intercepts).Negated()
	inLongRun := jet.Product(constants, s.Intercepts.T())
	inM := jet.Product(impacts, s.Shocks.T()).Plus(1, inLongRun)
	inT := in.Transition.Plus(1, jet.Product(s.leads.T(), inM))
	// lags is the multiplier of the equation A T² + B T + C = 0.
	lags := jet.Product(turnedInverse, s.change.T().Solve(inT.Negated()))
	present := inM.Plus(1, jet.Product(lags, turnedT))
	leads := jet.Product(present, turnedT).Plus(1, inLongRun)
	return Model{Leads: leads, Present: present, Lags: lags, Impacts: impacts, Constants: constants}
}
