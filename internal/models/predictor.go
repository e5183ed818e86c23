package models

import (
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// predictorOptions are the options of every family with one Gaussian state.
type predictorOptions struct {
	Y               string `json:"y"`
	Covariates      names  `json:"covariates"`
	StateCovariates names  `json:"state_covariates"`
	State           string `json:"state"`
}

func predictorInfo(more ...Option) []Option {
	return append([]Option{
		{Name: "y", Type: "column", Required: true, Description: "The observed column."},
		{Name: "covariates", Type: "columns", Description: "Terms z that enter e, each with a coefficient b_<term>: columns, formulas such as log(kms) or t, factor(column), season(12) or fourier(12, 2)."},
		{Name: "state_covariates", Type: "columns", Description: "Terms u that enter the transition, each with a coefficient g_<term>."},
		{Name: "state", Type: "choice", Choices: []string{"ar1", "random_walk"}, Default: "ar1", Description: "A random walk has no mu or phi, and starts from a flat density."},
	}, more...)
}

func predictorEquations(observation ...string) []string {
	return append([]string{"x_k = mu + phi (x_{k-1} − mu) + g'u_k + sigma η_k", "e_k = x_k + b'z_k"}, observation...)
}

// predictor is the part that those families share: the state x, the covariates z and u, and the linear predictor e.
type predictor struct {
	*builder
	z, u   []*column
	walks  bool
	e, lag *formula.Expr
	// mean and sigma are those of the transition.
	mean, sigma *formula.Expr
}

// newPredictor adds the state and its parameters. Read the observed column first.
func newPredictor(b *builder, o *predictorOptions) *predictor {
	kind, err := choose(o.State, "/model/state", "ar1", "random_walk")
	b.fail(err)
	p := &predictor{builder: b, walks: kind == "random_walk"}
	p.z = b.inputs(o.Covariates, "/model/covariates")
	p.u = b.stateInputs(o.StateCovariates, "/model/state_covariates")
	p.e, p.lag = b.state("x")
	if p.walks {
		p.mean, p.sigma = p.lag, b.parameter(positive("sigma"))
	} else {
		mu, phi := b.parameter(unbounded("mu", 0)), b.parameter(correlation("phi"))
		p.mean, p.sigma = mu.Add(phi.Mul(p.lag.Sub(mu))), b.parameter(positive("sigma"))
		if len(p.u) > 0 {
			b.States[0].Initial = new(law.Normal.Of(mu, p.sigma.Div(phi.Square().Complement().Sqrt())))
		}
	}
	for _, c := range p.z {
		p.e = p.e.Add(b.parameter(unbounded("b_"+c.name, 0)).Mul(b.value(c)))
	}
	for _, c := range p.u {
		p.mean = p.mean.Add(b.parameter(unbounded("g_"+c.name, 0)).Mul(b.value(c)))
	}
	b.States[0].Transition = law.Normal.Of(p.mean, p.sigma)
	return p
}

// proxy turns a family's data into a linear model's, from whose fit the starts are found.
type proxy struct {
	// e is a noisy reading of the linear predictor at each row, NaN where missing.
	e []float64
	// noise is the variance of that noise, or NaN when it is the square of the parameter tau.
	noise float64
	// unit is a large change of e, and 1 when that is a logarithm.
	unit float64
	// rest has the starts of the family's own parameters.
	rest map[string]float64
	// adjust, when not nil, turns a start of the linear model into the family's, which has no retries.
	adjust func(theta []float64)
	// exact is true when e is the observation itself, so that the linear fit needs no caution.
	exact bool
}

// finish returns the Model, with starts from a linear fit to what draw makes of the settled data.
func (p *predictor) finish(draw func() proxy) (*Model, error) {
	const (
		minSigmaScore = 3   // standard errors from 0, short of which the state may be chance
		maxPhiError   = 0.2 // past this, phi's interval spans much of its range
	)
	m, err := p.model()
	if err != nil {
		return nil, err
	}
	s := draw()
	for prefix, columns := range map[string][]*column{"b_": p.z, "g_": p.u} {
		for _, c := range columns {
			m.Parameters[p.Index(prefix+c.name)].Scale = slopeScale(c, s.unit)
		}
	}
	if p.walks {
		p.States[0].Flat = p.flatStart(s)
	}
	m.Starts = func(given []float64) [][]float64 { return p.starts(s, given) }
	m.Primed = s.exact && !slices.ContainsFunc(p.z, readsObservations)
	m.Faint = func(theta, stdErrors []float64) bool {
		sigma, phi := p.Index("sigma"), p.Index("phi")
		return theta[sigma] < minSigmaScore*stdErrors[sigma] || phi >= 0 && stdErrors[phi] > maxPhiError
	}
	if s.adjust == nil {
		m.Retries = func(given []float64) [][]float64 { return p.retries(s, given) }
	}
	return m, nil
}

// slopeScale returns the coefficient at which a covariate moves the predictor by unit, or 0 if there is none.
func slopeScale(c *column, unit float64) float64 {
	const minVariation = 1e-6 // of the mean, so that a constant covariate has a finite scale
	mean, sd := stat.PopMeanStdDev(guess.Present(c.values), nil)
	if size := max(sd, minVariation*math.Abs(mean)); size > 0 {
		return unit / size
	}
	return 0
}

// firstReading returns the series' first value of e that is present, less what the covariates explain, or 0.
func (b *builder) firstReading(e []float64, covariates []*column) *formula.Expr {
	reading := b.atFirstReading(e, func(row, _ int) float64 { return e[row] })
	for _, c := range covariates {
		reading = reading.Sub(b.named("b_" + c.name).Mul(b.atFirstReading(e, func(row, _ int) float64 { return c.values[row] })))
	}
	return reading
}

// atFirstReading gives a value of the series' first row where e is present, which has so many of the
// series' rows before it. It gives 0 if there is none.
func (b *builder) atFirstReading(e []float64, value func(row, before int) float64) *formula.Expr {
	return b.bySeries(func(from, to int) float64 {
		if before := slices.IndexFunc(e[from:to], func(e float64) bool { return !math.IsNaN(e) }); before >= 0 {
			return value(from+before, before)
		}
		return 0
	})
}

// flatStart says where the first state of a random walk lies: near the first reading of e, less
// what the covariates explain.
func (p *predictor) flatStart(s proxy) *system.Flat {
	flat := &system.Flat{Centre: p.firstReading(s.e, p.z), Spread: p.Graph.Const(s.unit)}
	if p.Index("tau") >= 0 {
		steps := p.atFirstReading(s.e, func(_, before int) float64 { return math.Sqrt(float64(before + 1)) })
		flat.Spread = p.named("tau").Add(p.sigma.Mul(steps))
	}
	return flat
}

// A proxy can miss a state that is there, and an optimiser is slow to leave a boundary, so a start
// keeps clear of phi = ±1 and of sigma = 0.
const (
	minStartPhi, maxStartPhi = -0.9, 0.997
	maxNoiseToSignal         = 50   // the noise's variance over the state's stationary one
	minDamping               = 1e-3 // stands for 1 − phi² in a random walk
)

func readsObservations(c *column) bool { return c.write != nil }

// starts has one start, or two if a covariate reads earlier observations. Either it or the state can
// then carry the persistence, and each way has a maximum. Least squares finds the first.
func (p *predictor) starts(s proxy, given []float64) [][]float64 {
	starts := [][]float64{p.start(s, given)}
	without, differs := slices.Clone(given), false
	for _, c := range p.z {
		if i := p.Index("b_" + c.name); readsObservations(c) && math.IsNaN(given[i]) {
			without[i], differs = 0, true
		}
	}
	if differs {
		starts = append(starts, p.start(s, without))
	}
	return starts
}

// start fits the linear model to the proxy.
func (p *predictor) start(s proxy, given []float64) []float64 {
	value := func(name string) float64 {
		if i := p.Index(name); i >= 0 {
			return given[i]
		}
		return math.NaN()
	}
	var regressors [][]float64
	var known []float64
	for _, c := range p.z {
		regressors, known = append(regressors, c.values), append(known, value("b_"+c.name))
	}
	fit := guess.Linear{Mu: value("mu"), Phi: 1, Variance: math.Pow(value("sigma"), 2), Noise: math.Pow(value("tau"), 2)}
	if !p.walks {
		fit.Phi = value("phi")
		// A state covariate acts on e as an observed one would, times 1/(1 − phi).
		for _, c := range p.u {
			regressors, known = append(regressors, c.values), append(known, math.NaN())
		}
	}
	if !s.exact {
		// The proxy's own figure for its noise is a ceiling, and the data may show well below it.
		fit.MinNoise, fit.MaxNoise = s.noise/3, s.noise
	}
	slopes, residual := guess.RegressIn(p.Firsts, s.e, regressors, known, p.walks)
	fit = fit.In(p.Firsts).Fit(residual)
	if !s.exact {
		if !p.walks {
			fit.Phi = min(max(fit.Phi, minStartPhi), maxStartPhi)
		}
		fit.Variance = max(fit.Variance, fit.Noise*max(1-fit.Phi*fit.Phi, minDamping)/maxNoiseToSignal)
	}
	starts := map[string]float64{"mu": fit.Mu, "phi": fit.Phi, "sigma": math.Sqrt(fit.Variance), "tau": math.Sqrt(fit.Noise)}
	maps.Copy(starts, s.rest)
	for i, c := range p.z {
		starts["b_"+c.name] = slopes[i]
	}
	for i, slope := range slopes[len(p.z):] {
		starts["g_"+p.u[i].name] = slope * (1 - fit.Phi)
	}
	theta := make([]float64, len(given))
	for i, parameter := range p.Parameters {
		theta[i] = starts[parameter.Name]
	}
	if s.adjust != nil {
		s.adjust(theta)
	}
	return theta
}

// retries start from a slow, a fast and an alternating state. A weak state has a maximum at
// sigma = 0 for most values of phi, and may have a higher one for a few.
func (p *predictor) retries(s proxy, given []float64) [][]float64 {
	phi := p.Index("phi")
	if phi < 0 || !math.IsNaN(given[phi]) {
		return nil
	}
	var starts [][]float64
	for _, persistence := range []float64{0.95, 0.4, -0.7} {
		tried := slices.Clone(given)
		tried[phi] = persistence
		starts = append(starts, p.start(s, tried))
	}
	return starts
}
