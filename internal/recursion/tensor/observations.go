package tensor

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// observe sets s.observed and s.logDensity for the step under way on the given box. A node at which
// an observation's law is undefined has no likelihood.
func (s *stepper) observe(b *box) error {
	if s.row < 0 {
		return nil
	}
	b.coordinates(s.nodes)
	s.observer.SetNodes(b.size(), s.nodes)
	s.logDensity = simd.Resize(s.logDensity, b.size())
	s.observed = s.observer.Logs(s.logDensity, s.row, 0)
	if !s.observed || simd.Finite(simd.Sum(s.logDensity)) {
		return nil
	}
	if !simd.Finite(simd.Max(s.logDensity)) {
		return failure(s.row, "the observation has no finite density at any likely state")
	}
	replaceUndefined(s.nodes, s.logDensity)
	for i, v := range s.logDensity {
		if math.IsNaN(v) {
			s.logDensity[i] = math.Inf(-1)
			s.metUndefined = true
		}
	}
	s.observer.SetNodes(b.size(), s.nodes)
	return nil
}

// appendObservations adds to s.step the product with the density that observe found.
func (s *stepper) appendObservations(order engine.Order) {
	peak := simd.Max(s.logDensity)
	s.density = simd.Resize(s.density, len(s.logDensity))
	simd.Exp(s.density, s.logDensity, -peak)
	s.step.LogScale += peak
	at := len(s.step.Factors)
	s.step.Factors = s.observer.FactorsWith(s.step.Factors, s.row, 0, s.density, order)
	if added := s.step.Factors[at:]; len(added) > 2 {
		s.joint.Factor = added[0]
		s.joint.rest = append(s.joint.rest[:0], added[1:]...)
		s.step.Factors = append(s.step.Factors[:at], &s.joint)
	}
}

// jointObservation is the factors of a row's observations as one. The first multiplies by the whole
// density, and the rest have the value 1 and only carry derivatives. Apart, each would need its own
// copy of the vector and all its derivatives.
type jointObservation struct {
	recursion.Factor
	rest     []recursion.Factor
	weighed  []float64
	tangents simd.Matrix
}

func (j *jointObservation) weigh(f []float64) []float64 {
	j.weighed = simd.Resize(j.weighed, len(f))
	j.Transpose(j.weighed, f)
	return j.weighed
}

func (j *jointObservation) Tangent(dst *simd.Matrix, f []float64) {
	j.Factor.Tangent(dst, f)
	weighed := j.weigh(f)
	for _, factor := range j.rest {
		factor.Tangent(dst, weighed)
	}
}

// Accumulate applies the product rule (Proposition 1) across the observations.
func (j *jointObservation) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	j.Factor.Accumulate(sums, b, f, df)
	var tangents *simd.Matrix
	if df != nil {
		tangents = &j.tangents
		tangents.Reshape(df.Rows, df.Cols)
		j.Apply(tangents, df)
		j.Factor.Tangent(tangents, f)
	}
	weighed := j.weigh(f)
	for i, factor := range j.rest {
		factor.Accumulate(sums, b, weighed, tangents)
		if df != nil && i < len(j.rest)-1 {
			factor.Tangent(tangents, weighed)
		}
	}
}
