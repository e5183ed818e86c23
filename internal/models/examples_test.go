package models_test

import (
	"encoding/json"
	"math"
	"os"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
)

// movingAverage is a column as its mean plus weights on two shocks, the latest row's first.
type movingAverage struct {
	mean    float64
	weights []float64
}

// averageRows is how far back the weights go. Roots of 0.95 leave nothing beyond it.
const averageRows = 600

// checkExample fits an example, and compares its likelihood with the joint normal density of all the data.
func checkExample(t *testing.T, request, data string, describe func(theta map[string]float64) [2]movingAverage) {
	text, err := os.ReadFile("../../examples/" + request)
	et.Must(t, err)
	var req estimate.Request
	et.Must(t, json.Unmarshal(text, &req))
	text, err = os.ReadFile("../../examples/data/" + data)
	et.Must(t, err)
	table, err := dataset.Read(text, dataset.ReadOptions{}, dataset.Limits{})
	et.Must(t, err)
	p, res := et.Fit(t, req, table)
	if !res.Converged {
		t.Errorf("the fit did not converge: %v", res.Warnings)
	}
	theta := map[string]float64{}
	for _, parameter := range res.Parameters {
		theta[parameter.Name] = parameter.Estimate
	}
	var (
		columns       = describe(theta)
		means, seen   []float64
		rows, sources []int
	)
	for k := range p.Model.Rows {
		for j, o := range p.Model.Observed {
			if !math.IsNaN(o.Values[k]) {
				means, seen = append(means, columns[j].mean), append(seen, o.Values[k])
				rows, sources = append(rows, k), append(sources, j)
			}
		}
	}
	covariance := mat.NewSymDense(len(seen), nil)
	for a := range seen {
		for b := range a + 1 {
			later := columns[sources[a]].weights[2*(rows[a]-rows[b]):]
			covariance.SetSym(a, b, floats.Dot(later, columns[sources[b]].weights[:len(later)]))
		}
	}
	joint, ok := distmv.NewNormal(means, covariance, nil)
	if !ok {
		t.Fatal("the covariance is singular")
	}
	et.Near(t, "log-likelihood", res.LogLikelihood, joint.LogProb(seen), 1e-6)
}

func TestExampleVARMA(t *testing.T) {
	checkExample(t, "varma.json", "fedfunds.csv", func(p map[string]float64) (columns [2]movingAverage) {
		square := func(name string) *mat.Dense {
			return mat.NewDense(2, 2, []float64{p[name+"11"], p[name+"12"], p[name+"21"], p[name+"22"]})
		}
		a, weights := square("a"), mat.NewDense(2, 2, []float64{p["s1"], 0, p["s21"], p["s2"]})
		var (
			moved mat.Dense
			mean  mat.VecDense
		)
		moved.Mul(square("m"), weights)
		reversion := mat.NewDense(2, 2, []float64{1 - p["a11"], -p["a12"], -p["a21"], 1 - p["a22"]})
		et.Must(t, mean.SolveVec(reversion, mat.NewVecDense(2, []float64{p["c1"], p["c2"]})))
		for h := range averageRows {
			for j := range columns {
				columns[j] = movingAverage{mean.AtVec(j), append(columns[j].weights, weights.RawRowView(j)...)}
			}
			weights.Mul(a, weights)
			if h == 0 {
				weights.Add(weights, &moved)
			}
		}
		return columns
	})
}

func TestExampleMonthlyQuarterly(t *testing.T) {
	checkExample(t, "monthly_quarterly.json", "us_monthly_quarterly.csv", func(p map[string]float64) [2]movingAverage {
		// The two own noises share the second shock. That of production stands further back than the data
		// reach, so they stay independent.
		production := movingAverage{p["mean_production"], make([]float64, 2*averageRows)}
		gnp := movingAverage{3 * p["mean_gnp"], make([]float64, 2*averageRows)}
		for h := range averageRows {
			production.weights[2*h] = p["loading"] * p["sigma"] * math.Pow(p["phi"], float64(h))
		}
		production.weights[2*averageRows-1] = p["tau"]
		for back, weight := range []float64{1. / 3, 2. / 3, 1, 2. / 3, 1. / 3} {
			gnp.weights[2*back+1] = weight * p["sigma_own"]
			for h := back; h < averageRows; h++ {
				gnp.weights[2*h] += weight * p["sigma"] * math.Pow(p["phi"], float64(h-back))
			}
		}
		return [2]movingAverage{production, gnp}
	})
}
