package study_test

import (
	"encoding/json"
	"math"
	"reflect"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/estimate/study"
	"lmmd/internal/request"
)

// Each series has an effect that the fitted model lacks. The estimate of the mean is still unbiased, and only
// errors that are clustered by series allow for the effect.
func TestClusteredIntervalsCoverAtTheirLevel(t *testing.T) {
	const replications, level = 300, 0.9
	coverage := func(kind string, replications int) float64 {
		s, err := study.Prepare(study.Request{
			Model: json.RawMessage(`{"family": "custom", "parameters": {"mu": {}},
				"states": {"u": {"transition": "lag(u)", "initial": "normal(0, 1)"}}, "observations": {"y": "normal(mu + u, 1)"}}`),
			FitModel: json.RawMessage(`{"family": "gaussian", "y": "y"}`), Fixed: map[string]float64{"phi": 0, "tau": 0.5},
			Parameters: map[string]float64{"mu": 2}, N: 6, NSeries: 60, Replications: replications, Seed: 1,
			Level: level, Covariance: inference.InformationRequest{Kind: kind},
		}, estimate.Limits{})
		et.Must(t, err)
		res, err := s.Run(t.Context(), 2, nil)
		et.Must(t, err)
		return float64(res.Parameters[0].Coverage)
	}
	et.Near(t, "clustered coverage", coverage(inference.Cluster, replications), level, 3*math.Sqrt(level*(1-level)/replications))
	if byRow := coverage(inference.Sandwich, replications/5); byRow > 0.75 {
		t.Errorf("the sandwich over rows covers %g, so the study cannot tell it from the clustered one", byRow)
	}
}

// A panel of several parts has the same fit on any number of cores, and its bootstrap keeps its series.
func TestALargePanel(t *testing.T) {
	model := json.RawMessage(`{"family": "poisson", "y": "y"}`)
	truth := map[string]float64{"mu": 1, "phi": 0.7, "sigma": 0.5}
	drawn, err := latent.Simulate(t.Context(), latent.SimulationRequest{Model: model, Parameters: truth, N: 5, NSeries: 2500}, estimate.Limits{})
	et.Must(t, err)
	req := estimate.Request{Model: model}
	req.Data.Series = "series"
	p, serial := et.Fit(t, req, request.Tabulate(drawn).With(dataset.Cells("time", drawn.Time)))
	parallel, err := p.Fit(t.Context(), estimate.Run{Cores: func() int { return 3 }})
	et.Must(t, err)
	if serial.LogLikelihood != parallel.LogLikelihood || !reflect.DeepEqual(serial.Covariance, parallel.Covariance) {
		t.Errorf("one core gives %+v, and three %+v", serial, parallel)
	}
	et.Warned(t, serial.Warnings)
	for _, found := range serial.Parameters {
		et.Near(t, found.Name, found.Estimate, truth[found.Name], 4*float64(found.StdError))
	}
	r, err := study.Bootstrap(p, serial, 1, 1)
	et.Must(t, err)
	s, err := study.Prepare(r, estimate.Limits{})
	et.Must(t, err)
	again, err := s.Replicate(t.Context(), 0, estimate.Run{})
	et.Must(t, err)
	for i, found := range again.Estimates[:len(truth)] {
		et.Near(t, "the bootstrap's error of "+found.Name, float64(found.StdError/serial.Parameters[i].StdError), 1, 0.1)
	}
}
