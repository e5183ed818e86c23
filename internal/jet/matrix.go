package jet

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/simd"
)

// Matrix is a Vector read row by row.
type Matrix struct {
	Vector
	Rows, Cols int
}

// NewMatrix returns a matrix of zeros.
func NewMatrix(rows, cols, lanes int) Matrix { return Matrix{NewVector(rows*cols, lanes), rows, cols} }

// Identity returns the constant identity matrix.
func Identity(n int) Matrix {
	m := NewMatrix(n, n, 0)
	for i := range n {
		m.Value[i*n+i] = 1
	}
	return m
}

// Row refers to row i.
func (m Matrix) Row(i int) Vector { return m.Slice(i*m.Cols, (i+1)*m.Cols) }

// Entry refers to the element in row i and column j.
func (m Matrix) Entry(i, j int) Scalar { return m.At(i*m.Cols + j) }

// Diagonal returns the value of the i-th diagonal element.
func (m Matrix) Diagonal(i int) float64 { return m.Value[i*m.Cols+i] }

// Constant refers to m's values without their tangents.
func (m Matrix) Constant() Matrix { return Matrix{Vector{Value: m.Value}, m.Rows, m.Cols} }

// Clone returns a copy.
func (m Matrix) Clone() Matrix { return Matrix{m.Vector.Clone(), m.Rows, m.Cols} }

// Zeros makes m a matrix of zeros, in its own memory when that is enough.
func (m *Matrix) Zeros(rows, cols, lanes int) {
	m.reshape(rows, cols, lanes)
	m.Clear()
}

func (m *Matrix) reshape(rows, cols, lanes int) {
	m.resize(rows*cols, lanes)
	m.Rows, m.Cols = rows, cols
}

// Copy makes m a copy of x, in its own memory when that is enough.
func (m *Matrix) Copy(x Matrix) {
	m.reshape(x.Rows, x.Cols, x.Lanes)
	m.Set(x.Vector)
}

// Transpose makes m the transpose of x, in its own memory when that is enough.
func (m *Matrix) Transpose(x Matrix) {
	m.reshape(x.Cols, x.Rows, x.Lanes)
	for i := range x.Rows {
		m.setColumn(i, x.Row(i))
	}
}

// T returns the transpose.
func (m Matrix) T() (t Matrix) {
	t.Transpose(m)
	return t
}

// setColumn copies x to the top of column j.
func (m Matrix) setColumn(j int, x Vector) {
	for i, value := range x.Value {
		m.Value[i*m.Cols+j] = value
	}
	lanes, stride := m.Lanes, m.Cols*m.Lanes
	if lanes == 0 {
		return
	}
	for from, to := 0, j*lanes; from < len(x.Tangent); from, to = from+lanes, to+stride {
		copy(m.Tangent[to:to+lanes], x.Tangent[from:from+lanes])
	}
}

// MirrorLower copies the lower triangle of a square matrix to its upper one.
func (m Matrix) MirrorLower() {
	for i := 1; i < m.Rows; i++ {
		m.setColumn(i, m.Row(i).Slice(0, i))
	}
}

// MirrorRow copies row i of a square matrix to column i.
func (m Matrix) MirrorRow(i int) { m.setColumn(i, m.Row(i)) }

// ClearCross sets row i and column i of a square matrix to 0.
func (m Matrix) ClearCross(i int) {
	m.Row(i).Clear()
	m.MirrorRow(i)
}

func (m Matrix) values() simd.Matrix {
	return simd.Matrix{Data: m.Value, Rows: m.Rows, Cols: m.Cols, Stride: m.Cols}
}

// wide views the tangents as a matrix with m's rows.
func (m Matrix) wide() simd.Matrix {
	return simd.Matrix{Data: m.Tangent, Rows: m.Rows, Cols: m.Cols * m.Lanes, Stride: m.Cols * m.Lanes}
}

// addLeftProduct adds left·b, for a constant left.
func (m Matrix) addLeftProduct(left simd.Matrix, b Matrix) {
	addProduct(m.values(), left, b.values())
	if b.Lanes > 0 {
		addProduct(m.wide(), left, b.wide())
	}
}

// AddOuter adds x yᵀ.
func (m Matrix) AddOuter(x, y Vector) {
	m.addLeftProduct(column(x.Value), Matrix{y, 1, y.Len()})
	for i := 0; i < m.Rows && x.Lanes > 0; i++ {
		m.Row(i).addOuterTangent(1, y.Value, x.At(i).Tangent)
	}
}

// AddSymmetricProduct adds m x, for a symmetric m.
func (v Vector) AddSymmetricProduct(m Matrix, x Vector) {
	Matrix{v, 1, v.Len()}.addLeftProduct(simd.RowVector(x.Value), m)
	if x.Lanes > 0 {
		addProduct(v.tangents(), m.values(), x.tangents())
	}
}

// AddProduct adds a·b.
func (m Matrix) AddProduct(a, b Matrix) {
	m.addLeftProduct(a.values(), b)
	if a.Lanes == 0 {
		return
	}
	turned := b.Constant().T().values()
	for i := range m.Rows {
		addProduct(m.Row(i).tangents(), turned, a.Row(i).tangents())
	}
}

// panel is the number of columns of the right factor that are multiplied at a time. With some hundred
// rows they stay in the processor's second cache.
const panel = 96

// addProduct adds a·b to dst.
func addProduct(dst, a, b simd.Matrix) {
	if a.Rows == 1 || a.Cols == 1 || b.Cols <= panel {
		simd.MatMul(&dst, &a, &b, true)
		return
	}
	for from := 0; from < b.Cols && a.Cols > 0; from += panel {
		width := min(panel, b.Cols-from)
		out, right := dst.View(0, dst.Rows, from, width), b.View(0, b.Rows, from, width)
		simd.MatMul(&out, &a, &right, true)
	}
}

// Product returns the product of the matrices.
func Product(first Matrix, rest ...Matrix) Matrix {
	for _, next := range rest {
		product := NewMatrix(first.Rows, next.Cols, max(first.Lanes, next.Lanes))
		product.AddProduct(first, next)
		first = product
	}
	return first
}

// Plus returns m + alpha·x.
func (m Matrix) Plus(alpha float64, x Matrix) Matrix {
	sum := NewMatrix(m.Rows, m.Cols, max(m.Lanes, x.Lanes))
	sum.Set(m.Vector)
	sum.Add(alpha, x.Vector)
	return sum
}

// Negated returns −m.
func (m Matrix) Negated() Matrix {
	negated := m.Clone()
	negated.Scale(-1)
	return negated
}

// Largest returns the largest absolute value, or NaN if there is one.
func (m Matrix) Largest() (largest float64) {
	for _, value := range m.Value {
		largest = max(largest, math.Abs(value))
	}
	return largest
}

// Inverse returns m⁻¹, and false when m is singular.
func (m Matrix) Inverse() (Matrix, bool) {
	inverse := NewMatrix(m.Rows, m.Rows, 0)
	err := mat.NewDense(m.Rows, m.Rows, inverse.Value).Inverse(mat.NewDense(m.Rows, m.Rows, m.Value))
	// A large condition number may come from the units of the rows alone, and is no refusal.
	var condition mat.Condition
	if errors.As(err, &condition) && !simd.Finite(float64(condition)) || !simd.Finite(inverse.Largest()) {
		return inverse, false
	}
	if m.Lanes > 0 {
		inverse.Tangent, inverse.Lanes = Product(inverse, m, inverse).Negated().Tangent, m.Lanes
	}
	return inverse, true
}
