package models

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/plan"
)

// Each family is written out again here with gonum's laws, and integrated on one fine, wide grid.
func TestFamiliesWithOneGaussianStateEqualBruteForce(t *testing.T) {
	const n, mu, phi, sigma, b, g = 25, 0.4, 0.8, 0.35, 0.3, -0.2
	rng := rand.New(rand.NewPCG(8, 9))
	var counts, returns, z, u, size [n]float64
	for k := range n {
		counts[k], returns[k], z[k], u[k], size[k] = float64(rng.IntN(5)), rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64(), float64(4+rng.IntN(3))
	}
	counts[9], returns[9], returns[14], returns[17] = math.NaN(), math.NaN(), 0, -9
	table := dataset.NewTable(dataset.Floats("c", counts[:]), dataset.Floats("r", returns[:]), dataset.Floats("z", z[:]), dataset.Floats("u", u[:]), dataset.Floats("s", size[:]))
	normal := func(x, mean, sd float64) float64 { return distuv.Normal{Mu: mean, Sigma: sd}.Prob(x) }
	lgamma := func(x float64) float64 { v, _ := math.Lgamma(x); return v }
	for _, c := range []struct {
		options string
		own     []float64
		rho     float64
		density func(k int, e float64) float64
	}{
		{`"family": "gaussian", "y": "r"`, []float64{0.7}, 0, func(k int, e float64) float64 { return normal(returns[k], e, 0.7) }},
		{`"family": "sv", "y": "r"`, nil, 0, func(k int, e float64) float64 { return normal(returns[k], 0, math.Exp(e/2)) }},
		{`"family": "sv", "y": "r", "leverage": true`, []float64{-0.5}, -0.5, func(k int, e float64) float64 { return normal(returns[k], 0, math.Exp(e/2)) }},
		{`"family": "sv", "y": "r", "errors": "t"`, []float64{5}, 0, func(k int, e float64) float64 {
			return distuv.StudentsT{Sigma: math.Exp(e/2) * math.Sqrt(0.6), Nu: 5}.Prob(returns[k])
		}},
		{`"family": "poisson", "y": "c", "exposure": "s"`, nil, 0, func(k int, e float64) float64 {
			return distuv.Poisson{Lambda: size[k] * math.Exp(e)}.Prob(counts[k])
		}},
		{`"family": "negative_binomial", "y": "c"`, []float64{2.5}, 0, func(k int, e float64) float64 {
			y, p := counts[k], 2.5/(2.5+math.Exp(e))
			return math.Exp(lgamma(y+2.5)-lgamma(2.5)-lgamma(y+1)) * math.Pow(p, 2.5) * math.Pow(1-p, y)
		}},
		{`"family": "binomial", "y": "c", "trials": "s"`, nil, 0, func(k int, e float64) float64 {
			return distuv.Binomial{N: size[k], P: 1 / (1 + math.Exp(-e))}.Prob(counts[k])
		}},
		{`"family": "binomial", "y": "c", "trials": 6, "link": "probit"`, nil, 0, func(k int, e float64) float64 {
			return distuv.Binomial{N: 6, P: min(distuv.UnitNormal.CDF(e), 1-1e-15)}.Prob(counts[k])
		}},
	} {
		t.Run(c.options, func(t *testing.T) {
			x, f, want := floats.Span(make([]float64, 201), -9, 9), make([]float64, 201), 0.0
			h := x[1] - x[0]
			for i := range x {
				f[i] = h * normal(x[i], mu, sigma/math.Sqrt(1-phi*phi))
			}
			for k := range n {
				next := make([]float64, len(x))
				for j, from := range x {
					mean, sd := mu+phi*(from-mu)+g*u[k], sigma
					if k > 0 && k != 10 {
						mean, sd = mean+sigma*c.rho*returns[k-1]*math.Exp(-(from+b*z[k-1])/2), sigma*math.Sqrt(1-c.rho*c.rho)
					}
					for i := range x {
						next[i] += f[j] * h * normal(x[i], mean, sd)
					}
				}
				for i := 0; k != 9 && i < len(x); i++ {
					next[i] *= c.density(k, x[i]+b*z[k])
				}
				want += math.Log(floats.Sum(next))
				floats.ScaleTo(f, 1/floats.Sum(next), next)
			}

			spec, err := Parse(json.RawMessage(`{"covariates": ["z"], "state_covariates": ["u"], ` + c.options + `}`))
			if err != nil {
				t.Fatal(err)
			}
			frame, err := spec.Arrange(table, dataset.Options{})
			if err != nil {
				t.Fatal(err)
			}
			m, err := spec.Build(frame, Setting{})
			if err != nil {
				t.Fatal(err)
			}
			chosen, err := plan.Choose(m.System, plan.Request{})
			if err != nil {
				t.Fatal(err)
			}
			likelihood, err := chosen.Likelihood(engine.Options{})
			if err != nil {
				t.Fatal(err)
			}
			theta := slices.Concat([]float64{mu, phi, sigma, b, g}, c.own)
			got, err := likelihood.Evaluate(t.Context(), theta, engine.Want{Accuracy: engine.Accuracy{Tolerance: 1e-9, Refine: 1}})
			if err != nil || math.Abs(got.Value-want) > 1e-8 || m.Count != n-1 {
				t.Errorf("log-likelihood %.10f of %d rows (%v), want %.10f", got.Value, m.Count, err, want)
			}
		})
	}
}
