package models

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/formula/tape"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// continuousOptions are those of every continuous-time family.
type continuousOptions struct {
	Y  string   `json:"y"`
	Dt *float64 `json:"dt"`
}

// tradingDay is the default step of a model of returns, in years.
const tradingDay = 1.0 / 252

var (
	logReturnsOption = Option{Name: "y", Type: "column", Required: true, Description: "Log returns, as fractions and not in percent."}
	yearsOption      = Option{Name: "dt", Type: "number", Default: tradingDay, Description: "The time between rows, in years."}
)

// span returns the time between rows.
func (o *continuousOptions) span(d *data, standard float64) float64 {
	if o.Dt == nil {
		return standard
	}
	if !(*o.Dt >= 1e-12 && *o.Dt <= 1e12) {
		d.fail(fault.At("/model/dt", "dt is the time between rows, a positive number such as %.4g", standard))
	}
	return *o.Dt
}

// nonNegative is a parameter that may also be fixed at 0.
func nonNegative(name string) system.Parameter {
	return system.Parameter{Name: name, Max: math.Inf(1), Closed: true}
}

// affine begins the description of a family that is given by its transform, on the column y.
func (d *data) affine(y *column, state *system.Affine, parameters []system.Parameter) *builder {
	b := newBuilder(d)
	state.Name = "x"
	state.Counts = y.discrete
	b.Affine = state
	b.Parameters = parameters
	b.observe(y, law.Given{})
	return b
}

// startingAt returns the Model of an affine family, with one first guess from the observations that are present.
func (b *builder) startingAt(start func(y, given []float64) []float64) (*Model, error) {
	m, err := b.model()
	if err != nil {
		return nil, err
	}
	m.Starts = func(given []float64) [][]float64 { return [][]float64{start(guess.Present(m.Values(0)), given)} }
	return m, nil
}

const (
	// forgotten is the number of relaxation times after which a simulation has lost its start, to 1e-11.
	forgotten = 25
	// mostEvents limits the jumps that a simulation draws one by one, in a step or before the first.
	mostEvents = 1e7
	// simulationParts is the number of parts in which a step of a volatility model is simulated.
	simulationParts = 16
)

var errTooManyEvents = fault.At("/parameters", "these parameters give more than %g jumps or events in one row, too many to simulate: lower the rates or dt", mostEvents)

// relaxations returns the number of relaxation times in a step, each of which a simulation divides
// into its parts. It stops at 100, to bound the work.
func relaxations(rate, dt float64) int { return int(min(math.Ceil(rate*dt), 100)) }

// volatilityModel is a model of returns whose state is their variance.
type volatilityModel interface {
	// step and stationary are those of system.Affine.
	step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr)
	stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr
	drawStationary(theta []float64, rng *rand.Rand) float64
	// drawPath draws the variance's path over one step, in some parts. Given the path, the return is
	// normal with the mean and variance returned. All are NaN when the jumps are too many to draw.
	drawPath(theta []float64, v float64, parts int, rng *rand.Rand) (next, mean, variance float64)
}

// volatility begins the description of a continuous-time family of returns.
func (d *data) volatility(name string, dt float64, family volatilityModel, parameters []system.Parameter) *builder {
	y := d.returns(name, "/model/y")
	if values := guess.Present(y.whole); d.Purpose == Fitting && len(values) > 0 {
		switch size := math.Sqrt(simd.Dot(values, values) / float64(len(values))); {
		case looksLikePercent(size, dt):
			d.fail(fault.At("/data/scale", `%q moves by about %.3g a row, a volatility of %.0f%% with dt = %.4g, so it looks like returns in percent; this model needs fractions: %s`,
				y.name, size, 100*size/math.Sqrt(dt), dt, percentRemedy(d.frame.Options.Scale)))
		case size == 0:
			d.fail(fault.At("/data", "%q is 0 in every row, so it has no volatility to estimate", y.name))
		}
	}
	b := d.affine(y, &system.Affine{
		Step: family.step, Stationary: family.stationary,
		DrawStationary: func(theta []float64, rng *rand.Rand) (float64, error) { return family.drawStationary(theta, rng), nil },
		DrawStep: func(theta []float64, v float64, rng *rand.Rand) (_, _ float64, _ error) {
			next, mean, variance := family.drawPath(theta, v, simulationParts, rng)
			if math.IsNaN(next) {
				return 0, 0, errTooManyEvents
			}
			return next, mean + math.Sqrt(variance)*rng.NormFloat64(), nil
		},
	}, parameters)
	b.extra(system.Extra{Name: "volatility", Value: b.Graph.Var(formula.State, 0).Sqrt(), Rising: true})
	return b
}

// looksLikePercent reports whether returns of a typical size are too large for fractions: 60% a row,
// or 10% a row with a volatility of 400% a year.
func looksLikePercent(size, dt float64) bool {
	return size > 0.6 || size > 0.1 && size > 4*math.Sqrt(dt)
}

func percentRemedy(scale *float64) string {
	if scale != nil && *scale > 1 {
		return `remove "scale" from data`
	}
	return `set "scale": 0.01 in data, or correct dt`
}

// returnMoments holds moments of a series of returns, in units of time, to start a fit from.
type returnMoments struct {
	drift, variance float64
	// dispersion is the variance of the variance over its squared mean, and rate its speed of reversion.
	dispersion, rate float64
	// leverage is the correlation of a return with the change of the variance.
	leverage float64
	// outliers is the rate of the returns that are far larger than those around them, and
	// outlierMean and outlierSD are their moments.
	outliers, outlierMean, outlierSD float64
}

// momentsOfReturns keeps each moment within a range that is usual for daily returns, since a short
// series can give any value.
func momentsOfReturns(y []float64, dt float64) returnMoments {
	const (
		// The local variance is a moving average with RiskMetrics' weight. A return is an outlier
		// beyond so many local standard deviations.
		newWeight, outlying = 0.06, 4
		// The rate of outliers is shrunk by so many rows that have only the two made-up ones below.
		priorRows = 200
	)
	if len(y) < 2 || stat.Variance(y, nil) == 0 {
		y = []float64{0.2 * math.Sqrt(dt), -0.2 * math.Sqrt(dt)} // a volatility of 20%
	}
	mean, variance := stat.MeanVariance(y, nil)
	shocks, sizes := make([]float64, len(y)), make([]float64, len(y))
	local := variance
	var outliers []float64
	for k, value := range y {
		if value*value > outlying*outlying*local {
			outliers = append(outliers, value)
		}
		shocks[k] = min(max((value-mean)/math.Sqrt(local), -outlying), outlying)
		sizes[k] = math.Abs(value - mean)
		// A hundredth of the whole variance keeps it positive through a run of equal returns.
		local += newWeight * (sizes[k]*sizes[k] + variance/100 - local)
	}
	// The sizes follow the volatility, whose dispersion is about a quarter of the variance's. Their
	// autocovariance decays at the rate, between two ranges of lags that lie 25 apart.
	simd.Scale(sizes, 1/stat.Mean(sizes, nil), sizes)
	centre(sizes)
	near, far := covariance(sizes, sizes, 1, 10), covariance(sizes, sizes, 21, 40)
	s := returnMoments{drift: mean / dt, variance: variance / dt, dispersion: min(max(4*near, 0.1), 1.5), rate: 0.03}
	if near > 0 && far > 0 {
		s.rate = min(max(math.Log(near/far)/25, 0.015), 0.1)
	}
	s.leverage = min(max(covariance(shocks, sizes, 1, 10)/math.Sqrt(s.dispersion*s.rate/2), -0.7), 0.7)
	s.rate /= dt
	// Two made-up outliers keep the moments defined.
	outliers = append(outliers, -3*math.Sqrt(variance), 2*math.Sqrt(variance))
	s.outliers = float64(len(outliers)) / float64(len(y)+priorRows) / dt
	s.outlierMean, s.outlierSD = stat.MeanStdDev(outliers, nil)
	return s
}

// centre subtracts the mean.
func centre(x []float64) { floats.AddConst(-stat.Mean(x, nil), x) }

// covariance is the mean of a[k]·b[k+lag] over the rows and a range of lags.
func covariance(a, b []float64, from, to int) (sum float64) {
	for lag := from; lag <= to && lag < len(a); lag++ {
		sum += simd.Dot(a[:len(a)-lag], b[lag:])
	}
	return sum / float64(len(a)*(to-from+1))
}
