package term

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// diagonal is one observation, and the recursion.Factor that it gives at the current row: the
// diagonal matrix A of its density at the nodes. With channels u, ∂A/∂u_a = A·ratios[a].
type diagonal struct {
	owner *Observer
	// column is the observed one, or −1 for the system's offset.
	column     int
	channels   *Channels
	logDensity *formula.Expr
	// programs lists value, which gives the log density, jacobian, which gives ∂u/∂θ along each link,
	// and those of byOrder, which give the ratios.
	programs        []*rowProgram
	value, jacobian *rowProgram
	byOrder         [engine.Hessian + 1]*rowProgram
	links           []Link
	pullbacks       [engine.Hessian + 1]*Pullback

	// The current row. A nil density is 1. ratios has the derivatives of the density over the
	// density, in the order of Channels.Derivatives, and slopes has the derivative along each link.
	k, size         int
	density, slopes []float64
	ratios          simd.Matrix
	ratioRows       []simd.Matrix
	// memo, when not nil, keeps those for the rows that are alike.
	memo *memo

	// The chain rule is applied to a block of rows at once. Until then totals holds back the smoothed
	// mean of each ratio at each row of block heldBlock, which is -1 when nothing is held back.
	heldBlock  int
	totals     simd.Matrix
	heldValues formula.Values

	work, weighted, dots []float64
}

func (d *diagonal) present(k int) bool {
	return d.column < 0 || !math.IsNaN(d.owner.sys.Columns[d.column].Values[k])
}

// prepare readies the factor for row k, on the size nodes that start at from.
func (d *diagonal) prepare(k, from, size int, density []float64, order engine.Order) {
	d.k = k
	d.size = size
	d.density = density
	count := d.channels.Count(order)
	d.ratios.Rows = count
	if count == 0 {
		return
	}
	if d.byOrder[order] == nil {
		d.compile(order)
	}
	if d.ratios.Cols != size || len(d.ratioRows) != count {
		d.ratios.Reshape(count, size)
		d.ratioRows = d.ratioRows[:0]
		for t := range count {
			d.ratioRows = append(d.ratioRows, simd.RowVector(d.ratios.Row(t)))
		}
	}
	d.differentiate(k, from, order)
	for _, node := range d.owner.excluded {
		for t := range count {
			d.ratios.Data[t*d.ratios.Stride+node] = 0
		}
	}
}

func (d *diagonal) compile(order engine.Order) {
	d.byOrder[order] = d.newRowProgram(d.channels.Derivatives(d.logDensity, order)[1:])
	d.pullbacks[order] = d.channels.Pullback(order, formula.Column)
	if d.jacobian == nil {
		var slopes []*formula.Expr
		d.links, slopes = d.channels.Jacobian()
		d.jacobian = d.newRowProgram(slopes)
		d.slopes = make([]float64, len(slopes))
		d.heldValues = func(v formula.Var) []float64 { return d.owner.value(v, d.heldBlock) }
	}
}

func (d *diagonal) Size() int { return d.size }

var zero = simd.Operand{Data: []float64{0}}

// scaleRows sets each row of dst to the same row of src times weights, element by element.
func scaleRows(dst, src *simd.Matrix, weights []float64) {
	simd.MulAdd(dst, &simd.Operand{Data: src.Data, RowStep: src.Stride, ColStep: 1}, &simd.Operand{Data: weights, ColStep: 1}, &zero)
}

func (d *diagonal) Apply(dst, src *simd.Matrix) {
	if d.density != nil {
		scaleRows(dst, src, d.density)
		return
	}
	for r := range src.Rows {
		copy(dst.Row(r), src.Row(r))
	}
}

func (d *diagonal) Transpose(dst, b []float64) {
	if d.density == nil {
		copy(dst, b)
		return
	}
	simd.Mul(dst, d.density, b)
}

// weigh returns (∂A/∂u_a) v for each channel a, and leaves A v in d.work.
func (d *diagonal) weigh(v []float64) simd.Matrix {
	q := d.channels.Len()
	d.work, d.weighted = simd.Resize(d.work, d.size), simd.Resize(d.weighted, q*d.size)
	d.Transpose(d.work, v)
	weighted := simd.Matrix{Data: d.weighted, Rows: q, Cols: d.size, Stride: d.size}
	scaleRows(&weighted, &d.ratios, d.work)
	return weighted
}

func (d *diagonal) Tangent(dst *simd.Matrix, f []float64) {
	if d.ratios.Rows == 0 {
		return
	}
	weighted := d.weigh(f)
	for l, link := range d.links {
		simd.Axpy(dst.Row(link.Param), d.slopes[l], weighted.Row(link.Channel))
	}
}

func (d *diagonal) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	count := d.ratios.Rows
	if count == 0 {
		return
	}
	if df == nil {
		d.work = simd.Resize(d.work, d.size)
		d.Transpose(d.work, b)
	} else {
		weighted := d.weigh(b)
		free := df.Rows
		d.dots = simd.Resize(d.dots, weighted.Rows*free)
		simd.MatMulT(&simd.Matrix{Data: d.dots, Rows: weighted.Rows, Cols: free, Stride: free}, &weighted, df, false)
		for l, link := range d.links {
			half := sums.Half[link.Param*free:][:free]
			slope := d.slopes[l]
			for j, dot := range d.dots[link.Channel*free:][:free] {
				half[j] += slope * dot
			}
		}
	}
	if block := d.k / blockRows; block != d.heldBlock {
		d.flush(sums)
		d.heldBlock = block
		d.totals.Reshape(count, d.owner.blockLength(block))
		clear(d.totals.Data)
	}
	simd.Mul(d.work, d.work, f)
	d.dots = simd.Resize(d.dots, count)
	smoothed, dots := simd.RowVector(d.work), simd.RowVector(d.dots)
	simd.MatMulT(&dots, &smoothed, &d.ratios, false)
	for t, dot := range d.dots {
		d.totals.Data[t*d.totals.Stride+d.k%blockRows] += dot
	}
}

// flush adds the held totals to sums, by the chain rule.
func (d *diagonal) flush(sums *recursion.Sums) {
	if d.heldBlock < 0 {
		return
	}
	d.pullbacks[sums.Order()].Add(sums, &d.totals, d.heldValues)
	d.heldBlock = -1
}
