package engine

import "context"

// Likelihood is the log-likelihood as a function of θ. It may learn from one call to the next, but
// only from the calls themselves, so that results repeat.
type Likelihood interface {
	// Evaluate returns the log-likelihood at theta. An error that wraps ErrUnusable rejects this θ
	// or this accuracy alone.
	Evaluate(ctx context.Context, theta []float64, want Want) (Evaluation, error)
	// Release hands back scratch memory. The likelihood may still be evaluated afterwards.
	Release()
}

// Order is the highest derivative wanted.
type Order int

// The orders.
const (
	Value Order = iota
	Gradient
	Hessian
)

// Want says what an evaluation must give.
type Want struct {
	Accuracy
	Order Order
	// Scores, when not nil, is called for each row in turn with the gradient of its log-likelihood
	// given the rows before. The first row's includes that of the initial law.
	Scores func(row int, score []float64)
	// Floor, when not nil, is a value below which the caller has no use for derivatives or scores.
	// An engine may then leave them out.
	Floor *float64
	// Confirming says that the value will be believed only if it agrees with one from a coarser
	// grid. Lost mass would show there, so the engine need not look for it.
	Confirming bool
}

// Derivatives is the log-likelihood with as many exact derivatives as were asked for.
type Derivatives struct {
	Value    float64
	Gradient []float64
	// Hessian is p × p, for p free parameters.
	Hessian []float64
	// Rounding is the likely rounding error of each diagonal entry of the Hessian, which can be a
	// small difference of large sums.
	Rounding []float64
}

// Evaluation is a log-likelihood, with the grid on which it was computed.
type Evaluation struct {
	Derivatives
	Grid Grid
}
