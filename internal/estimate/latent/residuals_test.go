package latent

import (
	"math"
	"testing"

	"lmmd/internal/system"
)

func TestDiagnosticsOfAnAlternatingSeries(t *testing.T) {
	// ±1 by turns has autocorrelation ±(n−j)/n, skewness 0 and kurtosis 1.
	r := make([]float64, 20)
	for i := range r {
		r[i] = float64(1 - 2*(i%2))
	}
	got := diagnose("y", r, &system.Series{Rows: len(r)})
	for i, want := range map[int]float64{0: 22.0 / 20 * (19 + 18 + 17 + 16), 2: 20 * 4.0 / 24} {
		if math.Abs(float64(got[i].Statistic)-want) > 1e-12 {
			t.Errorf("%s = %g, want %g", got[i].Name, got[i].Statistic, want)
		}
	}
	if got[0].DF != 4 || !math.IsNaN(float64(got[1].PValue)) {
		t.Errorf("got %+v, want 4 lags and no test of the constant squares", got)
	}
}
