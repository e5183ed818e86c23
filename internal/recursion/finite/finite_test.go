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
	"lmmd/internal/system"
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

func read(t *testing.T, m *system.System, theta []float64, options recursion.Options) *reader {
	t.Helper()
	process, err := Kernel{m}.Process(options)
	if err != nil {
		t.Fatal(err)
	}
	chain, err := process.Chain(t.Context(), theta, recursion.Want{Filtered: true})
	if err != nil {
		t.Fatal(err)
	}
	return chain.(*reader)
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
func eachToy(t *testing.T, test func(t *testing.T, toy *toy, m *system.System)) {
	defer func(usual int64) { mostKeptWeights = usual }(mostKeptWeights)
	for _, mostKeptWeights = range []int64{mostKeptWeights, 0} {
		for name, toy := range toys() {
			m := toy.model()
			t.Run(name, func(t *testing.T) { test(t, toy, m) })
		}
	}
}

func TestDerivativesMatchDifferencesOfTheSumOverPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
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
		chain := read(t, m, toy.theta, recursion.Options{Free: free})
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
			d, _ := recursion.Evaluate(t.Context(), read(t, m, theta, recursion.Options{Free: free}), len(free), engine.Gradient)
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
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
		chain := read(t, m, toy.theta, recursion.Options{})
		means := func(belief engine.Belief, err error) []float64 {
			if err != nil {
				t.Fatal(err)
			}
			dst := make([]float64, 1+toy.regimes)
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

func TestSmoothedRegimesMatchTheSumOverPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
		n, lead := toy.regimes, toy.lead()
		got := engine.RegimePosterior{Paths: make([]float64, m.Regimes.Paths()*m.Rows)}
		read(t, m, toy.theta, recursion.Options{}).SmoothRegimes(&got)
		want := engine.RegimePosterior{Paths: make([]float64, len(got.Paths)), First: make([]float64, n), Moves: make([]float64, n*n), Occupancy: make([]float64, n)}
		paths, logs := toy.paths(toy.theta, m.Rows)
		total, stationary, entering := floats.LogSumExp(logs), toy.stationary(toy.theta), m.Entering(0)
		for i, path := range paths {
			mass := math.Exp(logs[i] - total)
			for k := range m.Rows {
				number := 0
				for lag := range lead + 1 {
					number = number*n + path[lead+k-lag]
				}
				want.Paths[number*m.Rows+k] += mass
				if !math.IsNaN(entering[k]) {
					want.Occupancy[path[lead+k]] += mass
				}
			}
			for k := 1; k < len(path); k++ {
				want.Moves[path[k-1]*n+path[k]] += mass
			}
			if lead > 0 {
				want.First[path[0]] += mass
				continue
			}
			// Without memory the chain starts one move before the toy's paths do.
			for from := 0; from < n && mass > 0; from++ {
				share := mass * stationary[from] * toy.move(toy.theta, 0, from, path[0]) / stationary[path[0]]
				want.First[from] += share
				want.Moves[from*n+path[0]] += share
			}
		}
		near(t, "paths", got.Paths, want.Paths, 1e-9)
		near(t, "first", got.First, want.First, 1e-9)
		near(t, "moves", got.Moves, want.Moves, 1e-9)
		near(t, "occupancy", got.Occupancy, want.Occupancy, 1e-9)
	})
}

func TestViterbiFindsTheBestOfAllPaths(t *testing.T) {
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
		got, err := read(t, m, toy.theta, recursion.Options{}).Viterbi(t.Context())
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
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
		samples, err := read(t, m, toy.theta, recursion.Options{}).Sample(t.Context(), rand.New(rand.NewPCG(1, 2)), draws, nil)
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
	eachToy(t, func(t *testing.T, toy *toy, m *system.System) {
		full := read(t, m, toy.theta, recursion.Options{})
		for row := 1; row < m.Rows; row++ {
			head := read(t, toy.head(row).model(), toy.theta, recursion.Options{})
			state := head.Snapshot(row-1, nil)
			if sum := floats.Max(state) + floats.Min(state); math.IsNaN(sum) || math.IsInf(sum, 0) {
				t.Fatalf("the snapshot %v is not finite", state)
			}
			tail := read(t, m, toy.theta, recursion.Options{Resume: &engine.Snapshot{Row: row, State: state}})
			rest, err := recursion.Filter(t.Context(), tail, nil)
			if err != nil {
				t.Fatal(err)
			}
			near(t, "log-likelihood", []float64{head.logLikelihood + rest}, []float64{full.logLikelihood}, 1e-13)
			near(t, "last snapshot", tail.Snapshot(m.Rows-1, nil), full.Snapshot(m.Rows-1, nil), 1e-13)
		}
	})
}

// In extreme units the densities may be too large for plain arithmetic.
func TestUnitsOnlyShiftTheLogLikelihood(t *testing.T) {
	for _, unit := range []float64{1e-140, 1e-40, 1e40, 1e140} {
		toy := newToy(1, 2, 0, 7, false, false)
		want := toy.logLikelihood(toy.theta, 7) - 7*math.Log(unit)
		floats.Scale(unit, toy.y)
		for j := range 2 {
			floats.Scale(unit, toy.theta[toy.at(j, 0):][:2])
		}
		near(t, "log-likelihood", []float64{read(t, toy.model(), toy.theta, recursion.Options{}).logLikelihood}, []float64{want}, 1e-13)
	}
}

func TestRegimesThatNeverMeetAreUnusable(t *testing.T) {
	toy := newToy(1, 2, 0, 3, false, false)
	toy.theta[toy.at(0, 2)], toy.theta[toy.at(1, 2)] = 1, 0
	m := toy.model()
	process, _ := Kernel{m}.Process(recursion.Options{})
	if _, err := process.Chain(t.Context(), toy.theta, recursion.Want{}); !errors.Is(err, engine.ErrUnusable) {
		t.Errorf("got %v", err)
	}
}

func TestStationaryKeepsTinyProbabilities(t *testing.T) {
	law := system.StationaryLaw([]float64{1, 1e-40, 0, 0.5, 0.5, 1e-30, 0, 0.25, 0.75}, 3)
	near(t, "logs", []float64{law[0], math.Log(law[1]), math.Log(law[2])}, []float64{1, math.Log(2e-40), math.Log(8e-70)}, 1e-14)
}

func TestLogitOverManyBlocks(t *testing.T) {
	toy := newToy(3, 2, 1, 3*matrixBlockRows+5, false, true)
	m := toy.model()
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
	d, err := recursion.Evaluate(t.Context(), read(t, m, toy.theta, recursion.Options{Free: toy.free()}), len(toy.theta), engine.Gradient)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "log-likelihood", []float64{d.Value}, []float64{want}, 1e-12)
	near(t, "gradient", d.Gradient, reference.Gradient(func(theta []float64) float64 {
		return read(t, m, theta, recursion.Options{}).logLikelihood
	}, toy.theta, 2e-4), 1e-6)
}
