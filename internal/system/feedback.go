package system

import (
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// Closed returns the same model with every effect of a shock carried by the states, as impulse responses
// need it. It reports the same states and observations, and is not meant for filtering.
//
// A filter takes the observed columns that a formula reads, such as lag(y), as data. But a shock moves
// them too. So an observation that is read, or that names a shock, becomes a hidden state, and so do its
// lags. If it is read, its own noise is a shock under its name.
//
// The result is false when a law that this needs is not normal, or a formula reads a column that follows it.
func (s *System) Closed() (*System, bool) {
	read := s.observationsRead()
	carried := func(j int) bool { return read[j] || s.Observations[j].Law.Has(formula.Shock) }
	c := closure{System: new(*s), original: s, present: map[formula.Var]*formula.Expr{}, chains: map[int][]int{}}
	c.States, c.Shocks = slices.Clone(s.States), slices.Clone(s.Shocks)
	c.Observations, c.Equilibrium = slices.Clone(s.Observations), slices.Clone(s.Equilibrium)
	for j, o := range s.Observations {
		if carried(j) {
			c.chains[j] = []int{c.addState(o.Name)}
		}
	}
	if len(c.chains) == 0 {
		return s, true
	}
	for i, state := range s.States {
		if s.Equilibrium != nil {
			c.Equilibrium[i] = c.rewrite(s.Equilibrium[i])
			continue
		}
		if !state.Transition.Normal() {
			return nil, false
		}
		c.define(i, c.rewrite(c.withNoise(state.Transition, state.Name)))
	}
	for j, o := range s.Observations {
		if !o.Law.Normal() {
			return nil, false
		}
		if !carried(j) {
			continue
		}
		value := o.Law.Args[0]
		if read[j] {
			value = c.withNoise(o.Law, o.Name)
		}
		state := c.chains[j][0]
		c.define(state, c.rewrite(value))
		c.present[formula.Var{Kind: formula.Column, Index: o.Column}] = c.now(state)
	}
	for j, o := range s.Observations {
		if carried(j) {
			c.Observations[j].Law = c.exactly(s.Graph.Var(formula.State, c.chains[j][0]))
		} else {
			c.Observations[j].Law = o.Law.Map(c.readStates)
		}
	}
	return c.System, !slices.Contains(c.observationsRead(), true)
}

// observationsRead says of each observation whether a formula reads its column, or a lag of that.
func (s *System) observationsRead() []bool {
	formulas := slices.Clone(s.Equilibrium)
	for _, state := range s.States {
		formulas = append(formulas, state.Transition.Args...)
	}
	for _, o := range s.Observations {
		formulas = append(formulas, o.Law.Args...)
	}
	read := make([]bool, len(s.Observations))
	for _, v := range formula.Vars(formulas...) {
		if j, _ := s.observationIn(v); j >= 0 {
			read[j] = true
		}
	}
	return read
}

// observationIn returns the observation that a variable holds, and from how many rows before. The first
// is −1 for any other variable.
func (s *System) observationIn(v formula.Var) (observation, lag int) {
	if v.Kind != formula.Column {
		return -1, 0
	}
	if column := s.Columns[v.Index]; column.Lag > 0 {
		return column.Of, column.Lag
	}
	return slices.IndexFunc(s.Observations, func(o Observation) bool { return o.Column == v.Index }), 0
}

// closure is a Closed model being written.
type closure struct {
	*System
	original *System
	// present gives states and observed columns of this row by the lags and the shocks. A transition can
	// name nothing else. An equilibrium can, and so has only the columns here.
	present map[formula.Var]*formula.Expr
	// chains has the states that hold an observation and its lags, as far as they are needed.
	chains map[int][]int
}

func (c *closure) exactly(e *formula.Expr) law.Given { return law.Normal.Of(e, c.Graph.Const(0)) }

func (c *closure) addState(name string) int {
	c.States = append(c.States, State{Name: name, Hidden: true})
	if c.Equilibrium != nil {
		c.Equilibrium = append(c.Equilibrium, nil)
	}
	return len(c.States) - 1
}

// define makes state i equal to a formula that rewrite returned.
func (c *closure) define(i int, value *formula.Expr) {
	if c.Equilibrium != nil {
		c.Equilibrium[i] = value.Sub(c.Graph.Var(formula.State, i))
		return
	}
	c.States[i].Transition = c.exactly(value)
	c.present[formula.Var{Kind: formula.State, Index: i}] = value
}

// now returns the present value of a state that is defined, as another's definition may name it.
func (c *closure) now(state int) *formula.Expr {
	if c.Equilibrium != nil {
		return c.Graph.Var(formula.State, state)
	}
	return c.States[state].Transition.Args[0]
}

// withNoise returns a draw of a normal law, whose noise becomes a shock of that name.
func (c *closure) withNoise(of law.Given, name string) *formula.Expr {
	if of.Certain() {
		return of.Args[0]
	}
	c.Shocks = append(c.Shocks, name)
	return of.Args[0].Add(of.Args[1].Mul(c.Graph.Var(formula.Shock, len(c.Shocks)-1)))
}

// lagged returns an observation's value some rows before, and adds the states that hold it.
func (c *closure) lagged(observation, lag int) *formula.Expr {
	for chain := c.chains[observation]; len(chain) < lag; chain = c.chains[observation] {
		state := c.addState(c.Observations[observation].Name)
		c.define(state, c.Graph.Var(formula.Lag, chain[len(chain)-1]))
		c.chains[observation] = append(chain, state)
	}
	return c.Graph.Var(formula.Lag, c.chains[observation][lag-1])
}

// rewrite returns a formula as a state's definition may have it.
func (c *closure) rewrite(e *formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if j, lag := c.original.observationIn(v); lag > 0 {
			return c.lagged(j, lag)
		}
		return c.present[v]
	})(e)
}

// readStates returns a formula of an observation with states in place of the observed columns.
func (c *closure) readStates(e *formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		switch j, lag := c.original.observationIn(v); {
		case j < 0:
			return nil
		case lag > 0:
			return c.lagged(j, lag)
		default:
			return c.Graph.Var(formula.State, c.chains[j][0])
		}
	})(e)
}
