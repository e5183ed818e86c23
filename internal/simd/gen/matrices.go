package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The offsets of the fields of simd.Matrix and simd.Operand.
const (
	data, dataLen      = 0, 8
	rows, cols, stride = 24, 32, 40
	rowStep, colStep   = 24, 32
)

// view is a pointer to a Matrix or an Operand.
type view struct{ reg.Register }

func viewOf(name string) view       { return view{Load(Param(name), GP64())} }
func (m view) field(offset int) Mem { return Mem{Base: m.Register, Disp: offset} }

// size loads a dimension, and leaves empty shapes to the twin.
func (m view) size(offset int) reg.Register {
	n := copyOf(m.field(offset))
	TESTQ(n, n)
	JLE(twin)
	return n
}

// check goes to the twin unless the data holds height rows, step apart, of width elements.
func (m view) check(height reg.Register, step int, width reg.Register) {
	end := addressOf(Mem{Base: height, Disp: -1})
	IMULQ(m.field(step), end)
	ADDQ(width, end)
	JC(twin)
	CMPQ(end, m.field(dataLen))
	JA(twin)
}

// pitch returns the distance between rows in bytes.
func (m view) pitch() reg.Register {
	r := copyOf(m.field(stride))
	SHLQ(U8(3), r)
	return r
}

// rowsAt returns the addresses of up to four rows.
func rowsAt(base, pitch reg.Register, count int) []Mem {
	at := []Mem{{Base: base}, {Base: base, Index: pitch, Scale: 1}, {Base: base, Index: pitch, Scale: 2}}
	if count == 4 {
		at = append(at, Mem{Base: base, Index: addressOf(Mem{Base: pitch, Index: pitch, Scale: 2}), Scale: 1})
	}
	return at[:count]
}

// advance moves base on by up to four rows.
func advance(base, pitch reg.Register, count int) {
	for _, scale := range []uint8{4, 2, 1} {
		if count&int(scale) != 0 {
			LEAQ(Mem{Base: base, Index: pitch, Scale: scale}, base)
		}
	}
}

// atMost returns the smaller of n and limit.
func atMost(n reg.Register, limit int) reg.Register {
	r := copyOf(U32(limit))
	CMPQ(n, r)
	CMOVQLT(n, r)
	return r
}

// share returns how many of n rows or vectors the next tile takes: all that fit, but half of them
// when the rest would make a thin tile.
func share(n reg.Register, limit int) reg.Register {
	take := copyOf(n)
	CMPQ(n, U8(limit))
	unless(JLE, func() {
		INCQ(take)
		SHRQ(U8(1), take)
		MOVQ(atMost(take, limit), take)
	})
	return take
}

func whenAdding(code func()) {
	CMPB(argument("add"), U8(0))
	unless(JEQ, code)
}

func mulAdd() {
	kernel("mulAdd", "func(dst, a, b, c *struct{})", func() func(isa) {
		dst, operands := viewOf("dst"), []view{viewOf("a"), viewOf("b"), viewOf("c")}
		height, width := dst.size(rows), dst.size(cols)
		// Bit 2 of varying is set when a varies along a row, bit 1 for b and bit 0 for c.
		varying, last := zeroed(), addressOf(Mem{Base: width, Disp: -1})
		for _, o := range operands {
			step := copyOf(o.field(colStep))
			CMPQ(step, U8(1))
			JA(twin)
			LEAQ(Mem{Base: step, Index: varying, Scale: 2}, varying)
			IMULQ(last, step)
			CMPQ(step, o.field(dataLen))
			JAE(twin)
		}
		CMPQ(width, dst.field(dataLen))
		JA(twin)
		CMPQ(height, U8(1))
		unless(JEQ, func() {
			dst.check(height, stride, width)
			gaps := copyOf(dst.field(stride))
			XORQ(width, gaps)
			for _, o := range operands {
				extent := copyOf(o.field(colStep))
				IMULQ(last, extent)
				INCQ(extent)
				o.check(height, rowStep, extent)
				MOVQ(o.field(colStep), extent)
				IMULQ(width, extent)
				XORQ(o.field(rowStep), extent)
				ORQ(extent, gaps)
			}
			// Rows that follow one another in every operand are one run.
			unless(JNE, func() {
				IMULQ(height, width)
				MOVQ(U32(1), height)
			})
		})
		out := copyOf(dst.field(data))
		var in []reg.Register
		for _, o := range operands {
			in = append(in, copyOf(o.field(data)))
		}
		return func(v isa) {
			row := here("row")
			choose(varying, 0, 7, func(pattern int) {
				varies := func(o int) bool { return pattern&(4>>o) != 0 }
				for o := range in {
					if !varies(o) {
						VBROADCASTSD(Mem{Base: in[o]}, v.reg(1+o))
					}
				}
				i := zeroed()
				v.sweep(i, width, func(partial bool) {
					for o := range in {
						if varies(o) {
							v.load(element(in[o], i), v.reg(1+o), partial)
						}
					}
					VMOVAPD(v.reg(3), v.reg(0))
					VFMADD231PD(v.reg(1), v.reg(2), v.reg(0))
					v.store(v.reg(0), element(out, i), partial)
				})
			})
			DECQ(height)
			unless(JEQ, func() {
				LEAQ(element(out, copyOf(dst.field(stride))), out)
				for o, operand := range operands {
					LEAQ(element(in[o], copyOf(operand.field(rowStep))), in[o])
				}
				JMP(row)
			})
		}
	})
}

const productSignature = "func(dst, x, a *struct{}, add bool)"

// product is the state of matMul. It goes through panels of columns, and down each panel in tiles
// whose sums stay in registers. The last vector of a panel is read through the mask.
type product struct {
	isa
	// done counts the columns before the panel, and lastLanes those in its last vector.
	done, lastLanes reg.Register
	// x and out point at the tile's first row.
	x, out         reg.Register
	xPitch, aPitch reg.Register
}

func matMul() {
	kernel("matMul", productSignature, func() func(isa) {
		dst, x, a := viewOf("dst"), viewOf("x"), viewOf("a")
		height, depth, width := x.size(rows), x.size(cols), dst.size(cols)
		dst.check(height, stride, width)
		x.check(height, stride, depth)
		a.check(depth, stride, width)
		xPitch, aPitch, flushed := x.pitch(), a.pitch(), flushing()
		return func(v isa) {
			p := product{isa: v, done: zeroed(), lastLanes: GP64(), x: GP64(), out: GP64(), xPitch: xPitch, aPitch: aPitch}
			flushed(func() {
				CMPQ(height, U8(1))
				either(JNE, func() { p.panels(v.pick(6, 10), p.single) }, func() { p.panels(v.pick(3, 5), p.tiles) })
			})
		}
	})
}

// panels emits panel for each run of up to limit vectors of columns.
func (p product) panels(limit int, panel func(vectors int)) {
	next, dst := here("panel"), viewOf("dst")
	MOVQ(viewOf("x").field(data), p.x)
	LEAQ(element(copyOf(dst.field(data)), p.done), p.out)
	left := copyOf(dst.field(cols))
	SUBQ(p.done, left)
	all := addressOf(Mem{Base: left, Disp: p.lanes() - 1})
	SHRQ(U8(bits.TrailingZeros(uint(p.lanes()))), all)
	vectors := share(all, limit)
	before := addressOf(Mem{Base: vectors, Disp: -1})
	SHLQ(U8(bits.TrailingZeros(uint(p.lanes()))), before)
	SUBQ(before, left)
	MOVQ(atMost(left, p.lanes()), p.lastLanes)
	p.setMask(p.lastLanes)
	choose(vectors, 1, limit, func(vectors int) {
		panel(vectors)
		ADDQ(U8(vectors*p.lanes()), p.done)
	})
	CMPQ(p.done, viewOf("dst").field(cols))
	JB(next)
}

// start clears the first registers, and returns pointers into x and a with the number of terms.
func (p product) start(sums int) (x, a, depth reg.Register) {
	for i := range sums {
		p.zero(p.reg(i))
	}
	return copyOf(p.x), addressOf(element(copyOf(viewOf("a").field(data)), p.done)), copyOf(viewOf("x").field(cols))
}

// single emits a panel of one row. It sums even and odd terms apart, to hide the FMA's latency.
func (p product) single(vectors int) {
	x, a, depth := p.start(2 * vectors)
	weight, spare := p.reg(2*vectors), p.reg(2*vectors+1)
	term := func(parity int) {
		VBROADCASTSD(Mem{Base: x, Disp: 8 * parity}, weight)
		for c := range vectors {
			VFMADD231PD(p.source(Mem{Base: a, Disp: c * p.bytes()}, spare, c == vectors-1), weight, p.reg(parity*vectors+c))
		}
		ADDQ(p.aPitch, a)
	}
	SUBQ(U8(2), depth)
	unless(JLT, func() {
		loop := here("pair")
		term(0)
		term(1)
		ADDQ(U8(16), x)
		SUBQ(U8(2), depth)
		JGE(loop)
	})
	TESTQ(U32(1), depth)
	unless(JEQ, func() { term(0) })
	for c := range vectors {
		VADDPD(p.reg(vectors+c), p.reg(c), p.reg(c))
	}
	p.finish([]Mem{{Base: p.out}}, vectors)
}

// tiles emits a panel of two rows or more.
func (p product) tiles(vectors int) {
	limit, left := p.pick(3, 4), copyOf(viewOf("x").field(rows))
	next := here("tile")
	choose(share(left, limit), 2, limit, func(height int) {
		sums := height * vectors
		x, a, depth := p.start(sums)
		weights, weight := rowsAt(x, p.xPitch, height), p.reg(sums+vectors)
		loop := here("term")
		for c := range vectors {
			p.load(Mem{Base: a, Disp: c * p.bytes()}, p.reg(sums+c), c == vectors-1)
		}
		for r := range height {
			VBROADCASTSD(weights[r], weight)
			for c := range vectors {
				VFMADD231PD(p.reg(sums+c), weight, p.reg(r*vectors+c))
			}
		}
		ADDQ(U8(8), x)
		ADDQ(p.aPitch, a)
		DECQ(depth)
		JNE(loop)
		pitch := viewOf("dst").pitch()
		p.finish(rowsAt(p.out, pitch, height), vectors)
		advance(p.out, pitch, height)
		advance(p.x, p.xPitch, height)
		SUBQ(U8(height), left)
	})
	JNE(next)
}

// finish writes a tile's sums to the given rows of dst.
func (p product) finish(out []Mem, vectors int) {
	write := func(from, to int, partial bool) {
		visit := func(do func(sum reg.Register, m Mem)) {
			for r, row := range out {
				for c := from; c < to; c++ {
					do(p.reg(r*vectors+c), row.Offset(c*p.bytes()))
				}
			}
		}
		whenAdding(func() {
			visit(func(sum reg.Register, m Mem) { VADDPD(p.source(m, p.reg(len(out)*vectors), partial), sum, sum) })
		})
		visit(func(sum reg.Register, m Mem) { p.store(sum, m, partial) })
	}
	if vectors > 1 {
		write(0, vectors-1, false)
	}
	CMPQ(p.lastLanes, U8(p.lanes()))
	either(JNE, func() { write(vectors-1, vectors, false) }, func() { write(vectors-1, vectors, true) })
}

// matMulT takes the dot products of a few rows of x with up to four rows of a at a time.
func matMulT() {
	kernel("matMulT", productSignature, func() func(isa) {
		dst, x, a := viewOf("dst"), viewOf("x"), viewOf("a")
		height, depth, width := x.size(rows), x.size(cols), a.size(rows)
		dst.check(height, stride, width)
		x.check(height, stride, depth)
		a.check(width, stride, depth)
		xRow, xPitch, aPitch, flushed := copyOf(x.field(data)), x.pitch(), a.pitch(), flushing()
		outRow := AllocLocal(8)
		MOVQ(copyOf(dst.field(data)), outRow)
		return func(v isa) {
			flushed(func() {
				// Every row ends in a vector of one lane or more, which is read through the mask.
				lastLanes := addressOf(Mem{Base: depth, Disp: -1})
				ANDQ(U8(v.lanes()-1), lastLanes)
				INCQ(lastLanes)
				v.setMask(lastLanes)
				limit, nextRows := v.pick(2, 3), here("rows")
				choose(share(height, limit), 1, limit, func(tall int) {
					a, out := viewOf("a"), copyOf(outRow)
					aRow, left := copyOf(a.field(data)), copyOf(a.field(rows))
					nextTile := here("tile")
					choose(atMost(left, 4), 1, 4, func(wide int) {
						v.dots(xRow, xPitch, tall, aRow, aPitch, wide)
						for r, row := range rowsAt(out, viewOf("dst").pitch(), tall) {
							v.writeDots(row, dotSums+r*wide, wide)
						}
					})
					advance(aRow, aPitch, 4)
					ADDQ(U8(32), out)
					SUBQ(U8(4), left)
					JG(nextTile)
					MOVQ(outRow, out)
					advance(out, viewOf("dst").pitch(), tall)
					MOVQ(out, outRow)
					advance(xRow, xPitch, tall)
					SUBQ(U8(tall), height)
				})
				JNE(nextRows)
			})
		}
	})
}

// dotSums is the first register that holds the lanes of a dot product. Those below it are scratch.
const dotSums = 4

// dots multiplies tall rows of x by wide rows of a, lane by lane.
func (v isa) dots(xRow, xPitch reg.Register, tall int, aRow, aPitch reg.Register, wide int) {
	for i := range tall * wide {
		v.zero(v.reg(dotSums + i))
	}
	x, a, depth := copyOf(xRow), copyOf(aRow), copyOf(viewOf("x").field(cols))
	xRows, aRows := rowsAt(x, xPitch, tall), rowsAt(a, aPitch, wide)
	terms := func(partial bool) {
		for r, row := range xRows {
			v.load(row, v.reg(1+r), partial)
		}
		for j, row := range aRows {
			v.load(row, v.reg(0), partial)
			for r := range tall {
				VFMADD231PD(v.reg(0), v.reg(1+r), v.reg(dotSums+r*wide+j))
			}
		}
	}
	SUBQ(U8(v.lanes()), depth)
	unless(JLE, func() {
		loop := here("term")
		terms(false)
		ADDQ(U8(v.bytes()), x)
		ADDQ(U8(v.bytes()), a)
		SUBQ(U8(v.lanes()), depth)
		JG(loop)
	})
	terms(true)
}

// writeDots sums the lanes of each of count registers, and writes the sums side by side.
func (v isa) writeDots(out Mem, first, count int) {
	// pair leaves in every 128 bits of a register a part of two neighbouring sums.
	pair := func(j int, into reg.Register) {
		even, odd := v.reg(first+j), v.reg(first+min(j+1, count-1))
		VUNPCKLPD(odd, even, into)
		VUNPCKHPD(odd, even, v.reg(2))
		VADDPD(v.reg(2), into, into)
	}
	low, high := v.reg(0), v.reg(0)
	pair(0, low)
	if count > 2 {
		high = v.reg(1)
		pair(2, high)
	}
	if v == avx512 {
		VSHUFF64X2(U8(0b11_01_11_01), high, low, v.reg(2))
		VSHUFF64X2(U8(0b10_00_10_00), high, low, low)
		VADDPD(v.reg(2), low, low)
		VSHUFF64X2(U8(0b11_01), low, low, v.reg(2))
		VSHUFF64X2(U8(0b10_00), low, low, low)
	} else {
		VPERM2F128(U8(0x31), high, low, v.reg(2))
		VPERM2F128(U8(0x20), high, low, low)
	}
	VADDPD(ymm(2), ymm(0), ymm(0))

	write := func(add, move func(...Op), r reg.Register, m Mem) {
		whenAdding(func() { add(m, r, r) })
		move(r, m)
	}
	switch count {
	case 1:
		write(VADDSD, VMOVSD, xmm(0), out)
	case 2:
		write(VADDPD, VMOVUPD, xmm(0), out)
	case 3:
		VEXTRACTF128(U8(1), ymm(0), xmm(1))
		write(VADDPD, VMOVUPD, xmm(0), out)
		write(VADDSD, VMOVSD, xmm(1), out.Offset(16))
	default:
		write(VADDPD, VMOVUPD, ymm(0), out)
	}
}
