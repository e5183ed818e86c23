package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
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
		build: buildSV,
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
	if components == 1 {
		return finishReturns(p, y, nil)
	}
	return finishComponents(p, y)
}

// finishComponents starts the second component fast, and keeps it the less persistent of the two.
func finishComponents(p *predictor, y *column) (*Model, error) {
	phi, sigma, phi2, sigma2 := p.Index("phi"), p.Index("sigma"), p.Index("phi2"), p.Index("sigma2")
	m, err := finishReturns(p, y, func(theta []float64) {
		theta[phi2], theta[sigma2] = 0.5, 0.3
		theta[sigma] *= 0.8 // the second component takes some of the variance
	})
	if exchangeable := phi >= 0 && len(p.u) == 0 && p.Index("rho") < 0; err == nil && exchangeable {
		m.Relabel = func(theta []float64) []float64 {
			swapped := slices.Clone(theta)
			if theta[phi2] > theta[phi] {
				swapped[phi], swapped[sigma], swapped[phi2], swapped[sigma2] = theta[phi2], theta[sigma2], theta[phi], theta[sigma]
			}
			return swapped
		}
	}
	return m, err
}

// finishReturns is finish for a state that is the log variance of y. adjust is the proxy's.
func finishReturns(p *predictor, y *column, adjust func(theta []float64)) (*Model, error) {
	m, err := p.finish(func() proxy { return returnsProxy(y.values, adjust) })
	if err == nil {
		guardZeros(p, m, y.values)
	}
	return m, err
}

// guardZeros keeps a search from following a run of exact zeros, over which the likelihood rises
// without limit as the volatility falls. A run of r pulls on sigma² by r³/96, and the other rows
// hold against about 15 times their number in r³.
func guardZeros(p *predictor, m *Model, returns []float64) {
	const (
		hopelessRun, hopelessPull = 30, 100 // r and r³ per row, well past what the other rows can hold
		maxDrop                   = 40      // in log variance: a volatility e⁻²⁰ of the usual is no market's
	)
	var longest, last, run int
	for k, y := range returns {
		run++
		if y != 0 {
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
		"Remove those rows, mark them as missing, or fix sigma", longest, p.frame.Where(m.FrameRow(last)))
	if longest >= hopelessRun && r*r*r > hopelessPull*float64(len(returns)) {
		m.Parameters[sigma].Untunable = reason
	}
	m.Degenerate = func(theta []float64) string {
		// The run lowers the log variance by sigma² times this.
		depth := (r + 2) * (r + 2) / 16
		if phi >= 0 {
			depth = min(depth, 0.5/math.Pow(1-math.Abs(theta[phi]), 2))
		}
		if depth*theta[sigma]*theta[sigma] > maxDrop {
			return reason
		}
		return ""
	}
}

// addLeverage lets the previous row's standardised return into the transition. The first row, and
// one after a gap, have none and take the plain transition.
func addLeverage(p *predictor, y *column, before *formula.Expr) {
	earlier := func(c *column) *formula.Expr { return p.value(p.earlier(c, 1, true)) }
	for _, c := range p.z {
		before = before.Add(p.named("b_" + c.name).Mul(earlier(c)))
	}
	last, zero := earlier(y), p.Graph.Const(0)
	one := func(int) float64 { return 1 }
	// known is 1 where the earlier return and covariates are all present, and reads nothing else.
	known := last.Add(substitute(substitute(before, formula.Param, one), formula.Lag, one)).Known()
	rho := p.parameter(correlation("rho"))
	shock := known.Select(last.Mul(before.Times(-0.5).Exp()), zero)
	state := &p.States[0]
	if stationary, ok := p.Stationary(0); ok && state.Initial == nil && !p.walks {
		state.Initial = &stationary
	}
	state.Transition = law.Normal.Of(p.mean.Add(shock.Mul(p.sigma.Mul(rho))), p.sigma.Mul(rho.Square().Mul(known).Complement().Sqrt()))
}

// returnsProxy reads e as the log of a running variance, corrected by the size of the row's own
// return. That has under half the noise of log y², and returns near 0 do it no harm.
func returnsProxy(returns []float64, adjust func(theta []float64)) proxy {
	const (
		meanSize = 0.7978845608028654 // of a standard normal variable
		memory   = 0.88               // of the running sd, which so averages about eight rows
		large    = 3                  // past this many times its expected size, a return counts only by its logarithm
		minScale = 0.02               // of the usual sd, so that the running one survives a run of zeros
		noise    = 2.3                // the variance of 2|ε|/E|ε|, which is 2π − 4
	)
	values := guess.Present(returns)
	usual := floats.Norm(values, 1) / (meanSize * float64(len(values)))
	if !(usual > 0) {
		usual = 1
	}
	s := proxy{e: make([]float64, len(returns)), noise: noise, unit: 1, adjust: adjust, rest: map[string]float64{"nu": 12}}
	scales, scale := make([]float64, len(returns)), usual
	for k, y := range returns {
		size := math.Abs(y) / (meanSize * scale)
		if size > large {
			size = large * (1 + math.Log(size/large))
		}
		scales[k] = scale
		s.e[k] = 2 * (size - 1)
		if !math.IsNaN(y) {
			scale = max(scale*(memory+(1-memory)*size), minScale*usual)
		}
	}
	simd.Log(scales, scales)
	simd.Axpy(s.e, 2, scales)
	return s
}
