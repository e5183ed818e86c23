package spectral

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
)

// modes says which states are modal.
type modes [maxStates]bool

// stage takes the probabilities at the source nodes to a density at the target nodes.
type stage struct {
	owner *process
	// laws has each state's charted law. One whose Law is nil is the constant density level[i].
	laws  []law.Given
	level []float64
	// joint lists the observations that name the previous state, and are part of the kernel.
	joint []int
	// once is true for a stage that reads row 0 alone.
	once bool
	// coupled is true when a state names another's lag, and byRow when a law names a column.
	coupled, byRow bool

	bulk *term.CloudProgram
	// modal is the choice for the current θ, and transitions has the factors built for each choice.
	modal       modes
	transitions map[modes][]*transition
	active      []*transition
	expansions  []*expansion
}

func (p *process) newStage(laws []law.Given, level []float64, joint []int, once bool) *stage {
	s := &stage{owner: p, level: level, joint: joint, once: once, byRow: joint != nil, transitions: map[modes][]*transition{}}
	chart := p.sys.Chart()
	for i, of := range laws {
		if of.Law != nil {
			of = of.Map(chart)
		}
		s.laws = append(s.laws, of)
		for _, v := range formula.Vars(of.Args...) {
			s.coupled = s.coupled || v.Kind == formula.Lag && v.Index != i
			s.byRow = s.byRow || v.Kind == formula.Column && !once
		}
	}
	return s
}

// logDensity returns the log density of state i's coordinate, with its arguments rewritten.
func (s *stage) logDensity(i int, rewrite func(*formula.Expr) *formula.Expr) *formula.Expr {
	sys := s.owner.sys
	if s.laws[i].Law != nil {
		return sys.LogCoordinate(i, s.laws[i].Map(rewrite))
	}
	coordinate := formula.Var{Kind: formula.State, Index: i}
	return sys.Chart()(sys.Graph.Var(formula.State, i)).Diff(coordinate).Times(s.level[i]).Log()
}

// logKernel returns the sum of the log densities of the states that are not modal, and of the
// joint observations that are present.
func (s *stage) logKernel(rewrite func(*formula.Expr) *formula.Expr) *formula.Expr {
	sys := s.owner.sys
	sum, chart := sys.Graph.Const(0), sys.Chart()
	for i := range s.laws {
		if !s.modal[i] {
			sum = sum.Add(s.logDensity(i, rewrite))
		}
	}
	for _, o := range s.joint {
		y := sys.Y(o)
		sum = sum.Add(y.Known().Select(sys.Observations[o].Law.Map(chart).Map(rewrite).LogDensity(y), sys.Graph.Const(0)))
	}
	return sum
}

func (s *stage) kernel(i int, channels *term.Channels) *formula.Expr {
	if s.modal[i] {
		args := s.laws[i].Map(channels.Hide).Args
		return modalKernel(&s.owner.axes[i], args[0], args[1])
	}
	return s.logDensity(i, channels.Hide).Exp()
}

// separable reports whether the states move one axis at a time.
func (s *stage) separable() bool { return !s.coupled && !s.owner.paired }

// build returns the transitions for the current modal states.
func (s *stage) build() (built []*transition) {
	p := s.owner
	if s.separable() {
		for i, of := range s.laws {
			channels := term.NewChannels(p.free)
			built = append(built, p.newTransition(channels, s.byRow && of.Has(formula.Column), s.kernel(i, channels)))
		}
		return built
	}
	channels := term.NewChannels(p.free)
	var kernels []*formula.Expr
	if p.paired {
		kernels = append(kernels, s.logKernel(channels.Hide).Exp())
	} else {
		for i := range s.laws {
			kernels = append(kernels, s.kernel(i, channels))
		}
	}
	return append(built, p.newTransition(channels, s.byRow, kernels...))
}

// factors returns the transitions for the current modal states, which it builds once.
func (s *stage) factors() []*transition {
	if s.transitions[s.modal] == nil {
		s.transitions[s.modal] = s.build()
	}
	return s.transitions[s.modal]
}

// outputs returns how many values each state's move gives, for the numbers of target nodes.
func (s *stage) outputs(nodes []int) []int {
	sizes := slices.Clone(nodes)
	for i := range sizes {
		if s.modal[i] {
			sizes[i] = 2*s.owner.modalTop(i) + 1
		}
	}
	return sizes
}

// layOut binds the stage to the current θ and nodes.
func (s *stage) layOut() {
	p, d := s.owner, len(s.laws)
	from, to := p.source.sizes(), p.target.sizes()
	sizes := s.outputs(to)
	targets := func(i int) [][]float64 {
		if s.modal[i] {
			return modalTargets(&p.axes[i], p.modalTop(i))
		}
		return slices.Repeat([][]float64{p.target.rules[i].z}, d)
	}
	s.active, s.expansions = s.factors(), s.expansions[:0]
	for i, t := range s.active {
		t.order, t.pending = -1, false
		t.sources, t.inputs, t.along = p.source.points, p.source.count(), along{outer: 1, inner: 1}
		switch {
		case p.paired:
			t.moves[0].targets = p.target.points
		case s.coupled:
			for j, m := range t.moves {
				m.targets = targets(j)
			}
		default:
			t.sources, t.inputs = slices.Repeat([][]float64{p.source.rules[i].z}, d), from[i]
			t.moves[0].targets, t.outer, t.inner = targets(i), volume(sizes[:i]), volume(from[i+1:])
		}
	}
	for i := range d {
		if s.modal[i] {
			shape := along{outer: volume(to[:i]), inner: volume(sizes[i+1:]), window: window{0, to[i]}}
			s.expansions = append(s.expansions, &expansion{along: shape, series: p.series(i)})
		}
	}
}

// appendFactors appends the factors of step k, from one window of source nodes to one of target nodes.
func (s *stage) appendFactors(dst []recursion.Factor, k int, order engine.Order, from, w window) []recursion.Factor {
	single := len(s.laws) == 1
	for _, t := range s.active {
		if single {
			t.in = from
		}
		if single && !s.modal[0] {
			t.prepare(k, order, w)
		} else {
			t.prepare(k, order, window{0, t.outputs()})
		}
		dst = append(dst, t)
	}
	for _, e := range s.expansions {
		if single {
			e.window = w
		}
		dst = append(dst, e)
	}
	return dst
}
