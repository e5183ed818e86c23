package lattice

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// reader is the recursion.Reader of a process.
type reader struct {
	*process
	formulas *mixture.Formulas

	// predictedAt is the row whose predicted law is in ahead, or -1.
	predictedAt   int
	ahead, behind belief
	predictive    predictive
	probabilities []float64
	last          []float64
}

func newReader(p *process) *reader {
	r := &reader{process: p, formulas: mixture.Compile(p.sys, p.sys.Chart(), 1)}
	r.ahead.owner, r.behind.owner = r, r
	return r
}

func (r *reader) reset() { r.predictedAt = -1 }

// chart returns the map from the coordinate to the state, or nil when they are the same.
func (p *process) chart() density.Map {
	return density.MapOnto(p.sys.States[0].Transition.Law.Support)
}

// source returns the vector of step k as probabilities, valid until the next call.
func (r *reader) source(k int, f []float64) source {
	if k < r.first {
		return source{window: r.origin, f: f}
	}
	if gauge := r.gauge(k); gauge != nil {
		r.probabilities = simd.Resize(r.probabilities, len(f))
		simd.Exp(r.probabilities, gauge, 0)
		simd.Mul(r.probabilities, r.probabilities, f)
		f = r.probabilities
	}
	return source{window: r.steps[k-r.first].window, f: f}
}

func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	if k < r.proper {
		return nil, nil
	}
	return &r.ahead, r.predict(k, prev)
}

// predict puts the predicted law of row k in r.ahead. Its window takes in the row's own, where an
// outlier's tail probability comes from.
func (r *reader) predict(k int, prev []float64) error {
	if r.predictedAt == k && slices.Equal(prev, r.last) {
		return nil
	}
	u, m, own := &r.update, r.plain, r.steps[k-r.first].window
	if k == r.first {
		m = r.opener
	}
	u.k, u.nextK, u.move, u.next, u.observe, u.earlierCurvature = k, k, m, r.plain, false, 0
	u.from, u.room.depth = r.source(k-1, prev), math.Inf(1)
	if r.joint != nil {
		u.next = r.joint
	}
	if err := u.run(r.process, 0); err != nil {
		return settledError(k, err)
	}
	w, v := u.window, u.v
	if r.joint != nil {
		w = spanning(w.at(0), w.at(w.n-1), min(w.h, own.h))
	}
	if wider := w.hull(spanning(own.at(0), own.at(own.n-1), w.h)); wider.n <= w.n+1024 && !u.walled {
		w = wider
	}
	b := &r.ahead
	b.k, b.window, b.mass = k, w, simd.Resize(b.mass, w.n)
	if w == u.window && r.joint == nil {
		copy(b.mass, v)
	} else {
		if err := r.link.prepare(m, r.usual(m), engine.Value, k, u.from.window, w); err != nil {
			return err
		}
		in, out := simd.RowVector(u.from.f), simd.RowVector(b.mass)
		r.link.Apply(&out, &in)
	}
	simd.Scale(b.mass, 1/simd.Sum(b.mass), b.mass)
	r.predictedAt, r.last = k, append(r.last[:0], prev...)
	return b.pair(m, u.from)
}

// settledError turns a wish to restart the survey, which is over, into a plain failure.
func settledError(k int, err error) error {
	if errors.Is(err, errNeedsPlain) {
		return tooFine(k)
	}
	return err
}

func (r *reader) Posterior(k int, prev, f, backward []float64) (engine.Belief, error) {
	if backward == nil && k < r.proper-1 {
		return nil, nil
	}
	b := &r.behind
	b.k, b.window, b.mass = k, r.steps[k-r.first].window, simd.Resize(b.mass, len(f))
	if backward != nil {
		simd.Mul(b.mass, f, backward)
	} else {
		copy(b.mass, r.source(k, f).f)
	}
	return b, b.pair(r.moveAt(k, k == r.first), r.source(k-1, prev))
}

// belief is probabilities on a window. For a model whose observations name the previous state it
// also has those of each pair of nodes.
type belief struct {
	owner *reader
	k     int
	window
	mass, pairs []float64
	points      term.Cloud
	z, lag      [1][]float64
	grid        density.Grid
}

// pair lists the belief's points. Given the new state, the previous one has the law f·kernel.
func (b *belief) pair(m *move, from source) error {
	r, c := b.owner, &b.points
	c.States, c.Lags = b.z[:], b.lag[:]
	if r.joint == nil {
		b.z[0], c.Mass = simd.Resize(b.z[0], b.n), b.mass
		for i := range b.z[0] {
			b.z[0][i] = b.at(i)
		}
		return nil
	}
	if err := r.link.prepare(m, logs, engine.Value, b.k, from.window, b.window); err != nil {
		return err
	}
	kernel := &r.link.blocks[0].planes[0]
	b.z[0], b.lag[0], c.Mass = b.z[0][:0], b.lag[0][:0], b.pairs[:0]
	r.product, r.weights = simd.Resize(r.product, from.n), simd.Resize(r.weights, from.n)
	simd.Log(r.weights, from.f)
	for i, mass := range b.mass {
		for j := range from.n {
			r.product[j] = kernel.Row(j)[i] + r.weights[j]
		}
		simd.Exp(r.product, r.product, -simd.Max(r.product))
		scale := mass / simd.Sum(r.product)
		for j, share := range r.product {
			if share > 1e-14 && scale > 0 {
				b.z[0], b.lag[0], c.Mass = append(b.z[0], b.at(i)), append(b.lag[0], from.at(j)), append(c.Mass, share*scale)
			}
		}
	}
	b.pairs = c.Mass
	return nil
}

func (b *belief) Marginal(int) engine.Marginal {
	b.grid.Reset(b.mass, b.at(0), b.h, b.owner.chart())
	return &b.grid
}

func (b *belief) Means(dst []float64) {
	b.owner.formulas.Means(dst, b.owner.theta, b.k, &b.points)
}
