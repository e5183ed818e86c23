package main

import (
	"math"
	"math/big"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	// ln2High has 32 significant bits, so that its product with an exponent is exact.
	ln2High = 0xb17217f7 / float64(1<<32)
	ln2Low  = math.Ln2 - 0xb17217f7/4294967296.0

	// Exp gives 0 below expFloor, as simd.ExpFloor says, and has overflowed by expCeiling.
	expFloor, expCeiling = -708, 710
)

// horner sets p to the polynomial in x with the given coefficients, the constant one first.
func horner(p, x reg.Register, coefficients []Op) {
	VMOVUPD(coefficients[len(coefficients)-1], p)
	for i := len(coefficients) - 2; i >= 0; i-- {
		VFMADD213PD(coefficients[i], x, p)
	}
}

// taylor returns scale/k! for k from first to last.
func taylor(constant func(float64) Op, scale float64, first, last int) (terms []Op) {
	factorial := 1.0
	for k := range last + 1 {
		if factorial *= float64(max(k, 1)); k >= first {
			terms = append(terms, constant(scale/factorial))
		}
	}
	return terms
}

// sixteenths returns 2^(j/16) for j below 16, correctly rounded.
func sixteenths() (words []uint64) {
	for j := range 16 {
		root := new(big.Float).SetPrec(200).SetInt64(1 << j)
		for range 4 {
			root.Sqrt(root)
		}
		nearest, _ := root.Float64()
		words = append(words, math.Float64bits(nearest))
	}
	return words
}

// exp writes x = n·log 2 + r and sums the Taylor series of exp(r). Adding a large constant to
// x/log 2 rounds it to n, and leaves n in the low bits of the sum.
func exp() {
	kernel("exp", "func(dst, x []float64, shift float64)", func() func(isa) {
		length, at := slices("dst", "x")
		flushed := flushing()
		return func(v isa) {
			constant := v.constants()
			x, bits, n, p, shift, ceiling, perLn2 := v.reg(0), v.reg(1), v.reg(2), v.reg(3), v.reg(4), v.reg(5), v.reg(6)
			VBROADCASTSD(argument("shift"), shift)
			VBROADCASTSD(splat(expCeiling), ceiling)
			VBROADCASTSD(splat(math.Log2E), perLn2)
			high, low := constant(ln2High), constant(ln2Low)
			reduce := func(rounder Op) {
				VMINPD(x, ceiling, x)
				VMOVUPD(rounder, bits)
				VFMADD231PD(perLn2, x, bits)
				VSUBPD(rounder, bits, n)
				VFNMADD231PD(high, n, x)
				VFNMADD231PD(low, n, x)
			}
			floor, kept := v.reg(7), v.reg(8)
			VBROADCASTSD(splat(expFloor), floor)

			var compute func(reg.Register, bool)
			if v == avx512 {
				// n is a multiple of 1/16, and a table in two registers gives 2 to its fraction.
				powers, lower, upper := table(sixteenths()...), v.reg(9), v.reg(10)
				VMOVUPD(powers, lower)
				VMOVUPD(powers.Offset(64), upper)
				rounder, series := constant(0x1.8p48), taylor(constant, 1, 1, 7)
				compute = func(reg.Register, bool) {
					VADDPD(shift, x, x)
					VCMPPD(notLess, floor, x, reg.K2)
					reduce(rounder)
					VPERMI2PD(upper, lower, bits)
					horner(p, x, series)
					VMULPD(bits, x, x)
					VFMADD213PD(bits, p, x)
					VSCALEFPD_Z(n, x, reg.K2, x)
				}
			} else {
				// The result is 2·exp(r) times 2^(n-1), since 2^n itself may overflow.
				rounder, series := constant(0x1.8p52+1022), taylor(constant, 2, 0, 13)
				compute = func(reg.Register, bool) {
					VADDPD(shift, x, x)
					VCMPPD(notLess, floor, x, kept)
					VMAXPD(x, floor, x)
					reduce(rounder)
					VPSLLQ(U8(52), bits, bits)
					VANDPD(kept, bits, bits)
					horner(p, x, series)
					VMULPD(bits, p, x)
				}
			}
			flushed(func() { v.each(length, at[0], at[1], compute) })
		}
	})
}

// log writes x = 2^e·(1+f) with 1+f between √½ and √2. With s = f/(2+f) and h = f²/2,
// log(1+f) = 2·atanh(s) = f - h + s·(h + 2s²/3 + 2s⁴/5 + …), whose leading term is exact.
func log() {
	kernel("log", "func(dst, x []float64)", func() func(isa) {
		length, at := slices("dst", "x")
		return func(v isa) {
			constant := v.constants()
			x, e, f, s, h, z, p := v.reg(0), v.reg(1), v.reg(2), v.reg(3), v.reg(4), v.reg(5), v.reg(6)
			half, one, two, high, low := constant(0.5), constant(1), constant(2), constant(ln2High), constant(ln2Low)
			var series []Op
			for k := 3.0; k <= 21; k += 2 {
				series = append(series, constant(2/k))
			}
			split := func() { splitByBits(x, e, f, s, h) }
			if v == avx512 {
				root := constant(math.Sqrt2)
				split = func() {
					const nanIfNegative = U8(0b1100)
					VGETEXPPD(x, e)
					VGETMANTPD(nanIfNegative, x, f)
					VCMPPD(greaterEqual, root, f, reg.K2)
					VMULPD(half, f, reg.K2, f)
					VADDPD(one, e, reg.K2, e)
				}
			}
			v.each(length, at[0], at[1], func(reg.Register, bool) {
				split()
				VSUBPD(one, f, f)
				VADDPD(two, f, s)
				VDIVPD(s, f, s)
				VMULPD(half, f, h)
				VMULPD(f, h, h)
				VMULPD(s, s, z)
				horner(p, z, series)
				VFMADD213PD(h, z, p)
				VFMSUB213PD(h, s, p)
				VFMADD231PD(low, e, p)
				VADDPD(f, p, x)
				VFMADD231PD(high, e, x)
			})
		}
	})
}

// splitByBits writes x = 2^e·m with m between √½ and √2, in AVX2. Where log x is not finite, e is
// that value.
func splitByBits(x, e, m, mask, spare reg.Register) {
	// The bits of a subnormal number, read as an integer, are 2^1074 times its value.
	VCMPPD(less, splat(0x1p-1022), x, mask)
	VORPD(splat(0x1p52), x, m)
	VSUBPD(splat(0x1p52), m, m)
	VBLENDVPD(mask, m, x, m)
	VANDPD(splat(1074), mask, mask)

	// This offset carries into the exponent when the mantissa reaches √2.
	root := math.Float64bits(math.Sqrt2 / 2)
	VPADDQ(splat(math.Float64frombits(math.Float64bits(1)-root)), m, m)
	VPSRLQ(U8(52), m, e)
	VORPD(splat(0x1p52), e, e)
	VSUBPD(splat(0x1p52+1023), e, e)
	VSUBPD(mask, e, e)
	VANDPD(splat(math.Float64frombits(1<<52-1)), m, m)
	VPADDQ(splat(math.Float64frombits(root)), m, m)

	VCMPPD(notLess, splat(math.Inf(1)), x, mask)
	VBLENDVPD(mask, x, e, e)
	VXORPD(spare, spare, spare)
	VCMPPD(equal, spare, x, mask)
	VBLENDVPD(mask, splat(math.Inf(-1)), e, e)
	VCMPPD(less, spare, x, mask)
	VORPD(mask, e, e)
}
