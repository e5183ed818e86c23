package spectral

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// A stationary law with no closed form is found by lead-in steps from the uniform density.
const (
	// settled is the change in every coefficient below which they stop. It lies some digits above
	// the rounding of a step, so that it can be reached.
	settled = 1e-11
	// longestLeadIn steps reach that for a state that forgets its start by 0.13% a step.
	longestLeadIn = 20000
	// leakLimit is the share of the settled law that may leave the box in a step. An explosive state
	// also settles, to the law of the paths that have yet to leave, and shows itself by this leak.
	leakLimit = 0.1
)

// leadInChain is the steps that lead to the law before row 0. It hides Solution, which is that of all the rows.
type leadInChain struct {
	recursion.Chain
	first, end int
}

func (l leadInChain) Span() (first, end int) { return l.first, l.end }

// leadIn chooses the number of lead-in steps, and sets the normaliser.
func (c *chain) leadIn(ctx context.Context, order engine.Order) error {
	c.first = -longestLeadIn
	c.normaliser = normaliser{size: c.set.size, order: order}
	run := recursion.NewForward(ctx, c)
	for k := c.first; k < -c.ahead; k++ {
		logKept, err := run.Advance(k)
		if err != nil {
			return err
		}
		if k == c.first || floats.Distance(run.Filtered, run.Previous, math.Inf(1)) > settled {
			continue
		}
		if math.Exp(logKept) < 1-leakLimit {
			break
		}
		// The chain takes as many steps, then the one that applies the weights and the normaliser.
		steps := k - c.first + 2
		c.first = -steps - c.ahead
		c.normaliser.logMass, err = recursion.Evaluate(ctx, leadInChain{c, c.first, -c.ahead}, len(c.free), order)
		return err
	}
	return unusable("the state has no stationary law inside the box; widen the box, raise the order, or give the state an initial law")
}

// normaliser is the factor that divides by the mass left after the lead-in steps, since what they
// lose through the edges of the box is no part of the likelihood. The step's LogScale has its
// value, and the factor its derivatives: with g = log mass, those of exp(−g) are −g_i and g_i g_j − g_ij.
type normaliser struct {
	size    int
	order   engine.Order
	logMass engine.Derivatives
}

func (n *normaliser) Size() int { return n.size }

func (n *normaliser) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		copy(dst.Row(r), src.Row(r))
	}
}

func (n *normaliser) Transpose(dst, b []float64) { copy(dst, b) }

func (n *normaliser) Tangent(dst *simd.Matrix, f []float64) {
	for i, slope := range n.logMass.Gradient {
		simd.Axpy(dst.Row(i), -slope, f)
	}
}

func (n *normaliser) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	slopes := n.logMass.Gradient
	overlap := simd.Dot(b, f)
	for i, slope := range slopes {
		sums.Gradient[i] -= slope * overlap
		for j := 0; df != nil && j < len(slopes); j++ {
			at := i*len(slopes) + j
			sums.Half[at] += (slope*slopes[j]-n.logMass.Hessian[at])*overlap/2 - slope*simd.Dot(b, df.Row(j))
		}
	}
}
