package models

import (
	"math"
	"slices"
	"strconv"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// builder writes a family's description.
type builder struct {
	*data
	*system.System
	// used has the column behind each of the description's Columns.
	used []*column
}

func newBuilder(d *data) *builder {
	return &builder{data: d, System: &system.System{Graph: formula.NewGraph()}}
}

// unbounded is a parameter that may take any value. scale is a large but plausible change.
func unbounded(name string, scale float64) system.Parameter {
	return system.Parameter{Name: name, Min: math.Inf(-1), Max: math.Inf(1), Scale: scale}
}

// positive is a parameter above 0.
func positive(name string) system.Parameter { return system.Parameter{Name: name, Max: math.Inf(1)} }

// correlation is a parameter between −1 and 1.
func correlation(name string) system.Parameter { return system.Parameter{Name: name, Min: -1, Max: 1} }

// parameter adds a parameter and returns its variable.
func (b *builder) parameter(p system.Parameter) *formula.Expr {
	b.Parameters = append(b.Parameters, p)
	return b.Graph.Var(formula.Param, len(b.Parameters)-1)
}

// polynomial adds the coefficients prefix1, prefix2, … of a stationary autoregression or an invertible
// moving average, and returns their group and their variables.
func (b *builder) polynomial(prefix string, order int, movingAverage bool) (*system.Polynomial, []*formula.Expr) {
	var names []string
	for lag := 1; lag <= order; lag++ {
		names = append(names, prefix+strconv.Itoa(lag))
	}
	group := b.AddPolynomial(names, movingAverage)
	var variables []*formula.Expr
	for _, i := range group.Parameters {
		variables = append(variables, b.Graph.Var(formula.Param, i))
	}
	return group, variables
}

// value returns the variable of a column, or the formula of a term that reads earlier observations.
func (b *builder) value(c *column) *formula.Expr {
	if c.write != nil {
		return c.write(b.Graph, func(part int) *formula.Expr { return b.value(c.parts[part]) })
	}
	return b.Graph.Var(formula.Column, b.slot(c))
}

func (b *builder) slot(c *column) int {
	if !slices.Contains(b.used, c) {
		b.used = append(b.used, c)
	}
	return slices.Index(b.used, c)
}

// state adds a state, whose laws the caller sets in b.States, and returns it and its lag.
func (b *builder) state(name string) (x, lag *formula.Expr) {
	i := len(b.States)
	b.States = append(b.States, system.State{Name: name})
	return b.Graph.Var(formula.State, i), b.Graph.Var(formula.Lag, i)
}

// observe gives an observed column its law. Call it in the order in which the columns were read.
func (b *builder) observe(c *column, of law.Given) {
	b.Observations = append(b.Observations, system.Observation{Name: c.name, Column: b.slot(c), Law: of})
}

// extra adds a function of the state whose mean is reported.
func (b *builder) extra(e system.Extra) { b.Extras = append(b.Extras, e) }

// derive adds a function of the parameters that every fit reports.
func (b *builder) derive(name string, value *formula.Expr) {
	b.Derived = append(b.Derived, system.Derived{Name: name, Value: value})
}

// named returns the variable of a parameter that has been added.
func (b *builder) named(name string) *formula.Expr { return b.Graph.Var(formula.Param, b.Index(name)) }

// substitute returns e with each variable of a kind replaced by a number, which depends on its index.
func substitute(e *formula.Expr, kind formula.Kind, value func(index int) float64) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != kind {
			return nil
		}
		return e.Graph().Const(value(v.Index))
	})(e)
}

// model gives the description its data, and returns the Model, to which the family adds its Guess.
func (b *builder) model() (*Model, error) {
	m, err := b.settle()
	if err != nil {
		return nil, err
	}
	if len(b.States) > b.Setting.States {
		return nil, fault.At("/model", "the model has %d states, past the limit of %d", len(b.States), b.Setting.States)
	}
	b.Rows, b.Firsts = b.rows, b.firsts
	for i, c := range b.used {
		b.Graph.Bound(formula.Var{Kind: formula.Column, Index: i}, simd.Max(c.values))
		column := system.Column{Values: c.values}
		if c.observed && c.lag > 0 {
			column.Lag = c.lag
			column.Of = slices.IndexFunc(b.Observations, func(o system.Observation) bool { return o.Name == c.name })
		}
		b.Columns = append(b.Columns, column)
	}
	m.System = b.System
	return m, nil
}
