//go:build unix

// Command truncations prints the tables of docs/truncations.md: the error of each truncation
// against the Kalman filter, and its cost. Run it from the root of the project.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/reference"
)

// design is a linear model with its data.
type design struct {
	file, model string
	truth       map[string]float64
	box         map[string][2]float64
	kalman      reference.Linear
}

// oneState is the linear design of Section 5.1 of the paper.
var oneState = design{
	file: "sim_linear.csv", model: `{"family": "gaussian", "y": "y"}`,
	truth:  map[string]float64{"mu": -7.3, "phi": 0.9, "sigma": 0.363, "tau": 1},
	box:    map[string][2]float64{"x": {-15, -1}},
	kalman: reference.AR1(-7.3, 0.9, 0.363, 1),
}

var twoStates = design{
	file: "sim_linear_2d.csv",
	model: `{"family": "custom", "parameters": {"tau": {"start": 1, "min": 0}},
		"states": {"x1": {"transition": "normal(0.9*lag(x1), 0.4)"}, "x2": {"transition": "normal(0.5*lag(x2), 0.6)"}},
		"observations": {"y1": "normal(x1 + x2, tau)", "y2": "normal(x1 - 0.5*x2, tau)"}}`,
	truth: map[string]float64{"tau": 0.8},
	box:   map[string][2]float64{"x1": {-6, 6}, "x2": {-5, 5}},
	kalman: reference.Linear{
		Drift: []float64{0, 0}, Transition: [][]float64{{0.9, 0}, {0, 0.5}}, Noise: [][]float64{{0.16, 0}, {0, 0.36}},
		Offset: []float64{0, 0}, Loading: [][]float64{{1, 1}, {1, -0.5}}, Tau: []float64{0.8, 0.8},
	},
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func (d *design) prepare(numerics estimate.Numerics, fixed map[string]float64) *estimate.Problem {
	if numerics.Order > 0 {
		numerics.Box = d.box
	}
	table := must(dataset.Read(must(os.ReadFile(filepath.Join("examples", "data", d.file))), dataset.ReadOptions{}, dataset.Limits{}))
	return must(estimate.Prepare(estimate.Request{Model: json.RawMessage(d.model), Fixed: fixed, Numerics: numerics}, table, estimate.Limits{}))
}

// measurement is one likelihood at the true parameters, as cells of a table.
type measurement struct {
	grid                engine.Grid
	error, milliseconds string
}

// cpuTime is the processor time used so far, which other work on the machine hardly changes.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// measure times the fastest of several likelihoods, each with the choice of its nodes.
func (d *design) measure(numerics estimate.Numerics) measurement {
	ctx, p := context.Background(), d.prepare(numerics, d.truth)
	var (
		theta   []float64
		columns [][]float64
	)
	for _, parameter := range p.Model.Parameters {
		theta = append(theta, d.truth[parameter.Name])
	}
	for _, y := range p.Model.Observed {
		columns = append(columns, y.Values)
	}
	likelihood, exact := must(p.Engine.Likelihood(p.Options(estimate.Run{}))), d.kalman.Run(columns...).LogLikelihood
	m, least := measurement{}, math.Inf(1)
	for began, runs := time.Now(), 0; runs < 5 || time.Since(began) < time.Second/4; runs++ {
		start := cpuTime()
		found, err := likelihood.Evaluate(ctx, theta, engine.Want{Accuracy: engine.Accuracy{Tolerance: p.Tolerance}})
		if errors.Is(err, engine.ErrUnusable) {
			return measurement{error: "not positive"}
		}
		value := must(found, err).Value
		least = min(least, (cpuTime() - start).Seconds())
		m.grid, m.error = found.Grid, fmt.Sprintf("%.2g", value-exact)
	}
	m.milliseconds = fmt.Sprintf("%.3g", 1000*least)
	return m
}

// sigma returns the estimate of sigma when mu and phi are estimated too.
func (d *design) sigma(numerics estimate.Numerics) string {
	result, err := d.prepare(numerics, map[string]float64{"tau": 1}).Fit(context.Background(), estimate.Run{})
	if err != nil {
		return "fails"
	}
	sigma := result.Parameters[2]
	if sigma.Boundary {
		return "0 (boundary)"
	}
	return fmt.Sprintf("%.4f", sigma.Estimate)
}

func main() {
	fmt.Println("| L | `plain` error | `fejer` error | `plain` σ̂ | `fejer` σ̂ | ms |\n|---|---|---|---|---|---|")
	for _, order := range []int{8, 12, 16, 20, 24, 32, 64, 128, 256} {
		plain, fejer := estimate.Numerics{Truncation: "plain", Order: order}, estimate.Numerics{Truncation: "fejer", Order: order}
		weighted := oneState.measure(fejer)
		fmt.Printf("| %d | %s | %s | %s | %s | %s |\n", order, oneState.measure(plain).error, weighted.error, oneState.sigma(plain), oneState.sigma(fejer), weighted.milliseconds)
	}

	fmt.Println("\n| `auto` tolerance | L | Error | σ̂ | ms |\n|---|---|---|---|---|")
	for _, tolerance := range []float64{1e-2, 1e-4, 1e-6, 1e-8} {
		auto := estimate.Numerics{Tolerance: &tolerance}
		m := oneState.measure(auto)
		fmt.Printf("| %.0e | %d | %s | %s | %s |\n", tolerance, m.grid.Order, m.error, oneState.sigma(auto), m.milliseconds)
	}

	fmt.Println("\n| Index set | L | Coefficients | `plain` error | `fejer` error | ms |\n|---|---|---|---|---|---|")
	for _, set := range []struct {
		name   string
		orders []int
	}{{"rectangle", []int{8, 12, 16, 20}}, {"l2", []int{8, 12, 16, 20}}, {"l1", []int{10, 14, 18, 22}}, {"hyperbolic", []int{20, 40, 80, 160}}} {
		for _, order := range set.orders {
			plain := twoStates.measure(estimate.Numerics{Truncation: "plain", Order: order, IndexSet: set.name})
			fejer := twoStates.measure(estimate.Numerics{Truncation: "fejer", Order: order, IndexSet: set.name})
			fmt.Printf("| `%s` | %d | %d | %s | %s | %s |\n", set.name, order, max(plain.grid.Coefficients, fejer.grid.Coefficients), plain.error, fejer.error, fejer.milliseconds)
		}
	}
	m := twoStates.measure(estimate.Numerics{})
	fmt.Printf("\n`auto` at its default tolerance: %d nodes, error %s, %s ms.\n", m.grid.Coefficients, m.error, m.milliseconds)
}
