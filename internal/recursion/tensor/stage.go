package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// stage is the factor that applies one move:
//
//	out[o, c, x, i] = Σ_s in[o, c, s, i] · K[c, s, x]
//
// The move depends on the axes in c, which later stages need, and s, which they do not. x is the
// new coordinate, and o and i are the axes that look on.
type stage struct {
	*move
	// These list the labels of o, c, s and i, and of c and s together.
	before, kept, summed, after, listed []int
	o, c, s, x, i                       int
	order                               engine.Order

	// turned has each sheet as [c, x, s], once ready says so.
	turned [][]float64
	ready  []bool

	back, scaled, totals []float64
}

func (st *stage) load(axes *[labels]axis) load {
	x := float64(axes[most+st.state].n)
	values := x * volume(axes, st.before, st.kept, st.after)
	return load{values, x * volume(axes, st.listed), values * volume(axes, st.summed)}
}

func (st *stage) prepare(axes *[labels]axis, order engine.Order) (float64, error) {
	to := &axes[most+st.state]
	st.o, st.c, st.s, st.x, st.i = extent(axes, st.before), extent(axes, st.kept), extent(axes, st.summed), to.n, extent(axes, st.after)
	st.over(axes, st.listed)
	shift, err := st.weigh(to, order)
	for len(st.turned) < len(st.sheets) {
		st.turned, st.ready = append(st.turned, nil), append(st.ready, false)
	}
	st.order = order
	clear(st.ready)
	return shift, err
}

func (st *stage) Size() int { return st.o * st.c * st.x * st.i }

// turn returns sheet t as [c, x, s].
func (st *stage) turn(t int) []float64 {
	sheet := st.sheets[t].Data
	if st.s == 1 {
		return sheet
	}
	if !st.ready[t] {
		turned := simd.Resize(st.turned[t], len(sheet))
		for c := range st.c {
			block := turned[c*st.s*st.x:][:st.s*st.x]
			for s := range st.s {
				for x, v := range sheet[(c*st.s+s)*st.x:][:st.x] {
					block[x*st.s+s] = v
				}
			}
		}
		st.turned[t], st.ready[t] = turned, true
	}
	return st.turned[t]
}

// forward applies sheet t to vectors that lie end to end, and sets dst to the results or adds them.
func (st *stage) forward(dst, src []float64, vectors, t int, add bool) {
	product := contraction{dst: dst, src: src, o: vectors * st.o, c: st.c, in: st.s, out: st.x, i: st.i, add: add}
	if product.table = st.sheets[t].Data; st.i > 1 {
		product.table, product.byOutput = st.turn(t), true
	}
	product.run(st.p.cores)
}

// backward sets dst to the transpose of sheet t times b.
func (st *stage) backward(dst, b []float64, t int) {
	product := contraction{dst: dst, src: b, o: st.o, c: st.c, in: st.x, out: st.s, i: st.i, table: st.sheets[t].Data, byOutput: true}
	product.run(st.p.cores)
}

func (st *stage) Apply(dst, src *simd.Matrix) {
	if dst.Stride == dst.Cols && src.Stride == src.Cols {
		st.forward(dst.Data, src.Data, src.Rows, 0, false)
		return
	}
	for r := range src.Rows {
		st.forward(dst.Row(r), src.Row(r), 1, 0, false)
	}
}

func (st *stage) Transpose(dst, b []float64) { st.backward(dst, b, 0) }

var zero = simd.Operand{Data: []float64{0}}

// along returns v, a vector like the stage's argument, times the slope of link l at each source.
func (st *stage) along(l int, v []float64) []float64 {
	slopes := st.jacobian.Output(l)
	st.scaled = simd.Resize(st.scaled, len(v))
	switch {
	case !st.jacobian.Varies(l):
		simd.Scale(st.scaled, slopes[0], v)
	case st.i == 1:
		dst := simd.Matrix{Data: st.scaled, Rows: st.o, Cols: st.count, Stride: st.count}
		simd.MulAdd(&dst, &simd.Operand{Data: v, RowStep: st.count, ColStep: 1}, &simd.Operand{Data: slopes, ColStep: 1}, &zero)
	default:
		for at := 0; at < len(v); at += st.count * st.i {
			dst := simd.Matrix{Data: st.scaled[at:], Rows: st.count, Cols: st.i, Stride: st.i}
			simd.MulAdd(&dst, &simd.Operand{Data: v[at:], RowStep: st.i, ColStep: 1}, &simd.Operand{Data: slopes, RowStep: 1}, &zero)
		}
	}
	return st.scaled
}

func (st *stage) Tangent(dst *simd.Matrix, f []float64) {
	for l := 0; len(st.sheets) > 1 && l < len(st.links); l++ {
		st.forward(dst.Row(st.links[l].Param), st.along(l, f), 1, 1+st.links[l].Channel, true)
	}
}

func (st *stage) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	derivatives := len(st.sheets) - 1
	if derivatives == 0 {
		return
	}
	st.back, st.totals = simd.Resize(st.back, len(f)), simd.Resize(st.totals, derivatives*st.count)
	totals := simd.Matrix{Data: st.totals, Rows: derivatives, Cols: st.count, Stride: st.count}
	clear(st.totals)
	for t := range derivatives {
		st.backward(st.back, b, 1+t)
		for l, link := range st.links {
			if df != nil && link.Channel == t {
				half, weighted := simd.RowVector(sums.Half[link.Param*df.Rows:][:df.Rows]), simd.RowVector(st.along(l, st.back))
				simd.MatMulT(&half, &weighted, df, true)
			}
		}
		st.bySource(totals.Row(t), st.back, f)
	}
	st.pullback(st.order).Add(sums, &totals, st.values)
}

// bySource adds to dst the sums of u·v over the axes that look on.
func (st *stage) bySource(dst, u, v []float64) {
	if st.i == 1 {
		total := simd.RowVector(dst)
		for at := 0; at < len(v); at += st.count {
			simd.MulAdd(&total, &simd.Operand{Data: u[at:], ColStep: 1}, &simd.Operand{Data: v[at:], ColStep: 1}, &simd.Operand{Data: dst, ColStep: 1})
		}
		return
	}
	for fibre := range st.o * st.count {
		dst[fibre%st.count] += simd.Dot(u[fibre*st.i:][:st.i], v[fibre*st.i:][:st.i])
	}
}
