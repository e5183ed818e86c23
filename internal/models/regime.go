package models

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/models/switching"
	"lmmd/internal/recursion/finite"
	"lmmd/internal/system"
)

// The limits on the lags of y, and on the paths of regimes that the mean form tells apart.
const mostLags, mostPaths = 100, 8192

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
				{Name: "covariates", Type: "columns", Description: "Columns z, each with a coefficient b_<column>."},
				{Name: "switching", Type: "choices", Choices: regimeParts, Default: regimeParts[:1], Description: "What differs between regimes. Its parameters end in the regime's number."},
				{Name: "transition_covariates", Type: "columns", Description: "Columns u that move the transition probabilities. lag(column) and lag(column, 2) name lags, those of y too."},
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
func (o *regimeOptions) check(limit int) (err error) {
	if o.Errors, err = choose(o.Errors, "/model/errors", regimeErrors...); err != nil {
		return err
	}
	if o.Form, err = choose(o.Form, "/model/form", regimeForms...); err != nil {
		return err
	}
	if o.Reference, err = choose(o.Reference, "/model/reference", regimeReferences...); err != nil {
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

// regime is the family while it is built, and then what its Model's functions share.
type regime struct {
	*builder
	options regimeOptions
	chain   *finite.Model
	moves   *transitions
	problem switching.Problem
	// lags has y at lags 1, 2, …, and z the covariates at each lag that the form reads.
	y    *column
	lags []*column
	z    [][]*column
	// recursion restates a normal observation for forecasts.
	recursion system.Autoregression
	// found has the starts of the last search, which held the values in searched.
	searched []float64
	found    [][]float64
}

func buildRegime(o *regimeOptions, d *data) (*Model, error) {
	r := &regime{builder: newBuilder(d), options: *o}
	if err := r.options.check(d.Regimes); err != nil {
		return nil, err
	}
	o = &r.options
	r.chain = &finite.Model{Graph: r.Graph, Regimes: o.count()}
	if o.remembers() {
		r.chain.Memory = o.AR
	}
	r.problem = switching.Problem{Regimes: make([]switching.Regime, o.count()), MeanForm: o.Form == "mean", Counts: o.Errors == "poisson"}
	drivers := r.readColumns()
	m, err := d.settle()
	if err != nil {
		return nil, err
	}
	r.addParameters()
	r.chain.Observation = system.Observation{Name: r.y.name, Column: r.slot(r.y), Law: r.observationLaw()}
	r.moves = newTransitions(r.builder, o.count(), o.Reference == "stay", drivers)
	r.chain.Transition, r.chain.Rows = r.moves.matrix, r.rows
	r.bind(m)
	return m, nil
}

// readColumns asks for every column, and returns the transition's covariates.
func (r *regime) readColumns() []*column {
	o := &r.options
	if r.problem.Counts {
		r.y = r.counts(o.Y, "/model/y")
	} else {
		r.y = r.observation(o.Y, "/model/y")
	}
	r.z = [][]*column{r.inputs(o.Covariates, "/model/covariates")}
	for lag := 1; r.problem.MeanForm && lag <= o.AR; lag++ {
		var earlier []*column
		for _, name := range o.Covariates {
			c := r.input(name, "/model/covariates", lag)
			c.optional, earlier = r.Purpose == Simulating, append(earlier, c)
		}
		r.z = append(r.z, earlier)
	}
	drivers, longest := r.laggedInputs(o.TransitionCovariates, "/model/transition_covariates"), o.AR
	for _, c := range drivers {
		if c.observed {
			longest = max(longest, c.lag)
		}
	}
	for lag := 1; lag <= longest; lag++ {
		// A row whose lag is missing is a step with no update.
		c := r.input(o.Y, "/model/y", lag)
		c.optional, r.lags = true, append(r.lags, c)
		r.slot(c)
	}
	if r.Purpose != Simulating {
		r.first = min(longest, r.frame.Rows)
	}
	return drivers
}

// addParameters adds those of the observation, each kind for all regimes in turn.
func (r *regime) addParameters() {
	unit := 1.0
	if !r.problem.Counts {
		unit = guess.Spread(r.y.values)
	}
	add := func(part string, p system.Parameter, keep func(*switching.Regime, int)) {
		for j := range r.problem.Regimes {
			own := p
			if r.options.switches(part) {
				own.Name = fmt.Sprintf("%s_%d", p.Name, j+1)
			}
			if j == 0 || r.options.switches(part) {
				r.parameter(own)
			}
			keep(&r.problem.Regimes[j], len(r.Parameters)-1)
		}
	}
	mean := unbounded("mean", unit)
	if r.problem.Counts {
		mean = positive("mean")
	}
	add("mean", mean, func(regime *switching.Regime, i int) { regime.Mean = i })
	for lag := range r.options.AR {
		add("ar", unbounded(fmt.Sprint("ar", lag+1), 1), func(regime *switching.Regime, i int) { regime.AR = append(regime.AR, i) })
	}
	for _, c := range r.z[0] {
		add("covariates", unbounded("b_"+c.name, unit/guess.Spread(c.values)), func(regime *switching.Regime, i int) { regime.B = append(regime.B, i) })
	}
	if !r.problem.Counts {
		add("sigma", positive("sigma"), func(regime *switching.Regime, i int) { regime.Sigma = i })
	}
}

// observationLaw writes the law of y, and for normal errors its recursion too.
func (r *regime) observationLaw() law.Given {
	var (
		zero  = r.Graph.Const(0)
		param = func(i int) *formula.Expr { return r.Graph.Var(formula.Param, i) }
		// at is a formula of the regime lag rows ago.
		at = func(lag int, of func(switching.Regime) *formula.Expr) *formula.Expr {
			return r.chain.Switch(lag, func(j int) *formula.Expr { return of(r.problem.Regimes[j]) })
		}
		effect = func(own switching.Regime, lag int) *formula.Expr {
			sum := zero
			for c, i := range own.B {
				sum = sum.Add(param(i).Mul(r.value(r.z[lag][c])))
			}
			return sum
		}
		level = func(lag int) *formula.Expr {
			return at(lag, func(own switching.Regime) *formula.Expr { return param(own.Mean).Add(effect(own, lag)) })
		}
	)
	if r.problem.Counts {
		return law.Poisson.Of(at(0, func(own switching.Regime) *formula.Expr {
			sum := effect(own, 0)
			for l, i := range own.AR {
				sum = sum.Add(param(i).Mul(r.value(r.lags[l]).Log1p()))
			}
			return param(own.Mean).Mul(sum.Exp())
		}))
	}
	ar := &r.recursion
	ar.Level, ar.Drift, ar.SD = zero, level(0), at(0, func(own switching.Regime) *formula.Expr { return param(own.Sigma) })
	if r.problem.MeanForm {
		ar.Level, ar.Drift = ar.Drift, ar.Level
	}
	mean := level(0)
	for l := range r.options.AR {
		coefficient, deviation := at(0, func(own switching.Regime) *formula.Expr { return param(own.AR[l]) }), r.value(r.lags[l])
		if r.problem.MeanForm {
			// Negating the level would make a second channel of each mean.
			deviation = level(l + 1).Add(deviation.Neg())
			mean = mean.Sub(coefficient.Mul(deviation))
			deviation = deviation.Neg()
		}
		ar.Coefficients, ar.Deviations = append(ar.Coefficients, coefficient), append(ar.Deviations, deviation)
	}
	if r.chain.Memory == 0 && !r.problem.MeanForm {
		// With each regime's whole mean as one term, the derivatives have one channel for it.
		mean = at(0, func(own switching.Regime) *formula.Expr {
			sum := param(own.Mean).Add(effect(own, 0))
			for l, i := range own.AR {
				sum = sum.Add(param(i).Mul(r.value(r.lags[l])))
			}
			return sum
		})
	}
	return law.Normal.Of(mean, ar.SD)
}
