package conformance

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/latent"
	"lmmd/internal/models"
	"lmmd/internal/reference"
)

func (e example) family() string { return strings.Split(e.name, "/")[0] }

func TestEveryFamilyHasAnEntryAndAValidExample(t *testing.T) {
	for _, family := range models.Families() {
		t.Run(family.Name, func(t *testing.T) {
			if !slices.ContainsFunc(examples, func(e example) bool { return e.family() == family.Name }) {
				t.Error("add an entry for the family to the table in cases_test.go")
			}
			text, err := os.ReadFile("../../examples/data/" + family.ExampleData)
			et.Must(t, err)
			table, err := dataset.Read(text, dataset.ReadOptions{}, dataset.Limits{})
			et.Must(t, err)
			var req estimate.Request
			et.Must(t, json.Unmarshal(family.Example, &req))
			_, err = estimate.Prepare(req, table, estimate.Limits{})
			et.Must(t, err)
		})
	}
}

// heldOut is the number of simulated rows that the fit does not see, and that are then appended.
const heldOut = 6

// trial is an example with its simulated data and, once it is made, its fit.
type trial struct {
	example
	req estimate.Request
	// all has the observations and inputs of every row, and drawn the states too.
	all   *dataset.Table
	drawn *latent.Table

	*latent.Fit
	paths *latent.Paths
}

func simulate(t *testing.T, e example) *trial {
	var (
		c      = &trial{example: e, req: estimate.Request{Model: json.RawMessage(fmt.Sprintf(`{"family": %q, %s}`, e.family(), e.options)), Fixed: values{}}}
		n, rng = cmp.Or(e.rows, 300) + heldOut, rand.New(rand.NewPCG(7, 7))
		z, u   = make([]float64, n), make([]float64, n)
	)
	for k := range n {
		z[k], u[k] = rng.NormFloat64(), math.Sin(float64(k)/2)
	}
	c.req.Numerics.Engine = e.engine
	for _, name := range e.fixed {
		c.req.Fixed[name] = e.truth[name]
	}
	c.all = dataset.NewTable(dataset.Floats("z", z), dataset.Floats("u", u))
	design, err := latent.NewDesign(latent.SimulationRequest{Model: c.req.Model, Parameters: e.truth, N: n, Columns: c.all}, estimate.Limits{})
	et.Must(t, err)
	states, observed, err := design.Draw(t.Context(), rng)
	et.Must(t, err)
	c.drawn = &latent.Table{Columns: slices.Concat(states, observed)}
	for _, column := range observed {
		c.all = c.all.With(dataset.Floats(column.Name, column.Values))
	}
	return c
}

func TestFamilies(t *testing.T) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			t.Parallel()
			c := simulate(t, e)
			t.Run("derivatives", c.checkDerivatives)
			if !t.Run("fit", c.checkFit) || c.Fit == nil {
				return
			}
			t.Run("information", c.checkInformation)
			var err error
			c.paths, err = c.Paths(t.Context(), 0)
			et.Must(t, err)
			t.Run("filter", c.checkFilter)
			if !e.known {
				t.Run("samples", c.checkSamples)
				t.Run("densities", c.checkDensities)
			}
			t.Run("append and forecast", c.checkLaterRows)
		})
	}
}

// checkDerivatives compares the gradient, the scores and the Hessian at the truth with differences,
// on a short series. It works in units of each parameter's own curvature, along two directions that
// move every parameter.
func (c *trial) checkDerivatives(t *testing.T) {
	p, err := estimate.Bind(c.req, c.all.Slice(0, 40), nil, estimate.Limits{})
	et.Must(t, err)
	truth, err := p.Values(c.truth, "")
	et.Must(t, err)
	likelihood, err := p.Engine.Likelihood(p.Options(estimate.Run{}))
	et.Must(t, err)
	// The grid moves with θ, so differences inherit its error.
	tolerance, free := p.Tolerance*1e-3, len(p.Free)
	slack := max(1e-5, 3e3*tolerance)
	evaluate := func(theta []float64, order engine.Order, scores func(int, []float64)) engine.Derivatives {
		found, err := likelihood.Evaluate(t.Context(), theta, engine.Want{Accuracy: engine.Accuracy{Tolerance: tolerance}, Order: order, Scores: scores})
		et.Must(t, err)
		return found.Derivatives
	}
	sum, squares := make([]float64, free), make([]float64, free)
	exact := evaluate(truth, engine.Hessian, func(_ int, score []float64) {
		for a, s := range score {
			sum[a], squares[a] = sum[a]+s, squares[a]+s*s
		}
	})
	units := make([]float64, free)
	for a, i := range p.Free {
		parameter := p.Model.Parameters[i]
		units[a] = min(1/math.Sqrt(squares[a]+math.Abs(exact.Hessian[a*free+a])), truth[i]-parameter.Min, parameter.Max-truth[i])
		et.Near(t, "sum of the scores of "+parameter.Name, sum[a]*units[a], exact.Gradient[a]*units[a], slack)
	}
	for _, turn := range []float64{1, 2.2} {
		direction := make([]float64, free)
		for a := range direction {
			direction[a] = units[a] * math.Copysign(0.5+math.Abs(math.Sin(turn*float64(a)))/2, math.Cos(turn*float64(a)))
		}
		slopes := reference.Jacobian(func(step []float64) []float64 {
			theta := slices.Clone(truth)
			for a, i := range p.Free {
				theta[i] += step[0] * direction[a]
			}
			d := evaluate(theta, engine.Gradient, nil)
			return append(d.Gradient, d.Value)
		}, []float64{0}, 0.02)[0]
		et.Near(t, "slope", floats.Dot(exact.Gradient, direction), slopes[free], slack)
		for a, i := range p.Free {
			et.Near(t, "curvature in "+p.Model.Parameters[i].Name, floats.Dot(exact.Hessian[a*free:][:free], direction)*units[a], slopes[a]*units[a], slack)
		}
	}
}

// checkFit requires a maximum that beats the truth, by no more than chance allows, and lies within
// a few standard errors of it.
func (c *trial) checkFit(t *testing.T) {
	seen := c.all.Slice(0, c.all.Rows-heldOut)
	p, res := et.Fit(t, c.req, seen)
	if c.Fit = (&latent.Fit{Problem: p, Result: res}); !res.Converged {
		t.Fatalf("the fit did not converge: %v", res.Warnings)
	}
	_, atTruth := et.Fit(t, estimate.Request{Model: c.req.Model, Fixed: c.truth}, seen)
	if gain := res.LogLikelihood - atTruth.LogLikelihood; gain < -2*p.Tolerance || 2*gain > (distuv.ChiSquared{K: float64(len(p.Free))}).Quantile(0.9999) {
		t.Errorf("the maximum is %.6g above the log-likelihood of the truth", gain)
	}
	if p.Model.Unidentified {
		et.Warned(t, res.Warnings, "not_identified")
		return
	}
	et.Warned(t, res.Warnings, c.warnings...)
	for _, parameter := range res.Parameters {
		if !parameter.Fixed {
			et.Near(t, parameter.Name, parameter.Estimate, c.truth[parameter.Name], 4*float64(parameter.StdError))
		}
	}
}
