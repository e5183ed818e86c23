package spectral

import (
	"cmp"

	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

func dense(data []float64, rows, cols int) simd.Matrix {
	return simd.Matrix{Data: data, Rows: rows, Cols: cols, Stride: cols}
}

// operator is a matrix with a row for each input and a column for each output.
type operator struct {
	simd.Matrix
	// flipped is its transpose, which is made on first use.
	flipped simd.Matrix
}

// reshape gives the operator a size and arbitrary contents.
func (o *operator) reshape(rows, cols int) {
	o.Reshape(rows, cols)
	o.flipped.Rows = 0
}

func (o *operator) transposed() *simd.Matrix {
	if o.flipped.Rows == 0 {
		o.flipped.Reshape(o.Cols, o.Rows)
		for from := 0; from < o.Rows; from += batch {
			for c := range o.Cols {
				out := o.flipped.Row(c)[from:min(from+batch, o.Rows)]
				for i := range out {
					out[i] = o.Data[(from+i)*o.Stride+c]
				}
			}
		}
	}
	return &o.flipped
}

// window is a range of nodes along the only axis. With several axes it is always everything.
type window struct{ from, n int }

func (w window) of(values []float64) []float64 { return values[w.from:][:w.n] }

// along says that an operator acts on the middle index of an outer × n × inner array.
type along struct {
	outer, inner int
	// wanted has the outputs to compute, and given, unless it is empty, the only inputs that there
	// are. With more than one inner element both are everything.
	wanted, given window
}

// alongAxis describes axis i of an array that is mapped one axis at a time, so that the earlier axes
// already have their sizes after the map, and the later ones still have those before.
func alongAxis(i int, after, before []int) along {
	return along{outer: volume(after[:i]), inner: volume(before[i+1:]), wanted: window{0, after[i]}}
}

func (a along) Size() int { return a.outer * a.wanted.n * a.inner }

func (a along) part(o *operator) simd.Matrix {
	return o.View(a.given.from, cmp.Or(a.given.n, o.Rows), a.wanted.from, a.wanted.n)
}

// apply sets dst to o applied to src, or adds that to dst.
func (a along) apply(o *operator, dst, src []float64, add bool) {
	if a.inner == 1 {
		part := a.part(o)
		out, in := dense(dst, a.outer, part.Cols), dense(src, a.outer, part.Rows)
		simd.MatMul(&out, &in, &part, add)
		return
	}
	a.slabs(o.transposed(), dst, src, add)
}

// transpose is apply for the transposed operator.
func (a along) transpose(o *operator, dst, b []float64, add bool) {
	if a.inner == 1 {
		part := a.part(o)
		out, in := dense(dst, a.outer, part.Rows), dense(b, a.outer, part.Cols)
		simd.MatMulT(&out, &in, &part, add)
		return
	}
	a.slabs(&o.Matrix, dst, b, add)
}

// slabs multiplies the n × inner matrix at each outer index by m, from the left.
func (a along) slabs(m *simd.Matrix, dst, src []float64, add bool) {
	for i := range a.outer {
		out, in := dense(dst[i*m.Rows*a.inner:], m.Rows, a.inner), dense(src[i*m.Cols*a.inner:], m.Cols, a.inner)
		simd.MatMul(&out, m, &in, add)
	}
}

var zero = simd.Operand{Data: []float64{0}}

// ofGiven returns the part of a value for each input that belongs to the inputs given.
func (a along) ofGiven(values []float64) []float64 {
	if a.given.n == 0 || len(values) == 1 {
		return values
	}
	return a.given.of(values)
}

// scale sets dst to src times a weight for each middle index, or times the only weight.
func (a along) scale(dst, src, weights []float64) {
	weights = a.ofGiven(weights)
	n := len(weights)
	switch {
	case n == 1:
		simd.Scale(dst, weights[0], src)
	case a.inner == 1:
		out := dense(dst, a.outer, n)
		simd.MulAdd(&out, &simd.Operand{Data: src, RowStep: n, ColStep: 1}, &simd.Operand{Data: weights, ColStep: 1}, &zero)
	default:
		for i := range a.outer * n {
			simd.Scale(dst[i*a.inner:][:a.inner], weights[i%n], src[i*a.inner:])
		}
	}
}

// collect adds to each element of totals the sum of v over that middle index.
func (a along) collect(totals, v []float64) {
	totals = a.ofGiven(totals)
	n := len(totals)
	if a.inner == 1 {
		for i := range a.outer {
			simd.Axpy(totals, 1, v[i*n:])
		}
		return
	}
	for i := range a.outer * n {
		totals[i%n] += simd.Sum(v[i*a.inner:][:a.inner])
	}
}

// margin returns, in dst's memory, the sum of v over all but the middle index.
func (a along) margin(dst, v []float64) []float64 {
	dst = simd.Resize(dst, a.wanted.n)
	clear(dst)
	a.collect(dst, v)
	return dst
}

// axisMap is the factor that applies a fixed matrix along one axis.
type axisMap struct {
	recursion.Constant
	along
	matrix *operator
}

func (m *axisMap) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		m.apply(m.matrix, dst.Row(r), src.Row(r), false)
	}
}

func (m *axisMap) Transpose(dst, b []float64) { m.transpose(m.matrix, dst, b, false) }

// khatriRao applies operators that share their inputs, the nodes of the whole previous state, and
// each give one state: out[i, j, …] = Σ_s f[s]·A[s, i]·B[s, j]·…. The full matrix, their
// row-wise Kronecker (Khatri–Rao) product, is never formed.
type khatriRao struct {
	weighted, rows []float64
}

// batch is how many inputs a product takes at a time, so that their part of each operator stays in
// cache.
const batch = 128

// each calls do for every batch of inputs and, when there are three operators, for every output of
// the first, with that operator's column. at is the place of the matching slab of the result.
func (p *khatriRao) each(ops []*operator, do func(from, n, at int, column []float64, left, right simd.Matrix)) {
	a, b := ops[len(ops)-2], ops[len(ops)-1]
	p.weighted, p.rows = simd.Resize(p.weighted, batch), simd.Resize(p.rows, a.Cols*batch)
	for from := 0; from < a.Rows; from += batch {
		n := min(batch, a.Rows-from)
		left, right := a.transposed().View(0, a.Cols, from, n), b.View(from, n, 0, b.Cols)
		if len(ops) == 2 {
			do(from, n, 0, nil, left, right)
			continue
		}
		for i := range ops[0].Cols {
			do(from, n, i*a.Cols*b.Cols, ops[0].transposed().Row(i)[from:][:n], left, right)
		}
	}
}

// apply adds the product, applied to f, to dst.
func (p *khatriRao) apply(ops []*operator, dst, f []float64) {
	p.each(ops, func(from, n, at int, column []float64, left, right simd.Matrix) {
		weights := f[from:]
		if column != nil {
			simd.Mul(p.weighted[:n], column, weights)
			weights = p.weighted
		}
		rows, out := dense(p.rows, left.Rows, n), dense(dst[at:], left.Rows, right.Cols)
		simd.MulAdd(&rows, &simd.Operand{Data: left.Data, RowStep: left.Stride, ColStep: 1}, &simd.Operand{Data: weights, ColStep: 1}, &zero)
		simd.MatMul(&out, &rows, &right, true)
	})
}

// transpose adds the transposed product, applied to b, to dst.
func (p *khatriRao) transpose(ops []*operator, dst, b []float64) {
	p.each(ops, func(from, n, at int, column []float64, left, right simd.Matrix) {
		rows, in := dense(p.rows, left.Rows, n), dense(b[at:], left.Rows, right.Cols)
		last := ops[len(ops)-1].transposed().View(0, right.Cols, from, n)
		simd.MatMul(&rows, &in, &last, false)
		sums := p.weighted[:n]
		clear(sums)
		for i := range left.Rows {
			addProducts(sums, rows.Row(i), left.Row(i))
		}
		if column == nil {
			simd.Axpy(dst[from:][:n], 1, sums)
		} else {
			addProducts(dst[from:][:n], sums, column)
		}
	})
}

func addProducts(dst, a, b []float64) {
	out := simd.RowVector(dst)
	simd.MulAdd(&out, &simd.Operand{Data: a, ColStep: 1}, &simd.Operand{Data: b, ColStep: 1}, &simd.Operand{Data: dst, ColStep: 1})
}
