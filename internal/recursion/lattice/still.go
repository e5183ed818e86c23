package lattice

import (
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// A still row is one into which a normal transition has no noise, as one that reads dt has none at a series'
// first row and at a tied time. It has no density there, and the band-limited form takes its place. A
// still first row is spared that where its state's law has a closed form.

// mayBeStill reports whether the data can make a transition's noise 0.
func mayBeStill(of law.Given) bool {
	return of.Normal() && of.Args[1].Has(formula.Column) && !of.Args[1].Has(formula.Lag)
}

// guardStill returns the law with an sd whose derivatives are 0 at a still row, where those of a square
// root are not finite.
func guardStill(of law.Given) law.Given {
	if !mayBeStill(of) {
		return of
	}
	sd := of.Args[1]
	return law.Normal.Of(of.Args[0], sd.Select(sd, sd.Graph().Const(0)))
}

// stillFirstLaw returns the law of the state at row 0, if that row is still at every θ and the law has a closed form.
func stillFirstLaw(sys *system.System) (first law.Given, known bool) {
	state := &sys.States[0]
	if state.Initial == nil || state.Initial.Certain() || !mayBeStill(state.Transition) || sys.Rows == 0 {
		return first, false
	}
	atFirstRow := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.Column {
			return sys.Graph.Const(sys.Columns[v.Index].Values[0])
		}
		return nil
	})
	if !atFirstRow(state.Transition.Args[1]).Is(0) {
		return first, false
	}
	return firstLaw(sys)
}

// findStill returns the first row into which the state moves with noise, or else the chain's first, and
// whether the transition has to serve a still row.
func (m *model) findStill(z float64) (moving int, anyStill bool) {
	if !mayBeStill(m.sys.States[0].Transition) {
		return m.start, false
	}
	bulk := m.transition.bulk
	moving = m.start
	for k := m.end - 1; k >= m.start; k-- {
		at := bulk.seek(k, point(z))
		givenItsLaw := k == 0 && m.initial != nil && m.initialStep == 0 || m.restartsAt(k)
		switch {
		case bulk.get(spread, at) != 0:
			moving = k
		case !givenItsLaw:
			anyStill = true
		}
	}
	return moving, anyStill
}
