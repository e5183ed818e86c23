package lattice

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

const (
	// A window loses mass when its two edge nodes hold twice what the cut allows each.
	edgeAllowance = 4
	// heavyEdge is a share of the mass at the edges that says little of how far the mass would go.
	heavyEdge = 1e-4
	// The cut is a share of the whole mass while that is at most mostPeaks times the highest node's. On
	// finer nodes it is a share of so many peaks, or it would drop the bulk along with the tails. A window
	// of up to finelyDivided nodes is spared the search for its peak.
	mostPeaks, finelyDivided = 32, 128
	// countedLeadIns is how many lead-in steps count toward the error. The chain forgets the earlier ones.
	countedLeadIns = 8
	// overflow is the largest Σ f·b that leaves room for another step.
	overflow = 1e300

	// Margins are set this many sd past what was seen, so that they still serve when θ moves: a little
	// where the mass was held, more where it was lost, and more again at a heavy edge.
	heldSpare, lostSpare, heavySpare = 0.5, 1, 2
	// A row that lost mass draws on the tails of those before it, less at each by a factor and a term.
	carryFactor, carryTerm = 0.9, 0.05
	// leastMargin lets a window be narrower than the default, where its smoothed mass is known.
	leastMargin = -3.5
)

// backwardPass runs the smoother of Proposition 2, from the last step to the first. It cuts each
// window to the smoothed mass, and sets the margins for the next forward pass.
type backwardPass struct {
	chain     *chain
	accuracy  *accuracy
	margins   *margins
	summaries []stepSummary // for a warm start, or nil

	lostMass float64 // the result: the mass at the edges that wider margins could recover

	cut, leastMargin float64
	smoothed         []float64 // f·b at the latest step
	total            float64   // its sum
	carried          float32   // the margin that a later row's loss asks of the rows before it
	leadInMargin     float32   // that of the forward pass
}

func (p *backwardPass) run(ctx context.Context) error {
	c, a := p.chain, p.accuracy
	p.cut = math.Exp(-a.tailExponent)
	p.leadInMargin = p.margins.leadIn
	if c.base.aligned && !c.base.bandLimited && !a.everyNode {
		p.leastMargin = leastMargin
	}
	if c.kept {
		return p.overKeptVectors(ctx)
	}
	// The forward vectors are computed again from checkpoints, so the windows must stand until the end.
	trimmed := make([]window, len(c.steps))
	_, err := recursion.SmoothFrom(ctx, c, c.first, func(k int, _, f, b []float64) error {
		trimmed[k-c.first] = p.inspect(k, f, b)
		return nil
	})
	for i := 0; err == nil && i < len(trimmed); i++ {
		c.steps[i].window = trimmed[i]
	}
	return err
}

// overKeptVectors trims each step as it goes, and puts b_k in the place of f_k.
func (p *backwardPass) overKeptVectors(ctx context.Context) error {
	var (
		c       = p.chain
		poll    engine.Poll
		scratch []float64
		b       = simd.Resize(nil, c.Size(c.end-1))
	)
	simd.Fill(b, 1)
	if scale := c.logScale(c.end - 1); scale != nil {
		simd.Exp(b, scale, 0)
	}
	for k := c.end - 1; ; k-- {
		c.prefetch(k - prefetchSteps)
		s := c.step(k)
		w := p.inspect(k, s.vector, b)
		s.vector = s.vector[:w.n]
		simd.Scale(s.vector, 1/p.total, w.of(b, s.window))
		if s.density != nil {
			s.density = w.of(s.density, s.window)
		}
		s.window = w
		if k == c.first {
			return nil
		}
		if err := poll.Check(ctx, w.n); err != nil {
			return err
		}
		step, err := c.Step(k, engine.Value)
		if err != nil {
			return err
		}
		later := s.vector
		if len(step.Factors) > 1 {
			scratch = simd.Resize(scratch, w.n)
			step.Factors[1].Transpose(scratch, later)
			later = scratch
		}
		b = simd.Resize(b, c.Size(k-1))
		c.matrix.Transpose(b, later)
	}
}

// inspect returns the window that holds the smoothed mass of step k, and sets its margin.
func (p *backwardPass) inspect(k int, f, b []float64) window {
	c, s := p.chain, p.chain.step(k)
	// Before its first observations, a flat start has no filtered density to get right.
	if p.accuracy.filtered && (c.firstProper == 0 || k >= c.firstProper-1) {
		p.boundEverySmoother(k, b)
	}
	p.smoothed = simd.Resize(p.smoothed, s.n)
	simd.Mul(p.smoothed, f, b)
	p.total = simd.Sum(p.smoothed)
	unit := p.total
	if p.accuracy.filtered {
		unit = 1
	}
	if s.n > finelyDivided {
		unit = min(unit, mostPeaks*simd.Max(p.smoothed))
	}
	edges := (math.Abs(p.smoothed[0]) + math.Abs(p.smoothed[s.n-1])) / unit
	lo, hi := simd.Span(p.smoothed, p.cut*unit)
	if !(p.total > 0 && p.total < overflow) {
		// This row needs logarithms, which a wider margin brings. The pass goes on afresh from here.
		simd.Fill(b, 1)
		p.total = 1
		edges = 1
		lo, hi = 0, s.n
	}
	if p.couldRecover(s, edges) {
		p.lostMass += edges
		p.carried = max(p.carried, p.widerMargin(k, edges))
		p.setMargin(k, p.carried)
	} else {
		if k >= -countedLeadIns {
			c.knownError += edges
		}
		p.setMargin(k, p.marginToReach(k, f, lo, hi-1))
	}
	if p.accuracy.filtered {
		return s.window
	}
	if p.summaries != nil {
		summary := &p.summaries[k-c.first]
		summary.centre, summary.halfWidth = (s.at(lo)+s.at(hi-1))/2, float64(hi-lo)*s.h/2
	}
	return c.base.padded(s.part(lo, hi), s.window)
}

// couldRecover reports whether the mass at a step's edges is too much, and a wider margin would help.
func (p *backwardPass) couldRecover(s *step, edges float64) bool {
	return edges > edgeAllowance*p.cut && !s.bounded && (!s.truncated || edges > heavyEdge)
}

// widerMargin adds to a step's margin the distance in which a bell falls from edges to the cut.
func (p *backwardPass) widerMargin(k int, edges float64) float32 {
	had := max(p.leadInMargin, 0)
	if k >= 0 {
		had = max(p.margins.rows[k], 0)
	}
	margin := had + float32(p.accuracy.reach-math.Sqrt(-2*math.Log(min(edges, 1)))) + lostSpare
	if edges > heavyEdge {
		margin += had + heavySpare
	}
	return margin
}

// marginToReach returns the margin with which the filtered density f is followed to nodes i and j.
func (p *backwardPass) marginToReach(k int, f []float64, i, j int) float32 {
	level := approximateLog(min(math.Abs(f[i]), math.Abs(f[j])))
	if scale := p.chain.logScale(k); scale != nil {
		level = min(scale[i], scale[j])
	}
	return float32(max(math.Sqrt(-2*level)-p.accuracy.reach-p.accuracy.margin+heldSpare, p.leastMargin))
}

// setMargin gives step k the margin that it needs, or that later rows need of it.
func (p *backwardPass) setMargin(k int, margin float32) {
	if p.carried > 0 {
		margin = max(margin, p.carried)
	}
	// The steps before row 0 share the largest of their margins.
	if k == -1 {
		margin = max(margin, 0)
	} else if k < -1 {
		margin = max(margin, p.margins.leadIn)
	}
	*p.margins.at(k) = margin
	p.carried = max(carryFactor*p.carried-carryTerm, 0)
}

// boundEverySmoother raises b, which has b·f = 1, until it bounds the backward vector of the data cut
// at any later row. Each filtered density is the end of one such smoother, and at an outlier it draws
// on the earlier rows further out than the smoother of all the data does.
func (p *backwardPass) boundEverySmoother(k int, b []float64) {
	scale := p.chain.logScale(k)
	for i := range b {
		least := 1.0
		if scale != nil {
			least = math.Exp(scale[i])
		}
		b[i] = max(b[i]*max(p.total, 1), least)
	}
}
