package models_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
)

// liftParticles is the log-likelihood of the lift in its usual form, a weighted sum of factors that
// share one noise, by a bootstrap particle filter.
func liftParticles(t *testing.T, y, rates, lags []float64, theta map[string]float64) (total float64) {
	const particles, burnIn = 100_000, 60
	d, power := len(rates), theta["hurst"]+0.5
	decays, kernel := mat.NewDense(d, d, nil), mat.NewVecDense(d, nil)
	for j, lag := range lags {
		kernel.SetVec(j, math.Pow(lag+1, power)-math.Pow(lag, power))
		for i, rate := range rates {
			decays.Set(j, i, math.Exp(-rate*lag))
		}
	}
	var solved mat.VecDense
	estimatetest.Must(t, solved.SolveVec(decays, kernel))
	var shares, keep [3]float64
	for i, rate := range rates {
		shares[i], keep[i] = theta["sigma"]*solved.AtVec(i), theta["phi"]*math.Exp(-rate)
	}
	type particle struct {
		factors [3]float64
		shock   float64
	}
	rng, mu := rand.New(rand.NewPCG(3, 4)), theta["mu"]
	cloud, next, weights := make([]particle, particles), make([]particle, particles), make([]float64, particles)
	for k := -burnIn; k < len(y); k++ {
		rho, sum := theta["rho"], 0.0
		if k < 1 {
			rho = 0
		}
		for n := range cloud {
			p, e := &cloud[n], mu
			noise := rho*p.shock + math.Sqrt(1-rho*rho)*rng.NormFloat64()
			for i := range d {
				p.factors[i] = keep[i]*p.factors[i] + noise
				e += shares[i] * p.factors[i]
			}
			if k >= 0 {
				p.shock = y[k] * math.Exp(-e/2)
				weights[n] = math.Exp(-(p.shock*p.shock+e)/2) / math.Sqrt(2*math.Pi)
				sum += weights[n]
			}
		}
		if k < 0 {
			continue
		}
		total += math.Log(sum / particles)
		from, reached, offset := 0, weights[0], rng.Float64()
		for n := range next {
			for reached < (float64(n)+offset)*sum/particles && from < particles-1 {
				from++
				reached += weights[from]
			}
			next[n] = cloud[from]
		}
		cloud, next = next, cloud
	}
	return total
}

func evaluateAt(t *testing.T, model string, theta map[string]float64, y []float64) float64 {
	_, res := estimatetest.Fit(t, estimate.Request{Model: json.RawMessage(model), Fixed: theta}, estimatetest.Column(y))
	return res.LogLikelihood
}

func TestRoughVolatilityEqualsAParticleFilter(t *testing.T) {
	for _, c := range []struct {
		rates, lags []float64
		leverage    bool
	}{
		{[]float64{0.7, 0}, []float64{0, 12}, false},
		{[]float64{0.7, 0}, []float64{0, 12}, true},
		{[]float64{1, 0.05, 0}, []float64{0, 8, 30}, false},
	} {
		model := fmt.Sprintf(`{"family": "rough_volatility", "y": "y", "factors": %d, "leverage": %v}`, len(c.rates), c.leverage)
		theta := map[string]float64{"mu": -1, "phi": 0.92, "sigma": 0.9, "hurst": 0.15}
		if c.leverage {
			theta["rho"] = -0.6
		}
		y := estimatetest.Simulate(t, model, theta, 40, 11)
		// The particle filter's standard error is about 0.01.
		estimatetest.Near(t, model, evaluateAt(t, model, theta, y), liftParticles(t, y, c.rates, c.lags, theta), 0.04)
	}
}

func TestAHurstIndexOfOneHalfIsPlainVolatility(t *testing.T) {
	const plain = `{"family": "sv", "y": "y"}`
	theta := map[string]float64{"mu": -1, "phi": 0.95, "sigma": 0.3}
	y := estimatetest.Simulate(t, plain, theta, 60, 12)
	want := evaluateAt(t, plain, theta, y)
	theta["hurst"] = 0.5
	for factors := 2; factors <= 3; factors++ {
		model := fmt.Sprintf(`{"family": "rough_volatility", "y": "y", "factors": %d}`, factors)
		estimatetest.Near(t, model, evaluateAt(t, model, theta, y), want, 1e-4)
	}
}
