package density

import "math"

const (
	// reach is how many nodes a stencil takes past each end of its cell.
	reach = 3
	width = 2*reach + 2
	// overshoot is how far an interpolated logarithm may leave the range of its cell's two nodes.
	// A Gaussian stays within it up to a spacing of 2.8 sd; past it the values are not smooth.
	overshoot = 1
	// lastNewtonStep ends Newton's method, whose error is then about its square, in nodes.
	lastNewtonStep = 1e-5
)

// polynomial holds coefficients by rising power of u, the distance from the middle of a cell.
type polynomial [width]float64

func (c *polynomial) at(u float64) float64 {
	v := u * u
	return c[0] + v*(c[2]+v*(c[4]+v*c[6])) + u*(c[1]+v*(c[3]+v*(c[5]+v*c[7])))
}

func (c *polynomial) derivative() (d polynomial) {
	for i := 1; i < width; i++ {
		d[i-1] = float64(i) * c[i]
	}
	return d
}

// lagrange returns, for each point, the polynomial that is 1 there and 0 at the others.
func lagrange(points ...float64) []polynomial {
	basis := make([]polynomial, len(points))
	for j, own := range points {
		c := polynomial{1}
		for _, other := range points {
			if other == own {
				continue
			}
			for i := width - 1; i >= 0; i-- {
				c[i] *= -other / (own - other)
				if i > 0 {
					c[i] += c[i-1] / (own - other)
				}
			}
		}
		basis[j] = c
	}
	return basis
}

var stencilBasis = [width]polynomial(lagrange(-3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5))

// fit sets c to the polynomial through a stencil's values. The stencil's symmetry halves the work.
func (c *polynomial) fit(s *[width]float64) {
	e0, e1, e2, e3 := s[0]+s[7], s[1]+s[6], s[2]+s[5], s[3]+s[4]
	o0, o1, o2, o3 := s[0]-s[7], s[1]-s[6], s[2]-s[5], s[3]-s[4]
	b := &stencilBasis
	for i := 0; i < width-1; i += 2 {
		c[i] = e0*b[0][i] + e1*b[1][i] + e2*b[2][i] + e3*b[3][i]
		c[i+1] = o0*b[0][i+1] + o1*b[1][i+1] + o2*b[2][i+1] + o3*b[3][i+1]
	}
}

// extend fills v outside [lo, hi), which holds two values or more, by continuing the parabola
// through the three values at each end.
func extend(v []float64, lo, hi int) {
	var left, right float64
	if hi-lo > 2 {
		left, right = v[lo]-2*v[lo+1]+v[lo+2], v[hi-1]-2*v[hi-2]+v[hi-3]
	}
	for i := lo - 1; i >= 0; i-- {
		v[i] = 2*v[i+1] - v[i+2] + left
	}
	for i := hi; i < len(v); i++ {
		v[i] = 2*v[i-1] - v[i-2] + right
	}
}

// fitCell sets c to the polynomial for the cell from node i to node i+1, whose values are finite.
// The stencil stops at the ends of logs and at values that are not.
func (c *polynomial) fitCell(logs []float64, i int) {
	if i >= reach && i+reach+2 <= len(logs) {
		c.fit((*[width]float64)(logs[i-reach:]))
		if finite(c[0]) {
			return
		}
	}
	lo, hi := i, i+2
	for lo > max(0, i-reach) && finite(logs[lo-1]) {
		lo--
	}
	for hi < min(len(logs), i+reach+2) && finite(logs[hi]) {
		hi++
	}
	var s [width]float64
	copy(s[lo-i+reach:], logs[lo:hi])
	extend(s[:], lo-i+reach, hi-i+reach)
	c.fit(&s)
}

func finite(v float64) bool { return v-v == 0 }

// Interpolate returns the log density at t, given its values at the nodes 0, 1, …, len(logs)−1.
// It is exact for a Gaussian. It is −Inf outside the nodes and beside a value that is not finite.
func Interpolate(logs []float64, t float64) float64 {
	if !(t >= 0 && t <= float64(len(logs)-1)) {
		return math.Inf(-1)
	}
	i := int(t)
	t -= float64(i)
	if t == 0 && finite(logs[i]) {
		return logs[i]
	}
	if t == 0 || !finite(logs[i]+logs[i+1]) {
		return math.Inf(-1)
	}
	var c polynomial
	c.fitCell(logs, i)
	a, b := logs[i], logs[i+1]
	if v := c.at(t - 0.5); math.Abs(2*v-a-b) <= math.Abs(a-b)+2*overshoot {
		return v
	}
	return a + t*(b-a)
}

// summit returns the position and height of the maximum beside node i, which is no lower than its
// neighbours.
func summit(logs []float64, i int) (t, height float64) {
	if i == 0 || i == len(logs)-1 || !finite(logs[i-1]+logs[i+1]) {
		return float64(i), logs[i]
	}
	bend := logs[i-1] - 2*logs[i] + logs[i+1]
	if bend == 0 {
		return float64(i), logs[i]
	}
	cell := i
	if logs[i-1] > logs[i+1] {
		cell--
	}
	centre := float64(cell) + 0.5
	var c polynomial
	c.fitCell(logs, cell)
	slope := c.derivative()
	curvature := slope.derivative()
	// Newton's method from the top of the parabola through three nodes, which is already close.
	const mostSteps = 8
	u := float64(i) + (logs[i-1]-logs[i+1])/(2*bend) - centre
	for range mostSteps {
		step := slope.at(u) / curvature.at(u)
		u -= step
		if math.Abs(step) < lastNewtonStep {
			break
		}
	}
	height = c.at(u)
	if math.Abs(u) <= 1 && math.Abs(height-logs[i]) <= overshoot {
		return centre + u, height
	}
	return float64(i), logs[i]
}
