package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// move evaluates a rule: the weight that each of a list of sources gives each node of an axis.
type move struct {
	rule
	p        *process
	channels *term.Channels
	// args are the rule's arguments with the channels hidden.
	args []*formula.Expr
	// earlier lists the parents that belong to the step before.
	earlier []int
	linear  bool
	// place gives the centre and spread at each source, guide the mean, sd and spread, and noise the
	// spread alone.
	place, guide, noise *formula.Program
	densities           [engine.Hessian + 1]*formula.Program
	pullbacks           [engine.Hessian + 1]*term.Pullback
	jacobian            *formula.Program
	links               []term.Link

	// sources has, for each label, that axis's coordinate at each source.
	sources [labels][]float64
	count   int
	targets []float64
	values  formula.Values

	// sheets are count × nodes: the weights, then their derivatives in the order of
	// term.Channels.Derivatives.
	sheets []simd.Matrix
	memory []float64
	sound  []float64
}

func axisOf(v formula.Var) formula.Axis {
	switch v.Kind {
	case formula.Lag:
		return formula.Outer
	case formula.State:
		return formula.Inner
	case formula.Param:
		return formula.Fixed
	}
	return formula.Scalar
}

func (p *process) newMove(r rule) *move {
	m := &move{rule: r, p: p, linear: r.affine(), channels: term.NewChannels(p.free)}
	m.args = r.of.Map(m.channels.Hide).Args
	m.place = formula.Compile([]*formula.Expr{r.centre, r.spread}, axisOf)
	m.guide = formula.Compile([]*formula.Expr{r.mean, r.sd, r.spread}, axisOf)
	m.noise = formula.Compile([]*formula.Expr{r.spread}, axisOf)
	m.earlier = slices.DeleteFunc(r.parents(), func(l int) bool { return l >= most })
	m.values = func(v formula.Var) []float64 {
		switch v.Kind {
		case formula.Lag:
			return m.sources[v.Index]
		case formula.State:
			return m.targets
		}
		return p.value(v)
	}
	return m
}

// load runs a program over the sources.
func (m *move) load(program *formula.Program) {
	program.Load(formula.Fixed, 1, m.values)
	program.Load(formula.Scalar, 1, m.values)
	program.Load(formula.Outer, m.count, m.values)
}

// series is an output that may have one value for every position.
type series []float64

func (s series) at(i int) float64 { return s[min(i, len(s)-1)] }

// at returns the mean and sd of the coordinate after the single point x.
func (m *move) at(x *[most]float64) (mean, sd float64) {
	m.count = 1
	for l, v := range x {
		m.sources[l] = append(m.sources[l][:0], v)
	}
	m.load(m.guide)
	return m.guide.Output(0)[0], m.guide.Output(1)[0]
}

// over makes the sources every combination of nodes of the listed axes, row-major.
func (m *move) over(axes *[labels]axis, listed []int) {
	m.count = extent(axes, listed)
	for i, l := range listed {
		m.sources[l] = simd.Resize(m.sources[l], m.count)
		axes[l].spread(m.sources[l], extent(axes, listed[i+1:]))
	}
}

// extent is the number of combinations of nodes of the listed axes.
func extent(axes *[labels]axis, listed []int) int {
	n := 1
	for _, l := range listed {
		n *= axes[l].n
	}
	return n
}

// weigh fills the sheets for the given axis, and returns the log of the factor that they were
// divided by. A source at which the law is undefined gives no weight.
func (m *move) weigh(to *axis, order engine.Order) (float64, error) {
	m.load(m.place)
	centre, spread := series(m.place.Output(0)), series(m.place.Output(1))
	m.sound = simd.Resize(m.sound, m.count)
	for s := range m.sound {
		if m.sound[s] = centre.at(s) + spread.at(s); spread.at(s) < 0 {
			m.sound[s] = math.NaN()
		}
	}
	flawed := !finite(simd.Sum(m.sound))
	if flawed {
		m.p.flawed = true
		var coordinates [][]float64
		for _, l := range m.parents() {
			coordinates = append(coordinates, m.sources[l])
		}
		if !mend(coordinates, m.sound) {
			return 0, m.undefined()
		}
		m.load(m.place)
	}
	m.shape(1+m.channels.Count(order), to.n)
	shift := 0.0
	switch {
	case to.blur > 0:
		m.blurred(to, centre, spread)
	case m.flat:
		simd.Fill(m.sheets[0].Data, to.step)
	case !to.narrow:
		shift = m.direct(to, order, true)
	default:
		alone := simd.Max(spread) <= widestNarrow*to.step
		if !alone {
			m.direct(to, order, false)
		}
		m.interpolate(to, centre, spread, alone)
	}
	for s := 0; flawed && s < m.count; s++ {
		for t := 0; !finite(m.sound[s]) && t < len(m.sheets); t++ {
			clear(m.sheets[t].Row(s))
		}
	}
	if !finite(shift) {
		return 0, m.undefined()
	}
	if len(m.sheets) > 1 {
		if m.jacobian == nil {
			var slopes []*formula.Expr
			m.links, slopes = m.channels.Jacobian()
			m.jacobian = formula.Compile(slopes, axisOf)
		}
		m.load(m.jacobian)
	}
	return shift, nil
}

func (m *move) undefined() error {
	return m.p.failure("the law of state %d is undefined: an argument is out of its range, or the states are not stable", m.state+1)
}

func (m *move) shape(sheets, nodes int) {
	size := m.count * nodes
	m.memory, m.sheets = simd.Resize(m.memory, sheets*size), m.sheets[:0]
	for t := range sheets {
		m.sheets = append(m.sheets, simd.Matrix{Data: m.memory[t*size:][:size], Rows: m.count, Cols: nodes, Stride: nodes})
	}
}

// direct sets each weight to the density times the spacing. With rescale it makes the largest 1,
// and returns the log of the divisor.
func (m *move) direct(to *axis, order engine.Order, rescale bool) float64 {
	if m.densities[order] == nil {
		of, sys := m.of.Law.Of(m.args...), m.p.sys
		if m.normal() {
			sys = m.p.charted
		}
		m.densities[order] = formula.Compile(m.channels.Derivatives(sys.LogCoordinate(m.state, of), order), axisOf)
	}
	program, weights := m.densities[order], m.sheets[0].Data
	m.targets = simd.Resize(m.targets, to.n)
	to.spread(m.targets, 1)
	m.load(program)
	program.Load(formula.Inner, to.n, m.values)
	program.Eval(m.sheets, 0, 0)
	top := -math.Log(to.step)
	if rescale {
		top = simd.Max(weights)
	}
	simd.Exp(weights, weights, -top)
	for _, sheet := range m.sheets[1:] {
		simd.Mul(sheet.Data, sheet.Data, weights)
	}
	if all := m.memory; !finite(simd.Sum(all)) {
		// Nodes outside the law's support have no density, and no derivative.
		for i, v := range all {
			if !finite(v) && !(weights[i%len(weights)] > 0) {
				all[i] = 0
			}
		}
	}
	return top + math.Log(to.step)
}

// blurred sets the weights to those of a normal law that is wider than the rule's.
func (m *move) blurred(to *axis, centre, spread series) {
	for s := range m.count {
		row, sd := m.sheets[0].Row(s), math.Hypot(spread.at(s), to.blur)
		for i := range row {
			z := (to.at(i) - centre.at(s)) / sd
			row[i] = -z * z / 2
		}
		simd.Exp(row, row, math.Log(to.step/sd)-formula.LogRoot2Pi)
	}
}

// pullback returns the chain rule from the channels at each source to the parameters.
func (m *move) pullback(order engine.Order) *term.Pullback {
	if m.pullbacks[order] == nil {
		m.pullbacks[order] = m.channels.Pullback(order, formula.Lag)
	}
	return m.pullbacks[order]
}
