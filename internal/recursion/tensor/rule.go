package tensor

import (
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// A label names an axis while a step is under way: label i < most is coordinate i at the step
// before, and most+i is coordinate i at this step. In a rule's formulas, Lag l is the axis with
// label l.
const labels = 2 * most

// rule is the law of one coordinate given other axes.
type rule struct {
	normalCoordinate bool
	state            int
	// of is the law, with charted arguments. With normalCoordinate it is that of the coordinate,
	// and otherwise that of the state. A flat rule has none.
	of   law.Given
	flat bool
	// centre and spread place the coordinate given the axes that it depends on. mean and sd do so
	// given the step before alone, and differ only in a correlated start.
	centre, spread, mean, sd *formula.Expr
}

func (r *rule) normal() bool { return r.normalCoordinate }

// affine reports whether the rule is normal, with a mean that is linear in its parents and an sd
// that does not depend on them.
func (r *rule) affine() bool {
	curved := func(l int) bool { return r.centre.Diff(formula.Var{Kind: formula.Lag, Index: l}).Has(formula.Lag) }
	return r.normal() && !r.spread.Has(formula.Lag) && !r.centre.Kinked(formula.Lag) && !slices.ContainsFunc(r.parents(), curved)
}

// parents lists the labels of the axes that the rule depends on.
func (r *rule) parents() []int {
	var found []int
	for _, v := range formula.Vars(r.of.Args...) {
		if v.Kind == formula.Lag {
			found = append(found, v.Index)
		}
	}
	slices.Sort(found)
	return found
}

// normalRule makes coordinate i normal. An sd that is the constant 0 makes it equal to the mean.
func normalRule(i int, mean, sd *formula.Expr) rule {
	r := rule{state: i, normalCoordinate: true, of: law.Normal.Of(mean, sd), centre: mean, spread: sd, mean: mean, sd: sd}
	if mean == sd {
		// The two arguments must be separate channels.
		r.of.Args[1] = sd.Abs()
	}
	return r
}

// lawRule gives state i of the system a law, whose arguments are formulas of the states.
func lawRule(sys *system.System, i int, of law.Given) rule {
	of = of.Map(sys.Chart())
	centre, spread := sys.Bulk(i, of)
	support := sys.States[i].Transition.Law.Support
	if spread.Is(0) || of.Law.Gaussian && of.Law.Support == support {
		return normalRule(i, centre, spread)
	}
	return rule{state: i, of: of, centre: centre, spread: spread, mean: centre, sd: spread}
}

func flatRule(i int, flat *system.Flat) rule {
	return rule{state: i, flat: true, centre: flat.Centre, spread: flat.Spread, mean: flat.Centre, sd: flat.Spread}
}

// scheme is a system in the form that the grid works with: formulas of coordinates, with a further
// coordinate that copies each lagged state that an observation names.
type scheme struct {
	// sys is the system as given, and charted has its observations and extras as formulas of the
	// coordinates.
	sys, charted *system.System
	// moves is the transition, with a rule for each coordinate.
	moves []rule
	opening
	// kinked says that some density has a corner, and heavy that an observation's has poles near
	// the real line. Sums over nodes then converge more slowly than a curvature suggests.
	kinked, heavy bool
	// curved says that some move is not affine.
	curved bool
}

func newScheme(sys *system.System) (*scheme, error) {
	g, chart := sys.Graph, sys.Chart()
	s := &scheme{sys: sys, charted: &system.System{Graph: g, Offset: sys.Offset, Series: sys.Series}}
	for i, state := range sys.States {
		r := lawRule(sys, i, state.Transition)
		s.moves, s.curved = append(s.moves, r), s.curved || !r.affine()
		s.kinked = s.kinked || r.of.LogDensity(g.Var(formula.State, i)).Kinked(formula.Lag, formula.State)
	}
	copyLags := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		i := len(s.moves)
		s.moves = append(s.moves, normalRule(i, g.Var(formula.Lag, v.Index), g.Const(0)))
		return g.Var(formula.State, i)
	})
	for i, o := range sys.Observations {
		o.Law = o.Law.Map(chart).Map(copyLags)
		s.charted.Observations = append(s.charted.Observations, o)
		s.kinked = s.kinked || o.Law.LogDensity(sys.Y(i)).Kinked(formula.State)
		s.heavy = s.heavy || !o.Law.Law.LightTails
	}
	for _, extra := range sys.Extras {
		extra.Value = copyLags(chart(extra.Value))
		s.charted.Extras = append(s.charted.Extras, extra)
	}
	if len(s.moves) > most {
		return nil, fault.At("/model", "the model has %d states and its observations name the lags of %d, each of which counts as a state; "+
			"the grid takes %d in all. Write the observations in terms of the current states", len(sys.States), len(s.moves)-len(sys.States), most)
	}
	for range s.moves {
		// Every coordinate ranges over the line, so charting the charted system changes nothing.
		s.charted.States = append(s.charted.States, system.State{Transition: law.Given{Law: law.Normal}})
	}
	s.open()
	return s, nil
}
