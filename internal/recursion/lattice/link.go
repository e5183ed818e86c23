package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// link is the recursion.Factor of a move between two windows.
type link struct {
	owner    *process
	move     *move
	k        int
	from, to window
	// count is the number of derivatives that each block has after its values.
	count  int
	blocks []block
	// banded is true when the blocks leave out pairs of nodes that are too far apart to matter.
	banded bool
	// pairs is the step's part of its table's, or has no rows.
	pairs simd.Matrix
	// slopesAt is the position of from in the move's Jacobian.
	slopesAt int

	planes                      []simd.Matrix
	memory                      []float64
	pulled, scaled, mixed, dots []float64
}

// block is a part of the kernel: rows from j of the previous window, columns from i of the new.
type block struct {
	j, i, rows, cols int
	planes           []simd.Matrix
}

const (
	// Windows of more than bandFrom nodes are worth banding, bandRows previous nodes at a time.
	bandFrom = 160
	bandRows = 64
	// entryLimit is the most pairs of nodes in a step.
	entryLimit = 1 << 22
)

// prepare makes l the move at step k. A gauged form needs its sheet's gauges set.
func (l *link) prepare(m *move, f form, order engine.Order, k int, from, to window) error {
	if m.channels.Len() == 0 {
		order = engine.Value
	}
	l.move, l.k, l.from, l.to, l.count = m, k, from, to, m.channels.Count(order)
	l.pairs.Rows = 0
	l.banded = m.gaussian && (f == direct || f == bandpass) && from.n > bandFrom
	if l.blocks = append(l.blocks[:0], block{rows: from.n, cols: to.n}); l.banded {
		l.band(f)
	}
	if l.count > 0 {
		if m.jacobian == nil {
			var slopes []*formula.Expr
			m.links, slopes = m.channels.Jacobian()
			m.jacobian = l.owner.newNodal(slopes...)
		}
		l.slopesAt = m.jacobian.seek(k, from)
	}
	each := 1 + l.count
	if need := each * len(l.blocks); need > len(l.planes) {
		l.planes = make([]simd.Matrix, need)
	}
	entries := 0
	for n := range l.blocks {
		b := &l.blocks[n]
		b.planes, entries = l.planes[n*each:][:each], entries+b.rows*b.cols
	}
	if (f == direct || f == bandpass) && l.lookUp(f, order) {
		return nil
	}
	if entries > entryLimit {
		return tooFine(k)
	}
	l.owner.work += float64(entries)
	l.memory = simd.Resize(l.memory, each*entries)
	s, free := m.sheet(f, order), l.memory
	s.load(k, from, to)
	for n := range l.blocks {
		b := &l.blocks[n]
		for i := range b.planes {
			b.planes[i], free = simd.Matrix{Data: free, Rows: b.rows, Cols: b.cols, Stride: b.cols}, free[b.rows*b.cols:]
		}
		s.Eval(b.planes, b.j, b.i)
	}
	return nil
}

// lookUp points the blocks into a table, if one serves. The blocks of a sliding kernel are all
// moved to node 0, so that a small table serves however far the state roams.
func (l *link) lookUp(f form, order engine.Order) bool {
	from, to := l.from, l.to
	origin := func(b *block) int {
		if l.move.sliding {
			return l.from.lo + b.j
		}
		return 0
	}
	for n := 0; l.move.sliding && n < len(l.blocks); n++ {
		b := &l.blocks[n]
		rows, cols := window{from.h, 0, b.rows}, window{to.h, l.to.lo + b.i - origin(b), b.cols}
		if n > 0 {
			rows, cols = rows.hull(from), cols.hull(to)
		}
		from, to = rows, cols
	}
	t := l.move.table(f, order, from, to)
	for n := 0; t != nil && n < len(l.blocks); n++ {
		b := &l.blocks[n]
		corner := (l.from.lo+b.j-origin(b)-t.lo)*t.n + l.to.lo + b.i - origin(b) - t.lo
		if t.pairs.Rows > 0 && !l.banded {
			l.pairs = simd.Matrix{Data: t.pairs.Data[corner:], Rows: b.rows, Cols: b.cols, Stride: t.n}
		}
		for i := range b.planes {
			plane := &b.planes[i]
			plane.Data, plane.Rows, plane.Cols, plane.Stride = t.planes[i].Data[corner:], b.rows, b.cols, t.n
		}
	}
	return t != nil
}

// band keeps the pairs at which a Gaussian kernel does not underflow.
func (l *link) band(f form) {
	bulk, at := l.move.bulk, l.move.bulk.seek(l.k, l.from)
	l.blocks = l.blocks[:0]
	for j := 0; j < l.from.n; j += bandRows {
		rows, lo, hi := min(bandRows, l.from.n-j), math.Inf(1), math.Inf(-1)
		for r := at + j; r < at+j+rows; r++ {
			reach := 38 * bulk.get(spread, r)
			if f == bandpass {
				reach = 14 * (bulk.get(spread, r) + blurWidth*l.to.h)
			}
			lo, hi = min(lo, bulk.get(centre, r)-reach), max(hi, bulk.get(centre, r)+reach)
		}
		lo, hi = max(lo, l.to.at(0)), min(hi, l.to.at(l.to.n-1))
		if !(lo > hi) {
			w := l.to
			if lo <= hi {
				w = spanning(lo, hi, l.to.h).roundedWithin(l.to)
			}
			l.blocks = append(l.blocks, block{j: j, rows: rows, i: w.lo - l.to.lo, cols: w.n})
		}
	}
}

func (l *link) Size() int { return l.to.n }

// push sets or adds to dst the rows of src times one plane of the kernel.
func (l *link) push(dst, src *simd.Matrix, plane int, add bool) {
	if !l.banded {
		simd.MatMul(dst, src, &l.blocks[0].planes[plane], add)
		return
	}
	for r := 0; !add && r < dst.Rows; r++ {
		clear(dst.Row(r))
	}
	for n := range l.blocks {
		b := &l.blocks[n]
		out, in := dst.View(0, dst.Rows, b.i, b.cols), src.View(0, src.Rows, b.j, b.rows)
		simd.MatMul(&out, &in, &b.planes[plane], true)
	}
}

// pull sets dst to one plane of the kernel times v.
func (l *link) pull(dst, v []float64, plane int) {
	if !l.banded {
		simd.MatMulT(&simd.Matrix{Data: dst, Rows: 1, Cols: len(dst)}, &simd.Matrix{Data: v, Rows: 1, Cols: len(v)}, &l.blocks[0].planes[plane], false)
		return
	}
	clear(dst)
	for n := range l.blocks {
		b := &l.blocks[n]
		out, in := simd.RowVector(dst[b.j:][:b.rows]), simd.RowVector(v[b.i:][:b.cols])
		simd.MatMulT(&out, &in, &b.planes[plane], false)
	}
}

func (l *link) Apply(dst, src *simd.Matrix) { l.push(dst, src, 0, false) }

func (l *link) Transpose(dst, b []float64) { l.pull(dst, b, 0) }

// alongLink sets dst to v times the derivative of a channel along link n, node by node.
func (l *link) alongLink(dst, v []float64, n int) {
	if slopes := l.move.jacobian.Output(n); l.move.jacobian.Varies(n) {
		simd.Mul(dst, v, slopes[l.slopesAt:][:len(dst)])
	} else {
		simd.Scale(dst, slopes[0], v)
	}
}

func (l *link) Tangent(dst *simd.Matrix, f []float64) {
	if l.count == 0 {
		return
	}
	links, n := l.move.links, len(f)
	l.scaled = simd.Resize(l.scaled, len(links)*n)
	for i := range links {
		l.alongLink(l.scaled[i*n:][:n], f, i)
	}
	// Neighbouring parameters of one channel share a pass over its plane.
	for i, run := 0, 0; i < len(links); i += run {
		for run = 1; i+run < len(links) && links[i+run] == (term.Link{Channel: links[i].Channel, Param: links[i].Param + run}); run++ {
		}
		in := simd.Matrix{Data: l.scaled[i*n:], Rows: run, Cols: n, Stride: n}
		out := simd.Matrix{Data: dst.Data[links[i].Param*dst.Stride:], Rows: run, Cols: dst.Cols, Stride: dst.Stride}
		l.push(&out, &in, 1+links[i].Channel, true)
	}
}

func (l *link) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if l.count == 0 {
		return
	}
	m, n, planes := l.move, len(f), l.count
	if l.pairs.Rows > 0 {
		simd.MulAdd(&l.pairs, &simd.Operand{Data: f, RowStep: 1}, &simd.Operand{Data: b, ColStep: 1},
			&simd.Operand{Data: l.pairs.Data, RowStep: l.pairs.Stride, ColStep: 1})
		if planes = m.channels.Len(); df == nil {
			return
		}
	}
	l.pulled = simd.Resize(l.pulled, planes*n)
	for t := range planes {
		l.pull(l.pulled[t*n:][:n], b, 1+t)
	}
	if l.pairs.Rows == 0 {
		totals := m.hold(sums, l.k, l.from, l.count)
		simd.MulAdd(&totals, &simd.Operand{Data: l.pulled, RowStep: n, ColStep: 1}, &simd.Operand{Data: f, ColStep: 1},
			&simd.Operand{Data: totals.Data, RowStep: totals.Stride, ColStep: 1})
	}
	if df == nil {
		return
	}
	links, free := len(m.links), df.Rows
	l.mixed, l.dots = simd.Resize(l.mixed, links*n), simd.Resize(l.dots, links*free)
	for i, link := range m.links {
		l.alongLink(l.mixed[i*n:][:n], l.pulled[link.Channel*n:][:n], i)
	}
	simd.MatMulT(&simd.Matrix{Data: l.dots, Rows: links, Cols: free, Stride: free}, &simd.Matrix{Data: l.mixed, Rows: links, Cols: n, Stride: n}, df, false)
	for i, link := range m.links {
		half := sums.Half[link.Param*free:][:free]
		for j, dot := range l.dots[i*free:][:free] {
			half[j] += dot
		}
	}
}

// held has sums for each previous node, to which the chain rule is yet to be applied.
type held struct {
	on     nodes
	k      int
	totals simd.Matrix
	memory []float64
	values formula.Values
}

// hold returns the sums for the nodes of w at step k, after flushing any that cannot be shared.
func (m *move) hold(sums *recursion.Sums, k int, w window, count int) simd.Matrix {
	h := &m.held
	if m.byRow || !h.on.contains(w) {
		m.flush(sums)
		if h.k = k; m.byRow {
			h.on.moveTo(w)
		} else {
			h.on.moveTo(m.owner.around(w))
		}
		h.memory = simd.Resize(h.memory, count*h.on.n)
		h.totals = simd.Matrix{Data: h.memory, Rows: count, Cols: h.on.n, Stride: h.on.n}
		clear(h.totals.Data)
	}
	return simd.Matrix{Data: h.totals.Data[w.lo-h.on.lo:], Rows: count, Cols: w.n, Stride: h.on.n}
}

// flushAll adds to sums all that the move's links held back.
func (m *move) flushAll(sums *recursion.Sums) {
	if t := &m.tables[1]; t.pairs.Rows > 0 {
		totals := m.hold(sums, 0, t.window, len(t.planes)-1)
		for i := range totals.Rows {
			for j := range t.n {
				totals.Row(i)[j] += simd.Dot(t.pairs.Row(j), t.planes[1+i].Row(j))
			}
		}
		clear(t.pairs.Data)
	}
	m.flush(sums)
}

func (m *move) flush(sums *recursion.Sums) {
	h, order := &m.held, engine.Gradient
	if h.on.n == 0 {
		return
	}
	if sums.Half != nil {
		order = engine.Hessian
	}
	if m.pullbacks[order] == nil {
		m.pullbacks[order] = m.channels.Pullback(order, formula.Lag)
	}
	// Only the nodes that were used: at the others the formulas may be undefined.
	lo, hi := h.on.n, 0
	for t := range h.totals.Rows {
		if a, b := simd.Span(h.totals.Row(t), math.SmallestNonzeroFloat64); b > a {
			lo, hi = min(lo, a), max(hi, b)
		}
	}
	if math.IsNaN(simd.Sum(h.totals.Data)) {
		sums.Gradient[0] = math.NaN()
	} else if hi > lo {
		h.totals = h.totals.View(0, h.totals.Rows, lo, hi-lo)
		h.on.moveTo(h.on.part(lo, hi))
		if h.values == nil {
			h.values = func(v formula.Var) []float64 {
				if v.Kind == formula.Lag {
					return h.on.z[0]
				}
				return term.RowValue(m.owner.sys, m.owner.theta, h.k, v)
			}
		}
		m.pullbacks[order].Add(sums, &h.totals, h.values)
	}
	h.on.n = 0
}
