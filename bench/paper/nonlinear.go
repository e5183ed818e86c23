package main

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/estimate/study"
	"lmmd/internal/reference"
)

// volatility reproduces the table of the volatility model. Its Kalman estimator treats the log of
// a squared return as the state plus normal noise with the moments of log χ².
func (e *experiments) volatility(ctx context.Context) error {
	paper := [][]string{{"-0.175 (0.388)", "-0.412 (0.702)"}, {"-0.024 (0.053)", "-0.056 (0.095)"}, {"0.013 (0.080)", "0.072 (0.167)"}}
	r := study.Request{Model: family("sv"), Parameters: state, N: 500, Replications: e.replications, Derived: intercept}
	result, _, err := e.study(ctx, r)
	if err != nil {
		return err
	}
	quasi, err := e.kalmanEstimates(ctx, r, math.Pi/math.Sqrt2, func(y float64) float64 { return math.Log(y*y) - mathext.Digamma(0.5) - math.Ln2 })
	if err != nil {
		return err
	}
	header("Parameter", "lmmd", "Paper, Fourier", "Kalman", "Paper, Kalman", "Failed")
	for i, name := range ownNames {
		s := summary(result, name)
		row(paperNames[i], spread(s.Bias, s.SD), paper[i][0], kalmanSpread(quasi, i), paper[i][1], result.Failed)
	}
	return nil
}

// network fits the recurrent network to a linear series, and compares it with the true model.
func (e *experiments) network(ctx context.Context) error {
	const n, draws = 500, 5000
	_, y, err := e.simulate(ctx, family("gaussian"), linearTruth, n, 0)
	if err != nil {
		return err
	}
	f, err := fit(ctx, estimate.Request{Model: family("srnn")}, y)
	if err != nil {
		return err
	}
	paths, err := f.Paths(ctx, 0)
	if err != nil {
		return err
	}
	exact, own := reference.AR1(state["mu"], state["phi"], state["sigma"], 1).Run(y), paths.Column("y_predicted_mean")
	oracle := make([]float64, n)
	for k, law := range exact.Predicted {
		oracle[k], _ = law.Moments(0)
	}
	last, design := make([]float64, draws), latent.Design{Problem: f.Problem, Theta: f.Problem.Theta(f.Result)}
	for i := range last {
		_, observed, err := design.Draw(ctx, latent.Generator(e.seed, 1+i))
		if err != nil {
			return err
		}
		last[i] = observed[0].Values[n-1]
	}
	variance := 1 + state["sigma"]*state["sigma"]/(1-state["phi"]*state["phi"])
	header("", "Network", "True model", "Paper's network")
	row("Log-likelihood", f.Result.LogLikelihood, exact.LogLikelihood, "")
	row("RMSE of one-step predictions", rmse(own, y), rmse(oracle, y), "")
	row("RMS gap to Kalman's predictions", rmse(own, oracle), "", "")
	row("Correlation with Kalman's predictions", stat.Correlation(own, oracle, nil), "", "")
	row("Mean of y at row 500", stat.Mean(last, nil), state["mu"], "-7.00")
	row("Variance", stat.Variance(last, nil), variance, "1.75")
	row("Excess kurtosis", stat.ExKurtosis(last, nil), 0, "-0.18")

	fitted := smoothHistogram("network", last)
	truth := curve{name: "true model", x: fitted.x}
	for _, x := range truth.x {
		truth.y = append(truth.y, math.Exp(-(x-state["mu"])*(x-state["mu"])/(2*variance))/math.Sqrt(2*math.Pi*variance))
	}
	return e.draw("paper-network",
		panel{title: "One-step prediction of y", x: "row", curves: []curve{{name: "Kalman, true model", y: oracle}, {name: "network", y: own}}},
		panel{title: "Law of y at row 500", x: "y", y: "density", curves: []curve{truth, fitted}})
}

var bnsTruth = values{"mu": 0.1, "rho": -0.2, "lambda": 10, "nu": 3.6, "gamma": 16}

// bns reproduces the table of the BNS-Gamma model.
func (e *experiments) bns(ctx context.Context) error {
	paper := [][]string{
		{"0.063 (0.369)", "-0.029 (0.156)", "1.858 (5.365)", "-0.170 (1.208)", "0.195 (5.953)"},
		{"0.054 (0.317)", "-0.003 (0.135)", "1.939 (4.963)", "0.101 (0.942)", "0.467 (4.721)"},
		{"-0.028 (0.251)", "0.015 (0.104)", "0.921 (3.340)", "-0.023 (0.616)", "-0.196 (2.757)"},
	}
	header("Rows", "Parameter", "True", "lmmd", "Paper", "Failed")
	for size, n := range lengths {
		result, _, err := e.study(ctx, study.Request{Model: family("bns"), Parameters: bnsTruth, N: n, Replications: e.bnsReplications})
		if err != nil {
			return err
		}
		for i, name := range []string{"mu", "rho", "lambda", "nu", "gamma"} {
			s := summary(result, name)
			row(n, "`"+name+"`", fmt.Sprint(s.Truth), spread(s.Bias, s.SD), paper[size][i], result.Failed)
		}
	}
	return nil
}

// bnsPaths measures how closely the filter and the smoother follow a simulated variance.
func (e *experiments) bnsPaths(ctx context.Context) error {
	const n, drawn = 4000, 750
	x, y, err := e.simulate(ctx, family("bns"), bnsTruth, n, 0)
	if err != nil {
		return err
	}
	f, err := fit(ctx, estimate.Request{Model: family("bns"), Fixed: bnsTruth}, y)
	if err != nil {
		return err
	}
	paths, err := f.Paths(ctx, 0)
	if err != nil {
		return err
	}
	name := f.Problem.Model.States[0].Name
	filtered, smoothed := paths.Column(name+"_filtered_mean"), paths.Column(name+"_smoothed_mean")
	header("RMSE of the variance", "lmmd", "Paper")
	row("Filtered mean", fmt.Sprintf("%.4f", rmse(filtered, x)), "0.0805")
	row("Smoothed mean", fmt.Sprintf("%.4f", rmse(smoothed, x)), "0.0621")
	row("Gain from smoothing", percent(1-rmse(smoothed, x)/rmse(filtered, x)), "22.9%")
	return e.draw("paper-bns", panel{title: "BNS-Gamma variance", x: "day", curves: []curve{
		{name: "simulated", y: x[:drawn]}, {name: "filtered mean", y: filtered[:drawn]}, {name: "smoothed mean", y: smoothed[:drawn]},
	}})
}
