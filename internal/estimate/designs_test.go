package estimate_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/fault"
	"lmmd/internal/reference"
)

var designs = flag.Int("designs", 48, "how many random designs to fit")

// randomDesign draws a model with one Gaussian state, its parameters and a series, which may have
// gaps or an outlier.
func randomDesign(t *testing.T, seed uint64) (family string, truth map[string]float64, y []float64) {
	rng := rand.New(rand.NewPCG(seed, 9))
	between := func(lo, hi float64) float64 { return lo * math.Pow(hi/lo, rng.Float64()) }
	phi := 1 - between(0.004, 1.6)
	truth = map[string]float64{"mu": 2 * rng.NormFloat64(), "phi": phi, "sigma": between(0.2, 1.5) * math.Sqrt(1-phi*phi)}
	switch family = []string{"gaussian", "sv", "poisson", "negative_binomial"}[seed%4]; family {
	case "gaussian":
		truth["tau"] = between(0.02, 2)
	case "negative_binomial":
		truth["size"] = between(1, 100)
		fallthrough
	case "poisson":
		truth["mu"] = 2 + math.Abs(truth["mu"]) - rng.Float64()*3
	}
	y = estimatetest.Simulate(t, modelOf(family), truth, int(between(60, 1500)), seed)
	switch k := rng.IntN(len(y) - 20); rng.IntN(5) {
	case 0:
		copy(y[k:], slices.Repeat([]float64{math.NaN()}, 20))
	case 1:
		y[k] = math.Ceil(3 * max(slices.Max(y), -slices.Min(y)))
	}
	return family, truth, y
}

func modelOf(family string) string { return fmt.Sprintf(`{"family": %q, "y": "y"}`, family) }

// A search carries its windows from one point to the next. What it reports must be what a
// computation that starts afresh finds, and for the linear model what the Kalman filter does.
func TestRandomDesignsReportTheirTrueMaximum(t *testing.T) {
	for seed := range uint64(*designs) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			family, truth, y := randomDesign(t, seed)
			fit := func(req estimate.Request) *estimate.Result {
				req.Model = json.RawMessage(modelOf(family))
				_, res := estimatetest.Fit(t, req, estimatetest.Column(y))
				return res
			}
			res, found, tight := fit(estimate.Request{}), map[string]float64{}, estimate.Numerics{Tolerance: new(1e-9)}
			for _, p := range res.Parameters {
				found[p.Name] = p.Estimate
			}
			if !res.Converged || slices.ContainsFunc(res.Warnings, func(w fault.Warning) bool { return w.Code == "inexact" }) {
				t.Fatalf("%s at %v stopped at %v: %v", family, truth, found, res.Warnings)
			}
			want := reference.AR1LogLikelihood(y, found["mu"], found["phi"], found["sigma"], found["tau"])
			if family != "gaussian" {
				want = fit(estimate.Request{Fixed: found, Numerics: tight}).LogLikelihood
			}
			estimatetest.Near(t, family+" log-likelihood", res.LogLikelihood, want, 1e-6)
			if atTruth := fit(estimate.Request{Fixed: truth}).LogLikelihood; atTruth > res.LogLikelihood+1e-5 {
				t.Errorf("%s: the maximum is %v at %v, and the truth %v has %v", family, res.LogLikelihood, found, truth, atTruth)
			}
			if len(res.Warnings) > 0 {
				return
			}
			again := fit(estimate.Request{Start: found, Numerics: tight})
			estimatetest.Near(t, family+" maximum", res.LogLikelihood, again.LogLikelihood, 2e-6)
			for i, p := range res.Parameters {
				estimatetest.Near(t, family+" relative standard error of "+p.Name, float64(p.StdError/again.Parameters[i].StdError), 1, 0.005)
			}
		})
	}
}

// This series also has a maximum at phi = −0.34, which is 6.9 lower.
func TestAVolatilityFitPassesOverALowerMaximum(t *testing.T) {
	y := estimatetest.Simulate(t, modelOf("sv"), map[string]float64{"mu": -7.3, "phi": 0.9, "sigma": 0.363}, 500, 1662)
	for _, start := range []map[string]float64{nil, {"phi": -0.3, "sigma": 0.7}} {
		_, res := estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(modelOf("sv")), Start: start}, estimatetest.Column(y))
		estimatetest.Near(t, "phi", res.Parameters[1].Estimate, 0.8915, 1e-3)
	}
}
