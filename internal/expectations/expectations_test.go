package expectations

import (
	"math/rand/v2"
	"strings"
	"testing"

	"lmmd/internal/jet"
)

func matrix(n int, values ...float64) jet.Matrix {
	return jet.Matrix{Vector: jet.Vector{Value: values}, Rows: n, Cols: len(values) / n}
}

func model(a, b, c jet.Matrix) Model {
	return Model{Leads: a, Present: b, Lags: c, Impacts: jet.Identity(a.Rows), Constants: jet.NewMatrix(a.Rows, 1, 0)}
}

// (I − Fλ)(λI − T) has the solution T, which is the only stable one when F and T have all roots inside the
// unit circle.
func TestTheSolutionIsTheStableFactor(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(n int, size float64) jet.Matrix {
		m := jet.NewMatrix(n, n, 0)
		for i := range m.Value {
			m.Value[i] = size * (2*rng.Float64() - 1) / float64(n)
		}
		return m
	}
	for n := 1; n <= 12; n++ {
		forward, want, mix := random(n, 0.95), random(n, 0.95), jet.Identity(n).Plus(1, random(n, 0.9))
		a, b, c := forward.Negated(), jet.Identity(n).Plus(1, jet.Product(forward, want)), want.Negated()
		s, err := Solve(model(jet.Product(mix, a), jet.Product(mix, b), jet.Product(mix, c)))
		if err != nil {
			t.Fatal(err)
		}
		if gap := s.Transition.Plus(-1, want).Largest(); gap > 1e-12 {
			t.Errorf("with %d variables T is off by %g", n, gap)
		}
	}
}

// With these factors B = I + F T is 0 in its first row, and the model has no solution with time reversed.
func TestASingularPresent(t *testing.T) {
	forward, want := matrix(2, 0, 2, 0, 0), matrix(2, 0, 0, -0.5, 0)
	s, err := Solve(model(forward.Negated(), jet.Identity(2).Plus(1, jet.Product(forward, want)), want.Negated()))
	if err != nil {
		t.Fatal(err)
	}
	if gap := s.Transition.Plus(-1, want).Largest(); gap > 1e-12 {
		t.Errorf("T is off by %g", gap)
	}
}

func TestTheRootsSayWhyThereIsNoSolution(t *testing.T) {
	for _, c := range []struct {
		a, b, c float64
		reason  string
	}{
		{1, -0.9, 0.2, "many stable solutions"}, // the roots 0.4 and 0.5
		{1, 0, 0.25, "many stable solutions"},   // ±i/2
		{1, -5, 6, "no stable solution"},        // 2 and 3
		{1, 0, 4, "no stable solution"},         // ±2i
		{0, 0, 0, "do not determine the variables"},
	} {
		_, err := Solve(model(matrix(1, c.a), matrix(1, c.b), matrix(1, c.c)))
		if err == nil || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
