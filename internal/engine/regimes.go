package engine

import "context"

// RegimeSmoother is the Likelihood of a model with regimes. It takes the expectation step of the EM
// algorithm, at a far smaller cost than visiting the rows of States.
type RegimeSmoother interface {
	Likelihood
	// SmoothRegimes fills dst at theta. Its errors are those of Evaluate.
	SmoothRegimes(ctx context.Context, theta []float64, dst *RegimePosterior) error
}

// RegimePosterior is what all rows together say of the regimes.
type RegimePosterior struct {
	LogLikelihood float64
	// First is the law of the earliest regime, whose prior law is the stationary one.
	First []float64
	// Moves has the expected number of moves from regime i to regime j, at i·regimes + j.
	Moves []float64
	// Occupancy has the expected number of rows with an observation in each regime.
	Occupancy []float64
	// Paths, when the caller gives it room, receives the probability of each path of system.Regimes
	// at each row, at path·rows + row.
	Paths []float64
}
