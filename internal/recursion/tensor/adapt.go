package tensor

import (
	"context"
	"errors"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// mostRounds bounds the passes over one chain. Two are usual.
	mostRounds = 40
	// A pass can fail where stencils do not resolve what they interpolate. It is then run again with
	// blur, at most mostRetries times, and each time later spacings shrink by retryShrink.
	mostRetries, retryShrink = 5, 0.7
	// wideningRounds ends the widening of axes, so that it cannot alternate with their refinement.
	wideningRounds = 5
	// Every axis is laid anew while there is a provisional one in every stepsPerProvisional steps.
	stepsPerProvisional = 50
	// keptValues bounds the backward vectors that a chain keeps, to 32 MiB.
	keptValues = 1 << 22
)

// adapt revises the pilot's boxes until they meet the measurements made on them.
func (p *process) adapt(ctx context.Context, c *chain) error {
	pass := backwardPass{chain: c, meter: meter{resolution: c.neededResolution()}}
	r := reviser{chain: c, resolution: &pass.resolution}
	c.setStencil(pilotStencil)
	layAll, retries := true, 0
	for round := 0; ; round++ {
		if err := p.budget.checkChain(c); err != nil {
			return err
		}
		c.slack, c.backward = 0, nil
		if !layAll && c.want.Order > engine.Value {
			p.keepBackwardVectors(c)
		}
		r.revision = revision{next: slices.Clone(c.boxes), layAll: layAll}
		if err := pass.run(ctx, r.revise); err != nil {
			blurred := c.blurStencils()
			if !errors.Is(err, engine.ErrUnusable) || retries == mostRetries || !blurred {
				return err
			}
			r.interpolation *= retryShrink
			r.shrink *= retryShrink
			layAll = true
			retries++
			continue
		}
		if round < wideningRounds && r.asDensity == 0 {
			r.widenDegenerateAxes()
		}
		if r.accepts() {
			return nil
		}
		if round >= mostRounds {
			return failure(c.row, "no grid could be found that holds and resolves the states")
		}
		c.boxes = r.next
		layAll = r.provisional > len(c.boxes)/stepsPerProvisional
		if c.stencil.width != r.stencilWidth {
			c.setStencil(r.stencilWidth)
		}
	}
}

// keepBackwardVectors makes room for a chain's backward vectors, if they are few enough. The
// derivatives then need no backward pass of their own.
func (p *process) keepBackwardVectors(c *chain) {
	total := 0
	for k := range c.boxes {
		total += c.boxes[k].size()
	}
	if total > keptValues {
		return
	}
	p.backwardMemory = simd.Resize(p.backwardMemory, total)
	c.backward = make([][]float64, len(c.boxes))
	rest := p.backwardMemory
	for k := range c.boxes {
		c.backward[k] = rest[:c.boxes[k].size()]
		rest = rest[c.boxes[k].size():]
	}
}

// blurStencils blurs every interpolated axis, which makes all weights positive, and reports whether
// there was any to blur.
func (c *chain) blurStencils() (changed bool) {
	for k := c.first; k < c.end; k++ {
		for i := range c.dim {
			if a := &c.box(k)[i]; a.interpolated && a.blur == 0 && c.transition(k) != nil {
				a.blur = cellBlur * a.spacing
				changed = true
			}
		}
	}
	return changed
}
