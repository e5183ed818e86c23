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
			m := bns{o.span(d, tradingDay)}
			beta := unbounded("beta", 0)
			beta.Held = new(-0.5)
			parameters := []system.Parameter{unbounded("mu", 0), beta, unbounded("rho", 0), positive("lambda"), positive("nu"), positive("gamma")}
			return d.volatility(o.Y, m.dt, m, parameters).startingAt(m.start)
		},
	})
}

// bns is the model of Barndorff-Nielsen and Shephard with a Gamma subordinator Z.
type bns struct{ dt float64 }

// bnsParameters names θ, as numbers or as formulas.
type bnsParameters[T any] struct{ mu, beta, rho, lambda, nu, gamma T }

func nameBNS[T any](theta []T) bnsParameters[T] {
	return bnsParameters[T]{theta[0], theta[1], theta[2], theta[3], theta[4], theta[5]}
}

// start matches the stationary mean nu/gamma and variance nu/(2·gamma²).
func (m bns) start(y, _ []float64) []float64 {
	s := momentsOfReturns(y, m.dt)
	// A variance that can only decay must do so faster than it reverts in the data.
	lambda := 3 * s.rate
	nu := 1 / (2 * min(s.dispersion, 0.8))
	gamma := nu / s.variance
	rho := 0.5 * s.leverage * gamma * math.Sqrt(s.variance/(nu*lambda))
	mu := s.drift + s.variance*(0.5-rho*lambda)
	return []float64{mu, -0.5, rho, lambda, nu, gamma}
}

// step solves B' = beta·z + z²/2 − lambda·B and A' = mu·z − nu·lambda·log(1 − (B + rho·z)/gamma),
// from B = u and A = 0.
func (m bns) step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr) {
	p := nameBNS(theta)
	fixedPoint := z.Mul(p.beta.Plus(0.5, z)).Div(p.lambda)
	// solve gives B after a time t as slope·u + intercept.
	solve := func(t float64) (slope, intercept tape.Expr) {
		decay := p.lambda.Scale(-t).Expm1()
		return decay.Shift(1), fixedPoint.Mul(decay).Neg()
	}
	minusScale := p.gamma.Inv().Neg()
	integral := z.Scale(0)
	for _, t := range q.Interval(m.dt, p.lambda.Float()) {
		slope, intercept := solve(t.At)
		integral = integral.Plus(t.Weight, u.Mul(slope.Mul(minusScale)).Add(intercept.Add(p.rho.Mul(z)).Mul(minusScale)).Log1p())
	}
	slope, intercept := solve(m.dt)
	return p.mu.Mul(z).Scale(m.dt).Sub(p.nu.Mul(p.lambda).Mul(integral)), u.Mul(slope).Add(intercept)
}

// stationary is −nu·∫ log(1 − s·u/gamma)/s ds, over s from 0 to 1.
func (bns) stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr {
	p := nameBNS(theta)
	scaled := u.Div(p.gamma)
	integral := u.Scale(0)
	for _, s := range q.Scales() {
		integral = integral.Plus(-s.Weight/s.At, scaled.Scale(-s.At).Log1p())
	}
	return p.nu.Mul(integral)
}

// drawGammaProcess draws Z over a span of its own time, in parts that each jump once, at a random
// moment. It returns the total, and what is left of it after decay at rate 1.
func drawGammaProcess(nu, gamma, span float64, parts int, rng *rand.Rand) (total, left float64) {
	part := span / float64(parts)
	for i := range parts {
		jump := distuv.Gamma{Alpha: nu * part, Beta: gamma, Src: rng}.Rand()
		total += jump
		left += jump * math.Exp(-part*(float64(i)+rng.Float64()))
	}
	return total, left
}

func (bns) drawStationary(theta []float64, rng *rand.Rand) float64 {
	const partsPerRelaxation = 20
	p := nameBNS(theta)
	_, v := drawGammaProcess(p.nu, p.gamma, forgotten, partsPerRelaxation*forgotten, rng)
	return v
}

func (m bns) drawPath(theta []float64, v float64, parts int, rng *rand.Rand) (next, mean, variance float64) {
	p := nameBNS(theta)
	total, left := drawGammaProcess(p.nu, p.gamma, p.lambda*m.dt, parts*relaxations(p.lambda, m.dt), rng)
	variance = (total - left - v*math.Expm1(-p.lambda*m.dt)) / p.lambda
	return v*math.Exp(-p.lambda*m.dt) + left, p.mu*m.dt + p.beta*variance + p.rho*total, variance
}
