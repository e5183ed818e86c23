package law

import (
	"math"
	"math/rand/v2"

	"lmmd/internal/formula"
)

func init() {
	registerMaker("zero_inflated", formula.Head{Args: []string{"p", "d"}, Slots: fixedSlots(formula.Value, formula.Nested)},
		func(values []*formula.Expr, wrapped []Given) Given { return ZeroInflated(values[0], wrapped[0]) })
}

// ZeroInflated returns the law that gives 0 with the probability p, and otherwise a draw of another.
func ZeroInflated(p *formula.Expr, otherwise Given) Given {
	return mix("zero_inflated", "the p of zero_inflated", []*formula.Expr{p}, []Given{zero(otherwise.Law.Support).Of(p.Graph().Const(0)), otherwise})
}

// zero returns the law that always gives its argument, 0. It takes the support of the law beside it, so
// that their mixture keeps that law's scale, and it has no bulk for a grid to resolve.
func zero(beside Support) *Law {
	isZero := func(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
		return y.Select(y.Graph().Const(0), y.Graph().Const(1))
	}
	return &Law{
		Traits:     Traits{Support: beside, LightTails: true, Atom: isZero, Parts: func([]*formula.Expr) []Given { return nil }},
		LogDensity: func(y *formula.Expr, _ []*formula.Expr) *formula.Expr { return y.Graph().Const(0) },
		Moments:    func(a []*formula.Expr) (_, _ *formula.Expr) { return a[0], a[0] },
		Tails: func(y float64, _ []float64) (below, above float64) {
			if math.IsNaN(y) {
				return y, y
			}
			return symmetric(y, 0)
		},
		LogTails: func(y *formula.Expr, _ []*formula.Expr) (below, above *formula.Expr) {
			certain := y.Graph().Const(0)
			return y.Neg().Either(never(y), certain), y.Neg().Either(certain, never(y))
		},
		Gives: isZero,
		Draw:  func(*rand.Rand, []float64) float64 { return 0 },
	}
}
