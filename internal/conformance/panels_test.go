package conformance

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
)

// panelSpans are the simulated rows that make up each series of a test's panel.
var panelSpans = [][2]int{{0, 24}, {30, 31}, {40, 58}, {70, 73}}

// reading is what a problem gives at the true parameters.
type reading struct {
	engine.Derivatives
	scores []float64
	paths  *latent.Paths
}

// read computes a request's likelihood and filter table at the truth.
func (c *trial) read(t *testing.T, req estimate.Request, table *dataset.Table) (r reading, p *estimate.Problem, err error) {
	p, err = estimate.Bind(req, table, nil, estimate.Limits{})
	if err != nil {
		return r, nil, err
	}
	truth, err := p.Values(c.truth, "")
	et.Must(t, err)
	likelihood, err := p.Engine.Likelihood(p.Options(estimate.Run{}))
	et.Must(t, err)
	defer likelihood.Release()
	want := engine.Want{Accuracy: engine.Accuracy{Tolerance: p.Tolerance / 100}, Order: engine.Hessian}
	found, err := likelihood.Evaluate(t.Context(), truth, want)
	if err != nil {
		return r, nil, err
	}
	r.Derivatives = found.Derivatives
	want.Order, want.Scores = engine.Value, func(_ int, score []float64) { r.scores = append(r.scores, score...) }
	_, err = likelihood.Evaluate(t.Context(), truth, want)
	et.Must(t, err)
	res := new(estimate.Result)
	for i, parameter := range p.Model.Parameters {
		res.Parameters = append(res.Parameters, estimate.Parameter{Name: parameter.Name, Estimate: truth[i]})
	}
	r.paths, err = (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)
	return r, p, nil
}

// A panel's series lie shuffled in its table. Its likelihood must be the sum of theirs, with every derivative,
// and its scores and filter table must be theirs one after another.
func TestAPanelIsTheSumOfItsSeries(t *testing.T) {
	for _, e := range examples {
		if strings.HasPrefix(e.name, "network") {
			continue // a network is one series
		}
		t.Run(e.name, func(t *testing.T) {
			t.Parallel()
			c := simulate(t, e)
			var own []reading
			var spans [][2]int
			for _, span := range panelSpans {
				// A series may be too short for the model's lags, or to fix its flat states.
				if r, _, err := c.read(t, c.req, dataset.NewTable(c.all.Slice(span[0], span[1]).Columns...)); err == nil {
					own, spans = append(own, r), append(spans, span)
				}
			}
			if len(own) < 2 {
				t.Fatal("fewer than two series have a likelihood")
			}
			req := c.req
			req.Data.Series = "unit"
			whole, p, err := c.read(t, req, interleaved(c.all, spans))
			et.Must(t, err)

			sum := reading{Derivatives: engine.Derivatives{Gradient: make([]float64, len(whole.Gradient)), Hessian: make([]float64, len(whole.Hessian))}}
			columns := map[string][]float64{}
			for _, r := range own {
				sum.Value += r.Value
				floats.Add(sum.Gradient, r.Gradient)
				floats.Add(sum.Hessian, r.Hessian)
				sum.scores = append(sum.scores, r.scores...)
				for _, column := range r.paths.Columns {
					columns[column.Name] = append(columns[column.Name], column.Values...)
				}
			}
			et.Near(t, "log-likelihood", whole.Value, sum.Value, p.Tolerance)
			slack := max(1e-5, 10*p.Tolerance)
			allNear(t, "gradient", whole.Gradient, sum.Gradient, slack)
			allNear(t, "Hessian", whole.Hessian, sum.Hessian, slack)
			allNear(t, "scores", whole.scores, sum.scores, slack)
			for _, column := range whole.paths.Columns {
				// Quantiles are interpolated between nodes. A mode moves with the nodes far more than the tolerance says.
				if !strings.HasSuffix(column.Name, "_mode") || p.Engine.Traits().Exact {
					allNear(t, column.Name, column.Values, columns[column.Name], max(slack, 2e-3))
				}
			}
		})
	}
}

// interleaved returns a panel of some spans of a table's rows. Its rows run backward in time, with one of each
// series in turn.
func interleaved(table *dataset.Table, spans [][2]int) *dataset.Table {
	var rows []int
	var names []string
	var times []float64
	for back := 1; back <= table.Rows; back++ {
		for i, span := range spans {
			if row := span[1] - back; row >= span[0] {
				rows, names, times = append(rows, row), append(names, fmt.Sprint("unit ", i)), append(times, float64(row))
			}
		}
	}
	return table.Pick(rows).With(dataset.Texts("unit", names), dataset.Floats("time", times))
}

// allNear compares two lists, relative to the largest finite value of the second if that is above 1.
func allNear(t *testing.T, what string, got, want []float64, within float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s has %d values, want %d", what, len(got), len(want))
	}
	size := 1.0
	for _, v := range want {
		if !math.IsNaN(v) {
			size = max(size, math.Abs(v))
		}
	}
	for i := range got {
		et.Near(t, fmt.Sprintf("%s[%d]", what, i), got[i], want[i], within*size)
	}
}
