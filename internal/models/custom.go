package models

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/strict"
	"lmmd/internal/system"
)

// customOptions are kept as text because the order of their keys is the order of the results.
type customOptions struct {
	Parameters   json.RawMessage `json:"parameters"`
	States       json.RawMessage `json:"states"`
	Shocks       []string        `json:"shocks"`
	Observations json.RawMessage `json:"observations"`
}

func init() {
	register(family[customOptions]{
		Info: Info{
			Name: "custom", Summary: "Your own model, written as formulas: regimes, up to three continuous states, or hundreds if it is linear and Gaussian.",
			Equations: []string{"x_k ~ transition(lag(x), columns, parameters)", "y_k ~ observation(x, lag(x), columns, parameters)"},
			Options: []Option{
				{Name: "parameters", Type: "object", Description: "For each parameter, its start, its min and max if it has them, and `by`, a regime or a column for each of whose levels it has a value."},
				{Name: "shocks", Type: "names", Description: "Names for standard normal draws that are new at each row. Sharing one correlates noises."},
				{Name: "states", Type: "object", Required: true, Description: "For each state, its transition, and its initial law if that is not the stationary one; or its number of regimes, with any covariates, moves, rates and events."},
				{Name: "observations", Type: "object", Required: true, Description: "For each observed column, its law, or a formula that it equals."},
			},
			Parameters: []string{"<as named>"},
			Example: json.RawMessage(`{"model": {"family": "custom",
				"parameters": {"mu": {"start": 0}, "phi": {"start": 0.5, "min": -1, "max": 1}, "sigma": {"start": 0.5, "min": 0}},
				"states": {"x": {"transition": "normal(mu + phi*(lag(x) - mu), sigma)"}},
				"observations": {"van_killed": "poisson(exp(x))"}}}`),
			ExampleData: "van_drivers.csv",
		},
		observed:    func(o *customOptions) []string { return observedIn(o.Observations) },
		categorical: func(o *customOptions) []string { return categoricalIn(o.Observations) },
		build:       buildCustom,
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

// custom is a model written as formulas, as it is being read. Its parts are read in custom_parameters.go,
// custom_states.go, custom_regimes.go, custom_moves.go and custom_observations.go, and custom_scope.go says
// what their names mean.
type custom struct {
	*builder
	// declared has the parameters, states and shocks, which hide columns of the same name. declarations
	// lists them in order.
	declared     map[string]formula.Var
	declarations []declaration
	mentioned    map[formula.Var]bool
	starts       []float64
	// unstarted is true for each parameter whose start the model leaves out.
	unstarted []bool
	// linear is nil unless the model is linear and Gaussian.
	linear *system.Linear
	// shifted, when not nil, gives the lags of states and shocks in place of earlier.
	shifted func(kind formula.Kind, v formula.Var, j int) (*formula.Expr, error)
	// grouped has the parameters that are `by` something, and picks every use of pick.
	grouped map[string]grouped
	picks   []picked
	// started lists the parameters that were given a start.
	started []int
	// regimes is what is said of the state that is a regime. eventColumns are those that only its events
	// read, and advice is the Model's.
	regimes      customState
	eventColumns []string
	advice       map[string]string
}

func newCustom(d *data) *custom {
	return &custom{builder: newBuilder(d), declared: map[string]formula.Var{}, mentioned: map[formula.Var]bool{}, grouped: map[string]grouped{}}
}

func buildCustom(o *customOptions, d *data) (*Model, error) {
	c := newCustom(d)
	c.findRegimes(o.States)
	c.readParameters(o.Parameters)
	states := c.declareStates(o.States)
	c.declareShocks(o.Shocks)
	observed := c.declareObservations(o.Observations)
	c.readStates(states)
	c.readObservations(observed)
	c.readRegimes()
	c.checkLatent()
	return c.finish()
}

// finish gives the model its data and its first guess, once all formulas are read.
func (c *custom) finish() (*Model, error) {
	c.checkMentioned()
	m, err := c.model()
	if err != nil {
		return nil, err
	}
	nodes := c.Graph.Size()
	if linear, ok := c.Linear(); ok {
		c.linear = linear
	} else if err := c.prepareNonlinear(nodes); err != nil {
		return nil, err
	}
	m.Starts = func(given []float64) [][]float64 { return [][]float64{c.fromData(given)} }
	m.Advice = c.advice
	for _, name := range c.eventColumns {
		// A forecast says how likely the events are, however far it looks.
		m.Notice[name] = math.MaxInt
	}
	m.Primed = c.primed()
	m.Retries = func([]float64) [][]float64 { return [][]float64{c.starts} }
	if c.linear != nil && !c.autoregressive() {
		c.guessLinear(m)
	}
	return m, cmp.Or(c.checkPicks(), c.checkTrials(), c.checkLaws(), c.checkOnceBesideRegimes())
}

// mostNonlinearNodes bounds a model that is not linear, whose derivatives take many times its size.
const mostNonlinearNodes = 1 << 17

// prepareNonlinear checks a model of so many nodes that is not linear and Gaussian, and restates it
// without its shocks, so that everything after sees a density for each observation. Where that takes
// further states it is left to the engine.
func (c *custom) prepareNonlinear(nodes int) error {
	if nodes > mostNonlinearNodes {
		return fault.At("/model", "the model has %d nodes and is not linear and Gaussian, which puts it past the limit of %d", nodes, mostNonlinearNodes)
	}
	if err := c.checkExact(); err != nil || c.Shocks == nil || c.ShocksNeedStates() {
		return err
	}
	plain, err := c.WithoutShocks()
	if err == nil {
		*c.System = *plain
	}
	return err
}
