package main

import (
	"context"
	"math"

	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/study"
)

const coverageRows = 2000

// bankruptcies holds the paper's estimates of the Poisson model.
var bankruptcies = values{"mu": 1.5243, "phi": 0.9106, "sigma": 0.3436}

// coverage measures how often 95% Wald intervals hold the true values.
func (e *experiments) coverage(ctx context.Context) error {
	header("Model", "`mu`", "`phi`", "`sigma`", "Failed")
	for _, c := range []struct {
		family       string
		truth, fixed values
	}{{"gaussian", linearTruth, knownNoise}, {"sv", state, nil}, {"poisson", bankruptcies, nil}} {
		result, _, err := e.study(ctx, study.Request{Model: family(c.family), Parameters: c.truth, Fixed: c.fixed, N: coverageRows, Replications: e.coverageReplications})
		if err != nil {
			return err
		}
		of := func(name string) string { return percent(summary(result, name).Coverage) }
		row("`"+c.family+"`", of("mu"), of("phi"), of("sigma"), result.Failed)
	}
	return nil
}

// misspecified fits persistent counts as if they were independent. The law of one count is still
// right, so the estimates tend to mu and to the state's stationary sd, but the scores are
// autocorrelated.
func (e *experiments) misspecified(ctx context.Context) error {
	header("Covariance", "`mu`", "`sigma`", "Failed")
	for _, covariance := range []inference.InformationRequest{
		{Kind: inference.Observed}, {Kind: inference.Sandwich},
		{Kind: inference.HAC, Kernel: "bartlett"}, {Kind: inference.HAC, Kernel: "parzen"}, {Kind: inference.HAC, Kernel: "quadratic_spectral"},
	} {
		result, _, err := e.study(ctx, study.Request{
			Model: family("poisson"), Parameters: bankruptcies, N: coverageRows, Replications: e.replications, Covariance: covariance,
			Fixed: values{"phi": 0}, Truth: values{"sigma": bankruptcies["sigma"] / math.Sqrt(1-bankruptcies["phi"]*bankruptcies["phi"])},
		})
		if err != nil {
			return err
		}
		name := "`" + covariance.Kind + "`"
		if covariance.Kernel != "" {
			name += ", `" + covariance.Kernel + "`"
		}
		row(name, percent(summary(result, "mu").Coverage), percent(summary(result, "sigma").Coverage), result.Failed)
	}
	return nil
}
