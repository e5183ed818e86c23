package system

import (
	"math"

	"lmmd/internal/polynomial"
)

// Polynomial groups the coefficients of a lag polynomial whose roots must stay outside the unit circle.
type Polynomial struct {
	// Parameters has the position in θ of the coefficient of each lag, from 1.
	Parameters []int
	// MovingAverage is true for 1 + θ₁B + …, which must be invertible, and false for 1 − φ₁B − …, which
	// must be stationary.
	MovingAverage bool
}

// Sign turns a parameter into its φ, and back.
func (p *Polynomial) Sign() float64 {
	if p.MovingAverage {
		return -1
	}
	return 1
}

// At returns the polynomial at theta, as package polynomial holds it.
func (p *Polynomial) At(theta []float64) []float64 {
	phi := make([]float64, len(p.Parameters))
	for j, i := range p.Parameters {
		phi[j] = p.Sign() * theta[i]
	}
	return phi
}

// Set is the inverse of At.
func (p *Polynomial) Set(theta, phi []float64) {
	for j, i := range p.Parameters {
		theta[i] = p.Sign() * phi[j]
	}
}

// Requirement says in a user's words what the polynomial must be.
func (p *Polynomial) Requirement() string {
	if p.MovingAverage {
		return "an invertible moving average"
	}
	return "a stationary autoregression"
}

// AddPolynomial adds a parameter for each lag, with the given names, and returns their group.
func (s *System) AddPolynomial(names []string, movingAverage bool) *Polynomial {
	p := &Polynomial{MovingAverage: movingAverage}
	lower, upper := polynomial.Bounds(len(names))
	for j, name := range names {
		a, b := p.Sign()*lower[j], p.Sign()*upper[j]
		p.Parameters = append(p.Parameters, len(s.Parameters))
		// A moving average has a likelihood at a unit root too.
		s.Parameters = append(s.Parameters, Parameter{Name: name, Min: math.Min(a, b), Max: math.Max(a, b), Closed: movingAverage, Polynomial: p})
	}
	return p
}

// Polynomials lists the groups that the parameters belong to.
func (s *System) Polynomials() (all []*Polynomial) {
	for i, parameter := range s.Parameters {
		if p := parameter.Polynomial; p != nil && p.Parameters[0] == i {
			all = append(all, p)
		}
	}
	return all
}
