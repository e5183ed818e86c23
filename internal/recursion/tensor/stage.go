package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// stage is the factor that adds one coordinate x to a tensor:
//
//	out[o, c, x, i] = Σ_s in[o, c, s, i] · K[c, s, x]
//
// The law of x depends on the axes in c, which later stages need, and s, which they do not. It does
// not depend on the outer and inner axes, o and i.
type stage struct {
	*quadrature
	// These list the labels of o, c, s and i, and of c and s together.
	before, kept, summed, after, listed []int
	o, c, s, x, i                       int
	order                               engine.Order

	// transposes has each table as [c, x, s], or is empty there until that is asked for.
	transposes   [][]float64
	back, scaled []float64
	totals       simd.Matrix
}

func (st *stage) load(axes *stepAxes) load {
	x := float64(axes[maxDim+st.coordinate].n)
	values := x * axes.volume(st.before) * axes.volume(st.kept) * axes.volume(st.after)
	return load{values, x * axes.volume(st.listed), values * axes.volume(st.summed)}
}

func (st *stage) prepare(axes *stepAxes, order engine.Order) (float64, error) {
	to := &axes[maxDim+st.coordinate]
	st.o, st.i = axes.extent(st.before), axes.extent(st.after)
	st.c, st.s = axes.extent(st.kept), axes.extent(st.summed)
	st.x = to.n
	st.order = order
	for t := range st.transposes {
		st.transposes[t] = st.transposes[t][:0]
	}
	st.setSources(axes, st.listed)
	return st.weigh(to, order)
}

func (st *stage) Size() int { return st.o * st.c * st.x * st.i }

// transposed returns table t as [c, x, s].
func (st *stage) transposed(t int) []float64 {
	table := st.tables[t].Data
	if st.s == 1 {
		return table
	}
	for len(st.transposes) <= t {
		st.transposes = append(st.transposes, nil)
	}
	if len(st.transposes[t]) == 0 {
		st.transposes[t] = simd.Resize(st.transposes[t], len(table))
		for c := range st.c {
			block := st.transposes[t][c*st.s*st.x:][:st.s*st.x]
			for s := range st.s {
				for x, v := range table[(c*st.s+s)*st.x:][:st.x] {
					block[x*st.s+s] = v
				}
			}
		}
	}
	return st.transposes[t]
}

// forward applies table t to vectors that lie end to end, and sets dst to the results or adds them.
func (st *stage) forward(dst, src []float64, vectors, t int, add bool) {
	product := contraction{dst: dst, src: src, table: st.tables[t].Data, o: vectors * st.o, c: st.c, in: st.s, out: st.x, i: st.i, add: add}
	if st.i > 1 {
		product.table = st.transposed(t)
		product.byOutput = true
	}
	product.run(st.env.cores)
}

// backward sets dst to the transpose of table t times b.
func (st *stage) backward(dst, b []float64, t int) {
	product := contraction{dst: dst, src: b, table: st.tables[t].Data, o: st.o, c: st.c, in: st.x, out: st.s, i: st.i, byOutput: true}
	product.run(st.env.cores)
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

// vector and scalar are the operands of simd.MulAdd that vary along a row, and that do not.
func vector(v []float64) *simd.Operand { return &simd.Operand{Data: v, ColStep: 1} }
func scalar(v float64) *simd.Operand   { return &simd.Operand{Data: []float64{v}} }

// timesSlope returns v, a vector like the stage's argument, times the derivative at each source of
// link l's channel in its parameter.
func (st *stage) timesSlope(l int, v []float64) []float64 {
	slopes := st.linkSlopes.Output(l)
	st.scaled = simd.Resize(st.scaled, len(v))
	switch {
	case !st.linkSlopes.Varies(l):
		simd.Scale(st.scaled, slopes[0], v)
	case st.i == 1:
		dst := simd.Matrix{Data: st.scaled, Rows: st.o, Cols: st.count, Stride: st.count}
		simd.MulAdd(&dst, &simd.Operand{Data: v, RowStep: st.count, ColStep: 1}, vector(slopes), scalar(0))
	default:
		for at := 0; at < len(v); at += st.count * st.i {
			dst := simd.Matrix{Data: st.scaled[at:], Rows: st.count, Cols: st.i, Stride: st.i}
			simd.MulAdd(&dst, &simd.Operand{Data: v[at:], RowStep: st.i, ColStep: 1}, &simd.Operand{Data: slopes, RowStep: 1}, scalar(0))
		}
	}
	return st.scaled
}

// Tangent uses ∂K/∂θ = Σ_u (∂K/∂u)(∂u/∂θ), over the channels u (Proposition 1).
func (st *stage) Tangent(dst *simd.Matrix, f []float64) {
	if len(st.tables) == 1 {
		return
	}
	for l, link := range st.links {
		st.forward(dst.Row(link.Param), st.timesSlope(l, f), 1, 1+link.Channel, true)
	}
}

// Accumulate sums bᵀ (∂K/∂u) f at each source, and leaves the chain rule to a term.Pullback.
func (st *stage) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	derivatives := len(st.tables) - 1
	if derivatives == 0 {
		return
	}
	st.back = simd.Resize(st.back, len(f))
	st.totals.Reshape(derivatives, st.count)
	clear(st.totals.Data)
	for t := range derivatives {
		st.backward(st.back, b, 1+t)
		for l, link := range st.links {
			if df != nil && link.Channel == t {
				half := simd.RowVector(sums.Half[link.Param*df.Rows:][:df.Rows])
				weighted := simd.RowVector(st.timesSlope(l, st.back))
				simd.MatMulT(&half, &weighted, df, true)
			}
		}
		st.sumBySource(st.totals.Row(t), st.back, f)
	}
	if st.pullbacks[st.order] == nil {
		st.pullbacks[st.order] = st.channels.Pullback(st.order, formula.Lag)
	}
	st.pullbacks[st.order].Add(sums, &st.totals, st.values)
}

// sumBySource adds to dst the sums of u·v over the outer and inner axes.
func (st *stage) sumBySource(dst, u, v []float64) {
	if st.i == 1 {
		total := simd.RowVector(dst)
		for at := 0; at < len(v); at += st.count {
			simd.MulAdd(&total, vector(u[at:]), vector(v[at:]), vector(dst))
		}
		return
	}
	for line := range st.o * st.count {
		dst[line%st.count] += simd.Dot(u[line*st.i:][:st.i], v[line*st.i:][:st.i])
	}
}
