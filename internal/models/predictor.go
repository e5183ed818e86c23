package models

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/formula"
	"lmmd/internal/law"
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
		{Name: "covariates", Type: "columns", Description: "Columns z that enter e, each with a coefficient b_<column>."},
		{Name: "state_covariates", Type: "columns", Description: "Columns u that enter the transition, each with a coefficient g_<column>."},
		{Name: "state", Type: "choice", Choices: []string{"ar1", "random_walk"}, Default: "ar1", Description: "A random walk has no mu or phi, and starts from a flat density."},
	}, more...)
}

func predictorEquations(observation ...string) []string {
	return append([]string{"x_k = mu + phi (x_{k-1} − mu) + g'u_k + sigma η_k", "e_k = x_k + b'z_k"}, observation...)
}

// predictor is the part that those families share: the state x, and the linear predictor e.
type predictor struct {
	*builder
	z, u   []*column
	walks  bool
	e, lag *formula.Expr
	// mean and sigma are those of the transition, and previous is e at the row before.
	mean, sigma *formula.Expr
}

// newPredictor adds the state and its parameters. Read the observed column first.
func newPredictor(b *builder, o *predictorOptions) *predictor {
	kind, err := choose(o.State, "/model/state", "ar1", "random_walk")
	b.fail(err)
	p := &predictor{builder: b, walks: kind == "random_walk"}
	p.z, p.u = b.inputs(o.Covariates, "/model/covariates"), b.inputs(o.StateCovariates, "/model/state_covariates")
	p.e, p.lag = b.state("x")
	if p.mean = p.lag; p.walks {
		p.sigma = b.parameter(positive("sigma"))
	} else {
		mu, phi := b.parameter(unbounded("mu", 0)), b.parameter(correlation("phi"))
		p.mean, p.sigma = mu.Add(phi.Mul(p.lag.Sub(mu))), b.parameter(positive("sigma"))
		if len(p.u) > 0 {
			initial := law.Normal.Of(mu, p.sigma.Div(phi.Square().Complement().Sqrt()))
			b.States[0].Initial = &initial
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

// sketch is a family's rough view of its data, from which starts are found.
type sketch struct {
	// e is a noisy reading of the linear predictor at each row, NaN where missing.
	e []float64
	// noise is the variance of that noise, or NaN when it is the square of the parameter tau.
	noise float64
	// unit is a large change of e, and 1 when that is a logarithm.
	unit float64
	// rest has the starts of the family's own parameters.
	rest map[string]float64
	// exact is true when e is the observation itself, so that the linear fit needs no caution.
	exact bool
}

// finish returns the Model, with starts from a linear fit to what draw makes of the settled data.
func (p *predictor) finish(draw func() sketch) (*Model, error) {
	m, err := p.model()
	if err != nil {
		return nil, err
	}
	s := draw()
	for _, group := range []struct {
		prefix  string
		columns []*column
	}{{"b_", p.z}, {"g_", p.u}} {
		for _, c := range group.columns {
			mean, sd := stat.PopMeanStdDev(c.values, nil)
			if size := max(sd, 1e-6*math.Abs(mean)); size > 0 {
				m.Parameters[p.Index(group.prefix+c.name)].Scale = s.unit / size
			}
		}
	}
	if p.walks {
		p.States[0].Flat = p.flatStart(s)
	}
	m.Starts = func(given []float64) [][]float64 { return [][]float64{p.start(s, given)} }
	m.Primed = s.exact
	m.Faint = func(theta, stdErrors []float64) bool {
		sigma, phi := p.Index("sigma"), p.Index("phi")
		return theta[sigma] < 3*stdErrors[sigma] || phi >= 0 && stdErrors[phi] > 0.2
	}
	m.Retries = func(given []float64) [][]float64 { return p.retries(s, given) }
	return m, nil
}

// flatStart says where the first state of a random walk lies: near the first reading of e, less
// what the covariates explain.
func (p *predictor) flatStart(s sketch) *system.Flat {
	g := p.Graph
	flat := &system.Flat{Centre: g.Const(0), Spread: g.Const(s.unit)}
	for k, e := range s.e {
		if !math.IsNaN(e) {
			flat.Centre = g.Const(e)
			for _, c := range p.z {
				flat.Centre = flat.Centre.Sub(g.Var(formula.Param, p.Index("b_"+c.name)).Times(c.values[k]))
			}
			if tau := p.Index("tau"); tau >= 0 {
				flat.Spread = g.Var(formula.Param, tau).Add(p.sigma.Times(math.Sqrt(float64(k + 1))))
			}
			break
		}
	}
	return flat
}

// start fits the linear model to the sketch.
func (p *predictor) start(s sketch, given []float64) []float64 {
	theta := make([]float64, len(given))
	value := func(name string) float64 {
		if i := p.Index(name); i >= 0 {
			return given[i]
		}
		return math.NaN()
	}
	set := func(name string, v float64) {
		if i := p.Index(name); i >= 0 {
			theta[i] = v
		}
	}
	var (
		regressors [][]float64
		known      []float64
	)
	for _, c := range p.z {
		regressors, known = append(regressors, c.values), append(known, value("b_"+c.name))
	}
	// A state covariate acts on e as an observed one would, times 1/(1 − phi).
	for _, c := range p.u {
		if !p.walks {
			regressors, known = append(regressors, c.values), append(known, math.NaN())
		}
	}
	slopes, residual := regress(s.e, regressors, known, p.walks)
	fit := linearFit{mu: value("mu"), phi: value("phi"), variance: math.Pow(value("sigma"), 2), noise: s.noise}
	if s.exact {
		fit.noise = math.Pow(value("tau"), 2)
	}
	if p.walks {
		fit.phi = 1
	}
	if !s.exact {
		// The sketch's own guess at its noise is a ceiling, and what the data show may be well below.
		fit.noise, fit.noises = math.NaN(), [2]float64{s.noise / 3, s.noise}
	}
	fit.maximise(residual)
	if !s.exact {
		// A rough sketch can miss a state that is there, and an optimiser is slow to leave a boundary.
		if !p.walks {
			fit.phi = min(max(fit.phi, -0.9), 0.997)
		}
		fit.variance = max(fit.variance, fit.noise*max(1-fit.phi*fit.phi, 1e-3)/50)
	}
	for name, v := range s.rest {
		set(name, v)
	}
	set("mu", fit.mu)
	set("phi", fit.phi)
	set("sigma", math.Sqrt(fit.variance))
	set("tau", math.Sqrt(fit.noise))
	for i, c := range p.z {
		set("b_"+c.name, slopes[i])
	}
	for i, c := range p.u {
		if !p.walks {
			set("g_"+c.name, slopes[len(p.z)+i]*(1-fit.phi))
		}
	}
	return theta
}

// retries are starts with other persistences. A weak state has a maximum at sigma = 0 for most
// values of phi, and may have a higher one for a few.
func (p *predictor) retries(s sketch, given []float64) [][]float64 {
	phi := p.Index("phi")
	if phi < 0 || !math.IsNaN(given[phi]) {
		return nil
	}
	var starts [][]float64
	for _, persistence := range []float64{0.95, 0.4, -0.7} {
		tried := append([]float64(nil), given...)
		tried[phi] = persistence
		starts = append(starts, p.start(s, tried))
	}
	return starts
}
