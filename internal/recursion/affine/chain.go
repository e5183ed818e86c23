package affine

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// chain is a model at one θ on one basis. It is its own factor: the matrix of the current step.
type chain struct {
	table
	ctx   context.Context
	model *Model
	// grid is the zero value under a fixed truncation.
	grid grid
	// floor is what is added to the nodes to give the state that users see.
	floor float64
	// Step first gives the initial law, and the rows follow up to end.
	first, end int
	// plans has an element for each step.
	plans []plan
	mesh  mesh
	// unobserved is the entry of a step with no observation.
	unobserved int
	survey
	slack float64

	current
	reading
}

// plan says where a step's matrix comes from.
type plan struct {
	// entry is the step's own entry, or the first of the stencil that it is interpolated from.
	entry        int32
	interpolated bool
	// Only the rows from and up to to matter to the derivatives.
	from, to int16
}

// current is the step last prepared.
type current struct {
	k       int
	weights simd.Matrix
	// matrix has a row for each state before the step.
	matrix simd.Matrix
	// slope holds the derivatives of the plan's rows, as [row][parameter][column], when hasSlope.
	slope    simd.Matrix
	hasSlope bool
	result   recursion.Step
	// blend is the memory of an interpolated matrix, and the others are scratch space.
	blend, outer, products simd.Matrix
}

func (c *chain) Span() (first, end int) { return c.first, c.end }

func (c *chain) Size(int) int { return c.size }

func (c *chain) Grid() engine.Grid {
	box := [2]float64{c.floor + c.basis.at(0), c.floor + c.basis.at(float64(c.size))}
	order := c.size / 2
	if c.grid == (grid{}) {
		order = len(c.basis.exponents) - 1
	}
	return engine.Grid{Order: order, Box: [][2]float64{box}, Coefficients: c.size, Slack: c.slack}
}

func (c *chain) Solution() (float64, func(k int) []float64) {
	if c.backward.Data == nil {
		return c.logLikelihood, nil
	}
	return c.logLikelihood, func(k int) []float64 { return c.backward.Row(k - c.first) }
}

func (c *chain) plan() *plan { return &c.plans[c.k-c.first] }

func (c *chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	if c.failure != nil {
		return nil, c.failure
	}
	c.k, c.hasSlope = k, false
	c.load()
	if c.result.Factors == nil {
		c.result.Factors = []recursion.Factor{factor{c}}
	}
	return &c.result, nil
}

// load sets the weights and the matrix of the current step from its plan.
func (c *chain) load() {
	p := c.plan()
	if !p.interpolated {
		reshape(&c.weights, 1, 1)
		c.weights.Data[0], c.current.matrix = 1, c.table.matrix(int(p.entry))
		if c.k == c.first {
			c.current.matrix.Rows = 1
		}
		return
	}
	reshape(&c.weights, 1, stencil)
	c.mesh.weights(c.weights.Data, c.model.Y[c.k])
	reshape(&c.blend, c.size, c.size)
	flat, entries := simd.RowVector(c.blend.Data), c.stack(c.values, c.size, 0, c.size)
	simd.MatMul(&flat, &c.weights, &entries, false)
	c.current.matrix = c.blend
}

// stack views the rows from and up to to of the current step's entries, one entry to a row, in an
// array that holds width numbers for each row of each entry.
func (c *chain) stack(array []float64, width, from, to int) simd.Matrix {
	start := (int(c.plan().entry)*c.size + from) * width
	return simd.Matrix{Data: array[start:], Rows: c.weights.Cols, Cols: (to - from) * width, Stride: c.size * width}
}

// window returns the rows of the current step that matter to the derivatives.
func (c *chain) window() (from, to int) { return int(c.plan().from), int(c.plan().to) }

// loadSlope sets slope for the current step. It reports false when that was cancelled.
func (c *chain) loadSlope() bool {
	if c.slopes == nil {
		c.failure = c.differentiate(c.ctx)
	}
	if c.failure == nil && !c.hasSlope {
		from, to := c.window()
		reshape(&c.slope, to-from, c.free*c.size)
		flat, entries := simd.RowVector(c.slope.Data), c.stack(c.slopes, c.free*c.size, from, to)
		simd.MatMul(&flat, &c.weights, &entries, false)
		c.hasSlope = true
	}
	return c.hasSlope
}

func (c *chain) Flush(sums *recursion.Sums) {
	if c.adjoints != nil {
		c.contract(c.ctx, sums)
	}
}

// factor is the current step of a chain.
type factor struct{ c *chain }

func (f factor) Size() int { return f.c.size }

func (f factor) Apply(dst, src *simd.Matrix) {
	c := f.c
	if c.k == c.surveyed {
		c.review(src.Row(0))
	}
	simd.MatMul(dst, src, &c.current.matrix, false)
	if c.k == c.surveyed {
		c.record(simd.Sum(dst.Row(0)))
	}
}

func (f factor) Transpose(dst, b []float64) {
	out, in := simd.RowVector(dst), simd.RowVector(b)
	simd.MatMulT(&out, &in, &f.c.current.matrix, false)
}

func (f factor) Tangent(dst *simd.Matrix, vector []float64) {
	c := f.c
	if !c.loadSlope() {
		return
	}
	from, to := c.window()
	reshape(&c.products, 1, c.free*c.size)
	in := simd.RowVector(vector[from:to])
	simd.MatMul(&c.products, &in, &c.slope, false)
	for parameter := range c.free {
		simd.Axpy(dst.Row(parameter), 1, c.products.Data[parameter*c.size:][:c.size])
	}
}

// Accumulate adds the step's share to the adjoints of its entries, for Flush to carry back.
func (f factor) Accumulate(sums *recursion.Sums, b, vector []float64, df *simd.Matrix) {
	c := f.c
	if c.adjoints == nil {
		c.adjoints = simd.Aligned(len(c.values))
	}
	from, to := c.window()
	reshape(&c.outer, to-from, c.size)
	for i, weight := range vector[from:to] {
		simd.Scale(c.outer.Row(i), weight, b)
	}
	entries := c.stack(c.adjoints, c.size, from, to)
	for e, weight := range c.weights.Data {
		simd.Axpy(entries.Row(e), weight, c.outer.Data)
	}
	if df == nil || !c.loadSlope() {
		return
	}
	reshape(&c.products, to-from, c.free)
	var (
		flat, in = simd.RowVector(c.products.Data), simd.RowVector(b)
		slopes   = simd.Matrix{Data: c.slope.Data, Rows: (to - from) * c.free, Cols: c.size, Stride: c.size}
		half     = simd.Matrix{Data: sums.Half, Rows: c.free, Cols: c.free, Stride: c.free}
		tangents = df.View(0, c.free, from, to-from)
	)
	simd.MatMulT(&flat, &in, &slopes, false)
	simd.MatMul(&half, &tangents, &c.products, true)
}

var (
	_ recursion.Reader = (*chain)(nil)
	_ recursion.Solved = (*chain)(nil)
)
