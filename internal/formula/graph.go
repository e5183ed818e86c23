package formula

import "math"

// Graph owns expressions. It is not safe for concurrent use: building, differentiating or
// substituting may add to it. Compiled Programs are independent of it and of each other.
type Graph struct {
	// slabs hold the expressions in order of id, and never move.
	slabs []*[slabSize]Expr
	size  int
	// slots is a hash table of them, with linear probing, at most half full. A generated model has a
	// million expressions, for which a map would take four times the memory.
	slots   []slot
	largest map[Var]float64
}

const slabSize, firstSlots = 64, 512

// slot holds an expression's hash and its id plus 1, or zeros.
type slot struct{ hash, next uint32 }

// NewGraph returns an empty graph.
func NewGraph() *Graph { return &Graph{slots: make([]slot, firstSlots), largest: map[Var]float64{}} }

// Size returns the number of expressions in the graph.
func (g *Graph) Size() int { return g.size }

func (g *Graph) at(id int) *Expr { return &g.slabs[id/slabSize][id%slabSize] }

// hash mixes what identifies e, with the multiplier of Fibonacci hashing.
func (e *Expr) hash() uint32 {
	h := uint64(e.op)
	mix := func(word uint64) {
		h = (h ^ word) * 0x9e3779b97f4a7c15
		h ^= h >> 32
	}
	mix(uint64(e.v.Index)<<16 | uint64(e.v.Kind)<<8)
	mix(math.Float64bits(e.value))
	if e.fn != nil {
		mix(uint64(e.fn.id))
	}
	for _, operand := range e.operands() {
		if operand != nil {
			mix(uint64(operand.id))
		}
	}
	mix(0)
	return uint32(h)
}

func (e *Expr) same(other *Expr) bool {
	return e.op == other.op && e.operands() == other.operands() && e.fn == other.fn && e.special == other.special && e.v == other.v &&
		math.Float64bits(e.value) == math.Float64bits(other.value)
}

// intern returns the graph's one copy of e.
func (g *Graph) intern(e Expr) *Expr {
	hash, mask := e.hash(), uint32(len(g.slots)-1)
	i := hash & mask
	for ; g.slots[i].next != 0; i = (i + 1) & mask {
		if g.slots[i].hash != hash {
			continue
		}
		if found := g.at(int(g.slots[i].next - 1)); found.same(&e) {
			return found
		}
	}
	e.graph, e.id = g, int32(g.size)
	for _, operand := range e.operands() {
		if operand != nil {
			e.kinds, e.filter = e.kinds|operand.kinds, e.filter|operand.filter
		}
	}
	e.positive = e.calls(fnExp) || e.calls(fnSqrt) && e.a.positive || e.calls(fnLogistic) || e.calls(fnPhi) ||
		e.op == opMul && e.a.positive && e.b.positive || e.op == opConst && e.value > 0
	if g.size%slabSize == 0 {
		g.slabs = append(g.slabs, new([slabSize]Expr))
	}
	kept := g.at(g.size)
	*kept = e
	g.size++
	g.slots[i] = slot{hash, uint32(g.size)}
	if 2*g.size > len(g.slots) {
		g.doubleSlots()
	}
	return kept
}

func (g *Graph) doubleSlots() {
	slots := make([]slot, 2*len(g.slots))
	mask := uint32(len(slots) - 1)
	for _, s := range g.slots {
		if s.next == 0 {
			continue
		}
		i := s.hash & mask
		for slots[i].next != 0 {
			i = (i + 1) & mask
		}
		slots[i] = s
	}
	g.slots = slots
}
