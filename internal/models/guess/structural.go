package guess

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"
)

// Structural is a regression whose errors are a sum of independent parts.
type Structural struct {
	Regression
	// Parts are those that the model has.
	Parts []Part
	// Period and Damping are the cycle's, and AR is the polynomial of the autoregression.
	Period, Damping float64
	AR              []float64
	// Shortfall is how far the approximate log-likelihood of a maximum lies below the best one's.
	Shortfall float64
}

// Part is one of a structural model's parts, with the sd of its shocks.
type Part struct {
	Kind PartKind
	SD   float64
	// Large is an sd at which the part would be a main source of the series' changes. Maxima sets it.
	Large float64
	// Frequencies are a season's, in radians a row.
	Frequencies []float64
}

// PartKind says how a part moves.
type PartKind int

// The kinds of part.
const (
	Irregular PartKind = iota
	Level
	Slope
	DummySeason
	TrigonometricSeason
	Cycle
	Autoregressive
)

// structuralRows is the most rows that a start is found from.
const structuralRows = 20000

// Maxima returns m with its unknown fields at each local maximum of Whittle's likelihood that it finds,
// best first. The regressors need no constant.
//
// It uses the cosine transform, whose coefficients are exactly independent for a level with noise, and
// nearly so for the other parts. Each has the parts' spectrum as its variance. Where the model has a
// reduced form, the climb goes on in that, to the exact maximum.
func (m Structural) Maxima() []Structural {
	w, r := newWhittle(m)
	var maxima []Structural
	starts := w.starts(r.residual(r.solve()))
	peaks, large := r.peaks(w, starts, roughGain), w.at(starts[0]).Parts
	rough := w.raised(w, r, peaks, noticeableLoss)
	if exact, differenced := newReduced(w); exact != nil {
		if polished := exact.polish(differenced, rough, starts); polished != nil {
			peaks = polished
		}
	}
	for _, top := range peaks {
		found := w.at(top.u)
		found.Slopes, found.Shortfall = top.slopes, peaks[0].value-top.value
		for i := range large {
			found.Parts[i].Large = large[i].SD
		}
		maxima = append(maxima, found)
	}
	if maxima == nil {
		// There are too few rows for a spectrum.
		found := w.at(slices.Repeat([]float64{-1}, len(w.unknown)+len(m.AR)+2))
		found.Slopes = r.solve()
		return []Structural{found}
	}
	return maxima
}

// whittle is the noise of a structural model's cosine coefficients. Its coordinates are the logarithms of
// the unknown sds in units of scale, and then those of the cycle and the autoregression.
type whittle struct {
	given Structural
	// unknown lists the parts whose sd is.
	unknown []int
	scale   float64
	// points has exp(iω) for each coefficient's frequency ω.
	points []complex128
	// shapes has the spectrum of each part, for shocks of variance 1. Those of the cycle and the
	// autoregression are for the coordinates shaped.
	shapes   [][]float64
	shaped   []float64
	spectrum []float64
}

// newWhittle also returns the regression in the frequency domain.
func newWhittle(m Structural) (*whittle, Regression) {
	w := &whittle{given: m}
	var poles []float64
	for i, part := range m.Parts {
		poles = append(poles, part.Frequencies...)
		if math.IsNaN(part.SD) {
			w.unknown = append(w.unknown, i)
		}
	}
	r := m.eachSeries(structuralRows, func(one Regression) Regression { return w.cosines(one.filled(structuralRows, 1), poles) })
	if m.Firsts != nil {
		r = w.byFrequency(r)
	}
	w.scale, w.spectrum = Spread(m.Y), make([]float64, len(w.points))
	for _, part := range m.Parts {
		shape := make([]float64, len(w.points))
		m.fillShape(shape, part, w.points)
		w.shapes = append(w.shapes, shape)
	}
	return w, r
}

// cosines returns the cosine coefficients of one series, and adds their points.
func (w *whittle) cosines(r Regression, poles []float64) Regression {
	n := quickLength(len(r.Y))
	// A fixed season takes up the two coefficients beside each of its frequencies, and the mean the first.
	var kept []int
	for j := 1; j < n; j++ {
		frequency := math.Pi * float64(j) / float64(n)
		if !slices.ContainsFunc(poles, func(pole float64) bool { return math.Abs(frequency-pole) < 0.999*math.Pi/float64(n) }) {
			kept, w.points = append(kept, j), append(w.points, cmplx.Rect(1, frequency))
		}
	}
	transform := fourier.NewQuarterWaveFFT(max(n, 2))
	return r.transformed(func(v []float64) []float64 {
		if kept == nil {
			return nil
		}
		v = v[len(v)-n:]
		all, coefficients := transform.CosSequence(nil, withoutSeasons(v, poles)), make([]float64, len(kept))
		for i, j := range kept {
			coefficients[i] = all[j] / math.Sqrt(8*float64(n))
		}
		if floats.Norm(coefficients, 2) < rounding*floats.Norm(v, 2) {
			clear(coefficients)
		}
		return coefficients
	})
}

// byFrequency sorts the coefficients of a panel's series, and their points, as those of one series are.
func (w *whittle) byFrequency(r Regression) Regression {
	keys, order := make([]float64, len(w.points)), make([]int, len(w.points))
	for i, point := range w.points {
		keys[i] = -real(point)
	}
	floats.ArgsortStable(keys, order)
	unsorted := slices.Clone(w.points)
	for i, from := range order {
		w.points[i] = unsorted[from]
	}
	return r.transformed(func(v []float64) []float64 {
		sorted := make([]float64, len(v))
		for i, from := range order {
			sorted[i] = v[from]
		}
		return sorted
	})
}

// quickLength returns the most rows, up to n, whose transform is quick. Its time grows with the prime factors.
func quickLength(n int) int {
	const largestFactor = 200
	for ; n > 0; n-- {
		rest := n
		for factor := 2; factor <= largestFactor && rest > 1; factor++ {
			for rest%factor == 0 {
				rest /= factor
			}
		}
		if rest == 1 {
			break
		}
	}
	return n
}

// withoutSeasons returns v less the fixed waves of the given frequencies that best fit its steps, on
// which a trend has little effect.
func withoutSeasons(v, frequencies []float64) []float64 {
	const sweeps = 3 // the waves are nearly orthogonal, so fitting them in turn soon settles
	v = slices.Clone(v)
	wave := make([]complex128, len(v))
	for range sweeps {
		for _, frequency := range frequencies {
			turn, drift := cmplx.Rect(1, frequency), (v[len(v)-1]-v[0])/float64(len(v)-1)
			var sum complex128
			wave[0] = 1
			for k := 1; k < len(v); k++ {
				wave[k] = wave[k-1] * turn
				sum += complex(v[k]-v[k-1]-drift, 0) * cmplx.Conj(wave[k])
			}
			amplitude := sum / complex(float64(len(v)-1), 0) / (1 - cmplx.Conj(turn))
			if frequency < math.Pi {
				amplitude *= 2
			}
			for k := range v {
				v[k] -= real(amplitude * wave[k])
			}
		}
	}
	return v
}

func squaredSize(z complex128) float64 { return real(z)*real(z) + imag(z)*imag(z) }

// gain returns the factor by which a lag polynomial multiplies a spectrum, at z = exp(iω).
func gain(phi []float64, z complex128) float64 {
	var sum complex128
	for _, c := range slices.Backward(phi) {
		sum = (sum + complex(c, 0)) * z
	}
	return squaredSize(1 - sum)
}

// fillShape sets the spectrum of a part whose shocks have the variance 1.
func (m Structural) fillShape(shape []float64, part Part, points []complex128) {
	// addWave adds that of a pair of states that turn by an angle, and shrink by damping.
	addWave := func(damping, angle float64) {
		turn := cmplx.Rect(damping, angle)
		for i, z := range points {
			shape[i] += (1/squaredSize(z-turn) + 1/squaredSize(z-cmplx.Conj(turn))) / 2
		}
	}
	clear(shape)
	switch part.Kind {
	case Irregular:
		floats.AddConst(1, shape)
	case Level:
		addWave(1, 0)
	case Slope:
		addWave(1, 0)
		floats.Mul(shape, shape)
	case TrigonometricSeason:
		for _, frequency := range part.Frequencies {
			addWave(1, frequency)
		}
	case DummySeason:
		period := math.Round(2 * math.Pi / part.Frequencies[0])
		for i, z := range points {
			shape[i] = squaredSize(z-1) / (2 - 2*math.Cos(period*cmplx.Phase(z)))
		}
	case Cycle:
		addWave(m.Damping, 2*math.Pi/m.Period)
	case Autoregressive:
		for i, z := range points {
			shape[i] = 1 / gain(m.AR, z)
		}
	}
}

func (m Structural) has(kind PartKind) bool {
	return slices.ContainsFunc(m.Parts, func(p Part) bool { return p.Kind == kind })
}

// at returns the model at u.
func (w *whittle) at(u []float64) Structural {
	// Past this the damping would be a start on its boundary.
	const mostDamping = 0.995
	m := w.given
	m.Parts = slices.Clone(m.Parts)
	for a, i := range w.unknown {
		m.Parts[i].SD = w.scale * math.Exp(u[a])
	}
	m.AR, u = lags(m.AR).at(u[len(w.unknown):])
	if m.has(Cycle) && math.IsNaN(m.Period) {
		m.Period = 2 + math.Exp(u[0])
	}
	if m.has(Cycle) && math.IsNaN(m.Damping) {
		m.Damping = mostDamping / (1 + math.Exp(-2*u[1]))
	}
	return m
}

// setSpectrum sums the parts' spectra at u.
func (w *whittle) setSpectrum(u []float64) {
	m, reshaped := w.at(u), !slices.Equal(w.shaped, u[len(w.unknown):])
	w.shaped = append(w.shaped[:0], u[len(w.unknown):]...)
	clear(w.spectrum)
	for i, part := range m.Parts {
		if reshaped && part.Kind >= Cycle {
			m.fillShape(w.shapes[i], part, w.points)
		}
		floats.AddScaled(w.spectrum, part.SD*part.SD, w.shapes[i])
	}
}

func (w *whittle) logLikelihood(u, errors []float64) float64 {
	if len(errors) == 0 {
		return math.NaN()
	}
	w.setSpectrum(u)
	var logs logSum
	squares := 0.0
	for i, variance := range w.spectrum {
		logs.add(variance / (w.scale * w.scale))
		squares += errors[i] * errors[i] / variance
	}
	return -(logs.total() + squares) / 2
}

func (w *whittle) whiten(u, errors []float64) []float64 {
	w.setSpectrum(u)
	white := make([]float64, len(errors))
	for i, variance := range w.spectrum {
		white[i] = errors[i] / math.Sqrt(variance)
	}
	return white
}

// starts returns where to climb from, for the given errors. For each of some cycles and autoregressions
// the parts share the spectrum equally. For the first, each part in turn is also left faint.
func (w *whittle) starts(errors []float64) (starts [][]float64) {
	const faint = -3 // in the logarithm: a twentieth of the sd
	for n, shape := range w.shapeStarts(len(errors)) {
		u := append(make([]float64, len(w.unknown)), shape...)
		w.setSpectrum(u)
		for a, i := range w.unknown {
			// At the variance that would explain the errors alone, a part overshoots most of them. The
			// geometric mean is not swayed by the few that it would fall far short of.
			var logs logSum
			for j, e := range errors {
				logs.add(e*e/(w.shapes[i][j]*w.scale*w.scale) + rounding*rounding)
			}
			u[a] = logs.total() / float64(2*max(len(errors), 1))
		}
		starts = append(starts, u)
		for a := 0; n == 0 && len(w.unknown) > 1 && a < len(w.unknown); a++ {
			starts = append(starts, slices.Clone(u))
			starts[len(starts)-1][a] += faint
		}
	}
	return starts
}

// shapeStarts returns coordinates of the autoregression and the cycle.
func (w *whittle) shapeStarts(rows int) (shapes [][]float64) {
	const (
		// A cycle this damped spans the frequencies between one period tried and the next.
		periodRatio, broad, sharp = 1.4, 0.9, 2
		mostPeriods               = 20
	)
	autoregressions := [][]float64{nil}
	if given := lags(w.given.AR); given.unknown() > 0 {
		autoregressions = [][]float64{given.near([]float64{0.6}), given.near([]float64{0.95}), given.near([]float64{-0.7})}
		for i := 0; len(given) > 1 && i < 6; i++ {
			autoregressions = append(autoregressions, given.near(conjugates(0.9, 0.15*math.Pow(1.75, float64(i)))))
		}
	}
	if !w.given.has(Cycle) {
		return autoregressions
	}
	for _, ar := range autoregressions {
		shapes = append(shapes, append(slices.Clone(ar), math.Log(float64(rows+1)/8), broad))
	}
	for i, period := 0, 2.4; i < mostPeriods && period < float64(rows) && math.IsNaN(w.given.Period); i, period = i+1, period*periodRatio {
		for _, damping := range []float64{broad, sharp} {
			shapes = append(shapes, append(slices.Clone(autoregressions[0]), math.Log(period-2), damping))
		}
	}
	return shapes
}

// The losses of log-likelihood at which an sd begins to matter, and at which it is as good as 0.
const noticeableLoss, negligibleLoss = 0.02, 1e-7

// raised raises each sd of each maximum as far as loses no more than the given log-likelihood, and returns
// their coordinates. A climb in the logarithm is slow to leave 0, even where the maximum is above it.
func (w *whittle) raised(errors noise, r Regression, peaks []peak, loss float64) (points [][]float64) {
	const step, mostSteps, lowest = 0.5, 60, -25
	for _, top := range peaks {
		residual := r.residual(top.slopes)
		for a := range w.unknown {
			top.u[a] = max(top.u[a], lowest)
			floor := errors.logLikelihood(top.u, residual) - loss
			for range mostSteps {
				top.u[a] += step
				if !(errors.logLikelihood(top.u, residual) > floor) {
					top.u[a] -= step
					break
				}
			}
		}
		points = append(points, top.u)
	}
	return points
}
