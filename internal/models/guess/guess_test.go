package guess

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
)

var nan = math.NaN()

func near(t *testing.T, what string, got, want []float64, within float64) {
	t.Helper()
	if !floats.EqualApprox(got, want, within) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// ar1 returns an AR(1) series of unit innovations, read with noise of sd tau.
func ar1(seed uint64, n int, phi, tau float64) []float64 {
	rng, y, x := rand.New(rand.NewPCG(seed, 1)), make([]float64, n), 0.0
	for k := range y {
		x = phi*x + rng.NormFloat64()
		y[k] = x + tau*rng.NormFloat64()
	}
	return y
}

func TestMomentsSkipMissingValues(t *testing.T) {
	y := []float64{1, nan, 5}
	near(t, "mean and spreads", []float64{Mean(y), Spread(y), Spread([]float64{0.1, 0.1, 0.1}), Spread(nil)}, []float64{3, 2, 1, 1}, 0)
	near(t, "standardised", Standardise(y), []float64{-1, 0, 1}, 0)
}

func TestRegressRecoversExactSlopes(t *testing.T) {
	a, b, constant := ar1(1, 30, 0.5, 0), ar1(2, 30, 0.5, 0), slices.Repeat([]float64{0.1}, 30)
	y := make([]float64, 30)
	for k := range y {
		y[k] = 7 + 2*a[k] - 3*b[k]
	}
	y[4] = nan
	for _, differences := range []bool{false, true} {
		for _, known := range [][]float64{nil, {2, nan, nan}} {
			slopes, residual := Regress(y, [][]float64{a, b, constant}, known, differences)
			near(t, "slopes", slopes, []float64{2, -3, 0}, 1e-7)
			near(t, "residual", Present(residual), slices.Repeat([]float64{7}, 29), 1e-7)
		}
	}
	slopes, _ := Regress(a, [][]float64{b, b}, nil, false)
	_, slope := stat.LinearRegression(b, a, nil, false)
	near(t, "collinear slopes", slopes, []float64{slope / 2, slope / 2}, 1e-6)
}

func TestComponentsSeparateFactorsByPersistence(t *testing.T) {
	slow, fast := ar1(3, 4000, 0.9, 0), ar1(4, 4000, 0.1, 0)
	sum := floats.AddTo(make([]float64, 4000), slow, fast)
	difference := floats.SubTo(make([]float64, 4000), slow, fast)
	scores := Components([][]float64{sum, difference}, 2)
	// A factor is known only up to its sign.
	for j, factor := range [][]float64{slow, fast} {
		near(t, "a correlation", []float64{math.Abs(stat.Correlation(scores[j], factor, nil))}, []float64{1}, 0.01)
	}
}

func TestProportionalFitRecoversFactorsWithoutTheDiagonal(t *testing.T) {
	rows, columns := []float64{0.5, 1, 2, 1}, []float64{3, 1, 1.0 / 3, 1}
	margins := [2][]float64{make([]float64, 4), make([]float64, 4)}
	var cells [][2]int
	for i := range rows {
		for j := range columns {
			if i != j {
				cells = append(cells, [2]int{i, j})
				margins[0][i] += 10 * rows[i] * columns[j]
				margins[1][j] += 10 * rows[i] * columns[j]
			}
		}
	}
	factors := ProportionalFit(cells, margins)
	near(t, "rows", factors[0], rows, 1e-9)
	near(t, "columns", factors[1], columns, 1e-9)
}

// logDensity is the joint normal density of the values that are present, or for a random walk that
// of their distances from the first.
func logDensity(m Linear, y []float64) float64 {
	var rows []int
	var centred []float64
	for k, v := range y {
		switch {
		case math.IsNaN(v) || m.Phi == 1 && k == 0:
		case m.Phi == 1:
			rows, centred = append(rows, k), append(centred, v-y[0])
		default:
			rows, centred = append(rows, k), append(centred, v-m.Mu)
		}
	}
	covariance := mat.NewSymDense(len(rows), nil)
	for a, i := range rows {
		for b, j := range rows[:a+1] {
			c := m.Variance * math.Pow(m.Phi, float64(i-j)) / (1 - m.Phi*m.Phi)
			if m.Phi == 1 {
				c = m.Variance*float64(j) + m.Noise
			}
			if i == j {
				c += m.Noise
			}
			covariance.SetSym(a, b, c)
		}
	}
	normal, _ := distmv.NewNormal(make([]float64, len(rows)), covariance, nil)
	return normal.LogProb(centred)
}

func TestLinearFitMaximisesTheJointNormalDensity(t *testing.T) {
	y := ar1(5, 120, 0.8, 1)
	y[40], y[41], y[90] = nan, nan, nan
	for _, given := range []Linear{Unknown(), {Mu: nan, Phi: 1, Variance: nan, Noise: nan}, {Mu: 0.5, Phi: nan, Variance: 1, Noise: nan}, {Mu: nan, Phi: 0.7, Variance: nan, Noise: 2}} {
		fit := given.Fit(y)
		best := logDensity(fit, y)
		for i, value := range []float64{given.Mu, given.Phi, given.Variance, given.Noise} {
			for _, by := range []float64{-0.01, 0.01} {
				moved := fit
				field := []*float64{&moved.Mu, &moved.Phi, &moved.Variance, &moved.Noise}[i]
				if !math.IsNaN(value) {
					near(t, "a known field", []float64{*field}, []float64{value}, 1e-12)
					continue
				}
				*field += by
				if !(logDensity(moved, y) <= best) {
					t.Errorf("given %+v, the fit %+v is worse than %+v", given, fit, moved)
				}
			}
		}
	}
}
