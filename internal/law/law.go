// Package law holds the probability distributions that families and users' formulas share. A law is
// written as formulas of its arguments, so its derivatives are automatic.
//
// Each law is one file, which passes it to register. One that wraps others, or whose traits depend on
// its arguments, passes a maker to registerMaker. Code elsewhere asks a law for its traits, and
// never which law it is.
package law

import (
	"math"
	"math/rand/v2"
	"slices"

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
	Name string
	Args []string
	Traits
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
	// LogTails are the logs of those, for any y. A law that is passed to register need only take a y
	// inside its support.
	LogTails func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr)
	// Gives is 1 where y is a value that the law can give, and 0 elsewhere. LogDensity need only take
	// such values. register fills it from the support.
	Gives func(y *formula.Expr, a []*formula.Expr) *formula.Expr
	// Draw returns one random value.
	Draw func(rng *rand.Rand, a []float64) float64
}

// Traits are what engines and first guesses may assume of a law. The zero value of each assumes
// least, so a law that leaves one out is slower to fit, and no less accurate.
type Traits struct {
	Support Support
	// Values, when its Has is not nil, says what the data may hold in place of the support's rule.
	Values Values
	// Gaussian is true when the law is normal on the scale of its support, with Bulk as its mean and sd.
	Gaussian bool
	// OnePeak is true when the density of a given y has one peak as any one argument varies.
	OnePeak bool
	// LightTails is true when, on the scale of its support, the density falls at least exponentially.
	// One that falls as a power has poles near the real line, which slow the trapezoid rule.
	LightTails bool
	// BellShaped is true when the density of a given y, as its centre varies, has a Fourier
	// transform that falls about as fast as a normal density's.
	BellShaped bool

	// LocationScale, when not nil, gives the location and the scale of a law that has them.
	LocationScale func(a []*formula.Expr) (location, scale *formula.Expr)
	// Overdispersion, when not nil, says that the law is Poisson with a random mean, and gives that
	// mean's squared coefficient of variation.
	Overdispersion func(a []*formula.Expr) *formula.Expr
	// Trials, when not nil, gives the argument that no count exceeds, which must be a whole number.
	Trials func(a []*formula.Expr) *formula.Expr

	// Atom, when not nil, is 1 where y has a probability of its own, which LogDensity is then the log
	// of, and 0 elsewhere. It reads no argument that may hold a parameter or a state.
	Atom func(y *formula.Expr, a []*formula.Expr) *formula.Expr
	// Reads, when not nil, gives the value that y stands for, such as the limit that it lies past. Tails
	// and LogTails know only those values.
	Reads func(y *formula.Expr, a []*formula.Expr) *formula.Expr
	// Levels, when not 0, is the number of values of a law that may be of a text column.
	Levels int
	// Angles is true when some of the law is one of angles. Circular is true when all of it is, so that
	// its density repeats with each turn.
	Angles, Circular bool
	// Parts, when not nil, lists the laws whose bulks, taken together, place this one.
	Parts func(a []*formula.Expr) []Given
	// Rules, when not nil, lists what the arguments must meet, where data may break it.
	Rules func(a []*formula.Expr) []Rule
	// Between, when not nil, gives the mean and variance of the law truncated to two limits.
	Between func(lower, upper *formula.Expr, a []*formula.Expr) (mean, variance *formula.Expr)
}

// Rule is a condition on a law's arguments.
type Rule struct {
	// Holds is 1 where the rule is met, and 0 where it is broken.
	Holds *formula.Expr
	// Broken says what is wrong, with a %v for each of Shown.
	Broken string
	Shown  []*formula.Expr
	// Always is true when the rule must hold whatever the parameters and the states. Other rules
	// only narrow the values that those may take.
	Always bool
	// FromData, when not empty, names Shown, which must come from numbers and columns alone.
	FromData string
}

// Values is a set of values that data may hold.
type Values struct {
	Has func(y float64) bool
	// Described completes the sentence "the law gives …".
	Described string
}

var supportValues = [...]Values{
	Real:     {func(float64) bool { return true }, "any value"},
	Positive: {func(y float64) bool { return y > 0 }, "values above 0"},
	Unit:     {func(y float64) bool { return y > 0 && y < 1 }, "values strictly between 0 and 1"},
	Count:    {IsCount, "whole numbers from 0"},
}

// largestCount is where float64 stops holding every whole number.
const largestCount = 1 << 53

// IsCount reports whether y is a whole number from 0.
func IsCount(y float64) bool { return y >= 0 && y == math.Trunc(y) && y < largestCount }

// withFirstArgumentOne returns the special case of a law of two arguments whose first is 1.
func (l *Law) withFirstArgumentOne(name string, values Values, gives func(y *formula.Expr, a []*formula.Expr) *formula.Expr) *Law {
	widen := func(a []*formula.Expr) []*formula.Expr { return []*formula.Expr{a[0].Graph().Const(1), a[0]} }
	return &Law{
		Name: name, Args: l.Args[1:],
		Traits:     Traits{Support: l.Support, Values: values, OnePeak: l.OnePeak, LightTails: l.LightTails},
		LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr { return l.LogDensity(y, widen(a)) },
		Moments:    func(a []*formula.Expr) (_, _ *formula.Expr) { return l.Moments(widen(a)) },
		Bulk:       func(a []*formula.Expr) (_, _ *formula.Expr) { return l.Bulk(widen(a)) },
		Tails:      func(y float64, a []float64) (_, _ float64) { return l.Tails(y, []float64{1, a[0]}) },
		LogTails:   func(y *formula.Expr, a []*formula.Expr) (_, _ *formula.Expr) { return l.LogTails(y, widen(a)) },
		Gives:      gives,
		Draw:       func(rng *rand.Rand, a []float64) float64 { return l.Draw(rng, []float64{1, a[0]}) },
	}
}

// lastTwo is the LocationScale of a law whose arguments end with them.
func lastTwo(a []*formula.Expr) (location, scale *formula.Expr) { return a[len(a)-2], a[len(a)-1] }

// Given is a law with its arguments.
type Given struct {
	Law  *Law
	Args []*formula.Expr
}

// Of returns the law with the given arguments.
func (l *Law) Of(args ...*formula.Expr) Given { return Given{l, args} }

// LogDensity returns the log density at y.
func (g Given) LogDensity(y *formula.Expr) *formula.Expr { return g.Law.LogDensity(y, g.Args) }

// Moments returns the mean and the variance.
func (g Given) Moments() (mean, variance *formula.Expr) { return g.Law.Moments(g.Args) }

// Bulk returns the centre and the spread; see Law.Bulk.
func (g Given) Bulk() (centre, spread *formula.Expr) { return g.Law.Bulk(g.Args) }

// Parts returns the laws whose bulks place this one: those of a mixture, or else itself.
func (g Given) Parts() []Given {
	if g.Law.Parts == nil {
		return []Given{g}
	}
	return g.Law.Parts(g.Args)
}

// Rules returns the conditions on the arguments.
func (g Given) Rules() []Rule {
	if g.Law.Rules == nil {
		return nil
	}
	return g.Law.Rules(g.Args)
}

// Atom returns 1 where y has a probability of its own, and 0 elsewhere.
func (g Given) Atom(y *formula.Expr) *formula.Expr {
	if g.Law.Atom == nil {
		return y.Graph().Const(0)
	}
	return g.Law.Atom(y, g.Args)
}

// Reads returns the value that y stands for.
func (g Given) Reads(y *formula.Expr) *formula.Expr {
	if g.Law.Reads == nil {
		return y
	}
	return g.Law.Reads(y, g.Args)
}

// Map returns the same law with each argument rewritten.
func (g Given) Map(rewrite func(*formula.Expr) *formula.Expr) Given {
	args := make([]*formula.Expr, len(g.Args))
	for i, arg := range g.Args {
		args[i] = rewrite(arg)
	}
	return Given{g.Law, args}
}

// Normal reports whether the law is normal on the whole line. Its arguments are then its mean and sd.
func (g Given) Normal() bool { return g.Law.Gaussian && g.Law.Support == Real }

// Certain reports whether the law is a point mass, which is written as Normal with the constant sd 0.
func (g Given) Certain() bool { return g.Normal() && g.Args[1].Is(0) }

// Has reports whether a variable of any of the kinds occurs in an argument.
func (g Given) Has(kinds ...formula.Kind) bool {
	return slices.ContainsFunc(g.Args, func(arg *formula.Expr) bool { return arg.Has(kinds...) })
}
