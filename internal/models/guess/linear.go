package guess

import (
	"cmp"
	"math"
)

// Linear is the model x_k = Mu + Phi (x_{k-1} − Mu) + η_k, y_k = x_k + ε_k, in which η has the
// variance Variance and ε has the variance Noise. With Phi 1 the state is a random walk.
type Linear struct {
	Mu, Phi, Variance, Noise float64
	// MinNoise and MaxNoise, if MaxNoise is positive, bound an unknown Noise. They are for a y that
	// is only a proxy, so they also loosen the fit.
	MinNoise, MaxNoise float64
	// Firsts, if y is a panel, has the first row of each series.
	Firsts []int
}

// Unknown returns the model of which nothing is known, for one series.
func Unknown() Linear {
	return Linear{Mu: math.NaN(), Phi: math.NaN(), Variance: math.NaN(), Noise: math.NaN()}
}

// point has the coordinates of the search: atanh(Phi), and the log of the signal-to-noise ratio
// Variance/Noise. Mu and the common scale of the variances are concentrated out.
type point [2]float64

const (
	minAtanhPhi, maxAtanhPhi = -3, 4.5   // Phi from −0.995 to 0.9998, off the edges where a search stalls
	minLogRatio, maxLogRatio = -12, 25   // past these one variance is lost beside the other
	maxFreeLogRatio          = 6         // a noise that nothing bounds keeps 5% of the innovation's sd
	maxIterations            = 25        // Newton's method needs few, unless it is creeping to a bound
	shortestStep             = 0.01      // the share of Newton's step at which backtracking gives up
	noGain                   = 1e-10     // a gain in log-likelihood that is lost in rounding
	closeGain, proxyGain     = 1e-5, 0.3 // the gain at which to stop: a proxy does not repay a close fit
)

// In returns m for a panel whose series begin at those rows, or for one series if they are nil.
func (m Linear) In(firsts []int) Linear {
	m.Firsts = firsts
	return m
}

// Fit returns m with its unknown fields at the maximum of the Gaussian quasi-likelihood of y. It
// costs a small part of one exact likelihood, and spares the optimiser its slow first iterations.
func (m Linear) Fit(y []float64) Linear {
	q := quasiLikelihood{given: m, y: y, variance: math.Pow(Spread(y), 2)}
	if mean := Mean(y); !math.IsNaN(mean) {
		q.centre = mean
	}
	ceiling := cmp.Or(m.MaxNoise, m.Noise)
	maxRatio, enough := float64(maxLogRatio), closeGain
	if math.IsNaN(ceiling) {
		maxRatio = maxFreeLogRatio
	}
	if m.MaxNoise > 0 {
		enough = proxyGain
	}
	best := candidate{value: math.Inf(-1)}
	// The starts are a typical state, a slow and weak one, a strong one, a fast one and one that alternates.
	for _, u := range []point{{1.1, -1}, {2, -4}, {1.5, 2.5}, {0.3, 0}, {-0.7, -1}} {
		if u[1] > 0 && !math.IsNaN(ceiling) {
			// A strong state explains whatever the noise cannot.
			u[1] = max(u[1], math.Log(q.variance/ceiling)-1)
		}
		if trial := q.at(u); trial.value > best.value || math.IsInf(best.value, -1) {
			best = trial
		}
	}
	for range maxIterations {
		step, gain := q.newtonStep(best)
		from := best
		for length := 1.0; gain > noGain && best.u == from.u && length > shortestStep; length /= 3 {
			atanhPhi := min(max(from.u[0]+length*step[0], minAtanhPhi), maxAtanhPhi)
			logRatio := min(max(from.u[1]+length*step[1], minLogRatio), maxRatio)
			if trial := q.at(point{atanhPhi, logRatio}); trial.value > best.value {
				best = trial
			}
		}
		if best.u == from.u || gain < enough {
			break
		}
	}
	return best.model
}

// quasiLikelihood is that of y, whose mean is centre, over what given leaves unknown.
type quasiLikelihood struct {
	given            Linear
	y                []float64
	centre, variance float64
}

// candidate is the best model at a point, with its log quasi-likelihood.
type candidate struct {
	u     point
	model Linear
	value float64
}

// newtonStep returns an uphill step in the unknown coordinates, by differences, and its likely gain.
func (q *quasiLikelihood) newtonStep(c candidate) (step point, gain float64) {
	const (
		h                        = 1e-3        // near the fourth root of rounding, as suits second differences
		flat, collinear          = 1e-9, 0.999 // bounds that keep the curvature positive definite
		maxPhiStep, maxRatioStep = 0.7, 2      // a step stays where a quadratic can be trusted
	)
	free := [2]bool{math.IsNaN(q.given.Phi), math.IsNaN(q.given.Variance + q.given.Noise)}
	moved := func(by point) float64 { return q.at(point{c.u[0] + by[0], c.u[1] + by[1]}).value }
	var slope, ahead point
	curvature, cross := point{1, 1}, 0.0
	for i, by := range []point{{h, 0}, {0, h}} {
		if free[i] {
			ahead[i] = moved(by)
			behind := moved(point{-by[0], -by[1]})
			slope[i] = (ahead[i] - behind) / (2 * h)
			curvature[i] = max(math.Abs(2*c.value-ahead[i]-behind)/(h*h), flat)
		}
	}
	if free[0] && free[1] {
		limit := collinear * math.Sqrt(curvature[0]*curvature[1])
		cross = min(max((ahead[0]+ahead[1]-c.value-moved(point{h, h}))/(h*h), -limit), limit)
	}
	determinant := curvature[0]*curvature[1] - cross*cross
	step = point{(curvature[1]*slope[0] - cross*slope[1]) / determinant, (curvature[0]*slope[1] - cross*slope[0]) / determinant}
	gain = (step[0]*slope[0] + step[1]*slope[1]) / 2
	shrink := max(1, math.Abs(step[0])/maxPhiStep, math.Abs(step[1])/maxRatioStep)
	return point{step[0] / shrink, step[1] / shrink}, gain
}

// at concentrates the quasi-likelihood at u: Mu by generalised least squares, and then Noise.
func (q *quasiLikelihood) at(u point) candidate {
	m, ratio := q.given, math.Exp(u[1])
	if math.IsNaN(m.Phi) {
		m.Phi = math.Tanh(u[0])
	}
	if math.IsNaN(m.Noise) {
		m.Noise = m.Variance / ratio
	} else if !math.IsNaN(m.Variance) {
		ratio = m.Variance / m.Noise
	}
	vv, vw, ww, n, logDeterminant := q.filter(m.Phi, ratio)
	if math.IsNaN(m.Mu) {
		m.Mu = q.centre
		if ww > 0 {
			m.Mu += vw / ww
		}
	}
	shift := m.Mu - q.centre
	squares := vv - 2*shift*vw + shift*shift*ww
	if math.IsNaN(m.Noise) {
		m.Noise = q.variance
		if squares > 0 && n > 0 {
			m.Noise = squares / n
		}
		if m.MaxNoise > 0 {
			m.Noise = min(max(m.Noise, m.MinNoise), m.MaxNoise)
		}
	}
	m.Variance = ratio * m.Noise
	return candidate{u, m, -(logDeterminant + n*math.Log(m.Noise) + squares/m.Noise) / 2}
}

// filter is the augmented Kalman filter, in units of the noise. It runs on y − centre, with the
// prediction a and the innovation v, and on the constant 1, with b and w; p is the predicted state's
// variance. It returns the weighted sums of products of v and w, over n rows.
func (q *quasiLikelihood) filter(phi, ratio float64) (vv, vw, ww, n, logDeterminant float64) {
	const diffuse, steady = 1e9, 1e-13 // a variance that stands for a flat start; a change of p within rounding
	var a, b, p, weight, logScale, gain float64
	var flatStart, settled bool
	later := q.given.Firsts
	for k, y := range q.y {
		if k == 0 || len(later) > 0 && k == later[0] {
			later = later[min(len(later), 1):]
			a, b, p = 0, 0, ratio/(1-phi*phi)
			flatStart, settled = phi == 1, false
			if flatStart {
				p = diffuse * (1 + ratio)
			}
		}
		if math.IsNaN(y) {
			a, b, p = phi*a, phi*b, phi*phi*p+ratio
			settled = false
			continue
		}
		if !settled {
			weight, logScale = 1/(p+1), math.Log(p+1)
			gain = phi * p * weight
			settled = math.Abs(phi*gain+ratio-p) < steady*p
			p = phi*gain + ratio
		}
		v, w := y-q.centre-a, 1-b
		vv, vw, ww = vv+weight*v*v, vw+weight*v*w, ww+weight*w*w
		a, b = (phi-gain)*a+gain*(y-q.centre), (phi-gain)*b+gain
		if !flatStart {
			n++
			logDeterminant += logScale
		}
		flatStart = false // the first observation only places a random walk
	}
	return vv, vw, ww, n, logDeterminant
}
