package models

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
)

type dsgeOptions struct {
	Parameters   json.RawMessage `json:"parameters"`
	Variables    []string        `json:"variables"`
	Shocks       []string        `json:"shocks"`
	Equations    []string        `json:"equations"`
	Observations json.RawMessage `json:"observations"`
}

func init() {
	register(family[dsgeOptions]{
		Info: Info{
			Name: "dsge", Summary: "Linear equations with rational expectations, solved at each value of the parameters.",
			Equations: []string{"A E_k[x_{k+1}] + B x_k + C x_{k-1} + D e_k + h = 0", "y_k = d + Z x_k + noise"},
			Options: []Option{
				{Name: "parameters", Type: "object", Description: "For each parameter, its start, and its min and max if it has them."},
				{Name: "variables", Type: "names", Required: true, Description: "Names for the variables."},
				{Name: "shocks", Type: "names", Required: true, Description: "Names for standard normal draws that are new at each row."},
				{Name: "equations", Type: "formulas", Required: true, Description: "One equation for each variable, linear in the variables, their lag and their expected lead."},
				{Name: "observations", Type: "object", Required: true, Description: "For each observed column, a linear formula that it equals, or normal(formula, sd)."},
			},
			Parameters: []string{"<as named>"},
			Example: json.RawMessage(`{"model": {"family": "dsge",
				"parameters": {"rho": {"start": 0.8, "min": 0, "max": 1}, "sigma": {"min": 0}, "mean": {}, "tau": {"min": 0}},
				"variables": ["price", "dividend"], "shocks": ["e"],
				"equations": ["price = 0.95*lead(price) + dividend", "dividend = rho*lag(dividend) + sigma*e"],
				"observations": {"y": "normal(mean + price, tau)"}}}`),
			ExampleData: "sim_linear.csv",
		},
		observed: func(o *dsgeOptions) []string { return observedIn(o.Observations) },
		build:    buildDSGE,
	})
}

// dsge is a model with expectations as it is being read. Its variables are the first states.
type dsge struct {
	*custom
	// copies has the hidden state that equals a lag, a lead or a shock, and auxiliary their equations.
	copies    map[formula.Var]int
	auxiliary []*formula.Expr
}

func buildDSGE(o *dsgeOptions, d *data) (*Model, error) {
	m := &dsge{custom: newCustom(d), copies: map[formula.Var]int{}}
	m.shifted = m.shift
	m.readParameters(o.Parameters)
	m.checkCounts(o)
	for i, name := range o.Variables {
		m.declare(name, listed("variables", i), formula.Var{Kind: formula.State, Index: i})
		m.state(name)
	}
	m.declareShocks(o.Shocks)
	observed := m.declareObservations(o.Observations)
	for i := 0; i < len(o.Equations) && m.err == nil; i++ {
		m.readEquation(o.Equations[i], listed("equations", i))
	}
	m.checkOccurrence(o.Variables)
	m.readObservations(observed)
	m.checkObservations()
	m.Equilibrium = append(m.Equilibrium, m.auxiliary...)
	return m.finish()
}

// listed returns the pointer of an element of one of the model's lists.
func listed(option string, i int) string { return fault.Pointer("model", option, strconv.Itoa(i)) }

func (m *dsge) checkCounts(o *dsgeOptions) {
	switch n := len(o.Variables); {
	case n == 0:
		m.fail(fault.At("/model/variables", `name the variables, such as ["x", "p", "r"]`))
	case n > m.Setting.States:
		m.fail(fault.At("/model/variables", "the model has %d variables, past the limit of %d states", n, m.Setting.States))
	case len(o.Equations) != n:
		m.fail(fault.At("/model/equations", "there are %d equations for %d variables: give one for each, exogenous processes included", len(o.Equations), n))
	case len(o.Shocks) == 0:
		m.fail(fault.At("/model/shocks", `name the shocks, such as ["e"]; without one nothing moves`))
	}
}

// shift returns a variable or a shock j rows earlier, for the kind Lag, or expected j rows later, for
// Lead. Each step past the first goes through a hidden state.
func (m *dsge) shift(kind formula.Kind, v formula.Var, j int) (*formula.Expr, error) {
	if j > m.Setting.States {
		return nil, fmt.Errorf("each row of a lag or a lead takes a state, and %d is past the limit of %d", j, m.Setting.States)
	}
	i := v.Index
	if v.Kind == formula.Shock {
		i = m.copyOf(v)
	}
	for range j - 1 {
		i = m.copyOf(formula.Var{Kind: kind, Index: i})
	}
	if len(m.States) > m.Setting.States {
		return nil, fmt.Errorf("each row of a lag or a lead takes a state, which puts the model past the limit of %d", m.Setting.States)
	}
	return m.Graph.Var(kind, i), nil
}

// copyOf returns the number of a hidden state that equals v.
func (m *dsge) copyOf(v formula.Var) int {
	if _, made := m.copies[v]; !made {
		i := len(m.States)
		x, _ := m.state(fmt.Sprintf("auxiliary %d", len(m.copies)+1))
		m.States[i].Hidden = true
		m.copies[v] = i
		m.auxiliary = append(m.auxiliary, x.Sub(m.Graph.Var(v.Kind, v.Index)))
	}
	return m.copies[v]
}

// lead is the Lead of an equation's scope.
func (m *dsge) lead(name string, j int) (*formula.Expr, error) {
	v, declared := m.declared[name]
	_, column := m.frame.Resolve(name)
	switch {
	case !declared && !column:
		return nil, nil
	case v.Kind != formula.State:
		return nil, fmt.Errorf("only a variable has a lead, and %q is none", name)
	}
	return m.shift(formula.Lead, v, j)
}

// sides splits an equation at its =. The right side is padded, so that positions in it count from the
// start of the equation.
func sides(text string) (left, right string, ok bool) {
	quoted := false
	for i, r := range text {
		if r == '`' {
			quoted = !quoted
		}
		if r != '=' || quoted {
			continue
		}
		left, right = text[:i], text[i+1:]
		if compares := strings.HasPrefix(right, "=") || strings.TrimRight(left, "<>=!") != left; !compares {
			return left, strings.Repeat(" ", utf8.RuneCountInString(left)+1) + right, true
		}
	}
	return "", "", false
}

func (m *dsge) readEquation(text, pointer string) {
	left, right, ok := sides(text)
	if !ok {
		m.fail(fault.At(pointer, `an equation has two sides and one =, such as "p = beta*lead(p) + kappa*x"`))
		return
	}
	scope := m.scope(pointer, nil)
	scope.Lead = m.lead
	var parsed [2]*formula.Expr
	for i, side := range []string{left, right} {
		e, err := formula.Parse(side, scope)
		if err != nil {
			m.fail(fault.At(pointer, "%v", err))
			return
		}
		parsed[i] = e
	}
	e := parsed[1].Sub(parsed[0]) // the left side is the shorter to negate
	switch {
	case e.Has(formula.Column):
		m.fail(fault.At(pointer, "an equation cannot name a column of the data, since its future is not modelled: make it a variable with an equation of its own, and observe that"))
	case !e.Has(formula.Lead, formula.State, formula.Lag):
		m.fail(fault.At(pointer, "this equation names no variable"))
	}
	m.checkSize(pointer)
	m.checkLinear(e, pointer)
	m.markJumps(pointer, e)
	m.Equilibrium = append(m.Equilibrium, e)
}

// checkLinear refuses a formula that is not linear, and names a variable in which it is not.
func (m *dsge) checkLinear(e *formula.Expr, pointer string) {
	moving := []formula.Kind{formula.Lead, formula.State, formula.Lag, formula.Shock}
	term := e.Nonlinear(moving...)
	if term == nil {
		return
	}
	var names []string
	for _, v := range formula.Vars(term) {
		if slices.Contains(moving, v.Kind) {
			names = append(names, m.written(v))
		}
	}
	const named = 3 // enough to find the term by
	m.fail(fault.At(pointer, "a term in %s is not linear: linearise the model around its steady state, or use the custom family", strings.Join(names[:min(len(names), named)], " and ")))
}

// written returns a variable much as the user wrote it.
func (m *dsge) written(v formula.Var) string {
	if v.Kind == formula.Shock {
		return m.Shocks[v.Index]
	}
	name := m.States[v.Index].Name
	for original, i := range m.copies {
		if i == v.Index {
			name = m.written(original)
		}
	}
	switch v.Kind {
	case formula.Lag:
		return "lag(" + name + ")"
	case formula.Lead:
		return "lead(" + name + ")"
	}
	return name
}

// checkOccurrence refuses a variable that no equation names.
func (m *dsge) checkOccurrence(variables []string) {
	occurs := map[int]bool{}
	for _, v := range formula.Vars(slices.Concat(m.Equilibrium, m.auxiliary)...) {
		if v.Kind == formula.Lead || v.Kind == formula.State || v.Kind == formula.Lag {
			occurs[v.Index] = true
		}
	}
	for i, name := range variables {
		if !occurs[i] {
			m.fail(fault.At(listed("variables", i), "the variable %q is in no equation: use it or remove it", name))
		}
	}
}

// checkObservations refuses an observation that is not linear and normal.
func (m *dsge) checkObservations() {
	for i := 0; i < len(m.Observations) && m.err == nil; i++ {
		of, pointer := m.Observations[i].Law, m.used[m.Observations[i].Column].pointer
		if !of.Normal() || of.Args[1].Has(formula.State, formula.Lag) {
			m.fail(fault.At(pointer, "an observation of a dsge is a linear formula, or normal(formula, sd) with no variable in the sd"))
			return
		}
		m.checkLinear(of.Args[0], pointer)
	}
}
