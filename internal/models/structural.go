package models

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/polynomial"
	"lmmd/internal/system"
)

type structuralOptions struct {
	Y                string          `json:"y"`
	Trend            string          `json:"trend"`
	Seasons          numbers         `json:"seasons"`
	Seasonal         string          `json:"seasonal"`
	Harmonics        numbers         `json:"harmonics"`
	Cycle            bool            `json:"cycle"`
	AR               int             `json:"ar"`
	Covariates       names           `json:"covariates"`
	MovingCovariates names           `json:"moving_covariates"`
	Errors           string          `json:"errors"`
	Exposure         string          `json:"exposure"`
	Trials           json.RawMessage `json:"trials"`
}

var (
	trends           = []string{"level", "drift", "slope", "smooth", "none"}
	seasonalForms    = []string{"dummy", "trigonometric"}
	structuralErrors = []string{"normal", "none", "t", "poisson", "negative_binomial", "binomial"}
)

func init() {
	register(family[structuralOptions]{
		Info: Info{
			Name: "structural", Summary: "A series as the sum of a trend, seasons, a cycle, a regression and noise.",
			Equations: []string{
				"e_k = level_k + seasonal_k + cycle_k + ar_k + b'z_k",
				"level_k = level_{k-1} + slope_{k-1} + sigma_level η_k",
				"slope_k = slope_{k-1} + sigma_slope ζ_k",
				"y_k ~ normal(e_k, tau), or as errors says",
			},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The observed column."},
				{Name: "trend", Type: "choice", Choices: trends, Default: trends[0], Description: "A moving level, with a fixed drift, with a moving slope, or smooth, where only the slope moves. none is a constant mu."},
				{Name: "seasons", Type: "numbers", Description: "The periods of the seasons in rows, such as 12, or 7, 365.25."},
				{Name: "seasonal", Type: "choice", Choices: seasonalForms, Description: "The form of the seasons: dummy, unless harmonics are given or a period is not whole."},
				{Name: "harmonics", Type: "numbers", Description: "The pairs of waves in a trigonometric season: one number, or one for each period. The default is all."},
				{Name: "cycle", Type: "boolean", Default: false, Description: "Add a damped stochastic cycle, whose period is estimated."},
				{Name: "ar", Type: "integer", Default: 0, Description: "The order of a stationary autoregression to add."},
				{Name: "covariates", Type: "columns", Description: "Terms z, each with a fixed coefficient b_<term>: columns, formulas such as log(kms), factor(column) or fourier(12, 2)."},
				{Name: "moving_covariates", Type: "columns", Description: "Terms whose coefficients follow random walks, with steps of sd sigma_<term>."},
				{Name: "errors", Type: "choice", Choices: structuralErrors, Default: structuralErrors[0], Description: "The law of y given e. Counts have the mean exp(e), and a binomial the log odds e."},
				{Name: "exposure", Type: "column", Description: "A positive column, such as a population, that multiplies the mean of counts."},
				{Name: "trials", Type: "column", Description: "A binomial's number of trials: a column, or one number for all rows. The default is 1."},
			},
			Parameters: []string{"mu", "drift", "sigma_level", "sigma_slope", "sigma_seasonal", "period", "damping", "sigma_cycle", "ar<lag>", "sigma_ar", "sigma_<column>", "b_<column>", "tau", "nu", "size"},
			Example:    json.RawMessage(`{"model": {"family": "structural", "y": "gas", "trend": "smooth", "seasons": [4]}, "data": {"transform": "log"}}`), ExampleData: "uk_gas.csv",
		},
		build: buildStructural,
	})
}

// structural is the description, with what its starts need.
type structural struct {
	*builder
	trend, errors string
	y             *column
	z, moving     []*column
	// terms are those of the signal.
	terms []*formula.Expr
	// parts has each moving part, and sds the position in θ of its sd. Moving coefficients are not among them.
	parts []guess.Part
	sds   []int
	ar    *system.Polynomial
}

func buildStructural(o *structuralOptions, d *data) (*Model, error) {
	s := &structural{builder: newBuilder(d), ar: new(system.Polynomial)}
	var badTrend, badErrors error
	s.trend, badTrend = choose(o.Trend, "/model/trend", trends...)
	s.errors, badErrors = choose(o.Errors, "/model/errors", structuralErrors...)
	seasons, badSeasons := o.seasons(d)
	if err := cmp.Or(badTrend, badErrors, badSeasons, o.checkRest()); err != nil {
		return nil, err
	}
	if s.errors == "normal" || s.errors == "none" || s.errors == "t" {
		s.y = d.observation(o.Y, "/model/y")
	} else {
		s.y = d.counts(o.Y, "/model/y")
	}
	s.z = d.inputs(o.Covariates, "/model/covariates")
	s.moving = d.inputs(o.MovingCovariates, "/model/moving_covariates")

	s.addTrend()
	s.addSeasons(seasons)
	if o.Cycle {
		s.addCycle()
	}
	if o.AR > 0 {
		s.addAutoregression(o.AR)
	}
	s.addRegression()
	if len(s.States) == 0 {
		return nil, fault.At("/model/trend", "nothing in this model moves: choose a trend, or add seasons, a cycle, ar or moving_covariates. A plain regression is the arima family with the orders [0, 0, 0]")
	}
	draw := s.addErrors(o, s.hideLast())
	m, err := s.model()
	if err != nil {
		return nil, err
	}
	if err := s.checkFlat(m.Count); err != nil {
		return nil, err
	}
	if s.Purpose == Fitting {
		s.holdAbsorbed(seasons)
	}
	reading := draw()
	s.settleScales(reading)
	m.Guess = s.guess(reading)
	return m, nil
}

// checkRest refuses an order out of range, and options that the errors do not use.
func (o *structuralOptions) checkRest() error {
	switch {
	case o.AR < 0 || o.AR > maxLags:
		return fault.At("/model/ar", "the order ar is %d, and must be from 0 to the limit of %d", o.AR, maxLags)
	case o.Exposure != "" && o.Errors != "poisson" && o.Errors != "negative_binomial":
		return fault.At("/model/exposure", "an exposure is for the errors poisson and negative_binomial")
	case o.Trials != nil && o.Errors != "binomial":
		return fault.At("/model/trials", "trials are for the errors binomial")
	}
	return nil
}

// sd adds the sd of a part's shocks, which may be fixed at 0.
func (s *structural) sd(name string, part guess.Part) *formula.Expr {
	s.parts, s.sds = append(s.parts, part), append(s.sds, len(s.Parameters))
	return s.parameter(vanishing(name))
}

// vanishing is a positive parameter that may be fixed at 0.
func vanishing(name string) system.Parameter {
	p := positive(name)
	p.Closed = true
	return p
}

// move gives the state x its transition.
func (s *structural) move(x, mean, sd *formula.Expr) *system.State {
	state := &s.States[formula.Vars(x)[0].Index]
	state.Transition = law.Normal.Of(mean, sd)
	return state
}

// walk is move for a state with a flat start, whose place settleScales gives.
func (s *structural) walk(x, mean, sd *formula.Expr) { s.move(x, mean, sd).Flat = new(system.Flat) }

// auxiliary adds a state that no table shows.
func (s *structural) auxiliary(name string) (x, lag *formula.Expr) {
	x, lag = s.state(name)
	s.States[len(s.States)-1].Hidden = true
	return x, lag
}

func (s *structural) addTrend() {
	if s.trend == "none" {
		s.terms = append(s.terms, s.parameter(unbounded("mu", 0)))
		return
	}
	level, mean := s.state("level")
	if s.trend == "drift" {
		mean = mean.Add(s.parameter(unbounded("drift", 0)))
	}
	sd := s.Graph.Const(0)
	if s.trend != "smooth" {
		sd = s.sd("sigma_level", guess.Part{Kind: guess.Level})
	}
	if s.trend == "slope" || s.trend == "smooth" {
		slope, lag := s.state("slope")
		s.walk(slope, lag, s.sd("sigma_slope", guess.Part{Kind: guess.Slope}))
		mean = mean.Add(lag)
	}
	s.walk(level, mean, sd)
	s.terms = append(s.terms, level)
}

func (s *structural) addCycle() {
	period := s.parameter(system.Parameter{Name: "period", Min: 2, Max: math.Inf(1)})
	damping := s.parameter(system.Parameter{Name: "damping", Max: 1})
	sd, angle := s.sd("sigma_cycle", guess.Part{Kind: guess.Cycle}), period.Recip().Times(2*math.Pi)
	cycle, lag := s.state("cycle")
	partner, partnerLag := s.auxiliary("cycle*")
	mean, partnerMean := rotate(lag, partnerLag, damping.Mul(angle.Cos()), damping.Mul(angle.Sin()))
	// The pair's stationary law is that of independent states, so it can be given in closed form.
	stationary := law.Normal.Of(s.Graph.Const(0), sd.Div(damping.Square().Complement().Sqrt()))
	s.move(cycle, mean, sd).Initial = &stationary
	s.move(partner, partnerMean, sd).Initial = &stationary
	s.terms = append(s.terms, cycle)
}

// rotate turns a pair by the angle that has the given cosine and sine.
func rotate(x, partner, cos, sin *formula.Expr) (_, _ *formula.Expr) {
	return cos.Mul(x).Add(sin.Mul(partner)), cos.Mul(partner).Sub(sin.Mul(x))
}

// lagged adds a state and the order − 1 that hold its lags. It returns the state, and its lags from 1.
func (s *structural) lagged(name string, order int) (x *formula.Expr, lags []*formula.Expr) {
	x, lag := s.state(name)
	lags = []*formula.Expr{lag}
	for j := 1; j < order; j++ {
		earlier, earlierLag := s.auxiliary("lag " + strconv.Itoa(j) + " of " + name)
		s.move(earlier, lags[j-1], s.Graph.Const(0))
		lags = append(lags, earlierLag)
	}
	return x, lags
}

func (s *structural) addAutoregression(order int) {
	var coefficients []*formula.Expr
	s.ar, coefficients = s.polynomial("ar", order, false)
	x, lags := s.lagged("ar", order)
	for j, c := range coefficients {
		lags[j] = c.Mul(lags[j])
	}
	s.move(x, s.Graph.Sum(lags), s.sd("sigma_ar", guess.Part{Kind: guess.Autoregressive}))
	s.terms = append(s.terms, x)
}

func (s *structural) addRegression() {
	var terms []*formula.Expr
	for _, c := range s.moving {
		if slices.ContainsFunc(s.z, func(fixed *column) bool { return fixed.name == c.name }) {
			s.fail(fault.At("/model/moving_covariates", "%q is in covariates too: its coefficient is either fixed or moving", c.name))
		}
		if s.Index("sigma_"+c.name) >= 0 {
			s.fail(fault.At("/model/moving_covariates", "the model has a parameter sigma_%s already: rename the column %q", c.name, c.name))
		}
		coefficient, lag := s.state("b_" + c.name)
		s.walk(coefficient, lag, s.parameter(vanishing("sigma_"+c.name)))
		terms = append(terms, coefficient.Mul(s.value(c)))
	}
	for _, c := range s.z {
		terms = append(terms, s.parameter(unbounded("b_"+c.name, 0)).Mul(s.value(c)))
	}
	if terms == nil {
		return
	}
	regression := s.Graph.Sum(terms)
	s.terms = append(s.terms, regression)
	// A grid reports no Parts, so a model that needs one and is small enough for it goes without.
	const gridStates = 3
	if s.linear() || len(s.States) > gridStates || s.Parts != nil {
		s.Parts = append(s.Parts, system.Derived{Name: system.RegressionPart, Value: regression})
	}
}

// hideLast puts the hidden states after the others, and returns the signal.
func (s *structural) hideLast() *formula.Expr {
	place, sorted := make([]int, len(s.States)), []system.State(nil)
	for _, hidden := range []bool{false, true} {
		for i, state := range s.States {
			if state.Hidden == hidden {
				place[i], sorted = len(sorted), append(sorted, state)
			}
		}
	}
	renumber := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.State && v.Kind != formula.Lag {
			return nil
		}
		return s.Graph.Var(v.Kind, place[v.Index])
	})
	for i, state := range sorted {
		sorted[i].Transition = law.Normal.Of(renumber(state.Transition.Args[0]), state.Transition.Args[1])
	}
	for i, part := range s.Parts {
		s.Parts[i].Value = renumber(part.Value)
	}
	s.States = sorted
	return renumber(s.Graph.Sum(s.terms))
}

// addErrors gives y its law. It returns what makes a reading of the signal from the settled data.
func (s *structural) addErrors(o *structuralOptions, signal *formula.Expr) func() proxy {
	switch s.errors {
	case "poisson", "negative_binomial":
		exposure := s.observeCounts(s.y, signal, o.Exposure, s.errors != "poisson")
		return func() proxy { return countProxy(s.y.values, exposure.values) }
	case "binomial":
		trials, trialsAt := s.trials(s.y, o.Trials)
		s.observe(s.y, law.Binomial.Of(trials, signal.Logistic()))
		return func() proxy { return shareProxy(s.y.values, trialsAt, logit) }
	case "t":
		tau := s.parameter(positive("tau"))
		s.observe(s.y, law.StudentT.Of(s.parameter(positive("nu")), signal, tau))
	case "normal":
		s.observe(s.y, law.Normal.Of(signal, s.parameter(vanishing("tau"))))
	case "none":
		s.observe(s.y, law.Normal.Of(signal, s.Graph.Const(0)))
	}
	return func() proxy { return proxy{e: s.y.values, unit: guess.Spread(s.y.values)} }
}

// holdAbsorbed refuses to estimate what the trend and the seasons can fit exactly by their flat states.
func (s *structural) holdAbsorbed(seasons []season) {
	if s.trend == "none" {
		return
	}
	step := []float64{1}
	var extra []float64
	if s.trend == "slope" || s.trend == "smooth" {
		extra = step
	}
	var sds []int
	if s.linear() {
		sds = append(slices.Clone(s.sds), s.Index("tau"))
	}
	for _, season := range seasons {
		// With all its waves, a season and the level fit any pattern that repeats.
		if period := int(season.period); float64(period) == season.period && len(season.frequencies) == period/2 {
			s.holdRemoved(polynomial.Product(extra, step, period), "the trend and the season fit exactly", s.y, s.z, sds...)
		}
	}
	s.holdRemoved(polynomial.Product(extra, step, 1), "the trend fits exactly", s.y, s.z, sds...)
}

// linear reports whether the model is linear and Gaussian.
func (s *structural) linear() bool { return s.errors == "normal" || s.errors == "none" }

// checkFlat refuses a fit whose count of observations the flat states would use up.
func (s *structural) checkFlat(count int) error {
	flat := 0
	for _, state := range s.States {
		if state.Flat != nil {
			flat++
		}
	}
	if s.Purpose == Fitting && count > 0 && count <= flat {
		return fault.At("/model", "there are more flat states than the data can fix: the trend, seasons and moving coefficients have %d, and use up all %d observations. Give more rows, or fewer harmonics", flat, count)
	}
	return nil
}
