package study_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/study"
	"lmmd/internal/fault"
)

var must, near = estimatetest.Must, estimatetest.Near

type values = map[string]float64

// ofTheMean is a study whose one estimate is the mean of 50 normal values with sd 1.
func ofTheMean(replications int) study.Request {
	return study.Request{
		Model: json.RawMessage(`{"family": "gaussian"}`), Parameters: values{"mu": 3, "phi": 0, "sigma": 0.6, "tau": 0.8},
		Fixed: values{"phi": 0, "sigma": 0.6, "tau": 0.8}, Derived: map[string]string{"double": "2*mu"},
		N: 50, Seed: 7, Replications: replications,
	}
}

func prepare(t *testing.T, r study.Request) *study.Study {
	t.Helper()
	// Requests reach workers as JSON.
	var stored study.Request
	must(t, json.Unmarshal([]byte(encode(t, r)), &stored))
	s, err := study.Prepare(stored, estimate.Limits{})
	must(t, err)
	return s
}

func run(t *testing.T, r study.Request) *study.Result {
	t.Helper()
	result, err := prepare(t, r).Run(t.Context(), 2, nil)
	must(t, err)
	return result
}

func encode(t *testing.T, v any) string {
	text, err := json.Marshal(v)
	must(t, err)
	return string(text)
}

func TestAStudyOfAMeanHasTheKnownAnswer(t *testing.T) {
	result, sd := run(t, ofTheMean(400)), 1/math.Sqrt(50)
	for i, got := range result.Parameters {
		scale := float64(1 + i)
		near(t, "truth", float64(got.Truth), 3*scale, 0)
		near(t, "bias", float64(got.Bias), 0, 3*scale*sd/20)
		near(t, "sd", float64(got.SD), scale*sd, 0.11*scale*sd)
		near(t, "RMSE", float64(got.RMSE), math.Sqrt(float64(got.Bias*got.Bias+got.SD*got.SD*399/400)), 1e-12)
		near(t, "standard error", float64(got.MeanStdError), scale*sd, 1e-5)
		near(t, "coverage", float64(got.Coverage), 0.95, 0.033)
		near(t, "upper quantile", float64(got.Upper), scale*(3+1.96*sd), 0.4*scale*sd)
	}
	if estimatetest.Warned(t, result.Warnings); len(result.Parameters) != 2 || result.Failed != 0 {
		t.Errorf("got %+v", result)
	}
}

func TestReplicationsDependOnlyOnSeedAndIndex(t *testing.T) {
	r := ofTheMean(12)
	var apart []study.Replication
	for index := r.Replications - 1; index >= 0; index-- {
		one, err := prepare(t, r).Replicate(t.Context(), index, estimate.Run{})
		must(t, err)
		var stored study.Replication
		must(t, json.Unmarshal([]byte(encode(t, one)), &stored))
		apart = append(apart, stored)
	}
	want := encode(t, run(t, r))
	if got := encode(t, prepare(t, r).Summarise(apart)); got != want {
		t.Errorf("apart %s\ntogether %s", got, want)
	}
	simulated := estimatetest.Simulate(t, string(r.Model), r.Parameters, r.N, r.Seed)
	near(t, "first replication", float64(apart[11].Estimates[0].Estimate), stat.Mean(simulated, nil), 1e-4)
	if r.Seed++; encode(t, run(t, r)) == want {
		t.Error("another seed gave the same table")
	}
}

func TestHACCoversBetterUnderAWrongModel(t *testing.T) {
	r := ofTheMean(100)
	r.N, r.Parameters = 400, values{"mu": 3, "phi": 0.7, "sigma": 0.65, "tau": 0.4}
	plain := run(t, r).Parameters[0].Coverage
	r.Covariance.Kind = "hac"
	if robust := run(t, r).Parameters[1].Coverage; plain > 0.75 || robust < 0.85 {
		t.Errorf("coverage is %g with the observed information and %g with hac", plain, robust)
	}
}

func TestAnotherModelAndFailures(t *testing.T) {
	r := study.Request{
		Model: json.RawMessage(`{"family": "poisson"}`), Parameters: values{"mu": -3, "phi": 0, "sigma": 0.1}, N: 20, Replications: 20,
		FitModel: json.RawMessage(`{"family": "gaussian"}`), Fixed: values{"phi": 0, "sigma": 0.05}, Truth: values{"mu": 0.05},
	}
	// About a third of the series are all zero.
	got := run(t, r)
	if got.Failed < 2 || got.Failed > 14 || got.Parameters[0].Intervals != 20-got.Failed || got.Failures[0].Error == "" {
		t.Errorf("got %+v", got)
	}
	near(t, "given truth", float64(got.Parameters[0].Truth), 0.05, 0)
	near(t, "bias with no truth", float64(got.Parameters[1].Bias), math.NaN(), 0)
	near(t, "coverage with no truth", float64(got.Parameters[1].Coverage), math.NaN(), 0)
	estimatetest.Warned(t, got.Warnings, "replications_failed", "no_truth")
}

func TestABootstrapKeepsCovariatesAndGaps(t *testing.T) {
	r := ofTheMean(1)
	y, z := estimatetest.Simulate(t, string(r.Model), r.Parameters, 60, 1), make([]float64, 60)
	for k := range y {
		if z[k] = float64(k % 7); k%3 == 1 {
			y[k] = math.NaN()
		}
	}
	req := estimate.Request{Model: json.RawMessage(`{"family": "gaussian", "y": "y", "covariates": ["z"]}`), Fixed: r.Fixed}
	p, res := estimatetest.Fit(t, req, estimatetest.Column(y).With(dataset.Floats("z", z)))
	r, err := study.Bootstrap(p, res, 200, 1)
	must(t, err)
	for _, got := range run(t, r).Parameters {
		want := res.Parameters[slices.IndexFunc(res.Parameters, func(p estimate.Parameter) bool { return p.Name == got.Name })]
		near(t, "truth", float64(got.Truth), want.Estimate, 0)
		// In a regression with known noise the standard error depends on the design alone.
		near(t, "standard error", float64(got.MeanStdError/want.StdError), 1, 1e-4)
		near(t, "sd", float64(got.SD/want.StdError), 1, 0.16)
	}
}

func TestRefusals(t *testing.T) {
	for pointer, spoil := range map[string]func(*study.Request){
		"/replications":    func(r *study.Request) { r.Replications = 0 },
		"/n":               func(r *study.Request) { r.N = 0 },
		"/level":           func(r *study.Request) { r.Level = 95 },
		"/covariance/kind": func(r *study.Request) { r.Covariance.Kind = "robust" },
		"/parameters":      func(r *study.Request) { r.Parameters["phi"] = 2 },
		"/fixed":           func(r *study.Request) { r.Fixed["mu"] = 3 },
		"/derived":         func(r *study.Request) { r.Derived["bad"] = "nu" },
		"/truth/nu":        func(r *study.Request) { r.Truth = values{"nu": 1} },
		"/fit_model":       func(r *study.Request) { r.FitModel = json.RawMessage(`{"family": "poisson"}`) },
	} {
		r := ofTheMean(10)
		spoil(&r)
		_, err := study.Prepare(r, estimate.Limits{})
		estimatetest.Refused(t, err, fault.Invalid, pointer)
	}
}

func TestCancellingIsNotAFailedReplication(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := prepare(t, ofTheMean(1000)).Run(ctx, 2, func(int) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
