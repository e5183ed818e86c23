// Command gen writes the assembly of package simd. It is a module of its own, so that building
// lmmd needs none of its dependencies. Run it with go generate in the parent directory.
//
// Every kernel is described once, over an isa, and emitted for AVX-512 and for AVX2 in one
// function. Vector registers are numbered by hand, since AVX2 has only the first sixteen.
package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func main() {
	ConstraintExpr("!noasm")
	probes()
	elementwise()
	reductions()
	span()
	exp()
	log()
	mulAdd()
	matMul()
	matMulT()
	writePool()
	Generate()
}

// twin is where a kernel goes to hand its arguments to its Go twin.
const twin = LabelRef("twin")

// kernel emits a function. prologue loads and checks the arguments, and returns what emits the
// body for one instruction set.
func kernel(name, signature string, prologue func() func(v isa)) {
	TEXT(name, NOSPLIT, signature)
	body := prologue()
	dispatch(twin, body)
	Label(string(twin))
	// RET with a target is a tail call.
	Instruction(&ir.Instruction{Opcode: "RET", Operands: []Op{LabelRef("·" + name + "Go(SB)")}, IsTerminal: true})
}

// dispatch emits body for each instruction set, and goes to neither when the CPU has none.
func dispatch(neither LabelRef, body func(v isa)) {
	CMPB(global("level"), U8(1))
	JB(neither)
	JEQ(LabelRef("avx2"))
	for _, v := range []isa{avx512, avx2} {
		if v == avx2 {
			Label("avx2")
		}
		body(v)
		VZEROUPPER()
		RET()
	}
}

func global(name string) Mem { return NewDataAddr(Symbol{Name: "·" + name}, 0) }

var labels int

// label returns a new label, to be placed with mark.
func label(name string) LabelRef {
	labels++
	return LabelRef(fmt.Sprintf("%s%d", name, labels))
}

func mark(l LabelRef) { Label(string(l)) }

// here places a new label.
func here(name string) LabelRef {
	l := label(name)
	mark(l)
	return l
}

// unless emits code that the given conditional jump skips.
func unless(jump func(Op), code func()) {
	skip := label("skip")
	jump(skip)
	code()
	mark(skip)
}

// either emits two branches: the second is taken when the conditional jump is.
func either(jump func(Op), first, second func()) {
	end := label("end")
	unless(jump, func() {
		first()
		JMP(end)
	})
	second()
	mark(end)
}

// choose emits a branch for each value of n from lo to hi, found by bisection.
func choose(n reg.Register, lo, hi int, code func(n int)) {
	if lo == hi {
		code(lo)
		return
	}
	middle := (lo + hi) / 2
	CMPQ(n, U8(middle))
	either(JA, func() { choose(n, lo, middle, code) }, func() { choose(n, middle+1, hi, code) })
}

// copyOf returns a new register that holds a 64-bit operand.
func copyOf(op Op) reg.GPVirtual {
	r := GP64()
	MOVQ(op, r)
	return r
}

// addressOf returns a new register that holds the address of m.
func addressOf(m Mem) reg.GPVirtual {
	r := GP64()
	LEAQ(m, r)
	return r
}

func zeroed() reg.GPVirtual {
	r := GP64()
	XORL(r.As32(), r.As32())
	return r
}

// element addresses base[i].
func element(base, i reg.Register) Mem { return Mem{Base: base, Index: i, Scale: 8} }

// argument addresses a scalar argument.
func argument(name string) Mem {
	basic, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return basic.Addr
}

// slices loads the length of the first slice argument, checks that the others are no shorter, and
// returns it with the address of each.
func slices(names ...string) (n reg.Register, bases []reg.Register) {
	n = Load(Param(names[0]).Len(), GP64())
	for i, name := range names {
		if i > 0 {
			CMPQ(Load(Param(name).Len(), GP64()), n)
			JB(twin)
		}
		bases = append(bases, Load(Param(name).Base(), GP64()))
	}
	return n, bases
}

// flushing returns a wrapper that runs code with subnormal numbers read and written as zero when
// the package's flush is set. The runtime never preempts assembly, so no Go code sees that mode.
func flushing() func(code func()) {
	const flushToZero, denormalsAreZero = 1 << 15, 1 << 6
	saved := AllocLocal(8)
	changed := saved.Offset(4)
	return func(code func()) {
		CMPB(global("flush"), U8(0))
		unless(JEQ, func() {
			mode := GP32()
			VSTMXCSR(saved)
			MOVL(saved, mode)
			ORL(U32(flushToZero|denormalsAreZero), mode)
			MOVL(mode, changed)
			VLDMXCSR(changed)
		})
		code()
		CMPB(global("flush"), U8(0))
		unless(JEQ, func() { VLDMXCSR(saved) })
	}
}

func probes() {
	TEXT("vendor", NOSPLIT, "func() uint32")
	XORL(reg.EAX, reg.EAX)
	XORL(reg.ECX, reg.ECX)
	CPUID()
	Store(reg.EBX, ReturnIndex(0))
	RET()

	TEXT("spin", NOSPLIT, "func(n int)")
	n := Load(Param("n"), GP64())
	dispatch("none", func(v isa) {
		const chains = 12
		for i := range chains + 1 {
			v.zero(v.reg(i))
		}
		loop := here("spin")
		for i := range chains {
			VFMADD231PD(v.reg(chains), v.reg(chains), v.reg(i))
		}
		DECQ(n)
		JG(loop)
	})
	Label("none")
	RET()
}
