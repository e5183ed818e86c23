package guess

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/polynomial"
)

// reduced is the noise of a structural model's reduced form. Once its trend and seasons are differenced
// away, what is left is a moving average whose autocovariances are linear in the parts' variances. Its
// likelihood is the model's own, but for a constant. It has the coordinates of Whittle's.
type reduced struct {
	*whittle
	// covariances has each part's autocovariances, for shocks of variance 1.
	covariances [][]float64
	white       []float64
}

// newReduced also returns the differenced regression. It returns nil for a panel, or a model with gaps, a cycle or
// an autoregression, or differences that would lose too many digits, as a few harmonics of a long season do.
func newReduced(w *whittle) (*reduced, Regression) {
	const mostLags, largestCoefficient = 60, 30
	m := w.given
	var delta []float64
	differences := 0
	if m.has(Slope) {
		differences = 2
	} else if m.has(Level) {
		differences = 1
	}
	for _, part := range m.Parts {
		// Taking the waves from both ends in turn keeps the products small on the way.
		for i := range min(len(part.Frequencies), mostLags) {
			frequency := part.Frequencies[[]int{i / 2, len(part.Frequencies) - 1 - i/2}[i%2]]
			factor := conjugates(1, frequency)
			if frequency == math.Pi {
				factor = []float64{-1}
			}
			delta = polynomial.Product(delta, factor, 1)
		}
	}
	for range differences {
		delta = polynomial.Product(delta, []float64{1}, 1)
	}
	plain := m.Firsts == nil && !m.has(Cycle) && !m.has(Autoregressive) && len(m.Y) <= structuralRows && !floats.HasNaN(m.Y)
	if !plain || differences == 0 || len(delta) > mostLags || floats.Norm(delta, math.Inf(1)) > largestCoefficient {
		return nil, Regression{}
	}
	// The spectra of the differences are polynomials in exp(iω), so a sum over this many equally spaced
	// points inverts them exactly. The offset keeps the points off the seasons' own frequencies.
	const offset = math.Phi - 1
	points := make([]complex128, 2*len(delta)+3)
	for i := range points {
		points[i] = cmplx.Rect(1, 2*math.Pi*(float64(i)+offset)/float64(len(points)))
	}
	errors, shape := &reduced{whittle: w}, make([]float64, len(points))
	for _, part := range m.Parts {
		m.fillShape(shape, part, points)
		gamma := make([]float64, len(delta)+2)
		for i, z := range points {
			term := complex(shape[i]*gain(delta, z)/float64(len(points)), 0)
			for h := range len(delta) + 1 {
				gamma[h] += real(term)
				term *= z
			}
		}
		errors.covariances = append(errors.covariances, gamma)
	}
	return errors, m.transformed(ARIMA{Differences: delta}.difference)
}

// filter sets white to the standardised innovations, and returns the sum of their log variances.
func (r *reduced) filter(u, errors []float64) float64 {
	gamma := make([]float64, len(r.covariances[0]))
	for i, part := range r.at(u).Parts {
		floats.AddScaled(gamma, math.Pow(part.SD/r.scale, 2), r.covariances[i])
	}
	r.white = floats.ScaleTo(slices.Grow(r.white[:0], len(errors))[:len(errors)], 1/r.scale, errors)
	logDeterminant, _ := standardiseInnovations(r.white, gamma, nil)
	return logDeterminant
}

func (r *reduced) logLikelihood(u, errors []float64) float64 {
	logDeterminant := r.filter(u, errors)
	return -(logDeterminant + floats.Dot(r.white, r.white)) / 2
}

func (r *reduced) whiten(u, errors []float64) []float64 {
	r.filter(u, errors)
	return slices.Clone(r.white)
}

// polish returns the maxima near the rough ones. A maximum without one of the parts often has a rival with
// it, so then it climbs from the other starts too.
func (r *reduced) polish(differenced Regression, rough, starts [][]float64) []peak {
	peaks := differenced.peaks(r, rough, fineGain)
	if peaks == nil || !r.hasFaint(peaks[0], differenced.residual(peaks[0].slopes)) {
		return peaks
	}
	peaks = distinct(append(peaks, differenced.peaks(r, starts, roughGain)...))
	peaks = differenced.peaks(r, r.raised(r, differenced, peaks, noticeableLoss), fineGain)
	r.raised(r, differenced, peaks, negligibleLoss)
	return peaks
}

// hasFaint reports whether a maximum hardly needs one of its parts.
func (r *reduced) hasFaint(top peak, errors []float64) bool {
	const vanished, smallLoss = -5, 0.5 // in the logarithm of the sd; one standard error's worth
	for a := range r.unknown {
		u := slices.Clone(top.u)
		u[a] += vanished
		if r.logLikelihood(u, errors) > top.value-smallLoss {
			return true
		}
	}
	return false
}
