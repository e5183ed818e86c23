package tensor

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// eachLinear runs a test on every linear model, with some observations missing and an outlier.
func eachLinear(t *testing.T, rows int, test func(t *testing.T, l linear, sys *system.System, theta []float64)) {
	for name, l := range linearModels {
		t.Run(name, func(t *testing.T) {
			rows := rows
			if len(l.sigma) == 3 {
				rows = min(rows, 16)
			}
			sys, theta := l.system(t, rows)
			y := sys.Columns[0].Values
			y[rows/2] += 6 * math.Hypot(l.tau[0], math.Hypot(l.sigma[0], l.sigma[1]))
			for _, column := range sys.Columns {
				column.Values[3], column.Values[4] = math.NaN(), math.NaN()
			}
			test(t, l, sys, theta)
		})
	}
}

func TestLikelihoodEqualsKalman(t *testing.T) {
	eachLinear(t, 100, func(t *testing.T, l linear, sys *system.System, theta []float64) {
		exact := l.at(theta).Run(observed(sys)...).LogLikelihood
		for _, want := range []recursion.Want{{Tolerance: 1e-3}, {Tolerance: 1e-6}} {
			near(t, "the log-likelihood", evaluate(t, sys, theta, want).Value, exact, want.Tolerance)
		}
		near(t, "the refined log-likelihood", evaluate(t, sys, theta, recursion.Want{Tolerance: 1e-3, Refine: 1}).Value, exact, 2e-5)
	})
}

// sameDerivatives compares derivatives with differences of f, in units of each parameter's
// standard error or of its scale, whichever is smaller.
func sameDerivatives(t *testing.T, got engine.Derivatives, f func(theta []float64) float64, theta []float64, tolerance float64) {
	t.Helper()
	p, unit := len(theta), make([]float64, len(theta))
	for i, v := range theta {
		unit[i] = min(1/math.Sqrt(math.Abs(got.Hessian[i*p+i])), math.Abs(v), 10*math.Abs(1-v)+math.Floor(v))
	}
	scaled := func(u []float64) float64 {
		at := make([]float64, p)
		for i := range at {
			at[i] = theta[i] + u[i]*unit[i]
		}
		return f(at)
	}
	// Second derivatives are compared along each parameter, and along random mixtures of them.
	rng, origin := rand.New(rand.NewPCG(8, 9)), []float64{0}
	for trial := range p + 6 {
		direction := make([]float64, p)
		for i := range direction {
			if trial >= p {
				direction[i] = rng.NormFloat64() / math.Sqrt(float64(p))
			} else if i == trial {
				direction[i] = 1
			}
		}
		line := func(u []float64) float64 { return scaled(floats.ScaleTo(make([]float64, p), u[0], direction)) }
		along := mat.NewVecDense(p, floats.MulTo(make([]float64, p), direction, unit))
		near(t, fmt.Sprint("the slope in direction ", trial), floats.Dot(got.Gradient, along.RawVector().Data), reference.Gradient(line, origin, 0.005)[0], tolerance)
		near(t, fmt.Sprint("the curvature in direction ", trial), mat.Inner(along, mat.NewDense(p, p, got.Hessian), along), reference.Hessian(line, origin, 0.005)[0], tolerance)
	}
}

func TestDerivativesEqualKalman(t *testing.T) {
	eachLinear(t, 12, func(t *testing.T, l linear, sys *system.System, theta []float64) {
		got := evaluate(t, sys, theta, recursion.Want{Tolerance: 1e-4, Order: engine.Hessian})
		sameDerivatives(t, got, func(at []float64) float64 { return l.at(at).Run(observed(sys)...).LogLikelihood }, theta, 5e-3)
	})
}

func sameLaw(t *testing.T, what string, belief engine.Belief, exact reference.Normal) {
	t.Helper()
	for i := range exact.Mean.Len() {
		what, marginal := fmt.Sprint(what, " state ", i), belief.Marginal(i)
		mean, sd := exact.Moments(i)
		gotMean, gotSD := marginal.Moments()
		near(t, what+" mean", gotMean, mean, 3e-4*sd)
		near(t, what+" sd", gotSD, sd, 3e-4*sd)
		near(t, what+" quantile", marginal.Quantile(0.975), mean+1.959964*sd, 1e-2*sd)
		near(t, what+" mode", marginal.Mode(), mean, 5e-2*sd)
	}
}

func TestReaderEqualsKalman(t *testing.T) {
	eachLinear(t, 24, func(t *testing.T, l linear, sys *system.System, theta []float64) {
		for _, column := range sys.Columns {
			simd.Fill(column.Values[sys.Rows-3:], math.NaN())
		}
		model := l.at(theta)
		exact := model.Run(observed(sys)...)
		r := chainOf(t, sys, recursion.Options{}, theta, recursion.Want{Tolerance: 1e-3, Filtered: true}).(recursion.Reader)
		_, err := recursion.Smooth(context.Background(), r, func(k int, prev, f, b []float64) error {
			predicted, err := r.Predicted(k, prev)
			if err != nil {
				return err
			}
			sameLaw(t, fmt.Sprint("predicted row ", k), predicted, exact.Predicted[k])
			filtered, _ := r.Posterior(k, prev, f, nil)
			sameLaw(t, fmt.Sprint("filtered row ", k), filtered, exact.Filtered[k])
			smoothed, _ := r.Posterior(k, prev, f, b)
			sameLaw(t, fmt.Sprint("smoothed row ", k), smoothed, exact.Smoothed[k])
			means := make([]float64, len(l.tau))
			smoothed.Means(means)
			mean, sd := model.Observation(exact.Smoothed[k], 0)
			near(t, "the smoothed mean of y", means[0], mean, 1e-4*sd)

			predictive, err := r.Predictive(k, 0, prev)
			if err != nil {
				return err
			}
			mean, sd = model.Observation(exact.Predicted[k], 0)
			gotMean, gotSD := predictive.Moments()
			near(t, "the predicted mean of y", gotMean, mean, 1e-4*sd)
			near(t, "the predicted sd of y", gotSD, sd, 1e-4*sd)
			y := sys.Columns[0].Values[k]
			if math.IsNaN(y) {
				y = mean + 2.3*sd
			}
			_, above := predictive.Tails(y)
			near(t, fmt.Sprint("the residual of row ", k), -distuv.UnitNormal.Quantile(above), (y-mean)/sd, 1e-2)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	})
}

func TestSamplesHaveTheSmoothedMoments(t *testing.T) {
	const draws = 600
	eachLinear(t, 10, func(t *testing.T, l linear, sys *system.System, theta []float64) {
		exact := l.at(theta).Run(observed(sys)...)
		r := chainOf(t, sys, recursion.Options{}, theta, recursion.Want{Tolerance: 1e-3, Filtered: true}).(recursion.Reader)
		record, err := recursion.Record(context.Background(), r)
		if err != nil {
			t.Fatal(err)
		}
		paths, err := r.Sample(context.Background(), rand.New(rand.NewPCG(1, 2)), draws, record.Filtered)
		if err != nil {
			t.Fatal(err)
		}
		for i := range l.sigma {
			for k := range sys.Rows {
				values := make([]float64, draws)
				for d, path := range paths {
					values[d] = path[i][k]
				}
				mean, sd := exact.Smoothed[k].Moments(i)
				gotMean, gotSD := stat.MeanStdDev(values, nil)
				near(t, fmt.Sprint("the mean of state ", i, " at row ", k), gotMean, mean, 4.5*sd/math.Sqrt(draws))
				near(t, fmt.Sprint("the sd of state ", i, " at row ", k), gotSD, sd, 4.5*sd/math.Sqrt(2*draws))
			}
			for k := 1; l.sigma[i] == 0 && k < sys.Rows; k++ {
				want := l.drift[i]
				for j, slope := range l.transition[i] {
					want += slope * paths[0][j][k-1]
				}
				near(t, "a state without noise", paths[0][i][k], want, 1e-12)
			}
		}
	})
}

func TestResumingEqualsAFullPassAfterACrash(t *testing.T) {
	const from, rows = 60, 110
	for _, name := range []string{"separable", "var", "capital", "smooth", "trend", "unknown slope"} {
		t.Run(name, func(t *testing.T) {
			l, want := linearModels[name], recursion.Want{Tolerance: 1e-4, Filtered: true}
			sys, theta := l.system(t, rows)
			sys.Columns[0].Values[rows-2] -= 15 * math.Hypot(l.tau[0], l.sigma[1])
			exact := l.at(theta).Run(observed(sys)...)
			r := chainOf(t, sys.On(sys.Cut(0, rows-2)), recursion.Options{}, theta, want).(recursion.Reader)
			record, err := recursion.Record(context.Background(), r)
			if err != nil {
				t.Fatal(err)
			}
			snapshot := &engine.Snapshot{Row: from, State: r.Snapshot(from-1, record.Filtered(from-1))}
			r = chainOf(t, sys, recursion.Options{Resume: snapshot}, theta, want).(recursion.Reader)
			_, err = recursion.Filter(context.Background(), r, func(k int, prev, f []float64, logL float64) error {
				if k >= from {
					near(t, fmt.Sprint("the likelihood of row ", k), logL, exact.Steps[k], 1e-4)
					filtered, _ := r.Posterior(k, prev, f, nil)
					sameLaw(t, fmt.Sprint("row ", k), filtered, exact.Filtered[k])
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestEachRowHasItsOwnLikelihood(t *testing.T) {
	eachLinear(t, 24, func(t *testing.T, l linear, sys *system.System, theta []float64) {
		exact, total := l.at(theta).Run(observed(sys)...), 0.0
		c := chainOf(t, sys, recursion.Options{}, theta, recursion.Want{Tolerance: 1e-3, Filtered: true})
		if _, err := recursion.Filter(context.Background(), c, func(k int, _, _ []float64, logL float64) error {
			if total += logL; k >= 0 {
				near(t, fmt.Sprint("the likelihood of row ", k), total, exact.Steps[k], 1e-4)
				total = 0
			}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
	})
}
