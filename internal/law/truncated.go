package law

import (
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/formula"
)

func init() {
	head := formula.Head{Args: []string{"d", "lower", "upper"}, Slots: fixedSlots(formula.Nested, formula.Limit, formula.Limit)}
	registerMaker("truncated", head, func(limits []*formula.Expr, wrapped []Given) Given {
		return Truncated(wrapped[0], limits[0], limits[1])
	})
}

// Truncated returns the law of a draw given that it lies between two limits, or at either. Its density
// jumps at both.
func Truncated(of Given, lower, upper *formula.Expr) Given {
	t := &truncated{inner: of.Law}
	t.law = &Law{
		Name: "truncated",
		Traits: Traits{
			Support: narrowed(of.Law.Support, lower, upper), Values: anyValue, LightTails: of.Law.LightTails,
			Angles: of.Law.Angles, Levels: of.Law.Levels, Rules: t.rules,
		},
		LogDensity: t.logDensity, Moments: t.moments, Bulk: t.bulk, LogTails: t.logTails, Gives: t.gives, Draw: t.draw,
	}
	t.law.Tails = tailsFromLogs(t.law)
	if of.Law.Atom != nil {
		t.law.Atom = func(y *formula.Expr, a []*formula.Expr) *formula.Expr { inner, _, _ := t.open(a); return inner.Atom(y) }
		t.law.Reads = t.reads
	}
	if of.Law.Parts != nil {
		t.law.Parts = t.parts
	}
	return t.law.Of(append(slices.Clone(of.Args), lower, upper)...)
}

type truncated struct{ law, inner *Law }

func (t *truncated) open(a []*formula.Expr) (inner Given, lower, upper *formula.Expr) {
	args, lower, upper := limited(a)
	return t.inner.Of(args...), lower, upper
}

// reads is that of a censored law inside. An angle is taken as it is written.
func (t *truncated) reads(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	if t.inner.Atom == nil {
		return y
	}
	inner, _, _ := t.open(a)
	return inner.Reads(y)
}

func (t *truncated) gives(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, lower, upper := t.open(a)
	return t.reads(y, a).Within(lower, upper).Mul(inner.gives(y))
}

// logMass is the log probability of the limits, and NaN where they hold none.
func (t *truncated) logMass(a []*formula.Expr) *formula.Expr {
	inner, lower, upper := t.open(a)
	mass := logBetween(inner, lower, upper)
	return mass.Finite(mass, mass.Graph().Const(math.NaN())).Add(requiring(inOrder(lower, upper)))
}

func (t *truncated) logDensity(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	inner, lower, upper := t.open(a)
	return t.reads(y, a).Within(lower, upper).Select(inner.LogDensity(y), never(y)).Sub(t.logMass(a))
}

func (t *truncated) logTails(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
	inner, lower, upper := t.open(a)
	at, mass := inner.tailsAt(y), t.logMass(a)
	inside := tailsOf(logGap(inner.tailsUnder(lower), at).Sub(mass), logGap(at, inner.tailsAt(upper)).Sub(mass))
	whole := inside.from(reaching(y, lower)).upTo(reaching(y, upper).Complement())
	return whole.below.Add(mass.Void()), whole.above.Add(mass.Void())
}

func (t *truncated) moments(a []*formula.Expr) (mean, variance *formula.Expr) {
	if t.inner.Between == nil {
		return unknownMoments(a)
	}
	inner, lower, upper := t.open(a)
	return t.inner.Between(lower, upper, inner.Args)
}

func (t *truncated) rules(a []*formula.Expr) []Rule {
	inner, lower, upper := t.open(a)
	return append(inner.wrappedRules(), limitRule("truncated", lower, upper))
}

func (t *truncated) parts(a []*formula.Expr) (parts []Given) {
	inner, lower, upper := t.open(a)
	for _, part := range inner.Parts() {
		parts = append(parts, Truncated(part, lower, upper))
	}
	return parts
}

// bulk keeps the centre within the limits, and the spread within a part of their distance. A limit at
// an end of the support does neither.
func (t *truncated) bulk(a []*formula.Expr) (centre, spread *formula.Expr) {
	// Limits that are close together leave a law that is nearly uniform, and get the nodes of one.
	const widthInSpreads = 14
	inner, lower, upper := t.open(a)
	support := t.law.Support
	centre, spread = inner.Bulk()
	centre, spread = rescaled(centre, spread, t.inner.Support, support)
	scaled := func(limit *formula.Expr) *formula.Expr {
		switch support {
		case Positive:
			return limit.Either(limit.Log(), never(limit))
		case Unit:
			return limit.Either(limit.Complement().Either(limit.Logit(), never(limit).Neg()), never(limit))
		}
		return limit
	}
	lower, upper = scaled(lower), scaled(upper)
	if !lower.Is(math.Inf(-1)) {
		centre = centre.Max(lower)
	}
	if !upper.Is(math.Inf(1)) {
		centre = centre.Min(upper)
	}
	if !lower.Is(math.Inf(-1)) && !upper.Is(math.Inf(1)) && support != Count {
		spread = spread.Min(upper.Sub(lower).Times(1.0 / widthInSpreads))
	}
	return centre, spread
}

// draw tries the law inside a few times, and then inverts the tails.
func (t *truncated) draw(rng *rand.Rand, a []float64) float64 {
	const tries = 20
	args, lower, upper := limited(a)
	for range tries {
		if y := t.inner.Draw(rng, args); math.IsNaN(y) || lower < upper && lower <= y && y <= upper {
			return y
		}
	}
	if below, _ := t.law.Tails(lower, a); math.IsNaN(below) {
		return below
	}
	rank := 1 - rng.Float64()
	return Least(math.Nextafter(lower, math.Inf(-1)), upper, func(y float64) bool {
		below, _ := t.law.Tails(y, a)
		return below >= rank
	})
}
