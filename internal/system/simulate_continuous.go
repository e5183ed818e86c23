package system

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// burnIn is the number of transitions that stand in for a stationary law with no closed form.
const burnIn = 10000

// drawContinuous draws every row at theta, and returns the StateNames and then the observations. A state
// with a flat start begins at its centre.
func (s *System) drawContinuous(ctx context.Context, theta []float64, rng *rand.Rand) ([][]float64, error) {
	n := len(s.States)
	sim := &simulation{System: s, theta: theta, rng: rng, x: make([]float64, n), lag: make([]float64, n), shocks: make([]float64, len(s.Shocks))}
	for _, column := range s.Columns {
		sim.columns = append(sim.columns, slices.Clone(column.Values))
	}
	var observations []func() float64
	for _, o := range s.Observations {
		observations = append(observations, sim.sampler(o.Law))
	}
	begin := sim.startTransitions
	if s.Equilibrium != nil {
		begin = sim.startEquilibrium
	}
	move, err := begin()
	if err != nil {
		return nil, err
	}
	var parts []*formula.Expr
	for _, part := range s.reported() {
		parts = append(parts, part.Value)
	}
	d, reported := len(parts), sim.compile(parts...)
	out := make([][]float64, d+len(observations))
	for i := range out {
		out[i] = make([]float64, s.Rows)
	}
	for sim.row = 0; sim.row < s.Rows; sim.row++ {
		k := sim.row
		if k%rowsBetweenPolls == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		for c, column := range s.Columns {
			if column.Lag > 0 && k >= column.Lag {
				sim.columns[c][k] = out[d+column.Of][k-column.Lag]
			}
		}
		sim.advance()
		move()
		reported.Load(formula.Scalar, 1, sim.value)
		for i := range d {
			out[i][k] = reported.Output(i)[0]
		}
		for i, draw := range observations {
			out[d+i][k] = draw()
			sim.columns[s.Observations[i].Column][k] = out[d+i][k]
		}
		for _, series := range out {
			if !simd.Finite(series[k]) {
				return nil, fault.At("/parameters", "the simulation is not finite at row %d: at these parameters the state explodes, or a law's argument is out of its range", k+1)
			}
		}
	}
	return out, nil
}

type simulation struct {
	*System
	rng                   *rand.Rand
	theta, x, lag, shocks []float64
	columns               [][]float64
	row                   int
}

func (s *simulation) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Param:
		return s.theta[v.Index:]
	case formula.Column:
		return s.columns[v.Index][s.row:]
	case formula.Lag:
		return s.lag[v.Index:]
	case formula.Shock:
		return s.shocks[v.Index:]
	}
	return s.x[v.Index:]
}

// sampler returns a function that draws from a law at the current row and states, or gives NaN
// when the arguments are out of range.
func (s *simulation) sampler(of law.Given) func() float64 {
	check := s.rangeCheck(of)
	program := s.compile(append(slices.Clone(of.Args), check)...)
	args := make([]float64, len(of.Args))
	return func() float64 {
		program.Load(formula.Scalar, 1, s.value)
		for i := range args {
			args[i] = program.Output(i)[0]
		}
		return drawInRange(s.rng, of.Law, args, program.Output(len(args))[0])
	}
}

// rangeCheck returns a formula that is NaN where a law's arguments are out of range: a log density.
func (s *System) rangeCheck(of law.Given) *formula.Expr {
	mean, _ := of.Law.Moments(of.Args)
	probe := s.Graph.Const(0)
	switch {
	case of.Law.Support == law.Positive || of.Law.Support == law.Unit:
		probe = s.Graph.Const(0.5)
	case of.Normal():
		probe = mean
	}
	return of.LogDensity(probe)
}

// drawInRange draws from a law, or gives NaN if its arguments or their rangeCheck forbid that.
func drawInRange(rng *rand.Rand, of *law.Law, args []float64, check float64) float64 {
	for _, arg := range args {
		// Only a law with rules has limits, which may be infinite.
		if math.IsNaN(arg) || math.IsInf(arg, 0) && of.Rules == nil {
			return math.NaN()
		}
	}
	// A density is NaN at an edge of its range too, such as an sd of 0, where a draw is fine.
	if math.IsNaN(check) && !slices.Contains(args, 0) && !slices.Contains(args, 1) {
		return math.NaN()
	}
	return of.Draw(rng, args)
}

// compile returns a program of the current row, states and shocks.
func (s *simulation) compile(outputs ...*formula.Expr) *formula.Program {
	program := formula.Compile(outputs, func(formula.Var) formula.Axis { return formula.Scalar })
	program.Load(formula.Fixed, 1, s.value)
	return program
}

// advance makes the states the lags, and draws new shocks.
func (s *simulation) advance() {
	copy(s.lag, s.x)
	for i := range s.shocks {
		s.shocks[i] = s.rng.NormFloat64()
	}
}

// startEquilibrium draws the states before row 0, and returns the function that moves them into a row.
func (s *simulation) startEquilibrium() (move func(), err error) {
	linear, _ := s.LinearStates()
	solved, err := s.settle(linear)
	return func() { solved.step(s.x, s.lag, s.shocks) }, err
}

// startTransitions is startEquilibrium for states that have transitions.
func (s *simulation) startTransitions() (move func(), err error) {
	var moves []func() float64
	for _, state := range s.States {
		moves = append(moves, s.sampler(state.Transition))
	}
	move = func() {
		for i, draw := range moves {
			if s.row > 0 || s.States[i].Flat == nil {
				s.x[i] = draw()
			}
		}
	}
	if s.startAlone() {
		return move, nil
	}
	if linear, ok := s.LinearStates(); ok && !s.burnsIn() {
		_, err = s.settle(linear)
		return move, err
	}
	for range burnIn {
		s.advance()
		for i, draw := range moves {
			if s.States[i].Flat == nil && s.States[i].Initial == nil {
				s.x[i] = draw()
			}
		}
	}
	return move, nil
}

// burnsIn reports whether the model is one of the few plain states that start from a burn-in even when
// linear, so that a seed gives the same series in every release.
func (s *System) burnsIn() bool {
	const mostStates = 3
	return len(s.States) <= mostStates && s.HasDensities() && !slices.ContainsFunc(s.States, func(state State) bool { return state.Hidden })
}

// startAlone draws each state whose law before row 0 is known without the others, and reports whether
// that is all of them.
func (s *simulation) startAlone() (all bool) {
	at := func(e *formula.Expr) float64 { return e.Eval(func(v formula.Var) float64 { return s.value(v)[0] }) }
	all = true
	for i, state := range s.States {
		stationary, closed := s.Stationary(i)
		switch {
		case state.Flat != nil:
			s.x[i] = at(state.Flat.Centre)
		case state.Initial != nil:
			s.x[i] = s.sampler(*state.Initial)()
		case closed:
			s.x[i] = s.sampler(stationary)()
		default:
			// Not 0, where a stock that moves without noise, such as capital, would stay.
			x, _ := fromCoordinate(state.Transition.Law.Support, s.Graph.Const(0.5))
			s.x[i], all = at(x), false
		}
	}
	return all
}

// settle draws the states that have no start of their own from their stationary law, given the others.
// It returns row 0's step.
func (s *simulation) settle(linear *Linear) (motion, error) {
	step, err := linear.compileMotion()(s.value)
	if err != nil {
		return step, err
	}
	settled, stable := step.holding(linear.Starts, s.x).settle()
	if !stable {
		return step, fault.At("/parameters", `at these parameters the states have no stationary law; give those that do not revert an initial law, or "flat"`)
	}
	copy(s.x, drawNormal(s.rng, settled.mean(), settled.covariance()))
	return step, nil
}
