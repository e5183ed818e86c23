package estimate

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/polynomial"
	"lmmd/internal/system"
)

// checkPolynomials refuses known values in theta that leave a lag polynomial no way to be stationary or
// invertible. atBounds admits a moving average that is wholly known and has a unit root.
func (p *Problem) checkPolynomials(theta []float64, pointer string, atBounds bool) error {
	// Rounding moves a double root by about the square root of its own size.
	const nearlyOne = 1 - 1e-6
	for _, group := range p.Model.Polynomials() {
		phi := group.At(theta)
		whollyFixed := !floats.HasNaN(group.At(p.fixed))
		if group.MovingAverage && !floats.HasNaN(phi) && (atBounds || whollyFixed) {
			phi = polynomial.Damped(phi, nearlyOne)
		}
		if _, possible := polynomial.Complete(phi); possible {
			continue
		}
		var known []string
		for _, i := range group.Parameters {
			if !math.IsNaN(theta[i]) {
				known = append(known, fmt.Sprintf("%s = %v", p.Model.Parameters[i].Name, theta[i]))
			}
		}
		return fault.At(pointer, "with %s there is no way to have %s: the roots of its polynomial must lie outside the unit circle", strings.Join(known, ", "), group.Requirement())
	}
	return nil
}

// mapPolynomials has the search keep each polynomial stable. A single coefficient's range does that.
func (p *Problem) mapPolynomials() {
	for _, group := range p.Model.Polynomials() {
		var members []int
		for _, i := range group.Parameters {
			if a := slices.Index(p.Free, i); a >= 0 {
				members = append(members, a)
			}
		}
		if len(group.Parameters) == 1 || members == nil {
			continue
		}
		mapped := optimize.NewPolynomial(group.At(p.fixed), members, group.Sign())
		for _, a := range members {
			p.space[a].Polynomial = mapped
		}
	}
}

// stabilise moves the coefficients of theta that are not given until each polynomial is stable.
func (p *Problem) stabilise(theta, given []float64) {
	for _, group := range p.Model.Polynomials() {
		if phi := group.At(theta); polynomial.Margin(phi) == 0 {
			if centre, possible := polynomial.Complete(group.At(given)); possible {
				group.Set(theta, polynomial.Toward(phi, centre))
			}
		}
	}
}

// describeBound says in a user's words that a parameter tends to a bound.
func describeBound(parameter system.Parameter, bound float64) string {
	if group := parameter.Polynomial; group != nil && len(group.Parameters) > 1 {
		return fmt.Sprintf("%s tends to %.4g, where its polynomial has a unit root", parameter.Name, bound)
	}
	return fmt.Sprintf("%s tends to %s", parameter.Name, strings.Replace(fmt.Sprint(bound), "Inf", "infinity", 1))
}
