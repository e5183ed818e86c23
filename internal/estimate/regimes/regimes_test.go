package regimes

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

// track is a model that no family writes: two regimes that drive a gamma step length and a binomial
// count of 10. θ is the two mean steps, the shape, the two log odds, p_1_1 and p_2_1.
func track(t *testing.T, theta []float64, rows int) *system.System {
	g := formula.NewGraph()
	param := func(i int) *formula.Expr { return g.Var(formula.Param, i) }
	positive, unbounded := system.Parameter{Max: math.Inf(1)}, system.Parameter{Min: math.Inf(-1), Max: math.Inf(1)}
	sys := &system.System{
		Graph:      g,
		Parameters: []system.Parameter{positive, positive, positive, unbounded, unbounded, {Max: 1, Simplex: 1}, {Max: 1, Simplex: 2}},
		Regimes: &system.Regimes{
			Count: 2, Switching: [][]int{{0, 1}, {3, 4}},
			Transition: []*formula.Expr{param(5), param(5).Complement(), param(6), param(6).Complement()},
			Matrix:     system.FreeMatrix{{5, system.Reference, 6, system.Reference}},
		},
		Series: system.Series{Rows: rows, Columns: []system.Column{{Values: make([]float64, rows)}, {Values: make([]float64, rows)}}},
	}
	logOdds := sys.Switch(0, func(j int) *formula.Expr { return param(3 + j) })
	sys.Observations = []system.Observation{
		{Column: 0, Law: law.Gamma.Of(param(2), param(2).Div(sys.Switch(0, param)))},
		{Column: 1, Law: law.Binomial.Of(g.Const(10), logOdds.Logistic())},
	}
	_, observed, err := sys.Simulate(t.Context(), theta, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	for i, path := range observed {
		sys.Columns[i].Values = path.Values
		path.Values[5], path.Values[10+i] = math.NaN(), math.NaN()
	}
	return sys
}

var trackTruth = []float64{1, 4, 3, 0.5, -1, 0.9, 0.2}

func logLikelihood(t *testing.T, sys *system.System, theta []float64) float64 {
	smoother, err := newSmoother(sys)
	if err != nil {
		t.Fatal(err)
	}
	var posterior engine.RegimePosterior
	if err := smoother.SmoothRegimes(t.Context(), theta, &posterior); err != nil {
		t.Fatal(err)
	}
	return posterior.LogLikelihood
}

// The series is longer than one block of densities.
func TestTwoColumnsMatchThePlainFilter(t *testing.T) {
	sys := track(t, trackTruth, 5000)
	first, want := 2./3, 0.0
	for k := range sys.Rows {
		first = 0.9*first + 0.2*(1-first)
		masses := []float64{first, 1 - first}
		for j := range masses {
			if sys.Present(0, k) {
				masses[j] *= distuv.Gamma{Alpha: 3, Beta: 3 / trackTruth[j]}.Prob(sys.Values(0)[k])
			}
			if sys.Present(1, k) {
				masses[j] *= distuv.Binomial{N: 10, P: 1 / (1 + math.Exp(-trackTruth[3+j]))}.Prob(sys.Values(1)[k])
			}
		}
		want += math.Log(masses[0] + masses[1])
		first = masses[0] / (masses[0] + masses[1])
	}
	if got := logLikelihood(t, sys, trackTruth); !(math.Abs(got-want) < 1e-8) {
		t.Errorf("the log-likelihood is %v, want %v", got, want)
	}
}

func TestSearchServesAnyLawsAndColumns(t *testing.T) {
	sys := track(t, trackTruth, 300)
	m := New(sys, func([]float64) [][]float64 { return [][]float64{{2, 2, 1, 0, 0, 0.5, 0.5}} })
	start := m.Starts(t.Context(), slices.Repeat([]float64{math.NaN()}, len(trackTruth)))[0]
	if got, truth := logLikelihood(t, sys, start), logLikelihood(t, sys, trackTruth); !(got > truth) || start[0] > start[1] {
		t.Errorf("the start %v has %v, and the truth %v", start, got, truth)
	}
}

func TestThinningKeepsBothEnds(t *testing.T) {
	values := floats.Span(make([]float64, 5001), 0, 5000)
	thin := thinned(&system.Series{Rows: len(values), Columns: []system.Column{{Values: values}}}, 3*stretchRows+1)
	if want := slices.Concat(values[:500], values[2250:2750], values[4501:]); thin.Rows != len(want) || !slices.Equal(thin.Columns[0].Values, want) {
		t.Errorf("got %d rows, %v", thin.Rows, thin.Columns[0].Values)
	}
}

func TestRelabelMovesEveryColumnsParameters(t *testing.T) {
	got := New(track(t, trackTruth, 20), nil).Relabel([]float64{4, 1, 3, -1, 0.5, 0.8, 0.1})
	if !slices.EqualFunc(got, trackTruth, func(a, b float64) bool { return math.Abs(a-b) < 1e-15 }) {
		t.Errorf("got %v, want %v", got, trackTruth)
	}
}
