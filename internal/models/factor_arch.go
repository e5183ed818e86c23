package models

import (
	"encoding/json"
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

type factorArchOptions struct {
	Y names `json:"y"`
}

func init() {
	register(family[factorArchOptions]{
		Info: Info{
			Name: "factor_arch", Summary: "Returns that share a factor whose variance follows its own last square.",
			Equations: []string{"x_k ~ normal(0, √(omega + arch x²_{k-1}))", "y_k ~ normal(loading_<y> x_k, tau_<y>)",
				"the first loading is 1"},
			Options:    []Option{severalY},
			Parameters: []string{"omega", "arch", "loading_<y>", "tau_<y>"},
			Example:    json.RawMessage(`{"model": {"family": "factor_arch", "y": ["y1", "y2"]}}`), ExampleData: "sim_factor_arch.csv",
		},
		build: buildFactorArch,
	})
}

func buildFactorArch(o *factorArchOptions, d *data) (*Model, error) {
	ys, b := d.several(o.Y, d.returns), newBuilder(d)
	x, lag := b.state("x")
	omega, arch := b.parameter(positive("omega")), b.parameter(system.Parameter{Name: "arch", Max: 1, Closed: true})
	b.States[0].Transition = law.Normal.Of(b.Graph.Const(0), omega.Add(arch.Mul(lag.Square())).Sqrt())
	for _, y := range ys {
		b.observe(y, law.Normal.Of(b.parameter(unbounded("loading_"+y.name, 0)).Mul(x), b.parameter(positive("tau_"+y.name))))
	}
	m, err := b.model()
	if err != nil {
		return nil, err
	}
	m.Parameters[2].Held = new(1.0) // the first loading
	m.PowerTails = true
	m.Starts = func(given []float64) [][]float64 { return [][]float64{startFactorArch(ys, given)} }
	return m, nil
}

// startFactorArch takes most of the first principal component for the factor. θ is omega, arch,
// and then each series' loading and tau.
func startFactorArch(ys []*column, given []float64) []float64 {
	const arch, share, minNoise = 0.3, 0.8, 0.1 // mild ARCH, and shares of variance that keep each tau off 0
	theta, score := make([]float64, len(given)), guess.Components(valuesOf(ys), 1)[0]
	// The factor's sd is unit, and with a loading of the other sign it is −unit.
	unit := math.Sqrt(given[0] / (1 - arch))
	for i, y := range ys {
		values := guess.Present(y.values)
		common := math.Sqrt(share) * slopeOn(score, y)
		noise := max(floats.Dot(values, values)/float64(len(values))-common*common, minNoise*math.Pow(guess.Spread(values), 2))
		theta[2+2*i], theta[3+2*i] = common, math.Sqrt(noise)
		if loading := given[2+2*i]; math.IsNaN(unit) && math.Abs(loading) > 0 && common != 0 {
			unit = common / loading
		}
	}
	if math.IsNaN(unit) {
		unit = 1
	}
	theta[0], theta[1] = unit*unit*(1-arch), arch
	for i := range ys {
		theta[2+2*i] /= unit
	}
	return theta
}
