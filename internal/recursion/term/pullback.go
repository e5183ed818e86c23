package term

import (
	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// Pullback applies the chain rule to sums that were taken with respect to channels.
type Pullback struct {
	program *formula.Program
	// targets says where each output of the program is added.
	targets []entry
	totals  *simd.Matrix
	values  formula.Values
	inner   formula.Values
}

// entry is Sums.Half[i, j], or Sums.Gradient[i] when j is inGradient.
type entry struct{ i, j int }

const inGradient = -1

// Pullback returns the chain rule up to an order. The channels vary along one axis, Inner, which
// holds the variables of the given kind; the others are Scalar.
func (c *Channels) Pullback(order engine.Order, along formula.Kind) *Pullback {
	p := new(Pullback)
	links, slopes := c.Jacobian()
	var outputs []*formula.Expr
	place := map[entry]int{}
	// add gives the target a row of the totals times a weight.
	add := func(target entry, total int, weight *formula.Expr) {
		if weight.Is(0) {
			return
		}
		// A total is exactly 0 where nothing was observed, and there the weight may be missing.
		sum := weight.Graph().Var(formula.Input, firstSlot+total)
		term := sum.Mul(weight)
		if along == formula.Column && weight.Has(formula.Column) {
			term = sum.Select(term, weight.Graph().Const(0))
		}
		if t, ok := place[target]; ok {
			outputs[t] = outputs[t].Add(term)
			return
		}
		place[target] = len(outputs)
		outputs = append(outputs, term)
		p.targets = append(p.targets, target)
	}
	differs := map[int]func(*formula.Expr) *formula.Expr{}
	for l, link := range links {
		add(entry{link.Param, inGradient}, link.Channel, slopes[l])
		if order < engine.Hessian {
			continue
		}
		for m, other := range links[:l+1] {
			// Half + Halfᵀ counts each pair of different links twice, and each link with itself once.
			share := 1.0
			if m == l {
				share = 0.5
			}
			pair := len(c.of) + link.Channel*(link.Channel+1)/2 + other.Channel
			add(entry{link.Param, other.Param}, pair, slopes[l].Mul(slopes[m]).Times(share))
			if other.Channel == link.Channel {
				if differs[other.Param] == nil {
					differs[other.Param] = formula.Differ(c.param(other.Param))
				}
				add(entry{link.Param, other.Param}, link.Channel, differs[other.Param](slopes[l]).Times(share))
			}
		}
	}
	p.program = formula.Compile(outputs, func(v formula.Var) formula.Axis {
		if v.Kind == along || v.Kind == formula.Input && v.Index >= firstSlot {
			return formula.Inner
		}
		return formula.Scalar
	})
	p.inner = func(v formula.Var) []float64 {
		if v.Kind == formula.Input && v.Index >= firstSlot {
			return p.totals.Row(v.Index - firstSlot)
		}
		return p.values(v)
	}
	return p
}

// Add adds to sums the terms whose derivatives with respect to the channels are the rows of totals,
// in the order of Derivatives, with a column for each position along the axis. values supplies the
// channels' variables.
func (p *Pullback) Add(sums *recursion.Sums, totals *simd.Matrix, values formula.Values) {
	p.totals = totals
	p.values = values
	p.program.Load(formula.Fixed, 1, values)
	p.program.Load(formula.Scalar, 1, values)
	p.program.Load(formula.Inner, totals.Cols, p.inner)
	for t, target := range p.targets {
		if sum := simd.Sum(p.program.Output(t)); target.j == inGradient {
			sums.Gradient[target.i] += sum
		} else {
			sums.Half[target.i*len(sums.Gradient)+target.j] += sum
		}
	}
}
