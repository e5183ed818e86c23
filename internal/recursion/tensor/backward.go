package tensor

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// backwardPass runs the smoother (Proposition 2) over a chain, and measures each step's law.
type backwardPass struct {
	*chain
	meter
	// here is the step being measured, and before the one before it.
	here, before smoothedStep
	logBackward  []float64
	product      recursion.Product
}

// smoothedStep is one step of a backward pass.
type smoothedStep struct {
	// b is the backward vector, and smoothed is b times f.
	b, smoothed []float64
	// Where every filtered law must be accurate, the box has to serve each series that is cut off at
	// this row or a later one. bSum is the sum of their backward vectors, and mixture that of their
	// smoothed laws.
	bSum, mixture []float64
	series        float64
}

// run calls visit with the measurements of each step, from the last to the first.
func (p *backwardPass) run(ctx context.Context, visit func(k int, measured *[maxDim]measurement)) error {
	record, err := recursion.Record(ctx, p.chain)
	if err != nil {
		return err
	}
	p.logLikelihood = record.LogLikelihood
	last := p.end - 1
	p.here.series = 0
	p.here.b = simd.Resize(p.here.b, p.Size(last))
	simd.Fill(p.here.b, 1)
	if err := p.smooth(&p.here, last, record.Filtered(last)); err != nil {
		return err
	}
	var measured [maxDim]measurement
	for k := last; k >= p.first; k-- {
		f := []float64{1}
		if k > p.first {
			f = record.Filtered(k - 1)
		}
		if err := errors.Join(record.Err(), ctx.Err()); err != nil {
			return err
		}
		if err := p.stepBack(k, f); err != nil {
			return err
		}
		if err := p.measure(k, &measured); err != nil {
			return err
		}
		// A backward vector that falls between the nodes before would not say where to zoom in.
		blurred := p.blurUnresolved(k, p.box(k-1), p.box(k), &measured)
		if blurred {
			if err := p.stepBack(k, f); err != nil {
				return err
			}
		}
		visit(k, &measured)
		p.here, p.before = p.before, p.here
	}
	return nil
}

// stepBack forms p.before, by b_{k-1} = M_kᵀ b_k, from the filtered vector f of step k−1.
func (p *backwardPass) stepBack(k int, f []float64) error {
	step, err := p.Step(k, engine.Value)
	if err != nil {
		return err
	}
	p.before.b = simd.Resize(p.before.b, len(f))
	p.product.Transpose(p.before.b, step.Factors, p.here.b)
	p.before.series = p.here.series
	if p.here.series > 0 {
		p.before.bSum = simd.Resize(p.before.bSum, len(f))
		p.product.Transpose(p.before.bSum, step.Factors, p.here.bSum)
	}
	return p.smooth(&p.before, k-1, f)
}

// leastOverlap is the smallest b·f that can be divided by without overflow.
const leastOverlap = 1e-300

// smooth scales the backward vectors of step k, whose filtered vector is f, and forms its laws.
func (p *backwardPass) smooth(s *smoothedStep, k int, f []float64) error {
	overlap := simd.Dot(s.b, f)
	if !(overlap > leastOverlap && simd.Finite(overlap)) {
		return failure(k+1, "the later rows are too far from what the model predicts")
	}
	simd.Scale(s.b, 1/overlap, s.b)
	s.smoothed = simd.Resize(s.smoothed, len(f))
	simd.Mul(s.smoothed, s.b, f)
	if k >= p.first && p.backward != nil {
		copy(p.backward[k-p.first], s.b)
	}
	if !p.want.Filtered {
		return nil
	}
	if k == p.coveredFrom {
		p.firstCovered = append(p.firstCovered[:0], f...)
	}
	s.bSum = simd.Resize(s.bSum, len(f))
	if s.series == 0 {
		clear(s.bSum)
	} else {
		simd.Scale(s.bSum, s.series/simd.Dot(s.bSum, f), s.bSum)
	}
	// The whole series always counts, and a lead-in does when row 0 is covered.
	if max(k, 0) >= p.coveredFrom || s.series == 0 {
		// The series that is cut off here has the backward vector 1.
		floats.AddConst(1, s.bSum)
		s.series++
	}
	s.mixture = simd.Resize(s.mixture, len(f))
	simd.Mul(s.mixture, s.bSum, f)
	return nil
}

const (
	// A law that has no measurable curvature is at an end of its axis, which will move, unless its
	// edge is below interiorEdge. It then sits on one node, and is taken to have S·h² = spikeCurvature,
	// an sd of a quarter of a cell, so that the axis zooms in.
	interiorEdge, spikeCurvature = 1e-3, 16
)

// measure measures each coordinate of step k, which is prepared.
func (p *backwardPass) measure(k int, measured *[maxDim]measurement) (err error) {
	b, law, sources, depth := p.box(k), p.here.smoothed, p.before.smoothed, p.depth
	if p.want.Filtered {
		law, sources = p.here.mixture, p.before.mixture
		// Each series has only its share of the mixture.
		depth += math.Log(p.here.series)
	}
	p.mass = magnitudes(p.mass, law)
	p.levels = levelsOf(p.levels, law)
	p.logBackward = simd.Resize(p.logBackward, len(law))
	simd.Log(p.logBackward, p.here.b)
	for i := range p.dim {
		m := &measured[i]
		p.locate(m, b, i, depth)
		m.edge *= math.Exp(depth - p.depth)
		p.marginal = b.marginal(p.marginal, p.here.smoothed, i)
		m.mean, m.sd = b[i].moments(p.marginal)
		m.slope, m.curvature = p.meanDerivatives(b, i, p.logBackward)
		if !simd.Finite(m.curvature) {
			m.slope, m.curvature = 0, 0
			if m.edge < interiorEdge {
				m.curvature = spikeCurvature / (b[i].spacing * b[i].spacing)
			}
		}
		if p.observed {
			m.curvature += p.worstCurvature(b, i, p.logDensity, depth)
			if slope, _ := p.meanDerivatives(b, i, p.logDensity); simd.Finite(slope) {
				m.slope += slope
			}
		}
	}
	if t := p.transition(k); t != nil {
		for i := 0; i < p.dim && err == nil; i++ {
			measured[i].noise, err = p.noise(t.quadratures[i], p.box(k-1), sources)
		}
	}
	return err
}

const (
	// A stencil misses a likelihood once its nodes are unresolvedSpacing of the likelihood's scale apart.
	unresolvedSpacing = 0.9
	// A law falls between sources whose centres lie combGap of its widths apart, like the teeth of a
	// comb. A blur of combBlur times their distance reaches them.
	combGap, combBlur = 1.6, 0.5
)

// blurUnresolved blurs the axes of step k whose laws fall between the nodes of the step before, and
// reports whether it changed any.
func (c *chain) blurUnresolved(k int, from, to *box, measured *[maxDim]measurement) (changed bool) {
	if k == c.first || c.transition(k-1) == nil {
		return false
	}
	gaps := c.transition(k).sourceGaps(k, from, to)
	for i := range c.dim {
		m, a := &measured[i], &to[i]
		stencilTooCoarse := a.interpolated && a.spacing > unresolvedSpacing*m.scale()
		sourcesTooSparse := gaps[i] > combGap*max(m.width(), m.scale())
		blur := max(combBlur*gaps[i], cellBlur*a.spacing)
		if (stencilTooCoarse || sourcesTooSparse) && blur > a.blur {
			a.blur = blur
			changed = true
		}
	}
	return changed
}
