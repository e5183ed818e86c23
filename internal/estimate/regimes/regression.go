package regimes

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// cycle is the maximisation step for the observations' parameters: Fisher scoring, with each path at
// each row weighted by its probability. It needs only a law's mean μ and variance v:
//
//	y − μ           is regressed on ∂μ/∂θ with the weights 1/v, for the parameters of the mean;
//	(y − μ)²/v − 1  is regressed on ∂log v/∂θ, for the other parameters of the variance.
//
// For normal and Poisson laws those are the likelihood's own equations. For others they are a
// quasi-likelihood's, whose root is only a start for an ascent.
type cycle struct {
	*Model
	simple *system.System
	stages []*stage
	scales map[int]scale

	values, weighted simd.Matrix
	outputs          []simd.Matrix
	weights, normal  []float64
}

// scoringIsExact reports whether a cycle needs no check of its steps: each law is Poisson, or normal with
// an sd that is a parameter or a number in each regime.
func scoringIsExact(sys *system.System) bool {
	for _, o := range sys.Observations {
		for regime := range sys.Regimes.Count {
			given := o.Law.Map(sys.InRegime(regime, 0))
			if given.Normal() {
				v, plain := given.Args[1].Variable()
				if given.Args[1].Has(formula.Param) && !(plain && sys.Parameters[v.Index].Min == 0) {
					return false
				}
			} else if mean, variance := given.Moments(); mean != variance {
				return false
			}
		}
	}
	return true
}

// scale is a positive parameter of a variance alone, which goes as a power of it: 2 for an sd, and −1
// for a gamma shape. It stays above a floor.
type scale struct{ power, floor float64 }

// stage moves the parameters in free together.
type stage struct {
	free  []int
	parts []*part
}

// part is the two regressions of one observation in one regime. The table's outputs are the weight
// 1/v, and then the variables of each regression.
type part struct {
	regime         int
	table          *system.PathTable
	mean, variance regression
	// bounded is true when μ must stay positive. It then follows the regressors, as a further variable.
	bounded bool
}

// regression has the weighted cross-products of its variables. The last, the response, has no row.
type regression struct {
	// places has each regressor's place in stage.free.
	places   []int
	products simd.Matrix
}

// newCycle returns a cycle over the parameters that are not given. first is a guess at θ.
//
// A mean that is a product of parameters, as in Hamilton's form, is linear in each factor alone but not
// in both, and a joint step may lower the likelihood. So those that multiply an earlier one wait for a
// second stage.
func newCycle(m *Model, simple *system.System, given, first []float64) *cycle {
	early, late := make([]bool, len(given)), make([]bool, len(given))
	for _, o := range simple.Observations {
		for regime := range m.n {
			e := predictor(o.Law.Map(simple.InRegime(regime, 0)))
			for _, a := range slices.Sorted(slices.Values(parametersOf(e))) {
				if math.IsNaN(given[a]) && !early[a] && !late[a] {
					late[a] = slices.ContainsFunc(parametersOf(e.Diff(parameter(a))), func(b int) bool { return early[b] })
					early[a] = !late[a]
				}
			}
		}
	}
	c := &cycle{Model: m, simple: simple, scales: map[int]scale{}}
	if slices.Contains(late, true) {
		c.addStage(first, func(a int) bool { return early[a] })
	} else {
		clear(early)
	}
	c.addStage(first, func(a int) bool { return math.IsNaN(given[a]) && !early[a] })
	return c
}

func (c *cycle) addStage(first []float64, moves func(parameter int) bool) {
	s := new(stage)
	for i, o := range c.simple.Observations {
		parts := make([]*part, c.n)
		tables := c.simple.PathTables(i, func(regime int) []*formula.Expr {
			p := &part{regime: regime, bounded: o.Law.Law.Support != law.Real}
			parts[regime] = p
			mean, variance := o.Law.Map(c.simple.InRegime(regime, 0)).Moments()
			ofMean := slices.DeleteFunc(parametersOf(mean), func(a int) bool { return !moves(a) })
			var ofVariance []int
			for _, a := range parametersOf(variance) {
				// A gamma law's shape stands in the formula of its mean, and cancels there.
				if !moves(a) || math.Abs(c.elasticity(mean, a, first)) > roundingElasticity {
					continue
				}
				ofMean = slices.DeleteFunc(ofMean, func(b int) bool { return b == a })
				ofVariance = append(ofVariance, a)
				if power := c.elasticity(variance, a, first); c.sys.Parameters[a].Min == 0 && math.Abs(power) > 0 {
					c.scales[a] = scale{power, vanishedSD * c.observations[i].typicalChange() / 2}
				}
			}
			residual, precision := c.simple.Y(i).Sub(mean), variance.Recip()
			responses := []*formula.Expr{residual}
			if p.bounded {
				responses = []*formula.Expr{mean, residual}
			}
			outputs := append([]*formula.Expr{precision}, s.define(&p.mean, mean, ofMean, responses...)...)
			return append(outputs, s.define(&p.variance, variance.Log(), ofVariance, residual.Square().Mul(precision).Plus(-1))...)
		})
		for regime, p := range parts {
			p.table = tables[regime]
		}
		s.parts = append(s.parts, parts...)
	}
	c.stages = append(c.stages, s)
}

// roundingElasticity is an elasticity so small that it can only be a 0 with rounding error.
const roundingElasticity = 1e-12

// elasticity returns the change of log e with the log of a positive parameter, or with any other in
// units of its Scale. The columns are one sd above their means, since centred ones would hide a slope.
func (c *cycle) elasticity(e *formula.Expr, a int, theta []float64) float64 {
	unit := cmp.Or(c.sys.Parameters[a].Scale, 1)
	if c.sys.Parameters[a].Min == 0 {
		unit = theta[a]
	}
	return unit * e.Diff(parameter(a)).Div(e).Eval(func(v formula.Var) float64 {
		switch v.Kind {
		case formula.Param:
			return theta[v.Index]
		case formula.Column:
			values := c.simple.Columns[v.Index].Values
			return guess.Mean(values) + guess.Spread(values)
		}
		return 1 / float64(c.n)
	})
}

// define sets up a regression on the derivatives of e, and returns its variables.
func (s *stage) define(g *regression, e *formula.Expr, parameters []int, responses ...*formula.Expr) []*formula.Expr {
	if len(parameters) == 0 {
		return nil
	}
	var variables []*formula.Expr
	for _, a := range parameters {
		if !slices.Contains(s.free, a) {
			s.free = append(s.free, a)
		}
		g.places = append(g.places, slices.Index(s.free, a))
		variables = append(variables, e.Diff(parameter(a)))
	}
	variables = append(variables, responses...)
	g.products = simd.NewMatrix(len(variables)-1, len(variables))
	return variables
}

// The diagonal of the normal equations grows by ridge of itself, which carries them through collinear
// regressors, and by leastDiagonal, which holds still the parameters of a regime with no rows.
const ridge, leastDiagonal = 1e-11, 1e-200

// improve takes one step in each stage. paths is that of engine.RegimePosterior.
func (c *cycle) improve(theta, paths []float64) {
	for _, s := range c.stages {
		c.step(s, theta, paths)
	}
}

func (c *cycle) step(s *stage, theta, paths []float64) {
	n := len(s.free)
	if n == 0 {
		return
	}
	c.normal = simd.Resize(c.normal, n*n+n)
	clear(c.normal)
	normal, step := c.normal[:n*n], c.normal[n*n:]
	for _, p := range s.parts {
		c.sum(p, theta, paths)
		p.mean.addTo(normal, step)
		p.variance.addTo(normal, step)
	}
	for i := range n {
		normal[i*n+i] += ridge*normal[i*n+i] + leastDiagonal
	}
	root, ok := lapack64.Potrf(blas64.Symmetric{N: n, Stride: n, Data: normal, Uplo: blas.Upper})
	if !ok {
		return
	}
	lapack64.Potrs(root, blas64.General{Rows: n, Cols: 1, Stride: 1, Data: step})
	// A mean that must stay positive is far from linear, so it may change by about its own size at most.
	largest := 1.0
	for _, p := range s.parts {
		if change := p.relativeChange(step); change > largest {
			largest = change
		}
	}
	for place, i := range s.free {
		theta[i] = c.moved(i, theta[i], step[place]/largest)
	}
}

// leastVarianceRatio bounds the fall of a variance in one step, at where an sd vanishes.
const leastVarianceRatio = vanishedSD * vanishedSD / 4

// moved returns parameter i after a step. A scale takes it in the power in which the variance is
// linear, and any other positive parameter in its log. A step past a bound stops half way there.
func (c *cycle) moved(i int, value, step float64) float64 {
	p := &c.simple.Parameters[i]
	next := value + step
	if s, ok := c.scales[i]; ok {
		next = max(value*math.Pow(max(1+s.power*step/value, leastVarianceRatio), 1/s.power), s.floor)
	} else if p.Min == 0 {
		next = value * math.Exp(step/value)
	}
	if next <= p.Min || next >= p.Max {
		return (value + min(max(next, p.Min), p.Max)) / 2
	}
	return next
}

// sum takes a part's cross-products, a block of rows at a time.
func (c *cycle) sum(p *part, theta, probabilities []float64) {
	rows, paths := c.simple.Rows, c.simple.Regimes.Paths()/c.simple.Regimes.Count
	blockRows := c.simple.BlockRows()
	p.table.SetParameters(theta)
	for first := 0; first < rows; first += blockRows {
		width := min(blockRows, rows-first)
		c.outputs = evalBlock(p.table, &c.values, c.outputs, 1+p.mean.products.Cols+p.variance.products.Cols, paths, first, width)
		c.weights = appendWeights(c.weights[:0], probabilities, p.regime, paths, rows, first, width)
		c.addProducts(&p.variance, 1+p.mean.products.Cols, first > 0)
		simd.Mul(c.weights, c.weights, c.values.Row(0))
		c.addProducts(&p.mean, 1, first > 0)
	}
}

// evalBlock gives values a row for each of a table's count outputs, over its paths and the width rows from
// first on. It returns the views of those rows that it used, whose memory it takes from outputs.
func evalBlock(table *system.PathTable, values *simd.Matrix, outputs []simd.Matrix, count, paths, first, width int) []simd.Matrix {
	values.Reshape(count, paths*width)
	outputs = outputs[:0]
	for i := range count {
		outputs = append(outputs, simd.Matrix{Data: values.Row(i), Rows: paths, Cols: width, Stride: width})
	}
	table.Eval(outputs, first)
	return outputs
}

// appendWeights appends the probabilities that go with the values of evalBlock, for one regime's paths.
func appendWeights(weights, probabilities []float64, regime, paths, rows, first, width int) []float64 {
	for path := regime * paths; path < (regime+1)*paths; path++ {
		weights = append(weights, probabilities[path*rows+first:][:width]...)
	}
	return weights
}

// addProducts sets a regression's products, or adds to them, from the values that begin at an output.
func (c *cycle) addProducts(g *regression, output int, add bool) {
	if g.places == nil {
		return
	}
	variables := c.values.View(output, g.products.Cols, 0, c.values.Cols)
	c.weighted.Reshape(g.products.Rows, variables.Cols)
	for i := range c.weighted.Rows {
		simd.Mul(c.weighted.Row(i), variables.Row(i), c.weights)
	}
	simd.MatMulT(&g.products, &c.weighted, &variables, add)
}

// addTo adds a regression to the normal equations of all the parameters.
func (g *regression) addTo(normal, right []float64) {
	for a, row := range g.places {
		products := g.products.Row(a)
		right[row] += products[len(products)-1]
		for b, column := range g.places {
			normal[row*len(right)+column] += products[b]
		}
	}
}

// relativeChange returns the root mean square by which a step changes a bounded mean, as a share of it.
func (p *part) relativeChange(step []float64) float64 {
	g := &p.mean
	if !p.bounded || g.places == nil {
		return 0
	}
	square := 0.0
	for a, row := range g.places {
		for b, column := range g.places {
			square += step[row] * g.products.Row(a)[b] * step[column]
		}
	}
	last := g.products.Rows - 1
	return math.Sqrt(square / g.products.Row(last)[last])
}
