package tensor

import (
	"context"
	"math"
	"math/rand/v2"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// Sample draws forward: given the state before, a state has the law of the transition times the
// likelihood of this and later rows. That is the law the boxes were laid to resolve, and a state
// without noise follows its equation exactly.
func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error) {
	backward, err := recursion.BackwardVectors(ctx, r.process)
	if err != nil {
		return nil, err
	}
	s := &sampler{process: r.process, rng: rng, filteredAt: filtered, backwardAt: backward, points: make([][most]float64, draws)}
	return recursion.Paths{Draws: draws, States: len(r.sys.States), First: r.resumeAt, End: r.end}.Forward(ctx, s)
}

// sampler is a recursion.Sampler that draws the coordinates of a row one after another.
type sampler struct {
	*process
	rng        *rand.Rand
	filteredAt func(k int) []float64
	backwardAt func(k int) ([]float64, error)
	// k is the current row, and points has each path's coordinates at the row drawn last.
	k      int
	points [][most]float64
	// ahead is the likelihood of this and later rows at each node, and rest the same given the
	// coordinates drawn so far.
	ahead []float64
	rest  [most][]float64
	// weights are the transition's, on each axis.
	weights      [most][]float64
	fibre, local []float64
	grid         density.Grid
}

// Prepare sets ahead. At the first row, which has no state before it, that is the smoothed law.
func (s *sampler) Prepare(k int) error {
	b, err := s.backwardAt(k)
	if err != nil {
		return err
	}
	s.k = k
	s.ahead = append(s.ahead[:0], b...)
	if k == s.resumeAt {
		simd.Mul(s.ahead, s.ahead, s.filteredAt(k))
		return nil
	}
	if _, err := s.Step(k, engine.Value); err != nil {
		return err
	}
	if s.seen {
		simd.Mul(s.ahead, s.ahead, s.density)
	}
	s.ready = false
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	x := &s.points[path]
	if err := s.draw(s.k, x, s.k > s.resumeAt); err != nil {
		return err
	}
	for i := range states {
		states[i] = s.state(i, x[i])
	}
	return nil
}

// draw replaces the point x of the row before by one of row k. Without move, it draws from s.ahead
// alone.
func (s *sampler) draw(k int, x *[most]float64, move bool) error {
	var (
		b        = s.box(k)
		mean, sd [most]float64
	)
	for i := range s.moves {
		s.weights[i] = simd.Resize(s.weights[i], b[i].n)
		simd.Fill(s.weights[i], 1)
		if move {
			m := s.script(k).moves[i]
			mean[i], sd[i] = m.at(x)
			if _, err := m.weigh(&b[i], engine.Value); err != nil {
				return err
			}
			copy(s.weights[i], m.sheets[0].Data)
		}
	}
	rest := s.ahead
	for i := range s.moves {
		a, profile := &b[i], s.profile(b, i, rest)
		if move && a.narrow {
			x[i] = mean[i] + sd[i]*s.tilted(a, profile, mean[i], sd[i])
		} else {
			simd.Mul(profile, profile, s.weights[i])
			s.grid.Reset(profile, a.start, a.step, nil)
			x[i] = s.grid.Quantile(s.rng.Float64())
		}
		if i+1 < len(s.moves) {
			s.rest[i] = s.slice(s.rest[i], rest, a, x[i])
			rest = s.rest[i]
		}
	}
	return nil
}

// profile sums v, a tensor over axis i and the later ones, against the weights of the later ones.
func (s *sampler) profile(b *box, i int, v []float64) []float64 {
	for j := len(s.moves) - 1; j > i; j-- {
		n := b[j].n
		s.sums[j%2] = simd.Resize(s.sums[j%2], len(v)/n)
		sums, weights := simd.RowVector(s.sums[j%2]), simd.RowVector(s.weights[j])
		simd.MatMulT(&sums, &weights, &simd.Matrix{Data: v, Rows: len(v) / n, Cols: n, Stride: n}, false)
		v = sums.Data
	}
	s.marginal = append(s.marginal[:0], v...)
	return s.marginal
}

// tilted draws the standardised noise of a narrow transition, given the likelihood on its axis.
func (s *sampler) tilted(a *axis, likelihood []float64, mean, sd float64) float64 {
	if sd == 0 {
		return 0
	}
	// Over so short a range the log likelihood is a parabola, so the noise stays normal.
	simd.Log(likelihood, likelihood)
	at := func(x float64) float64 { return density.Interpolate(likelihood, (x-a.start)/a.step) }
	below, middle, above := at(mean-sd), at(mean), at(mean+sd)
	precision, pull := 1+2*middle-below-above, (above-below)/2
	if !(precision > 0.5 && finite(precision)) {
		return s.rng.NormFloat64()
	}
	return pull/precision + s.rng.NormFloat64()/math.Sqrt(precision)
}

// slice returns, in dst's memory, the tensor v at the point x of its first axis.
func (s *sampler) slice(dst, v []float64, a *axis, x float64) []float64 {
	inner, t := len(v)/a.n, min(max((x-a.start)/a.step, 0), float64(a.n-1))
	lo, hi := max(int(t)-3, 0), min(int(t)+5, a.n)
	dst, s.local, s.fibre = simd.Resize(dst, inner), simd.Resize(s.local, (hi-lo)*inner), simd.Resize(s.fibre, hi-lo)
	simd.Log(s.local, v[lo*inner:hi*inner])
	for i := range dst {
		for j := range s.fibre {
			s.fibre[j] = s.local[j*inner+i]
		}
		dst[i] = density.Interpolate(s.fibre, t-float64(lo))
	}
	if top := simd.Max(dst); finite(top) {
		simd.Exp(dst, dst, -top)
	} else {
		copy(dst, v[int(math.Round(t))*inner:])
	}
	return dst
}
