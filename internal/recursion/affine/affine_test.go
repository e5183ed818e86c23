package affine

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

var (
	exact    = recursion.Want{Tolerance: 1e-5}
	filtered = recursion.Want{Tolerance: 1e-4, Filtered: true}
)

func TestExponentialsFollowTheBasisFunctions(t *testing.T) {
	for l, g := range map[level]grid{0: {1, 0.12, 0, 30}, 3: {1, 0.06, 30, 70}, 6: {1, 0.02, 0, 60}} {
		b, misfit, worst := localBasis(g, l), make([]float64, g.size()), 0.0
		for position := 0.013; position < float64(g.hi+60); position += 0.37 {
			g.cardinals(misfit, position, l.window())
			for m, u := range b.exponents {
				e := cmplx.Exp(scale(g.at(position), u))
				simd.Axpy(misfit, -real(e), b.coefficients.Row(2*m))
				simd.Axpy(misfit, -imag(e), b.coefficients.Row(2*m+1))
			}
			worst = max(worst, floats.Norm(misfit, math.Inf(1)))
		}
		near(t, fmt.Sprint("the misfit at level ", l), worst, 0, 2*l.epsilon())
	}
}

func TestCisIsTheComplexExponential(t *testing.T) {
	for angle := -300.0; angle < 300; angle += 0.0137 {
		near(t, "the error", cmplx.Abs(cis(angle)-cmplx.Rect(1, angle)), 0, 4e-16*(2+math.Abs(angle)))
	}
}

func TestCountsMatchTheClosedForm(t *testing.T) {
	theta := []float64{2.5, 1.2}
	d, err := recursion.Evaluate(t.Context(), solve(t, frozen(frozenCounts), theta, recursion.Options{Free: []int{0, 1}}, exact), 2, engine.Hessian)
	must(t, err)
	closed := func(theta []float64) float64 { return frozenLogLikelihood(theta, frozenCounts) }
	near(t, "the log-likelihood", d.Value, closed(theta), 1e-5)
	near(t, "the gradient's error", floats.Distance(d.Gradient, reference.Gradient(closed, theta, 1e-3), 2), 0, 1e-4)
	near(t, "the Hessian's error", floats.Distance(d.Hessian, reference.Hessian(closed, theta, 1e-3), 2), 0, 1e-4)
}

func TestSingularDensityMatchesQuadrature(t *testing.T) {
	d, plain := newDense(), autoregressiveData(400)
	plain[7], plain[8] = math.NaN(), math.NaN()
	crashed := slices.Clone(plain)
	// This row has a probability of about 1e-14, and only a tilted line can show it.
	crashed[200] = -24
	for name, y := range map[string][]float64{"plain": plain, "crashed": crashed} {
		want, _ := d.filter(y)
		for _, tolerance := range []float64{1e-2, 1e-4} {
			c := solve(t, autoregressive(y), singular, recursion.Options{}, recursion.Want{Tolerance: tolerance})
			near(t, name+" log-likelihood", c.logLikelihood, want, tolerance)
			if name == "crashed" && len(c.table.lines) < 2 {
				t.Error("the crash took no tilted line")
			}
		}
	}
}

func TestDerivativesMatchDifferences(t *testing.T) {
	y := autoregressiveData(150)
	y[7], y[90] = math.NaN(), -14
	options := recursion.Options{Free: []int{0, 1, 2, 3}}
	evaluate := func(theta []float64, order engine.Order) engine.Derivatives {
		d, err := recursion.Evaluate(t.Context(), solve(t, autoregressive(y), theta, options, exact), 4, order)
		must(t, err)
		return d
	}
	got := evaluate(singular, engine.Hessian)
	slopes := reference.Jacobian(func(theta []float64) []float64 {
		d := evaluate(theta, engine.Gradient)
		return append(d.Gradient, d.Value)
	}, singular, 2e-3)
	scores := make([]float64, 4)
	c := solve(t, autoregressive(y), singular, options, filtered)
	must(t, recursion.Scores(t.Context(), c, 4, func(_ int, score []float64) { floats.Add(scores, score) }))
	for i := range 4 {
		near(t, "the gradient", got.Gradient[i], slopes[i][4], 3e-3)
		near(t, "the sum of the scores", scores[i], got.Gradient[i], 1e-3)
		for j := range 4 {
			near(t, "the Hessian", got.Hessian[4*i+j], slopes[i][j], 1e-3*math.Sqrt(math.Abs(slopes[i][i]*slopes[j][j])))
		}
	}
}

func TestBeliefsMatchTheClosedForm(t *testing.T) {
	theta, y := []float64{2.5, 1.2}, frozenCounts
	c := solve(t, frozen(y), theta, recursion.Options{}, filtered)
	check := func(b engine.Belief, err error, rows int) {
		must(t, err)
		got, want, means := b.Marginal(0), frozenPosterior(theta, y[:rows]), []float64{0}
		mean, sd := got.Moments()
		b.Means(means)
		near(t, "the mean", mean, want.Mean(), 1e-4)
		near(t, "the mean of the observation", means[0], want.Mean(), 1e-4)
		near(t, "the standard deviation", sd, want.StdDev(), 1e-4)
		near(t, "the mode", got.Mode(), want.Mode(), 0.01)
		near(t, "the density", got.Density(3), want.Prob(3), 2e-3)
		for _, p := range []float64{0.025, 0.5, 0.975} {
			near(t, "a quantile", got.Quantile(p), want.Quantile(p), 2e-3)
		}
	}
	_, err := recursion.Smooth(t.Context(), c, func(k int, prev, f, b []float64) error {
		belief, err := c.Predicted(k, prev)
		check(belief, err, k)
		belief, err = c.Posterior(k, prev, f, nil)
		check(belief, err, k+1)
		belief, err = c.Posterior(k, prev, f, b)
		check(belief, err, len(y))
		law, err := c.Predictive(k, 0, prev)
		sum := 0.0
		for count := 60.0; count >= 0; count-- {
			if below, above := law.Tails(count); count < 15 {
				near(t, "the upper tail, relative to the true one,", above/sum, 1, 1e-3)
				near(t, "the sum of the tails", below+above, 1, 1e-12)
			}
			sum += frozenNext(theta, y[:k], count)
			if count == 60 && k < 3 {
				// The early laws have long tails.
				for far := 61.0; far < 150; far++ {
					sum += frozenNext(theta, y[:k], far)
				}
			}
		}
		return err
	})
	must(t, err)
}

// last returns the filtered vector of the chain's last row.
func last(t *testing.T, c *reader) []float64 {
	record, err := recursion.Record(t.Context(), c)
	must(t, err)
	_, end := c.Span()
	return record.Filtered(end - 1)
}

func TestExtrasAreAveragedOverTheStateThatUsersSee(t *testing.T) {
	theta, k, graph := []float64{2.5, 1.2, 0.7}, frozen(frozenCounts), formula.NewGraph()
	k.System.Affine.Floor = new(2)
	k.System.Extras = []system.Extra{{Value: graph.Var(formula.State, 0).Square().Mul(graph.Var(formula.Param, 0))}}
	c := solve(t, k, theta, recursion.Options{}, filtered)
	belief, err := c.Predicted(len(frozenCounts), last(t, c))
	must(t, err)
	means, law := make([]float64, 2), frozenPosterior(theta, frozenCounts)
	belief.Means(means)
	near(t, "the mean", means[1], theta[0]*(law.Variance()+math.Pow(law.Mean()+theta[2], 2)), 1e-3)
}

func TestPredictiveTailsKeepRelativeAccuracy(t *testing.T) {
	d, y := newDense(), autoregressiveData(60)
	_, p := d.filter(y)
	c := solve(t, autoregressive(y), singular, recursion.Options{}, filtered)
	law, err := c.Predictive(len(y), 0, last(t, c))
	must(t, err)
	mean, sd := law.Moments()
	v, spread := stat.PopMeanVariance(d.states, p)
	near(t, "the mean", mean, singular[3]*v, 1e-5)
	near(t, "the variance", sd*sd, calm+v+singular[3]*singular[3]*spread, 1e-4)
	for _, at := range []float64{-12, -4, -0.5, 0, 0.3, 3, 10} {
		var wantBelow, wantAbove float64
		for i, weight := range p {
			law := d.observation(i)
			wantBelow, wantAbove = wantBelow+weight*law.CDF(at), wantAbove+weight*law.CDF(2*law.Mu-at)
		}
		below, above := law.Tails(at)
		near(t, fmt.Sprint("the relative lower tail at ", at), below/wantBelow, 1, 1e-3)
		near(t, fmt.Sprint("the relative upper tail at ", at), above/wantAbove, 1, 1e-3)
	}
}

func TestResumingEqualsAFullPass(t *testing.T) {
	const row = 80
	y := autoregressiveData(120)
	y[110] = -20
	d := newDense()
	whole, _ := d.filter(y)
	start, _ := d.filter(y[:row])
	before := solve(t, autoregressive(y[:row]), singular, recursion.Options{}, filtered)
	options := recursion.Options{Resume: &engine.Snapshot{Row: row, State: before.Snapshot(row-1, last(t, before))}}
	for refine := range 2 {
		after := solve(t, autoregressive(y), singular, options, recursion.Want{Tolerance: 1e-4, Filtered: true, Refine: refine})
		near(t, "the log-likelihood of the new rows", after.logLikelihood, whole-start, 1e-3)
	}
	options.Resume.State[0]++
	if _, err := autoregressive(y).Process(options); err == nil {
		t.Error("a snapshot of an unknown format was taken")
	}
}

func TestPathsHaveTheSmoothedMoments(t *testing.T) {
	const draws = 4000
	y := autoregressiveData(30)
	c := solve(t, autoregressive(y), singular, recursion.Options{}, filtered)
	record, err := recursion.Record(t.Context(), c)
	must(t, err)
	paths, err := c.Sample(t.Context(), rand.New(rand.NewPCG(3, 4)), draws, record.Filtered)
	must(t, err)
	at := func(k int) (states []float64) {
		for _, path := range paths {
			states = append(states, path[0][k])
		}
		return states
	}
	_, err = recursion.Smooth(t.Context(), c, func(k int, prev, f, b []float64) error {
		belief, err := c.Posterior(k, prev, f, b)
		mean, sd := belief.Marginal(0).Moments()
		near(t, "the mean of the draws", stat.Mean(at(k), nil), mean, 4*sd/math.Sqrt(draws))
		near(t, "their standard deviation", stat.StdDev(at(k), nil), sd, 0.1*sd)
		if k > 0 {
			var change, mass float64
			for i, from := range c.table.basis.nodes {
				for j, to := range c.table.basis.nodes {
					weight := prev[i] * c.step.matrix.Row(i)[j] * b[j]
					change, mass = change+weight*(to-from)*(to-from), mass+weight
				}
			}
			near(t, "their relative mean squared change", math.Pow(floats.Distance(at(k), at(k-1), 2), 2)/draws/(change/mass), 1, 0.2)
		}
		return err
	})
	must(t, err)
}

// TestFixedTruncationIsThePapers runs Corollary 2 as written, on the coefficients of the density.
func TestFixedTruncationIsThePapers(t *testing.T) {
	const order, width, period = 6, 12.0, 64
	theta := []float64{6, 0.6}
	for _, fejer := range []bool{false, true} {
		frequency := func(l int) complex128 { return complex(0, 2*math.Pi*float64(l-order)/width) }
		taper := func(l int) complex128 {
			if fejer {
				return complex(1-math.Abs(float64(l-order))/(order+1), 0)
			}
			return 1
		}
		coefficients, want := make([]complex128, 2*order+1), 0.0
		for l := range coefficients {
			coefficients[l] = taper(l) * cmplx.Pow(1+frequency(l)*complex(theta[1], 0), complex(-theta[0], 0)) / width
		}
		for _, y := range observed(frozenCounts) {
			next := make([]complex128, len(coefficients))
			for l := range next {
				for s, c := range coefficients {
					for r := range period {
						z := complex(0, 2*math.Pi*float64(r)/period)
						phi := complex(width, 0)
						if rate := frequency(s) - frequency(l) + cmplx.Exp(z) - 1; rate != 0 {
							phi = (cmplx.Exp(rate*width) - 1) / rate
						}
						next[l] += taper(l) * c * cmplx.Exp(-z*complex(y, 0)) * phi / (period * width)
					}
				}
			}
			likelihood := next[order] * width
			for l := range next {
				coefficients[l] = next[l] / likelihood
			}
			want += math.Log(real(likelihood))
		}
		k := frozen(observed(frozenCounts))
		k.Truncation = &engine.Truncation{Fejer: fejer, Order: order, Box: [][2]float64{{0, width}}}
		near(t, "the log-likelihood", solve(t, k, theta, recursion.Options{}, exact).logLikelihood, want, 1e-6)
	}
}

func TestLimitsAreReported(t *testing.T) {
	m := autoregressive(autoregressiveData(50))
	for _, truncation := range []engine.Truncation{{Order: 10, Box: [][2]float64{{-1, 1}}}, {Order: 500, Box: [][2]float64{{0, 1}}}} {
		if _, err := (Kernel{m.System, &truncation}).Process(recursion.Options{}); fault.As(err) == nil {
			t.Errorf("the truncation %v gave the error %v, want a fault", truncation, err)
		}
	}
	p, err := m.Process(recursion.Options{Memory: 1 << 16})
	must(t, err)
	if _, err := p.Chain(t.Context(), singular, exact); !errors.Is(err, engine.ErrUnusable) {
		t.Errorf("too little memory gave the error %v", err)
	}

	p, err = m.Process(recursion.Options{Free: []int{0}})
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	c, err := p.Chain(ctx, singular, exact)
	must(t, err)
	cancel()
	if _, err := recursion.Evaluate(t.Context(), c, 1, engine.Hessian); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled chain gave the error %v", err)
	}
}
