// Package engine is the one interface under estimation. Search, inference, paths, forecasts, appends
// and studies are written against it, and know no method by name.
//
// An Engine is a model, bound to its data, together with a method of integrating its states out. It
// offers two things:
//
//   - a Likelihood: the log-likelihood as a function of θ, with its derivatives and scores;
//   - States: at one θ, the predicted, filtered and smoothed distributions, draws of the path, and a
//     Snapshot to resume from.
//
// θ holds every parameter of the model, and derivatives are taken for those that Options.Free lists.
// Rows count from 0. Package plan chooses the engine for a model.
package engine

import (
	"context"
	"errors"
	"fmt"
)

// Engine computes one model on its data. Neither it nor what it returns is safe for concurrent use.
type Engine interface {
	Traits() Traits
	// Cost estimates one evaluation of the likelihood, without making it. Only an engine whose cost
	// depends on θ calls theta, since finding a typical θ may itself take time.
	Cost(theta func() []float64, tolerance float64) Cost
	// Likelihood returns a new likelihood function.
	Likelihood(options Options) (Likelihood, error)
	// States conditions the states on the data at theta. A snapshot that is not nil stands in for
	// the rows before its own.
	States(ctx context.Context, theta []float64, accuracy Accuracy, from *Snapshot, options Options) (States, error)
}

// Checker is an Engine that can tell, at a small part of the cost of a likelihood, that θ is outside the
// model or that the data cannot give it a likelihood.
type Checker interface {
	// Check returns an error that wraps ErrUnusable, or nil. Only a model that can fail so calls theta.
	Check(ctx context.Context, theta func() []float64) error
}

// Options are what a caller fixes for a run of computations.
type Options struct {
	// Free lists the parameters that derivatives are taken for, as indices into θ.
	Free []int
	// Memory is the most that the engine may allocate, in bytes.
	Memory int64
	// Cores says how many goroutines may work at this moment. Results must not depend on it.
	// Nil stands for one.
	Cores func() int
}

// Accuracy says how accurate a computation must be. An exact engine ignores it.
type Accuracy struct {
	// Tolerance is the error of the total log-likelihood to aim for.
	Tolerance float64
	// Refine asks for a grid that many notches finer and wider than the engine would choose.
	// A notch must cut every source of error severalfold: the difference between two notches is
	// reported as the error estimate.
	Refine int
}

// Truncation is a fixed Fourier basis, which a request may ask for in place of an accuracy (Section
// 3.2 and S2 of the paper).
type Truncation struct {
	Fejer bool
	Order int
	// Box has one range for each state.
	Box [][2]float64
	// IndexSet is rectangle, l1, l2 or hyperbolic.
	IndexSet string
}

// Cost is what one evaluation of the log-likelihood takes on one core.
type Cost struct {
	Bytes   int64
	Seconds float64
}

// Grid is what a result reports of how the distribution of the states was held.
type Grid struct {
	// Order is L, for 2L+1 nodes or coefficients across the box; the largest over the states.
	Order int
	// Box is the range covered, for each continuous state.
	Box [][2]float64
	// Coefficients is the most numbers that held one filtered distribution.
	Coefficients int
	// Slack is an error of the log-likelihood that the engine knows it has and that refinement
	// may not show, such as mass at the edge of a box that could not grow.
	Slack float64
}

// ErrUnusable marks parameters at which the likelihood cannot be computed: they are outside the
// model, an observation is impossible, or the grid they need is past the limits. Optimisers back away.
var ErrUnusable = errors.New("the likelihood cannot be computed at these parameters")

// Unusable returns ErrUnusable with its reason.
func Unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrUnusable, fmt.Sprintf(format, args...))
}

// StepError is the ErrUnusable of one row, or of the initial law when Step is negative. Callers that
// know the data name the row.
type StepError struct {
	Step   int
	Reason string
	// First is the first row of the series, in a panel.
	First int
}

func (e *StepError) Error() string {
	if e.Step < 0 {
		return "in the initial law, " + e.Reason
	}
	return fmt.Sprintf("at step %d, %s", e.Step+1, e.Reason)
}

// Unwrap returns ErrUnusable.
func (e *StepError) Unwrap() error { return ErrUnusable }

// Poll looks for cancellation often enough to stop promptly, but not at every short step.
type Poll struct{ work int }

// workBetweenPolls is in nodes. So many take microseconds, beside which a look costs nothing.
const workBetweenPolls = 256

// Check counts a step over size nodes, and returns ctx's error when it is time to look.
func (p *Poll) Check(ctx context.Context, size int) error {
	p.work -= size
	if p.work > 0 {
		return nil
	}
	p.work = workBetweenPolls
	return ctx.Err()
}
