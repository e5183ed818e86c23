package models

import (
	"encoding/json"
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
)

type customParameter struct {
	Start *float64 `json:"start"`
	Min   *float64 `json:"min"`
	Max   *float64 `json:"max"`
}

// readParameters adds the parameters, in the order written.
func (c *custom) readParameters(text json.RawMessage) {
	names, parameters, err := members[customParameter](text, "/model/parameters")
	c.fail(err)
	for _, name := range names {
		c.addParameter(name, parameters[name])
	}
}

func (c *custom) addParameter(name string, given customParameter) {
	p, start, pointer := unbounded(name, 0), 0.0, fault.Pointer("model", "parameters", name)
	c.declare(name, pointer, formula.Var{Kind: formula.Param, Index: len(c.Parameters)})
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
