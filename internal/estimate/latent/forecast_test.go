package latent_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

const z975 = 1.959963984540054

func evaluateWith(t testing.TB, model string, req estimate.Request, table *dataset.Table) *latent.Fit {
	req.Model = json.RawMessage(model)
	p, res := estimatetest.Fit(t, req, table)
	return &latent.Fit{Problem: p, Result: res}
}

func ahead(t testing.TB, f *latent.Fit, r latent.ForecastRequest) *latent.Table {
	t.Helper()
	table, err := forecast(t, f, r)
	must(t, err)
	return table
}

// prices returns the series whose log returns, in percent, are y.
func prices(y []float64) []float64 {
	levels := []float64{50}
	for i, v := range y {
		levels = append(levels, levels[i]*math.Exp(v/100))
	}
	return levels
}

// sumOfAR1 returns the moments of the sum of the next h observations of the gaussian family, from those of
// its filtered state.
func sumOfAR1(theta map[string]float64, mean, sd float64, h int) (sumMean, sumSD float64) {
	mu, phi, sigma, tau := theta["mu"], theta["phi"], theta["sigma"], theta["tau"]
	weight := func(terms int) float64 { return (1 - math.Pow(phi, float64(terms))) / (1 - phi) }
	variance := math.Pow(phi*weight(h)*sd, 2)
	for terms := 1; terms <= h; terms++ {
		variance += math.Pow(sigma*weight(terms), 2) + tau*tau
	}
	return float64(h)*mu + phi*weight(h)*(mean-mu), math.Sqrt(variance)
}

// The Kalman engine must give the closed form exactly, and the others must within their stated errors.
func TestOriginalUnitsOfALinearModelAreLognormal(t *testing.T) {
	theta := map[string]float64{"mu": 0.5, "phi": 0.9, "sigma": 3, "tau": 4}
	y := estimatetest.Simulate(t, gaussian, theta, 120, 1)
	levels := append(prices(y), math.NaN()) // the sums must start a row before the forecast
	for _, numerics := range []estimate.Numerics{{}, {Engine: "grid"}, {Truncation: "plain", Order: 60, Box: map[string][2]float64{"x": {-60, 60}}}} {
		data := dataset.Options{Transform: "log_returns", Scale: new(100.0), Demean: true}
		f := evaluateWith(t, gaussian, estimate.Request{Fixed: theta, Data: data, Numerics: numerics}, column(levels))
		filtered := paths(t, f, 0)
		table := ahead(t, f, latent.ForecastRequest{Horizon: 2, Units: "original", Shortfall: []float64{0.025}})
		estimatetest.Warned(t, table.Warnings)
		for row := range 2 {
			m, s := sumOfAR1(theta, filtered.Column("x_filtered_mean")[119], filtered.Column("x_filtered_sd")[119], row+2)
			law := distuv.LogNormal{Mu: math.Log(levels[120]) + (m+float64(row+2)*stat.Mean(y, nil))/100, Sigma: s / 100}
			for name, want := range map[string]float64{
				"y_mean": law.Mean(), "y_sd": law.StdDev(), "y_median": law.Median(), "y_lower": law.Quantile(0.025), "y_upper": law.Quantile(0.975),
				"y_es0.025": law.Mean() * distuv.UnitNormal.CDF(-z975-law.Sigma) / 0.025,
			} {
				within := 1e-7 * want
				if numerics.Engine+numerics.Truncation != "" {
					within = 4 * table.Column(name + "_mc_error")[row]
				}
				near(t, fmt.Sprint(name, numerics), table.Column(name)[row], want, within)
			}
			if stdErrors := table.Column("y_lower_mc_error"); stdErrors != nil {
				near(t, "the error's share", stdErrors[row]/(law.Median()-law.Quantile(0.025)), 0.001, 0.00051)
			}
		}
	}
}

func TestEachTransformIsUndone(t *testing.T) {
	theta := map[string]float64{"mu": 0.1, "phi": 0, "sigma": 0.3, "tau": 0.4} // y is normal(0.1, 0.5) at every row
	v := []float64{3, 5, 4, 6, 8}
	for transform, want := range map[string][3]float64{
		"":     {-0.05, 0.25, -0.05 + 0.25*z975},
		"diff": {8 - 0.2, 0.5, 8 - 0.2 + 0.5*z975},
		"log":  {math.Exp(-0.05 + 0.03125), math.Exp(-0.05+0.03125) * math.Sqrt(math.Expm1(0.0625)), math.Exp(-0.05 + 0.25*z975)},
	} {
		f := evaluateWith(t, gaussian, estimate.Request{Fixed: theta, Data: dataset.Options{Transform: transform, Scale: new(-2.0)}}, column(v))
		table := ahead(t, f, latent.ForecastRequest{Horizon: 4, Units: "original"})
		for i, name := range []string{"y_mean", "y_sd", "y_upper"} {
			near(t, transform+" "+name, table.Column(name)[3], want[i], 1e-9)
		}
		// The variance of a sum of levels counts each change as often as it is added.
		sd := map[string]float64{"": 0.5, "diff": 0.25 * math.Sqrt(1+4+9+16), "log": 2 * want[1]}[transform]
		summed := ahead(t, f, latent.ForecastRequest{Horizon: 4, Units: "original", Cumulative: true})
		near(t, transform+" summed", summed.Column("y_sd")[3], sd, 0.004*sd)
	}
}

func TestAColumnThatEndsEarlyIsBridgedByTheOthers(t *testing.T) {
	// Both columns change by the same x, and w sees it almost exactly.
	const model = `{"family": "custom", "parameters": {"s": {"start": 1}}, "states": {"x": {"transition": "normal(0, s)"}},
		"observations": {"y": "normal(x, 0.5)", "w": "normal(x, 0.0001)"}}`
	table := dataset.NewTable(dataset.Floats("y", []float64{0, 1, 3, math.NaN()}), dataset.Floats("w", []float64{0, 1, 2, 9}))
	req := estimate.Request{Fixed: map[string]float64{"s": 2}, Data: dataset.Options{Transform: "diff"}}
	found := ahead(t, evaluateWith(t, model, req, table), latent.ForecastRequest{Horizon: 1, Units: "original"})
	near(t, "the mean", found.Column("y_mean")[0], 3+7, 1e-6)
	near(t, "the sd", found.Column("y_sd")[0], math.Sqrt(0.25+4+0.25), 1e-6)
}

func TestTheExponentialOfAHeavyTailHasNoMoments(t *testing.T) {
	const student = `{"family": "custom", "parameters": {"s": {"start": 1}}, "states": {"x": {"transition": "normal(0.5*lag(x), s)"}},
		"observations": {"y": "%s"}}`
	levels := column(prices(estimatetest.Simulate(t, sv, volatility, 40, 1)))
	for observation, exists := range map[string]bool{"student_t(9, x, 1)": false, "normal(0, exp(x/2))": false, "laplace(x, 1)": true, "laplace(x, 150)": false} {
		req := estimate.Request{Fixed: map[string]float64{"s": 0.3}, Data: dataset.Options{Transform: "log_returns", Scale: new(100.0)}}
		f := evaluateWith(t, fmt.Sprintf(student, observation), req, levels)
		table, changes := ahead(t, f, latent.ForecastRequest{Horizon: 1, Units: "original"}), ahead(t, f, latent.ForecastRequest{Horizon: 1})
		if math.IsNaN(table.Column("y_mean")[0]) == exists || math.IsNaN(table.Column("y_sd")[0]) == exists || (len(table.Warnings) == 0) != exists {
			t.Errorf("%s: the mean is %v, with %v", observation, table.Column("y_mean"), table.Warnings)
		}
		near(t, "the quantile", table.Column("y_lower")[0], levels.Columns[0].Numbers[40]*math.Exp(changes.Column("y_lower")[0]/100), 1e-9)
	}
}

func TestShortfallAndSumsOfCounts(t *testing.T) {
	// With a state that all but stands still, the counts are independent and Poisson.
	f := evaluate(t, poisson, map[string]float64{"mu": math.Log(6), "phi": 0, "sigma": 1e-4}, column([]float64{4, 7, 5}))
	table := ahead(t, f, latent.ForecastRequest{Horizon: 2, Cumulative: true, Quantiles: []float64{0.1}, Shortfall: []float64{0.1}})
	for row, within := range []float64{1e-5, 4 * table.Column("y_es0.1_mc_error")[1]} {
		law, q, shortfall := distuv.Poisson{Lambda: 6 * float64(row+1)}, 0.0, 0.0
		for ; law.CDF(q) < 0.1; q++ {
			shortfall += q * law.Prob(q) / 0.1
		}
		near(t, "the quantile", table.Column("y_q0.1")[row], q, 0)
		near(t, "the shortfall", table.Column("y_es0.1")[row], shortfall+q*(1-law.CDF(q-1)/0.1), within)
	}
}

func TestPathsFollowTheirSeed(t *testing.T) {
	f := evaluate(t, sv, volatility, column(estimatetest.Simulate(t, sv, volatility, 40, 1)))
	draw := func(seed uint64, cumulative bool) []float64 {
		return ahead(t, f, latent.ForecastRequest{Horizon: 2, Paths: 3, Seed: seed, Cumulative: cumulative}).Column("y_3")
	}
	first := draw(1, false)
	near(t, "the sum along a path", draw(1, true)[1], first[0]+first[1], 1e-12)
	if slices.Equal(first, draw(2, false)) {
		t.Error("another seed gave the same path")
	}
	for pointer, r := range map[string]latent.ForecastRequest{
		"/units": {Units: "prices"}, "/paths": {Paths: -1}, "/quantiles/1": {Quantiles: []float64{0.5, 1}}, "/shortfall/1": {Shortfall: []float64{0.1, 0.1}},
	} {
		r.Horizon = 1
		_, err := forecast(t, f, r)
		estimatetest.Refused(t, err, fault.Invalid, pointer)
	}
}
