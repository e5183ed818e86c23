package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// The limits on the lags of y, and on the paths of regimes that the mean form tells apart.
const mostLags, mostPaths = 100, 8192

// familyRegime is the name of the family's state.
const familyRegime = "regime"

type regimeOptions struct {
	Y                    string `json:"y"`
	Regimes              *int   `json:"regimes"`
	Errors               string `json:"errors"`
	AR                   int    `json:"ar"`
	Form                 string `json:"form"`
	Covariates           names  `json:"covariates"`
	Switching            names  `json:"switching"`
	TransitionCovariates names  `json:"transition_covariates"`
	Reference            string `json:"reference"`
}

var (
	regimeErrors     = []string{"normal", "poisson"}
	regimeForms      = []string{"intercept", "mean"}
	regimeParts      = []string{"mean", "ar", "covariates", "sigma"}
	regimeReferences = []string{"last", "stay"}
)

func init() {
	register(family[regimeOptions]{
		Info: Info{
			Name: "regime", Summary: "A regression or autoregression whose parameters switch between a few regimes.",
			Equations: []string{
				"P(S_k = j | S_{k-1} = i) = p_i_j, or ∝ exp(logit_i_j + g_i_j'u_k)",
				"m_k = mean_{S_k} + b_{S_k}'z_k",
				"intercept form: y_k = m_k + Σ ar_l y_{k-l} + sigma ε_k",
				"mean form: y_k = m_k + Σ ar_l (y_{k-l} − m_{k-l}) + sigma ε_k",
				"counts: y_k ~ poisson(mean_{S_k} exp(b'z_k + Σ ar_l log(1 + y_{k-l})))",
			},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The observed column."},
				{Name: "regimes", Type: "integer", Default: 2, Description: "The number of regimes. They are numbered by rising mean."},
				{Name: "errors", Type: "choice", Choices: regimeErrors, Default: regimeErrors[0], Description: "The law of the observation."},
				{Name: "ar", Type: "integer", Default: 0, Description: "The number of lags of y."},
				{Name: "form", Type: "choice", Choices: regimeForms, Default: regimeForms[0], Description: "In Hamilton's mean form the lags act on deviations from each row's own mean."},
				{Name: "covariates", Type: "columns", Description: "Terms z, each with a coefficient b_<term>: columns, formulas, factor(column), season(12) or fourier(12, 2)."},
				{Name: "switching", Type: "choices", Choices: regimeParts, Default: regimeParts[:1], Description: "What differs between regimes. Its parameters end in the regime's number."},
				{Name: "transition_covariates", Type: "columns", Description: "Terms u that move the transition probabilities. lag(column) and lag(column, 2) name lags, those of y too."},
				{Name: "reference", Type: "choice", Choices: regimeReferences, Default: regimeReferences[0], Description: "The entry in each row of the transition matrix that follows from the others: the last, or that of staying."},
			},
			Parameters: []string{"mean_<j>", "ar<l>", "b_<column>", "sigma", "p_<i>_<j>", "logit_<i>_<j>", "g_<column>_<i>_<j>"},
			Example:    json.RawMessage(`{"model": {"family": "regime", "y": "gnp_growth", "regimes": 2, "ar": 4, "form": "mean"}}`), ExampleData: "hamilton_gnp.csv",
		},
		observed: func(o *regimeOptions) []string { return []string{o.Y} },
		build:    buildRegime,
	})
}

// check fills in the defaults, and refuses options that do not go together.
func (o *regimeOptions) check(limit int) error {
	var errs [3]error
	o.Errors, errs[0] = choose(o.Errors, "/model/errors", regimeErrors...)
	o.Form, errs[1] = choose(o.Form, "/model/form", regimeForms...)
	o.Reference, errs[2] = choose(o.Reference, "/model/reference", regimeReferences...)
	if err := cmp.Or(errs[:]...); err != nil {
		return err
	}
	if o.Switching == nil {
		o.Switching = regimeParts[:1]
	}
	for _, part := range o.Switching {
		if !slices.Contains(regimeParts, part) {
			return fault.At("/model/switching", "%q is not a choice here%s", part, fault.Suggest(part, regimeParts))
		}
	}
	switch n := o.count(); {
	case n < 2:
		return fault.At("/model/regimes", "a regime model has at least 2 regimes, not %d", n)
	case n > limit:
		return fault.At("/model/regimes", "%d regimes are past the limit of %d regimes", n, limit)
	case o.AR < 0 || o.AR > mostLags:
		return fault.At("/model/ar", "the number of lags lies between 0 and the limit of %d, and %d does not", mostLags, o.AR)
	case len(o.Switching) == 0:
		return fault.At("/model/switching", "something must differ between the regimes: list one or more of mean, ar, covariates and sigma")
	case o.switches("ar") && o.AR == 0:
		return fault.At("/model/switching", `"ar" cannot switch in a model with no lags: set ar to their number`)
	case o.switches("covariates") && len(o.Covariates) == 0:
		return fault.At("/model/switching", `"covariates" cannot switch in a model with none: list them in covariates`)
	case o.Errors == "poisson" && o.switches("sigma"):
		return fault.At("/model/switching", `Poisson counts have no "sigma" to switch: their variance is their mean`)
	case o.Errors == "poisson" && o.Form == "mean":
		return fault.At("/model/form", `the mean form is for normal errors: leave form out for Poisson counts`)
	case o.remembers() && math.Pow(float64(n), float64(o.AR+1)) > mostPaths:
		return fault.At("/model/ar", `the mean form follows every path of %d regimes over %d rows, which is past the limit of %d paths: use at most %d lags, or "form": "intercept", which has no such limit`,
			n, o.AR+1, mostPaths, int(math.Log(mostPaths+0.5)/math.Log(float64(n)))-1)
	}
	return nil
}

func (o *regimeOptions) count() int {
	if o.Regimes == nil {
		return 2
	}
	return *o.Regimes
}

func (o *regimeOptions) switches(part string) bool { return slices.Contains(o.Switching, part) }

// remembers reports whether an observation depends on earlier regimes.
func (o *regimeOptions) remembers() bool {
	return o.Form == "mean" && o.AR > 0 && (o.switches("mean") || o.switches("covariates"))
}

// regime writes the family's description.
type regime struct {
	*builder
	options regimeOptions
	// lags has y at lags 1, 2, …, and z the covariates at each lag that the form reads.
	y    *column
	lags []*column
	z    [][]*column
	// Each parameter has a variable for each regime, the same one unless it switches.
	mean, sigma []*formula.Expr
	ar, b       [][]*formula.Expr
	// start is the first guess: the regimes all alike, which the search then pulls apart.
	start []float64
}

func buildRegime(o *regimeOptions, d *data) (*Model, error) {
	r := &regime{builder: newBuilder(d), options: *o}
	o = &r.options
	if err := o.check(d.Regimes); err != nil {
		return nil, err
	}
	chain := &system.Regimes{Name: familyRegime, Count: o.count()}
	if o.remembers() {
		chain.Memory = o.AR
	}
	r.System.Regimes = chain
	drivers := r.readColumns()
	r.addParameters()
	if o.Errors == "poisson" {
		r.observe(r.y, r.poissonLaw())
	} else {
		r.observe(r.y, r.normalLaw())
	}
	advice := r.freeRegimes(o.Reference == "stay", drivers)
	m, err := r.model()
	if err != nil {
		return nil, err
	}
	if r.Purpose == Simulating {
		r.openLags()
	}
	entering := r.Entering(0)
	m.Count = len(guess.Present(entering))
	if r.Purpose == Fitting {
		m.Warnings = append(m.Warnings, r.gapWarning(entering)...)
	}
	m.Advice = advice
	start := append(r.start, make([]float64, len(r.Parameters)-len(r.start))...)
	m.Starts = func([]float64) [][]float64 { return [][]float64{start} }
	return m, nil
}

// readColumns asks for every column, and returns the transition's covariates.
func (r *regime) readColumns() []*column {
	o := &r.options
	if o.Errors == "poisson" {
		r.y = r.counts(o.Y, "/model/y")
	} else {
		r.y = r.observation(o.Y, "/model/y")
	}
	r.z = [][]*column{r.inputs(o.Covariates, "/model/covariates")}
	for lag := 1; o.Form == "mean" && lag <= o.AR; lag++ {
		var earlier []*column
		for _, c := range r.z[0] {
			earlier = append(earlier, r.earlier(c, lag, r.Purpose == Simulating))
		}
		r.z = append(r.z, earlier)
	}
	drivers := r.laggedInputs(o.TransitionCovariates, "/model/transition_covariates")
	longest := o.AR
	for _, c := range drivers {
		if c.observed {
			longest = max(longest, c.lag)
		}
	}
	for lag := 1; lag <= longest; lag++ {
		// A row whose lag is missing is a step with no update.
		c := r.input(o.Y, "/model/y", lag)
		c.optional = true
		r.lags = append(r.lags, c)
		r.slot(c)
	}
	if r.Purpose != Simulating {
		r.first = min(longest, r.frame.Rows)
	}
	return drivers
}

// addParameters adds those of the observation, each kind for all regimes in turn.
func (r *regime) addParameters() {
	add := func(part string, p system.Parameter, start float64) []*formula.Expr {
		variables := r.byRegime(p, r.options.switches(part))
		r.start = append(r.start, slices.Repeat([]float64{start}, len(r.Parameters)-len(r.start))...)
		return variables
	}
	level, unit := guess.Mean(r.y.whole), guess.Spread(r.y.whole)
	if r.y.discrete {
		// Counts that are all 0 still need a positive mean to start from.
		const leastMean = 1e-3
		unit = 1
		r.mean = add("mean", positive("mean"), level+leastMean)
	} else {
		r.mean = add("mean", unbounded("mean", unit), level)
	}
	for lag := range r.options.AR {
		r.ar = append(r.ar, add("ar", unbounded(fmt.Sprint("ar", lag+1), 1), 0))
	}
	for _, c := range r.z[0] {
		r.b = append(r.b, add("covariates", unbounded("b_"+c.name, unit/guess.Spread(c.whole)), 0))
	}
	if r.y.discrete {
		return
	}
	r.sigma = add("sigma", positive("sigma"), unit)
	if switching := r.System.Regimes.Switching; r.options.switches("sigma") {
		// In numbering the regimes, sigma comes before all but the mean.
		place, last := 0, len(switching)-1
		if r.options.switches("mean") {
			place = 1
		}
		r.System.Regimes.Switching = slices.Insert(switching[:last], place, switching[last])
	}
}

// effect is b'z in regime j, lag rows ago.
func (r *regime) effect(j, lag int) *formula.Expr {
	sum := r.Graph.Const(0)
	for c, b := range r.b {
		sum = sum.Add(b[j].Mul(r.value(r.z[lag][c])))
	}
	return sum
}

// level is m, lag rows ago.
func (r *regime) level(lag int) *formula.Expr {
	return r.Switch(lag, func(j int) *formula.Expr { return r.mean[j].Add(r.effect(j, lag)) })
}

// current is a parameter's value in the present regime.
func (r *regime) current(variables []*formula.Expr) *formula.Expr {
	return r.Switch(0, func(j int) *formula.Expr { return variables[j] })
}

func (r *regime) poissonLaw() law.Given {
	return law.Poisson.Of(r.Switch(0, func(j int) *formula.Expr {
		sum := r.effect(j, 0)
		for l, ar := range r.ar {
			sum = sum.Add(ar[j].Mul(r.value(r.lags[l]).Log1p()))
		}
		return r.mean[j].Mul(sum.Exp())
	}))
}

// normalLaw returns the law of y, and restates it as an autoregression when it has lags.
func (r *regime) normalLaw() law.Given {
	restated := &system.Autoregression{Level: r.Graph.Const(0), Drift: r.level(0), SD: r.current(r.sigma)}
	for l, ar := range r.ar {
		restated.Coefficients = append(restated.Coefficients, r.current(ar))
		restated.Deviations = append(restated.Deviations, r.value(r.lags[l]))
	}
	if r.options.AR > 0 {
		r.System.Regimes.Autoregression = restated
	}
	if r.options.Form == "intercept" {
		// With each regime's whole mean as one term, the derivatives have one channel for it.
		return law.Normal.Of(r.Switch(0, func(j int) *formula.Expr {
			sum := r.mean[j].Add(r.effect(j, 0))
			for l, ar := range r.ar {
				sum = sum.Add(ar[j].Mul(r.value(r.lags[l])))
			}
			return sum
		}), restated.SD)
	}
	restated.Level, restated.Drift = restated.Drift, restated.Level
	// The mean is written as a sum over earlier regimes plus a sum over lags of y. Each is then computed
	// once, where deviations would be computed for every path at every row.
	ofLevels, ofLags := r.Graph.Const(0), r.Graph.Const(0)
	for l, coefficient := range restated.Coefficients {
		ofLevels = ofLevels.Add(coefficient.Mul(r.level(l + 1)))
		ofLags = ofLags.Add(coefficient.Mul(r.value(r.lags[l])))
		restated.Deviations[l] = r.value(r.lags[l]).Sub(r.level(l + 1))
	}
	return law.Normal.Of(restated.Level.Sub(ofLevels).Add(ofLags), restated.SD)
}

// openLags sets the lagged columns' first values for a simulation. The lags of y are unknown, so that
// a burn-in finds them, and a covariate is held at its first value.
func (r *regime) openLags() {
	for _, c := range r.used {
		for i := range r.SeriesCount() {
			from, to := r.Span(i)
			for k := from; k < min(from+c.lag, to); k++ {
				c.values[k] = c.whole[r.frameRow(from)]
				if c.observed {
					c.values[k] = math.NaN()
				}
			}
		}
	}
}

// gapWarning counts the observations that follow a gap too closely to enter the likelihood.
func (r *regime) gapWarning(entering []float64) []fault.Warning {
	lost, begun := 0, false
	for k, y := range entering {
		begun = begun || !math.IsNaN(y)
		if begun && math.IsNaN(y) && !math.IsNaN(r.y.values[k]) {
			lost++
		}
	}
	if lost == 0 {
		return nil
	}
	return []fault.Warning{fault.Warn("rows_dropped", "%d observations follow a missing one too closely to know all their lags. They only supply lags: the likelihood is conditional on them, and the regime probabilities do not use them", lost)}
}
