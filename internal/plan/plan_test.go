package plan_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/fault"
)

func request(t *testing.T, model, numerics string) (r estimate.Request) {
	et.Must(t, json.Unmarshal(fmt.Appendf(nil, `{"model": {%s}, "numerics": {%s}}`, model, numerics), &r))
	return r
}

func custom(states, observation string) string {
	return `"family": "custom", "parameters": {"s": {"min": 0}}, "states": {` + states + `}, "observations": {"y": "` + observation + `"}`
}

const (
	gaussian = `"family": "gaussian", "y": "y"`
	oneState = `"x": {"transition": "normal(0.7*lag(x), s)"}`
	fourMore = `, "a": {"transition": "lag(x)"}, "b": {"transition": "lag(a)"}, "c": {"transition": "lag(b)"}, "d": {"transition": "lag(c)"}`
)

func counts(t *testing.T) *dataset.Table {
	return et.Column(et.Simulate(t, `{"family": "poisson"}`, map[string]float64{"mu": 2, "phi": 0.8, "sigma": 0.4}, 60, 1))
}

func TestTheDescriptionChoosesTheEngine(t *testing.T) {
	for _, c := range []struct{ model, numerics, want string }{
		{gaussian, ``, "kalman"},
		{gaussian, `"tolerance": 0.01`, "kalman"},
		{gaussian, `"engine": "grid"`, "grid"},
		{gaussian, `"truncation": "auto"`, "grid"},
		{gaussian, `"truncation": "plain", "order": 8, "box": {"x": [-5, 25]}`, "grid"},
		{custom(oneState+fourMore, "normal(x + s*d, 1)"), ``, "kalman"},
		{custom(oneState, "normal(x^2, 1)"), ``, "grid"},
		{`"family": "poisson", "y": "y"`, ``, "grid"},
		{`"family": "regime", "y": "y"`, ``, "finite"},
		{`"family": "hawkes", "y": "y"`, ``, "affine"},
	} {
		p, err := estimate.Prepare(request(t, c.model, c.numerics), counts(t), estimate.Limits{})
		et.Must(t, err)
		if got := p.Engine.Traits().Name; got != c.want {
			t.Errorf("{%s} with {%s} gets the engine %s, want %s", c.model, c.numerics, got, c.want)
		}
	}
}

func TestAnEngineThatCannotServeIsRefused(t *testing.T) {
	for _, c := range []struct{ model, numerics, pointer string }{
		{gaussian, `"engine": "kalmann"`, "/numerics/engine"},
		{gaussian, `"engine": "finite"`, "/numerics/engine"},
		{gaussian, `"engine": "kalman", "truncation": "auto"`, "/numerics/engine"},
		{`"family": "poisson", "y": "y"`, `"engine": "kalman"`, "/numerics/engine"},
		{custom(oneState+fourMore, "normal(x + s*d, 1)"), `"truncation": "auto"`, "/numerics/truncation"},
		{custom(oneState+fourMore, "normal(x*d, 1)"), ``, "/model"},
	} {
		_, err := estimate.Prepare(request(t, c.model, c.numerics), counts(t), estimate.Limits{})
		et.Refused(t, err, fault.Invalid, c.pointer)
	}
}

func TestKalmanAndThePapersRecursionAgree(t *testing.T) {
	const second = `, "w": {"transition": "normal(0.3*lag(w) + 0.5*lag(x), 1)"}`
	table := counts(t)
	table.Column("y").Numbers[7] = math.NaN()
	for _, model := range []string{
		gaussian,
		gaussian + `, "state": "random_walk"`,
		custom(`"x": {"transition": "normal(0.7*lag(x), s)", "initial": "normal(1, 2)"}`, "normal(8 + x - 0.4*lag(x), 2)"),
		custom(oneState+second, "normal(8 + x + w, 2)"),
		custom(`"x": {"transition": "normal(lag(x), s)", "initial": "flat"}, "w": {"transition": "normal(0.3*lag(w), 2)"}`, "normal(x + w, 2)"),
	} {
		var paths []*latent.Paths
		var results []*estimate.Result
		for _, numerics := range []string{``, `"engine": "grid", "tolerance": 1e-6`} {
			p, res := et.Fit(t, request(t, model, numerics), table)
			filtered, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
			et.Must(t, err)
			paths, results = append(paths, filtered), append(results, res)
		}
		et.Near(t, model+": the maximum", results[0].LogLikelihood, results[1].LogLikelihood, 2e-6)
		for i, parameter := range results[0].Parameters {
			stdError := float64(parameter.StdError)
			et.Near(t, model+": "+parameter.Name, parameter.Estimate, results[1].Parameters[i].Estimate, 0.01*stdError)
			et.Near(t, model+": its error", stdError, float64(results[1].Parameters[i].StdError), 0.01*stdError)
		}
		for _, column := range []string{"log_likelihood", "x_predicted_upper", "x_filtered_sd", "x_smoothed_mean", "y_smoothed_mean", "y_residual"} {
			for k, value := range paths[0].Column(column) {
				et.Near(t, fmt.Sprint(model, ": ", column, " at row ", k), value, paths[1].Column(column)[k], 5e-3)
			}
		}
	}
}
