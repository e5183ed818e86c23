package engine

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/fault"
)

// States is the distribution of a model's states given its data, at one θ. What its methods hand to
// a visitor is valid only until the visitor asks for something else, or returns.
//
// A forecast is the prediction of rows whose observations are missing.
type States interface {
	// Filter visits the rows from first to last, and returns the log-likelihood of those rows.
	Filter(ctx context.Context, visit func(Row) error) (float64, error)
	// Smooth visits the rows from the last back to lowest, each with its state given all rows.
	Smooth(ctx context.Context, lowest int, visit func(row int, smoothed Belief) error) error
	// Sample draws paths of the states given all rows, as [draw][state][row].
	Sample(ctx context.Context, rng *rand.Rand, draws int) ([][][]float64, error)
	// MostLikely returns the likeliest path of the regime, numbered from 1, or nil without regimes.
	MostLikely(ctx context.Context) ([]float64, error)
	Grid() Grid
	// Release hands back scratch memory, and ends the use of the States.
	Release()
}

// Row is the filter at one row. Each of its distributions is nil when it is improper, as under a flat
// start.
type Row interface {
	Index() int
	// LogLikelihood is that of the row given the rows before. While the filtered distribution is
	// improper it means nothing alone: only its sum with the later rows' does.
	LogLikelihood() float64
	// Predicted is the state given the rows before.
	Predicted() (Belief, error)
	// Filtered is the state given this row too.
	Filtered() (Belief, error)
	// Predictive is one observed column given the rows before.
	Predictive(column int) (Predictive, error)
	// Snapshot returns the filter after this row. It has no State while some flat start is still open.
	Snapshot() Snapshot
}

// Snapshot is a filtered distribution, from which the same engine can resume at the same θ.
type Snapshot struct {
	// Row is the first row still to be filtered.
	Row int
	// State is the engine's own encoding of the distribution before that row. It is stored, so it
	// holds finite numbers only, starts with the number of its format, and must open in every
	// later release.
	State []float64
}

// ErrSnapshot is the error for a stored snapshot that a kernel cannot resume from. DecodeSnapshot
// returns it, and so does a kernel that finds the header at odds with the vector or the model.
var ErrSnapshot error = fault.New(fault.Conflict, "", "the stored filter is not one that this version can resume from; refit the model")

// Belief is a distribution of the state at one row.
type Belief interface {
	// Marginal is that of one of the description's StateNames, valid until the next call. Its moments
	// are NaN if it alone is improper.
	Marginal(state int) Marginal
	// Means fills dst with the mean of E[y | x] for each observed column, followed by the mean of
	// each of the model's extras, such as the volatility or the indicator of a regime. A mean that
	// does not exist is NaN.
	Means(dst []float64)
}

// Marginal is the distribution of one continuous state.
type Marginal interface {
	Moments() (mean, sd float64)
	Quantile(p float64) float64
	Mode() float64
	// Range covers all but a negligible mass.
	Range() (lo, hi float64)
	Density(x float64) float64
}

// Predictive is the distribution of one observation.
type Predictive interface {
	// Moments are NaN where they do not exist.
	Moments() (mean, sd float64)
	// Tails returns P(Y <= y) and P(Y > y), each with relative accuracy where the method allows.
	Tails(y float64) (below, above float64)
}
