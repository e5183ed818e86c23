package spectral

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/integrate/quad"

	"lmmd/internal/law"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// exactness sets the accuracy of every integral over the box: about exp(−exactness) of its scale,
// or 1e-13, which is near the rounding of a sum over the nodes.
const exactness = 30

// axis is one state's side of the box. The basis is in the state x. Integrals are in the coordinate
// z of package system, in which a state on a half-line or an interval has smooth densities.
type axis struct {
	lo, width float64
	chart     density.Map
	// zLo and zHi bound the coordinate, and steepest is the largest dx/dz between them.
	zLo, zHi, steepest float64
	// top is the highest frequency of the basis.
	top int
}

// nearEdge is how close to the end of its support, as a share of the box, a state is followed: its
// coordinate is infinite at the end itself.
const nearEdge = 1e-10

func newAxis(box [2]float64, support law.Support, top int) axis {
	lo, hi := box[0], box[1]
	a := axis{lo: lo, width: hi - lo, chart: density.MapOnto(support), zLo: lo, zHi: hi, steepest: 1, top: top}
	switch support {
	case law.Positive:
		a.zLo, a.zHi = math.Log(max(lo, nearEdge*hi)), math.Log(hi)
		a.steepest = hi
	case law.Unit:
		a.zLo, a.zHi = a.chart.Inverse(max(lo, nearEdge*hi)), a.chart.Inverse(min(hi, 1-nearEdge))
		_, a.steepest = a.chart.At(min(max(0, a.zLo), a.zHi))
	}
	return a
}

// state returns x(z) and dx/dz.
func (a *axis) state(z float64) (x, slope float64) {
	if a.chart == nil {
		return z, 1
	}
	return a.chart.At(z)
}

// angular returns the highest angular frequency in z of the basis function of frequency l.
func (a *axis) angular(l int) float64 { return 2 * math.Pi * float64(l) / a.width * a.steepest }

// cycles returns how often an angular frequency repeats across the axis.
func (a *axis) cycles(angular float64) float64 { return angular * (a.zHi - a.zLo) / (2 * math.Pi) }

// rule integrates over an axis. An integrand need not vanish at the edges, as a Fejér density never
// does, so the trapezoid rule would be of second order only. This is the Gauss-Legendre rule under
// the map asin(αu)/asin(α) of Kosloff and Tal-Ezer, which spaces the inner nodes almost evenly and
// so needs only a few more than one for each cycle.
type rule struct {
	*axis
	alpha      float64
	z, weights []float64
	// summation is the matrix of series, once it has been asked for.
	summation *operator
}

// ruleSize returns the number of nodes that integrate the given number of cycles, rounded up to
// whole vectors of eight. The nodes that crowd at the two ends are extra.
func ruleSize(cycles float64) float64 { return 8 * math.Ceil((cycles+exactness/2)/8) }

// newRule takes the α at which the error that the map itself causes is exp(−exactness).
func newRule(a *axis, n int) *rule {
	r := &rule{axis: a, alpha: 1 / math.Cosh(exactness/float64(2*n)), z: make([]float64, n), weights: make([]float64, n)}
	quad.Legendre{}.FixedLocations(r.z, r.weights, -1, 1)
	if r.z[0] > r.z[n-1] {
		slices.Reverse(r.z)
	}
	for i, u := range r.z {
		z, slope := r.fromUnit(u)
		r.z[i] = z
		r.weights[i] *= slope
	}
	return r
}

// fromUnit maps [−1, 1] to the axis.
func (r *rule) fromUnit(u float64) (z, slope float64) {
	scale := (r.zHi - r.zLo) / 2 / math.Asin(r.alpha)
	return (r.zLo+r.zHi)/2 + scale*math.Asin(r.alpha*u), scale * r.alpha / math.Sqrt((1-r.alpha*u)*(1+r.alpha*u))
}

// toUnit is the inverse of fromUnit.
func (r *rule) toUnit(z float64) (u float64) {
	return math.Sin((2*z-r.zLo-r.zHi)/(r.zHi-r.zLo)*math.Asin(r.alpha)) / r.alpha
}

// interpolation returns the map from values at the nodes to values at the given coordinates, by
// the barycentric form of the polynomial in u.
func (r *rule) interpolation(at []float64) *operator {
	o := new(operator)
	o.reshape(len(r.z), len(at))
	to, totals := make([]float64, len(at)), make([]float64, len(at))
	for j, z := range at {
		to[j] = r.toUnit(z)
	}
	for i, z := range r.z {
		u := r.toUnit(z)
		_, slope := r.fromUnit(u)
		weight := float64(1-2*(i%2)) * math.Sqrt((1-u*u)*r.weights[i]/slope)
		for j := range to {
			// A point on a node takes all its value from that node.
			o.Row(i)[j] = weight / cmp.Or(to[j]-u, 1e-100)
		}
		simd.Axpy(totals, 1, o.Row(i))
	}
	simd.Recip(totals, totals)
	for i := range r.z {
		simd.Mul(o.Row(i), o.Row(i), totals)
	}
	return o
}

// By Tricomi's formula Gauss node t, from 0, is −shrink·cos((t + ¾)·step), to within n⁻⁴ away from
// the ends. That makes a rule a density.Map from node numbers to the state.
func (r *rule) tricomi() (step, shrink float64) {
	n := float64(len(r.z)) + 0.5
	return math.Pi / n, 1 - 1/(8*n*n)
}

// coordinate returns z at node number t, and its slope.
func (r *rule) coordinate(t float64) (z, slope float64) {
	step, shrink := r.tricomi()
	sin, cos := math.Sincos((t + 0.75) * step)
	z, slope = r.fromUnit(-shrink * cos)
	return z, slope * shrink * sin * step
}

// number is the inverse of coordinate, and is infinite outside the axis.
func (r *rule) number(z float64) float64 {
	step, shrink := r.tricomi()
	u := r.toUnit(z) / shrink
	if !(r.zLo < z && z < r.zHi && math.Abs(u) < 1) {
		return math.Copysign(math.Inf(1), 2*z-r.zLo-r.zHi)
	}
	return math.Acos(-u)/step - 0.75
}

// At implements density.Map.
func (r *rule) At(t float64) (x, slope float64) {
	z, inner := r.coordinate(t)
	x, outer := r.state(z)
	return x, inner * outer
}

// Inverse implements density.Map.
func (r *rule) Inverse(x float64) float64 {
	if r.chart != nil {
		x = r.chart.Inverse(x)
	}
	return r.number(x)
}

// tabulate returns the basis up to frequency top at the nodes, times a factor for each
// frequency and one for each node.
func (r *rule) tabulate(top int, ofFrequency func(l int) float64, ofNode func(weight, slope float64) float64) *operator {
	o := new(operator)
	o.reshape(functions(top), len(r.z))
	for i, z := range r.z {
		x, slope := r.state(z)
		u := 2 * math.Pi * (x - r.lo) / r.width
		node := ofNode(r.weights[i], slope)
		o.Data[i] = node * ofFrequency(0)
		for l := 1; l <= top; l++ {
			sin, cos := math.Sincos(float64(l) * u)
			scale := node * ofFrequency(l)
			o.Row(2*l - 1)[i], o.Row(2 * l)[i] = scale*cos, scale*sin
		}
	}
	return o
}

// series returns the matrix that sums a series at the nodes. top is the same at every call.
func (r *rule) series(top int) *operator {
	if r.summation == nil {
		r.summation = r.tabulate(top, r.seriesFactor, func(_, _ float64) float64 { return 1 })
	}
	return r.summation
}

// seriesFactor multiplies a coefficient, the integral of a density against a basis function, in
// the series that gives the density back.
func (a *axis) seriesFactor(l int) float64 { return float64(1+min(l, 1)) / a.width }

// cartesian lists the points of the grid with the given values along each axis, the last fastest.
func cartesian(axes [][]float64) [][]float64 {
	n := 1
	for _, values := range axes {
		n *= len(values)
	}
	points := make([][]float64, len(axes))
	run := n
	for j, values := range axes {
		run /= len(values)
		points[j] = make([]float64, n)
		for i := range points[j] {
			points[j][i] = values[i/run%len(values)]
		}
	}
	return points
}

// grid is a rule for each state.
type grid struct {
	rules []*rule
	sizes []int
	// points has each state's coordinate at every node.
	points [][]float64
}

func newGrid(axes []axis, sizes []int) grid {
	g := grid{sizes: sizes}
	var z [][]float64
	for j, n := range sizes {
		g.rules = append(g.rules, newRule(&axes[j], n))
		z = append(z, g.rules[j].z)
	}
	g.points = cartesian(z)
	return g
}

// weights returns the quadrature weight of every node.
func (g *grid) weights() []float64 {
	var axes [][]float64
	for _, r := range g.rules {
		axes = append(axes, r.weights)
	}
	each := cartesian(axes)
	for _, factor := range each[1:] {
		simd.Mul(each[0], each[0], factor)
	}
	return each[0]
}

func (g *grid) all() window { return window{0, g.count()} }

func (g *grid) count() int { return len(g.points[0]) }

// volume is the product of the sizes. Three axes within nodeLimit do not overflow it.
func volume(sizes []int) int {
	n := 1
	for _, size := range sizes {
		n *= size
	}
	return n
}
