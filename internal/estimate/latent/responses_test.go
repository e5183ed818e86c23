package latent_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

func responses(t *testing.T, f *latent.Fit, r latent.ResponseRequest) *latent.Table {
	t.Helper()
	impulses, _, err := f.CheckResponses(r)
	must(t, err)
	table, err := impulses.Responses(t.Context(), r)
	must(t, err)
	return table
}

func TestResponsesOfAnAutoregressionHaveTheDeltaMethodsBands(t *testing.T) {
	for _, engine := range []string{"kalman", "grid"} {
		req := estimate.Request{Model: json.RawMessage(gaussian), Numerics: estimate.Numerics{Engine: engine}}
		p, res := estimatetest.Fit(t, req, column(gappy(t, linear, 300)))
		table := responses(t, &latent.Fit{Problem: p, Result: res}, latent.ResponseRequest{Horizon: 6, Level: 0.9})
		phi, sigma, v := res.Parameters[1].Estimate, res.Parameters[2].Estimate, res.Covariance.Matrix
		for lag := range 6 {
			j := float64(lag)
			a, b := sigma*j*math.Pow(phi, j-1), math.Pow(phi, j)
			stdError := math.Sqrt(a*a*float64(v[1][1]) + 2*a*b*float64(v[1][2]) + b*b*float64(v[2][2]))
			near(t, "the response", table.Column("y_x")[lag], sigma*b, 1e-12)
			near(t, "its error", table.Column("x_x_std_error")[lag], stdError, 1e-12)
			near(t, "its band", table.Column("x_x_lower")[lag], sigma*b-1.6448536269514722*stdError, 1e-12)
		}
	}
}

func pair(t *testing.T, first, second string) *dataset.Table {
	return dataset.NewTable(
		dataset.Floats(first, estimatetest.Simulate(t, gaussian, linear, 30, 1)), dataset.Floats(second, estimatetest.Simulate(t, gaussian, linear, 30, 2)))
}

func TestResponsesPassThroughObservedColumns(t *testing.T) {
	const model = `{"family": "custom", "parameters": {"a": {"start": 0.5}}, "states": {"x": {"transition": "normal(a*lag(x) + 0.1*lag(w), 2)"}},
		"observations": {"y": "normal(x + 0.3*lag(y, 2), 3)", "w": "normal(0.4*lag(y) - lag(x), 1)"}}`
	table := responses(t, evaluate(t, model, map[string]float64{"a": 0.5}, pair(t, "y", "w")), latent.ResponseRequest{Horizon: 8})
	for shock, e := range map[string][3]float64{"x": {2, 0, 0}, "y": {0, 3, 0}, "w": {0, 0, 1}} {
		var x, y, earlier, w float64
		for lag := range 8 {
			next := 0.5*x + 0.1*w + e[0]
			x, y, earlier, w = next, next+0.3*earlier+e[1], y, 0.4*y-x+e[2]
			e = [3]float64{}
			for variable, want := range map[string]float64{"x": x, "y": y, "w": w} {
				near(t, variable+" to "+shock, table.Column(variable + "_" + shock)[lag], want, 1e-12)
			}
		}
	}
}

func TestResponsesKeepTheirNamesApart(t *testing.T) {
	const model = `{"family": "custom", "parameters": {"r": {"start": 0.5}},
		"states": {"a": {"transition": "normal(r*lag(a), 1)"}, "a_a": {"transition": "normal(r*lag(a), 2)"}},
		"observations": {"y": "normal(a, 1)", "w": "normal(a_a, 1)"}}`
	f := evaluate(t, model, map[string]float64{"r": 0.5}, pair(t, "y", "w"))
	table := responses(t, f, latent.ResponseRequest{Variables: []string{"a,a_a"}})
	for name, want := range map[string]float64{"a_a": 0.5, "a_a:a": 0.5, "a:a_a": 0, "a_a_a_a": 0} {
		near(t, name, table.Column(name)[1], want, 0)
	}
	_, _, err := f.CheckResponses(latent.ResponseRequest{Shocks: []string{"b"}})
	estimatetest.Refused(t, err, fault.Invalid, "/shocks")
}

func TestOnlyLinearModelsHaveResponses(t *testing.T) {
	y := column(estimatetest.Simulate(t, sv, volatility, 30, 1))
	const squaredLag = `{"family": "custom", "parameters": {"r": {"start": 0.5}}, "states": {"x": {"transition": "normal(r*lag(x), 1)"}},
		"observations": {"y": "normal(x + lag(y)^2, 1)"}}`
	for model, theta := range map[string]map[string]float64{sv: volatility, squaredLag: {"r": 0.5}} {
		if _, err := evaluate(t, model, theta, y).Impulses(); fault.As(err) == nil || !strings.Contains(err.Error(), "linear Gaussian") {
			t.Errorf("%s: got %v", model, err)
		}
	}
}
