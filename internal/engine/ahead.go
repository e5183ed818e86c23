package engine

import (
	"context"
	"math/rand/v2"
)

// Pointwise is a Belief that is held as points with probabilities. They are the nodes from which the
// engine itself takes the next step, so a future may set out from one.
type Pointwise interface {
	// Points returns the value at each point of every State variable of the description, as
	// [variable][point], and the points' masses. Interpolation may leave a mass slightly below 0.
	Points() (states [][]float64, mass []float64)
}

// JointlyNormal is a States under which all the observations are jointly normal. In its methods the state
// before row from must have been filtered, and nothing is given if its law is improper.
type JointlyNormal interface {
	// Sums visits each row from that one on, with the law of the sum of a column from there up to the
	// row, given the rows before. The column must be missing in all those rows.
	Sums(ctx context.Context, column, from int, visit func(row int, sum Predictive)) error
	// Futures returns the futures of the rows from that one on, which must have no observations.
	Futures(ctx context.Context, from int) (Futures, error)
}

// Futures draws n independent futures side by side. It visits each row in turn with their observations,
// as [column][future], which the visitor must not change.
type Futures func(ctx context.Context, rng *rand.Rand, n int, visit func(row int, observed [][]float64)) error
