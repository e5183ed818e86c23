package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// The backward vector of a row is the series of a function that seldom vanishes at the edges of the
// box. Without Fejér weights that series ripples. Smoothed moments do not feel the ripples, but
// quantiles and modes do, so a reader takes the function from just before its truncation, unless a
// transition has yet to smooth it. A modal state passes ripples on from row to row, and then the reader tapers the series instead.

// backward is a backward function, as coefficients or else as values at the source nodes. With no
// values it is the function 1.
type backward struct {
	values  []float64
	atNodes bool
}

// witness is a synthesis that remembers its last transpose.
type witness struct {
	*synthesis
	values, coefficients []float64
}

func (w *witness) Transpose(dst, b []float64) {
	w.synthesis.Transpose(dst, b)
	w.values, w.coefficients = append(w.values[:0], b...), append(w.coefficients[:0], dst...)
}

// Step implements recursion.Chain.
func (r *reader) Step(k int, order engine.Order) (*recursion.Step, error) {
	step, err := r.process.Step(k, order)
	if err == nil && k > r.first && !r.truncation.Fejer && r.ahead == 0 {
		step.Factors[0] = &r.witness
	}
	return step, err
}

// untruncated returns the function whose coefficients are a multiple of b, valid until the next
// step. Nil stands for the function 1.
func (r *reader) untruncated(b []float64) backward {
	if c := r.witness.coefficients; b != nil && len(c) == len(b) && r.plain.modal == (modes{}) {
		if overlap := simd.Dot(b, c); overlap > (1-1e-13)*math.Sqrt(simd.Dot(b, b))*math.Sqrt(simd.Dot(c, c)) {
			return backward{r.witness.values, true}
		}
	}
	return backward{values: b}
}

// taperWeight falls smoothly over the upper half of the frequencies.
func taperWeight(l, order int) float64 {
	return math.Erfc(8*(float64(l)/float64(order+1)-0.72)) / 2
}

// weigh sets r.later to the backward function of row k at the nodes in w. At target nodes, which
// hold densities, it includes the quadrature weights.
func (r *reader) weigh(k int, w window, b backward) {
	r.later = simd.Resize(r.later, w.n)
	if r.ahead > 0 {
		r.carryBack(k, w, b.values)
		return
	}
	if r.summation.keep(w); b.values != nil && !b.atNodes {
		r.summation.Transpose(r.later, b.values)
		return
	}
	if r.summation.Transpose(r.later, r.mass); b.atNodes {
		simd.Mul(r.later, r.later, r.atTarget(w, b.values))
	}
}

// carryBack takes b, which is a function of the state at row k+1, back through the transition.
func (r *reader) carryBack(k int, w window, b []float64) {
	if b == nil {
		simd.Fill(r.later, 1)
		return
	}
	r.factors = append(r.plain.appendFactors(r.factors[:0], k+1, engine.Value, w, r.target.all()), r.summation)
	for m := len(r.factors) - 1; m > 0; m-- {
		r.between[m%2] = simd.Resize(r.between[m%2], r.factors[m-1].Size())
		r.factors[m].Transpose(r.between[m%2], b)
		b = r.between[m%2]
	}
	r.factors[0].Transpose(r.later, b)
}

// atTarget interpolates a function from the source nodes to the target nodes in w.
func (r *reader) atTarget(w window, values []float64) []float64 {
	from, to := r.source.sizes(), r.target.sizes()
	for i := range r.axes {
		shape := along{outer: volume(to[:i]), inner: volume(from[i+1:]), window: window{0, to[i]}}
		if len(r.axes) == 1 {
			shape.window = w
		}
		if r.interpolation[i].Rows == 0 {
			r.source.rules[i].interpolate(&r.interpolation[i], r.target.rules[i].z)
		}
		r.between[i%2] = simd.Resize(r.between[i%2], shape.outer*shape.n*shape.inner)
		shape.apply(&r.interpolation[i], r.between[i%2], values, false)
		values = r.between[i%2]
	}
	return values
}
