package recursion

import (
	"context"

	"lmmd/internal/engine"
)

// Kernel is a model, bound to its data, with one way of holding the filtered law as a vector.
type Kernel interface {
	Traits() engine.Traits
	// Cost is that of engine.Engine.
	Cost(theta func() []float64, tolerance float64) engine.Cost
	// Process returns a new process over the model's rows.
	Process(Options) (Process, error)
}

// Engine is the recursion on a kernel. It implements engine.Engine.
type Engine struct{ Kernel }

// Likelihood implements engine.Engine.
func (e Engine) Likelihood(options engine.Options) (engine.Likelihood, error) {
	process, err := e.Process(Options{Free: options.Free, Memory: options.Memory, Cores: options.Cores})
	if err != nil {
		return nil, err
	}
	return &likelihood{process: process, free: len(options.Free)}, nil
}

// likelihood asks its process for a chain at each θ.
type likelihood struct {
	process Process
	free    int
}

func (l *likelihood) Evaluate(ctx context.Context, theta []float64, want engine.Want) (engine.Evaluation, error) {
	use := Want{Tolerance: want.Tolerance, Refine: want.Refine, Order: want.Order, Confirming: want.Confirming}
	if want.Scores != nil {
		use.Order = max(want.Order, engine.Gradient)
		use.Filtered = true
	}
	chain, err := l.process.Chain(ctx, theta, use)
	if err != nil {
		return engine.Evaluation{}, err
	}
	if want.Floor != nil && knownToBeBelow(chain, *want.Floor) {
		want.Order, want.Scores = engine.Value, nil
	}
	derivatives, err := Evaluate(ctx, chain, l.free, want.Order)
	if err == nil && want.Scores != nil {
		err = Scores(ctx, chain, l.free, want.Scores)
	}
	return engine.Evaluation{Derivatives: derivatives, Grid: chain.Grid()}, err
}

// knownToBeBelow reports whether a chain found, while it chose its grid, a log-likelihood below floor.
func knownToBeBelow(chain Chain, floor float64) bool {
	solved, ok := chain.(Solved)
	if !ok {
		return false
	}
	value, _ := solved.Solution()
	return value < floor
}

func (l *likelihood) Release() { Release(l.process) }
