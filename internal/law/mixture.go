package law

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/formula"
)

func init() {
	// Each law but the last follows its weight.
	slots := func(count int) []formula.Slot {
		if count < 3 || count%2 == 0 {
			return nil
		}
		return append(slices.Repeat([]formula.Slot{formula.Value, formula.Nested}, count/2), formula.Nested)
	}
	registerMaker("mixture", formula.Head{Args: []string{"w1", "d1", "…", "dK"}, Slots: slots}, Mixture)
}

// Mixture returns the law that draws from each component with its weight. The last has no weight of
// its own, and takes the rest.
func Mixture(weights []*formula.Expr, components []Given) Given {
	return mix("mixture", "a weight of mixture", weights, components)
}

// mixture has the weights as its first arguments, and then those of each component.
type mixture struct {
	laws []*Law
	// Component i has the arguments from starts[i] to starts[i+1].
	starts   []int
	support  Support
	circular bool
}

// mix makes a mixture. weight is what messages call a weight.
func mix(name, weight string, weights []*formula.Expr, components []Given) Given {
	m := &mixture{starts: []int{len(weights)}, support: components[0].Law.Support, circular: true}
	traits := Traits{Values: anyValue, LightTails: true, Parts: m.parts}
	args := slices.Clone(weights)
	for _, c := range components {
		args = append(args, c.Args...)
		m.laws, m.starts = append(m.laws, c.Law), append(m.starts, len(args))
		m.support = join(m.support, c.Law.Support)
		m.circular = m.circular && c.Law.Circular
		traits.LightTails = traits.LightTails && c.Law.LightTails
		traits.Levels = max(traits.Levels, c.Law.Levels)
		traits.Angles = traits.Angles || c.Law.Angles
		if c.Law.Atom != nil {
			traits.Atom = m.atom
		}
		if c.Law.Reads != nil {
			traits.Reads = m.reads
		}
	}
	traits.Support, traits.Circular = m.support, m.circular
	if m.circular {
		traits.Values = m.laws[0].Values
	}
	traits.Rules = func(a []*formula.Expr) []Rule {
		weights, components := m.open(a)
		rules := probabilityRules(weight, weights)
		for _, c := range components {
			rules = append(rules, c.wrappedRules()...)
		}
		return rules
	}
	l := &Law{
		Name: name, Traits: traits, LogDensity: m.logDensity, Moments: m.moments, Bulk: m.bulk,
		Tails: m.tails, LogTails: m.logTails, Gives: m.gives, Draw: m.draw,
	}
	return l.Of(args...)
}

// open returns every weight, the last included, and the components.
func (m *mixture) open(a []*formula.Expr) (weights []*formula.Expr, components []Given) {
	weights = slices.Clone(a[:m.starts[0]])
	for i, l := range m.laws {
		components = append(components, l.Of(a[m.starts[i]:m.starts[i+1]]...))
	}
	return append(weights, a[0].Graph().Sum(weights).Complement()), components
}

// each returns a formula of each component.
func (m *mixture) each(a []*formula.Expr, of func(Given) *formula.Expr) (results []*formula.Expr) {
	_, components := m.open(a)
	for _, c := range components {
		results = append(results, of(c))
	}
	return results
}

// some is 1 where a condition holds of any component.
func (m *mixture) some(a []*formula.Expr, holds func(Given) *formula.Expr) *formula.Expr {
	result := a[0].Graph().Const(0)
	for _, one := range m.each(a, holds) {
		result = or(result, one)
	}
	return result
}

func (m *mixture) gives(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	return m.some(a, func(c Given) *formula.Expr { return c.gives(y) })
}

func (m *mixture) atom(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	y = m.reads(y, a)
	return m.some(a, func(c Given) *formula.Expr { return hasAtomAt(c, y) })
}

// hasAtomAt is 1 where y itself, and no value that it stands for, is an atom of the law.
func hasAtomAt(of Given, y *formula.Expr) *formula.Expr { return of.Atom(y).Mul(isOwnValue(of, y)) }

// isOwnValue is 0 where y lies past a limit at which the law is censored, and 1 elsewhere.
func isOwnValue(of Given, y *formula.Expr) *formula.Expr {
	if of.Law.Reads == nil || of.Law.Atom == nil {
		return y.Graph().Const(1)
	}
	read := of.Reads(y)
	return y.Within(nudged(read, -1), nudged(read, 1))
}

// reads keeps a value that some component gives as it is. Any other stands for the nearest of the
// values that the components take it for.
func (m *mixture) reads(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	_, components := m.open(a)
	if m.circular {
		return components[0].Reads(y)
	}
	nearest, distance := y, y.Graph().Const(math.MaxFloat64)
	for _, c := range components {
		read := y
		if c.Law.Atom != nil {
			read = c.Reads(y)
		}
		gap := c.gives(y).Select(read.Sub(y).Abs(), y.Graph().Const(math.MaxFloat64))
		if read != nearest {
			nearest = distance.Above(gap).Select(read, nearest)
		}
		distance = distance.Min(gap)
	}
	return nearest
}

// logDensity leaves out the continuous components at an atom, which they give with the probability 0.
func (m *mixture) logDensity(y *formula.Expr, a []*formula.Expr) *formula.Expr {
	weights, _ := m.open(a)
	if m.circular {
		return formula.LogWeightedSum(weights, m.each(a, func(c Given) *formula.Expr { return c.LogDensity(y) }))
	}
	atom := m.atom(y, a)
	y = m.reads(y, a)
	return formula.LogWeightedSum(weights, m.each(a, func(c Given) *formula.Expr {
		counts := atom.Select(hasAtomAt(c, y), isOwnValue(c, y))
		return counts.Select(c.logDensityAnywhere(y), never(y))
	}))
}

func (m *mixture) logTails(y *formula.Expr, a []*formula.Expr) (_, _ *formula.Expr) {
	weights, components := m.open(a)
	var below, above []*formula.Expr
	for _, c := range components {
		t := c.tailsAt(y)
		below, above = append(below, t.below), append(above, t.above)
	}
	t := tailsOf(formula.LogWeightedSum(weights, below), formula.LogWeightedSum(weights, above)).atInfinity(y)
	return t.below, t.above
}

func (m *mixture) moments(a []*formula.Expr) (mean, variance *formula.Expr) {
	weights, components := m.open(a)
	mean, variance = a[0].Graph().Const(0), a[0].Graph().Const(0)
	for i, c := range components {
		own, _ := c.Moments()
		mean = mean.Add(weights[i].Mul(own)).Add(requiring(weights[i].Plus(roundingSlack)))
	}
	for i, c := range components {
		own, within := c.Moments()
		variance = variance.Add(weights[i].Mul(within.Add(own.Sub(mean).Square())))
	}
	return mean, variance
}

func (m *mixture) parts(a []*formula.Expr) (parts []Given) {
	_, components := m.open(a)
	for _, c := range components {
		parts = append(parts, c.Parts()...)
	}
	return parts
}

// bulk lies amid the parts, and is as sharp as the sharpest. How far the law reaches is for Parts to say.
func (m *mixture) bulk(a []*formula.Expr) (centre, spread *formula.Expr) {
	parts := m.parts(a)
	centre, precision := a[0].Graph().Const(0), a[0].Graph().Const(0)
	for _, part := range parts {
		mid, sd := part.Bulk()
		mid, sd = rescaled(mid, sd, part.Law.Support, m.support)
		centre, precision = centre.Add(mid.Times(1/float64(len(parts)))), precision.Add(sd.Square().Recip())
	}
	return centre, precision.Sqrt().Recip()
}

// weights returns every weight, or nil if they are no distribution.
func (m *mixture) weights(a []float64) []float64 {
	given := a[:m.starts[0]]
	weights := append(slices.Clip(given), 1-floats.Sum(given))
	if !isDistribution(weights) {
		return nil
	}
	return weights
}

func (m *mixture) tails(y float64, a []float64) (below, above float64) {
	weights := m.weights(a)
	if weights == nil {
		return math.NaN(), math.NaN()
	}
	for i, l := range m.laws {
		lower, upper := l.Tails(y, a[m.starts[i]:m.starts[i+1]])
		below, above = below+weights[i]*lower, above+weights[i]*upper
	}
	return below, above
}

func (m *mixture) draw(rng *rand.Rand, a []float64) float64 {
	weights := m.weights(a)
	if weights == nil {
		return math.NaN()
	}
	i := DrawIndex(rng, weights)
	return m.laws[i].Draw(rng, a[m.starts[i]:m.starts[i+1]])
}
