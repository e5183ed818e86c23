package models

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/fault"
	"lmmd/internal/formula/tape"
	"lmmd/internal/system"
)

type hestonOptions struct {
	continuousOptions
	Jumps names `json:"jumps"`
}

func init() {
	register(family[hestonOptions]{
		Info: Info{
			Name: "heston", Summary: "Heston's continuous-time volatility model, with optional jumps in returns and in the variance.",
			Equations: []string{
				"d log S = (mu − x/2) dt + √x dW1 + J1 dN1, and y_k is the change of log S over dt",
				"dx = kappa (alpha − x) dt + xi √x (rho dW1 + √(1 − rho²) dW2) + J2 dN2",
				"N1 has rate jump_rate, and J1 ~ normal(jump_mean, jump_sd)",
				"N2 has rate variance_jump_rate, and J2 ~ exponential(variance_jump_mean)",
			},
			Options: []Option{logReturnsOption, yearsOption,
				{Name: "jumps", Type: "choices", Choices: []string{"returns", "variance"}, Description: "Where the model jumps."}},
			Parameters: []string{"mu", "kappa", "alpha", "xi", "rho", "jump_rate", "jump_mean", "jump_sd", "variance_jump_rate", "variance_jump_mean"},
			Example:    json.RawMessage(`{"model": {"family": "heston", "y": "DAX"}, "data": {"transform": "log_returns"}}`), ExampleData: "eu_stock_markets.csv",
		},
		observed: func(o *hestonOptions) []string { return []string{o.Y} },
		build:    buildHeston,
	})
}

func buildHeston(o *hestonOptions, d *data) (*Model, error) {
	for _, name := range o.Jumps {
		if choices := []string{"returns", "variance"}; !slices.Contains(choices, name) {
			d.fail(fault.At("/model/jumps", "%q is not a kind of jump%s", name, fault.Suggest(name, choices)))
		}
	}
	h := heston{dt: o.span(d, tradingDay), returnJumps: slices.Contains(o.Jumps, "returns"), varianceJumps: slices.Contains(o.Jumps, "variance")}
	parameters := []system.Parameter{unbounded("mu", 0), positive("kappa"), positive("alpha"), positive("xi"), correlation("rho")}
	if h.returnJumps {
		parameters = append(parameters, nonNegative("jump_rate"), unbounded("jump_mean", 0), nonNegative("jump_sd"))
	}
	if h.varianceJumps {
		parameters = append(parameters, nonNegative("variance_jump_rate"), positive("variance_jump_mean"))
	}
	b := d.volatility(o.Y, h.dt, h, parameters)
	// Below 1 the Feller condition fails, and the variance touches 0.
	b.derive("feller_ratio", b.named("kappa").Mul(b.named("alpha")).Times(2).Div(b.named("xi").Square()))
	return b.startingAt(h.start)
}

// heston is the model of Duffie, Pan and Singleton.
type heston struct {
	dt                         float64
	returnJumps, varianceJumps bool
}

// hestonParameters names θ, as numbers or as formulas. Those of absent jumps are zero values.
type hestonParameters[T any] struct {
	mu, kappa, alpha, xi, rho          T
	jumpRate, jumpMean, jumpSD         T
	varianceJumpRate, varianceJumpMean T
}

func nameHeston[T any](h heston, theta []T) hestonParameters[T] {
	p := hestonParameters[T]{mu: theta[0], kappa: theta[1], alpha: theta[2], xi: theta[3], rho: theta[4]}
	if h.returnJumps {
		p.jumpRate, p.jumpMean, p.jumpSD = theta[5], theta[6], theta[7]
	}
	if h.varianceJumps {
		p.varianceJumpRate, p.varianceJumpMean = theta[len(theta)-2], theta[len(theta)-1]
	}
	return p
}

// start matches the stationary mean alpha and variance alpha·xi²/(2·kappa).
func (h heston) start(y, _ []float64) []float64 {
	s := momentsOfReturns(y, h.dt)
	mu, kappa, alpha, rho := s.drift+s.variance/2, s.rate, s.variance, s.leverage
	xi := math.Sqrt(2 * kappa * alpha * s.dispersion)
	var jumps []float64
	if h.returnJumps {
		jumps = append(jumps, s.outliers, s.outlierMean, s.outlierSD)
		mu -= s.outliers * s.outlierMean
	}
	if h.varianceJumps {
		const share = 0.25 // of the variance's mean, that the jumps give
		jumps = append(jumps, share*kappa, s.variance)
		alpha *= 1 - share
		xi *= 1 - share
	}
	return append([]float64{mu, kappa, alpha, xi, rho}, jumps...)
}

// step solves the Riccati equations from B = u and A = 0:
//
//	B' = quadratic·B² − linear·B + constant
//	A' = mu·z + kappa·alpha·B + jumpRate·(E e^{z·J1} − 1) + varianceJumpRate·(E e^{B·J2} − 1)
func (h heston) step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr) {
	p := nameHeston(h, theta)
	quadratic := p.xi.Mul(p.xi).Scale(0.5)
	linear := p.kappa.Sub(p.rho.Mul(p.xi).Mul(z))
	constant := z.Mul(z.Shift(-1)).Scale(0.5)
	// B tends to the stable root at this speed.
	speed := linear.Mul(linear).Plus(-4, quadratic.Mul(constant)).Sqrt()
	root := constant.Scale(2).Div(linear.Add(speed))
	// The solution's denominator is (1 + ofZ)(1 + ofU). Its logarithm is taken in these two
	// parts, since neither crosses the negative axis: the first is that of the usual form with
	// e^{-speed·t}, and the second is a product of two numbers in the right half-plane.
	solve := func(t float64) (b, ofZ, ofU tape.Expr) {
		decay := speed.Scale(-t).Expm1()
		span := decay.Neg().Div(speed)
		ofZ = quadratic.Mul(root).Mul(span)
		shrink := ofZ.Shift(1).Inv()
		span = span.Mul(shrink).Positive()
		ofU = u.Mul(quadratic.Mul(span).Neg())
		return constant.Mul(span).Add(u.Mul(decay.Shift(1).Mul(shrink).Mul(shrink)).Div(ofU.Shift(1))), ofZ, ofU
	}
	b, ofZ, ofU := solve(h.dt)
	inflow := p.kappa.Mul(p.alpha)
	a = p.mu.Mul(z).Add(inflow.Mul(root)).Scale(h.dt).Sub(inflow.Div(quadratic).Mul(ofZ.Log1p()))
	if h.returnJumps {
		spread := p.jumpSD.Mul(z)
		a = a.Plus(h.dt, p.jumpRate.Mul(p.jumpMean.Mul(z).Plus(0.5, spread.Mul(spread)).Expm1()))
	}
	// The terms with u come last, so that those above are summed once for a whole batch.
	a = a.Sub(inflow.Div(quadratic).Mul(ofU.Log1p()))
	if h.varianceJumps {
		integral := z.Scale(0)
		for _, t := range q.Interval(h.dt, p.kappa.Float()) {
			bt, _, _ := solve(t.At)
			size := p.varianceJumpMean.Mul(bt)
			integral = integral.Plus(t.Weight, size.Div(size.Neg().Shift(1).Positive()))
		}
		a = a.Add(p.varianceJumpRate.Mul(integral))
	}
	return a, b
}

// stationary is that of a Gamma law. The jumps add the integral of their A'/(−B') over B from 0 to u.
func (h heston) stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr {
	p := nameHeston(h, theta)
	scale := p.xi.Mul(p.xi).Scale(0.5).Div(p.kappa)
	gamma := p.alpha.Div(scale).Mul(scale.Mul(u).Neg().Log1p()).Neg()
	if !h.varianceJumps {
		return gamma
	}
	size, spread := p.varianceJumpMean.Mul(u), scale.Mul(u)
	integral := u.Scale(0)
	for _, s := range q.Scales() {
		integral = integral.Plus(s.Weight, size.Scale(-s.At).Shift(1).Mul(spread.Scale(-s.At).Shift(1)).Inv())
	}
	return gamma.Add(p.varianceJumpRate.Div(p.kappa).Mul(size).Mul(integral))
}

// diffuse draws the variance a time t after v, without jumps, from its noncentral chi-squared law.
func (heston) diffuse(p *hestonParameters[float64], v, t float64, rng *rand.Rand) float64 {
	scale := -p.xi * p.xi * math.Expm1(-p.kappa*t) / (2 * p.kappa)
	shape := 2 * p.kappa * p.alpha / (p.xi * p.xi)
	if centre := v * math.Exp(-p.kappa*t) / scale; centre > 0 {
		shape += distuv.Poisson{Lambda: centre, Src: rng}.Rand()
	}
	return scale * distuv.Gamma{Alpha: shape, Beta: 1, Src: rng}.Rand()
}

// wait draws the time to the next jump of the variance.
func (h heston) wait(rate float64, rng *rand.Rand) float64 {
	if !h.varianceJumps {
		return math.Inf(1)
	}
	return rng.ExpFloat64() / rate
}

// drawStationary runs the variance from its mean until it has forgotten that, or for mostEvents
// jumps, beyond which their sum is as good as its mean.
func (h heston) drawStationary(theta []float64, rng *rand.Rand) float64 {
	p := nameHeston(h, theta)
	v := p.alpha + p.varianceJumpRate*p.varianceJumpMean/p.kappa
	left := min(forgotten/p.kappa, mostEvents/p.varianceJumpRate)
	for wait := h.wait(p.varianceJumpRate, rng); wait < left; wait = h.wait(p.varianceJumpRate, rng) {
		v = h.diffuse(&p, v, wait, rng) + p.varianceJumpMean*rng.ExpFloat64()
		left -= wait
	}
	return h.diffuse(&p, v, left, rng)
}

// drawPath draws the variance exactly at the ends of the parts, and integrates it by the trapezoid rule.
func (h heston) drawPath(theta []float64, v float64, parts int, rng *rand.Rand) (next, mean, variance float64) {
	p := nameHeston(h, theta)
	if p.varianceJumpRate*h.dt > mostEvents {
		return math.NaN(), math.NaN(), math.NaN()
	}
	parts *= relaxations(p.kappa, h.dt)
	// integral is ∫ x dt, and shock is ∫ √x dW for the variance's own Brownian motion.
	var integral, shock float64
	for range parts {
		for left := h.dt / float64(parts); left > 0; {
			wait := h.wait(p.varianceJumpRate, rng)
			t := min(wait, left)
			after := h.diffuse(&p, v, t, rng)
			integral += t * (v + after) / 2
			shock += (after - p.alpha - (v-p.alpha)*math.Exp(-p.kappa*t)) * (1 + p.kappa*t/2) / p.xi
			v = after
			if wait < left {
				v += p.varianceJumpMean * rng.ExpFloat64()
			}
			left -= t
		}
	}
	mean = p.mu*h.dt - integral/2 + p.rho*shock
	variance = (1 - p.rho*p.rho) * integral
	if p.jumpRate > 0 {
		jumps := distuv.Poisson{Lambda: p.jumpRate * h.dt, Src: rng}.Rand()
		mean += jumps * p.jumpMean
		variance += jumps * p.jumpSD * p.jumpSD
	}
	return v, mean, variance
}
