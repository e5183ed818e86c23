package tensor

import "math"

// reviser judges the boxes of a chain by their measurements, and lays the next ones.
type reviser struct {
	chain *chain
	*resolution
	revision
	// ceiling bounds the resolution's floor.
	ceiling [maxDim]float64
}

// revision is the outcome of one backward pass.
type revision struct {
	// next has the revised boxes. Every axis is laid anew with layAll, and otherwise those that fall short.
	next   []box
	layAll bool
	// faults counts the axes that force another round. smallErrors sums the errors of those that fall
	// only a little short, in units of what one axis of one step is allowed.
	faults      int
	smallErrors float64
	// provisional counts the axes of next that are blurred, or not as fine as they should be.
	provisional int
	// meanSquareFrequency is that of each coordinate's ω over the steps.
	meanSquareFrequency [maxDim]float64
	// later has the measurements of the step after the one being revised.
	later [maxDim]measurement
}

const (
	// An axis passes with this much more edge and spacing than it was laid for, because measurements
	// move with the nodes. Those of a corner move most.
	edgeLeeway, spacingLeeway, kinkedSpacingLeeway = 20, 1.1, 1.35
	// An axis falls a little short if its error, in allowances, and its spacing, as a multiple of the
	// needed one, are below these. Further out the estimate of the error cannot be trusted.
	smallError, smallOvershoot = 1000, 1.35
	// meanErrorLimit is the mean of such errors over all axes that does not justify another round.
	meanErrorLimit = 2
	// roundZoom is the most that one round refines an axis: a coarse one's measurements carry no further.
	roundZoom = 4
	// blurredCurvature allows for the sharpness of a likelihood that a blur in the step after hides.
	blurredCurvature = 2
	// A heavy tail holds more than its last node does. It is counted as that node over an eighth of the axis.
	heavyTailShare = 1.0 / 8
	// A stored law is subdivided until h·√S is below storedSpacing, or an axis has longestStoredAxis nodes.
	storedSpacing, longestStoredAxis = 1.5, 1 << 10
	// Normal laws whose centres lie mergedGap sds apart add up to a curve with a ripple below 1e-6.
	mergedGap = 1.15
)

// accepts reports whether the boxes that were measured will do.
func (r *reviser) accepts() bool {
	return !r.layAll && r.faults == 0 && r.smallErrors < meanErrorLimit*float64(len(r.next)*r.chain.dim)
}

func (r *reviser) nextBox(k int) *box { return &r.next[k-r.chain.first] }

// revise lays anew the axes of step k that need it. Steps come last to first.
func (r *reviser) revise(k int, measured *[maxDim]measurement) {
	c, t := r.chain, r.chain.transition(k)
	if k == c.first && t != nil {
		r.addCorrelatedCurvature(measured)
	}
	for i := range c.dim {
		m, a := &measured[i], &c.box(k)[i]
		r.meanSquareFrequency[i] += math.Pow(r.frequency(m), 2) / float64(len(r.next))
		covers := !(m.edge > edgeLeeway*math.Exp(-r.depth))
		if !covers && (t == nil || r.tailTooLong(m, a)) {
			// The axis cannot grow, so the loss is reported.
			c.slack += m.edge * float64(a.n) * heavyTailShare
			m.clip(a)
			covers = true
		}
		if t == nil {
			r.reviseStoredAxis(i, m)
		} else {
			r.reviseAxis(k, &t.quadratures[i].conditional, m, covers)
		}
	}
	if k+1 < c.end {
		blurred := c.blurUnresolved(k+1, r.nextBox(k), r.nextBox(k+1), &r.later)
		if blurred {
			r.faults++
			r.provisional++
		}
	}
	r.later = *measured
}

// addCorrelatedCurvature adds to each curvature of the first step those of the later coordinates,
// which a correlated initial law moves along with it.
func (r *reviser) addCorrelatedCurvature(measured *[maxDim]measurement) {
	c := r.chain
	slopes := c.transitions.initial.slopes(c.first, &origin, c.box(c.first))
	for i := c.dim - 1; i >= 0; i-- {
		root := math.Sqrt(measured[i].curvature)
		for j := i + 1; j < c.dim; j++ {
			root += slopes[j][maxDim+i] / measured[j].scale()
		}
		measured[i].curvature = root * root
	}
}

// reviseStoredAxis halves the cells of a stored law if later rows say more of it than they resolve.
func (r *reviser) reviseStoredAxis(i int, m *measurement) {
	c := r.chain
	a := &c.box(c.first)[i]
	needed := min(storedSpacing*r.shrink/math.Sqrt(m.curvature), r.widestForNextStep(c.first, i))
	if a.spacing > needed && a.n < longestStoredAxis && r.provisional == 0 {
		finer := c.resumed.subdivide(i, 2)
		c.resumed = &finer
		r.next[0] = finer.box
		r.faults++
	}
}

// reviseAxis judges the axis of one coordinate at step k, and lays it anew if it must.
func (r *reviser) reviseAxis(k int, law *conditional, m *measurement, covers bool) {
	c, i := r.chain, law.coordinate
	a, next := &c.box(k)[i], &r.nextBox(k)[i]
	if k+1 < c.end && c.box(k+1).blurred() {
		m.curvature *= blurredCurvature
	}
	needed, interpolation := r.spacings(law, m)
	if a.interpolated {
		needed = max(needed, interpolation)
	}
	widest := r.widestForNextStep(k, i)
	overshoot := a.spacing / min(needed, widest)
	leeway := spacingLeeway
	if c.kinked {
		leeway = kinkedSpacingLeeway
	}
	if !covers || overshoot > leeway || a.blur > 0 {
		r.countShortfall(a, m, overshoot)
	} else if !r.layAll {
		return
	}
	if !r.layAll {
		// An axis only gets finer from here on, so that the rounds come to an end.
		widest = min(widest, a.spacing)
	}
	*next = r.axisFor(law, m, widest)
	if next.spacing < a.spacing/roundZoom {
		next.spacing = a.spacing / roundZoom
		next.interpolated = next.interpolated || a.interpolated
		r.cover(next, m)
		r.provisional++
	}
}

// countShortfall records an axis whose spacing is overshoot times what it needs, or that cuts off
// its law. The errors are those of resolution, over the allowance exp(−depth).
func (r *reviser) countShortfall(a *axis, m *measurement, overshoot float64) {
	excess := math.Exp(r.depth * (1 - 1/(overshoot*overshoot)))
	if a.interpolated {
		excess = math.Pow(overshoot, float64(r.stencilWidth))
	}
	excess += m.edge * math.Exp(r.depth)
	if excess < smallError && overshoot < smallOvershoot && a.blur == 0 {
		r.smallErrors += excess
	} else {
		r.faults++
	}
}

// widestForNextStep bounds the spacing of axis i at step k, so that its nodes do not show as separate
// peaks in the step after. That is needed when the vectors must look like densities, and prudent
// under a nonlinear transition, for which a mean curvature says too little.
func (r *reviser) widestForNextStep(k, i int) float64 {
	c, widest := r.chain, math.Inf(1)
	if r.asDensity == 0 && !c.nonlinear || k+1 == c.end {
		return widest
	}
	t := c.transition(k + 1)
	slopes := t.slopes(k+1, c.box(k), c.box(k+1))
	for j, q := range t.quadratures {
		noise, next := r.later[j].noise, &r.nextBox(k + 1)[j]
		if r.asDensity > 0 {
			widest = min(widest, mergedGap*max(noise, next.spacing)/slopes[j][i])
		} else if !q.linear && !next.interpolated {
			widest = min(widest, mergedGap*r.shrink*noise/slopes[j][i])
		}
	}
	return widest
}
