package affine

import (
	"math"
	"math/cmplx"
	"slices"

	"lmmd/internal/simd"
)

// scales reads off the transform, at one θ, the sizes that the grids are made to fit.
type scales struct {
	step   *transform
	counts bool
	// stateMean and stateSD are those of the stationary law.
	stateMean, stateSD float64
	// mean and variance are those of an observation given the state before it.
	mean, variance line
	// nextMean is the mean of the next state.
	nextMean line
	// persistence and diffusion are the slopes in the state of the next state's mean and variance,
	// given the observation.
	persistence, diffusion float64
}

// line is an affine function of the state.
type line struct{ intercept, slope float64 }

func (l line) at(v float64) float64 { return l.intercept + l.slope*v }

// cumulants gives the first two cumulants from an exponent at the small argument i·size.
func cumulants(e exponent, size float64) (mean, variance line) {
	k := -2 / (size * size)
	return line{imag(e.a) / size, imag(e.b) / size}, line{k * real(e.a), k * real(e.b)}
}

func newScales(step, stationary *transform, counts bool) (*scales, error) {
	const tiny, small = 1e-30, 3e-4
	s := &scales{step: step, counts: counts, stateMean: imag(stationary.at(tiny*1i, 0).a) / tiny}
	du := small / s.stateMean
	_, spread := cumulants(stationary.at(complex(0, du), 0), du)
	s.stateSD = math.Sqrt(max(spread.intercept, 0))

	dz := 1e-3
	for range 2 {
		s.mean, s.variance = cumulants(step.at(0, complex(0, dz)), dz)
		dz = small / math.Sqrt(s.variance.at(s.stateMean+s.stateSD))
	}
	var own line
	s.nextMean, own = cumulants(step.at(complex(0, du), 0), du)
	_, joint := cumulants(step.at(complex(0, du), complex(0, dz)), 1)
	covariance := (joint.slope - own.slope*du*du - s.variance.slope*dz*dz) / (2 * du * dz)
	s.persistence = s.nextMean.slope - covariance/s.variance.slope*s.mean.slope
	s.diffusion = max(own.slope-covariance*covariance/s.variance.slope, 0)
	if all := s.stateMean + s.stateSD + s.diffusion + dz; !(s.stateMean > 0 && s.variance.slope > 0) || !finite(complex(all, 0)) {
		return nil, unusable("the stationary law has no finite, positive mean and variance")
	}
	return s, nil
}

// cutoff returns the frequency at which an observation's characteristic function has fallen to
// 1/e given the state v, and the exponent there. Unlike the variance it is blind to rare jumps.
func (s *scales) cutoff(v float64) (frequency float64, e exponent) {
	frequency = math.Sqrt(2 / s.variance.at(v))
	for range 30 {
		if s.counts {
			frequency = min(frequency, math.Pi/2)
		}
		e = s.step.at(0, complex(0, frequency))
		fall := -real(e.at(v))
		if !(math.Abs(math.Log(fall)) > 0.01) || s.counts && fall < 1 && frequency == math.Pi/2 {
			break
		}
		frequency *= min(math.Pow(fall, -0.5), 10)
	}
	return frequency, e
}

// width estimates the scale on which the backward function varies near v, from the information
// that one observation gives and the rate at which the state forgets, as a Kalman filter would.
func (s *scales) width(v float64, rows int) float64 {
	_, e := s.cutoff(v)
	var (
		information = math.Pow(cmplx.Abs(e.b), 2) / 2
		noise       = s.diffusion * s.nextMean.at(v)
		loss        = 1 - s.persistence*s.persistence - information*noise
		precision   = 2 * information / (loss + math.Sqrt(loss*loss+4*noise*information))
	)
	if !(precision > 0 && precision < float64(rows)*information) {
		precision = float64(rows) * information
	}
	return 1 / math.Sqrt(precision)
}

// widths holds the width of the backward function at states across a box.
type widths struct{ states, widths []float64 }

// visited estimates the range that the state passes through, from moving averages of the data.
func (s *scales) visited(y []float64) (low, high float64) {
	const span = 20
	low, high = s.stateMean, s.stateMean
	for chunk := range slices.Chunk(y, span) {
		v := simd.Dot(chunk, chunk)
		if s.counts {
			v = simd.Sum(chunk)
		}
		v /= span * s.variance.slope
		if high = max(high, v); len(chunk) == span {
			low = min(low, v/2)
		}
	}
	return max(low, s.stateMean/200), min(high, 1e4*s.stateMean)
}

func (s *scales) widths(low, high float64, rows int) (w widths) {
	const samples = 10
	for i := range samples {
		v := low * math.Pow(high/low, float64(i)/(samples-1))
		// Data reach a high state by surprises, which make the backward function steeper there.
		w.states, w.widths = append(w.states, v), append(w.widths, s.width(v, rows)*min(1, math.Pow(v/s.stateMean, -0.2)))
	}
	return w
}

// widestStep keeps the basis functions within reach of sums of exponentials.
const widestStep = 0.16

// step is the largest step at which a grid of the given scale has its nodes a width apart or less.
func (w widths) step(scale float64) float64 {
	step := widestStep
	for i, v := range w.states {
		// The gap between nodes is about 2·step·√(v(v+scale)) + scale·step².
		root := math.Sqrt(v * (v + scale))
		step = min(step, w.widths[i]/(root+math.Sqrt(root*root+scale*w.widths[i])))
	}
	return step
}

// shape returns the scale and step that cover the box with the fewest nodes.
func (w widths) shape() (best grid) {
	low, high := w.states[0], w.states[len(w.states)-1]
	fewest := math.Inf(1)
	for scale := low / 16; scale < 4*high; scale *= 1.5 {
		g := grid{scale: scale, step: w.step(scale)}
		if nodes := g.position(2*high) - g.position(low/2); nodes < fewest {
			best, fewest = g, nodes
		}
	}
	return best
}

// tilt is a real z at which the transform is finite, with the exponent there at u = 0.
type tilt struct {
	z float64
	line
	// room is at most the distance to a z where the transform is not finite.
	room float64
}

// bound is the logarithm of Chernoff's bound on the tail beyond y, given the state v.
func (t tilt) bound(v, y float64) float64 { return t.at(v) - t.z*y }

// ladder returns tilts of one sign and growing size, for states up to high.
func (s *scales) ladder(sign, high float64) []tilt {
	const ratio, rungs = 1.2, 70
	try := func(z float64) (tilt, bool) {
		e := s.step.at(0, complex(z, 0))
		t := tilt{z: z, line: line{real(e.a), real(e.b)}}
		isReal := math.Abs(imag(e.a)) <= 1e-9*(1+math.Abs(t.intercept)) && math.Abs(imag(e.b)) <= 1e-9*(1+math.Abs(t.slope))
		return t, s.step.Valid() && isReal && math.Abs(t.intercept) < 1e4 && math.Abs(t.slope*s.stateMean) < 1e5
	}
	z := sign * min(0.25/math.Sqrt(s.variance.at(high)), 1e3/math.Abs(s.mean.at(high)))
	for range 40 {
		if _, ok := try(3 * z); ok {
			break
		}
		z /= 2
	}
	var tilts []tilt
	for ; len(tilts) < rungs && !(s.counts && math.Abs(z) > 12); z *= ratio {
		t, ok := try(z)
		if !ok {
			break
		}
		tilts = append(tilts, t)
	}
	if len(tilts) < 2 {
		return nil
	}
	for i := range tilts {
		tilts[i].room = math.Abs(tilts[len(tilts)-1].z - tilts[i].z)
	}
	return tilts[:len(tilts)-1]
}
