package main

// fit is one fit to store.
type fit struct {
	name string
	// request is that of POST /fits, less the rows.
	request string
	data    series
	// rows is how many are fitted, usualRows when zero.
	rows int
	// missing lists the rows at which the first column is blanked.
	missing []int
	// appended has the length of each append that the release makes.
	appended []int
	// smoothedAgain has the release store a full pass after its appends.
	smoothedAgain bool
	// covariates are the columns that a forecast needs.
	covariates []string
	// horizon is that of the forecasts, usualHorizon when zero.
	horizon int
}

var (
	oneSeries   = example("sim_linear.csv", "y")
	twoSeries   = example("sim_linear_2d.csv", "y1", "y2")
	threeSeries = example("sim_linear_3d.csv", "y1", "y2", "y3")
	prices      = example("eu_stock_markets.csv", "DAX")
	casualties  = example("van_drivers.csv", "van_killed", "date", "petrol_price", "kms")
	production  = example("filardo.csv", "dlip", "date", "dmdlleading")
	events      = example("sim_hawkes.csv", "events")
)

// gaps blanks the rows around the stored state of a fit of usualRows, and its last row.
var gaps = []int{51, 52, 53, 54, usualRows - 1}

const percentReturns = `"data": {"transform": "log_returns", "demean": true, "scale": 100}`

// fits has each family and each kernel. The slow families have most of their parameters fixed.
var fits = []fit{
	// One state on a grid.
	{name: "gaussian_dates_and_gaps", data: example("van_drivers.csv", "drivers_ksi", "date", "petrol_price", "kms"),
		missing: gaps, covariates: []string{"petrol_price", "kms"}, request: `{
		"model": {"family": "gaussian", "y": "drivers_ksi", "covariates": ["petrol_price"], "state_covariates": ["kms"]},
		"data": {"time": "date", "transform": "log", "demean": true, "scale": 10}}`},
	{name: "sv_leverage", data: prices, appended: []int{3}, request: `{
		"model": {"family": "sv", "y": "DAX", "errors": "t", "leverage": true}, ` + percentReturns + `,
		"fixed": {"phi": 0.9, "nu": 6, "rho": -0.4}}`},
	// An append, and not the fit, writes this one's first state.
	{name: "poisson", data: casualties, rows: 90, appended: []int{8}, covariates: []string{"petrol_price", "kms"}, request: `{
		"model": {"family": "poisson", "y": "van_killed", "covariates": ["petrol_price"], "exposure": "kms"},
		"fixed": {"phi": 0.8}}`},
	{name: "negative_binomial", data: example("sim_overdispersed.csv", "count"), appended: []int{2}, smoothedAgain: true, request: `{
		"model": {"family": "negative_binomial", "y": "count"}, "fixed": {"phi": 0.8}}`},
	{name: "binomial", data: example("van_drivers.csv", "van_killed", "drivers_ksi"), covariates: []string{"drivers_ksi"}, request: `{
		"model": {"family": "binomial", "y": "van_killed", "trials": "drivers_ksi"}, "fixed": {"phi": 0.9, "sigma": 0.05}}`},
	{name: "qtsm", data: twoSeries, request: `{
		"model": {"family": "qtsm", "y": ["y1", "y2"]}, "fixed": {"tau_y1": 0.8, "tau_y2": 0.8, "square_y1": 0.05}}`},
	{name: "factor_arch", data: example("sim_factor_arch.csv", "y1", "y2"), request: `{
		"model": {"family": "factor_arch", "y": ["y1", "y2"]}, "fixed": {"arch": 0.4, "tau_y1": 0.6, "tau_y2": 0.6}}`},
	{name: "network_long", rows: 24, appended: []int{2}, data: series{
		file: "sim_network.csv", columns: []string{"count", "time", "sender", "receiver"}, period: "time",
	}, request: `{
		"model": {"family": "network_poisson", "y": "count"}, "data": {"time": "time"}}`},
	{name: "srnn", data: example("sim_linear_2d.csv", "y1"), request: `{
		"model": {"family": "srnn", "y": "y1", "hidden": 1},
		"fixed": {"f_a0": 0, "f_a1": 2, "f_b1": 0.4, "f_c1": 0, "sigma": 0.5, "g_a0": 0, "g_a1": 4, "g_b1": 0.3, "g_c1": 0}}`},
	{name: "custom_linear", data: example("sim_linear_2d.csv", "y1"), appended: []int{2}, horizon: 1, request: `{
		"model": {"family": "custom",
			"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "c": {"start": 0}, "s": {"start": 0.5, "min": 0}},
			"states": {"x": {"initial": "normal(0, 2)", "transition": "normal(a*lag(x), s)"}},
			"observations": {"y1": "normal(x + c*lag(y1), 0.6)"}}}`},

	// Two and three states on a tensor grid.
	{name: "factor_two", data: twoSeries, appended: []int{2}, request: `{
		"model": {"family": "factor", "y": ["y1", "y2"], "factors": 2},
		"fixed": {"phi": 0.9, "phi2": 0.5, "tau_y1": 0.7, "tau_y2": 0.7, "intercept_y1": 0, "intercept_y2": 0, "mu": 0,
			"sigma": 1, "sigma2": 1, "loading2_y1": 0.2}}`},
	{name: "rough_volatility", data: example("sim_heston.csv", "log_return"), request: `{
		"model": {"family": "rough_volatility", "y": "log_return"}, "fixed": {"phi": 0.9, "sigma": 0.4, "hurst": 0.2}}`},

	// A fixed truncation that holds the predicted density.
	{name: "truncation_plain", data: oneSeries, appended: []int{2}, request: `{
		"model": {"family": "gaussian", "y": "y"}, "fixed": {"phi": 0.9, "tau": 1},
		"numerics": {"truncation": "plain", "order": 24, "box": {"x": [-13, -2]}}}`},

	// Regimes.
	{name: "regime_transition_covariates", data: production, appended: []int{2}, covariates: []string{"dmdlleading"}, request: `{
		"model": {"family": "regime", "y": "dlip", "ar": 1, "transition_covariates": ["lag(dmdlleading)"]},
		"fixed": {"logit_1_1": 1, "logit_2_1": -2, "g_dmdlleading_lag1_1_1": -0.5}}`},

	// Characteristic functions.
	{name: "heston", data: example("sim_heston.csv", "log_return"), appended: []int{2}, request: `{
		"model": {"family": "heston", "y": "log_return"}, "fixed": {"mu": 0.05, "kappa": 8, "xi": 0.5, "rho": -0.5}}`},
	{name: "bns", data: example("sim_bns.csv", "log_return"), missing: gaps, request: `{
		"model": {"family": "bns", "y": "log_return"}, "fixed": {"mu": 0.1, "rho": -0.2, "lambda": 10, "nu": 3.6}}`},
	{name: "hawkes", data: events, request: `{
		"model": {"family": "hawkes", "y": "events"}, "fixed": {"alpha": 0.6, "beta": 1.2}}`},
}

// variants has the other forms in which a kernel stores its filter, and more shapes of model. Both
// databases hold a filter as the same bytes, so these go into SQLite alone, which keeps the files small.
var variants = []fit{
	// One state on a grid.
	{name: "gaussian", data: oneSeries, request: `{
		"model": {"family": "gaussian", "y": "y"}, "derived": {"half_life": "log(0.5)/log(phi)"}}`},
	{name: "gaussian_random_walk", data: oneSeries, appended: []int{1, 2}, request: `{
		"model": {"family": "gaussian", "y": "y", "state": "random_walk"}}`},
	{name: "gaussian_too_short_for_a_state", data: nile, rows: nileRows, appended: []int{2}, request: `{
		"model": {"family": "gaussian", "y": "flow", "state": "random_walk"}}`},
	// The state's noise is too narrow for the grid, which the stored state records.
	{name: "gaussian_narrow_noise", data: oneSeries, request: `{
		"model": {"family": "gaussian", "y": "y", "state": "random_walk"}, "fixed": {"sigma": 0.001}}`},
	{name: "factor_one", data: twoSeries, missing: gaps, request: `{
		"model": {"family": "factor", "y": ["y1", "y2"]}}`},
	{name: "network_wide", appended: []int{2}, data: series{
		columns: []string{"A→B", "A→C", "B→A", "B→C", "C→A", "C→B"},
		simulation: `{"model": {"family": "network_poisson", "y": "count", "institutions": ["A", "B", "C"]}, "n": 160, "seed": 1,
			"parameters": {"mu": 0.5, "phi": 0.7, "sigma": 0.4, "sender_A": 0.5, "sender_B": -0.3, "receiver_A": -0.4, "receiver_B": 0}}`,
	}, request: `{
		"model": {"family": "network_poisson", "y": "count"}}`},
	{name: "custom_lagged_state", data: example("sim_linear_2d.csv", "y1"), request: `{
		"model": {"family": "custom",
			"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}},
			"states": {"x": {"transition": "normal(a*lag(x), 0.6)"}},
			"observations": {"y1": "normal(x + 0.3*lag(x), 0.7)"}}}`},
	{name: "custom_half_line", data: example("sim_overdispersed.csv", "count"), missing: gaps, request: `{
		"model": {"family": "custom",
			"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "m": {"start": 15, "min": 0}},
			"states": {"x": {"transition": "lognormal(a*log(lag(x)), 0.5)"}},
			"observations": {"count": "poisson(m*x)"}}}`},

	// Two and three states on a tensor grid.
	{name: "sv_two_components", data: prices, request: `{
		"model": {"family": "sv", "y": "DAX", "components": 2}, ` + percentReturns + `,
		"fixed": {"phi": 0.9, "sigma": 0.3, "phi2": 0.3, "sigma2": 0.8}}`},
	{name: "custom_noiseless_state", data: example("sim_brock_mirman.csv", "output", "t"), request: `{
		"model": {"family": "custom",
			"parameters": {"sigma": {"start": 0.03, "min": 0}},
			"states": {"k": {"transition": "0.3168*exp(lag(z))*lag(k)^0.33"}, "z": {"transition": "normal(0.9*lag(z), sigma)"}},
			"observations": {"output": "normal(exp(z)*k^0.33, 0.01)"}},
		"data": {"time": "t"}}`},
	{name: "custom_linear_three_states", data: threeSeries, missing: gaps, request: `{
		"model": {"family": "custom",
			"parameters": {"a": {"start": 0.7, "min": -1, "max": 1}},
			"states": {
				"u": {"transition": "normal(a*lag(u), 0.8)"},
				"v": {"transition": "normal(0.2*lag(u) + 0.5*lag(v), 0.8)"},
				"w": {"transition": "normal(0.4*lag(w), 0.8)"}},
			"observations": {"y1": "normal(u, 1)", "y2": "normal(v, 1)", "y3": "normal(w, 1)"}}}`},

	// Fixed truncations. That of sv holds the filtered density.
	{name: "truncation_fejer", data: prices, request: `{
		"model": {"family": "sv", "y": "DAX"}, ` + percentReturns + `, "fixed": {"phi": 0.8, "sigma": 0.6},
		"numerics": {"truncation": "fejer", "order": 16, "box": {"x": [-6, 5]}}}`},
	{name: "truncation_two_states", data: twoSeries, request: `{
		"model": {"family": "custom",
			"parameters": {"a": {"start": 0.7, "min": -1, "max": 1}},
			"states": {"u": {"transition": "normal(a*lag(u), 0.8)"}, "v": {"transition": "normal(0.5*lag(v), 0.8)"}},
			"observations": {"y1": "normal(u, 1)", "y2": "normal(v, 1)"}},
		"numerics": {"truncation": "plain", "order": 14, "index_set": "l2", "box": {"u": [-7, 7], "v": [-6, 6]}}}`},

	// Regimes.
	{name: "regime_mean_form", data: example("filardo.csv", "dlip", "date"), missing: gaps, request: `{
		"model": {"family": "regime", "y": "dlip", "ar": 2, "form": "mean"}, "fixed": {"p_1_1": 0.8, "p_2_1": 0.1}}`},
	{name: "regime_counts", data: example("sim_overdispersed.csv", "count"), request: `{
		"model": {"family": "regime", "y": "count", "errors": "poisson"}}`},

	// Characteristic functions.
	{name: "hawkes_truncation", data: events, request: `{
		"model": {"family": "hawkes", "y": "events"}, "fixed": {"alpha": 0.6, "beta": 1.2},
		"numerics": {"truncation": "fejer", "order": 16, "box": {"x": [0, 12]}}}`},
}
