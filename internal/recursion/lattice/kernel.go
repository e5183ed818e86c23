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

// A long series is cut into blocks whose vectors fit the processor's outer cache. The overlap lets a state
// whose filter forgets a twentieth at each row lose its start to nine digits.
var blocks = engine.Blocks{From: 32768, Rows: 32768, Overlap: 384, Learns: true}

// Traits implements recursion.Kernel.
func (k Kernel) Traits() engine.Traits {
	if k.System.PowerTails {
		return engine.Traits{Name: engine.NameGrid, Tolerances: engine.Algebraic, Blocks: blocks}
	}
	return engine.Traits{Name: engine.NameGrid, Tolerances: engine.ToRounding, QuickCheck: true, Blocks: blocks}
}

// The costs of a process whose windows have the usual few dozen nodes, rounded up.
const (
	secondsPerRow   = 1e-6
	scratchBytes    = 1 << 24 // tables and matrices
	stepBytes       = 80      // a step's layout
	vectorBytes     = 512     // its two vectors
	mostVectorBytes = 1 << 28 // a longer series keeps no vectors: see mostKeptValues
)

// Cost implements recursion.Kernel.
func (k Kernel) Cost(func() []float64, float64) engine.Cost {
	rows := int64(k.System.Rows)
	bytes := scratchBytes + stepBytes*rows + min(vectorBytes*rows, mostVectorBytes)
	return engine.Cost{Bytes: bytes, Seconds: secondsPerRow * float64(rows)}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	return New(k.System, options)
}
