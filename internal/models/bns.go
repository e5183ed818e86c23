package models

import (
	"encoding/json"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/formula/tape"
	"lmmd/internal/system"
)

func init() {
	register(family[continuousOptions]{
		Info: Info{
			Name: "bns", Summary: "Barndorff-Nielsen and Shephard's continuous-time model: a variance that jumps up and decays.",
			Equations: []string{
				"d log S = (mu + beta x) dt + √x dW + rho dZ(lambda t), and y_k is the change of log S over dt",
				"dx = −lambda x dt + dZ(lambda t)",
				"Z(t) is a Gamma process, with shape nu t and rate gamma",
			},
			Options:    []Option{logReturnsOption, yearsOption},
			Parameters: []string{"mu", "beta", "rho", "lambda", "nu", "gamma"},
			Example:    json.RawMessage(`{"model": {"family": "bns", "y": "DAX"}, "data": {"transform": "log_returns"}}`), ExampleData: "eu_stock_markets.csv",
		},
		observed: func(o *continuousOptions) []string { return []string{o.Y} },
		build: func(o *continuousOptions, d *data) (*Model, error) {
			m, beta := bns{o.span(d, tradingDay)}, unbounded("beta", 0)
			beta.Held = new(-0.5)
			return d.volatility(o.Y, m.dt, m, []system.Parameter{unbounded("mu", 0), beta, unbounded("rho", 0), positive("lambda"), positive("nu"), positive("gamma")})
		},
	})
}

// bns is the model of Barndorff-Nielsen and Shephard with a Gamma subordinator. θ is mu, beta,
// rho, lambda, nu and gamma.
type bns struct{ dt float64 }

func (bns) derive(*builder) {}

// start matches the stationary mean nu/gamma and variance nu/(2·gamma²).
func (bns) start(s returnsSketch) []float64 {
	// A variance that can only decay must do so faster than it reverts in the data.
	lambda, nu := 3*s.rate, 1/(2*min(s.dispersion, 0.8))
	gamma := nu / s.variance
	rho := 0.5 * s.leverage * gamma * math.Sqrt(s.variance/(nu*lambda))
	return []float64{s.drift + s.variance*(0.5-rho*lambda), -0.5, rho, lambda, nu, gamma}
}

func (m bns) step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr) {
	var (
		mu, beta, rho, lambda, nu, gamma = theta[0], theta[1], theta[2], theta[3], theta[4], theta[5]

		push, size = z.Mul(beta.Plus(0.5, z)).Div(lambda), gamma.Inv().Neg()
		sum        = z.Scale(0)
	)
	// solve gives B after a time t as slope·u + intercept.
	solve := func(t float64) (slope, intercept tape.Expr) {
		decay := lambda.Scale(-t).Expm1()
		return decay.Shift(1), push.Mul(decay).Neg()
	}
	for _, p := range q.Interval(m.dt, lambda.Float()) {
		slope, intercept := solve(p.At)
		sum = sum.Plus(p.Weight, u.Mul(slope.Mul(size)).Add(intercept.Add(rho.Mul(z)).Mul(size)).Log1p())
	}
	slope, intercept := solve(m.dt)
	return mu.Mul(z).Scale(m.dt).Sub(nu.Mul(lambda).Mul(sum)), u.Mul(slope).Add(intercept)
}

func (bns) stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr {
	size, sum := u.Div(theta[5]), u.Scale(0)
	for _, p := range q.Scales() {
		sum = sum.Plus(-p.Weight/p.At, size.Scale(-p.At).Log1p())
	}
	return theta[4].Mul(sum)
}

// drive draws the subordinator over a span of its own time, in parts that each jump once, at a
// random moment. It returns the total, and what is left of it after decay at rate 1.
func (bns) drive(theta []float64, span float64, parts int, rng *rand.Rand) (total, left float64) {
	part := span / float64(parts)
	for i := range parts {
		jump := distuv.Gamma{Alpha: theta[4] * part, Beta: theta[5], Src: rng}.Rand()
		total, left = total+jump, left+jump*math.Exp(-part*(float64(i)+rng.Float64()))
	}
	return total, left
}

func (m bns) begin(theta []float64, rng *rand.Rand) float64 {
	_, v := m.drive(theta, forgotten, 20*forgotten, rng)
	return v
}

func (m bns) move(theta []float64, v float64, parts int, rng *rand.Rand) (next, mean, variance float64) {
	mu, beta, rho, lambda := theta[0], theta[1], theta[2], theta[3]
	total, left := m.drive(theta, lambda*m.dt, parts*int(min(math.Ceil(lambda*m.dt), 100)), rng)
	variance = (total - left - v*math.Expm1(-lambda*m.dt)) / lambda
	return v*math.Exp(-lambda*m.dt) + left, mu*m.dt + beta*variance + rho*total, variance
}
