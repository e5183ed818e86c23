package law

import (
	"math"
	"sync"

	"lmmd/internal/formula"
)

// never is the log of the probability 0, in the graph of e.
func never(e *formula.Expr) *formula.Expr { return e.Graph().Const(math.Inf(-1)) }

// requiring is 0 where margin is positive, and NaN elsewhere.
func requiring(margin *formula.Expr) *formula.Expr {
	return margin.Either(margin.Graph().Const(0), margin.Graph().Const(math.NaN()))
}

// logTails are log P(Y ≤ y) and log P(Y > y).
type logTails struct{ below, above *formula.Expr }

func tailsOf(below, above *formula.Expr) logTails { return logTails{below, above} }

// from keeps the tails where margin is positive. Elsewhere y lies below every value of the law.
func (t logTails) from(margin *formula.Expr) logTails {
	return logTails{margin.Either(t.below, never(margin)), margin.Either(t.above, margin.Graph().Const(0))}
}

// upTo keeps the tails where margin is positive. Elsewhere no value of the law lies above y.
func (t logTails) upTo(margin *formula.Expr) logTails {
	return logTails{margin.Either(t.below, margin.Graph().Const(0)), margin.Either(t.above, never(margin))}
}

// atInfinity mends the tails where y is infinite.
func (t logTails) atInfinity(y *formula.Expr) logTails {
	zero := y.Graph().Const(0)
	return logTails{y.Finite(t.below, y.Either(zero, never(y))), y.Finite(t.above, y.Either(never(y), zero))}
}

// reaching is positive where y ≥ limit, and 0 elsewhere. Both may be infinite.
func reaching(y, limit *formula.Expr) *formula.Expr {
	g := y.Graph()
	return limit.Finite(limit.Sub(y).Either(g.Const(0), g.Const(1)), limit.Neg())
}

// tailsAt returns the tails at y.
func (g Given) tailsAt(y *formula.Expr) logTails { return tailsOf(g.Law.LogTails(y, g.Args)) }

// tailsUnder returns log P(Y < y) and log P(Y ≥ y).
func (g Given) tailsUnder(y *formula.Expr) logTails {
	if g.Law.Atom != nil {
		y = y.Finite(y.Before(), y)
	}
	return g.tailsAt(y)
}

// logBetween returns log P(lower ≤ Y ≤ upper).
func logBetween(of Given, lower, upper *formula.Expr) *formula.Expr {
	return logGap(of.tailsUnder(lower), of.tailsAt(upper))
}

// logGap returns the log probability between two points, from the tails that lose fewer digits.
func logGap(low, high logTails) *formula.Expr {
	switch {
	case low.below.Is(math.Inf(-1)):
		return high.below
	case high.above.Is(math.Inf(-1)):
		return low.above
	}
	inUpperHalf := low.below.Plus(math.Ln2)
	return inUpperHalf.Either(formula.LogDifference(low.above, high.above), formula.LogDifference(high.below, low.below))
}

// tailsFromLogs returns a Tails that evaluates the law's LogTails. It is safe for concurrent use.
func tailsFromLogs(l *Law) func(y float64, a []float64) (below, above float64) {
	var programs sync.Pool
	return func(y float64, a []float64) (below, above float64) {
		program, _ := programs.Get().(*formula.Program)
		if program == nil {
			g, args := formula.NewGraph(), make([]*formula.Expr, len(a))
			for i := range args {
				args[i] = g.Var(formula.Param, i)
			}
			t := l.Of(args...).tailsAt(g.Var(formula.Column, 0))
			program = formula.Compile([]*formula.Expr{t.below, t.above}, func(formula.Var) formula.Axis { return formula.Scalar })
			program.Load(formula.Fixed, 1, nil)
		}
		defer programs.Put(program)
		program.Load(formula.Scalar, 1, func(v formula.Var) []float64 {
			if v.Kind == formula.Param {
				return a[v.Index:]
			}
			return []float64{y}
		})
		return min(math.Exp(program.Output(0)[0]), 1), min(math.Exp(program.Output(1)[0]), 1)
	}
}

// Least returns the least number above lo, and at most hi, that has reached a condition which lo has
// not and hi has. It halves the count of numbers between them, so it lands exactly on an atom, and in
// 64 steps at most.
func Least(lo, hi float64, reached func(float64) bool) float64 {
	// rank numbers the floats in order, with both zeros at 0.
	rank := func(x float64) int64 { return int64(math.Copysign(1, x)) * int64(math.Float64bits(math.Abs(x))) }
	number := func(rank int64) float64 {
		return math.Copysign(math.Float64frombits(uint64(max(rank, -rank))), float64(rank))
	}
	low, high := rank(lo), rank(hi)
	for low+1 < high {
		middle := low + int64(uint64(high-low)/2)
		if reached(number(middle)) {
			high = middle
		} else {
			low = middle
		}
	}
	return number(high)
}
