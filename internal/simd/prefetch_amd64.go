//go:build !noasm

package simd

//go:noescape
func prefetch(x []float64)
