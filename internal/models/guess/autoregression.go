package guess

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// Autoregression fits a vector autoregression to series that have no gaps, by the equations of Yule and
// Walker, whose solution is always stationary. It returns the coefficients, in order of lag, then of the
// series explained, then of the series that explains it, and the covariance of the innovations.
func Autoregression(series [][]float64, lags int) (coefficients []float64, innovations *mat.SymDense) {
	const ridge = 1e-9 // keeps series that repeat each other from making the equations singular
	n, rows := len(series), len(series[0])
	centred := make([][]float64, n)
	for i, s := range series {
		centred[i] = append([]float64(nil), s...)
		floats.AddConst(-stat.Mean(s, nil), centred[i])
	}
	// moments is the covariance of the series at lags 0 to lags, stacked.
	moments := mat.NewSymDense(n*(lags+1), nil)
	for a := range n * (lags + 1) {
		for b := range a + 1 {
			gap := min(a/n-b/n, rows)
			moments.SetSym(a, b, floats.Dot(centred[a%n][:rows-gap], centred[b%n][gap:])/float64(rows))
		}
		moments.SetSym(a, a, moments.At(a, a)*(1+ridge))
	}
	innovations = mat.NewSymDense(n, nil)
	innovations.CopySym(moments)
	coefficients = make([]float64, lags*n*n)
	var past mat.Cholesky
	var slopes mat.Dense
	ahead := mat.DenseCopyOf(moments).Slice(n, n*(lags+1), 0, n)
	if !past.Factorize(moments.SliceSym(n, n*(lags+1))) || past.SolveTo(&slopes, ahead) != nil {
		return coefficients, innovations
	}
	var explained mat.Dense
	explained.Mul(slopes.T(), ahead)
	for to := range n {
		for at := range n * lags {
			coefficients[(at/n*n+to)*n+at%n] = slopes.At(at, to)
		}
		for other := range to + 1 {
			innovations.SetSym(to, other, moments.At(to, other)-explained.At(to, other))
		}
	}
	return coefficients, innovations
}
