// Package spectral is the truncated Fourier recursion of Huang, Li and Yao on a box and an order L
// that the user chooses: plain, or with the Fejér weights of Proposition 3, for one to three
// states. An index set (basis.go) says which combinations of their frequencies are kept.
//
// A density p on the box [b0, b1] is held as its Fourier coefficients c_l, for the frequencies l of
// the index set alone. Theorem 1 updates those of the filtered density by a matrix H, which is a
// double integral over the previous state and the new one:
//
//	L_k c_{k,l} ∝ Σ_s c_{k-1,s} H(−2πl/(b1−b0), y_k, 2πs/(b1−b0))
//
// and Proposition 3 multiplies the result by 1 − |l|/(L+1). H is never formed. The integral over
// the previous state is a sum over source nodes, and that over the new state a sum over target nodes:
//
//	coefficients → source nodes → transition → target nodes → observation → coefficients
//
// Without the weights, if no observation names the previous state and the transition names no column,
// the step follows Corollary 1 and holds the predicted density of the next row, which is smoother:
//
//	coefficients → source nodes → observation → transition → target nodes → coefficients
//
// The nodes serve those integrals only. They are chosen at each θ to resolve the model's densities,
// so the truncation is the only approximation that shows. Only those densities depend on θ: their
// formulas are differentiated at the nodes, by way of package term.
//
// A state is called narrow when its transition is normal with no noise, or with too little for
// nodes to resolve. Its conditional characteristic function, the paper's Ψ_X, is then taken in closed
// form, and gives the series of the predicted density as in Corollary 1.
//
// The files:
//
//	kernel.go      the entry: at each θ, choose the nodes, lay out the chain and filter
//	model.go       the model under a truncation, and the transitions that it needs
//	chain.go       one step, as a list of factors
//	basis.go       index sets, and the factors between coefficients and nodes
//	transition.go  the factors from source to target nodes, made of integral.go and operator.go
//	quadrature.go  the nodes and their weights, and nodes.go how many there are
//	leadin.go      a stationary law that has no closed form
//	reader.go      predicted, filtered and smoothed laws, with backward.go; sample.go draws paths
//	cost.go        estimates of memory and time
package spectral

import (
	"context"
	"errors"
	"fmt"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/system"
)

// Kernel is the recursion.Kernel of continuous states on a fixed Fourier basis. Its chains ignore
// the accuracy that is wanted of them.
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

// defaultMemory is the limit when the options give none.
const defaultMemory = 2 << 30

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	m, err := newModel(k.System, k.Truncation, options)
	if err != nil {
		return nil, err
	}
	p := &process{chain: chain{model: m}, memory: defaultMemory}
	if options.Memory > 0 {
		p.memory = float64(options.Memory)
	}
	return p, nil
}

// process is the recursion.Process. It lays out its one chain anew at each θ.
type process struct {
	chain  chain
	memory float64
	// formulas are compiled for the first reader.
	formulas *mixture.Formulas
}

// Chain implements recursion.Process. It runs the forward recursion, since the passes for
// derivatives would not notice a step that is not positive.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	c := &p.chain
	c.setParameters(theta)
	nodes, err := c.chooseNodes(ctx, 1, want.Filtered)
	if err != nil {
		return nil, err
	}
	if need := c.bytes(nodes, want.Order); need > p.memory {
		return nil, unusable(`this truncation needs about %.0f MiB, and the limit is %.0f MiB; lower the order, narrow the box, or use the truncation "auto"`, need/(1<<20), p.memory/(1<<20))
	}
	if err := c.layOut(nodes); err != nil {
		return nil, err
	}
	if c.leadsIn {
		err = c.leadIn(ctx, want.Order)
	}
	if err == nil {
		c.logLikelihood, err = recursion.Filter(ctx, c, nil)
	}
	if failed, ok := errors.AsType[*engine.StepError](err); ok {
		return nil, c.failure(failed.Step, failed.Reason)
	}
	if err != nil {
		return nil, err
	}
	if !want.Filtered {
		return c, nil
	}
	if p.formulas == nil {
		p.formulas = mixture.Compile(c.sys, c.sys.Chart(), 0)
	}
	return newReader(c, p.formulas, p.memory), nil
}

// failure is the error of step k, with the remedy that suits the truncation.
func (m *model) failure(k int, reason string) error {
	remedy := `a truncated series can be negative where the density is small: raise the order, fit the box to the state, or use the truncation "auto"`
	if m.truncation.Fejer {
		remedy = `move the box over the state, or use the truncation "auto"`
	}
	return &engine.StepError{Step: k, Reason: reason + "; " + remedy}
}

func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", engine.ErrUnusable, fmt.Sprintf(format, args...))
}
