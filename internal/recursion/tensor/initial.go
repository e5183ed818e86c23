package tensor

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// initialisation is how a chain reaches row 0.
type initialisation struct {
	// initial gives the first step its law from nothing. That step is row 0 unless startsEarly is set.
	initial     []conditional
	startsEarly bool
	// leadIn, when not nil, is the transition of the steps between those two. They bring the unsettled
	// coordinates, whose stationary law has no closed form, from a guess to that law. The guess at
	// coordinate i is normal, with Input i for its mean and Input maxDim+i for its sd.
	leadIn    []conditional
	unsettled []int
	// firstRow, when not nil, replaces the transition at row 0, where flat laws enter.
	firstRow []conditional
	// properFrom is the first row whose predicted law is proper.
	properFrom int
}

// initialise works out the model's initialisation.
func (m *model) initialise() {
	g := m.sys.Graph
	frozen := m.transitionAtRowZero()
	closedForm := m.stationaryVAR(frozen)
	initial, leadIn, firstRow := make([]conditional, m.dim), slices.Clone(m.usual), slices.Clone(m.usual)
	law := stationaryLaw(g, frozen, closedForm)
	law.factor(initial, closedForm)
	point := func(i int, at *formula.Expr) conditional { return normalConditional(i, at, g.Const(0)) }
	var flats []int
	for i := range m.dim {
		isParent := slices.ContainsFunc(m.usual, func(c conditional) bool { return slices.Contains(c.parents(), i) })
		switch state := m.declared(i); {
		case slices.Contains(closedForm, i):
		case state.Flat != nil:
			centre, spread := state.Flat.Centre, state.Flat.Spread
			initial[i], leadIn[i] = point(i, centre), point(i, centre)
			firstRow[i] = conditional{coordinate: i, flat: true, centre: centre, spread: spread, mean: centre, sd: spread}
			flats = append(flats, i)
		case !isParent:
			initial[i], leadIn[i] = point(i, g.Const(0)), point(i, g.Const(0))
		case state.Initial != nil:
			initial[i] = newConditional(m.sys, i, *state.Initial)
			leadIn[i] = point(i, g.Var(formula.Lag, i))
		default:
			initial[i] = normalConditional(i, g.Var(formula.Input, i), g.Var(formula.Input, maxDim+i))
			m.unsettled = append(m.unsettled, i)
		}
	}
	m.initial = initial
	m.properFrom = rowAfterObservations(m.sys, len(flats))
	switch {
	case m.unsettled != nil:
		m.startsEarly = true
		m.leadIn = leadIn
	case len(closedForm)+len(flats) == m.dim:
		// The initial law is already that of row 0.
	case m.normalAtRowZero(frozen, flats):
		// Starting there spares a step on which a wide initial law would be a thin ridge.
		m.advanceInitialLaw(law, frozen, closedForm, flats)
	default:
		m.startsEarly = true
	}
	for _, i := range flats {
		if m.startsEarly {
			m.firstRow = firstRow
		} else {
			m.initial[i] = firstRow[i]
		}
	}
}

// declared returns the state of coordinate i, which is empty for the copy of a lag.
func (m *model) declared(i int) system.State {
	if i < len(m.sys.States) {
		return m.sys.States[i]
	}
	return system.State{}
}

// rowAfterObservations returns the row that follows the first count observations.
func rowAfterObservations(sys *system.System, count int) (row int) {
	for ; count > 0 && row < sys.Rows; row++ {
		for i := range sys.Observations {
			if sys.Present(i, row) {
				count--
			}
		}
	}
	return row
}

// normalAtRowZero reports whether the coordinates that are not flat are jointly normal at row 0.
func (m *model) normalAtRowZero(frozen []conditional, flats []int) bool {
	return !slices.ContainsFunc(m.initial, func(c conditional) bool {
		return !c.normal || !frozen[c.coordinate].isLinear() && !slices.Contains(flats, c.coordinate)
	})
}

// advanceInitialLaw makes the initial law that of row 0. law is that of the closedForm coordinates.
func (m *model) advanceInitialLaw(law gaussian, frozen []conditional, closedForm, flats []int) {
	var proper []int
	for i, c := range m.initial {
		if !slices.Contains(flats, i) {
			proper = append(proper, i)
		}
		if !slices.Contains(closedForm, i) {
			law.mean[i], law.covariance[i][i] = c.centre, c.spread.Square()
		}
	}
	law.advance(frozen, proper, closedForm).factor(m.initial, proper)
}

// transitionAtRowZero returns the transition with the columns frozen at row 0's values, where terms
// that need an earlier row may drop out.
func (m *model) transitionAtRowZero() []conditional {
	freeze := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Column || m.sys.Rows == 0 {
			return nil
		}
		return m.sys.Graph.Const(m.sys.Columns[v.Index].Values[0])
	})
	frozen := slices.Clone(m.usual)
	for i, c := range frozen {
		if c.normal {
			frozen[i] = normalConditional(i, freeze(c.centre), freeze(c.spread))
		}
	}
	return frozen
}

// stationaryVAR lists the largest set of stationary coordinates that form a Gaussian VAR by themselves.
func (m *model) stationaryVAR(transition []conditional) (set []int) {
	for i, c := range transition {
		if state := m.declared(i); state.Flat == nil && state.Initial == nil && c.isLinear() {
			set = append(set, i)
		}
	}
	// Dropping a coordinate may leave another with a parent outside the set.
	for range maxDim {
		within := slices.Clone(set)
		set = slices.DeleteFunc(set, func(i int) bool {
			return slices.ContainsFunc(transition[i].parents(), func(l int) bool { return !slices.Contains(within, l) })
		})
	}
	return set
}
