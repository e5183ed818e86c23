//go:build !noasm

package simd

import (
	"math"
	"testing"
)

// levels names each instruction set that this CPU has, with a function that selects it.
func levels(tb testing.TB) (all []setting) {
	tb.Cleanup(func() { level = bestLevel() })
	for l, name := range []string{"go", "avx2", "avx512"}[:bestLevel()+1] {
		s := setting{name: name, use: func() { level = uint8(l) }}
		if uint8(l) != plainGo {
			s.spin = func(n int) int {
				spin(n)
				return n * 12 * (2 << l)
			}
		}
		all = append(all, s)
	}
	return all
}

func TestFlushLastsForOneCall(t *testing.T) {
	defer func(was bool) { flush = was }(flush)
	for _, s := range levels(t)[1:] {
		s.use()
		for _, flush = range []bool{false, true} {
			tiny, dst := RowVector([]float64{1e-160}), RowVector([]float64{1})
			for name, product := range map[string]func(dst, x, a *Matrix, add bool){"MatMul": MatMul, "MatMulT": MatMulT} {
				product(&dst, &tiny, &tiny, false)
				if flushed := dst.Data[0] == 0; flushed != flush {
					t.Errorf("%s %s with flush %v gave %g", s.name, name, flush, dst.Data[0])
				}
			}
			if Exp(dst.Data, []float64{5e-324}, 0); dst.Data[0] != 1 {
				t.Errorf("%s: exp of a subnormal number is %g", s.name, dst.Data[0])
			}
			if math.Float64bits(tiny.Data[0]*tiny.Data[0]) == 0 {
				t.Fatalf("%s: Go code flushes subnormal numbers after a kernel", s.name)
			}
		}
	}
}
