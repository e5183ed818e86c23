package lattice

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	mostWarmRows       = 1 << 16 // keeps the summaries within 2 MiB
	mostPrecisionRatio = 4       // once the transition's sd has doubled or halved, the old windows say little
	warmWidening       = 1.06    // room for the smoothed mass to move with θ
	// The observation's density is scaled by its value at the middle node. A mass beyond this, or below
	// its inverse, shows that the middle is far from the peak.
	mostWarmMass = 1e100
)

// warmStart is a forward pass that searches for no window. An optimiser asks for many θ close
// together. Where the law of the whole path is log-concave it has no second mode to miss, so the last
// smoothed windows serve again, a little wider. The backward pass checks their edges as always.
type warmStart struct {
	summaries      []stepSummary
	reach, typical float64 // those with which the summaries were made
	usable         bool
}

// stepSummary is where a step's smoothed mass lay, and its observation's curvature there.
type stepSummary struct {
	centre, halfWidth, curvature float64
	precision                    float64 // what the spacing must resolve at the new θ
}

func newWarmStart(m *model) warmStart {
	if !m.logConcave || m.end > mostWarmRows {
		return warmStart{}
	}
	return warmStart{summaries: make([]stepSummary, m.end-m.initialStep)}
}

// accept notes that the summaries are those of a finished chain.
func (w *warmStart) accept(c *chain, a *accuracy, typical float64) {
	w.reach = a.reach
	w.typical = typical
	w.usable = w.summaries != nil && c.kept && !c.base.bandLimited && len(c.logSteps) == 0 && !a.filtered
}

func (w *warmStart) suits(a *accuracy, typical float64) bool {
	ratio := typical / w.typical
	return w.usable && !a.filtered && a.refine <= 1 && ratio > 1.0/mostPrecisionRatio && ratio < mostPrecisionRatio
}

// run lays out the chain on the last windows. It reports false when they will not do.
func (w *warmStart) run(ctx context.Context, c *chain, a *accuracy, hints *hints, typical float64) (bool, error) {
	if !w.suits(a, typical) {
		return false, nil
	}
	c.restart(a.spacing(w.basePrecision(typical, !c.transition.byRow)), false, !a.forwardOnly)
	var (
		// A smoothed sd goes about as the square root of the transition's.
		growth                            = warmWidening * a.reach / w.reach * max(1, math.Sqrt(math.Sqrt(w.typical/typical)))
		resolved                          = a.resolved(c.base.h)
		from                              = distribution{window: c.origin, f: []float64{1}}
		logLikelihood                     simd.Total
		poll                              engine.Poll
		earlier, curvatures, spacingError float64
	)
	for i := range w.summaries {
		summary, h := &w.summaries[i], c.base.h
		if summary.precision > resolved {
			h = a.spacing(summary.precision)
		}
		nodes := covering(summary.centre-growth*summary.halfWidth, summary.centre+growth*summary.halfWidth, h)
		if nodes.n < leastNodes || nodes.n > bandFrom {
			return false, nil
		}
		if err := poll.Check(ctx, nodes.n); err != nil {
			return false, err
		}
		s := step{window: c.base.padded(nodes, nodes.part(-lanes, nodes.n+lanes))}
		if ok := summary.filter(c, c.initialStep+i, &from, &s); !ok {
			return false, nil
		}
		// The spacing came from the last curvature, which may since have grown.
		if need, has := precisionToResolve(typical, summary.curvature, earlier), a.resolved(h); need > has {
			spacingError += math.Exp(-a.spacingExponent * has / need)
			if spacingError > a.tolerance/2 {
				return false, nil
			}
		}
		earlier = summary.curvature
		curvatures += summary.curvature
		logLikelihood.Add(s.logL)
		c.steps = append(c.steps, s)
		from.window, from.f = s.window, s.vector
	}
	c.logLikelihood = logLikelihood.Sum()
	hints.contrast = max(curvatures/typical/float64(len(c.steps)), leastContrast)
	return true, nil
}

// basePrecision sets the precision of each step, and returns the cheapest for the base lattice.
func (w *warmStart) basePrecision(typical float64, tabulated bool) float64 {
	histogram := precisionHistogram{unit: typical, tabulated: tabulated}
	earlier := 0.0
	for i := range w.summaries {
		s := &w.summaries[i]
		s.precision = precisionToResolve(typical, s.curvature, earlier)
		histogram.add(s.precision)
		earlier = s.curvature
	}
	precision, _ := histogram.cheapest()
	return precision
}

// filter fills in step k on its window, and measures the curvature anew. It reports whether it could.
func (m *stepSummary) filter(c *chain, k int, from *distribution, s *step) bool {
	memory := c.arena.take(2 * s.n)
	s.vector = memory[:s.n:s.n]
	if err := c.propagate(s.vector, c.transitionAt(k, k == c.initialStep), k, from, s.window); err != nil {
		return false
	}
	density := memory[s.n:]
	if observed := k >= 0 && c.logObservation(density, k, s.window); observed {
		m.measureCurvature(density, s.window)
		s.logL = density[s.n/2]
		simd.Exp(density, density, -s.logL)
		simd.Mul(s.vector, s.vector, density)
		s.density = density
	}
	mass := simd.Sum(s.vector)
	s.logL += math.Log(mass)
	simd.Scale(memory, 1/mass, memory)
	return mass > 1/mostWarmMass && mass < mostWarmMass
}

// measureCurvature samples a log density on w at the centre, and at two distances on each side.
func (m *stepSummary) measureCurvature(logs []float64, w window) {
	// The distances are shares of the half width. At share s a bell has fallen by s² of its depth, and
	// the node is discounted by that much.
	const near, far = 0.5, 0.8
	mid, half := m.centre/w.h-float64(w.lo)+0.5, m.halfWidth/w.h
	at := func(share float64) float64 { return math.Abs(bend(logs, min(max(int(mid+share*half), 1), w.n-2))) }
	m.curvature = max(at(0), (1-near*near)*max(at(-near), at(near)), (1-far*far)*max(at(-far), at(far))) / (w.h * w.h)
}
