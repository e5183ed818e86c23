package density_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/recursion/density"
)

var _ engine.Marginal = (*density.Grid)(nil)

func tabulate(f func(float64) float64, z0, h float64, n int) []float64 {
	p := make([]float64, n)
	for i := range p {
		p[i] = f(z0 + float64(i)*h)
	}
	return p
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s = %.12g, want %.12g within %g", what, got, want, within)
	}
}

func TestKnownLaws(t *testing.T) {
	gamma, beta := distuv.Gamma{Alpha: 9, Beta: 2}, distuv.Beta{Alpha: 12, Beta: 30}
	for name, c := range map[string]struct {
		law interface {
			Prob(float64) float64
			CDF(float64) float64
			Quantile(float64) float64
			Mean() float64
			StdDev() float64
			Mode() float64
		}
		m             density.Map
		z0, h, within float64
	}{
		"normal":    {distuv.Normal{Mu: 3, Sigma: 2}, nil, -40, 1.7, 1e-6},
		"lognormal": {distuv.LogNormal{Mu: 1, Sigma: 0.3}, density.Exp{}, -4, 0.25, 2e-6},
		"gamma":     {gamma, density.Exp{}, -6, 0.2, 1e-6},
		"beta":      {beta, density.Logistic{Max: 1}, -7, 0.25, 1e-6},
	} {
		t.Run(name, func(t *testing.T) {
			var g density.Grid
			for shift := 0.0; shift < 1; shift += 0.07 {
				z0 := c.z0 + shift*c.h
				g.Reset(tabulate(func(z float64) float64 {
					x, slope := z, 1.0
					if c.m != nil {
						x, slope = c.m.At(z)
					}
					return 7 * c.law.Prob(x) * slope
				}, z0, c.h, 50), z0, c.h, c.m)
				within := c.within * c.law.StdDev()
				mean, sd := g.Moments()
				near(t, "mean", mean, c.law.Mean(), within)
				near(t, "sd", sd, c.law.StdDev(), within)
				near(t, "mode", g.Mode(), c.law.Mode(), 5*within)
				for _, p := range []float64{0.005, 0.025, 0.3, 0.5, 0.8, 0.975, 0.995} {
					x := c.law.Quantile(p)
					near(t, "quantile", g.Quantile(p), x, within)
					near(t, "density ratio", g.Density(x)/c.law.Prob(x), 1, 5*c.within)
					below, above := g.Tails(x)
					near(t, "lower tail", below, p, c.within)
					near(t, "upper tail", above, 1-p, c.within)
				}
				for _, p := range []float64{1e-8, 1 - 1e-8} {
					near(t, "far quantile", g.Quantile(p), c.law.Quantile(p), 1000*within)
				}
				if lo, hi := g.Range(); c.law.CDF(hi)-c.law.CDF(lo) < 1-1e-11 {
					t.Errorf("range [%g, %g] misses mass", lo, hi)
				}
			}
		})
	}
}

func TestSeparatedModesWithZerosBetween(t *testing.T) {
	left, right := distuv.Normal{Mu: -20, Sigma: 1}, distuv.Normal{Mu: 20.4, Sigma: 1}
	var g density.Grid
	// The right peak is the higher, though its nodes are the lower.
	g.Reset(tabulate(func(x float64) float64 {
		if v := 0.49*left.Prob(x) + 0.51*right.Prob(x); v > 1e-14 {
			return v
		}
		return 0
	}, -40, 0.8, 100), -40, 0.8, nil)
	near(t, "mode", g.Mode(), 20.4, 1e-9)
	near(t, "left quantile", g.Quantile(0.1), left.Quantile(0.1/0.49), 1e-6)
	near(t, "right quantile", g.Quantile(0.9), right.Quantile(0.41/0.51), 1e-6)
	near(t, "density in the gap", g.Density(0.3), 0, 0)
}

func TestNoiseInTheTails(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var g density.Grid
	for range 200 {
		g.Reset(tabulate(func(x float64) float64 {
			return distuv.UnitNormal.Prob(x) + 1e-12*rng.NormFloat64()
		}, -30, 0.7, 90), -30, 0.7, nil)
		near(t, "quantile", g.Quantile(0.025), distuv.UnitNormal.Quantile(0.025), 1e-6)
		near(t, "mode", g.Mode(), 0, 1e-6)
		near(t, "density in the noise", g.Density(10+10*rng.Float64()), 0, 1e-10)
	}
}

func TestPointAndEmptyLaws(t *testing.T) {
	var g density.Grid
	g.Reset([]float64{0, 0, 3, 0}, 1, 0.5, nil)
	mean, sd := g.Moments()
	lo, hi := g.Range()
	for _, got := range []float64{mean, sd + 2, lo, hi, g.Mode(), g.Quantile(0.1)} {
		near(t, "point", got, 2, 0)
	}
	g.Reset([]float64{0, 0}, 1, 0.5, nil)
	if mean, _ := g.Moments(); !math.IsNaN(mean) || !math.IsNaN(g.Quantile(0.5)) {
		t.Errorf("a law with no mass has mean %g", mean)
	}
}

func TestRoughValuesGiveOrderedQuantiles(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var g density.Grid
	for range 2000 {
		n := 2 + rng.IntN(12)
		p := tabulate(func(float64) float64 {
			return []float64{0, 1e-200, 1e-9, rng.Float64(), 1}[rng.IntN(5)]
		}, 0, 1, n)
		p[rng.IntN(n)] = 1
		g.Reset(p, 0, 1, nil)
		previous := 0.0
		for level := 0.013; level < 1; level += 0.1 {
			q := g.Quantile(level)
			if !(q >= previous && q <= float64(n-1)) {
				t.Fatalf("%v: quantile %g is %g, after %g", p, level, q, previous)
			}
			previous = q
		}
		if mode := g.Mode(); !(mode >= 0 && mode <= float64(n-1)) {
			t.Fatalf("%v: mode %g", p, mode)
		}
	}
}

func TestInterpolateIsExactForAGaussianUpToGapsAndEnds(t *testing.T) {
	parabola := func(t float64) float64 { return -0.4 * (t - 4.2) * (t - 4.2) }
	logs := tabulate(parabola, 0, 1, 16)
	logs[11] = math.Inf(-1)
	for at := -0.95; at < 16; at += 0.1 {
		got := density.Interpolate(logs, at)
		if at < 0 || at > 15 || at > 10 && at < 12 {
			near(t, "density where there is none", math.Exp(got), 0, 0)
		} else {
			near(t, "log density", got, parabola(at), 1e-11)
		}
	}
}

func summarise(g *density.Grid, p []float64) float64 {
	g.Reset(p, -20.3, 0.85, nil)
	mean, sd := g.Moments()
	return mean + sd + g.Quantile(0.025) + g.Quantile(0.975) + g.Mode()
}

func TestWarmGridAllocatesNothing(t *testing.T) {
	var g density.Grid
	p := tabulate(distuv.UnitNormal.Prob, -20.3, 0.85, 50)
	if n := testing.AllocsPerRun(10, func() { summarise(&g, p) }); n != 0 {
		t.Errorf("%g allocations", n)
	}
}

// BenchmarkSummary times the moments, two quantiles and the mode of 50 nodes.
func BenchmarkSummary(b *testing.B) {
	var g density.Grid
	p := tabulate(distuv.Normal{Sigma: 2.5}.Prob, -20.3, 0.85, 50)
	for b.Loop() {
		summarise(&g, p)
	}
}
