package lattice

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Serves reports whether the lattice can hold a model's state, which must be one continuous number.
func Serves(sys *system.System) bool { return len(sys.States) == 1 }

// Kernel is the recursion.Kernel of a model that the lattice serves.
type Kernel struct{ System *system.System }

// A block is as long as keeps its vectors in the processor's outer cache. The overlap lets a state
// whose filter forgets a twentieth at each row lose its start to nine digits.
var blocks = engine.Blocks{From: 32768, Rows: 32768, Overlap: 384, Learns: true}

// Traits implements recursion.Kernel.
func (k Kernel) Traits() engine.Traits {
	if k.System.PowerTails {
		return engine.Traits{Name: engine.NameGrid, Tolerances: engine.Algebraic, Blocks: blocks}
	}
	return engine.Traits{Name: engine.NameGrid, Tolerances: engine.ToRounding, QuickCheck: true, Blocks: blocks}
}

// secondsPerRow is the time of a step on a window of the usual few dozen nodes, rounded up.
const secondsPerRow = 1e-6

// Cost implements recursion.Kernel.
func (k Kernel) Cost(func() []float64, float64) engine.Cost {
	return engine.Cost{Bytes: Bytes(k.System.Rows), Seconds: secondsPerRow * float64(k.System.Rows)}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	return New(k.System, options)
}
