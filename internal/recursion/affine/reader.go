package affine

import (
	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// reading holds what a chain needs to say what its vectors mean.
type reading struct {
	belief     belief
	predictive predictive
}

// belief is the law of the state at one row.
type belief struct {
	c *chain
	// weights are those of the state at the row, and before those of the state a step earlier.
	weights, before []float64
	marginal        marginal
}

func (c *chain) newBelief() *belief {
	b := &c.belief
	b.c, b.weights, b.before = c, simd.Resize(b.weights, c.size), simd.Resize(b.before, c.size)
	return b
}

func (c *chain) Predicted(_ int, prev []float64) (engine.Belief, error) {
	b := c.newBelief()
	copy(b.before, prev)
	dst, src, transition := simd.RowVector(b.weights), simd.RowVector(prev), c.table.matrix(c.unobserved)
	simd.MatMul(&dst, &src, &transition, false)
	return b, nil
}

func (c *chain) Posterior(k int, prev, f, backward []float64) (engine.Belief, error) {
	if _, err := c.Step(k, engine.Value); err != nil {
		return nil, err
	}
	b := c.newBelief()
	if backward == nil {
		simd.Fill(b.weights, 1)
	} else {
		copy(b.weights, backward)
	}
	clear(b.before)
	factor{c}.Transpose(b.before[:len(prev)], b.weights)
	simd.Mul(b.before[:len(prev)], b.before, prev)
	simd.Mul(b.weights, b.weights, f)
	return b, nil
}

func (b *belief) Marginal(int) engine.Marginal {
	b.marginal.reset(b.c.basis, b.c.floor, b.weights)
	return &b.marginal
}

// Means starts with the mean of E[y | the state before the step]: that state sets the law of y.
func (b *belief) Means(dst []float64) {
	nodes := b.c.basis.nodes
	dst[0] = b.c.mean.at(simd.Dot(b.before, nodes) / simd.Sum(b.before))
	for i, extra := range b.c.model.Extras {
		sum := 0.0
		for j, v := range nodes {
			sum += b.weights[j] * extra(b.c.floor+v)
		}
		dst[1+i] = sum / simd.Sum(b.weights)
	}
}
