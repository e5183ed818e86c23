package tensor

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// MostStates is the most axes that a grid can have: each one multiplies its nodes by some dozens.
const MostStates = 3

// Serves reports whether a tensor grid can hold a model's states.
func Serves(sys *system.System) bool { return len(sys.States) > 0 && len(sys.States) <= MostStates }

// Kernel is the recursion.Kernel of a model that a tensor grid serves.
type Kernel struct{ System *system.System }

// A row costs so much that even a short series is worth spreading over cores. The overlap is shorter
// than the lattice's, as the tolerance is looser.
var blocks = engine.Blocks{From: 1500, Rows: 2048, Overlap: 160}

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameGrid, Tolerances: engine.Costly, Blocks: blocks}
}

// Cost implements recursion.Kernel.
func (k Kernel) Cost(theta func() []float64, tolerance float64) engine.Cost {
	bytes, seconds := Cost(k.System, theta(), tolerance)
	return engine.Cost{Bytes: bytes, Seconds: seconds}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	return New(k.System, options)
}
