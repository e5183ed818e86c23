package term

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// part is one observation, and the diagonal factor that it gives at the current row.
type part struct {
	owner *Observer
	// y is the observed column, or nil for the system's offset.
	y          []float64
	channels   *Channels
	logDensity *formula.Expr
	sheets     []*sheet
	value      *sheet
	links      []Link
	jacobian   *sheet
	byOrder    [engine.Hessian + 1]*sheet
	pullbacks  [engine.Hessian + 1]*Pullback

	// The current row. A nil density is 1. ratios has the relative derivatives, and slopes has
	// the derivative along each link.
	k, size         int
	order           engine.Order
	density, slopes []float64
	ratios          simd.Matrix
	ratioRows       []simd.Matrix

	// totals has a column of sums for each row of block held, which is -1 when there are none.
	held       int
	totals     simd.Matrix
	heldValues formula.Values

	work, weighted, dots []float64
}

func (p *part) present(k int) bool {
	return p.y == nil || !math.IsNaN(p.y[k])
}

func (p *part) prepare(k, from, size int, density []float64, order engine.Order) {
	p.k, p.size, p.density, p.order = k, size, density, order
	count := p.channels.Count(order)
	if p.ratios.Rows = count; count == 0 {
		return
	}
	if p.byOrder[order] == nil {
		p.compile(order)
	}
	if p.ratios.Cols != size || len(p.ratioRows) != count {
		p.ratios = simd.Matrix{Data: simd.Resize(p.ratios.Data, count*size), Rows: count, Cols: size, Stride: size}
		p.ratioRows = p.ratioRows[:0]
		for t := range count {
			p.ratioRows = append(p.ratioRows, simd.RowVector(p.ratios.Row(t)))
		}
	}
	p.byOrder[order].Eval(p.ratioRows, p.byOrder[order].seek(k), from)
	at := p.jacobian.seek(k)
	for l := range p.slopes {
		values := p.jacobian.Output(l)
		p.slopes[l] = values[min(at, len(values)-1)]
	}
}

func (p *part) compile(order engine.Order) {
	p.byOrder[order] = p.newSheet(p.channels.Derivatives(p.logDensity, order)[1:])
	p.pullbacks[order] = p.channels.Pullback(order, formula.Column)
	if p.jacobian == nil {
		var slopes []*formula.Expr
		p.links, slopes = p.channels.Jacobian()
		p.jacobian, p.slopes = p.newSheet(slopes), make([]float64, len(slopes))
		p.heldValues = func(v formula.Var) []float64 { return p.owner.value(v, p.held) }
	}
}

func (p *part) Size() int { return p.size }

var zero = simd.Operand{Data: []float64{0}}

// scaleRows sets each row of dst to the same row of src times weights, element by element.
func scaleRows(dst, src *simd.Matrix, weights []float64) {
	simd.MulAdd(dst, &simd.Operand{Data: src.Data, RowStep: src.Stride, ColStep: 1}, &simd.Operand{Data: weights, ColStep: 1}, &zero)
}

func (p *part) Apply(dst, src *simd.Matrix) {
	if p.density != nil {
		scaleRows(dst, src, p.density)
		return
	}
	for r := range src.Rows {
		copy(dst.Row(r), src.Row(r))
	}
}

func (p *part) Transpose(dst, b []float64) {
	if p.density == nil {
		copy(dst, b)
		return
	}
	simd.Mul(dst, p.density, b)
}

// weigh returns (∂A/∂u_a) v for each channel a, and leaves A v in p.work.
func (p *part) weigh(v []float64) simd.Matrix {
	q := p.channels.Len()
	p.work, p.weighted = simd.Resize(p.work, p.size), simd.Resize(p.weighted, q*p.size)
	p.Transpose(p.work, v)
	weighted := simd.Matrix{Data: p.weighted, Rows: q, Cols: p.size, Stride: p.size}
	scaleRows(&weighted, &p.ratios, p.work)
	return weighted
}

func (p *part) Tangent(dst *simd.Matrix, f []float64) {
	if p.ratios.Rows == 0 {
		return
	}
	weighted := p.weigh(f)
	for l, link := range p.links {
		simd.Axpy(dst.Row(link.Param), p.slopes[l], weighted.Row(link.Channel))
	}
}

func (p *part) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	count := p.ratios.Rows
	if count == 0 {
		return
	}
	if df == nil {
		p.work = simd.Resize(p.work, p.size)
		p.Transpose(p.work, b)
	} else {
		weighted, free := p.weigh(b), df.Rows
		p.dots = simd.Resize(p.dots, weighted.Rows*free)
		simd.MatMulT(&simd.Matrix{Data: p.dots, Rows: weighted.Rows, Cols: free, Stride: free}, &weighted, df, false)
		for l, link := range p.links {
			half, slope := sums.Half[link.Param*free:][:free], p.slopes[l]
			for j, dot := range p.dots[link.Channel*free:][:free] {
				half[j] += slope * dot
			}
		}
	}
	if block := p.k / blockRows; block != p.held {
		p.flush(sums)
		n := p.owner.blockLength(block)
		p.held, p.totals = block, simd.Matrix{Data: simd.Resize(p.totals.Data, count*n), Rows: count, Cols: n, Stride: n}
		clear(p.totals.Data)
	}
	simd.Mul(p.work, p.work, f)
	p.dots = simd.Resize(p.dots, count)
	smoothed, dots := simd.RowVector(p.work), simd.RowVector(p.dots)
	simd.MatMulT(&dots, &smoothed, &p.ratios, false)
	for t, dot := range p.dots {
		p.totals.Data[t*p.totals.Stride+p.k%blockRows] += dot
	}
}

func (p *part) flush(sums *recursion.Sums) {
	if p.held < 0 {
		return
	}
	order := engine.Gradient
	if sums.Half != nil {
		order = engine.Hessian
	}
	p.pullbacks[order].Add(sums, &p.totals, p.heldValues)
	p.held = -1
}
