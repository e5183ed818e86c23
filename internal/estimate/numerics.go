package estimate

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/plan"
)

// The bounds of a tolerance. Below the least, rounding alone is larger.
const leastTolerance, mostTolerance = 1e-12, 10.0

// highestOrder bounds a truncation's order, well past what any memory limit admits.
const highestOrder = 1 << 20

var (
	truncations = []string{"auto", "plain", "fejer"}
	indexSets   = []string{"rectangle", "l1", "l2", "hyperbolic"}
)

// readNumerics settles the engine and the tolerance.
func (p *Problem) readNumerics() error {
	n := &p.Request.Numerics
	if n.Tolerance != nil && !(*n.Tolerance >= leastTolerance && *n.Tolerance <= mostTolerance) {
		return fault.At("/numerics/tolerance", "the tolerance must lie between %g and %g", leastTolerance, mostTolerance)
	}
	truncation, err := n.basis(p.Model.StateNames())
	if err != nil {
		return err
	}
	p.choice = plan.Request{Engine: n.Engine, Recursion: n.Truncation != "", Truncation: truncation}
	p.Engine, err = plan.Choose(p.Model.System, p.choice)
	if err != nil {
		return err
	}
	p.Tolerance = p.Engine.Traits().Tolerances.Default
	if n.Tolerance != nil {
		p.Tolerance = *n.Tolerance
	}
	return nil
}

// basis returns the Fourier basis that a request fixes for the named states, or nil if it fixes none.
func (n *Numerics) basis(states []string) (*engine.Truncation, error) {
	if n.Truncation == "" || n.Truncation == "auto" {
		if n.Order != 0 || n.Box != nil || n.IndexSet != "" {
			return nil, fault.At("/numerics", "auto chooses its own order and box: leave out order, box and index_set, or set truncation to plain or fejer")
		}
		return nil, nil
	}
	t := &engine.Truncation{Fejer: n.Truncation == "fejer", Order: n.Order, IndexSet: cmp.Or(n.IndexSet, indexSets[0])}
	switch {
	case !slices.Contains(truncations, n.Truncation):
		return nil, fault.At("/numerics/truncation", "there is no truncation %q%s", n.Truncation, fault.Suggest(n.Truncation, truncations))
	case len(states) == 0:
		return nil, fault.At("/numerics/truncation", "a finite state is filtered exactly, and has nothing to truncate: leave out truncation")
	case n.Order < 1 || n.Order > highestOrder:
		return nil, fault.At("/numerics/order", "%s needs an order L from 1 to %d, such as 24; auto chooses its own", n.Truncation, highestOrder)
	case !slices.Contains(indexSets, t.IndexSet):
		return nil, fault.At("/numerics/index_set", "there is no index set %q%s", t.IndexSet, fault.Suggest(t.IndexSet, indexSets))
	case len(states) == 1 && t.IndexSet != indexSets[0]:
		return nil, fault.At("/numerics/index_set", "index sets are for two or three states: leave it out")
	}
	for _, name := range slices.Sorted(maps.Keys(n.Box)) {
		if !slices.Contains(states, name) {
			return nil, fault.At(fault.Pointer("numerics", "box", name), "there is no state %q%s", name, fault.Suggest(name, states))
		}
	}
	for _, name := range states {
		box, ok := n.Box[name]
		if !ok || !(box[0] < box[1]) || math.IsInf(box[1]-box[0], 0) {
			return nil, fault.At(fault.Pointer("numerics", "box", name), "%s needs a box [low, high] for the state %q; auto chooses its own", n.Truncation, name)
		}
		t.Box = append(t.Box, box)
	}
	return t, nil
}

// Truncated reports whether the request fixes a Fourier basis.
func (p *Problem) Truncated() bool { return p.choice.Truncation != nil }

// Options returns what the engine is to know of a run.
func (p *Problem) Options(run Run) engine.Options {
	return engine.Options{Free: p.Free, Memory: p.Limits.Memory, Cores: run.Cores}
}

// Confirmed returns the accuracy at which a fit was confirmed.
func (p *Problem) Confirmed(res *Result) engine.Accuracy {
	return engine.Accuracy{Tolerance: p.Tolerance, Refine: res.Numerics.Refinement}
}

// AsFitted returns a stored fit's request, held to the engine that fitted it: only that engine can
// resume its stored filter. A result that names none was fitted by the paper's recursion.
func AsFitted(req Request, res *Result) Request {
	req.Numerics.Engine = res.Numerics.Engine
	if res.Numerics.Engine == "" {
		req.Numerics.Truncation = res.Numerics.Truncation
	}
	return req
}
