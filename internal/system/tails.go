package system

import (
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// ExponentialTails reports whether the tails of an observation, and of its sums over rows, are known to
// fall at least exponentially at theta. If they do not, its exponential has no mean.
//
// They do when every law that it draws on has such tails, with a mean and a variance that grow at most in
// proportion to what is random in them. A Student t fails by its tails, and a variance of exp(x) by its growth.
func (s *System) ExponentialTails(observation int, theta []float64) bool {
	if s.Affine != nil {
		return true
	}
	laws, seen := slices.Clone(s.Observations[observation].Law.Parts()), map[formula.Var]bool{}
	for i := 0; i < len(laws); i++ {
		of := laws[i]
		if !of.Law.LightTails || of.Law.Gaussian && of.Law.Support == law.Positive {
			return false
		}
		mean, variance := of.Moments()
		for _, v := range formula.Vars(of.Args...) {
			source, unbounded := s.lawOf(v)
			if !unbounded {
				continue
			}
			if s.outgrows(mean, v, theta) || s.outgrows(variance, v, theta) {
				return false
			}
			// A state of an equilibrium has no law of its own, and is normal.
			if !seen[v] && source.Law != nil {
				seen[v] = true
				laws = append(laws, source.Parts()...)
			}
		}
	}
	return true
}

// lawOf returns the law of a variable that is a continuous state or an observation.
func (s *System) lawOf(v formula.Var) (law.Given, bool) {
	if j, _ := s.observationIn(v); j >= 0 {
		return s.Observations[j].Law, true
	}
	if (v.Kind == formula.State || v.Kind == formula.Lag) && v.Index < len(s.States) {
		return s.States[v.Index].Transition, true
	}
	return law.Given{}, false
}

// outgrows reports whether a formula grows faster than in proportion to v, in either direction. The other
// random variables are 1, and the data are the last row's.
func (s *System) outgrows(e *formula.Expr, v formula.Var, theta []float64) bool {
	const (
		// far is past the scale of any data, so that the leading term decides.
		far = 1e30
		// A linear formula doubles with v. This leaves room for rounding, and none for v·log(v).
		mostGrowth = 2.001
	)
	at := func(x float64) float64 {
		return math.Abs(e.Eval(func(other formula.Var) float64 {
			switch j, _ := s.observationIn(other); {
			case other == v:
				return x
			case other.Kind == formula.Param:
				return theta[other.Index]
			case other.Kind == formula.Column && j < 0:
				return s.Columns[other.Index].Values[s.Rows-1]
			}
			return 1
		}))
	}
	return slices.ContainsFunc([]float64{-far, far}, func(x float64) bool { return math.IsInf(at(x), 0) || at(2*x) > mostGrowth*at(x) })
}
