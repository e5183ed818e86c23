package lattice

import (
	"lmmd/internal/formula"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// environment is what the formulas are evaluated at: the data, θ and the base lattice.
type environment struct {
	sys        *system.System
	start, end int // the rows to filter
	theta      []float64
	version    int // counts the changes of θ
	base       baseLattice
}

// nodes is a window with its coordinates.
type nodes struct {
	window
	z [1][]float64
}

func (n *nodes) moveTo(w window) {
	if n.window == w {
		return
	}
	n.window = w
	n.z[0] = simd.Resize(n.z[0], w.n)
	for i := range n.z[0] {
		n.z[0][i] = w.at(i)
	}
}

// nodeProgram evaluates formulas on one window, whose nodes stand for the Lag or the State
// variable. It computes again only when θ, the row or the nodes require.
type nodeProgram struct {
	*formula.Program
	env        *environment
	byRow      bool // the outputs depend on the row
	on         nodes
	k, version int
	values     formula.Values
}

func newNodeProgram(env *environment, outputs ...*formula.Expr) *nodeProgram {
	axes := [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Scalar, formula.Lag: formula.Inner, formula.State: formula.Inner}
	p := &nodeProgram{env: env, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis { return axes[v.Kind] })}
	p.byRow = p.Uses(formula.Scalar)
	p.values = func(v formula.Var) []float64 {
		if v.Kind >= formula.Lag {
			return p.on.z[0]
		}
		return term.RowValue(env.sys, env.theta, p.k, v)
	}
	return p
}

// seek computes the outputs for step k on nodes that include w, and returns w's position among them.
func (p *nodeProgram) seek(k int, w window) int {
	if p.version != p.env.version {
		p.version = p.env.version
		p.Load(formula.Fixed, 1, p.values)
	} else if (!p.byRow || p.k == k) && p.on.contains(w) {
		return w.lo - p.on.lo
	}
	p.k = k
	if p.byRow {
		p.Load(formula.Scalar, 1, p.values)
		p.on.moveTo(w)
	} else {
		p.on.moveTo(p.env.base.around(w))
	}
	p.Load(formula.Inner, p.on.n, p.values)
	return w.lo - p.on.lo
}

// get returns an output at one position.
func (p *nodeProgram) get(output, at int) float64 {
	values := p.Output(output)
	return values[min(at, len(values)-1)]
}

// The Input variables of a pairProgram.
const (
	inputSpacing = iota
	inputScaleFrom
	inputScaleTo
)

// pairProgram evaluates formulas on pairs of nodes: a row for each previous node, a column for each new.
type pairProgram struct {
	*formula.Program
	env        *environment
	from, to   nodes
	spacing    [1]float64
	k, version int
	values     formula.Values
}

// newPairProgram compiles outputs. It reads the log scales through the pointer each time it loads.
func newPairProgram(env *environment, scales *logScales, outputs []*formula.Expr) *pairProgram {
	p := &pairProgram{env: env, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		switch {
		case v.Kind == formula.Param:
			return formula.Fixed
		case v.Kind == formula.Lag || v == formula.Var{Kind: formula.Input, Index: inputScaleFrom}:
			return formula.Outer
		case v.Kind == formula.State || v == formula.Var{Kind: formula.Input, Index: inputScaleTo}:
			return formula.Inner
		}
		return formula.Scalar
	})}
	p.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.Lag:
			return p.from.z[0]
		case formula.State:
			return p.to.z[0]
		case formula.Input:
			return [...][]float64{inputSpacing: p.spacing[:], inputScaleFrom: scales.from, inputScaleTo: scales.to}[v.Index]
		}
		return term.RowValue(env.sys, env.theta, p.k, v)
	}
	return p
}

// load readies the program for step k between two windows, where a new node has the weight h.
func (p *pairProgram) load(k int, from, to window, h float64) {
	if p.version != p.env.version {
		p.version = p.env.version
		p.Load(formula.Fixed, 1, p.values)
	}
	p.k = k
	p.spacing[0] = h
	p.from.moveTo(from)
	p.to.moveTo(to)
	p.Load(formula.Scalar, 1, p.values)
	p.Load(formula.Outer, from.n, p.values)
	p.Load(formula.Inner, to.n, p.values)
}
