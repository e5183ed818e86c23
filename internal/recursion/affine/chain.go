package affine

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// chain is a model at one θ on one basis. It implements recursion.Solved.
type chain struct {
	table *table
	// grid is the zero value under a fixed truncation.
	grid grid
	// floor is what is added to the nodes to give the state that users see.
	floor float64
	// plans has an element for each step from first, which gives the initial law.
	first int
	plans []plan
	// step is the one last prepared, and result holds it as its only factor.
	step   step
	result recursion.Step

	solution
	slack float64
}

// plan says where a step's matrix comes from.
type plan struct {
	// y is NaN when the step has no observation.
	y float64
	// entry is the step's own entry, or the first of the stencil that it is interpolated from.
	entry        int32
	interpolated bool
	// Only the matrix's rows [from, to) matter to the derivatives.
	from, to int16
}

// A table starts with the initial law, as a step from one state, and the step with no observation.
const (
	initialEntry = iota
	unobservedEntry
)

func observed(y []float64) []float64 { return slices.DeleteFunc(slices.Clone(y), math.IsNaN) }

// planSteps gives each row its plan, and adds the entries that they need to a table that has the initial law.
func (c *chain) planSteps(rows []float64) error {
	t, seen := c.table, observed(rows)
	if err := t.addUnobserved(t.step, t.basis.nodes); err != nil {
		return err
	}
	if len(seen) > 0 {
		if err := t.addLine(t.untilted(), t.size, slices.Max(seen)); err != nil {
			return err
		}
		if err := t.addKnots(seen); err != nil {
			return err
		}
	}
	c.plans = append(make([]plan, 0, len(rows)+1), plan{y: math.NaN(), entry: initialEntry, to: 1})
	for _, y := range rows {
		e, interpolated, err := t.source(y)
		if err != nil {
			return err
		}
		c.plans = append(c.plans, plan{y: y, entry: int32(e), interpolated: interpolated, to: int16(t.size)})
	}
	c.step.table = t
	c.result.Factors = []recursion.Factor{&c.step}
	return nil
}

func (c *chain) Span() (first, end int) { return c.first, c.first + len(c.plans) }

func (c *chain) Size(int) int { return c.table.size }

func (c *chain) Step(k int, _ engine.Order) (*recursion.Step, error) {
	if c.step.err != nil {
		return nil, c.step.err
	}
	c.step.load(&c.plans[k-c.first])
	return &c.result, nil
}

func (c *chain) Flush(sums *recursion.Sums) { c.table.backpropagate(sums) }

func (c *chain) Grid() engine.Grid {
	b, size := c.table.basis, c.table.size
	box := [2]float64{c.floor + b.at(0), c.floor + b.at(float64(size))}
	order := size / 2
	if c.grid == (grid{}) {
		order = len(b.exponents) - 1
	}
	return engine.Grid{Order: order, Box: [][2]float64{box}, Coefficients: size, Slack: c.slack}
}

func (c *chain) Solution() (float64, func(k int) []float64) {
	if c.backward.Data == nil {
		return c.logLikelihood, nil
	}
	return c.logLikelihood, func(k int) []float64 { return c.backward.Row(k - c.first) }
}

// solution is what a chain keeps of its first pass.
type solution struct {
	logLikelihood float64
	// partialSums holds the log-likelihood up to each step.
	partialSums []float64
	// backward holds the backward vectors, unless they are too many.
	backward simd.Matrix
	// occupancy is the total size of the filtered or smoothed weights at each node, over the steps.
	occupancy []float64
}

// distance is the largest difference between two chains' log-likelihoods of the first rows.
// Errors that cancel in the total by chance still show in it.
func (c *chain) distance(other *chain) float64 {
	return floats.Distance(c.partialSums, other.partialSums, math.Inf(1))
}
