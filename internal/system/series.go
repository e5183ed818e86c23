package system

import (
	"slices"

	"lmmd/internal/formula"
)

// Series is the data of a model: one row for each step of its time, in order.
type Series struct {
	Columns []Column
	Rows    int
}

// Column is data, with one value for each row and NaN where an observation is missing.
type Column struct {
	Values []float64
	// Lag, when positive, says that the column repeats observation Of from that many rows before,
	// so that a simulation fills it as it goes.
	Lag, Of int
}

// Over evaluates a formula at every row. Its states take the given values, one for each row, and may
// be nil when it names none.
func (s *Series) Over(e *formula.Expr, theta []float64, states ...[]float64) []float64 {
	program := formula.Compile([]*formula.Expr{e}, func(v formula.Var) formula.Axis {
		if v.Kind == formula.Param {
			return formula.Fixed
		}
		return formula.Inner
	})
	program.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return theta[v.Index:] })
	program.Load(formula.Inner, s.Rows, func(v formula.Var) []float64 {
		if v.Kind == formula.Column {
			return s.Columns[v.Index].Values
		}
		return states[v.Index]
	})
	if !program.Varies(0) {
		return slices.Repeat(program.Output(0), s.Rows)
	}
	return program.Output(0)
}

// Cut returns rows from to to−1.
func (s *Series) Cut(from, to int) Series {
	part := Series{Rows: to - from}
	for _, column := range s.Columns {
		column.Values = column.Values[from:to]
		part.Columns = append(part.Columns, column)
	}
	return part
}

// On returns the likelihood's part of a model of continuous states, on another series and begun
// afresh from its initial law. It has a graph of its own, so it may be used at the same time as s.
func (s *System) On(series Series) *System {
	graph, copied := s.Graph.Fork()
	other := &System{Graph: graph, Parameters: s.Parameters, Shocks: s.Shocks, PowerTails: s.PowerTails, Offset: copied(s.Offset), Series: series}
	for _, state := range s.States {
		state.Transition = state.Transition.Map(copied)
		if state.Initial != nil {
			state.Initial = new(state.Initial.Map(copied))
		}
		if state.Flat != nil {
			state.Flat = &Flat{copied(state.Flat.Centre), copied(state.Flat.Spread)}
		}
		other.States = append(other.States, state)
	}
	for _, o := range s.Observations {
		other.Observations = append(other.Observations, o.Map(copied))
	}
	for _, equation := range s.Equilibrium {
		other.Equilibrium = append(other.Equilibrium, copied(equation))
	}
	for _, part := range s.Parts {
		other.Parts = append(other.Parts, Derived{Name: part.Name, Value: copied(part.Value)})
	}
	return other
}
