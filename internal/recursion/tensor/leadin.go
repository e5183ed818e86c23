package tensor

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/simd"
)

// A stationary law that has no closed form is reached by steps before row 0, from a normal guess.
// A simulated path gives the guess, and its Lyapunov exponent the rate at which a start is forgotten.

const (
	// longestLeadIn bounds the steps before any refinement, and so the time spent on a law that never settles.
	longestLeadIn = 4000
	// spareSteps allow for the error of a simulated rate. chaoticSteps are tried first where there is no rate.
	spareSteps, chaoticSteps = 16, 64
	// loosestLeadIn is the error that a lead-in aims for when the tolerance is looser still.
	loosestLeadIn = 1e-2
	// settledChange is the most, in sds, that a settled law's mean and sd move while the lead-in doubles.
	settledChange = 0.02

	// A simulation is as long as the longest lead-in, after a burn-in.
	simulatedSteps, burnIn = longestLeadIn, longestLeadIn / 4
	// A path's twin is kept twinGap away, relative to the path's size or else to smallestSize: near
	// enough to measure a derivative, and well above rounding. At mergedDistance the two have met.
	twinGap, smallestSize, mergedDistance = 1e-6, 1e-3, 1e-9 * twinGap
	// The guess has the path's sd over guessNarrowing, to keep clear of values at which the formulas
	// are undefined. If it is still wider than divergedSD, the path has diverged.
	guessNarrowing, divergedSD = 3, 1e6
)

// reachRowZero takes the steps before row 0: the initial law, and any lead-in.
func (f *pilot) reachRowZero(ctx context.Context) (err error) {
	c := f.chain
	if c.leadIn != nil {
		tolerance := min(max(c.want.Tolerance, tightestTolerance), loosestLeadIn)
		c.leadInSteps, err = c.guessStationaryLaw(depthMargin - math.Log(tolerance))
		if err != nil {
			return err
		}
	}
	if err := f.step(ctx, -1, c.transitions.initial); err != nil || c.leadIn == nil {
		return err
	}
	if err := f.leadInTo(ctx, c.leadInSteps/2); err != nil {
		return err
	}
	// The simulated rate misses slow passages between modes, so the law must also be seen to settle.
	for steps := c.leadInSteps; ; steps *= 2 {
		mean, sd := f.moments()
		if err := f.leadInTo(ctx, steps); err != nil {
			return err
		}
		laterMean, laterSD := f.moments()
		moving := func(i int) bool {
			return math.Abs(laterMean[i]-mean[i])+math.Abs(laterSD[i]-sd[i]) > settledChange*laterSD[i]
		}
		if !slices.ContainsFunc(c.unsettled, moving) {
			// Each notch of refinement adds half as many steps again.
			return f.leadInTo(ctx, steps+steps*c.want.Refine/2)
		}
		if steps >= longestLeadIn {
			return failure(-1, "the states have not settled to a stationary law after %d steps; give each an initial law", steps)
		}
	}
}

func (f *pilot) leadInTo(ctx context.Context, steps int) (err error) {
	for err == nil && len(f.chain.boxes) <= steps {
		err = f.step(ctx, -1, f.chain.transitions.leadIn)
	}
	return err
}

// guessStationaryLaw sets s.guess, and returns how many steps shrink an error in it by exp(−depth).
func (s *stepper) guessStationaryLaw(depth float64) (steps int, err error) {
	s.startStep(0)
	// A state that moves without noise may be undefined, or stuck, at some of these origins.
	for _, from := range []float64{0.5, 5, -0.5, 0} {
		exponent := s.simulate(from)
		if exponent < 0 {
			return int(min(math.Ceil(-depth/exponent)+spareSteps, longestLeadIn)), nil
		}
		if simd.Finite(exponent) && s.guess[maxDim+s.unsettled[0]] < divergedSD {
			// A path that stays bounded but never meets its twin, as in chaos, may still mix.
			return chaoticSteps, nil
		}
	}
	return 0, failure(-1, "the states have no stationary law; give each an initial law")
}

// simulate runs a path and its twin on the same normal noise, and sets s.guess from the path. It
// returns the Lyapunov exponent, the mean log of the factor by which a step changes their distance,
// or NaN when they do not stay finite.
func (s *stepper) simulate(from float64) (exponent float64) {
	rng := rand.New(rand.NewPCG(1, 1))
	var x, twin [maxDim]float64
	for i, q := range s.transitions.initial.quadratures {
		x[i] = from
		if !slices.Contains(s.unsettled, i) {
			x[i], _ = q.from(make([]float64, maxDim))
		}
		twin[i] = x[i] + twinGap
	}
	// The moments are taken about the end of the burn-in, so that the variance does not cancel.
	var about, first, second [maxDim]float64
	for t := -burnIn; t < simulatedSteps; t++ {
		var next, nextTwin [maxDim]float64
		before, after, size := mergedDistance, mergedDistance, smallestSize
		for i, q := range s.transitions.leadIn.quadratures {
			noise := rng.NormFloat64()
			mean, sd := q.from(x[:])
			next[i] = mean + sd*noise
			nextTwin[i] = next[i]
			if slices.Contains(s.unsettled, i) {
				mean, sd = q.from(twin[:])
				nextTwin[i] = mean + sd*noise
				size = max(size, math.Abs(next[i]))
			}
			before = max(before, math.Abs(twin[i]-x[i]))
			after = max(after, math.Abs(nextTwin[i]-next[i]))
		}
		x = next
		for i := range x {
			twin[i] = x[i] + (nextTwin[i]-x[i])/after*twinGap*size
		}
		if t <= 0 {
			about = x
		}
		if t >= 0 {
			exponent += math.Log(after/before) / simulatedSteps
			for i := range x {
				first[i] += (x[i] - about[i]) / simulatedSteps
				second[i] += (x[i] - about[i]) * (x[i] - about[i]) / simulatedSteps
			}
		}
	}
	for i := range x {
		s.guess[i] = about[i] + first[i]
		s.guess[maxDim+i] = math.Sqrt(max(second[i]-first[i]*first[i], 0)) / guessNarrowing
	}
	if !simd.Finite(x[0] + x[1] + x[2]) {
		return math.NaN()
	}
	return exponent
}
