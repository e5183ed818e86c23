package lattice

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// Sample draws backward: each state given the next has the law f_k times the transition.
func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error) {
	s := &sampler{chain: r.chain, rng: rng, filtered: filtered, z: make([]float64, draws)}
	return recursion.Paths{Draws: draws, States: 1, First: r.start, End: r.end}.Backward(ctx, s)
}

// sampler is the recursion.Sampler of a chain.
type sampler struct {
	chain    *chain
	rng      *rand.Rand
	filtered func(k int) []float64
	// z has each path's coordinate at the row drawn last.
	z []float64

	// The current row, its nodes, and the log of its filtered law.
	k           int
	nodes       window
	logFiltered []float64

	weights []float64
	grid    density.Grid
}

func (s *sampler) Prepare(k int) error {
	c := s.chain
	s.k = k
	s.nodes = c.step(k).window
	s.weights = simd.Resize(s.weights, s.nodes.n)
	s.logFiltered = simd.Resize(s.logFiltered, s.nodes.n)
	simd.Log(s.logFiltered, s.filtered(k))
	if scale := c.logScale(k); scale != nil {
		simd.Axpy(s.logFiltered, 1, scale)
	}
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	c := s.chain
	hasNext := s.k < c.end-1 && !c.restartsAt(s.k+1)
	clear(s.weights)
	if hasNext {
		c.transitionAt(s.k+1, false).logDensityTo(s.weights, s.k+1, s.nodes, s.z[path])
	}
	simd.Axpy(s.weights, 1, s.logFiltered)
	if hasNext && c.base.bandLimited {
		s.z[path] = drawNarrow(s.rng, s.nodes, s.weights)
	} else {
		s.z[path] = s.drawResolved(s.weights)
	}
	states[0] = density.State(c.chart(), s.z[path])
	return nil
}

// drawResolved draws from a law that the nodes resolve, given its logs, which it overwrites.
func (s *sampler) drawResolved(logs []float64) float64 {
	weights := logs
	simd.Exp(weights, logs, -simd.Max(logs))
	for i := range weights {
		if math.IsNaN(weights[i]) {
			weights[i] = 0
		}
	}
	s.grid.Reset(weights, s.nodes.at(0), s.nodes.h, nil)
	return s.grid.Quantile(s.rng.Float64())
}

// logDensityTo sets dst to the log density of step k from each node of w to the point z,
// less a constant.
func (t *transition) logDensityTo(dst []float64, k int, w window, z float64) {
	const leastSD = 1e-7 // in spacings: a state that moves without noise still needs a parabola
	if t.gaussian {
		at := t.bulk.seek(k, w)
		for j := range dst {
			sd := max(t.bulk.get(spread, at+j), leastSD*w.h)
			gap := (z - t.bulk.get(centre, at+j)) / sd
			dst[j] = -gap * gap / 2
			if !t.linear {
				dst[j] -= math.Log(sd)
			}
		}
		return
	}
	program := t.program(logarithmic, engine.Value)
	program.load(k, w, point(z), 1)
	program.Eval([]simd.Matrix{dense(dst, w.n, 1)}, 0, 0)
}

// drawNarrow draws from a law that is narrower than the spacing, and so is normal: the parabola
// through the three highest log probabilities.
func drawNarrow(rng *rand.Rand, w window, levels []float64) float64 {
	i := min(max(slices.Index(levels, simd.Max(levels)), 1), w.n-2)
	b := bend(levels, i)
	if !(b > 0) {
		return w.at(i)
	}
	return w.at(i) + w.h*((levels[i+1]-levels[i-1])/(2*b)+rng.NormFloat64()/math.Sqrt(b))
}
