package models_test

import (
	"encoding/json"
	"testing"

	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/fault"
)

func TestARunOfZeroReturnsIsNotFollowedForEver(t *testing.T) {
	const model = `{"family": "sv", "y": "y"}`
	truth := map[string]float64{"mu": 0, "phi": 0.97, "sigma": 0.2}
	y, req := estimatetest.Simulate(t, model, truth, 400, 1), estimate.Request{Model: json.RawMessage(model)}

	clear(y[100:104])
	_, res := estimatetest.Fit(t, req, estimatetest.Column(y))
	estimatetest.Warned(t, res.Warnings)

	clear(y[100:125])
	_, res = estimatetest.Fit(t, req, estimatetest.Column(y))
	if res.Converged || res.Iterations > 40 {
		t.Errorf("after %d iterations, converged is %v: %v", res.Iterations, res.Converged, res.Warnings)
	}

	clear(y[100:140])
	_, err := estimate.Prepare(req, estimatetest.Column(y), estimate.Limits{})
	estimatetest.Refused(t, err, fault.Invalid, "/fixed/sigma")
	req.Fixed = truth
	_, res = estimatetest.Fit(t, req, estimatetest.Column(y))
	estimatetest.Warned(t, res.Warnings, "many_zeros")
}
