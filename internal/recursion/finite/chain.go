package finite

import (
	"context"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// chain presents a filter that has run as a recursion.Solved chain. It measures each history's mass in
// units of its filtered probability. In those units every filtered vector is all ones, w_k is f_k, a
// step is the backward kernel, and the backward vector is the smoothed law.
type chain struct {
	*filter
	observer *term.Observer
	ones     []float64
	// formulas are the readers', once there has been one.
	formulas *mixture.Formulas
	excluded []int

	step      recursion.Step
	origin    origin
	branching branching
	merging   merging
}

func newChain(f *filter, free []int) *chain {
	c := &chain{filter: f, observer: term.NewObserver(f.sys, free), ones: make([]float64, f.paths)}
	c.observer.SetNodes(f.paths, f.sys.Indicators())
	c.observer.Remember()
	simd.Fill(c.ones, 1)
	c.step.Weights = make([]float64, f.histories)
	c.origin = origin{shape: &f.shape, transition: f.transition.opening}
	c.origin.Vector = make([]float64, f.histories)
	c.branching = branching{shape: &f.shape, transition: f.transition}
	c.merging = merging{shape: &f.shape}
	return c
}

// Chain implements recursion.Process. The chain is exact whatever is wanted.
func (c *chain) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	if err := c.runAt(ctx, theta); err != nil {
		return nil, err
	}
	c.observer.SetParameters(c.theta)
	if want.Filtered {
		return newReader(ctx, c), nil
	}
	return c, nil
}

func (c *chain) Span() (first, end int) { return c.first, c.end }

func (c *chain) Size(int) int { return c.histories }

func (c *chain) Grid() engine.Grid { return engine.Grid{Coefficients: c.histories} }

func (c *chain) Solution() (float64, func(int) []float64) { return c.logLikelihood, nil }

func (c *chain) Flush(sums *recursion.Sums) { c.observer.Flush(sums) }

// impossiblePaths lists the paths that row k rules out. With memory every law has a density everywhere.
func (c *chain) impossiblePaths(k int) []int {
	c.excluded = c.excluded[:0]
	if c.hasMemory() {
		return nil
	}
	nothing := 0.0
	if c.inLogs[k-c.first] {
		nothing = impossible
	}
	for h, mass := range c.stored(k) {
		if mass == nothing {
			c.excluded = append(c.excluded, h)
		}
	}
	return c.excluded
}

// Step goes from histories to edges and back. The observations' factors stand where the vector runs
// over paths. The backward kernel already holds their densities, so they bring only derivatives.
func (c *chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	s := &c.step
	s.LogScale = c.logL[k-c.first]
	copy(s.Weights, c.probabilities(k))
	if k == c.first {
		c.origin.prepare(c.logs(k), c.stationary, order)
		s.Factors = append(s.Factors[:0], &c.origin)
		return s, nil
	}
	c.branching.kernel = c.kernel(k)
	c.transition.seek(k, order)
	s.Factors = append(s.Factors[:0], &c.branching)
	if !c.hasMemory() {
		s.Factors = append(s.Factors, &c.merging)
	}
	if order > engine.Value && k >= 0 {
		c.observer.Exclude(c.impossiblePaths(k))
		s.Factors = c.observer.FactorsWith(s.Factors, k, 0, c.ones, order)
	}
	if c.hasMemory() {
		s.Factors = append(s.Factors, &c.merging)
	}
	return s, nil
}
