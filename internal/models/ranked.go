package models

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/models/guess"
)

// regressionOn returns the regression of y on covariates, with no slopes yet.
func (b *builder) regressionOn(y []float64, covariates []*column) guess.Regression {
	r := guess.Regression{Y: y, Firsts: b.Firsts}
	for _, c := range covariates {
		r.Regressors = append(r.Regressors, c.values)
	}
	return r
}

// rankedStart is a maximum of a quick likelihood, with how far it lies below the best.
type rankedStart struct {
	theta     []float64
	shortfall float64
}

const (
	// rival is the shortfall within which a likelihood-ratio test would hardly tell a maximum from the best.
	rival = 2
	// Past these numbers, a start costs more than it is likely to find.
	mostStarts, mostRetries = 3, 12
)

// rankedGuess starts from the best point that find returns and its rivals, and retries from the others in
// their order.
func rankedGuess(find func(given []float64) []rankedStart) Guess {
	var lastGiven []float64
	var starts, retries [][]float64
	update := func(given []float64) {
		if starts != nil && floats.Same(given, lastGiven) {
			return
		}
		lastGiven, starts, retries = slices.Clone(given), nil, nil
		for _, start := range find(given) {
			if len(starts) < mostStarts && start.shortfall < rival {
				starts = append(starts, start.theta)
			} else if len(retries) < mostRetries {
				retries = append(retries, start.theta)
			}
		}
	}
	return Guess{
		Starts: func(given []float64) [][]float64 {
			update(given)
			return starts
		},
		Retries: func(given []float64) [][]float64 {
			update(given)
			return retries
		},
	}
}

// holdRemoved bars the estimation of each coefficient whose covariate the differences remove, and of the
// sds, of which −1 is none, if they remove y. how says in a user's words what does so.
func (b *builder) holdRemoved(differences []float64, how string, y *column, covariates []*column, sds ...int) {
	for _, c := range covariates {
		if guess.Removes(differences, c.values) {
			b.Parameters[b.Index("b_"+c.name)].Untunable = fmt.Sprintf("%s the covariate %q, so the data say nothing of its coefficient: leave it out", how, c.name)
		}
	}
	for _, i := range sds {
		if i >= 0 && guess.Removes(differences, y.values) {
			b.Parameters[i].Untunable = fmt.Sprintf("%s all of %q, which leaves no noise to estimate", how, y.name)
		}
	}
}
