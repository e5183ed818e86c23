package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/fault"
)

type byName = map[string]float64

func modelOf(family, options string) json.RawMessage {
	return json.RawMessage(fmt.Sprintf(`{"family": %q, "y": "y", %s}`, family, options))
}

// logsOf returns the logarithms of a column of the example data.
func logsOf(t *testing.T, file, column string) (logs []float64) {
	text, err := os.ReadFile("../../examples/data/" + file)
	et.Must(t, err)
	table, err := dataset.Read(text, dataset.ReadOptions{}, dataset.Limits{})
	et.Must(t, err)
	for _, v := range table.Column(column).Numbers {
		logs = append(logs, math.Log(v))
	}
	return logs
}

func whiteNoise(n int, seed uint64) []float64 {
	rng, y := rand.New(rand.NewPCG(seed, 1)), make([]float64, n)
	for k := range y {
		y[k] = rng.NormFloat64()
	}
	return y
}

// denseLogLikelihood integrates the flat values out of the joint normal density of y, by generalised least
// squares. path is affine in the flat values and the standard normal shocks.
func denseLogLikelihood(y []float64, flats, shocks int, path func(flat, shock []float64) []float64) float64 {
	var rows []int
	for k, v := range y {
		if !math.IsNaN(v) {
			rows = append(rows, k)
		}
	}
	n, inputs := len(rows), make([]float64, flats+shocks)
	base, effects, residual := path(inputs[:flats], inputs[flats:]), mat.NewDense(len(rows), len(inputs), nil), mat.NewVecDense(len(rows), nil)
	for j := range inputs {
		inputs[j] = 1
		moved := path(inputs[:flats], inputs[flats:])
		inputs[j] = 0
		for i, k := range rows {
			effects.Set(i, j, moved[k]-base[k])
			residual.SetVec(i, y[k]-base[k])
		}
	}
	// The bordered matrix [Σ X; Xᵀ 0] has the determinant ±|Σ||XᵀΣ⁻¹X|, and serves where Σ is singular too.
	x, bordered := effects.Slice(0, n, 0, flats), mat.NewDense(n+flats, n+flats, nil)
	noise := effects.Slice(0, n, flats, len(inputs))
	bordered.Slice(0, n, 0, n).(*mat.Dense).Mul(noise, noise.T())
	bordered.Slice(0, n, n, n+flats).(*mat.Dense).Copy(x)
	bordered.Slice(n, n+flats, 0, n).(*mat.Dense).Copy(x.T())
	padded := mat.NewVecDense(n+flats, append(residual.RawVector().Data, make([]float64, flats)...))
	var solved mat.VecDense
	_ = solved.SolveVec(bordered, padded)
	logDeterminant, _ := mat.LogDet(bordered)
	return -(float64(n-flats)*math.Log(2*math.Pi) + logDeterminant + mat.Dot(padded, &solved)) / 2
}

// Each model is written out again as its textbook recursion.
func TestStructuralAndARIMAEqualTheDenseDensity(t *testing.T) {
	const n, burnIn = 30, 150
	y, z := whiteNoise(n, 1), whiteNoise(n, 2)
	y[1], y[12], y[13], y[n-2] = math.NaN(), math.NaN(), math.NaN(), math.NaN()
	table := dataset.NewTable(dataset.Floats("y", y), dataset.Floats("z", z))
	check := func(family, options string, theta byName, want float64) {
		_, res := et.Fit(t, estimate.Request{Model: modelOf(family, options), Fixed: theta}, table)
		et.Near(t, options, res.LogLikelihood, want, 1e-7)
	}

	// (1 − 0.5B + 0.2B²)(1 + 0.3B⁴)(1 − B)(1 − B⁴) w = (1 + 0.4B)(1 − 0.6B⁴ + 0.1B⁸) 0.8 e
	check("arima", `"arima": [2, 1, 1], "seasonal_arima": [1, 1, 2, 4], "covariates": "z"`,
		byName{"ar1": 0.5, "ar2": -0.2, "sar1": -0.3, "ma1": 0.4, "sma1": -0.6, "sma2": 0.1, "b_z": 0.7, "sigma": 0.8},
		denseLogLikelihood(y, 5, burnIn+n, func(flat, e []float64) (path []float64) {
			u, w := make([]float64, len(e)), make([]float64, len(e))
			for k := 9; k < len(e); k++ {
				u[k] = 0.5*u[k-1] - 0.2*u[k-2] - 0.3*u[k-4] + 0.15*u[k-5] - 0.06*u[k-6] +
					0.8*(e[k]+0.4*e[k-1]-0.6*e[k-4]-0.24*e[k-5]+0.1*e[k-8]+0.04*e[k-9])
			}
			copy(w[burnIn-5:], flat)
			for k := burnIn; k < len(e); k++ {
				w[k] = w[k-1] + w[k-4] - w[k-5] + u[k]
				path = append(path, w[k]+0.7*z[k-burnIn])
			}
			return path
		}))

	const each = 10 // shocks in a row
	check("structural", `"trend": "slope", "seasons": [2, 4.5], "harmonics": 1, "cycle": true, "ar": 2, "moving_covariates": "z"`,
		byName{"sigma_level": 0.3, "sigma_slope": 0.1, "sigma_seasonal_2": 0.2, "sigma_seasonal_4.5": 0.15, "period": 9, "damping": 0.8,
			"sigma_cycle": 0.4, "ar1": 0.5, "ar2": -0.3, "sigma_ar": 0.35, "sigma_z": 0.25, "tau": 0.6},
		denseLogLikelihood(y, 6, each*(burnIn+n), func(flat, shocks []float64) (path []float64) {
			var level, slope, swing, b, ar, arBefore float64
			var wave, cycle complex128
			turn := func(period float64) complex128 {
				return complex(math.Cos(2*math.Pi/period), -math.Sin(2*math.Pi/period))
			}
			for k := -burnIn; k < n; k++ {
				e := shocks[each*(k+burnIn):]
				level, slope, swing, b = level+slope+0.3*e[0], slope+0.1*e[1], -swing+0.2*e[2], b+0.25*e[3]
				wave, cycle = turn(4.5)*wave+0.15*complex(e[4], e[5]), 0.8*turn(9)*cycle+0.4*complex(e[6], e[7])
				ar, arBefore = 0.5*ar-0.3*arBefore+0.35*e[8], ar
				if k == 0 {
					level, slope, swing, b, wave = flat[0], flat[1], flat[2], flat[3], complex(flat[4], flat[5])
				}
				if k >= 0 {
					path = append(path, level+swing+real(wave)+real(cycle)+ar+b*z[k]+0.6*e[9])
				}
			}
			return path
		}))
}

// The references are statsmodels', with ½ log 2π added for each flat state.
func TestPublishedFitsStartAtTheirMaximum(t *testing.T) {
	for _, c := range []struct {
		family, options, file, column string
		logLikelihood                 float64
		observations                  int
		estimates                     byName
	}{
		{"arima", `"arima": [0, 1, 1], "seasonal_arima": [0, 1, 1, 12]`, "airline.csv", "passengers", 244.696487, 131, byName{"ma1": -0.40182, "sma1": -0.55694, "sigma": 0.036716}},
		{"structural", `"trend": "smooth", "seasons": 4`, "uk_gas.csv", "gas", 83.787343, 108, byName{"sigma_slope": 0.0028109, "sigma_seasonal": 0.057520, "tau": 0.042691}},
	} {
		p, res := et.Fit(t, estimate.Request{Model: modelOf(c.family, c.options)}, et.Column(logsOf(t, c.file, c.column)))
		et.Warned(t, res.Warnings)
		et.Near(t, c.file, res.LogLikelihood, c.logLikelihood, 1e-5)
		for name, want := range c.estimates {
			et.Near(t, name, res.Parameters[p.Model.Index(name)].Estimate/want, 1, 1e-3)
		}
		if res.NObs != c.observations || res.Iterations > 1 {
			t.Errorf("%s has %d observations, and took %d iterations", c.file, res.NObs, res.Iterations)
		}
	}
}

// Few terms fit white noise best by nearly cancelling, and in many ways.
func TestNoStartFindsAHigherMaximum(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	for seed := range uint64(3) {
		req, table := estimate.Request{Model: modelOf("arima", `"arima": [2, 0, 2]`)}, et.Column(whiteNoise(50, seed))
		_, res := et.Fit(t, req, table)
		for range 3 {
			angle, ar, ma := math.Pi*rng.Float64(), 0.5+0.45*rng.Float64(), 0.5+0.45*rng.Float64()
			req.Start = byName{"ar1": 2 * ar * math.Cos(angle), "ar2": -ar * ar, "ma1": -2 * ma * math.Cos(angle), "ma2": ma * ma, "mean": 0, "sigma": 1}
			if _, other := et.Fit(t, req, table); other.LogLikelihood > res.LogLikelihood+0.01 {
				t.Errorf("seed %d: %v leads to %v, above %v", seed, req.Start, other.LogLikelihood, res.LogLikelihood)
			}
		}
	}
}

// Differencing white noise leaves a unit root, and in this sample the maximum has one too.
func TestAUnitRootIsABoundary(t *testing.T) {
	table := et.Column(whiteNoise(80, 1))
	for _, c := range []struct {
		order int
		fixed byName
	}{{1, nil}, {2, nil}, {3, byName{"ma2": 0}}, {2, byName{"ma1": -1.05}}} {
		req := estimate.Request{Model: modelOf("arima", fmt.Sprintf(`"arima": [0, 1, %d]`, c.order)), Fixed: c.fixed}
		p, res := et.Fit(t, req, table)
		et.Warned(t, res.Warnings, "boundary")
		atOne := 1.0
		for _, parameter := range res.Parameters[:c.order] {
			atOne += parameter.Estimate
		}
		et.Near(t, "the polynomial at 1", atOne, 0, 1e-3)
		if sigma := res.Parameters[c.order]; !res.Converged || !(sigma.StdError > 0) {
			t.Errorf("order %d with %v: converged is %v, with %+v", c.order, c.fixed, res.Converged, sigma)
		}
		if c.order != 2 || c.fixed != nil {
			continue
		}
		profile, err := inference.Profile(t.Context(), p, res, inference.ProfileRequest{Parameter: "ma1"}, estimate.Run{})
		et.Must(t, err)
		et.Warned(t, profile.Warnings, "boundary")
		for _, limit := range []estimate.Number{profile.Lower, profile.Upper} {
			req.Fixed = byName{"ma1": float64(limit)}
			_, there := et.Fit(t, req, table)
			et.Near(t, "likelihood ratio at a limit", 2*(res.LogLikelihood-there.LogLikelihood), 3.8415, 2e-3)
		}
	}
}

func TestStructuralColumns(t *testing.T) {
	counts := whiteNoise(60, 1)
	for k, v := range counts {
		counts[k] = math.Round(3 * math.Exp(v/2))
	}
	table := dataset.NewTable(dataset.Floats("y", counts), dataset.Floats("z", whiteNoise(60, 2)), dataset.Floats("u", whiteNoise(60, 3)))
	for options, want := range map[string]string{
		`"trend": "slope", "seasons": 4, "cycle": true, "ar": 2, "covariates": "z", "moving_covariates": "u"`: "kalman level slope seasonal cycle ar b_u regression",
		`"seasons": [4, 12], "seasonal": "trigonometric"`:                                                     "kalman level seasonal seasonal_4 seasonal_12",
		`"errors": "poisson", "seasons": 12, "harmonics": 1, "covariates": "z"`:                               "grid level seasonal",
	} {
		p, err := estimate.Bind(estimate.Request{Model: modelOf("structural", options)}, table, nil, estimate.Limits{})
		et.Must(t, err)
		if got := slices.Insert(p.Model.StateNames(), 0, p.Engine.Traits().Name); strings.Join(got, " ") != want {
			t.Errorf("%s gives %v, want %s", options, got, want)
		}
	}
}

func TestStructuralAndARIMARefusals(t *testing.T) {
	table := dataset.NewTable(dataset.Floats("y", whiteNoise(24, 1)), dataset.Floats("level", whiteNoise(24, 2)), dataset.Floats("one", slices.Repeat([]float64{1}, 24)))
	for _, c := range []struct {
		family, options string
		fixed, start    byName
		pointer, says   string
	}{
		{"structural", `"seasons": 52`, nil, nil, "/model/seasons/0", "longer than the data"},
		{"structural", `"seasons": 1`, nil, nil, "/model/seasons/0", "at least 2"},
		{"structural", `"seasons": 12, "harmonics": 7`, nil, nil, "/model/harmonics", "too many"},
		{"structural", `"seasons": 7.5, "seasonal": "dummy"`, nil, nil, "/model/seasons/0", "whole number"},
		{"structural", `"seasons": [4, 6]`, nil, nil, "/model/seasons", "in common"},
		{"structural", `"seasons": 24`, nil, nil, "/model", "more flat states than the data can fix"},
		{"structural", `"moving_covariates": "one"`, nil, nil, "/model", "more flat states than the data can fix"},
		{"structural", `"moving_covariates": "level"`, nil, nil, "/model/moving_covariates", "rename"},
		{"structural", `"trend": "none"`, nil, nil, "/model/trend", "nothing in this model moves"},
		{"structural", `"exposure": "one"`, nil, nil, "/model/exposure", "poisson"},
		{"structural", `"seasons": 4, "covariates": "season(4)"`, nil, nil, "/fixed/b_season(4)_2", "say nothing"},
		{"arima", `"arima": [0, 2, 1], "covariates": "t"`, nil, nil, "/fixed/b_t", "the differences remove"},
		{"arima", `"arima": [1, 1]`, nil, nil, "/model/arima", "three orders"},
		{"arima", `"arima": [51, 0, 0]`, nil, nil, "/model/arima/0", "limit of 50"},
		{"arima", `"seasonal_arima": [0, 2, 1, 365]`, nil, nil, "/model", "730 states"},
		{"arima", `"seasonal_arima": [1, 0, 0, 52]`, nil, nil, "/model/seasonal_arima/3", "longer than the data"},
		{"arima", `"seasonal_arima": [0, 2, 0, 12]`, nil, nil, "/data", "use up 24"},
		{"arima", `"arima": [1, 0, 0]`, byName{"ar1": 1}, nil, "/fixed/ar1", "stationary"},
		{"arima", `"arima": [2, 0, 0]`, nil, byName{"ar1": 0.7, "ar2": 0.5}, "/start", "stationary"},
		{"arima", `"arima": [0, 0, 3]`, byName{"ma1": 2.5, "ma3": 0}, nil, "/fixed", "invertible"},
	} {
		_, err := estimate.Prepare(estimate.Request{Model: modelOf(c.family, c.options), Fixed: c.fixed, Start: c.start}, table, estimate.Limits{})
		if e := fault.As(err); e == nil || e.Pointer != c.pointer || !strings.Contains(e.Detail, c.says) {
			t.Errorf("%s: got %v, want %q at %s", c.options, err, c.says, c.pointer)
		}
	}
}
