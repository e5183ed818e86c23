package jet

// Sparse is a vector that is 0 except at Index, which rises.
type Sparse struct {
	Index []int
	Vector
}

// run returns the part of x that z's elements meet, if they are adjacent and worth a kernel's call.
func (z *Sparse) run(x Vector) (Vector, bool) {
	n := len(z.Index)
	if n < shortVector || z.Index[n-1]-z.Index[0] != n-1 {
		return Vector{}, false
	}
	return x.Slice(z.Index[0], z.Index[0]+n), true
}

// AddSparseDot adds alpha·z·x.
func (s Scalar) AddSparseDot(alpha float64, z *Sparse, x Vector) {
	if part, ok := z.run(x); ok {
		s.AddDot(alpha, z.Vector, part)
		return
	}
	if len(s.Tangent) == 0 {
		sum := 0.0
		for e, i := range z.Index {
			sum += z.Value[e] * x.Value[i]
		}
		*s.Value += alpha * sum
		return
	}
	for e, i := range z.Index {
		s.AddProduct(alpha, z.At(e), x.At(i))
	}
}

// AddSparse adds alpha·s·z.
func (v Vector) AddSparse(alpha float64, s Scalar, z *Sparse) {
	if part, ok := z.run(v); ok {
		part.AddScaled(alpha, s, z.Vector)
		return
	}
	for e, i := range z.Index {
		v.At(i).AddProduct(alpha, s, z.At(e))
	}
}

// AddGathered adds alpha·s·x[z.Index[e]] to each element e.
func (v Vector) AddGathered(alpha float64, s Scalar, x Vector, z *Sparse) {
	if part, ok := z.run(x); ok {
		v.AddScaled(alpha, s, part)
		return
	}
	for e, i := range z.Index {
		v.At(e).AddProduct(alpha, s, x.At(i))
	}
}

// AddRows adds zᵀm, as far as v's length.
func (v Vector) AddRows(z *Sparse, m Matrix) {
	for e, i := range z.Index {
		v.AddScaled(1, z.At(e), m.Slice(i*m.Cols, i*m.Cols+len(v.Value)))
	}
}
