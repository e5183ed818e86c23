// Package guess holds the quick estimators from which the families make their first guesses. None
// uses random numbers or fails: where the data say nothing, it returns a neutral value.
//
// NaN is a missing value in a series, and an unknown one in a parameter.
//
//   - guess.go: moments, and iterative proportional fitting
//   - regression.go: least squares, and principal components
//   - linear.go: an AR(1) state read with noise, by Gaussian quasi-likelihood
//   - maxima.go: the local maxima of a regression with correlated errors, which are those of arima.go
//     and structural.go; reduced.go has the exact likelihood of the plainer structural models
package guess

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/combin"
)

// rounding is the sd, as a share of the mean, that rounding alone can give a constant series.
const rounding = 1e-12

// Present returns the values that are not missing. The result must not be changed.
func Present(values []float64) []float64 {
	if !floats.HasNaN(values) {
		return values
	}
	return slices.DeleteFunc(slices.Clone(values), math.IsNaN)
}

// Mean returns the mean of the values that are present.
func Mean(values []float64) float64 { return stat.Mean(Present(values), nil) }

// Spread returns the sd of the values that are present, or 1 when they do not vary.
func Spread(values []float64) float64 {
	if mean, sd := stat.PopMeanStdDev(Present(values), nil); sd > rounding*math.Abs(mean) {
		return sd
	}
	return 1
}

// Standardise returns the values with mean 0 and sd 1, and 0 where they are missing.
func Standardise(values []float64) []float64 {
	mean, sd := Mean(values), Spread(values)
	z := make([]float64, len(values))
	for k, v := range values {
		if !math.IsNaN(v) {
			z[k] = (v - mean) / sd
		}
	}
	return z
}

// ProportionalFit fits a product of a row's factor and a column's to the cells (row, column) that a
// table has, so that its margins are proportional to the given positive ones. This is iterative
// proportional fitting. The rows' factors have geometric mean 1, and so have the columns'.
func ProportionalFit(cells [][2]int, margins [2][]float64) (factors [2][]float64) {
	const sweeps = 30 // a full table needs one, and each empty cell slows the convergence
	factors[0] = make([]float64, len(margins[0]))
	factors[1] = slices.Repeat([]float64{1}, len(margins[1]))
	for range sweeps {
		for side, own := range factors {
			clear(own)
			for _, cell := range cells {
				own[cell[side]] += factors[1-side][cell[1-side]]
			}
			floats.DivTo(own, margins[side], own)
			floats.Scale(1/stat.GeometricMean(own, nil), own)
		}
	}
	return factors
}

// Subsets returns up to count ways to choose k of the numbers below n, spread evenly over all the ways.
func Subsets(n, k, count int) [][]int {
	const countable = 1e9 // ways, past which only the first numbers are chosen from
	for combin.GeneralizedBinomial(float64(n), float64(k)) > countable {
		n--
	}
	ways := combin.Binomial(n, k)
	subsets := make([][]int, min(ways, count))
	for i := range subsets {
		subsets[i] = combin.IndexToCombination(nil, i*(ways-1)/max(len(subsets)-1, 1), n, k)
	}
	return subsets
}
