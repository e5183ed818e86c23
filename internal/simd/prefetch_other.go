//go:build !amd64 || noasm

package simd

func prefetch([]float64) {}
