package system

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Regimes is a state that takes one of a few values, and moves as a Markov chain.
//
// The regime before the earliest one that row 0 reads has the stationary law of row 0's matrix.
type Regimes struct {
	Name  string
	Count int
	// Memory is how many earlier regimes the observation depends on.
	Memory int
	// Transition has the probability of moving from regime i to regime j at i·Count + j.
	Transition []*formula.Expr
	// Autoregression, when not nil, restates an observation that depends on its own lags.
	Autoregression *Autoregression
	// Simulate draws the regimes and the observation.
	Simulate func(ctx context.Context, theta []float64, rng *rand.Rand) (regimes, y []float64, err error)
}

// Autoregression restates a normal observation as
//
//	y_k = Level + z_k,  z_k = Drift + Σ Coefficients[i] z_{k-1-i} + SD ε_k,
//
// in formulas that name the present regime and no earlier one. All are nil for counts.
type Autoregression struct {
	Level, Drift, SD *formula.Expr
	Coefficients     []*formula.Expr
	// Deviations[i] is z_{k-1-i}, as a formula of the columns and the earlier regimes.
	Deviations []*formula.Expr
}
