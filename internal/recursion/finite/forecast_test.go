package finite

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// ahead blanks the toy's rows from from on, and forecasts them.
func ahead(t *testing.T, toy *toy, from int) ([]engine.Predictive, error) {
	simd.Fill(toy.y[toy.lags+from:], math.NaN())
	return forecasts(t, toy.model(), toy.theta, from)
}

// forecasts returns the predictive laws of the rows from from on.
func forecasts(t *testing.T, m *system.System, theta []float64, from int) (laws []engine.Predictive, err error) {
	r := read(t, m, theta, recursion.Options{})
	for k := from; k < m.Rows; k++ {
		law, err := r.Predictive(k, 0, nil)
		if err != nil {
			return nil, err
		}
		laws = append(laws, law)
	}
	return laws, nil
}

func TestForecastsMatchTheSumOverPaths(t *testing.T) {
	for name, c := range map[string]struct {
		toy       *toy
		from, gap int
		tolerance float64
	}{
		"intercept form":  {newToy(1, 2, 2, 7, false, false), 2, -1, 1e-12},
		"mean form":       {newToy(2, 2, 2, 6, true, true), 2, -1, 1e-12},
		"three regimes":   {newToy(3, 3, 1, 5, true, false), 2, -1, 1e-12},
		"last is missing": {newToy(4, 2, 2, 6, true, false), 4, 3, 1e-12},
		"recent gap":      {newToy(5, 2, 3, 7, false, false), 5, 2, 1e-12},
		"merged":          {newToy(6, 2, 2, 13, false, false), 1, -1, cheapAccuracy},
	} {
		t.Run(name, func(t *testing.T) {
			if c.gap >= 0 {
				c.toy.y[c.toy.lags+c.gap] = math.NaN()
			}
			laws, err := ahead(t, c.toy, c.from)
			if err != nil || len(laws) != c.toy.rows()-c.from {
				t.Fatal(len(laws), err)
			}
			for _, x := range []float64{-2.5, 0.3} {
				below, _ := laws[len(laws)-1].Tails(x)
				near(t, "probability", []float64{below}, []float64{c.toy.forecast(c.from, x)}, c.tolerance)
			}
		})
	}
}

// With coefficients that do not switch, the characteristic function is a product of small matrices
// at any horizon, and Gil-Pelaez's formula inverts it.
func TestLongForecastMatchesTheCharacteristicFunction(t *testing.T) {
	const horizon = 40
	toy := newToy(1, 2, 2, 1+horizon, false, false)
	toy.theta = []float64{-0.5, 0.3, 1.2, -0.28, 0.95, 1, 1.5, 1.2, -0.28, 0.15}
	laws, err := ahead(t, toy, 1)
	if err != nil {
		t.Fatal(err)
	}
	weights, carried := []float64{0, 1}, []float64{toy.y[1], toy.y[2]}
	for h := range horizon {
		weights, carried = append(weights, 1.2*weights[h+1]-0.28*weights[h]), append(carried, 1.2*carried[h+1]-0.28*carried[h])
	}
	start := toy.head(1).means(1, 0)[1:]
	for x := -15.0; x < 30; x += 1.7 {
		want := 0.5
		for u := 0.005; u < 15; u += 0.01 {
			v := []complex128{complex(start[0], 0), complex(start[1], 0)}
			for h := range horizon {
				w := u * weights[horizon-h]
				v[0], v[1] = (0.95*v[0]+0.15*v[1])*cmplx.Exp(complex(-w*w*0.09/2, -0.5*w)), (0.05*v[0]+0.85*v[1])*cmplx.Exp(complex(-w*w*2.25/2, w))
			}
			want -= 0.01 / math.Pi * imag((v[0]+v[1])*cmplx.Exp(complex(0, u*(carried[horizon+1]-x)))) / u
		}
		if below, _ := laws[horizon-1].Tails(x); math.Abs(below-want) > requiredAccuracy {
			t.Errorf("P(y <= %g) = %.8f, want %.8f", x, below, want)
		}
	}
}

func TestExplosiveForecastIsRefused(t *testing.T) {
	toy := newToy(1, 2, 1, 400, false, false)
	toy.theta[toy.at(0, 2)], toy.theta[toy.at(1, 2)] = 9, 9
	if _, err := ahead(t, toy, 2); fault.As(err) == nil || !strings.Contains(err.Error(), "explodes") {
		t.Errorf("got %v", err)
	}
}

func TestRefusalNamesAHorizonThatWorks(t *testing.T) {
	defer func(usual int) { mostWork = usual }(mostWork)
	mostWork = 1 << 14
	_, err := ahead(t, newToy(1, 2, 2, 100, false, false), 1)
	if fault.As(err) == nil {
		t.Fatalf("got %v", err)
	}
	words := strings.Fields(err.Error())
	most, _ := strconv.Atoi(words[len(words)-1])
	if laws, err := ahead(t, newToy(1, 2, 2, 100, false, false).head(1+most), 1); err != nil || len(laws) != most || most < 6 {
		t.Errorf("a horizon of %d gave %d laws and %v", most, len(laws), err)
	}
}

func TestSimulationHasTheForecastsLaw(t *testing.T) {
	toy := newToy(2, 2, 2, 5, true, true)
	simd.Fill(toy.y[2:], math.NaN())
	var (
		m    = toy.model()
		rng  = rand.New(rand.NewPCG(3, 4))
		last []float64
	)
	for range 10000 {
		_, observed, err := m.Simulate(t.Context(), toy.theta, rng)
		if err != nil {
			t.Fatal(err)
		}
		last = append(last, observed[0].Values[4])
	}
	slices.Sort(last)
	for _, p := range []float64{0.1, 0.5, 0.9} {
		near(t, "probability", []float64{toy.forecast(0, stat.Quantile(p, stat.Empirical, last, nil))}, []float64{p}, 0.01)
	}
}

func TestCountForecastMatchesNestedSums(t *testing.T) {
	var (
		g     = formula.NewGraph()
		nan   = math.NaN()
		y     = []float64{3, 1, 4, nan, 2, nan, nan}
		rates = []float64{1, 3}
		p     = []float64{0.8, 0.2, 0.4, 0.6}
		m     = &system.System{Graph: g, Regimes: &system.Regimes{Count: 2}, Observations: make([]system.Observation, 1)}
	)
	m.Series = system.Series{Rows: 5, Columns: []system.Column{{Values: y[2:]}, {Values: y[1:], Lag: 1}, {Values: y, Lag: 2}}}
	for _, value := range p {
		m.Regimes.Transition = append(m.Regimes.Transition, g.Const(value))
	}
	memory := g.Var(formula.Column, 1).Log1p().Times(0.3).Add(g.Var(formula.Column, 2).Log1p().Times(0.2))
	m.Observations[0].Law = law.Poisson.Of(m.Switch(0, func(j int) *formula.Expr { return g.Const(rates[j]) }).Mul(memory.Exp()))
	laws, err := forecasts(t, m, nil, 3)
	if err != nil || len(laws) != 2 {
		t.Fatal(len(laws), err)
	}
	// joint is the probability of the counts seen from row k on, and of a last count of at most most.
	var joint func(k, regime int, lag1, lag2, most float64) float64
	joint = func(k, regime int, lag1, lag2, most float64) (sum float64) {
		for to := range 2 {
			counts := distuv.Poisson{Lambda: rates[to] * math.Pow(1+lag1, 0.3) * math.Pow(1+lag2, 0.2)}
			if k == 4 {
				sum += p[2*regime+to] * counts.CDF(most)
				continue
			}
			for count := range 45 {
				if seen := y[2+k]; math.IsNaN(seen) || seen == float64(count) {
					sum += p[2*regime+to] * counts.Prob(float64(count)) * joint(k+1, to, float64(count), lag1, most)
				}
			}
		}
		return sum
	}
	total := func(most float64) float64 { return 2*joint(0, 0, 1, 3, most) + joint(0, 1, 1, 3, most) }
	below, _ := laws[1].Tails(3)
	near(t, "probability", []float64{below}, []float64{total(3) / total(500)}, 1e-10)
}
