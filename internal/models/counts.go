package models

import (
	"encoding/json"
	"math"
	"slices"

	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
)

type countOptions struct {
	predictorOptions
	Exposure string `json:"exposure"`
}

func init() {
	options := predictorInfo(Option{Name: "exposure", Type: "column", Description: "A positive column, such as a population, that multiplies the mean."})
	register(family[countOptions]{
		Info: Info{
			Name: "poisson", Summary: "Counts whose log intensity is a persistent latent state.",
			Equations: predictorEquations("y_k ~ poisson(exposure_k exp(e_k))"), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>"},
			Example:    json.RawMessage(`{"model": {"family": "poisson", "y": "van_killed", "covariates": ["law"]}}`), ExampleData: "van_drivers.csv",
		},
		build: func(o *countOptions, d *data) (*Model, error) { return buildCounts(o, d, false) },
	})
	register(family[countOptions]{
		Info: Info{
			Name: "negative_binomial", Summary: "Counts with a persistent latent state, and more noise than Poisson's.",
			Equations: predictorEquations("y_k has mean m_k = exposure_k exp(e_k) and variance m_k + m_k²/size"), Options: options,
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "size"},
			Example:    json.RawMessage(`{"model": {"family": "negative_binomial", "y": "count"}}`), ExampleData: "sim_overdispersed.csv",
		},
		build: func(o *countOptions, d *data) (*Model, error) { return buildCounts(o, d, true) },
	})
}

func buildCounts(o *countOptions, d *data, overdispersed bool) (*Model, error) {
	y := d.counts(o.Y, "/model/y")
	p := newPredictor(newBuilder(d), &o.predictorOptions)
	exposure := p.observeCounts(y, p.e, o.Exposure, overdispersed)
	return p.finish(func() proxy {
		s := countProxy(y.values, exposure.values)
		if overdispersed && d.Purpose == Fitting {
			// What the state leaves of the noise beyond Poisson's is about 1/size. The floors keep size finite.
			fit := guess.Unknown().In(d.firsts).Fit(s.e)
			extra := max(fit.Noise-s.noise, s.noise/10, fit.Variance/10)
			s.noise += extra
			s.rest["size"] = 1 / extra
		}
		return s
	})
}

// observeCounts gives y the mean exp(e), times the named exposure if there is one. It returns that column,
// or an empty one.
func (b *builder) observeCounts(y *column, e *formula.Expr, name string, overdispersed bool) *column {
	mean, exposure := e.Exp(), new(column)
	if name != "" {
		exposure = b.input(name, "/model/exposure", 0)
		exposure.unless = y
		b.require(exposure, "an exposure is positive: leave the count empty where nothing was exposed", func(v float64) bool { return v > 0 })
		mean = mean.Mul(b.value(exposure))
	}
	if overdispersed {
		b.observe(y, law.NegativeBinomial.Of(mean, b.parameter(positive("size"))))
	} else {
		b.observe(y, law.Poisson.Of(mean))
	}
	return exposure
}

// countProxy reads e as the log of each count over its exposure, which nil makes 1. It shrinks small
// counts toward their mean, so that 0 has a logarithm, and then undoes that on the log scale.
func countProxy(counts, exposures []float64) proxy {
	const prior = 1.0 // events added to each count
	if exposures == nil {
		exposures = slices.Repeat([]float64{1}, len(counts))
	}
	events, exposed, n := prior/2, 0.0, 0.0
	for k, y := range counts {
		if !math.IsNaN(y) {
			events, exposed, n = events+y, exposed+exposures[k], n+1
		}
	}
	s := proxy{e: make([]float64, len(counts)), unit: 1, rest: map[string]float64{}}
	for k, y := range counts {
		expected := events / exposed * exposures[k]
		kept := expected / (expected + prior)
		s.e[k] = math.Log(events/exposed) + math.Log((y+prior)/(expected+prior))/kept + kept/(2*expected)
		if !math.IsNaN(y) {
			s.noise += 1 / (y + prior) / kept / n
		}
	}
	return s
}
