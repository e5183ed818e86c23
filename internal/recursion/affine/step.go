package affine

import (
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// step is the matrix (1) of one row, as a weighted sum of entries of the table. It implements
// recursion.Factor.
type step struct {
	table *table
	plan  *plan
	// weights has one element for each entry of the sum.
	weights simd.Matrix
	// matrix has a row for each state before the step.
	matrix simd.Matrix
	// slope holds the derivatives of the plan's rows, as [row][parameter][column], when hasSlope.
	slope    simd.Matrix
	hasSlope bool
	// err is a cancellation that a method met and could not return. The chain's next Step does.
	err error
	// interpolant is the memory of an interpolated matrix, and the others are scratch space.
	interpolant, outer, products simd.Matrix
}

// load makes s the step that p describes.
func (s *step) load(p *plan) {
	t := s.table
	s.plan = p
	s.hasSlope = false
	if !p.interpolated {
		s.weights.Reshape(1, 1)
		s.weights.Data[0] = 1
		s.matrix = t.matrix(int(p.entry))
		return
	}
	s.weights.Reshape(1, stencil)
	t.knots.weights(s.weights.Data, p.y)
	s.interpolant.Reshape(t.size, t.size)
	entries := s.stack(t.values, t.size, 0, t.size)
	combine(s.interpolant.Data, s.weights.Data, &entries)
	s.matrix = s.interpolant
}

// combine sets dst to the weighted sum of the rows of m.
func combine(dst, weights []float64, m *simd.Matrix) {
	out, in := simd.RowVector(dst), simd.RowVector(weights)
	simd.MatMul(&out, &in, m, false)
}

// stack views the rows [from, to) of the step's entries, one entry to a row, in an array that holds
// width numbers for each row of each entry.
func (s *step) stack(array []float64, width, from, to int) simd.Matrix {
	start := (int(s.plan.entry)*s.table.size + from) * width
	return simd.Matrix{Data: array[start:], Rows: s.weights.Cols, Cols: (to - from) * width, Stride: s.table.size * width}
}

// window returns the rows that matter to the derivatives.
func (s *step) window() (from, to int) { return int(s.plan.from), int(s.plan.to) }

// loadSlope sets slope, or else err.
func (s *step) loadSlope() {
	t := s.table
	if t.slopes == nil {
		s.err = t.differentiate()
	}
	if s.err != nil || s.hasSlope {
		return
	}
	from, to := s.window()
	s.slope.Reshape(to-from, t.free*t.size)
	entries := s.stack(t.slopes, t.free*t.size, from, to)
	combine(s.slope.Data, s.weights.Data, &entries)
	s.hasSlope = true
}

func (s *step) Size() int { return s.table.size }

func (s *step) Apply(dst, src *simd.Matrix) { simd.MatMul(dst, src, &s.matrix, false) }

func (s *step) Transpose(dst, b []float64) {
	// The initial law has only one state before it.
	out, in, rows := simd.RowVector(dst), simd.RowVector(b), s.matrix.View(0, len(dst), 0, len(b))
	simd.MatMulT(&out, &in, &rows, false)
}

func (s *step) Tangent(dst *simd.Matrix, f []float64) {
	s.loadSlope()
	if s.err != nil {
		return
	}
	from, to := s.window()
	s.products.Reshape(s.table.free, s.table.size)
	combine(s.products.Data, f[from:to], &s.slope)
	for parameter := range s.table.free {
		simd.Axpy(dst.Row(parameter), 1, s.products.Row(parameter))
	}
}

// Accumulate adds f·bᵀ to the adjoints of the step's entries, for Flush to carry back to the
// parameters. Only the Hessian's term bᵀ (∂M/∂θ_i) df_j is added at once.
func (s *step) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	t := s.table
	if t.adjoints == nil {
		t.adjoints = simd.Aligned(len(t.values))
	}
	from, to := s.window()
	s.outer.Reshape(to-from, t.size)
	for i, weight := range f[from:to] {
		simd.Scale(s.outer.Row(i), weight, b)
	}
	entries := s.stack(t.adjoints, t.size, from, to)
	for e, weight := range s.weights.Data {
		simd.Axpy(entries.Row(e), weight, s.outer.Data)
	}
	if df == nil {
		return
	}
	s.loadSlope()
	if s.err != nil {
		return
	}
	s.products.Reshape(to-from, t.free)
	flat, in := simd.RowVector(s.products.Data), simd.RowVector(b)
	slopes := simd.Matrix{Data: s.slope.Data, Rows: (to - from) * t.free, Cols: t.size, Stride: t.size}
	simd.MatMulT(&flat, &in, &slopes, false)
	half := simd.Matrix{Data: sums.Half, Rows: t.free, Cols: t.free, Stride: t.free}
	tangents := df.View(0, t.free, from, to-from)
	simd.MatMul(&half, &tangents, &s.products, true)
}
