package models

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/fault"
	"lmmd/internal/formula/tape"
	"lmmd/internal/system"
)

func init() {
	register(family[continuousOptions]{
		Info: Info{
			Name: "hawkes", Summary: "Self-exciting events, counted in bins: each event raises the intensity, which then decays.",
			Equations: []string{"dx = −beta (x − mu) dt + alpha dN, with alpha < beta", "N has intensity x, and y_k counts its events over dt"},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The count of events in each bin."},
				{Name: "dt", Type: "number", Default: 1, Description: "The length of a bin."},
			},
			Parameters: []string{"mu", "alpha", "beta"},
			Example:    json.RawMessage(`{"model": {"family": "hawkes", "y": "events"}}`), ExampleData: "sim_hawkes.csv",
		},
		observed: func(o *continuousOptions) []string { return []string{o.Y} },
		build:    buildHawkes,
	})
}

// fastestDecay bounds beta·dt. Past it, every cluster of events lies within one bin.
const fastestDecay = 30

func buildHawkes(o *continuousOptions, d *data) (*Model, error) {
	h := hawkes{o.span(d, 1)}
	y := d.counts(o.Y, "/model/y")
	d.require(y, "this model takes at most 2000 events in a bin: use shorter bins, or the negative_binomial family", func(v float64) bool { return v <= 2000 })
	b := d.affine(y, &system.Affine{Step: h.step, Stationary: h.stationary, Check: h.check, Floor: new(0), DrawStationary: h.drawStationary, DrawStep: h.drawBin},
		[]system.Parameter{positive("mu"), positive("alpha"), {Name: "beta", Max: fastestDecay / h.dt}})
	b.derive("branching_ratio", b.named("alpha").Div(b.named("beta")))
	return b.startingAt(h.start)
}

// hawkes is the Hawkes process with exponential decay, counted in bins of length dt. The state V of
// its transform is the excess of the intensity over mu.
type hawkes struct{ dt float64 }

// nameHawkes names θ, as numbers or as formulas.
func nameHawkes[T any](theta []T) (mu, alpha, beta T) { return theta[0], theta[1], theta[2] }

func (hawkes) check(theta []float64) string {
	if _, alpha, beta := nameHawkes(theta); alpha >= beta {
		return "alpha must be below beta, or the process explodes"
	}
	return ""
}

// start matches the mean, and the variance of long bins, which is the mean over (1 − alpha/beta)².
// The autocovariance decays by (beta − alpha)·dt for each lag. Each is kept within a usual range.
func (h hawkes) start(counts, given []float64) []float64 {
	mean, ratio, decay := 1.0, 0.3, 0.7
	if len(counts) > 4 {
		mean = max(stat.Mean(counts, nil), 0.5/float64(len(counts)))
		centred := slices.Clone(counts)
		centre(centred)
		first, later := covariance(centred, centred, 1, 3), covariance(centred, centred, 4, 6)
		if first > 0 && later > 0 {
			decay = min(max(math.Log(first/later)/3, 0.02), 1)
		}
		total := covariance(centred, centred, 0, 0) + 2*max(first, 0)*math.Exp(decay)/-math.Expm1(-decay)
		ratio = min(max(1-math.Sqrt(mean/total), 0.1), 0.95)
	}
	beta := min(decay/(1-ratio), 5) / h.dt
	switch _, givenAlpha, givenBeta := nameHawkes(given); {
	case !math.IsNaN(givenBeta):
		beta = givenBeta
	case !math.IsNaN(givenAlpha):
		beta = min(givenAlpha/ratio, (givenAlpha+fastestDecay/h.dt)/2)
	}
	return []float64{mean * (1 - ratio) / h.dt, ratio * beta, beta}
}

// step solves B' = −beta·B + g and A' = mu·g, where g = e^{z + alpha·B} − 1, by Lawson's
// Runge-Kutta method. That takes the decay exactly, so the steps need not follow large u.
func (h hawkes) step(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr) {
	mu, alpha, beta := nameHawkes(theta)
	steps := q.Steps(beta.Float() * h.dt)
	t := h.dt / float64(steps)
	decay := beta.Scale(-t / 2).Exp()
	g := func(b tape.Expr) tape.Expr { return alpha.Mul(b).Add(z).Expm1() }
	a, b = z.Scale(0), u
	for range steps {
		first, middle := g(b), decay.Mul(b)
		carried := decay.Mul(first)
		second := g(middle.Plus(t/2, carried))
		third := g(middle.Plus(t/2, second))
		fourth := g(decay.Mul(middle.Plus(t, third)))
		inner := second.Add(third)
		a = a.Plus(t/6, first.Plus(2, inner).Add(fourth))
		b = decay.Mul(middle.Plus(t/6, carried.Plus(2, inner))).Plus(t/6, fourth)
	}
	return mu.Mul(a), b
}

// stationary integrates A'/(−B') over B from 0 to u, at z = 0.
func (hawkes) stationary(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr {
	const tiny = 1e-80 // keeps the ratio finite at u = 0, where the factor u makes the result 0
	mu, alpha, beta := nameHawkes(theta)
	rise, fall := alpha.Mul(u), beta.Mul(u)
	integral := u.Scale(0)
	for _, s := range q.Scales() {
		g := rise.Scale(s.At).Expm1()
		integral = integral.Plus(s.Weight, g.Div(fall.Scale(s.At).Sub(g).Shift(-tiny)))
	}
	return mu.Mul(u).Mul(integral)
}

// drawStationary runs the process from its mean intensity until it has forgotten that.
func (h hawkes) drawStationary(theta []float64, rng *rand.Rand) (float64, error) {
	if reason := h.check(theta); reason != "" {
		return 0, fault.At("/parameters", "%s", reason)
	}
	mu, alpha, beta := nameHawkes(theta)
	reversion := beta - alpha
	x, _ := h.thin(theta, mu*beta/reversion, forgotten/reversion, rng)
	return x, nil
}

// drawBin draws the events of one bin, from the intensity x.
func (h hawkes) drawBin(theta []float64, x float64, rng *rand.Rand) (after, events float64, err error) {
	after, events = h.thin(theta, x, h.dt, rng)
	if events > mostEvents {
		return 0, 0, errTooManyEvents
	}
	return after, events, nil
}

// thin draws the events of a span of time by thinning, from the intensity x. It gives up, with
// more than mostEvents, when they are too many.
func (hawkes) thin(theta []float64, x, span float64, rng *rand.Rand) (after, events float64) {
	mu, alpha, beta := nameHawkes(theta)
	for events <= mostEvents {
		ceiling := x
		wait := rng.ExpFloat64() / ceiling
		x = mu + (x-mu)*math.Exp(-beta*min(wait, span))
		if wait >= span {
			break
		}
		span -= wait
		if rng.Float64()*ceiling < x {
			x += alpha
			events++
		}
	}
	return x, events
}
