package models

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/kernel/lattice"
	"lmmd/internal/kernel/spectral"
	"lmmd/internal/kernel/tensor"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// builder writes a family as a system.System, and turns that into a Model.
type builder struct {
	*data
	*system.System
	parameters []Parameter
	stateNames []string
	extras     []Extra
	used       []*column
}

func newBuilder(d *data) *builder {
	return &builder{data: d, System: &system.System{Graph: formula.NewGraph()}}
}

// unbounded is a parameter that may take any value. scale is a large but plausible change.
func unbounded(name string, scale float64) Parameter {
	return Parameter{Name: name, Min: math.Inf(-1), Max: math.Inf(1), Scale: scale}
}

// positive is a parameter above 0.
func positive(name string) Parameter { return Parameter{Name: name, Max: math.Inf(1)} }

// correlation is a parameter between −1 and 1.
func correlation(name string) Parameter { return Parameter{Name: name, Min: -1, Max: 1} }

// parameter adds a parameter and returns its variable.
func (b *builder) parameter(p Parameter) *formula.Expr {
	b.parameters = append(b.parameters, p)
	return b.Graph.Var(formula.Param, len(b.parameters)-1)
}

// index returns the position of a parameter in θ, or -1.
func (b *builder) index(name string) int {
	return slices.IndexFunc(b.parameters, func(p Parameter) bool { return p.Name == name })
}

// value returns the variable of a column.
func (b *builder) value(c *column) *formula.Expr { return b.Graph.Var(formula.Column, b.slot(c)) }

func (b *builder) slot(c *column) int {
	i := slices.Index(b.used, c)
	if i < 0 {
		i, b.used = len(b.used), append(b.used, c)
	}
	return i
}

// state adds a state, whose laws the caller sets in b.States, and returns it and its lag.
func (b *builder) state(name string) (x, lag *formula.Expr) {
	i := len(b.States)
	b.States, b.stateNames = append(b.States, system.State{}), append(b.stateNames, name)
	return b.Graph.Var(formula.State, i), b.Graph.Var(formula.Lag, i)
}

// observe gives an observed column its law. Call it in the order in which the columns were read.
func (b *builder) observe(c *column, of law.Given) {
	b.Observations = append(b.Observations, system.Observation{Column: b.slot(c), Law: of})
}

// extra adds a function of the state whose mean is reported.
func (b *builder) extra(e Extra, value *formula.Expr) {
	b.extras, b.Extras = append(b.extras, e), append(b.Extras, value)
}

// model returns the Model, to which the family adds its Starts.
func (b *builder) model() (*Model, error) {
	m, err := b.settle()
	if err != nil {
		return nil, err
	}
	if len(b.States) > b.Setting.States {
		return nil, fault.At("/model", "the model has %d states, past the limit of %d", len(b.States), b.Setting.States)
	}
	sys := b.System
	sys.Rows = m.Rows
	for i, c := range b.used {
		b.Graph.Bound(formula.Var{Kind: formula.Column, Index: i}, simd.Max(c.values))
		column := system.Column{Values: c.values}
		if c.observed && c.lag > 0 {
			column.Lag = c.lag
			column.Of = slices.IndexFunc(sys.Observations, func(o system.Observation) bool { return b.used[o.Column].name == c.name })
		}
		sys.Columns = append(sys.Columns, column)
	}
	m.Parameters, m.States, m.Extras, m.Rough = b.parameters, b.stateNames, b.extras, sys.Rough()
	m.Simulate = func(ctx context.Context, theta []float64, rng *rand.Rand) ([]Series, error) {
		drawn, err := sys.Simulate(ctx, theta, rng)
		series := make([]Series, len(drawn))
		for i, values := range drawn {
			if i < len(m.States) {
				series[i] = Series{m.States[i], values}
			} else {
				series[i] = Series{m.Observed[i-len(m.States)].Name, values}
			}
		}
		return series, err
	}
	useKernel(m, sys)
	return m, nil
}

// useKernel is the one place that picks the kernel of a system.
func useKernel(m *Model, sys *system.System) {
	vector := len(sys.States) > 1
	if vector {
		m.Tolerance = 1e-3
	}
	m.Part = func(from, to int, opts recursion.Options) (recursion.Process, error) {
		if vector {
			return tensor.New(sys.Slice(from, to), opts)
		}
		return lattice.New(sys.Slice(from, to), opts)
	}
	m.Process = func(opts recursion.Options) (recursion.Process, error) {
		switch {
		case opts.Truncation != nil:
			return spectral.New(sys, opts)
		case vector:
			return tensor.New(sys, opts)
		}
		return lattice.New(sys, opts)
	}
	m.Cost = func(theta []float64, tolerance float64, truncation *recursion.Truncation) (int64, float64) {
		switch {
		case truncation != nil:
			return spectral.Cost(sys, theta, truncation)
		case vector:
			return tensor.Cost(sys, theta, tolerance)
		}
		return lattice.Bytes(sys.Rows), 1e-6 * float64(sys.Rows)
	}
}
