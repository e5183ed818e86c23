package models

import (
	"encoding/json"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// customObservation is an observed column, with the text of its law.
type customObservation struct {
	*column
	text string
}

// observedIn names the columns of an `observations` object. declareObservations reports its errors.
func observedIn(text json.RawMessage) []string {
	names, _, _ := members[string](text, "/model/observations")
	return names
}

// categoricalIn names those of the columns whose law is categorical, or wraps one that is.
func categoricalIn(text json.RawMessage) []string {
	names, laws, _ := members[string](text, "/model/observations")
	return slices.DeleteFunc(names, func(name string) bool { return !formula.Calls(laws[name], "categorical") })
}

// checkLevels refuses a text column whose levels are not as many as its law's.
func (c *custom) checkLevels(y *column, of *law.Law) {
	if levels, coded := c.frame.Basis().Levels[y.name]; coded && len(levels) != of.Levels {
		const mostShown = 12
		c.fail(fault.At("/data", "%q has %d levels, which begin %q, but its law has %d probabilities; give one for each level, in that order",
			y.name, len(levels), levels[:min(len(levels), mostShown)], of.Levels))
	}
}

// declareObservations reads the observed columns. Call it once all names are declared, and before any
// formula is read.
func (c *custom) declareObservations(text json.RawMessage) []customObservation {
	names, laws, err := members[string](text, "/model/observations")
	c.fail(err)
	if len(names) == 0 {
		c.fail(fault.At("/model/observations", `give the law of an observed column, such as {"cases": "poisson(exp(x))"}`))
	}
	var observed []customObservation
	for i := 0; i < len(names) && c.err == nil; i++ {
		y := c.observation(names[i], fault.Pointer("model", "observations", names[i]))
		if v, clash := c.declared[names[i]]; clash {
			c.fail(fault.At(y.pointer, "%q names both an observed column and a %s; rename the latter", names[i], nouns[v.Kind]))
		}
		observed = append(observed, customObservation{y, laws[names[i]]})
	}
	return observed
}

// readObservations gives the observed columns their laws.
func (c *custom) readObservations(observed []customObservation) {
	for i := 0; i < len(observed) && c.err == nil; i++ {
		c.readObservation(observed[i].column, observed[i].text)
	}
}

func (c *custom) readObservation(y *column, text string) {
	given := c.parse(text, y.pointer, y)
	if c.err != nil {
		return
	}
	if given.Certain() && !given.Has(formula.State, formula.Lag, formula.Shock) {
		c.fail(fault.At(y.pointer, "nothing in this observation is random: give it a law, such as normal(x, tau) or poisson(exp(x)), or name a state or a shock"))
	}
	c.checkLevels(y, given.Law)
	y.discrete = given.Law.Support == law.Count
	c.require(y, given.Law.Name+" gives "+given.Law.Values.Described, given.Law.Values.Has)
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
				return fault.At("/data", "%q is %v in %s, where the n of its binomial law is %v; n must be a whole number, and no smaller", y.name, v, c.frame.Where(c.frameRow(k)), n)
			}
		}
	}
	return nil
}

// checkExact refuses an observation with no noise, in a model that is not linear and Gaussian.
func (c *custom) checkExact() error {
	i := slices.IndexFunc(c.Observations, func(o system.Observation) bool { return o.Law.Certain() && !o.Law.Has(formula.Shock) })
	if i < 0 {
		return nil
	}
	return fault.At(c.used[c.Observations[i].Column].pointer,
		"this observation needs a law, such as normal(x, tau) or poisson(exp(x)), or a shock: it can be exact only where the whole model is linear and Gaussian")
}
