package formula

import (
	"slices"
	"sync"
)

// Axis says how a variable varies while a Program runs.
type Axis uint8

// The axes. An expression belongs to the latest axis among its variables, or to the grid when it
// has variables of both Outer and Inner.
const (
	Fixed  Axis = iota // one value that seldom changes, such as a parameter
	Scalar             // one value that changes often, such as the current row's
	Outer              // one value for each row of the grid
	Inner              // one value for each column of the grid
	grid
)

// register holds the values of one expression.
type register struct {
	data []float64
	axis Axis
	// stride is the distance between the rows of a grid register.
	stride int
	// output is the output that a grid register is written to, or -1 for scratch space.
	output int
}

// instruction is dst = a·b + c, dst = fn(a), dst = special(a, b, c), or dst = a ? b : c.
type instruction struct {
	dst, a, b, c *register
	fn           *function
	special      *special
	order        float64
	op           op
}

type binding struct {
	v Var
	r *register
}

// Compile returns a program for the outputs, whose variables lie along the given axes.
func Compile(outputs []*Expr, axisOf func(Var) Axis) *Program {
	order := postorder(outputs)
	c := compiler{Program: new(Program), cells: make([]float64, len(order)+2), slab: make([]register, 0, len(order)+2)}
	c.zero, c.one = c.constant(0), c.constant(1)
	if len(outputs) == 0 {
		return c.Program
	}
	memory := nodeMemory.Get().(*[]node)
	defer nodeMemory.Put(memory)
	*memory = slices.Grow((*memory)[:0], outputs[0].graph.size)
	c.nodes = (*memory)[:cap(*memory)]
	var steps [grid + 1]int
	for _, e := range order {
		n := &c.nodes[e.id]
		*n = node{}
		if n.output = -1; e.op == opVar {
			n.axis = axisOf(e.v)
		}
		for _, operand := range e.operands() {
			if operand != nil {
				c.nodes[operand.id].uses++
				n.axis = joinAxes(n.axis, c.nodes[operand.id].axis)
			}
		}
		if e.op > opVar {
			steps[n.axis]++
		}
	}
	for axis, n := range steps {
		c.code[axis] = make([]instruction, 0, n)
	}
	for i, e := range outputs {
		if n := &c.nodes[e.id]; n.output < 0 {
			n.output, n.uses = i, n.uses+1
		}
	}
	for _, e := range outputs {
		c.outputs = append(c.outputs, c.emit(e))
	}
	return c.Program
}

func joinAxes(a, b Axis) Axis {
	if min(a, b) >= Outer && a != b {
		return grid
	}
	return max(a, b)
}

type node struct {
	r      *register
	uses   int
	output int
	axis   Axis
}

// nodeMemory holds slices with a node for each expression of a graph, of which a program uses few.
var nodeMemory = sync.Pool{New: func() any { return new([]node) }}

type compiler struct {
	*Program
	nodes []node
	cells []float64
	slab  []register
	idle  []*register
}

func (c *compiler) register(axis Axis) *register {
	c.slab = append(c.slab, register{axis: axis, output: -1})
	r := &c.slab[len(c.slab)-1]
	if axis <= Scalar {
		r.data, c.cells = c.cells[:1], c.cells[1:]
	}
	return r
}

func (c *compiler) constant(value float64) *register {
	r := c.register(Fixed)
	r.data[0] = value
	return r
}

// emit returns the register of e, after the instructions that fill it.
func (c *compiler) emit(e *Expr) *register {
	n := &c.nodes[e.id]
	switch {
	case n.r != nil:
	case e.op == opConst:
		n.r = c.constant(e.value)
	case e.op == opVar:
		n.r = c.register(n.axis)
		c.inputs[n.axis] = append(c.inputs[n.axis], binding{e.v, n.r})
	default:
		in, operands := c.lower(e)
		in.dst = c.destination(n)
		n.r = in.dst
		c.code[n.axis] = append(c.code[n.axis], in)
		for _, operand := range operands {
			if operand == nil {
				continue
			}
			used := &c.nodes[operand.id]
			if used.uses--; used.uses == 0 && used.axis == grid {
				c.idle = append(c.idle, used.r)
			}
		}
	}
	return n.r
}

// lower returns e's instruction and the expressions that it reads. A product that only feeds a
// sum is fused into it, except along Outer: the programs for a density and for its derivatives must
// round y − b·z alike, since a sharp density magnifies that last bit.
func (c *compiler) lower(e *Expr) (instruction, [3]*Expr) {
	in, operands := instruction{op: e.op, fn: e.fn, special: e.special, order: e.value, b: c.one, c: c.zero}, e.operands()
	if e.op == opAdd {
		operands = [3]*Expr{e.a, nil, e.b}
		for _, pair := range [][2]*Expr{{e.b, e.a}, {e.a, e.b}} {
			if n := c.nodes[pair[0].id]; pair[0].op == opMul && n.r == nil && n.uses == 1 && n.axis == c.nodes[e.id].axis && n.axis != Outer {
				operands = [3]*Expr{pair[0].a, pair[0].b, pair[1]}
			}
		}
		in.op = opMul
	}
	for i, slot := range []**register{&in.a, &in.b, &in.c} {
		if operands[i] != nil {
			*slot = c.emit(operands[i])
		}
	}
	return in, operands
}

// destination returns a register for n. Grid registers are reused once their last reader has run.
func (c *compiler) destination(n *node) *register {
	if n.axis == grid && n.output < 0 && len(c.idle) > 0 {
		r := c.idle[len(c.idle)-1]
		c.idle = c.idle[:len(c.idle)-1]
		return r
	}
	r := c.register(n.axis)
	switch {
	case n.axis == grid && n.output >= 0:
		r.output = n.output
	case n.axis >= Outer:
		c.owned[n.axis] = append(c.owned[n.axis], r)
	}
	return r
}
