package kalman

import (
	"math"

	"lmmd/internal/jet"
)

// regressions gathers, over the rows that were collapsed, the sums from which the series' adjoints follow.
// With ξ = (1, x) they are E[ξ ξᵀ] over all those rows, the same over each series' gaps, e E[ξ], and e².
type regressions struct {
	*collapse
	moments, gaps, products jet.Matrix
	squares                 []float64
	term                    jet.Matrix
	regressors, pull        jet.Vector
}

func (c *collapse) newRegressions() *regressions {
	width, lanes := 1+len(c.states), c.information.Lanes
	return &regressions{
		collapse: c, moments: jet.NewMatrix(width, width, lanes), gaps: jet.NewMatrix(len(c.series), width*width, lanes),
		products: jet.NewMatrix(len(c.series), width, lanes), squares: make([]float64, len(c.series)),
		term: jet.NewMatrix(width, width, lanes), regressors: jet.NewVector(width, lanes),
	}
}

// addMeans adds the terms of row k in the smoothed mean x̂ = a + P r.
func (g *regressions) addMeans(k int, filtered moments, r jet.Vector) {
	g.regressors.Clear()
	g.regressors.Value[0] = 1
	for at, i := range g.states {
		g.regressors.At(1+at).Add(1, filtered.mean.At(i))
		g.regressors.At(1+at).AddDot(1, filtered.covariance.Row(i), r)
	}
	g.read(k)
	g.products.AddOuter(g.errors.Vector, g.regressors)
	for i, e := range g.errors.Value {
		g.squares[i] += e * e
	}
	g.term.Clear()
	g.term.AddOuter(g.regressors, g.regressors)
	g.addTerm(k, 1)
}

// addCovariance adds the smoothed covariance P − P N P, for that many rows with the gaps of row k.
func (g *regressions) addCovariance(k int, p, n jet.Matrix, rows float64) {
	g.term.Clear()
	for a, i := range g.states {
		g.pull.Zeros(n.Rows, n.Lanes)
		g.pull.AddSymmetricProduct(n, p.Row(i))
		for b, j := range g.states {
			g.term.Entry(1+a, 1+b).Add(1, p.Entry(i, j))
			g.term.Entry(1+a, 1+b).AddDot(-1, g.pull, p.Row(j))
		}
	}
	g.addTerm(k, rows)
}

func (g *regressions) addTerm(k int, times float64) {
	g.moments.Add(times, g.term.Vector)
	for i := range g.series {
		if math.IsNaN(g.series[i].y[k]) {
			g.gaps.Row(i).Add(times, g.term.Vector)
		}
	}
}

// addAdjoints differentiates each series' expected log-likelihood, −n log h − ½ w Σ E[(e − slopes·ξ)²].
func (g *regressions) addAdjoints() {
	for i := range g.series {
		s := &g.series[i]
		g.term.Set(g.moments.Vector)
		g.term.Add(-1, g.gaps.Row(i))
		// misfit is Σ E[ξ (e − slopes·ξ)].
		misfit := g.regressors
		misfit.Clear()
		misfit.AddSymmetricProduct(g.term, s.slopes)
		misfit.Scale(-1)
		misfit.Add(1, g.products.Row(i))
		if s.offset.free {
			s.offset.adjoint.At(0).AddProduct(1, s.weight, misfit.At(0))
		}
		for e := 0; e < s.loadings.Len() && s.loadings.free; e++ {
			s.loadings.adjoint.At(e).AddProduct(1, s.weight, misfit.At(g.position(s.loadings.Index[e])))
		}
		if !s.noise.free {
			continue
		}
		numbers := jet.NewVector(2, misfit.Lanes)
		squares, excess := numbers.At(0), numbers.At(1)
		squares.SetConstant(g.squares[i])
		squares.AddDot(-1, s.slopes, g.products.Row(i))
		squares.AddDot(-1, s.slopes, misfit)
		excess.SetConstant(-g.term.Diagonal(0))
		excess.AddProduct(1, s.weight, squares)
		excess.Divide(s.noise.At(0))
		s.noise.adjoint.At(0).Add(1, excess)
	}
}
