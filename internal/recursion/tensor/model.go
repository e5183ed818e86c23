package tensor

import (
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/density"
	"lmmd/internal/system"
)

// A label names an axis while a step is under way: label i < maxDim is coordinate i at the step
// before, and maxDim+i is coordinate i at this step. In a conditional's formulas, Lag l is the axis
// with label l.
const labels = 2 * maxDim

// conditional is the law of one coordinate given other axes, its parents.
type conditional struct {
	coordinate int
	// of is the law, with formulas of coordinates for arguments. With normal it is that of the
	// coordinate, and otherwise that of the state. With flat there is none.
	of           law.Given
	normal, flat bool
	// centre and spread place the coordinate given its parents. mean and sd do so given the step
	// before alone, and differ only in a correlated initial law, and in a mixture, whose parts sd covers.
	centre, spread, mean, sd *formula.Expr
}

// isLinear reports whether the law is normal, with a mean that is linear in its parents and an sd
// that does not depend on them.
func (c *conditional) isLinear() bool {
	curved := func(l int) bool { return c.slope(l).Has(formula.Lag) }
	return c.normal && !c.spread.Has(formula.Lag) && !c.centre.Kinked(formula.Lag) && !slices.ContainsFunc(c.parents(), curved)
}

// parents lists the labels of the axes that the law depends on.
func (c *conditional) parents() []int {
	var found []int
	for _, v := range formula.Vars(c.of.Args...) {
		if v.Kind == formula.Lag {
			found = append(found, v.Index)
		}
	}
	slices.Sort(found)
	return found
}

// normalConditional makes coordinate i normal. An sd that is the constant 0 makes it equal to the mean.
func normalConditional(i int, mean, sd *formula.Expr) conditional {
	c := conditional{coordinate: i, normal: true, of: law.Normal.Of(mean, sd), centre: mean, spread: sd, mean: mean, sd: sd}
	if mean == sd {
		// The two arguments must be separate channels.
		c.of.Args[1] = sd.Abs()
	}
	return c
}

// newConditional gives state i of the system a law, whose arguments are formulas of the states.
func newConditional(sys *system.System, i int, of law.Given) conditional {
	of = of.Map(sys.Chart())
	centre, spread := sys.Bulk(i, of)
	if spread.Is(0) || of.Law.Gaussian && of.Law.Support == sys.States[i].Transition.Law.Support {
		return normalConditional(i, centre, spread)
	}
	return conditional{coordinate: i, of: of, centre: centre, spread: spread, mean: centre, sd: reach(sys, i, of)}
}

// reach returns the sd of a normal law, about the centre of state i's law, that covers all its parts.
func reach(sys *system.System, i int, of law.Given) *formula.Expr {
	const leastSDs = 4 // that any box reaches
	centre, sd := sys.Bulk(i, of)
	if parts := of.Parts(); len(parts) > 1 {
		for _, part := range parts {
			mid, spread := sys.Bulk(i, part)
			sd = sd.Max(spread.Add(mid.Sub(centre).Abs().Times(1.0 / leastSDs)))
		}
	}
	return sd
}

// model is a system in the form that the grid works with: formulas of coordinates, with a further
// coordinate that copies each lagged state that an observation names.
type model struct {
	// sys is the system as given, and charted has its observations and extras as formulas of the
	// coordinates.
	sys, charted *system.System
	// usual is the transition, with a law for each of dim coordinates.
	usual []conditional
	dim   int
	initialisation
	// kinked says that some density has a corner, and heavyTails that an observation's has poles near
	// the real line. Sums over nodes then converge more slowly than a curvature suggests.
	kinked, heavyTails bool
	// nonlinear says that the transition of some coordinate is not linear and normal.
	nonlinear bool
}

func newModel(sys *system.System) (*model, error) {
	g, chart := sys.Graph, sys.Chart()
	m := &model{sys: sys, charted: &system.System{Graph: g, Offset: sys.Offset, Series: sys.Series}}
	for i, state := range sys.States {
		c := newConditional(sys, i, state.Transition)
		m.usual = append(m.usual, c)
		m.nonlinear = m.nonlinear || !c.isLinear()
		m.kinked = m.kinked || c.of.LogDensity(g.Var(formula.State, i)).Kinked(formula.Lag, formula.State)
	}
	copyLags := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		i := len(m.usual)
		m.usual = append(m.usual, normalConditional(i, g.Var(formula.Lag, v.Index), g.Const(0)))
		return g.Var(formula.State, i)
	})
	for i, o := range sys.Observations {
		o = o.Map(chart).Map(copyLags)
		m.charted.Observations = append(m.charted.Observations, o)
		m.kinked = m.kinked || o.Law.LogDensity(sys.Y(i)).Kinked(formula.State)
		m.heavyTails = m.heavyTails || !o.Law.Law.LightTails
	}
	for _, extra := range sys.Extras {
		extra.Value = copyLags(chart(extra.Value))
		m.charted.Extras = append(m.charted.Extras, extra)
	}
	m.dim = len(m.usual)
	if m.dim > maxDim {
		return nil, fault.At("/model", "the model has %d states and its observations name the lags of %d, each of which counts as a state; "+
			"the grid takes %d in all. Write the observations in terms of the current states", len(sys.States), m.dim-len(sys.States), maxDim)
	}
	// Every coordinate ranges over the line, so charting the charted system changes nothing.
	m.charted.States = slices.Repeat([]system.State{{Transition: law.Given{Law: law.Normal}}}, m.dim)
	m.initialise()
	return m, nil
}

// chart returns the map from coordinate i to its state, or nil when they are the same.
func (m *model) chart(i int) density.Map {
	return density.MapOnto(m.sys.States[i].Transition.Law.Support)
}

func (m *model) state(i int, z float64) float64 { return density.State(m.chart(i), z) }
