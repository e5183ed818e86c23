package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// IndexSets names the sets of frequencies that a truncation may keep (S2). The first is the default.
var IndexSets = []string{"rectangle", "l1", "l2", "hyperbolic"}

// highest returns the highest frequency that the set allows along the next axis, given those along
// the axes before.
func highest(t *engine.Truncation, before []int) int {
	sum, squares, product := 0, 0, 1
	for _, l := range before {
		sum, squares, product = sum+l, squares+l*l, product*(1+l)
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

func phase(m int) float64 {
	if m > 0 && m%2 == 0 {
		return math.Pi / 2
	}
	return 0
}

// indexSet lays out the coefficients that share their functions along the earlier axes.
type indexSet struct {
	// width is the number of functions along this axis, and size the number of coefficients.
	width, size int
	// next has the rest of the set for each frequency. It is nil on the last axis.
	next []*indexSet
}

func newIndexSet(t *engine.Truncation, before ...int) *indexSet {
	top := highest(t, before)
	s := &indexSet{width: 2*top + 1}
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

// transform goes between the coefficients of a set and the nodes of a tensor grid, one axis at a
// time. It spends nothing on coefficients outside the set.
type transform struct {
	set *indexSet
	// axes has, for each state, a row for each function and a column for each node.
	axes []operator
	// whole is axes[0] before a window cut it.
	whole   simd.Matrix
	partial [maxStates][]float64
}

// keep restricts the transform to the nodes in w.
func (t *transform) keep(w window) {
	if len(t.axes) == 1 {
		t.axes[0].Matrix = t.whole.View(0, t.whole.Rows, w.from, w.n)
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

// between returns room for a row of nodes of the later axes, for each function along this one.
func (t *transform) between(s *indexSet, axis int) simd.Matrix {
	rest := t.nodes(axis + 1)
	t.partial[axis] = simd.Resize(t.partial[axis], s.width*rest)
	return dense(t.partial[axis], s.width, rest)
}

// toNodes sums the series with coefficients c.
func (t *transform) toNodes(dst, c []float64, s *indexSet, axis int) {
	a := &t.axes[axis]
	if s.next == nil {
		out, in := simd.RowVector(dst), simd.RowVector(c[:s.width])
		simd.MatMul(&out, &in, &a.Matrix, false)
		return
	}
	partial := t.between(s, axis)
	for m := range s.width {
		next := s.next[frequency(m)]
		t.toNodes(partial.Row(m), c, next, axis+1)
		c = c[next.size:]
	}
	out, functions := dense(dst, a.Cols, partial.Cols), a.transposed().View(0, a.Cols, 0, s.width)
	simd.MatMul(&out, &functions, &partial, false)
}

// toCoefficients is the transpose of toNodes.
func (t *transform) toCoefficients(dst, v []float64, s *indexSet, axis int) {
	a := &t.axes[axis]
	functions := a.View(0, s.width, 0, a.Cols)
	if s.next == nil {
		out, in := simd.RowVector(dst[:s.width]), simd.RowVector(v)
		simd.MatMulT(&out, &in, &functions, false)
		return
	}
	partial := t.between(s, axis)
	in := dense(v, a.Cols, partial.Cols)
	simd.MatMul(&partial, &functions, &in, false)
	for m := range s.width {
		next := s.next[frequency(m)]
		t.toCoefficients(dst, partial.Row(m), next, axis+1)
		dst = dst[next.size:]
	}
}

// synthesis is the factor that turns coefficients into the probabilities of nodes.
type synthesis struct {
	recursion.Constant
	transform
}

func (s *synthesis) Size() int { return s.nodes(0) }

func (s *synthesis) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		s.toNodes(dst.Row(r), src.Row(r), s.set, 0)
	}
}

func (s *synthesis) Transpose(dst, b []float64) { s.toCoefficients(dst, b, s.set, 0) }

// projection is the factor that turns a density at the nodes into its weighted coefficients.
type projection struct {
	recursion.Constant
	transform
}

func (p *projection) Size() int { return p.set.size }

func (p *projection) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		p.toCoefficients(dst.Row(r), src.Row(r), p.set, 0)
	}
}

func (p *projection) Transpose(dst, b []float64) { p.toNodes(dst, b, p.set, 0) }

// given is the first factor of a chain: a fixed vector of coefficients.
type given struct {
	recursion.Constant
	vector []float64
}

func (g *given) Size() int { return len(g.vector) }

func (g *given) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Scale(dst.Row(r), src.Row(r)[0], g.vector)
	}
}

func (g *given) Transpose(dst, b []float64) { dst[0] = simd.Dot(g.vector, b) }
