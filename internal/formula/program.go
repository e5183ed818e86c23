package formula

import (
	"math"

	"lmmd/internal/simd"
)

// Program evaluates expressions over a grid of Outer × Inner values, each part only as often as
// its variables change. Once warm it allocates nothing. It is not safe for concurrent use.
//
// Load the axes in order: after Fixed or Scalar is loaded, the later axes must be loaded again.
// An axis that has no variables may be left out.
type Program struct {
	code    [grid + 1][]instruction
	inputs  [grid][]binding
	owned   [grid + 1][]*register
	memory  [grid + 1][]float64
	length  [grid + 1]int
	outputs []*register

	zero, one *register
	scratch   scratch
}

// Values supplies the variables of one axis: a slice that starts with the variable's values.
type Values func(Var) []float64

// Uses reports whether any variable lies along the axis.
func (p *Program) Uses(axis Axis) bool { return len(p.inputs[axis]) > 0 }

// Load reads n values (one, for Fixed and Scalar) of each variable of the axis, and computes all
// that belongs to it. The slices of Outer and Inner are kept, not copied.
func (p *Program) Load(axis Axis, n int, values Values) {
	if axis <= Scalar {
		for _, in := range p.inputs[axis] {
			in.r.data[0] = values(in.v)[0]
		}
		for i := range p.code[axis] {
			in := &p.code[axis][i]
			switch a := in.a.data[0]; in.op {
			case opMul:
				in.dst.data[0] = a*in.b.data[0] + in.c.data[0]
			case opCall:
				in.dst.data[0] = in.fn.eval(a, in.order)
			case opSpecial:
				in.dst.data[0] = in.special.value(a, in.b.data[0], in.c.data[0], in.order)
			default:
				in.dst.data[0] = choose(a, in.b.data[0], in.c.data[0])
			}
		}
		return
	}
	for _, in := range p.inputs[axis] {
		in.r.data = values(in.v)[:n]
	}
	p.reserve(axis, n)
	var (
		dst     = simd.Matrix{Rows: 1, Cols: n, Stride: n}
		a, b, c simd.Operand
	)
	for i := range p.code[axis] {
		in := &p.code[axis][i]
		dst.Data = in.dst.data
		in.a.along(&a)
		in.b.along(&b)
		in.c.along(&c)
		in.run(&dst, &a, &b, &c, &p.scratch)
	}
}

// reserve gives each register that the axis owns room for n values.
func (p *Program) reserve(axis Axis, n int) {
	if n == p.length[axis] {
		return
	}
	stride := (n + 7) &^ 7
	if need := stride * len(p.owned[axis]); need > len(p.memory[axis]) {
		p.memory[axis] = simd.Aligned(need + need/4)
	}
	for i, r := range p.owned[axis] {
		r.data = p.memory[axis][i*stride:][:n]
	}
	p.length[axis] = n
}

// Output returns an output that does not vary along both Outer and Inner: its loaded values, or a
// single value when it varies along neither. The slice belongs to the program.
func (p *Program) Output(i int) []float64 { return p.outputs[i].data }

// Varies reports whether an output varies along Outer or Inner.
func (p *Program) Varies(i int) bool { return p.outputs[i].axis >= Outer }

// Operand sets dst to an output that does not vary along both axes, as one row from position from.
func (p *Program) Operand(dst *simd.Operand, i, from int) {
	if p.outputs[i].along(dst); dst.ColStep != 0 {
		dst.Data = dst.Data[from:]
	}
}

// chunk is how many grid values are computed at a time, so that scratch space stays in cache.
const chunk = 512

// Eval fills dst[i] with output i on the block of the grid that starts at row r0 and column c0.
// All of dst have one shape.
func (p *Program) Eval(dst []simd.Matrix, r0, c0 int) {
	rows, cols := dst[0].Rows, dst[0].Cols
	if rows == 0 || cols == 0 {
		return
	}
	batch := 1
	if rows > 1 {
		batch = min(rows, max(chunk/cols, 1))
	}
	if batch*cols > p.length[grid] {
		p.reserve(grid, batch*cols)
	}
	var (
		out     = simd.Matrix{Cols: cols}
		a, b, c simd.Operand
	)
	for done := 0; done < rows; done += batch {
		out.Rows = min(batch, rows-done)
		for i := range p.code[grid] {
			in := &p.code[grid][i]
			if r := in.dst; r.output < 0 {
				r.stride = cols
			} else {
				r.stride = dst[r.output].Stride
				r.data = dst[r.output].Data[done*r.stride:]
			}
			out.Data, out.Stride = in.dst.data, in.dst.stride
			in.a.at(&a, r0+done, c0)
			if in.op != opCall {
				in.b.at(&b, r0+done, c0)
				in.c.at(&c, r0+done, c0)
			}
			in.run(&out, &a, &b, &c, &p.scratch)
		}
		for i, r := range p.outputs {
			if r.output != i {
				out.Data, out.Stride = dst[i].Data[done*dst[i].Stride:], dst[i].Stride
				r.at(&a, r0+done, c0)
				p.one.along(&b)
				p.zero.along(&c)
				simd.MulAdd(&out, &a, &b, &c)
			}
		}
	}
}

// along views r as a single row.
func (r *register) along(o *simd.Operand) {
	o.Data, o.RowStep, o.ColStep = r.data, 0, 0
	if r.axis >= Outer {
		o.ColStep = 1
	}
}

// at views r on the grid, from row r0 and column c0.
func (r *register) at(o *simd.Operand, r0, c0 int) {
	switch r.axis {
	case Outer:
		o.Data, o.RowStep, o.ColStep = r.data[r0:], 1, 0
	case Inner:
		o.Data, o.RowStep, o.ColStep = r.data[c0:], 0, 1
	case grid:
		o.Data, o.RowStep, o.ColStep = r.data, r.stride, 1
	default:
		o.Data, o.RowStep, o.ColStep = r.data, 0, 0
	}
}

func (in *instruction) run(dst *simd.Matrix, a, b, c *simd.Operand, s *scratch) {
	switch {
	case in.op == opMul:
		simd.MulAdd(dst, a, b, c)
	case in.op == opCall && (dst.Rows == 1 || dst.Stride == dst.Cols && a.RowStep == dst.Cols):
		in.fn.vector(dst.Data[:dst.Rows*dst.Cols], a.Data[:dst.Rows*dst.Cols], in.order, s)
	case in.op == opCall:
		for r := range dst.Rows {
			in.fn.vector(dst.Row(r), a.Data[r*a.RowStep:][:dst.Cols], in.order, s)
		}
	case in.op == opSpecial:
		for r := range dst.Rows {
			in.specialRow(dst.Row(r), r, a, b, c)
		}
	default:
		for r := range dst.Rows {
			selectRow(dst.Row(r), r, a, b, c)
		}
	}
}

func (in *instruction) specialRow(dst []float64, r int, a, b, c *simd.Operand) {
	for i := range dst {
		at := func(o *simd.Operand) float64 { return o.Data[r*o.RowStep+i*o.ColStep] }
		dst[i] = in.special.value(at(a), at(b), at(c), in.order)
	}
}

func selectRow(dst []float64, r int, a, b, c *simd.Operand) {
	condition, then, otherwise := a.Data[r*a.RowStep:], b.Data[r*b.RowStep:], c.Data[r*c.RowStep:]
	if a.ColStep == 0 {
		if condition[0] == 0 && c.ColStep == 1 {
			copy(dst, otherwise)
			return
		}
		if math.Abs(condition[0]) > 0 && b.ColStep == 1 {
			copy(dst, then)
			return
		}
	}
	for i := range dst {
		dst[i] = choose(condition[i*a.ColStep], then[i*b.ColStep], otherwise[i*c.ColStep])
	}
}
