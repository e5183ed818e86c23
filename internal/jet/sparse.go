package jet

import "lmmd/internal/simd"

// Sparse is a vector that is 0 except at Index, which rises.
type Sparse struct {
	Index []int
	Vector
}

// isRun reports whether z's elements are adjacent, and enough to be worth a kernel's call.
func (z *Sparse) isRun() bool {
	n := len(z.Index)
	return n >= shortVector && z.Index[n-1]-z.Index[0] == n-1
}

// met returns the part of x that the elements of a run meet.
func (z *Sparse) met(x Vector) Vector { return x.Slice(z.Index[0], z.Index[0]+len(z.Index)) }

// AddSparseDot adds alpha·z·x.
func (s Scalar) AddSparseDot(alpha float64, z *Sparse, x Vector) {
	switch plain := len(s.Tangent) == 0; {
	case plain && z.isRun():
		*s.Value += alpha * simd.Dot(z.Value, x.Value[z.Index[0]:])
	case plain:
		sum := 0.0
		for e, i := range z.Index {
			sum += z.Value[e] * x.Value[i]
		}
		*s.Value += alpha * sum
	case z.isRun():
		s.AddDot(alpha, z.Vector, z.met(x))
	default:
		for e, i := range z.Index {
			s.AddProduct(alpha, z.At(e), x.At(i))
		}
	}
}

// AddSparse adds alpha·s·z.
func (v Vector) AddSparse(alpha float64, s Scalar, z *Sparse) {
	switch {
	case z.isRun() && v.Lanes == 0:
		axpy(v.Value[z.Index[0]:], alpha*s.Float(), z.Value)
	case z.isRun():
		z.met(v).AddScaled(alpha, s, z.Vector)
	default:
		for e, i := range z.Index {
			v.At(i).AddProduct(alpha, s, z.At(e))
		}
	}
}

// AddGathered adds alpha·s·x[z.Index[e]] to each element e.
func (v Vector) AddGathered(alpha float64, s Scalar, x Vector, z *Sparse) {
	if z.isRun() {
		v.AddScaled(alpha, s, z.met(x))
		return
	}
	for e, i := range z.Index {
		v.At(e).AddProduct(alpha, s, x.At(i))
	}
}

// AddRows adds zᵀm, as far as v's length.
func (v Vector) AddRows(z *Sparse, m Matrix) {
	if z.isRun() && z.Lanes == 0 && v.Len() == m.Cols {
		rows := Matrix{m.Slice(z.Index[0]*m.Cols, (z.Index[0]+z.Len())*m.Cols), z.Len(), m.Cols}
		Matrix{v, 1, m.Cols}.addLeftProduct(simd.RowVector(z.Value), rows)
		return
	}
	for e, i := range z.Index {
		v.AddScaled(1, z.At(e), m.Slice(i*m.Cols, i*m.Cols+len(v.Value)))
	}
}
