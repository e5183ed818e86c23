package models

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
)

// This file adds to the factor family what makes it Stock and Watson's dynamic factor model: factors that
// follow a vector autoregression, and noises that are autoregressive.

// addFactorAutoregression adds the factors as a vector autoregression, and returns them as the series
// see them.
func (f *factorModel) addFactorAutoregression(b *builder, o *predictorOptions) (terms []*formula.Expr) {
	f.predictor = &predictor{builder: b, z: b.inputs(o.Covariates, "/model/covariates"), u: b.stateInputs(o.StateCovariates, "/model/state_covariates")}
	mu := f.parameter(unbounded("mu", 0))
	// past has each factor at lags 1, 2, …, less its mean.
	past := make([][]*formula.Expr, f.factors)
	for j := range f.factors {
		x, _ := f.state(numbered("x", j))
		terms = append(terms, x)
	}
	for j := range past {
		past[j] = f.lagsOf(j, f.factorLags)
	}
	for lag, x := range past[0] {
		past[0][lag] = x.Sub(mu)
	}
	f.autoregression = len(f.Parameters)
	means := slices.Repeat([]*formula.Expr{f.Graph.Const(0)}, f.factors)
	means[0] = mu
	for entry, coefficient := range f.addFactorCoefficients() {
		lag, to, from := entry/(f.factors*f.factors), entry/f.factors%f.factors, entry%f.factors
		means[to] = means[to].Add(coefficient.Mul(past[from][lag]))
	}
	sds := make([]*formula.Expr, f.factors)
	for j := range sds {
		sds[j] = f.parameter(positive(numbered("sigma", j)))
		f.hold(f.Index(numbered("sigma", j)), 1)
	}
	for _, c := range f.z {
		terms[0] = terms[0].Add(f.parameter(unbounded("b_"+c.name, 0)).Mul(f.value(c)))
	}
	for _, c := range f.u {
		means[0] = means[0].Add(f.parameter(unbounded("g_"+c.name, 0)).Mul(f.value(c)))
	}
	for j := range means {
		f.States[j].Transition = law.Normal.Of(means[j], sds[j])
	}
	return terms
}

// addFactorCoefficients adds those of the factors' autoregression, by lag, then by the factor moved, then
// by the factor that moves it. A vector autoregression has no scale that keeps it stationary, so its
// search turns back where it is not.
func (f *factorModel) addFactorCoefficients() (coefficients []*formula.Expr) {
	if f.factors == 1 {
		_, coefficients = f.polynomial("ar", f.factorLags, false)
		return coefficients
	}
	for lag := range f.factorLags {
		for entry := range f.factors * f.factors {
			name := fmt.Sprintf("ar%d_%s_%s", lag+1, numbered("x", entry/f.factors), numbered("x", entry%f.factors))
			coefficients = append(coefficients, f.parameter(unbounded(name, 1)))
		}
	}
	return coefficients
}

// lagsOf returns state i at lags 1 to count, and adds the hidden states that carry them.
func (b *builder) lagsOf(i, count int) []*formula.Expr {
	lags := []*formula.Expr{b.Graph.Var(formula.Lag, i)}
	for len(lags) < count {
		_, lag := b.state(fmt.Sprintf("lag(%s, %d)", b.States[i].Name, len(lags)))
		carrier := &b.States[len(b.States)-1]
		carrier.Hidden, carrier.Transition = true, law.Normal.Of(lags[len(lags)-1], b.Graph.Const(0))
		lags = append(lags, lag)
	}
	return lags
}

// holdRotation fixes the rotation of factors that follow a vector autoregression, which would otherwise
// leave the likelihood the same: series i loads on the first i factors alone.
func (f *factorModel) holdRotation() {
	for j := range f.factors {
		for series := range j {
			f.Parameters[f.coefficient(series, j)].Held = new(0.0)
		}
	}
}

// addErrorAutoregressions moves each series' noise into a hidden state that follows an autoregression,
// whose innovations have the sd tau.
func (f *factorModel) addErrorAutoregressions() {
	f.errorAutoregressions = len(f.Parameters)
	zero := f.Graph.Const(0)
	for series, y := range f.ys {
		observed := &f.Observations[series].Law
		noise, _ := f.state("noise of " + y.name)
		i, mean := len(f.States)-1, zero
		var names []string
		for lag := range f.errorLags {
			names = append(names, fmt.Sprintf("error_ar%d_%s", lag+1, y.name))
		}
		coefficients := f.AddPolynomial(names, false).Parameters
		for lag, past := range f.lagsOf(i, f.errorLags) {
			mean = mean.Add(f.Graph.Var(formula.Param, coefficients[lag]).Mul(past))
		}
		f.States[i].Hidden, f.States[i].Transition = true, law.Normal.Of(mean, observed.Args[1])
		*observed = law.Normal.Of(observed.Args[0].Add(noise), zero)
	}
}

// startErrors sets one series' autoregression from its residuals, and lowers its tau to match.
func (f *factorModel) startErrors(theta []float64, series int, residual []float64) {
	standardised := guess.Standardise(residual)
	coefficients, innovations := guess.Autoregression([][]float64{standardised}, f.errorLags)
	copy(theta[f.errorAutoregressions+series*f.errorLags:], coefficients)
	theta[f.tau(series)] *= math.Sqrt(innovations.At(0, 0))
}

// startAutoregression turns the scores into readings of the factors, in the units and the rotation that
// the model holds, and returns a θ that has their dynamics.
func (f *factorModel) startAutoregression(scores [][]float64, given []float64) []float64 {
	_, innovations := guess.Autoregression(scores, f.factorLags)
	var root mat.Cholesky
	var whitening mat.TriDense
	if root.Factorize(innovations) {
		root.LTo(&whitening)
		// A singular root leaves a matrix that still gives a start.
		_ = whitening.InverseTri(&whitening)
		copy(scores, combine(&whitening, scores))
	}
	loadings := mat.NewDense(f.factors, f.factors, nil)
	for series, y := range f.ys[:f.factors] {
		slopes, _ := guess.Regress(y.values, scores, nil, false)
		loadings.SetRow(series, slopes)
	}
	var triangular mat.LQ
	var lower, rotation mat.Dense
	triangular.Factorize(loadings)
	triangular.LTo(&lower)
	triangular.QTo(&rotation)
	copy(scores, combine(&rotation, scores))
	theta := make([]float64, len(given))
	for j, score := range scores {
		floats.Scale(math.Copysign(1, lower.At(j, j)), score)
		theta[f.Index(numbered("sigma", j))] = math.Abs(f.place(j, score, 1, given))
	}
	theta[f.Index("mu")] = stat.Mean(scores[0], nil)
	coefficients, _ := guess.Autoregression(scores, f.factorLags)
	copy(theta[f.autoregression:], coefficients)
	return theta
}

// combine returns the combinations of the series that the rows of weights give.
func combine(weights mat.Matrix, series [][]float64) [][]float64 {
	combined := make([][]float64, len(series))
	for i := range combined {
		combined[i] = make([]float64, len(series[0]))
		for j, s := range series {
			floats.AddScaled(combined[i], weights.At(i, j), s)
		}
	}
	return combined
}

// turnAutoregression changes the coefficients in theta to those of the factors times their signs.
func (f *factorModel) turnAutoregression(theta, signs []float64) {
	for entry := range f.factorLags * f.factors * f.factors {
		theta[f.autoregression+entry] *= signs[entry/f.factors%f.factors] * signs[entry%f.factors]
	}
}
