package models

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// customRegimes is what may be said of a state that is a regime, beside its `initial`.
type customRegimes struct {
	Regimes    *int            `json:"regimes"`
	Covariates names           `json:"covariates"`
	Moves      json.RawMessage `json:"moves"`
	Rates      json.RawMessage `json:"rates"`
	Events     json.RawMessage `json:"events"`
}

// customInitial is a state's `initial`: a word or a law, or the probability of each regime.
type customInitial struct {
	text          string
	probabilities []float64
}

func (i *customInitial) UnmarshalJSON(text []byte) error {
	if json.Unmarshal(text, &i.text) == nil {
		return nil
	}
	var list starts
	if text[0] != '[' || list.UnmarshalJSON(text) != nil {
		return fault.At("", "`initial` is text or, for regimes, a list of probabilities")
	}
	i.probabilities = list
	return nil
}

// findRegimes adds the state that is a regime, if there is one. Call it first, since parameters may be `by` it.
func (c *custom) findRegimes(text json.RawMessage) {
	names, states, _ := members[customState](text, "/model/states")
	for _, name := range names {
		given, pointer := states[name], fault.Pointer("model", "states", name)
		switch {
		case given.Regimes == nil && (given.Covariates != nil || given.Moves != nil || given.Rates != nil || given.Events != nil || given.Initial.probabilities != nil):
			c.fail(fault.At(pointer, "covariates, moves, rates, events and a list as initial are for a state that is a regime: give their number, as in \"regimes\": 2"))
		case given.Regimes == nil:
		case c.System.Regimes != nil:
			c.fail(fault.At(pointer, "a model has one state that is a regime; for two, give it a regime for each pair of their values"))
		case *given.Regimes < 2:
			c.fail(fault.At(pointer+"/regimes", "a state has at least 2 regimes, not %d", *given.Regimes))
		case *given.Regimes > c.Setting.Regimes:
			c.fail(fault.At(pointer+"/regimes", "%d regimes are past the limit of %d regimes", *given.Regimes, c.Setting.Regimes))
		default:
			c.System.Regimes = &system.Regimes{Name: name, Count: *given.Regimes}
			c.regimes = given
		}
	}
}

// isRegime reports whether a name is that of the state that is a regime.
func (c *custom) isRegime(name string) bool {
	return c.System.Regimes != nil && c.System.Regimes.Name == name
}

// regime returns the number of the present regime, from 1. Call it once all states are declared.
func (c *custom) regime() *formula.Expr {
	return c.Switch(0, func(j int) *formula.Expr { return c.Graph.Const(float64(j + 1)) })
}

// regimeGrouping is the grouping of a parameter that is `by` the regime. Its values must be added next.
func (c *custom) regimeGrouping() grouping {
	chain := c.System.Regimes
	var labels []string
	var indices []int
	for j := range chain.Count {
		labels, indices = append(labels, strconv.Itoa(j+1)), append(indices, len(c.Parameters)+j)
	}
	chain.Switching = append(chain.Switching, indices)
	return grouping{labels, func(string, *column) *formula.Expr { return c.regime() }}
}

// readRegimes gives the regimes, if there are any, their moves and their start. Call it after the other
// formulas are read.
func (c *custom) readRegimes() {
	if c.System.Regimes == nil || c.err != nil {
		return
	}
	given, declared := c.regimes, len(c.Parameters)
	pointer := fault.Pointer("model", "states", c.System.Regimes.Name)
	switch {
	case given.Transition != "":
		c.fail(fault.At(pointer+"/transition", "regimes have no transition formula: leave it out for a free matrix, or give covariates, moves or rates"))
	case given.Moves != nil && given.Rates != nil:
		c.fail(fault.At(pointer, "give moves for a chain that steps from row to row, or rates for one in continuous time, but not both"))
	case given.Covariates != nil && (given.Moves != nil || given.Rates != nil):
		c.fail(fault.At(pointer+"/covariates", "covariates are for a free matrix; with moves or rates, name the columns in their formulas"))
	case given.Events != nil && given.Rates == nil:
		c.fail(fault.At(pointer+"/events", "an exactly timed event needs a chain in continuous time: give rates"))
	case given.Moves != nil:
		c.readMoves(given.Moves, pointer+"/moves")
	case given.Rates != nil:
		c.readRates(given, pointer)
	default:
		c.advice = c.freeRegimes(false, c.laggedInputs(given.Covariates, pointer+"/covariates"))
	}
	c.readInitial(given.Initial, pointer+"/initial")
	for _, p := range c.Parameters[declared:] {
		if c.Index(p.Name) < declared {
			c.fail(fault.At("/model/parameters", "%q is also the name of a parameter of the regimes, which lmmd adds by itself; rename or remove yours", p.Name))
		}
	}
	c.guessMatrix()
	c.checkBesideRegimes()
}

// initialSlack is how far from 1 the initial probabilities may sum, as thirds do when written with seven digits.
const initialSlack = 5e-7

// readInitial reads the probabilities at the first row.
func (c *custom) readInitial(given customInitial, pointer string) {
	chain, list := c.System.Regimes, given.probabilities
	switch {
	case c.err != nil:
	case list != nil && len(list) != chain.Count:
		c.fail(fault.At(pointer, "there are %d regimes, and %d initial probabilities; give one for each", chain.Count, len(list)))
	case list != nil && slices.Min(list) < 0:
		c.fail(fault.At(pointer, "an initial probability cannot be negative, as %v is", slices.Min(list)))
	case list != nil && math.Abs(floats.Sum(list)-1) > initialSlack:
		c.fail(fault.At(pointer, "the initial probabilities sum to %.7g, and must sum to 1", floats.Sum(list)))
	case list != nil:
		for _, p := range list {
			chain.Initial = append(chain.Initial, c.Graph.Const(p/floats.Sum(list)))
		}
	case given.text == "free":
		for j := range chain.Count - 1 {
			chain.FreeInitial = append(chain.FreeInitial, len(c.Parameters))
			// The rows of a free matrix are the simplexes before this one.
			chain.Initial = append(chain.Initial, c.parameter(system.Parameter{Name: "first_" + strconv.Itoa(j+1), Max: 1, Closed: true, Simplex: chain.Count + 1}))
		}
		chain.Initial = append(chain.Initial, c.Graph.Sum(chain.Initial).Complement())
		c.derive("first_"+strconv.Itoa(chain.Count), chain.Initial[chain.Count-1])
	case given.text != "" && given.text != "stationary":
		c.fail(fault.At(pointer, `the initial of regimes is "stationary", "free" or a list of probabilities, not %q`, given.text))
	case chain.Matrix == nil:
		c.checkStationary(pointer)
	}
}

// guessMatrix gives a first guess to the parameters that lmmd added: regimes that last, and are equally likely at first.
func (c *custom) guessMatrix() {
	chain := c.System.Regimes
	c.starts = append(c.starts, make([]float64, len(c.Parameters)-len(c.starts))...)
	for _, i := range chain.FreeInitial {
		c.starts[i] = 1 / float64(chain.Count)
	}
	if chain.Matrix == nil {
		return
	}
	probability := func(from, to int) float64 {
		if from == to {
			return 1 - guessedLeaving
		}
		return guessedLeaving / float64(chain.Count-1)
	}
	for entry, i := range chain.Matrix[0] {
		switch from, to := entry/chain.Count, entry%chain.Count; {
		case i == system.Reference:
		case chain.Matrix.LogOdds():
			c.starts[i] = math.Log(probability(from, to) / probability(from, chain.Count-1))
		default:
			c.starts[i] = probability(from, to)
		}
	}
}

// checkBesideRegimes refuses the continuous states that no engine computes beside a regime.
func (c *custom) checkBesideRegimes() {
	if c.err != nil || len(c.States) == 0 {
		return
	}
	state := &c.States[0]
	pointer := fault.Pointer("model", "states", state.Name)
	staysPut := state.Transition.Args[0] == c.Graph.Var(formula.Lag, 0) && state.Initial != nil && !state.Initial.Certain()
	switch {
	case len(c.States) > 1:
		c.fail(fault.At("/model/states", "beside a regime there is a limit of one continuous state, and the model has %d", len(c.States)))
	case state.Flat != nil:
		c.fail(fault.At(pointer+"/initial", "a state beside a regime cannot start flat: give it a law, such as normal(0, 10)"))
	case state.Deterministic() && !state.Transition.Has(formula.Shock) && !staysPut:
		c.fail(fault.At(pointer+"/transition", "a state beside a regime needs noise of its own, unless it stays put: lag(%s), with a law as its initial", state.Name))
	}
}

// checkOnceBesideRegimes refuses an observation that reads two rows of a state that is beside a regime. A shock
// that it shares with the state does so too, and so this waits until the shocks are absorbed.
func (c *custom) checkOnceBesideRegimes() error {
	for _, o := range c.Observations {
		if c.System.Regimes != nil && o.Joint() {
			return fault.At(c.used[o.Column].pointer, "beside a regime, an observation may name a continuous state, but not its lag or a shock of its transition")
		}
	}
	return nil
}
