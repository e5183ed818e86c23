package system

import (
	"cmp"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// Linear is a model whose states and observations are all linear and normal. Its coefficients are
// formulas of the parameters and the columns.
//
// It has the System's states first. The rest copy a lag or a shock that an observation names, so that an
// observation needs only the present states and a noise of its own.
type Linear struct {
	// Equations has one for each state. Equation i gives state i, unless Implicit is true. Then each
	// equals 0, and may name the present states and their expected leads.
	Equations []Equation
	Implicit  bool
	Starts    []Start
	// Shocks names the System's shocks, and then the states' own noises after their states.
	Shocks []string
	// Observations and Reported name present states only. Reported has one for each of StateNames.
	Observations []LinearObservation
	Reported     []Equation
}

// Equation is a linear combination.
type Equation struct {
	Intercept                   *formula.Expr
	Leads, States, Lags, Shocks []Term
}

// Term is a coefficient, with the number of what it multiplies. Terms are in order of that number.
type Term struct {
	Index       int
	Coefficient *formula.Expr
	// SD is true when the coefficient is a standard deviation, and so must not be negative.
	SD bool
}

// LinearObservation is the mean of an observed column, with at most one term of independent noise.
type LinearObservation struct {
	Equation
	Noise []Term
}

// Start is the law of a state before row 0. With a nil Mean it is the stationary one, given the others.
// A flat state stands at its Mean there, for those that name its lag.
type Start struct {
	Mean, SD *formula.Expr
	Flat     bool
}

// varying are the kinds of variable in which a Linear model is linear.
var varying = []formula.Kind{formula.Lead, formula.State, formula.Lag, formula.Shock}

// NewEquation returns a formula as a linear combination, and false if it is none.
func NewEquation(e *formula.Expr) (Equation, bool) {
	intercept, coefficients, ok := e.Linear(varying...)
	equation := Equation{Intercept: intercept}
	lists := map[formula.Kind]*[]Term{formula.Lead: &equation.Leads, formula.State: &equation.States, formula.Lag: &equation.Lags, formula.Shock: &equation.Shocks}
	for v, coefficient := range coefficients {
		if !coefficient.Is(0) {
			*lists[v.Kind] = append(*lists[v.Kind], Term{Index: v.Index, Coefficient: coefficient})
		}
	}
	for _, list := range lists {
		slices.SortFunc(*list, byIndex)
	}
	return equation, ok
}

func byIndex(a, b Term) int { return cmp.Compare(a.Index, b.Index) }

// normalEquation returns the mean and the sd of a law that is normal, with a linear mean and an sd that
// names no state.
func normalEquation(of law.Given) (mean Equation, sd *formula.Expr, ok bool) {
	if !of.Normal() || of.Args[1].Has(varying...) {
		return Equation{}, nil, false
	}
	mean, ok = NewEquation(of.Args[0])
	return mean, of.Args[1], ok
}

// Linear returns the model in that form, and false when it is not linear and normal.
func (s *System) Linear() (*Linear, bool) {
	if len(s.States) == 0 || s.Regimes != nil || s.Offset != nil || len(s.Extras) > 0 {
		return nil, false
	}
	l, ok := s.LinearStates()
	if !ok {
		return nil, false
	}
	for _, o := range s.Observations {
		mean, sd, ok := normalEquation(o.Law)
		if !ok {
			return nil, false
		}
		observation := LinearObservation{Equation: mean}
		if !sd.Is(0) {
			observation.Noise = []Term{{Coefficient: sd, SD: true}}
		}
		l.Observations = append(l.Observations, observation)
	}
	l.keepOwnShocks()
	l.copyIntoStates(s.Graph)
	return l, true
}

// LinearStates is Linear without the observations, whatever their laws.
func (s *System) LinearStates() (*Linear, bool) {
	l := &Linear{Implicit: s.Equilibrium != nil, Shocks: slices.Clone(s.Shocks)}
	for i, state := range s.States {
		equation, linear := s.linearMove(i, l)
		start, normal := state.linearStart(s.Graph)
		if !linear || !normal {
			return nil, false
		}
		l.Equations = append(l.Equations, equation)
		l.Starts = append(l.Starts, start)
	}
	for _, part := range s.reported() {
		equation, ok := NewEquation(part.Value)
		if !ok {
			return nil, false
		}
		l.Reported = append(l.Reported, equation)
	}
	return l, true
}

// linearMove returns equation i, and adds the state's own noise to l's shocks.
func (s *System) linearMove(i int, l *Linear) (Equation, bool) {
	if s.Equilibrium != nil {
		return NewEquation(s.Equilibrium[i])
	}
	equation, sd, ok := normalEquation(s.States[i].Transition)
	if ok && !sd.Is(0) {
		equation.Shocks = append(equation.Shocks, Term{Index: len(l.Shocks), Coefficient: sd, SD: true})
		l.Shocks = append(l.Shocks, s.States[i].Name)
	}
	return equation, ok
}

func (s *State) linearStart(g *formula.Graph) (Start, bool) {
	switch {
	case s.Flat != nil:
		return Start{Mean: s.Flat.Centre, SD: g.Const(0), Flat: true}, true
	case s.Initial == nil:
		return Start{}, true
	case s.Initial.Normal():
		return Start{Mean: s.Initial.Args[0], SD: s.Initial.Args[1]}, true
	}
	return Start{}, false
}

// keepOwnShocks makes a shock that one observation alone names the noise of that observation, if it has
// no other. That spares a state.
func (l *Linear) keepOwnShocks() {
	uses := make([]int, len(l.Shocks))
	count := func(e Equation) {
		for _, term := range e.Shocks {
			uses[term.Index]++
		}
	}
	for _, equation := range l.Equations {
		count(equation)
	}
	for _, o := range l.Observations {
		count(o.Equation)
	}
	for j := range l.Observations {
		o := &l.Observations[j]
		own := slices.IndexFunc(o.Shocks, func(term Term) bool { return uses[term.Index] == 1 })
		if own >= 0 && o.Noise == nil {
			o.Noise = []Term{{Coefficient: o.Shocks[own].Coefficient}}
			o.Shocks = slices.Delete(o.Shocks, own, own+1)
		}
	}
}

// copyIntoStates adds a state for each lag and each shock that an observation names.
func (l *Linear) copyIntoStates(g *formula.Graph) {
	copies := map[formula.Var]int{}
	replace := func(e *Equation, kind formula.Kind, terms []Term) {
		for _, term := range terms {
			v := formula.Var{Kind: kind, Index: term.Index}
			if _, copied := copies[v]; !copied {
				copies[v] = len(l.Equations)
				l.addCopy(g, v)
			}
			e.States = append(e.States, Term{Index: copies[v], Coefficient: term.Coefficient})
		}
	}
	for j := range l.Observations {
		e := &l.Observations[j].Equation
		replace(e, formula.Lag, e.Lags)
		replace(e, formula.Shock, e.Shocks)
		e.Lags, e.Shocks = nil, nil
		slices.SortFunc(e.States, byIndex)
	}
}

// addCopy adds a state that equals v.
func (l *Linear) addCopy(g *formula.Graph, v formula.Var) {
	value := g.Var(v.Kind, v.Index)
	if l.Implicit {
		value = value.Sub(g.Var(formula.State, len(l.Equations)))
	}
	equation, _ := NewEquation(value)
	l.Equations = append(l.Equations, equation)
	l.Starts = append(l.Starts, Start{})
}
