package main

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/study"
	"lmmd/internal/reference"
)

// The paper's state is x_k = α + β x_{k-1} + σ η_k, so α = mu (1 − phi) and β = phi.
var (
	paperNames  = []string{"α", "β", "σ"}
	ownNames    = []string{"alpha", "phi", "sigma"}
	paperTruth  = []float64{-0.73, 0.9, 0.363}
	state       = values{"mu": -7.3, "phi": 0.9, "sigma": 0.363}
	linearTruth = values{"mu": -7.3, "phi": 0.9, "sigma": 0.363, "tau": 1}
	knownNoise  = values{"tau": 1}
	intercept   = map[string]string{"alpha": "mu*(1 - phi)"}
	lengths     = []int{1000, 2000, 4000}
)

// kalmanEstimate maximises the Kalman likelihood from the true values, and returns α, β and σ.
func kalmanEstimate(y []float64, tau float64) ([]float64, error) {
	loss := func(v []float64) float64 {
		return -reference.AR1LogLikelihood(y, v[0], math.Tanh(v[1]), v[2], tau)
	}
	settings := &optimize.Settings{Converger: &optimize.FunctionConverge{Absolute: 1e-11, Iterations: 40}}
	best, err := optimize.Minimize(optimize.Problem{Func: loss}, []float64{state["mu"], math.Atanh(state["phi"]), state["sigma"]}, settings, &optimize.NelderMead{})
	if err != nil {
		return nil, err
	}
	phi := math.Tanh(best.X[1])
	return []float64{best.X[0] * (1 - phi), phi, math.Abs(best.X[2])}, nil
}

// kalmanEstimates fits each replication of a study by kalmanEstimate, after mapping its
// observations. It returns [parameter][replication].
func (e *experiments) kalmanEstimates(ctx context.Context, r study.Request, tau float64, mapping func(float64) float64) ([][]float64, error) {
	out := make([][]float64, len(paperNames))
	for index := range r.Replications {
		_, y, err := e.simulate(ctx, r.Model, r.Parameters, r.N, index)
		if err != nil {
			return nil, err
		}
		for k := range y {
			y[k] = mapping(y[k])
		}
		theta, err := kalmanEstimate(y, tau)
		if err != nil {
			return nil, err
		}
		for i, v := range theta {
			out[i] = append(out[i], v)
		}
	}
	return out, nil
}

func kalmanSpread(estimates [][]float64, i int) string {
	mean, sd := stat.MeanStdDev(estimates[i], nil)
	return spread(mean-paperTruth[i], sd)
}

// linear reproduces the table of the linear model, and compares each estimate with Kalman's.
func (e *experiments) linear(ctx context.Context) error {
	paper := [][]string{
		{"-0.132 (0.360)", "-0.018 (0.049)", "0.017 (0.096)"},
		{"-0.046 (0.224)", "-0.006 (0.031)", "0.004 (0.067)"},
		{"-0.023 (0.158)", "-0.003 (0.022)", "0.003 (0.049)"},
	}
	header("Rows", "Parameter", "lmmd", "Kalman", "Paper", "Largest gap to Kalman", "Failed")
	var panels []panel
	for i, name := range paperNames {
		panels = append(panels, panel{title: fmt.Sprintf("Estimates of %s (true value %g)", name, paperTruth[i]), y: "density"})
	}
	for size, n := range lengths {
		r := study.Request{Model: family("gaussian"), Parameters: linearTruth, N: n, Replications: e.replications, Fixed: knownNoise, Derived: intercept}
		result, all, err := e.study(ctx, r)
		if err != nil {
			return err
		}
		exact, err := e.kalmanEstimates(ctx, r, 1, func(y float64) float64 { return y })
		if err != nil {
			return err
		}
		for i, name := range ownNames {
			var own []float64
			gap := 0.0
			for _, replication := range all {
				if replication.Error == "" {
					own = append(own, estimateOf(replication, name))
					gap = max(gap, math.Abs(own[len(own)-1]-exact[i][replication.Index]))
				}
			}
			s := summary(result, name)
			row(n, paperNames[i], spread(s.Bias, s.SD), kalmanSpread(exact, i), paper[size][i], fmt.Sprintf("%.0e", gap), result.Failed)
			panels[i].curves = append(panels[i].curves, smoothHistogram(fmt.Sprint(n, " rows"), own))
		}
	}
	return e.draw("paper-linear", panels...)
}

// information measures the relative Frobenius error of the observed information, in the paper's
// parameters, against Kalman's at the same estimates and against Kalman's at the true values.
func (e *experiments) information(ctx context.Context) error {
	const n = 4000
	truncations := []estimate.Numerics{{Truncation: "auto"}, {Truncation: "plain", Order: 36, Box: map[string][2]float64{"x": {-15, -1}}}}
	header("Truncation", "Against Kalman at", "Median", "Smallest", "Largest")
	for _, numerics := range truncations {
		var errors [2][]float64
		for index := range max(e.replications/5, 1) {
			_, y, err := e.simulate(ctx, family("gaussian"), linearTruth, n, index)
			if err != nil {
				return err
			}
			f, err := fit(ctx, estimate.Request{Model: family("gaussian"), Fixed: knownNoise, Numerics: numerics}, y)
			if err != nil {
				return err
			}
			got, err := inference.Information(ctx, f.Problem, f.Result, inference.InformationRequest{}, estimate.Run{})
			if err != nil {
				return err
			}
			// At a maximum the information changes parameters by the Jacobian of (mu, phi, sigma).
			theta := f.Problem.Theta(f.Result)
			mu, phi := theta[0], theta[1]
			jacobian, own := mat.NewDense(3, 3, []float64{1 / (1 - phi), mu / (1 - phi), 0, 0, 1, 0, 0, 0, 1}), mat.NewDense(3, 3, nil)
			own.Apply(func(i, j int, _ float64) float64 { return float64(got.Information[i][j]) }, own)
			var changed mat.Dense
			changed.Product(jacobian.T(), own, jacobian)
			for i, at := range [][]float64{{mu * (1 - phi), phi, theta[2]}, paperTruth} {
				exact := mat.NewDense(3, 3, reference.Hessian(func(v []float64) float64 {
					return -reference.AR1LogLikelihood(y, v[0]/(1-v[1]), v[1], v[2], 1) / n
				}, at, 5e-4))
				own.Sub(&changed, exact)
				errors[i] = append(errors[i], own.Norm(2)/exact.Norm(2))
			}
		}
		for i, at := range []string{"the estimates", "the true values"} {
			slices.Sort(errors[i])
			share := func(p float64) string { return fmt.Sprintf("%.2g", stat.Quantile(p, stat.Empirical, errors[i], nil)) }
			row("`"+numerics.Truncation+"`", at, share(0.5), share(0), share(1))
		}
	}
	return nil
}
