package tensor

import (
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// longestLead is the most lead-in steps that a chain takes before any refinement.
const longestLead = 4000

// guessStationaryLaw simulates the lead-in with normal noise. It sets the guess at the unsettled coordinates,
// and returns how many steps shrink an error in that guess by exp(−depth).
func (p *stepper) guessStationaryLaw(depth float64) (int, error) {
	// A state that moves without noise may be undefined, or stuck, at some of these origins.
	for _, from := range []float64{0.5, 5, -0.5, 0} {
		if rate := p.wander(from); rate < 0 {
			return int(min(math.Ceil(-depth/rate)+16, longestLead)), nil
		} else if simd.Finite(rate) && p.guess[maxDim+p.unsettled[0]] < 1e6 {
			// A path that stays bounded but never meets its twin, as in chaos, may still mix.
			return 64, nil
		}
	}
	return 0, &engine.StepError{Step: -1, Reason: "the states have no stationary law; give each an initial law"}
}

// wander runs two close paths on the same noise, and returns the mean log of the factor by which
// a step changes their distance. It is NaN when they do not stay finite.
func (p *stepper) wander(from float64) float64 {
	const steps, gap = 4000, 1e-6
	var (
		rng          = rand.New(rand.NewPCG(1, 1))
		x, twin      [maxDim]float64
		sum, squares [maxDim]float64
		rate         float64
	)
	p.startStep(0)
	for i, m := range p.transitions.initial.quadratures {
		if x[i] = from; !slices.Contains(p.unsettled, i) {
			x[i], _ = m.from(make([]float64, maxDim))
		}
		twin[i] = x[i] + gap
	}
	for t := -steps / 4; t < steps; t++ {
		var next, nextTwin [maxDim]float64
		distance, size := 1e-9*gap, 1e-3
		for i, m := range p.transitions.leadIn.quadratures {
			noise := rng.NormFloat64()
			mean, sd := m.from(x[:])
			next[i] = mean + sd*noise
			if nextTwin[i] = next[i]; slices.Contains(p.unsettled, i) {
				mean, sd = m.from(twin[:])
				nextTwin[i] = mean + sd*noise
				size = max(size, math.Abs(next[i]))
			}
			distance = max(distance, math.Abs(nextTwin[i]-next[i]))
		}
		if t >= 0 {
			rate += math.Log(distance/max(math.Abs(twin[0]-x[0]), math.Abs(twin[1]-x[1]), math.Abs(twin[2]-x[2]), 1e-9*gap)) / steps
		}
		for i := range x {
			x[i], twin[i] = next[i], next[i]+(nextTwin[i]-next[i])/distance*gap*size
			if t == 0 {
				p.guess[i] = x[i]
			}
			if t >= 0 {
				sum[i], squares[i] = sum[i]+(x[i]-p.guess[i])/steps, squares[i]+(x[i]-p.guess[i])*(x[i]-p.guess[i])/steps
			}
		}
	}
	for i := range x {
		// A narrow guess keeps clear of values at which the formulas are undefined.
		p.guess[i], p.guess[maxDim+i] = p.guess[i]+sum[i], math.Sqrt(max(squares[i]-sum[i]*sum[i], 0))/3
	}
	if !simd.Finite(x[0] + x[1] + x[2]) {
		return math.NaN()
	}
	return rate
}
