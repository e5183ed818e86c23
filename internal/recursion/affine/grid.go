package affine

import "math"

// grid places the nodes: the state at position t is scale·sinh²(step·t), and node j lies at
// t = j + ½ for lo <= j < hi. Nodes are evenly spaced in the square root of the state below
// scale, and in its logarithm above.
type grid struct {
	scale, step float64
	lo, hi      int
}

func (g grid) size() int { return g.hi - g.lo }

func (g grid) at(t float64) float64 {
	s := math.Sinh(g.step * t)
	return g.scale * s * s
}

// slope is the derivative of at.
func (g grid) slope(t float64) float64 { return g.scale * g.step * math.Sinh(2*g.step*t) }

// position is the inverse of at.
func (g grid) position(v float64) float64 { return math.Asinh(math.Sqrt(v/g.scale)) / g.step }

// edge is the number of nodes at either end of the box that the state should keep clear of.
const edge = 3

// fewestNodes keeps room for the edges of the box on either side of the state.
const fewestNodes = 12

// covering returns the grid with the same spacing that reaches from low to high. One that would start
// within an edge of 0 starts there, where nothing can be lost.
func (g grid) covering(low, high float64) grid {
	g.lo = int(g.position(low))
	if g.lo < edge {
		g.lo = 0
	}
	g.hi = max(int(g.position(high))+1, g.lo+fewestNodes)
	return g
}

// windowedSinc is the cardinal function sin(πt)/(πt) under a Gaussian window.
func windowedSinc(t, window float64) float64 {
	const flat = 1e-9 // nearer to 0, the function is 1 to rounding
	if math.Abs(t) < flat {
		return 1
	}
	return math.Sin(math.Pi*t) / (math.Pi * t) * math.Exp(-t*t/(2*window*window))
}

// windowReach is how many standard deviations of a window matter: there it is 2e-11, below any ε.
const windowReach = 7

// cardinals sets dst to the basis functions ℓ_j at position t. They are even in t, and so smooth in
// the state at 0. Those of nodes outside the box go to its end nodes, so they sum to 1 everywhere.
func (g grid) cardinals(dst []float64, t, window float64) {
	clear(dst)
	reach := int(windowReach*window) + 1
	for j := int(t) - reach; j <= int(t)+reach; j++ {
		node := min(max(j, -1-j, g.lo), g.hi-1)
		dst[node-g.lo] += windowedSinc(t-float64(j)-0.5, window)
	}
}
