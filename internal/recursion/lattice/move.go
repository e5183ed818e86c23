package lattice

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// move is a kernel from the previous state to the new one: an initial law, a transition, or a
// transition times the observations that name both states.
type move struct {
	owner    *process
	channels *term.Channels
	// of and logDensity have their channels hidden.
	of         law.Given
	logDensity *formula.Expr
	// gaussian is true for a normal law with no observation in it, and linear when its mean is
	// also linear in the previous state and its sd free of it.
	gaussian, linear bool
	// sliding is true when a linear kernel depends only on the distance between the states.
	sliding bool
	// flat is true for the improper density 1.
	flat bool
	// byRow is true when the kernel depends on the row, and so cannot be tabulated.
	byRow bool

	// bulk has the outputs below, over the previous state.
	bulk     *nodal
	jacobian *nodal
	links    []term.Link

	sheets    [forms][engine.Hessian + 1]*sheet
	tables    [2]table // values, and values with derivatives
	pullbacks [engine.Hessian + 1]*term.Pullback
	held      held
}

// The outputs of move.bulk. Inflow and outflow are the kernel's precision in the new state and in
// the previous one.
const (
	centre = iota
	spread
	inflow
	outflow
)

// form is a way to evaluate a move.
type form int

const (
	direct   form = iota
	logs          // the logarithm
	gauged        // scaled at each node of both windows
	bandpass      // see blurred
	forms
)

// The Input variables of a move.
const (
	inputSpacing = iota
	inputGaugeFrom
	inputGaugeTo
)

func (p *process) newMove(of law.Given, joint []int) *move {
	sys, chart := p.sys, p.sys.Chart()
	m := &move{owner: p, channels: term.NewChannels(p.free), byRow: of.Has(formula.Column) || joint != nil}
	of = of.Map(chart)
	m.of = of.Map(m.channels.Hide)
	m.logDensity = sys.LogCoordinate(0, m.of)

	lag, state := formula.Var{Kind: formula.Lag}, formula.Var{Kind: formula.State}
	mid, sd := sys.Bulk(0, of)
	in, out := sd.Square().Recip(), term.Information(mid, sd, lag)
	atCentre := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v == state {
			return mid
		}
		return nil
	})
	for _, i := range joint {
		seen, y, none := sys.Observations[i].Law.Map(chart), sys.Y(i), sys.Graph.Const(0)
		logDensity := seen.Map(m.channels.Hide).LogDensity(y)
		if len(joint) > 1 {
			logDensity = y.Known().Select(logDensity, none)
		}
		m.logDensity = m.logDensity.Add(logDensity)
		yMid, ySD := seen.Law.Bulk(seen.Args)
		in, out = in.Add(atCentre(term.Information(yMid, ySD, state))), out.Add(atCentre(term.Information(yMid, ySD, lag)))
	}
	m.gaussian = of.Normal() && sys.States[0].Transition.Law.Support == law.Real && joint == nil
	m.linear = m.gaussian && !sd.Has(formula.Lag) && !mid.Diff(lag).Has(formula.Lag)
	if !m.linear {
		// Outflow also marks the states at which the move is undefined.
		out = out.Add(mid.Void())
	}
	m.bulk = p.newNodal(mid, sd, in, out)
	m.sliding = m.linear && mid.Diff(lag).Is(1)
	return m
}

// flatten makes m the improper density 1. Its bulk still says where to search.
func (m *move) flatten() *move {
	m.flat, m.gaussian, m.linear = true, false, false
	m.channels, m.logDensity = term.NewChannels(nil), m.owner.sys.Graph.Const(0)
	return m
}

// reset forgets everything that depends on θ.
func (m *move) reset() {
	m.bulk.fresh = false
	if m.jacobian != nil {
		m.jacobian.fresh = false
	}
	for _, byOrder := range &m.sheets {
		for _, s := range byOrder {
			if s != nil {
				s.fresh = false
			}
		}
	}
	m.dropTables()
	m.held.on.n = 0
}

func (m *move) dropTables() {
	for i := range m.tables {
		m.tables[i].n, m.tables[i].credit, m.tables[i].pairs.Rows = 0, -1, 0
	}
}

// blurWidth is the sd, in spacings, of the Gaussian from which the band-limited kernel is built,
// and blurOrder is the number of its corrections.
const (
	blurWidth = 1.65
	blurOrder = 10
)

// blurred returns a stand-in for the normal density when the lattice is too coarse for it. It acts
// as that density does on any function that the lattice resolves, and holds no higher frequency.
//
// With d = (blurWidth·h)², the normal law's transform exp(−s²u²/2) is exp(−(s²+d)u²/2)·exp(du²/2).
// Cutting the series of the last factor leaves a wider Gaussian times Hermite polynomials.
func blurred(z, mean, sd, h *formula.Expr) *formula.Expr {
	d := h.Times(blurWidth).Square()
	precision := sd.Square().Add(d).Recip()
	t, share := z.Sub(mean).Square().Mul(precision).Times(0.5), d.Mul(precision)
	// He_2r(x) (−½)^r / r! is the Laguerre polynomial L_r^(−½)(x²/2), summed here by its recurrence.
	before, current := z.Graph().Const(0), z.Graph().Const(1)
	sum := current
	for r := range blurOrder {
		n := float64(r)
		next := current.Mul(t.Neg().Plus(2*n + 0.5)).Sub(before.Mul(share.Times(n - 0.5))).Mul(share.Times(1 / (n + 1)))
		before, current, sum = current, next, sum.Add(next)
	}
	return t.Neg().Add(precision.Log().Times(0.5)).Plus(-formula.LogRoot2Pi).Exp().Mul(sum)
}

// sheet evaluates a move over pairs of nodes: a row for each previous node, a column for each new.
type sheet struct {
	*formula.Program
	from, to           nodes
	gaugeFrom, gaugeTo []float64
	spacing            [1]float64
	k                  int
	fresh              bool
	values             formula.Values
}

// gaugeCeiling keeps a gauged kernel finite at nodes that have no mass.
const gaugeCeiling = 600

func (m *move) sheet(f form, order engine.Order) *sheet {
	if s := m.sheets[f][order]; s != nil {
		return s
	}
	g := m.owner.sys.Graph
	h := g.Var(formula.Input, inputSpacing)
	kernel := m.logDensity.Add(h.Log())
	switch f {
	case direct:
		kernel = kernel.Exp()
	case gauged:
		kernel = kernel.Add(g.Var(formula.Input, inputGaugeFrom)).Sub(g.Var(formula.Input, inputGaugeTo)).Min(g.Const(gaugeCeiling)).Exp()
	case bandpass:
		kernel = blurred(g.Var(formula.State, 0), m.of.Args[0], m.of.Args[1], h).Mul(h)
	}
	s := &sheet{Program: formula.Compile(m.channels.Plain(kernel, order), func(v formula.Var) formula.Axis {
		switch {
		case v.Kind == formula.Param:
			return formula.Fixed
		case v.Kind == formula.Lag || v == formula.Var{Kind: formula.Input, Index: inputGaugeFrom}:
			return formula.Outer
		case v.Kind == formula.State || v == formula.Var{Kind: formula.Input, Index: inputGaugeTo}:
			return formula.Inner
		}
		return formula.Scalar
	})}
	s.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.Lag:
			return s.from.z[0]
		case formula.State:
			return s.to.z[0]
		case formula.Input:
			return [...][]float64{s.spacing[:], s.gaugeFrom, s.gaugeTo}[v.Index]
		}
		return term.RowValue(m.owner.sys, m.owner.theta, s.k, v)
	}
	m.sheets[f][order] = s
	return s
}

// load readies the sheet for step k between two windows.
func (s *sheet) load(k int, from, to window) { s.loadSpaced(k, from, to, to.h) }

// loadPoint readies the sheet for step k from a window to the point z.
func (s *sheet) loadPoint(k int, from window, z float64) { s.loadSpaced(k, from, point(z), 1) }

func (s *sheet) loadSpaced(k int, from, to window, h float64) {
	if !s.fresh {
		s.Load(formula.Fixed, 1, s.values)
	}
	s.k, s.fresh, s.spacing[0] = k, true, h
	s.from.moveTo(from)
	s.to.moveTo(to)
	s.Load(formula.Scalar, 1, s.values)
	s.Load(formula.Outer, from.n, s.values)
	s.Load(formula.Inner, to.n, s.values)
}

// table is a move that does not depend on the row, over a square of the base lattice.
type table struct {
	window
	order  engine.Order
	planes []simd.Matrix
	memory *[]float64
	// pairs, when it has rows, sums the smoothed weight of each pair of nodes over the steps. The
	// chain rule then meets each plane once, and not at every step. Only a table that covers every
	// step has it, since that one lasts until Flush.
	pairs simd.Matrix
	// credit is how many entries may yet be spent on tables, or -1 before the first. It grows
	// with the entries computed for want of one, so a state that roams costs at most twice what it
	// would with no table.
	credit float64
}

// tableLimit is the most nodes on a side of a table.
const tableLimit = 768

// table returns a table that covers the step from one window to another, or nil.
func (m *move) table(f form, order engine.Order, from, to window) *table {
	p, t := m.owner, &m.tables[min(order, 1)]
	if t.order == order && t.contains(from) && t.contains(to) {
		return t
	}
	if m.byRow || m == p.opener || from.h != p.base || to.h != p.base || from.hull(to).n > tableLimit {
		return nil
	}
	need, entries := from.hull(to), float64(from.n*to.n)
	side, lasting := t.grown(need, tableLimit), false
	if t.credit < 0 || t.order != order {
		t.credit, t.order, t.n = entries*float64(p.end-p.start)/2, order, 0
		if expected := p.expected(order); !m.sliding && expected.n > 0 && expected.hull(need).n <= tableLimit {
			side, lasting = expected.hull(need).aligned(), order > engine.Value && p.aligns
		}
	}
	// An odd number of vectors to a row spreads the rows over the cache.
	side.n |= lanes
	if t.credit += entries; t.credit < float64(side.n*side.n) {
		return nil
	}
	t.credit -= float64(side.n * side.n)
	count, area := 1+m.channels.Count(order), side.n*side.n
	size := count * area
	if lasting {
		size += area
	}
	if t.memory == nil {
		t.memory = tableMemory.get()
	}
	t.window, *t.memory, t.planes = side, simd.Resize(*t.memory, size), t.planes[:0]
	for i := range count {
		t.planes = append(t.planes, simd.Matrix{Data: (*t.memory)[i*area:], Rows: side.n, Cols: side.n, Stride: side.n})
	}
	if t.pairs = (simd.Matrix{}); lasting {
		t.pairs = simd.Matrix{Data: (*t.memory)[count*area:], Rows: side.n, Cols: side.n, Stride: side.n}
		clear(t.pairs.Data)
	}
	s := m.sheet(f, order)
	s.load(0, side, side)
	s.Eval(t.planes, 0, 0)
	return t
}

// expected returns the range of the base lattice that steps of an order are likely to use.
func (p *process) expected(order engine.Order) (w window) {
	if order == engine.Value {
		if p.hints.hi > p.hints.lo {
			w = spanning(p.hints.lo, p.hints.hi, p.base)
			w = w.part(-lanes, w.n+lanes)
		}
		return w
	}
	for i := range p.steps {
		if s := p.steps[i].window; s.h == p.base && w.n == 0 {
			w = s
		} else if s.h == p.base {
			w = w.hull(s)
		}
	}
	return w
}
