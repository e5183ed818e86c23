package affine

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// reader is a chain that says what its vectors mean. It implements recursion.Reader.
type reader struct {
	*chain
	belief     belief
	predictive predictive
}

func newReader(c *chain, sys *system.System, theta []float64) *reader {
	t := c.table
	b := belief{
		weights: make([]float64, t.size), before: make([]float64, t.size),
		meanOfY: t.mean, marginal: marginal{basis: t.basis, floor: c.floor},
	}
	states := slices.Clone(t.basis.nodes)
	floats.AddConst(c.floor, states)
	nodes := system.Series{Rows: t.size}
	for _, extra := range sys.Extras {
		b.extras = append(b.extras, nodes.Over(extra.Value, theta, states))
	}
	p := predictive{inverter: t.inverter, basis: t.basis, lines: map[float64]*tailLine{}, tilted: make([]float64, t.size)}
	return &reader{chain: c, belief: b, predictive: p}
}

// belief is the law of the state at one row.
type belief struct {
	// weights are those of the state at the row, and before those of the state a step earlier.
	weights, before []float64
	// meanOfY is a function of that earlier state.
	meanOfY linear
	// extras holds each of the system's extras at the nodes.
	extras   [][]float64
	marginal marginal
}

func (r *reader) Predicted(_ int, prev []float64) (engine.Belief, error) {
	b, transition := &r.belief, r.table.matrix(unobservedEntry)
	copy(b.before, prev)
	combine(b.weights, prev, &transition)
	return b, nil
}

// Posterior weighs each state by the backward vector of its row (Proposition 2).
func (r *reader) Posterior(k int, prev, f, backward []float64) (engine.Belief, error) {
	if _, err := r.Step(k, engine.Value); err != nil {
		return nil, err
	}
	b := &r.belief
	if backward == nil {
		simd.Fill(b.weights, 1)
	} else {
		copy(b.weights, backward)
	}
	r.step.Transpose(b.before, b.weights)
	simd.Mul(b.before, b.before, prev)
	simd.Mul(b.weights, b.weights, f)
	return b, nil
}

func (r *reader) Predictive(_, _ int, prev []float64) (engine.Predictive, error) {
	r.predictive.weights = append(r.predictive.weights[:0], prev...)
	return &r.predictive, nil
}

func (b *belief) Marginal(int) engine.Marginal {
	b.marginal.reset(b.weights)
	return &b.marginal
}

// Means starts with the mean of E[y | the state before the step]: that state sets the law of y.
func (b *belief) Means(dst []float64) {
	dst[0] = b.meanOfY.at(simd.Dot(b.before, b.marginal.basis.nodes) / simd.Sum(b.before))
	for i, values := range b.extras {
		dst[1+i] = simd.Dot(b.weights, values) / simd.Sum(b.weights)
	}
}
