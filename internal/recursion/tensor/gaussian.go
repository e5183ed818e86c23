package tensor

import (
	"math/bits"
	"slices"

	"lmmd/internal/formula"
)

// gaussian is a joint normal law of some coordinates, as formulas of the parameters.
type gaussian struct {
	mean       [maxDim]*formula.Expr
	covariance [maxDim][maxDim]*formula.Expr
}

// pointAtZero returns the law under which every coordinate is 0.
func pointAtZero(g *formula.Graph) (law gaussian) {
	for i := range maxDim {
		law.mean[i] = g.Const(0)
		for j := range maxDim {
			law.covariance[i][j] = g.Const(0)
		}
	}
	return law
}

// slope is the coefficient of the lag of coordinate j in a linear law.
func (c *conditional) slope(j int) *formula.Expr {
	return c.centre.Diff(formula.Var{Kind: formula.Lag, Index: j})
}

// centreAt is the law's centre when the lags are x.
func (c *conditional) centreAt(x [maxDim]*formula.Expr) *formula.Expr {
	return formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		return x[v.Index]
	})(c.centre)
}

// stationaryLaw returns the stationary law of the VAR x = c + A lag(x) + noise that the listed
// coordinates form. Its covariance is not positive when the VAR is not stable.
func stationaryLaw(g *formula.Graph, transition []conditional, set []int) gaussian {
	law, d := pointAtZero(g), len(set)
	if d == 0 {
		return law
	}
	// The mean solves (I − A) m = c, and the covariance P − A P Aᵀ = D, whose lower triangle is packed.
	packed := func(i, j int) int { return max(i, j)*(max(i, j)+1)/2 + min(i, j) }
	forMean, forCovariance := identity(g, d), identity(g, packed(d, 0))
	for i, at := range set {
		forMean[i][d] = transition[at].centreAt(law.mean)
		forCovariance[packed(i, i)][len(forCovariance)] = transition[at].spread.Square()
		for j := range d {
			forMean[i][j] = forMean[i][j].Sub(transition[at].slope(set[j]))
		}
		for j := range i + 1 {
			// (A P Aᵀ)_ij is the sum of A_ia A_jb P_ab over the pairs t = (a, b).
			for t := range d * d {
				cell := &forCovariance[packed(i, j)][packed(t/d, t%d)]
				*cell = (*cell).Sub(transition[at].slope(set[t/d]).Mul(transition[set[j]].slope(set[t%d])))
			}
		}
	}
	mean, covariance := solve(forMean), solve(forCovariance)
	for i, at := range set {
		law.mean[at] = mean[i]
		for j, other := range set {
			law.covariance[at][other] = covariance[packed(i, j)]
		}
	}
	return law
}

// advance moves the listed coordinates on by one step, m ← c + A m and P ← A P Aᵀ + D. Those that
// are also stationary keep their own law.
func (law gaussian) advance(transition []conditional, set, stationary []int) gaussian {
	next := law
	for _, i := range set {
		if !slices.Contains(stationary, i) {
			next.mean[i] = transition[i].centreAt(law.mean)
		}
		for _, j := range set {
			if slices.Contains(stationary, i) && slices.Contains(stationary, j) {
				continue
			}
			sum := transition[i].spread.Square()
			if i != j {
				sum = sum.Times(0)
			}
			for t := range maxDim * maxDim {
				sum = sum.Add(transition[i].slope(t / maxDim).Mul(transition[j].slope(t % maxDim)).Mul(law.covariance[t/maxDim][t%maxDim]))
			}
			next.covariance[i][j] = sum
		}
	}
	return next
}

// roundingShare is the share of a variance that rounding may leave, of either sign, when the other
// coordinates determine this one.
const roundingShare = 1e-13

// factor sets dst to the law of each listed coordinate given those before it. Some sd is NaN
// when the covariance is not positive.
func (law gaussian) factor(dst []conditional, set []int) {
	rest := law
	for at, i := range set {
		marginal, variance := law.covariance[i][i], rest.covariance[i][i]
		zero := marginal.Graph().Const(0)
		noisy := variance.Abs().Above(marginal.Abs().Times(roundingShare))
		dst[i] = normalConditional(i, rest.mean[i], noisy.Select(variance.Sqrt(), zero))
		dst[i].mean, dst[i].sd = law.mean[i], marginal.Sqrt()
		innovation := marginal.Graph().Var(formula.Lag, maxDim+i).Sub(rest.mean[i])
		for _, j := range set[at+1:] {
			gain := noisy.Select(rest.covariance[j][i].Div(variance), zero)
			rest.mean[j] = rest.mean[j].Add(gain.Mul(innovation))
			for _, l := range set[at+1:] {
				rest.covariance[j][l] = rest.covariance[j][l].Sub(gain.Mul(rest.covariance[l][i]))
			}
		}
	}
}

// identity returns the n × n identity with a further column of zeros.
func identity(g *formula.Graph, n int) [][]*formula.Expr {
	rows := make([][]*formula.Expr, n)
	for i := range rows {
		rows[i] = slices.Repeat([]*formula.Expr{g.Const(0)}, n+1)
		rows[i][i] = g.Const(1)
	}
	return rows
}

// solve solves linear equations whose right-hand side is the last column. It uses Cramer's rule,
// because a formula cannot choose pivots: an AR(2) with a first coefficient of 1 is stable.
func solve(rows [][]*formula.Expr) []*formula.Expr {
	n, g := len(rows), rows[0][0].Graph()
	// minor(columns) is the determinant of the last rows, as many as there are columns in the set.
	known := map[uint]*formula.Expr{0: g.Const(1)}
	var minor func(columns uint) *formula.Expr
	minor = func(columns uint) *formula.Expr {
		if known[columns] == nil {
			sum, sign := g.Const(0), 1.0
			for c, entry := range rows[n-bits.OnesCount(columns)] {
				if columns&(1<<c) != 0 {
					if !entry.Is(0) {
						sum = sum.Add(entry.Times(sign).Mul(minor(columns &^ (1 << c))))
					}
					sign = -sign
				}
			}
			known[columns] = sum
		}
		return known[columns]
	}
	all := uint(1)<<(n+1) - 1
	x := make([]*formula.Expr, n)
	for i := range x {
		x[i] = minor(all &^ (1 << i)).Times(float64(1 - 2*((n-1-i)%2))).Div(minor(all &^ (1 << n)))
	}
	return x
}
