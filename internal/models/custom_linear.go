package models

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// A linear model's parameters that have no start take one from the data, so that its fit does not depend
// on their units. Each column has a unit, the sd of its changes, and the states inherit theirs through the
// coefficients that are known. Noises and loadings then start at a share of their units, and intercepts
// where the model's mean is nearest the data.

// The shares of a unit at which the noises of the states and of the observations start: first alike,
// and in the retries with either the larger.
var (
	evenShares  = noiseShares{0.5, 0.5}
	retryShares = []noiseShares{{0.05, 0.7}, {0.9, 0.1}}
)

type noiseShares struct{ states, observations float64 }

// guessLinear gives a linear model its starts, and its parameters their scales.
func (c *custom) guessLinear(m *Model) {
	if c.Purpose != Fitting || !slices.Contains(c.unstarted, true) {
		return
	}
	c.newLinearGuess(nil).setScales()
	m.Starts = func(given []float64) [][]float64 { return [][]float64{c.newLinearGuess(given).start(evenShares)} }
	m.Retries = func(given []float64) (starts [][]float64) {
		for _, shares := range retryShares {
			starts = append(starts, c.newLinearGuess(given).start(shares))
		}
		return append(starts, c.starts)
	}
}

// linearGuess is a start in the making.
type linearGuess struct {
	*custom
	theta []float64
	// open is true for each parameter that is still to be given its start.
	open []bool
	// columnUnits has the unit of each observation, and stateUnits of each state.
	columnUnits, stateUnits []float64
	// typical has the root mean square of each column of the data.
	typical []float64
}

func (c *custom) newLinearGuess(given []float64) *linearGuess {
	g := &linearGuess{custom: c, theta: slices.Clone(c.starts), open: slices.Clone(c.unstarted)}
	for i, v := range given {
		if !math.IsNaN(v) {
			g.theta[i], g.open[i] = v, false
		}
	}
	for _, column := range c.Columns {
		values := guess.Present(column.Values)
		g.typical = append(g.typical, floats.Norm(values, 2)/math.Sqrt(float64(len(values))))
	}
	for j := range c.Observations {
		g.columnUnits = append(g.columnUnits, guess.Spread(changes(guess.Present(c.Values(j)))))
	}
	g.findStateUnits()
	return g
}

func changes(values []float64) []float64 {
	if len(values) == 0 {
		return nil
	}
	return floats.SubTo(make([]float64, len(values)-1), values[1:], values[:len(values)-1])
}

// size returns the absolute value of a coefficient, at typical data.
func (g *linearGuess) size(e *formula.Expr) float64 {
	if value, constant := e.Constant(); constant {
		return math.Abs(value)
	}
	return math.Abs(e.Eval(func(v formula.Var) float64 {
		if v.Kind == formula.Param {
			return g.theta[v.Index]
		}
		return g.typical[v.Index]
	}))
}

// sizers lists the open parameters of a formula that could take any size, unlike a correlation.
func (g *linearGuess) sizers(e *formula.Expr) (list []int) {
	if !e.Has(formula.Param) {
		return nil
	}
	for _, v := range formula.Vars(e) {
		if v.Kind == formula.Param && g.open[v.Index] && math.IsInf(g.Parameters[v.Index].Max-g.Parameters[v.Index].Min, 0) {
			list = append(list, v.Index)
		}
	}
	return list
}

// known returns the size of a coefficient, or 0 if that is still to be chosen.
func (g *linearGuess) known(e *formula.Expr) float64 {
	if size := g.size(e); g.sizers(e) == nil && simd.Finite(size) {
		return size
	}
	return 0
}

// sd returns the formula of the sd that independent terms add up to.
func (g *linearGuess) sd(terms []system.Term) *formula.Expr {
	var squares []*formula.Expr
	for _, term := range terms {
		squares = append(squares, term.Coefficient.Square())
	}
	return g.Graph.Sum(squares).Sqrt()
}

// statesOf returns the terms of an equation in any state, at any row.
func (g *linearGuess) statesOf(i int) []system.Term {
	e := g.linear.Equations[i]
	terms := slices.Concat(e.Leads, e.States, e.Lags)
	if !g.linear.Implicit {
		terms = append(terms, system.Term{Index: i, Coefficient: g.Graph.Const(1)})
	}
	return terms
}

// unitOf returns the unit of an equation: that of the state it gives, or of its largest term.
func (g *linearGuess) unitOf(i int) (unit float64) {
	if !g.linear.Implicit && g.stateUnits[i] > 0 {
		return g.stateUnits[i]
	}
	for _, term := range g.statesOf(i) {
		if g.stateUnits[term.Index] > 0 {
			unit = max(unit, g.stateUnits[term.Index]*g.known(term.Coefficient))
		}
	}
	return unit
}

// findStateUnits gives each state the unit at which it alone would account for a column or an equation
// that names it. One that meets none through a known coefficient takes that of its noise, and failing
// that the unit of a column.
func (g *linearGuess) findStateUnits() {
	g.stateUnits = make([]float64, len(g.linear.Equations))
	for j, o := range g.linear.Observations {
		g.inherit(g.columnUnits[j], o.States)
	}
	g.spreadUnits()
	for i, e := range g.linear.Equations {
		g.inherit(g.known(g.sd(e.Shocks)), g.statesOf(i))
	}
	g.spreadUnits()
	for j, o := range g.linear.Observations {
		for _, term := range o.States {
			g.inherit(g.columnUnits[j], []system.Term{{Index: term.Index, Coefficient: g.Graph.Const(1)}})
		}
	}
	g.spreadUnits()
	for i, unit := range g.stateUnits {
		g.stateUnits[i] = cmp.Or(unit, g.columnUnits[0])
	}
}

// inherit passes the unit of a sum on to the states in it that have none, and reports whether any did.
func (g *linearGuess) inherit(unit float64, terms []system.Term) (passed bool) {
	for _, term := range terms {
		if unit == 0 || g.stateUnits[term.Index] > 0 {
			continue
		}
		if size := g.known(term.Coefficient); size > 0 {
			g.stateUnits[term.Index], passed = unit/size, true
		}
	}
	return passed
}

// spreadUnits passes units along the equations, as far as they reach.
func (g *linearGuess) spreadUnits() {
	for passed := true; passed && slices.Contains(g.stateUnits, 0); {
		passed = false
		for i := range g.linear.Equations {
			passed = g.inherit(g.unitOf(i), g.statesOf(i)) || passed
		}
	}
}

// coefficient is a formula of the model, with the size that it has in the model's units.
type coefficient struct {
	*formula.Expr
	unit float64
}

// roles sorts the model's coefficients that name a parameter.
type roles struct {
	stateNoises, columnNoises, loadings, dynamics, intercepts []coefficient
	// shocks has the terms of which the noises are the sds.
	shocks []coefficient
}

func (g *linearGuess) roles() (r roles) {
	add := func(list *[]coefficient, e *formula.Expr, unit float64) {
		if e.Has(formula.Param) {
			*list = append(*list, coefficient{e, unit})
		}
	}
	addAll := func(e system.Equation, noise, states []system.Term, unit float64, noises, slopes *[]coefficient) {
		add(noises, g.sd(noise), unit)
		add(&r.intercepts, e.Intercept, unit)
		for _, term := range noise {
			add(&r.shocks, term.Coefficient, unit)
		}
		for _, term := range states {
			add(slopes, term.Coefficient, unit/g.stateUnits[term.Index])
		}
	}
	for j, o := range g.linear.Observations {
		addAll(o.Equation, o.Noise, o.States, g.columnUnits[j], &r.columnNoises, &r.loadings)
	}
	for i, e := range g.linear.Equations {
		addAll(e, e.Shocks, g.statesOf(i), cmp.Or(g.unitOf(i), 1), &r.stateNoises, &r.dynamics)
	}
	for i, start := range g.linear.Starts {
		if start.Mean != nil {
			add(&r.intercepts, start.Mean, g.stateUnits[i])
			add(&r.stateNoises, start.SD, g.stateUnits[i])
		}
	}
	return r
}

// setScales gives each parameter with no start and no bound the change that moves a coefficient by its
// unit. An intercept may well move by the whole spread of the data, which is some tens of their changes.
func (g *linearGuess) setScales() {
	const interceptUnits = 10
	r := g.roles()
	for i := range r.intercepts {
		r.intercepts[i].unit *= interceptUnits
	}
	pending := slices.Clone(g.open)
	for _, c := range slices.Concat(r.dynamics, r.loadings, r.shocks, r.intercepts) {
		if !slices.Contains(pending, true) {
			return
		}
		for _, i := range g.sizers(c.Expr) {
			p, v := &g.Parameters[i], formula.Var{Kind: formula.Param, Index: i}
			if !pending[i] {
				continue
			}
			slope := c.Diff(v)
			// A parameter inside exp() or the like has no unit of the data's.
			if scale := c.unit / g.size(slope); !slices.Contains(formula.Vars(slope), v) && simd.Finite(scale) {
				p.Scale, pending[i] = scale, false
			}
		}
	}
}

// start returns the start.
func (g *linearGuess) start(shares noiseShares) []float64 {
	const loadingShare = 0.5
	r := g.roles()
	// A parameter of the dynamics keeps its plain start, at which they are likeliest to be stable.
	for _, c := range r.dynamics {
		for _, i := range g.sizers(c.Expr) {
			g.open[i] = false
		}
	}
	resize := func(list []coefficient, share float64) {
		for _, c := range list {
			g.resize(c.Expr, share*c.unit)
		}
	}
	resize(r.stateNoises, shares.states)
	resize(r.columnNoises, shares.observations)
	resize(r.loadings, loadingShare)
	g.fitIntercepts(r.intercepts)
	return g.theta
}

// resize moves the open parameters of a coefficient until it has about the given size, and closes them.
func (g *linearGuess) resize(e *formula.Expr, size float64) {
	sizers := g.sizers(e)
	if sizers == nil {
		return
	}
	// At 0 a coefficient has no logarithm, and the likelihood, which sees its square, has no slope.
	vanishes := g.size(e) == 0
	for _, i := range sizers {
		g.open[i] = false
		if vanishes {
			g.theta[i] = cmp.Or(g.theta[i], min(1, g.Parameters[i].Max/2))
		}
	}
	from := slices.Clone(g.theta)
	for _, path := range []func(system.Parameter, float64, float64) float64{stretched, shifted} {
		excess := func(t float64) float64 {
			for _, i := range sizers {
				g.theta[i] = path(g.Parameters[i], from[i], t)
			}
			return g.size(e) - size
		}
		if bisect(excess) {
			return
		}
	}
	g.theta = from
}

// stretched multiplies a value's distance from its bound, or from 0, by exp(t), as suits an sd or a variance.
func stretched(p system.Parameter, value, t float64) float64 {
	anchor := min(max(0, p.Min), p.Max)
	return min(max(anchor+(value-anchor)*math.Exp(t), p.Min), p.Max)
}

// shifted adds t to a value, as suits the logarithm of an sd.
func shifted(p system.Parameter, value, t float64) float64 { return min(max(value+t, p.Min), p.Max) }

// bisect reports whether f changes its sign. If so, its last call of f is at about the root.
func bisect(f func(t float64) float64) bool {
	const reach, halvings = 150, 24 // e¹⁵⁰ passes the square of any unit, and the root is found to five decimals
	low, high := -float64(reach), float64(reach)
	atLow := f(low)
	if !(atLow*f(high) < 0) {
		return false
	}
	for range halvings {
		middle := (low + high) / 2
		if f(middle)*atLow > 0 {
			low = middle
		} else {
			high = middle
		}
	}
	return true
}

// fitIntercepts fits the open parameters in which the intercepts are linear, by least squares on the
// model's mean. Those that leave their range stay as they were.
func (g *linearGuess) fitIntercepts(intercepts []coefficient) {
	const (
		mostRows = 500  // are enough for a start
		ridge    = 1e-8 // picks the shortest step where several fit alike
	)
	open := g.linearIn(intercepts)
	rows := min(g.Rows, mostRows)
	if len(open) == 0 {
		return
	}
	misses, ok := g.misses(g.theta, rows)
	if !ok {
		return
	}
	n := len(open)
	slopes, lengths := mat.NewDense(len(misses), n, nil), make([]float64, n)
	for a, i := range open {
		moved, step := slices.Clone(g.theta), cmp.Or(g.Parameters[i].Scale, 1)
		moved[i] += step
		after, ok := g.misses(moved, rows)
		if !ok {
			return
		}
		floats.SubTo(after, misses, after)
		if length := floats.Norm(after, 2); length > 0 {
			floats.Scale(1/length, after)
			lengths[a] = step / length
		}
		slopes.SetCol(a, after)
	}
	var (
		products      mat.SymDense
		pull, changes mat.VecDense
		root          mat.Cholesky
	)
	products.SymOuterK(1, slopes.T())
	for a := range n {
		products.SetSym(a, a, products.At(a, a)+ridge)
	}
	pull.MulVec(slopes.T(), mat.NewVecDense(len(misses), misses))
	if !root.Factorize(&products) || root.SolveVecTo(&changes, &pull) != nil {
		return
	}
	for a, i := range open {
		if value := g.theta[i] + lengths[a]*changes.AtVec(a); g.Parameters[i].Min < value && value < g.Parameters[i].Max {
			g.theta[i] = value
		}
	}
}

// linearIn lists the open parameters of the coefficients whose slopes name no open parameter.
func (g *linearGuess) linearIn(coefficients []coefficient) (open []int) {
	curved := map[int]bool{}
	for _, c := range coefficients {
		for _, i := range g.sizers(c.Expr) {
			open = append(open, i)
			curved[i] = curved[i] || g.sizers(c.Diff(formula.Var{Kind: formula.Param, Index: i})) != nil
		}
	}
	slices.Sort(open)
	return slices.DeleteFunc(slices.Compact(open), func(i int) bool { return curved[i] })
}

// misses returns the observations of the first rows less their means, in their units. Of a column whose
// level a flat state leaves open it returns the changes.
func (g *linearGuess) misses(theta []float64, rows int) (all []float64, ok bool) {
	means, err := g.linear.MeanPaths(&g.Series, theta, rows)
	if err != nil {
		return nil, false
	}
	floating := g.floating()
	for j, o := range g.linear.Observations {
		var misses []float64
		for k, y := range g.Values(j)[:rows] {
			if !math.IsNaN(y) {
				misses = append(misses, (y-means[j][k])/g.columnUnits[j])
			}
		}
		if slices.ContainsFunc(o.States, func(term system.Term) bool { return floating[term.Index] }) {
			misses = changes(misses)
		}
		all = append(all, misses...)
	}
	return all, all != nil && simd.Finite(simd.Sum(all))
}

// floating marks the flat states, and those that follow them.
func (g *linearGuess) floating() []bool {
	floating := make([]bool, len(g.linear.Starts))
	for grown := true; grown; {
		grown = false
		for i, e := range g.linear.Equations {
			follows := slices.ContainsFunc(e.Lags, func(term system.Term) bool { return floating[term.Index] })
			if !floating[i] && (g.linear.Starts[i].Flat || follows) {
				floating[i], grown = true, true
			}
		}
	}
	return floating
}
