package models

import (
	"encoding/json"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

type customState struct {
	Transition string        `json:"transition"`
	Initial    customInitial `json:"initial"`
	customRegimes
}

// declareStates adds the states, and returns what is said of each continuous one for readStates.
func (c *custom) declareStates(text json.RawMessage) []customState {
	names, states, err := members[customState](text, "/model/states")
	c.fail(err)
	switch {
	case len(names) == 0:
		c.fail(fault.At("/model/states", `give a state, such as {"x": {"transition": "normal(phi*lag(x), sigma)"}}`))
	case len(names) > c.Setting.States:
		c.fail(fault.At("/model/states", "the model has %d states, past the limit of %d", len(names), c.Setting.States))
	}
	var given []customState
	for _, name := range names {
		c.declare(name, fault.Pointer("model", "states", name), formula.Var{Kind: formula.State, Index: len(c.States)})
		if c.isRegime(name) {
			continue // its name stands for a formula of the indicators
		}
		c.state(name)
		given = append(given, states[name])
	}
	return given
}

// readStates gives the states their laws.
func (c *custom) readStates(given []customState) {
	for i := 0; i < len(given) && c.err == nil; i++ {
		c.readState(&c.States[i], c.States[i].Name, given[i])
	}
}

// checkLatent refuses a model whose states are all known.
func (c *custom) checkLatent() {
	if c.err == nil && c.System.Regimes == nil && !slices.ContainsFunc(c.States, isRandom) {
		c.fail(fault.At("/model/states", "no state is random, so nothing is latent: give one a law, such as normal(…, sigma), as its transition or its `initial`"))
	}
}

// isContinuous reports whether a variable is a continuous state, and not the indicator of a regime.
func (c *custom) isContinuous(v formula.Var) bool {
	return v.Kind == formula.State && v.Index < len(c.States)
}

func isRandom(s system.State) bool {
	return !s.Deterministic() || s.Transition.Has(formula.Shock) || s.Flat != nil || s.Initial != nil && !s.Initial.Certain()
}

// parseStateLaw reads the law of a state.
func (c *custom) parseStateLaw(text, pointer string) law.Given {
	given := c.parse(text, pointer, nil)
	if c.err == nil && given.Law.Support == law.Count {
		c.fail(fault.At(pointer, `a state is continuous, and %s is a law of counts; for a finite state write {"regimes": 2}, or use the regime family`, given.Law.Name))
	}
	if c.err == nil && given.Law.Atom != nil {
		c.fail(fault.At(pointer, "a state needs a density, and this %s law gives some values a probability of their own; censor the state where it is used, as max(x, 0)", given.Law.Name))
	}
	if c.err == nil && given.Law.Angles {
		c.fail(fault.At(pointer, "von_mises is for observations; let a direction follow a normal law on the line, and observe it as von_mises(x, kappa)"))
	}
	return given
}

func (c *custom) readState(state *system.State, name string, given customState) {
	pointer := fault.Pointer("model", "states", name)
	state.Transition = c.parseStateLaw(given.Transition, pointer+"/transition")
	if c.err != nil {
		return
	}
	for _, v := range formula.Vars(state.Transition.Args...) {
		if c.isContinuous(v) {
			c.fail(fault.At(pointer+"/transition", "a transition names the states of the row before: write lag(%s), not %[1]s", c.States[v.Index].Name))
		}
	}
	pointer += "/initial"
	support := state.Transition.Law.Support
	_, hidden := c.declared[given.Initial.text]
	switch {
	case c.err != nil || given.Initial.text == "" || given.Initial.text == "stationary" && !hidden:
		return
	case given.Initial.text == "flat" && !hidden:
		state.Flat = &system.Flat{Centre: c.Graph.Const(0), Spread: c.Graph.Const(1)}
		if support != law.Real {
			c.fail(fault.At(pointer, "a flat start is for a state on the whole line; give this one a law"))
		}
		return
	}
	initial := c.parseStateLaw(given.Initial.text, pointer)
	state.Initial = &initial
	switch {
	case c.err != nil:
	case initial.Has(formula.Lag) || slices.ContainsFunc(formula.Vars(initial.Args...), c.isContinuous):
		c.fail(fault.At(pointer, "an initial law may name parameters and columns, but no state"))
	case initial.Has(formula.Shock):
		c.fail(fault.At(pointer, "an initial law names no shock: write it as normal(mean, sd)"))
	case initial.Law.Support < support && !initial.Certain():
		c.fail(fault.At(pointer, "%s gives values that a state with a %s transition cannot take; use %[2]s here too", initial.Law.Name, state.Transition.Law.Name))
	}
}
