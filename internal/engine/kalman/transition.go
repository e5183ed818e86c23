package kalman

import (
	"slices"

	"lmmd/internal/jet"
)

// transition multiplies by T. While flat starts are being resolved the state has further elements, which
// stay put (flat.go). The lengths of the operands say whether they are there before and after the step.
type transition struct {
	rows  []coefficients
	lanes int
	// dense is true when products of whole matrices are quicker than those of sparse rows. They use
	// matrix and turned, which are T and Tᵀ unless stale.
	dense, stale   bool
	matrix, turned jet.Matrix
	half           jet.Matrix
	// weights and turnedWeights are T and Tᵀ where no parameter is in it and its rows are short, as in a
	// trend with seasons. Otherwise they are nil.
	weights, turnedWeights [][]jet.Weight
}

// denseShare is the share of T's elements from which it counts as dense. A matrix kernel does about that
// much more in the same time than the addition of rows one by one.
const denseShare = 1.0 / 4

func newTransition(rows []coefficients, lanes int) transition {
	entries := 0
	for i := range rows {
		entries += rows[i].Len()
	}
	const leastDense = 8 // below this size the calls take the time, either way
	dense := len(rows) >= leastDense && float64(entries) > denseShare*float64(len(rows)*len(rows))
	t := transition{rows: rows, lanes: lanes, dense: dense, stale: true}
	// With longer rows, or more lanes, the vector kernels repay the transposes.
	const shortRow, fewLanes = 3, 12
	if !anyFree(rows) && entries <= shortRow*len(rows) && lanes <= fewLanes {
		t.weights, t.turnedWeights = make([][]jet.Weight, len(rows)), make([][]jet.Weight, len(rows))
		for i := range rows {
			for e, j := range rows[i].Index {
				t.weights[i] = append(t.weights[i], jet.Weight{Column: j, Value: &rows[i].Value[e]})
				t.turnedWeights[j] = append(t.turnedWeights[j], jet.Weight{Column: i, Value: &rows[i].Value[e]})
			}
		}
	}
	return t
}

// extended returns the weights of a step between states of these sizes.
func extended(weights [][]jet.Weight, before, after int) [][]jet.Weight {
	weights = slices.Clip(weights)
	for i := len(weights); i < after; i++ {
		var carried []jet.Weight
		if i < before {
			carried = []jet.Weight{{Column: i, Value: jet.One.Value}}
		}
		weights = append(weights, carried)
	}
	return weights
}

// useDense reports whether a step between states of these sizes takes whole matrices, and readies them.
func (t *transition) useDense(before, after int) bool {
	size := len(t.rows)
	if !t.dense || before != size || after != size {
		return false
	}
	if t.stale {
		t.matrix = denseMatrix(t.rows, size, t.lanes)
		t.turned.Transpose(t.matrix)
		t.stale = false
	}
	return true
}

// forward adds T x to dst.
func (t *transition) forward(dst, x jet.Vector) {
	for i := range t.rows {
		dst.At(i).AddSparseDot(1, &t.rows[i].Sparse, x)
	}
	t.carry(dst, x)
}

// backward adds Tᵀ x to dst.
func (t *transition) backward(dst, x jet.Vector) {
	for i := range t.rows {
		dst.AddSparse(1, x.At(i), &t.rows[i].Sparse)
	}
	t.carry(dst, x)
}

// carry adds the further elements that both vectors have.
func (t *transition) carry(dst, x jet.Vector) {
	if size, both := len(t.rows), min(dst.Len(), x.Len()); both > size {
		dst.Slice(size, both).Add(1, x.Slice(size, both))
	}
}

// spread sets dst, of the given size, to T P Tᵀ. work is overwritten.
func (t *transition) spread(dst, work *jet.Matrix, p jet.Matrix, size int) {
	if t.weights != nil {
		dst.SetCongruent(extended(t.weights, p.Rows, size), p, &work.Vector)
		return
	}
	dense := t.useDense(p.Rows, size)
	t.half.Zeros(size, p.Rows, p.Lanes)
	t.multiply(t.half, p, dense, false)
	work.Transpose(t.half)
	dst.Zeros(size, size, p.Lanes)
	t.multiply(*dst, *work, dense, true)
	// Mirroring also keeps rounding from growing an unsymmetric part, which no update would damp.
	dst.MirrorLower()
}

// gather sets dst, of the given size, to Tᵀ N T, and nt to N T if T has a free parameter.
func (t *transition) gather(dst, nt *jet.Matrix, n jet.Matrix, size int) {
	if t.weights != nil {
		dst.SetCongruent(extended(t.turnedWeights, n.Rows, size), n, &nt.Vector)
		return
	}
	dense := t.useDense(size, n.Rows)
	t.half.Zeros(size, n.Rows, n.Lanes)
	t.multiplyTurned(t.half, n, dense, false)
	nt.Transpose(t.half)
	dst.Zeros(size, size, n.Lanes)
	t.multiplyTurned(*dst, *nt, dense, true)
	dst.MirrorLower()
}

// rowOf returns row i of m: all of it, or its part in the lower triangle.
func rowOf(m jet.Matrix, i int, lower bool) jet.Vector {
	if lower {
		return m.Slice(i*m.Cols, i*m.Cols+i+1)
	}
	return m.Row(i)
}

// multiply adds T x to dst. With lower, only the lower triangle is sure to be filled.
func (t *transition) multiply(dst, x jet.Matrix, dense, lower bool) {
	if dense {
		dst.AddProduct(t.matrix, x)
		return
	}
	for i := range t.rows {
		rowOf(dst, i, lower).AddRows(&t.rows[i].Sparse, x)
	}
	t.carryRows(dst, x)
}

// multiplyTurned is multiply for Tᵀ x.
func (t *transition) multiplyTurned(dst, x jet.Matrix, dense, lower bool) {
	if dense {
		dst.AddProduct(t.turned, x)
		return
	}
	for i := range t.rows {
		row := &t.rows[i]
		for e, j := range row.Index {
			target := rowOf(dst, j, lower)
			target.AddScaled(1, row.At(e), x.Slice(i*x.Cols, i*x.Cols+target.Len()))
		}
	}
	t.carryRows(dst, x)
}

func (t *transition) carryRows(dst, x jet.Matrix) {
	if from, to := len(t.rows)*x.Cols, min(dst.Len(), x.Len()); to > from {
		dst.Slice(from, to).Set(x.Slice(from, to))
	}
}
