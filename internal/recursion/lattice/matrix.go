package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// A window of more than bandFrom nodes is wide beside the transition's reach, and so is worth
	// banding, bandRows previous nodes at a time.
	bandFrom, bandRows = 160, 64
	// A band reaches underflowSDs, where a normal density underflows. The band-limited form has no
	// relative accuracy to keep, and is far below rounding at bandLimitedSDs.
	underflowSDs, bandLimitedSDs = 38, 14
	// mostEntries bounds each plane of a step's matrix to 32 MiB.
	mostEntries = 1 << 22
)

// transitionMatrix is the recursion.Factor of a transition between two windows. It has a row for
// each previous node, and a plane for the values and for each derivative in the channels.
type transitionMatrix struct {
	of          *transition
	k           int
	from, to    window
	derivatives int // the planes after the first
	blocks      []block
	banded      bool        // the blocks leave out pairs of nodes that are too far apart to matter
	pairs       simd.Matrix // the step's part of its table's, or has no rows
	jacobianAt  int         // the position of from in the transition's Jacobian
	computed    float64     // counts the entries that came from no table

	planes                      []simd.Matrix
	memory                      []float64
	pulled, scaled, mixed, dots []float64
}

// block is a part of the matrix: rows from j of the previous window, columns from i of the new.
type block struct {
	j, i, rows, cols int
	planes           []simd.Matrix
}

// dense views the start of data as a matrix with no gap between its rows.
func dense(data []float64, rows, cols int) simd.Matrix {
	return simd.Matrix{Data: data, Rows: rows, Cols: cols, Stride: cols}
}

// prepare makes m the matrix of t at step k. The rescaled form needs t.scales set.
func (m *transitionMatrix) prepare(t *transition, f form, order engine.Order, k int, from, to window) error {
	if t.channels.Len() == 0 {
		order = engine.Value
	}
	m.of = t
	m.k = k
	m.from, m.to = from, to
	m.derivatives = t.channels.Count(order)
	m.pairs.Rows = 0
	usual := f == exact || f == bandLimited
	m.banded = usual && t.gaussian && from.n > bandFrom
	if m.banded {
		m.band(f)
	} else {
		m.blocks = append(m.blocks[:0], block{rows: from.n, cols: to.n})
	}
	if m.derivatives > 0 {
		m.jacobianAt = t.seekJacobian(k, from)
	}
	each := 1 + m.derivatives
	if need := each * len(m.blocks); need > len(m.planes) {
		m.planes = make([]simd.Matrix, need)
	}
	for n := range m.blocks {
		m.blocks[n].planes = m.planes[n*each:][:each]
	}
	if found := usual && m.lookUp(f, order); found {
		return nil
	}
	return m.compute(t.program(f, order))
}

// logEntries returns the logarithms of t's matrix at step k. The caller may overwrite them.
func (m *transitionMatrix) logEntries(t *transition, k int, from, to window) (*simd.Matrix, error) {
	err := m.prepare(t, logarithmic, engine.Value, k, from, to)
	return &m.planes[0], err
}

func (m *transitionMatrix) compute(program *pairProgram) error {
	entries := 0
	for _, b := range m.blocks {
		entries += b.rows * b.cols
	}
	if entries > mostEntries {
		return tooFine(m.k)
	}
	m.computed += float64(entries)
	m.memory = simd.Resize(m.memory, (1+m.derivatives)*entries)
	program.load(m.k, m.from, m.to, m.to.h)
	free := m.memory
	for _, b := range m.blocks {
		for i := range b.planes {
			b.planes[i] = dense(free, b.rows, b.cols)
			free = free[b.rows*b.cols:]
		}
		program.Eval(b.planes, b.j, b.i)
	}
	return nil
}

// corner returns the nodes at which a block starts in a table. The blocks of a random walk are all
// moved to node 0, so that a small table serves however far the state roams.
func (m *transitionMatrix) corner(b *block) (row, col int) {
	row, col = m.from.lo+b.j, m.to.lo+b.i
	if m.of.randomWalk {
		return 0, col - row
	}
	return row, col
}

// lookUp points the blocks into a table, and reports whether one serves.
func (m *transitionMatrix) lookUp(f form, order engine.Order) bool {
	from, to := m.from, m.to
	for n := 0; m.of.randomWalk && n < len(m.blocks); n++ {
		b := &m.blocks[n]
		row, col := m.corner(b)
		rows, cols := window{from.h, row, b.rows}, window{to.h, col, b.cols}
		if n > 0 {
			rows, cols = rows.hull(from), cols.hull(to)
		}
		from, to = rows, cols
	}
	t := m.of.table(f, order, from, to)
	if t == nil {
		return false
	}
	for n := range m.blocks {
		b := &m.blocks[n]
		row, col := m.corner(b)
		start := (row-t.lo)*t.n + col - t.lo
		if t.pairs.Rows > 0 && !m.banded {
			m.pairs = simd.Matrix{Data: t.pairs.Data[start:], Rows: b.rows, Cols: b.cols, Stride: t.n}
		}
		for i := range b.planes {
			plane := &b.planes[i]
			plane.Data = t.planes[i].Data[start:]
			plane.Rows, plane.Cols, plane.Stride = b.rows, b.cols, t.n
		}
	}
	return true
}

// band makes blocks of the pairs at which a Gaussian transition does not vanish.
func (m *transitionMatrix) band(f form) {
	bulk := m.of.bulk
	at := bulk.seek(m.k, m.from)
	m.blocks = m.blocks[:0]
	for j := 0; j < m.from.n; j += bandRows {
		rows := min(bandRows, m.from.n-j)
		lo, hi := math.Inf(1), math.Inf(-1)
		for r := at + j; r < at+j+rows; r++ {
			reach := underflowSDs * bulk.get(spread, r)
			if f == bandLimited {
				reach = bandLimitedSDs * (bulk.get(spread, r) + blurWidth*m.to.h)
			}
			lo, hi = min(lo, bulk.get(centre, r)-reach), max(hi, bulk.get(centre, r)+reach)
		}
		lo, hi = max(lo, m.to.at(0)), min(hi, m.to.last())
		if lo > hi {
			continue
		}
		w := m.to // all of it, where the transition is undefined and the ends are NaN
		if lo <= hi {
			w = spanning(lo, hi, m.to.h).roundedWithin(m.to)
		}
		m.blocks = append(m.blocks, block{j: j, rows: rows, i: w.lo - m.to.lo, cols: w.n})
	}
}

func (m *transitionMatrix) Size() int { return m.to.n }

func (m *transitionMatrix) Apply(dst, src *simd.Matrix) { m.push(dst, src, 0, false) }

func (m *transitionMatrix) Transpose(dst, b []float64) { m.pull(dst, b, 0) }

// push sets or adds to dst the rows of src times one plane.
func (m *transitionMatrix) push(dst, src *simd.Matrix, plane int, add bool) {
	if !m.banded {
		simd.MatMul(dst, src, &m.blocks[0].planes[plane], add)
		return
	}
	for r := 0; !add && r < dst.Rows; r++ {
		clear(dst.Row(r))
	}
	for _, b := range m.blocks {
		out, in := dst.View(0, dst.Rows, b.i, b.cols), src.View(0, src.Rows, b.j, b.rows)
		simd.MatMul(&out, &in, &b.planes[plane], true)
	}
}

// pull sets dst to one plane times v.
func (m *transitionMatrix) pull(dst, v []float64, plane int) {
	if !m.banded {
		simd.MatMulT(&simd.Matrix{Data: dst, Rows: 1, Cols: len(dst)}, &simd.Matrix{Data: v, Rows: 1, Cols: len(v)}, &m.blocks[0].planes[plane], false)
		return
	}
	clear(dst)
	for _, b := range m.blocks {
		out, in := simd.RowVector(dst[b.j:][:b.rows]), simd.RowVector(v[b.i:][:b.cols])
		simd.MatMulT(&out, &in, &b.planes[plane], false)
	}
}
