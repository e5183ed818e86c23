package affine

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// rule is the quadrature of (3). It inverts a transform φ along the line z = tilt + iω, from its
// values at the frequencies ±ω_l.
//
// For counts the frequencies are evenly spaced around the circle, and the inverse is a discrete
// Fourier transform. For a density they are scale·sinh(step·(l+½)), so that a few hundred serve
// both the narrowest law and the longest tail. As in Filon's method, φ is interpolated between them
// and the oscillating factor e^{-iωy} integrated exactly, so there is no period in y.
type rule struct {
	tilt tilt
	// period is positive for counts, and even.
	period      int
	scale, step float64
	// centre is taken out of y, so that φ does not oscillate.
	centre float64

	fine    []fineNode
	scratch []float64
}

// fineNode is a frequency of the fine grid, with the gap between the rule's frequencies there.
type fineNode struct{ frequency, gap float64 }

// mostFrequencies limits the work of a rule for a density, and longestPeriod that of one for counts.
const (
	mostFrequencies = 3000
	longestPeriod   = 1 << 14
)

func (r *rule) frequency(l int) float64 {
	if r.period > 0 {
		return 2 * math.Pi * (float64(l) + 0.5) / float64(r.period)
	}
	return r.scale * math.Sinh(r.step*(float64(l)+0.5))
}

// sample calls visit at z = tilt + iω_l for l = 0, 1, … until the transform is negligible. visit
// returns the logarithm of its modulus, relative to that at ω = 0.
func (r *rule) sample(accuracy level, visit func(z complex128) (float64, error)) error {
	// A true transform is largest at ω = 0, so a size well above 0 means that its formula has failed.
	const impossibleSize = 5
	negligible := accuracy.logNegligible()
	for l := 0; r.period == 0 || l < r.period/2; l++ {
		size, err := visit(complex(r.tilt.z, r.frequency(l)))
		switch {
		case err != nil:
			return err
		case math.IsNaN(size) || size > impossibleSize:
			return engine.Unusable("the characteristic function of an observation is not finite")
		case size < negligible:
			return nil
		case r.period == 0 && l >= mostFrequencies:
			return engine.Unusable("the law of an observation is too narrow to invert")
		}
	}
	return nil
}

// centred takes the tilt's own exponent and the centre out of an exponent at z.
func (r *rule) centred(e exponent, z complex128) exponent {
	own := r.tilt.cumulant
	return exponent{e.a - complex(own.intercept, imag(z)*r.centre), e.b - complex(own.slope, 0)}
}

// φ is interpolated by a sinc under a window of ruleWindow frequencies, and the interpolant is
// integrated by the trapezoid rule on a grid oversampling times finer.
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
			weight := scale(1/float64(r.period), cis(-r.frequency(l)*y))
			w = append(w, real(weight), imag(weight))
		}
		return w
	}
	// Where e^{-iωy} turns much faster than the interpolant can, the integral is nil, and a taper
	// erfc(excess)/2 removes the part that the fine grid would alias. It is centred on that grid's
	// Nyquist rate, and is 1 or 0 to rounding beyond ±taperReach.
	const nyquist, taperWidth, taperReach = oversampling * math.Pi, 2.4, 5.5
	y -= r.centre
	// Element ruleReach+i lies at position i/oversampling.
	size := n*oversampling + 2*ruleReach + 1
	for i := len(r.fine); ruleReach+i < size; i++ {
		t := r.step * float64(i) / oversampling
		r.fine = append(r.fine, fineNode{r.scale * math.Sinh(t), r.scale * r.step * math.Cosh(t)})
	}
	r.scratch = simd.Resize(r.scratch, 2*size)
	clear(r.scratch)
	reals, imags := r.scratch[:size], r.scratch[size:]
	for i, node := range r.fine[:size-ruleReach] {
		excess := (math.Abs(y)*node.gap - nyquist) * (1 / taperWidth)
		if excess > taperReach {
			n = min(n, (i+ruleReach)/oversampling)
			break
		}
		amplitude := node.gap * (1 / (2 * math.Pi * oversampling))
		if excess > -taperReach {
			amplitude *= math.Erfc(excess) / 2
		}
		term := scale(amplitude, cis(-y*node.frequency))
		reals[ruleReach+i], imags[ruleReach+i] = real(term), imag(term)
		if i <= ruleReach {
			reals[ruleReach-i], imags[ruleReach-i] = real(term), -imag(term)
		}
	}
	for l := range n {
		from := l*oversampling + oversampling/2
		w = append(w, simd.Dot(ruleKernel, reals[from:]), simd.Dot(ruleKernel, imags[from:]))
	}
	return w
}
