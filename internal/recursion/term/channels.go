// Package term differentiates the densities of a system.System for the kernels.
//
// A density over many nodes depends on the parameters only through a few channels: the largest
// parts of its arguments that have no new state in them, such as a transition's mean and sd, or
// the sum of an observation's covariates. Kernels differentiate over nodes with respect to the
// channels alone, and apply the chain rule afterwards, so that the work at each node does not grow
// with the number of parameters.
package term

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// firstSlot is the first Input variable that stands for a channel. Kernels may use those below it.
const firstSlot = 16

// Channels are the parts of some formulas through which the free parameters act.
type Channels struct {
	of   []*formula.Expr
	free []int
	// Hide rewrites a formula with a variable in place of each channel, adding those it finds.
	// Give it a law's arguments, build the density from the results, and pass that to Derivatives.
	Hide func(*formula.Expr) *formula.Expr
}

// NewChannels returns an empty set of channels for the free parameters.
func NewChannels(free []int) *Channels {
	c := &Channels{free: free}
	c.Hide = formula.Rewriter(func(e *formula.Expr) *formula.Expr {
		switch {
		case !e.Has(formula.Param):
			return e
		case e.Has(formula.State):
			return nil
		case len(c.freeIn(e)) == 0:
			return e
		}
		c.of = append(c.of, e)
		return e.Graph().Var(formula.Input, firstSlot+len(c.of)-1)
	})
	return c
}

// freeIn lists the positions, among the free parameters, of those that occur in e.
func (c *Channels) freeIn(e *formula.Expr) []int {
	var found []int
	for _, v := range formula.Vars(e) {
		if i := slices.Index(c.free, v.Index); v.Kind == formula.Param && i >= 0 {
			found = append(found, i)
		}
	}
	slices.Sort(found)
	return found
}

// Len is the number of channels.
func (c *Channels) Len() int { return len(c.of) }

// Count is the number of derivatives up to an order: one for each channel, then one for each pair.
func (c *Channels) Count(order engine.Order) int {
	q := len(c.of)
	return [...]int{0, q, q + q*(q+1)/2}[order]
}

func slot(a int) formula.Var { return formula.Var{Kind: formula.Input, Index: firstSlot + a} }

// Derivatives takes the log of a density p, built from hidden arguments. It returns log p, then
// (∂p/∂u_a)/p for each channel, then (∂²p/∂u_a∂u_b)/p for each b <= a, as far as the order asks,
// with the channels put back.
func (c *Channels) Derivatives(logDensity *formula.Expr, order engine.Order) []*formula.Expr {
	return c.expand(logDensity, order, true)
}

// Plain is Derivatives for any function e: it returns e, ∂e/∂u_a and ∂²e/∂u_a∂u_b.
func (c *Channels) Plain(e *formula.Expr, order engine.Order) []*formula.Expr {
	return c.expand(e, order, false)
}

func (c *Channels) expand(e *formula.Expr, order engine.Order, relative bool) []*formula.Expr {
	out := []*formula.Expr{e}
	var differs []func(*formula.Expr) *formula.Expr
	for a := range c.Count(min(order, engine.Gradient)) {
		differs = append(differs, formula.Differ(slot(a)))
		out = append(out, differs[a](e))
	}
	for a := 0; order == engine.Hessian && a < len(c.of); a++ {
		for b := range a + 1 {
			second := differs[b](out[1+a])
			if relative {
				second = second.Add(out[1+a].Mul(out[1+b]))
			}
			out = append(out, second)
		}
	}
	reveal := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Input || v.Index < firstSlot {
			return nil
		}
		return c.of[v.Index-firstSlot]
	})
	for i := range out {
		out[i] = reveal(out[i])
	}
	return out
}

// Link says that a channel depends on a free parameter.
type Link struct{ Channel, Param int }

// Jacobian returns the links with their derivatives ∂u_a/∂θ_i, in order of channel.
func (c *Channels) Jacobian() ([]Link, []*formula.Expr) {
	var (
		links  []Link
		slopes []*formula.Expr
	)
	for a, u := range c.of {
		for _, i := range c.freeIn(u) {
			links = append(links, Link{a, i})
			slopes = append(slopes, u.Diff(c.param(i)))
		}
	}
	return links, slopes
}

func (c *Channels) param(i int) formula.Var {
	return formula.Var{Kind: formula.Param, Index: c.free[i]}
}

// Pullback applies the chain rule to sums that were taken with respect to channels.
type Pullback struct {
	program *formula.Program
	// Output t goes to Gradient[i] when j is -1, and to Half[i, j] otherwise.
	targets []struct{ i, j int }
	totals  *simd.Matrix
	values  formula.Values
	inner   formula.Values
}

// Pullback returns the chain rule up to an order. The channels vary along one axis, Inner, which
// holds the variables of the given kind; the others are Scalar.
func (c *Channels) Pullback(order engine.Order, along formula.Kind) *Pullback {
	p := new(Pullback)
	links, slopes := c.Jacobian()
	var outputs []*formula.Expr
	place := map[struct{ i, j int }]int{}
	add := func(i, j, total int, weight *formula.Expr) {
		if weight.Is(0) {
			return
		}
		// A total is exactly 0 where nothing was observed, and there the weight may be missing.
		sum := weight.Graph().Var(formula.Input, firstSlot+total)
		term, target := sum.Mul(weight), struct{ i, j int }{i, j}
		if along == formula.Column && weight.Has(formula.Column) {
			term = sum.Select(term, weight.Graph().Const(0))
		}
		if t, ok := place[target]; ok {
			outputs[t] = outputs[t].Add(term)
			return
		}
		place[target] = len(outputs)
		outputs, p.targets = append(outputs, term), append(p.targets, target)
	}
	differs := map[int]func(*formula.Expr) *formula.Expr{}
	for l, link := range links {
		add(link.Param, -1, link.Channel, slopes[l])
		for m := 0; order == engine.Hessian && m <= l; m++ {
			// Half + Halfᵀ counts each pair of different links twice, and each link with itself once.
			other, share := links[m], 1.0
			if m == l {
				share = 0.5
			}
			pair := len(c.of) + link.Channel*(link.Channel+1)/2 + other.Channel
			add(link.Param, other.Param, pair, slopes[l].Mul(slopes[m]).Times(share))
			if other.Channel == link.Channel {
				if differs[other.Param] == nil {
					differs[other.Param] = formula.Differ(c.param(other.Param))
				}
				add(link.Param, other.Param, link.Channel, differs[other.Param](slopes[l]).Times(share))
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
	p.totals, p.values = totals, values
	p.program.Load(formula.Fixed, 1, values)
	p.program.Load(formula.Scalar, 1, values)
	p.program.Load(formula.Inner, totals.Cols, p.inner)
	for t, target := range p.targets {
		if sum := simd.Sum(p.program.Output(t)); target.j < 0 {
			sums.Gradient[target.i] += sum
		} else {
			sums.Half[target.i*len(sums.Gradient)+target.j] += sum
		}
	}
}
