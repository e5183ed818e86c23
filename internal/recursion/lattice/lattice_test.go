package lattice

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

// linearSystem is the AR(1) state with normal noise, for θ = mu, phi, sigma, tau.
func linearSystem(y []float64) *system.System {
	g := formula.NewGraph()
	mu, phi, sigma, tau := g.Var(formula.Param, 0), g.Var(formula.Param, 1), g.Var(formula.Param, 2), g.Var(formula.Param, 3)
	return &system.System{
		Graph: g, Series: system.Series{Rows: len(y), Columns: []system.Column{{Values: y}}},
		States:       []system.State{{Transition: law.Normal.Of(mu.Add(phi.Mul(g.Var(formula.Lag, 0).Sub(mu))), sigma)}},
		Observations: []system.Observation{{Law: law.Normal.Of(g.Var(formula.State, 0), tau)}},
	}
}

func simulated(t testing.TB, n int, theta []float64) []float64 {
	_, drawn, err := linearSystem(make([]float64, n)).Simulate(t.Context(), theta, rand.New(rand.NewPCG(3, 4)))
	if err != nil {
		t.Fatal(err)
	}
	return drawn[0].Values
}

func evaluate(t testing.TB, p recursion.Process, theta []float64, want recursion.Want) engine.Derivatives {
	t.Helper()
	chain, err := p.Chain(t.Context(), theta, want)
	if err != nil {
		t.Fatal(err)
	}
	d, err := recursion.Evaluate(t.Context(), chain, 4, want.Order)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func linearProcess(t testing.TB, y []float64, memory int64) *process {
	p, err := New(linearSystem(y), recursion.Options{Free: []int{0, 1, 2, 3}, Memory: memory})
	if err != nil {
		t.Fatal(err)
	}
	return p.(*process)
}

// Each case takes another path through the passes, which its check confirms.
func TestValueGradientAndHessianEqualKalmans(t *testing.T) {
	gaps := func(y []float64) {
		for k := range y {
			if k < 2 || k%7 == 3 || k > 100 && k < 130 {
				y[k] = math.NaN()
			}
		}
	}
	for _, c := range []struct {
		name   string
		theta  []float64
		change func(y []float64)
		memory int64
		took   func(p *process) bool
	}{
		{name: "tabulated", theta: []float64{-7.3, 0.9, 0.363, 1}, took: func(p *process) bool { return p.chain.transition.tables[1].n > 0 }},
		{name: "alternating", theta: []float64{1e4, -0.8, 2, 1}},
		{name: "gaps", theta: []float64{0, 0.95, 0.3, 0.5}, change: gaps},
		{name: "sharp", theta: []float64{3, 0.7, 1, 0.003}, change: gaps, took: func(p *process) bool { return p.chain.steps[50].h < p.chain.base.h/50 }},
		{name: "tiny units", theta: []float64{2e-9, 0.9, 1e-9, 3e-9}},
		{name: "outlier of 25 sd", theta: []float64{0, 0.9, 0.4, 0.4}, change: func(y []float64) { y[150] += 15 }},
		{name: "outlier of 200 sd", theta: []float64{0, 0.9, 0.4, 0.4}, change: func(y []float64) { y[150] += 120 }, took: func(p *process) bool { return len(p.chain.logSteps) > 0 }},
		{name: "near a unit root", theta: []float64{0, 0.9995, 0.03, 1}},
		{name: "narrow", theta: []float64{0, 0.9999999, 0.0002, 1}, took: func(p *process) bool { return p.chain.base.bandLimited }},
		{name: "checkpointed", theta: []float64{0, 0.9, 0.4, 1}, change: func(y []float64) { y[150] += 15 }, memory: 1 << 16, took: func(p *process) bool { return !p.chain.kept }},
	} {
		t.Run(c.name, func(t *testing.T) {
			y := simulated(t, 300, c.theta)
			if c.change != nil {
				c.change(y)
			}
			p := linearProcess(t, y, c.memory)
			d := evaluate(t, p, c.theta, recursion.Want{Tolerance: 1e-9, Order: engine.Hessian})
			if c.took != nil && !c.took(p) {
				t.Error("the case no longer takes the path that it is meant to test")
			}
			units := []float64{c.theta[2] + c.theta[3], 1 - math.Abs(c.theta[1]), c.theta[2], c.theta[3]}
			exact := func(u []float64) float64 {
				at := floats.MulTo(make([]float64, 4), u, units)
				floats.Add(at, c.theta)
				return reference.AR1LogLikelihood(y, at[0], at[1], at[2], at[3])
			}
			origin := make([]float64, 4)
			if want := exact(origin); math.Abs(d.Value-want) > 2e-8 {
				t.Errorf("log-likelihood %.10f, want %.10f", d.Value, want)
			}
			gradient, hessian := reference.Gradient(exact, origin, 2e-3), reference.Hessian(exact, origin, 5e-3)
			for i := range 4 {
				if got := d.Gradient[i] * units[i]; math.Abs(got-gradient[i]) > 1e-5*(1+math.Abs(got)) {
					t.Errorf("gradient %d is %v, want %v", i, got, gradient[i])
				}
				for j := range 4 {
					if got := d.Hessian[i*4+j] * units[i] * units[j]; math.Abs(got-hessian[i*4+j]) > 1e-3+1e-5*math.Abs(got) {
						t.Errorf("Hessian %d,%d is %v, want %v", i, j, got, hessian[i*4+j])
					}
				}
			}
		})
	}
}

func TestTheErrorFollowsTheTolerance(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for range 40 {
		theta := []float64{10 * rng.NormFloat64(), math.Tanh(1 + 1.5*rng.NormFloat64()), math.Exp(2 * rng.NormFloat64()), math.Exp(2 * rng.NormFloat64())}
		y := simulated(t, 200, theta)
		p, want := linearProcess(t, y, 0), reference.AR1LogLikelihood(y, theta[0], theta[1], theta[2], theta[3])
		for _, tolerance := range []float64{1e-2, 1e-5, 1e-8} {
			if got := evaluate(t, p, theta, recursion.Want{Tolerance: tolerance}).Value; math.Abs(got-want) > tolerance {
				t.Errorf("θ %v: off by %.2g at tolerance %g", theta, got-want, tolerance)
			}
		}
	}
}

func TestAWarmStartFollowsAMovingThetaOrGivesWay(t *testing.T) {
	theta, want := []float64{0, 0.9, 0.4, 1}, recursion.Want{Tolerance: 1e-8}
	y := simulated(t, 200, theta)
	p := linearProcess(t, y, 0)
	evaluate(t, p, theta, want)
	for _, c := range []struct {
		theta []float64
		warm  bool
	}{{[]float64{0.01, 0.9, 0.41, 1}, true}, {[]float64{0.01, 0.9, 0.41, 0.1}, false}} {
		// Only a pass that searches for its windows measures the filtered sd.
		before := p.hints.leastSD
		got := evaluate(t, p, c.theta, want).Value
		if warm := p.hints.leastSD == before; warm != c.warm {
			t.Errorf("θ %v: warm start is %v, want %v", c.theta, warm, c.warm)
		}
		if exact := reference.AR1LogLikelihood(y, c.theta[0], c.theta[1], c.theta[2], c.theta[3]); math.Abs(got-exact) > want.Tolerance {
			t.Errorf("θ %v: off by %.2g", c.theta, got-exact)
		}
	}
}

func TestStepsDoNotAllocate(t *testing.T) {
	theta, want := []float64{0, 0.9, 0.4, 1}, recursion.Want{Tolerance: 1e-6, Order: engine.Hessian}
	p := linearProcess(t, simulated(t, 5000, theta), 0)
	evaluate(t, p, theta, want)
	if count := testing.AllocsPerRun(3, func() { evaluate(t, p, theta, want) }); count > 60 {
		t.Errorf("%v allocations for 5,000 steps", count)
	}
}

// After a wide start, a narrow transition spreads the mass over so many nodes that at a loose tolerance
// none holds as much as the cut.
func TestTrimmingKeepsAFinelyDividedBulk(t *testing.T) {
	const phi, narrow = 0.5, 1.5e-4
	g, y, sds := formula.NewGraph(), []float64{0.3, -0.2, 0.4}, []float64{1, narrow, narrow}
	sys := linearSystem(y)
	sys.Graph = g
	sys.Columns = append(sys.Columns, system.Column{Values: sds})
	sys.States[0] = system.State{
		Transition: law.Normal.Of(g.Var(formula.Lag, 0).Times(phi), g.Var(formula.Column, 1)),
		Initial:    new(law.Normal.Of(g.Const(0), g.Const(0))),
	}
	sys.Observations[0].Law = law.Normal.Of(g.Var(formula.State, 0), g.Const(1))
	var want, mean, variance float64
	for k := range y {
		mean, variance = phi*mean, phi*phi*variance+sds[k]*sds[k]
		total, gap := variance+1, y[k]-mean
		want -= (math.Log(2*math.Pi*total) + gap*gap/total) / 2
		mean, variance = mean+variance/total*gap, variance/total
	}
	for _, tolerance := range []float64{0.1, 1e-3} {
		p, err := New(sys, recursion.Options{})
		if err != nil {
			t.Fatal(err)
		}
		chain, err := p.Chain(t.Context(), nil, recursion.Want{Tolerance: tolerance})
		if err != nil {
			t.Fatal(err)
		}
		// The trimmed windows are those that derivatives are taken on.
		f := []float64{1}
		got := 0.0
		for k := range y {
			step, err := chain.Step(k, engine.Value)
			if err != nil {
				t.Fatal(err)
			}
			next := make([]float64, chain.Size(k))
			new(recursion.Product).Apply(next, step.Factors, f)
			got += step.LogScale + math.Log(floats.Sum(next))
			f = floats.ScaleTo(next, 1/floats.Sum(next), next)
		}
		if !(math.Abs(got-want) < tolerance) {
			t.Errorf("at the tolerance %v the log-likelihood is %v, want %v", tolerance, got, want)
		}
	}
}
