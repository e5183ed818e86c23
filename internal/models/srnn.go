package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

type srnnOptions struct {
	Y      string `json:"y"`
	Hidden int    `json:"hidden"`
}

// mostHidden keeps the 6·hidden + 4 parameters within the default limit.
const mostHidden = 32

func init() {
	register(family[srnnOptions]{
		Info: Info{
			Name: "srnn", Summary: "A stochastic recurrent network: the transition and the observation are both learnt.",
			Equations: []string{"x_k ~ normal(f(x_{k-1}), sigma)", "y_k ~ normal(g(x_k), tau)", "f(x) = f_a0 + Σ_j f_a<j> tanh(f_b<j> x + f_c<j>), and g likewise"},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The observed column."},
				{Name: "hidden", Type: "integer", Default: 4, Description: "The number of tanh units in each network."},
			},
			Parameters: []string{"f_a0", "f_a<j>", "f_b<j>", "f_c<j>", "sigma", "g_a0", "g_a<j>", "g_b<j>", "g_c<j>", "tau"},
			Example:    json.RawMessage(`{"model": {"family": "srnn", "y": "y"}}`), ExampleData: "sim_linear.csv",
		},
		observed: func(o *srnnOptions) []string { return []string{o.Y} },
		build:    buildSRNN,
	})
}

func buildSRNN(o *srnnOptions, d *data) (*Model, error) {
	hidden := cmp.Or(o.Hidden, 4)
	if hidden < 1 || hidden > mostHidden {
		return nil, fault.At("/model/hidden", "hidden is a number of units from 1 to %d", mostHidden)
	}
	y, b := d.observation(o.Y, "/model/y"), newBuilder(d)
	network := func(name string, x *formula.Expr, unit float64) *formula.Expr {
		sum := b.parameter(unbounded(name+"_a0", unit))
		for j := 1; j <= hidden; j++ {
			weight := func(letter string, scale float64) *formula.Expr {
				return b.parameter(unbounded(fmt.Sprintf("%s_%s%d", name, letter, j), scale))
			}
			sum = sum.Add(weight("a", unit).Mul(weight("b", 1).Mul(x).Add(weight("c", 1)).Tanh()))
		}
		return sum
	}
	x, lag := b.state("x")
	sd := spreadOf(y.whole)
	b.States[0].Transition = law.Normal.Of(network("f", lag, 1), b.parameter(positive("sigma")))
	b.observe(y, law.Normal.Of(network("g", x, sd), b.parameter(positive("tau"))))
	m, err := b.model()
	if err != nil {
		return nil, err
	}
	m.Unidentified = true
	m.Starts = func([]float64) [][]float64 { return [][]float64{startSRNN(y.values, hidden)} }
	return m, nil
}

// startSRNN makes the networks follow the best linear model, with a state of unit variance.
func startSRNN(y []float64, hidden int) []float64 {
	fit := unknownFit()
	fit.maximise(y)
	sd := spreadOf(y)
	phi := min(max(fit.phi, -0.98), 0.98)
	signal := min(max(math.Sqrt(fit.variance/(1-fit.phi*fit.phi)), sd/3), sd)
	theta := append(lineNetwork(hidden, 0, phi), math.Sqrt(1-phi*phi))
	return append(append(theta, lineNetwork(hidden, fit.mu, signal)...), max(math.Sqrt(fit.noise), sd/10))
}

// lineNetwork returns weights that follow a line over three sd of the state. Each unit bends at a
// place of its own, so that the units do not start alike.
func lineNetwork(hidden int, intercept, slope float64) []float64 {
	const reach = 3.0
	n := float64(hidden)
	steepness := min(n/8, 1)
	weights, rise := []float64{intercept}, 0.0
	for j := range hidden {
		middle := 1.5 * reach * (2*float64(j) + 1 - n) / n
		weights, rise = append(weights, 0, steepness, -steepness*middle), rise+math.Tanh(steepness*(1-middle))
	}
	for j := range hidden {
		weights[1+3*j] = slope / rise
	}
	return weights
}
