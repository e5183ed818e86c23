package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// Proposition 1 needs ∂A/∂θ for a transition's matrix A. That depends on θ only through a few channels
// c, such as the mean and sd given each previous node, so ∂A/∂θ = Σ_c (∂A/∂c)(∂c/∂θ). The planes of a
// matrix hold ∂A/∂c. For the gradient, bᵀ(∂A/∂c) f is summed over the steps at each previous node,
// and meets ∂c/∂θ only once.

// chainRule takes a transition's derivatives from its channels to θ.
type chainRule struct {
	links     []term.Link  // the pairs of a channel and a parameter in it
	jacobian  *nodeProgram // ∂c/∂θ for each link, over the previous state
	pullbacks [engine.Hessian + 1]*term.Pullback
	deferred  deferredSums
}

// deferredSums has a row for each derivative's plane, and a column for each previous node.
type deferredSums struct {
	on     nodes
	k      int
	totals simd.Matrix
	memory []float64
	values formula.Values
}

// seekJacobian is nodeProgram.seek on the Jacobian, which it compiles at first need.
func (t *transition) seekJacobian(k int, from window) int {
	if t.jacobian == nil {
		var slopes []*formula.Expr
		t.links, slopes = t.channels.Jacobian()
		t.jacobian = newNodeProgram(t.env, slopes...)
	}
	return t.jacobian.seek(k, from)
}

// timesSlope sets dst to v times ∂c/∂θ of one link, node by node.
func (m *transitionMatrix) timesSlope(dst, v []float64, link int) {
	if slopes := m.of.jacobian.Output(link); m.of.jacobian.Varies(link) {
		simd.Mul(dst, v, slopes[m.jacobianAt:][:len(dst)])
	} else {
		simd.Scale(dst, slopes[0], v)
	}
}

func (m *transitionMatrix) Tangent(dst *simd.Matrix, f []float64) {
	if m.derivatives == 0 {
		return
	}
	links, n := m.of.links, len(f)
	m.scaled = simd.Resize(m.scaled, len(links)*n)
	for i := range links {
		m.timesSlope(m.scaled[i*n:][:n], f, i)
	}
	for i := 0; i < len(links); {
		// Neighbouring parameters of one channel share a pass over its plane.
		first, run := links[i], 1
		for i+run < len(links) && links[i+run] == (term.Link{Channel: first.Channel, Param: first.Param + run}) {
			run++
		}
		in := dense(m.scaled[i*n:], run, n)
		out := simd.Matrix{Data: dst.Data[first.Param*dst.Stride:], Rows: run, Cols: dst.Cols, Stride: dst.Stride}
		m.push(&out, &in, 1+first.Channel, true)
		i += run
	}
}

func (m *transitionMatrix) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if m.derivatives == 0 {
		return
	}
	t := m.of
	n := len(f)
	planes := m.derivatives
	if m.pairs.Rows > 0 {
		// pairs += f bᵀ
		simd.MulAdd(&m.pairs, &simd.Operand{Data: f, RowStep: 1}, &simd.Operand{Data: b, ColStep: 1},
			&simd.Operand{Data: m.pairs.Data, RowStep: m.pairs.Stride, ColStep: 1})
		if df == nil {
			return
		}
		planes = t.channels.Len()
	}
	m.pulled = simd.Resize(m.pulled, planes*n)
	for i := range planes {
		m.pull(m.pulled[i*n:][:n], b, 1+i)
	}
	if m.pairs.Rows == 0 {
		// totals += pulled · f, node by node
		totals := t.deferredOn(sums, m.k, m.from, m.derivatives)
		simd.MulAdd(&totals, &simd.Operand{Data: m.pulled, RowStep: n, ColStep: 1}, &simd.Operand{Data: f, ColStep: 1},
			&simd.Operand{Data: totals.Data, RowStep: totals.Stride, ColStep: 1})
	}
	if df == nil {
		return
	}
	// The Hessian's cross terms, bᵀ (∂A/∂θ_i) df_j.
	links, free := len(t.links), df.Rows
	m.mixed = simd.Resize(m.mixed, links*n)
	m.dots = simd.Resize(m.dots, links*free)
	for i, link := range t.links {
		m.timesSlope(m.mixed[i*n:][:n], m.pulled[link.Channel*n:][:n], i)
	}
	simd.MatMulT(&simd.Matrix{Data: m.dots, Rows: links, Cols: free, Stride: free}, &simd.Matrix{Data: m.mixed, Rows: links, Cols: n, Stride: n}, df, false)
	for i, link := range t.links {
		half := sums.Half[link.Param*free:][:free]
		for j, dot := range m.dots[i*free:][:free] {
			half[j] += dot
		}
	}
}

// deferredOn returns the totals for the nodes of w at step k, after settling any that it cannot share.
func (t *transition) deferredOn(sums *recursion.Sums, k int, w window, planes int) simd.Matrix {
	d := &t.deferred
	if t.byRow || !d.on.contains(w) {
		t.applyChainRule(sums)
		d.k = k
		if t.byRow {
			d.on.moveTo(w)
		} else {
			d.on.moveTo(t.env.base.around(w))
		}
		d.memory = simd.Resize(d.memory, planes*d.on.n)
		clear(d.memory)
		d.totals = dense(d.memory, planes, d.on.n)
	}
	return simd.Matrix{Data: d.totals.Data[w.lo-d.on.lo:], Rows: planes, Cols: w.n, Stride: d.on.n}
}

// flush adds to sums all that the transition's matrices held back.
func (t *transition) flush(sums *recursion.Sums) {
	if tab := &t.tables[1]; tab.pairs.Rows > 0 {
		totals := t.deferredOn(sums, 0, tab.window, len(tab.planes)-1)
		for i := range totals.Rows {
			for j := range tab.n {
				totals.Row(i)[j] += simd.Dot(tab.pairs.Row(j), tab.planes[1+i].Row(j))
			}
		}
		clear(tab.pairs.Data)
	}
	t.applyChainRule(sums)
}

// applyChainRule moves the deferred sums into sums.
func (t *transition) applyChainRule(sums *recursion.Sums) {
	d := &t.deferred
	if d.on.n == 0 {
		return
	}
	order := sums.Order()
	if t.pullbacks[order] == nil {
		t.pullbacks[order] = t.channels.Pullback(order, formula.Lag)
		d.values = func(v formula.Var) []float64 {
			if v.Kind == formula.Lag {
				return d.on.z[0]
			}
			return term.RowValue(t.env.sys, t.env.theta, d.k, v)
		}
	}
	// Only the nodes that were used: at the others the formulas may be undefined.
	lo, hi := d.on.n, 0
	for i := range d.totals.Rows {
		if a, b := simd.Span(d.totals.Row(i), math.SmallestNonzeroFloat64); b > a {
			lo, hi = min(lo, a), max(hi, b)
		}
	}
	if math.IsNaN(simd.Sum(d.totals.Data)) {
		sums.Gradient[0] = math.NaN()
	} else if hi > lo {
		d.totals = d.totals.View(0, d.totals.Rows, lo, hi-lo)
		d.on.moveTo(d.on.part(lo, hi))
		t.pullbacks[order].Add(sums, &d.totals, d.values)
	}
	d.on.n = 0
}

// raiseRounding reports the rounding of a linear transition's second derivatives. At each step they
// are sums of terms as large as its precision.
func (t *transition) raiseRounding(sums *recursion.Sums, steps int) {
	const rounding = 1e-15 // a few units in the last place
	for n, link := range t.links {
		size := math.Pow(t.jacobian.get(n, 0), 2) * t.bulk.get(precisionInNew, 0) * float64(steps)
		sums.Rounding[link.Param] = max(sums.Rounding[link.Param], rounding*size)
	}
}
