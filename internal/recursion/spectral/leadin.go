package spectral

import (
	"context"
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// A stationary law with no closed form is found by lead-in steps from the uniform density, until
// no coefficient changes by more than settled.
const (
	settled    = 1e-11
	leadInMost = 20000
	// leakLimit is the share of the settled law that may leave the box in a step.
	leakLimit = 0.1
)

// leadInChain is the steps that lead to the law before row 0. It hides Solution, which is that of all the rows.
type leadInChain struct {
	recursion.Chain
	end int
}

func (o leadInChain) Span() (first, end int) {
	first, _ = o.Chain.Span()
	return first, o.end
}

var errSettled = errors.New("settled")

// leadIn chooses the number of lead-in steps, and sets the normaliser.
func (p *process) leadIn(ctx context.Context, order engine.Order) error {
	p.first, p.normaliser = -leadInMost, normaliser{size: len(p.mass), order: order}
	steps, kept := 0, 0.0
	_, err := recursion.Filter(ctx, leadInChain{p, -p.ahead}, func(k int, prev, f []float64, logL float64) error {
		if steps, kept = k-p.first, math.Exp(logL); steps == 0 {
			return nil
		}
		for i := range f {
			if math.Abs(f[i]-prev[i]) > settled {
				return nil
			}
		}
		return errSettled
	})
	if err != nil && err != errSettled {
		return err
	}
	if err == nil || kept < 1-leakLimit {
		return unusable("the state has no stationary law inside the box; widen the box, raise the order, or give the state an initial law")
	}
	p.first = -steps - 2 - p.ahead
	logMass, err := recursion.Evaluate(ctx, leadInChain{p, -p.ahead}, len(p.free), order)
	p.normaliser.logMass = logMass
	return err
}

// normaliser is the factor that divides by the mass left after the lead-in steps, since what they
// lose through the edges of the box is no part of the likelihood. The step's LogScale has its
// value, and the factor its derivatives.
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
	slopes, overlap := n.logMass.Gradient, simd.Dot(b, f)
	for i, slope := range slopes {
		sums.Gradient[i] -= slope * overlap
		for j := 0; df != nil && j < len(slopes); j++ {
			at := i*len(slopes) + j
			sums.Half[at] += (slope*slopes[j]-n.logMass.Hessian[at])*overlap/2 - slope*simd.Dot(b, df.Row(j))
		}
	}
}
