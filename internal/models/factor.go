package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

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

// dynamicFactorOptions are those of the linear family.
type dynamicFactorOptions struct {
	factorOptions
	FactorLags int `json:"factor_lags"`
	ErrorLags  int `json:"error_lags"`
}

var severalY = Option{Name: "y", Type: "columns", Required: true, Description: "The observed columns."}

func init() {
	options := predictorInfo(Option{Name: "factors", Type: "integer", Default: 1, Description: "The number of factors."})
	options[0] = severalY
	const (
		further    = "further factors are x2_k = phi2 x2_{k-1} + sigma2 η2_k and x3 likewise, with loading2_<y> and loading3_<y>"
		normalised = "mu = 0 and each sigma = 1, unless an intercept or a loading is fixed instead"
	)
	lags := []Option{
		{Name: "factor_lags", Type: "integer", Default: 0, Description: "The order of a vector autoregression that the factors follow. With 0 each is an AR(1) of its own."},
		{Name: "error_lags", Type: "integer", Default: 0, Description: "The order of an autoregression that each series' own noise follows."},
	}
	register(family[dynamicFactorOptions]{
		Info: Info{
			Name: "factor", Summary: "Several series that share some persistent factors: the dynamic factor model.",
			Equations: predictorEquations("y_k ~ normal(intercept_<y> + loading_<y> e_k, tau_<y>)", further, normalised,
				"with factor_lags, the factors follow a vector autoregression with the coefficients ar<l>_<to>_<from>, or ar<l> if there is one",
				"with error_lags, each noise follows an autoregression with the coefficients error_ar<l>_<y>, and tau_<y> is the sd of its innovations"),
			Options:    slices.Concat(options, lags),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "phi2", "sigma2", "ar<l>_<to>_<from>", "intercept_<y>", "loading_<y>", "loading2_<y>", "tau_<y>", "error_ar<l>_<y>"},
			Example:    json.RawMessage(`{"model": {"family": "factor", "y": ["y1", "y2"]}}`), ExampleData: "sim_linear_2d.csv",
		},
		build: func(o *dynamicFactorOptions, d *data) (*Model, error) { return buildFactor(o, d, false) },
	})
	register(family[factorOptions]{
		Info: Info{
			Name: "qtsm", Summary: "A quadratic term structure: yields that are quadratic in one to three factors.",
			Equations: predictorEquations("y_k ~ normal(intercept_<y> + loading_<y> e_k + square_<y> e_k², tau_<y>)",
				further+", square2_<y>, and cross12_<y> for the product of two", normalised), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "phi2", "sigma2", "intercept_<y>", "loading_<y>", "loading2_<y>", "square_<y>", "square2_<y>", "cross12_<y>", "tau_<y>"},
			Example:    json.RawMessage(`{"model": {"family": "qtsm", "y": ["y1", "y2"]}}`), ExampleData: "sim_linear_2d.csv",
		},
		build: func(o *factorOptions, d *data) (*Model, error) {
			return buildFactor(&dynamicFactorOptions{factorOptions: *o}, d, true)
		},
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
	// factorLags and errorLags are the options. The coefficients that they add start at these positions.
	factorLags, errorLags                int
	autoregression, errorAutoregressions int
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

// mostQuadraticFactors is what a grid can hold.
const mostQuadraticFactors = 3

// checkSizes refuses numbers of factors and lags that cannot be fitted.
func (f *factorModel) checkSizes(o *dynamicFactorOptions, d *data, quadratic bool) {
	states := float64(f.factors)*max(float64(f.factorLags), 1) + float64(len(f.ys))*float64(f.errorLags)
	switch {
	case quadratic && (f.factors < 1 || f.factors > mostQuadraticFactors):
		d.fail(fault.At("/model/factors", "factors is 1, 2 or 3"))
	case f.factors < 1:
		d.fail(fault.At("/model/factors", "factors is a number from 1"))
	case f.factorLags < 0:
		d.fail(fault.At("/model/factor_lags", "factor_lags is a number of lags, from 0"))
	case f.errorLags < 0:
		d.fail(fault.At("/model/error_lags", "error_lags is a number of lags, from 0"))
	case states > float64(d.Setting.States):
		d.fail(fault.At("/model", "the factors and the noises, with their lags, make %.0f states, past the limit of %d", states, d.Setting.States))
	case f.factorLags > 0 && f.factors > len(f.ys):
		d.fail(fault.At("/model/factors", "%d series cannot tell apart %d factors that follow a vector autoregression", len(f.ys), f.factors))
	case f.factorLags > 0 && o.State != "" && o.State != "ar1":
		d.fail(fault.At("/model/state", "factor_lags sets how the factors move: leave out state, and give the series as differences"))
	}
}

func buildFactor(o *dynamicFactorOptions, d *data, quadratic bool) (*Model, error) {
	f := &factorModel{ys: d.several(o.Y, d.observation), factors: cmp.Or(o.Factors, 1), factorLags: o.FactorLags, errorLags: o.ErrorLags}
	f.checkSizes(o, d, quadratic)
	if d.err != nil {
		return nil, d.err
	}
	var factors []*formula.Expr
	if f.factorLags > 0 {
		factors = f.addFactorAutoregression(newBuilder(d), &o.predictorOptions)
	} else {
		factors = f.addIndependentFactors(newBuilder(d), &o.predictorOptions)
	}
	terms, labels := f.addMonomials(factors, quadratic)
	f.blocks = len(f.Parameters)
	for _, y := range f.ys {
		mean := f.parameter(unbounded("intercept_"+y.name, guess.Spread(y.whole)))
		for t, term := range terms {
			mean = mean.Add(f.parameter(unbounded(labels[t]+"_"+y.name, 0)).Mul(term))
		}
		f.observe(y, law.Normal.Of(mean, f.parameter(positive("tau_"+y.name))))
	}
	if f.factorLags > 0 {
		f.holdRotation()
	}
	if f.errorLags > 0 {
		f.addErrorAutoregressions()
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

// addIndependentFactors adds factors that each follow an AR(1), and returns them as the series see them.
func (f *factorModel) addIndependentFactors(b *builder, o *predictorOptions) []*formula.Expr {
	f.predictor = newPredictor(b, o)
	factors := []*formula.Expr{f.e}
	for j := 1; j < f.factors; j++ {
		x, lag := f.state(numbered("x", j))
		mean := f.parameter(correlation(numbered("phi", j))).Mul(lag)
		f.States[j].Transition = law.Normal.Of(mean, f.parameter(positive(numbered("sigma", j))))
		f.hold(f.Index(numbered("sigma", j)), 1)
		factors = append(factors, x)
	}
	return factors
}

// addMonomials returns the monomials of the factors, with their names.
func (f *factorModel) addMonomials(factors []*formula.Expr, quadratic bool) (terms []*formula.Expr, labels []string) {
	add := func(term *formula.Expr, label string, monomial ...int) {
		terms, labels, f.monomials = append(terms, term), append(labels, label), append(f.monomials, monomial)
	}
	for j, x := range factors {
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
	units := []int{unit}
	for j := 1; j < f.factors; j++ {
		units = append(units, f.Index(numbered("sigma", j)))
	}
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
	out, order := slices.Clone(theta), make([]int, f.factors)
	for j := range order {
		order[j] = j
	}
	phi := func(j int) int { return f.Index(numbered("phi", j)) }
	movable := order
	if f.walks || len(f.z)+len(f.u) > 0 || theta[f.Index("mu")] != 0 {
		movable = order[1:]
	}
	if f.factorLags > 0 {
		movable = nil // the loadings that are held set their order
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
		turns := p.Name == "mu" || strings.HasPrefix(p.Name, "b_") || strings.HasPrefix(p.Name, "g_")
		if turns && out[i] != 0 {
			out[i] *= signs[0]
		}
	}
	f.turnAutoregression(out, signs)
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
