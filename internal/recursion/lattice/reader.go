package lattice

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

const (
	// mostExtraNodes bounds what a predicted window spends on reaching an outlier's own.
	mostExtraNodes = 1024
	// leastPairShare drops the previous nodes that add only rounding to a new node's mass.
	leastPairShare = 1e-14
)

// reader is the recursion.Reader of a chain.
type reader struct {
	*chain
	search   *windowSearch // finds the windows of predicted densities
	formulas *mixture.Formulas
	leastSD  float64 // of the filtered densities

	// predicted is the law of row predictedAt (or of none, at -1), given the vector predictedFrom.
	predicted, posterior belief
	predictedAt          int
	predictedFrom        []float64
	predictive           predictive
	probabilities        []float64
}

func newReader(c *chain, search *windowSearch) *reader {
	r := &reader{chain: c, search: search, formulas: mixture.Compile(c.sys, c.sys.Chart(), 1)}
	r.predicted = belief{model: c.model, formulas: r.formulas}
	r.posterior = r.predicted
	return r
}

func (r *reader) reset(leastSD float64) {
	r.leastSD = leastSD
	r.predictedAt = -1
}

// distribution returns the vector of step k as probabilities, valid until the next call.
func (r *reader) distribution(k int, f []float64) distribution {
	if k < r.first {
		return distribution{window: r.origin, f: f}
	}
	if scale := r.logScale(k); scale != nil {
		r.probabilities = simd.Resize(r.probabilities, len(f))
		simd.Exp(r.probabilities, scale, 0)
		simd.Mul(r.probabilities, r.probabilities, f)
		f = r.probabilities
	}
	return distribution{window: r.step(k).window, f: f}
}

func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	if k < r.firstProper {
		return nil, nil
	}
	return &r.predicted, r.predict(k, prev)
}

// predict puts the predicted law of row k in r.predicted. Its window takes in the row's own, where an
// outlier's tail probability comes from.
func (r *reader) predict(k int, prev []float64) error {
	if r.predictedAt == k && slices.Equal(prev, r.predictedFrom) {
		return nil
	}
	s := r.search
	s.task = task{k: k, into: r.transition, from: r.distribution(k-1, prev), nextK: k, onward: r.transition}
	if k == r.first || r.restartsAt(k) {
		s.into = r.initial
	}
	if r.joint != nil {
		s.onward = r.joint
	}
	s.affordableDepth = math.Inf(1)
	if err := s.find(0, 0); err != nil {
		return err
	}
	w, own := s.window, r.step(k).window
	if r.joint != nil {
		w = spanning(w.at(0), w.last(), min(w.h, own.h))
	}
	if wider := w.hull(spanning(own.at(0), own.last(), w.h)); wider.n <= w.n+mostExtraNodes && !s.bounded {
		w = wider
	}
	b := &r.predicted
	b.moveTo(k, w)
	if w == s.window && r.joint == nil {
		copy(b.mass, s.v)
	} else if err := r.propagate(b.mass, s.into, k, &s.from, w); err != nil {
		return err
	}
	simd.Scale(b.mass, 1/simd.Sum(b.mass), b.mass)
	r.predictedAt = k
	r.predictedFrom = append(r.predictedFrom[:0], prev...)
	return b.listPoints(s.into, s.from)
}

func (r *reader) Posterior(k int, prev, f, backward []float64) (engine.Belief, error) {
	if backward == nil && k < r.firstProper-1 {
		return nil, nil
	}
	b := &r.posterior
	b.moveTo(k, r.step(k).window)
	if backward != nil {
		simd.Mul(b.mass, f, backward)
	} else {
		copy(b.mass, r.distribution(k, f).f)
	}
	return b, b.listPoints(r.transitionAt(k, k == r.first), r.distribution(k-1, prev))
}

// belief is the probabilities of the state at row k on a window.
type belief struct {
	model    *model
	formulas *mixture.Formulas
	k        int
	nodes
	mass []float64
	// points are the nodes, or each pair of a previous node and a new one if observations name both.
	points                    term.Cloud
	pairStates, pairLags      [1][]float64
	pairMass, logFrom, shares []float64
	grid                      density.Grid
}

func (b *belief) moveTo(k int, w window) {
	b.k = k
	b.nodes.moveTo(w)
	b.mass = simd.Resize(b.mass, w.n)
}

// listPoints sets the points. Given the new state, the previous one has the law f_{k-1} times t.
func (b *belief) listPoints(t *transition, from distribution) error {
	if b.model.joint == nil {
		b.points.States, b.points.Lags = b.z[:], b.pairLags[:]
		b.points.Mass = b.mass
		return nil
	}
	entries, err := b.model.matrix.logEntries(t, b.k, from.window, b.window)
	if err != nil {
		return err
	}
	b.shares = simd.Resize(b.shares, from.n)
	b.logFrom = simd.Resize(b.logFrom, from.n)
	simd.Log(b.logFrom, from.f)
	states, lags := b.pairStates[0][:0], b.pairLags[0][:0]
	b.pairMass = b.pairMass[:0]
	for i, mass := range b.mass {
		for j := range from.n {
			b.shares[j] = entries.Row(j)[i] + b.logFrom[j]
		}
		simd.Exp(b.shares, b.shares, -simd.Max(b.shares))
		scale := mass / simd.Sum(b.shares)
		for j, share := range b.shares {
			if share > leastPairShare && scale > 0 {
				states, lags = append(states, b.at(i)), append(lags, from.at(j))
				b.pairMass = append(b.pairMass, share*scale)
			}
		}
	}
	b.pairStates[0], b.pairLags[0] = states, lags
	b.points.States, b.points.Lags = b.pairStates[:], b.pairLags[:]
	b.points.Mass = b.pairMass
	return nil
}

func (b *belief) Marginal(int) engine.Marginal {
	b.grid.Reset(b.mass, b.at(0), b.h, b.model.chart())
	return &b.grid
}

func (b *belief) Means(dst []float64) { b.formulas.Means(dst, b.model.theta, b.k, &b.points) }
