package tensor

import (
	"context"
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

// terms are the variables of a test's system: parameters, states, their lags, and a covariate.
type terms struct {
	p, x, lag []*formula.Expr
	u         *formula.Expr
	c         func(float64) *formula.Expr
}

// written is a system of two states and one observation.
type written struct {
	theta []float64
	write func(v terms) (first, second system.State, y law.Given)
}

func (w written) system(t testing.TB, rows int) *system.System {
	g := formula.NewGraph()
	v := terms{u: g.Var(formula.Column, 1), c: g.Const}
	for i := range max(len(w.theta), 2) {
		v.p, v.x, v.lag = append(v.p, g.Var(formula.Param, i)), append(v.x, g.Var(formula.State, i)), append(v.lag, g.Var(formula.Lag, i))
	}
	first, second, y := w.write(v)
	covariate := make([]float64, rows)
	for k := range covariate {
		covariate[k] = math.Cos(float64(k))
	}
	sys := &system.System{Graph: g, States: []system.State{first, second}, Observations: []system.Observation{{Law: y}},
		Series: system.Series{Rows: rows, Columns: []system.Column{{Values: make([]float64, rows)}, {Values: covariate}}}}
	simulate(t, sys, w.theta)
	return sys
}

func moving(transition law.Given) system.State { return system.State{Transition: transition} }

func starting(initial, transition law.Given) system.State {
	return system.State{Transition: transition, Initial: &initial}
}

var normal = law.Normal.Of

var nonlinearModels = map[string]written{
	"volatility": {[]float64{-9, 0.98, 0.15, 0.4, 0.5}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[1].Mul(v.lag[0]), v.p[2])), moving(normal(v.p[3].Mul(v.lag[1]), v.p[4])), normal(v.c(0), v.p[0].Add(v.x[0]).Add(v.x[1]).Times(0.5).Exp())
	}},
	"coupled": {[]float64{0.6, 0.5, 0.4, 0.7}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[0].Mul(v.lag[0]).Add(v.lag[1].Tanh()).Add(v.u.Mul(v.p[1])), v.p[2])),
			moving(normal(v.lag[1].Times(0.5).Sub(v.lag[0].Sin().Times(0.3)), v.p[3])), law.Poisson.Of(v.x[0].Add(v.x[1].Times(0.3)).Exp())
	}},
	"volatile state": {[]float64{0.7, 0.8, 0.3, 0.5}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[0].Mul(v.lag[0]), v.lag[1].Times(0.5).Exp())), moving(normal(v.p[1].Mul(v.lag[1]), v.p[2])), normal(v.x[0], v.p[3])
	}},
	"positive and unit": {[]float64{8, 0.6, 20, 0.5}, func(v terms) (_, _ system.State, _ law.Given) {
		mean := v.lag[1].Times(0.5).Plus(0.25)
		return starting(law.Lognormal.Of(v.c(0), v.c(0.4)), law.Lognormal.Of(v.p[1].Mul(v.lag[0].Log()), v.p[0].Recip().Sqrt())),
			moving(law.Beta.Of(mean.Mul(v.p[2]), mean.Complement().Mul(v.p[2]))), normal(v.x[0].Mul(v.x[1]), v.p[3])
	}},
	"heavy tails": {[]float64{0.7, 0.4, 6, 0.6}, func(v terms) (_, _ system.State, _ law.Given) {
		return starting(normal(v.c(0), v.c(1)), law.StudentT.Of(v.p[2], v.p[0].Mul(v.lag[0]), v.p[1])),
			moving(normal(v.lag[1].Times(0.3), v.c(0.5))), normal(v.x[0].Add(v.x[1]), v.p[3])
	}},
	"two modes": {[]float64{0.8, 0.5, 0.4}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[0].Mul(v.lag[0]).Plus(0.1), v.p[1])), moving(normal(v.lag[1].Times(0.5), v.c(0.4))), normal(v.x[0].Square().Add(v.x[1]), v.p[2])
	}},
	"growth": {[]float64{0.33, 0.9, 0.03, 0.01}, func(v terms) (_, _ system.State, _ law.Given) {
		output := func(x []*formula.Expr) *formula.Expr { return x[1].Exp().Mul(x[0].Pow(v.p[0])) }
		return moving(normal(output(v.lag).Mul(v.p[0].Times(0.96)), v.c(0))), moving(normal(v.p[1].Mul(v.lag[1]), v.p[2])), normal(output(v.x), v.p[3])
	}},
	"growth in logs": {[]float64{0.33, 0.9, 0.03, 0.01}, func(v terms) (_, _ system.State, _ law.Given) {
		output := func(x []*formula.Expr) *formula.Expr { return x[1].Add(x[0].Mul(v.p[0])) }
		return moving(normal(output(v.lag).Add(v.p[0].Times(0.96).Log()), v.c(0))), moving(normal(v.p[1].Mul(v.lag[1]), v.p[2])), normal(output(v.x).Exp(), v.p[3])
	}},
	"lag observed": {[]float64{0.8, 0.5, 0.4}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[0].Mul(v.lag[0]), v.p[1])), moving(normal(v.lag[1].Times(0.5), v.c(0.4))), normal(v.x[0].Sub(v.lag[0]).Add(v.x[1]), v.p[2])
	}},
	"flat trend": {[]float64{0.5, 0.05, 1}, func(v terms) (_, _ system.State, _ law.Given) {
		flat := &system.Flat{Centre: v.c(1), Spread: v.c(2)}
		return system.State{Transition: normal(v.lag[0].Add(v.lag[1]), v.p[0]), Flat: flat}, system.State{Transition: normal(v.lag[1], v.p[1]), Flat: flat}, normal(v.x[0], v.p[2])
	}},
	"fixed slope": {[]float64{0.5, 0.2, 1}, func(v terms) (_, _ system.State, _ law.Given) {
		return starting(normal(v.c(0), v.c(3)), normal(v.lag[0].Add(v.lag[1]), v.p[0])), starting(normal(v.p[1], v.c(0)), normal(v.lag[1], v.c(0))), normal(v.x[0], v.p[2])
	}},
	"smooth trend": {[]float64{0.05, 1}, func(v terms) (_, _ system.State, _ law.Given) {
		return starting(normal(v.c(0), v.c(30)), normal(v.lag[0].Add(v.lag[1]), v.c(0))), starting(normal(v.c(0), v.c(10)), normal(v.lag[1], v.p[0])), normal(v.x[0], v.p[1])
	}},
	"kinked": {[]float64{0.8, 0.5, 0.6}, func(v terms) (_, _ system.State, _ law.Given) {
		return moving(normal(v.p[0].Mul(v.lag[0]), v.p[1])), moving(normal(v.lag[1].Times(0.5), v.c(0.4))), law.Laplace.Of(v.x[0].Add(v.x[1]), v.p[2])
	}},
}

// bruteForce sums over every pair of nodes of a plain grid, after lead transitions from the law
// start. The grid has n nodes a side on [lo, hi]. move gives the density of each coordinate.
func bruteForce(y []float64, n int, lo, hi [2]float64, lead int, start func(z [2]float64) float64,
	move func(k int, from, to [2]float64) (float64, float64), see func(y float64, z [2]float64) float64) (total float64) {
	nodes, f := make([][2]float64, n*n), make([]float64, n*n)
	cell := (hi[0] - lo[0]) * (hi[1] - lo[1]) / float64((n-1)*(n-1))
	for i := range nodes {
		nodes[i] = [2]float64{lo[0] + (hi[0]-lo[0])*float64(i/n)/float64(n-1), lo[1] + (hi[1]-lo[1])*float64(i%n)/float64(n-1)}
		f[i] = start(nodes[i])
	}
	floats.Scale(1/floats.Sum(f), f)
	kernel, first, second := mat.NewDense(n*n, n*n, nil), make([]float64, n), make([]float64, n)
	for k := -lead; k < len(y); k++ {
		if k == -lead || k > 0 {
			for from, u := range nodes {
				row := kernel.RawRowView(from)
				for i := range n {
					first[i], second[i] = move(max(k, 0), u, nodes[i*n+i])
				}
				for i, weight := range first {
					floats.ScaleTo(row[i*n:][:n], cell*weight, second)
				}
			}
		}
		var next mat.VecDense
		next.MulVec(kernel.T(), mat.NewVecDense(n*n, f))
		for i := range f {
			if f[i] = next.AtVec(i); k >= 0 {
				f[i] *= see(y[k], nodes[i])
			}
		}
		mass := floats.Sum(f)
		if floats.Scale(1/mass, f); k >= 0 {
			total += math.Log(mass)
		}
	}
	return total
}

func gauss(x, mean, sd float64) float64 { return distuv.Normal{Mu: mean, Sigma: sd}.Prob(x) }

func TestNonlinearModelsEqualBruteForce(t *testing.T) {
	type point = [2]float64
	unit := func(z point) float64 { return gauss(z[0], 0, 1) * gauss(z[1], 0, 1) }
	logistic := func(z float64) float64 { return 1 / (1 + math.Exp(-z)) }
	for name, exact := range map[string]func(y []float64) float64{
		"coupled": func(y []float64) float64 {
			return bruteForce(y, 44, point{-4.5, -4.5}, point{6, 4.5}, 80, unit, func(k int, u, z point) (_, _ float64) {
				return gauss(z[0], 0.6*u[0]+math.Tanh(u[1])+0.5*math.Cos(float64(k)), 0.4), gauss(z[1], 0.5*u[1]-0.3*math.Sin(u[0]), 0.7)
			}, func(y float64, z point) float64 { return distuv.Poisson{Lambda: math.Exp(z[0] + 0.3*z[1])}.Prob(y) })
		},
		"volatile state": func(y []float64) float64 {
			return bruteForce(y, 44, point{-9, -2.8}, point{9, 2.8}, 80, unit, func(_ int, u, z point) (_, _ float64) {
				return gauss(z[0], 0.7*u[0], math.Exp(u[1]/2)), gauss(z[1], 0.8*u[1], 0.3)
			}, func(y float64, z point) float64 { return gauss(y, z[0], 0.5) })
		},
		"two modes": func(y []float64) float64 {
			return bruteForce(y, 50, point{-3.8, -2.4}, point{4.8, 2.4}, 80, unit, func(_ int, u, z point) (_, _ float64) {
				return gauss(z[0], 0.8*u[0]+0.1, 0.5), gauss(z[1], 0.5*u[1], 0.4)
			}, func(y float64, z point) float64 { return gauss(y, z[0]*z[0]+z[1], 0.4) })
		},
		"positive and unit": func(y []float64) float64 {
			// The first state's initial law is not its stationary one, so it takes no lead-in.
			settled := make([]float64, 30)
			at := func(i int) float64 { return -3.5 + 7*float64(i)/29 }
			share := func(u, z float64) float64 {
				mean, x := 0.25+logistic(u)/2, logistic(z)
				return distuv.Beta{Alpha: 20 * mean, Beta: 20 * (1 - mean)}.Prob(x) * x * (1 - x)
			}
			settled[15] = 1
			for range 40 {
				next := make([]float64, 30)
				for i := range 30 * 30 {
					next[i%30] += settled[i/30] * share(at(i/30), at(i%30))
				}
				settled = next
			}
			return bruteForce(y, 30, point{-2.5, -3.5}, point{2.5, 3.5}, 0, func(z point) float64 {
				return gauss(z[0], 0, 0.4) * settled[int(math.Round((z[1]+3.5)*29/7))]
			}, func(_ int, u, z point) (_, _ float64) {
				return gauss(z[0], 0.6*u[0], 1/math.Sqrt(8)), share(u[1], z[1])
			},
				func(y float64, z point) float64 { return gauss(y, math.Exp(z[0])*logistic(z[1]), 0.5) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := nonlinearModels[name]
			sys := w.system(t, 2)
			near(t, "the log-likelihood", evaluate(t, sys, w.theta, recursion.Want{Tolerance: 1e-4, Refine: 1}).Value, exact(sys.Columns[0].Values), 1e-4)
		})
	}
}

func TestGrowthInLevelsEqualsGrowthInLogs(t *testing.T) {
	levels, logs := nonlinearModels["growth"], nonlinearModels["growth in logs"]
	sys, inLogs := levels.system(t, 60), logs.system(t, 60)
	inLogs.Columns = sys.Columns
	want := recursion.Want{Tolerance: 1e-4}
	near(t, "the log-likelihood", evaluate(t, sys, levels.theta, want).Value, evaluate(t, inLogs, logs.theta, want).Value, 1e-4)
}

func TestAnObservedLagEqualsKalman(t *testing.T) {
	w := nonlinearModels["lag observed"]
	sys := w.system(t, 10)
	exact := reference.Linear{Drift: make([]float64, 3), Transition: [][]float64{{0.8, 0, 0}, {0, 0.5, 0}, {1, 0, 0}},
		Noise: [][]float64{{0.25, 0, 0}, {0, 0.16, 0}, {0, 0, 0}}, Offset: []float64{0}, Loading: [][]float64{{1, 1, -1}}, Tau: []float64{0.4}}
	near(t, "the log-likelihood", evaluate(t, sys, w.theta, recursion.Want{Tolerance: 1e-4}).Value, exact.Run(observed(sys)...).LogLikelihood, 1e-4)

	sys.Observations[0].Law.Args[0] = sys.Observations[0].Law.Args[0].Add(sys.Graph.Var(formula.Lag, 1))
	if _, err := newProcess(sys, recursion.Options{}); fault.As(err) == nil {
		t.Errorf("two states and two observed lags gave %v, not a refusal", err)
	}
}

func TestAFlatStartIsTheLimitOfWideOnes(t *testing.T) {
	w, l := nonlinearModels["flat trend"], linearModels["trend"]
	sys := w.system(t, 30)
	model := l.at([]float64{0.5, 0.05, 1, 1, 1, 1, 1})
	const variance = 1e8
	model.First = &reference.Normal{Mean: mat.NewVecDense(2, nil), Covariance: mat.NewDense(2, 2, []float64{variance, 0, 0, variance})}
	exact := model.Run(observed(sys)...)
	r := chainOf(t, sys, recursion.Options{}, w.theta, recursion.Want{Tolerance: 1e-4, Filtered: true}).(recursion.Reader)
	total, err := recursion.Smooth(context.Background(), r, func(k int, prev, f, b []float64) error {
		smoothed, _ := r.Posterior(k, prev, f, b)
		sameLaw(t, fmt.Sprint("smoothed row ", k), smoothed, exact.Smoothed[k])
		filtered, _ := r.Posterior(k, prev, f, nil)
		predicted, err := r.Predicted(k, prev)
		if (filtered == nil) != (k < 1) || (predicted == nil) != (k < 2) {
			t.Fatalf("row %d has the filtered law %v and the predicted law %v", k, filtered, predicted)
		}
		if k >= 2 {
			sameLaw(t, fmt.Sprint("filtered row ", k), filtered, exact.Filtered[k])
			sameLaw(t, fmt.Sprint("predicted row ", k), predicted, exact.Predicted[k])
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	near(t, "the log-likelihood", total, exact.LogLikelihood+math.Log(2*math.Pi*variance), 1e-4)
}

func TestNonlinearDerivativesEqualDifferences(t *testing.T) {
	for _, name := range []string{"volatility", "coupled", "volatile state", "positive and unit", "heavy tails", "growth", "fixed slope"} {
		t.Run(name, func(t *testing.T) {
			w := nonlinearModels[name]
			sys := w.system(t, 8)
			c := chainOf(t, sys, recursion.Options{Free: all(w.theta)}, w.theta, recursion.Want{Tolerance: 1e-3, Order: engine.Hessian}).(*chain)
			got, err := recursion.Evaluate(context.Background(), c, len(w.theta), engine.Hessian)
			if err != nil {
				t.Fatal(err)
			}
			// The derivatives are exact for the boxes, so the differences hold them still.
			c.backward = nil
			slope := func(theta []float64) []float64 {
				c.setParameters(theta)
				d, err := recursion.Evaluate(context.Background(), struct{ recursion.Chain }{c}, len(theta), engine.Gradient)
				if err != nil {
					t.Fatal(err)
				}
				return append(d.Gradient, d.Value)
			}
			p := len(w.theta)
			for i, row := range reference.Jacobian(slope, w.theta, 1e-5) {
				scale := math.Sqrt(math.Abs(got.Hessian[i*p+i])) + 1
				near(t, fmt.Sprint("gradient ", i), got.Gradient[i], row[p], 1e-5*scale)
				for j := range p {
					near(t, fmt.Sprint("Hessian ", i, j), got.Hessian[i*p+j], row[j], 5e-3*scale*(math.Sqrt(math.Abs(got.Hessian[j*p+j]))+1))
				}
			}
		})
	}
}

// The difference between two notches is reported as the error, so it must not be far below it.
func TestRefinementShowsTheError(t *testing.T) {
	for _, name := range []string{"volatility", "coupled", "heavy tails", "two modes", "growth", "smooth trend", "kinked"} {
		t.Run(name, func(t *testing.T) {
			w := nonlinearModels[name]
			sys := w.system(t, 30)
			var values [3]float64
			for notch := range values {
				values[notch] = evaluate(t, sys, w.theta, recursion.Want{Tolerance: 1e-2, Refine: notch}).Value
			}
			near(t, "the refined value", values[1], values[2], max(math.Abs(values[1]-values[0]), 1e-6))
		})
	}
}
