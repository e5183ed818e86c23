package models

import (
	"cmp"
	"encoding/json"
	"math"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/system"
)

type roughOptions struct {
	Y          string `json:"y"`
	Covariates names  `json:"covariates"`
	Factors    int    `json:"factors"`
	Leverage   bool   `json:"leverage"`
}

func init() {
	register(family[roughOptions]{
		Info: Info{
			Name: "rough_volatility", Summary: "Returns whose log variance is a Markov lift of a rough, fractional process.",
			Equations: []string{
				"y_k = exp(e_k/2) ε_k",
				"e_k = mu + b'z_k + sigma Σ_j ψ_j η_{k-j}",
				"ψ_j ≈ phi^j ((j+1)^(hurst+1/2) − j^(hurst+1/2)), as a sum of one exponential for each factor",
				"e_k = x_k + x2_k + x3_k + b'z_k, where x takes the noise and feeds x2, which feeds x3",
				"with leverage, corr(ε_k, η_{k+1}) = rho",
			},
			Options: append(predictorInfo()[:2],
				Option{Name: "factors", Type: "integer", Default: 2, Description: "2 follows the fractional kernel for about 20 rows; 3 follows it for about 100, and is slower."},
				Option{Name: "leverage", Type: "boolean", Default: false, Description: "Whether a return moves the next row's volatility."}),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "hurst", "rho"},
			Example:    json.RawMessage(`{"model": {"family": "rough_volatility", "y": "DAX"}, "data": {"transform": "log_returns", "demean": true, "scale": 100}}`), ExampleData: "eu_stock_markets.csv",
		},
		build: buildRough,
	})
}

// lift is a sum of exponentials that stands in for the fractional kernel.
type lift struct {
	// rates are those of the exponentials, fastest first. The last is 0, so that a Hurst index of
	// 1/2 gives exactly the sv family.
	rates []float64
	// lags are where the sum equals the kernel.
	lags []float64
}

// lifts are by number of factors. Each was chosen from a grid for the least relative error at a
// Hurst index of 0.1, over lags up to 20 and 100.
var lifts = map[int]lift{
	2: {rates: []float64{0.7, 0}, lags: []float64{0, 12}},
	3: {rates: []float64{1, 0.05, 0}, lags: []float64{0, 8, 30}},
}

// gains returns how much of each factor feeds the next, before the damping by phi.
//
// The lift's usual factors share one noise and are so alike that no grid along them would do. In
// a cascade the noise enters the fastest alone, and each slower one sums the one before. The
// response of factor i is then the divided difference of z^j over the first i decays, times the
// product of the gains before it.
func (l lift) gains(hurst *formula.Expr) []*formula.Expr {
	g, d := hurst.Graph(), len(l.rates)
	responses := mat.NewDense(d, d, nil)
	for j, lag := range l.lags {
		row := responses.RawRowView(j)
		for i, rate := range l.rates {
			row[i] = math.Exp(-rate * lag)
		}
		for order := 1; order < d; order++ {
			for i := d - 1; i >= order; i-- {
				row[i] = (row[i] - row[i-1]) / (math.Exp(-l.rates[i]) - math.Exp(-l.rates[i-order]))
			}
		}
	}
	var inverse mat.Dense
	if err := inverse.Inverse(responses); err != nil {
		panic(err)
	}
	power := func(base float64) *formula.Expr {
		if base == 0 {
			return g.Const(0)
		}
		return hurst.Plus(0.5).Times(math.Log(base)).Exp()
	}
	gains, before := make([]*formula.Expr, d-1), g.Const(1)
	for i := range gains {
		product := g.Const(0)
		for j, lag := range l.lags {
			product = product.Add(power(lag + 1).Sub(power(lag)).Times(inverse.At(i+1, j)))
		}
		gains[i] = product.Div(before)
		before = product
	}
	return gains
}

func buildRough(o *roughOptions, d *data) (*Model, error) {
	l, known := lifts[cmp.Or(o.Factors, 2)]
	if !known {
		return nil, fault.At("/model/factors", "factors is 2 or 3")
	}
	y := d.returns(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &predictorOptions{Y: o.Y, Covariates: o.Covariates})
	mu, phi := p.named("mu"), p.named("phi")
	p.Parameters[p.Index("phi")].Min = 0
	feed := p.lag.Sub(mu)
	p.mean = mu.Add(phi.Times(math.Exp(-l.rates[0])).Mul(feed))
	p.States[0].Transition = law.Normal.Of(p.mean, p.sigma)
	e, before := p.e, p.lag
	for i, gain := range l.gains(p.parameter(system.Parameter{Name: "hurst", Max: 1})) {
		x, lag := p.state(numbered("x", i+1))
		next := lag.Mul(phi.Times(math.Exp(-l.rates[i+1]))).Add(feed.Mul(phi.Mul(gain)))
		p.States[i+1].Transition = law.Normal.Of(next, p.Graph.Const(0))
		e, before = e.Add(x), before.Add(lag)
		feed = lag
	}
	volatility := e.Times(0.5).Exp()
	p.observe(y, law.Normal.Of(p.Graph.Const(0), volatility))
	if o.Leverage {
		addLeverage(p, y, before)
		// The factors start from their joint stationary law, not from the first one's alone.
		p.States[0].Initial = nil
	}
	p.extra(system.Extra{Name: "volatility", Value: volatility})
	// A rough kernel falls fast at first, so the same swings take larger shocks and less damping.
	return finishReturns(p, y, func(theta []float64) {
		theta[p.Index("hurst")] = 0.25
		theta[p.Index("phi")] = (1 + max(theta[p.Index("phi")], 0)) / 2
		theta[p.Index("sigma")] *= 1.8
	})
}
