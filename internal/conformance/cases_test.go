package conformance

// values are parameters by name.
type values = map[string]float64

// example is one model with true parameters. The columns z and u are there to be covariates.
type example struct {
	// name is the family's, followed by a slash and the variant when there are several.
	name string
	// options is the inside of the model object, less the family.
	options string
	truth   values
	// engine, when not empty, is asked for.
	engine string
	// rows is the length of the simulation, 300 when zero.
	rows int
	// fixed names the parameters that the fit holds at their true values.
	fixed []string
	// warnings has the codes that the fit must give.
	warnings []string
	// signless is true when the fit's state need not be the simulated one, as when its sign or scale
	// is not identified.
	signless bool
	// flat is the number of flat states, if there are several. As many rows have no prediction.
	flat int
	// known is true when the data fix the states, which then have no spread to check.
	known bool
}

const oneState = `"y": "y", "covariates": ["z"]`

var examples = []example{
	{name: "gaussian", options: oneState + `, "state_covariates": ["u"]`, truth: values{"mu": 1, "phi": 0.8, "sigma": 0.6, "b_z": 0.5, "g_u": -0.3, "tau": 0.5}},
	{name: "gaussian/random walk", options: `"y": "y", "state": "random_walk"`, truth: values{"sigma": 0.4, "tau": 0.8}},
	{name: "gaussian/grid", engine: "grid", options: oneState, truth: values{"mu": 1, "phi": 0.8, "sigma": 0.6, "b_z": 0.5, "tau": 0.5}},
	{name: "gaussian/random walk on the grid", engine: "grid", options: `"y": "y", "state": "random_walk"`, truth: values{"sigma": 0.4, "tau": 0.8}},
	{name: "sv", options: `"y": "y"`, truth: values{"mu": -0.5, "phi": 0.9, "sigma": 0.5}},
	{name: "sv/t", options: `"y": "y", "errors": "t"`, truth: values{"mu": -0.5, "phi": 0.95, "sigma": 0.35, "nu": 4}, rows: 600},
	{name: "sv/leverage", options: `"y": "y", "leverage": true`, truth: values{"mu": -0.5, "phi": 0.9, "sigma": 0.5, "rho": -0.5}},
	{name: "sv/two components", options: `"y": "y", "components": 2`, signless: true, fixed: []string{"phi2"}, truth: values{"mu": -0.5, "phi": 0.95, "sigma": 0.4, "phi2": 0.2, "sigma2": 0.8}},
	{name: "rough_volatility", options: `"y": "y"`, truth: values{"mu": -0.5, "phi": 0.95, "sigma": 1, "hurst": 0.2}},
	{name: "sv/two components", options: `"y": "y", "components": 2`, rows: 150, fixed: []string{"phi", "phi2"},
		truth: values{"mu": -0.5, "phi": 0.95, "sigma": 0.4, "phi2": 0.3, "sigma2": 1.2}},
	{name: "poisson", options: oneState, truth: values{"mu": 1.5, "phi": 0.8, "sigma": 0.35, "b_z": 0.3}},
	{name: "poisson/terms", options: `"y": "y", "covariates": ["log1p(lag(y))", "season(2)", "fourier(12, 1)"], "state_covariates": ["u*t/300"]`, truth: values{
		"mu": 1.5, "phi": 0.8, "sigma": 0.35, "b_log1p(lag(y))": -0.3, "b_season(2)_2": 0.4, "b_fourier(12, 1)_sin1": 0.3, "b_fourier(12, 1)_cos1": -0.2, "g_u*t/300": 0.2}},
	{name: "negative_binomial", options: `"y": "y"`, truth: values{"mu": 2.5, "phi": 0.9, "sigma": 0.3, "size": 4}},
	{name: "binomial", options: `"y": "y", "trials": 12, "link": "probit"`, truth: values{"mu": -0.3, "phi": 0.8, "sigma": 0.3}},
	{name: "factor", options: `"y": ["a", "b"]`, truth: values{"phi": 0.8, "intercept_a": 3, "loading_a": 1, "tau_a": 0.7, "intercept_b": 0, "loading_b": -0.6, "tau_b": 0.5}},
	{name: "factor/lags", options: `"y": ["a", "b", "c"], "factor_lags": 2, "error_lags": 1`, truth: values{
		"ar1": 1.1, "ar2": -0.4, "intercept_a": 3, "loading_a": 1, "tau_a": 0.7, "intercept_b": 0, "loading_b": -0.6, "tau_b": 0.5,
		"intercept_c": 1, "loading_c": 0.8, "tau_c": 0.6, "error_ar1_a": 0.3, "error_ar1_b": -0.4, "error_ar1_c": 0}},
	{name: "factor/vector autoregression", options: `"y": ["a", "b", "c", "d"], "factors": 2, "factor_lags": 1`, truth: values{
		"ar1_x_x": 0.7, "ar1_x_x2": 0.3, "ar1_x2_x": -0.3, "ar1_x2_x2": 0.6, "intercept_a": 3, "loading_a": 1, "tau_a": 0.7,
		"intercept_b": 0, "loading_b": -0.6, "loading2_b": 1, "tau_b": 0.6, "intercept_c": 1, "loading_c": 0.8, "loading2_c": 0.7, "tau_c": 0.6,
		"intercept_d": 0, "loading_d": 0.2, "loading2_d": -0.9, "tau_d": 0.7}},
	{name: "qtsm", options: `"y": ["a", "b"]`, truth: values{
		"phi": 0.8, "intercept_a": 3, "loading_a": 1, "square_a": 0.2, "tau_a": 0.7, "intercept_b": 0, "loading_b": -0.6, "square_b": 0, "tau_b": 0.5}},
	{name: "factor_arch", options: `"y": ["a", "b"]`, truth: values{"omega": 0.5, "arch": 0.5, "tau_a": 0.6, "loading_b": -0.8, "tau_b": 0.5}, rows: 500},
	{name: "network_poisson", options: `"y": "count", "institutions": ["A", "B", "C"]`, truth: values{
		"mu": 0.5, "phi": 0.7, "sigma": 0.4, "sender_A": 0.5, "sender_B": -0.3, "receiver_A": -0.4, "receiver_B": 0}},
	{name: "srnn", options: `"y": "y", "hidden": 1`, signless: true, truth: values{
		"f_a0": 0, "f_a1": 1.5, "f_b1": 0.7, "f_c1": 0.1, "sigma": 0.5, "g_a0": 0, "g_a1": 2, "g_b1": 0.5, "g_c1": 0, "tau": 0.4}},

	{name: "custom/laws", truth: values{"phi": 0.8, "sigma": 0.5, "tau": 0.5, "p": 0.3}, options: `
		"parameters": {"phi": {"start": 0.5, "min": -1, "max": 1}, "sigma": {"min": 0}, "tau": {"min": 0}, "p": {"min": 0, "max": 1}},
		"states": {"x": {"transition": "normal(phi*lag(x), sigma)"}},
		"observations": {"a": "censored(normal(x, tau), z - 1, Inf)", "b": "zero_inflated(p, weibull(2, exp(x)))"}`},

	{name: "structural", options: oneState + `, "trend": "slope", "seasons": [4], "moving_covariates": ["u"]`, flat: 6, truth: values{
		"sigma_level": 0.6, "sigma_slope": 0.15, "sigma_seasonal": 0.3, "sigma_u": 0.3, "b_z": 0.5, "tau": 0.8}},
	{name: "structural/waves", options: `"y": "y", "trend": "drift", "seasons": [4, 10.5], "harmonics": 2`, flat: 8, truth: values{
		"drift": 0.2, "sigma_level": 0.4, "sigma_seasonal_4": 0.1, "sigma_seasonal_10.5": 0.15, "tau": 0.8}},
	{name: "structural/cycle", options: `"y": "y", "trend": "none", "cycle": true, "ar": 1, "errors": "none"`, truth: values{
		"mu": 2, "period": 12, "damping": 0.9, "sigma_cycle": 0.6, "ar1": -0.5, "sigma_ar": 0.7}},
	{name: "structural/counts", options: oneState + `, "errors": "binomial", "trials": 40`, rows: 150, truth: values{"sigma_level": 0.12, "b_z": 0.3}},
	{name: "arima", options: oneState + `, "arima": [2, 0, 1]`, known: true, truth: values{"ar1": 0.9, "ar2": -0.5, "ma1": 0.4, "mean": 3, "b_z": 0.5, "sigma": 0.7}},
	{name: "arima/seasonal", options: `"y": "y", "arima": [0, 1, 2], "seasonal_arima": [1, 1, 1, 4]`, flat: 5, known: true, truth: values{
		"ma1": -0.4, "ma2": 0.2, "sar1": -0.3, "sma1": -0.5, "sigma": 0.7}},

	{name: "regime", options: oneState + `, "regimes": 3, "switching": ["mean", "sigma"]`, truth: values{
		"mean_1": -2, "mean_2": 0, "mean_3": 3, "b_z": 0.5, "sigma_1": 0.5, "sigma_2": 0.8, "sigma_3": 1.2,
		"p_1_1": 0.8, "p_1_2": 0.1, "p_2_1": 0.1, "p_2_2": 0.8, "p_3_1": 0.1, "p_3_2": 0.1}},
	{name: "regime/mean form", options: oneState + `, "ar": 2, "form": "mean", "switching": ["mean", "ar", "covariates"], "transition_covariates": ["lag(u)"]`, truth: values{
		"mean_1": -1, "mean_2": 2, "ar1_1": 0.5, "ar1_2": 0.2, "ar2_1": -0.2, "ar2_2": 0.3, "b_z_1": 0.5, "b_z_2": -0.5, "sigma": 0.7,
		"logit_1_1": 2, "logit_2_1": -2, "g_u_lag1_1_1": 1, "g_u_lag1_2_1": 0.5}},
	{name: "regime/threshold", options: `"y": "y", "ar": 1, "transition_covariates": ["lag(y)"], "reference": "stay"`, truth: values{
		"mean_1": -1, "mean_2": 1.5, "ar1": 0.4, "sigma": 0.7, "logit_1_2": -1, "logit_2_1": -2.5, "g_y_lag1_1_2": 0.5, "g_y_lag1_2_1": 0.4}},
	{name: "regime/terms", options: `"y": "y", "covariates": ["tanh(lag(y, 2))", "z^2"], "transition_covariates": ["lag(y) > 0"]`, truth: values{
		"mean_1": -2, "mean_2": 1.5, "b_tanh(lag(y, 2))": 0.4, "b_z^2": 0.3, "sigma": 0.9, "logit_1_1": 1, "logit_2_1": -1, "g_lag(y) > 0_1_1": -0.5, "g_lag(y) > 0_2_1": 0.3}},
	{name: "regime/counts", options: oneState + `, "errors": "poisson", "ar": 1`, truth: values{"mean_1": 2, "mean_2": 6, "ar1": 0.3, "b_z": 0.2, "p_1_1": 0.9, "p_2_1": 0.15}},

	{name: "bns", options: `"y": "y"`, truth: values{"mu": 0.1, "rho": -0.2, "lambda": 10, "nu": 3.6, "gamma": 16}, fixed: []string{"lambda", "rho"}},
	{name: "heston", options: `"y": "y"`, truth: values{"mu": 0.05, "kappa": 8, "alpha": 0.04, "xi": 0.5, "rho": -0.5}, fixed: []string{"kappa", "rho"}},
	{name: "hawkes", options: `"y": "y"`, truth: values{"mu": 0.8, "alpha": 0.6, "beta": 1.2}},

	{name: "custom/past observation", truth: values{"a": 0.5, "c": 0.2, "s": 0.4}, options: `
		"parameters": {"a": {"start": 0.2, "min": -1, "max": 1}, "c": {"start": 0}, "s": {"start": 0.5, "min": 0}},
		"states": {"x": {"transition": "normal(a*lag(x) + c*log(1 + lag(y, 1)), s)"}},
		"observations": {"y": "poisson(4*exp(x + z/4))"}`},
	{name: "custom/both states", rows: 150, truth: values{"a": 0.7, "c": 0.5, "tau": 0.6}, fixed: []string{"tau"}, options: `
		"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "c": {"start": 0.1}, "tau": {"start": 1, "min": 0}},
		"states": {"x": {"transition": "normal(a*lag(x), 1)"}},
		"observations": {"y": "student_t(6, x + c*sin(lag(x)), tau)"}`},
	{name: "custom/positive state", truth: values{"a": 0.7, "s": 0.3, "m": 10}, options: `
		"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "s": {"start": 0.5, "min": 0}, "m": {"start": 5, "min": 0}},
		"states": {"x": {"transition": "lognormal(a*log(lag(x)), s)"}},
		"observations": {"y": "poisson(m*x)"}`},

	{name: "custom/shared shocks", rows: 800, truth: values{"a": 0.7, "c": 0.4, "d": -0.5}, options: `
		"parameters": {"a": {"min": -1, "max": 1}, "c": {}, "d": {}}, "shocks": ["e1", "e2", "e3"],
		"states": {"x": {"transition": "a*lag(x) + e1"}, "w": {"transition": "0.3*lag(x) + 0.3*lag(w) + c*e1 + 0.8*e2"}},
		"observations": {"first": "normal(x + w, 0.5)", "second": "w + d*e1 + e3"}`},
	{name: "custom/correlated returns", truth: values{"a": 0.9, "s": 0.5, "rho": 0.6}, options: `
		"parameters": {"a": {"start": 0.8, "min": -1, "max": 1}, "s": {"min": 0}, "rho": {"min": -1, "max": 1}}, "shocks": ["u", "e1", "e2"],
		"states": {"x": {"transition": "a*lag(x) + s*u"}},
		"observations": {"first": "exp(x/2)*e1", "second": "exp(x/2)*(rho*e1 + sqrt(1 - rho^2)*e2)"}`},
	{name: "dsge", truth: values{"kappa": 0.3, "rho": 0.8, "s": 0.5, "m": 4, "tau": 0.4}, options: `
		"parameters": {"kappa": {"start": 0.1}, "rho": {"min": 0, "max": 1}, "s": {"min": 0}, "m": {}, "tau": {"min": 0}},
		"variables": ["p", "x"], "shocks": ["e"],
		"equations": ["p = 0.5*lead(p) + 0.3*lead(p, 2) + kappa*x", "x = rho*lag(x) - 0.1*lag(x, 2) + s*e"],
		"observations": {"first": "normal(m + p, tau)", "second": "normal(x, 0.5)"}`},

	{name: "custom/regimes", truth: values{
		"m_1": 1, "m_2": 5, "shape": 3, "q_1": 0.2, "q_2": 0.7, "logit_1_1": 2, "logit_2_1": -1.5, "g_u_1_1": 0.8, "g_u_2_1": 0.5}, options: `
		"parameters": {"m": {"by": "s", "min": 0}, "shape": {"min": 0}, "q": {"by": "s", "min": 0, "max": 1}},
		"states": {"s": {"regimes": 2, "covariates": ["u"], "initial": [0.5, 0.5]}},
		"observations": {"y": "gamma(shape, shape/m)", "hits": "binomial(8, q)"}`},
	{name: "custom/listed moves", truth: values{"m": 2, "sd": 0.8, "a": 0.2, "b": -1}, options: `
		"parameters": {"m": {"start": 1}, "sd": {"min": 0}, "a": {"min": 0, "max": 1}, "b": {}},
		"states": {"s": {"regimes": 3, "moves": {"1>2": "a", "2>3": "a", "3>1": "plogis(b + z)"}}},
		"observations": {"y": "normal(pick(s, -m, 0, m), sd)"}`},
	{name: "custom/rates", warnings: []string{"times_unread"}, truth: values{"m_1": 2, "m_2": 9, "a": 0.2, "b": 0.3, "g": 0.5}, options: `
		"parameters": {"m": {"by": "s", "min": 0}, "a": {"min": 0}, "b": {"min": 0}, "g": {}},
		"states": {"s": {"regimes": 2, "rates": {"1>2": "a*exp(g*u)", "2>1": "b*exp(g*u)"}}},
		"observations": {"y": "poisson(m)"}`},
	{name: "custom/regimes and a state", rows: 200, fixed: []string{"phi"}, truth: values{"m_1": 0.5, "m_2": 3, "phi": 0.5, "sigma": 0.3, "p_1_1": 0.9, "p_2_1": 0.15}, options: `
		"parameters": {"m": {"by": "s"}, "phi": {"min": -1, "max": 1}, "sigma": {"min": 0}},
		"states": {"s": {"regimes": 2}, "x": {"transition": "normal(m + phi*(lag(x) - m), sigma)"}},
		"observations": {"y": "poisson(exp(x))"}`},

	{name: "custom/two states", rows: 120, truth: values{"a": 0.7, "c": 0.4, "tau": 0.8}, options: `
		"parameters": {"a": {"start": 0.5, "min": -1, "max": 1}, "c": {"start": 0}, "tau": {"start": 1, "min": 0}},
		"states": {"x": {"transition": "normal(a*lag(x), 1)"}, "w": {"transition": "normal(c*lag(x) + 0.3*lag(w), 0.8)"}},
		"observations": {"first": "normal(x, tau)", "second": "normal(w, 1)"}`},
}
