package models_test

import (
	"encoding/json"
	"math"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
)

func estimates(res *estimate.Result) map[string]float64 {
	values := map[string]float64{}
	for _, p := range res.Parameters {
		values[p.Name] = p.Estimate
	}
	return values
}

// recovers checks that a fit converged cleanly to within four standard errors of the truth.
func recovers(t *testing.T, res *estimate.Result, truth map[string]float64) {
	t.Helper()
	if !res.Converged || len(res.Warnings) > 0 {
		t.Fatalf("converged is %v, with the warnings %v", res.Converged, res.Warnings)
	}
	for _, p := range res.Parameters {
		if !p.Fixed {
			within(t, p.Name, p.Estimate, truth[p.Name], 4*float64(p.StdError))
		}
	}
}

func TestOneFactorFamilies(t *testing.T) {
	series := map[string]float64{"loading_u": 1, "tau_u": 0.5, "loading_v": -0.6, "tau_v": 0.4}
	for family, c := range map[string]struct {
		own map[string]float64
		// other fixes another normalisation, and mean is that of u less x.
		other map[string]float64
		brute brute
		mean  func(x float64) float64
	}{
		"factor": {
			own: map[string]float64{"phi": 0.8, "intercept_u": 3, "intercept_v": 0}, other: map[string]float64{"loading_v": 2, "intercept_u": 0},
			brute: brute{lo: -12, hi: 12, nodes: 200, move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.8*lag, 1) }},
			mean:  func(float64) float64 { return 3 },
		},
		"qtsm": {
			own:   map[string]float64{"phi": 0.8, "intercept_u": 3, "intercept_v": 0, "square_u": 0.2, "square_v": 0},
			other: map[string]float64{"mu": 1, "sigma": 0.1},
			brute: brute{lo: -12, hi: 12, nodes: 400, move: func(_ int, lag, x float64) float64 { return dnorm(x, 0.8*lag, 1) }},
			mean:  func(x float64) float64 { return 3 + 0.2*x*x },
		},
		"factor_arch": {
			own: map[string]float64{"omega": 0.5, "arch": 0.4}, other: map[string]float64{"loading_u": -3},
			brute: brute{lo: -5, hi: 5, nodes: 400, chart: stretched, move: func(_ int, lag, x float64) float64 { return dnorm(x, 0, math.Sqrt(0.5+0.4*lag*lag)) }},
			mean:  func(float64) float64 { return 0 },
		},
	} {
		t.Run(family, func(t *testing.T) {
			model, truth := json.RawMessage(`{"family": "`+family+`", "y": ["u", "v"]}`), c.own
			for name, value := range series {
				truth[name] = value
			}
			table := draw(t, model, truth, 300)
			u, v := table.Column("u").Numbers, table.Column("v").Numbers
			u[0], v[0], u[7], v[20] = math.NaN(), math.NaN(), math.NaN(), math.NaN()
			c.brute.see = func(k int, x float64) (density float64) {
				density = 1
				for _, one := range []float64{dnorm(u[k], c.mean(x)+x, 0.5), dnorm(v[k], -0.6*x, 0.4)} {
					if !math.IsNaN(one) {
						density *= one
					}
				}
				return density
			}
			at := solve(t, model, truth, table)
			within(t, "the log-likelihood", at.LogLikelihood, c.brute.logLikelihood(0, 300), at.Numerics.Tolerance)

			res := solve(t, model, nil, table)
			recovers(t, res, truth)
			within(t, "the maximum under another normalisation", solve(t, model, c.other, table).LogLikelihood, res.LogLikelihood, 2*res.Numerics.Tolerance)
		})
	}
}

func TestFactorWithCovariatesAndARandomWalk(t *testing.T) {
	model := json.RawMessage(`{"family": "factor", "y": ["u", "v"], "state": "random_walk", "covariates": "z"}`)
	truth := map[string]float64{"sigma": 30, "b_z": 80, "tau_u": 50, "intercept_v": 1e4, "loading_v": -0.02, "tau_v": 0.7}
	z := make([]float64, 300)
	for k := range z {
		z[k] = math.Sin(float64(k))
	}
	recovers(t, solve(t, model, nil, draw(t, model, truth, len(z), dataset.Floats("z", z))), truth)
}

// Relabelling moves every coefficient with its factor, so that each series' mean is unchanged.
func TestFactorsAreOrderedAndSigned(t *testing.T) {
	p, err := estimate.Blank(json.RawMessage(`{"family": "qtsm", "y": ["u"], "factors": 2}`), nil, 5, estimate.Limits{})
	if err != nil {
		t.Fatal(err)
	}
	named := func(phi, phi2, loading, loading2, square, square2, cross float64) []float64 {
		theta, err := p.Values(map[string]float64{
			"phi": phi, "phi2": phi2, "intercept_u": 7, "tau_u": 1,
			"loading_u": loading, "loading2_u": loading2, "square_u": square, "square2_u": square2, "cross12_u": cross,
		}, "")
		if err != nil {
			t.Fatal(err)
		}
		return theta
	}
	want := named(0.9, 0.2, 2, 1, 4, 3, -5)
	for i, got := range p.Model.Relabel(named(0.2, 0.9, 1, -2, 3, 4, 5)) {
		within(t, p.Model.Parameters[i].Name, got, want[i], 0)
	}
}

func TestSRNNLearnsANonlinearModel(t *testing.T) {
	truth := userModel{transition: "normal(2*tanh(lag(x)) + a, s)", observation: "normal(100 + 20*x, 6)"}
	table := draw(t, truth.json(), map[string]float64{"a": 0, "s": 0.8}, 300)
	best := solve(t, truth.json(), nil, table).LogLikelihood
	linear := solve(t, json.RawMessage(`{"family": "gaussian", "y": "y"}`), nil, table).LogLikelihood
	got := solve(t, json.RawMessage(`{"family": "srnn", "y": "y", "hidden": 3}`), nil, table).LogLikelihood
	// 22 parameters should gain about 10 on the true model's 2.
	if linear > best-8 || got < best-1 || got > best+25 {
		t.Errorf("the log-likelihood is %.1f, beside %.1f for the true model and %.1f for a linear one", got, best, linear)
	}
}
