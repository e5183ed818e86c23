// Package density turns probabilities at equally spaced nodes into the law of a continuous state.
//
// The recursions use nodes as far apart as 0.85 sd. Sums over such nodes give moments to many
// digits, but a curve drawn through the values does not give quantiles. So this package
// interpolates the logarithm of the density, by a polynomial through the eight nearest nodes, which
// is exact for a Gaussian. Where the values are not smooth and positive, as in rounding noise or
// at a cliff, it joins them with straight lines.
//
// Positions come in three units: x is the state, z = z0 + t·h is the coordinate in which nodes are
// equally spaced, and t counts nodes. A cell is the interval between two neighbouring nodes.
//
// The files:
//
//	grid.go         the law, with its moments, density and mode
//	integral.go     its distribution function and quantiles
//	interpolate.go  the polynomials through the log density
//	maps.go         the maps from z to x
package density

import (
	"math"
	"slices"

	"lmmd/internal/simd"
)

// Shares of the largest value below which a node is left out.
const (
	// keepCut applies altogether. It keeps the values clear of underflow.
	keepCut = 1e-290
	// integralCut applies to integrals. It leaves six digits to a tail of 1e-16, the least that a
	// probability near 1 can tell from 0.
	integralCut = 1e-22
	// rangeCut applies to Range and Mode. It lies above the rounding noise of a Fourier series.
	rangeCut = 1e-12
)

const (
	// edgeRounding is how far, in nodes, rounding may put the first or last node outside the grid.
	edgeRounding = 1e-9
	// peakShortfall is how far the log density at the node nearest a peak can lie below that peak:
	// (h/2)²/2 for a Gaussian, up to a spacing h of 1.5 sd.
	peakShortfall = 0.3
)

// Grid is the law of one state, and an engine.Marginal. The zero value is ready for Reset. It
// computes only what is asked for, reuses its memory, and is not safe for concurrent use.
type Grid struct {
	p     []float64 // the values, scaled so that the largest is 1
	z0, h float64
	m     Map

	// padded holds log p with reach further values at each end, and gaps bridged. It is empty
	// until needed. gaps says that some values are not positive.
	padded []float64
	gaps   bool
	// logMass is the logarithm of the integral of p over z, or NaN until needed.
	logMass float64
	cells   cells
	scratch []float64
}

// Reset makes g the law whose probability at z0 + i·h is proportional to p[i], with h > 0. The
// state is m.At(z), or z when m is nil. p is copied. It may hold zeros and small negative values.
// When only one value is not zero the law is a point, and when none is positive every result is NaN.
func (g *Grid) Reset(p []float64, z0, h float64, m Map) {
	top := simd.Max(p)
	g.padded = g.padded[:0]
	g.cells.mass = g.cells.mass[:0]
	g.logMass = math.NaN()
	g.h = h
	g.m = m
	if !(top > 0 && finite(top+1/top)) {
		g.p = append(g.p[:0], 1)
		g.z0 = math.NaN()
		return
	}
	lo, hi := simd.Span(p, max(top*keepCut, math.SmallestNonzeroFloat64))
	g.z0 = z0 + float64(lo)*h
	g.p = resize(g.p, hi-lo)
	simd.Scale(g.p, 1/top, p[lo:hi])
}

func resize(v []float64, n int) []float64 { return slices.Grow(v[:0], n)[:n] }

// state returns the state at t.
func (g *Grid) state(t float64) float64 { return State(g.m, g.z0+t*g.h) }

// position returns the t of a state.
func (g *Grid) position(x float64) float64 {
	if g.m != nil {
		x = g.m.Inverse(x)
	}
	return (x - g.z0) / g.h
}

// Moments returns the mean and the standard deviation.
func (g *Grid) Moments() (mean, sd float64) {
	var mass, first, second float64
	if g.m == nil {
		middle := float64(len(g.p) / 2)
		t := -middle
		for _, p := range g.p {
			mass, first, second = mass+p, first+p*t, second+p*t*t
			t++
		}
		first /= mass
		return g.state(middle + first), g.h * math.Sqrt(max(0, second/mass-first*first))
	}
	g.scratch = resize(g.scratch, len(g.p))
	for i := range g.p {
		g.scratch[i] = g.state(float64(i))
	}
	mass = simd.Sum(g.p)
	mean = simd.Dot(g.p, g.scratch) / mass
	for i, x := range g.scratch {
		second += g.p[i] * (x - mean) * (x - mean)
	}
	return mean, math.Sqrt(max(0, second/mass))
}

// Range returns an interval outside which the density is below 1e-12 of its peak.
func (g *Grid) Range() (lo, hi float64) {
	first, end := simd.Span(g.p, rangeCut)
	return g.state(float64(max(first-1, 0))), g.state(float64(min(end, len(g.p)-1)))
}

// logs returns log p, computing it on first use. It needs two nodes.
func (g *Grid) logs() []float64 {
	n := len(g.p)
	if len(g.padded) == 0 {
		g.padded = resize(g.padded, n+2*reach)
		logs := g.padded[reach : reach+n]
		simd.Log(logs, g.p)
		g.gaps = !finite(simd.Sum(logs))
		if g.gaps {
			bridge(logs)
		}
		extend(g.padded, reach, reach+n)
	}
	return g.padded[reach : reach+n]
}

// bridge replaces each run of values that are not finite by a straight line between its
// neighbours, so that the stencils beside a gap see no cliff.
func bridge(logs []float64) {
	last := -1
	for i, v := range logs {
		if !finite(v) {
			continue
		}
		from := v
		if last >= 0 {
			from = logs[last]
		}
		for j := last + 1; j < i; j++ {
			logs[j] = from + (v-from)*float64(j-last)/float64(i-last)
		}
		last = i
	}
	for j := last + 1; j < len(logs); j++ {
		logs[j] = logs[last]
	}
}

// LogDensity returns the logarithm of the density of the state at x. It keeps its relative accuracy
// in the tails as far as the nodes do, and is −Inf beyond them.
func (g *Grid) LogDensity(x float64) float64 {
	n := len(g.p)
	t := g.position(x)
	if n == 1 || !(t >= -edgeRounding && t <= float64(n-1)+edgeRounding) {
		return math.Inf(-1)
	}
	t = min(max(t, 0), float64(n-1))
	v := Interpolate(g.logs(), t)
	if i := min(int(t), n-2); g.gaps && min(g.p[i], g.p[i+1]) <= 0 {
		v = math.Log(max(0, g.p[i]+(t-float64(i))*(g.p[i+1]-g.p[i])))
	}
	if math.IsNaN(g.logMass) {
		g.logMass = math.Log(g.h * (simd.Sum(g.p) - (g.p[0]+g.p[n-1])/2))
	}
	if g.m != nil {
		_, slope := g.m.At(g.z0 + t*g.h)
		v -= math.Log(slope)
	}
	return v - g.logMass
}

// Density returns the density of the state at x.
func (g *Grid) Density(x float64) float64 { return math.Exp(g.LogDensity(x)) }

// Mode returns the state at which the density is highest.
func (g *Grid) Mode() float64 {
	if len(g.p) == 1 {
		return g.state(0)
	}
	logs := g.logs()
	first := 0
	if g.m != nil {
		// A small slope would make a mode of the noise in a tail.
		var end int
		first, end = simd.Span(g.p, rangeCut)
		g.scratch = append(g.scratch[:0], logs[first:end]...)
		logs = g.scratch
		for i := range logs {
			_, slope := g.m.At(g.z0 + float64(first+i)*g.h)
			logs[i] -= math.Log(slope)
		}
	}
	// The highest peak may lie between nodes, beside one that is not the highest.
	floor := simd.Max(logs) - peakShortfall
	mode, best := math.NaN(), math.Inf(-1)
	for i, v := range logs {
		if v < floor || i > 0 && logs[i-1] > v || i+1 < len(logs) && logs[i+1] > v {
			continue
		}
		if t, height := summit(logs, i); height > best {
			mode, best = t, height
		}
	}
	return g.state(float64(first) + mode)
}
