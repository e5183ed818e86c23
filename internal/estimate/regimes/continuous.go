package regimes

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// withStateHeld returns the model in which the one continuous state always stands where the present
// regime draws it: at its stationary mean, or failing that at the mean of one step from a typical value.
func (m *Model) withStateHeld() *Model {
	sys := *m.sys
	of, closed := m.sys.Stationary(0)
	if !closed || m.sys.States[0].Initial != nil {
		of = m.sys.States[0].Transition
	}
	mean, _ := of.Moments()
	var held func(*formula.Expr) *formula.Expr
	held = formula.Substituter(func(v formula.Var) *formula.Expr {
		switch {
		case v.Kind == formula.Lag:
			return sys.Graph.Const(0.5) // a value that every support has
		case v.Kind != formula.State:
			return nil
		case v.Index == 0:
			return held(mean)
		}
		// The indicators follow the continuous states.
		return sys.Graph.Var(formula.State, v.Index-1)
	})
	sys.States, sys.Extras, sys.Observations = nil, nil, nil
	for _, o := range m.sys.Observations {
		sys.Observations = append(sys.Observations, o.Map(held))
	}
	return New(&sys, m.firstGuess)
}

// searchBesideState is search for a model with a continuous state, whose EM step would cost as much as
// Newton's. It searches the model with that state held, and adds the first guess with its regimes apart.
func (m *Model) searchBesideState(ctx context.Context, given []float64) [][]float64 {
	first := slices.Clone(m.FirstGuess(given)[0])
	alike := m.alike(first)
	// A held state cannot show its own persistence or noise.
	held := slices.Clone(given)
	for _, i := range parametersOf(m.sys.States[0].Transition.Args...) {
		switches := slices.ContainsFunc(m.sys.Regimes.Switching, func(indices []int) bool { return slices.Contains(indices, i) })
		if p := m.sys.Parameters[i]; math.IsNaN(held[i]) && (!switches || p.Min > math.Inf(-1) || p.Max < math.Inf(1)) {
			held[i] = first[i]
		}
	}
	starts := m.withStateHeld().Retries(ctx, held)
	starts = append(starts[:min(len(starts), constantMatrix.count)], first)
	for _, theta := range starts {
		m.pullApart(theta, 1)
	}
	if len(m.sys.Regimes.Switching) > 1 && alike {
		starts = append(starts, m.pullApart(slices.Clone(m.FirstGuess(given)[0]), -1))
	}
	return starts
}

// pullApart spreads each switching parameter that is the same in all regimes over about one unit, or half
// the way to a bound, since a search cannot leave regimes that are alike. The first rises with the regime,
// and the others go with it or against it, as sign says.
func (m *Model) pullApart(theta []float64, sign float64) []float64 {
	direction := 1.0
	for _, indices := range m.sys.Regimes.Switching {
		value := theta[indices[0]]
		if !slices.ContainsFunc(indices, func(i int) bool { return theta[i] != value }) {
			for j, i := range indices {
				theta[i] += direction * (float64(j)/float64(m.n-1) - 0.5) * reach(value, m.sys.Parameters[i])
			}
		}
		direction = sign
	}
	return theta
}

func reach(value float64, p system.Parameter) float64 {
	return min(max(math.Abs(value), 1), value-p.Min, p.Max-value)
}
