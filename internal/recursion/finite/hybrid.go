package finite

import (
	"cmp"
	"context"
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// ServesHybrid reports whether a model's state is a regime beside one continuous number.
func ServesHybrid(sys *system.System) bool { return sys.Regimes != nil && len(sys.States) == 1 }

// Hybrid is the recursion.Kernel of such a model. Each regime has a copy of one equally spaced grid, and a
// step is the trapezoid rule for
//
//	v_k(j, x) = g_k(j, x) ∫ p_j(x | x′) Σ_i P_k(i, j) f_{k-1}(i, x′) dx′.
//
// At each θ the grid is widened until its ends hold no mass, and then refined until the next finer one gives
// the same likelihood. All rows share it, so the state may range over some hundreds of its own steps at most.
type Hybrid struct{ System *system.System }

// Traits implements recursion.Kernel. Grids are compared by their likelihoods, whose rounding sets Finest.
func (Hybrid) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameGrid, Tolerances: engine.Tolerances{Default: 1e-6, Search: 1e-2, Finest: 1e-9, Information: 1e-8}}
}

const (
	// mostTableBytes bounds the state's transition matrices with their derivatives, and so the nodes.
	mostTableBytes = 1 << 26
	// The cost of a row in one regime, on a grid of the usual hundred nodes. The bytes are the likeliest
	// path's. A transition that reads a column is computed afresh at each row.
	hybridBytes, hybridSeconds, readsRowFactor = 512, 1e-5, 10
)

// Cost implements recursion.Kernel.
func (k Hybrid) Cost(func() []float64, float64) engine.Cost {
	work := int64(k.System.Rows * k.System.Regimes.Count)
	cost := engine.Cost{Bytes: mostTableBytes + hybridBytes*work, Seconds: hybridSeconds * float64(work)}
	if readsRow(k.System.States[0].Transition) {
		cost.Seconds *= readsRowFactor
	}
	return cost
}

// Process implements recursion.Kernel.
func (k Hybrid) Process(options recursion.Options) (recursion.Process, error) {
	c := newHybridChain(k.System, options.Free)
	if options.Resume != nil {
		return c, c.resume(options.Resume)
	}
	return c, nil
}

// grid is count nodes of the state's coordinate, at lo·h, (lo+1)·h, ….
type grid struct {
	h         float64
	lo, count int
}

// spanning returns the grid of spacing h that covers a range. One past any limit has a count of math.MaxInt32.
func spanning(lo, hi, h float64) grid {
	first, last := math.Floor(lo/h), math.Ceil(hi/h)
	if !(last-first < math.MaxInt32) {
		return grid{h: h, count: math.MaxInt32}
	}
	return grid{h, int(first), int(last-first) + 1}
}

func (g grid) at(i int) float64 { return float64(g.lo+i) * g.h }

func (g grid) scaled(by float64) grid { return spanning(g.at(0), g.at(g.count-1), by*g.h) }

// widened adds a share of the nodes at each end that is marked.
func (g grid) widened(ends [2]bool, share float64) grid {
	more := int(share*float64(g.count)) + 1
	if ends[0] {
		g.lo, g.count = g.lo-more, g.count+more
	}
	if ends[1] {
		g.count += more
	}
	return g
}

const (
	// A notch of Want.Refine cuts the tolerance by notch, and the spacing by finer. The error of the trapezoid
	// rule on a bell then falls to its power 1/finer², so the difference of two grids is the coarser's error.
	notch, finer = 10, 0.8
	// Each source of error gets 1/safety of the tolerance, which is at most loosest, and at least the rounding of each row.
	safety, loosest, roundingPerRow = 10, 1e-2, 1e-13
	// mostBend is the largest second difference of an observation's log density at its peak. A peak that is
	// sharper could lie between the nodes of two grids alike, which would then agree.
	mostBend = 1.5
	// An end with mass moves out by widening of the grid. An error up to reportable is reported where
	// the limit on nodes allows no better.
	widening, reportable = 0.2, 1e-2
)

// Chain implements recursion.Process.
func (c *hybridChain) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	if err := c.setParameters(theta); err != nil {
		return nil, err
	}
	tolerance := min(cmp.Or(want.Tolerance, loosest), loosest) / math.Pow(notch, float64(want.Refine))
	c.tolerance = max(tolerance/safety, roundingPerRow*float64(c.sys.Rows))
	g, err := c.firstGrid()
	if err != nil {
		return nil, err
	}
	if err := c.widen(ctx, g.scaled(math.Pow(finer, float64(want.Refine))), want.Filtered); err != nil {
		return nil, err
	}
	if err := c.refine(ctx); err != nil {
		return nil, err
	}
	if want.Filtered {
		return newHybridReader(c), nil
	}
	return c, nil
}

func errTooManyNodes() error {
	return engine.Unusable("the continuous state needs a finer or wider grid than the limit beside a regime allows: " +
		"the data lie too far from what the parameters predict, a scale is too near 0, or the state wanders too far")
}

// widen moves from g to the first grid that sees every observation's peak, and has no mass at its ends.
func (c *hybridChain) widen(ctx context.Context, g grid, filtered bool) error {
	var failure error
	lost := math.Inf(1)
	for g.count <= c.mostNodes {
		ends, err := c.massAtEnds(ctx, g, filtered)
		switch {
		case err != nil && !errors.Is(err, engine.ErrUnusable):
			return err
		case c.bend > mostBend:
			g, lost = g.scaled(1/math.Sqrt(c.bend)), math.Inf(1)
		case err != nil:
			// The data may lie so far outside that nothing of the likelihood is left.
			g, lost, failure = g.widened([2]bool{true, true}, 1), math.Inf(1), err
		case max(ends[0], ends[1]) > c.tolerance:
			g, lost, failure = g.widened([2]bool{ends[0] > c.tolerance, ends[1] > c.tolerance}, widening), ends[0]+ends[1], nil
		default:
			return nil
		}
	}
	// A tail that falls as a power holds about as many times the end's mass as there are nodes.
	c.slack = lost * float64(c.count)
	if c.slack < reportable {
		return nil
	}
	return cmp.Or(failure, errTooManyNodes())
}

// massAtEnds computes the likelihood on a grid, and returns the mass at each of its ends, over all steps. That
// is the smoothed mass, and with filtered also the filtered and the predicted.
func (c *hybridChain) massAtEnds(ctx context.Context, g grid, filtered bool) (ends [2]float64, err error) {
	c.bend = 0
	if err := c.layOut(ctx, g, true); err != nil {
		return ends, err
	}
	var law []float64
	add := func() {
		total := simd.Sum(law)
		for j := 0; j < len(law); j += g.count {
			ends[0] += law[j] / total
			ends[1] += law[j+g.count-1] / total
		}
	}
	c.logLikelihood, err = recursion.SmoothFrom(ctx, c, c.first+1, func(k int, prev, f, b []float64) error {
		law = simd.Resize(law, len(f))
		simd.Mul(law, f, b)
		add()
		if !filtered || k < 0 {
			return nil
		}
		copy(law, f)
		add()
		err := c.predict(law, k, prev, c.transition.beforeEvents(k))
		add()
		return err
	})
	return ends, err
}

// refine moves on to finer grids until the next one changes the likelihood by less than the tolerance.
func (c *hybridChain) refine(ctx context.Context) error {
	change := math.Inf(1)
	for {
		coarse, next := c.grid, c.scaled(finer)
		fits := next.count <= c.mostNodes
		switch {
		case !fits && !math.IsInf(change, 1):
			return c.settleFor(change)
		case !fits:
			// With no room for a finer grid, a coarser one bounds the error.
			next = c.scaled(1 / finer)
		}
		if err := c.layOut(ctx, next, false); err != nil {
			return err
		}
		value, err := recursion.Filter(ctx, c, nil)
		if err != nil {
			return err
		}
		change = math.Abs(value - c.logLikelihood)
		if change <= c.tolerance || !fits {
			return cmp.Or(c.settleFor(change), c.layOut(ctx, coarse, false))
		}
		c.logLikelihood = value
	}
}

// settleFor accepts the grid with a known error, unless that is too large to report.
func (c *hybridChain) settleFor(known float64) error {
	if known > c.tolerance {
		c.slack += known
	}
	if !(known < reportable) {
		return errTooManyNodes()
	}
	return nil
}

const (
	// The first grid reaches firstReach sds around where each regime takes the state, in locatingSteps steps.
	firstReach, locatingSteps = 6, 64
	// firstSpacing is its spacing, in sds of the state given its neighbours. That errs by 1e-13 a row.
	firstSpacing = 0.8
)

// firstGrid guesses a grid from the state's laws alone, by following their means and variances.
func (c *hybridChain) firstGrid() (grid, error) {
	lo, hi, sharpest := math.Inf(1), math.Inf(-1), math.Inf(1)
	if c.stored != nil {
		return c.storedGrid, nil
	}
	reverts := false
	for j := range c.regimes {
		var z, variance, slope float64
		steps := locatingSteps
		if c.opening != nil {
			var spread float64
			z, spread, _ = c.opening.bulk(j, 0, 0)
			variance, sharpest, steps = spread*spread, min(sharpest, spread), min(c.sys.Rows, steps)
			lo, hi = min(lo, z-firstReach*spread), max(hi, z+firstReach*spread)
		}
		for k := range steps {
			var spread float64
			z, spread, slope = c.motion.bulk(j, min(k, c.sys.Rows-1), z)
			variance = slope*slope*variance + spread*spread
			if spread > 0 {
				sharpest = min(sharpest, spread/math.Hypot(1, slope))
			}
			if math.Abs(slope) > 1 {
				// The chain leaves a regime that explodes, and widen finds how far it gets.
				break
			}
		}
		reverts = reverts || math.Abs(slope) < 1
		lo, hi = min(lo, z-firstReach*math.Sqrt(variance)), max(hi, z+firstReach*math.Sqrt(variance))
	}
	switch {
	case !simd.Finite(lo+hi+sharpest) || sharpest <= 0:
		return grid{}, engine.Unusable("an argument of the continuous state's law is out of its range")
	case c.opening == nil && !reverts && c.motion.linear:
		return grid{}, errNotStationary()
	}
	return spanning(lo, hi, firstSpacing*sharpest), nil
}

func errNotStationary() error {
	return &engine.StepError{Step: -1, Reason: "the continuous state has no stationary law, or is too slow to reach it; give it an `initial`"}
}
