package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

type svOptions struct {
	predictorOptions
	Errors     string `json:"errors"`
	Leverage   bool   `json:"leverage"`
	Components int    `json:"components"`
}

func init() {
	register(family[svOptions]{
		Info: Info{
			Name: "sv", Summary: "Stochastic volatility: returns whose log variance is a persistent latent state.",
			Equations: predictorEquations("y_k = exp(e_k/2) ε_k", "with leverage, corr(ε_k, η_{k+1}) = rho",
				"with two components, e_k also has x2_k = phi2 x2_{k-1} + sigma2 η2_k"),
			Options: predictorInfo(
				Option{Name: "errors", Type: "choice", Choices: []string{"normal", "t"}, Default: "normal", Description: "The law of ε. The t law has unit variance and nu degrees of freedom."},
				Option{Name: "leverage", Type: "boolean", Default: false, Description: "Whether a return moves the next row's volatility."},
				Option{Name: "components", Type: "integer", Default: 1, Description: "1, or 2 for a second, faster state."}),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "phi2", "sigma2", "nu", "rho"},
			Example:    json.RawMessage(`{"model": {"family": "sv", "y": "DAX"}, "data": {"transform": "log_returns", "demean": true, "scale": 100}}`), ExampleData: "eu_stock_markets.csv",
		},
		observed: func(o *svOptions) []string { return []string{o.Y} },
		build:    buildSV,
	})
}

func buildSV(o *svOptions, d *data) (*Model, error) {
	errors, err := choose(o.Errors, "/model/errors", "normal", "t")
	d.fail(err)
	components := cmp.Or(o.Components, 1)
	if components != 1 && components != 2 {
		d.fail(fault.At("/model/components", "components is 1 or 2; write more as a custom model"))
	}
	y := d.returns(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &o.predictorOptions)
	// before is e at the previous row, which leverage needs.
	e, before := p.e, p.lag
	if components == 2 {
		x2, lag2 := p.state("x2")
		p.States[1].Transition = law.Normal.Of(p.parameter(correlation("phi2")).Mul(lag2), p.parameter(positive("sigma2")))
		e, before = e.Add(x2), before.Add(lag2)
	}
	volatility, zero := e.Times(0.5).Exp(), p.Graph.Const(0)
	if errors == "t" {
		nu := p.parameter(system.Parameter{Name: "nu", Min: 2, Max: math.Inf(1)})
		p.observe(y, law.StudentT.Of(nu, zero, volatility.Mul(nu.Plus(-2).Div(nu).Sqrt())))
	} else {
		p.observe(y, law.Normal.Of(zero, volatility))
	}
	if o.Leverage {
		addLeverage(p, y, before)
	}
	p.extra(system.Extra{Name: "volatility", Value: volatility, Rising: components == 1})
	m, err := p.finish(func() sketch { return sketchReturns(y.values) })
	if err != nil {
		return nil, err
	}
	guardZeros(p, m, y.values)
	if components == 2 {
		splitComponents(p, m)
	}
	return m, nil
}

// guardZeros keeps a search from following a run of exact zeros, over which the likelihood rises
// without limit as the volatility falls. A run of r pulls on sigma² by r³/96, and the other rows
// hold against about 15 times their number in r³.
func guardZeros(p *predictor, m *Model, returns []float64) {
	var longest, last, run int
	for k, y := range returns {
		if run++; y != 0 {
			run = 0
		} else if run > longest {
			longest, last = run, k
		}
	}
	if longest == 0 {
		return
	}
	sigma, phi, r := p.Index("sigma"), p.Index("phi"), float64(longest)
	reason := fmt.Sprintf("the likelihood grows without limit with sigma, because of returns that are exactly 0 (%d in a row, up to %s). "+
		"Remove those rows, mark them as missing, or fix sigma", longest, p.frame.Where(m.First+last))
	if longest >= 30 && r*r*r > 100*float64(len(returns)) {
		m.Parameters[sigma].Untunable = reason
	}
	m.Degenerate = func(theta []float64) string {
		// The run lowers the log variance by sigma² times this.
		depth := (r + 2) * (r + 2) / 16
		if phi >= 0 {
			depth = min(depth, 0.5/math.Pow(1-math.Abs(theta[phi]), 2))
		}
		if depth*theta[sigma]*theta[sigma] > 40 {
			return reason
		}
		return ""
	}
}

// addLeverage lets the previous row's standardised return into the transition. The first row, and
// one after a gap, have none and take the plain transition.
func addLeverage(p *predictor, y *column, before *formula.Expr) {
	earlier := func(c *column) *formula.Expr {
		lagged := p.input(c.name, c.pointer, 1)
		lagged.optional = true
		return p.value(lagged)
	}
	for _, c := range p.z {
		before = before.Add(p.Graph.Var(formula.Param, p.Index("b_"+c.name)).Mul(earlier(c)))
	}
	last, zero := earlier(y), p.Graph.Const(0)
	known := last.Add(formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind == formula.Column {
			return nil
		}
		return p.Graph.Const(1)
	})(before)).Known()
	rho := p.parameter(correlation("rho"))
	shock := known.Select(last.Mul(before.Times(-0.5).Exp()), zero)
	state := &p.States[0]
	if stationary, ok := p.Stationary(0); ok && state.Initial == nil && !p.walks {
		state.Initial = &stationary
	}
	state.Transition = law.Normal.Of(p.mean.Add(shock.Mul(p.sigma.Mul(rho))), p.sigma.Mul(rho.Square().Mul(known).Complement().Sqrt()))
}

// sketchReturns reads e as the log of a running variance, corrected by the size of the row's own
// return. That has under half the noise of log y², and returns near 0 do it no harm.
func sketchReturns(returns []float64) sketch {
	const (
		meanSize = 0.7978845608028654 // of a standard normal variable
		memory   = 0.88
		// Past this many times its expected size, a return counts only by its logarithm.
		large = 3
	)
	values, usual := present(returns), 0.0
	for _, y := range values {
		usual += math.Abs(y) / (meanSize * float64(len(values)))
	}
	if !(usual > 0) {
		usual = 1
	}
	s := sketch{e: make([]float64, len(returns)), noise: 2.3, unit: 1, rest: map[string]float64{"nu": 12, "rho": 0}}
	scales, scale := make([]float64, len(returns)), usual
	for k, y := range returns {
		size := math.Abs(y) / (meanSize * scale)
		if size > large {
			size = large * (1 + math.Log(size/large))
		}
		if scales[k], s.e[k] = scale, 2*(size-1); !math.IsNaN(y) {
			scale = max(scale*(memory+(1-memory)*size), 0.02*usual)
		}
	}
	simd.Log(scales, scales)
	simd.Axpy(s.e, 2, scales)
	return s
}

// splitComponents starts the second component fast, and keeps it the less persistent of the two.
func splitComponents(p *predictor, m *Model) {
	phi, sigma, phi2, sigma2 := p.Index("phi"), p.Index("sigma"), p.Index("phi2"), p.Index("sigma2")
	single := m.Starts
	m.Retries = nil
	m.Starts = func(given []float64) [][]float64 {
		theta := single(given)[0]
		theta[phi2], theta[sigma2], theta[sigma] = 0.5, 0.3, 0.8*theta[sigma]
		return [][]float64{theta}
	}
	if phi >= 0 && len(p.u) == 0 && p.Index("rho") < 0 {
		m.Relabel = func(theta []float64) []float64 {
			swapped := append([]float64(nil), theta...)
			if theta[phi2] > theta[phi] {
				swapped[phi], swapped[sigma], swapped[phi2], swapped[sigma2] = theta[phi2], theta[sigma2], theta[phi], theta[sigma]
			}
			return swapped
		}
	}
}
