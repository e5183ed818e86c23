package affine

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// Sample draws backward through the rows. The weights are signed, so they are not a Markov chain
// to draw from. Each path is held instead as its rank in the smoothed law of each row, which
// makes those laws exact, and the weights, made monotone, say how the ranks move together.
func (c *chain) Sample(ctx context.Context, rng *rand.Rand, draws int, filtered func(k int) []float64) ([][][]float64, error) {
	var (
		paths, ranks = make([][][]float64, draws), make([]float64, draws)
		b, earlier   = make([]float64, c.size), make([]float64, c.size)
		smoothed     = make([]float64, c.size)
		cells, moved = make([]float64, c.size+1), make([]float64, c.size+1)
		conditional  = newMatrix(c.size, c.size+1)
		law          = &c.belief.marginal
	)
	for d := range paths {
		paths[d], ranks[d] = [][]float64{make([]float64, c.end)}, rng.Float64()
	}
	simd.Fill(b, 1)
	for k := c.end - 1; k > c.first; k-- {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		simd.Mul(smoothed, filtered(k), b)
		law.reset(c.basis, c.floor, smoothed)
		for d, rank := range ranks {
			paths[d][0][k] = law.Quantile(rank)
		}
		if k == c.first+1 {
			break
		}
		if _, err := c.Step(k, engine.Value); err != nil {
			return nil, err
		}
		for j := range cells {
			cells[j] = law.distribution()[j*parts]
		}
		// moved is the distribution function of the cells that the draws will move to.
		clear(moved)
		prev := filtered(k - 1)
		for j := range c.size {
			if mass := cells[j+1] - cells[j]; mass > 0 {
				c.origins(conditional.Row(j), j, prev, &law.pool)
				simd.Axpy(moved, mass, conditional.Row(j))
			}
		}
		for d, rank := range ranks {
			j, within := locate(cells, rank)
			i, _ := locate(conditional.Row(j), rng.Float64())
			ranks[d] = moved[i] + within*(moved[i+1]-moved[i])
		}
		factor{c}.Transpose(earlier, b)
		simd.Scale(b, 1/simd.Dot(earlier, prev), earlier)
	}
	return paths, nil
}

// origins sets dst to the distribution function of the cell before the current step, given cell j
// after it.
func (c *chain) origins(dst []float64, j int, prev []float64, p *pool) {
	for i, weight := range prev {
		dst[i+1] = dst[i] + weight*c.current.matrix.Row(i)[j]
	}
	if dst[c.size] > 0 {
		p.monotone(dst)
		return
	}
	// Only interpolation gave the cell any mass, and a draw there stays there.
	clear(dst[:j+1])
	simd.Fill(dst[j+1:], 1)
}
