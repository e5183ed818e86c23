package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

func init() {
	registerMaker("uniform", formula.Head{Args: []string{"a", "b"}},
		func(values []*formula.Expr, _ []Given) Given { return Uniform(values[0], values[1]) })
}

// Uniform returns the uniform law from a to b. Its density jumps at both.
func Uniform(a, b *formula.Expr) Given {
	support := narrowed(Real, a, b)
	l := &Law{
		Name: "uniform",
		Traits: Traits{
			Support: support, Values: anyValue, LightTails: true,
			Rules: func(a []*formula.Expr) []Rule { return []Rule{limitRule("uniform", a[0], a[1])} },
			Between: func(lower, upper *formula.Expr, a []*formula.Expr) (_, _ *formula.Expr) {
				return uniformMoments([]*formula.Expr{a[0].Max(lower), a[1].Min(upper)})
			},
		},
		LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
			width := a[1].Sub(a[0])
			return y.Within(a[0], a[1]).Select(width.Log().Neg(), never(y)).Add(requiring(width))
		},
		Moments: uniformMoments,
		Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
			// The error at a jump falls only in step with the spacing, so the nodes start close.
			const sharpness = 4
			mean, variance := uniformMoments(a)
			return rescaled(mean, variance.Sqrt().Times(1.0/sharpness), Real, support)
		},
		Tails: func(y float64, a []float64) (below, above float64) {
			width := a[1] - a[0]
			if !(width > 0) {
				return math.NaN(), math.NaN()
			}
			y = min(max(y, a[0]), a[1])
			return (y - a[0]) / width, (a[1] - y) / width
		},
		LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
			passed, left, width := y.Sub(a[0]), a[1].Sub(y), a[1].Sub(a[0]).Log()
			t := tailsOf(passed.Log().Sub(width), left.Log().Sub(width)).from(passed).upTo(left)
			return t.below, t.above
		},
		Gives: func(y *formula.Expr, a []*formula.Expr) *formula.Expr { return y.Within(a[0], a[1]) },
		Draw: func(rng *rand.Rand, a []float64) float64 {
			if !(a[0] < a[1]) {
				return math.NaN()
			}
			return a[0] + (a[1]-a[0])*rng.Float64()
		},
	}
	return l.Of(a, b)
}

func uniformMoments(a []*formula.Expr) (mean, variance *formula.Expr) {
	width := a[1].Sub(a[0])
	return a[0].Add(a[1]).Times(0.5).Add(requiring(width)), width.Square().Times(1.0 / 12)
}
