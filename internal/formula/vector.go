package formula

import (
	"math"

	"lmmd/internal/simd"
)

// The functions over slices. Each takes its exponentials and logarithms from simd, and then mends
// the few values where that loses relative accuracy.

// scratch is working space that a Program lends to the functions.
type scratch struct {
	memory []float64
	// These live here so that passing them to simd allocates nothing.
	out        simd.Matrix
	x, a, b    simd.Operand
	parameters [2]float64
}

func (s *scratch) take(n int) []float64 {
	if n > len(s.memory) {
		s.memory = simd.Aligned(n + n/4)
	}
	return s.memory[:n]
}

// affine sets dst = a·x + b.
func (s *scratch) affine(dst []float64, a float64, x []float64, b float64) {
	s.parameters = [2]float64{a, b}
	s.out, s.x = simd.RowVector(dst), simd.Operand{Data: x, ColStep: 1}
	s.a.Data, s.b.Data = s.parameters[:1], s.parameters[1:]
	simd.MulAdd(&s.out, &s.x, &s.a, &s.b)
}

func recipVector(dst, x []float64, _ float64, _ *scratch) { simd.Recip(dst, x) }

func expVector(dst, x []float64, _ float64, _ *scratch) { simd.Exp(dst, x, 0) }

func logVector(dst, x []float64, _ float64, _ *scratch) { simd.Log(dst, x) }

func sqrtVector(dst, x []float64, _ float64, _ *scratch) {
	for i, v := range x {
		dst[i] = math.Sqrt(v)
	}
}

func powVector(dst, x []float64, n float64, _ *scratch) {
	simd.Log(dst, x)
	simd.Scale(dst, n, dst)
	simd.Exp(dst, dst, 0)
	for i, v := range x {
		if v < 0 {
			dst[i] = math.Pow(v, n)
		}
	}
}

// log1pVector takes log(1 + x) and puts back what rounding 1 + x lost.
func log1pVector(dst, x []float64, _ float64, s *scratch) {
	s.affine(dst, 1, x, 1)
	simd.Log(dst, dst)
	dst = dst[:len(x)]
	for i, v := range x {
		if math.Abs(v) < 0.5 {
			dst[i] += (v - ((1 + v) - 1)) * (1 - v)
		}
	}
}

func expm1Vector(dst, x []float64, _ float64, _ *scratch) {
	simd.Exp(dst, x, 0)
	for i, v := range x {
		if dst[i]--; math.Abs(v) < nearZero {
			dst[i] = v + smallExcess(v)
		}
	}
}

func excessVector(dst, x []float64, _ float64, _ *scratch) {
	simd.Exp(dst, x, 0)
	for i, v := range x {
		if math.Abs(v) < nearZero {
			dst[i] = smallExcess(v)
		} else if dst[i] <= math.MaxFloat64 {
			dst[i] = dst[i] - 1 - v
		}
	}
}

// squash sets dst = 1/(1 + exp(rate·x)).
func squash(dst []float64, rate float64, x []float64, s *scratch) {
	simd.Scale(dst, rate, x)
	simd.Exp(dst, dst, 0)
	s.affine(dst, 1, dst, 1)
	simd.Recip(dst, dst)
}

func logisticVector(dst, x []float64, _ float64, s *scratch) { squash(dst, -1, x, s) }

func tanhVector(dst, x []float64, _ float64, s *scratch) {
	squash(dst, 2, x, s)
	s.affine(dst, -2, dst, 1)
	for i, v := range x {
		if math.Abs(v) < nearZero/2 {
			m := 2*v + smallExcess(2*v)
			dst[i] = m / (m + 2)
		}
	}
}

func softplusVector(dst, x []float64, _ float64, s *scratch) {
	e := s.take(len(x))
	simd.Exp(e, x, 0)
	log1pVector(dst, e, 0, s)
	for i, v := range x {
		if v > 40 {
			dst[i] = v
		}
	}
}

func stirlingVector(dst, x []float64, order float64, s *scratch) {
	n, series := len(x), stirlingSeries(order)
	work := s.take(3 * n)
	weight, logs := work[:n], work[n:]
	for i, v := range x {
		dst[i], weight[i], logs[i], logs[n+i] = series.split(v)
	}
	if order < 2 {
		simd.Log(logs, logs)
		for i := range x {
			dst[i] += weight[i]*logs[i] + logs[n+i]
		}
	}
}
