// Package regimes does what every model with regimes needs beyond its likelihood. It works from the
// description alone, and so serves any family, any laws and any number of observed columns.
//
// Such a likelihood has many maxima, the same ones again under every numbering of the regimes, and no
// bound where a regime's variance falls to 0. So the package offers:
//
//	search.go      starts near the highest maxima, by racing many guesses (guess.go) with the EM
//	               algorithm (em.go, with regression.go or ascent.go), whose step costs a small part of
//	               a Newton step; continuous.go serves a regime beside a continuous state
//	labels.go      one numbering of the regimes that can be swapped (symmetry.go)
//	collapse.go    the guard against a collapsed regime, and warnings of data that invite one
//	summary.go     the transition matrix, durations and shares, with their gradients
package regimes

import (
	"cmp"
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// Model is a model with regimes. It is not safe for concurrent use.
type Model struct {
	sys *system.System
	// n is the number of regimes.
	n            int
	firstGuess   func(given []float64) [][]float64
	observations []*observation
	columnMeans  map[int]float64
	// found has the starts of the last search, which held the values in searched.
	searched []float64
	found    [][]float64
	// classes is the result of swappable, once that has been asked for.
	classes [][]int
}

// New returns the Model of a description that has regimes. firstGuess is the family's Starts. The
// search reads only the observations' parameters of its first point, where the regimes may be alike
// but every law must have a mean and a variance.
func New(sys *system.System, firstGuess func(given []float64) [][]float64) *Model {
	m := &Model{sys: sys, n: sys.Regimes.Count, firstGuess: firstGuess, columnMeans: map[int]float64{}}
	for i := range sys.Observations {
		m.observations = append(m.observations, newObservation(sys, i))
	}
	return m
}

// FirstGuess returns the family's own starts.
func (m *Model) FirstGuess(given []float64) [][]float64 { return m.firstGuess(slices.Clone(given)) }

// observation is how an observed column differs between regimes. Its formulas are those of a chain
// that has stayed in one regime.
type observation struct {
	name string
	// y is NaN at the rows that do not enter the likelihood.
	y []float64
	// mean is that of regime 0, and sds has each regime's sd, or nothing for counts.
	mean *formula.Expr
	sds  []*formula.Expr
	// own lists the parameters that regime 0 has and some other has not, and regressors has the derivative of
	// the predictor in each that moves it. That of an intercept reads no column.
	own        []int
	regressors []*formula.Expr
	// atoms is true when some values have a probability of their own, and so may well repeat.
	atoms  bool
	change float64
}

func newObservation(sys *system.System, i int) *observation {
	r, given := sys.Regimes, sys.Observations[i].Law
	o := &observation{name: sys.Observations[i].Name, y: sys.Entering(i), atoms: given.Law.Atom != nil}
	first := given.Map(sys.InRegime(0, r.Memory))
	for j := range r.Count {
		steady := given.Map(sys.InRegime(j, r.Memory))
		o.sds = append(o.sds, spread(steady))
		theirs := parametersOf(steady.Args...)
		o.own = append(o.own, slices.DeleteFunc(parametersOf(first.Args...), func(a int) bool { return slices.Contains(theirs, a) })...)
	}
	if given.Law.Support == law.Count || slices.ContainsFunc(o.sds, func(sd *formula.Expr) bool { return sd.Has(formula.State) }) {
		o.sds = nil
	}
	o.own = slices.Compact(slices.Sorted(slices.Values(o.own)))
	o.mean, _ = first.Moments()
	for _, a := range o.own {
		if x := predictor(first).Diff(parameter(a)); !x.Is(0) {
			o.regressors = append(o.regressors, x)
		}
	}
	return o
}

// spread returns the sd, or a scale like it, whose fall to 0 makes a density grow without bound. That of
// a mixture is its narrowest part's.
func spread(given law.Given) *formula.Expr {
	var least *formula.Expr
	for _, part := range given.Parts() {
		_, variance := part.Moments()
		sd := variance.Sqrt()
		if part.Law.LocationScale != nil {
			_, sd = part.Law.LocationScale(part.Args)
		} else if part.Law.Circular {
			_, sd = part.Bulk()
		}
		least = cmp.Or(least, sd).Min(sd)
	}
	return least
}

// predictor is a law's mean, or its log when it must be positive.
func predictor(given law.Given) *formula.Expr {
	mean, _ := given.Moments()
	if given.Law.Support == law.Real {
		return mean
	}
	return mean.Log()
}

func (o *observation) sdSwitches() bool { return o.sds != nil && o.sds[0] != o.sds[1] }

func (o *observation) interceptSwitches() bool {
	return slices.ContainsFunc(o.regressors, func(x *formula.Expr) bool { return !x.Has(formula.Column) })
}

// typicalChange is the median size of a change between neighbouring observations that differ, or 1
// when none do. It is a unit for the data that neither outliers nor flat stretches move.
func (o *observation) typicalChange() float64 {
	if o.change > 0 {
		return o.change
	}
	y := guess.Present(o.y)
	var changes []float64
	for k := 1; k < len(y); k++ {
		if y[k] != y[k-1] {
			changes = append(changes, math.Abs(y[k]-y[k-1]))
		}
	}
	slices.Sort(changes)
	o.change = 1
	if len(changes) > 0 {
		o.change = changes[len(changes)/2]
	}
	return o.change
}

// typical returns the variables at theta with each column at its mean.
func (m *Model) typical(theta []float64) func(formula.Var) float64 {
	return func(v formula.Var) float64 {
		if v.Kind == formula.Param {
			return theta[v.Index]
		}
		if _, known := m.columnMeans[v.Index]; !known {
			m.columnMeans[v.Index] = guess.Mean(m.sys.Columns[v.Index].Values)
		}
		return m.columnMeans[v.Index]
	}
}

func parameter(i int) formula.Var { return formula.Var{Kind: formula.Param, Index: i} }

// parametersOf lists the parameters that some formulas name.
func parametersOf(formulas ...*formula.Expr) []int {
	var indices []int
	for _, v := range formula.Vars(formulas...) {
		if v.Kind == formula.Param {
			indices = append(indices, v.Index)
		}
	}
	return indices
}
