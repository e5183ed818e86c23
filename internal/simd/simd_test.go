package simd

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// setting is an instruction set. spin, if not nil, runs at the core's peak and counts its FMAs.
type setting struct {
	name string
	use  func()
	spin func(n int) int
}

func atEveryLevel(t *testing.T, test func(t *testing.T)) {
	for _, s := range levels(t) {
		s.use()
		t.Run(s.name, test)
	}
}

var specials = []float64{
	0, math.Copysign(0, -1), 1, -1, math.Inf(1), math.Inf(-1), math.NaN(), 5e-324, -5e-324, 1e-310, 0x1p-1022, 1e-200,
	1e150, -1e150, ExpFloor, -708.0001, -745, 709.7, 709.79, 710, 1e19, -1e19,
}

// integers returns small whole numbers, whose sums and products are exact in any order.
func integers(rng *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = float64(rng.IntN(2001) - 1000)
	}
	return v
}

func agree(got, want, tolerance float64) bool {
	return got == want || math.IsNaN(got) && math.IsNaN(want) || !math.IsInf(want, 0) && math.Abs(got-want) <= tolerance*math.Abs(want)
}

func compare(t *testing.T, got, want []float64, tolerance float64, format string, args ...any) {
	t.Helper()
	for i := range want {
		if !agree(got[i], want[i], tolerance) {
			t.Fatalf("%s: element %d is %g, want %g", fmt.Sprintf(format, args...), i, got[i], want[i])
		}
	}
}

// vectorKernels gives the kernels over slices and their twins one signature. Reductions put their
// result in dst, when it has room.
var vectorKernels = []struct {
	name      string
	run, twin func(dst, a, b []float64)
}{
	{"Exp", func(d, a, _ []float64) { Exp(d, a, 0) }, func(d, a, _ []float64) { expGo(d, a, 0) }},
	{"ExpShifted", func(d, a, _ []float64) { Exp(d, a, -2.5) }, func(d, a, _ []float64) { expGo(d, a, -2.5) }},
	{"Log", func(d, a, _ []float64) { Log(d, a) }, func(d, a, _ []float64) { logGo(d, a) }},
	{"Recip", func(d, a, _ []float64) { Recip(d, a) }, func(d, a, _ []float64) { recipGo(d, a) }},
	{"Mul", Mul, mulGo},
	{"Scale", func(d, a, _ []float64) { Scale(d, 3, a) }, func(d, a, _ []float64) { scaleGo(d, 3, a) }},
	{"Axpy", func(d, a, _ []float64) { Axpy(d, 2, a) }, func(d, a, _ []float64) { axpyGo(d, 2, a) }},
	{"Dot", func(d, a, b []float64) { put(d, Dot(a, b)) }, func(d, a, b []float64) { put(d, dotGo(a, b)) }},
	{"Sum", func(d, a, _ []float64) { put(d, Sum(a)) }, func(d, a, _ []float64) { put(d, sumGo(a)) }},
	{"Max", func(d, a, _ []float64) { put(d, Max(a)) }, func(d, a, _ []float64) { put(d, largestGo(a)) }},
}

func put(dst []float64, v float64) {
	if len(dst) > 0 {
		dst[0] = v
	}
}

func TestVectorKernelsMatchTheirTwins(t *testing.T) {
	atEveryLevel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 1))
		for _, k := range vectorKernels {
			for n := range 140 {
				for trial := range 2 * len(specials) {
					from := trial % 8
					a, b, got := integers(rng, from+n)[from:], integers(rng, n), integers(rng, from+n+9)
					if trial < len(specials) && n > 0 {
						a[rng.IntN(n)] = specials[trial]
					}
					want := slices.Clone(got)
					k.run(got[from:from+n], a, b)
					k.twin(want[from:from+n], a, b)
					compare(t, got, want, 1e-14, "%s of %v", k.name, a)

					got, want = slices.Clone(a), slices.Clone(a)
					k.run(got, got, b)
					k.twin(want, want, b)
					compare(t, got, want, 1e-14, "%s in place of %v", k.name, a)
				}
			}
		}
	})
}

func TestMaxAndSpanSkipNaN(t *testing.T) {
	atEveryLevel(t, func(t *testing.T) {
		for n := range 45 {
			x := slices.Repeat([]float64{math.NaN()}, n)
			if lo, hi := Span(x, 0); lo != 0 || hi != 0 || !math.IsInf(Max(x), -1) {
				t.Fatalf("%d NaNs have span [%d, %d) and maximum %g", n, lo, hi, Max(x))
			}
			for first := range n {
				for last := first; last < n; last++ {
					x := slices.Repeat([]float64{math.NaN(), -1.5, -1}, n)[:n]
					x[first], x[last] = -2, 2
					if lo, hi := Span(x, 2); lo != first || hi != last+1 || Max(x) != 2 {
						t.Fatalf("%v has span [%d, %d) and maximum %g", x, lo, hi, Max(x))
					}
				}
			}
		}
	})
}

func randomMatrix(rng *rand.Rand, rows, cols int) *Matrix {
	stride, from := cols+rng.IntN(2)*rng.IntN(12), rng.IntN(8)
	return &Matrix{integers(rng, from+rows*stride+9)[from:], rows, cols, stride}
}

func TestProducts(t *testing.T) {
	atEveryLevel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(2, 2))
		check := func(name string, product func(dst, x, a *Matrix, add bool), a *Matrix, perTerm, perColumn, rows, depth, cols int) {
			dst, x, add := randomMatrix(rng, rows, cols), randomMatrix(rng, rows, depth), rng.IntN(2) == 0
			for _, m := range []*Matrix{dst, x, a} {
				m.Data[rng.IntN(len(m.Data))] = []float64{math.NaN(), math.Inf(1), 0, 0}[rng.IntN(4)]
			}
			want := slices.Clone(dst.Data)
			for r := range rows {
				for c := range cols {
					if !add {
						want[r*dst.Stride+c] = 0
					}
					for j := range depth {
						want[r*dst.Stride+c] += x.Data[r*x.Stride+j] * a.Data[j*perTerm+c*perColumn]
					}
				}
			}
			product(dst, x, a, add)
			compare(t, dst.Data, want, 0, "%s of %d×%d×%d, add %v", name, rows, depth, cols, add)
		}
		for rows := range 14 {
			for long := range 175 {
				for _, short := range []int{long % 11, 1 + rng.IntN(20)} {
					a := randomMatrix(rng, short, long)
					check("MatMul", MatMul, a, a.Stride, 1, rows, short, long)
					check("MatMulT", MatMulT, a, 1, a.Stride, rows, long, short)
				}
			}
		}
	})
}

func TestMulAdd(t *testing.T) {
	atEveryLevel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(3, 3))
		for range 20000 {
			rows, cols := rng.IntN(5), rng.IntN(42)
			dst := randomMatrix(rng, rows, cols)
			var in [3]Operand
			for i := range in {
				m := randomMatrix(rng, rows, cols)
				m.Data[rng.IntN(len(m.Data))] = specials[rng.IntN(7)]
				in[i] = []Operand{{m.Data, 0, 0}, {m.Data, 1, 0}, {integers(rng, cols), 0, 1}, {m.Data, m.Stride, 1}, {dst.Data, dst.Stride, 1}}[rng.IntN(5)]
			}
			want := slices.Clone(dst.Data)
			for r := range rows {
				for c := range cols {
					at := func(o Operand) float64 { return o.Data[r*o.RowStep+c*o.ColStep] }
					want[r*dst.Stride+c] = at(in[0])*at(in[1]) + at(in[2])
				}
			}
			MulAdd(dst, &in[0], &in[1], &in[2])
			compare(t, dst.Data, want, 0, "%d×%d", rows, cols)
		}
	})
}

// exactExp returns exp(x) to some 150 bits, by a Taylor series and repeated squaring.
func exactExp(x float64) *big.Float {
	number := func(v float64) *big.Float { return new(big.Float).SetPrec(200).SetFloat64(v) }
	small, result := number(x/(1<<20)), number(1)
	for k := 16.0; k > 0; k-- {
		result.Mul(result, small).Quo(result, number(k)).Add(result, number(1))
	}
	for range 20 {
		result.Mul(result, result)
	}
	return result
}

// relativeGap returns v/exp(x) - 1.
func relativeGap(v, x float64) float64 {
	ratio := exactExp(x)
	gap, _ := ratio.Quo(big.NewFloat(v), ratio).Sub(ratio, big.NewFloat(1)).Float64()
	return gap
}

func TestExpAndLogAreAccurate(t *testing.T) {
	ulp := func(v float64) float64 { return math.Nextafter(math.Abs(v), math.Inf(1)) - math.Abs(v) }
	for _, s := range levels(t) {
		s.use()
		rng := rand.New(rand.NewPCG(4, 4))
		var exponents, numbers []float64
		for range 3000 {
			exponents = append(exponents, ExpFloor+1417.78*rng.Float64(), rng.NormFloat64())
			numbers = append(numbers, math.Float64frombits(rng.Uint64N(0x7ff<<52)>>rng.IntN(2)>>(20*rng.IntN(2))), 0.5+1.5*rng.Float64(), 1+1e-6*rng.NormFloat64())
		}
		var worstExp, worstLog float64
		got := make([]float64, len(exponents))
		Exp(got, exponents, 0)
		for i, v := range got {
			worstExp = max(worstExp, math.Abs(relativeGap(v, exponents[i]))*(v/ulp(v)))
		}
		got = make([]float64, len(numbers))
		Log(got, numbers)
		for i, v := range got {
			worstLog = max(worstLog, math.Abs(relativeGap(numbers[i], v))/ulp(v))
		}
		limit := 1.1
		if s.spin == nil {
			limit = 2 // The twins are as good as package math.
		}
		if t.Logf("%s: Exp is within %.2f ulp and Log within %.2f", s.name, worstExp, worstLog); !(max(worstExp, worstLog) <= limit) {
			t.Errorf("%s: want %g ulp at most", s.name, limit)
		}
	}
}

func TestShortDataPanics(t *testing.T) {
	full, short := make([]float64, 32), make([]float64, 31)
	matrix := func(data []float64) *Matrix { return &Matrix{data, 2, 16, 16} }
	square, whole := &Matrix{full, 2, 2, 2}, &Operand{full, 16, 1}
	atEveryLevel(t, func(t *testing.T) {
		for i, call := range []func(){
			func() { Exp(full, short, 0) },
			func() { Log(full, short) },
			func() { Recip(full, short) },
			func() { Mul(full, short, full) },
			func() { Mul(full, full, short) },
			func() { Scale(full, 1, short) },
			func() { Axpy(full, 1, short) },
			func() { Dot(full, short) },
			func() { MatMul(matrix(short), square, matrix(full), false) },
			func() { MatMul(matrix(full), square, matrix(short), false) },
			func() { MatMul(matrix(full), &Matrix{short, 2, 2, 30}, matrix(full), false) },
			func() { MatMul(matrix(full), square, &Matrix{full, 2, 16, -8}, false) },
			func() { MatMulT(square, matrix(short), matrix(full), false) },
			func() { MatMulT(square, matrix(full), matrix(short), false) },
			func() { MatMulT(&Matrix{short, 2, 2, 30}, matrix(full), matrix(full), false) },
			func() { MulAdd(matrix(short), whole, whole, whole) },
			func() { MulAdd(matrix(full), whole, &Operand{short, 16, 1}, whole) },
			func() { MulAdd(matrix(full), whole, whole, &Operand{short, 31, 0}) },
			func() { MulAdd(&Matrix{full, 1, 32, 32}, &Operand{short, 0, 1}, whole, whole) },
			func() { MulAdd(&Matrix{short, 1, 32, 32}, whole, whole, whole) },
			func() { MulAdd(&Matrix{full, 1, 32, 32}, whole, whole, &Operand{}) },
		} {
			func() {
				defer func() {
					if recover() == nil {
						t.Errorf("call %d did not panic", i)
					}
				}()
				call()
			}()
		}
	})
}

func TestArgumentsStayOnTheStack(t *testing.T) {
	atEveryLevel(t, func(t *testing.T) {
		if n := testing.AllocsPerRun(10, func() {
			var a, b [16]float64
			x, dst, o := Matrix{a[:], 4, 4, 4}, Matrix{b[:], 4, 4, 4}, Operand{a[:], 4, 1}
			MatMul(&dst, &x, &x, false)
			MatMulT(&dst, &x, &x, true)
			MulAdd(&dst, &o, &o, &o)
			Exp(a[:], b[:], Sum(a[:])+Dot(a[:], b[:]))
		}); n != 0 {
			t.Errorf("%g allocations", n)
		}
	})
}

func TestAligned(t *testing.T) {
	for n := 1; n < 5000; n += 1 + n/10 {
		if v := Aligned(n); len(v) != n || uintptr(unsafe.Pointer(&v[0]))%64 != 0 {
			t.Fatalf("Aligned(%d) has length %d at %p", n, len(v), v)
		}
	}
}
