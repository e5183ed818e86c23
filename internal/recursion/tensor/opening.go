package tensor

import (
	"slices"

	"lmmd/internal/formula"
)

// opening is how a chain reaches row 0.
type opening struct {
	// start gives the first step its law from nothing. That step is row 0 unless early is set.
	start []rule
	early bool
	// lead, when not nil, is the transition of the lead-in steps that follow start. They bring the
	// unsettled coordinates, whose stationary law has no closed form, from a guess to that law.
	lead      []rule
	unsettled []int
	// entry, when not nil, replaces the transition at row 0.
	entry []rule
}

// The guess at an unsettled coordinate i is normal, with Input i for its mean and Input most+i
// for its sd.
const guessInputs = 2 * most

// open works out the scheme's opening.
func (s *scheme) open() {
	g, d := s.sys.Graph, len(s.moves)
	held := s.heldMoves()
	closed := s.linearPart(held)
	s.start, s.lead, s.entry = make([]rule, d), slices.Clone(s.moves), slices.Clone(s.moves)
	law := stationary(g, held, closed)
	law.factor(s.start, closed)
	point := func(i int, at *formula.Expr) rule { return normalRule(i, at, g.Const(0)) }
	var flats []int
	for i := range d {
		needed := slices.ContainsFunc(s.moves, func(r rule) bool { return slices.Contains(r.parents(), i) })
		switch given := i < len(s.sys.States); {
		case slices.Contains(closed, i):
			continue
		case given && s.sys.States[i].Flat != nil:
			flat := s.sys.States[i].Flat
			s.start[i], s.lead[i], s.entry[i] = point(i, flat.Centre), point(i, flat.Centre), flatRule(i, flat)
			flats = append(flats, i)
			continue
		case !needed:
			s.start[i], s.lead[i] = point(i, g.Const(0)), point(i, g.Const(0))
		case s.sys.States[i].Initial != nil:
			s.start[i], s.lead[i] = lawRule(s.sys, i, *s.sys.States[i].Initial), point(i, g.Var(formula.Lag, i))
		default:
			s.start[i] = normalRule(i, g.Var(formula.Input, i), g.Var(formula.Input, most+i))
			s.unsettled = append(s.unsettled, i)
		}
		s.early = true
	}
	if s.early && s.unsettled == nil {
		s.early = !s.skipAhead(law, held, closed, flats)
	}
	if !s.early {
		for _, i := range flats {
			s.start[i] = s.entry[i]
		}
	}
	if !s.early || flats == nil {
		s.entry = nil
	}
	if s.unsettled == nil {
		s.lead = nil
	}
}

// skipAhead makes the start the law of row 0, if that is normal, and reports whether it did. It
// spares a step on which a wide initial law would be a thin ridge. law is that of the closed
// coordinates.
func (s *scheme) skipAhead(law gaussian, held []rule, closed, flats []int) bool {
	var moving []int
	for i, r := range s.start {
		if !slices.Contains(flats, i) {
			moving = append(moving, i)
		}
		if !r.normal() || !held[i].affine() && !slices.Contains(flats, i) {
			return false
		}
		if !slices.Contains(closed, i) {
			law.mean[i], law.covariance[i][i] = r.centre, r.spread.Square()
		}
	}
	law.advance(held, moving, closed).factor(s.start, moving)
	return true
}

// heldMoves returns the transition with the columns held at row 0's values, where terms that need
// an earlier row may drop out.
func (s *scheme) heldMoves() []rule {
	hold := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Column || s.sys.Rows == 0 {
			return nil
		}
		return s.sys.Graph.Const(s.sys.Columns[v.Index].Values[0])
	})
	held := slices.Clone(s.moves)
	for i, r := range held {
		if r.normal() {
			held[i] = normalRule(i, hold(r.centre), hold(r.spread))
		}
	}
	return held
}

// linearPart lists the largest set of stationary coordinates that form a Gaussian VAR by themselves.
func (s *scheme) linearPart(moves []rule) []int {
	var set []int
	for i, r := range moves {
		if i < len(s.sys.States) && (s.sys.States[i].Flat != nil || s.sys.States[i].Initial != nil) {
			continue
		}
		if r.affine() {
			set = append(set, i)
		}
	}
	for range most {
		within := slices.Clone(set)
		set = slices.DeleteFunc(set, func(i int) bool {
			return slices.ContainsFunc(moves[i].parents(), func(l int) bool { return !slices.Contains(within, l) })
		})
	}
	return set
}
