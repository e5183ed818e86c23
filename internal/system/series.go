package system

import (
	"slices"

	"lmmd/internal/formula"
)

// Series is the data of a model: one row for each step of its time, in order.
type Series struct {
	Columns []Column
	Rows    int
	// Firsts, in a panel, has the first row of each of its independent series, and is otherwise nil. A
	// series has a row at least, and begins afresh from the initial law, as if its first row were row 0.
	Firsts []int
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

// Cut returns rows from to to−1, as one series.
func (s *Series) Cut(from, to int) Series {
	part := Series{Rows: to - from}
	for _, column := range s.Columns {
		column.Values = column.Values[from:to]
		part.Columns = append(part.Columns, column)
	}
	return part
}
