package mixture

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/law"
)

// Normal laws whose means are normal mix to a normal law, here with mean 0 and variance 1 + 4.
func TestNormalMeansMixToANormalLaw(t *testing.T) {
	const h = 0.25
	var weights, means []float64
	for x := -12.0; x <= 12; x += h {
		weights = append(weights, h*distuv.UnitNormal.Prob(x))
		means = append(means, x)
	}
	m := Mixture{Law: law.Normal, Weights: weights, Args: []Values{means, {2}}}
	m.SetMoments(means, Values{4})
	if mean, sd := m.Moments(); math.Abs(mean) > 1e-14 || math.Abs(sd-math.Sqrt(5)) > 1e-14 {
		t.Errorf("mean %g, sd %g", mean, sd)
	}
	// The farthest tail comes in good part from faint components.
	for _, y := range []float64{-1, 0, 3, 30} {
		below, above := m.Tails(y)
		wantAbove := math.Erfc(y/math.Sqrt(10)) / 2
		if math.Abs(above/wantAbove-1) > 1e-8 || math.Abs(below+above-1) > 1e-12 {
			t.Errorf("at %g: %g and %g, want %g above", y, below, above, wantAbove)
		}
	}
}

func TestUndefinedComponentCountsOnlyWithWeight(t *testing.T) {
	for weight, defined := range map[float64]bool{negligible / 2: true, 1e-6: false} {
		means := Values{0, math.NaN()}
		m := Mixture{Law: law.Normal, Weights: []float64{1 - weight, weight}, Args: []Values{means, {1}}}
		m.SetMoments(means, Values{1})
		mean, sd := m.Moments()
		below, above := m.Tails(0)
		for _, v := range []float64{mean, sd, below, above} {
			if math.IsNaN(v) == defined {
				t.Errorf("weight %g: mean %g, sd %g, tails %g and %g", weight, mean, sd, below, above)
			}
		}
	}
}
