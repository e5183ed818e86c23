package affine

import (
	"math"
	"math/cmplx"

	"lmmd/internal/simd"
)

// rule inverts a transform φ along the line z = tilt + iω, from its values at the frequencies ±ω_l.
//
// For counts the frequencies are evenly spaced around the circle, and the inverse is a discrete
// Fourier transform. For a density they are knee·sinh(step·(l+½)), so that a few hundred serve
// both the narrowest law and the longest tail. φ is interpolated between them, and the oscillating
// factor e^{-iωy} integrated exactly, so there is no period in y.
type rule struct {
	tilt tilt
	// period is positive for counts, and even.
	period int
	// centre is taken out of y, so that φ does not oscillate.
	knee, step, centre float64

	fine    []fineNode
	scratch []float64
}

// fineNode is a frequency of the fine grid, with the gap between the rule's frequencies there.
type fineNode struct{ frequency, gap float64 }

// mostFrequencies limits a rule for a density, and longestPeriod one for counts.
const (
	mostFrequencies = 3000
	longestPeriod   = 1 << 14
)

func (r *rule) frequency(l int) float64 {
	if r.period > 0 {
		return 2 * math.Pi * (float64(l) + 0.5) / float64(r.period)
	}
	return r.knee * math.Sinh(r.step*(float64(l)+0.5))
}

// sample calls visit at z = tilt + iω_l for l = 0, 1, … until the transform's modulus has fallen
// below noise. visit returns the logarithm of that modulus, relative to its value at ω = 0.
func (r *rule) sample(noise float64, visit func(z complex128) (float64, error)) error {
	for l := 0; r.period == 0 || l < r.period/2; l++ {
		size, err := visit(complex(r.tilt.z, r.frequency(l)))
		switch {
		case err != nil:
			return err
		case math.IsNaN(size) || size > 5:
			return unusable("the characteristic function of an observation is not finite")
		case size < math.Log(noise)-2:
			return nil
		case r.period == 0 && l >= mostFrequencies:
			return unusable("the law of an observation is too narrow to invert")
		}
	}
	return nil
}

// centred takes the tilt's own exponent and the centre out of an exponent at z.
func (r *rule) centred(e exponent, z complex128) exponent {
	return exponent{e.a - complex(r.tilt.intercept, imag(z)*r.centre), e.b - complex(r.tilt.slope, 0)}
}

// The interpolant of φ is integrated by the trapezoid rule on a grid oversampling times finer.
const (
	oversampling = 6
	ruleWindow   = 5.0
	ruleReach    = windowReach * int(ruleWindow) * oversampling
)

var ruleKernel = func() []float64 {
	kernel := make([]float64, 2*ruleReach+1)
	for i := range kernel {
		kernel[i] = windowedSinc(float64(i-ruleReach)/oversampling, ruleWindow)
	}
	return kernel
}()

// weights returns the real and imaginary parts of W_l in turn, for the first n frequencies. The
// inverse at y is the sum of W_l·φ(ω_l) + conj(W_l)·φ(−ω_l), for a centred φ. The weights that
// would come last are left out when they are negligible.
func (r *rule) weights(y float64, n int) []float64 {
	w := make([]float64, 0, 2*n)
	if r.period > 0 {
		for l := range n {
			weight := scale(1/float64(r.period), turn(-r.frequency(l)*y))
			w = append(w, real(weight), imag(weight))
		}
		return w
	}
	// Where e^{-iωy} turns much faster than the interpolant can, the integral is nil, and a smooth
	// taper removes the part that the fine grid would alias.
	const middle, spread = oversampling * math.Pi, 2.4
	y -= r.centre
	// Element ruleReach+i lies at position i/oversampling.
	size := n*oversampling + 2*ruleReach + 1
	for i := len(r.fine); ruleReach+i < size; i++ {
		t := r.step * float64(i) / oversampling
		r.fine = append(r.fine, fineNode{r.knee * math.Sinh(t), r.knee * r.step * math.Cosh(t)})
	}
	r.scratch = simd.Resize(r.scratch, 2*size)
	clear(r.scratch)
	reals, imags := r.scratch[:size], r.scratch[size:]
	for i, node := range r.fine[:size-ruleReach] {
		excess := (math.Abs(y)*node.gap - middle) * (1 / spread)
		if excess > 5.5 {
			n = min(n, (i+ruleReach)/oversampling)
			break
		}
		amplitude := node.gap * (1 / (2 * math.Pi * oversampling))
		if excess > -5.5 {
			amplitude *= math.Erfc(excess) / 2
		}
		term := scale(amplitude, turn(-y*node.frequency))
		reals[ruleReach+i], imags[ruleReach+i] = real(term), imag(term)
		if i <= ruleReach {
			reals[ruleReach-i], imags[ruleReach-i] = real(term), -imag(term)
		}
	}
	for l := range n {
		from := l*oversampling + oversampling/2
		w = append(w, simd.Dot(ruleKernel, reals[from:from+len(ruleKernel)]), simd.Dot(ruleKernel, imags[from:from+len(ruleKernel)]))
	}
	return w
}

// probe is a state, with an argument u, at which a rule is tried.
type probe struct {
	v float64
	u complex128
}

// inverter chooses rules for states up to high.
type inverter struct {
	*scales
	// finest limits the step of the untilted rule.
	noise, finest, centre float64
	// below and above are the ladders of negative and positive tilts.
	below, above []tilt
}

func newInverter(s *scales, nodes []float64, l level) (*inverter, error) {
	high := nodes[len(nodes)-1]
	in := &inverter{scales: s, noise: l.noise(), finest: l.finestRule(), below: s.ladder(-1, high), above: s.ladder(1, high)}
	if in.below == nil || in.above == nil {
		return nil, unusable("the observations have no exponential moments")
	}
	if !s.counts {
		frequency, e := s.cutoff(nodes[0])
		in.centre = imag(e.at(nodes[0])) / frequency
	}
	return in, nil
}

// untilted is the tilt of size 0.
func (in *inverter) untilted() tilt { return tilt{room: min(in.below[0].room, in.above[0].room)} }

// rule returns a rule that is accurate at the probes, whose states rise. For counts, it serves
// values below beyond.
func (in *inverter) rule(t tilt, probes []probe, beyond float64) (*rule, error) {
	high := probes[len(probes)-1].v
	if in.counts {
		return in.periodicRule(t, high, beyond)
	}
	finest := min(in.finest, 0.015)
	if t.z == 0 {
		finest = in.finest
	}
	r := &rule{tilt: t, centre: in.centre, knee: min(1.5/math.Sqrt(in.variance.at(high)), t.room), step: 0.12}
	for target := 10 * in.noise; ; {
		missed, err := in.aliased(r, probes)
		if err != nil || missed <= target || r.step <= finest {
			return r, err
		}
		r.step = max(finest, r.step*min(max(math.Log(missed)/math.Log(target), 0.6), 0.9))
	}
}

// aliased measures how much of the transform varies as fast as the rule's frequencies can show.
func (in *inverter) aliased(r *rule, probes []probe) (float64, error) {
	var us []complex128
	for _, p := range probes {
		us = append(us, p.u, cmplx.Conj(p.u))
	}
	var (
		a, b = make([]complex128, len(us)), make([]complex128, len(us))
		sums = make([][2]complex128, len(probes))
		t    = 0.5
	)
	err := r.sample(in.noise, func(z complex128) (float64, error) {
		in.step.fill(a, b, us, z)
		size := math.Inf(-1)
		for i, p := range probes {
			// The transform at −ω is the conjugate of that at ω and the conjugate of u.
			up := r.centred(exponent{a[2*i], b[2*i]}, z).at(p.v)
			down := cmplx.Conj(r.centred(exponent{a[2*i+1], b[2*i+1]}, z).at(p.v))
			for k, rate := range [2]float64{math.Pi, 0.97 * math.Pi} {
				sums[i][k] += cmplx.Exp(up+complex(0, rate*t)) + cmplx.Exp(down-complex(0, rate*t))
			}
			size = max(size, real(up), real(down))
		}
		t++
		return size, nil
	})
	missed := 0.0
	for _, sum := range sums {
		missed = max(missed, cmplx.Abs(sum[0]), cmplx.Abs(sum[1]))
	}
	return missed, err
}

// periodicRule takes a period past which the tilted law of a count is negligible.
func (in *inverter) periodicRule(t tilt, high, beyond float64) (*rule, error) {
	period := math.Inf(1)
	for _, further := range in.above {
		if further.z > t.z {
			period = min(period, (further.at(high)-t.at(high)-math.Log(in.noise))/(further.z-t.z))
		}
	}
	if period = max(period, beyond); !(period < longestPeriod) {
		return nil, unusable("the counts range over more than %d values", longestPeriod)
	}
	return &rule{tilt: t, period: 2 * (int(period)/2 + 1)}, nil
}
