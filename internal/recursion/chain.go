// Package recursion runs the forward and backward recursions of Huang, Li and Yao over an
// abstract step. It knows no model by name.
//
// The filtered law of the state after step k is a vector f_k: node probabilities, Fourier
// coefficients, or anything else on which the model acts linearly. One step is
//
//	v = M_k(θ) f_{k-1},  L_k = w_k·v,  f_k = v / L_k            (Theorem 1)
//
// and the log-likelihood is the sum of log L_k. The backward vector b_{k-1} = M_kᵀ b_k, which
// starts from w, gives the smoother (Proposition 2). The first step takes the vector [1].
//
// M_k is a product of factors, such as a transition and an observation density. A factor knows
// only its own action and that of its derivatives; this package applies the product rule
// (Proposition 1). Derivatives are with respect to the free parameters, in the order of
// Options.Free, with the nodes or basis held still.
//
// A Kernel chooses what f is, and builds the steps. Engine makes an engine.Engine of any kernel, so
// that no vector f or b shows above this package.
//
// The files:
//
//	chain.go        what a kernel provides: Factor, Step, Chain and Process
//	reader.go       what it provides to say what its vectors mean: Reader
//	passes.go       the filter and the smoother, on product.go and checkpoints.go
//	derivatives.go  the gradient, the Hessian and the scores
//	engine.go       the likelihood for package engine; states.go, regimes.go and mover.go the rest of it
//	paths.go        the drawing of paths, for a kernel that can draw one row
//	snapshot.go     the stored form of a filtered vector
//
// The kernels are the packages lattice, tensor, spectral, finite and affine. They share term
// (derivatives of densities at nodes), density (a continuous law from its nodes) and mixture
// (predictive laws).
package recursion

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// Factor is a linear operator A(θ). Its methods overwrite dst unless they say otherwise, and
// never keep or change their other arguments.
type Factor interface {
	// Size is the length of A f.
	Size() int
	// Apply sets each row of dst to A times the same row of src.
	Apply(dst, src *simd.Matrix)
	// Transpose sets dst = Aᵀ b.
	Transpose(dst, b []float64)
	// Tangent adds (∂A/∂θ_i) f to row i of dst. It needs a step of order Gradient.
	Tangent(dst *simd.Matrix, f []float64)
	// Accumulate adds bᵀ (∂A/∂θ_i) f to sums.Gradient[i]. When df is not nil the step has order
	// Hessian, and it also adds ½ bᵀ (∂²A/∂θ_i∂θ_j) f + bᵀ (∂A/∂θ_i) df_j to sums.Half[i*p+j].
	// It may hold back any part of these until Chain.Flush.
	Accumulate(sums *Sums, b, f []float64, df *simd.Matrix)
}

// Sums collects the derivatives of the likelihood L, divided by L.
type Sums struct {
	Gradient []float64
	// Half is p × p. Only Half + Halfᵀ matters: it is the second derivative.
	Half []float64
	// Rounding comes with Half. A factor whose own terms cancel raises it to their rounding error.
	Rounding []float64
}

// Order is that of the derivatives being collected.
func (s *Sums) Order() engine.Order {
	if s.Half != nil {
		return engine.Hessian
	}
	return engine.Gradient
}

// Constant is embedded by factors that do not depend on the parameters.
type Constant struct{}

// Tangent adds nothing.
func (Constant) Tangent(*simd.Matrix, []float64) {}

// Accumulate adds nothing.
func (Constant) Accumulate(*Sums, []float64, []float64, *simd.Matrix) {}

// Step is M_k = exp(LogScale) · Factors[last] ⋯ Factors[0]. LogScale counts as a constant: the
// factors and their derivatives are all divided by the same number.
type Step struct {
	Factors  []Factor
	LogScale float64
	// Weights is w_k, with mass(v) = w_k·v. Nil stands for all ones.
	Weights []float64
}

// Chain is a model at one θ on one grid. It is not safe for concurrent use.
type Chain interface {
	// Span gives the steps [first, end). Step k >= 0 belongs to row k of the model. Steps before
	// that only build the initial law.
	Span() (first, end int)
	// Size is the length of f_k.
	Size(k int) int
	// Step prepares step k, in any order of k. The step is valid until the next call.
	Step(k int, order engine.Order) (*Step, error)
	// Flush adds to sums whatever the factors' Accumulate held back.
	Flush(sums *Sums)
	// Grid describes the discretisation.
	Grid() engine.Grid
}

// Solved is a Chain that ran the backward recursion while it chose its grid, and so spares
// Evaluate that pass.
type Solved interface {
	Chain
	// Solution returns the log-likelihood, and a function that gives b_k up to a positive factor.
	// The function is nil when the vectors were too many to keep.
	Solution() (logLikelihood float64, backward func(k int) []float64)
}

// Process is a model bound to data. It chooses a grid for each θ, and may learn from one call to
// the next, but only from the calls themselves, so that results repeat. It is not safe for
// concurrent use, and a Chain is valid until the next call.
type Process interface {
	// Chain returns the chain at theta, which holds every parameter, free or not. An error that
	// wraps ErrUnusable rejects this θ or this accuracy alone.
	Chain(ctx context.Context, theta []float64, want Want) (Chain, error)
}

// Release lets a Process, or its current Chain, hand back scratch memory if it has a Release method.
// That ends the chain, and the process may be used again.
func Release(p any) {
	if r, ok := p.(interface{ Release() }); ok {
		r.Release()
	}
}

// Want says how accurate a chain must be and what it will be used for.
type Want struct {
	// Tolerance is the error of the total log-likelihood to aim for. Optimisers start loose.
	Tolerance float64
	// Refine asks for a grid that many notches finer and wider than the process would choose.
	// A notch must cut every source of error severalfold: the difference between two notches is
	// reported as the error estimate.
	Refine int
	// Order is the highest order that Step will be asked for.
	Order engine.Order
	// Filtered asks that every filtered density, and so every L_k, be accurate, not only their
	// product. The chain is then a Reader.
	Filtered bool
	// Confirming says that only the value is wanted, and that it will be believed only if it agrees
	// with one from another grid. Lost mass would show there, so the chain need not look for it.
	Confirming bool
}

// Options configures a Process.
type Options struct {
	// Free lists the parameters that derivatives are taken for, as indices into θ.
	Free []int
	// Resume, when not nil, replaces the rows before Resume.Row.
	Resume *engine.Snapshot
	// Reading is true when the process is to serve one engine.States, and nothing else meanwhile.
	Reading bool
	// Memory is the most that the process may allocate, in bytes.
	Memory int64
	// Cores says how many goroutines may work at this moment. Results must not depend on it.
	// Nil stands for one.
	Cores func() int
}
