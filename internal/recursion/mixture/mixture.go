// Package mixture turns weighted points of the state into statements about the observations.
//
// Once a kernel has the law of the state as points x_i with probabilities w_i, the predictive law
// of an observation is the finite mixture Σ w_i p(y | x_i), and the mean of any function of the
// state is a weighted sum. Mixture is that law, whatever the points are: nodes of a grid, regimes,
// or paths of regimes. Formulas builds it from a system.System and a term.Cloud.
package mixture

import (
	"math"

	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// Values has one number for each point, or a single number that stands for them all.
type Values []float64

// At returns the number at point i.
func (v Values) At(i int) float64 { return v[min(i, len(v)-1)] }

// negligible is the weight up to which a point is passed over if a formula is undefined there. A
// grid reaches far into the tails, where a rate or a variance may turn negative.
const negligible = 1e-12

// Mean returns the mean of v under weights that sum to 1.
func (v Values) Mean(weights []float64) float64 {
	if len(v) == 1 {
		return v[0]
	}
	sum := simd.Dot(v, weights)
	if !math.IsNaN(sum) {
		return sum
	}
	sum = 0
	for i, w := range weights {
		if w > negligible || !math.IsNaN(w*v[i]) {
			sum += w * v[i]
		}
	}
	return sum
}

// Mixture is a finite mixture of laws of one kind, and an engine.Predictive. To build one, set
// Law, Weights and Args, and call SetMoments. It is not safe for concurrent use.
type Mixture struct {
	Law *law.Law
	// Weights sum to 1. Those from a truncated Fourier series may be a little below 0.
	Weights []float64
	// Args has each argument of the law, over the components.
	Args []Values
	// Noise is the size up to which a weight is only rounding error, and adds to no tail.
	Noise float64

	mean, sd float64
	args     []float64
}

// SetMoments computes the mixture's moments from those of its components, by the law of total
// variance. It does not keep its arguments.
func (m *Mixture) SetMoments(means, variances Values) {
	m.mean = means.Mean(m.Weights)
	variance := variances.Mean(m.Weights)
	for i, w := range m.Weights {
		if gap := means.At(i) - m.mean; w > negligible || !math.IsNaN(gap) {
			variance += w * gap * gap
		}
	}
	m.sd = math.Sqrt(variance)
}

// Moments implements engine.Predictive.
func (m *Mixture) Moments() (mean, sd float64) { return m.mean, m.sd }

// Tails implements engine.Predictive. Both are NaN when a component that matters is undefined.
func (m *Mixture) Tails(y float64) (below, above float64) {
	sum, complete := m.Sum(y)
	if !complete {
		return math.NaN(), math.NaN()
	}
	return sum.Clamped()
}

// Most points of a grid have a weight below faintWeight. They are left out of a sum of tails when
// together they could not change the smaller tail by the share faintShare.
const (
	faintWeight = 1e-13
	faintShare  = 1e-8
)

// Sum returns the weighted sum of the tails at y of the components that are defined. It is
// complete when the others have negligible weights.
func (m *Mixture) Sum(y float64) (sum Tails, complete bool) {
	complete = true
	add := func(i int, w float64) {
		if t := m.Component(i, y); !math.IsNaN(t.Below + t.Above) {
			sum.Add(w, t)
		} else if !(w <= negligible) {
			complete = false
		}
	}
	faint := 0.0
	for i, w := range m.Weights {
		if size := math.Abs(w); size <= faintWeight {
			faint += size
		} else {
			add(i, w)
		}
	}
	if faint > faintShare*sum.Smaller() {
		for i, w := range m.Weights {
			if size := math.Abs(w); m.Noise < size && size <= faintWeight {
				add(i, w)
			}
		}
	}
	return sum, complete
}

// Component returns the tails of component i at y.
func (m *Mixture) Component(i int, y float64) Tails {
	m.args = simd.Resize(m.args, len(m.Args))
	for a, values := range m.Args {
		m.args[a] = values.At(i)
	}
	below, above := m.Law.Tails(y, m.args)
	return Tails{below, above}
}

// Tails is P(Y <= y) and P(Y > y). Each is summed apart, so that a small one keeps its digits.
type Tails struct{ Below, Above float64 }

// Add adds a component's tails times its weight, unless they are undefined and it is negligible.
func (t *Tails) Add(weight float64, component Tails) {
	if weight > negligible || !math.IsNaN(component.Below) {
		t.Below += weight * component.Below
		t.Above += weight * component.Above
	}
}

// Smaller returns the smaller tail.
func (t Tails) Smaller() float64 { return min(t.Below, t.Above) }

// Clamped returns the tails within [0, 1], which rounding or negative weights may have left.
func (t Tails) Clamped() (below, above float64) {
	return min(max(t.Below, 0), 1), min(max(t.Above, 0), 1)
}
