package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is an instruction set, named by the number of float64 lanes in a vector.
type isa int

const (
	avx2   isa = 4
	avx512 isa = 8
)

func (v isa) lanes() int { return int(v) }
func (v isa) bytes() int { return 8 * int(v) }

// pick returns the value that belongs to the instruction set.
func (v isa) pick(forAVX2, forAVX512 int) int {
	if v == avx2 {
		return forAVX2
	}
	return forAVX512
}

func vector(i int, size reg.Spec) reg.Register { return reg.Vector.Lookup(reg.Index(i), size) }
func xmm(i int) reg.Register                   { return vector(i, reg.S128) }
func ymm(i int) reg.Register                   { return vector(i, reg.S256) }

// reg returns vector register i. With AVX2, register 15 is the mask of a partial vector.
func (v isa) reg(i int) reg.Register {
	if v == avx512 {
		return vector(i, reg.S512)
	}
	if i >= 15 {
		panic("out of AVX2 registers")
	}
	return ymm(i)
}

func (v isa) zero(r reg.Register) { VXORPD(r, r, r) }

// setMask makes a partial vector hold n lanes, from one to all.
func (v isa) setMask(n reg.Register) {
	if v == avx512 {
		bits := copyOf(I32(-1))
		BZHIQ(n, bits, bits)
		KMOVB(bits.As32(), reg.K1)
		return
	}
	const ones = math.MaxUint64
	back := copyOf(n)
	NEGQ(back)
	VMOVUPD(element(addressOf(table(ones, ones, ones, ones, 0, 0, 0, 0).Offset(32)), back), reg.Y15)
}

// load reads a vector. The lanes beyond a partial one are zero, and their memory is not touched.
func (v isa) load(m Mem, r reg.Register, partial bool) {
	switch {
	case !partial:
		VMOVUPD(m, r)
	case v == avx512:
		VMOVUPD_Z(m, reg.K1, r)
	default:
		VMASKMOVPD(m, reg.Y15, r)
	}
}

// source returns a vector in memory as an operand, by way of spare when it is partial.
func (v isa) source(m Mem, spare reg.Register, partial bool) Op {
	if !partial {
		return m
	}
	v.load(m, spare, true)
	return spare
}

// store writes a vector. Whole vectors avoid the mask, which would delay a load that follows.
func (v isa) store(r reg.Register, m Mem, partial bool) {
	switch {
	case !partial:
		VMOVUPD(r, m)
	case v == avx512:
		VMOVUPD(r, reg.K1, m)
	default:
		VMASKMOVPD(r, reg.Y15, m)
	}
}

// sweep emits body for each vector of the positions from i up to n, and advances i. The loop is
// not unrolled: its iterations overlap in the CPU, and short vectors pay for every extra branch.
func (v isa) sweep(i, n reg.Register, body func(partial bool)) {
	whole := copyOf(n)
	ANDQ(I8(-v.lanes()), whole)
	CMPQ(i, whole)
	unless(JAE, func() {
		loop := here("vector")
		body(false)
		ADDQ(U8(v.lanes()), i)
		CMPQ(i, whole)
		JB(loop)
	})
	CMPQ(i, n)
	unless(JAE, func() {
		rest := copyOf(n)
		SUBQ(i, rest)
		v.setMask(rest)
		body(true)
	})
}

// fold combines the lanes of register 0 into its lowest, and overwrites register 1.
func (v isa) fold(combine func(...Op)) {
	if v == avx512 {
		VEXTRACTF64X4(U8(1), v.reg(0), ymm(1))
		combine(ymm(1), ymm(0), ymm(0))
	}
	VEXTRACTF128(U8(1), ymm(0), xmm(1))
	combine(xmm(1), xmm(0), xmm(0))
	VUNPCKHPD(xmm(0), xmm(0), xmm(1))
	combine(xmm(1), xmm(0), xmm(0))
}

// pool is the constant data, and placed the position of each table in it.
var (
	pool   []uint64
	placed = map[[16]uint64]int{}
)

// table returns the address of up to sixteen constant words.
func table(words ...uint64) Mem {
	var key [16]uint64
	copy(key[:], words)
	if _, ok := placed[key]; !ok {
		placed[key] = len(pool)
		pool = append(pool, words...)
	}
	return NewDataAddr(NewStaticSymbol("pool"), 8*placed[key])
}

func writePool() {
	GLOBL("pool", RODATA|NOPTR)
	for i, word := range pool {
		DATA(8*i, U64(word))
	}
}

// splat returns the address of four copies of x.
func splat(x float64) Mem {
	bits := math.Float64bits(x)
	return table(bits, bits, bits, bits)
}

// constants returns a function that makes a vector operand of a number, to be called ahead of the
// loop that uses it. AVX-512 keeps them in registers, from the last down; AVX2 reads memory.
func (v isa) constants() func(x float64) Op {
	next := 32
	return func(x float64) Op {
		if v == avx2 {
			return splat(x)
		}
		next--
		VBROADCASTSD(splat(x), v.reg(next))
		return v.reg(next)
	}
}
