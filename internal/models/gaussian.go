package models

import (
	"encoding/json"
	"math"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/law"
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
		observed: func(o *predictorOptions) []string { return []string{o.Y} },
		build: func(o *predictorOptions, d *data) (*Model, error) {
			y := d.observation(o.Y, "/model/y")
			p := newPredictor(newBuilder(d), o)
			p.observe(y, law.Normal.Of(p.e, p.parameter(positive("tau"))))
			return p.finish(func() sketch {
				_, sd := stat.PopMeanStdDev(present(y.values), nil)
				if !(sd > 0) {
					sd = 1
				}
				return sketch{e: y.values, noise: math.NaN(), unit: sd, exact: true}
			})
		},
	})
}
