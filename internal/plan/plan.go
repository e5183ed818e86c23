// Package plan chooses the engine for a model. It is the only package that imports the engines.
//
// Each engine says which descriptions it serves. The first that does is chosen, in an order that puts
// the exact and cheap before the general.
package plan

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/affine"
	"lmmd/internal/recursion/finite"
	"lmmd/internal/recursion/lattice"
	"lmmd/internal/recursion/spectral"
	"lmmd/internal/recursion/tensor"
	"lmmd/internal/system"
)

// Request is what a user may say of the engine. The zero value leaves the choice to lmmd.
type Request struct {
	// Engine, when not empty, names the engine.
	Engine string
	// Recursion asks for the paper's recursion, on whichever kernel suits the states.
	Recursion bool
	// Truncation, when not nil, asks for the paper's recursion on that basis.
	Truncation *engine.Truncation
}

// candidate is an engine that may be chosen.
type candidate struct {
	name string
	// suits says in a user's words what serves tests.
	suits  string
	serves func(*system.System) bool
	// kernel is set for the paper's recursion, and open for any other engine.
	kernel func(*system.System, *engine.Truncation) recursion.Kernel
	open   func(*system.System) engine.Engine
}

var candidates = []candidate{
	{
		name: engine.NameFinite, suits: "a state that is a regime", serves: finite.Serves,
		kernel: func(sys *system.System, _ *engine.Truncation) recursion.Kernel { return finite.Kernel{System: sys} },
	},
	{
		name: engine.NameAffine, suits: "the continuous-time families", serves: affine.Serves,
		kernel: func(sys *system.System, t *engine.Truncation) recursion.Kernel {
			return affine.Kernel{System: sys, Truncation: t}
		},
	},
	{name: engine.NameGrid, suits: "up to three continuous states", serves: tensor.Serves, kernel: grid},
}

// grid returns the kernel for continuous states.
func grid(sys *system.System, truncation *engine.Truncation) recursion.Kernel {
	var automatic recursion.Kernel = tensor.Kernel{System: sys}
	if lattice.Serves(sys) {
		automatic = lattice.Kernel{System: sys}
	}
	if truncation == nil {
		return automatic
	}
	return spectral.Kernel{System: sys, Truncation: truncation, Tolerances: automatic.Traits().Tolerances}
}

// Choose returns the engine for a model. Every refusal is a *fault.Error.
func Choose(sys *system.System, r Request) (engine.Engine, error) {
	r.Recursion = r.Recursion || r.Truncation != nil
	for _, c := range candidates {
		wanted := (r.Engine == "" || r.Engine == c.name) && (!r.Recursion || c.kernel != nil)
		if !wanted || !c.serves(sys) {
			continue
		}
		if c.kernel == nil {
			return c.open(sys), nil
		}
		return recursion.Engine{Kernel: c.kernel(sys, r.Truncation)}, nil
	}
	return nil, refusal(sys, r)
}

// refusal says why no engine meets a request.
func refusal(sys *system.System, r Request) error {
	const pointer = "/numerics/engine"
	if r.Engine == "" {
		return fault.At("/model", "the model has %d states, past the limit of %d for a grid", len(sys.States), tensor.MostStates)
	}
	i := slices.IndexFunc(candidates, func(c candidate) bool { return c.name == r.Engine })
	switch {
	case i < 0:
		return fault.At(pointer, "there is no engine %q%s", r.Engine, fault.Suggest(r.Engine, Names()))
	case r.Recursion && candidates[i].kernel == nil:
		return fault.At(pointer, "truncation, order and box belong to the paper's recursion, and the engine %s has none: leave out one or the other", r.Engine)
	}
	return fault.At(pointer, "the engine %s is for %s, and cannot compute this model: leave out engine, and lmmd chooses", r.Engine, candidates[i].suits)
}

// Names lists the engines, in the order in which they are tried.
func Names() []string {
	var names []string
	for _, c := range candidates {
		names = append(names, c.name)
	}
	return names
}
