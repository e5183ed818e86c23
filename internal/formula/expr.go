// Package formula parses expressions, differentiates them, and evaluates them over vectors. It is
// the one differentiation layer under built-in families and users' models alike.
//
// Expressions live in a Graph, which keeps one copy of each, so equal expressions are the same
// pointer. Sums and products are regrouped as they are built, so that what varies least stands
// together: (x + a·u) + b·v becomes x + (a·u + b·v). A Program can then lift the slow-moving part
// out of its inner loop.
package formula

import (
	"math"
	"math/bits"
	"sync"
)

// Kind is the sort of a variable. Kinds are ordered from the slowest to vary to the fastest.
type Kind uint8

// The kinds.
const (
	Param  Kind = iota + 1 // an element of θ
	Column                 // a value of the current row
	Input                  // a value that a kernel supplies
	Lag                    // a state at the step before
	State                  // a state at this step
	Shock                  // a standard normal draw that is new at this step
	Lead                   // the expected value of a state at the step after
)

// Var identifies a variable.
type Var struct {
	Kind  Kind
	Index int
}

type op uint8

const (
	opConst op = iota
	opVar
	opAdd
	opMul
	opCall    // fn(a), where value is the function's order or exponent
	opSelect  // a ≠ 0 ? b : c
	opSpecial // special(a, b, c), where value is the order of the derivative
)

// Expr is an immutable expression.
type Expr struct {
	graph   *Graph
	a, b, c *Expr
	fn      *function
	special *special
	value   float64
	v       Var
	// filter has a bit for each variable that occurs, and may have others.
	filter uint64
	id     int32
	kinds  uint8
	op     op
	// positive marks an expression that is above 0 by its form.
	positive bool
	// log remembers Log, which would otherwise visit a shared factor once for each path to it.
	log *Expr
}

func (e *Expr) operands() [3]*Expr { return [3]*Expr{e.a, e.b, e.c} }

// Const returns a constant.
func (g *Graph) Const(value float64) *Expr {
	if value == 0 {
		value = 0 // -0 and 0 are one constant
	}
	return g.intern(Expr{op: opConst, value: value})
}

// Var returns a variable.
func (g *Graph) Var(kind Kind, index int) *Expr {
	v := Var{kind, index}
	return g.intern(Expr{op: opVar, v: v, kinds: 1 << kind, filter: v.bit()})
}

// Bound declares that a variable never exceeds largest. The laws of counts use a quicker form when
// they know that the counts are small.
func (g *Graph) Bound(v Var, largest float64) { g.largest[v] = largest }

// AtMost reports whether e is a constant, or a variable with a Bound, that is within limit.
func (e *Expr) AtMost(limit float64) bool {
	if e.op == opVar {
		largest, known := e.graph.largest[e.v]
		return known && largest <= limit
	}
	return e.op == opConst && e.value <= limit
}

func (v Var) bit() uint64 {
	switch v.Kind {
	case Param:
		return 1 << (v.Index % 40)
	case Input:
		return 1 << (40 + v.Index%16)
	case Column:
		return 1 << (56 + v.Index%2)
	case Lag:
		return 1 << (58 + v.Index%3)
	}
	return 1 << (61 + v.Index%3)
}

// Graph returns the graph that owns e.
func (e *Expr) Graph() *Graph { return e.graph }

// Constant returns e's value if it is a constant.
func (e *Expr) Constant() (value float64, ok bool) { return e.value, e.op == opConst }

// Variable returns the variable that e is, if it is one.
func (e *Expr) Variable() (v Var, ok bool) { return e.v, e.op == opVar }

// Masks reports whether e asks if a value is missing, or chooses by that.
func (e *Expr) Masks() bool { return e.calls(fnKnown) || e.op == opSelect && e.a.calls(fnKnown) }

// Is reports whether e is the given constant.
func (e *Expr) Is(value float64) bool { return e.op == opConst && e.value == value }

// Has reports whether a variable of any of the kinds occurs in e.
func (e *Expr) Has(kinds ...Kind) bool {
	for _, kind := range kinds {
		if e.kinds&(1<<kind) != 0 {
			return true
		}
	}
	return false
}

// Vars lists the variables of the expressions, in order of first occurrence.
func Vars(exprs ...*Expr) []Var {
	var vars []Var
	for _, e := range postorder(exprs) {
		if e.op == opVar {
			vars = append(vars, e.v)
		}
	}
	return vars
}

// seenMemory holds sets with a bit for each expression of a graph, all clear. Visiting a few expressions
// then costs no more in a graph of very many.
var seenMemory = sync.Pool{New: func() any { return new([]uint64) }}

// postorder lists each distinct part of the expressions after its operands.
func postorder(roots []*Expr) []*Expr {
	if len(roots) == 0 {
		return nil
	}
	memory := seenMemory.Get().(*[]uint64)
	defer seenMemory.Put(memory)
	if words := 1 + roots[0].graph.size/64; len(*memory) < words {
		*memory = make([]uint64, 2*words)
	}
	var (
		order []*Expr
		seen  = *memory
		visit func(*Expr)
	)
	visit = func(e *Expr) {
		if e == nil || seen[e.id/64]&(1<<(e.id%64)) != 0 {
			return
		}
		seen[e.id/64] |= 1 << (e.id % 64)
		visit(e.a)
		visit(e.b)
		visit(e.c)
		order = append(order, e)
	}
	for _, root := range roots {
		visit(root)
	}
	for _, e := range order {
		seen[e.id/64] = 0
	}
	return order
}

// rank is the fastest kind in e, or 0 for a constant.
func (e *Expr) rank() int { return max(bits.Len8(e.kinds)-1, 0) }

// Eval evaluates e once. A Program is the way to evaluate many times.
func (e *Expr) Eval(value func(Var) float64) float64 {
	values := map[*Expr]float64{}
	for _, n := range postorder([]*Expr{e}) {
		a, b, c := values[n.a], values[n.b], values[n.c]
		switch n.op {
		case opConst:
			values[n] = n.value
		case opVar:
			values[n] = value(n.v)
		case opAdd:
			values[n] = a + b
		case opMul:
			values[n] = a * b
		case opCall:
			values[n] = n.fn.eval(a, n.value)
		case opSelect:
			values[n] = choose(a, b, c)
		case opSpecial:
			values[n] = n.special.value(a, b, c, n.value)
		}
	}
	return values[e]
}

func choose(condition, then, otherwise float64) float64 {
	switch {
	case math.IsNaN(condition):
		return condition
	case condition != 0:
		return then
	}
	return otherwise
}
