package models

import (
	"fmt"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// unknowns are the kinds of variable that the data do not settle.
var unknowns = []formula.Kind{formula.Param, formula.State, formula.Lag, formula.Shock}

// checkLaws refuses the first row that breaks a rule of some law, or holds a value that its law cannot give.
func (c *custom) checkLaws() error {
	for _, state := range c.States {
		pointer := fault.Pointer("model", "states", state.Name)
		if err := c.checkRules(state.Transition, state.Name, pointer+"/transition", c.Rows); err != nil {
			return err
		}
		if state.Initial != nil {
			if err := c.checkRules(*state.Initial, state.Name, pointer+"/initial", 1); err != nil {
				return err
			}
		}
	}
	for i, o := range c.Observations {
		y := c.used[o.Column]
		if err := c.checkRules(o.Law, y.name, y.pointer, c.Rows); err != nil {
			return err
		}
		gives := o.Law.Law.Gives(o.Law.Reads(c.Y(i)), o.Law.Args)
		if gives.Is(1) || gives.Has(unknowns...) {
			continue
		}
		for k, given := range c.Over(gives, nil) {
			if given == 0 && !math.IsNaN(y.values[k]) {
				return fault.At("/data", "%q is %v in %s, a value that its %s law cannot give", y.name, y.values[k], c.frame.Where(c.first+k), o.Law.Law.Name)
			}
		}
	}
	return nil
}

// checkRules checks the law of a named column or state over the leading rows.
func (c *custom) checkRules(of law.Given, name, pointer string, rows int) error {
	if of.Law == nil {
		return nil
	}
	for _, rule := range of.Rules() {
		if rule.FromData != "" && slices.ContainsFunc(rule.Shown, func(e *formula.Expr) bool { return e.Has(unknowns...) }) {
			return fault.At(pointer, "%s comes from numbers and columns alone", rule.FromData)
		}
		for _, settle := range c.trials(rule) {
			holds := settle(rule.Holds)
			if holds.Has(unknowns...) || c.readsSimulated(holds) {
				continue
			}
			k := slices.Index(c.Over(holds, nil)[:rows], 0)
			if k < 0 {
				continue
			}
			var shown []any
			for _, e := range rule.Shown {
				shown = append(shown, fmt.Sprintf("%.10g", c.Over(settle(e), nil)[k]))
			}
			if holds.Has(formula.Column) {
				pointer = "/data"
			}
			return fault.At(pointer, "for %q in %s, %s", name, c.frame.Where(c.first+k), fmt.Sprintf(rule.Broken, shown...))
		}
	}
	return nil
}

// trials returns rewritings that each put the model in one regime. For a rule that must always hold they
// also give the parameters and the states values: the starts, and then others near them.
func (c *custom) trials(rule law.Rule) (trials []func(*formula.Expr) *formula.Expr) {
	inRegime := []func(*formula.Expr) *formula.Expr{func(e *formula.Expr) *formula.Expr { return e }}
	if c.Regimes != nil {
		inRegime = nil
		for j := range c.Regimes.Count {
			inRegime = append(inRegime, c.InRegime(j, 0))
		}
	}
	if !rule.Always {
		return inRegime
	}
	for _, moved := range []float64{0, 0.01} {
		values := formula.Substituter(func(v formula.Var) *formula.Expr {
			// Each variable moves by its own amount, and a state stays where any support holds it.
			step := moved / math.Sqrt(float64(v.Index+2))
			switch v.Kind {
			case formula.Column:
				return nil
			case formula.Param:
				start := c.starts[v.Index]
				return c.Graph.Const(start + step*min(c.Parameters[v.Index].Max-start, 1))
			}
			return c.Graph.Const(0.5 + step)
		})
		for _, regime := range inRegime {
			trials = append(trials, func(e *formula.Expr) *formula.Expr { return values(regime(e)) })
		}
	}
	return trials
}

// readsSimulated reports whether a formula reads an earlier observation that is still to be drawn.
func (c *custom) readsSimulated(e *formula.Expr) bool {
	return c.Purpose == Simulating && slices.ContainsFunc(formula.Vars(e), func(v formula.Var) bool { return c.Columns[v.Index].Lag > 0 })
}
