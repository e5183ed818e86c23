package spectral

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// chain is the recursion.Chain of a model on the nodes chosen for its θ.
type chain struct {
	*model
	set            *indexSet
	source, target grid
	// observed is the grid on which the observations act: source when ahead is 1, and otherwise target.
	observed *grid
	// synthesis begins a step, and weighted ends it. Lead-in steps, which are no filtered densities,
	// end in unweighted.
	synthesis, weighted, unweighted *transform
	// mass picks out the first coefficient, which is the mass. As coefficients it is the uniform density.
	mass []float64
	// origin is step first: a stored vector, or the uniform density that the next step forgets.
	origin        recursion.Start
	first         int
	normaliser    normaliser
	logLikelihood float64

	step    recursion.Step
	density []float64
}

// layOut puts the chain on the given numbers of nodes, and keeps the tables that still serve.
func (c *chain) layOut(nodes nodeCounts) error {
	// The index set is built only here, once its size is known to be within the limit of memory.
	if c.set == nil {
		c.set = newIndexSet(&c.truncation)
		c.mass = simd.Aligned(c.set.size)
		c.mass[0] = 1
	}
	c.first = c.start - 1
	c.origin.Vector = c.stored
	if c.stored == nil {
		c.first -= 1 + c.ahead
		c.origin.Vector = c.mass
	}
	if len(c.origin.Vector) != c.set.size {
		return engine.ErrSnapshot
	}
	if !slices.Equal(c.source.sizes, nodes.source) {
		c.source = newGrid(c.axes, nodes.source)
		c.synthesis = newSynthesis(c.set, &c.source)
	}
	if !slices.Equal(c.target.sizes, nodes.target) {
		c.target = newGrid(c.axes, nodes.target)
		c.unweighted = c.newProjection(plainWeight)
		c.weighted = c.unweighted
		if c.truncation.Fejer {
			c.weighted = c.newProjection(fejerWeight)
		}
	}
	c.observed = &c.target
	if c.ahead > 0 {
		c.observed = &c.source
	}
	c.observer.SetNodes(c.observed.count(), c.observed.points)
	for _, t := range c.transitions() {
		t.layOut(&c.source, &c.target)
	}
	return nil
}

func (c *chain) Span() (first, end int) { return c.first, c.sys.Rows }

func (c *chain) Size(int) int { return c.set.size }

// observe puts the density of row k's observations on their grid in c.density, divided by
// exp(shift), and returns the nodes at which it counts. It reports false when there are none.
func (c *chain) observe(k int) (w window, shift float64, seen bool) {
	w = c.observed.all()
	c.density = simd.Resize(c.density, w.n)
	if seen = k >= 0 && c.observer.Logs(c.density, k, 0); !seen {
		return w, 0, false
	}
	shift = simd.Max(c.density)
	if len(c.axes) == 1 && simd.Finite(shift) && !math.IsNaN(simd.Sum(c.density)) {
		// A sharp density is exactly 0 at most nodes.
		for c.density[w.from]-shift < simd.ExpFloor {
			w = window{w.from + 1, w.n - 1}
		}
		for c.density[w.from+w.n-1]-shift < simd.ExpFloor {
			w.n--
		}
	}
	simd.Exp(w.of(c.density), w.of(c.density), -shift)
	return w, shift, true
}

// Step lists the factors in one of the two orders of the package comment.
func (c *chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	s := &c.step
	*s = recursion.Step{Factors: s.Factors[:0], Weights: c.mass}
	if k == c.first {
		s.Factors = append(s.Factors, &c.origin)
		return s, nil
	}
	w, shift, seen := c.observe(k)
	s.LogScale = shift
	from, to := c.source.all(), w
	if c.ahead > 0 {
		from, to = w, c.target.all()
	}
	row := k + c.ahead
	projection := c.weighted
	if row < -1 {
		projection = c.unweighted
	}

	s.Factors = append(s.Factors, c.synthesis.on(from))
	if seen && c.ahead > 0 {
		s.Factors = c.observer.FactorsWith(s.Factors, k, w.from, w.of(c.density), order)
	}
	s.Factors = c.transitionTo(row).appendFactors(s.Factors, row, order, from, to)
	if seen && c.ahead == 0 {
		s.Factors = c.observer.FactorsWith(s.Factors, k, w.from, w.of(c.density), order)
	}
	s.Factors = append(s.Factors, projection.on(to))

	if row == -1 && c.leadsIn {
		if order > c.normaliser.order {
			return nil, errors.New("spectral: a step was asked for more derivatives than its chain")
		}
		s.Factors = append(s.Factors, &c.normaliser)
		s.LogScale = -c.normaliser.logMass.Value
	}
	return s, nil
}

func (c *chain) Flush(sums *recursion.Sums) {
	c.observer.Flush(sums)
	for _, t := range c.transitions() {
		for _, in := range t.factors {
			in.flush(sums)
		}
	}
}

// Solution implements recursion.Solved, with the value alone.
func (c *chain) Solution() (float64, func(int) []float64) { return c.logLikelihood, nil }

func (c *chain) Grid() engine.Grid {
	return engine.Grid{Order: c.truncation.Order, Box: slices.Clone(c.truncation.Box), Coefficients: c.set.size}
}
