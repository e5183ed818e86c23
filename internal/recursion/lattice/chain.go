package lattice

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// chain is the recursion.Solved of a model at one θ: a window for each step. The passes fill it in.
type chain struct {
	*model
	origin      window // the single node before the first step
	first       int    // the number of the first step
	firstProper int    // see firstProperRow; set when the filtered densities are wanted
	steps       []step
	logSteps    map[int]*logStep // by position in steps

	logLikelihood float64
	knownError    float64 // mass known to lie past the windows, and the error of corners

	arena     arena
	keepLimit int  // the most values in the arena
	kept      bool // every step holds its vectors
	solved    bool // and they are the smoother's b_k

	// The step that Step last returned, and the memory of one in logarithms.
	current            recursion.Step
	density            diagonal
	scaleFrom, weights []float64
}

type step struct {
	window
	logL      float64   // log L_k
	vector    []float64 // f_k after the forward pass, and b_k after the backward one
	density   []float64 // when not nil, g(y_k | x) / L_k
	bounded   bool      // the window cannot grow, as where the model's formulas are undefined
	truncated bool      // its tails were cut short to save nodes
}

// logStep is a step that was filtered in logarithms, because its densities span more than floating
// point can hold. Its matrix is divided by the predicted probabilities, so that it gives all ones.
type logStep struct {
	window
	predicted, filtered []float64 // log probabilities
	rescaled            bool      // the step's vector is f_k divided by exp(filtered), node by node
}

// restart empties the chain for a forward pass on a base lattice of spacing h.
func (c *chain) restart(h float64, bandLimited, keep bool) {
	c.base.setSpacing(h, bandLimited)
	c.transition.dropTables()
	if c.restarts != nil {
		c.initial.dropTables()
	}
	c.matrix.computed = 0
	c.steps = slices.Grow(c.steps[:0], c.end-c.start+1)
	clear(c.logSteps)
	c.arena.reset()
	c.kept = keep
	c.knownError = 0
}

// finish readies the chain for use, once its windows are final.
func (c *chain) finish(filtered bool) {
	c.solved = c.kept && !filtered
	used := window{}
	for i := range c.steps {
		if w := c.steps[i].window; w.h == c.base.h && used.n == 0 {
			used = w
		} else if w.h == c.base.h {
			used = used.hull(w)
		}
	}
	c.base.used = used
}

// Release hands back the memory of the steps' vectors and of the tables.
func (c *chain) Release() {
	c.arena.release()
	c.transition.releaseTables()
	if c.restarts != nil {
		c.initial.releaseTables()
	}
}

func (c *chain) Span() (first, end int) { return c.first, c.end }

func (c *chain) Size(k int) int { return c.step(k).n }

func (c *chain) step(k int) *step { return &c.steps[k-c.first] }

// before returns the window of the step before k.
func (c *chain) before(k int) window {
	if k == c.first {
		return c.origin
	}
	return c.step(k - 1).window
}

// logStep returns nil for a step that needed no logarithms.
func (c *chain) logStep(k int) *logStep {
	if len(c.logSteps) == 0 {
		return nil
	}
	return c.logSteps[k-c.first]
}

// logScale returns the logarithms of what the vector of step k is divided by at each node, or nil.
func (c *chain) logScale(k int) []float64 {
	if l := c.logStep(k); l != nil && l.rescaled {
		return c.step(k).of(l.filtered, l.window)
	}
	return nil
}

// Step returns M_k of Corollary 1: the transition matrix, then the observation's density over L_k.
func (c *chain) Step(k int, order engine.Order) (*recursion.Step, error) {
	s := c.step(k)
	out := &c.current
	*out = recursion.Step{Factors: out.Factors[:0], LogScale: s.logL}
	if k == c.first && c.resume != nil {
		c.resume.restrict(s.window)
		out.Factors = append(out.Factors, c.resume)
		return out, nil
	}
	out.Factors = append(out.Factors, &c.matrix)
	t := c.transitionAt(k, k == c.first)
	if l := c.logStep(k); l != nil {
		return out, c.stepInLogs(k, l, t, order)
	}
	if err := c.matrix.prepare(t, t.usualForm(), order, k, c.before(k), s.window); err != nil {
		return nil, err
	}
	if c.kept && s.density != nil {
		out.Factors = c.observer.FactorsWith(out.Factors, k, c.observeOn(s.window), s.density, order)
	} else if k >= 0 {
		out.Factors = c.observer.Factors(out.Factors, k, c.observeOn(s.window), s.n, s.logL, order)
	}
	if c.leadsIn(k) {
		// The step is scaled to keep its mass, or what heavy tails lose at each one would add up.
		out.LogScale = -s.logL
	} else if len(out.Factors) == 1 {
		out.LogScale = 0 // no density was divided by L_k
	}
	return out, nil
}

// stepInLogs completes the current step. Its matrix gives all ones, so the density that follows is
// f_k itself, or ones again if the step is rescaled.
func (c *chain) stepInLogs(k int, l *logStep, t *transition, order engine.Order) error {
	from, to := c.before(k), c.step(k).window
	out := &c.current
	if c.leadsIn(k) {
		out.LogScale = 0
	}
	c.scaleFrom = simd.Resize(c.scaleFrom, from.n)
	clear(c.scaleFrom)
	if k > c.first {
		copy(c.scaleFrom, c.logScale(k-1))
	}
	t.scales = logScales{from: c.scaleFrom, to: to.of(l.predicted, l.window)}
	if err := c.matrix.prepare(t, rescaled, order, k, from, to); err != nil {
		return err
	}
	c.density.values = simd.Resize(c.density.values, to.n)
	simd.Exp(c.density.values, to.of(l.filtered, l.window), 0)
	if l.rescaled {
		c.weights = append(c.weights[:0], c.density.values...)
		out.Weights = c.weights
		simd.Fill(c.density.values, 1)
	}
	if k >= 0 {
		out.Factors = c.observer.FactorsWith(out.Factors, k, c.observeOn(to), c.density.values, order)
	}
	if len(out.Factors) == 1 {
		out.Factors = append(out.Factors, &c.density)
	}
	return nil
}

// diagonal is a constant factor that multiplies node by node.
type diagonal struct {
	recursion.Constant
	values []float64
}

func (d *diagonal) Size() int { return len(d.values) }

func (d *diagonal) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Mul(dst.Row(r), src.Row(r), d.values)
	}
}

func (d *diagonal) Transpose(dst, b []float64) { simd.Mul(dst, b, d.values) }

func (c *chain) Flush(sums *recursion.Sums) {
	c.observer.Flush(sums)
	for _, t := range [...]*transition{c.initial, c.transition, c.joint} {
		if t != nil {
			t.flush(sums)
		}
	}
	if c.transition.linear && !c.base.bandLimited && sums.Rounding != nil {
		c.transition.raiseRounding(sums, len(c.steps))
	}
}

func (c *chain) Solution() (float64, func(k int) []float64) {
	if !c.solved {
		return c.logLikelihood, nil
	}
	return c.logLikelihood, func(k int) []float64 {
		c.prefetch(k + prefetchSteps)
		return c.step(k).vector
	}
}

// A pass asks for memory prefetchSteps ahead, if the series has more steps than the cache holds.
const prefetchSteps, cachedSteps = 4, 1024

func (c *chain) prefetch(k int) {
	if k >= c.first && k < c.end && len(c.steps) > cachedSteps {
		simd.Prefetch(c.step(k).vector)
		simd.Prefetch(c.step(k).density)
	}
}

func (c *chain) Grid() engine.Grid {
	const mostOrder = 1e15 // a whole number that JSON keeps exactly
	lo, hi := math.Inf(1), math.Inf(-1)
	finest := math.Inf(1)
	grid := engine.Grid{Slack: c.knownError}
	for i := range c.steps {
		w := c.steps[i].window
		lo, hi = min(lo, w.at(0)), max(hi, w.last())
		finest = min(finest, w.h)
		grid.Coefficients = max(grid.Coefficients, w.n)
	}
	grid.Order = int(min(math.Ceil((hi-lo)/finest/2), mostOrder))
	if chart := c.chart(); chart != nil {
		lo, _ = chart.At(lo)
		hi, _ = chart.At(hi)
	}
	grid.Box = [][2]float64{{lo, hi}}
	return grid
}
