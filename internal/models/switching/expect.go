package switching

import (
	"math"
	"slices"

	"lmmd/internal/recursion/finite"
	"lmmd/internal/simd"
)

// A series with more rows than mostRows is thinned to evenly spaced stretches of stretchRows.
const mostRows, stretchRows = 20000, 500

func rowLimit(edges int) int { return min(mostRows, max(1<<21/edges, 2*stretchRows)) }

// Bytes estimates the memory of a search, from the numbers of rows, of edges as package finite counts
// them, and of columns.
func Bytes(rows, edges, columns int) int64 {
	return 8 * (int64(min(rows, rowLimit(edges)))*int64(4*edges+3*columns) + int64(edges)*int64(columns)*int64(columns))
}

// em takes EM steps. Nodes, histories and edges are numbered as in package finite. Its θ holds the
// log of a Poisson mean.
//
// At each node the predictor is linear in the row's variables: 1, the lags, and the covariates.
type em struct {
	*Problem
	given Point
	grain float64

	regimes, memory, histories, nodes, rows int
	// path has the regime at each lag for each node, and pairOf each edge's place in the transition matrix.
	path   [][]int
	pairOf []int

	// y and variables are 0 at the missing rows.
	y         []float64
	missing   []int
	variables simd.Matrix

	// coefficients is nodes × variables. The others are nodes × rows: a count's mean, the
	// residual, and the node's probability given all rows.
	coefficients, fitted, residuals, weights simd.Matrix
	// pairs has the expected number of each transition, and first the law of the earliest regime.
	pairs, first, occupancy []float64

	// masses is edges × rows. With memory it is the same matrix as weights.
	masses               simd.Matrix
	sums, peaks, carried []float64
	fitting
}

func newMatrix(rows, cols int) simd.Matrix {
	return simd.Matrix{Data: simd.Aligned(rows * cols), Rows: rows, Cols: cols, Stride: cols}
}

func newEM(p *Problem, given Point) *em {
	e := &em{Problem: p, given: given, grain: p.Grain(), regimes: len(p.Regimes), histories: len(p.Regimes)}
	if p.MeanForm {
		e.memory = len(p.Past)
	}
	for range e.memory - 1 {
		e.histories *= e.regimes
	}
	edges := e.histories * e.regimes
	if e.nodes = e.regimes; e.memory > 0 {
		e.nodes = edges
	}
	for node := range e.nodes {
		path := make([]int, e.memory+1)
		for lag, digits := e.memory, node; lag >= 0; lag, digits = lag-1, digits/e.regimes {
			path[lag] = digits % e.regimes
		}
		e.path = append(e.path, path)
	}
	for edge := range edges {
		to, from := edge/e.histories, edge%e.histories/(e.histories/e.regimes)
		e.pairOf = append(e.pairOf, from*e.regimes+to)
	}
	e.read(rowLimit(edges))
	e.coefficients = newMatrix(e.nodes, e.variables.Rows)
	e.residuals, e.weights = newMatrix(e.nodes, e.rows), newMatrix(e.nodes, e.rows)
	if p.Counts {
		e.fitted = newMatrix(e.nodes, e.rows)
	}
	e.pairs, e.first, e.occupancy = make([]float64, e.regimes*e.regimes), make([]float64, e.regimes), make([]float64, e.regimes)
	if e.masses = e.weights; e.memory == 0 {
		e.masses = newMatrix(edges, e.rows)
	}
	e.sums, e.peaks, e.carried = make([]float64, e.rows*e.histories), make([]float64, e.rows), make([]float64, e.histories)
	e.prepareFitting()
	return e
}

// read copies at most limit rows.
func (e *em) read(limit int) {
	var (
		columns   = slices.Concat(e.Past, slices.Concat(e.Covariates...))
		stretches = limit / stretchRows
	)
	e.rows = len(e.Y)
	if e.rows > limit {
		e.rows = stretches * stretchRows
	}
	e.y, e.variables = make([]float64, e.rows), newMatrix(1+len(columns), e.rows)
	for t := range e.rows {
		k := t
		if e.rows < len(e.Y) {
			k = t/stretchRows*(len(e.Y)-stretchRows)/(stretches-1) + t%stretchRows
		}
		if math.IsNaN(e.Y[k]) {
			e.missing = append(e.missing, t)
			continue
		}
		e.y[t], e.variables.Data[t] = e.Y[k], 1
		for d, column := range columns {
			e.variables.Row(1 + d)[t] = column[k]
		}
	}
}

// covariate returns the position among the variables of covariate c at a lag.
func (e *em) covariate(lag, c int) int { return 1 + len(e.Past) + lag*len(e.Covariates[0]) + c }

// setCoefficients fills dst with the predictor's coefficients at a node.
func (e *em) setCoefficients(dst, theta []float64, node int) {
	path := e.path[node]
	now := &e.Regimes[path[0]]
	dst[0] = theta[now.Mean]
	for i, index := range now.AR {
		dst[1+i] = theta[index]
	}
	for c, index := range now.B {
		dst[e.covariate(0, c)] = theta[index]
	}
	for lag := 1; lag <= e.memory; lag++ {
		then := &e.Regimes[path[lag]]
		dst[0] -= dst[lag] * theta[then.Mean]
		for c, index := range then.B {
			dst[e.covariate(lag, c)] = -dst[lag] * theta[index]
		}
	}
}

func whole(m *simd.Matrix) *simd.Operand {
	return &simd.Operand{Data: m.Data, RowStep: m.Stride, ColStep: 1}
}

func eachRow(v []float64) *simd.Operand { return &simd.Operand{Data: v, ColStep: 1} }

func eachColumn(v []float64) *simd.Operand { return &simd.Operand{Data: v, RowStep: 1} }

func constant(v float64) *simd.Operand { return &simd.Operand{Data: []float64{v}} }

var (
	zero, one, minusOne = constant(0), constant(1), constant(-1)
	// floor keeps every density positive, and the recursion clear of subnormal numbers.
	floor = constant(1e-60)
)

// predict computes the means and residuals at theta. It leaves the predictors in scratch.
func (e *em) predict(theta []float64) {
	for node := range e.nodes {
		e.setCoefficients(e.coefficients.Row(node), theta, node)
	}
	simd.MatMul(&e.scratch, &e.coefficients, &e.variables, false)
	mean := &e.scratch
	if e.Counts {
		mean = &e.fitted
		simd.Exp(mean.Data, e.scratch.Data, 0)
	}
	simd.MulAdd(&e.residuals, whole(mean), minusOne, eachRow(e.y))
}

// densities fills scratch with each node's density, scaled so that the largest of a row is 1. It
// returns the log of the product of the scales, up to a constant.
func (e *em) densities(theta []float64) float64 {
	e.predict(theta)
	logs := &e.scratch
	if e.Counts {
		simd.MulAdd(logs, whole(logs), eachRow(e.y), whole(&e.residuals))
	} else {
		slope, offset := e.byNode[0], e.byNode[1]
		for j, r := range e.Regimes {
			each := e.nodes / e.regimes
			simd.Fill(slope[j*each:][:each], -0.5/(theta[r.Sigma]*theta[r.Sigma]))
			simd.Fill(offset[j*each:][:each], -math.Log(theta[r.Sigma]))
		}
		simd.Mul(logs.Data, e.residuals.Data, e.residuals.Data)
		simd.MulAdd(logs, whole(logs), eachColumn(slope), eachColumn(offset))
	}
	e.clearMissing(logs)
	copy(e.peaks, logs.Data)
	for node := 1; node < e.nodes; node++ {
		peaks := e.peaks
		for t, log := range logs.Row(node)[:len(peaks)] {
			peaks[t] = max(peaks[t], log)
		}
	}
	simd.MulAdd(logs, eachRow(e.peaks), minusOne, whole(logs))
	simd.Exp(logs.Data, logs.Data, 0)
	simd.MulAdd(logs, whole(logs), one, floor)
	return simd.Sum(e.peaks)
}

func (e *em) clearMissing(m *simd.Matrix) {
	for _, t := range e.missing {
		for node := range e.nodes {
			m.Row(node)[t] = 0
		}
	}
}

// expect computes the weights and counts at a point, and returns its log-likelihood up to a
// constant, which is NaN when there is none.
func (e *em) expect(point Point) float64 {
	law := finite.Stationary(point.Transition, e.regimes)
	if law == nil {
		return math.NaN()
	}
	for h := range e.carried {
		path := e.path[h*(e.nodes/e.histories)]
		e.carried[h] = law[path[max(e.memory-1, 0)]]
		for lag := e.memory - 1; lag > 0; lag-- {
			e.carried[h] *= point.Transition[path[lag]*e.regimes+path[lag-1]]
		}
	}
	value := e.densities(point.Theta)
	value += e.forward(point.Transition)
	e.backward()
	return value
}

// forward fills masses with the mass of each edge, and sums with that of each history entered.
func (e *em) forward(p []float64) float64 {
	for edge, pair := range e.pairOf {
		density := e.scratch.Row(edge / (len(e.pairOf) / e.nodes))
		simd.Scale(e.masses.Row(edge), p[pair], density)
	}
	before, scale := e.carried, 1.0
	for t := range e.rows {
		sums := e.sums[t*e.histories:][:e.histories]
		total := enter(sums, before, e.masses.Data[t:], e.rows, e.regimes, scale)
		before, scale, e.peaks[t] = sums, 1/total, total
	}
	simd.Log(e.peaks, e.peaks)
	return simd.Sum(e.peaks)
}

// enter multiplies each edge, stride apart in masses, by scale and the history that it leaves. It
// sums the n edges into each history, and returns the total.
func enter(sums, before, masses []float64, stride, n int, scale float64) (total float64) {
	at, left := 0, before
	for h := range sums {
		sum := 0.0
		for _, mass := range left[:n] {
			mass *= scale * masses[at]
			masses[at], sum, at = mass, sum+mass, at+stride
		}
		if left = left[n:]; len(left) == 0 {
			left = before
		}
		sums[h], total = sum, total+sum
	}
	return total
}

// leave shares each history's probability in later among the n edges that enter it, and adds up in
// earlier those that leave each history.
func leave(earlier, later, sums, masses []float64, stride, n int) {
	at, left := 0, earlier
	clear(earlier)
	for h, sum := range sums {
		share := later[h] / (sum + 1e-300)
		for i := range left[:n] {
			mass := share * masses[at]
			masses[at], left[i], at = mass, left[i]+mass, at+stride
		}
		if left = left[n:]; len(left) == 0 {
			left = earlier
		}
	}
}

// backward turns masses into the probabilities of the edges given all rows, and counts them.
func (e *em) backward() {
	var (
		n       = e.regimes
		later   = append(e.carried[:0], e.sums[(e.rows-1)*e.histories:]...)
		earlier = e.byNode[0][:e.histories]
	)
	simd.Scale(later, 1/simd.Sum(later), later)
	for t := e.rows - 1; t >= 0; t-- {
		leave(earlier, later, e.sums[t*e.histories:][:e.histories], e.masses.Data[t:], e.rows, n)
		later, earlier = earlier, later
	}
	clear(e.pairs)
	clear(e.first)
	if e.memory == 0 {
		clear(e.weights.Data)
	}
	for edge, pair := range e.pairOf {
		if e.pairs[pair] += simd.Sum(e.masses.Row(edge)); e.memory == 0 {
			simd.Axpy(e.weights.Row(edge/n), 1, e.masses.Row(edge))
		}
	}
	for h, mass := range later {
		path := e.path[h*(e.nodes/e.histories)]
		e.first[path[max(e.memory-1, 0)]] += mass
		for lag := e.memory - 1; lag > 0; lag-- {
			e.pairs[path[lag]*n+path[lag-1]] += mass
		}
	}
	e.count()
}

// count drops the missing rows from the weights, and sums them for each regime.
func (e *em) count() {
	e.clearMissing(&e.weights)
	each := len(e.weights.Data) / e.regimes
	for j := range e.occupancy {
		e.occupancy[j] = simd.Sum(e.weights.Data[j*each:][:each])
	}
}
