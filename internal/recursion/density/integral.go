package density

import (
	"math"

	"lmmd/internal/simd"
)

// Each cell is integrated by the seven-point Lobatto rule, which takes its two nodes and five
// inner points.
const inner = 5

var (
	lobatto = func() [inner + 2]float64 {
		root := 2 * math.Sqrt(5.0/3)
		near, far := math.Sqrt((5-root)/11)/2, math.Sqrt((5+root)/11)/2
		return [...]float64{-0.5, -far, -near, 0, near, far, 0.5}
	}()
	lobattoBasis = [inner + 2]polynomial(lagrange(lobatto[:]...))

	lobattoWeights = func() (w [inner + 2]float64) {
		for j := range w {
			area := lobattoBasis[j].integral()
			w[j] = area.at(0.5)
		}
		return w
	}()
	innerWeights = simd.RowVector(lobattoWeights[1 : inner+1])
	// innerStencils takes a stencil's values to those at the inner points.
	innerStencils = func() simd.Matrix {
		m := simd.Matrix{Rows: inner, Cols: width, Stride: width}
		for _, u := range lobatto[1 : inner+1] {
			for j := range stencilBasis {
				m.Data = append(m.Data, stencilBasis[j].at(u))
			}
		}
		return m
	}()
)

// integral returns the integral of c, whose highest coefficient is 0, from the start of the cell.
func (c *polynomial) integral() (area polynomial) {
	area = polynomial{0, c[0], c[1] * 0.5, c[2] * (1.0 / 3), c[3] * 0.25, c[4] * 0.2, c[5] * (1.0 / 6), c[6] * (1.0 / 7)}
	area[0] = -area.at(-0.5)
	return area
}

// cells holds the integrals, over t, of the cells that carry mass.
type cells struct {
	first int       // the node at which cell 0 starts
	mass  []float64 // empty until needed
	total float64
	// values has the density at the inner points: a row for each point, a column for each cell.
	values simd.Matrix
	// Views for the kernels, kept here so that they are not allocated.
	stencils, sums simd.Matrix
}

// integrate fills g.cells on first use. It needs two nodes.
func (g *Grid) integrate() *cells {
	c := &g.cells
	if len(c.mass) > 0 {
		return c
	}
	g.logs()
	lo, hi := simd.Span(g.p, integralCut)
	lo, hi = max(lo-1, 0), min(hi+1, len(g.p))
	n := hi - lo - 1
	c.first = lo
	c.mass = resize(c.mass, n)
	c.values = simd.Matrix{Data: resize(c.values.Data, inner*n), Rows: inner, Cols: n, Stride: n}
	c.stencils = simd.Matrix{Data: g.padded[lo:], Rows: width, Cols: n, Stride: 1}
	c.sums = simd.RowVector(c.mass)
	simd.MatMul(&c.values, &innerStencils, &c.stencils, false)
	simd.Exp(c.values.Data, c.values.Data, 0)
	simd.MatMul(&c.sums, &innerWeights, &c.values, false)

	// The mean of a resolved density over a cell is about within the values at its ends: a Gaussian
	// peak inside the cell stays within this factor up to a spacing of 1.7 sd. Any other cell is
	// joined by a straight line.
	const slack = 1.3
	p := g.p[lo:hi]
	end := lobattoWeights[0]
	for i, m := range c.mass {
		low, high := p[i], p[i+1]
		if low > high {
			low, high = high, low
		}
		m += end * (low + high)
		if !(low > 0 && m <= slack*high && slack*m >= low) {
			m = (low + high) / 2
			for j, u := range lobatto[1 : inner+1] {
				c.values.Data[j*n+i] = m + u*(p[i+1]-p[i])
			}
		}
		c.mass[i] = m
	}
	c.total = simd.Sum(c.mass)
	return c
}

// shape returns the density over cell i as a polynomial.
func (g *Grid) shape(i int) (f polynomial) {
	c := &g.cells
	v, n := c.values.Data[i:], c.values.Stride
	v0, v1, v2, v3, v4, v5, v6 := g.p[c.first+i], v[0], v[n], v[2*n], v[3*n], v[4*n], g.p[c.first+i+1]
	b := &lobattoBasis
	for j := 0; j < width-1; j += 2 {
		f[j] = (v0+v6)*b[0][j] + (v1+v5)*b[1][j] + (v2+v4)*b[2][j] + v3*b[3][j]
		f[j+1] = (v0-v6)*b[0][j+1] + (v1-v5)*b[1][j+1] + (v2-v4)*b[2][j+1]
	}
	return f
}

// Tails returns P(X <= x) and P(X > x).
func (g *Grid) Tails(x float64) (below, above float64) {
	t := g.position(x)
	switch {
	case math.IsNaN(t):
		return t, t
	case t < 0:
		return 0, 1
	case t >= float64(len(g.p)-1):
		return 1, 0
	}
	c := g.integrate()
	t = min(max(t-float64(c.first), 0), float64(len(c.mass)))
	i := min(int(t), len(c.mass)-1)
	f := g.shape(i)
	area := f.integral()
	part := area.at(t - float64(i) - 0.5)
	below = (simd.Sum(c.mass[:i]) + part) / c.total
	above = (simd.Sum(c.mass[i+1:]) + (c.mass[i] - part)) / c.total
	return min(max(below, 0), 1), min(max(above, 0), 1)
}

// Quantile returns the state below which the law has probability p. With p uniform it draws from
// the law.
func (g *Grid) Quantile(p float64) float64 {
	if len(g.p) == 1 {
		return g.state(0)
	}
	c := g.integrate()
	// Counting from the nearer end keeps a small tail accurate.
	i, last := 0, len(c.mass)-1
	var part float64
	if p <= 0.5 {
		part = p * c.total
		for ; i < last && c.mass[i] < part; i++ {
			part -= c.mass[i]
		}
	} else {
		part = (1 - p) * c.total
		for i = last; i > 0 && c.mass[i] < part; i-- {
			part -= c.mass[i]
		}
		part = c.mass[i] - part
	}
	f := g.shape(i)
	return g.state(float64(c.first+i) + 0.5 + invert(&f, part, c.mass[i]))
}

// invert returns the u at which the integral of f, which is mass over the whole cell, reaches part.
func invert(f *polynomial, part, mass float64) float64 {
	if part <= 0 {
		return -0.5
	}
	if part >= mass {
		return 0.5
	}
	area := f.integral()
	// Newton's method inside a bracket, from the answer for a density with f's slope at the middle.
	lo, hi := -0.5, 0.5
	share := part / mass
	tilt := min(max(f[1]/mass, -2), 2) // a steeper line would be negative at one end
	base := 1 - tilt/2
	u := 2*share/(base+math.Sqrt(base*base+2*tilt*share)) - 0.5
	const mostSteps = 50 // enough for bisection alone to reach rounding
	for range mostSteps {
		excess := area.at(u) - part
		if excess > 0 {
			hi = u
		} else {
			lo = u
		}
		step := excess / f.at(u)
		u -= step
		if !(u >= lo && u <= hi) {
			u = (lo + hi) / 2
		} else if math.Abs(step) < lastNewtonStep {
			break
		}
	}
	return u
}
