package tensor

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

// linear is a Gaussian state-space model in which each number that is not 0 is a parameter.
type linear struct {
	drift, sigma, tau   []float64
	transition, loading [][]float64
	// diffuse, when positive, is the sd of each state before the first row.
	diffuse float64
}

var linearModels = map[string]linear{
	"separable":     {[]float64{0.3, 0}, []float64{0.4, 0.6}, []float64{0.8, 0.7}, [][]float64{{0.9, 0}, {0, 0.5}}, [][]float64{{1, 1}, {1, -0.5}}, 0},
	"many series":   {[]float64{0, 0}, []float64{0.4, 0.6}, []float64{0.8, 0.7, 1, 0.5}, [][]float64{{0.9, 0}, {0, 0.5}}, [][]float64{{1, 1}, {1, -0.5}, {0, 2}, {0.3, 0}}, 0},
	"var":           {[]float64{0, -1}, []float64{0.4, 0.3}, []float64{0.5}, [][]float64{{0.7, 0.3}, {-0.2, 0.8}}, [][]float64{{1, 0.5}}, 0},
	"capital":       {[]float64{0, 0}, []float64{0, 0.02}, []float64{0.02}, [][]float64{{0.33, 1}, {0, 0.9}}, [][]float64{{0.33, 1}}, 0},
	"slow stock":    {[]float64{0.1, 0}, []float64{0, 0.01}, []float64{0.01, 0.02}, [][]float64{{0.96, 0.1}, {0, 0.95}}, [][]float64{{0.33, 1}, {1, 0}}, 0},
	"ar2":           {[]float64{0, 0}, []float64{1, 0}, []float64{1}, [][]float64{{1, -0.3}, {1, 0}}, [][]float64{{1, 0}}, 0},
	"smooth":        {[]float64{0, 0}, []float64{0.01, 0.5}, []float64{1}, [][]float64{{0.999, 0}, {0, 0.5}}, [][]float64{{1, 1}}, 0},
	"faint":         {[]float64{1, 0}, []float64{1e-5, 0.5}, []float64{0.5}, [][]float64{{0.5, 0}, {0, 0.8}}, [][]float64{{1, 1}}, 0},
	"sharp":         {[]float64{0, 0}, []float64{1, 0.5}, []float64{0.002, 0.003}, [][]float64{{0.95, 0}, {0.1, 0.8}}, [][]float64{{1, 1}, {1, -1}}, 0},
	"ridge":         {[]float64{0, 0}, []float64{0.3, 0.5}, []float64{0.1}, [][]float64{{0.9, 0}, {0, 0.3}}, [][]float64{{1, 1}}, 0},
	"trend":         {[]float64{0, 0}, []float64{0.5, 0.05}, []float64{1}, [][]float64{{1, 1}, {0, 1}}, [][]float64{{1, 0}}, 100},
	"unknown slope": {[]float64{0, 0}, []float64{0.5, 0}, []float64{1}, [][]float64{{1, 1}, {0, 1}}, [][]float64{{1, 0}}, 3},
	"three":         {[]float64{0, 0, 0}, []float64{0.5, 0.5, 0.6}, []float64{0.8, 0.8}, [][]float64{{0.8, 0, 0}, {0, 0.6, 0}, {0, 0, 0.3}}, [][]float64{{1, 1, 0}, {1, -1, 0.5}}, 0},
	"cascade":       {[]float64{0, 0, 0}, []float64{0.5, 0, 0}, []float64{1}, [][]float64{{0.3, 0, 0}, {0.1, 0.9, 0}, {0, 0.01, 0.99}}, [][]float64{{1, 3, 5}}, 0},
	"three dense":   {[]float64{0, 0, 0}, []float64{0.5, 0.5, 0.6}, []float64{1}, [][]float64{{0.5, 0.1, 0.1}, {-0.1, 0.4, 0.1}, {0.2, 0.1, 0.3}}, [][]float64{{1, 1, 0.5}}, 0},
}

// each replaces every number that is not 0, in a fixed order.
func each[T any](l linear, by func(float64) T) (drift, sigma, tau []T, transition, loading [][]T) {
	row := func(v []float64) (out []T) {
		for _, x := range v {
			out = append(out, by(x))
		}
		return out
	}
	drift, sigma, tau = row(l.drift), row(l.sigma), row(l.tau)
	for _, v := range l.transition {
		transition = append(transition, row(v))
	}
	for _, v := range l.loading {
		loading = append(loading, row(v))
	}
	return
}

// system returns the model with simulated rows, and its parameters.
func (l linear) system(t testing.TB, rows int) (*system.System, []float64) {
	g := formula.NewGraph()
	var theta []float64
	drift, sigma, tau, transition, loading := each(l, func(v float64) *formula.Expr {
		if v == 0 {
			return g.Const(0)
		}
		theta = append(theta, v)
		return g.Var(formula.Param, len(theta)-1)
	})
	combine := func(sum *formula.Expr, weights []*formula.Expr, kind formula.Kind) *formula.Expr {
		for j, w := range weights {
			sum = sum.Add(w.Mul(g.Var(kind, j)))
		}
		return sum
	}
	sys := &system.System{Graph: g, Series: system.Series{Rows: rows}}
	for i := range sigma {
		sys.States = append(sys.States, system.State{Transition: law.Normal.Of(combine(drift[i], transition[i], formula.Lag), sigma[i])})
		if l.diffuse > 0 {
			initial := law.Normal.Of(g.Const(0), g.Const(l.diffuse))
			sys.States[i].Initial = &initial
		}
	}
	for j := range tau {
		sys.Observations = append(sys.Observations, system.Observation{Column: j, Law: law.Normal.Of(combine(g.Const(0), loading[j], formula.State), tau[j])})
		sys.Columns = append(sys.Columns, system.Column{Values: make([]float64, rows)})
	}
	simulate(t, sys, theta)
	return sys, theta
}

// simulate fills the observed columns.
func simulate(t testing.TB, sys *system.System, theta []float64) {
	_, drawn, err := sys.Simulate(context.Background(), theta, rand.New(rand.NewPCG(5, 7)))
	if err != nil {
		t.Fatal(err)
	}
	for j, o := range sys.Observations {
		sys.Columns[o.Column].Values = drawn[j].Values
	}
}

// at returns the model at theta as the Kalman filter takes it.
func (l linear) at(theta []float64) reference.Linear {
	drift, sigma, tau, transition, loading := each(l, func(v float64) float64 {
		if v != 0 {
			v, theta = theta[0], theta[1:]
		}
		return v
	})
	noise := make([][]float64, len(sigma))
	for i, s := range sigma {
		noise[i] = make([]float64, len(sigma))
		noise[i][i] = s * s
	}
	model := reference.Linear{Drift: drift, Transition: transition, Noise: noise, Offset: make([]float64, len(tau)), Loading: loading, Tau: tau}
	if d := len(sigma); l.diffuse > 0 {
		a, covariance := mat.NewDense(d, d, slices.Concat(transition...)), new(mat.Dense)
		covariance.Mul(a, a.T())
		covariance.Scale(l.diffuse*l.diffuse, covariance)
		covariance.Add(covariance, mat.NewDense(d, d, slices.Concat(noise...)))
		model.First = &reference.Normal{Mean: mat.NewVecDense(d, drift), Covariance: covariance}
	}
	return model
}

func observed(sys *system.System) (columns [][]float64) {
	for _, o := range sys.Observations {
		columns = append(columns, sys.Columns[o.Column].Values)
	}
	return columns
}

func all(theta []float64) []int {
	free := make([]int, len(theta))
	for i := range free {
		free[i] = i
	}
	return free
}

func chainOf(t testing.TB, sys *system.System, opts recursion.Options, theta []float64, want recursion.Want) recursion.Chain {
	t.Helper()
	p, err := newProcess(sys, opts)
	if err != nil {
		t.Fatal(err)
	}
	c, err := p.Chain(context.Background(), theta, want)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func evaluate(t testing.TB, sys *system.System, theta []float64, want recursion.Want) engine.Derivatives {
	t.Helper()
	d, err := recursion.Evaluate(context.Background(), chainOf(t, sys, recursion.Options{Free: all(theta)}, theta, want), len(theta), want.Order)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.10g, and should be within %.2g of %.10g", what, got, tolerance, want)
	}
}
