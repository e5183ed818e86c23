package law

import (
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/formula"
)

func init() {
	head := formula.Head{Args: []string{"d", "lower", "upper"}, Slots: fixedSlots(formula.Nested, formula.Limit, formula.Limit)}
	registerMaker("censored", head, func(limits []*formula.Expr, wrapped []Given) Given { return Censored(wrapped[0], limits[0], limits[1]) })
}

// Censored returns the law of a draw that is moved to the nearer limit when it lies outside them. Each
// limit is an atom, and a value past it stands for it.
func Censored(of Given, lower, upper *formula.Expr) Given {
	c := censored{of.Law}
	l := &Law{
		Name: "censored",
		Traits: Traits{
			Support: of.Law.Support, Values: anyValue, LightTails: of.Law.LightTails, Angles: of.Law.Angles, Levels: of.Law.Levels,
			Atom: c.atom, Reads: c.reads, Rules: c.rules,
			Parts: func(a []*formula.Expr) []Given { inner, _, _ := c.open(a); return inner.Parts() },
		},
		LogDensity: c.logDensity, Moments: c.moments, Tails: c.tails, LogTails: c.logTails, Gives: c.gives, Draw: c.draw,
		Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) { inner, _, _ := c.open(a); return inner.Bulk() },
	}
	return l.Of(append(slices.Clone(of.Args), lower, upper)...)
}

type censored struct{ inner *Law }

func (c censored) open(a []*formula.Expr) (inner Given, lower, upper *formula.Expr) {
	args, lower, upper := limited(a)
	return c.inner.Of(args...), lower, upper
}

// LimitSlack is the relative distance within which a value is at a limit. It allows for the rounding of
// a limit that is computed, such as log(5).
const LimitSlack = 1e-13

// nudged moves a limit up or down by LimitSlack.
func nudged(limit *formula.Expr, direction float64) *formula.Expr {
	return limit.Mul(limit.Sign().Times(direction * LimitSlack).Plus(1))
}

// sides returns 1 where y is at or past each limit.
func (c censored) sides(y *formula.Expr, a []*formula.Expr) (low, high *formula.Expr) {
	_, lower, upper := c.open(a)
	g := y.Graph()
	low, high = g.Const(0), g.Const(0)
	if !lower.Is(math.Inf(-1)) {
		low = y.Above(nudged(lower, 1)).Complement()
	}
	if !upper.Is(math.Inf(1)) {
		high = nudged(upper, -1).Above(y).Complement()
	}
	return low, high
}

func (c censored) logDensity(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, lower, upper := c.open(a)
	low, high := c.sides(y, a)
	// A tail is dear, and an undefined limit skips it at the rows that are not censored there.
	skip := y.Graph().Const(math.NaN())
	below, above := inner.tailsAt(low.Select(lower, skip)).below, inner.tailsUnder(high.Select(upper, skip)).above
	return low.Select(below, high.Select(above, inner.LogDensity(y))).Add(requiring(inOrder(lower, upper)))
}

func (c censored) atom(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, _, _ := c.open(a)
	return or(or(c.sides(y, a)), inner.Atom(y))
}

func (c censored) reads(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, lower, upper := c.open(a)
	low, high := c.sides(y, a)
	if inner.Law.Atom != nil {
		y = inner.Reads(y)
	}
	return low.Select(lower, high.Select(upper, y))
}

func (c censored) gives(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, _, _ := c.open(a)
	return or(or(c.sides(y, a)), inner.gives(y))
}

func (c censored) rules(a []*formula.Expr) []Rule {
	inner, lower, upper := c.open(a)
	order := limitRule("censored", lower, upper)
	order.FromData = "a limit of censored"
	rules := append(inner.wrappedRules(), order)
	if c.inner.Support == Count {
		for _, limit := range order.Shown {
			whole := limit.Finite(limit.Above(limit.Floor()).Complement(), limit.Graph().Const(1))
			rules = append(rules, Rule{Holds: whole, Shown: []*formula.Expr{limit}, Broken: "a limit of censored is %v; that of a count must be a whole number"})
		}
	}
	return rules
}

// moments are those of a mixture of the two limits and the law between them.
func (c censored) moments(a []*formula.Expr) (mean, variance *formula.Expr) {
	// A part with less probability than this adds nothing, and its own moments may be undefined.
	const negligible = 1e-100
	if c.inner.Between == nil {
		return unknownMoments(a)
	}
	inner, lower, upper := c.open(a)
	weights := []*formula.Expr{inner.tailsUnder(lower).below.Exp(), logBetween(inner, lower, upper).Exp(), inner.tailsAt(upper).above.Exp()}
	middle, within := c.inner.Between(lower, upper, inner.Args)
	zero := lower.Graph().Const(0)
	sum := func(terms ...*formula.Expr) *formula.Expr {
		total := requiring(inOrder(lower, upper))
		for i, w := range weights {
			total = total.Add(w.Plus(-negligible).Either(w.Mul(terms[i]), zero))
		}
		return total
	}
	mean = sum(lower, middle, upper)
	return mean, sum(lower.Sub(mean).Square(), middle.Sub(mean).Square().Add(within), upper.Sub(mean).Square())
}

func (c censored) logTails(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
	inner, lower, upper := c.open(a)
	t := inner.tailsAt(y).from(reaching(y, lower)).upTo(reaching(y, upper).Complement())
	return t.below, t.above
}

func (c censored) tails(y float64, a []float64) (below, above float64) {
	args, lower, upper := limited(a)
	switch {
	case !(lower < upper):
		return math.NaN(), math.NaN()
	case y < lower:
		return 0, 1
	case y >= upper:
		return 1, 0
	}
	return c.inner.Tails(y, args)
}

func (c censored) draw(rng *rand.Rand, a []float64) float64 {
	args, lower, upper := limited(a)
	if !(lower < upper) {
		return math.NaN()
	}
	return min(max(c.inner.Draw(rng, args), lower), upper)
}
