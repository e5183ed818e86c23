package estimate

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/system"
)

// named returns θ with the given values, and NaN elsewhere. pointer is their place in the
// request, and atBounds admits the ends of a closed range.
func (p *Problem) named(values map[string]float64, pointer string, atBounds bool) ([]float64, error) {
	names := p.Model.ParameterNames()
	theta := slices.Repeat([]float64{math.NaN()}, len(names))
	for _, name := range slices.Sorted(maps.Keys(values)) {
		i, v := slices.Index(names, name), values[name]
		at := pointer + fault.Pointer(name)
		if i < 0 {
			if advice, ok := p.Model.Advice[name]; ok {
				return nil, fault.At(at, "%s", advice)
			}
			return nil, fault.At(at, "the model has no parameter %q%s", name, fault.Suggest(name, names))
		}
		parameter := p.Model.Parameters[i]
		closed := atBounds && parameter.Closed
		atBound := !math.IsInf(v, 0) && (v == parameter.Min || v == parameter.Max)
		if !(v > parameter.Min && v < parameter.Max || closed && atBound) {
			allowed := describeRange(parameter, closed)
			if parameter.Polynomial != nil {
				allowed += " for " + parameter.Polynomial.Requirement()
			}
			return nil, fault.At(at, "%s is %v, and must be %s", name, v, allowed)
		}
		theta[i] = v
	}
	return theta, nil
}

func describeRange(p system.Parameter, closed bool) string {
	above, below, between := "above", "below", "strictly between"
	if closed {
		above, below, between = "at least", "at most", "between"
	}
	switch {
	case math.IsInf(p.Min, 0) && math.IsInf(p.Max, 0):
		return "finite"
	case math.IsInf(p.Max, 0):
		return fmt.Sprintf("%s %v", above, p.Min)
	case math.IsInf(p.Min, 0):
		return fmt.Sprintf("%s %v", below, p.Max)
	}
	return fmt.Sprintf("%s %v and %v", between, p.Min, p.Max)
}

// remainder returns what the known values in theta leave of a group of probabilities, and whether the
// group has an unknown one.
func (p *Problem) remainder(group int, theta []float64) (left float64, open bool) {
	left = 1
	for i, parameter := range p.Model.Parameters {
		if parameter.Simplex == group && math.IsNaN(theta[i]) {
			open = true
		} else if parameter.Simplex == group {
			left -= theta[i]
		}
	}
	return left, open
}

// checkSums refuses a group of probabilities that sums past 1, or to 1 when more must fit.
func (p *Problem) checkSums(theta []float64, pointer string) error {
	// Decimals that sum to 1 may pass it by rounding.
	const rounding = 1e-12
	for i, parameter := range p.Model.Parameters {
		if parameter.Simplex == 0 || math.IsNaN(theta[i]) {
			continue
		}
		left, open := p.remainder(parameter.Simplex, theta)
		// A search must start strictly inside the simplex.
		needsRoom := open || math.IsNaN(p.fixed[i]) && pointer == "/start"
		if left < -rounding || left <= 0 && needsRoom {
			return fault.At(pointer+fault.Pointer(parameter.Name), "%s and the other probabilities of its row sum to %v, and must leave room below 1 for the rest", parameter.Name, 1-left)
		}
	}
	return nil
}

// readParameters settles which parameters are free, and what is known of the others.
func (p *Problem) readParameters() (err error) {
	p.fixed, err = p.named(p.Request.Fixed, "/fixed", true)
	if err != nil {
		return err
	}
	p.given, err = p.named(p.Request.Start, "/start", false)
	if err != nil {
		return err
	}
	requested := slices.Clone(p.fixed)
	for i, parameter := range p.Model.Parameters {
		started := !math.IsNaN(p.given[i])
		switch {
		case started && !math.IsNaN(p.fixed[i]):
			return fault.At(fault.Pointer("start", parameter.Name), "%s is fixed, so it takes no start", parameter.Name)
		case !started && math.IsNaN(p.fixed[i]) && staysHeld(parameter, requested):
			p.fixed[i] = *parameter.Held
		}
		if math.IsNaN(p.fixed[i]) {
			p.Free = append(p.Free, i)
		} else {
			p.given[i] = p.fixed[i]
		}
	}
	for _, i := range p.Free {
		parameter := p.Model.Parameters[i]
		r := optimize.Range{Min: parameter.Min, Max: parameter.Max, Scale: parameter.Scale, Simplex: parameter.Simplex}
		if r.Simplex > 0 {
			r.Max, _ = p.remainder(r.Simplex, p.fixed)
		}
		p.space = append(p.space, r)
	}
	if err := cmp.Or(p.checkSums(p.fixed, "/fixed"), p.checkPolynomials(p.fixed, "/fixed", true)); err != nil {
		return err
	}
	p.mapPolynomials()
	return cmp.Or(p.checkSums(p.given, "/start"), p.checkPolynomials(p.given, "/start", false))
}

// staysHeld reports whether a family's normalisation of a parameter stands, given what a request fixes.
func staysHeld(p system.Parameter, fixed []float64) bool {
	return p.Held != nil && (p.Lapses == nil || !p.Lapses(fixed))
}

// Values returns θ from a value for each parameter. Those that the family holds may be left out.
func (p *Problem) Values(given map[string]float64, pointer string) ([]float64, error) {
	theta, err := p.named(given, pointer, true)
	if err != nil {
		return nil, err
	}
	for i, parameter := range p.Model.Parameters {
		if math.IsNaN(theta[i]) && parameter.Held == nil {
			return nil, fault.At(pointer, "give a value for %q; the model's parameters are %v", parameter.Name, p.Model.ParameterNames())
		} else if math.IsNaN(theta[i]) {
			theta[i] = *parameter.Held
		}
	}
	return theta, cmp.Or(p.checkSums(theta, pointer), p.checkPolynomials(theta, pointer, true))
}

// Theta returns the estimates of a fit of this model as θ.
func (p *Problem) Theta(res *Result) []float64 {
	theta := make([]float64, len(res.Parameters))
	for i, parameter := range res.Parameters {
		theta[i] = parameter.Estimate
	}
	return theta
}

// whole returns θ with x as its free parameters.
func (p *Problem) whole(x []float64) []float64 {
	theta := slices.Clone(p.fixed)
	for a, i := range p.Free {
		theta[i] = x[a]
	}
	return theta
}

// freeOf returns the free parameters of θ.
func (p *Problem) freeOf(theta []float64) []float64 {
	x := make([]float64, len(p.Free))
	for a, i := range p.Free {
		x[a] = theta[i]
	}
	return x
}
