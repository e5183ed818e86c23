package law

import (
	"math"

	"lmmd/internal/formula"
)

// What the laws that wrap others share. Such a law is made anew for each use, and its arguments are its
// own together with those of the laws inside it.

// anyValue is the Values of a law whose values depend on its arguments. Gives then judges the data.
var anyValue = supportValues[Real]

func unknownMoments(a []*formula.Expr) (_, _ *formula.Expr) {
	return a[0].Graph().Const(math.NaN()), a[0].Graph().Const(math.NaN())
}

func (g Given) gives(y *formula.Expr) *formula.Expr { return g.Law.Gives(y, g.Args) }

// logDensityAnywhere is the log density at any y, which is −∞ where the law does not give it.
func (g Given) logDensityAnywhere(y *formula.Expr) *formula.Expr {
	return g.gives(y).Select(g.LogDensity(y), never(y))
}

// wrappedRules returns the rules of a law inside another, where no observation is checked against its trials.
func (g Given) wrappedRules() []Rule {
	rules := g.Rules()
	if g.Law.Trials != nil {
		n := g.Law.Trials(g.Args)
		rules = append(rules, Rule{
			Holds: Count.contains(n, nil), Shown: []*formula.Expr{n}, FromData: "the n of binomial(n, p)",
			Broken: "the n of binomial is %v; it must be a whole number",
		})
	}
	return rules
}

// limitRule asks that two limits be in order.
func limitRule(name string, lower, upper *formula.Expr) Rule {
	return Rule{
		Holds: inOrder(lower, upper), Shown: []*formula.Expr{lower, upper},
		Broken: "the limits of " + name + " are %v and %v; the lower must be below the upper",
	}
}

// inOrder is 1 where lower < upper, and 0 elsewhere. Both may be infinite.
func inOrder(lower, upper *formula.Expr) *formula.Expr {
	zero, one := lower.Graph().Const(0), lower.Graph().Const(1)
	return lower.Finite(upper.Sub(lower).Either(one, zero), lower.Either(zero, upper.Finite(one, upper.Either(one, zero))))
}

// or is 1 where either of two conditions is.
func or(a, b *formula.Expr) *formula.Expr {
	if b.Is(1) {
		return b
	}
	return a.Select(a.Graph().Const(1), b)
}

// join returns the least support that holds both.
func join(a, b Support) Support {
	if a != b && max(a, b) == Count {
		return Real
	}
	return min(a, b)
}

// narrowed returns the support of a continuous law that is kept between two limits. A state with that
// law has its nodes on the support's scale, where a limit of 0 or 1 is no jump.
func narrowed(s Support, lower, upper *formula.Expr) Support {
	if least, known := lower.Constant(); s == Real && known && least >= 0 {
		s = Positive
	}
	if most, known := upper.Constant(); s == Positive && known && most <= 1 {
		s = Unit
	}
	return s
}

// Scale returns y on the scale of the support: its log or its logit.
func (s Support) Scale(y *formula.Expr) *formula.Expr {
	switch s {
	case Positive:
		return y.Log()
	case Unit:
		return y.Logit()
	}
	return y
}

// rescaled moves a bulk from the scale of one support to that of another, which may be wider or narrower.
func rescaled(centre, spread *formula.Expr, from, to Support) (_, _ *formula.Expr) {
	if from == to {
		return centre, spread
	}
	switch from {
	case Positive:
		centre, spread = centre.Exp(), spread.Mul(centre.Exp())
	case Unit:
		centre, spread = centre.Logistic(), spread.Mul(centre.Logistic()).Mul(centre.Neg().Logistic())
	}
	if to != Positive && to != Unit {
		return centre, spread
	}
	// On the log scale, the positive part of a normal law peaks at the positive root of x² − mean·x − sd².
	peak := func(mean *formula.Expr) *formula.Expr {
		root := mean.Square().Add(spread.Square().Times(4)).Sqrt()
		return mean.Either(root.Add(mean).Times(0.5), spread.Square().Times(2).Div(root.Sub(mean)))
	}
	slope, mid := peak(centre), peak(centre).Log()
	if to == Unit {
		rest := peak(centre.Complement())
		slope, mid = slope.Mul(rest).Div(slope.Add(rest).Square()), mid.Sub(rest.Log())
	}
	return mid, logGammaWidth(slope.Div(spread).Square().Plus(1)).Sqrt()
}

// limited splits the arguments of a law that ends with two limits.
func limited[T any](a []T) (inner []T, lower, upper T) {
	return a[:len(a)-2], a[len(a)-2], a[len(a)-1]
}
