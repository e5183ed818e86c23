package system

import "slices"

// Parameter is one named element of θ, in the user's units.
type Parameter struct {
	Name string
	// Min and Max bound the parameter, and are infinite where there is no bound. Estimates stay
	// strictly inside.
	Min, Max float64
	// Closed is true when the parameter may be fixed exactly at a finite bound.
	Closed bool
	// Scale is a large but plausible change of an unbounded parameter, in the data's units, or 0
	// when unknown. It limits the optimiser's steps.
	Scale float64
	// Simplex, when positive, groups probabilities whose sum must stay below 1.
	Simplex int
	// Polynomial, when not nil, groups the coefficients of a lag polynomial. AddPolynomial sets it.
	Polynomial *Polynomial
	// Untunable, when not empty, says why the parameter cannot be estimated and must be fixed.
	Untunable string
	// Held, when not nil, is the value at which the model fixes the parameter, unless the request
	// fixes it elsewhere or frees it by giving it a start.
	Held *float64
	// Lapses, when not nil, reports whether the values that a request fixes (NaN elsewhere) already
	// give the model the normalisation that Held is for.
	Lapses func(fixed []float64) bool
}

// Index returns the position of a parameter in θ, or -1.
func (s *System) Index(name string) int {
	return slices.IndexFunc(s.Parameters, func(p Parameter) bool { return p.Name == name })
}

// ParameterNames names the elements of θ.
func (s *System) ParameterNames() []string {
	names := make([]string, len(s.Parameters))
	for i, parameter := range s.Parameters {
		names[i] = parameter.Name
	}
	return names
}
