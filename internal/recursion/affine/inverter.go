package affine

import (
	"math"
	"math/cmplx"

	"lmmd/internal/engine"
)

// tilt is a real z at which the transform is finite.
type tilt struct {
	z float64
	// cumulant is A(0, z) + B(0, z)·v, the cumulant generating function of Y.
	cumulant linear
	// room is at most the distance to a z where the transform is not finite.
	room float64
}

// bound is the logarithm of Chernoff's bound on the tail beyond y, given the state v.
func (t tilt) bound(v, y float64) float64 { return t.cumulant.at(v) - t.z*y }

// tilt returns the tilt at z, and whether it can be used.
func (m *moments) tilt(z float64) (tilt, bool) {
	// Past a singularity the exponent turns complex, by more than rounding. Near one it is so large
	// that taking it out of the integrand would cancel too many digits.
	const rounding, largestA, largestB = 1e-9, 1e4, 1e5
	isReal := func(x complex128) bool { return math.Abs(imag(x)) <= rounding*(1+math.Abs(real(x))) }
	e := m.step.at(0, complex(z, 0))
	moderate := math.Abs(real(e.a)) < largestA && math.Abs(real(e.b)*m.stateMean) < largestB
	return tilt{z: z, cumulant: linear{real(e.a), real(e.b)}}, m.step.Valid() && isReal(e.a) && isReal(e.b) && moderate
}

// tilts returns tilts of one sign that grow geometrically, for states up to high, or nil.
func (m *moments) tilts(sign, high float64) []tilt {
	const (
		// The tilts span a factor of up to 1.2⁷⁰ = 3e5, from the widest law of Y to the narrowest.
		ratio, mostTilts = 1.2, 70
		mostHalvings     = 40
		// A tilt multiplies the rate of events by e^z, and past this no count has use for more.
		largestForCounts = 12
	)
	// The first moves Y by a quarter of an sd, keeps z·mean to a tenth of largestA, and is well inside the domain.
	z := sign * min(0.25/math.Sqrt(m.variance.at(high)), 1e3/math.Abs(m.mean.at(high)))
	for range mostHalvings {
		if _, ok := m.tilt(3 * z); ok {
			break
		}
		z /= 2
	}
	var tilts []tilt
	for ; len(tilts) < mostTilts && !(m.counts && math.Abs(z) > largestForCounts); z *= ratio {
		t, ok := m.tilt(z)
		if !ok {
			break
		}
		tilts = append(tilts, t)
	}
	if len(tilts) < 2 {
		return nil
	}
	// The last only marks how far the domain is known to reach.
	last := len(tilts) - 1
	for i := range last {
		tilts[i].room = math.Abs(tilts[last].z - tilts[i].z)
	}
	return tilts[:last]
}

// inverter chooses the rules that invert the transform in y, for the states of one grid.
type inverter struct {
	*moments
	level level
	// centre is that of Y given the lowest state, whose law is the narrowest. It is 0 for counts.
	centre float64
	// below and above are the negative and the positive tilts.
	below, above []tilt
}

func newInverter(m *moments, nodes []float64, l level) (*inverter, error) {
	high := nodes[len(nodes)-1]
	in := &inverter{moments: m, level: l, below: m.tilts(-1, high), above: m.tilts(1, high)}
	if in.below == nil || in.above == nil {
		return nil, engine.Unusable("the observations have no exponential moments")
	}
	if !m.counts {
		frequency, e := m.bandwidth(nodes[0])
		in.centre = imag(e.at(nodes[0])) / frequency
	}
	return in, nil
}

// untilted is the tilt of size 0.
func (in *inverter) untilted() tilt { return tilt{room: min(in.below[0].room, in.above[0].room)} }

// probe is a state, with an argument u, at which a rule is tried.
type probe struct {
	v float64
	u complex128
}

// rule returns a rule that is accurate at the probes, whose states rise. For counts, it serves
// values below beyond.
func (in *inverter) rule(t tilt, probes []probe, beyond float64) (*rule, error) {
	const (
		firstStep = 0.12
		// A tilted rule serves a row that the likelihood does feel, so it may be finer than the level's.
		finestTilted = 0.015
		// One round shrinks the step by a factor between these, in case the forecast below is poor.
		boldest, mildest = 0.6, 0.9
	)
	high := probes[len(probes)-1].v
	if in.counts {
		return in.periodicRule(t, high, beyond)
	}
	finest := in.level.finestRule()
	if t.z != 0 {
		finest = min(finest, finestTilted)
	}
	// The transform varies no faster than the widest law of Y, or the nearest singularity, makes it.
	r := &rule{tilt: t, centre: in.centre, scale: min(1.5/math.Sqrt(in.variance.at(high)), t.room), step: firstStep}
	target := 10 * in.level.epsilon()
	for {
		aliasing, err := in.aliasing(r, probes)
		if err != nil || aliasing <= target || r.step <= finest {
			return r, err
		}
		// For an analytic transform, the logarithm of the aliasing is in proportion to 1/step.
		r.step = max(finest, r.step*min(max(math.Log(aliasing)/math.Log(target), boldest), mildest))
	}
}

// aliasing measures how much of the transform, as a sequence over the rule's frequencies, lies at the
// Nyquist rate. It looks just below that rate too, in case the sum there vanishes by chance.
func (in *inverter) aliasing(r *rule, probes []probe) (float64, error) {
	rates := [2]float64{math.Pi, 0.97 * math.Pi}
	var us []complex128
	for _, p := range probes {
		us = append(us, p.u, cmplx.Conj(p.u))
	}
	a, b := make([]complex128, len(us)), make([]complex128, len(us))
	sums := make([][2]complex128, len(probes))
	position := 0.5
	err := r.sample(in.level, func(z complex128) (float64, error) {
		in.step.fill(a, b, us, z)
		size := math.Inf(-1)
		for i, p := range probes {
			// The transform at −ω is the conjugate of that at ω and the conjugate of u.
			up := r.centred(exponent{a[2*i], b[2*i]}, z).at(p.v)
			down := cmplx.Conj(r.centred(exponent{a[2*i+1], b[2*i+1]}, z).at(p.v))
			for k, rate := range rates {
				sums[i][k] += cmplx.Exp(up+complex(0, rate*position)) + cmplx.Exp(down-complex(0, rate*position))
			}
			size = max(size, real(up), real(down))
		}
		position++
		return size, nil
	})
	largest := 0.0
	for _, sum := range sums {
		largest = max(largest, cmplx.Abs(sum[0]), cmplx.Abs(sum[1]))
	}
	return largest, err
}

// periodicRule takes a period past which Chernoff's bound on the tilted law of a count is below ε.
func (in *inverter) periodicRule(t tilt, high, beyond float64) (*rule, error) {
	period := math.Inf(1)
	for _, further := range in.above {
		if further.z > t.z {
			period = min(period, (further.cumulant.at(high)-t.cumulant.at(high)-math.Log(in.level.epsilon()))/(further.z-t.z))
		}
	}
	period = max(period, beyond)
	if !(period < longestPeriod) {
		return nil, engine.Unusable("the counts range over more than %d values", longestPeriod)
	}
	return &rule{tilt: t, period: 2 * (int(period)/2 + 1)}, nil
}
