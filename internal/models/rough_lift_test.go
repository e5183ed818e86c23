package models

import (
	"math"
	"testing"

	"lmmd/internal/formula"
)

// responses returns the lift's kernel at lags 0 to last, by running its cascade on one shock.
func (l lift) responses(hurst float64, last int) []float64 {
	gains, x := l.gains(formula.NewGraph().Const(hurst)), make([]float64, len(l.rates))
	x[0] = 1
	kernel := make([]float64, last+1)
	for j := range kernel {
		for i := len(x) - 1; i >= 0; i-- {
			kernel[j] += x[i]
			if x[i] *= math.Exp(-l.rates[i]); i > 0 {
				gain, _ := gains[i-1].Constant()
				x[i] += gain * x[i-1]
			}
		}
	}
	return kernel
}

func TestLiftsFollowTheFractionalKernel(t *testing.T) {
	for _, c := range []struct {
		factors, lags int
		hurst, within float64
	}{{2, 20, 0.1, 0.22}, {2, 20, 0.3, 0.14}, {2, 500, 0.5, 1e-12}, {3, 100, 0.1, 0.10}, {3, 100, 0.3, 0.10}, {3, 500, 0.5, 1e-12}} {
		for j, got := range lifts[c.factors].responses(c.hurst, c.lags) {
			want := math.Pow(float64(j+1), c.hurst+0.5) - math.Pow(float64(j), c.hurst+0.5)
			if math.Abs(got/want-1) > c.within {
				t.Errorf("%d factors, Hurst index %g, lag %d: %g, and the kernel is %g", c.factors, c.hurst, j, got, want)
			}
		}
	}
}
