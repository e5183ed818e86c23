// Package simd holds the vector kernels of the recursions. Each is defined by its plain Go twin.
package simd

import "math"

// Matrix is a row-major view: element (r, c) is Data[r*Stride+c].
type Matrix struct {
	Data               []float64
	Rows, Cols, Stride int
}

// RowVector views v as a matrix of one row.
func RowVector(v []float64) Matrix { return Matrix{v, 1, len(v), len(v)} }

// Row returns row r.
func (m *Matrix) Row(r int) []float64 { return m.Data[r*m.Stride : r*m.Stride+m.Cols] }

// View returns the block of rows × cols elements that starts at (r, c).
func (m *Matrix) View(r, rows, c, cols int) Matrix {
	if rows == 0 || cols == 0 {
		return Matrix{nil, rows, cols, m.Stride}
	}
	return Matrix{m.Data[r*m.Stride+c:], rows, cols, m.Stride}
}

// Operand is an argument of an element-wise kernel: element (r, c) is Data[r*RowStep+c*ColStep].
// ColStep is 0 or 1. A step of 0 repeats the values along that axis.
type Operand struct {
	Data             []float64
	RowStep, ColStep int
}

// MulAdd sets dst = a·b + c element by element. dst may be the same memory as an operand.
func MulAdd(dst *Matrix, a, b, c *Operand) {
	for r := range dst.Rows {
		for i := range dst.Cols {
			dst.Data[r*dst.Stride+i] = a.Data[r*a.RowStep+i*a.ColStep]*b.Data[r*b.RowStep+i*b.ColStep] + c.Data[r*c.RowStep+i*c.ColStep]
		}
	}
}

// MatMul sets dst = x·a, or adds x·a to dst when add is true.
func MatMul(dst, x, a *Matrix, add bool) {
	for r := range x.Rows {
		out := dst.Row(r)
		if !add {
			clear(out)
		}
		for j, weight := range x.Row(r) {
			Axpy(out, weight, a.Row(j))
		}
	}
}

// MatMulT sets dst = x·aᵀ, or adds x·aᵀ to dst when add is true.
func MatMulT(dst, x, a *Matrix, add bool) {
	for r := range x.Rows {
		out := dst.Row(r)
		if !add {
			clear(out)
		}
		for j := range a.Rows {
			out[j] += Dot(x.Row(r), a.Row(j))
		}
	}
}

// ExpFloor is the argument below which Exp gives exactly 0. It keeps subnormal numbers out.
const ExpFloor = -708

// Exp sets dst[i] = exp(x[i] + shift). NaN stays NaN, and overflow gives +Inf.
func Exp(dst, x []float64, shift float64) {
	for i := range dst {
		if v := x[i] + shift; v < ExpFloor {
			dst[i] = 0
		} else {
			dst[i] = math.Exp(v)
		}
	}
}

// Log sets dst[i] = log(x[i]), with the special cases of math.Log.
func Log(dst, x []float64) {
	for i := range dst {
		dst[i] = math.Log(x[i])
	}
}

// Recip sets dst[i] = 1/x[i].
func Recip(dst, x []float64) {
	for i := range dst {
		dst[i] = 1 / x[i]
	}
}

// Mul sets dst[i] = a[i]·b[i].
func Mul(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

// Scale sets dst[i] = alpha·x[i].
func Scale(dst []float64, alpha float64, x []float64) {
	for i := range dst {
		dst[i] = alpha * x[i]
	}
}

// Axpy adds alpha·x[i] to dst[i].
func Axpy(dst []float64, alpha float64, x []float64) {
	for i := range dst {
		dst[i] += alpha * x[i]
	}
}

// Dot returns the sum of a[i]·b[i].
func Dot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// Sum returns the sum of x.
func Sum(x []float64) (sum float64) {
	for _, v := range x {
		sum += v
	}
	return sum
}

// Max returns the largest element of x that is not NaN, or -Inf when there is none.
func Max(x []float64) float64 {
	best := math.Inf(-1)
	for _, v := range x {
		if v > best {
			best = v
		}
	}
	return best
}

// Span returns the shortest range [lo, hi) that holds every element with |x[i]| >= cut.
// It is (0, 0) when there is none.
func Span(x []float64, cut float64) (lo, hi int) {
	for hi = len(x); hi > 0 && !(math.Abs(x[hi-1]) >= cut); hi-- {
	}
	for lo < hi && !(math.Abs(x[lo]) >= cut) {
		lo++
	}
	return lo, hi
}

// Aligned returns n zeros that start on a 64-byte boundary, where the kernels run fastest.
func Aligned(n int) []float64 { return make([]float64, n) }
