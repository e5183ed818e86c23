package models

import (
	"encoding/json"
	"math"
	"slices"
	"strings"

	"lmmd/internal/dataset/lex"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
)

type customParameter struct {
	Start starts   `json:"start"`
	Min   *float64 `json:"min"`
	Max   *float64 `json:"max"`
	By    string   `json:"by"`
}

// starts is a list of numbers, which JSON may also give as a single one.
type starts []float64

func (s *starts) UnmarshalJSON(text []byte) error {
	var one *float64
	var list []*float64
	switch {
	case json.Unmarshal(text, &one) == nil:
		if one != nil {
			*s = starts{*one}
		}
		return nil
	case json.Unmarshal(text, &list) != nil || len(list) == 0 || slices.Contains(list, nil):
		return fault.At("", "a start is a number or, for a parameter with `by`, a list of numbers")
	}
	for _, v := range list {
		*s = append(*s, *v)
	}
	return nil
}

// readParameters adds the parameters, in the order written.
func (c *custom) readParameters(text json.RawMessage) {
	names, parameters, err := members[customParameter](text, "/model/parameters")
	c.fail(err)
	for _, name := range names {
		c.readParameter(name, parameters[name])
	}
	taken := map[string]bool{}
	for _, p := range c.Parameters {
		if taken[p.Name] {
			c.fail(fault.At("/model/parameters", "two parameters are named %q, since one with `by` takes the names of its levels; rename one", p.Name))
		}
		taken[p.Name] = true
	}
}

// readParameter declares a name, and adds its parameter, or one for each group that it is `by`.
func (c *custom) readParameter(name string, given customParameter) {
	pointer := fault.Pointer("model", "parameters", name)
	c.declare(name, pointer, formula.Var{Kind: formula.Param, Index: len(c.Parameters)})
	if given.By == "" {
		if len(given.Start) > 1 {
			c.fail(fault.At(pointer+"/start", "%q has one value, so its start is one number; a list is for a parameter with `by`", name))
		}
		c.addParameter(name, pointer, given, 0)
		return
	}
	p := grouped{grouping: c.grouping(given.By, pointer+"/by")}
	if n := len(given.Start); n > 1 && n != len(p.labels) {
		c.fail(fault.At(pointer+"/start", "%q has %d values, one for each of %s, and %d starts; give one start for each, or one for all", name, len(p.labels), lex.Shorten(strings.Join(p.labels, ", ")), n))
	}
	if c.err != nil {
		c.addParameter(name, pointer, given, 0) // so that the declared name has its variable
		return
	}
	for group, label := range p.labels {
		p.variables = append(p.variables, c.addParameter(name+"_"+label, pointer, given, group))
	}
	c.grouped[name] = p
}

// addParameter adds one value of a parameter, with the start of that group.
func (c *custom) addParameter(name, pointer string, given customParameter, group int) *formula.Expr {
	p, start := unbounded(name, 0), 0.0
	if given.Min != nil {
		p.Min, start = *given.Min, *given.Min+max(1, math.Abs(*given.Min))
	}
	if given.Max != nil {
		p.Max, start = *given.Max, *given.Max-max(1, math.Abs(*given.Max))
	}
	switch {
	case given.Start != nil:
		start = given.Start[min(group, len(given.Start)-1)]
		c.started = append(c.started, len(c.Parameters))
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
	c.starts, c.unstarted = append(c.starts, start), append(c.unstarted, given.Start == nil)
	return c.parameter(p)
}
