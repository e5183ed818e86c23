// Package optimize maximises a log-likelihood over bounded parameters, and tells which of them
// the data determine.
//
// It works in coordinates u that have no bounds: a logarithm for a half-line, atanh for an
// interval, a multinomial logit for probabilities that share a sum, and partial autocorrelations for
// a lag polynomial. A maximum on a boundary is then a direction along which the curvature dies away.
// Nothing depends on the units of an unbounded parameter.
//
// x is the parameters, the slope is the gradient in u, and the information is minus the Hessian in u.
// A gain is a rise in log-likelihood, so a gain of 1/2 is about one standard error. The main method
// is Newton's in a trust region (Nocedal and Wright, Numerical Optimization, chapter 4), on an
// objective that is cheaper at a looser tolerance. A threshold whose comment says only what it guards
// against is a judgement, and has no derivation.
//
//   - space.go: the map between x and u; polynomial.go: its part for lag polynomials
//   - spectrum.go: the directions that the information determines, and its inverse on them
//   - newton.go: the iteration; stopping.go: its tolerances, and when it ends
//   - step.go: the step within the trust region
//   - boundary.go: maxima on a boundary, and points that only seem to be maxima
//   - bfgs.go: a search by gradients alone
//   - matrix.go: small matrices that may be empty
package optimize

import (
	"math"
	"slices"
)

// Range is the set of values that one free parameter may take.
type Range struct {
	// Min and Max are infinite where there is no bound.
	Min, Max float64
	// Scale is a large but plausible change of an unbounded parameter, or 0 when unknown.
	Scale float64
	// Simplex, when positive, groups positive parameters whose sum stays below their common Max.
	Simplex int
	// Polynomial, when not nil, groups coefficients that must keep a lag polynomial stable.
	Polynomial *Polynomial
}

// Space is the range of each free parameter.
type Space []Range

func (r Range) bounded() bool { return !math.IsInf(r.Min, 0) || !math.IsInf(r.Max, 0) }

func (r Range) interval() bool { return !math.IsInf(r.Min, 0) && !math.IsInf(r.Max, 0) }

func (r Range) halfLine() bool { return r.bounded() && !r.interval() }

func (s Space) sameSimplex(i, j int) bool { return s[i].Simplex > 0 && s[i].Simplex == s[j].Simplex }

// rest returns what the group of parameter i leaves of its sum.
func (s Space) rest(i int, x []float64) float64 {
	rest := s[i].Max
	for j := range s {
		if s.sameSimplex(i, j) {
			rest -= x[j]
		}
	}
	return rest
}

// Contains reports whether x lies strictly inside the space.
func (s Space) Contains(x []float64) bool {
	for i, r := range s {
		inside := x[i] > r.Min && x[i] < r.Max
		if !inside || r.Simplex > 0 && !(s.rest(i, x) > 0) {
			return false
		}
	}
	return !slices.ContainsFunc(s.polynomials(), func(p *Polynomial) bool { return p.margin(x) == 0 })
}

// coordinates returns u(x).
func (s Space) coordinates(x []float64) []float64 {
	u := make([]float64, len(s))
	for i, r := range s {
		switch {
		case r.Simplex > 0:
			u[i] = math.Log(x[i]/s.rest(i, x)) / 2
		case r.interval():
			u[i] = math.Log((x[i]-r.Min)/(r.Max-x[i])) / 2
		case !r.bounded():
			u[i] = x[i]
		default:
			u[i] = math.Log(min(x[i]-r.Min, r.Max-x[i]))
		}
	}
	for _, p := range s.polynomials() {
		p.setCoordinates(u, x)
	}
	return u
}

// parameters returns x(u).
func (s Space) parameters(u []float64) []float64 {
	x := make([]float64, len(s))
	for i, r := range s {
		switch {
		case r.Simplex > 0:
			total := math.Exp(-2 * u[i])
			for j := range s {
				if s.sameSimplex(i, j) {
					total += math.Exp(2 * (u[j] - u[i]))
				}
			}
			x[i] = r.Max / total
		case r.interval() && u[i] < 0:
			x[i] = r.Min + (r.Max-r.Min)/(1+math.Exp(-2*u[i]))
		case r.interval():
			x[i] = r.Max - (r.Max-r.Min)/(1+math.Exp(2*u[i]))
		case !r.bounded():
			x[i] = u[i]
		case math.IsInf(r.Max, 0):
			x[i] = r.Min + math.Exp(u[i])
		default:
			x[i] = r.Max - math.Exp(u[i])
		}
	}
	for _, p := range s.polynomials() {
		p.setParameters(x, u)
	}
	return x
}

// jacobian returns ∂x_i/∂u_j at x.
func (s Space) jacobian(x []float64) matrix {
	jacobian := newMatrix(len(s), len(s))
	for i, r := range s {
		row := jacobian.row(i)
		switch {
		case r.Simplex > 0:
			for j := range s {
				if s.sameSimplex(i, j) {
					row[j] = -2 * x[i] * x[j] / r.Max
				}
			}
			row[i] = 2 * x[i] * (r.Max - x[i]) / r.Max
		case r.interval():
			row[i] = 2 * (x[i] - r.Min) * (r.Max - x[i]) / (r.Max - r.Min)
		case !r.bounded():
			row[i] = 1
		case math.IsInf(r.Max, 0):
			row[i] = x[i] - r.Min
		default:
			row[i] = x[i] - r.Max
		}
	}
	for _, p := range s.polynomials() {
		p.setJacobian(jacobian, x)
	}
	return jacobian
}

// addMapCurvature adds to the information in u the part that the map's own curvature gives, which
// is in proportion to the slope.
func (s Space) addMapCurvature(information matrix, x, slope []float64) {
	for i, r := range s {
		row := information.row(i)
		switch {
		case r.Polynomial != nil:
			if i == r.Polynomial.members[0] {
				r.Polynomial.addCurvature(information, x, slope)
			}
		case r.Simplex > 0:
			for j := range s {
				if s.sameSimplex(i, j) {
					row[j] += 2 * (slope[i]*x[j] + slope[j]*x[i]) / r.Max
				}
			}
			row[i] -= 2 * slope[i]
		case r.interval():
			row[i] -= 2 * slope[i] * (r.Max + r.Min - 2*x[i]) / (r.Max - r.Min)
		case r.bounded():
			row[i] -= slope[i]
		}
	}
}

// distanceToBound returns the distance from x_i to its nearer bound, or from its polynomial to a unit root.
func (s Space) distanceToBound(i int, x []float64) float64 {
	if p := s[i].Polynomial; p != nil {
		return p.margin(x)
	}
	return min(x[i]-s[i].Min, s[i].Max-x[i])
}
