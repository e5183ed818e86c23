package tensor

import "math"

// resolution turns measurements into axes.
//
// Given the state before, a coordinate's smoothed law has precision Q = 1/σ² + S, where σ is the
// transition's sd and S the curvature of the log likelihood of this and later rows. By Poisson
// summation, the trapezoid rule with spacing h is then off by about exp(−2π²/(h²Q)). Interpolation
// has only S to resolve, so it takes over where that allows the wider spacing.
type resolution struct {
	depth float64
	// trapezoid is the largest h·√Q, and interpolation the largest h·ω, where ω is the frequency that
	// the stencil must pass.
	trapezoid, interpolation float64
	stencilWidth             int
	// shrink is the factor by which refinement has narrowed every spacing.
	shrink float64
	// asDensity is the largest h, in sds of the law itself, at which an interpolated vector still
	// looks like a density. It is 0 when only the likelihood matters.
	asDensity float64
	// floor is a spacing for each coordinate below which nothing is gained (degenerate.go).
	floor [maxDim]float64
	// curvatureFactor corrects the curvature of an observation that is far from normal.
	curvatureFactor float64
	// longestAxis is the most nodes that a faint tail can justify.
	longestAxis float64
}

const (
	// Tolerances are kept to this range: rounding defeats a tighter one, and the error formulas above
	// hold only for small errors.
	tightestTolerance, loosestTolerance = 1e-12, 0.1
	// Each end of each axis of each step loses about exp(−depth) of the mass. extraSteps allows for a
	// lead-in, and depthMargin for derivatives, which weigh the tails more.
	extraSteps, depthMargin = 20, 2
	// leastDepth leaves the Hessian five digits, exp(−12), once its terms have cancelled.
	leastDepth = 12
	// Twelve nodes err by about (hω/2)^12/4. The law averages most of that away, and against the
	// Kalman filter a spacing wider by stencilAllowance leaves errors well within the tolerance.
	baseStencil, stencilAllowance = 12, 1.3
	// longestStencil keeps the rounding of high powers out of the weights.
	longestStencil = 20
	// densitySpacing, in sds, puts enough nodes under a law to read its quantiles.
	densitySpacing = 0.5
	// heavyTailCurvature allows for the poles of a heavy-tailed density, which slow the sum's convergence.
	heavyTailCurvature = 2

	// A notch of refinement must cut every error severalfold. It narrows the spacing, and that of
	// stencils further. A corner leaves an error of order h², so it takes a larger notch.
	notch, stencilNotch, kinkedNotch = 0.86, 0.93, 0.6
	// It also deepens the boxes, for twelve times less lost mass, and lets the axes grow.
	depthPerNotch, lengthPerNotch = 2.5, 1.5

	// The pilot need only find the laws, so its spacings, for errors near 1e-5, and stencils are
	// coarse. It goes deeper, because later rows may move a smoothed law into a filtered tail.
	pilotSpacing, pilotDensitySpacing, pilotStencil, pilotExtraDepth = 1.3, 0.6, 8, 4
)

// longestAxes has resolution.longestAxis by dimension. It keeps a box within a million nodes.
var longestAxes = [...]float64{1: 4000, 2: 400, 3: 100}

// neededResolution returns the one that meets the chain's tolerance.
func (c *chain) neededResolution() resolution {
	notches := float64(c.want.Refine)
	tolerance := min(max(c.want.Tolerance, tightestTolerance), loosestTolerance)
	axes := float64((c.sys.Rows + extraSteps) * c.dim)
	depth := max(math.Log(axes/tolerance)+depthMargin, leastDepth+math.Log1p(c.informationRatio))
	r := resolution{
		depth:           depth + depthPerNotch*notches,
		stencilWidth:    min(baseStencil+2*c.want.Refine, longestStencil),
		shrink:          math.Pow(notch, notches),
		curvatureFactor: 1,
		longestAxis:     longestAxes[c.dim] * math.Pow(lengthPerNotch, notches),
	}
	if c.kinked {
		r.shrink = math.Pow(kinkedNotch, 1+notches)
		// A corner's curvature grows as the spacing shrinks, which would compound each refinement.
		r.curvatureFactor = math.Pow(kinkedNotch, notches)
	}
	if c.heavyTails {
		r.curvatureFactor *= heavyTailCurvature
	}
	// These two invert the errors of the trapezoid rule and of the stencil, at about exp(−depth).
	r.trapezoid = r.shrink * math.Pi * math.Sqrt(2/depth)
	r.interpolation = stencilAllowance * r.shrink * math.Pow(stencilNotch, notches) * 2 * math.Pow(8*math.Exp(-depth), 1.0/baseStencil)
	if c.want.Filtered {
		r.asDensity = densitySpacing * r.shrink
	}
	return r
}

// forPilot returns the coarse resolution from which the passes can reach r.
func (r resolution) forPilot() resolution {
	r.depth += pilotExtraDepth
	r.trapezoid, r.interpolation = pilotSpacing, pilotSpacing
	r.asDensity = pilotDensitySpacing
	r.stencilWidth = pilotStencil
	r.shrink = 1
	return r
}

const (
	// nonNormalSpacing allows for poles and double exponentials, which make a transition's density
	// harder to sum than its curvature says.
	nonNormalSpacing = 0.62
	// A stencil's nodes are at most stencilSpacing sds of the law apart, so that several lie under it.
	stencilSpacing = 0.7
	// stencilGain is how much wider its spacing must be for a stencil to be worth its negative weights.
	stencilGain = 1.4
	// pointReach widens the axis of a law that is almost a point: its derivatives spread further.
	pointReach = 1.6
	// faintTail is the height, relative to the peak, below which a tail may be cut off at longestAxis.
	faintTail = 1e-4
)

// spacings returns the widest spacing for the trapezoid rule, and for interpolation, which is 0
// unless the law is normal.
func (r *resolution) spacings(law *conditional, m *measurement) (trapezoid, interpolation float64) {
	if law.flat {
		return r.trapezoid * min(m.width(), 1/math.Sqrt(m.curvature)), 0
	}
	trapezoid = r.trapezoid * m.noise / math.Sqrt(1+m.curvature*m.noise*m.noise)
	if !law.normal {
		return nonNormalSpacing * trapezoid, 0
	}
	interpolation = r.interpolation / r.frequency(m)
	if r.asDensity > 0 {
		interpolation = min(interpolation, r.asDensity*m.width())
	}
	return trapezoid, interpolation
}

// frequency is ω, the rate at which the derivatives of a likelihood grow with their order. The n-th
// of a Gaussian is about (n·S/e)^(n/2) times its value.
func (r *resolution) frequency(m *measurement) float64 {
	return math.Sqrt(m.curvature*float64(r.stencilWidth)/math.E + m.slope*m.slope)
}

// axisFor returns the axis that a measurement calls for, with a spacing of at most widest.
func (r *resolution) axisFor(law *conditional, m *measurement, widest float64) axis {
	trapezoid, interpolation := r.spacings(law, m)
	interpolation = min(interpolation, widest, max(stencilSpacing*r.shrink*m.width(), r.floor[law.coordinate]))
	a := axis{spacing: min(trapezoid, widest)}
	if interpolation > stencilGain*trapezoid {
		a = axis{spacing: interpolation, interpolated: true}
	}
	r.cover(&a, m)
	return a
}

// cover makes an axis reach over a measured law, and the stencils around it.
func (r *resolution) cover(a *axis, m *measurement) {
	if !a.interpolated {
		a.cover(m.lo, m.hi)
		return
	}
	reach := float64(r.stencilWidth/2+1) * a.spacing
	if m.sd < a.spacing/2 {
		reach *= pointReach
	}
	a.cover(min(m.lo-a.spacing, m.mean-reach), max(m.hi+a.spacing, m.mean+reach))
}

// tailTooLong reports whether a law's tail is faint, and too long for the axis to follow.
func (r *resolution) tailTooLong(m *measurement, a *axis) bool {
	return m.edge < faintTail && m.hi-m.lo > r.longestAxis*a.spacing
}
