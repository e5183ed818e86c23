package simd

import "math"

// Resize returns v with length n, reallocated with room to spare when it is too short. The
// contents are arbitrary.
func Resize(v []float64, n int) []float64 {
	if n <= cap(v) {
		return v[:n]
	}
	return Aligned(n + n/4 + 8)[:n]
}

// Fill sets every element of v to value.
func Fill(v []float64, value float64) {
	for i := range v {
		v[i] = value
	}
}

// NewMatrix returns a matrix of zeros.
func NewMatrix(rows, cols int) Matrix {
	return Matrix{Data: Aligned(rows * cols), Rows: rows, Cols: cols, Stride: cols}
}

// Reshape gives m a new shape with arbitrary contents, in its own memory when that is enough.
func (m *Matrix) Reshape(rows, cols int) {
	*m = Matrix{Data: Resize(m.Data, rows*cols), Rows: rows, Cols: cols, Stride: cols}
}

// Finite reports whether v is neither NaN nor infinite.
func Finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

// Total is Neumaier's compensated sum, whose error does not grow with the number of terms.
type Total struct{ sum, lost float64 }

// Add adds one term.
func (t *Total) Add(term float64) {
	next := t.sum + term
	if math.Abs(t.sum) >= math.Abs(term) {
		t.lost += (t.sum - next) + term
	} else {
		t.lost += (term - next) + t.sum
	}
	t.sum = next
}

// Sum returns the total.
func (t *Total) Sum() float64 { return t.sum + t.lost }
