package recursion

import "lmmd/internal/simd"

// Product multiplies a vector by a list of factors, and owns the vectors between them. The zero
// value is ready for use. An empty list is the identity.
type Product struct {
	between [2][]float64
	// in and out are kept here so that passing them to a Factor does not allocate.
	in, out simd.Matrix
}

// Apply sets dst = factors[last] ⋯ factors[0] f.
func (p *Product) Apply(dst []float64, factors []Factor, f []float64) {
	if len(factors) == 0 {
		copy(dst, f)
	}
	for m, factor := range factors {
		next := dst
		if m < len(factors)-1 {
			next = p.room(m, factor.Size())
		}
		p.in, p.out = simd.RowVector(f), simd.RowVector(next)
		factor.Apply(&p.out, &p.in)
		f = next
	}
}

// Transpose sets dst = (factors[last] ⋯ factors[0])ᵀ b.
func (p *Product) Transpose(dst []float64, factors []Factor, b []float64) {
	if len(factors) == 0 {
		copy(dst, b)
	}
	for m := len(factors) - 1; m >= 0; m-- {
		next := dst
		if m > 0 {
			next = p.room(m, factors[m-1].Size())
		}
		factors[m].Transpose(next, b)
		b = next
	}
}

// room returns memory for the result of factor m, apart from that of its neighbours.
func (p *Product) room(m, size int) []float64 {
	p.between[m%2] = simd.Resize(p.between[m%2], size)
	return p.between[m%2]
}
