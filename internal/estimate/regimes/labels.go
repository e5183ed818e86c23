package regimes

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/system"
)

// order lists the regimes in their new places: those that can be swapped, by their rising switching parameters.
func (m *Model) order(theta []float64) []int {
	order := make([]int, m.n)
	for _, class := range m.swappable() {
		sorted := slices.SortedStableFunc(slices.Values(class), func(a, b int) int {
			for _, indices := range m.sys.Regimes.Switching {
				if c := cmp.Compare(theta[indices[a]], theta[indices[b]]); c != 0 {
					return c
				}
			}
			return 0
		})
		for i, j := range class {
			order[j] = sorted[i]
		}
	}
	return order
}

// reordered returns theta with the regimes in a new order, but for the parameters of a free matrix.
func (m *Model) reordered(theta []float64, order []int) []float64 {
	moved := slices.Clone(theta)
	for i, source := range m.sources(order) {
		moved[i] = theta[source]
	}
	free := m.sys.Regimes.FreeInitial
	var first []float64
	for _, i := range free {
		first = append(first, theta[i])
	}
	first = append(first, max(1-floats.Sum(first), 0))
	for j, i := range free {
		moved[i] = first[order[j]]
	}
	return moved
}

// reorderedTable returns a table over the moves with its rows and columns in a new order.
func reorderedTable(table []float64, order []int) []float64 {
	var moved []float64
	for _, from := range order {
		for _, to := range order {
			moved = append(moved, table[from*len(order)+to])
		}
	}
	return moved
}

// Relabel returns the same model with its regimes numbered as system.Regimes says.
func (m *Model) Relabel(theta []float64) []float64 {
	order := m.order(theta)
	if slices.IsSorted(order) {
		return theta
	}
	moved, matrix := m.reordered(theta, order), m.sys.Regimes.Matrix
	for _, indices := range matrix {
		table := readTable(theta, indices, 0)
		for from := 0; from < m.n && !matrix.LogOdds(); from++ {
			table[m.reference(from)] = max(1-floats.Sum(table[from*m.n:][:m.n]), 0)
		}
		table = reorderedTable(table, order)
		for entry, i := range indices {
			if i == system.Reference {
				continue
			}
			moved[i] = table[entry]
			if matrix.LogOdds() {
				moved[i] -= table[m.reference(entry/m.n)]
			}
		}
	}
	return moved
}

// readTable returns the values of one table of a system.FreeMatrix.
func readTable(theta []float64, indices []int, atReference float64) []float64 {
	table := slices.Repeat([]float64{atReference}, len(indices))
	for entry, i := range indices {
		if i != system.Reference {
			table[entry] = theta[i]
		}
	}
	return table
}

// reference returns the entry of the matrix that is the reference of a row.
func (m *Model) reference(from int) int {
	return from*m.n + slices.Index(m.sys.Regimes.Matrix[0][from*m.n:], system.Reference)
}
