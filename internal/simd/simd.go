// Package simd holds the vector kernels of the recursions.
//
// Each kernel is defined by its plain Go twin. On amd64 it also has AVX2/FMA and AVX-512 versions,
// which the program in gen writes and which are chosen at run time; the build tag noasm leaves
// them out. No kernel allocates, and one that is given too little data panics as its twin does.
//
// Results repeat exactly for the same shapes on the same CPU, whatever the alignment. The last bits
// differ between CPUs, and between shapes: split a product into blocks of a fixed size if the
// result must not depend on the number of goroutines.
//
// On Intel CPUs, where an operation on a subnormal number takes some hundred cycles, MatMul,
// MatMulT and Exp treat such numbers as zero.
package simd

import "unsafe"

//go:generate go run -C gen . -out ../kernels_amd64.s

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

// MulAdd sets dst = a·b + c element by element. dst may be the same memory as an operand that
// does not repeat.
func MulAdd(dst *Matrix, a, b, c *Operand) { mulAdd(dst, a, b, c) }

// MatMul sets dst = x·a, or adds x·a to dst when add is true. It takes the shape from x and the
// columns of dst, which must not overlap x or a.
func MatMul(dst, x, a *Matrix, add bool) { matMul(dst, x, a, add) }

// MatMulT sets dst = x·aᵀ, or adds x·aᵀ to dst when add is true. It takes the shape from x and the
// rows of a. dst must not overlap x or a.
func MatMulT(dst, x, a *Matrix, add bool) { matMulT(dst, x, a, add) }

// ExpFloor is the argument below which Exp gives exactly 0. It keeps subnormal numbers out.
const ExpFloor = -708

// Exp sets dst[i] = exp(x[i] + shift). NaN stays NaN, and overflow gives +Inf.
func Exp(dst, x []float64, shift float64) { exp(dst, x, shift) }

// Log sets dst[i] = log(x[i]), with the special cases of math.Log.
func Log(dst, x []float64) { log(dst, x) }

// Recip sets dst[i] = 1/x[i].
func Recip(dst, x []float64) { recip(dst, x) }

// Mul sets dst[i] = a[i]·b[i].
func Mul(dst, a, b []float64) { mul(dst, a, b) }

// Scale sets dst[i] = alpha·x[i].
func Scale(dst []float64, alpha float64, x []float64) { scale(dst, alpha, x) }

// Axpy adds alpha·x[i] to dst[i].
func Axpy(dst []float64, alpha float64, x []float64) { axpy(dst, alpha, x) }

// Dot returns the sum of a[i]·b[i] over the length of a.
func Dot(a, b []float64) float64 { return dot(a, b) }

// Sum returns the sum of x.
func Sum(x []float64) float64 { return sum(x) }

// Max returns the largest element of x that is not NaN, or -Inf when there is none.
func Max(x []float64) float64 { return largest(x) }

// Span returns the shortest range [lo, hi) that holds every element with |x[i]| >= cut.
// It is (0, 0) when there is none.
func Span(x []float64, cut float64) (lo, hi int) { return span(x, cut) }

// Aligned returns n zeros that start on a 64-byte boundary, where the kernels run fastest.
//
// It is never inlined, so that the memory is on the heap: a stack may move.
//
//go:noinline
func Aligned(n int) []float64 {
	v := make([]float64, n+7)
	skip := int(-uintptr(unsafe.Pointer(&v[0])) % 64 / 8)
	return v[skip : skip+n : skip+n]
}

// Prefetch asks for x to be brought into the cache. It changes no value.
func Prefetch(x []float64) { prefetch(x) }
