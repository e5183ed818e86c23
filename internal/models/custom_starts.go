package models

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
)

// Many users' models are an AR(1) state read through a linear predictor, as the built-in families
// are. For those the user's starts are first moved to agree with the same linear fit to the data.

// reading returns the predictor of the one observation, a noisy reading of it at each row, and the
// formula of that noise's sd if it is to be estimated. The predictor is nil for any other model.
func (c *custom) reading(theta []float64) (predictor *formula.Expr, s proxy, tau *formula.Expr) {
	of, y := c.Observations[0].Law, c.used[c.Observations[0].Column]
	switch {
	case of.Law.Overdispersion != nil:
		s = countProxy(y.values, nil)
		if excess := of.Law.Overdispersion(of.Args); !excess.Has(formula.State) {
			s.noise += guess.Mean(c.Over(excess, theta))
		}
		mean, _ := of.Moments()
		return mean.Log(), s, nil
	case of.Law.LocationScale != nil:
		location, scale := of.Law.LocationScale(of.Args)
		switch {
		case !location.Has(formula.State):
			return scale.Log().Times(2), returnsProxy(c.Over(c.value(y).Sub(location), theta), nil), nil
		case !scale.Has(formula.State, formula.Column):
			return location, proxy{e: y.values, noise: math.NaN()}, scale
		}
	}
	return nil, s, nil
}

// primed reports whether the model is linear and Gaussian, so that the linear fit is its maximum.
func (c *custom) primed() bool {
	of := c.Observations[0].Law
	return c.autoregressive() && of.Normal() && !of.Args[1].Has(formula.State, formula.Column) &&
		!of.Args[0].Diff(formula.Var{Kind: formula.State}).Has(formula.State, formula.Column) && !of.Args[0].Kinked(formula.State)
}

// autoregressive reports whether the model has one AR(1) state, and one observation of it alone.
func (c *custom) autoregressive() bool {
	if len(c.States) != 1 || len(c.Observations) != 1 || c.Shocks != nil || c.Equilibrium != nil || c.System.Regimes != nil {
		return false
	}
	_, closed := c.Stationary(0)
	return closed && !c.Observations[0].Joint() && !c.Observations[0].Law.Certain() &&
		!c.States[0].Transition.Has(formula.Column) && c.States[0].Flat == nil
}

// fromData returns the user's starts, moved to agree with the data where the model allows.
func (c *custom) fromData(given []float64) []float64 {
	theta := slices.Clone(c.starts)
	for i, v := range given {
		if !math.IsNaN(v) {
			theta[i] = v
		}
	}
	if chain := c.System.Regimes; chain != nil && chain.Matrix == nil {
		return c.guessListed(theta, given)
	}
	if !c.autoregressive() {
		return theta
	}
	stationary, _ := c.Stationary(0)
	transition := c.States[0].Transition
	predictor, s, tau := c.reading(theta)
	if predictor == nil || predictor.Kinked(formula.State) {
		return theta
	}
	loading := predictor.Diff(formula.Var{Kind: formula.State})
	offset := substitute(predictor, formula.State, func(int) float64 { return 0 })
	if loading.Is(0) || loading.Has(formula.State, formula.Column) {
		return theta
	}
	level := c.explainOffset(offset, s.e, theta, given)
	fit := guess.Unknown().In(c.Firsts)
	fit.Noise = s.noise
	fit = fit.Fit(level)
	// The search is slow to leave a start where the state has all but vanished.
	fit.Variance = max(fit.Variance, fit.Noise*(1-fit.Phi*fit.Phi)/maxNoiseToSignal)
	// What the offset keeps at the fitted slopes was taken out of level, so only its change counts.
	shift := offset.Sub(substitute(offset, formula.Param, func(i int) float64 { return theta[i] }))
	shift = substitute(shift, formula.Column, func(i int) float64 { return c.used[i].values[0] })
	gaps := []*formula.Expr{
		shift.Add(loading.Mul(stationary.Args[0])).Plus(-fit.Mu).Times(1 / guess.Spread(level)),
		transition.Args[0].Diff(formula.Var{Kind: formula.Lag}).Plus(-fit.Phi),
		loading.Mul(transition.Args[1]).Abs().Log().Plus(-math.Log(fit.Variance) / 2),
	}
	if tau != nil {
		gaps = append(gaps, tau.Log().Plus(-math.Log(fit.Noise)/2))
	}
	return c.closeGaps(gaps, theta, given)
}

// explainOffset fits the coefficients of the offset's columns by least squares, and puts them in
// both theta and given. It returns the readings less the offset.
func (c *custom) explainOffset(offset *formula.Expr, readings, theta, given []float64) []float64 {
	level := slices.Clone(readings)
	for k, v := range c.Over(offset, theta) {
		level[k] -= v
	}
	var open []int
	var regressors [][]float64
	for _, v := range formula.Vars(offset) {
		if v.Kind != formula.Param || !math.IsNaN(given[v.Index]) {
			continue
		}
		p, slope := c.Parameters[v.Index], offset.Diff(v)
		if slope.Has(formula.Column) && !slope.Has(formula.Param) && math.IsInf(p.Min, 0) && math.IsInf(p.Max, 0) {
			open, regressors = append(open, v.Index), append(regressors, c.Over(slope, theta))
		}
	}
	changes, level := guess.Regress(level, regressors, nil, false)
	for j, i := range open {
		theta[i] += changes[j]
		given[i] = theta[i]
	}
	return level
}

// closeGaps moves the parameters that are not given, as little as it can, until the gaps are 0, by
// the Gauss–Newton method. It returns theta itself if they cannot be closed.
func (c *custom) closeGaps(gaps []*formula.Expr, theta, given []float64) []float64 {
	const (
		maxIterations, settled = 40, 1e-6 // the gaps are nearly linear, so a slow iteration has no root
		freeReach              = 1e3      // the unit of a parameter far from any bound, so that it moves first
		ridge                  = 1e-5     // picks the shortest step where several close the gaps
		towardBound            = 0.7      // the share of the way to a bound that one step may go
	)
	outputs, n := slices.Clone(gaps), len(gaps)
	var open []int
	for _, v := range formula.Vars(gaps...) {
		if math.IsNaN(given[v.Index]) {
			open = append(open, v.Index)
			for _, gap := range gaps {
				outputs = append(outputs, gap.Diff(v))
			}
		}
	}
	if open == nil {
		return theta
	}
	program := formula.Compile(outputs, func(formula.Var) formula.Axis { return formula.Fixed })
	moved, reach := slices.Clone(theta), make([]float64, len(open))
	slopes, misses := mat.NewDense(n+len(open), len(open), nil), mat.NewVecDense(n+len(open), nil)
	var step mat.VecDense
	for range maxIterations {
		program.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return moved[v.Index:] })
		for g := range n {
			misses.SetVec(g, -program.Output(g)[0])
		}
		for j, i := range open {
			p := c.Parameters[i]
			reach[j] = min(moved[i]-p.Min, p.Max-moved[i], max(math.Abs(moved[i]), freeReach))
			slopes.Set(n+j, j, ridge)
			for g := range n {
				slopes.Set(g, j, reach[j]*program.Output(n*(j+1) + g)[0])
			}
		}
		if err := step.SolveVec(slopes, misses); err != nil || math.IsNaN(mat.Sum(&step)) {
			return theta
		}
		for j, i := range open {
			p := c.Parameters[i]
			moved[i] = min(max(moved[i]+reach[j]*step.AtVec(j), moved[i]-towardBound*(moved[i]-p.Min)), moved[i]+towardBound*(p.Max-moved[i]))
		}
		if mat.Norm(&step, 1) < settled {
			return moved
		}
	}
	return theta
}
