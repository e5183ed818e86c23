package regimes

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// swappable divides the regimes into classes, within which any numbering gives the same model. Listed
// moves, a given start, events, and formulas that name a regime by its number can all set one apart.
func (m *Model) swappable() [][]int {
	if m.classes != nil {
		return m.classes
	}
	for j := range m.n {
		i := slices.IndexFunc(m.classes, func(class []int) bool { return m.canSwap(class[0], j) })
		if i < 0 {
			m.classes = append(m.classes, []int{j})
		} else {
			m.classes[i] = append(m.classes[i], j)
		}
	}
	return m.classes
}

// sources returns where each parameter comes from when the regimes take a new order. The parameters of a
// listed move are matched with those of its counterpart in the order of their declaration.
func (m *Model) sources(order []int) []int {
	chain := m.sys.Regimes
	sources := make([]int, len(m.sys.Parameters))
	for i := range sources {
		sources[i] = i
	}
	for entry := 0; entry < m.n*m.n && chain.Matrix == nil; entry++ {
		from, to := entry/m.n, entry%m.n
		ours := slices.Sorted(slices.Values(parametersOf(chain.Moves()[entry])))
		theirs := slices.Sorted(slices.Values(parametersOf(chain.Moves()[order[from]*m.n+order[to]])))
		ours, theirs = without(ours, theirs), without(theirs, ours)
		for i := 0; from != to && i < min(len(ours), len(theirs)); i++ {
			sources[ours[i]] = theirs[i]
		}
	}
	for _, indices := range chain.Switching {
		for j, old := range order {
			sources[indices[j]] = indices[old]
		}
	}
	return sources
}

func without(list, others []int) []int {
	return slices.DeleteFunc(slices.Clone(list), func(i int) bool { return slices.Contains(others, i) })
}

// canSwap reports whether every formula stays as it is when two regimes trade places, with their parameters.
func (m *Model) canSwap(a, b int) bool {
	sys, chain := m.sys, m.sys.Regimes
	order := make([]int, m.n)
	for j := range order {
		order[j] = j
	}
	order[a], order[b] = b, a
	sources := m.sources(order)
	for i, source := range sources {
		if p, other := sys.Parameters[i], sys.Parameters[source]; sources[source] != i || p.Min != other.Min || p.Max != other.Max {
			return false
		}
	}
	swap := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Param {
			return nil
		}
		return sys.Graph.Var(formula.Param, sources[v.Index])
	})
	formulas := make([][]*formula.Expr, m.n)
	for j := range formulas {
		formulas[j] = m.formulasIn(j)
	}
	for j, other := range order {
		if !slices.EqualFunc(formulas[j], formulas[other], func(ours, theirs *formula.Expr) bool { return swap(ours) == theirs }) {
			return false
		}
		for to := 0; to < m.n && chain.Matrix == nil; to++ {
			if to != j && swap(chain.Moves()[j*m.n+to]) != chain.Moves()[other*m.n+order[to]] {
				return false
			}
		}
	}
	sameStart := chain.Initial == nil || chain.FreeInitial != nil || chain.Initial[a] == chain.Initial[b]
	return sameStart && (!chain.HasEvents() || chain.Rates.Events[a] == chain.Rates.Events[b])
}

// formulasIn returns the arguments of every law, for a chain that has stayed in a regime.
func (m *Model) formulasIn(regime int) (formulas []*formula.Expr) {
	in := m.sys.InRegime(regime, m.sys.Regimes.Memory)
	add := func(given law.Given) { formulas = append(formulas, given.Map(in).Args...) }
	for _, o := range m.sys.Observations {
		add(o.Law)
	}
	for _, state := range m.sys.States {
		add(state.Transition)
		if state.Initial != nil {
			add(*state.Initial)
		}
	}
	return formulas
}
