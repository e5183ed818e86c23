package affine

import (
	"context"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

func (r *reader) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error) {
	first, end := r.Span()
	size := r.table.size
	s := &sampler{
		chain: r.chain, law: &r.belief.marginal, rng: rng, filtered: filtered,
		b: slices.Repeat([]float64{1}, size), scratch: make([]float64, size), origins: simd.NewMatrix(size, size+1),
	}
	for range draws {
		s.ranks = append(s.ranks, rng.Float64())
	}
	return recursion.Paths{Draws: draws, States: 1, First: first + 1, End: end}.Backward(ctx, s)
}

// sampler is a recursion.Sampler. The weights are signed, so they are not a Markov chain to draw
// from. Each path is held instead as its rank in the smoothed law of each row, which makes those
// laws exact, and the weights, made monotone, say how the ranks move together.
type sampler struct {
	chain    *chain
	rng      *rand.Rand
	filtered func(k int) []float64
	// law, ranks and the backward vector b are those of the row last prepared.
	law               *marginal
	ranks, b, scratch []float64
	// origins has, for each node's cell, the distribution function of the cell one row before.
	origins simd.Matrix
}

func (s *sampler) Prepare(k int) error {
	f := s.filtered(k)
	if _, end := s.chain.Span(); k+1 < end {
		if _, err := s.chain.Step(k+1, engine.Value); err != nil {
			return err
		}
		s.moveRanks(f)
		s.chain.step.Transpose(s.scratch, s.b)
		simd.Scale(s.b, 1/simd.Dot(s.scratch, f), s.scratch)
	}
	simd.Mul(s.scratch, f, s.b)
	s.law.reset(s.scratch)
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	states[0] = s.law.Quantile(s.ranks[path])
	return nil
}

// moveRanks takes the ranks back over the chain's current step, to the row whose filtered vector is
// f. A path draws a new cell, and keeps its place within the cell.
func (s *sampler) moveRanks(f []float64) {
	// These are the distribution functions of the cells that the paths leave and enter.
	left, entered := make([]float64, len(f)+1), make([]float64, len(f)+1)
	for j := range left {
		left[j] = s.law.distribution()[j*parts]
	}
	for j := range f {
		if mass := left[j+1] - left[j]; mass > 0 {
			simd.Axpy(entered, mass, s.findOrigins(j, f))
		}
	}
	for path, rank := range s.ranks {
		j, within := locate(left, rank)
		i, _ := locate(s.origins.Row(j), s.rng.Float64())
		s.ranks[path] = entered[i] + within*(entered[i+1]-entered[i])
	}
}

func (s *sampler) findOrigins(j int, f []float64) []float64 {
	row := s.origins.Row(j)
	for i, weight := range f {
		row[i+1] = row[i] + weight*s.chain.step.matrix.Row(i)[j]
	}
	if row[len(f)] > 0 {
		s.law.isotonic.monotone(row)
	} else {
		// Only interpolation gave the cell any mass, and a path there stays there.
		clear(row[:j+1])
		simd.Fill(row[j+1:], 1)
	}
	return row
}
