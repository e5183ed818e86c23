package models

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

type srnnOptions struct {
	Y      string `json:"y"`
	Hidden int    `json:"hidden"`
}

// maxHidden keeps the 6·hidden + 4 parameters within the default limit.
const maxHidden = 32

func init() {
	register(family[srnnOptions]{
		Info: Info{
			Name: "srnn", Summary: "A stochastic recurrent network: the transition and the observation are both learnt.",
			Equations: []string{"x_k ~ normal(f(x_{k-1}), sigma)", "y_k ~ normal(g(x_k), tau)", "f(x) = f_a0 + Σ_j f_a<j> tanh(f_b<j> x + f_c<j>), and g likewise",
				"x_0 ~ normal(0, 1), and f_a<j>, f_b<j> and g_b<j> lie between −3 and 3"},
			Options: []Option{
				{Name: "y", Type: "column", Required: true, Description: "The observed column."},
				{Name: "hidden", Type: "integer", Default: 4, Description: "The number of tanh units in each network."},
			},
			Parameters: []string{"f_a0", "f_a<j>", "f_b<j>", "f_c<j>", "sigma", "g_a0", "g_a<j>", "g_b<j>", "g_c<j>", "tau"},
			Example:    json.RawMessage(`{"model": {"family": "srnn", "y": "y"}}`), ExampleData: "sim_linear.csv",
		},
		build: buildSRNN,
	})
}

// limited is a weight that sets how steep a network can be. With no limit the likelihood keeps
// rising as the units sharpen into steps that fit the noise.
func limited(name string) system.Parameter {
	return system.Parameter{Name: name, Min: -3, Max: 3, Closed: true}
}

func buildSRNN(o *srnnOptions, d *data) (*Model, error) {
	hidden := cmp.Or(o.Hidden, 4)
	if hidden < 1 || hidden > maxHidden {
		return nil, fault.At("/model/hidden", "hidden is a number of units from 1 to %d", maxHidden)
	}
	y, b := d.observation(o.Y, "/model/y"), newBuilder(d)
	network := func(name string, x *formula.Expr, unit float64) *formula.Expr {
		sum := b.parameter(unbounded(name+"_a0", unit))
		for j := 1; j <= hidden; j++ {
			label := func(letter string) string { return fmt.Sprintf("%s_%s%d", name, letter, j) }
			height := unbounded(label("a"), unit)
			if name == "f" {
				height = limited(height.Name)
			}
			sum = sum.Add(b.parameter(height).Mul(b.parameter(limited(label("b"))).Mul(x).Add(b.parameter(unbounded(label("c"), 1))).Tanh()))
		}
		return sum
	}
	x, lag := b.state("x")
	sd := guess.Spread(y.whole)
	b.States[0].Transition = law.Normal.Of(network("f", lag, 1), b.parameter(system.Parameter{Name: "sigma", Max: 1, Closed: true}))
	// A network can have several wells, and then takes arbitrarily long to reach a stationary law.
	b.States[0].Initial = new(law.Normal.Of(b.Graph.Const(0), b.Graph.Const(1)))
	tau := positive("tau")
	if d.Purpose == Fitting {
		const maxSignalToNoise = 30 // with no noise, the likelihood has a spike wherever g meets y
		tau.Min = math.Pow(10, math.Floor(math.Log10(sd/maxSignalToNoise)))
	}
	b.observe(y, law.Normal.Of(network("g", x, sd), b.parameter(tau)))
	m, err := b.model()
	if err != nil {
		return nil, err
	}
	m.Unidentified = true
	m.Starts = func([]float64) [][]float64 { return [][]float64{startSRNN(y.values, d.firsts, hidden)} }
	return m, nil
}

// startSRNN makes the networks follow the best linear model, with a state of unit variance.
func startSRNN(y []float64, firsts []int, hidden int) []float64 {
	const maxPhi, maxSigma, minSignal, minNoise = 0.98, 0.9, 1.0 / 3, 0.1 // a search is slow to leave a bound
	fit := guess.Unknown().In(firsts).Fit(y)
	sd := guess.Spread(y)
	phi := min(max(fit.Phi, -maxPhi), maxPhi)
	signal := min(max(math.Sqrt(fit.Variance/(1-fit.Phi*fit.Phi)), minSignal*sd), sd)
	theta := append(lineNetwork(hidden, 0, phi), min(math.Sqrt(1-phi*phi), maxSigma))
	return append(append(theta, lineNetwork(hidden, fit.Mu, signal)...), max(math.Sqrt(fit.Noise), minNoise*sd))
}

// lineNetwork returns weights that follow a line over three sd of the state. Each unit bends at a
// place of its own, so that the units do not start alike.
func lineNetwork(hidden int, intercept, slope float64) []float64 {
	const reach = 3.0
	n := float64(hidden)
	steepness := min(max(n/8, 0.35), 1) // more units lie closer, and each covers less
	weights, rise := []float64{intercept}, 0.0
	for j := range hidden {
		middle := 1.5 * reach * (2*float64(j) + 1 - n) / n
		weights = append(weights, 0, steepness, -steepness*middle)
		rise += math.Tanh(steepness * (1 - middle))
	}
	for j := range hidden {
		weights[1+3*j] = slope / rise
	}
	return weights
}
