package affine

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// Serves reports whether a model's state is known by its characteristic function.
func Serves(sys *system.System) bool { return sys.Affine != nil }

// Kernel is the recursion.Kernel of an affine model.
type Kernel struct {
	System *system.System
	// Truncation, when not nil, fixes a Fourier basis.
	Truncation *engine.Truncation
}

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameAffine, Tolerances: engine.Algebraic}
}

// Cost implements recursion.Kernel.
func (k Kernel) Cost(theta func() []float64, tolerance float64) engine.Cost {
	bytes, seconds := k.model().Cost(theta(), tolerance, k.Truncation)
	return engine.Cost{Bytes: bytes, Seconds: seconds}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	options.Truncation = k.Truncation
	return k.model().Process(options)
}

func (k Kernel) model() *Model {
	a := k.System.Affine
	m := &Model{Y: k.System.Values(0), Counts: a.Counts, Step: a.Step, Stationary: a.Stationary, Check: a.Check, Floor: a.Floor}
	for _, extra := range k.System.Extras {
		m.Extras = append(m.Extras, func(state float64) float64 {
			return extra.Value.Eval(func(formula.Var) float64 { return state })
		})
	}
	return m
}
