package lattice

import (
	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// mostTableNodes bounds a side of a table, and so each of its planes to about 5 MB.
const mostTableNodes = 768

// table is the matrix of a transition that does not depend on the row, over a square of the base lattice.
type table struct {
	window
	order  engine.Order
	planes []simd.Matrix // the values, then each derivative
	memory []float64
	// pairs, when it has rows, sums the smoothed weight of each pair of nodes over the steps. The
	// chain rule then meets each plane once, and not at every step. Only a table that covers every
	// step has it, since that one lasts until Flush.
	pairs simd.Matrix
	// credit is how many entries may yet be spent on tables, or -1 before the first. It grows
	// with the entries computed for want of one, so a state that roams costs at most twice what it
	// would with no table.
	credit float64
}

// table returns a table that covers the step from one window to another, or nil if none is worth its cost.
func (t *transition) table(f form, order engine.Order, from, to window) *table {
	tab := &t.tables[min(order, 1)]
	base := &t.env.base
	if tab.order == order && tab.contains(from) && tab.contains(to) {
		return tab
	}
	need := from.hull(to)
	if t.byRow || t.initial && !t.recurs || from.h != base.h || to.h != base.h || need.n > mostTableNodes {
		return nil
	}
	entries := float64(from.n * to.n)
	side := tab.grown(need, mostTableNodes)
	withPairs := false
	if tab.credit < 0 || tab.order != order {
		// The first table may cost half of what the whole pass would without one.
		tab.credit = entries * float64(t.env.end-t.env.start) / 2
		tab.order = order
		tab.n = 0
		expected := base.used
		if order == engine.Value {
			expected = base.expected()
		}
		if !t.randomWalk && expected.n > 0 && expected.hull(need).n <= mostTableNodes {
			side = expected.hull(need).aligned()
			withPairs = order > engine.Value && base.aligned
		}
	}
	side.n |= lanes // an odd number of vectors to a row spreads the rows over the cache
	tab.credit += entries
	if tab.credit < float64(side.n*side.n) {
		return nil
	}
	tab.credit -= float64(side.n * side.n)
	tab.allocate(side, 1+t.channels.Count(order), withPairs)
	program := t.program(f, order)
	program.load(0, side, side, side.h)
	program.Eval(tab.planes, 0, 0)
	return tab
}

func (t *table) allocate(side window, planes int, withPairs bool) {
	area := side.n * side.n
	count := planes
	if withPairs {
		count++
	}
	if t.memory == nil {
		t.memory = freeTables.get()
	}
	t.window = side
	t.memory = simd.Resize(t.memory, count*area)
	t.planes = t.planes[:0]
	for i := range count {
		t.planes = append(t.planes, dense(t.memory[i*area:], side.n, side.n))
	}
	t.pairs = simd.Matrix{}
	if withPairs {
		t.pairs, t.planes = t.planes[planes], t.planes[:planes]
		clear(t.pairs.Data)
	}
}

func (t *transition) dropTables() {
	for i, old := range &t.tables {
		t.tables[i] = table{order: old.order, planes: old.planes, memory: old.memory, credit: -1}
	}
}

func (t *transition) releaseTables() {
	for i := range t.tables {
		if memory := t.tables[i].memory; memory != nil && cap(memory) <= mostTableValues {
			freeTables.put(memory)
		}
		t.tables[i] = table{credit: -1}
	}
}
