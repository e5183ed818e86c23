package latent_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/cmplx"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

const gaussian, sv, poisson = `{"family": "gaussian", "y": "y"}`, `{"family": "sv", "y": "y"}`, `{"family": "poisson", "y": "y"}`

var (
	linear     = map[string]float64{"mu": -7.3, "phi": 0.9, "sigma": 0.363, "tau": 1}
	volatility = map[string]float64{"mu": -0.9, "phi": 0.975, "sigma": 0.17}
	counts     = map[string]float64{"mu": 1.5, "phi": 0.9, "sigma": 0.35}

	must, near, column = estimatetest.Must, estimatetest.Near, estimatetest.Column
)

// evaluate returns the fit of a model with every parameter fixed.
func evaluate(t testing.TB, model string, theta map[string]float64, table *dataset.Table) *latent.Fit {
	p, res := estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(model), Fixed: theta}, table)
	return &latent.Fit{Problem: p, Result: res}
}

func paths(t testing.TB, f *latent.Fit, level float64) *latent.Paths {
	t.Helper()
	out, err := f.Paths(t.Context(), level)
	must(t, err)
	return out
}

func forecast(t testing.TB, f *latent.Fit, r latent.ForecastRequest) (*latent.Table, error) {
	return latent.Forecast(t.Context(), f.Problem.Request, f.Result, paths(t, f, 0).Resume, r, estimate.Limits{})
}

func kalman(theta map[string]float64) reference.Linear {
	return reference.AR1(theta["mu"], theta["phi"], theta["sigma"], theta["tau"])
}

// gappy returns a series of the linear model with some observations missing.
func gappy(t testing.TB, theta map[string]float64, n int) []float64 {
	y := estimatetest.Simulate(t, gaussian, theta, n, 1)
	y[7], y[8], y[n-2] = math.NaN(), math.NaN(), math.NaN()
	return y
}

func TestPathsAndForecastsEqualKalman(t *testing.T) {
	const n, horizon, level = 150, 12, 0.9
	z := distuv.UnitNormal.Quantile((1 + level) / 2)
	for name, theta := range map[string]map[string]float64{
		"noisy":      linear,
		"sharp":      {"mu": 2, "phi": -0.5, "sigma": 1, "tau": 0.05},
		"persistent": {"mu": 100, "phi": 0.995, "sigma": 0.1, "tau": 1},
	} {
		t.Run(name, func(t *testing.T) {
			y, model := gappy(t, theta, n), kalman(theta)
			exact := model.Run(append(slices.Clone(y), slices.Repeat([]float64{math.NaN()}, horizon)...))
			f := evaluate(t, gaussian, theta, column(y))
			check := func(table *latent.Table, stem string, row int, mean, sd float64) {
				for suffix, want := range map[string]float64{"_mean": mean, "_sd": sd, "_lower": mean - z*sd, "_upper": mean + z*sd} {
					near(t, fmt.Sprint(stem, suffix, " at ", row), table.Column(stem + suffix)[row], want, 2e-6)
				}
			}
			got := paths(t, f, level)
			near(t, "log-likelihood", got.LogLikelihood, exact.LogLikelihood, 1e-6)
			for k := range n {
				for kind, law := range map[string]reference.Normal{"predicted": exact.Predicted[k], "filtered": exact.Filtered[k], "smoothed": exact.Smoothed[k]} {
					mean, sd := law.Moments(0)
					check(&got.Table, "x_"+kind, k, mean, sd)
					near(t, kind+" mode", got.Column("x_" + kind + "_mode")[k], mean, 2e-6)
					near(t, kind+" mean of y", got.Column("y_" + kind + "_mean")[k], mean, 2e-6)
				}
				mean, sd := model.Observation(exact.Predicted[k], 0)
				near(t, "residual", got.Column("y_residual")[k], (y[k]-mean)/sd, 2e-6)
				near(t, "step", got.Column("log_likelihood")[k], exact.Steps[k], 1e-6)
				near(t, "news", got.Column("x_news")[k], exact.Filtered[k].Mean.AtVec(0)-mean, 2e-6)
			}
			ahead, err := forecast(t, f, latent.ForecastRequest{Horizon: horizon, Level: level})
			must(t, err)
			for h := range horizon {
				mean, sd := exact.Predicted[n+h].Moments(0)
				check(ahead, "x", h, mean, sd)
				mean, sd = model.Observation(exact.Predicted[n+h], 0)
				check(ahead, "y", h, mean, sd)
			}
			if ahead.Time[0] != "151" || len(got.Warnings)+len(ahead.Warnings) > 0 {
				t.Errorf("first time %q, warnings %v %v", ahead.Time[0], got.Warnings, ahead.Warnings)
			}
		})
	}
}

func TestDensitiesEqualKalman(t *testing.T) {
	y := gappy(t, linear, 60)
	f, exact := evaluate(t, gaussian, linear, column(y)), kalman(linear).Run(y)
	for kind, laws := range map[string][]reference.Normal{"predicted": exact.Predicted, "filtered": exact.Filtered, "smoothed": exact.Smoothed} {
		got, err := f.Densities(t.Context(), latent.DensityRequest{Rows: []int{-1, 0, 20}, Kind: kind})
		must(t, err)
		for i, row := range []int{59, 0, 20} {
			d := got.Densities[i]
			mean, sd := laws[row].Moments(0)
			for j, x := range d.X {
				near(t, kind+" density", float64(d.Density[j]), distuv.Normal{Mu: mean, Sigma: sd}.Prob(x), 1e-6)
			}
			width := d.Box[1] - d.Box[0]
			for l := range d.Coefficients.Order + 1 {
				u := 2 * math.Pi * float64(l) / width
				want := cmplx.Rect(math.Exp(-u*u*sd*sd/2)/width, -u*mean)
				near(t, "real part", float64(d.Coefficients.Real[l]), real(want), 1e-6)
				near(t, "imaginary part", float64(d.Coefficients.Imag[l]), imag(want), 1e-6)
			}
			if d.Row != row || d.Coefficients.Order < 8 {
				t.Errorf("row %d of order %d, want row %d", d.Row, d.Coefficients.Order, row)
			}
		}
	}
	_, err := f.Densities(t.Context(), latent.DensityRequest{Rows: []int{60}})
	estimatetest.Refused(t, err, fault.Invalid, "/rows/0")
}

func TestSampledPathsReproduceTheSmoother(t *testing.T) {
	const n, draws = 40, 4000
	for model, theta := range map[string]map[string]float64{gaussian: linear, sv: volatility, poisson: counts} {
		y := estimatetest.Simulate(t, model, theta, n, 2)
		f := evaluate(t, model, theta, column(y))
		smoothed := paths(t, f, 0)
		drawn, err := f.Samples(t.Context(), latent.SampleRequest{Draws: draws, Seed: 5})
		must(t, err)
		rows := make([][]float64, n)
		for k := range rows {
			for _, path := range drawn.Columns {
				rows[k] = append(rows[k], path.Values[k])
			}
			mean, sd := stat.MeanStdDev(rows[k], nil)
			want := smoothed.Column("x_smoothed_sd")[k]
			near(t, model+" mean", mean, smoothed.Column("x_smoothed_mean")[k], 4*want/math.Sqrt(draws))
			near(t, model+" sd", sd, want, 4*want/math.Sqrt(2*draws))
		}
		if model == gaussian {
			// Neighbouring states covary by the smoother's gain times the later variance.
			exact := kalman(theta).Run(y)
			variance := func(law reference.Normal) float64 { return law.Covariance.At(0, 0) }
			want := theta["phi"] * variance(exact.Filtered[20]) / variance(exact.Predicted[21]) * variance(exact.Smoothed[21])
			near(t, "covariance of neighbours", stat.Covariance(rows[20], rows[21], nil), want, 0.1*want)
		}
		first := func(seed uint64) []float64 {
			drawn, err := f.Samples(t.Context(), latent.SampleRequest{Seed: seed})
			must(t, err)
			return drawn.Column("x_1")
		}
		if a, b, c := first(1), first(1), first(2); !slices.Equal(a, b) || slices.Equal(a, c) {
			t.Errorf("%s: the seed does not decide the draws", model)
		}
	}
}

func TestCountQuantilesAndMidPointResiduals(t *testing.T) {
	// With next to no state the counts are Poisson.
	law := distuv.Poisson{Lambda: 6}
	y := []float64{6, 0, 15, 4, 7}
	f := evaluate(t, poisson, map[string]float64{"mu": math.Log(law.Lambda), "phi": 0, "sigma": 1e-4}, column(y))
	for k, got := range paths(t, f, 0).Column("y_residual") {
		near(t, "residual", got, distuv.UnitNormal.Quantile(law.CDF(y[k])-law.Prob(y[k])/2), 1e-5)
	}
	ahead, err := forecast(t, f, latent.ForecastRequest{Horizon: 1})
	must(t, err)
	// The distribution function is 0.017 at 1 and 0.062 at 2; 0.957 at 10 and 0.980 at 11.
	near(t, "lower", ahead.Column("y_lower")[0], 2, 0)
	near(t, "upper", ahead.Column("y_upper")[0], 11, 0)
}

func TestDiagnosticsTellARightModelFromAWrongOne(t *testing.T) {
	pValues := func(model string, theta map[string]float64, y []float64) map[string]float64 {
		out := map[string]float64{}
		for _, d := range paths(t, evaluate(t, model, theta, column(y)), 0).Diagnostics {
			out[d.Name] = float64(d.PValue)
		}
		return out
	}
	const binary = `{"family": "binomial", "y": "y"}`
	for model, theta := range map[string]map[string]float64{sv: volatility, poisson: counts, binary: counts} {
		for name, p := range pValues(model, theta, estimatetest.Simulate(t, model, theta, 2000, 3)) {
			if !(p > 0.002) {
				t.Errorf("%s rejects the true model %s: p = %g", name, model, p)
			}
		}
	}
	white := map[string]float64{"mu": 0, "phi": 0, "sigma": 0.5, "tau": 0.5}
	if p := pValues(gaussian, white, estimatetest.Simulate(t, sv, volatility, 2000, 3)); !(p["ljung_box_squared"] < 1e-6 && p["jarque_bera"] < 1e-6) {
		t.Errorf("clustered volatility went unnoticed: %v", p)
	}
	white["mu"] = linear["mu"]
	if p := pValues(gaussian, white, estimatetest.Simulate(t, gaussian, linear, 2000, 3)); len(p) != 3 || !(p["ljung_box"] < 1e-6) {
		t.Errorf("autocorrelation went unnoticed: %v", p)
	}
}

func TestAFlatStartHasNoFirstPrediction(t *testing.T) {
	f := evaluate(t, `{"family": "gaussian", "y": "y", "state": "random_walk"}`, map[string]float64{"sigma": 0.5, "tau": 2}, column([]float64{3, 4, 1}))
	got := paths(t, f, 0)
	near(t, "first prediction", got.Column("x_predicted_mean")[0], math.NaN(), 0)
	near(t, "first filtered sd", got.Column("x_filtered_sd")[0], 2, 1e-6)
	near(t, "second prediction", got.Column("x_predicted_mean")[1], 3, 1e-6)
	if len(got.Warnings) != 1 || got.Warnings[0].Code != "undefined" {
		t.Errorf("warnings %v do not explain the nulls", got.Warnings)
	}
}

func TestAnObservedColumnMayBeCalledX(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("x", []float64{3, 4, 1}))
	got := paths(t, evaluate(t, `{"family": "poisson", "y": "x"}`, counts, table), 0)
	if !(got.Column("x_observed_filtered_mean")[0] > 2*got.Column("x_filtered_mean")[0]) {
		t.Error("the intensity and the state share a column")
	}
}

func TestForecastsNeedFutureCovariates(t *testing.T) {
	theta := map[string]float64{"mu": 0, "phi": 0, "sigma": 1, "tau": 1, "b_price": 2}
	table := column([]float64{1, 2, 4}).With(dataset.Floats("price", []float64{0, 1, 3}))
	f := evaluate(t, `{"family": "gaussian", "y": "y", "covariates": ["price"]}`, theta, table)
	future := dataset.NewTable(dataset.Floats("price", []float64{10, -1}))
	for _, r := range []latent.ForecastRequest{{Horizon: 2}, {Horizon: 3, Columns: future}} {
		if _, err := forecast(t, f, r); fault.As(err) == nil || !strings.Contains(err.Error(), "price") {
			t.Errorf("got %v, want an error that names price", err)
		}
	}
	ahead, err := forecast(t, f, latent.ForecastRequest{Horizon: 2, Columns: future})
	must(t, err)
	near(t, "first mean", ahead.Column("y_mean")[0], 20, 1e-6)
	near(t, "second mean", ahead.Column("y_mean")[1], -2, 1e-6)
}

func TestSimulationsHaveTheModelsMoments(t *testing.T) {
	r := latent.SimulationRequest{Model: json.RawMessage(`{"family": "gaussian"}`), Parameters: linear, N: 50_000, Seed: 1}
	table, err := latent.Simulate(t.Context(), r, estimate.Limits{})
	must(t, err)
	x, y := table.Column("x"), table.Column("y")
	near(t, "mean", stat.Mean(y, nil), -7.3, 0.06)
	near(t, "variance of y", stat.Variance(y, nil), 1+0.363*0.363/0.19, 0.06)
	near(t, "autocorrelation of x", stat.Correlation(x[1:], x[:len(x)-1], nil), 0.9, 0.01)
	r.Parameters = counts
	_, err = latent.Simulate(t.Context(), r, estimate.Limits{})
	estimatetest.Refused(t, err, fault.Invalid, "/parameters")
}

func BenchmarkPaths(b *testing.B) {
	for _, c := range []struct {
		name, model string
		theta       map[string]float64
	}{{"gaussian", gaussian, linear}, {"sv", sv, volatility}, {"poisson", poisson, counts}} {
		b.Run(c.name, func(b *testing.B) {
			f := evaluate(b, c.model, c.theta, column(estimatetest.Simulate(b, c.model, c.theta, 1000, 1)))
			for b.Loop() {
				paths(b, f, 0)
			}
		})
	}
}
