package optimize

import (
	"math"
	"slices"

	"lmmd/internal/jet"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// matrix is a small dense matrix. Unlike gonum's it may have no rows.
type matrix struct {
	rows, cols int
	data       []float64
}

func newMatrix(rows, cols int) matrix { return matrix{rows, cols, make([]float64, rows*cols)} }

func (m matrix) row(i int) []float64 { return m.data[i*m.cols:][:m.cols] }

func (m matrix) at(i, j int) float64 { return m.data[i*m.cols+j] }

func (m *matrix) appendRow(row []float64) {
	m.rows++
	m.data = append(m.data, row...)
}

// quadratic returns vᵀ m v.
func (m matrix) quadratic(v []float64) float64 { return floats.Dot(v, m.times(v)) }

// sum returns a + b in a new slice.
func sum(a, b []float64) []float64 { return floats.AddTo(make([]float64, len(a)), a, b) }

// times returns m v.
func (m matrix) times(v []float64) []float64 {
	out := make([]float64, m.rows)
	for i := range out {
		out[i] = floats.Dot(m.row(i), v)
	}
	return out
}

// combine returns mᵀ weights.
func (m matrix) combine(weights []float64) []float64 {
	out := make([]float64, m.cols)
	for i, weight := range weights {
		floats.AddScaled(out, weight, m.row(i))
	}
	return out
}

func (m matrix) transposed() matrix {
	out := newMatrix(m.cols, m.rows)
	for i := range m.rows {
		for j, v := range m.row(i) {
			out.data[j*m.rows+i] = v
		}
	}
	return out
}

// inBasis returns the quadratic form m in the basis of the rows of basis.
func (m matrix) inBasis(basis matrix) matrix {
	return basis.product(m.transposed()).product(basis.transposed())
}

// product returns m·other.
func (m matrix) product(other matrix) matrix {
	out := newMatrix(m.rows, other.cols)
	view := func(m matrix) jet.Matrix {
		return jet.Matrix{Vector: jet.Vector{Value: m.data}, Rows: m.rows, Cols: m.cols}
	}
	if len(m.data) > 0 && len(other.data) > 0 {
		view(out).AddProduct(view(m), view(other))
	}
	return out
}

// eigen returns the eigenvalues of the symmetric m, rising, with the eigenvectors as rows. The
// values are NaN when m is not finite.
func (m matrix) eigen() ([]float64, matrix) {
	if m.rows == 0 {
		return nil, m
	}
	failed := slices.Repeat([]float64{math.NaN()}, m.rows)
	if total := floats.Sum(m.data); math.IsNaN(total) || math.IsInf(total, 0) {
		return failed, newMatrix(m.rows, m.rows)
	}
	var e mat.EigenSym
	if ok := e.Factorize(mat.NewSymDense(m.rows, m.data), true); !ok {
		return failed, newMatrix(m.rows, m.rows)
	}
	var vectors mat.Dense
	e.VectorsTo(&vectors)
	return e.RawValues(), matrix{m.rows, m.rows, vectors.RawMatrix().Data}.transposed()
}
