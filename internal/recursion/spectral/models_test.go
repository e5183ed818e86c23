package spectral

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

// example is a system in words. Its formulas name parameters p0, p1, …, states x0, x1, …, their lags,
// and a covariate u.
type example struct {
	theta                []float64
	states, observations []string
	box                  [][2]float64
	order                int
	// kalman is the same model, if it is linear and normal.
	kalman *reference.Linear
}

// build returns the system with simulated data, in which the first column misses row 3.
func (m *example) build(tb testing.TB, rows int) *system.System {
	g := formula.NewGraph()
	sys := &system.System{Graph: g, Series: system.Series{Rows: rows, Columns: make([]system.Column, len(m.observations)+1)}}
	for c := range sys.Columns {
		for k := range rows {
			sys.Columns[c].Values = append(sys.Columns[c].Values, math.Sin(float64(k+1)))
		}
	}
	index := func(name string) int { return int(name[len(name)-1] - '0') }
	scope := formula.Scope{
		Graph: g,
		Names: func() []string { return nil },
		Resolve: func(name string) (*formula.Expr, bool) {
			if name == "u" {
				return g.Var(formula.Column, len(m.observations)), true
			}
			return g.Var(map[byte]formula.Kind{'p': formula.Param, 'x': formula.State}[name[0]], index(name)), true
		},
		Lag: func(name string, _ int) (*formula.Expr, error) { return g.Var(formula.Lag, index(name)), nil },
	}
	parse := func(text string) law.Given {
		given, err := law.Parse(text, scope)
		if err != nil {
			tb.Fatal(err)
		}
		return given
	}
	for _, text := range m.states {
		transition, initial, given := strings.Cut(text, " from ")
		state := system.State{Transition: parse(transition)}
		if initial == "flat" {
			state.Flat = &system.Flat{Centre: g.Const(0), Spread: g.Const(1)}
		} else if given {
			state.Initial = new(parse(initial))
		}
		sys.States = append(sys.States, state)
	}
	for c, text := range m.observations {
		sys.Observations = append(sys.Observations, system.Observation{Column: c, Law: parse(text)})
	}
	_, drawn, err := sys.Simulate(tb.Context(), m.theta, rand.New(rand.NewPCG(7, 7)))
	if err != nil {
		tb.Fatal(err)
	}
	for c := range m.observations {
		sys.Columns[c].Values = drawn[c].Values
	}
	sys.Columns[0].Values[3] = math.NaN()
	return sys
}

func observed(sys *system.System) (columns [][]float64) {
	for _, o := range sys.Observations {
		columns = append(columns, sys.Columns[o.Column].Values)
	}
	return columns
}

// settings is a truncation with the options of a process.
type settings struct {
	Truncation *engine.Truncation
	recursion.Options
}

func (m *example) options(fejer bool) settings {
	opts := settings{Truncation: &engine.Truncation{Fejer: fejer, Order: m.order, Box: m.box}}
	for i := range m.theta {
		opts.Free = append(opts.Free, i)
	}
	return opts
}

func processOf(sys *system.System, opts settings) (recursion.Process, error) {
	return Kernel{System: sys, Truncation: opts.Truncation}.Process(opts.Options)
}

func (m *example) cost(sys *system.System, opts settings) (bytes int64, seconds float64) {
	cost := Kernel{System: sys, Truncation: opts.Truncation}.Cost(func() []float64 { return m.theta }, 0)
	return cost.Bytes, cost.Seconds
}

// firstRows returns the system cut to its first n rows.
func firstRows(sys *system.System, n int) *system.System {
	cut := *sys
	cut.Rows = n
	return &cut
}

func chainOf(tb testing.TB, sys *system.System, opts settings, theta []float64, want recursion.Want) recursion.Chain {
	tb.Helper()
	c, err := must(processOf(sys, opts)).Chain(tb.Context(), theta, want)
	if err != nil {
		tb.Fatal(err)
	}
	return c
}

func logLikelihood(tb testing.TB, sys *system.System, opts settings, theta []float64) float64 {
	tb.Helper()
	return must(recursion.Evaluate(tb.Context(), chainOf(tb, sys, opts, theta, recursion.Want{}), 0, engine.Value)).Value
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func near(t *testing.T, got, want, tolerance float64, format string, args ...any) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.12g, want %.12g (off by %.2g)", fmt.Sprintf(format, args...), got, want, got-want)
	}
}

func square(half float64, states int) [][2]float64 {
	return slices.Repeat([][2]float64{{-half, half}}, states)
}

func diagonal(values ...float64) (m [][]float64) {
	for i, v := range values {
		m = append(m, make([]float64, len(values)))
		m[i][i] = v
	}
	return m
}

// linear returns a Kalman model with no intercepts.
func linear(transition [][]float64, variances []float64, loading [][]float64, tau ...float64) *reference.Linear {
	return &reference.Linear{
		Drift: make([]float64, len(transition)), Transition: transition, Noise: diagonal(variances...),
		Offset: make([]float64, len(loading)), Loading: loading, Tau: tau,
	}
}

// models has one model for each way that a step can be laid out.
var models = map[string]*example{
	"linear": {
		theta: []float64{-7.3, 0.9, 0.363, 1}, box: [][2]float64{{-15, -1}}, order: 32,
		states: []string{"normal(p0 + p1*(lag(x0) - p0), p2)"}, observations: []string{"normal(x0, p3)"},
		kalman: new(reference.AR1(-7.3, 0.9, 0.363, 1)),
	},
	"narrow": {
		theta: []float64{0.9999, 0.006, 3}, box: square(3.5, 1), order: 26,
		states: []string{"normal(p0*lag(x0), p1)"}, observations: []string{"normal(x0, p2)"},
		kalman: new(reference.AR1(0, 0.9999, 0.006, 3)),
	},
	"separable": {
		theta: []float64{0.9, 0.4, 0.5, 0.6, 0.8}, box: [][2]float64{{-6.5, 6.5}, {-5, 5}}, order: 32,
		states:       []string{"normal(p0*lag(x0), p1)", "normal(p2*lag(x1), p3)"},
		observations: []string{"normal(x0 + x1, p4)", "normal(x0 - 0.5*x1, p4)"},
		kalman:       linear(diagonal(0.9, 0.5), []float64{0.16, 0.36}, [][]float64{{1, 1}, {1, -0.5}}, 0.8, 0.8),
	},
	"coupled": {
		theta: []float64{0.4, 0.2, 0.7, 1.5}, box: square(5, 2), order: 14,
		states:       []string{"normal(p0*lag(x0) + p1*lag(x1), p2)", "normal(p0*lag(x1) - 0.3*lag(x0), p2)"},
		observations: []string{"normal(x0 + x1, p3)"},
		kalman:       linear([][]float64{{0.4, 0.2}, {-0.3, 0.4}}, []float64{0.49, 0.49}, [][]float64{{1, 1}}, 1.5),
	},
	"noiseless": {
		theta: []float64{0.4, -0.2, 0.7, 1.5, 0.9}, box: square(5, 2), order: 16,
		states:       []string{"normal(p0*lag(x0) + p1*lag(x1), p2)", "normal(p4*lag(x0), 0)"},
		observations: []string{"normal(x0 + 0.5*x1, p3)"},
		kalman:       linear([][]float64{{0.4, -0.2}, {0.9, 0}}, []float64{0.49, 0}, [][]float64{{1, 0.5}}, 1.5),
	},
	"three": {
		theta: []float64{0.5, 0.7, 2}, box: square(5, 3), order: 13,
		states:       []string{"normal(p0*lag(x0), p1)", "normal(0.2*lag(x1), p1)", "normal(-p0*lag(x2), 0.7)"},
		observations: []string{"normal(x0 + x1 - x2, p2)"},
		kalman:       linear(diagonal(0.5, 0.2, -0.5), []float64{0.49, 0.49, 0.49}, [][]float64{{1, 1, -1}}, 2),
	},
	"counts": {
		theta: []float64{8.5, 0.8, 0.3}, box: [][2]float64{{4.5, 12.5}}, order: 36,
		states: []string{"normal(p0 + p1*(lag(x0) - p0), p2)"}, observations: []string{"poisson(exp(x0))"},
	},
	"covariates": {
		theta: []float64{0.5, 0.7, 0.4, 0.3, 5}, box: square(7, 1), order: 70,
		states:       []string{"normal(p1*lag(x0) + p0*u, p2)"},
		observations: []string{"student_t(p4, x0 + p3*u, 0.5)", "normal(0, exp(x0/2 + p3))"},
	},
	"walk": {
		theta: []float64{0.3, 0.5}, box: square(8, 1), order: 60,
		states: []string{"normal(lag(x0), p0) from flat"}, observations: []string{"normal(x0, p1)"},
	},
	"nonlinear": {
		theta: []float64{0.8, 0.3, 0.05, 0.7}, box: square(7, 1), order: 48,
		states: []string{"normal(p0*tanh(lag(x0)), sqrt(p1 + p2*lag(x0)^2))"}, observations: []string{"normal(x0, p3)"},
	},
	"joint": {
		theta: []float64{0.7, 0.5, -0.4, 0.6}, box: square(5.5, 1), order: 32,
		states:       []string{"normal(p0*lag(x0), p1)"},
		observations: []string{"normal(x0 + p2*lag(x0), p3)", "normal(x0, 2*p3)"},
	},
	"positive": {
		theta: []float64{0.6, 0.2, 0.4}, box: [][2]float64{{0.1, 7}}, order: 110,
		states: []string{"lognormal(p0*log(lag(x0)), p1) from lognormal(0, p1)"}, observations: []string{"normal(x0, p2)"},
	},
	"share": {
		theta: []float64{12, 0.2}, box: [][2]float64{{0, 1}}, order: 40,
		states: []string{"beta(p0 + 5*lag(x0), p0) from beta(p0, p0)"}, observations: []string{"normal(x0, p1)"},
	},
}

// small has the layouts that are too costly to run at an order that would be exact.
var small = map[string]*example{
	"three coupled": {
		theta: []float64{0.3, 1.2}, box: square(1.5, 3), order: 2,
		states: []string{
			"normal(p0*lag(x1), p1) from normal(0, 1)", "normal(p0*lag(x2), p1) from normal(0, 1)", "normal(0.2*lag(x0) + p0*u, 1.1) from normal(0, p1)",
		},
		observations: []string{"normal(x0 + x1*x2/9, 3)"},
	},
	"two joint": {
		theta: []float64{0.3, 1.2, 2}, box: square(1.5, 2), order: 3,
		states:       []string{"normal(p0*lag(x0), p1)", "normal(0.5*lag(x1), 1.1)"},
		observations: []string{"normal(x0 + p0*lag(x1), p2)"},
	},
}
