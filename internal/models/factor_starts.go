package models

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// meanOf returns the mean of the values that are present.
func meanOf(values []float64) float64 { return stat.Mean(present(values), nil) }

// standardised returns the values with mean 0 and sd 1, and 0 where they are missing.
func standardised(values []float64) []float64 {
	mean, sd := meanOf(values), spreadOf(values)
	z := make([]float64, len(values))
	for k, v := range values {
		if !math.IsNaN(v) {
			z[k] = (v - mean) / sd
		}
	}
	return z
}

// principal returns the n standardised combinations of the series that have the largest
// covariance with themselves lag rows earlier. With fewer than n series the last is repeated.
func principal(series [][]float64, lag, n int) [][]float64 {
	m, rows := len(series), len(series[0])
	moments := mat.NewSymDense(m, nil)
	for i, a := range series {
		for j, b := range series[:i+1] {
			moments.SetSym(i, j, floats.Dot(a[lag:], b[:rows-lag])+floats.Dot(b[lag:], a[:rows-lag]))
		}
	}
	var (
		eigen   mat.EigenSym
		vectors mat.Dense
	)
	if !eigen.Factorize(moments, true) {
		return slices.Repeat(series[:1], n)
	}
	eigen.VectorsTo(&vectors)
	scores := make([][]float64, n)
	for j := range scores {
		sum := make([]float64, rows)
		for i, s := range series {
			floats.AddScaled(sum, vectors.At(i, max(m-1-j, 0)), s)
		}
		if scores[j] = standardised(sum); floats.Dot(scores[j], series[0]) < 0 {
			floats.Scale(-1, scores[j])
		}
	}
	return scores
}

// components returns the series' n leading principal components, turned so that they differ most
// in persistence, as independent factors do.
func components(ys []*column, n int) [][]float64 {
	var series [][]float64
	for _, y := range ys {
		series = append(series, standardised(y.values))
	}
	return principal(principal(series, 0, n), 1, n)
}

// explain regresses y on a constant and the regressors, holding the slopes that are known.
func explain(y []float64, regressors [][]float64, known []float64) (intercept float64, slopes []float64, variance float64) {
	slopes, residual := regress(y, regressors, known, false)
	return meanOf(residual), slopes, stat.PopVariance(present(residual), nil)
}

func unknownFit() linearFit {
	return linearFit{mu: math.NaN(), phi: math.NaN(), variance: math.NaN(), noise: math.NaN()}
}

func (f *factorModel) starts(given []float64) [][]float64 {
	return [][]float64{f.startFrom(components(f.ys, f.factors), given)}
}

// retries let single series stand for the first factor. Persistent series often have a maximum for
// each, at which that series has almost no noise.
func (f *factorModel) retries(given []float64) [][]float64 {
	var starts [][]float64
	for i, n := 0, min(len(f.ys), 4); i < n && f.factors == 1 && n > 1; i++ {
		starts = append(starts, f.startFrom([][]float64{standardised(f.ys[i*(len(f.ys)-1)/(n-1)].values)}, given))
	}
	return starts
}

// startFrom takes the scores for noisy readings of the factors, and regresses each series on them.
func (f *factorModel) startFrom(scores [][]float64, given []float64) []float64 {
	var (
		theta  []float64
		noises []float64
	)
	for j := range scores {
		var fit linearFit
		if scores[j], fit = f.inUnits(j, scores[j], given); j == 0 {
			theta = f.start(sketch{e: scores[0], noise: fit.noise}, given)
		} else {
			// Factors with the same persistence could not be told apart.
			phi := f.Index(numbered("phi", j))
			theta[phi], theta[phi+1] = min(fit.phi, 1-0.02*float64(j*j)), math.Sqrt(fit.variance)
		}
		noises = append(noises, fit.noise)
	}
	regressors := make([][]float64, len(f.monomials))
	for t, monomial := range f.monomials {
		if regressors[t] = scores[monomial[0]]; len(monomial) > 1 {
			regressors[t] = floats.MulTo(make([]float64, f.rows), regressors[t], scores[monomial[1]])
		}
	}
	for series, y := range f.ys {
		intercept, slopes, variance := explain(y.values, regressors, given[f.coefficient(series, 0):f.tau(series)])
		for j, noise := range noises {
			variance += slopes[j] * slopes[j] * noise
		}
		sd := spreadOf(y.values)
		theta[f.intercept(series)], theta[f.tau(series)] = intercept, max(math.Sqrt(variance), sd/20)
		copy(theta[f.coefficient(series, 0):], slopes)
	}
	return theta
}

// inUnits gives a score the unit and origin that the given values set for factor j, and returns it
// with its dynamics.
func (f *factorModel) inUnits(j int, score, given []float64) ([]float64, linearFit) {
	fit := unknownFit()
	if j == 0 && f.walks {
		fit.phi = 1
	}
	fit.maximise(score)
	fit.variance = max(fit.variance, (1-fit.phi*fit.phi)/10)
	scale, shift := 1/math.Sqrt(fit.variance), 0.0
	if sigma := given[f.Index(numbered("sigma", j))]; sigma > 0 {
		scale *= sigma
	}
	slope := func(series int) float64 {
		_, slopes, _ := explain(f.ys[series].values, [][]float64{score}, []float64{math.NaN()})
		return slopes[0]
	}
	for series := len(f.ys) - 1; series >= 0; series-- {
		if loading := given[f.coefficient(series, j)]; math.Abs(loading) > 0 && slope(series) != 0 {
			scale = slope(series) / loading
		}
	}
	for series := 0; j == 0 && series < len(f.ys); series++ {
		if mean := meanOf(f.ys[series].values); !math.IsNaN(given[f.intercept(series)]) && slope(series) != 0 {
			shift = (mean - given[f.intercept(series)]) * scale / slope(series)
			break
		}
	}
	if mu := f.Index("mu"); j == 0 && mu >= 0 && !math.IsNaN(given[mu]) {
		shift = given[mu]
	}
	scaled := floats.ScaleTo(make([]float64, len(score)), scale, score)
	floats.AddConst(shift, scaled)
	fit.variance, fit.noise = fit.variance*scale*scale, fit.noise*scale*scale
	return scaled, fit
}
