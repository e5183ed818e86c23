package finite

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// hybridChain is the process of a Hybrid, and its chain on the grid last laid out. A vector has the
// probabilities of the nodes for each regime in turn.
type hybridChain struct {
	sys     *system.System
	regimes int
	theta   []float64
	grid
	mostNodes int
	// first is the first step. tolerance is each source of error's share.
	first     int
	tolerance float64

	transition *transition
	// opening, when not nil, gives the state its first law, at step openingStep. Otherwise the state starts
	// from the stored vector or, if there is none, from a point, long enough ago to have forgotten it.
	motion, opening *motion
	openingStep     int
	stored          []float64
	storedGrid      grid
	observer        *term.Observer
	formulas        *mixture.Formulas
	// nodes has the coordinate, and then each regime's indicator, at every element of a vector.
	nodes [][]float64

	// bend is the largest that the observations have shown since it was reset; see mostBend.
	logLikelihood, slack, bend float64

	step       recursion.Step
	origin     origin
	initialLaw []float64
	seeding    seeding
	start      recursion.Start
	mixing     mixing
	product    recursion.Product
	densities  []float64
	excluded   []int
}

func newHybridChain(sys *system.System, free []int) *hybridChain {
	state, n := sys.States[0], sys.Regimes.Count
	c := &hybridChain{sys: sys, regimes: n, transition: newTransition(sys, free), observer: term.NewObserver(sys, free), first: -1}
	c.motion = newMotion(sys, state.Transition, free)
	switch {
	case state.Initial == nil:
	case state.Initial.Certain():
		c.opening = newMotion(sys, state.Transition.Map(formula.Substituter(func(v formula.Var) *formula.Expr {
			if v.Kind != formula.Lag {
				return nil
			}
			return state.Initial.Args[0]
		})), free)
	default:
		c.opening, c.openingStep = newMotion(sys, *state.Initial, free), -1
	}
	c.mostNodes = int(math.Sqrt(mostTableBytes / 8 / float64(c.motion.tables())))
	c.origin = origin{shape: &shape{regimes: n, run: 1}, transition: c.transition.opening}
	c.origin.Vector = make([]float64, n)
	c.mixing.regimes = n
	return c
}

// A snapshot's header is the spacing and the number of the first node.
const hybridHeader = 2

// resume makes the chain start from a snapshot.
func (c *hybridChain) resume(from *engine.Snapshot) error {
	header, f, err := recursion.DecodeSnapshot(from.State, hybridHeader)
	if err != nil || len(f)%c.regimes != 0 || !(header[0] > 0) {
		return engine.ErrSnapshot
	}
	c.stored, c.storedGrid = f, grid{header[0], int(header[1]), len(f) / c.regimes}
	c.first, c.opening = from.Row-1, nil
	return nil
}

func (c *hybridChain) setParameters(theta []float64) (err error) {
	c.theta = append(c.theta[:0], theta...)
	c.slack = 0
	c.transition.setParameters(c.theta)
	c.motion.theta = c.theta
	if c.opening != nil {
		c.opening.theta = c.theta
	}
	if c.stored == nil {
		c.initialLaw, err = c.transition.initialLaw()
	}
	return err
}

// layOut moves to a grid. With leadIn it also finds how long ago a stationary state must start.
func (c *hybridChain) layOut(ctx context.Context, g grid, leadIn bool) error {
	c.grid = g
	size := c.regimes * g.count
	c.nodes = make([][]float64, 1+c.regimes)
	for i := range c.nodes {
		c.nodes[i] = make([]float64, size)
	}
	for i := range size {
		c.nodes[0][i] = g.at(i % g.count)
		c.nodes[1+i/g.count][i] = 1
	}
	c.observer.SetParameters(c.theta)
	c.observer.SetNodes(size, c.nodes)
	z := c.nodes[0][:g.count]
	c.motion.setNodes(z, z, g.h)
	switch {
	case c.stored != nil:
		c.start.Vector = c.interpolateStored()
	case c.opening != nil:
		c.opening.setNodes(z[:1], z, g.h)
		c.seeding = seeding{law: c.initialLaw, width: 1}
	default:
		c.seeding = seeding{law: c.initialLaw, width: g.count, node: g.count / 2}
		if leadIn {
			return c.findLeadIn(ctx)
		}
	}
	return nil
}

// interpolateStored returns the stored vector on the grid.
func (c *hybridChain) interpolateStored() []float64 {
	old := c.storedGrid
	f, logs := make([]float64, c.regimes*c.count), make([]float64, old.count)
	for j := range c.regimes {
		stored := c.stored[j*old.count:][:old.count]
		if c.h == old.h {
			copy(f[j*c.count+max(old.lo-c.lo, 0):][:c.count-max(old.lo-c.lo, 0)], stored[max(c.lo-old.lo, 0):])
			continue
		}
		simd.Log(logs, stored)
		for i := range c.count {
			f[j*c.count+i] = math.Exp(density.Interpolate(logs, (c.at(i)-old.at(0))/old.h))
		}
	}
	simd.Scale(f, 1/simd.Sum(f), f)
	return f
}

// The lead-in ends when starts that lie half the grid apart differ by forgotten times the tolerance, since
// the first rows may magnify the tails. mostLeadIn lets a root of 0.999 get there.
const forgotten, mostLeadIn = 1e-2, 30000

// findLeadIn sets the first step of a stationary state.
func (c *hybridChain) findLeadIn(ctx context.Context) error {
	size := c.regimes * c.count
	low, high, next := make([]float64, size), make([]float64, size), make([]float64, size)
	for j, mass := range c.initialLaw {
		low[j*c.count+c.count/4], high[j*c.count+3*c.count/4] = mass, mass
	}
	for steps := 1; steps <= mostLeadIn && ctx.Err() == nil; steps++ {
		for _, f := range [][]float64{low, high} {
			c.transition.seek(-1, engine.Value)
			if err := c.predict(next, -1, f, c.transition.matrix); err != nil {
				return err
			}
			simd.Scale(f, 1/simd.Sum(next), next)
		}
		gap := floats.Distance(low, high, 1)
		if math.IsNaN(gap) || c.motion.still {
			break
		}
		if gap < max(forgotten*c.tolerance, roundingPerRow) {
			c.first = -1 - steps
			return nil
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return errNotStationary()
}

func (c *hybridChain) Span() (first, end int) { return c.first, c.sys.Rows }

func (c *hybridChain) Size(k int) int {
	if c.opening != nil && k < c.openingStep {
		return c.regimes
	}
	return c.regimes * c.count
}

func (c *hybridChain) chart() density.Map {
	return density.MapOnto(c.sys.States[0].Transition.Law.Support)
}

func (c *hybridChain) Grid() engine.Grid {
	box := [2]float64{density.State(c.chart(), c.at(0)), density.State(c.chart(), c.at(c.count-1))}
	return engine.Grid{Order: c.count / 2, Box: [][2]float64{box}, Coefficients: c.regimes * c.count, Slack: c.slack}
}

func (c *hybridChain) Solution() (float64, func(int) []float64) { return c.logLikelihood, nil }

func (c *hybridChain) Flush(sums *recursion.Sums) { c.observer.Flush(sums) }

// Step moves the regime, then the state in the new regime, and then weighs the observations.
func (c *hybridChain) Step(k int, order engine.Order) (_ *recursion.Step, err error) {
	s := &c.step
	s.LogScale = 0
	if k == c.first {
		s.Factors = c.firstFactors(s.Factors[:0], order)
		return s, nil
	}
	c.transition.seek(k, order)
	s.Factors, err = c.moves(s.Factors[:0], k, c.transition.matrix, order)
	if seen := err == nil && k >= 0 && c.observe(k); seen {
		c.observer.Exclude(c.excluded)
		s.Factors = c.observer.FactorsWith(s.Factors, k, 0, c.densities, order)
	}
	return s, err
}

func (c *hybridChain) firstFactors(dst []recursion.Factor, order engine.Order) []recursion.Factor {
	if c.stored != nil {
		return append(dst, &c.start)
	}
	logs := make([]float64, c.regimes)
	simd.Log(logs, c.initialLaw)
	c.origin.prepare(logs, c.initialLaw, order)
	dst = append(dst, &c.origin, &c.seeding)
	if c.opening != nil && c.openingStep == c.first {
		c.opening.prepare(0, order)
		dst = append(dst, c.opening)
	}
	return dst
}

// moves appends the factors that take the regime, by a matrix, and the state into step k.
func (c *hybridChain) moves(dst []recursion.Factor, k int, by *matrix, order engine.Order) ([]recursion.Factor, error) {
	if slices.ContainsFunc(by.p, math.IsNaN) {
		return nil, &engine.StepError{Step: max(k, 0), Reason: c.transition.undefined(k)}
	}
	m := c.motion
	if c.opening != nil && k == c.openingStep {
		m = c.opening
	}
	c.mixing.matrix, c.mixing.width = by, len(m.from)
	dst = append(dst, &c.mixing)
	m.prepare(max(k, 0), order)
	switch {
	case m.noiseless && !m.still:
		return nil, &engine.StepError{Step: max(k, 0), Reason: "the continuous state moves with no noise, which beside a regime it may only do by staying put"}
	case m.still:
		return dst, nil
	}
	return append(dst, m), nil
}

// predict sets dst to the law at step k, up to a factor, after the regime has moved by a matrix.
func (c *hybridChain) predict(dst []float64, k int, prev []float64, by *matrix) error {
	var room [2]recursion.Factor
	factors, err := c.moves(room[:0], k, by, engine.Value)
	if err == nil {
		c.product.Apply(dst, factors, prev)
	}
	return err
}

// observe sets the densities of row k's observations, over exp(step.LogScale), and reports whether it has
// any. A density that is undefined at a node is 0 there.
func (c *hybridChain) observe(k int) bool {
	c.densities = simd.Resize(c.densities, c.regimes*c.count)
	if seen := c.observer.Logs(c.densities, k, 0); !seen {
		return false
	}
	for logs := range slices.Chunk(c.densities, c.count) {
		if i := slices.Index(logs, simd.Max(logs)); i > 0 && i < len(logs)-1 {
			if bend := 2*logs[i] - logs[i-1] - logs[i+1]; simd.Finite(bend) {
				c.bend = max(c.bend, bend)
			}
		}
	}
	c.step.LogScale = simd.Max(c.densities)
	simd.Exp(c.densities, c.densities, -c.step.LogScale)
	c.excluded = c.excluded[:0]
	for i, g := range c.densities {
		if !(g > 0) {
			c.densities[i] = 0
			c.excluded = append(c.excluded, i)
		}
	}
	return true
}
