package reference

import "slices"

// Jacobian returns the derivatives of f at x as [parameter][element of f], by five-point central
// differences with step h.
func Jacobian(f func(x []float64) []float64, x []float64, h float64) [][]float64 {
	out := make([][]float64, len(x))
	for i := range x {
		at := func(steps float64) []float64 {
			moved := slices.Clone(x)
			moved[i] += steps * h
			return f(moved)
		}
		a, b, c, d := at(-2), at(-1), at(1), at(2)
		for j := range a {
			out[i] = append(out[i], (8*(c[j]-b[j])-(d[j]-a[j]))/(12*h))
		}
	}
	return out
}

// Gradient returns the gradient of f at x, by five-point central differences with step h.
func Gradient(f func(x []float64) float64, x []float64, h float64) []float64 {
	return slices.Concat(Jacobian(func(x []float64) []float64 { return []float64{f(x)} }, x, h)...)
}

// Hessian returns the p × p second derivatives of f at x, by differences of Gradient.
func Hessian(f func(x []float64) float64, x []float64, h float64) []float64 {
	return slices.Concat(Jacobian(func(x []float64) []float64 { return Gradient(f, x, h) }, x, h)...)
}
