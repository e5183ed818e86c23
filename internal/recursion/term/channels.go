// Package term differentiates the densities of a system.System for the kernels.
//
// A density over many nodes depends on the parameters only through a few channels: the largest
// parts of its arguments that have no new state in them, such as a transition's mean and sd, or
// the sum of an observation's covariates. Kernels differentiate over nodes with respect to the
// channels alone, and apply the chain rule afterwards, so that the work at each node does not grow
// with the number of parameters. Writing u_a for the channels and ℓ for a sum over nodes,
//
//	∂ℓ/∂θ_i      = Σ_a ∂ℓ/∂u_a · ∂u_a/∂θ_i
//	∂²ℓ/∂θ_i∂θ_j = Σ_ab ∂²ℓ/∂u_a∂u_b · ∂u_a/∂θ_i · ∂u_b/∂θ_j + Σ_a ∂ℓ/∂u_a · ∂²u_a/∂θ_i∂θ_j
//
// The files:
//
//	channels.go  finding the channels, and derivatives with respect to them
//	pullback.go  the chain rule above
//	observer.go  the densities of a row's observations at any nodes
//	diagonal.go  one such density as a recursion.Factor
//	memo.go      its derivatives, shared by rows that are alike
//	cloud.go     formulas at a list of points, without derivatives
package term

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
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

// expand divides the derivatives by the function when relative is true, and e is then its log.
func (c *Channels) expand(e *formula.Expr, order engine.Order, relative bool) []*formula.Expr {
	out := []*formula.Expr{e}
	var differs []func(*formula.Expr) *formula.Expr
	for a := range c.Count(min(order, engine.Gradient)) {
		differs = append(differs, formula.Differ(slot(a)))
		out = append(out, differs[a](e))
	}
	if order == engine.Hessian {
		for a := range differs {
			for b := range a + 1 {
				second := differs[b](out[1+a])
				if relative {
					second = second.Add(out[1+a].Mul(out[1+b]))
				}
				out = append(out, second)
			}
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
