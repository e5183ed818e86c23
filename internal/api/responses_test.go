package api

import (
	"math"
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
