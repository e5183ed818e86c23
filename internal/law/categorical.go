package law

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/formula"
)

func init() {
	slots := func(count int) []formula.Slot {
		if count < 2 {
			return nil
		}
		return make([]formula.Slot, count)
	}
	registerMaker("categorical", formula.Head{Args: []string{"p1", "p2", "…"}, Slots: slots},
		func(values []*formula.Expr, _ []Given) Given { return Categorical(values...) })
}

const (
	// sumSlack is how far from 1 probabilities may sum, as thirds do when written with seven digits.
	sumSlack = 5e-7
	// roundingSlack is how far below 0 rounding may leave a probability that is written as 1 less the rest.
	roundingSlack = 1e-12
)

// Categorical returns the law that gives 1, 2, … with the probabilities.
func Categorical(probabilities ...*formula.Expr) Given {
	k := float64(len(probabilities))
	l := &Law{
		Name: "categorical",
		Traits: Traits{
			Support: Count, LightTails: true, Levels: len(probabilities), Rules: categoricalRules,
			Values: Values{func(y float64) bool { return IsCount(y) && y >= 1 && y <= k }, fmt.Sprintf("whole numbers from 1 to %v", k)},
		},
		LogDensity: func(y *formula.Expr, a []*formula.Expr) *formula.Expr {
			return logOfChosen(y.Plus(-1), a).Add(requireDistribution(a))
		},
		Moments: categoricalMoments,
		Bulk: func(a []*formula.Expr) (_, _ *formula.Expr) {
			// A level that is certain is still as wide as its unit cell, whose variance is 1/12.
			mean, variance := categoricalMoments(a)
			return mean, variance.Plus(1.0 / 12).Sqrt()
		},
		Tails: func(y float64, a []float64) (below, above float64) {
			if !isDistribution(a) || math.IsNaN(y) {
				return math.NaN(), math.NaN()
			}
			passed, total := int(min(max(y, 0), k)), floats.Sum(a)
			return max(floats.Sum(a[:passed])/total, 0), max(floats.Sum(a[passed:])/total, 0)
		},
		LogTails: func(y *formula.Expr, a []*formula.Expr) (below, above *formula.Expr) {
			var lower, upper []*formula.Expr
			for passed := range len(a) + 1 {
				lower, upper = append(lower, y.Graph().Sum(a[:passed])), append(upper, y.Graph().Sum(a[passed:]))
			}
			valid := requireDistribution(a)
			return logOfChosen(y, lower).Add(valid), logOfChosen(y, upper).Add(valid)
		},
		Gives: func(y *formula.Expr, _ []*formula.Expr) *formula.Expr {
			return isCountUpTo(y.Plus(-1), y.Graph().Const(k-1))
		},
		Draw: func(rng *rand.Rand, a []float64) float64 {
			if !isDistribution(a) {
				return math.NaN()
			}
			return float64(1 + DrawIndex(rng, a))
		},
	}
	return complete(l).Of(probabilities...)
}

// logOfChosen returns the log of probabilities[index], or of the last if index is past it.
func logOfChosen(index *formula.Expr, probabilities []*formula.Expr) *formula.Expr {
	var chosen *formula.Expr
	for i, p := range slices.Backward(probabilities) {
		log := p.Either(p.LogProbability(), never(p))
		if chosen == nil {
			chosen = log
		}
		chosen = index.Plus(-0.5-float64(i)).Either(chosen, log)
	}
	return chosen
}

func categoricalMoments(a []*formula.Expr) (mean, variance *formula.Expr) {
	mean, variance = requireDistribution(a), a[0].Graph().Const(0)
	for i, p := range a {
		mean = mean.Add(p.Times(float64(i + 1)))
	}
	for i, p := range a {
		variance = variance.Add(p.Mul(mean.Plus(-float64(i + 1)).Square()))
	}
	return mean, variance
}

func isDistribution(p []float64) bool {
	return floats.Min(p) > -roundingSlack && math.Abs(floats.Sum(p)-1) < sumSlack
}

// sumMargin is positive where the probabilities sum to 1.
func sumMargin(p []*formula.Expr) *formula.Expr {
	return p[0].Graph().Sum(p).Plus(-1).Square().Neg().Plus(sumSlack * sumSlack)
}

// requireDistribution is 0 where isDistribution holds, and NaN elsewhere.
func requireDistribution(p []*formula.Expr) *formula.Expr {
	valid := requiring(sumMargin(p))
	for _, one := range p {
		valid = valid.Add(requiring(one.Plus(roundingSlack)))
	}
	return valid
}

func categoricalRules(a []*formula.Expr) []Rule {
	sum := Rule{
		Holds: sumMargin(a).Positive(), Always: true, Shown: []*formula.Expr{a[0].Graph().Sum(a)},
		Broken: "the probabilities of categorical sum to %v; they must sum to 1, so write one as 1 less the rest",
	}
	return append(probabilityRules("a probability of categorical", a), sum)
}

// probabilityRules asks that each of p lie from 0 to 1.
func probabilityRules(what string, p []*formula.Expr) (rules []Rule) {
	for _, one := range p {
		within := one.Within(one.Graph().Const(-roundingSlack), one.Graph().Const(1+roundingSlack))
		rules = append(rules, Rule{Holds: within, Broken: what + " is %v; it must lie from 0 to 1", Shown: []*formula.Expr{one}})
	}
	return rules
}
