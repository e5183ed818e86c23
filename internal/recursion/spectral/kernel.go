package spectral

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Kernel is the recursion.Kernel of continuous states on a fixed Fourier basis.
type Kernel struct {
	System     *system.System
	Truncation *engine.Truncation
	// Tolerances are those of the automatic grid, against which a truncation's error is measured.
	Tolerances engine.Tolerances
}

// Traits implements recursion.Kernel.
func (k Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameGrid, Tolerances: k.Tolerances}
}

// Cost implements recursion.Kernel.
func (k Kernel) Cost(theta func() []float64, _ float64) engine.Cost {
	bytes, seconds := Cost(k.System, theta(), k.Truncation)
	return engine.Cost{Bytes: bytes, Seconds: seconds}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	options.Truncation = k.Truncation
	return New(k.System, options)
}
