package tensor

import (
	"math"
)

// gauge turns measurements into axes.
//
// Given the state before, a coordinate's smoothed law has precision Q = 1/σ² + S, where σ is the
// transition's sd and S the curvature of the log likelihood of this and later rows. A sum over
// nodes h apart is then off by about exp(−2π²/(h²Q)). Interpolation has only S to resolve, so it
// takes over where that allows the wider spacing.
type gauge struct {
	// depth is −log of the share of the peak at which a box may end.
	depth float64
	// direct is h·√Q, and narrow is h times the frequency that the stencil must pass.
	direct, narrow float64
	width          int
	// shrink is the factor by which refinement has narrowed every spacing.
	shrink float64
	// finest is the largest h, in sds of the law itself, at which the vector must look like a
	// density. It is 0 when only the likelihood matters.
	finest float64
	// floor is a spacing for each coordinate below which nothing is gained, and derivatives only
	// lose to rounding. It exceeds the law's own sd when the state's noise is heading to 0.
	floor [most]float64
}

// A notch of refinement narrows the spacing by this much. A corner leaves an error of order h²,
// so it takes a larger notch.
const notch, kinkedNotch = 0.86, 0.6

// scoutWidth is the number of nodes in the scout's stencils.
const scoutWidth = 8

// gauges returns the gauge of the scout, and that of the final plan.
func (p *process) gauges() (coarse, fine gauge) {
	// Each end of each axis of each step loses mass, and derivatives weigh the tails more.
	notches := float64(p.want.Refine)
	tolerance := min(max(p.want.Tolerance, 1e-12), 0.1)
	depth := max(math.Log(float64((p.rows+20)*len(p.moves))/tolerance)+2, 12+math.Log1p(p.contrast))
	shrink := math.Pow(notch, notches)
	if p.kinked {
		shrink = math.Pow(kinkedNotch, 1+notches)
	}
	fine = gauge{depth: depth + 2.5*notches, shrink: shrink, direct: shrink * math.Pi * math.Sqrt(2/depth), width: min(12+2*p.want.Refine, 20)}
	// Twelve nodes err by about (hω/2)^12/4 at frequency ω. The law averages most of that away, and
	// against the Kalman filter a further 1.3 leaves errors well within the tolerance.
	fine.narrow = 1.3 * shrink * math.Pow(0.93, notches) * 2 * math.Pow(8*math.Exp(-depth), 1.0/12)
	if p.want.Filtered {
		fine.finest = 0.5 * shrink
	}
	return gauge{depth: fine.depth + 4, direct: 1.3, narrow: 1.3, width: scoutWidth, shrink: 1, finest: 0.6}, fine
}

// reading is what is measured of one coordinate at one step.
type reading struct {
	// mean and sd are those of its law, which is negligible outside [lo, hi].
	mean, sd, lo, hi float64
	// edge is the law at the ends of the axis that it was measured on, relative to its peak.
	edge float64
	// noise is σ, at the sources where it is smallest. curvature is S, and slope the mean slope of
	// the same log likelihood.
	noise, curvature, slope float64
}

// width is the sd of the law, or for a point a length that rounding cannot blur.
func (r *reading) width() float64 { return max(r.sd, 1e-7*math.Abs(r.mean), 1e-10) }

// scale is the length over which the likelihood of this and later rows changes with the centre of
// the transition.
func (r *reading) scale() float64 { return math.Sqrt(r.noise*r.noise + 1/r.curvature) }

// spacings returns the widest spacing for a direct sum, and for interpolation, which is 0 when
// the rule does not allow it.
func (g *gauge) spacings(m *move, r *reading) (direct, narrow float64) {
	if m.flat {
		return g.direct * min(r.width(), 1/math.Sqrt(r.curvature)), 0
	}
	direct = g.direct * r.noise / math.Sqrt(1+r.curvature*r.noise*r.noise)
	if !m.normal() {
		// Poles and double exponentials make these densities rougher than their curvature says.
		return 0.62 * direct, 0
	}
	if narrow = g.narrow / g.frequency(r.curvature, r.slope); g.finest > 0 {
		narrow = min(narrow, g.finest*r.width())
	}
	return direct, narrow
}

// frequency is the rate at which the derivatives of a likelihood grow with their order. The n-th
// of a Gaussian is about (n·S/e)^(n/2) times its value.
func (g *gauge) frequency(curvature, slope float64) float64 {
	return math.Sqrt(curvature*float64(g.width)/math.E + slope*slope)
}

// lay returns the axis that a reading calls for, with a spacing of at most widest.
func (g *gauge) lay(m *move, r *reading, widest float64) axis {
	direct, narrow := g.spacings(m, r)
	a := axis{step: min(direct, widest)}
	if narrow = min(narrow, widest, max(0.7*g.shrink*r.width(), g.floor[m.state])); narrow > 1.4*direct {
		a.step, a.narrow = narrow, true
	}
	g.span(&a, r)
	return a
}

// span makes an axis cover a reading, and the stencils around it.
func (g *gauge) span(a *axis, r *reading) {
	lo, hi := r.lo, r.hi
	if a.narrow {
		reach := float64(g.width/2+1) * a.step
		if r.sd < a.step/2 {
			// Derivatives of a law that is almost a point spread further than it does itself.
			reach *= 1.6
		}
		lo, hi = min(lo-a.step, r.mean-reach), max(hi+a.step, r.mean+reach)
	}
	a.cover(lo, hi)
}

// cramped reports whether an axis has grown as long as a faint tail can justify.
func (p *process) cramped(r *reading, step float64) bool {
	longest := [...]float64{1: 4000, 2: 400, 3: 100}[len(p.moves)] * math.Pow(1.5, float64(p.want.Refine))
	return r.edge < 1e-4 && r.hi-r.lo > longest*step
}
