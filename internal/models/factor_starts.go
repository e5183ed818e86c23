package models

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/models/guess"
)

func (f *factorModel) starts(given []float64) [][]float64 {
	return [][]float64{f.startFrom(guess.Components(valuesOf(f.ys), f.factors), given)}
}

// retries let as many series as there are factors stand for them. The likelihood often has a maximum for
// each such choice, at which those series have almost no noise (a Heywood case).
func (f *factorModel) retries(given []float64) [][]float64 {
	// Each costs a search, whose time grows about as the square of the number of parameters.
	const fewestRetries, mostRetries, squaresInAll = 2, 20, 20_000
	if f.factors >= len(f.ys) {
		return nil
	}
	count := min(max(squaresInAll/(len(given)*len(given)), fewestRetries), mostRetries)
	var starts [][]float64
	for _, choice := range guess.Subsets(len(f.ys), f.factors, count) {
		var chosen [][]float64
		for _, series := range choice {
			chosen = append(chosen, f.ys[series].values)
		}
		starts = append(starts, f.startFrom(guess.Components(chosen, f.factors), given))
	}
	return starts
}

// startFrom takes the scores for noisy readings of the factors, and regresses each series on them.
func (f *factorModel) startFrom(scores [][]float64, given []float64) []float64 {
	const minNoise = 0.05 // of a series' sd, since a search is slow to leave tau = 0
	for j := range scores {
		scores[j] = slices.Clone(scores[j])
	}
	var theta, noises []float64
	if f.factorLags > 0 {
		theta = f.startAutoregression(scores, given)
	} else {
		theta, noises = f.startIndependent(scores, given)
	}
	regressors := make([][]float64, len(f.monomials))
	for t, monomial := range f.monomials {
		regressors[t] = scores[monomial[0]]
		if len(monomial) > 1 {
			regressors[t] = floats.MulTo(make([]float64, f.rows), regressors[t], scores[monomial[1]])
		}
	}
	for series, y := range f.ys {
		slopes, residual := guess.Regress(y.values, regressors, given[f.coefficient(series, 0):f.tau(series)], false)
		intercept, variance := stat.PopMeanVariance(guess.Present(residual), nil)
		for j, noise := range noises {
			variance += slopes[j] * slopes[j] * noise
		}
		theta[f.intercept(series)] = intercept
		theta[f.tau(series)] = max(math.Sqrt(variance), minNoise*guess.Spread(y.values))
		copy(theta[f.coefficient(series, 0):], slopes)
		if f.errorLags > 0 {
			f.startErrors(theta, series, residual)
		}
	}
	return theta
}

// startIndependent rescales the scores, and returns a θ that has their dynamics, and their noises.
func (f *factorModel) startIndependent(scores [][]float64, given []float64) (theta, noises []float64) {
	// The gap keeps apart the factors' persistences, by which alone they are told apart.
	phiGap := min(0.02, 0.2/float64(len(scores)*len(scores)))
	for j := range scores {
		fit := f.rescale(j, scores[j], given)
		if j == 0 {
			theta = f.start(proxy{e: scores[0], noise: fit.Noise}, given)
		} else {
			phi := f.Index(numbered("phi", j))
			theta[phi], theta[phi+1] = min(fit.Phi, 1-phiGap*float64(j*j)), math.Sqrt(fit.Variance)
		}
		noises = append(noises, fit.Noise)
	}
	return theta, noises
}

// rescale gives a score the unit and origin that the given values set for factor j, and returns its dynamics.
func (f *factorModel) rescale(j int, score, given []float64) guess.Linear {
	const minSignal = 0.1 // of the score's variance, since a search is slow to leave sigma = 0
	fit := guess.Unknown().In(f.Firsts)
	if j == 0 && f.walks {
		fit.Phi = 1
	}
	fit = fit.Fit(score)
	fit.Variance = max(fit.Variance, minSignal*(1-fit.Phi*fit.Phi))
	scale := f.place(j, score, fit.Variance, given)
	fit.Variance, fit.Noise = fit.Variance*scale*scale, fit.Noise*scale*scale
	return fit
}

// place is rescale for a score whose innovations have the given variance. It returns the score's multiplier.
func (f *factorModel) place(j int, score []float64, innovations float64, given []float64) float64 {
	scale, shift := 1/math.Sqrt(innovations), 0.0
	if sigma := given[f.Index(numbered("sigma", j))]; sigma > 0 {
		scale *= sigma
	}
	// The first series with a given loading sets the unit, and the first with a given intercept the origin.
	slopes := make([]float64, len(f.ys))
	for series, y := range slices.Backward(f.ys) {
		if loading := given[f.coefficient(series, j)]; !math.IsNaN(loading) || !math.IsNaN(given[f.intercept(series)]) {
			slopes[series] = slopeOn(score, y)
			if math.Abs(loading) > 0 && slopes[series] != 0 {
				scale = slopes[series] / loading
			}
		}
	}
	for series, y := range slices.Backward(f.ys) {
		if intercept := given[f.intercept(series)]; j == 0 && !math.IsNaN(intercept) && slopes[series] != 0 {
			shift = (guess.Mean(y.values) - intercept) * scale / slopes[series]
		}
	}
	if mu := f.Index("mu"); j == 0 && mu >= 0 && !math.IsNaN(given[mu]) {
		shift = given[mu]
	}
	floats.Scale(scale, score)
	floats.AddConst(shift, score)
	return scale
}

// slopeOn returns the slope of y's regression on a score.
func slopeOn(score []float64, y *column) float64 {
	slopes, _ := guess.Regress(y.values, [][]float64{score}, nil, false)
	return slopes[0]
}

func valuesOf(columns []*column) (values [][]float64) {
	for _, c := range columns {
		values = append(values, c.values)
	}
	return values
}
