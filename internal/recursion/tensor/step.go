package tensor

import (
	"fmt"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
)

// environment is all that the factors of a step share.
type environment struct {
	*model
	free  []int
	cores func() int
	theta []float64
	// row is the step under way, which is negative before row 0.
	row int
	// guess has the formulas' Inputs: the normal law from which a lead-in starts.
	guess   [2 * maxDim]float64
	stencil *stencil
	// metUndefined is set whenever a law is found undefined at a node.
	metUndefined bool
}

// value supplies, at step k, the variables of formulas that are not coordinates.
func (e *environment) value(k int, v formula.Var) []float64 {
	if v.Kind == formula.Input {
		return e.guess[v.Index:]
	}
	return term.RowValue(e.sys, e.theta, k, v)
}

func failure(k int, format string, args ...any) error {
	return &engine.StepError{Step: k, Reason: fmt.Sprintf(format, args...)}
}

// stepper builds M_k between any two boxes. It holds one step at a time.
type stepper struct {
	environment
	transitions struct{ initial, leadIn, firstRow, usual *transition }
	observer    *term.Observer

	step recursion.Step
	// prepared describes step, if prepare built it and nothing has disturbed it since.
	prepared stepKey
	// observed says that the row has observations. Their density at the nodes is then in logDensity,
	// and after prepare also in density, relative to its peak.
	observed            bool
	logDensity, density []float64
	nodes               [][]float64
	joint               jointObservation
}

// stepKey is all that a step depends on, besides θ and the stencil.
type stepKey struct {
	row        int
	transition *transition
	from, to   box
	order      engine.Order
	observe    bool
}

func newStepper(m *model, options recursion.Options) *stepper {
	s := &stepper{environment: environment{model: m, free: options.Free, cores: options.Cores}}
	s.observer = term.NewObserver(m.charted, s.free)
	s.nodes = make([][]float64, m.dim)
	s.transitions.usual = s.newTransition(m.usual, m.dim)
	if options.Resume == nil {
		s.transitions.initial = s.newTransition(m.initial, 0)
		s.transitions.leadIn = s.newTransition(m.leadIn, m.dim)
		s.transitions.firstRow = s.newTransition(m.firstRow, m.dim)
	}
	return s
}

func (s *stepper) setParameters(theta []float64) {
	s.theta = append(s.theta[:0], theta...)
	s.observer.SetParameters(s.theta)
	s.prepared = stepKey{}
}

func (s *stepper) setStencil(width int) {
	s.stencil = newStencil(width)
	s.prepared = stepKey{}
}

// startStep drops the step that is held, and makes formulas read row k.
func (s *stepper) startStep(k int) {
	s.row = k
	s.step = recursion.Step{Factors: s.step.Factors[:0]}
	s.prepared = stepKey{}
	s.observed = false
}

// prepare makes s.step the transition followed by the observations' density (Corollary 1).
func (s *stepper) prepare(key stepKey) error {
	if key == s.prepared {
		return nil
	}
	err := s.prepareTransition(key.row, key.transition, &key.from, &key.to, key.order)
	if err == nil && key.observe {
		err = s.observe(&key.to)
	}
	if err != nil {
		return err
	}
	if s.observed {
		s.appendObservations(key.order)
	}
	s.prepared = key
	return nil
}

// prepareTransition makes s.step the transition alone of step k.
func (s *stepper) prepareTransition(k int, t *transition, from, to *box, order engine.Order) error {
	s.startStep(k)
	axes := t.between(from, to)
	for _, factor := range t.factors {
		logScale, err := factor.prepare(axes, order)
		if err != nil {
			return err
		}
		s.step.Factors = append(s.step.Factors, factor)
		s.step.LogScale += logScale
	}
	return nil
}
