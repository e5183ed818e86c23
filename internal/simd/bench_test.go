package simd

import (
	"fmt"
	"math"
	"testing"
	"time"
)

func filled(n int, value float64) []float64 {
	v := Aligned(n)
	for i := range v {
		v[i] = value
	}
	return v
}

// fastest returns the least time in nanoseconds that a call took in any of b.N short bursts, which
// other work on the machine hardly disturbs.
func fastest(bursts int, call func()) float64 {
	burst := func(calls int) float64 {
		start := time.Now()
		for range calls {
			call()
		}
		return float64(time.Since(start))
	}
	call()
	calls, best := 1+int(2e6/burst(100)), math.Inf(1)
	for range bursts {
		best = min(best, burst(calls)/float64(calls))
	}
	return best
}

// measure reports the time of a call at each level and, when it does fmas multiplications, their
// rate as a share of what the core does on registers alone with the same instructions.
func measure(b *testing.B, name string, fmas int, call func()) {
	for _, s := range levels(b) {
		b.Run(name+"/"+s.name, func(b *testing.B) {
			s.use()
			took := fastest(b.N, call)
			b.ReportMetric(took, "ns/op")
			if fmas > 0 {
				b.ReportMetric(2*float64(fmas)/took, "GFLOP/s")
			}
			if fmas > 0 && s.spin != nil {
				peak := float64(s.spin(2000)) / fastest(200, func() { s.spin(2000) })
				b.ReportMetric(100*float64(fmas)/took/peak, "%peak")
			}
		})
	}
}

func BenchmarkVectors(b *testing.B) {
	for _, k := range vectorKernels {
		for _, n := range []int{40, 1024} {
			dst, x := Aligned(n), filled(n, 0.7)
			measure(b, fmt.Sprint(k.name, "/", n), 0, func() { k.run(dst, x, x) })
		}
	}
}

func BenchmarkMulAdd(b *testing.B) {
	data := filled(1600, 0.7)
	tile, row, column, one := &Operand{data, 40, 1}, &Operand{data, 0, 1}, &Operand{data, 1, 0}, &Operand{Data: data}
	single, square := &Matrix{Aligned(40), 1, 40, 40}, &Matrix{Aligned(1600), 40, 40, 40}
	measure(b, "1x40", 0, func() { MulAdd(single, row, one, row) })
	measure(b, "40x40", 0, func() { MulAdd(square, tile, one, tile) })
	measure(b, "40x40-outer", 0, func() { MulAdd(square, row, column, one) })
}

// benchmarkProduct times rows × depth × cols, with a as a view into a wider table at an offset.
func benchmarkProduct(b *testing.B, product func(dst, x, a *Matrix, add bool), transposed bool, shapes [][4]int) {
	for _, shape := range shapes {
		rows, depth, cols, offset := shape[0], shape[1], shape[2], shape[3]
		a := &Matrix{Rows: depth, Cols: cols}
		if transposed {
			a.Rows, a.Cols = cols, depth
		}
		a.Stride = (a.Cols+39)&^7 | 8
		a.Data = filled(a.Rows*a.Stride, 0.7)[offset:]
		dst, x := &Matrix{Aligned(rows * cols), rows, cols, cols}, &Matrix{filled(rows*depth, 0.7), rows, depth, depth}
		measure(b, fmt.Sprintf("%dx%dx%d+%d", rows, depth, cols, offset), rows*depth*cols, func() { product(dst, x, a, false) })
	}
}

func BenchmarkMatMul(b *testing.B) {
	benchmarkProduct(b, MatMul, false, [][4]int{{1, 16, 16}, {1, 40, 40}, {1, 40, 40, 3}, {1, 64, 64}, {4, 40, 40}, {4, 40, 40, 3}, {9, 64, 64}, {200, 200, 200}, {400, 400, 400}})
}

func BenchmarkMatMulT(b *testing.B) {
	benchmarkProduct(b, MatMulT, true, [][4]int{{1, 40, 3}, {1, 40, 40}, {1, 40, 40, 3}, {1, 64, 200}, {3, 40, 3}, {8, 40, 8}, {200, 200, 200}})
}

// BenchmarkSubnormal shows what it costs when every operand or product is subnormal.
func BenchmarkSubnormal(b *testing.B) {
	for _, value := range []float64{0.7, 1e-160, 1e-310} {
		data, dst := filled(1600, value), RowVector(Aligned(40))
		x, a := RowVector(filled(40, max(value, 1e-160))), Matrix{data, 40, 40, 40}
		measure(b, fmt.Sprint("MatMul/", value), 0, func() { MatMul(&dst, &x, &a, false) })
		measure(b, fmt.Sprint("Exp/", value), 0, func() { Exp(dst.Data, data, 0) })
		measure(b, fmt.Sprint("Log/", value), 0, func() { Log(dst.Data, data) })
	}
}
