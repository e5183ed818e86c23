package recursion

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/engine"
)

// Reader is a Chain that can say what its vectors mean. In its methods k is a row, prev is the
// filtered vector of the step before, and f that of row k, both of mass 1. A Belief or Predictive
// is valid until the next call of any method of the Reader.
//
// A forecast is the prediction of rows whose observations are missing.
type Reader interface {
	Chain
	// Predicted is the law of the state at row k given the rows before. It is nil when that law
	// is improper, as under a flat start.
	Predicted(k int, prev []float64) (engine.Belief, error)
	// Posterior is the filtered law at row k when b is nil, and otherwise the smoothed law, for
	// the backward vector b of row k scaled so that b·f = 1. A filtered law that is improper is nil.
	Posterior(k int, prev, f, b []float64) (engine.Belief, error)
	// Predictive is the law of one observed column at row k given the rows before. It is nil
	// when that law is improper.
	Predictive(k, column int, prev []float64) (engine.Predictive, error)
	// Snapshot encodes f, the filtered vector of row k, for resuming at row k+1.
	Snapshot(k int, f []float64) []float64
	// Sample draws paths from the law of the states given all rows, as [draw][state][row].
	// filtered(k) returns f_k, fastest when k descends.
	Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error)
}

// Decoder is a Reader whose state is a regime.
type Decoder interface {
	// Viterbi returns the likeliest path of the regime, numbered from 1.
	Viterbi(ctx context.Context) ([]float64, error)
}
