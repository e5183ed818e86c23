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
	backward, err := recursion.BackwardVectors(ctx, r.chain)
	if err != nil {
		return nil, err
	}
	s := &sampler{chain: r.chain, rng: rng, filteredAt: filtered, backwardAt: backward, points: make([][maxDim]float64, draws)}
	return recursion.Paths{Draws: draws, States: len(r.sys.States), First: r.startRow, End: r.end}.Forward(ctx, s)
}

// sampler is a recursion.Sampler that draws the coordinates of a row one after another.
type sampler struct {
	*chain
	rng        *rand.Rand
	filteredAt func(k int) []float64
	backwardAt func(k int) ([]float64, error)
	// points has each path's coordinates at the row drawn last.
	points [][maxDim]float64
	// likelihood is that of this and later rows at each node, and rest the same given the
	// coordinates drawn so far.
	likelihood []float64
	rest       [maxDim][]float64
	// weights are the transition's, on each axis.
	weights              [maxDim][]float64
	sums                 [2][]float64
	marginal, line, logs []float64
	grid                 density.Grid
}

// Prepare sets the likelihood. At the first row, which has no state before it, that is the smoothed law.
func (s *sampler) Prepare(k int) error {
	b, err := s.backwardAt(k)
	if err != nil {
		return err
	}
	s.likelihood = append(s.likelihood[:0], b...)
	if k == s.startRow {
		simd.Mul(s.likelihood, s.likelihood, s.filteredAt(k))
	} else if _, err := s.Step(k, engine.Value); err != nil {
		return err
	} else if s.observed {
		simd.Mul(s.likelihood, s.likelihood, s.density)
	}
	// Draws overwrite the step's weights.
	s.startStep(k)
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	x := &s.points[path]
	if err := s.draw(s.row, x, s.row > s.startRow); err != nil {
		return err
	}
	for i := range states {
		states[i] = s.state(i, x[i])
	}
	return nil
}

// draw replaces the point x of the row before by one of row k. At the first row x is not given,
// and the draw is from s.likelihood alone.
func (s *sampler) draw(k int, x *[maxDim]float64, given bool) error {
	var (
		b        = s.box(k)
		mean, sd [maxDim]float64
	)
	for i := range s.dim {
		s.weights[i] = simd.Resize(s.weights[i], b[i].n)
		simd.Fill(s.weights[i], 1)
		if given {
			q := s.transition(k).quadratures[i]
			mean[i], sd[i] = q.from(x[:])
			if _, err := q.weigh(&b[i], engine.Value); err != nil {
				return err
			}
			copy(s.weights[i], q.tables[0].Data)
		}
	}
	rest := s.likelihood
	for i := range s.dim {
		a, profile := &b[i], s.profile(b, i, rest)
		if given && a.interpolated {
			x[i] = mean[i] + sd[i]*s.tilted(a, profile, mean[i], sd[i])
		} else {
			simd.Mul(profile, profile, s.weights[i])
			s.grid.Reset(profile, a.start, a.spacing, nil)
			x[i] = s.grid.Quantile(s.rng.Float64())
		}
		if i+1 < s.dim {
			s.rest[i] = s.slice(s.rest[i], rest, a, x[i])
			rest = s.rest[i]
		}
	}
	return nil
}

// profile sums v, a tensor over axis i and the later ones, against the weights of the later ones.
func (s *sampler) profile(b *box, i int, v []float64) []float64 {
	for j := s.dim - 1; j > i; j-- {
		n := b[j].n
		s.sums[j%2] = simd.Resize(s.sums[j%2], len(v)/n)
		sums, weights := simd.RowVector(s.sums[j%2]), simd.RowVector(s.weights[j])
		simd.MatMulT(&sums, &weights, &simd.Matrix{Data: v, Rows: len(v) / n, Cols: n, Stride: n}, false)
		v = sums.Data
	}
	s.marginal = append(s.marginal[:0], v...)
	return s.marginal
}

// leastPrecision, against the noise's own 1, rejects a parabola that opens upward so fast that it
// must come from the stencils' ripple.
const leastPrecision = 0.5

// tilted draws the standardised noise of an interpolated coordinate, given the likelihood on its axis.
func (s *sampler) tilted(a *axis, likelihood []float64, mean, sd float64) float64 {
	if sd == 0 {
		return 0
	}
	// Over so short a range the log likelihood is a parabola, so the noise stays normal.
	simd.Log(likelihood, likelihood)
	at := func(x float64) float64 { return density.Interpolate(likelihood, (x-a.start)/a.spacing) }
	below, middle, above := at(mean-sd), at(mean), at(mean+sd)
	precision, slope := 1+2*middle-below-above, (above-below)/2
	if !(precision > leastPrecision && simd.Finite(precision)) {
		return s.rng.NormFloat64()
	}
	return slope/precision + s.rng.NormFloat64()/math.Sqrt(precision)
}

// slice returns, in dst's memory, the tensor v at the point x of its first axis.
func (s *sampler) slice(dst, v []float64, a *axis, x float64) []float64 {
	inner, t := len(v)/a.n, min(max((x-a.start)/a.spacing, 0), float64(a.n-1))
	// density.Interpolate reads only the eight nearest nodes.
	lo, hi := max(int(t)-3, 0), min(int(t)+5, a.n)
	dst = simd.Resize(dst, inner)
	s.logs = simd.Resize(s.logs, (hi-lo)*inner)
	s.line = simd.Resize(s.line, hi-lo)
	simd.Log(s.logs, v[lo*inner:hi*inner])
	for i := range dst {
		for j := range s.line {
			s.line[j] = s.logs[j*inner+i]
		}
		dst[i] = density.Interpolate(s.line, t-float64(lo))
	}
	if top := simd.Max(dst); simd.Finite(top) {
		simd.Exp(dst, dst, -top)
	} else {
		copy(dst, v[int(math.Round(t))*inner:])
	}
	return dst
}
