package guess

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// Regress fits y to a constant and the regressors by least squares. It holds the slopes that are
// known, of which nil has none. It returns the slopes, and y less their effect, constant included.
// With differences it fits the changes between observed rows and no constant, as suits a random walk.
func Regress(y []float64, regressors [][]float64, known []float64, differences bool) (slopes, residual []float64) {
	return RegressIn(nil, y, regressors, known, differences)
}

// RegressIn is Regress for a panel whose series begin at the rows firsts. It takes no change across a join.
func RegressIn(firsts []int, y []float64, regressors [][]float64, known []float64, differences bool) (slopes, residual []float64) {
	const ridge = 1e-9 // keeps the slopes of collinear regressors finite, and hardly moves others
	if len(regressors) == 0 {
		return nil, y
	}
	slopes, residual = make([]float64, len(regressors)), slices.Clone(y)
	var free []int
	var design, lengths []float64
	for j, z := range regressors {
		if known != nil && !math.IsNaN(known[j]) {
			slopes[j] = known[j]
			floats.AddScaled(residual, -slopes[j], z)
		} else if column, length := unitColumn(z, y, differences, firsts); column != nil {
			free = append(free, j)
			design = append(design, column...)
			lengths = append(lengths, length)
		}
	}
	target, length := unitColumn(residual, y, differences, firsts)
	if free == nil || target == nil {
		return slopes, residual
	}
	transposed := mat.NewDense(len(free), len(target), design)
	gram := mat.NewSymDense(len(free), nil)
	gram.SymOuterK(1, transposed)
	for a := range free {
		gram.SetSym(a, a, 1+ridge)
	}
	var solution mat.VecDense
	solution.MulVec(transposed, mat.NewVecDense(len(target), target))
	if err := solution.SolveVec(gram, &solution); err != nil {
		return slopes, residual
	}
	for a, j := range free {
		slopes[j] = solution.AtVec(a) * length / lengths[a]
		floats.AddScaled(residual, -slopes[j], regressors[j])
	}
	return slopes, residual
}

// unitColumn returns v at the rows where y is present, centred or differenced and then scaled to
// length 1, with the length that it had. It returns nil if v does not vary there.
func unitColumn(v, y []float64, differences bool, firsts []int) (column []float64, length float64) {
	mean := 0.0
	if differences {
		column = Changes(v, y, firsts)
	} else {
		for k, value := range v {
			if !math.IsNaN(y[k]) {
				column = append(column, value)
			}
		}
		mean = stat.Mean(column, nil)
		floats.AddConst(-mean, column)
	}
	length = floats.Norm(column, 2)
	if !(length > rounding*math.Abs(mean)*math.Sqrt(float64(len(column)))) {
		return nil, 0
	}
	return floats.ScaleTo(column, 1/length, column), length
}

// Changes returns the changes of v between the rows where y is present. In a panel, whose series begin at
// the rows firsts, it takes none across a join.
func Changes(v, y []float64, firsts []int) []float64 {
	changes := make([]float64, 0, len(v))
	last := -1
	for k := range v {
		if len(firsts) > 0 && k == firsts[0] {
			firsts, last = firsts[1:], -1
		}
		if math.IsNaN(y[k]) {
			continue
		}
		if last >= 0 {
			changes = append(changes, v[k]-v[last])
		}
		last = k
	}
	return changes
}

// Components returns the n leading principal components of the series' correlations, standardised,
// and rotated so that they differ most in persistence, as independent factors do (the AMUSE method
// of blind source separation). With fewer than n series the last is repeated.
func Components(series [][]float64, n int) [][]float64 {
	var standardised [][]float64
	for _, s := range series {
		standardised = append(standardised, Standardise(s))
	}
	return principal(principal(standardised, 0, n), 1, n)
}

// principal returns the n standardised combinations of the series that have the largest
// autocovariance at a lag.
func principal(series [][]float64, lag, n int) [][]float64 {
	m, rows := len(series), len(series[0])
	moments := mat.NewSymDense(m, nil)
	for i, a := range series {
		for j, b := range series[:i+1] {
			moments.SetSym(i, j, floats.Dot(a[lag:], b[:rows-lag])+floats.Dot(b[lag:], a[:rows-lag]))
		}
	}
	var eigen mat.EigenSym
	if ok := eigen.Factorize(moments, true); !ok {
		return slices.Repeat(series[:1], n)
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	scores := make([][]float64, n)
	for j := range scores {
		sum := make([]float64, rows)
		for i, s := range series {
			floats.AddScaled(sum, vectors.At(i, max(m-1-j, 0)), s)
		}
		scores[j] = Standardise(sum)
		if floats.Dot(scores[j], series[0]) < 0 {
			floats.Scale(-1, scores[j])
		}
	}
	return scores
}
