package spectral

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
)

// narrowStates says which states are narrow.
type narrowStates [maxStates]bool

func (n narrowStates) any() bool { return n != narrowStates{} }

// transition takes the probabilities at the source nodes to a density at the target nodes. Its
// factors are integrals over the previous state, and then the sum of each narrow state's series.
type transition struct {
	model *model
	// laws has each state's law, as formulas of the coordinates. One whose Law is nil is flat.
	laws []law.Given
	// joint lists the observations that are part of the kernel.
	joint []int
	// coupled is true when a state names another's lag, and byRow when the kernel changes with the row.
	coupled, byRow bool
	// shape gives the centre, spread and precisions from which the nodes are chosen.
	shape *term.CloudProgram

	// narrow is the choice for the current θ, and built has the integrals for each choice so far.
	narrow narrowStates
	built  map[narrowStates][]*integral
	// factors and series are bound to the current nodes.
	factors []*integral
	series  []*axisMap
}

// newTransition returns the transition with the given laws. Unless it repeats, they read row 0 alone.
func (m *model) newTransition(laws []law.Given, joint []int, repeats bool) *transition {
	t := &transition{model: m, joint: joint, byRow: joint != nil, built: map[narrowStates][]*integral{}}
	chart := m.sys.Chart()
	for i, given := range laws {
		if given.Law != nil {
			given = given.Map(chart)
		}
		t.laws = append(t.laws, given)
		for _, v := range formula.Vars(given.Args...) {
			t.coupled = t.coupled || v.Kind == formula.Lag && v.Index != i
			t.byRow = t.byRow || v.Kind == formula.Column && repeats
		}
	}
	return t
}

// logDensity returns the log density of state i's coordinate, with its arguments rewritten. A flat
// state is uniform on the box before row 0, and has the improper density 1 at row 0.
func (t *transition) logDensity(i int, rewrite func(*formula.Expr) *formula.Expr) *formula.Expr {
	sys := t.model.sys
	if t.laws[i].Law != nil {
		return sys.LogCoordinate(i, t.laws[i].Map(rewrite))
	}
	level := 1.0
	if a := &t.model.axes[i]; t == t.model.initial {
		level /= density.State(a.chart, a.zHi) - density.State(a.chart, a.zLo)
	}
	slope := sys.Chart()(sys.Graph.Var(formula.State, i)).Diff(formula.Var{Kind: formula.State, Index: i})
	return slope.Times(level).Log()
}

// logKernel returns the sum of the log densities of the states that are not narrow, and of the
// joint observations that are present.
func (t *transition) logKernel(rewrite func(*formula.Expr) *formula.Expr) *formula.Expr {
	sys := t.model.sys
	chart := sys.Chart()
	sum := sys.Graph.Const(0)
	for i := range t.laws {
		if !t.narrow[i] {
			sum = sum.Add(t.logDensity(i, rewrite))
		}
	}
	for _, o := range t.joint {
		y := sys.Y(o)
		sum = sum.Add(y.Known().Select(sys.Observations[o].Law.Map(chart).Map(rewrite).LogDensity(y), sys.Graph.Const(0)))
	}
	return sum
}

// The Input variables of a narrow state's kernel: the angular frequency and phase of a basis function.
const (
	inputAngular = iota
	inputPhase
)

// kernel returns the density of state i given the previous state or, for a narrow state, the mean of
// a basis function: Ψ_X of the paper, which for a normal law is cos(ω·mean − phase)·exp(−ω²sd²/2).
// A law that is centred outside the box gives 0, since the series would wrap it round.
func (t *transition) kernel(i int, channels *term.Channels) *formula.Expr {
	if !t.narrow[i] {
		return t.logDensity(i, channels.Hide).Exp()
	}
	g, a := t.model.sys.Graph, &t.model.axes[i]
	args := t.laws[i].Map(channels.Hide).Args
	mean, sd := args[0].Plus(-a.lo), args[1]
	angular := g.Var(formula.Input, inputAngular)
	inside := mean.Above(g.Const(0)).Mul(g.Const(a.width).Above(mean))
	damping := angular.Mul(sd).Square().Times(-0.5).Exp()
	return angular.Mul(mean).Sub(g.Var(formula.Input, inputPhase)).Cos().Mul(damping).Mul(inside)
}

// integrals returns those for the current narrow states, which it builds once. There are three
// layouts: one full matrix under joint observations, one product of a kernel for each state when
// they are coupled, and otherwise a small matrix along each axis in turn.
func (t *transition) integrals() []*integral {
	if list := t.built[t.narrow]; list != nil {
		return list
	}
	m := t.model
	var list []*integral
	switch channels := term.NewChannels(m.free); {
	case m.joint != nil:
		list = append(list, m.newIntegral(channels, t.byRow, t.logKernel(channels.Hide).Exp()))
	case t.coupled:
		var kernels []*formula.Expr
		for i := range t.laws {
			kernels = append(kernels, t.kernel(i, channels))
		}
		list = append(list, m.newIntegral(channels, t.byRow, kernels...))
	default:
		for i, given := range t.laws {
			own := term.NewChannels(m.free)
			list = append(list, m.newIntegral(own, t.byRow && given.Has(formula.Column), t.kernel(i, own)))
		}
	}
	t.built[t.narrow] = list
	return list
}

// outputs returns how many values the integrals give along each axis, for the numbers of target nodes.
func (t *transition) outputs(nodes []int) []int {
	sizes := slices.Clone(nodes)
	for i := range sizes {
		if t.narrow[i] {
			sizes[i] = functions(t.model.narrowTop(i))
		}
	}
	return sizes
}

// layOut binds the transition to the current θ and nodes.
func (t *transition) layOut(source, target *grid) {
	m, d := t.model, len(t.laws)
	sizes := t.outputs(target.sizes)
	// targets returns the values of the variables that run over state i's outputs.
	targets := func(i int) [][]float64 {
		if !t.narrow[i] {
			return slices.Repeat([][]float64{target.rules[i].z}, d)
		}
		inputs := make([][]float64, 2)
		for j := range sizes[i] {
			inputs[inputAngular] = append(inputs[inputAngular], 2*math.Pi*float64(frequency(j))/m.axes[i].width)
			inputs[inputPhase] = append(inputs[inputPhase], phase(j))
		}
		return inputs
	}
	t.factors = t.integrals()
	for i, in := range t.factors {
		switch {
		case m.joint != nil:
			in.bind(source.points, along{outer: 1, inner: 1})
			in.tables[0].targets = target.points
		case t.coupled:
			in.bind(source.points, along{outer: 1, inner: 1})
			for j, table := range in.tables {
				table.targets = targets(j)
			}
		default:
			in.bind(slices.Repeat([][]float64{source.rules[i].z}, d), alongAxis(i, sizes, source.sizes))
			in.tables[0].targets = targets(i)
		}
	}
	t.series = t.series[:0]
	for i, r := range target.rules {
		if t.narrow[i] {
			t.series = append(t.series, &axisMap{along: alongAxis(i, target.sizes, sizes), matrix: r.series(m.narrowTop(i))})
		}
	}
}

// appendFactors appends the factors of step k, from a window of source nodes to one of target nodes.
func (t *transition) appendFactors(dst []recursion.Factor, k int, order engine.Order, from, to window) []recursion.Factor {
	windowed := len(t.laws) == 1
	for _, in := range t.factors {
		if windowed {
			in.given = from
		}
		if windowed && !t.narrow[0] {
			in.prepare(k, order, to)
		} else {
			in.prepare(k, order, window{0, in.outputs()})
		}
		dst = append(dst, in)
	}
	for _, series := range t.series {
		if windowed {
			series.wanted = to
		}
		dst = append(dst, series)
	}
	return dst
}
