package spectral

import (
	"slices"
	"strings"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// maxStates is the most axes that a box can have: each one multiplies the nodes by some dozens.
const maxStates = 3

// perState is a number for each state.
type perState [maxStates]float64

// model is a system under a truncation, at the current θ.
type model struct {
	sys        *system.System
	truncation engine.Truncation
	axes       []axis
	free       []int
	theta      []float64
	observer   *term.Observer
	// start is the first row to filter.
	start int

	// joint lists the observations that name the previous state. They are part of the transition,
	// which is then a full matrix from the source nodes to the target nodes.
	joint []int
	// ahead is 1 when the vector of step k is the predicted density of row k+1 (Corollary 1), and 0
	// when it is the filtered density of row k (Theorem 1).
	ahead int
	// kinkedSource and kinkedTarget are true when an integrand on that grid has a corner or a jump.
	kinkedSource, kinkedTarget bool

	// usual is the transition of most rows; the others may be nil. withJoint replaces it where a joint
	// observation is present, and flatStart at row 0 if a state starts flat. initial takes the uniform
	// density to the law before row 0, in one step or, when leadsIn is true, by many.
	usual, withJoint, flatStart, initial *transition
	leadsIn                              bool

	// stored has the coefficients of the snapshot that the model resumes from, if any, and
	// storedBandwidth is that of the observations in the rows that they stand for.
	stored          []float64
	storedBandwidth perState
	// bandwidth is that of the observations at θ, along each axis.
	bandwidth perState
}

func newModel(sys *system.System, truncation *engine.Truncation, options recursion.Options) (*model, error) {
	m := &model{sys: sys, truncation: *truncation, free: options.Free}
	if err := m.setAxes(); err != nil {
		return nil, err
	}
	for i, o := range sys.Observations {
		if o.Joint() {
			m.joint = append(m.joint, i)
		}
	}
	var laws []law.Given
	for _, state := range sys.States {
		if m.joint != nil && state.Deterministic() {
			return nil, fault.At("/numerics/truncation", `a fixed truncation cannot join a state without noise to an observation that names a lagged state; use "auto"`)
		}
		laws = append(laws, state.Transition)
	}
	m.observer = term.NewObserver(sys, options.Free)
	m.usual = m.newTransition(laws, nil, true)
	if m.joint != nil {
		m.withJoint = m.newTransition(laws, m.joint, true)
	}
	if !truncation.Fejer && m.joint == nil && !m.usual.byRow {
		m.ahead = 1
	}
	m.findKinks()
	if options.Resume == nil {
		m.addStart()
		return m, nil
	}
	header, coefficients, err := recursion.DecodeSnapshot(options.Resume.State, len(m.axes))
	m.start = options.Resume.Row
	m.stored = coefficients
	copy(m.storedBandwidth[:], header)
	return m, err
}

// highestOrder leaves room, within nodeLimit, for the nodes that the basis itself needs.
const highestOrder = nodeLimit / 4

func (m *model) setAxes() error {
	t := &m.truncation
	switch {
	case len(t.Box) != len(m.sys.States) || len(t.Box) < 1 || len(t.Box) > maxStates:
		return fault.At("/numerics/box", "give one range for each of the %d states, of which there may be one to %d", len(m.sys.States), maxStates)
	case t.Order < 1 || t.Order > highestOrder:
		return fault.At("/numerics/order", "the order must be from 1 to %d", highestOrder)
	case t.IndexSet != "" && !slices.Contains(indexSets, t.IndexSet):
		return fault.At("/numerics/index_set", "%q is no index set; use one of %s", t.IndexSet, strings.Join(indexSets, ", "))
	}
	for i, box := range t.Box {
		a := newAxis(box, m.sys.States[i].Transition.Law.Support, highest(t, nil))
		if !(a.zLo < a.zHi && simd.Finite(a.width)) {
			return fault.At("/numerics/box", "the range [%g, %g] holds no value that state %d can take; give a finite range, lower end first", box[0], box[1], i+1)
		}
		m.axes = append(m.axes, a)
	}
	return nil
}

// addStart builds the transitions initial and flatStart. If one stationary law has no closed form,
// all stationary states are led in together, since they may depend on one another.
func (m *model) addStart() {
	d := len(m.axes)
	initial, atRow0 := make([]law.Given, d), make([]law.Given, d)
	var stationary []int
	for i, state := range m.sys.States {
		switch {
		case state.Flat != nil:
			continue
		case state.Initial != nil:
			initial[i] = *state.Initial
		default:
			given, closed := m.sys.Stationary(i)
			initial[i] = given
			stationary = append(stationary, i)
			m.leadsIn = m.leadsIn || !closed
		}
		atRow0[i] = state.Transition
	}
	if m.leadsIn {
		for _, i := range stationary {
			initial[i] = m.sys.States[i].Transition
		}
	}
	m.initial = m.newTransition(initial, nil, false)
	if slices.ContainsFunc(m.sys.States, func(s system.State) bool { return s.Flat != nil }) {
		m.flatStart = m.newTransition(atRow0, m.joint, false)
	}
}

func (m *model) transitions() []*transition {
	return slices.DeleteFunc([]*transition{m.initial, m.flatStart, m.usual, m.withJoint}, func(t *transition) bool { return t == nil })
}

// transitionTo returns the transition that leads to row k.
func (m *model) transitionTo(k int) *transition {
	switch {
	case k < 0:
		return m.initial
	case k == 0 && m.flatStart != nil:
		return m.flatStart
	case slices.ContainsFunc(m.joint, func(o int) bool { return m.sys.Present(o, k) }):
		return m.withJoint
	}
	return m.usual
}

func (m *model) setParameters(theta []float64) {
	m.theta = append(m.theta[:0], theta...)
	m.observer.SetParameters(m.theta)
}
