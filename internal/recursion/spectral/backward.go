package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// The backward vector of a row is the series of the backward function, the likelihood of the later
// rows given the state (Proposition 2). That seldom vanishes at the edges of the box, so without Fejér
// weights its series has Gibbs ripples. Smoothed moments do not feel them, but quantiles and modes
// do. The reader has three ways round them:
//
//   - Under Corollary 1 a transition has yet to act on the series, and smooths it.
//   - Under Theorem 1 the reader takes the function at the source nodes, just before its truncation.
//   - A narrow state passes ripples on from row to row, and then the reader tapers the series.

// backwardFunction is given by its coefficients, or else by its values at the source nodes. With
// neither it is the function 1.
type backwardFunction struct{ coefficients, atSource []float64 }

// recorder is a synthesis that remembers the argument and result of its last transpose.
type recorder struct {
	*transform
	last backwardFunction
}

func (r *recorder) Transpose(dst, b []float64) {
	r.transform.Transpose(dst, b)
	r.last.atSource = append(r.last.atSource[:0], b...)
	r.last.coefficients = append(r.last.coefficients[:0], dst...)
}

// Step implements recursion.Chain, with the recorder in place of the synthesis where it is of use.
func (r *reader) Step(k int, order engine.Order) (*recursion.Step, error) {
	step, err := r.chain.Step(k, order)
	if err == nil && k > r.first && !r.truncation.Fejer && r.ahead == 0 {
		step.Factors[0] = &r.recorder
	}
	return step, err
}

// untruncated returns the function whose coefficients are a multiple of b, valid until the next
// step. Nil stands for the function 1.
func (r *reader) untruncated(b []float64) backwardFunction {
	if !r.usual.narrow.any() && parallel(b, r.recorder.last.coefficients) {
		return backwardFunction{atSource: r.recorder.last.atSource}
	}
	return backwardFunction{coefficients: b}
}

// parallel reports whether a is a positive multiple of b, up to the rounding of three dot products.
func parallel(a, b []float64) bool {
	const leastCosine = 1 - 1e-13
	return a != nil && len(a) == len(b) && simd.Dot(a, b) > leastCosine*math.Sqrt(simd.Dot(a, a))*math.Sqrt(simd.Dot(b, b))
}

// taperWeight falls smoothly over the upper half of the frequencies, from 0.99 to 0.001.
func taperWeight(l, order int) float64 {
	const middle, steepness = 0.72, 8
	return math.Erfc(steepness*(float64(l)/float64(order+1)-middle)) / 2
}

// evaluateBackward sets r.likelihood to the backward function of row k at the observed grid's nodes
// in w. At target nodes, which hold densities, it includes the quadrature weights.
func (r *reader) evaluateBackward(k int, w window, b backwardFunction) {
	r.likelihood = simd.Resize(r.likelihood, w.n)
	switch {
	case r.ahead > 0 && b.coefficients == nil:
		simd.Fill(r.likelihood, 1)
	case r.ahead > 0:
		// b is a function of the state at row k+1, and goes back through the transition.
		r.factors = r.usual.appendFactors(r.factors[:0], k+1, engine.Value, w, r.target.all())
		r.factors = append(r.factors, r.summation)
		r.product.Transpose(r.likelihood, r.factors, b.coefficients)
	case b.coefficients != nil:
		r.summation.on(w).Transpose(r.likelihood, b.coefficients)
	default:
		r.summation.on(w).Transpose(r.likelihood, r.mass)
		if b.atSource != nil {
			simd.Mul(r.likelihood, r.likelihood, r.atTarget(w, b.atSource))
		}
	}
}

// atTarget interpolates a function from the source nodes to the target nodes in w.
func (r *reader) atTarget(w window, values []float64) []float64 {
	r.factors = r.factors[:0]
	for i, rule := range r.source.rules {
		m := &r.interpolation[i]
		if m.matrix == nil {
			*m = axisMap{along: alongAxis(i, r.target.sizes, r.source.sizes), matrix: rule.interpolation(r.target.rules[i].z)}
		}
		if len(r.axes) == 1 {
			m.wanted = w
		}
		r.factors = append(r.factors, m)
	}
	r.interpolated = simd.Resize(r.interpolated, w.n)
	r.product.Apply(r.interpolated, r.factors, values)
	return r.interpolated
}
