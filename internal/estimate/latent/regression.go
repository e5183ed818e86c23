package latent

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"lmmd/internal/formula"
	"lmmd/internal/system"
)

// regressionErrors returns the place of the regression among the reported states, and the standard error
// that its fixed coefficients give it at each row from that one on. The place is −1 if there is none.
func (f *Fit) regressionErrors(from int) (state int, stdErrors []float64) {
	m := f.Problem.Model
	part := slices.IndexFunc(m.Parts, func(part system.Derived) bool { return part.Name == system.RegressionPart })
	if part < 0 {
		return -1, nil
	}
	// Only the coefficients enter the part, so the rest of the covariance is left out.
	value, rows, whole := m.Parts[part].Value, m.Cut(from, m.Rows), f.Result.Covariance
	var kept []int
	var slopes [][]float64
	for a, name := range whole.Parameters {
		if slope := value.Diff(formula.Var{Kind: formula.Param, Index: m.Index(name)}); !slope.Is(0) {
			kept, slopes = append(kept, a), append(slopes, rows.Over(slope, f.theta()))
		}
	}
	stdErrors = make([]float64, rows.Rows)
	for i, a := range kept {
		for j, b := range kept {
			for k := range stdErrors {
				stdErrors[k] += slopes[i][k] * float64(whole.Matrix[a][b]) * slopes[j][k]
			}
		}
	}
	for k, variance := range stdErrors {
		stdErrors[k] = math.Sqrt(max(variance, 0))
	}
	return len(m.StateNames()) - len(m.Parts) + part, stdErrors
}

// widenRegression adds the uncertainty of the fixed coefficients to the regression's sd and band, as an
// independent normal error. Given the estimates alone, a regression on fixed coefficients has no band.
func (f *Fit) widenRegression(w *tableWriter, beliefs ...beliefColumns) {
	state, stdErrors := f.regressionErrors(w.from)
	z := mathext.NormalQuantile(1 - w.tail)
	for k, stdError := range stdErrors {
		for _, belief := range beliefs {
			c := &belief.states[state]
			c.sd[k] = math.Hypot(c.sd[k], stdError)
			c.lower[k] = c.mean[k] - math.Hypot(c.mean[k]-c.lower[k], z*stdError)
			c.upper[k] = c.mean[k] + math.Hypot(c.upper[k]-c.mean[k], z*stdError)
		}
	}
}
