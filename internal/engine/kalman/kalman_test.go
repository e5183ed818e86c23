package kalman

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/reference"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Fatalf("%s is %.12g, want %.12g within %.2g", what, got, want, within)
	}
}

// randomSystem has some of everything: sparse or dense transitions, all three starts, shared shocks, noises
// of 0, lags in observations, coefficients that change by row, and gaps.
func randomSystem(seed uint64, rows int) (*system.System, []float64) {
	rng, g := rand.New(rand.NewPCG(seed, 1)), formula.NewGraph()
	chance := func(p float64) bool { return rng.Float64() < p }
	states, observed, density := 1+rng.IntN(5), 1+rng.IntN(3), 0.4
	if seed%7 == 0 {
		states, density = 9, 0.9
	}
	varies, gaps := chance(0.5), chance(0.6)
	sys := &system.System{Graph: g, Series: system.Series{Rows: rows}}
	theta := make([]float64, 2+rng.IntN(6))
	for i := range theta {
		theta[i] = 0.5 + rng.Float64()/2
		sys.Parameters = append(sys.Parameters, system.Parameter{Name: fmt.Sprint("p", i)})
	}
	for c := range observed + 1 {
		values := make([]float64, rows)
		for k := range values {
			values[k] = 2 * rng.NormFloat64()
			if c < observed && gaps && (chance(0.04) || k < c) {
				values[k] = math.NaN()
			}
		}
		sys.Columns = append(sys.Columns, system.Column{Values: values})
	}
	covariate := g.Var(formula.Column, observed)
	// positive is a formula between about a tenth of size and size.
	positive := func(size float64) *formula.Expr {
		e := g.Const(size)
		for range rng.IntN(3) {
			e = e.Mul(g.Var(formula.Param, rng.IntN(len(theta))))
		}
		if varies && chance(0.3) {
			e = e.Mul(covariate.Mul(g.Var(formula.Param, 0)).Logistic().Times(0.5).Plus(0.5))
		}
		return e
	}
	signed := func(size float64) *formula.Expr { return positive(size).Times(float64(1 - 2*rng.IntN(2))) }
	mix := func(kind formula.Kind, count int, density, size float64) *formula.Expr {
		sum := g.Const(0)
		for i := range count {
			if chance(density) {
				sum = sum.Add(signed(size).Mul(g.Var(kind, i)))
			}
		}
		return sum
	}
	sys.Shocks = []string{"e1", "e2"}[:rng.IntN(3)]
	for i := range states {
		state := system.State{Name: fmt.Sprint("x", i)}
		mean := signed(1).Add(mix(formula.Lag, states, density, 0.8/float64(states))).Add(mix(formula.Shock, len(sys.Shocks), 0.5, 1))
		switch {
		case i < observed && chance(0.4):
			state.Flat = &system.Flat{Centre: g.Const(0.3), Spread: g.Const(1)}
			mean = g.Var(formula.Lag, i).Add(signed(0.2))
		case chance(0.3):
			state.Initial = new(law.Normal.Of(signed(1), positive(2*float64(rng.IntN(2)))))
		}
		sd := positive(1)
		if i >= observed && chance(0.3) {
			sd = g.Const(0)
		}
		state.Transition = law.Normal.Of(mean, sd)
		sys.States = append(sys.States, state)
	}
	for c := range observed {
		mean := signed(1).Mul(covariate).Add(mix(formula.Shock, len(sys.Shocks), 0.3, 1)).Add(mix(formula.Lag, states, 0.1, 0.3))
		mean = mean.Add(mix(formula.State, states, density, 0.3)).Add(positive(3).Mul(g.Var(formula.State, c%states)))
		sd := positive(1)
		if c < states && chance(0.3) {
			sd = g.Const(0)
		}
		sys.Observations = append(sys.Observations, system.Observation{Name: fmt.Sprint("y", c), Column: c, Law: law.Normal.Of(mean, sd)})
	}
	return sys, theta
}

func open(t *testing.T, sys *system.System, free int) (*Engine, engine.Likelihood) {
	t.Helper()
	e, ok := New(sys)
	if !ok {
		t.Fatal("the model is not taken for linear")
	}
	return e, must(e.Likelihood(engine.Options{Free: upTo(free)}))
}

// eachSystem runs a test on seeded systems. Every third is filtered in segments of a few rows.
func eachSystem(t *testing.T, count, rows int, test func(t *testing.T, sys *system.System, theta []float64)) {
	defer func(was int) { segmentNumbers = was }(segmentNumbers)
	for seed := range uint64(count) {
		segmentNumbers = []int{1 << 20, 1 << 20, 300}[seed%3]
		sys, theta := randomSystem(seed, rows)
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, sys, theta) })
	}
}

func TestLawsEqualThoseOfTheJointNormal(t *testing.T) {
	eachSystem(t, 48, 14, func(t *testing.T, sys *system.System, theta []float64) {
		e, likelihood := open(t, sys, 0)
		dense := newJoint(sys, theta)
		all := dense.given(sys.Rows)
		near(t, "the log-likelihood", must(likelihood.Evaluate(t.Context(), theta, engine.Want{})).Value, all.logLikelihood, 1e-8)
		compare := func(kind string, k int, belief engine.Belief, given *posterior) {
			means := make([]float64, len(sys.Observations))
			belief.Means(means)
			for c, got := range means {
				want, _ := given.moments(dense.signals[k][c])
				// A shock that is an observation's own counts as its noise.
				if len(sys.Shocks) == 0 {
					near(t, fmt.Sprint(kind, " signal at row ", k), got, want, 1e-7)
				}
			}
			for i := range sys.States {
				mean, sd := belief.Marginal(i).Moments()
				wantMean, wantSD := given.moments(dense.states[k][i])
				near(t, fmt.Sprint(kind, " mean at row ", k), mean, wantMean, 1e-7)
				near(t, fmt.Sprint(kind, " variance at row ", k), sd*sd, wantSD*wantSD, 1e-7*(1+wantSD*wantSD))
			}
		}
		states, sum := must(e.States(t.Context(), theta, engine.Accuracy{}, nil, engine.Options{})), 0.0
		must(states.Filter(t.Context(), func(row engine.Row) error {
			k := row.Index()
			sum += row.LogLikelihood()
			if before := dense.given(k); before != nil {
				compare("predicted", k, must(row.Predicted()), before)
				mean, sd := must(row.Predictive(0)).Moments()
				wantMean, wantSD := before.moments(dense.observations[k][0])
				near(t, "the forecast", mean, wantMean, 1e-7)
				near(t, "its sd", sd, wantSD, 1e-7*wantSD)
			}
			if now := dense.given(k + 1); now != nil {
				compare("filtered", k, must(row.Filtered()), now)
				near(t, fmt.Sprint("the log-likelihood up to row ", k), sum, now.logLikelihood, 1e-8)
			}
			if k == sys.Rows-4 {
				rest := must(e.States(t.Context(), theta, engine.Accuracy{}, new(row.Snapshot()), engine.Options{}))
				later := must(rest.Filter(t.Context(), func(engine.Row) error { return nil }))
				near(t, "the resumed log-likelihood", sum+later, all.logLikelihood, 1e-8)
			}
			return nil
		}))
		visited := 0
		must(0, states.Smooth(t.Context(), 0, func(k int, belief engine.Belief) error {
			visited++
			compare("smoothed", k, belief, all)
			return nil
		}))
		near(t, "the rows smoothed", float64(visited), float64(sys.Rows), 0)
	})
}

// checkDerivatives compares the gradient, the scores and the Hessian with differences.
func checkDerivatives(t *testing.T, sys *system.System, theta []float64) {
	p := len(theta)
	_, likelihood := open(t, sys, p)
	at := func(theta []float64, order engine.Order) engine.Evaluation {
		return must(likelihood.Evaluate(t.Context(), theta, engine.Want{Order: order}))
	}
	sum := make([]float64, p)
	exact := must(likelihood.Evaluate(t.Context(), theta, engine.Want{Order: engine.Hessian, Scores: func(_ int, score []float64) { floats.Add(sum, score) }}))
	size := 1 + floats.Norm(exact.Hessian, math.Inf(1))
	near(t, "the value", exact.Value, at(theta, engine.Value).Value, 1e-11*size)
	slopes := reference.Gradient(func(theta []float64) float64 { return at(theta, engine.Value).Value }, theta, 1e-5)
	bends := reference.Jacobian(func(theta []float64) []float64 { return at(theta, engine.Gradient).Gradient }, theta, 1e-5)
	for a := range p {
		near(t, fmt.Sprint("slope ", a), exact.Gradient[a], slopes[a], 1e-7*size)
		near(t, fmt.Sprint("the sum of scores ", a), sum[a], exact.Gradient[a], 1e-10*size)
		for b := range p {
			near(t, fmt.Sprint("bend ", a, b), exact.Hessian[a*p+b], bends[a][b], 1e-6*size)
		}
	}
}

func TestDerivativesEqualDifferences(t *testing.T) { eachSystem(t, 48, 150, checkDerivatives) }

// manySeries has nine series on two states, one of them flat. One series is too sharp to collapse, one has
// a covariate, and some rows have too few series to span the states.
func manySeries(rows, parameters int) (*system.System, []float64) {
	rng, g := rand.New(rand.NewPCG(9, 9)), formula.NewGraph()
	sys := &system.System{Graph: g, Series: system.Series{Rows: rows}}
	theta, used := make([]float64, parameters), 0
	for i := range theta {
		theta[i] = 0.4 + rng.Float64()/2
	}
	next := func() *formula.Expr {
		used++
		return g.Var(formula.Param, used%parameters)
	}
	sys.States = []system.State{
		{Name: "x", Transition: law.Normal.Of(g.Var(formula.Lag, 0), next()), Flat: &system.Flat{Centre: g.Const(0)}},
		{Name: "w", Transition: law.Normal.Of(next().Mul(g.Var(formula.Lag, 1)), g.Const(1))},
	}
	const series = 9
	for c := range series + 1 {
		values := noise(uint64(c), rows, 1)
		for k := range values {
			if c < series && (k < c || c > 0 && k == rows-3 || c == 4 && k == 10) {
				values[k] = math.NaN()
			}
		}
		sys.Columns = append(sys.Columns, system.Column{Values: values})
	}
	for c := range series {
		mean, sd := next().Add(next().Mul(g.Var(formula.State, 0))), next()
		if c != 2 {
			mean = mean.Add(next().Plus(-0.6).Times(4).Mul(g.Var(formula.State, 1)))
		}
		switch c {
		case 3:
			sd = sd.Times(1e-3)
		case 5:
			mean = mean.Add(next().Mul(g.Var(formula.Column, series)))
		}
		sys.Observations = append(sys.Observations, system.Observation{Name: fmt.Sprint("y", c), Column: c, Law: law.Normal.Of(mean, sd)})
	}
	return sys, theta
}

func TestCollapsedSeries(t *testing.T) {
	sys, theta := manySeries(14, 30)
	if e, _ := open(t, sys, 0); len(e.collapsible.columns) != 8 {
		t.Fatalf("the collapsible series are %v", e.collapsible.columns)
	}
	near(t, "the log-likelihood", valueOf(t, sys, theta...).Value, newJoint(sys, theta).given(14).logLikelihood, 1e-8)
	sys, theta = manySeries(120, 30)
	checkDerivatives(t, sys, theta)
}

func TestMoreParametersThanLanes(t *testing.T) {
	sys, theta := manySeries(20, mostLanes+3)
	// The parameters in use now lie in both batches.
	shift := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Param {
			return nil
		}
		return sys.Graph.Var(v.Kind, v.Index*3).Mul(sys.Graph.Var(v.Kind, mostLanes+2).Plus(0.3))
	})
	for c := range sys.Observations {
		sys.Observations[c].Law = sys.Observations[c].Law.Map(shift)
	}
	checkDerivatives(t, sys, theta)
}

func TestSettlingChangesNothing(t *testing.T) {
	settledRows := 0
	eachSystem(t, 30, 300, func(t *testing.T, sys *system.System, theta []float64) {
		e, likelihood := open(t, sys, len(theta))
		quick := must(likelihood.Evaluate(t.Context(), theta, engine.Want{Order: engine.Hessian}))
		s := must(e.States(t.Context(), theta, engine.Accuracy{}, nil, engine.Options{}))
		must(s.Filter(t.Context(), func(at engine.Row) error {
			if at.(*row).settled {
				settledRows++
			}
			return nil
		}))
		clear(e.repeats)
		slow := must(likelihood.Evaluate(t.Context(), theta, engine.Want{Order: engine.Hessian}))
		near(t, "the value", quick.Value, slow.Value, 1e-12*math.Abs(slow.Value))
		near(t, "the Hessian's distance", floats.Distance(quick.Hessian, slow.Hessian, 2), 0, 1e-9*floats.Norm(slow.Hessian, 2))
	})
	if settledRows < 1000 {
		t.Errorf("only %d rows had a settled covariance", settledRows)
	}
}

func TestDrawsHaveTheJointLaw(t *testing.T) {
	const draws = 3000
	eachSystem(t, 15, 8, func(t *testing.T, sys *system.System, theta []float64) {
		e, _ := open(t, sys, 0)
		dense := newJoint(sys, theta)
		all := dense.given(sys.Rows)
		paths := must(must(e.States(t.Context(), theta, engine.Accuracy{}, nil, engine.Options{})).Sample(t.Context(), rand.New(rand.NewPCG(1, 2)), draws))
		last := len(sys.States) - 1
		for k := range sys.Rows - 1 {
			// The difference between two states at two rows tests their covariance too.
			values := make([]float64, draws)
			for draw, path := range paths {
				values[draw] = path[0][k] - 0.7*path[last][k+1]
			}
			wantMean, wantSD := all.moments(floats.AddScaledTo(make([]float64, dense.width), dense.states[k][0], -0.7, dense.states[k+1][last]))
			mean, sd := stat.MeanStdDev(values, nil)
			near(t, "the draws' mean", mean, wantMean, 4.5*wantSD/math.Sqrt(draws)+1e-6)
			near(t, "the draws' sd", sd, wantSD, 4.5*wantSD/math.Sqrt(2*draws)+1e-6)
		}
	})
}

// parsed returns a system written as formulas in the parameters a to d, the states x, w and v with their
// leads Ex, Ew and Ev, the shocks e and f, and the columns y and z.
func parsed(states, observations []string, columns ...[]float64) *system.System {
	g := formula.NewGraph()
	kinds := map[formula.Kind][]string{
		formula.Param: {"a", "b", "c", "d"}, formula.State: {"x", "w", "v"}, formula.Lead: {"Ex", "Ew", "Ev"},
		formula.Shock: {"e", "f"}, formula.Column: {"y", "z"},
	}
	scope := formula.Scope{
		Graph: g, Names: func() []string { return nil },
		Resolve: func(name string) (*formula.Expr, bool) {
			for kind, names := range kinds {
				if i := slices.Index(names, name); i >= 0 {
					return g.Var(kind, i), true
				}
			}
			return nil, false
		},
		Lag: func(name string, _ int) (*formula.Expr, error) {
			return g.Var(formula.Lag, slices.Index(kinds[formula.State], name)), nil
		},
	}
	read := func(text string) law.Given {
		given := must(law.Parse(text, scope))
		if given.Law == nil {
			return law.Normal.Of(given.Args[0], g.Const(0))
		}
		return given
	}
	sys := &system.System{Graph: g, Shocks: kinds[formula.Shock], Series: system.Series{Rows: len(columns[0])}}
	for i, text := range states {
		state := system.State{Name: kinds[formula.State][i]}
		text, flat := strings.CutPrefix(text, "flat ")
		if flat {
			state.Flat = &system.Flat{Centre: g.Const(0), Spread: g.Const(1)}
		}
		if text, implicit := strings.CutPrefix(text, "0 = "); implicit {
			sys.Equilibrium = append(sys.Equilibrium, read(text).Args[0])
		} else {
			state.Transition = read(text)
		}
		sys.States = append(sys.States, state)
	}
	for c, text := range observations {
		sys.Observations = append(sys.Observations, system.Observation{Name: kinds[formula.Column][c], Column: c, Law: read(text)})
	}
	for _, values := range columns {
		sys.Columns = append(sys.Columns, system.Column{Values: values})
	}
	return sys
}

func noise(seed uint64, n int, sd float64) []float64 {
	rng, values := rand.New(rand.NewPCG(seed, 7)), make([]float64, n)
	for k := range values {
		values[k] = sd * rng.NormFloat64()
	}
	return values
}

func valueOf(t *testing.T, sys *system.System, theta ...float64) engine.Evaluation {
	t.Helper()
	_, likelihood := open(t, sys, 0)
	return must(likelihood.Evaluate(t.Context(), theta, engine.Want{}))
}

func logNormal(x, sd float64) float64 { return -x*x/(2*sd*sd) - math.Log(2*math.Pi*sd*sd)/2 }

// Two readings of a random walk are their mean, with half the noise, and an independent difference.
func TestVariancesTwelveOrdersApart(t *testing.T) {
	const rows, sd = 2000, 1e-6
	walk := floats.CumSum(make([]float64, rows), noise(1, rows, 1))
	first, second := floats.AddTo(make([]float64, rows), walk, noise(2, rows, sd)), floats.AddTo(make([]float64, rows), walk, noise(3, rows, sd))
	want, means := 0.0, make([]float64, rows)
	for k := range means {
		means[k] = (first[k] + second[k]) / 2
		want += logNormal(first[k]-second[k], sd*math.Sqrt2)
	}
	one := reference.AR1(0, 1, 1, sd/math.Sqrt2)
	one.First = &reference.Normal{Mean: mat.NewVecDense(1, []float64{means[0]}), Covariance: mat.NewDense(1, 1, []float64{1 + sd*sd/2})}
	want += one.Run(means[1:]).LogLikelihood
	got := valueOf(t, parsed([]string{"flat normal(lag(x), 1)"}, []string{"normal(x, a)", "normal(x, a)"}, first, second), sd)
	near(t, "the log-likelihood", got.Value, want, min(1e-6, 3*got.Grid.Slack))
}

// A random walk read exactly has independent steps.
func TestAMillionRows(t *testing.T) {
	walk := floats.CumSum(make([]float64, 1_000_000), noise(9, 1_000_000, 2))
	var want simd.Total
	for k, y := range walk[1:] {
		want.Add(logNormal(y-walk[k], 2))
	}
	near(t, "the log-likelihood", valueOf(t, parsed([]string{"flat lag(x) + a*e"}, []string{"x"}, walk), 2).Value, want.Sum(), 1e-8)
}

// With no noise in the states the model is a regression, whose flat likelihood has a closed form.
func TestALongStraightLineFarFromZero(t *testing.T) {
	const rows = 50_000
	errs, y, times := noise(4, rows, 1), make([]float64, rows), make([]float64, rows)
	for k := range y {
		times[k] = float64(k)
		y[k] = 1e6 + 3*times[k] + errs[k]
		errs[k] = y[k] - 1e6 - 3*times[k]
	}
	intercept, slope := stat.LinearRegression(times, errs, nil, false)
	want := math.Log(2*math.Pi) - math.Log(rows*rows*stat.PopVariance(times, nil))/2
	for k, e := range errs {
		want += logNormal(e-intercept-slope*times[k], 1)
	}
	got := valueOf(t, parsed([]string{"flat lag(x) + lag(w)", "flat lag(w)"}, []string{"normal(x, 1)"}, y))
	near(t, "the log-likelihood", got.Value, want, 3*got.Grid.Slack)
}

func TestAFlatStateIsProperOnceItsOwnRowsHaveCome(t *testing.T) {
	step := append(make([]float64, 30), slices.Repeat([]float64{1}, 10)...)
	e, _ := open(t, parsed([]string{"flat normal(lag(x), 1)", "flat lag(w)"}, []string{"normal(x + w*z, 1)"}, noise(5, 40, 1), step), 0)
	must(must(e.States(t.Context(), nil, engine.Accuracy{}, nil, engine.Options{})).Filter(t.Context(), func(row engine.Row) error {
		belief := must(row.Filtered())
		_, level := belief.Marginal(0).Moments()
		_, effect := belief.Marginal(1).Moments()
		if early := row.Index() < 30; math.IsNaN(level) || math.IsNaN(effect) != early || (row.Snapshot().State == nil) != early {
			t.Errorf("row %d has the sds %v and %v", row.Index(), level, effect)
		}
		return nil
	}))
}

// x = a·E[x'] + w with an AR(1) w has the solution x = w/(1 − a·b).
func TestExpectations(t *testing.T) {
	y, z, theta := noise(6, 60, 2), noise(7, 60, 2), []float64{0.6, 0.7, 1.3, 0.4}
	observations := []string{"normal(x + v, 1)", "w + lag(x) + d*f"}
	implicit := parsed([]string{"0 = a*Ex + w - x", "0 = b*lag(w) + c*e - w", "0 = v - d - a*lag(v) - f - b*Ew"}, observations, y, z)
	explicit := parsed([]string{"(b*lag(w) + c*e)/(1 - a*b)", "b*lag(w) + c*e", "d + a*lag(v) + f + b*b*(b*lag(w) + c*e)"}, observations, y, z)
	near(t, "the log-likelihood", valueOf(t, implicit, theta...).Value, newJoint(explicit, theta).given(60).logLikelihood, 1e-8)
	checkDerivatives(t, implicit, theta)

	e, _ := open(t, implicit, 0)
	response := must(e.Responses(t.Context(), theta, []engine.Pair{{}}, 4, engine.Options{Free: []int{1, 2}}))[0]
	want := func(p []float64) float64 { return p[1] * math.Pow(p[0], 3) / (1 - theta[0]*p[0]) }
	near(t, "the response of x to e", response.Values[3], want(theta[1:3]), 1e-12)
	for a, slope := range reference.Gradient(want, theta[1:3], 1e-6) {
		near(t, "its slope", response.Gradients[3*2+a], slope, 1e-7)
	}
}

func TestModelsWithoutALikelihoodSayWhy(t *testing.T) {
	y := noise(8, 20, 1)
	for reason, sys := range map[string]*system.System{
		"many stable solutions": parsed([]string{"0 = 1.5*Ex + e - x"}, []string{"normal(x, 1)"}, y),
		"no stable solution":    parsed([]string{"0 = 1.5*lag(x) + e - x"}, []string{"normal(x, 1)"}, y),
		"unit circle":           parsed([]string{"0 = lag(x) + e - x"}, []string{"normal(x, 1)"}, y),
		"more flat states":      parsed([]string{"flat lag(x) + e", "flat lag(w)"}, []string{"normal(x + 3*w, 1)"}, y),
		"no stationary law":     parsed([]string{"lag(x) + e"}, []string{"normal(x, 1)"}, y),
		`"z" has no noise left`: parsed([]string{"0.5*lag(x) + e"}, []string{"x", "0.3*x"}, y, y),
		`"y" has no noise left`: parsed([]string{"flat lag(x)"}, []string{"0.3*x"}, y),
		"deviation is negative": parsed([]string{"normal(0, z)"}, []string{"normal(x, 1)"}, y, y),
	} {
		_, likelihood := open(t, sys, 0)
		_, err := likelihood.Evaluate(t.Context(), nil, engine.Want{})
		if !errors.Is(err, engine.ErrUnusable) || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want an error with %q", err, reason)
		}
	}
}

func TestOnlyLinearGaussianModelsAreServed(t *testing.T) {
	for _, pair := range [][2]string{
		{"normal(lag(x)^2, 1)", "normal(x, 1)"}, {"normal(lag(x), exp(lag(x)))", "normal(x, 1)"}, {"student_t(4, lag(x), 1)", "normal(x, 1)"},
		{"lag(x)*e", "normal(x, 1)"}, {"e", "normal(abs(x), 1)"}, {"e", "poisson(x)"}, {"e", "normal(x > 0, 1)"},
	} {
		if _, ok := New(parsed(pair[:1], pair[1:], []float64{1})); ok {
			t.Errorf("%v is taken for linear and Gaussian", pair)
		}
	}
}
