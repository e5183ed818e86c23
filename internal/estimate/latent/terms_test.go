package latent_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/dataset/calendar"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/estimate/study"
	"lmmd/internal/fault"
)

// The tests of terms compare a model that has them with one whose covariates are columns worked out here.

func columnOf(name string, n int, value func(k int) float64) *dataset.Column {
	values := make([]float64, n)
	for k := range values {
		values[k] = value(k)
	}
	return dataset.Floats(name, values)
}

func indicator(is bool) float64 {
	if is {
		return 1
	}
	return 0
}

// shopRows has counts y, uneven dates, a positive rain, and a shop whose first level ends at row 20.
func shopRows(n int) *dataset.Table {
	rng := rand.New(rand.NewPCG(3, 4))
	shops, dates, day := make([]string, n), make([]string, n), 19000.0
	for k := range shops {
		shops[k] = []string{"north", "south", "east"}[rng.IntN(2+int(indicator(k < 20)))]
		day += float64(1 + rng.IntN(4))
		dates[k] = calendar.Day.Format(day)
	}
	return dataset.NewTable(dataset.Cells("date", dates), dataset.Cells("shop", shops),
		columnOf("y", n, func(int) float64 { return float64(1 + rng.IntN(6)) }),
		columnOf("rain", n, func(int) float64 { return 0.5 + rng.Float64() }),
		columnOf("size", n, func(k int) float64 { return []float64{10, 9, 2.5}[k%3] }))
}

// byHand returns the terms of shopRows, and for each of their columns its name and values.
func byHand(table *dataset.Table) (terms, names []string, columns []*dataset.Column) {
	rain, shop, size := table.Column("rain").Numbers, table.Column("shop").Text, table.Column("size").Numbers
	days, _ := table.Column("date").Axis()
	add := func(name string, value func(k int) float64) {
		names = append(names, name)
		columns = append(columns, columnOf(fmt.Sprint("z", len(names)), table.Rows, value))
	}
	add("log(rain)*t/100", func(k int) float64 { return math.Log(rain[k]) * float64(k+1) / 100 })
	add("lag(rain, 2)^2", func(k int) float64 {
		if k < 2 {
			return math.NaN()
		}
		return rain[k-2] * rain[k-2]
	})
	add("shop_north", func(k int) float64 { return indicator(shop[k] == "north") })
	add("shop_south", func(k int) float64 { return indicator(shop[k] == "south") })
	add("size_9", func(k int) float64 { return indicator(size[k] == 9) })
	add("size_10", func(k int) float64 { return indicator(size[k] == 10) })
	add("season(2)_2", func(k int) float64 { return indicator(k%2 == 1) })
	add("fourier(7.5, 1)_sin1", func(k int) float64 { return math.Sin(2 * math.Pi * float64(k+1) / 7.5) })
	add("fourier(7.5, 1)_cos1", func(k int) float64 { return math.Cos(2 * math.Pi * float64(k+1) / 7.5) })
	add("dt", func(k int) float64 { return days[k] - days[max(k-1, 0)] })
	return []string{"log(rain)*t/100", "lag(rain, 2)^2", "shop", "factor(size)", "season(2)", "fourier(7.5, 1)", "dt"}, names, columns
}

// held returns the request of a model with every parameter fixed, at values that depend only on its place.
func held(t *testing.T, model string, data dataset.Options, table *dataset.Table) estimate.Request {
	t.Helper()
	req := estimate.Request{Model: json.RawMessage(model), Data: data, Fixed: map[string]float64{}}
	p, err := estimate.Bind(req, table, nil, estimate.Limits{})
	must(t, err)
	for i, parameter := range p.Model.Parameters {
		req.Fixed[parameter.Name] = 0.1 * math.Cos(float64(i))
		if parameter.Min == 0 {
			req.Fixed[parameter.Name] += 0.5
		}
	}
	return req
}

func listOf(items []string) string {
	text, _ := json.Marshal(items)
	return string(text)
}

func sameTables(t *testing.T, got, want *latent.Table) {
	t.Helper()
	for i, c := range want.Columns {
		for k, v := range c.Values {
			near(t, fmt.Sprint(c.Name, " at ", want.Time[k]), got.Columns[i].Values[k], v, 1e-6*max(1, math.Abs(v)))
		}
	}
}

// The lists of covariates, each with the prefix of its coefficients.
var covariateLists = []struct{ model, prefix string }{
	{`{"family": "gaussian", "y": "y", "covariates": %s}`, "b_"},
	{`{"family": "gaussian", "y": "y", "state_covariates": %s}`, "g_"},
	{`{"family": "poisson", "y": "y", "covariates": %s}`, "b_"},
	{`{"family": "sv", "y": "y", "leverage": true, "covariates": %s}`, "b_"},
	{`{"family": "structural", "y": "y", "covariates": %s}`, "b_"},
	{`{"family": "structural", "y": "y", "moving_covariates": %s}`, "sigma_"},
	{`{"family": "arima", "y": "y", "arima": [1, 1, 1], "covariates": %s}`, "b_"},
	{`{"family": "regime", "y": "y", "ar": 1, "form": "mean", "covariates": %s}`, "b_"},
	{`{"family": "regime", "y": "y", "transition_covariates": %s}`, "g_"},
}

func TestTermsEqualColumnsThroughAppendsAndForecasts(t *testing.T) {
	const fitted, appended = 130, 134
	table := shopRows(appended + 1)
	// As prices, the counts would be refused by a model of returns.
	table = table.With(columnOf("y", table.Rows, func(k int) float64 { return table.Column("y").Numbers[k] * float64(k%2) }))
	terms, names, columns := byHand(table)
	plain := dataset.NewTable(columns...)
	for _, list := range covariateLists {
		t.Run(list.model, func(t *testing.T) {
			run := func(entries []string, table *dataset.Table) (*estimate.Problem, *latent.Appended, *latent.Table) {
				req := held(t, fmt.Sprintf(list.model, listOf(entries)), dataset.Options{}, table)
				p, res := et.Fit(t, req, table.Slice(0, fitted))
				state := paths(t, &latent.Fit{Problem: p, Result: res}, 0).Resume
				more, err := latent.Append(t.Context(), req, res, state, table.Slice(fitted, appended), estimate.Limits{})
				must(t, err)
				future := table.Slice(appended, appended+1).With(dataset.Floats("y", []float64{math.NaN()}))
				ahead, err := latent.Forecast(t.Context(), req, res, more.Resume, latent.ForecastRequest{Horizon: 1, Columns: future}, estimate.Limits{})
				must(t, err)
				return p, more, ahead
			}
			p, got, gotAhead := run(terms, table)
			_, want, wantAhead := run(plain.Names(), plain.With(table.Column("y")))
			near(t, "log-likelihood", got.LogLikelihood, want.LogLikelihood, 1e-7)
			sameTables(t, &got.Table, &want.Table)
			sameTables(t, gotAhead, wantAhead)
			for _, name := range names {
				if !slices.ContainsFunc(p.Model.ParameterNames(), func(has string) bool { return strings.HasPrefix(has, list.prefix+name) }) {
					t.Errorf("no coefficient of %s among %v", name, p.Model.ParameterNames())
				}
			}
		})
	}
}

// forecastOf fits a held model and forecasts from its stored filter.
func forecastOf(t *testing.T, req estimate.Request, table *dataset.Table, horizon int, future ...*dataset.Column) (*latent.Table, error) {
	t.Helper()
	p, res := et.Fit(t, req, table)
	state := paths(t, &latent.Fit{Problem: p, Result: res}, 0).Resume
	return latent.Forecast(t.Context(), req, res, state, latent.ForecastRequest{Horizon: horizon, Columns: dataset.NewTable(future...)}, estimate.Limits{})
}

func refusedWith(t *testing.T, err error, pointer string, words ...string) {
	t.Helper()
	et.Refused(t, err, fault.Invalid, pointer)
	for _, word := range words {
		if err != nil && !strings.Contains(err.Error(), word) {
			t.Errorf("the error %q does not say %q", err, word)
		}
	}
}

func TestForecastsContinueWhatNeedsNoData(t *testing.T) {
	const n = 150
	rows := shopRows(n)
	y, rain := rows.Column("y"), rows.Column("rain")
	var events []float64
	for k, count := range y.Numbers {
		events = append(events, slices.Repeat([]float64{float64(k) + 0.5}, int(count))...)
	}
	for _, c := range []struct {
		name, y, term string
		data          dataset.Options
		table         *dataset.Table
		want          [2]float64
	}{
		{"t", "y", "t", dataset.Options{}, dataset.NewTable(y), [2]float64{n + 1, n + 2}},
		{"t after a difference", "y", "t", dataset.Options{Transform: "diff"}, dataset.NewTable(y), [2]float64{n + 1, n + 2}},
		{"t of bins", "count", "t", dataset.Options{Time: "when", Bin: "1"}, dataset.NewTable(dataset.Floats("when", events)), [2]float64{n + 1, n + 2}},
		{"a column that is t", "y", "t", dataset.Options{}, dataset.NewTable(y, columnOf("t", n, func(k int) float64 { return float64(k + 1) })), [2]float64{n + 1, n + 2}},
		{"the time column", "y", "day/7", dataset.Options{Time: "day"}, dataset.NewTable(y, columnOf("day", n, func(k int) float64 { return float64(7 * k) })), [2]float64{n, n + 1}},
		{"a lag", "y", "lag(rain, 2)", dataset.Options{}, dataset.NewTable(y, rain), [2]float64(rain.Numbers[n-2:])},
	} {
		t.Run(c.name, func(t *testing.T) {
			req := held(t, fmt.Sprintf(`{"family": "gaussian", "y": %q, "covariates": [%q]}`, c.y, c.term), c.data, c.table)
			got, err := forecastOf(t, req, c.table, 2)
			must(t, err)
			for h, want := range c.want {
				near(t, "the covariate", (got.Column(c.y + "_mean")[h]-got.Column("x_mean")[h])/req.Fixed["b_"+c.term], want, 1e-6)
			}
		})
	}
	req := held(t, `{"family": "gaussian", "y": "y", "covariates": ["lag(rain, 2)"]}`, dataset.Options{}, rows)
	_, err := forecastOf(t, req, rows, 3)
	refusedWith(t, err, "/columns/rain", "absent")
}

func TestBadTermsAreRefused(t *testing.T) {
	table := shopRows(120).With(dataset.Cells("mixed", slices.Repeat([]string{"1", "2", "few"}, 40)), dataset.Cells("same", slices.Repeat([]string{"a"}, 120)))
	model := func(terms ...string) string {
		return `{"family": "gaussian", "y": "y", "covariates": ` + listOf(terms) + `}`
	}
	for term, want := range map[string][]string{
		"log(size - 2.5)":  {"/data", `"log(size - 2.5)"`, "row 3", "size is 2.5"},
		"mixed":            {"/data", "row 3", `"few"`},
		"log(raim)":        {"/model/covariates", `did you mean "rain"`},
		"raim":             {"/model/covariates", `no column "raim"`},
		"log(shop)":        {"/data", `"shop"`},
		"factor(shoq)":     {"/model/covariates", `did you mean "shop"`},
		"factor(y)":        {"/model/covariates", "cannot explain itself"},
		"2*y":              {"/model/covariates", "lag(y)"},
		"same":             {"/model/covariates", "fewer than two levels"},
		"season(2.5)":      {"/model/covariates", "whole number"},
		"season(200)":      {"/model/covariates", "longer than the data"},
		"fourier(12)":      {"/model/covariates", "fourier(period, pairs)"},
		"fourier(12, 7)":   {"/model/covariates", "at most 6"},
		"lag(rain, 10000)": {"/data", "no row"},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(model(term))}, table, estimate.Limits{})
		refusedWith(t, err, want[0], want[1:]...)
	}
	req := held(t, model("shop", "log(rain)", "factor(mixed)"), dataset.Options{}, table)
	future := func(shop string, rain float64) []*dataset.Column {
		return []*dataset.Column{dataset.Cells("shop", []string{"east", shop}), dataset.Floats("rain", []float64{1, rain}), dataset.Floats("mixed", []float64{1, 2})}
	}
	_, err := forecastOf(t, req, table, 2, future("north", 1)...)
	must(t, err)
	_, err = forecastOf(t, req, table, 2, future("west", 1)...)
	refusedWith(t, err, "/columns/shop", "future row 2", `"west"`)
	_, err = forecastOf(t, req, table, 2, future("", 1)...)
	refusedWith(t, err, "/columns/shop", "value 2")
	_, err = forecastOf(t, req, table, 2, future("north", 0)...)
	refusedWith(t, err, "/columns", "future row 2", "rain is 0")

	p, res := et.Fit(t, req, table)
	more := dataset.NewTable(future("west", 1)...).With(dataset.Floats("y", []float64{1, 2}))
	_, err = latent.Append(t.Context(), req, res, paths(t, &latent.Fit{Problem: p, Result: res}, 0).Resume, more, estimate.Limits{})
	refusedWith(t, err, "/columns", `"shop"`, `"west"`, "row")
}

func TestAColumnHidesATermOfItsName(t *testing.T) {
	table := shopRows(40)
	rain := table.Column("rain").Numbers
	likelihood := func(term string, table *dataset.Table) float64 {
		_, res := et.Fit(t, held(t, `{"family": "gaussian", "y": "y", "covariates": `+listOf([]string{term})+`}`, dataset.Options{}, table), table)
		return res.LogLikelihood
	}
	for _, name := range []string{"t", "dt", "log(size)", "season(4)"} {
		near(t, name, likelihood(name, table.With(dataset.Floats(name, rain))), likelihood("rain", table), 0)
	}
	near(t, "a season beside a column T", likelihood("season(4)", table.With(dataset.Floats("T", rain))), likelihood("season(4)", table), 0)
}

func TestACovariateMayBeMissingWhereTheObservationIs(t *testing.T) {
	const n = 160
	// One gap lies where the stored tail begins.
	inGap := func(k int) bool { return k == 30 || k >= 105 && k <= 113 || k == n-1 }
	full := shopRows(n)
	gapped := func(name string, fill float64) *dataset.Column {
		return columnOf(name, n, func(k int) float64 {
			if inGap(k) {
				return fill
			}
			return full.Column(name).Numbers[k] * float64(1+k%2*2) * indicator(name != "y" || k%3 > 0)
		})
	}
	filled := dataset.NewTable(gapped("y", math.NaN()), gapped("rain", 1), columnOf("w", n, func(k int) float64 { return float64(k % 5) }))
	filled = filled.With(columnOf("y2", n, func(k int) float64 { return math.Sqrt(filled.Column("y").Numbers[k]) + math.Sin(float64(k)) }))
	table := filled.With(gapped("rain", math.NaN()))
	for _, model := range []string{
		`"family": "gaussian", "y": "y", "covariates": ["log(rain)"]`,
		`"family": "gaussian", "y": "y", "state": "random_walk", "covariates": ["rain"]`,
		`"family": "poisson", "y": "y", "covariates": ["rain"]`,
		`"family": "negative_binomial", "y": "y", "covariates": ["rain"]`,
		`"family": "binomial", "y": "y", "trials": 20, "covariates": ["rain"]`,
		`"family": "sv", "y": "y", "leverage": true, "covariates": ["rain"]`,
		`"family": "rough_volatility", "y": "y", "covariates": ["rain"]`,
		`"family": "structural", "y": "y", "seasons": [4], "covariates": ["rain"], "moving_covariates": ["log(rain)"]`,
		`"family": "structural", "y": "y", "errors": "poisson", "covariates": ["rain"]`,
		`"family": "arima", "y": "y", "arima": [1, 1, 1], "covariates": ["rain"]`,
		`"family": "factor", "y": ["y", "y2"], "covariates": ["rain"]`,
		`"family": "factor", "y": ["y", "y2"], "error_lags": 1, "covariates": ["rain"]`,
		`"family": "regime", "y": "y", "covariates": ["rain"]`,
		`"family": "regime", "y": "y", "ar": 2, "form": "mean", "covariates": ["log(rain)"]`,
		`"family": "custom", "parameters": {"b": {}}, "states": {"x": {"transition": "normal(lag(x)/2, 1)"}},
			"observations": {"y": "normal(x + b*rain, 1)", "w": "normal(x, 2)", "y2": "normal(x - b*rain, 1)"}`,
	} {
		t.Run(model, func(t *testing.T) {
			req := held(t, "{"+model+"}", dataset.Options{}, filled)
			for name := range req.Fixed {
				if name[0] == 'b' {
					delete(req.Fixed, name)
				}
			}
			_, got := et.Fit(t, req, table)
			_, want := et.Fit(t, req, filled)
			near(t, "log-likelihood", got.LogLikelihood, want.LogLikelihood, 1e-5)
			for i, parameter := range want.Parameters {
				near(t, "standard error of "+parameter.Name, float64(got.Parameters[i].StdError), float64(parameter.StdError), 1e-4)
			}
			next := dataset.Floats("rain", []float64{1})
			gotAhead, err := forecastOf(t, estimate.Restart(req, want), table, 1, next)
			must(t, err)
			wantAhead, err := forecastOf(t, estimate.Restart(req, want), filled, 1, next)
			must(t, err)
			near(t, "forecast", gotAhead.Column("y_mean")[0], wantAhead.Column("y_mean")[0], 1e-3)
		})
	}
	_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(`{"family": "gaussian", "y": "y", "state_covariates": ["log(rain)"]}`)}, table, estimate.Limits{})
	refusedWith(t, err, "/data", `"rain" is missing in row 31`)
}

// meanReverting is an Ornstein–Uhlenbeck process around a mean for each shop, with a trend.
const meanReverting = `{"family": "custom",
	"parameters": {"m": {"by": "shop", "start": [1, 2, 3]}, "g": {}, "a": {"min": 0}},
	"states": {"x": {"transition": "normal(exp(-a*dt)*lag(x), sqrt(1 - exp(-2*a*dt)))", "initial": "normal(0, 1)"}},
	"observations": {"y": "normal(m + g*t/100 + x, pick(1 + (size > 5), 0.5, 1))"}}`

func TestAModelTakesTheTrueStep(t *testing.T) {
	const n = 140
	table := shopRows(n)
	days, _ := table.Column("date").Axis()
	dates := make([]string, n)
	for k := range days {
		if k%10 == 0 && k > 0 {
			days[k] = days[k-1]
		}
		dates[k] = calendar.Day.Format(days[k])
	}
	table = table.With(dataset.Cells("date", dates))
	req := held(t, meanReverting, dataset.Options{}, table)
	// The scalar Kalman filter.
	mean, variance, want := 0.0, 1.0, 0.0
	decay := func(days float64) float64 { return math.Exp(-req.Fixed["a"] * days) }
	for k, y := range table.Column("y").Numbers {
		phi := decay(days[k] - days[max(k-1, 0)])
		mean, variance = phi*mean, phi*phi*variance+1-phi*phi
		total := variance + 0.25 + 0.75*indicator(table.Column("size").Numbers[k] > 5)
		miss := y - req.Fixed["m_"+table.Column("shop").Text[k]] - req.Fixed["g"]*float64(k+1)/100 - mean
		want -= (math.Log(2*math.Pi*total) + miss*miss/total) / 2
		mean, variance = mean+variance*miss/total, variance-variance*variance/total
	}
	_, res := et.Fit(t, req, table)
	near(t, "log-likelihood", res.LogLikelihood, want, 1e-8)
	et.Warned(t, res.Warnings)
	// The first appended row is tied with the last fitted one.
	near(t, "log-likelihood after appends", appendAll(t, req, table, 110, 1, 29).LogLikelihood, want, 1e-8)
	ahead, err := forecastOf(t, req, table, 1, dataset.Cells("date", []string{calendar.Day.Format(days[n-1] + 5)}), dataset.Cells("shop", []string{"east"}), dataset.Floats("size", []float64{1}))
	must(t, err)
	near(t, "forecast", ahead.Column("y_mean")[0], req.Fixed["m_east"]+req.Fixed["g"]*(n+1)/100+decay(5)*mean, 1e-8)

	for _, c := range [][4]string{
		{"[1, 2, 3]", "[1, 2]", "/model/parameters/m/start", "east, north, south"},
		{`"by": "shop", `, "", "/model/parameters/m/start", "one number"},
		{`"by": "shop"`, `"by": "shoq"`, "/model/parameters/m/by", `did you mean "shop"`},
		{`"g": {}`, `"m_east": {}`, "/model/parameters", `"m_east"`},
		{"1 + (size > 5)", "size", "/data", "10 in row 1"},
		{"*dt", "", "/data/time", "same time"},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: json.RawMessage(strings.ReplaceAll(meanReverting, c[0], c[1]))}, table, estimate.Limits{})
		refusedWith(t, err, c[2], c[3])
	}
	stacked, err := dataset.Concat(shopRows(30).With(dataset.Cells("shop", slices.Repeat([]string{"east"}, 30))), shopRows(30).With(dataset.Cells("shop", slices.Repeat([]string{"west"}, 30))))
	must(t, err)
	_, res = et.Fit(t, held(t, strings.Replace(meanReverting, "[1, 2, 3]", "1", 1), dataset.Options{}, stacked), stacked)
	et.Warned(t, res.Warnings, "stacked_series")
}

// A bootstrap reads its columns with no times and after a round trip through JSON, and must build the same model.
func TestABootstrapKeepsTheTerms(t *testing.T) {
	table := shopRows(60)
	terms, _, _ := byHand(table)
	for _, model := range []string{meanReverting, `{"family": "gaussian", "y": "y", "covariates": ` + listOf(append(terms, "abs(lag(y))")) + `}`} {
		p, res := et.Fit(t, held(t, model, dataset.Options{Transform: "diff"}, table), table)
		r, err := study.Bootstrap(p, res, 1, 1)
		must(t, err)
		text, err := json.Marshal(r)
		must(t, err)
		var read study.Request
		must(t, json.Unmarshal(text, &read))
		_, again := et.Fit(t, estimate.Request{Model: read.Model, Data: dataset.Options{Time: "none"}, Fixed: read.Fixed}, read.Columns)
		near(t, "log-likelihood", again.LogLikelihood, res.LogLikelihood, 1e-9)
		read.Fixed = nil
		_, err = study.Prepare(read, estimate.Limits{})
		must(t, err)
	}
}

func TestANetworkTakesTerms(t *testing.T) {
	const times, fitted, gap = 12, 10, 4
	var senders, receivers, kinds []string
	var at []float64
	for k := range times {
		for i, pair := range []string{"AB", "AC", "BA", "BC", "CA", "CB"} {
			if k != gap {
				senders, receivers = append(senders, pair[:1]), append(receivers, pair[1:])
				at, kinds = append(at, float64(k+1)), append(kinds, []string{"loan", "swap", "bond"}[(i+k/8)/3])
			}
		}
	}
	n := len(at)
	distance := func(k int) float64 { return 2 + math.Sin(float64(k)) }
	keys := dataset.NewTable(dataset.Floats("time", at), dataset.Cells("sender", senders), dataset.Cells("receiver", receivers),
		columnOf("count", n, func(k int) float64 { return float64(k * k % 7) }))
	withTerms := keys.With(dataset.Cells("kind", kinds), columnOf("distance", n, distance), columnOf("rate", n, func(k int) float64 { return math.Cos(at[k]) }))
	plain := keys.With(
		columnOf("z1", n, func(k int) float64 { return math.Exp(math.Cos(at[k])) }),
		columnOf("z2", n, func(k int) float64 { return indicator(int(at[k])%2 == 0) }),
		columnOf("w1", n, func(k int) float64 { return math.Log(distance(k)) * at[k] }),
		columnOf("w2", n, func(k int) float64 { return indicator(kinds[k] == "loan") }),
		columnOf("w3", n, func(k int) float64 { return indicator(kinds[k] == "swap") }))
	run := func(lists string, table *dataset.Table) (*estimate.Result, float64) {
		req := held(t, `{"family": "network_poisson", "y": "count", `+lists+`}`, dataset.Options{Time: "time", FillGaps: true}, table)
		delete(req.Fixed, "sender_A")
		split := slices.Index(at, fitted+1)
		p, res := et.Fit(t, req, table.Slice(0, split))
		more, err := latent.Append(t.Context(), req, res, paths(t, &latent.Fit{Problem: p, Result: res}, 0).Resume, table.Slice(split, n), estimate.Limits{})
		must(t, err)
		return res, more.LogLikelihood
	}
	res, got := run(`"covariates": ["exp(rate)", "season(2)"], "pair_covariates": ["log(distance)*t", "kind"]`, withTerms)
	_, want := run(`"covariates": ["z1", "z2"], "pair_covariates": ["w1", "w2", "w3"]`, plain)
	near(t, "log-likelihood", got-want, 0, 1e-6)
	if !slices.ContainsFunc(res.Parameters, func(p estimate.Parameter) bool { return p.Name == "b_kind_swap" }) {
		t.Errorf("no b_kind_swap among %v", res.Parameters)
	}
}

// A step of 0 leaves the state where it is, at the first row and at tied times, which a grid must follow too.
func TestTheGridTakesStepsOfNoLength(t *testing.T) {
	rowsWith := func(n int, tied func(k int) bool) *dataset.Table {
		rows, elapsed := shopRows(n), 0.0
		wave := columnOf("y", n, func(k int) float64 { return rows.Column("y").Numbers[k]/3 + 2*math.Sin(float64(k)/3) })
		return rows.With(wave, columnOf("date", n, func(k int) float64 {
			elapsed += rows.Column("rain").Numbers[k] * indicator(!tied(k))
			return elapsed
		}))
	}
	for _, ties := range []int{0, 2} {
		for _, series := range []string{"", "shop"} {
			table := rowsWith(20, func(k int) bool { return k%5 < ties })
			exact := held(t, meanReverting, dataset.Options{Time: "date", Series: series}, table)
			delete(exact.Fixed, "a")
			onGrid := exact
			onGrid.Numerics.Engine = "grid"
			p, want := et.Fit(t, exact, table)
			q, got := et.Fit(t, onGrid, table)
			et.Warned(t, got.Warnings)
			near(t, "log-likelihood", got.LogLikelihood, want.LogLikelihood, 2e-6)
			a := p.Model.Index("a")
			near(t, "standard error", float64(got.Parameters[a].StdError), float64(want.Parameters[a].StdError), 1e-4)
			fitted := &latent.Fit{Problem: q, Result: got}
			gotPaths, wantPaths := paths(t, fitted, 0), paths(t, &latent.Fit{Problem: p, Result: want}, 0)
			for _, name := range []string{"x_predicted_sd", "x_filtered_mean", "x_smoothed_mean", "x_smoothed_sd", "y_residual"} {
				for k, v := range wantPaths.Column(name) {
					near(t, fmt.Sprint(name, " at ", k), gotPaths.Column(name)[k], v, 1e-3)
				}
			}
			if ties > 0 && series == "" {
				drawn, err := fitted.Samples(t.Context(), latent.SampleRequest{})
				must(t, err)
				near(t, "a draw at a tied time", drawn.Column("x_1")[5], drawn.Column("x_1")[4], 1e-6)
			}
		}
	}
	// The stored filter had no need of the band-limited form, and the appended rows have.
	table := rowsWith(104, func(k int) bool { return k == 102 })
	req := held(t, meanReverting, dataset.Options{Time: "date"}, table)
	_, want := et.Fit(t, req, table)
	req.Numerics.Engine = "grid"
	near(t, "log-likelihood after an append", appendAll(t, req, table, 100, 4).LogLikelihood, want.LogLikelihood, 2e-6)
}

// Lags, t and dt start afresh in each series, and levels are those of all.
func TestTermsInAPanel(t *testing.T) {
	table := shopRows(90)
	table = table.With(dataset.Cells("unit", slices.Repeat([]string{"a", "b", "b"}, 30)),
		columnOf("size", 90, func(k int) float64 { return []float64{10, 9, 2.5}[k/2%(2+int(indicator(k%3 > 0)))] }))
	groups, err := table.Groups("unit", "")
	must(t, err)
	var terms []string
	var parts []*dataset.Table
	for _, group := range groups {
		var columns []*dataset.Column
		own := table.Pick(group.Rows)
		terms, _, columns = byHand(own)
		parts = append(parts, dataset.NewTable(append(columns, own.Column("y"), own.Column("unit"))...))
	}
	plain, err := dataset.Concat(parts[0], parts[1:]...)
	must(t, err)
	likelihood := func(terms []string, table *dataset.Table) float64 {
		_, res := et.Fit(t, held(t, `{"family": "gaussian", "y": "y", "covariates": `+listOf(terms)+`}`, dataset.Options{Series: "unit"}, table), table)
		return res.LogLikelihood
	}
	near(t, "log-likelihood", likelihood(terms, table), likelihood(plain.Names()[:len(plain.Columns)-2], plain), 1e-8)
}
