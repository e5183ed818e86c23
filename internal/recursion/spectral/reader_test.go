package spectral

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
	"lmmd/internal/system"
)

func readerOf(t *testing.T, sys *system.System, opts settings, theta []float64) recursion.Reader {
	return chainOf(t, sys, opts, theta, recursion.Want{Filtered: true}).(recursion.Reader)
}

func TestReaderMatchesKalman(t *testing.T) {
	for name, m := range models {
		if m.kalman == nil {
			continue
		}
		t.Run(name, func(t *testing.T) {
			sys := m.build(t, 8)
			r, want := readerOf(t, sys, m.options(false), m.theta), m.kalman.Run(observed(sys)...)
			must(recursion.Smooth(t.Context(), r, func(k int, prev, f, b []float64) error {
				check := func(kind string, belief engine.Belief, want reference.Normal) {
					// A taper only damps the ripples that a narrow state leaves in the backward function.
					pointwise := 1e-4
					if kind == "smoothed" && r.(*reader).usual.narrow.any() {
						pointwise = 2e-3
					}
					for i := range sys.States {
						marginal := belief.Marginal(i)
						mean, sd := marginal.Moments()
						wantMean, wantSD := want.Moments(i)
						near(t, mean, wantMean, 2e-6, "row %d: the %s mean of state %d", k, kind, i)
						near(t, sd, wantSD, 2e-6, "row %d: the %s sd of state %d", k, kind, i)
						near(t, marginal.Quantile(0.025), wantMean-1.959963985*wantSD, pointwise, "row %d: a %s quantile of state %d", k, kind, i)
						near(t, marginal.Mode(), wantMean, 10*pointwise, "row %d: the %s mode of state %d", k, kind, i)
						near(t, marginal.Density(wantMean+wantSD), normal(wantSD, 0, wantSD), pointwise, "row %d: the %s density of state %d", k, kind, i)
					}
					means := make([]float64, len(sys.Observations))
					belief.Means(means)
					wantMean, _ := m.kalman.Observation(want, 0)
					near(t, means[0], wantMean, 1e-6, "row %d: the %s mean of y", k, kind)
				}
				check("predicted", must(r.Predicted(k, prev)), want.Predicted[k])
				check("filtered", must(r.Posterior(k, prev, f, nil)), want.Filtered[k])
				check("smoothed", must(r.Posterior(k, prev, f, b)), want.Smoothed[k])

				predictive := must(r.Predictive(k, 0, prev))
				wantMean, wantSD := m.kalman.Observation(want.Predicted[k], 0)
				_, sd := predictive.Moments()
				_, above := predictive.Tails(wantMean + 2*wantSD)
				near(t, sd, wantSD, 1e-6, "row %d: the predictive sd", k)
				near(t, above, distuv.UnitNormal.Survival(2), 1e-7, "row %d: a predictive tail", k)
				return nil
			}))
		})
	}
}

// summary lists what a reader says of the first state and the first observation at every row.
func summary(t *testing.T, r recursion.Reader, sys *system.System) (values []float64) {
	must(recursion.Smooth(t.Context(), r, func(k int, prev, f, b []float64) error {
		add := func(belief engine.Belief, err error) {
			if must(belief, err) == nil {
				values = append(values, -99)
				return
			}
			means := make([]float64, len(sys.Observations))
			belief.Means(means)
			mean, sd := belief.Marginal(0).Moments()
			values = append(values, mean, sd, belief.Marginal(0).Quantile(0.9), means[0])
		}
		add(r.Predicted(k, prev))
		add(r.Posterior(k, prev, f, nil))
		add(r.Posterior(k, prev, f, b))
		if predictive := must(r.Predictive(k, 0, prev)); predictive != nil {
			mean, sd := predictive.Moments()
			below, _ := predictive.Tails(math.Round(mean))
			values = append(values, mean, sd, below)
		}
		return nil
	}))
	return values
}

func TestReaderMatchesTheLattice(t *testing.T) {
	for name, m := range models {
		if m.kalman != nil {
			continue
		}
		t.Run(name, func(t *testing.T) {
			sys := m.build(t, 8)
			got, want := summary(t, readerOf(t, sys, m.options(false), m.theta), sys), summary(t, m.lattice(t, sys), sys)
			for i := range want {
				near(t, got[i], want[i], 1e-4*(1+math.Abs(want[i])), "value %d", i)
			}
		})
	}
}

// A plain series of a filtered density that is ten times too narrow for it is no density.
func TestNoPredictionFromRipples(t *testing.T) {
	m := *models["counts"]
	m.states = []string{"normal(p0 + p1*(lag(x0) - p0) + 0.1*u, p2)"}
	sys := m.build(t, 4)
	r := readerOf(t, sys, m.options(false), m.theta)
	must(recursion.Filter(t.Context(), r, func(k int, prev, _ []float64, _ float64) error {
		if k >= 0 && (must(r.Predicted(k, prev)) == nil) != (k > 0) {
			t.Errorf("row %d: want a predicted law at row 0 alone", k)
		}
		return nil
	}))
}

func TestResume(t *testing.T) {
	for name, fejer := range map[string]bool{"linear": true, "counts": false, "walk": false, "nonlinear": true, "joint": true, "covariates": false, "separable": false} {
		const rows, cut = 12, 5
		m := models[name]
		sys, opts := m.build(t, rows), m.options(fejer)
		want := logLikelihood(t, sys, opts, m.theta)

		r, snapshot := readerOf(t, firstRows(sys, cut), opts, m.theta), &engine.Snapshot{Row: cut}
		head := must(recursion.Filter(t.Context(), r, func(k int, _, f []float64, _ float64) error {
			snapshot.State = r.Snapshot(k, f)
			return nil
		}))
		opts.Resume = snapshot
		near(t, head+logLikelihood(t, sys, opts, m.theta), want, 1e-8, "%s in two parts", name)

		opts.Truncation.Order++
		if _, err := must(processOf(sys, opts)).Chain(t.Context(), m.theta, recursion.Want{}); err != engine.ErrSnapshot {
			t.Errorf("%s resumed at another order with error %v", name, err)
		}
	}
}

func TestSamplesFollowTheSmoother(t *testing.T) {
	const rows, draws = 6, 1000
	for _, name := range []string{"linear", "narrow", "counts", "joint", "covariates", "positive", "walk", "coupled", "noiseless"} {
		t.Run(name, func(t *testing.T) {
			m := models[name]
			sys := m.build(t, rows)
			r := readerOf(t, sys, m.options(false), m.theta)
			paths := must(r.Sample(t.Context(), rand.New(rand.NewPCG(1, 2)), draws, nil))
			values := make([]float64, draws)
			must(recursion.Smooth(t.Context(), r, func(k int, prev, f, b []float64) error {
				for i := range sys.States {
					for n, path := range paths {
						values[n] = path[i][k]
					}
					mean, sd := stat.MeanStdDev(values, nil)
					wantMean, wantSD := must(r.Posterior(k, prev, f, b)).Marginal(i).Moments()
					near(t, mean, wantMean, 4*wantSD/math.Sqrt(draws), "row %d: the mean of state %d", k, i)
					near(t, sd, wantSD, 4*wantSD/math.Sqrt(2*draws), "row %d: the sd of state %d", k, i)
				}
				return nil
			}))
			for _, path := range paths {
				switch name {
				case "noiseless":
					near(t, path[1][4], 0.9*path[0][3], 1e-12, "the state without noise")
				case "narrow":
					near(t, path[0][4], path[0][3], 6*m.theta[1], "a narrow step")
				}
			}
		})
	}
}
