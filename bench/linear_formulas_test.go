package bench

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/estimate/latent"
)

// generatedShocks is the number of shocks, and of observed columns, as in Smets and Wouters's model.
const generatedShocks = 7

// generated returns a model in which each of n variables depends on the lags of all, and in a dsge on
// their present values and leads too. Each shock has three parameters, and each of the matrices one.
func generated(family string, n int) (model json.RawMessage, theta map[string]float64) {
	rng := rand.New(rand.NewPCG(1, 1))
	var variables, shocks, equations []string
	for i := range n {
		variables = append(variables, fmt.Sprintf("x%d", i))
	}
	// mix is a row of a random matrix whose roots lie within about 1.
	mix := func(form string) string {
		terms := make([]string, n)
		for j, name := range variables {
			terms[j] = fmt.Sprintf("%.15g*"+form, rng.NormFloat64()/math.Sqrt(float64(n)), name)
		}
		return "(" + strings.Join(terms, " + ") + ")"
	}
	theta = map[string]float64{"behind": 0.5}
	if family == "dsge" {
		theta["ahead"], theta["now"] = 0.3, 0.2
	}
	states, observations, parameters := map[string]any{}, map[string]string{}, map[string]any{}
	for i, name := range variables {
		right := "behind*" + mix("lag(%s)")
		if family == "dsge" {
			right += " + ahead*" + mix("lead(%s)") + " + now*" + mix("%s")
		}
		if i < generatedShocks {
			right = fmt.Sprintf("rho%d*lag(%s) + sigma%[1]d*e%[1]d", i, name)
			shocks = append(shocks, fmt.Sprintf("e%d", i))
			observations[fmt.Sprintf("y%d", i)] = fmt.Sprintf("normal(%s, tau%d)", mix("%s"), i)
			theta[fmt.Sprintf("rho%d", i)], theta[fmt.Sprintf("sigma%d", i)], theta[fmt.Sprintf("tau%d", i)] = 0.95-0.05*float64(i), 1, 0.1
		}
		equations, states[name] = append(equations, name+" = "+right), map[string]string{"transition": right}
	}
	for name, value := range theta {
		parameters[name] = map[string]float64{"start": value, "min": 0}
	}
	options := map[string]any{"family": family, "parameters": parameters, "shocks": shocks, "observations": observations}
	if family == "dsge" {
		options["variables"], options["equations"] = variables, equations
	} else {
		options["states"] = states
	}
	return must(json.Marshal(options)), theta
}

// BenchmarkGenerated times dense linear models on 200 rows: reading and checking the request, one
// simulation, and one likelihood with its gradient.
func BenchmarkGenerated(b *testing.B) {
	for _, family := range []string{"dsge", "custom"} {
		for _, n := range []int{40, 300} {
			b.Run(fmt.Sprintf("%s/%d", family, n), func(b *testing.B) { benchmarkGenerated(b, family, n) })
		}
	}
}

func benchmarkGenerated(b *testing.B, family string, n int) {
	model, truth := generated(family, n)
	simulate := func() *latent.Table {
		return must(latent.Simulate(b.Context(), latent.SimulationRequest{Model: model, Parameters: truth, N: 200, Seed: 1}, estimate.Limits{}))
	}
	var columns []*dataset.Column
	for _, path := range simulate().Columns {
		if strings.HasPrefix(path.Name, "y") {
			columns = append(columns, dataset.Floats(path.Name, path.Values))
		}
	}
	prepare := func() *estimate.Problem {
		return must(estimate.Prepare(estimate.Request{Model: model}, dataset.NewTable(columns...), estimate.Limits{}))
	}
	b.Run("prepare", func(b *testing.B) {
		for b.Loop() {
			prepare()
		}
	})
	b.Run("simulate", func(b *testing.B) {
		for b.Loop() {
			simulate()
		}
	})
	b.Run("gradient", func(b *testing.B) {
		p := prepare()
		var theta []float64
		for _, name := range p.Model.ParameterNames() {
			theta = append(theta, truth[name])
		}
		likelihood := must(p.Engine.Likelihood(engine.Options{Free: p.Free}))
		evaluate := func() { must(likelihood.Evaluate(b.Context(), theta, engine.Want{Order: engine.Gradient})) }
		evaluate() // compiles the coefficients, which a fit does once
		for b.Loop() {
			evaluate()
		}
	})
}
