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
	h := heston{dt: o.span(d, tradingDay)}
	parameters := []system.Parameter{unbounded("mu", 0), positive("kappa"), positive("alpha"), positive("xi"), correlation("rho")}
	if slices.Contains(o.Jumps, "returns") {
		h.returnJumps = len(parameters)
		parameters = append(parameters, nonNegative("jump_rate"), unbounded("jump_mean", 0), nonNegative("jump_sd"))
	}
	if slices.Contains(o.Jumps, "variance") {
		h.varianceJumps = len(parameters)
		parameters = append(parameters, nonNegative("variance_jump_rate"), positive("variance_jump_mean"))
	}
	return d.volatility(o.Y, h.dt, h, parameters)
}

// derive adds 2·kappa·alpha/xi². Below 1 the Feller condition fails, and the variance touches 0.
func (heston) derive(b *builder) {
	b.derive("feller_ratio", b.named("kappa").Mul(b.named("alpha")).Times(2).Div(b.named("xi").Square()))
}

// heston is the model of Duffie, Pan and Singleton. θ starts with mu, kappa, alpha, xi and rho.
type heston struct {
	dt float64
	// returnJumps and varianceJumps are the indices in θ of the jumps' rates, or 0 without them.
	// The jumps' other parameters follow.
	returnJumps, varianceJumps int
}

// start matches the stationary mean alpha and variance alpha·xi²/(2·kappa).
func (h heston) start(s returnsSketch) []float64 {
	theta := []float64{s.drift + s.variance/2, s.rate, s.variance, math.Sqrt(2 * s.rate * s.variance * s.dispersion), s.leverage}
	if h.returnJumps > 0 {
		theta = append(theta, s.outliers, s.outlierMean, s.outlierSD)
		theta[0] -= s.outliers * s.outlierMean
	}
	if h.varianceJumps > 0 {
		// The jumps give a quarter of the mean.
		theta = append(theta, s.rate/4, s.variance)
		theta[2], theta[3] = 0.75*theta[2], 0.75*theta[3]
	}
	return theta
}

func (h heston) step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr) {
	var (
		mu, kappa, alpha, xi, rho = theta[0], theta[1], theta[2], theta[3], theta[4]
		// B solves B' = curve·B² − pull·B + push from B = u, and root is its stable fixed point.
		curve = xi.Mul(xi).Scale(0.5)
		pull  = kappa.Sub(rho.Mul(xi).Mul(z))
		push  = z.Mul(z.Shift(-1)).Scale(0.5)
		speed = pull.Mul(pull).Plus(-4, curve.Mul(push)).Sqrt()
		root  = push.Scale(2).Div(pull.Add(speed))
	)
	// The solution's denominator is (1 + fixed)(1 + moving). Its logarithm is taken in these two
	// parts, since neither crosses the negative axis: the first is that of the usual form with
	// e^{-speed·t}, and the second is a product of two numbers in the right half-plane.
	solve := func(t float64) (b, fixed, moving tape.Expr) {
		decay := speed.Scale(-t).Expm1()
		span := decay.Neg().Div(speed)
		fixed = curve.Mul(root).Mul(span)
		shrink := fixed.Shift(1).Inv()
		span = span.Mul(shrink).Positive()
		moving = u.Mul(curve.Mul(span).Neg())
		return push.Mul(span).Add(u.Mul(decay.Shift(1).Mul(shrink).Mul(shrink)).Div(moving.Shift(1))), fixed, moving
	}
	b, fixed, moving := solve(h.dt)
	level := kappa.Mul(alpha)
	a = mu.Mul(z).Add(level.Mul(root)).Scale(h.dt).Sub(level.Div(curve).Mul(fixed.Log1p()))
	if i := h.returnJumps; i > 0 {
		rate, mean, spread := theta[i], theta[i+1], theta[i+2].Mul(z)
		a = a.Plus(h.dt, rate.Mul(mean.Mul(z).Plus(0.5, spread.Mul(spread)).Expm1()))
	}
	a = a.Sub(level.Div(curve).Mul(moving.Log1p()))
	if i := h.varianceJumps; i > 0 {
		sum := z.Scale(0)
		for _, p := range q.Interval(h.dt, kappa.Float()) {
			bt, _, _ := solve(p.At)
			size := theta[i+1].Mul(bt)
			sum = sum.Plus(p.Weight, size.Div(size.Neg().Shift(1).Positive()))
		}
		a = a.Add(theta[i].Mul(sum))
	}
	return a, b
}

func (h heston) stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr {
	kappa, alpha, xi := theta[1], theta[2], theta[3]
	scale := xi.Mul(xi).Scale(0.5).Div(kappa)
	s := alpha.Div(scale).Mul(scale.Mul(u).Neg().Log1p()).Neg()
	if i := h.varianceJumps; i > 0 {
		size, spread, sum := theta[i+1].Mul(u), scale.Mul(u), u.Scale(0)
		for _, p := range q.Scales() {
			sum = sum.Plus(p.Weight, size.Scale(-p.At).Shift(1).Mul(spread.Scale(-p.At).Shift(1)).Inv())
		}
		s = s.Add(theta[i].Div(kappa).Mul(size).Mul(sum))
	}
	return s
}

// diffuse draws the variance a time t after v, without jumps, from its noncentral chi-squared law.
func (heston) diffuse(theta []float64, v, t float64, rng *rand.Rand) float64 {
	kappa, alpha, xi := theta[1], theta[2], theta[3]
	scale, shape := -xi*xi*math.Expm1(-kappa*t)/(2*kappa), 2*kappa*alpha/(xi*xi)
	if centre := v * math.Exp(-kappa*t) / scale; centre > 0 {
		shape += distuv.Poisson{Lambda: centre, Src: rng}.Rand()
	}
	return scale * distuv.Gamma{Alpha: shape, Beta: 1, Src: rng}.Rand()
}

// wait draws the time to the next jump of the variance.
func (h heston) wait(theta []float64, rng *rand.Rand) float64 {
	if h.varianceJumps == 0 {
		return math.Inf(1)
	}
	return rng.ExpFloat64() / theta[h.varianceJumps]
}

func (h heston) begin(theta []float64, rng *rand.Rand) float64 {
	v, left := theta[2], forgotten/theta[1]
	if h.varianceJumps > 0 {
		// Beyond so many jumps, their sum is as good as its mean.
		rate, size := theta[h.varianceJumps], theta[h.varianceJumps+1]
		v, left = v+rate*size/theta[1], min(left, mostEvents/rate)
	}
	for wait := h.wait(theta, rng); wait < left; wait = h.wait(theta, rng) {
		v, left = h.diffuse(theta, v, wait, rng)+theta[h.varianceJumps+1]*rng.ExpFloat64(), left-wait
	}
	return h.diffuse(theta, v, left, rng)
}

// move draws the variance exactly at the ends of the parts, and integrates it by the trapezoid rule.
func (h heston) move(theta []float64, v float64, parts int, rng *rand.Rand) (next, mean, variance float64) {
	mu, kappa, alpha, xi, rho := theta[0], theta[1], theta[2], theta[3], theta[4]
	if h.varianceJumps > 0 && theta[h.varianceJumps]*h.dt > mostEvents {
		return math.NaN(), math.NaN(), math.NaN()
	}
	// The trapezoid rule needs parts that are short beside the time of reversion.
	parts *= int(min(math.Ceil(kappa*h.dt), 100))
	var integral, shock float64
	for range parts {
		for left := h.dt / float64(parts); left > 0; {
			wait := h.wait(theta, rng)
			t := min(wait, left)
			after := h.diffuse(theta, v, t, rng)
			integral += t * (v + after) / 2
			shock += (after - alpha - (v-alpha)*math.Exp(-kappa*t)) * (1 + kappa*t/2) / xi
			if v = after; wait < left {
				v += theta[h.varianceJumps+1] * rng.ExpFloat64()
			}
			left -= t
		}
	}
	mean, variance = mu*h.dt-integral/2+rho*shock, (1-rho*rho)*integral
	if i := h.returnJumps; i > 0 && theta[i] > 0 {
		jumps := distuv.Poisson{Lambda: theta[i] * h.dt, Src: rng}.Rand()
		mean, variance = mean+jumps*theta[i+1], variance+jumps*theta[i+2]*theta[i+2]
	}
	return v, mean, variance
}
