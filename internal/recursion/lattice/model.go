package lattice

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// model is a system compiled for the lattice. It evaluates densities on windows, and chooses none.
type model struct {
	environment
	// transition moves the state. joint, when not nil, replaces it at the rows with an observation
	// that names both the new state and the previous one.
	transition, joint *transition
	// initial gives step initialStep its law. When it is nil the chain starts from resume, and when
	// that is nil too it finds its stationary law by lead-in steps.
	initial     *transition
	initialStep int
	resume      *resume
	// restarts, in a panel, marks the rows into which initial leads: see panel.go.
	restarts []bool

	kinked     bool // a density has a corner or a jump in the state
	irregular  bool // the densities need not have Gaussian tails, or are undefined at some states
	unimodal   bool // isUnimodal holds for every observation of the new state alone
	anyStill   bool // at this θ, the transition has no noise into some row: see still.go
	logConcave bool // the law of the whole path is log-concave, with Gaussian tails

	observer      *term.Observer
	observerNodes nodes
	residuals     []*nodeProgram // see signChanges
	mixed         []mixedResiduals
	matrix        transitionMatrix
}

func newModel(sys *system.System, opts recursion.Options) (*model, error) {
	m := &model{environment: environment{sys: sys, end: sys.Rows}, observer: term.NewObserver(sys, opts.Free), unimodal: true}
	var joint []int
	partial := false
	for i, o := range sys.Observations {
		logDensity := o.Law.LogDensity(sys.Y(i))
		m.kinked = m.kinked || logDensity.Kinked(formula.State, formula.Lag)
		partial = partial || logDensity.Partial(formula.State)
		if o.Joint() {
			joint = append(joint, i)
		} else if of := o.Law.Map(sys.Chart()); !isUnimodal(of) {
			m.unimodal = false
			m.addResiduals(of, sys.Y(i))
		}
	}
	m.transition = newTransition(&m.environment, opts.Free, guardStill(sys.States[0].Transition), nil)
	if joint != nil {
		m.joint = newTransition(&m.environment, opts.Free, sys.States[0].Transition, joint)
	}
	m.kinked = m.kinked || m.transition.logDensity.Kinked(formula.State, formula.Lag)
	m.irregular = m.kinked || partial || !m.transition.linear || joint != nil
	m.base.aligned = !m.irregular && !m.transition.byRow && !m.transition.randomWalk
	if opts.Resume != nil {
		var err error
		m.start = opts.Resume.Row
		m.resume, err = decodeResume(opts.Resume.State)
		return m, err
	}
	if restarts := m.compileRestarts(opts.Free); !restarts {
		m.compileInitialLaw(opts.Free)
	}
	m.logConcave = m.unimodal && !m.irregular && m.initial != nil && m.initial.law.Normal()
	return m, nil
}

func (m *model) compileInitialLaw(free []int) {
	state := &m.sys.States[0]
	first, closedForm := m.sys.Stationary(0)
	unmoved, stillFirst := stillFirstLaw(m.sys)
	switch {
	case stillFirst:
		first = unmoved
	case state.Flat != nil:
		first = law.Normal.Of(state.Flat.Centre, state.Flat.Spread)
	case state.Initial != nil && state.Initial.Certain() && m.joint == nil:
		first = state.Transition.Map(substitute(formula.Lag, state.Initial.Args[0]))
	case state.Initial != nil:
		first = *state.Initial
		m.initialStep = -1
	case !closedForm:
		return
	case m.joint != nil:
		// The state at row 0 is stationary too, so the one before is needed only if it is named.
		m.initialStep = -1
	}
	m.initial = newTransition(&m.environment, free, first, nil)
	m.initial.initial = true
	if state.Flat != nil {
		m.initial.flatten()
	}
}

// substitute returns a rewriting that puts value in place of the State or the Lag variable.
func substitute(kind formula.Kind, value *formula.Expr) func(*formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == kind {
			return value
		}
		return nil
	})
}

func (m *model) setParameters(theta []float64) {
	m.theta = append(m.theta[:0], theta...)
	m.version++
	m.observer.SetParameters(m.theta)
	for _, t := range [...]*transition{m.initial, m.transition, m.joint} {
		if t != nil {
			t.deferred.on.n = 0
		}
	}
}

// transitionAt returns the transition into step k, which is the chain's first or not.
func (m *model) transitionAt(k int, first bool) *transition {
	if first && m.initial != nil || m.restartsAt(k) {
		return m.initial
	}
	if m.joint != nil && k >= 0 {
		for i := range m.sys.Observations {
			if m.sys.Present(i, k) && m.sys.Observations[i].Joint() {
				return m.joint
			}
		}
	}
	return m.transition
}

// leadsIn reports whether step k only approaches the stationary law.
func (m *model) leadsIn(k int) bool { return k < 0 && m.initial == nil && m.resume == nil }

// propagate sets dst, on the window to, to the probabilities that t predicts for step k.
func (m *model) propagate(dst []float64, t *transition, k int, from *distribution, to window) error {
	if err := m.matrix.prepare(t, t.usualForm(), engine.Value, k, from.window, to); err != nil {
		return err
	}
	in, out := simd.RowVector(from.f), simd.RowVector(dst)
	m.matrix.Apply(&out, &in)
	return nil
}

// observeOn gives the observer nodes that include w, and returns the position of w among them.
func (m *model) observeOn(w window) int {
	on := &m.observerNodes
	if !on.contains(w) {
		on.moveTo(m.base.around(w))
		m.observer.SetNodes(on.n, on.z[:])
	}
	return w.lo - on.lo
}

// logObservation sets dst to log g(y_k | x) on w. It reports false when the row has no observation.
func (m *model) logObservation(dst []float64, k int, w window) bool {
	return m.observer.Logs(dst, k, m.observeOn(w))
}

// chart returns the map from the nodes' coordinate to the state, or nil when they are the same.
func (m *model) chart() density.Map { return density.MapOnto(m.sys.States[0].Transition.Law.Support) }
