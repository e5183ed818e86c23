package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// indexSets names the sets of frequencies that a truncation may keep. The first is the default.
var indexSets = []string{"rectangle", "l1", "l2", "hyperbolic"}

// highest returns the highest frequency that the set allows along the next axis, given those along
// the axes before.
func highest(t *engine.Truncation, before []int) int {
	sum, squares, product := 0, 0, 1
	for _, l := range before {
		sum += l
		squares += l * l
		product *= 1 + l
	}
	switch t.IndexSet {
	case "l1":
		return t.Order - sum
	case "l2":
		return int(math.Sqrt(float64(t.Order*t.Order - squares)))
	case "hyperbolic":
		return t.Order/product - 1
	}
	return t.Order
}

// Every set is symmetric in the sign of each frequency, and densities are real, so the basis is
// real too. Along an axis it is 1, cos u, sin u, cos 2u, sin 2u, …, where u goes once round the
// circle across the box. Function m of that list is cos(frequency(m)·u − phase(m)).
func frequency(m int) int { return (m + 1) / 2 }

// functions is the length of that list up to frequency top.
func functions(top int) int { return 2*top + 1 }

func phase(m int) float64 {
	if m > 0 && m%2 == 0 {
		return math.Pi / 2
	}
	return 0
}

// indexSet is a tree with a level for each axis. A branch lays out the coefficients that share
// their functions along the earlier axes.
type indexSet struct {
	// width is the number of functions along this axis, and size the number of coefficients.
	width, size int
	// next has the rest of the set for each frequency. It is nil on the last axis.
	next []*indexSet
}

func newIndexSet(t *engine.Truncation, before ...int) *indexSet {
	top := highest(t, before)
	s := &indexSet{width: functions(top)}
	if len(before)+1 == len(t.Box) {
		s.size = s.width
		return s
	}
	for l := range top + 1 {
		s.next = append(s.next, newIndexSet(t, append(before, l)...))
	}
	for m := range s.width {
		s.size += s.next[frequency(m)].size
	}
	return s
}

// transform is the factor that goes between the coefficients of a set and the nodes of a grid, one
// axis at a time. It spends nothing on coefficients outside the set.
type transform struct {
	recursion.Constant
	// projects is true when it goes from nodes to coefficients.
	projects bool
	set      *indexSet
	// axes has, for each state, a row for each function and a column for each node.
	axes []*operator
	// whole is axes[0] before a window cut it.
	whole simd.Matrix
	// partial has, for each function along an axis, a row over the nodes of the later axes.
	partial [maxStates]simd.Matrix
}

// newSynthesis returns the transform from coefficients to the probabilities of a grid's nodes.
func newSynthesis(set *indexSet, g *grid) *transform {
	t := &transform{set: set}
	for _, r := range g.rules {
		t.axes = append(t.axes, r.tabulate(r.top, r.seriesFactor, func(weight, slope float64) float64 { return weight * slope }))
	}
	t.whole = t.axes[0].Matrix
	return t
}

// The weights of frequency l in a series of the given order. Fejér's are those of Proposition 3.
func plainWeight(_, _ int) float64     { return 1 }
func fejerWeight(l, order int) float64 { return 1 - float64(l)/float64(order+1) }

// newProjection returns the transform from a density at the target nodes to its weighted coefficients.
func (c *chain) newProjection(weight func(l, order int) float64) *transform {
	t := &transform{set: c.set, projects: true}
	ofFrequency := func(l int) float64 { return weight(l, c.truncation.Order) }
	for _, r := range c.target.rules {
		t.axes = append(t.axes, r.tabulate(r.top, ofFrequency, func(weight, _ float64) float64 { return weight }))
	}
	t.whole = t.axes[0].Matrix
	return t
}

// on restricts the transform to the nodes in w, and returns it.
func (t *transform) on(w window) *transform {
	if len(t.axes) == 1 {
		t.axes[0].Matrix = t.whole.View(0, t.whole.Rows, w.from, w.n)
	}
	return t
}

func (t *transform) Size() int {
	if t.projects {
		return t.set.size
	}
	return t.nodes(0)
}

func (t *transform) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		t.run(dst.Row(r), src.Row(r), t.projects)
	}
}

func (t *transform) Transpose(dst, b []float64) { t.run(dst, b, !t.projects) }

func (t *transform) run(dst, src []float64, toCoefficients bool) {
	if toCoefficients {
		t.toCoefficients(dst, src, t.set, 0)
	} else {
		t.toNodes(dst, src, t.set, 0)
	}
}

// nodes returns the number of nodes along the axes from the given one on.
func (t *transform) nodes(axis int) int {
	n := 1
	for _, a := range t.axes[axis:] {
		n *= a.Cols
	}
	return n
}

// toNodes sums the series with coefficients c.
func (t *transform) toNodes(dst, c []float64, s *indexSet, axis int) {
	a := t.axes[axis]
	if s.next == nil {
		out, in := simd.RowVector(dst), simd.RowVector(c[:s.width])
		simd.MatMul(&out, &in, &a.Matrix, false)
		return
	}
	partial := &t.partial[axis]
	partial.Reshape(s.width, t.nodes(axis+1))
	for m := range s.width {
		next := s.next[frequency(m)]
		t.toNodes(partial.Row(m), c, next, axis+1)
		c = c[next.size:]
	}
	out := dense(dst, a.Cols, partial.Cols)
	basis := a.transposed().View(0, a.Cols, 0, s.width)
	simd.MatMul(&out, &basis, partial, false)
}

// toCoefficients is the transpose of toNodes.
func (t *transform) toCoefficients(dst, v []float64, s *indexSet, axis int) {
	a := t.axes[axis]
	basis := a.View(0, s.width, 0, a.Cols)
	if s.next == nil {
		out, in := simd.RowVector(dst[:s.width]), simd.RowVector(v)
		simd.MatMulT(&out, &in, &basis, false)
		return
	}
	partial := &t.partial[axis]
	partial.Reshape(s.width, t.nodes(axis+1))
	in := dense(v, a.Cols, partial.Cols)
	simd.MatMul(partial, &basis, &in, false)
	for m := range s.width {
		next := s.next[frequency(m)]
		t.toCoefficients(dst, partial.Row(m), next, axis+1)
		dst = dst[next.size:]
	}
}
