package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Predicates of VCMPPD. Only the negated ones hold for NaN.
const (
	equal        = U8(0x00)
	less         = U8(0x11)
	notLess      = U8(0x15)
	greaterEqual = U8(0x1d)
)

// each loads every vector of x into register 0, lets compute change it, and stores it in dst.
func (v isa) each(n, dst, x reg.Register, compute func(i reg.Register, partial bool)) {
	i := zeroed()
	v.sweep(i, n, func(partial bool) {
		v.load(element(x, i), v.reg(0), partial)
		compute(i, partial)
		v.store(v.reg(0), element(dst, i), partial)
	})
}

func elementwise() {
	kernel("recip", "func(dst, x []float64)", func() func(isa) {
		n, at := slices("dst", "x")
		return func(v isa) {
			VBROADCASTSD(splat(1), v.reg(1))
			v.each(n, at[0], at[1], func(reg.Register, bool) { VDIVPD(v.reg(0), v.reg(1), v.reg(0)) })
		}
	})
	kernel("mul", "func(dst, a, b []float64)", func() func(isa) {
		n, at := slices("dst", "a", "b")
		return func(v isa) {
			v.each(n, at[0], at[1], func(i reg.Register, partial bool) {
				VMULPD(v.source(element(at[2], i), v.reg(1), partial), v.reg(0), v.reg(0))
			})
		}
	})
	const scaled = "func(dst []float64, alpha float64, x []float64)"
	kernel("scale", scaled, func() func(isa) {
		n, at := slices("dst", "x")
		return func(v isa) {
			VBROADCASTSD(argument("alpha"), v.reg(1))
			v.each(n, at[0], at[1], func(reg.Register, bool) { VMULPD(v.reg(1), v.reg(0), v.reg(0)) })
		}
	})
	kernel("axpy", scaled, func() func(isa) {
		n, at := slices("dst", "x")
		return func(v isa) {
			VBROADCASTSD(argument("alpha"), v.reg(1))
			v.each(n, at[0], at[1], func(i reg.Register, partial bool) {
				VFMADD213PD(v.source(element(at[0], i), v.reg(2), partial), v.reg(1), v.reg(0))
			})
		}
	})
}

// chains is how many partial results a reduction keeps in flight, in the first registers.
const chains = 4

// reduce emits take for groups of vectors from i on, one for each chain, while a whole group is
// left. It then combines the chains in register 0.
func (v isa) reduce(i, n reg.Register, combine func(...Op), take func(into reg.Register, offset int)) {
	groups := copyOf(n)
	ANDQ(I8(-chains*v.lanes()), groups)
	unless(JEQ, func() {
		for c := 1; c < chains; c++ {
			VMOVAPD(v.reg(0), v.reg(c))
		}
		loop := here("group")
		for c := range chains {
			take(v.reg(c), c*v.bytes())
		}
		ADDQ(U8(chains*v.lanes()), i)
		CMPQ(i, groups)
		JB(loop)
		combine(v.reg(1), v.reg(0), v.reg(0))
		combine(v.reg(3), v.reg(2), v.reg(2))
		combine(v.reg(2), v.reg(0), v.reg(0))
	})
}

// total returns the sum of what add puts into a register for each vector.
func (v isa) total(n reg.Register, add func(into, i reg.Register, offset int, partial bool)) {
	i := zeroed()
	v.zero(v.reg(0))
	v.reduce(i, n, VADDPD, func(into reg.Register, offset int) { add(into, i, offset, false) })
	v.sweep(i, n, func(partial bool) { add(v.reg(0), i, 0, partial) })
	v.fold(VADDPD)
	returnLowest()
}

func returnLowest() {
	result, err := ReturnIndex(0).Resolve()
	if err != nil {
		panic(err)
	}
	VMOVSD(xmm(0), result.Addr)
}

// lastVector returns the position of the last whole vector of n elements, which may overlap the
// one before. Fewer elements than a vector go to the twin.
func (v isa) lastVector(n reg.Register) reg.Register {
	last := copyOf(n)
	SUBQ(U8(v.lanes()), last)
	JB(twin)
	return last
}

func reductions() {
	kernel("sum", "func(x []float64) float64", func() func(isa) {
		n, at := slices("x")
		return func(v isa) {
			v.total(n, func(into, i reg.Register, offset int, partial bool) {
				VADDPD(v.source(element(at[0], i).Offset(offset), v.reg(chains), partial), into, into)
			})
		}
	})
	kernel("dot", "func(a, b []float64) float64", func() func(isa) {
		n, at := slices("a", "b")
		return func(v isa) {
			v.total(n, func(into, i reg.Register, offset int, partial bool) {
				v.load(element(at[0], i).Offset(offset), v.reg(chains), partial)
				VFMADD231PD(v.source(element(at[1], i).Offset(offset), v.reg(chains+1), partial), v.reg(chains), into)
			})
		}
	})
	kernel("largest", "func(x []float64) float64", func() func(isa) {
		n, at := slices("x")
		return func(v isa) {
			last, i := v.lastVector(n), zeroed()
			// When either operand is NaN, VMAXPD gives the one that is written first here.
			take := func(into reg.Register, m Mem) {
				VMOVUPD(m, v.reg(chains))
				VMAXPD(into, v.reg(chains), into)
			}
			VBROADCASTSD(splat(math.Inf(-1)), v.reg(0))
			v.reduce(i, n, VMAXPD, func(into reg.Register, offset int) { take(into, element(at[0], i).Offset(offset)) })
			loop := here("vector")
			CMPQ(i, last)
			unless(JAE, func() {
				take(v.reg(0), element(at[0], i))
				ADDQ(U8(v.lanes()), i)
				JMP(loop)
			})
			take(v.reg(0), element(at[0], last))
			v.fold(VMAXPD)
			returnLowest()
		}
	})
}

func span() {
	kernel("span", "func(x []float64, cut float64) (lo, hi int)", func() func(isa) {
		n, at := slices("x")
		return func(v isa) {
			last, lo, hi, bits := v.lastVector(n), zeroed(), zeroed(), GP64()
			size, cut, magnitude := v.reg(0), v.reg(1), v.reg(2)
			VBROADCASTSD(argument("cut"), cut)
			VBROADCASTSD(table(math.MaxInt64, 0, 0, 0), magnitude)
			// scan moves i by step, but not past end, until its vector has elements that reach
			// the cut, and leaves those in bits.
			done := label("done")
			scan := func(i, end reg.Register, step int, clamp func(Op, Op)) {
				loop := here("scan")
				VANDPD(element(at[0], i), magnitude, size)
				if v == avx512 {
					VCMPPD(greaterEqual, cut, size, reg.K1)
					KMOVB(reg.K1, bits.As32())
				} else {
					VCMPPD(greaterEqual, cut, size, size)
					VMOVMSKPD(size, bits.As32())
				}
				TESTL(bits.As32(), bits.As32())
				unless(JNE, func() {
					CMPQ(i, end)
					JEQ(done)
					ADDQ(I8(step), i)
					CMPQ(i, end)
					clamp(end, i)
					JMP(loop)
				})
			}
			i := copyOf(last)
			scan(i, lo, -v.lanes(), CMOVQLT)
			BSRL(bits.As32(), bits.As32())
			LEAQ(Mem{Base: i, Index: bits, Scale: 1, Disp: 1}, hi)
			scan(lo, last, v.lanes(), CMOVQGT)
			BSFL(bits.As32(), bits.As32())
			ADDQ(bits, lo)
			mark(done)
			Store(lo, Return("lo"))
			Store(hi, Return("hi"))
		}
	})
}
