// Package plan chooses the engine for a model. It is the only package that imports the engines.
//
// Each engine says which descriptions it serves. The first that does is chosen, in an order that puts
// the exact and cheap before the general. Over a panel, package panel sums that engine's series.
package plan

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/engine/kalman"
	"lmmd/internal/engine/panel"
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
	// suits says in a user's words which models the engine serves.
	suits string
	// recursion is true for the paper's recursion, which alone takes a truncation.
	recursion bool
	// open returns the engine, and false if it does not serve the model.
	open func(*system.System, *engine.Truncation) (engine.Engine, bool)
}

var candidates = []candidate{
	{
		name: engine.NameKalman, suits: "models that are linear and Gaussian",
		open: func(sys *system.System, _ *engine.Truncation) (engine.Engine, bool) { return kalman.New(sys) },
	},
	{
		name: engine.NameFinite, suits: "a state that is a regime alone", recursion: true,
		open: func(sys *system.System, _ *engine.Truncation) (engine.Engine, bool) {
			return recursion.Engine{Kernel: finite.Kernel{System: sys}}, finite.Serves(sys)
		},
	},
	{
		name: engine.NameAffine, suits: "the continuous-time families", recursion: true,
		open: func(sys *system.System, t *engine.Truncation) (engine.Engine, bool) {
			return recursion.Engine{Kernel: affine.Kernel{System: sys, Truncation: t}}, affine.Serves(sys)
		},
	},
	{
		name: engine.NameGrid, suits: "up to three continuous states with noises of their own, and observations that have a density given the states", recursion: true,
		open: func(sys *system.System, t *engine.Truncation) (engine.Engine, bool) {
			if sys.Regimes != nil {
				return recursion.Engine{Kernel: finite.Hybrid{System: sys}}, finite.ServesHybrid(sys) && t == nil
			}
			plain, fits := forGrid(sys)
			// A truncation has a box for each state, and the user has none for one that a shock became.
			if !fits || t != nil && len(plain.States) > len(sys.States) {
				return nil, false
			}
			return recursion.Engine{Kernel: grid(plain, t)}, true
		},
	},
}

// forGrid returns the model without its shocks, and whether a grid serves that.
func forGrid(sys *system.System) (*system.System, bool) {
	if sys.Equilibrium != nil || !tensor.Serves(sys) {
		return nil, false
	}
	plain, err := sys.WithoutShocks()
	return plain, err == nil && plain.HasDensities() && tensor.Serves(plain)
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
		if r.Engine != "" && r.Engine != c.name || r.Recursion && !c.recursion {
			continue
		}
		chosen, serves := c.open(sys, r.Truncation)
		if serves && sys.Panel() {
			chosen = panel.New(sys, func(rows *system.System) engine.Engine {
				own, _ := c.open(rows, r.Truncation) // whether an engine serves a model does not depend on its rows
				return own
			})
		}
		if serves {
			return chosen, nil
		}
	}
	return nil, refusal(sys, r)
}

// refusal says why no engine meets a request.
func refusal(sys *system.System, r Request) error {
	const pointer = "/numerics/engine"
	onGrid := candidates[len(candidates)-1].suits
	if finite.ServesHybrid(sys) && r.Truncation != nil {
		return fault.At("/numerics/truncation", "a state beside a regime has a grid that lmmd chooses: leave out truncation")
	}
	if r.Engine == "" && r.Recursion {
		return fault.At("/numerics/truncation", "the paper's recursion is for %s, and cannot compute this model: leave out truncation", onGrid)
	}
	if r.Engine == "" && tensor.Serves(sys) && sys.ShocksNeedStates() {
		plain, err := sys.WithoutShocks()
		if err != nil {
			return err
		}
		return fault.At("/model/shocks", "this model is not linear and Gaussian, and so needs a grid. There each shock that states share counts as a state, which makes %d, past the limit of %d",
			len(plain.States), tensor.MostStates)
	}
	if r.Engine == "" {
		return fault.At("/model", "this model of %d states is not linear and Gaussian, and so needs a grid, which is past its limit: a grid is for %s", len(sys.States), onGrid)
	}
	i := slices.IndexFunc(candidates, func(c candidate) bool { return c.name == r.Engine })
	switch {
	case i < 0:
		return fault.At(pointer, "there is no engine %q%s", r.Engine, fault.Suggest(r.Engine, Names()))
	case r.Recursion && !candidates[i].recursion:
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

// Responder returns what computes a model's impulse responses, whichever engine fitted it. It is false
// when the model is not linear and Gaussian.
func Responder(sys *system.System) (engine.Responder, bool) {
	if sys.Regimes != nil || sys.Affine != nil {
		return nil, false
	}
	closed, ok := sys.Closed()
	if !ok {
		return nil, false
	}
	return kalman.New(closed)
}
