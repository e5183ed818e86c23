// Package workload holds the fits that the benchmarks time, on data that the project ships or
// simulates.
package workload

import (
	"context"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
)

// Fit is a request with its table.
type Fit struct {
	Name    string
	Request estimate.Request
	Table   *dataset.Table
}

// New returns the fit of a request given as JSON.
func New(name, request string, table *dataset.Table) (Fit, error) {
	f := Fit{Name: name, Table: table}
	return f, json.Unmarshal([]byte(request), &f.Request)
}

// Run prepares and fits on one core.
func (f Fit) Run(ctx context.Context) (*estimate.Result, error) {
	p, err := estimate.Prepare(f.Request, f.Table, estimate.Limits{})
	if err != nil {
		return nil, err
	}
	return p.Fit(ctx, estimate.Run{})
}

// Read reads a file of the example data.
func Read(folder, name string) (*dataset.Table, error) {
	raw, err := os.ReadFile(filepath.Join(folder, name))
	if err != nil {
		return nil, err
	}
	return dataset.Read(raw, dataset.ReadOptions{}, dataset.Limits{})
}

// Returns simulates a column y of daily percent returns with stochastic volatility, at mu = −0.5,
// phi = 0.98 and sigma = 0.17.
func Returns(n int) *dataset.Table {
	rng, y, x := rand.New(rand.NewPCG(1, 1)), make([]float64, n), 0.0
	for k := range y {
		x = 0.98*x + 0.17*rng.NormFloat64()
		y[k] = math.Exp((x-0.5)/2) * rng.NormFloat64()
	}
	return dataset.NewTable(dataset.Floats("y", y))
}

// DAX is the `data` object that turns the example's closes into percent returns.
const DAX = `"data": {"transform": "log_returns", "demean": true, "scale": 100}`

// Compared returns the fits that are set beside the peers. folder holds the example data.
func Compared(folder string) ([]Fit, error) {
	var all []Fit
	for _, c := range [][3]string{
		{"Van drivers killed, Poisson", "van_drivers.csv", `{"model": {"family": "poisson", "y": "van_killed"}}`},
		{"Drivers hurt, Poisson with covariates", "van_drivers.csv", `{"model": {"family": "poisson", "y": "drivers_ksi", "covariates": ["law", "petrol_price"]}}`},
		{"DAX, volatility", "eu_stock_markets.csv", `{"model": {"family": "sv", "y": "DAX"}, ` + DAX + `}`},
		{"Simulated, volatility", "", `{"model": {"family": "sv", "y": "y"}}`},
		{"Simulated, linear", "sim_linear.csv", `{"model": {"family": "gaussian", "y": "y"}}`},
		{"US GNP, Hamilton's regimes", "hamilton_gnp.csv", `{"model": {"family": "regime", "y": "gnp_growth", "regimes": 2, "ar": 4, "form": "mean"}}`},
	} {
		table, err := Returns(20000), error(nil)
		if c[1] != "" {
			if table, err = Read(folder, c[1]); err != nil {
				return nil, err
			}
		}
		f, err := New(c[0], c[2], table)
		if err != nil {
			return nil, err
		}
		all = append(all, f)
	}
	return all, nil
}
