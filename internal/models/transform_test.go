package models

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/formula/tape"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/affine"
	"lmmd/internal/system"
)

// fellerFails has 2·kappa·alpha/xi² = 0.6, and both kinds of jump.
var (
	fellerFails = []float64{0.05, 5, 0.03, 0.7, -0.7, 4, -0.02, 0.03, 3, 0.02}
	withJumps   = heston{tradingDay, true, true}
	bnsTheta    = []float64{0.2, -0.5, -0.4, 13, 0.5, 18}
	hawkesTheta = []float64{0.8, 0.6, 1.2}
)

// riccati integrates A' = f(B) and B' = r(B) in many small steps, which never meet a branch cut.
func riccati(slopes func(b complex128) (f, r complex128), u complex128, span float64) (a, b complex128) {
	const steps = 20000
	b = u
	for i := range steps {
		// The steps start small, since B falls fastest at first.
		h := complex(span*float64(2*i+1)/(steps*steps), 0)
		f1, r1 := slopes(b)
		f2, r2 := slopes(b + h*r1/2)
		f3, r3 := slopes(b + h*r2/2)
		f4, r4 := slopes(b + h*r3)
		a, b = a+h*(f1+2*f2+2*f3+f4)/6, b+h*(r1+2*r2+2*r3+r4)/6
	}
	return a, b
}

func TestExponentsSolveTheirEquations(t *testing.T) {
	type slopes = func(p []complex128, z, b complex128) (f, r complex128)
	var hestonSlopes slopes = func(p []complex128, z, b complex128) (f, r complex128) {
		f = p[0]*z + p[1]*p[2]*b + p[5]*(cmplx.Exp(p[6]*z+p[7]*p[7]*z*z/2)-1) + p[8]*(1/(1-p[9]*b)-1)
		return f, p[3]*p[3]*b*b/2 + (p[4]*p[3]*z-p[1])*b + (z*z-z)/2
	}
	noVarianceJumps := slices.Clone(fellerFails)
	noVarianceJumps[8] = 0
	yearly := heston{1, true, true}
	for name, c := range map[string]struct {
		model  system.Affine
		theta  []float64
		dt     float64
		slopes slopes
		us, zs []complex128
		within float64
	}{
		"heston": {system.Affine{Step: withJumps.step, Stationary: withJumps.stationary}, fellerFails, tradingDay, hestonSlopes,
			[]complex128{0, -20 + 90i}, []complex128{0, 3 - 200i}, 1e-5},
		"heston far from the origin": {system.Affine{Step: withJumps.step, Stationary: withJumps.stationary}, noVarianceJumps, tradingDay, hestonSlopes,
			[]complex128{-300 + 9000i, -300 - 9000i}, []complex128{-100 + 700i, 60 - 2500i, 20000i}, 1e-6},
		"heston where the logarithm winds": {system.Affine{Step: yearly.step, Stationary: yearly.stationary}, noVarianceJumps, 1, hestonSlopes,
			[]complex128{0, -1 + 50i, -1 - 50i}, []complex128{30i, -2 + 90i, 5 - 300i}, 1e-6},
		"bns": {system.Affine{Step: bns{tradingDay}.step, Stationary: bns{}.stationary}, bnsTheta, tradingDay,
			func(p []complex128, z, b complex128) (f, r complex128) {
				return p[0]*z - p[3]*p[4]*cmplx.Log(1-(b+p[2]*z)/p[5]), -p[3]*b + p[1]*z + z*z/2
			}, []complex128{0, -20 + 90i}, []complex128{0, -10 + 100i}, 1e-5},
		"hawkes": {system.Affine{Step: hawkes{1}.step, Stationary: hawkes{}.stationary}, hawkesTheta, 1,
			func(p []complex128, z, b complex128) (f, r complex128) {
				g := cmplx.Exp(z+p[1]*b) - 1
				return p[0] * g, -p[2]*b + g
			}, []complex128{0, -0.3 + 1i}, []complex128{0, -1 + 2i}, 1e-3},
	} {
		var p []complex128
		for _, value := range c.theta {
			p = append(p, complex(value, 0))
		}
		recorded := tape.New(c.theta, nil)
		a, b := c.model.Step(recorded.Theta, recorded.U, recorded.Z, affine.Quadrature{})
		s := c.model.Stationary(recorded.Theta, recorded.U, affine.Quadrature{})
		at := func(x tape.Expr, u, z complex128) complex128 {
			value := []complex128{0}
			recorded.Evaluate([]complex128{u}, z)
			x.Values(value)
			return value[0]
		}
		for _, u := range c.us {
			for _, z := range c.zs {
				wantA, wantB := riccati(func(b complex128) (_, _ complex128) { return c.slopes(p, z, b) }, u, c.dt)
				if !(cmplx.Abs(at(a, u, z)-wantA) < c.within && cmplx.Abs(at(b, u, z)-wantB) < c.within*(1+cmplx.Abs(wantB))) {
					t.Errorf("%s at u = %v, z = %v: got A = %v and B = %v, want %v and %v", name, u, z, at(a, u, z), at(b, u, z), wantA, wantB)
				}
			}
			if moved := at(a, u, 0) + at(s, at(b, u, 0), 0); !(cmplx.Abs(moved-at(s, u, 0)) < c.within) {
				t.Errorf("%s at u = %v: a step takes the stationary exponent from %v to %v", name, u, at(s, u, 0), moved)
			}
		}
	}
}

// particles is a bootstrap particle filter. move carries a particle over a step, and returns the
// density of the observation given its path.
type particles struct {
	begin func(rng *rand.Rand) float64
	move  func(x, y float64, rng *rand.Rand) (next, density float64)
}

func volatilityParticles(m volatilityModel, theta []float64, parts int) particles {
	return particles{
		func(rng *rand.Rand) float64 { return m.drawStationary(theta, rng) },
		func(v, y float64, rng *rand.Rand) (_, _ float64) {
			next, mean, variance := m.drawPath(theta, v, parts, rng)
			return next, normalDensity(y-mean, variance)
		},
	}
}

// hestonParticles sums over the number of jumps in the return, since a crash needs more of them
// than particles would draw.
func hestonParticles(h heston, theta []float64, parts int) particles {
	if !h.returnJumps {
		return volatilityParticles(h, theta, parts)
	}
	named := nameHeston(h, theta)
	rate, size, spread := named.jumpRate*h.dt, named.jumpMean, named.jumpSD
	h.returnJumps = false
	f := volatilityParticles(h, theta, parts)
	f.move = func(v, y float64, rng *rand.Rand) (next, density float64) {
		next, mean, variance := h.drawPath(theta, v, parts, rng)
		for n, p := 0.0, math.Exp(-rate); n < rate || p > 1e-11; n, p = n+1, p*rate/(n+1) {
			density += p * normalDensity(y-mean-n*size, variance+n*spread*spread)
		}
		return next, density
	}
	return f
}

func normalDensity(x, variance float64) float64 {
	return math.Exp(-x*x/(2*variance)) / math.Sqrt(2*math.Pi*variance)
}

func (f particles) logLikelihood(y []float64, n int, rng *rand.Rand) (total float64) {
	xs, moved, weights := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range xs {
		xs[i] = f.begin(rng)
	}
	for _, value := range y {
		for i, x := range xs {
			moved[i], weights[i] = f.move(x, value, rng)
		}
		floats.CumSum(weights, weights)
		mean, offset, from := weights[n-1]/float64(n), rng.Float64(), 0
		for i := range xs {
			for from < n-1 && weights[from] < (float64(i)+offset)*mean {
				from++
			}
			xs[i] = moved[from]
		}
		total += math.Log(mean)
	}
	return total
}

// runs returns the mean of some runs of the filter, corrected for the bias of a logarithm, and
// the standard deviation of one.
func (f particles) runs(y []float64, n, runs int) (mean, sd float64) {
	values := make([]float64, runs)
	for run := range values {
		values[run] = f.logLikelihood(y, n, rand.New(rand.NewPCG(7, uint64(run))))
	}
	mean, sd = stat.MeanStdDev(values, nil)
	return mean + sd*sd/2, sd
}

func affineLogLikelihood(t testing.TB, m system.Affine, y, theta []float64) float64 {
	series := system.Series{Columns: []system.Column{{Values: y}}, Rows: len(y)}
	kernel := affine.Kernel{System: &system.System{Affine: &m, Observations: make([]system.Observation, 1), Series: series}}
	p, err := kernel.Process(recursion.Options{})
	if err != nil {
		t.Fatal(err)
	}
	c, err := p.Chain(t.Context(), theta, recursion.Want{Tolerance: 1e-3})
	if err != nil {
		t.Fatal(err)
	}
	value, _ := c.(recursion.Solved).Solution()
	return value
}

// The particle filters move by the simulators, so this checks those too.
func TestContinuousLikelihoodsMatchParticleFilters(t *testing.T) {
	returns := []float64{0.004, -0.011, 0.002, -0.021, 0.016, -0.048, 0.027, -0.013, 0.03, 0, 0.006, -0.009}
	h, b := hawkes{1}, bns{tradingDay}
	for name, c := range map[string]struct {
		model    system.Affine
		y, theta []float64
		filter   particles
	}{
		"heston": {system.Affine{Step: withJumps.step, Stationary: withJumps.stationary}, returns, fellerFails, hestonParticles(withJumps, fellerFails, 4)},
		"bns":    {system.Affine{Step: b.step, Stationary: b.stationary}, returns, bnsTheta, volatilityParticles(b, bnsTheta, 2)},
		"hawkes": {system.Affine{Counts: true, Step: h.step, Stationary: h.stationary}, []float64{1, 0, 0, 0, 3, 5, 2, 0, 1, 4}, hawkesTheta, particles{
			func(rng *rand.Rand) float64 { x, _ := h.drawStationary(hawkesTheta, rng); return x },
			func(x, y float64, rng *rand.Rand) (next, density float64) {
				if next, events := h.thin(hawkesTheta, x, 1, rng); events == y {
					return next, 1
				}
				return x, 0
			}}},
	} {
		const runs = 12
		want, sd := c.filter.runs(c.y, 3000, runs)
		if got := affineLogLikelihood(t, c.model, c.y, c.theta); !(math.Abs(got-want) < 4*sd/math.Sqrt(runs) && sd < 0.15) {
			t.Errorf("%s: the log-likelihood is %.4f, and particle filters give %.4f with a standard deviation of %.4f", name, got, want, sd)
		}
	}
}

// BenchmarkBNSAgainstParticles times one likelihood, grid and check included, and reports how much
// longer a particle filter would need for a standard deviation of 0.05.
func BenchmarkBNSAgainstParticles(b *testing.B) {
	b.Run("days=500", func(b *testing.B) { bnsAgainstParticles(b, 500) })
	b.Run("days=4000", func(b *testing.B) { bnsAgainstParticles(b, 4000) })
}

func bnsAgainstParticles(b *testing.B, days int) {
	m, theta, rng := bns{tradingDay}, []float64{0.1, -0.5, -0.2, 10, 3.6, 16}, rand.New(rand.NewPCG(1, 1))
	model := system.Affine{Step: m.step, Stationary: m.stationary}
	var y []float64
	for v := m.drawStationary(theta, rng); len(y) < days; {
		var mean, variance float64
		v, mean, variance = m.drawPath(theta, v, simulationParts, rng)
		y = append(y, mean+math.Sqrt(variance)*rng.NormFloat64())
	}
	const n, runs = 2000, 40
	began := time.Now()
	mean, sd := volatilityParticles(m, theta, 1).runs(y, n, runs)
	needed := time.Since(began).Seconds() / runs * math.Pow(sd/0.05, 2)
	var value float64
	for b.Loop() {
		value = affineLogLikelihood(b, model, y, theta)
	}
	b.ReportMetric((value-mean)/(sd/math.Sqrt(runs)), "z-score")
	b.ReportMetric(n*math.Pow(sd/0.05, 2), "particles")
	b.ReportMetric(needed/(b.Elapsed().Seconds()/float64(b.N)), "times-faster")
}
