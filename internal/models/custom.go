package models

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/strict"
	"lmmd/internal/system"
)

// customOptions are kept as text because the order of their keys is the order of the results.
type customOptions struct {
	Parameters   json.RawMessage `json:"parameters"`
	States       json.RawMessage `json:"states"`
	Observations json.RawMessage `json:"observations"`
}

type customParameter struct {
	Start *float64 `json:"start"`
	Min   *float64 `json:"min"`
	Max   *float64 `json:"max"`
}

type customState struct {
	Transition string `json:"transition"`
	Initial    string `json:"initial"`
}

func init() {
	register(family[customOptions]{
		Info: Info{
			Name: "custom", Summary: "Your own model, written as formulas, with up to three states.",
			Equations: []string{"x_k ~ transition(lag(x), columns, parameters)", "y_k ~ observation(x, lag(x), columns, parameters)"},
			Options: []Option{
				{Name: "parameters", Type: "object", Description: "For each parameter, its start, and its min and max if it has them."},
				{Name: "states", Type: "object", Required: true, Description: "For each state, its transition, and its initial law if that is not the stationary one."},
				{Name: "observations", Type: "object", Required: true, Description: "For each observed column, its law."},
			},
			Parameters: []string{"<as named>"},
			Example: json.RawMessage(`{"model": {"family": "custom",
				"parameters": {"mu": {"start": 0}, "phi": {"start": 0.5, "min": -1, "max": 1}, "sigma": {"start": 0.5, "min": 0}},
				"states": {"x": {"transition": "normal(mu + phi*(lag(x) - mu), sigma)"}},
				"observations": {"van_killed": "poisson(exp(x))"}}}`),
			ExampleData: "van_drivers.csv",
		},
		observed: func(o *customOptions) []string {
			// buildCustom reports the error.
			observed, _, _ := members[string](o.Observations, "/model/observations")
			return observed
		},
		build: buildCustom,
	})
}

// members decodes an object, and also returns its keys in the order written.
func members[T any](text json.RawMessage, pointer string) (keys []string, values map[string]T, err error) {
	if text == nil {
		return nil, nil, nil
	}
	if err := strict.Decode(text, &values, pointer); err != nil {
		return nil, nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	_, err = decoder.Token() // the opening brace
	for err == nil && decoder.More() {
		token, _ := decoder.Token()
		key, _ := token.(string)
		keys = append(keys, key)
		err = decoder.Decode(new(json.RawMessage))
	}
	return keys, values, err
}

// custom is a user's model as it is being read.
type custom struct {
	*builder
	// declared has the parameters and states, which hide columns of the same name.
	declared  map[string]formula.Var
	mentioned map[formula.Var]bool
	starts    []float64
}

func buildCustom(o *customOptions, d *data) (*Model, error) {
	c := &custom{builder: newBuilder(d), declared: map[string]formula.Var{}, mentioned: map[formula.Var]bool{}}
	parameterNames, parameters, err := members[customParameter](o.Parameters, "/model/parameters")
	c.fail(err)
	stateNames, states, err := members[customState](o.States, "/model/states")
	c.fail(err)
	observedNames, observations, err := members[string](o.Observations, "/model/observations")
	c.fail(err)
	switch {
	case len(stateNames) == 0:
		c.fail(fault.At("/model/states", `give a state, such as {"x": {"transition": "normal(phi*lag(x), sigma)"}}`))
	case len(stateNames) > d.Setting.States:
		c.fail(fault.At("/model/states", "the model has %d states, past the limit of %d", len(stateNames), d.Setting.States))
	case len(observedNames) == 0:
		c.fail(fault.At("/model/observations", `give the law of an observed column, such as {"cases": "poisson(exp(x))"}`))
	}
	for _, name := range parameterNames {
		c.addParameter(name, parameters[name])
	}
	for i, name := range stateNames {
		c.declare(name, "states", formula.Var{Kind: formula.State, Index: i})
		c.state(name)
	}
	var observed []*column
	for i := 0; i < len(observedNames) && c.err == nil; i++ {
		name := observedNames[i]
		observed = append(observed, c.observation(name, fault.Pointer("model", "observations", name)))
		if _, clash := c.declared[name]; clash {
			c.fail(fault.At(observed[i].pointer, "%q names both an observed column and a state or parameter; rename the latter", name))
		}
	}
	for i := 0; i < len(stateNames) && c.err == nil; i++ {
		c.readState(&c.States[i], stateNames[i], states[stateNames[i]])
	}
	for i := 0; i < len(observed) && c.err == nil; i++ {
		c.readObservation(observed[i], observations[observedNames[i]])
	}
	if c.err == nil && !slices.ContainsFunc(c.States, isRandom) {
		c.fail(fault.At("/model/states", "no state is random, so nothing is latent: give one a law, such as normal(…, sigma), as its transition or its `initial`"))
	}
	for _, name := range parameterNames {
		if !c.mentioned[c.declared[name]] {
			c.fail(fault.At(fault.Pointer("model", "parameters", name), "the parameter %q is in no formula: use it or remove it", name))
		}
	}
	m, err := c.model()
	if err != nil {
		return nil, err
	}
	m.Starts = func(given []float64) [][]float64 { return [][]float64{c.fromData(given)} }
	m.Primed = c.primed()
	m.Retries = func([]float64) [][]float64 { return [][]float64{c.starts} }
	return m, c.checkTrials()
}

func isRandom(s system.State) bool {
	return !s.Deterministic() || s.Flat != nil || s.Initial != nil && !s.Initial.Certain()
}

func (c *custom) declare(name, section string, v formula.Var) {
	pointer := fault.Pointer("model", section, name)
	if _, taken := c.declared[name]; taken {
		c.fail(fault.At(pointer, "%q names both a parameter and a state; rename one", name))
	}
	if strings.TrimSpace(name) == "" || strings.Contains(name, "`") {
		c.fail(fault.At(pointer, "a name cannot be empty or hold a backtick"))
	}
	c.declared[name] = v
}

func (c *custom) addParameter(name string, given customParameter) {
	c.declare(name, "parameters", formula.Var{Kind: formula.Param, Index: len(c.Parameters)})
	p, start, pointer := unbounded(name, 0), 0.0, fault.Pointer("model", "parameters", name)
	if given.Min != nil {
		p.Min, start = *given.Min, *given.Min+max(1, math.Abs(*given.Min))
	}
	if given.Max != nil {
		p.Max, start = *given.Max, *given.Max-max(1, math.Abs(*given.Max))
	}
	switch {
	case given.Start != nil:
		start = *given.Start
	case given.Min != nil && given.Max != nil:
		start = p.Min/2 + p.Max/2
	}
	switch {
	case p.Min >= p.Max:
		c.fail(fault.At(pointer+"/min", "min must be below max; to hold %q at one value, give it in `fixed`", name))
	case start <= p.Min || start >= p.Max:
		c.fail(fault.At(pointer+"/start", "the start of %q must lie strictly between its min and max, and %v does not", name, start))
	}
	p.Closed = true
	c.starts = append(c.starts, start)
	c.parameter(p)
}

// parse reads a formula. of is the observed column whose law it is, or nil.
func (c *custom) parse(text, pointer string, of *column) law.Given {
	given, err := law.Parse(text, formula.Scope{
		Graph: c.Graph, MaxNodes: c.FormulaNodes, MaxDepth: c.FormulaDepth,
		Names: func() []string { return slices.Concat(c.StateNames(), c.ParameterNames(), c.frame.Names()) },
		Resolve: func(name string) (*formula.Expr, bool) {
			if v, ok := c.declared[name]; ok {
				c.mentioned[v] = true
				return c.Graph.Var(v.Kind, v.Index), true
			}
			e := c.lagged(name, pointer, 0, of)
			return e, e != nil
		},
		Lag: func(name string, j int) (*formula.Expr, error) {
			switch v, ok := c.declared[name]; {
			case !ok:
				return c.lagged(name, pointer, j, of), nil
			case v.Kind == formula.Param:
				return nil, fmt.Errorf("%q is a parameter, and has no lag", name)
			case j > 1:
				return nil, fmt.Errorf(`a state has one lag; for a second, add a state whose transition is "lag(%s)", and take its lag`, name)
			default:
				return c.Graph.Var(formula.Lag, v.Index), nil
			}
		},
	})
	if err != nil {
		c.fail(fault.At(pointer, "%v", err))
		return law.Given{}
	}
	for _, v := range formula.Thresholds(given.Args...) {
		if v.Kind == formula.Param {
			c.Parameters[v.Index].Untunable = fmt.Sprintf("%q moves a jump in %s, so the likelihood has no derivative in it: give it in `fixed` and compare fits, "+
				"or smooth the jump, as with plogis((x - c)/0.1) for x > c; abs, min and max have no jump", c.Parameters[v.Index].Name, pointer)
		}
	}
	return given
}

// lagged returns a column of the data, or nil if there is none of that name. A column that only
// one observation reads may be missing where that observation is.
func (c *custom) lagged(name, pointer string, lag int, of *column) *formula.Expr {
	name, ok := c.frame.Resolve(name)
	if !ok {
		return nil
	}
	i := slices.IndexFunc(c.columns, func(read *column) bool { return read.name == name && read.lag == lag })
	switch {
	case i < 0:
		read := c.input(name, pointer, lag)
		read.unless = of
		return c.value(read)
	case c.columns[i].observed && lag == 0:
		c.fail(fault.At(pointer, "%q is observed, so a formula can only name its earlier values, as lag(%s)", name, name))
	case c.columns[i].unless != of:
		c.columns[i].unless = nil
	}
	return c.value(c.columns[i])
}

// parseStateLaw reads the law of a state. A formula that is no law gives the state that value.
func (c *custom) parseStateLaw(text, pointer string) law.Given {
	given := c.parse(text, pointer, nil)
	switch {
	case c.err != nil:
	case given.Law == nil:
		given = law.Normal.Of(given.Args[0], c.Graph.Const(0))
	case given.Law.Support == law.Count:
		c.fail(fault.At(pointer, "a state is continuous, and %s is a law of counts; for a finite state use the regime family", given.Law.Name))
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
		if v.Kind == formula.State {
			c.fail(fault.At(pointer+"/transition", "a transition names the states of the row before: write lag(%s), not %[1]s", c.States[v.Index].Name))
		}
	}
	pointer += "/initial"
	support := state.Transition.Law.Support
	_, hidden := c.declared[given.Initial]
	switch {
	case c.err != nil || given.Initial == "" || given.Initial == "stationary" && !hidden:
		return
	case given.Initial == "flat" && !hidden:
		state.Flat = &system.Flat{Centre: c.Graph.Const(0), Spread: c.Graph.Const(1)}
		if support != law.Real {
			c.fail(fault.At(pointer, "a flat start is for a state on the whole line; give this one a law"))
		}
		return
	}
	initial := c.parseStateLaw(given.Initial, pointer)
	state.Initial = &initial
	switch {
	case c.err != nil:
	case initial.Has(formula.State, formula.Lag):
		c.fail(fault.At(pointer, "an initial law may name parameters and columns, but no state"))
	case initial.Law.Support < support && !initial.Certain():
		c.fail(fault.At(pointer, "%s gives values that a state with a %s transition cannot take; use %[2]s here too", initial.Law.Name, state.Transition.Law.Name))
	}
}

func (c *custom) readObservation(y *column, text string) {
	given := c.parse(text, y.pointer, y)
	switch {
	case c.err != nil:
		return
	case given.Law == nil:
		c.fail(fault.At(y.pointer, "an observation needs a law, such as normal(x, tau) or poisson(exp(x))"))
	default:
		y.discrete = given.Law.Support == law.Count
		c.require(y, given.Law.Name+" gives "+given.Law.Values.Described, given.Law.Values.Has)
	}
	c.observe(y, given)
}

// checkTrials refuses a binomial law whose n is not a whole number that reaches the observation.
func (c *custom) checkTrials() error {
	for _, o := range c.Observations {
		if o.Law.Law.Trials == nil {
			continue
		}
		y, n := c.used[o.Column], o.Law.Law.Trials(o.Law.Args)
		if n.Has(formula.Param, formula.Lag, formula.State) {
			return fault.At(y.pointer, "the n of binomial(n, p) comes from numbers and columns alone")
		}
		trials := c.Over(n, nil)
		for k, v := range y.values {
			if n := trials[k]; v > n || v >= 0 && !law.IsCount(n) {
				return fault.At("/data", "%q is %v in %s, where the n of its binomial law is %v; n must be a whole number, and no smaller", y.name, v, c.frame.Where(c.first+k), n)
			}
		}
	}
	return nil
}
