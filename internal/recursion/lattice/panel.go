package lattice

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// A panel's series run through one pass, and so share its base lattice and its tables, if the state at a
// series' first row has a known law. That law is then the transition into the row: one that ignores the
// state before. Any other panel is taken a series at a time.

// Restarts implements engine.Restarter.
func (k Kernel) Restarts() bool {
	_, known := firstLaw(k.System)
	return known
}

// firstLaw returns the law of the state at a series' first row, if that has a closed form and no
// observation names the state before.
func firstLaw(sys *system.System) (first law.Given, known bool) {
	state := &sys.States[0]
	if state.Flat != nil || slices.ContainsFunc(sys.Observations, func(o system.Observation) bool { return o.Joint() }) {
		return first, false
	}
	if state.Initial == nil {
		return sys.Stationary(0)
	}
	if !state.Initial.Normal() || !state.Transition.Normal() {
		return first, false
	}
	mean, sd := state.Transition.Args[0], state.Transition.Args[1]
	slope := mean.Diff(formula.Var{Kind: formula.Lag})
	if sd.Has(formula.Lag) || slope.Has(formula.Lag) || mean.Kinked(formula.Lag) {
		return first, false
	}
	mean = substitute(formula.Lag, state.Initial.Args[0])(mean)
	return law.Normal.Of(mean, slope.Mul(state.Initial.Args[1]).Square().Add(sd.Square()).Sqrt()), true
}

// compileRestarts readies the model for a panel in one pass, and reports whether it is one.
func (m *model) compileRestarts(free []int) bool {
	if !m.sys.Panel() {
		return false
	}
	first, known := firstLaw(m.sys)
	if !known {
		return false
	}
	m.initial = newTransition(&m.environment, free, first, nil)
	m.initial.initial, m.initial.recurs = true, true
	m.restarts = make([]bool, m.end)
	for _, k := range m.sys.Firsts {
		m.restarts[k] = true
	}
	return true
}

// restartsAt reports whether step k is the first row of a series of a panel.
func (m *model) restartsAt(k int) bool { return m.restarts != nil && m.restarts[k] }

// MovingProcess implements recursion.MovableKernel.
func (k Kernel) MovingProcess(options recursion.Options) (recursion.MovingProcess, error) {
	p, err := newProcess(k.System.Window(), options)
	if err != nil {
		return nil, err
	}
	return &movingProcess{process: p, all: &k.System.Series}, nil
}

// movingProcess is a process whose system shows one series of a panel at a time.
type movingProcess struct {
	*process
	all *system.Series
}

// MoveTo implements recursion.MovingProcess. What was learnt of one series says little of the next.
func (p *movingProcess) MoveTo(from, to int) {
	m := p.chain.model
	m.sys.Show(p.all, from, to)
	m.end = to - from
	m.base = baseLattice{aligned: m.base.aligned}
	p.hints = hints{margins: margins{rows: make([]float32, m.end)}}
	p.warm = newWarmStart(m)
}
