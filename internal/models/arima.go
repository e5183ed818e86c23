package models

import (
	"encoding/json"
	"slices"
	"strconv"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/polynomial"
	"lmmd/internal/system"
)

type arimaOptions struct {
	Y          string `json:"y"`
	Orders     []int  `json:"arima"`
	Seasonal   []int  `json:"seasonal_arima"`
	Covariates names  `json:"covariates"`
}

func init() {
	register(family[arimaOptions]{
		Info: Info{
			Name: "arima", Summary: "A regression with seasonal ARIMA errors, by its exact likelihood.",
			Equations: []string{
				"y_k = mean + b'z_k + w_k",
				"(1 − ar1 B − …)(1 − sar1 B^s − …)(1 − B)^d (1 − B^s)^D w_k = (1 + ma1 B + …)(1 + sma1 B^s + …) sigma ε_k",
			},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The observed column."},
				{Name: "arima", Type: "numbers", Description: "The orders p, d, q of the autoregression, the differences and the moving average."},
				{Name: "seasonal_arima", Type: "numbers", Description: "The seasonal orders P, D, Q and the period s in rows, such as 0, 1, 1, 12."},
				{Name: "covariates", Type: "columns", Description: "Terms z, each with a coefficient b_<term>: columns, formulas such as log(kms) or t, factor(column), season(12) or fourier(12, 2)."},
			},
			Parameters: []string{"ar<lag>", "ma<lag>", "sar<lag>", "sma<lag>", "mean", "b_<column>", "sigma"},
			Example:    json.RawMessage(`{"model": {"family": "arima", "y": "passengers", "arima": [0, 1, 1], "seasonal_arima": [0, 1, 1, 12]}, "data": {"transform": "log"}}`), ExampleData: "airline.csv",
		},
		build: buildARIMA,
	})
}

const (
	// maxLags bounds the order of one polynomial. Beyond it the coefficients no longer fix the roots to
	// useful accuracy.
	maxLags = 50
	// maxDifferences is past any trend that a forecast should carry on.
	maxDifferences = 3
)

// check refuses orders that make no model or too large a one, and fills in those left out.
func (o *arimaOptions) check(states int) error {
	if o.Orders == nil && o.Seasonal == nil {
		return fault.At("/model/arima", `give the orders p, d and q, such as "arima": [1, 1, 1]`)
	}
	if o.Orders == nil {
		o.Orders = []int{0, 0, 0}
	}
	if o.Seasonal == nil {
		o.Seasonal = []int{0, 0, 0, 2}
	}
	switch {
	case len(o.Orders) != 3:
		return fault.At("/model/arima", "arima takes the three orders p, d and q, such as [1, 1, 1], and has %d", len(o.Orders))
	case len(o.Seasonal) != 4:
		return fault.At("/model/seasonal_arima", "seasonal_arima takes the orders P, D and Q and the period, such as [0, 1, 1, 12], and has %d numbers", len(o.Seasonal))
	case o.Seasonal[3] < 2 || o.Seasonal[3] > states:
		return fault.At("/model/seasonal_arima/3", "the period is %d, and must be from 2 rows to the limit of %d states", o.Seasonal[3], states)
	}
	for i, order := range slices.Concat(o.Orders, o.Seasonal[:3]) {
		if limit := []int{maxLags, maxDifferences, maxLags}[i%3]; order < 0 || order > limit {
			pointer := fault.Pointer("model", []string{"arima", "seasonal_arima"}[i/3], strconv.Itoa(i%3))
			return fault.At(pointer, "the order %c is %d, and must be from 0 to the limit of %d", "pdqPDQ"[i], order, limit)
		}
	}
	if needed := max(o.span(0)+o.span(1), o.span(2)+1); needed > states {
		return fault.At("/model", "these orders need %d states, past the limit of %d: lower them, or take a long season as fourier covariates or by the structural family", needed, states)
	}
	return nil
}

// span returns how many rows back the autoregression (0), the differences (1) or the moving average (2) reaches.
func (o *arimaOptions) span(i int) int { return o.Orders[i] + o.Seasonal[i]*o.Seasonal[3] }

// differences returns (1 − B)^d (1 − B^s)^D.
func (o *arimaOptions) differences() (delta []float64) {
	for _, lag := range slices.Concat(slices.Repeat([]int{1}, o.Orders[1]), slices.Repeat(o.Seasonal[3:], o.Seasonal[1])) {
		delta = polynomial.Product(delta, []float64{1}, lag)
	}
	return delta
}

// arima is the description, with what its starts need.
type arima struct {
	*builder
	y           *column
	z           []*column
	period      int
	delta       []float64
	polynomials [4]*system.Polynomial
	// slopes has the position in θ of the mean, if there is one, and of each covariate's coefficient.
	slopes []int
}

func buildARIMA(o *arimaOptions, d *data) (*Model, error) {
	if err := o.check(d.States); err != nil {
		return nil, err
	}
	a := &arima{builder: newBuilder(d), y: d.observation(o.Y, "/model/y"), period: o.Seasonal[3], delta: o.differences()}
	a.z = a.inputs(o.Covariates, "/model/covariates")
	var coefficients [4][]*formula.Expr
	for i, order := range [4]int{guess.AR: o.Orders[0], guess.MA: o.Orders[2], guess.SeasonalAR: o.Seasonal[0], guess.SeasonalMA: o.Seasonal[2]} {
		a.polynomials[i], coefficients[i] = a.polynomial([]string{"ar", "ma", "sar", "sma"}[i], order, i == guess.MA || i == guess.SeasonalMA)
	}
	regression := a.Graph.Const(0)
	addTerm := func(name string, of *formula.Expr) {
		a.slopes = append(a.slopes, len(a.Parameters))
		regression = regression.Add(a.parameter(unbounded(name, 0)).Mul(of))
	}
	if a.delta == nil {
		addTerm("mean", a.Graph.Const(1))
	}
	for _, c := range a.z {
		addTerm("b_"+c.name, a.value(c))
	}
	ar := a.multiply(coefficients[guess.AR], coefficients[guess.SeasonalAR], -1)
	ma := a.multiply(coefficients[guess.MA], coefficients[guess.SeasonalMA], 1)
	signal := regression.Add(a.addErrors(ar, ma, a.parameter(positive("sigma"))))
	a.observe(a.y, law.Normal.Of(signal, a.Graph.Const(0)))
	a.Parts = []system.Derived{{Name: "signal", Value: signal}}
	if len(a.z) > 0 {
		a.Parts = append(a.Parts, system.Derived{Name: system.RegressionPart, Value: regression})
	}
	m, err := a.model()
	if err != nil {
		return nil, err
	}
	if err := a.checkLength(o, m.Count); err != nil {
		return nil, err
	}
	// As in R, the rows that only fix the flat states are not counted.
	m.Count = max(m.Count-a.usedUp(), 0)
	a.settleScales()
	if a.Purpose == Fitting && a.delta != nil {
		a.holdRemoved(a.delta, "the differences remove", a.y, a.z, a.Index("sigma"))
	}
	m.Guess = a.guess()
	m.Advice = map[string]string{
		"intercept": "the constant is called mean, and exists only when nothing is differenced; for a drift, add the covariate t",
		"sigma2":    "the parameter is the standard deviation, sigma",
	}
	if a.delta != nil {
		m.Advice["mean"] = m.Advice["intercept"]
	}
	return m, nil
}

// multiply returns the coefficients of a polynomial times a seasonal one. sign is that of their terms.
func (a *arima) multiply(plain, seasonal []*formula.Expr, sign float64) []*formula.Expr {
	product := slices.Repeat([]*formula.Expr{a.Graph.Const(0)}, len(plain)+len(seasonal)*a.period)
	copy(product, plain)
	for j, outer := range seasonal {
		at := (j+1)*a.period - 1
		product[at] = product[at].Add(outer)
		for i, inner := range plain {
			product[at+1+i] = product[at+1+i].Add(outer.Mul(inner).Times(sign))
		}
	}
	return product
}

// addErrors adds the states of w, and returns w. With d rows of differences, the first d states are the
// forecasts of w from 0 to d − 1 rows ahead. They are flat at the first row, which without gaps gives exactly
// the likelihood of the differences. The other states are stationary: they are the forecast of the
// differences d rows ahead, itself an ARMA process, in the form of Durbin and Koopman's section 3.4.
//
// That takes about half as many states as carrying the lags of w would.
func (a *arima) addErrors(ar, ma []*formula.Expr, sigma *formula.Expr) *formula.Expr {
	g, d := a.Graph, len(a.delta)
	size := max(d+len(ar), len(ma)+1)
	var delta []*formula.Expr
	for _, c := range a.delta {
		delta = append(delta, g.Const(c))
	}
	// past returns Σ c_i x_{j−i}, over the lags i from 1 that x has.
	past := func(c, x []*formula.Expr, j int) *formula.Expr {
		terms := []*formula.Expr{g.Const(0)}
		for i := range min(len(c), j) {
			terms = append(terms, c[i].Mul(x[j-1-i]))
		}
		return g.Sum(terms)
	}
	weights := slices.Concat([]*formula.Expr{g.Const(1)}, ma, slices.Repeat([]*formula.Expr{g.Const(0)}, size))
	// A shock moves the differences j rows later by ofDifferences[j], and w by ofErrors[j].
	var ofDifferences, ofErrors, lags []*formula.Expr
	for j := range d {
		ofDifferences = append(ofDifferences, weights[j].Add(past(ar, ofDifferences, j)))
		ofErrors = append(ofErrors, ofDifferences[j].Add(past(delta, ofErrors, j)))
		lags = append(lags, g.Var(formula.Lag, j))
	}
	a.Shocks = []string{"shock"}
	for j := range size {
		state := system.State{Name: a.y.name + " " + strconv.Itoa(j) + " rows on", Hidden: true}
		mean := g.Const(0)
		if j+1 < size {
			mean = g.Var(formula.Lag, j+1)
		}
		if j == d-1 {
			mean = mean.Add(past(delta, lags, d))
		}
		if j >= d && j-d < len(ar) {
			mean = mean.Add(ar[j-d].Mul(g.Var(formula.Lag, d)))
		}
		var weight *formula.Expr
		if j < d {
			state.Flat, weight = new(system.Flat), ofErrors[j]
		} else {
			// The autoregression passes on the responses of the d rows that the forecast skips.
			weight = weights[j].Add(past(ar[min(j-d, len(ar)):], ofDifferences, d))
		}
		state.Transition = law.Normal.Of(mean.Add(weight.Mul(sigma).Mul(g.Var(formula.Shock, 0))), g.Const(0))
		a.States = append(a.States, state)
	}
	return g.Var(formula.State, 0)
}

// usedUp counts the observations that only fix the flat states, which each series of a panel has.
func (a *arima) usedUp() int { return len(a.delta) * max(len(a.Firsts), 1) }

// checkLength refuses a fit to count observations that are too few for the orders.
func (a *arima) checkLength(o *arimaOptions, count int) error {
	switch {
	case a.Purpose != Fitting || count == 0:
	case slices.Max(o.Seasonal[:3]) > 0 && a.period >= a.rows:
		return fault.At("/model/seasonal_arima/3", "the season of %d rows is longer than the data allow: they have %d rows", a.period, a.rows)
	case count <= a.usedUp():
		return fault.At("/data", "the differences use up %d observations as flat states, and the data have only %d: give more rows, or difference less", a.usedUp(), count)
	}
	return nil
}

// settleScales says how large the coefficients and the flat states may be.
func (a *arima) settleScales() {
	unit := guess.Spread(a.y.values)
	for _, c := range a.z {
		a.Parameters[a.Index("b_"+c.name)].Scale = slopeScale(c, unit)
	}
	if a.delta == nil {
		a.Parameters[a.Index("mean")].Scale = unit
	}
	centre := a.firstReading(a.y.values, a.z)
	for _, state := range a.States {
		if state.Flat != nil {
			*state.Flat = system.Flat{Centre: centre, Spread: a.Graph.Const(unit)}
		}
	}
}

// guess starts from the maxima of a quick likelihood. Where that is the exact one, no retry can do better.
func (a *arima) guess() Guess {
	exact := guess.ARIMA{Regression: a.regressionOn(a.y.values, nil)}.Exact()
	g := rankedGuess(func(given []float64) (ranked []rankedStart) {
		m := guess.ARIMA{Regression: a.regressionOn(a.y.values, a.z), Differences: a.delta, Period: a.period, Sigma: given[a.Index("sigma")]}
		if a.delta == nil {
			m.Regressors = slices.Insert(m.Regressors, 0, slices.Repeat([]float64{1}, a.rows))
		}
		for _, i := range a.slopes {
			m.Slopes = append(m.Slopes, given[i])
		}
		for i, group := range a.polynomials {
			m.Polynomials[i] = group.At(given)
		}
		for _, found := range m.Maxima() {
			theta := slices.Clone(given)
			theta[a.Index("sigma")] = found.Sigma
			for j, i := range a.slopes {
				theta[i] = found.Slopes[j]
			}
			for i, group := range a.polynomials {
				group.Set(theta, found.Polynomials[i])
			}
			ranked = append(ranked, rankedStart{theta, found.Shortfall})
		}
		return ranked
	})
	g.Faint = func(_, _ []float64) bool { return !exact }
	if exact {
		g.Retries = nil
	}
	return g
}
