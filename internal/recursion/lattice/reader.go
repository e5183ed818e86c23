package lattice

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// reader is the recursion.Reader of a process.
type reader struct {
	*process
	means *term.CloudProgram
	laws  []*term.CloudProgram

	// predictedAt is the row whose predicted law is in ahead, or -1.
	predictedAt   int
	ahead, behind belief
	predictive    predictive
	probabilities []float64
	last          []float64
}

func newReader(p *process) *reader {
	r, chart := &reader{process: p}, p.sys.Chart()
	var means []*formula.Expr
	for _, o := range p.sys.Observations {
		of := o.Law.Map(chart)
		mean, variance := of.Law.Moments(of.Args)
		mid, sd := of.Law.Bulk(of.Args)
		means = append(means, mean)
		r.laws = append(r.laws, term.NewCloudProgram(p.sys, append([]*formula.Expr{mean, variance, term.Information(mid, sd, formula.Var{Kind: formula.State})}, of.Args...)...))
	}
	for _, extra := range p.sys.ExtraValues() {
		means = append(means, chart(extra))
	}
	r.means = term.NewCloudProgram(p.sys, means...)
	r.ahead.owner, r.behind.owner = r, r
	return r
}

func (r *reader) reset() { r.predictedAt = -1 }

// chart returns the map from the coordinate to the state, or nil when they are the same.
func (p *process) chart() density.Map {
	switch p.sys.States[0].Transition.Law.Support {
	case law.Positive:
		return density.Exp{}
	case law.Unit:
		return density.Logistic{Max: 1}
	}
	return nil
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
	program := b.owner.means
	program.Run(b.owner.theta, b.k, &b.points, len(b.points.Mass))
	for i := range dst {
		dst[i] = program.Mean(i)
	}
}

// Sample draws backward: each state given the next has the law f_k times the kernel.
func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error) {
	paths, z := make([][][]float64, draws), make([]float64, draws)
	for d := range paths {
		paths[d] = [][]float64{make([]float64, r.end)}
	}
	var (
		grid           density.Grid
		chart          = r.chart()
		levels, weight []float64
	)
	for k := r.end - 1; k >= r.start; k-- {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		f, w := filtered(k), r.steps[k-r.first].window
		levels, weight = simd.Resize(levels, w.n), simd.Resize(weight, w.n)
		if simd.Log(levels, f); r.gauge(k) != nil {
			simd.Axpy(levels, 1, r.gauge(k))
		}
		for d := range z {
			if clear(weight); k < r.end-1 {
				r.logKernelInto(weight, k+1, w, z[d])
			}
			simd.Axpy(weight, 1, levels)
			if r.narrow && k < r.end-1 {
				z[d] = drawNarrow(rng, w, weight)
			} else {
				simd.Exp(weight, weight, -simd.Max(weight))
				for i := range weight {
					if math.IsNaN(weight[i]) {
						weight[i] = 0
					}
				}
				grid.Reset(weight, w.at(0), w.h, nil)
				z[d] = grid.Quantile(rng.Float64())
			}
			if paths[d][0][k] = z[d]; chart != nil {
				paths[d][0][k], _ = chart.At(z[d])
			}
		}
	}
	return paths, nil
}

// logKernelInto sets dst to the log of the kernel of step k from each node of w to the point z,
// less a constant.
func (r *reader) logKernelInto(dst []float64, k int, w window, z float64) {
	m := r.moveAt(k, false)
	if m.gaussian {
		at := m.bulk.seek(k, w)
		for j := range dst {
			sd := max(m.bulk.get(spread, at+j), 1e-7*w.h)
			gap := (z - m.bulk.get(centre, at+j)) / sd
			if dst[j] = -gap * gap / 2; !m.linear {
				dst[j] -= math.Log(sd)
			}
		}
		return
	}
	s := m.sheet(logs, engine.Value)
	s.loadPoint(k, w, z)
	s.Eval([]simd.Matrix{{Data: dst, Rows: w.n, Cols: 1, Stride: 1}}, 0, 0)
}

// drawNarrow draws from a law that is narrower than the spacing, and so is normal: the parabola
// through the three highest log probabilities.
func drawNarrow(rng *rand.Rand, w window, levels []float64) float64 {
	i := min(max(slices.Index(levels, simd.Max(levels)), 1), w.n-2)
	bend := 2*levels[i] - levels[i-1] - levels[i+1]
	if !(bend > 0) {
		return w.at(i)
	}
	return w.at(i) + w.h*((levels[i+1]-levels[i-1])/(2*bend)+rng.NormFloat64()/math.Sqrt(bend))
}
