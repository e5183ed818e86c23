package models

import (
	"encoding/json"
	"math"

	"lmmd/internal/law"
)

type countOptions struct {
	predictorOptions
	Exposure string `json:"exposure"`
}

func init() {
	options := predictorInfo(Option{Name: "exposure", Type: "column", Description: "A positive column, such as a population, that multiplies the mean."})
	observed := func(o *countOptions) []string { return []string{o.Y} }
	register(family[countOptions]{
		Info: Info{
			Name: "poisson", Summary: "Counts whose log intensity is a persistent latent state.",
			Equations: predictorEquations("y_k ~ poisson(exposure_k exp(e_k))"), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>"},
			Example:    json.RawMessage(`{"model": {"family": "poisson", "y": "van_killed", "covariates": ["law"]}}`), ExampleData: "van_drivers.csv",
		},
		observed: observed,
		build:    func(o *countOptions, d *data) (*Model, error) { return buildCounts(o, d, false) },
	})
	register(family[countOptions]{
		Info: Info{
			Name: "negative_binomial", Summary: "Counts with a persistent latent state, and more noise than Poisson's.",
			Equations: predictorEquations("y_k has mean m_k = exposure_k exp(e_k) and variance m_k + m_k²/size"), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "size"},
			Example:    json.RawMessage(`{"model": {"family": "negative_binomial", "y": "count"}}`), ExampleData: "sim_overdispersed.csv",
		},
		observed: observed,
		build:    func(o *countOptions, d *data) (*Model, error) { return buildCounts(o, d, true) },
	})
}

func buildCounts(o *countOptions, d *data, overdispersed bool) (*Model, error) {
	y := d.counts(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &o.predictorOptions)
	mean := p.e.Exp()
	var exposure *column
	if o.Exposure != "" {
		exposure = d.input(o.Exposure, "/model/exposure", 0)
		exposure.unless = y
		d.require(exposure, "an exposure is positive: leave the count empty where nothing was exposed", func(v float64) bool { return v > 0 })
		mean = mean.Mul(p.value(exposure))
	}
	if overdispersed {
		p.observe(y, law.NegativeBinomial.Of(mean, p.parameter(positive("size"))))
	} else {
		p.observe(y, law.Poisson.Of(mean))
	}
	return p.finish(func() sketch {
		s := sketchCounts(y.values, exposure)
		if overdispersed && d.Purpose == Fitting {
			// What the state leaves of the noise beyond Poisson's is about 1/size.
			fit := unknownFit()
			fit.maximise(s.e)
			extra := max(fit.noise-s.noise, s.noise/10, fit.variance/10)
			s.noise, s.rest = s.noise+extra, map[string]float64{"size": 1 / extra}
		}
		return s
	})
}

// sketchCounts reads e as the log of each count. Where counts are small it first draws them toward
// their mean, and then undoes that on the log scale.
func sketchCounts(counts []float64, exposure *column) sketch {
	size := func(k int) float64 {
		if exposure == nil {
			return 1
		}
		return exposure.values[k]
	}
	events, exposed, n := 0.5, 0.0, 0.0
	for k, y := range counts {
		if !math.IsNaN(y) {
			events, exposed, n = events+y, exposed+size(k), n+1
		}
	}
	s := sketch{e: make([]float64, len(counts)), unit: 1}
	for k, y := range counts {
		const prior = 1.0
		expected := events / exposed * size(k)
		kept := expected / (expected + prior)
		s.e[k] = math.Log(events/exposed) + math.Log((y+prior)/(expected+prior))/kept + kept/(2*expected)
		if !math.IsNaN(y) {
			s.noise += 1 / (y + prior) / kept / n
		}
	}
	return s
}
