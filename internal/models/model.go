package models

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/fault"
	"lmmd/internal/recursion"
)

// Model is a family bound to data: everything that estimation and inference need to know.
// θ holds all Parameters, in order and in the user's units.
type Model struct {
	Parameters []Parameter
	// States names the continuous states. A finite state has none, and reports Extras.
	States   []string
	Observed []Observed
	// Extras are further functions of the state whose means the filter table reports.
	Extras []Extra
	// First is the frame row of the model's row 0. The rows before it only supply lags.
	First int
	// Rows is the number of steps, and Count how many of them hold an observation.
	Rows, Count int
	// Cells, when positive, is the number of data values that the Observed columns summarise.
	Cells int
	// Lags is how many earlier frame rows a step reads.
	Lags int
	// Inputs names the columns, other than the observed ones, that a forecast or a simulation needs.
	Inputs []string
	// Horizon, when positive, is the furthest that rows with missing observations can forecast,
	// because later ones need an observation as a lag.
	Horizon int
	// Tolerance is the default bound on the error of the log-likelihood.
	Tolerance float64
	// Unidentified marks a model that is judged by its likelihood and predictions alone. It is
	// fitted with gradients only, and reports no standard errors.
	Unidentified bool
	// Primed marks a model whose starts are all but the maximum, so that no loose search is needed.
	Primed bool
	// Rough marks a model whose densities have corners, so that their second derivatives miss point
	// masses. The outer product of the scores then stands in for the observed information.
	Rough bool
	// Warnings are about the data as this model sees them.
	Warnings []fault.Warning

	// Starts returns one or more deterministic starting points, found from the data. given holds
	// the values that the request fixes or starts at, and NaN elsewhere; they override the result.
	Starts func(given []float64) [][]float64
	// Process returns a new process over the model's rows.
	Process func(recursion.Options) (recursion.Process, error)
	// Simulate draws every row at theta, with the frame's inputs. It returns a column for each
	// state (for a finite state, "regime") and each observation.
	Simulate func(ctx context.Context, theta []float64, rng *rand.Rand) ([]Series, error)

	// The remaining functions may be nil.

	// Part returns a process over rows from to to−1 alone, begun from the initial law. Parts may
	// run at the same time.
	Part func(from, to int, opts recursion.Options) (recursion.Process, error)
	// Retries returns further starts, to be tried when the best maximum so far lies on a boundary or
	// did not converge.
	Retries func(given []float64) [][]float64
	// Faint, when not nil, reports from a maximum and its standard errors (0 where fixed) that the state
	// hardly shows. Such a likelihood often has several maxima, so the retries run then too.
	Faint func(theta, stdErrors []float64) bool
	// Lapses reports whether parameter i is not to be Held, because the values that the request
	// fixes (NaN elsewhere) already give the model its normalisation.
	Lapses func(i int, fixed []float64) bool
	// Explain advises on a name that is no parameter, or returns "".
	Explain func(name string) string
	// Cost estimates the bytes, and the seconds on one core, of one likelihood at theta, without
	// computing it.
	Cost func(theta []float64, tolerance float64, truncation *recursion.Truncation) (bytes int64, seconds float64)
	// Relabel returns an equivalent θ in the family's stated order, such as regimes by rising mean.
	Relabel func(theta []float64) []float64
	// Degenerate says why theta is a spurious maximum, or returns "".
	Degenerate func(theta []float64) string
	// Implied returns functions of θ that every fit reports among its derived quantities.
	Implied func(theta []float64) []Quantity
	// Details returns further results for the fit's `details`, such as a transition matrix.
	Details func(theta []float64) map[string]any
	// Decode returns further columns of the filter table, such as the most likely path.
	Decode func(ctx context.Context, theta []float64) ([]Series, error)
	// Ahead gives the laws of an observed column at rows from, from+1, …, whose observations are
	// missing, for a model whose forecasts depend on its own future observations. state is the
	// Reader's snapshot of row from-1. Horizon, when positive, still limits it.
	Ahead func(ctx context.Context, theta []float64, from, column int, state []float64) ([]recursion.Predictive, error)
}

// Parameter is one named element of θ.
type Parameter struct {
	Name string
	// Min and Max bound the parameter, and are infinite where there is no bound. Estimates stay
	// strictly inside.
	Min, Max float64
	// Closed is true when the parameter may be fixed exactly at a finite bound.
	Closed bool
	// Scale is a large but plausible change of an unbounded parameter, in the data's units, or 0
	// when unknown. It limits the optimiser's steps.
	Scale float64
	// Simplex, when positive, groups probabilities whose sum must stay below 1.
	Simplex int
	// Untunable, when not empty, says why the parameter cannot be estimated and must be fixed.
	Untunable string
	// Held, when not nil, is the value at which the family fixes the parameter, unless the request
	// fixes it elsewhere or frees it by giving it a start.
	Held *float64
}

// Observed is one observed column.
type Observed struct {
	Name string
	// Values has one element for each of the model's rows, NaN where missing.
	Values []float64
	// Discrete is true for whole-number observations.
	Discrete bool
}

// Extra is a function of the state.
type Extra struct {
	Name string
	// Probability marks an indicator. Its columns are name_predicted and so on, where those of
	// other extras are name_predicted_mean.
	Probability bool
	// OfState, when not nil, gives the extra as a rising function of the first state alone at row k,
	// so that its bands follow from that state's quantiles.
	OfState func(theta []float64, k int, x float64) float64
}

// Series is a named column with one value for each of the model's rows.
type Series struct {
	Name   string
	Values []float64
}

// Quantity is a function of θ with its gradient over all parameters.
type Quantity struct {
	Name     string
	Value    float64
	Gradient []float64
}
