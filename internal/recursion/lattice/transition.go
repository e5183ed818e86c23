package lattice

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// transition is a density of the new state given the previous one: an initial law, the state's own
// transition, or that times the observations that name both states.
type transition struct {
	env *environment
	// The law and its log density name the parameters through channels: see package term.
	channels   *term.Channels
	law        law.Given
	logDensity *formula.Expr

	gaussian   bool // a normal law with no observation in it
	linear     bool // Gaussian, with a mean linear in the previous state and an sd free of it
	randomWalk bool // linear, and depends only on the distance between the states
	initial    bool // the law of the first step
	recurs     bool // and of the first step of each later series
	flat       bool // the improper density 1
	byRow      bool // depends on the row, and so cannot be tabulated

	// With walls the density jumps in the new state, and with movingWalls the previous state says where.
	walls, movingWalls bool

	bulk     *nodeProgram // the outputs below, over the previous state
	parts    int
	programs [forms][engine.Hessian + 1]*pairProgram
	scales   logScales // for the rescaled form
	tables   [2]table  // of values, and of values with derivatives
	chainRule
}

// The outputs of transition.bulk.
const (
	centre = iota
	spread
	precisionInNew      // of the density as a function of the new state
	precisionInPrevious // as a function of the previous one; not finite where it is undefined
	firstPart           // a centre and a spread follow for each part of a mixture, or for the one law
)

// form is a way to evaluate the entries h·p(x_i | x_j) of a transition's matrix.
type form int

const (
	exact       form = iota
	bandLimited      // see bandLimitedNormal
	logarithmic
	rescaled // times exp(scales.from[j] − scales.to[i])
	forms
)

type logScales struct{ from, to []float64 }

// mostRescaledLog keeps a rescaled entry finite at nodes that have no mass. Exp overflows at 709.
const mostRescaledLog = 600

// newTransition compiles a law, times the densities of the observations listed in joint.
func newTransition(env *environment, free []int, of law.Given, joint []int) *transition {
	sys, chart := env.sys, env.sys.Chart()
	t := &transition{env: env, channels: term.NewChannels(free), byRow: of.Has(formula.Column) || joint != nil}
	of = of.Map(chart)
	t.law = of.Map(t.channels.Hide)
	t.logDensity = sys.LogCoordinate(0, t.law)

	lag, state := formula.Var{Kind: formula.Lag}, formula.Var{Kind: formula.State}
	thresholds := formula.Thresholds(t.logDensity)
	t.walls = slices.Contains(thresholds, state)
	t.movingWalls = t.walls && slices.Contains(thresholds, lag)
	mid, sd := sys.Bulk(0, of)
	inNew, inPrevious := sd.Square().Recip(), sys.Graph.Const(0)
	var bells []*formula.Expr
	for _, part := range of.Parts() {
		partMid, partSD := sys.Bulk(0, part)
		bells = append(bells, partMid, partSD)
		inPrevious = inPrevious.Add(term.Information(partMid, partSD, lag))
	}
	t.parts = len(bells) / 2
	atCentre := substitute(formula.State, mid)
	for _, i := range joint {
		observation, y := sys.Observations[i].Law.Map(chart), sys.Y(i)
		logDensity := observation.Map(t.channels.Hide).LogDensity(y)
		if len(joint) > 1 {
			logDensity = y.Known().Select(logDensity, sys.Graph.Const(0))
		}
		t.logDensity = t.logDensity.Add(logDensity)
		inNew = inNew.Add(atCentre(term.InformationIn(observation, state)))
		inPrevious = inPrevious.Add(atCentre(term.InformationIn(observation, lag)))
	}
	t.gaussian = of.Normal() && sys.States[0].Transition.Law.Support == law.Real && joint == nil
	t.linear = t.gaussian && !sd.Has(formula.Lag) && !mid.Diff(lag).Has(formula.Lag)
	t.randomWalk = t.linear && mid.Diff(lag).Is(1)
	if !t.linear {
		inPrevious = inPrevious.Add(mid.Void())
	}
	t.bulk = newNodeProgram(env, append([]*formula.Expr{mid, sd, inNew, inPrevious}, bells...)...)
	return t
}

// flatten makes t the improper density 1. Its bulk still says where to search.
func (t *transition) flatten() {
	t.flat = true
	t.gaussian, t.linear = false, false
	t.channels = term.NewChannels(nil)
	t.logDensity = t.env.sys.Graph.Const(0)
}

// bulkAt returns the centre and the spread of the new state at row 0, given the previous state z.
func (t *transition) bulkAt(z float64) (mid, sd float64) {
	at := t.bulk.seek(0, point(z))
	return t.bulk.get(centre, at), t.bulk.get(spread, at)
}

// definedFrom reports whether the transition into step k is defined from every node of w.
func (t *transition) definedFrom(k int, w window) bool {
	at := t.bulk.seek(k, w)
	return !t.bulk.Varies(precisionInPrevious) || simd.Sum(t.bulk.Output(precisionInPrevious)[at:][:w.n]) < math.Inf(1)
}

// usualForm returns the form for the steps that need no logarithms.
func (t *transition) usualForm() form {
	if t.env.base.bandLimited && !t.initial {
		return bandLimited
	}
	return exact
}

// program returns the program for the entries in a form, followed by their derivatives in the channels.
func (t *transition) program(f form, order engine.Order) *pairProgram {
	if p := t.programs[f][order]; p != nil {
		return p
	}
	g := t.env.sys.Graph
	h := g.Var(formula.Input, inputSpacing)
	entry := t.logDensity.Add(h.Log())
	switch f {
	case exact:
		entry = entry.Exp()
	case rescaled:
		entry = entry.Add(g.Var(formula.Input, inputScaleFrom)).Sub(g.Var(formula.Input, inputScaleTo))
		entry = entry.Min(g.Const(mostRescaledLog)).Exp()
	case bandLimited:
		entry = bandLimitedNormal(g.Var(formula.State, 0), t.law.Args[0], t.law.Args[1], h).Mul(h)
	}
	t.programs[f][order] = newPairProgram(t.env, &t.scales, t.channels.Plain(entry, order))
	return t.programs[f][order]
}

const (
	// blurWidth is the sd, in spacings, of the Gaussian from which the band-limited form is built. It
	// damps the frequency 2π/h, at which a lattice aliases, by exp(−54).
	blurWidth = 1.65
	// blurOrder is the number of corrections that undo that blur at low frequencies. Each further one
	// also undoes some of the damping.
	blurOrder = 10
)

// bandLimitedNormal returns a stand-in for the normal density when the lattice is too coarse for it,
// as it is for a state that hardly moves. It acts as that density does on any function that the
// lattice resolves, and holds no higher frequency.
//
// With d = (blurWidth·h)², the normal law's transform exp(−s²u²/2) is exp(−(s²+d)u²/2)·exp(du²/2).
// Cutting the series of the last factor leaves a wider Gaussian times Hermite polynomials.
func bandLimitedNormal(z, mean, sd, h *formula.Expr) *formula.Expr {
	d := h.Times(blurWidth).Square()
	precision := sd.Square().Add(d).Recip()
	t := z.Sub(mean).Square().Mul(precision).Times(0.5)
	share := d.Mul(precision)
	// He_2r(x) (−½)^r / r! is the Laguerre polynomial L_r^(−½)(x²/2), summed here by its recurrence.
	before, current := z.Graph().Const(0), z.Graph().Const(1)
	sum := current
	for r := range blurOrder {
		n := float64(r)
		next := current.Mul(t.Neg().Plus(2*n + 0.5)).Sub(before.Mul(share.Times(n - 0.5))).Mul(share.Times(1 / (n + 1)))
		before, current = current, next
		sum = sum.Add(next)
	}
	return t.Neg().Add(precision.Log().Times(0.5)).Plus(-formula.LogRoot2Pi).Exp().Mul(sum)
}
