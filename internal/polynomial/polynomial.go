// Package polynomial works on lag polynomials 1 − φ₁B − … − φ_pB^p, which it holds as φ.
//
// One is stable when its roots lie outside the unit circle. That makes an autoregression stationary, and
// the moving average with the coefficients −φ invertible. The Durbin–Levinson recursion maps the stable
// polynomials one to one onto their partial autocorrelations, which lie anywhere between −1 and 1
// (Barndorff-Nielsen and Schou 1973).
package polynomial

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// FromPartials returns the polynomial that has the given partial autocorrelations.
func FromPartials(partials []float64) []float64 {
	phi := make([]float64, 0, len(partials))
	for _, r := range partials {
		phi = Extend(phi, r)
	}
	return phi
}

// Extend returns the polynomial that has one more partial autocorrelation, r. It overwrites phi.
func Extend(phi []float64, r float64) []float64 {
	for i, j := 0, len(phi)-1; i <= j; i, j = i+1, j-1 {
		phi[i], phi[j] = phi[i]-r*phi[j], phi[j]-r*phi[i]
	}
	return append(phi, r)
}

// Partials returns the partial autocorrelations, or nil and false if the polynomial is not stable.
func Partials(phi []float64) ([]float64, bool) {
	c := slices.Clone(phi)
	for k, r := range slices.Backward(c) {
		if !(math.Abs(r) < 1) {
			return nil, false
		}
		left := (1 - r) * (1 + r)
		for i, j := 0, k-1; i <= j; i, j = i+1, j-1 {
			c[i], c[j] = (c[i]+r*c[j])/left, (c[j]+r*c[i])/left
		}
	}
	return c, true
}

// Margin returns the least distance of a partial autocorrelation from ±1. It is 0 unless the polynomial
// is stable.
func Margin(phi []float64) float64 {
	partials, stable := Partials(phi)
	if !stable {
		return 0
	}
	return 1 - floats.Norm(partials, math.Inf(1))
}

// Damped returns the polynomial whose roots are those of phi, divided by factor.
func Damped(phi []float64, factor float64) []float64 {
	damped := make([]float64, len(phi))
	for j, c := range phi {
		damped[j] = c * math.Pow(factor, float64(j+1))
	}
	return damped
}

// Product multiplies a by b, whose lag is period steps long.
func Product(a, b []float64, period int) []float64 {
	product := make([]float64, len(a)+len(b)*period)
	copy(product, a)
	for j, outer := range b {
		lag := (j + 1) * period
		product[lag-1] += outer
		floats.AddScaled(product[lag:][:len(a)], -outer, a)
	}
	return product
}

// Bounds returns the ends of each coefficient's range over the stable polynomials of an order. They are
// met where every root is 1 or −1.
func Bounds(order int) (lower, upper []float64) {
	lower, upper = make([]float64, order), make([]float64, order)
	for ones := range order + 1 {
		var phi []float64
		for root := range order {
			phi = Product(phi, []float64{math.Copysign(1, float64(ones-root-1))}, 1)
		}
		for j, c := range phi {
			lower[j], upper[j] = min(lower[j], c), max(upper[j], c)
		}
	}
	return lower, upper
}

// Complete fills the coefficients that are NaN so that the polynomial is stable, and well inside the
// stable region where the others allow. It returns false if it finds no way.
func Complete(given []float64) ([]float64, bool) {
	if !floats.HasNaN(given) {
		return slices.Clone(given), Margin(given) > 0
	}
	// The search is local, so after white noise it begins from partials of mixed signs.
	const attempts = 8
	for attempt := range attempts {
		u := make([]float64, len(given))
		for k := range u {
			u[k] = math.Sin(float64(attempt * (k + 1) * (k + attempt)))
		}
		if phi := match(given, u); Margin(phi) > 0 {
			return phi, true
		}
	}
	return nil, false
}

// match moves u, the inverse tanh of the partials, by the shortest Gauss–Newton steps until its polynomial
// has the given coefficients. It returns that polynomial with them in place, whether or not it got there.
func match(given, u []float64) []float64 {
	const (
		maxSteps, longestStep = 100, 0.5
		matched, ridge        = 1e-12, 1e-14
	)
	var known []int
	for j, c := range given {
		if !math.IsNaN(c) {
			known = append(known, j)
		}
	}
	partials := make([]float64, len(u))
	for step := 0; ; step++ {
		for k := range u {
			partials[k] = math.Tanh(u[k])
		}
		phi := FromPartials(partials)
		filled, miss := slices.Clone(phi), make([]float64, len(known))
		for a, j := range known {
			filled[j], miss[a] = given[j], given[j]-phi[j]
		}
		if step == maxSteps || floats.Norm(miss, 2) < matched {
			return filled
		}
		jacobian := mat.NewDense(len(known), len(u), nil)
		for k, r := range partials {
			// The coefficients are linear in each partial, so this difference is exact.
			moved := slices.Clone(partials)
			moved[k] += 1 - r*r
			there := FromPartials(moved)
			for a, j := range known {
				jacobian.Set(a, k, there[j]-phi[j])
			}
		}
		var gram mat.SymDense
		gram.SymOuterK(1, jacobian)
		for a := range known {
			gram.SetSym(a, a, gram.At(a, a)+ridge)
		}
		var weights, change mat.VecDense
		if err := weights.SolveVec(&gram, mat.NewVecDense(len(known), miss)); err != nil {
			return filled
		}
		change.MulVec(jacobian.T(), &weights)
		floats.AddScaled(u, min(1, longestStep/change.Norm(2)), change.RawVector().Data)
	}
}

// Toward returns phi if it is stable. Otherwise it returns a stable point on the way to centre, which must
// be stable, with room to spare.
func Toward(phi, centre []float64) []float64 {
	const kept, moves = 0.9, 60 // after which under 0.2% of the distance is left
	if Margin(phi) > 0 {
		return phi
	}
	room, moved := Margin(centre)/100, slices.Clone(phi)
	for range moves {
		for j, c := range centre {
			moved[j] = c + kept*(moved[j]-c)
		}
		if Margin(moved) > room {
			return moved
		}
	}
	return centre
}
