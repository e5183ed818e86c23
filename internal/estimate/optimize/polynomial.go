package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/num/hyperdual"

	"lmmd/internal/polynomial"
)

// Polynomial maps the free coefficients of a lag polynomial, which must stay stable, to coordinates.
//
// When all are free, u is the inverse tanh of the partial autocorrelations r. Otherwise they range over a
// slice of the stable region, which has no such form:
//
//   - An autoregression's likelihood falls away at the edge, so u is x, and a step outside is refused.
//   - A moving average may have its maximum on the edge. So each ray from a centre c is stretched to put
//     the edge at infinity: u = (x − c) (1 − ½ Σ log(1 − r²)) / width.
//
// Each u(x) is in closed form, so the derivatives of the map are those of its inverse.
type Polynomial struct {
	// members has the position in the Space of each free coefficient, and lags its position in the polynomial.
	members, lags []int
	// sign turns a parameter into its φ.
	sign float64
	// centre is a stable polynomial with the fixed coefficients, and width its distance from the edge.
	centre []float64
	width  float64
}

// NewPolynomial returns the map of a polynomial. fixed is its φ, with NaN for each coefficient that is
// free, and must have a stable completion. members are the positions of those in the Space. sign is 1 for
// an autoregression, and −1 for a moving average.
func NewPolynomial(fixed []float64, members []int, sign float64) *Polynomial {
	p := &Polynomial{members: members, sign: sign}
	for j, c := range fixed {
		if math.IsNaN(c) {
			p.lags = append(p.lags, j)
		}
	}
	p.centre, _ = polynomial.Complete(fixed)
	p.width = polynomial.Margin(p.centre)
	return p
}

// polynomials lists the groups of a space.
func (s Space) polynomials() (all []*Polynomial) {
	for i, r := range s {
		if r.Polynomial != nil && r.Polynomial.members[0] == i {
			all = append(all, r.Polynomial)
		}
	}
	return all
}

func (p *Polynomial) allFree() bool { return len(p.lags) == len(p.centre) }

// at returns the whole polynomial at x.
func (p *Polynomial) at(x []float64) []float64 {
	phi := slices.Clone(p.centre)
	for a, i := range p.members {
		phi[p.lags[a]] = p.sign * x[i]
	}
	return phi
}

// margin is the distance from the edge, and 0 outside.
func (p *Polynomial) margin(x []float64) float64 { return polynomial.Margin(p.at(x)) }

// chart returns the members' coordinates at a stable phi, with their derivatives along two changes of the
// members' parameters, either of which may be nil.
func (p *Polynomial) chart(phi, first, second []float64) []hyperdual.Number {
	c := make([]hyperdual.Number, len(phi))
	for j := range c {
		c[j].Real = phi[j]
	}
	u := make([]hyperdual.Number, len(p.lags))
	for a, j := range p.lags {
		if first != nil {
			c[j].E1mag = p.sign * first[a]
		}
		if second != nil {
			c[j].E2mag = p.sign * second[a]
		}
		u[a] = c[j]
	}
	if !p.allFree() && p.sign > 0 {
		return u
	}
	// This is polynomial.Partials, with derivatives.
	one := hyperdual.Number{Real: 1}
	stretch := one
	for k, r := range slices.Backward(c) {
		below, above := hyperdual.Sub(one, r), hyperdual.Add(one, r)
		left := hyperdual.Mul(below, above)
		scale := hyperdual.Inv(left)
		for i, j := 0, k-1; i <= j; i, j = i+1, j-1 {
			low, high := hyperdual.Add(c[i], hyperdual.Mul(r, c[j])), hyperdual.Add(c[j], hyperdual.Mul(r, c[i]))
			c[i], c[j] = hyperdual.Mul(low, scale), hyperdual.Mul(high, scale)
		}
		if p.allFree() {
			u[k] = hyperdual.Scale(0.5, hyperdual.Sub(hyperdual.Log(above), hyperdual.Log(below)))
		} else {
			stretch = hyperdual.Sub(stretch, hyperdual.Scale(0.5, hyperdual.Log(left)))
		}
	}
	for a := 0; a < len(u) && !p.allFree(); a++ {
		u[a].Real -= p.centre[p.lags[a]]
		u[a] = hyperdual.Scale(1/p.width, hyperdual.Mul(u[a], stretch))
	}
	return u
}

func (p *Polynomial) values(phi []float64) []float64 {
	u := make([]float64, len(p.members))
	for a, coordinate := range p.chart(phi, nil, nil) {
		u[a] = coordinate.Real
	}
	return u
}

// setCoordinates fills the members' part of u(x).
func (p *Polynomial) setCoordinates(u, x []float64) {
	for a, v := range p.values(p.at(x)) {
		u[p.members[a]] = v
	}
}

// setParameters fills the members' part of x(u).
func (p *Polynomial) setParameters(x, u []float64) {
	own := make([]float64, len(p.members))
	for a, i := range p.members {
		own[a] = u[i]
	}
	switch {
	case p.allFree():
		for a := range own {
			own[a] = math.Tanh(own[a])
		}
		own = polynomial.FromPartials(own)
	case p.sign < 0:
		own = p.alongRay(own)
	}
	for a, i := range p.members {
		x[i] = p.sign * own[a]
	}
}

// alongRay returns the free φ at the coordinates u of a stretched ray, by bisection.
func (p *Polynomial) alongRay(u []float64) []float64 {
	const bisections = 60 // more than a number has bits
	phi, free := slices.Clone(p.centre), make([]float64, len(u))
	move := func(share float64) {
		for a, j := range p.lags {
			free[a] = p.centre[j] + share*p.width*u[a]
			phi[j] = free[a]
		}
	}
	// The stretch is at least 1, so the point is no further out than the share 1.
	short, long := 0.0, 1.0
	for range bisections {
		mid := (short + long) / 2
		move(mid)
		if polynomial.Margin(phi) > 0 && floats.Norm(p.values(phi), 2) < floats.Norm(u, 2) {
			short = mid
		} else {
			long = mid
		}
	}
	move(short)
	return free
}

// axes returns the change of the members' parameters along each of their coordinates, as rows.
func (p *Polynomial) axes(phi []float64) matrix {
	n := len(p.members)
	slopes, axes := mat.NewDense(n, n, nil), newMatrix(n, n)
	for a := range n {
		change := make([]float64, n)
		change[a] = 1
		for b, coordinate := range p.chart(phi, change, nil) {
			slopes.Set(a, b, coordinate.E1mag)
		}
	}
	// The error only warns of a large condition number, which every point near the edge has.
	_ = mat.NewDense(n, n, axes.data).Inverse(slopes)
	return axes
}

// setJacobian fills the members' block of ∂x/∂u.
func (p *Polynomial) setJacobian(jacobian matrix, x []float64) {
	axes := p.axes(p.at(x))
	for a, i := range p.members {
		for b, j := range p.members {
			jacobian.row(i)[j] = axes.at(b, a)
		}
	}
}

// addCurvature adds the map's part of the information, which is Σ_k slope_k ∂²u_k/∂x² along the axes.
func (p *Polynomial) addCurvature(information matrix, x, slope []float64) {
	phi := p.at(x)
	axes := p.axes(phi)
	for a, i := range p.members {
		for b, j := range p.members[:a+1] {
			curvature := 0.0
			for k, coordinate := range p.chart(phi, axes.row(a), axes.row(b)) {
				curvature += slope[p.members[k]] * coordinate.E1E2mag
			}
			information.row(i)[j] += curvature
			if i != j {
				information.row(j)[i] += curvature
			}
		}
	}
}
