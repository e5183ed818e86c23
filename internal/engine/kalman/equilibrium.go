package kalman

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/expectations"
	"lmmd/internal/jet"
)

// solveEquilibrium sets c, T and R to the stable solution of the model's equations.
func (m *model) solveEquilibrium(arena *jet.Arena) error {
	dense := func(name matrixName) jet.Matrix { return denseMatrix(m.of[name], m.size, m.lanes) }
	solution, err := expectations.Solve(expectations.Model{
		Leads: dense(leadRows), Present: dense(presentRows), Lags: dense(lagRows),
		Impacts: dense(impactColumns).T(), Constants: dense(constants).T(),
	})
	if err != nil {
		return &noEquilibrium{err}
	}
	m.solution = solution
	// T has a column of zeros for each state whose lag no equation names.
	var lagged []int
	for _, row := range m.of[lagRows] {
		lagged = append(lagged, row.Index...)
	}
	slices.Sort(lagged)
	lagged = slices.Compact(lagged)
	dynamic := anyFree(m.of[leadRows]) || anyFree(m.of[presentRows]) || anyFree(m.of[lagRows])
	rows := func(source jet.Matrix, index []int, free bool) []coefficients {
		solved := make([]coefficients, source.Rows)
		for i := range solved {
			solved[i] = newCoefficients(index, free, m.lanes, arena)
			solved[i].AddGathered(1, jet.One, source.Row(i), &solved[i].Sparse)
		}
		return solved
	}
	m.of[transitionRows] = rows(solution.Transition, lagged, dynamic)
	m.of[shockColumns] = rows(solution.Shocks.T(), upTo(m.size), dynamic || anyFree(m.of[impactColumns]))
	m.of[intercepts] = rows(solution.Intercepts.T(), upTo(m.size), dynamic || anyFree(m.of[constants]))
	return nil
}

// equilibriumAdjoint passes the adjoints of c, T and R on to the equations' coefficients.
func (m *model) equilibriumAdjoint() {
	dense := func(name matrixName) jet.Matrix { return denseAdjoints(m.of[name], m.size, m.lanes) }
	in := m.solution.Adjoint(expectations.Motion{
		Transition: dense(transitionRows), Shocks: dense(shockColumns).T(), Intercepts: dense(intercepts).T(),
	})
	addAdjoints(m.of[leadRows], in.Leads)
	addAdjoints(m.of[presentRows], in.Present)
	addAdjoints(m.of[lagRows], in.Lags)
	addAdjoints(m.of[impactColumns], in.Impacts.T())
	addAdjoints(m.of[constants], in.Constants.T())
}

// noEquilibrium is an engine.ErrUnusable that asks for its reason only when it is shown, since finding
// that is costly.
type noEquilibrium struct{ reason error }

func (e *noEquilibrium) Error() string { return engine.Unusable("%v", e.reason).Error() }

func (e *noEquilibrium) Unwrap() error { return engine.ErrUnusable }

func upTo(n int) []int {
	index := make([]int, n)
	for i := range index {
		index[i] = i
	}
	return index
}
