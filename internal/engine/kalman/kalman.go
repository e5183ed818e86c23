// Package kalman is the engine for linear Gaussian models. There Theorem 1 of Huang, Li and Yao closes on
// a mean and a covariance, and is the Kalman filter. The notation follows Durbin and Koopman, Time Series
// Analysis by State Space Methods (second edition), whose sections are cited as DK:
//
//	x_k = c + T x_{k-1} + R e_k,  y_kj = d_j + z_j·x_k + h_j ε_kj,
//
// with independent standard normal e and ε. Any coefficient may change by row.
//
// The filter takes one observation at a time (DK 6.4), so gaps and noises of 0 need no special case. It
// carries the mean a and the covariance P. An observation has the innovation v, with variance F, and the
// gain K = P z/F. P, F and K do not depend on the data, and are reused once P has settled.
//
// The smoother carries r and N back (DK 4.4): given all rows the state has the mean x̂ = a + P r and the
// covariance P − P N P. The same two give the derivatives of the log-likelihood in every coefficient, so
// the gradient costs one backward pass for any number of parameters (DK 7.3.3). The derivative in a
// coefficient u is its adjoint, written ū.
//
// Both passes are written once, on the numbers of package jet. With a lane for each parameter the
// forward pass gives the scores, and the backward pass the exact Hessian. With a lane for each draw they
// give paths of the states.
//
// The files:
//
//	matrices.go, table.go   the coefficients as formulas, and compiled with their derivatives
//	model.go                their values at one θ and row, and the chain rule back to θ
//	equilibrium.go          c, T and R of a model with expectations
//	transition.go           products with T, sparse or dense
//	start.go, flat.go       the stationary start, and exact flat starts
//	filter.go, gains.go     the forward pass: means, and covariances
//	collapse.go             many series on few states, with regressions.go for their derivatives
//	history.go              what the backward pass needs of it, in bounded memory
//	smoother.go             the backward pass
//	mover.go                the move from one series of a panel to the next
//	likelihood.go, states.go, belief.go, sample.go, responses.go, ahead.go   the engine's interface
package kalman

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// Engine is the Kalman filter of one model on its data. It implements engine.Engine.
type Engine struct {
	sys    *system.System
	linear *system.Linear
	// size is the number of states, and flat lists those with a flat start.
	size int
	flat []int
	// formulas has the coefficients of each matrix, row by row.
	formulas [matrixCount][]formulaRow
	// repeats is true at a row that has the gaps and the matrices of the row before, intercepts aside.
	repeats     []bool
	collapsible collapsible
}

// New returns the engine of a model, and false if the model is not linear and Gaussian.
func New(sys *system.System) (*Engine, bool) {
	linear, ok := sys.Linear()
	if !ok {
		return nil, false
	}
	e := &Engine{sys: sys, linear: linear, size: len(linear.Equations)}
	for i, start := range linear.Starts {
		if start.Flat {
			e.flat = append(e.flat, i)
		}
	}
	e.formulas = formulasOf(linear, e.earlyStates())
	e.findRepeats()
	e.collapsible = e.findCollapsible()
	return e, true
}

// findRepeats marks the rows at which a settled covariance stays settled.
func (e *Engine) findRepeats() {
	e.repeats = slices.Repeat([]bool{true}, e.sys.Rows)
	e.repeats[0] = false
	for j := range e.sys.Observations {
		y := e.sys.Values(j)
		for k := 1; k < e.sys.Rows; k++ {
			if math.IsNaN(y[k]) != math.IsNaN(y[k-1]) {
				e.repeats[k] = false
			}
		}
	}
	var varying []*formula.Expr
	for _, name := range []matrixName{transitionRows, shockColumns, loadings, noises} {
		for _, row := range e.formulas[name] {
			for _, term := range row.terms {
				if term.Coefficient.Has(formula.Column) {
					varying = append(varying, term.Coefficient)
				}
			}
		}
	}
	for _, v := range formula.Vars(varying...) {
		if v.Kind != formula.Column {
			continue
		}
		values := e.sys.Columns[v.Index].Values
		for k := 1; k < e.sys.Rows; k++ {
			if values[k] != values[k-1] {
				e.repeats[k] = false
			}
		}
	}
}

// Traits implements engine.Engine.
func (e *Engine) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameKalman, Exact: true, CheapGradient: true, Tolerances: engine.ToRounding}
}

// The time of a row's bookkeeping, of one observation's, and of a multiplication and addition in a
// vector kernel, all rounded up.
const secondsPerRow, secondsPerObservation, secondsPerProduct = 1e-7, 3e-8, 1e-10

// Cost implements engine.Engine. It does not count on the covariance settling.
func (e *Engine) Cost(func() []float64, float64) engine.Cost {
	size, observed := float64(e.size), float64(len(e.sys.Observations))
	entries := size * size
	if !e.linear.Implicit {
		entries = 0
		for _, row := range e.formulas[transitionRows] {
			entries += float64(len(row.terms))
		}
	}
	updates := observed - float64(len(e.collapsible.columns)-len(e.collapsible.states))
	products := 2*entries*size + (2+updates)*size*size
	perRow := secondsPerRow + observed*secondsPerObservation + products*secondsPerProduct
	return engine.Cost{Bytes: e.bytes(), Seconds: float64(e.sys.Rows) * perRow}
}
