//go:build !noasm

package simd

import "golang.org/x/sys/cpu"

// The instruction sets, as the assembly numbers them.
const (
	plainGo uint8 = iota
	avx2
	avx512
)

// Each kernel below reads level, and jumps to its twin when that is plainGo, when the shape is
// degenerate, or when a slice is too short. GODEBUG=cpu.avx512f=off or cpu.avx2=off lowers it.
//
//lint:ignore U1000 The assembly reads it.
var level = bestLevel()

// flush makes the kernels that meet subnormal numbers treat them as zero.
var flush = vendor() == 'G'|'e'<<8|'n'<<16|'u'<<24

func bestLevel() uint8 {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA || !x.HasBMI2:
		return plainGo
	case x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512VL:
		return avx512
	}
	return avx2
}

// vendor returns the first four letters of the CPU maker's name, as in GenuineIntel.
func vendor() uint32

// spin runs 12·n independent vector FMAs on registers, to measure the core's peak rate.
func spin(n int)

//go:noescape
func mulAdd(dst *Matrix, a, b, c *Operand)

//go:noescape
func matMul(dst, x, a *Matrix, add bool)

//go:noescape
func matMulT(dst, x, a *Matrix, add bool)

//go:noescape
func exp(dst, x []float64, shift float64)

//go:noescape
func log(dst, x []float64)

//go:noescape
func recip(dst, x []float64)

//go:noescape
func mul(dst, a, b []float64)

//go:noescape
func scale(dst []float64, alpha float64, x []float64)

//go:noescape
func axpy(dst []float64, alpha float64, x []float64)

//go:noescape
func dot(a, b []float64) float64

//go:noescape
func sum(x []float64) float64

//go:noescape
func largest(x []float64) float64

//go:noescape
func span(x []float64, cut float64) (lo, hi int)
