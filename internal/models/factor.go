package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
)

type factorOptions struct {
	predictorOptions
	Y       names `json:"y"`
	Factors int   `json:"factors"`
}

var severalY = Option{Name: "y", Type: "columns", Required: true, Description: "The observed columns."}

func init() {
	options := predictorInfo(Option{Name: "factors", Type: "integer", Default: 1, Description: "The number of independent factors, from 1 to 3."})
	options[0] = severalY
	const (
		further    = "further factors are x2_k = phi2 x2_{k-1} + sigma2 η2_k and x3 likewise, with loading2_<y> and loading3_<y>"
		normalised = "mu = 0 and each sigma = 1, unless an intercept or a loading is fixed instead"
	)
	register(family[factorOptions]{
		Info: Info{
			Name: "factor", Summary: "Several series that share one to three persistent factors.",
			Equations: predictorEquations("y_k ~ normal(intercept_<y> + loading_<y> e_k, tau_<y>)", further, normalised), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "phi2", "sigma2", "intercept_<y>", "loading_<y>", "loading2_<y>", "tau_<y>"},
			Example:    json.RawMessage(`{"model": {"family": "factor", "y": ["y1", "y2"]}}`), ExampleData: "sim_linear_2d.csv",
		},
		build: func(o *factorOptions, d *data) (*Model, error) { return buildFactor(o, d, false) },
	})
	register(family[factorOptions]{
		Info: Info{
			Name: "qtsm", Summary: "A quadratic term structure: yields that are quadratic in one to three factors.",
			Equations: predictorEquations("y_k ~ normal(intercept_<y> + loading_<y> e_k + square_<y> e_k², tau_<y>)",
				further+", square2_<y>, and cross12_<y> for the product of two", normalised), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "phi2", "sigma2", "intercept_<y>", "loading_<y>", "loading2_<y>", "square_<y>", "square2_<y>", "cross12_<y>", "tau_<y>"},
			Example:    json.RawMessage(`{"model": {"family": "qtsm", "y": ["y1", "y2"]}}`), ExampleData: "sim_linear_2d.csv",
		},
		build: func(o *factorOptions, d *data) (*Model, error) { return buildFactor(o, d, true) },
	})
}

// several reads a list of observed columns, each of which must vary if it is to be fitted.
func (d *data) several(list []string, read func(name, pointer string) *column) []*column {
	if len(list) == 0 {
		d.fail(fault.At("/model/y", "name at least one observed column in `y`"))
	}
	var columns []*column
	for _, name := range list {
		c := read(name, "/model/y")
		values := guess.Present(c.whole)
		constant := len(values) > 1 && slices.Min(values) == slices.Max(values)
		if d.Purpose == Fitting && (len(values) == 0 || constant) {
			d.fail(fault.At("/model/y", "%q is empty or constant, and says nothing of a factor: leave it out", c.name))
		}
		columns = append(columns, c)
	}
	return columns
}

// factorModel has a block of parameters for each series: its intercept, a coefficient for each
// monomial of the factors, and its tau.
type factorModel struct {
	*predictor
	ys      []*column
	factors int
	// monomials list the factors that they multiply. The linear ones come first.
	monomials [][]int
	// blocks is the position in θ of the first block.
	blocks int
}

// numbered names what belongs to factor j: x, x2, x3.
func numbered(name string, j int) string {
	if j == 0 {
		return name
	}
	return name + strconv.Itoa(j+1)
}

func (f *factorModel) intercept(series int) int { return f.blocks + series*(len(f.monomials)+2) }

func (f *factorModel) coefficient(series, monomial int) int {
	return f.intercept(series) + 1 + monomial
}

func (f *factorModel) tau(series int) int { return f.coefficient(series, len(f.monomials)) }

func buildFactor(o *factorOptions, d *data, quadratic bool) (*Model, error) {
	f := &factorModel{ys: d.several(o.Y, d.observation), factors: cmp.Or(o.Factors, 1)}
	if f.factors < 1 || f.factors > 3 {
		d.fail(fault.At("/model/factors", "factors is 1, 2 or 3"))
	}
	if d.err != nil {
		return nil, d.err
	}
	f.predictor = newPredictor(newBuilder(d), &o.predictorOptions)
	terms, labels := f.addFactors(quadratic)
	f.blocks = len(f.Parameters)
	for _, y := range f.ys {
		mean := f.parameter(unbounded("intercept_"+y.name, guess.Spread(y.whole)))
		for t, term := range terms {
			mean = mean.Add(f.parameter(unbounded(labels[t]+"_"+y.name, 0)).Mul(term))
		}
		f.observe(y, law.Normal.Of(mean, f.parameter(positive("tau_"+y.name))))
	}
	origin, unit := f.anchors()
	f.hold(origin, 0)
	f.hold(unit, 1)
	m, err := f.finish(func() proxy { return proxy{e: f.ys[0].values, unit: 1} })
	if err != nil {
		return nil, err
	}
	if f.walks {
		f.placeFlatStart()
	}
	m.Starts, m.Retries, m.Relabel = f.starts, f.retries, f.relabel
	return m, nil
}

// addFactors adds the factors after the first, and returns the monomials with their names.
func (f *factorModel) addFactors(quadratic bool) (terms []*formula.Expr, labels []string) {
	add := func(term *formula.Expr, label string, monomial ...int) {
		terms, labels, f.monomials = append(terms, term), append(labels, label), append(f.monomials, monomial)
	}
	add(f.e, "loading", 0)
	for j := 1; j < f.factors; j++ {
		x, lag := f.state(numbered("x", j))
		mean := f.parameter(correlation(numbered("phi", j))).Mul(lag)
		f.States[j].Transition = law.Normal.Of(mean, f.parameter(positive(numbered("sigma", j))))
		f.hold(f.Index(numbered("sigma", j)), 1)
		add(x, numbered("loading", j), j)
	}
	for j := 0; quadratic && j < f.factors; j++ {
		add(terms[j].Mul(terms[j]), numbered("square", j), j, j)
		for i := j - 1; i >= 0; i-- {
			add(terms[i].Mul(terms[j]), fmt.Sprintf("cross%d%d", i+1, j+1), i, j)
		}
	}
	return terms, labels
}

// anchors returns the parameters that are held to give the first factor its origin and its unit.
// A random walk takes the first series' own: its flat start would reward ever smaller loadings.
func (f *factorModel) anchors() (origin, unit int) {
	if f.walks {
		return f.intercept(0), f.coefficient(0, 0)
	}
	return f.Index("mu"), f.Index("sigma")
}

// hold normalises parameter i to a value.
func (f *factorModel) hold(i int, value float64) {
	f.Parameters[i].Held = &value
	f.Parameters[i].Lapses = func(fixed []float64) bool { return f.lapses(i, fixed) }
}

// lapses reports whether the request settles in another way what parameter i is held to settle.
// A request that fixes all the other parameters is an evaluation, and frees nothing.
func (f *factorModel) lapses(i int, fixed []float64) bool {
	evaluation := true
	for j, p := range f.Parameters {
		evaluation = evaluation && (p.Held != nil || !math.IsNaN(fixed[j]))
	}
	origin, unit := f.anchors()
	units := []int{unit, f.Index("sigma2"), f.Index("sigma3")}
	factor := slices.Index(units, i)
	for series := range f.ys {
		originFixed := i == origin && !math.IsNaN(fixed[f.intercept(series)])
		unitFixed := factor >= 0 && math.Abs(fixed[f.coefficient(series, factor)]) > 0
		if originFixed || unitFixed {
			return !evaluation
		}
	}
	return false
}

// placeFlatStart searches for the first state of a random walk where the first series puts it.
func (f *factorModel) placeFlatStart() {
	at := func(i int) *formula.Expr { return f.Graph.Var(formula.Param, i) }
	flat, loading := f.States[0].Flat, at(f.coefficient(0, 0))
	flat.Centre = flat.Centre.Sub(at(f.intercept(0))).Div(loading)
	flat.Spread = at(f.tau(0)).Div(loading.Abs()).Add(f.sigma)
}

// relabel orders the factors by falling persistence, and makes each one's first loading that is
// not 0 positive.
func (f *factorModel) relabel(theta []float64) []float64 {
	out, order := slices.Clone(theta), []int{0, 1, 2}[:f.factors]
	phi := func(j int) int { return f.Index(numbered("phi", j)) }
	movable := order
	if f.walks || len(f.z)+len(f.u) > 0 || theta[f.Index("mu")] != 0 {
		movable = order[1:]
	}
	slices.SortStableFunc(movable, func(a, b int) int { return cmp.Compare(theta[phi(b)], theta[phi(a)]) })
	signs := make([]float64, f.factors)
	for j, old := range order {
		if j != old {
			out[phi(j)], out[phi(j)+1] = theta[phi(old)], theta[phi(old)+1]
		}
		signs[j] = 1
		for series := len(f.ys) - 1; series >= 0; series-- {
			if loading := theta[f.coefficient(series, old)]; loading != 0 {
				signs[j] = math.Copysign(1, loading)
			}
		}
	}
	// mu, and the coefficients of the covariates, turn with the first factor.
	for i, p := range f.Parameters[:f.blocks] {
		if math.IsInf(p.Min, -1) && out[i] != 0 {
			out[i] *= signs[0]
		}
	}
	for t, monomial := range f.monomials {
		sign, old := 1.0, []int{}
		for _, j := range monomial {
			sign, old = sign*signs[j], append(old, order[j])
		}
		slices.Sort(old)
		from := slices.IndexFunc(f.monomials, func(m []int) bool { return slices.Equal(m, old) })
		for series := range f.ys {
			out[f.coefficient(series, t)] = sign * theta[f.coefficient(series, from)]
		}
	}
	return out
}

func (f *factorModel) starts(given []float64) [][]float64 {
	return [][]float64{f.startFrom(guess.Components(valuesOf(f.ys), f.factors), given)}
}

// retries let single series stand for the first factor. Persistent series often have a maximum for
// each, at which that series has almost no noise.
func (f *factorModel) retries(given []float64) [][]float64 {
	const maxRetries = 4 // each costs a search, so they are spread evenly over the series
	var starts [][]float64
	for i, n := 0, min(len(f.ys), maxRetries); i < n && f.factors == 1 && n > 1; i++ {
		starts = append(starts, f.startFrom([][]float64{guess.Standardise(f.ys[i*(len(f.ys)-1)/(n-1)].values)}, given))
	}
	return starts
}

// startFrom takes the scores for noisy readings of the factors, and regresses each series on them.
func (f *factorModel) startFrom(scores [][]float64, given []float64) []float64 {
	const (
		phiGap   = 0.02 // keeps apart the factors' persistences, by which alone they are told apart
		minNoise = 0.05 // of a series' sd, since a search is slow to leave tau = 0
	)
	var theta, noises []float64
	for j := range scores {
		scores[j] = slices.Clone(scores[j])
		fit := f.rescale(j, scores[j], given)
		if j == 0 {
			theta = f.start(proxy{e: scores[0], noise: fit.Noise}, given)
		} else {
			phi := f.Index(numbered("phi", j))
			theta[phi], theta[phi+1] = min(fit.Phi, 1-phiGap*float64(j*j)), math.Sqrt(fit.Variance)
		}
		noises = append(noises, fit.Noise)
	}
	regressors := make([][]float64, len(f.monomials))
	for t, monomial := range f.monomials {
		regressors[t] = scores[monomial[0]]
		if len(monomial) > 1 {
			regressors[t] = floats.MulTo(make([]float64, f.rows), regressors[t], scores[monomial[1]])
		}
	}
	for series, y := range f.ys {
		slopes, residual := guess.Regress(y.values, regressors, given[f.coefficient(series, 0):f.tau(series)], false)
		intercept, variance := stat.PopMeanVariance(guess.Present(residual), nil)
		for j, noise := range noises {
			variance += slopes[j] * slopes[j] * noise
		}
		theta[f.intercept(series)] = intercept
		theta[f.tau(series)] = max(math.Sqrt(variance), minNoise*guess.Spread(y.values))
		copy(theta[f.coefficient(series, 0):], slopes)
	}
	return theta
}

// rescale gives a score the unit and origin that the given values set for factor j, and returns its dynamics.
func (f *factorModel) rescale(j int, score, given []float64) guess.Linear {
	const minSignal = 0.1 // of the score's variance, since a search is slow to leave sigma = 0
	fit := guess.Unknown()
	if j == 0 && f.walks {
		fit.Phi = 1
	}
	fit = fit.Fit(score)
	fit.Variance = max(fit.Variance, minSignal*(1-fit.Phi*fit.Phi))
	scale, shift := 1/math.Sqrt(fit.Variance), 0.0
	if sigma := given[f.Index(numbered("sigma", j))]; sigma > 0 {
		scale *= sigma
	}
	// The first series with a given loading sets the unit, and the first with a given intercept the origin.
	slopes := make([]float64, len(f.ys))
	for series, y := range slices.Backward(f.ys) {
		if loading := given[f.coefficient(series, j)]; !math.IsNaN(loading) || !math.IsNaN(given[f.intercept(series)]) {
			slopes[series] = slopeOn(score, y)
			if math.Abs(loading) > 0 && slopes[series] != 0 {
				scale = slopes[series] / loading
			}
		}
	}
	for series, y := range slices.Backward(f.ys) {
		if intercept := given[f.intercept(series)]; j == 0 && !math.IsNaN(intercept) && slopes[series] != 0 {
			shift = (guess.Mean(y.values) - intercept) * scale / slopes[series]
		}
	}
	if mu := f.Index("mu"); j == 0 && mu >= 0 && !math.IsNaN(given[mu]) {
		shift = given[mu]
	}
	floats.Scale(scale, score)
	floats.AddConst(shift, score)
	fit.Variance, fit.Noise = fit.Variance*scale*scale, fit.Noise*scale*scale
	return fit
}

// slopeOn returns the slope of y's regression on a score.
func slopeOn(score []float64, y *column) float64 {
	slopes, _ := guess.Regress(y.values, [][]float64{score}, nil, false)
	return slopes[0]
}

func valuesOf(columns []*column) (values [][]float64) {
	for _, c := range columns {
		values = append(values, c.values)
	}
	return values
}
