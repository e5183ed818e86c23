// Package estimatetest shortens tests that simulate a series, fit it and check the answers.
package estimatetest

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

// Must stops the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Near stops the test unless got is within a distance of want, or both are NaN.
func Near(t testing.TB, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within || math.IsNaN(got) && math.IsNaN(want)) {
		t.Fatalf("%s is %.12g, want %.12g within %.2g", what, got, want, within)
	}
}

// Refused checks that err is a fault with the code, at or under pointer.
func Refused(t testing.TB, err error, code fault.Code, pointer string) {
	t.Helper()
	if e := fault.As(err); e == nil || e.Code != code || !strings.HasPrefix(e.Pointer, pointer) {
		t.Errorf("got the error %v, want a fault (%s) at %s", err, code, pointer)
	}
}

// Warned checks that the warnings have exactly the given codes.
func Warned(t testing.TB, warnings []fault.Warning, codes ...string) {
	t.Helper()
	var got []string
	for _, warning := range warnings {
		got = append(got, warning.Code)
	}
	if !slices.Equal(slices.Compact(slices.Sorted(slices.Values(got))), slices.Sorted(slices.Values(codes))) {
		t.Errorf("got the warnings %v, want the codes %v", warnings, codes)
	}
}

// Column returns a table whose one column is y.
func Column(y []float64) *dataset.Table { return dataset.NewTable(dataset.Floats("y", y)) }

// Simulate returns n values of a model's observed column y.
func Simulate(t testing.TB, model string, theta map[string]float64, n int, seed uint64) []float64 {
	t.Helper()
	r := latent.SimulationRequest{Model: json.RawMessage(model), Parameters: theta, N: n, Seed: seed}
	table, err := latent.Simulate(t.Context(), r, estimate.Limits{})
	Must(t, err)
	return table.Column("y")
}

// Fit prepares and fits a request.
func Fit(t testing.TB, req estimate.Request, table *dataset.Table) (*estimate.Problem, *estimate.Result) {
	t.Helper()
	p, err := estimate.Prepare(req, table, estimate.Limits{})
	Must(t, err)
	res, err := p.Fit(t.Context(), estimate.Run{})
	Must(t, err)
	return p, res
}
