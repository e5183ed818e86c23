package affine

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// moments are the means and variances of a model at one θ, which set the scale of every grid.
type moments struct {
	step   *transform
	counts bool
	// stateMean and stateSD are those of the stationary law.
	stateMean, stateSD float64
	// mean and variance are those of Y_k, and nextMean is that of V_k, given V_{k-1}.
	mean, variance, nextMean linear
	// persistence and diffusion are the slopes in V_{k-1} of the mean and variance of what is left of
	// V_k after a regression on Y_k.
	persistence, diffusion float64
}

// linear is a linear function of the state.
type linear struct{ intercept, slope float64 }

func (l linear) at(v float64) float64 { return l.intercept + l.slope*v }

// cumulants reads a mean and a variance from the exponent at a small argument ih, where it is
// ih·mean − h²·variance/2.
func cumulants(e exponent, h float64) (mean, variance linear) {
	k := -2 / (h * h)
	return linear{imag(e.a) / h, imag(e.b) / h}, linear{k * real(e.a), k * real(e.b)}
}

func newMoments(step, stationary *transform, counts bool) (*moments, error) {
	const (
		// complexStep gives a mean exactly, whatever its scale.
		complexStep = 1e-30
		// relativeStep, over the variable's scale, leaves both truncation (h²) and rounding (1e-16/h²)
		// near 1e-7 or below in a variance.
		relativeStep = 3e-4
	)
	m := &moments{step: step, counts: counts, stateMean: imag(stationary.at(complexStep*1i, 0).a) / complexStep}
	du := relativeStep / m.stateMean
	_, stateVariance := cumulants(stationary.at(complex(0, du), 0), du)
	m.stateSD = math.Sqrt(max(stateVariance.intercept, 0))

	// The first round only finds the scale of Y.
	dz := 1e-3
	for range 2 {
		m.mean, m.variance = cumulants(step.at(0, complex(0, dz)), dz)
		dz = relativeStep / math.Sqrt(m.variance.at(m.stateMean+m.stateSD))
	}
	var nextVariance linear
	m.nextMean, nextVariance = cumulants(step.at(complex(0, du), 0), du)
	_, ofSum := cumulants(step.at(complex(0, du), complex(0, dz)), 1)
	covariance := (ofSum.slope - nextVariance.slope*du*du - m.variance.slope*dz*dz) / (2 * du * dz)
	m.persistence = m.nextMean.slope - covariance/m.variance.slope*m.mean.slope
	m.diffusion = max(nextVariance.slope-covariance*covariance/m.variance.slope, 0)
	if !(m.stateMean > 0 && m.variance.slope > 0 && simd.Finite(m.stateMean+m.stateSD+m.diffusion+dz)) {
		return nil, engine.Unusable("the stationary law has no finite, positive mean and variance")
	}
	return m, nil
}

// bandwidth returns the frequency at which the characteristic function of Y, given the state v, has
// fallen to 1/e, and the exponent there. Unlike the variance it is blind to rare jumps.
func (m *moments) bandwidth(v float64) (frequency float64, e exponent) {
	const (
		// The result only sets scales, so 1% is close enough.
		closeEnough, mostRounds, mostGrowth = 0.01, 30, 10
		// A count's characteristic function is periodic, and may never fall so far.
		highestForCounts = math.Pi / 2
	)
	frequency = math.Sqrt(2 / m.variance.at(v))
	for range mostRounds {
		if m.counts {
			frequency = min(frequency, highestForCounts)
		}
		e = m.step.at(0, complex(0, frequency))
		fall := -real(e.at(v))
		capped := m.counts && fall < 1 && frequency == highestForCounts
		if capped || !(math.Abs(math.Log(fall)) > closeEnough) {
			break
		}
		// This would be exact for a normal law, whose fall is quadratic.
		frequency *= min(math.Pow(fall, -0.5), mostGrowth)
	}
	return frequency, e
}
