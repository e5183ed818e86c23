package models

import (
	"encoding/json"
	"math"

	"lmmd/internal/law"
	"lmmd/internal/models/guess"
)

func init() {
	register(family[predictorOptions]{
		Info: Info{
			Name: "gaussian", Summary: "A level or trend observed with normal noise.",
			Equations:  predictorEquations("y_k ~ normal(e_k, tau)"),
			Options:    predictorInfo(),
			Parameters: []string{"mu", "phi", "sigma", "b_<column>", "g_<column>", "tau"},
			Example:    json.RawMessage(`{"model": {"family": "gaussian", "y": "flow", "state": "random_walk"}}`), ExampleData: "nile.csv",
		},
		build: func(o *predictorOptions, d *data) (*Model, error) {
			y := d.observation(o.Y, "/model/y")
			p := newPredictor(newBuilder(d), o)
			p.observe(y, law.Normal.Of(p.e, p.parameter(positive("tau"))))
			return p.finish(func() proxy {
				return proxy{e: y.values, noise: math.NaN(), unit: guess.Spread(y.values), exact: true}
			})
		},
	})
}
