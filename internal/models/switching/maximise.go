package switching

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"lmmd/internal/recursion/finite"
	"lmmd/internal/simd"
)

// fitting is what the M step works in. The step is weighted least squares on sums taken once for
// each node.
type fitting struct {
	// blocks are sets of free parameters in each of which the predictor is linear.
	blocks []block
	// Row s of moments is the variables' weighted cross-products at node s, row s of scores their
	// products with the residual, and squares[s] the residual's with itself.
	moments, scores simd.Matrix
	squares         []float64

	scratch    simd.Matrix
	byNode     [2][]float64
	moved, all []float64
	terms      []term
}

type block struct {
	// place has the position of each element of θ in the block, or -1.
	place  []int
	size   int
	levels bool
	lags   bool
}

// term says that a node's coefficient on a variable moves with a parameter of a block, by a factor.
type term struct {
	parameter, variable int
	factor              float64
}

func (e *em) prepareFitting() {
	d := e.variables.Rows
	e.moments, e.scores, e.scratch = newMatrix(e.nodes, d*d), newMatrix(e.nodes, d), newMatrix(e.nodes, e.rows)
	e.squares, e.moved = make([]float64, e.nodes), make([]float64, d)
	e.byNode = [2][]float64{make([]float64, e.nodes), make([]float64, e.nodes)}
	if e.blocks = []block{{levels: true, lags: true}}; e.memory > 0 {
		e.blocks = []block{{levels: true}, {lags: true}}
	}
	for i := range e.blocks {
		b := &e.blocks[i]
		b.place = slices.Repeat([]int{-1}, len(e.given.Theta))
		for _, r := range e.Regimes {
			var indices []int
			if b.levels {
				indices = append(append(indices, r.Mean), r.B...)
			}
			if b.lags {
				indices = append(indices, r.AR...)
			}
			for _, index := range indices {
				if b.place[index] < 0 && math.IsNaN(e.given.Theta[index]) {
					b.place[index], b.size = b.size, b.size+1
				}
			}
		}
	}
}

// regress improves the coefficients and sds in theta, for the current weights and the residuals
// that predict left.
func (e *em) regress(theta []float64) {
	e.sum()
	for i := range e.blocks {
		e.solve(&e.blocks[i], theta)
	}
	if e.Counts {
		return
	}
	each := e.nodes / e.regimes
	for j, r := range e.Regimes {
		squares, count := simd.Sum(e.squares), simd.Sum(e.occupancy)
		if e.SigmaSwitches() {
			squares, count = simd.Sum(e.squares[j*each:][:each]), e.occupancy[j]
		}
		if math.IsNaN(e.given.Theta[r.Sigma]) && count > 1e-6 {
			theta[r.Sigma] = max(math.Sqrt(max(squares, 0)/count), vanished*e.grain/2)
		}
	}
}

// sum takes each node's sums over the rows.
func (e *em) sum() {
	simd.Mul(e.scratch.Data, e.weights.Data, e.residuals.Data)
	simd.MatMulT(&e.scores, &e.scratch, &e.variables, false)
	for node := range e.squares {
		e.squares[node] = simd.Dot(e.scratch.Row(node), e.residuals.Row(node))
	}
	weights, d := &e.weights, e.variables.Rows
	if e.Counts {
		weights = &e.fitted
		simd.Mul(weights.Data, weights.Data, e.weights.Data)
	}
	for a := range d {
		// The first variable is 1 wherever there is any weight.
		weighted := weights
		if a > 0 {
			weighted = &e.scratch
			simd.MulAdd(weighted, whole(weights), eachRow(e.variables.Row(a)), zero)
		}
		products, earlier := e.moments.View(0, e.nodes, a*d, a+1), e.variables.View(0, a+1, 0, e.rows)
		simd.MatMulT(&products, weighted, &earlier, false)
		for node := range e.nodes {
			moments := e.moments.Row(node)
			for b := range a {
				moments[b*d+a] = moments[a*d+b]
			}
		}
	}
}

// regressors lists the terms of a block at a node.
func (e *em) regressors(b *block, theta []float64, node int) []term {
	terms, path := e.terms[:0], e.path[node]
	now := &e.Regimes[path[0]]
	add := func(index, variable int, factor float64) {
		if at := b.place[index]; at >= 0 {
			terms = append(terms, term{at, variable, factor})
		}
	}
	// A mean that recurs along the path gets one term, not one for each lag.
	for j := 0; b.levels && j < e.regimes; j++ {
		factor := 0.0
		for lag, regime := range path {
			if regime != j {
				continue
			}
			weight := 1.0
			if lag > 0 {
				weight = -theta[now.AR[lag-1]]
			}
			factor += weight
			for c, index := range e.Regimes[j].B {
				add(index, e.covariate(lag, c), weight)
			}
		}
		if factor != 0 {
			add(e.Regimes[j].Mean, 0, factor)
		}
	}
	for i := 0; b.lags && i < len(now.AR); i++ {
		if add(now.AR[i], 1+i, 1); e.memory > 0 {
			then := &e.Regimes[path[1+i]]
			add(now.AR[i], 0, -theta[then.Mean])
			for c, index := range then.B {
				add(now.AR[i], e.covariate(1+i, c), -theta[index])
			}
		}
	}
	e.terms = terms
	return terms
}

// solve moves one block of theta to its least-squares value, and brings the sums up to date.
func (e *em) solve(b *block, theta []float64) {
	n, d := b.size, e.variables.Rows
	if n == 0 {
		return
	}
	e.all = append(e.all[:0], make([]float64, n*n+n)...)
	normal, step := e.all[:n*n], e.all[n*n:]
	for node := range e.nodes {
		precision := 1.0
		if !e.Counts {
			sd := theta[e.Regimes[e.path[node][0]].Sigma]
			precision /= sd * sd
		}
		terms, moments, scores := e.regressors(b, theta, node), e.moments.Row(node), e.scores.Row(node)
		for _, t := range terms {
			factor, row, moments := precision*t.factor, normal[t.parameter*n:][:n], moments[t.variable*d:][:d]
			step[t.parameter] += factor * scores[t.variable]
			for _, u := range terms {
				row[u.parameter] += factor * u.factor * moments[u.variable]
			}
		}
	}
	for i := range n {
		normal[i*n+i] = normal[i*n+i]*(1+1e-11) + 1e-200
	}
	root, ok := lapack64.Potrf(blas64.Symmetric{N: n, Stride: n, Data: normal, Uplo: blas.Upper})
	if !ok {
		return
	}
	lapack64.Potrs(root, blas64.General{Rows: n, Cols: 1, Stride: 1, Data: step})
	b.move(theta, step, 1)
	// Least squares only approximates a Poisson likelihood, so a log rate moves by at most about 1.
	if size := e.follow(theta); e.Counts && size > 1 {
		b.move(theta, step, 1/size-1)
	}
}

func (b *block) move(theta, step []float64, share float64) {
	for index, at := range b.place {
		if at >= 0 {
			theta[index] += share * step[at]
		}
	}
}

// follow updates the coefficients and sums to a new theta. It returns the largest root mean square
// change of a node's predictor.
func (e *em) follow(theta []float64) (size float64) {
	d, change := e.variables.Rows, e.moved
	for node := range e.nodes {
		coefficients, scores, moments := e.coefficients.Row(node), e.scores.Row(node), e.moments.Row(node)
		e.setCoefficients(change, theta, node)
		for a, value := range change {
			change[a], coefficients[a] = value-coefficients[a], value
		}
		square := 0.0
		for a, delta := range change {
			shift := 0.0
			for b, moment := range moments[a*d:][:d] {
				shift += moment * change[b]
			}
			e.squares[node] += delta * (shift - 2*scores[a])
			scores[a], square = scores[a]-shift, square+delta*shift
		}
		if square > size*moments[0] {
			size = square / moments[0]
		}
	}
	return math.Sqrt(size)
}

// stationaryPull adds to the counts of transitions what the law of the earliest regime says about
// the matrix. Without it a series with a single break would drive the way back to 0, and with it
// the probability of starting where the series does.
func (e *em) stationaryPull(p []float64) {
	var (
		n       = e.regimes
		law     = finite.Stationary(p, n)
		settler = finite.Settler(p, law)
		worth   = e.byNode[0][:n]
	)
	clear(worth)
	for to := range n {
		for j, mass := range law {
			if mass > 0 {
				worth[to] += settler[to*n+j] * e.first[j] / mass
			}
		}
	}
	least := slices.Min(worth)
	for i := range e.pairs {
		e.pairs[i] += p[i] * law[i/n] * (worth[i%n] - least)
	}
}

// setTransition fills p from the counts of transitions, around the entries that are given.
func (e *em) setTransition(p []float64) {
	n := e.regimes
	for from := range n {
		row, given, counts := p[from*n:][:n], e.given.Transition[from*n:][:n], e.pairs[from*n:][:n]
		left, total := 1.0, 0.0
		for to := range row {
			if counts[to] += 1e-9; math.IsNaN(given[to]) {
				total += counts[to]
			} else {
				left -= given[to]
			}
		}
		for to := range row {
			if row[to] = given[to]; math.IsNaN(given[to]) {
				row[to] = max(left, 0) * counts[to] / total
			}
		}
	}
}
