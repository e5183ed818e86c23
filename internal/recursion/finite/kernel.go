package finite

import (
	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Serves reports whether a model's state is a regime.
func Serves(sys *system.System) bool { return sys.Regimes != nil }

// Kernel is the recursion.Kernel of a model of regimes.
type Kernel struct{ System *system.System }

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameFinite, Exact: true, Tolerances: engine.ToRounding}
}

// The time of a step, measured with two to ten regimes.
const secondsPerRow, secondsPerEdge = 2e-7, 1e-8

// Cost implements recursion.Kernel.
func (k Kernel) Cost(func() []float64, float64) engine.Cost {
	m := k.model()
	return engine.Cost{Bytes: m.Bytes(), Seconds: float64(m.Rows) * (secondsPerRow + secondsPerEdge*float64(m.shape().edges))}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	return NewProcess(k.model(), options)
}

func (k Kernel) model() *Model {
	sys := k.System
	return &Model{
		Graph: sys.Graph, Regimes: sys.Regimes.Count, Memory: sys.Regimes.Memory, Transition: sys.Regimes.Transition,
		Autoregression: sys.Regimes.Autoregression, Observation: sys.Observations[0], Columns: sys.Columns, Rows: sys.Rows,
	}
}
