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

// drawContinuous draws every row at theta, and returns the states and then the observations. A state
// with a flat start begins at its centre.
func (s *System) drawContinuous(ctx context.Context, theta []float64, rng *rand.Rand) ([][]float64, error) {
	d := len(s.States)
	sim := simulation{System: s, theta: theta, rng: rng, x: make([]float64, d), lag: make([]float64, d)}
	for _, column := range s.Columns {
		sim.columns = append(sim.columns, slices.Clone(column.Values))
	}
	var moves, observations []func() float64
	for _, state := range s.States {
		moves = append(moves, sim.sampler(state.Transition))
	}
	for _, o := range s.Observations {
		observations = append(observations, sim.sampler(o.Law))
	}
	sim.start(moves)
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
		copy(sim.lag, sim.x)
		for i, move := range moves {
			if k > 0 || s.States[i].Flat == nil {
				sim.x[i] = move()
			}
			out[i][k] = sim.x[i]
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
	rng           *rand.Rand
	theta, x, lag []float64
	columns       [][]float64
	row           int
}

func (s *simulation) value(v formula.Var) []float64 {
	switch v.Kind {
	case formula.Param:
		return s.theta[v.Index:]
	case formula.Column:
		return s.columns[v.Index][s.row:]
	case formula.Lag:
		return s.lag[v.Index:]
	}
	return s.x[v.Index:]
}

// sampler returns a function that draws from a law at the current row and states, or gives NaN
// when the arguments are out of range.
func (s *simulation) sampler(of law.Given) func() float64 {
	mean, _ := of.Law.Moments(of.Args)
	probe := s.Graph.Const(0)
	switch {
	case of.Law.Support == law.Positive || of.Law.Support == law.Unit:
		probe = s.Graph.Const(0.5)
	case of.Normal():
		probe = mean
	}
	check := of.LogDensity(probe)
	program := formula.Compile(append(slices.Clone(of.Args), check), func(formula.Var) formula.Axis { return formula.Scalar })
	program.Load(formula.Fixed, 1, s.value)
	args := make([]float64, len(of.Args))
	return func() float64 {
		program.Load(formula.Scalar, 1, s.value)
		for i := range args {
			args[i] = program.Output(i)[0]
			if !simd.Finite(args[i]) {
				return math.NaN()
			}
		}
		// A density is NaN at an edge of its range too, such as an sd of 0, where a draw is fine.
		if math.IsNaN(program.Output(len(args))[0]) && !slices.Contains(args, 0) && !slices.Contains(args, 1) {
			return math.NaN()
		}
		return of.Law.Draw(s.rng, args)
	}
}

// start draws the states before row 0.
func (s *simulation) start(moves []func() float64) {
	at := func(e *formula.Expr) float64 { return e.Eval(func(v formula.Var) float64 { return s.value(v)[0] }) }
	settled, open := make([]func() float64, len(s.States)), false
	for i, state := range s.States {
		stationary, closed := s.Stationary(i)
		switch {
		case state.Flat != nil:
			settled[i] = func() float64 { return at(state.Flat.Centre) }
		case state.Initial != nil:
			settled[i] = s.sampler(*state.Initial)
		case closed:
			s.x[i] = s.sampler(stationary)()
		default:
			// Not 0, where a stock that moves without noise, such as capital, would stay.
			x, _ := fromCoordinate(state.Transition.Law.Support, s.Graph.Const(0.5))
			s.x[i], open = at(x), true
		}
		if settled[i] != nil {
			s.x[i] = settled[i]()
		}
	}
	for step := 0; open && step < burnIn; step++ {
		copy(s.lag, s.x)
		for i, move := range moves {
			if settled[i] == nil {
				s.x[i] = move()
			}
		}
	}
}
