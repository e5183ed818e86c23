package models

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
)

// Many users' models are an AR(1) state read through a linear predictor, as the built-in families
// are. For those the user's starts are first moved to agree with the same linear fit to the data.

// without returns e with every variable of a kind set to 0.
func without(e *formula.Expr, kind formula.Kind) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == kind {
			return e.Graph().Const(0)
		}
		return nil
	})(e)
}

// reading returns the predictor of the one observation, a noisy reading of it at each row, and the
// formula of that noise's sd if it is to be estimated. The predictor is nil for any other model.
func (c *custom) reading(theta []float64) (predictor *formula.Expr, s sketch, tau *formula.Expr) {
	of, y := c.Observations[0].Law, c.used[c.Observations[0].Column]
	switch {
	case of.Law.Overdispersion != nil:
		s = sketchCounts(y.values, nil)
		if excess := of.Law.Overdispersion(of.Args); !excess.Has(formula.State) {
			s.noise += meanOf(c.Over(excess, theta))
		}
		mean, _ := of.Moments()
		return mean.Log(), s, nil
	case of.Law.LocationScale != nil:
		location, scale := of.Law.LocationScale(of.Args)
		switch {
		case !location.Has(formula.State):
			return scale.Log().Times(2), sketchReturns(c.Over(c.value(y).Sub(location), theta)), nil
		case !scale.Has(formula.State, formula.Column):
			return location, sketch{e: y.values, noise: math.NaN()}, scale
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
	_, closed := c.Stationary(0)
	return closed && len(c.States) == 1 && len(c.Observations) == 1 && !c.Observations[0].Joint() &&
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
	if !c.autoregressive() {
		return theta
	}
	stationary, _ := c.Stationary(0)
	transition := c.States[0].Transition
	predictor, s, tau := c.reading(theta)
	if predictor == nil || predictor.Kinked(formula.State) {
		return theta
	}
	loading, offset := predictor.Diff(formula.Var{Kind: formula.State}), without(predictor, formula.State)
	if loading.Is(0) || loading.Has(formula.State, formula.Column) {
		return theta
	}
	level := c.explainOffset(offset, s.e, theta, given)
	fit := unknownFit()
	fit.noise = s.noise
	fit.maximise(level)
	// The search is slow to leave a start where the state has all but vanished.
	fit.variance = max(fit.variance, fit.noise*(1-fit.phi*fit.phi)/50)
	// What the offset keeps at the fitted slopes was taken out of level, so only its change counts.
	shift := offset.Sub(formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.Param {
			return c.Graph.Const(theta[v.Index])
		}
		return nil
	})(offset))
	gaps := []*formula.Expr{
		c.atFirstRow(shift).Add(loading.Mul(stationary.Args[0])).Plus(-fit.mu).Times(1 / spreadOf(level)),
		transition.Args[0].Diff(formula.Var{Kind: formula.Lag}).Plus(-fit.phi),
		loading.Mul(transition.Args[1]).Abs().Log().Plus(-math.Log(fit.variance) / 2),
	}
	if tau != nil {
		gaps = append(gaps, tau.Log().Plus(-math.Log(fit.noise)/2))
	}
	return c.closeGaps(gaps, theta, given)
}

// atFirstRow returns e with each column at its first value.
func (c *custom) atFirstRow(e *formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.Column {
			return c.Graph.Const(c.used[v.Index].values[0])
		}
		return nil
	})(e)
}

// explainOffset fits the coefficients of the offset's columns by least squares, and puts them in
// both theta and given. It returns the readings less the offset.
func (c *custom) explainOffset(offset *formula.Expr, readings, theta, given []float64) []float64 {
	level := slices.Clone(readings)
	for k, v := range c.Over(offset, theta) {
		level[k] -= v
	}
	var (
		open       []int
		regressors [][]float64
	)
	for _, v := range formula.Vars(offset) {
		if v.Kind != formula.Param || !math.IsNaN(given[v.Index]) {
			continue
		}
		p, slope := c.Parameters[v.Index], offset.Diff(v)
		if slope.Has(formula.Column) && !slope.Has(formula.Param) && math.IsInf(p.Min, 0) && math.IsInf(p.Max, 0) {
			open, regressors = append(open, v.Index), append(regressors, c.Over(slope, theta))
		}
	}
	changes, level := regress(level, regressors, slices.Repeat([]float64{math.NaN()}, len(open)), false)
	for j, i := range open {
		theta[i] += changes[j]
		given[i] = theta[i]
	}
	return level
}

// closeGaps moves the parameters that are not given, as little as it can, until the gaps are 0. It
// returns theta itself if they cannot be closed.
func (c *custom) closeGaps(gaps []*formula.Expr, theta, given []float64) []float64 {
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
	var (
		program        = formula.Compile(outputs, func(formula.Var) formula.Axis { return formula.Fixed })
		moved, reach   = slices.Clone(theta), make([]float64, len(open))
		slopes, misses = mat.NewDense(n+len(open), len(open), nil), mat.NewVecDense(n+len(open), nil)
		step           mat.VecDense
	)
	for range 40 {
		program.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return moved[v.Index:] })
		for g := range n {
			misses.SetVec(g, -program.Output(g)[0])
		}
		for j, i := range open {
			p := c.Parameters[i]
			reach[j] = min(moved[i]-p.Min, p.Max-moved[i], max(math.Abs(moved[i]), 1e3))
			// A slight ridge picks the shortest step.
			slopes.Set(n+j, j, 1e-5)
			for g := range n {
				slopes.Set(g, j, reach[j]*program.Output(n*(j+1) + g)[0])
			}
		}
		if step.SolveVec(slopes, misses) != nil || math.IsNaN(mat.Sum(&step)) {
			return theta
		}
		for j, i := range open {
			p := c.Parameters[i]
			moved[i] = min(max(moved[i]+reach[j]*step.AtVec(j), moved[i]-0.7*(moved[i]-p.Min)), moved[i]+0.7*(p.Max-moved[i]))
		}
		if mat.Norm(&step, 1) < 1e-6 {
			return moved
		}
	}
	return theta
}
