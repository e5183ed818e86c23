package finite

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/reference"
)

func toys() map[string]*toy {
	all := map[string]*toy{
		"plain":             newToy(1, 2, 0, 7, false, false),
		"three regimes":     newToy(2, 3, 1, 4, false, false),
		"mean form":         newToy(3, 2, 3, 4, true, false),
		"mean form, three":  newToy(4, 3, 1, 3, true, false),
		"logit":             newToy(5, 3, 0, 3, false, true),
		"logit, mean form":  newToy(6, 2, 2, 4, true, true),
		"gap":               newToy(7, 2, 0, 6, false, false),
		"gap in lags":       newToy(8, 2, 1, 6, true, false),
		"outlier":           newToy(9, 2, 0, 6, false, false),
		"outlier in lags":   newToy(10, 2, 2, 5, true, false),
		"outlier, one way":  newToy(11, 3, 0, 4, false, false),
		"transient regimes": newToy(12, 3, 0, 3, false, false),
	}
	all["gap"].y[0], all["gap"].y[3] = math.NaN(), math.NaN()
	all["gap in lags"].y[3] = math.NaN()
	all["outlier"].y[2] = 80
	all["outlier in lags"].y[3] = -900
	// The first outlier all but rules out the only way to the regime that the second needs.
	oneWay := all["outlier, one way"]
	oneWay.theta = []float64{-100, 1, 0, 1, 0, 1, 0.3, 0.3, 100, 1, 0, 0.5}
	oneWay.y = []float64{0, 60, -100, 0}
	transient := all["transient regimes"]
	transient.theta[transient.at(1, 2)], transient.theta[transient.at(2, 2)] = 0, 0
	return all
}

func filter(t *testing.T, m *Model, theta []float64, options recursion.Options) *Chain {
	t.Helper()
	process, err := NewProcess(m, options)
	if err != nil {
		t.Fatal(err)
	}
	chain, err := process.Filter(t.Context(), theta)
	if err != nil {
		t.Fatal(err)
	}
	return chain
}

func near(t *testing.T, what string, got, want []float64, tolerance float64) {
	t.Helper()
	same := func(a, b float64) bool {
		return math.Abs(a-b) <= tolerance*(1+math.Abs(b)) || math.IsNaN(a) && math.IsNaN(b)
	}
	if !slices.EqualFunc(got, want, same) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

// eachToy runs a test on each toy, with the backward kernels kept and then recomputed.
func eachToy(t *testing.T, test func(t *testing.T, toy *toy, m *Model)) {
	defer func(usual int64) { keptWeights = usual }(keptWeights)
	for _, keptWeights = range []int64{keptWeights, 0} {
		for name, toy := range toys() {
			m, _ := toy.model()
			t.Run(name, func(t *testing.T) { test(t, toy, m) })
		}
	}
}

func TestDerivativesMatchDifferencesOfTheSumOverPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *Model) {
		// Probabilities on the boundary are held, and so is a row that they fill.
		free := slices.DeleteFunc(toy.free(), func(i int) bool { return toy.theta[i] == 0 || toy.theta[i] == 1 })
		at := func(seen int) func([]float64) float64 {
			return func(x []float64) float64 {
				theta := slices.Clone(toy.theta)
				for a, i := range free {
					theta[i] = x[a]
				}
				return toy.logLikelihood(theta, seen)
			}
		}
		var x []float64
		for _, i := range free {
			x = append(x, toy.theta[i])
		}
		chain := filter(t, m, toy.theta, recursion.Options{Free: free})
		d, err := recursion.Evaluate(t.Context(), chain, len(free), engine.Hessian)
		if err != nil {
			t.Fatal(err)
		}
		value, _ := chain.Solution()
		near(t, "log-likelihood", []float64{d.Value, value}, slices.Repeat([]float64{at(m.Rows)(x)}, 2), 1e-12)
		near(t, "gradient", d.Gradient, reference.Gradient(at(m.Rows), x, 2e-4), 1e-6)
		slopes := reference.Jacobian(func(x []float64) []float64 {
			theta := slices.Clone(toy.theta)
			for a, i := range free {
				theta[i] = x[a]
			}
			d, _ := recursion.Evaluate(t.Context(), filter(t, m, theta, recursion.Options{Free: free}), len(free), engine.Gradient)
			return d.Gradient
		}, x, 2e-4)
		near(t, "Hessian", d.Hessian, slices.Concat(slopes...), 1e-4)

		sum := make([]float64, len(free))
		err = recursion.Scores(t.Context(), chain, len(free), func(k int, score []float64) {
			if floats.Add(sum, score); k == 1 {
				near(t, "scores of two rows", sum, reference.Gradient(at(2), x, 2e-4), 1e-6)
			}
		})
		if err != nil {
			t.Fatal(err)
		}
		near(t, "sum of scores", sum, d.Gradient, 1e-8)
	})
}

func TestBeliefsMatchTheSumOverPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *Model) {
		chain := filter(t, m, toy.theta, recursion.Options{})
		means := func(belief engine.Belief, err error) []float64 {
			if err != nil {
				t.Fatal(err)
			}
			dst := make([]float64, 1+m.Regimes)
			belief.Means(dst)
			return dst
		}
		_, err := recursion.Smooth(t.Context(), chain, func(k int, prev, f, b []float64) error {
			near(t, "predicted", means(chain.Predicted(k, prev)), toy.means(k, k), 1e-9)
			near(t, "filtered", means(chain.Posterior(k, prev, f, nil)), toy.means(k+1, k), 1e-9)
			near(t, "smoothed", means(chain.Posterior(k, prev, f, b)), toy.means(m.Rows, k), 1e-9)
			want := toy.expect(k, func(path []int) float64 {
				return math.Erfc((toy.mean(toy.theta, path, k)-0.4)/toy.theta[toy.at(path[toy.lead()+k], 1)]/math.Sqrt2) / 2
			})
			law, err := chain.Predictive(k, 0, prev)
			if (law == nil) != math.IsNaN(want) {
				t.Fatalf("row %d has the predictive law %v where the probability is %v", k, law, want)
			}
			if law != nil {
				below, above := law.Tails(0.4)
				near(t, "tails", []float64{below, above}, []float64{want, 1 - want}, 1e-9)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	})
}

func TestViterbiFindsTheBestOfAllPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *Model) {
		got, err := filter(t, m, toy.theta, recursion.Options{}).Viterbi(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		paths, logs := toy.paths(toy.theta, m.Rows)
		var want []float64
		for _, j := range paths[floats.MaxIdx(logs)][toy.lead():] {
			want = append(want, float64(j+1))
		}
		near(t, "path", got, want, 0)
	})
}

func TestSampledPathsHaveThePosteriorLaw(t *testing.T) {
	const draws = 20000
	eachToy(t, func(t *testing.T, toy *toy, m *Model) {
		samples, err := filter(t, m, toy.theta, recursion.Options{}).Sample(t.Context(), rand.New(rand.NewPCG(1, 2)), draws, nil)
		if err != nil {
			t.Fatal(err)
		}
		for k := 1; k < m.Rows; k++ {
			got := 0.0
			for _, sample := range samples {
				got += sample[0][k-1] * sample[0][k] / draws
			}
			want := toy.expect(m.Rows, func(path []int) float64 { return float64((path[toy.lead()+k-1] + 1) * (path[toy.lead()+k] + 1)) })
			near(t, "product of neighbours", []float64{got}, []float64{want}, 0.015)
		}
	})
}

func TestResumingEqualsAFullPass(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *Model) {
		full := filter(t, m, toy.theta, recursion.Options{})
		for row := 1; row < m.Rows; row++ {
			head := filter(t, m, toy.theta, recursion.Options{Rows: row})
			state := head.Snapshot(row-1, nil)
			if sum := floats.Max(state) + floats.Min(state); math.IsNaN(sum) || math.IsInf(sum, 0) {
				t.Fatalf("the snapshot %v is not finite", state)
			}
			tail := filter(t, m, toy.theta, recursion.Options{Resume: &engine.Snapshot{Row: row, State: state}})
			rest, err := recursion.Filter(t.Context(), tail, nil)
			if err != nil {
				t.Fatal(err)
			}
			near(t, "log-likelihood", []float64{head.logLikelihood + rest}, []float64{full.logLikelihood}, 1e-13)
			near(t, "last snapshot", tail.Snapshot(m.Rows-1, nil), full.Snapshot(m.Rows-1, nil), 1e-13)
		}
	})
}

func TestRegimesThatNeverMeetAreUnusable(t *testing.T) {
	toy := newToy(1, 2, 0, 3, false, false)
	toy.theta[toy.at(0, 2)], toy.theta[toy.at(1, 2)] = 1, 0
	m, _ := toy.model()
	process, _ := NewProcess(m, recursion.Options{})
	if _, err := process.Filter(t.Context(), toy.theta); !errors.Is(err, engine.ErrUnusable) {
		t.Errorf("got %v", err)
	}
}

func TestStationaryKeepsTinyProbabilities(t *testing.T) {
	law := Stationary([]float64{1, 1e-40, 0, 0.5, 0.5, 1e-30, 0, 0.25, 0.75}, 3)
	near(t, "logs", []float64{law[0], math.Log(law[1]), math.Log(law[2])}, []float64{1, math.Log(2e-40), math.Log(8e-70)}, 1e-14)
}

func TestLogitOverManyBlocks(t *testing.T) {
	toy := newToy(3, 2, 1, 3*blockRows+5, false, true)
	m, _ := toy.model()
	f, want := toy.stationary(toy.theta), 0.0
	for k := range m.Rows {
		next := make([]float64, 2)
		for to := range next {
			sd := toy.theta[toy.at(to, 1)]
			z := (toy.y[1+k] - toy.mean(toy.theta, slices.Repeat([]int{to}, m.Rows), k)) / sd
			next[to] = (f[0]*toy.move(toy.theta, k, 0, to) + f[1]*toy.move(toy.theta, k, 1, to)) * math.Exp(-z*z/2) / sd / math.Sqrt(2*math.Pi)
		}
		want += math.Log(floats.Sum(next))
		floats.ScaleTo(f, 1/floats.Sum(next), next)
	}
	d, err := recursion.Evaluate(t.Context(), filter(t, m, toy.theta, recursion.Options{Free: toy.free()}), len(toy.theta), engine.Gradient)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "log-likelihood", []float64{d.Value}, []float64{want}, 1e-12)
	near(t, "gradient", d.Gradient, reference.Gradient(func(theta []float64) float64 {
		return filter(t, m, theta, recursion.Options{}).logLikelihood
	}, toy.theta, 2e-4), 1e-6)
}
