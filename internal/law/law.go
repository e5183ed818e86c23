// Package law holds the probability laws that families and users' formulas share. A law is written
// as formulas of its arguments, so its derivatives are automatic.
package law

import (
	"math/rand/v2"

	"lmmd/internal/formula"
)

// Support is the set of values that a law gives.
type Support int

// The supports. Each of the first three contains the next.
const (
	Real     Support = iota
	Positive         // (0, ∞)
	Unit             // (0, 1)
	Count            // 0, 1, 2, …
)

// Law is a family of distributions.
type Law struct {
	Name    string
	Args    []string
	Support Support
	// LogDensity is the log of the density or probability of y, with every constant. It is NaN
	// where the arguments are out of range.
	LogDensity func(y *formula.Expr, a []*formula.Expr) *formula.Expr
	// Moments are the mean and variance, NaN where they do not exist.
	Moments func(a []*formula.Expr) (mean, variance *formula.Expr)
	// Bulk places the law for sizing grids: its centre, and the sd of the normal law that is as
	// sharp. For a Positive law they are on the log scale, and for a Unit law on the logit scale.
	Bulk func(a []*formula.Expr) (centre, spread *formula.Expr)
	// Tails returns P(Y <= y) and P(Y > y).
	Tails func(y float64, a []float64) (below, above float64)
	// Draw returns one random value.
	Draw func(rng *rand.Rand, a []float64) float64
}

// All lists the laws that a formula may name.
var All = []*Law{Normal, StudentT, Laplace, Lognormal, Gamma, Beta, Exponential, Poisson, NegativeBinomial, Bernoulli, Binomial}

// Parse reads a formula such as "normal(mu, sigma)". When the formula is no law, the result has a
// nil Law and the formula as its one argument.
func Parse(text string, scope formula.Scope) (Given, error) {
	heads, named := map[string][]string{}, map[string]*Law{}
	for _, l := range All {
		heads[l.Name], named[l.Name] = l.Args, l
	}
	name, args, err := formula.ParseCall(text, scope, heads)
	return Given{named[name], args}, err
}

// caseOf completes l as the general law with 1 for its first argument.
func (l *Law) caseOf(general *Law) *Law {
	widen := func(a []*formula.Expr) []*formula.Expr { return []*formula.Expr{a[0].Graph().Const(1), a[0]} }
	l.Support = general.Support
	l.LogDensity = func(y *formula.Expr, a []*formula.Expr) *formula.Expr { return general.LogDensity(y, widen(a)) }
	l.Moments = func(a []*formula.Expr) (_, _ *formula.Expr) { return general.Moments(widen(a)) }
	l.Bulk = func(a []*formula.Expr) (_, _ *formula.Expr) { return general.Bulk(widen(a)) }
	l.Tails = func(y float64, a []float64) (_, _ float64) { return general.Tails(y, []float64{1, a[0]}) }
	l.Draw = func(rng *rand.Rand, a []float64) float64 { return general.Draw(rng, []float64{1, a[0]}) }
	return l
}

// Given is a law with its arguments.
type Given struct {
	Law  *Law
	Args []*formula.Expr
}

// Of returns the law with the given arguments.
func (l *Law) Of(args ...*formula.Expr) Given { return Given{l, args} }

// LogDensity returns the log density at y.
func (g Given) LogDensity(y *formula.Expr) *formula.Expr { return g.Law.LogDensity(y, g.Args) }

// Map returns the same law with each argument rewritten.
func (g Given) Map(rewrite func(*formula.Expr) *formula.Expr) Given {
	args := make([]*formula.Expr, len(g.Args))
	for i, arg := range g.Args {
		args[i] = rewrite(arg)
	}
	return Given{g.Law, args}
}

// Certain reports whether the law is a point mass, which is written as Normal with the constant sd 0.
func (g Given) Certain() bool { return g.Law == Normal && g.Args[1].Is(0) }

// Has reports whether a variable of any of the kinds occurs in an argument.
func (g Given) Has(kinds ...formula.Kind) bool {
	for _, arg := range g.Args {
		if arg.Has(kinds...) {
			return true
		}
	}
	return false
}
