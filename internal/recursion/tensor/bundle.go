package tensor

import (
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// bundle is the factors of a row's observations as one. The first multiplies by the whole density,
// and the rest have the value 1 and only carry derivatives. Apart, each would need its own copy of
// the vector and all its derivatives.
type bundle struct {
	recursion.Factor
	rest              []recursion.Factor
	weighed, tangents []float64
}

// weigh returns f times the density.
func (b *bundle) weigh(f []float64) []float64 {
	b.weighed = simd.Resize(b.weighed, len(f))
	b.Transpose(b.weighed, f)
	return b.weighed
}

func (b *bundle) Tangent(dst *simd.Matrix, f []float64) {
	b.Factor.Tangent(dst, f)
	weighed := b.weigh(f)
	for _, factor := range b.rest {
		factor.Tangent(dst, weighed)
	}
}

func (b *bundle) Accumulate(sums *recursion.Sums, back, f []float64, df *simd.Matrix) {
	b.Factor.Accumulate(sums, back, f, df)
	var tangents *simd.Matrix
	if df != nil {
		b.tangents = simd.Resize(b.tangents, df.Rows*df.Cols)
		tangents = &simd.Matrix{Data: b.tangents, Rows: df.Rows, Cols: df.Cols, Stride: df.Cols}
		b.Apply(tangents, df)
		b.Factor.Tangent(tangents, f)
	}
	weighed := b.weigh(f)
	for i, factor := range b.rest {
		if factor.Accumulate(sums, back, weighed, tangents); df != nil && i < len(b.rest)-1 {
			factor.Tangent(tangents, weighed)
		}
	}
}
