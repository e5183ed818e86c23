package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
)

// As a state's noise heads to 0 its law shrinks to a point, and nodes that follow it come so close
// that derivatives, which divide by their spacing, are lost to rounding. The likelihood is as
// smooth as ever, so such a coordinate is moved to nodes that only resolve the likelihood.

const (
	// floorSpacing is h·ω on such nodes (see frequency): small enough for any step's ω, not only the mean.
	floorSpacing = 0.35
	// A spacing that grows by less than leastWidening is not worth another round.
	leastWidening = 3
	// A coordinate that the likelihood ignores would widen without end. It stops at a multiple of its
	// first spacing, or at a share of its own size if that is more.
	mostWidening, ceilingShare = 1e3, 0.01
	// probedSteps is about how many steps are tried to see whether wider nodes can be used.
	probedSteps = 32
)

// widenDegenerateAxes respaces, in the next boxes, each coordinate whose nodes are all far closer
// than the likelihood can tell apart.
func (r *reviser) widenDegenerateAxes() {
	for i, law := range r.chain.usual {
		var widest, size float64
		for k := range r.next {
			widest = max(widest, r.next[k][i].spacing)
			size = max(size, math.Abs(r.next[k][i].start))
		}
		if r.ceiling[i] == 0 {
			r.ceiling[i] = max(mostWidening*widest, ceilingShare*(1+size))
		}
		// Nodes far from the law may be outside the domain of a formula, so closer ones are tried next.
		floor := min(floorSpacing/math.Sqrt(r.meanSquareFrequency[i]), r.ceiling[i]) * r.shrink
		for ; law.normal && floor > leastWidening*widest; floor /= leastWidening {
			trial := r.respaced(i, floor)
			if defined := trial.probe(); defined {
				r.next = trial.boxes
				r.floor[i] = floor
				r.faults++
				break
			}
		}
	}
}

// respaced returns the chain on the next boxes, with the given spacing for coordinate i.
func (r *reviser) respaced(i int, spacing float64) *chain {
	c := *r.chain
	c.boxes = slices.Clone(r.next)
	for k := c.first; k < c.end; k++ {
		if t := c.transition(k); t != nil && t.quadratures[i].normal {
			a := &c.box(k)[i]
			point := measurement{mean: a.middle(), lo: a.start, hi: a.end()}
			a.spacing = spacing
			a.interpolated = true
			r.cover(a, &point)
		}
	}
	return &c
}

// probe builds a few steps, and reports whether every law was defined at every node.
func (c *chain) probe() bool {
	c.startStep(c.first)
	c.metUndefined = false
	for k := c.first; k < c.end; k += 1 + len(c.boxes)/probedSteps {
		if _, err := c.Step(k, engine.Value); err != nil || c.metUndefined {
			return false
		}
	}
	return true
}
