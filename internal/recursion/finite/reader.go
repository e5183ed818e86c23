package finite

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// reading is what a Chain needs only as a Reader. Its methods ignore the filtered vectors that they
// are given, which are all ones, and read the chain's own logarithms.
type reading struct {
	// laws gives the observation's mean, its variance and the arguments of its law, at row lawsRow.
	laws    *table
	lawsRow int
	// mass is a law over the edges of row.
	mass []float64
	row  int

	mixture mixture

	ctx context.Context
	// forecasts has the laws of the missing observations from row forecastsFrom on.
	forecasts     []engine.Predictive
	forecastsFrom int
}

// lawsAt returns the observation's laws at row k.
func (c *Chain) lawsAt(k int) *table {
	if c.laws == nil {
		given := c.model.Observation.Law
		mean, variance := given.Law.Moments(given.Args)
		c.laws, c.lawsRow = c.model.newTable(c.theta, slices.Insert(slices.Clone(given.Args), 0, mean, variance)...), -1
	}
	if c.lawsRow != k {
		c.laws.load(k)
		c.lawsRow = k
	}
	return c.laws
}

func (c *Chain) predict(k int) {
	c.mass, c.row = simd.Resize(c.mass, c.edges), k
	c.extend(c.mass, c.logs(k-1), k, false)
	simd.Exp(c.mass, c.mass, 0)
}

// Predicted is the law of the regimes at row k given the rows before.
func (c *Chain) Predicted(k int, _ []float64) (engine.Belief, error) {
	c.predict(k)
	return belief{c}, nil
}

// Posterior is the filtered law at row k, or the smoothed one when b is not nil.
func (c *Chain) Posterior(k int, _, _, b []float64) (engine.Belief, error) {
	c.mass, c.row = simd.Resize(c.mass, c.edges), k
	kernel := c.kernel(k)
	if b == nil {
		b = c.spare
		simd.Exp(b, c.logs(k), 0)
	}
	c.gather.Transpose(c.mass, b)
	simd.Mul(c.mass, c.mass, kernel)
	return belief{c}, nil
}

type belief struct{ *Chain }

// Marginal is nil: no state is continuous.
func (belief) Marginal(int) engine.Marginal { return nil }

// Means gives the observation's mean, and then the probability of each regime.
func (b belief) Means(dst []float64) {
	var (
		laws    = b.lawsAt(b.row)
		regimes = dst[1:][:b.regimes]
		mean    = 0.0
	)
	for e, mass := range b.mass {
		mean += mass * laws.at(0, b.node(e))
	}
	for j := range regimes {
		regimes[j] = simd.Sum(b.mass[j*b.histories:][:b.histories])
	}
	// Dividing by the sum keeps rounding from giving a probability above 1.
	total := simd.Sum(regimes)
	for j := range regimes {
		regimes[j] /= total
	}
	dst[0] = mean / total
}

// Predictive is the law of the observation at row k given the rows before. It is nil when a column
// that it reads is missing.
func (c *Chain) Predictive(k, _ int, _ []float64) (engine.Predictive, error) {
	if c.model.Autoregression != nil && math.IsNaN(c.model.Columns[c.model.Observation.Column].Values[k]) {
		return c.ahead(k)
	}
	laws, given := c.lawsAt(k), c.model.Observation.Law
	if math.IsNaN(laws.at(0, 0)) {
		return nil, nil
	}
	c.predict(k)
	weights := c.mass
	if c.nodes < c.edges {
		weights = c.spare
		sumGroups(weights, c.mass, c.regimes)
	}
	m := &c.mixture
	m.law, m.weights, m.args = given.Law, weights, simd.Resize(m.args, c.nodes*len(given.Args))
	for node := range c.nodes {
		laws.read(m.args[node*len(given.Args):][:len(given.Args)], 2, node)
	}
	m.setMoments(func(node int) (_, _ float64) { return laws.at(0, node), laws.at(1, node) })
	return m, nil
}

// mixture is a finite mixture of laws of one kind.
type mixture struct {
	law *law.Law
	// args has the arguments of each component in turn.
	weights, args []float64
	mean, sd      float64
}

// setMoments computes the mixture's moments from each component's mean and variance.
func (m *mixture) setMoments(component func(i int) (mean, variance float64)) {
	m.mean, m.sd = 0, 0
	for i, weight := range m.weights {
		mean, _ := component(i)
		m.mean += weight * mean
	}
	for i, weight := range m.weights {
		mean, variance := component(i)
		m.sd += weight * (variance + (mean-m.mean)*(mean-m.mean))
	}
	m.sd = math.Sqrt(m.sd)
}

func (m *mixture) Moments() (mean, sd float64) { return m.mean, m.sd }

func (m *mixture) Tails(y float64) (below, above float64) {
	n := len(m.law.Args)
	for i, weight := range m.weights {
		if weight > 0 {
			lower, upper := m.law.Tails(y, m.args[i*n:][:n])
			below, above = below+weight*lower, above+weight*upper
		}
	}
	return min(below, 1), min(above, 1)
}
