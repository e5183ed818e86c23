package api

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"lmmd/internal/api/apitest"
)

func TestResponsesOfAStoredFit(t *testing.T) {
	c := start(t, setup{})
	fit := c.Run("/fits", object{"model": object{"family": "gaussian", "y": "flow"}, "data": object{"csv": string(nile(t))}})
	path := "/fits/" + fit.ID() + "/responses"
	phi, sigma := fit.Number("result.parameters.1.estimate"), fit.Number("result.parameters.2.estimate")
	c.Get(path+"?horizon=4").Near("columns.flow_x.3", sigma*math.Pow(phi, 3), 1e-9).
		Near("columns.x_x_std_error.0", fit.Number("result.parameters.2.std_error"), 1e-9)
	c.Get(path+"?variables=flow&shocks=x").Want("columns.x_x", nil).Want("columns.lag.19", 19)

	c.Do(422, "GET "+path+"?covariance=sandwich", nil)
	sandwich := c.Run("/fits/"+fit.ID()+"/information", object{"kind": "sandwich"})
	c.Get(path+"?covariance=sandwich").Near("columns.x_x_std_error.0", sandwich.Number("result.std_errors.2"), 1e-9)

	for _, query := range []string{"horizon=0", "horizon=10001", "level=1", "variables=z", "shocks=flow"} {
		c.Do(422, "GET "+path+"?"+query, nil)
	}
	c.Do(422, "GET /fits/"+c.Run("/fits", apitest.Fit(1, 100)).ID()+"/responses", nil)
}

func TestPlotsOfManyVariablesAndOfOriginalUnits(t *testing.T) {
	c := start(t, setup{})
	states := object{}
	for i := range 20 {
		states[fmt.Sprintf("x%02d", i)] = object{"transition": fmt.Sprintf("normal(0.5*lag(x%02d), s)", (i+19)%20)}
	}
	model := object{"family": "custom", "parameters": object{"s": object{"start": 1}}, "states": states, "observations": object{"flow": "normal(7 + x00, 0.1)"}}
	plots := "/fits/" + c.Run("/fits", object{"model": model, "fixed": object{"s": 0.1}, "data": object{"csv": string(nile(t)), "transform": "log"}}).ID() + "/plots/"
	for file, parts := range map[string][]string{
		"responses.svg?shock=x03&state=x15": {"shock x03", "12 of 21", "|flow|", "|x15|", "|x05|"},
		"forecast.svg?units=original":       {"Forecast: flow", "|median|", "|1000|"},
	} {
		words := svgWords(t, c.Get(plots+file).Body)
		for _, part := range parts {
			if !strings.Contains(words, part) {
				t.Errorf("%s lacks %q: %s", file, part, words)
			}
		}
	}
}

func TestTheRegressionsBandIsThatOfItsCoefficient(t *testing.T) {
	c := start(t, setup{})
	fit := c.Run("/fits", exampleRequest(t, c, object{"model": object{"family": "structural", "y": "drivers_ksi", "covariates": "law"}}, "van_drivers.csv"))
	fit.Want("result.parameters.1.name", "b_law")
	c.Get("/fits/"+fit.ID()+"/filter").Want("columns.regression_smoothed_sd.0", 0).
		Near("columns.regression_smoothed_lower.191", fit.Number("result.parameters.1.lower"), 1e-9)
	c.Do(200, "POST /fits/"+fit.ID()+"/forecasts", object{"horizon": 1, "columns": object{"law": []int{2}}}).
		Near("columns.regression_sd.0", 2*fit.Number("result.parameters.1.std_error"), 1e-9)
}
