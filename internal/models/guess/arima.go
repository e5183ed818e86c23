package guess

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/polynomial"
)

// The polynomials of an ARIMA model.
const (
	AR = iota
	MA
	SeasonalAR
	SeasonalMA
)

// ARIMA is a regression whose errors follow a seasonal ARIMA model.
type ARIMA struct {
	Regression
	// Polynomials and Differences are as package polynomial holds them, so a moving average has the sign of
	// an autoregression.
	Polynomials [4][]float64
	Differences []float64
	Period      int
	Sigma       float64
	// Shortfall is how far the log-likelihood of a maximum lies below the best one's.
	Shortfall float64
}

// arimaRows is the most rows that a start is found from. They put it within a few steps of any longer
// series' maximum.
const arimaRows = 5000

// Exact reports whether Maxima climbs the model's own likelihood, and not one of interpolated or fewer rows, or
// of a panel's differences put end to end.
func (m ARIMA) Exact() bool { return m.Firsts == nil && len(m.Y) <= arimaRows && !floats.HasNaN(m.Y) }

// Maxima returns m with its unknown fields at each local maximum that it finds, best first. It climbs
// the exact likelihood of the differences, at a small part of the cost of a Kalman filter.
func (m ARIMA) Maxima() []ARIMA {
	stride := 1
	if m.Period > 0 && len(m.Differences) >= m.Period {
		stride = m.Period
	}
	r := m.eachSeries(arimaRows, func(one Regression) Regression { return one.filled(arimaRows, stride).transformed(m.difference) })
	errors := newARMA(m)
	var maxima []ARIMA
	peaks := r.peaks(errors, errors.starts(r.residual(r.solve())), fineGain)
	if len(peaks) > 0 {
		best := peaks[0]
		peaks = distinct(append(peaks, r.peaks(errors, errors.unitRoots(best, r.residual(best.slopes)), fineGain)...))
	}
	for _, top := range peaks {
		// An optimiser is slow to leave a boundary, so a start keeps a thousandth away from a unit root.
		const furthest = 3.8
		for i, u := range top.u {
			top.u[i] = min(max(u, -furthest), furthest)
		}
		found := m
		found.Polynomials, found.Slopes, found.Shortfall = errors.polynomials(top.u), top.slopes, peaks[0].value-top.value
		if white := errors.whiten(top.u, r.residual(top.slopes)); math.IsNaN(m.Sigma) {
			found.Sigma = floats.Norm(white, 2) / math.Sqrt(float64(len(white)))
		}
		maxima = append(maxima, found)
	}
	if maxima == nil {
		m.Sigma = Spread(r.Y)
		return []ARIMA{m}
	}
	return maxima
}

// Removes reports whether a lag polynomial turns a series into 0 wherever no gap intervenes, and that at
// more than one row.
func Removes(differences, series []float64) bool {
	left := Present(ARIMA{Differences: differences}.difference(series))
	return len(left) > 1 && floats.Norm(left, 2) <= rounding*floats.Norm(Present(series), 2)
}

// difference applies the differences, and gives 0 for what is left of a series that they remove.
func (m ARIMA) difference(v []float64) []float64 {
	order := min(len(m.Differences), len(v))
	w := slices.Clone(v[order:])
	for j, c := range m.Differences[:order] {
		if c != 0 {
			floats.AddScaled(w, -c, v[order-j-1:][:len(w)])
		}
	}
	if !floats.HasNaN(w) && floats.Norm(w, 2) < rounding*floats.Norm(v, 2) {
		clear(w)
	}
	return w
}

// lags gives the coordinates of a lag polynomial: the inverse tanh of its partial autocorrelations if all
// its coefficients are unknown, and otherwise the unknown ones themselves.
type lags []float64

func (given lags) unknown() int { return floats.Count(math.IsNaN, given) }

// at returns the polynomial whose coordinates begin u, and the rest of u.
func (given lags) at(u []float64) (phi, rest []float64) {
	phi = slices.Clone(given)
	if n := given.unknown(); n == len(given) {
		for j := range phi {
			phi[j] = math.Tanh(u[j])
		}
		return polynomial.FromPartials(phi), u[n:]
	}
	for j, c := range given {
		if math.IsNaN(c) {
			phi[j], u = u[0], u[1:]
		}
	}
	return phi, u
}

// near returns the coordinates of a stable polynomial near phi, which is cut or padded to the order.
func (given lags) near(phi []float64) (u []float64) {
	centre, possible := polynomial.Complete(given)
	if !possible {
		return make([]float64, given.unknown())
	}
	wanted := slices.Clone(centre)
	for j := range min(len(phi), len(given)) {
		if math.IsNaN(given[j]) {
			wanted[j] = phi[j]
		}
	}
	wanted = polynomial.Toward(wanted, centre)
	partials, _ := polynomial.Partials(wanted)
	for j, c := range given {
		if given.unknown() == len(given) {
			u = append(u, math.Atanh(partials[j]))
		} else if math.IsNaN(c) {
			u = append(u, wanted[j])
		}
	}
	return u
}

// arma is the noise of an ARIMA model's differences.
type arma struct {
	given  [4]lags
	period int
	sigma  float64
	white  []float64
}

func newARMA(m ARIMA) *arma {
	a := &arma{period: m.Period, sigma: m.Sigma}
	for i, phi := range m.Polynomials {
		a.given[i] = phi
	}
	return a
}

func (a *arma) polynomials(u []float64) (all [4][]float64) {
	for i, given := range a.given {
		all[i], u = given.at(u)
	}
	return all
}

func (a *arma) logLikelihood(u, errors []float64) float64 {
	logDeterminant, n := a.filter(u, errors), float64(len(errors))
	squares := floats.Dot(a.white, a.white)
	if math.IsNaN(a.sigma) {
		return -(logDeterminant + n*math.Log(squares/n)) / 2
	}
	return -(logDeterminant + squares/(a.sigma*a.sigma)) / 2
}

func (a *arma) whiten(u, errors []float64) []float64 {
	a.filter(u, errors)
	return slices.Clone(a.white)
}

// filter sets white to the standardised innovations of w, for shocks of variance 1, and returns the sum
// of their log variances, or NaN if u is not allowed.
func (a *arma) filter(u, w []float64) float64 {
	a.white = append(a.white[:0], w...)
	p := a.polynomials(u)
	for _, i := range []int{MA, SeasonalMA} {
		if a.given[i].unknown() > 0 && polynomial.Margin(p[i]) == 0 {
			return math.NaN()
		}
	}
	ar, ma := polynomial.Product(p[AR], p[SeasonalAR], a.period), polynomial.Product(p[MA], p[SeasonalMA], a.period)
	gamma := autocovariances(ar, ma, max(len(ar), len(ma)+1))
	if gamma == nil {
		return math.NaN()
	}
	logDeterminant, variance := standardiseInnovations(a.white, gamma, ar)
	// No innovation's variance is below the shocks', unless rounding has taken over near a unit root.
	const leastVariance = 1 - 1e-6
	if !(variance > leastVariance) {
		return math.NaN()
	}
	return logDeterminant
}

// standardiseInnovations replaces an ARMA series w by its standardised innovations. It returns the sum of
// their log variances, and the last variance. gamma has the autocovariances from lag 0 to at least the order
// of ar, and past that of the moving average.
//
// The state holds the predictions of the next few w. From the stationary start its covariance changes by
// a matrix of rank one at each row, so a row costs only as much as the state is long (the Chandrasekhar
// recursions). gain is the covariance of the next state with the innovation, and change is that rank one.
func standardiseInnovations(w, gamma, ar []float64) (logDeterminant, variance float64) {
	const settled = 1e-9 // a change whose square is lost in rounding
	size, variance := len(gamma)-1, gamma[0]
	// A step shifts the state by one place, and the autoregression gives the element that comes in.
	gain, change, state := slices.Clone(gamma[1:]), append(slices.Clone(gamma[1:]), 0), make([]float64, size+1)
	var logs logSum
	moving, precision := true, 1/math.Sqrt(variance)
	for k, y := range w {
		w[k] = (y - state[0]) * precision
		logs.add(variance)
		state[size], change[size] = 0, 0
		for j, c := range ar {
			state[size] += c * state[size-1-j]
			change[size] += c * change[size-1-j]
		}
		step := w[k] * precision
		for i, g := range gain {
			state[i] = state[i+1] + step*g
		}
		if !moving {
			continue
		}
		share, left := change[0]/variance, 0.0
		for i, g := range gain {
			next := change[i+1]
			gain[i], change[i] = g-share*next, next-share*g
			left += math.Abs(change[i])
		}
		variance *= 1 - share*share
		moving, precision = left > settled*variance, 1/math.Sqrt(variance)
	}
	return logs.total(), variance
}

// logSum adds logarithms by multiplying, which is many times quicker.
type logSum struct{ sum, product float64 }

func (s *logSum) add(v float64) {
	const wide = 1e100
	if s.product > wide || s.product < 1/wide {
		s.sum, s.product = s.total(), 1
	}
	s.product *= v
}

func (s *logSum) total() float64 {
	if s.product == 0 {
		return s.sum
	}
	return s.sum + math.Log(s.product)
}

// autocovariances returns those of an ARMA process with shocks of variance 1, from lag 0 to last, or nil
// if it is not stationary.
func autocovariances(ar, ma []float64, last int) []float64 {
	partials, stable := polynomial.Partials(ar)
	if !stable {
		return nil
	}
	// Those of the autoregression alone follow from running the Durbin–Levinson recursion backward.
	pure := make([]float64, last+len(ma)+1)
	left := 1.0
	for _, r := range partials {
		left /= 1 - r*r
	}
	pure[0] = left
	var phi []float64
	for h := 1; h < len(pure) && len(ar) > 0; h++ {
		for j, c := range phi {
			pure[h] += c * pure[h-1-j]
		}
		if h <= len(partials) {
			r := partials[h-1]
			pure[h] += r * left
			left *= 1 - r*r
			phi = polynomial.Extend(phi, r)
		}
	}
	weights, gamma := append([]float64{-1}, ma...), make([]float64, last+1)
	for lag := -len(ma); lag <= len(ma); lag++ {
		apart := max(lag, -lag)
		product := floats.Dot(weights[apart:], weights[:len(weights)-apart])
		for h := 0; h <= last && product != 0; h++ {
			gamma[h] += product * pure[max(h+lag, -h-lag)]
		}
	}
	return gamma
}

// starts returns where to climb from, for the given errors.
//
// The first start is an autoregression by Yule and Walker. The other maxima of an ARMA likelihood have
// either a moving-average root on the unit circle, or roots of the two polynomials that nearly cancel and
// so fit one narrow peak or trough of the spectrum, at any frequency. There is a start for each kind.
func (a *arma) starts(errors []float64) (starts [][]float64) {
	add := func(p [4][]float64) {
		var u []float64
		for i, given := range a.given {
			u = append(u, given.near(p[i])...)
		}
		if !slices.ContainsFunc(starts, func(other []float64) bool { return slices.Equal(other, u) }) {
			starts = append(starts, u)
		}
	}
	const strong, weaker, nearUnit = 0.9, 0.75, 0.97
	plain := [4][]float64{AR: yuleWalker(errors, len(a.given[AR]), 1), SeasonalAR: yuleWalker(errors, len(a.given[SeasonalAR]), a.period)}
	add(plain)
	for _, pair := range [][2]int{{AR, MA}, {SeasonalAR, SeasonalMA}} {
		ar, ma := pair[0], pair[1]
		p, q := len(a.given[ar]), len(a.given[ma])
		if q == 0 || p == 0 && q == 1 {
			// unitRoots looks for a lone coefficient's other maxima.
			continue
		}
		step := max(1, a.period*ar/SeasonalAR)
		// try gives the polynomials a factor each, which leaves the autoregression fewer lags for the rest.
		try := func(arFactor, maFactor []float64) {
			start := plain
			start[ma] = maFactor
			if arFactor != nil {
				start[ar] = polynomial.Product(yuleWalker(errors, p-len(arFactor), step), arFactor, 1)
			}
			add(start)
		}
		for _, sign := range []float64{1, -1} {
			try(nil, []float64{sign * strong})
			if p > 0 {
				try([]float64{sign * strong}, []float64{sign * weaker})
				try([]float64{sign * strong}, []float64{sign * nearUnit})
			}
		}
		if q < 2 {
			continue
		}
		// Without an autoregression to cancel it a trough is broad, and a few frequencies serve.
		frequencies := 3
		if p >= 2 {
			frequencies = 12
		}
		for i := range frequencies + 1 {
			angle := math.Pi * float64(i) / float64(frequencies)
			if p < 2 {
				try(nil, conjugates(strong, angle))
				continue
			}
			try(conjugates(strong, angle), conjugates(weaker, angle))
			try(conjugates(strong, angle), conjugates(nearUnit, angle))
		}
	}
	return starts
}

// unitRoots returns starts near a maximum, in which a moving average of one lag has nearly a unit root
// instead. It leaves out those that lie too far below to lead to a rival.
func (a *arma) unitRoots(top peak, errors []float64) (starts [][]float64) {
	const nearUnit, farBelow = 2, 8 // a coefficient of 0.96; four standard errors' worth
	at := 0
	for i, given := range a.given {
		if (i == MA || i == SeasonalMA) && len(given) == 1 && given.unknown() == 1 {
			for _, end := range []float64{nearUnit, -nearUnit} {
				u := slices.Clone(top.u)
				u[at] = end
				if a.logLikelihood(u, errors) > top.value-farBelow {
					starts = append(starts, u)
				}
			}
		}
		at += given.unknown()
	}
	return starts
}

// conjugates returns the polynomial whose two inverse roots have a size and the angles ± angle.
func conjugates(size, angle float64) []float64 {
	return []float64{2 * real(cmplx.Rect(size, angle)), -size * size}
}

// yuleWalker fits an autoregression whose lag is step rows long to a series of mean 0.
func yuleWalker(w []float64, order, step int) (phi []float64) {
	const strongest = 0.99
	covariance := func(lag int) float64 {
		apart := min(lag*step, len(w))
		return floats.Dot(w[apart:], w[:len(w)-apart])
	}
	left := covariance(0)
	for k := 1; k <= order && left > 0; k++ {
		r := covariance(k)
		for j, c := range phi {
			r -= c * covariance(k-1-j)
		}
		r = min(max(r/left, -strongest), strongest)
		phi, left = polynomial.Extend(phi, r), left*(1-r*r)
	}
	return phi
}
