package conformance

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	et "lmmd/internal/estimate/estimatetest"
	"lmmd/internal/estimate/inference"
	"lmmd/internal/estimate/latent"
)

// slack is the error allowed between two ways to one number of order 1.
func (c *trial) slack() float64 { return 20 * c.Problem.Tolerance }

// same compares a number with one of a column, in units of that column's spread.
func (c *trial) same(t *testing.T, what string, got float64, column []float64, row int) {
	t.Helper()
	et.Near(t, fmt.Sprint(what, " at row ", row), got, column[row], c.slack()*(stat.StdDev(column[max(c.flat, 1):], nil)+math.Abs(column[row])/10)+1e-12)
}

func (c *trial) states() []string {
	m := c.Problem.Model
	if m.Regimes != nil {
		return append([]string{m.Regimes.Name}, m.StateNames()...)
	}
	return m.StateNames()
}

func (c *trial) continuous(state string) bool {
	return slices.Contains(c.Problem.Model.StateNames(), state)
}

// smoothed returns the smoothed mean and sd of a state, or of the number of the regime, at each row.
func (c *trial) smoothed(state string) (means, sds []float64) {
	if c.continuous(state) {
		return c.paths.Column(state + "_smoothed_mean"), c.paths.Column(state + "_smoothed_sd")
	}
	for k := range c.paths.Time {
		var numbers, weights []float64
		for j, regime := range c.Problem.Model.Extras {
			numbers, weights = append(numbers, float64(j+1)), append(weights, c.paths.Column(regime.Name + "_smoothed")[k])
		}
		mean, sd := stat.PopMeanStdDev(numbers, weights)
		means, sds = append(means, mean), append(sds, sd)
	}
	return means, sds
}

// checkInformation relies on the model being the true one: every kind then estimates one matrix.
func (c *trial) checkInformation(t *testing.T) {
	for _, kind := range []string{inference.Observed, inference.OuterProduct, inference.Sandwich, inference.HAC} {
		got, err := inference.Information(t.Context(), c.Problem, c.Result, inference.InformationRequest{Kind: kind}, c.Run)
		if c.Problem.Model.Unidentified {
			if err == nil && slices.ContainsFunc(got.StdErrors, func(e estimate.Number) bool { return e > 0 }) {
				t.Errorf("%s gives standard errors for a model that is not identified", kind)
			}
			continue
		}
		et.Must(t, err)
		within := math.Log(2.5)
		if kind == inference.Observed {
			within = 0.01
		}
		for a, i := range c.Problem.Free {
			parameter := c.Result.Parameters[i]
			et.Near(t, "log ratio of the "+kind+" error of "+parameter.Name, math.Log(float64(got.StdErrors[a]/parameter.StdError)), 0, within)
		}
	}
}

func (c *trial) checkFilter(t *testing.T) {
	paths, last := c.paths, len(c.paths.Time)-1
	et.Near(t, "sum of the steps", floats.Sum(paths.Column("log_likelihood")), c.Result.LogLikelihood, 3*c.Problem.Tolerance)
	// A flat start predicts nothing for the first row.
	first := max(c.flat, 1)
	for _, column := range paths.Columns {
		if k := slices.IndexFunc(column.Values[first:], math.IsNaN); k >= 0 {
			t.Errorf("%s is null at row %d", column.Name, k+first)
		}
		if strings.Contains(column.Name, "_smoothed") {
			c.same(t, column.Name, column.Values[last], paths.Column(strings.Replace(column.Name, "_smoothed", "_filtered", 1)), last)
		}
		if strings.HasSuffix(column.Name, "_residual") {
			// Those of small counts are narrower than a normal law.
			mean, sd := stat.MeanStdDev(column.Values[first:], nil)
			et.Near(t, "mean of "+column.Name, mean, 0, 0.2)
			et.Near(t, "sd of "+column.Name, sd, 0.9, 0.25)
		}
	}
	for _, state := range c.states() {
		if c.signless || c.known {
			break
		}
		// The errors of the smoother are as large as it says, give or take those of the estimates.
		means, sds := c.smoothed(state)
		truth := c.drawn.Column(state)[c.Problem.Model.First:][:len(means)]
		et.Near(t, "log ratio of the errors of "+state+" to its sd", math.Log(floats.Distance(means, truth, 2)/floats.Norm(sds, 2)), 0, math.Log(2))
	}
}

func (c *trial) checkSamples(t *testing.T) {
	const draws = 100
	samples, err := c.Samples(t.Context(), latent.SampleRequest{Draws: draws, Seed: 1})
	et.Must(t, err)
	for i, state := range c.states() {
		var (
			means, sds = c.smoothed(state)
			average    = make([]float64, len(means))
			squares    = 0.0
		)
		for _, path := range samples.Columns[i*draws:][:draws] {
			floats.AddScaled(average, 1./draws, path.Values)
			squares += math.Pow(floats.Distance(path.Values, means, 2), 2) / draws
		}
		et.Near(t, "spread of the draws of "+state, math.Sqrt(squares)/floats.Norm(sds, 2), 1, 0.08)
		et.Near(t, "error of their mean", floats.Distance(average, means, 2)/floats.Norm(sds, 2), 0, 2/math.Sqrt(draws))
	}
}

func (c *trial) checkDensities(t *testing.T) {
	got, err := c.Densities(t.Context(), latent.DensityRequest{Rows: []int{20, -1}, Points: 801})
	et.Must(t, err)
	if len(got.Densities) != 2*len(c.states()) {
		t.Fatalf("got %d densities", len(got.Densities))
	}
	for _, d := range got.Densities {
		var density, moment []float64
		for i, p := range d.Density {
			density, moment = append(density, float64(p)), append(moment, float64(p)*d.X[i])
		}
		mass, mean := floats.Sum(density), floats.Sum(moment)
		if c.continuous(d.State) {
			mass, mean = integrate.Simpsons(d.X, density), integrate.Simpsons(d.X, moment)
		}
		means, sds := c.smoothed(d.State)
		et.Near(t, "mass of "+d.State, mass, 1, 1e-3+c.slack())
		et.Near(t, "mean of "+d.State, mean/mass, means[d.Row], (1e-3+c.slack())*sds[d.Row]+1e-12)
	}
}

// checkLaterRows appends the rows that the fit did not see, in two batches, and forecasts them. Both
// must agree with one pass over all rows at the same parameters.
func (c *trial) checkLaterRows(t *testing.T) {
	estimates := values{}
	for _, parameter := range c.Result.Parameters {
		estimates[parameter.Name] = parameter.Estimate
	}
	p, res := et.Fit(t, estimate.Request{Model: c.req.Model, Fixed: estimates}, c.all)
	res.Covariance = c.Result.Covariance // a regression's band reads it
	full, err := (&latent.Fit{Problem: p, Result: res}).Paths(t.Context(), 0)
	et.Must(t, err)

	seen, row, state := c.all.Rows-heldOut, len(c.paths.Time), c.paths.Resume
	for _, batch := range []*dataset.Table{c.all.Slice(seen, seen+1), c.all.Slice(seen+1, c.all.Rows)} {
		appended, err := latent.Append(t.Context(), c.req, c.Result, state, batch, estimate.Limits{})
		et.Must(t, err)
		et.Warned(t, appended.Warnings)
		for _, column := range appended.Columns {
			// A mode is ill-conditioned, and the smoother of a batch lacks the later ones.
			for k := 0; k < batch.Rows && !strings.HasSuffix(column.Name, "_mode") && (batch.Rows > 1 || !strings.Contains(column.Name, "_smoothed")); k++ {
				c.same(t, "appended "+column.Name, column.Values[k], full.Column(column.Name), row+k)
			}
		}
		row, state = row+batch.Rows, appended.Resume
		et.Near(t, "log-likelihood", appended.LogLikelihood, floats.Sum(full.Column("log_likelihood")[:row]), 3*p.Tolerance)
	}

	horizon := heldOut
	if most := p.Model.Horizon; most > 0 {
		horizon = min(horizon, most)
	}
	var future *dataset.Table
	if len(p.Model.Inputs) > 0 {
		future, err = c.all.Slice(seen, seen+horizon).Select(p.Model.Inputs, "")
		et.Must(t, err)
	}
	forecast, err := latent.Forecast(t.Context(), c.req, c.Result, c.paths.Resume, latent.ForecastRequest{Horizon: horizon, Columns: future}, estimate.Limits{})
	et.Must(t, err)
	for _, column := range forecast.Columns {
		if len(column.Values) != horizon || slices.ContainsFunc(column.Values, math.IsNaN) {
			t.Errorf("the forecast %s is %v", column.Name, column.Values)
		}
		stem, isMean := strings.CutSuffix(column.Name, "_mean")
		if !isMean {
			continue
		}
		c.same(t, "forecast "+column.Name, column.Values[0], full.Column(stem+"_predicted_mean"), len(c.paths.Time))
		for h, lower := range forecast.Column(stem + "_lower") {
			if upper := forecast.Column(stem + "_upper")[h]; !(lower <= column.Values[h] && column.Values[h] <= upper) {
				t.Errorf("%s is %v at step %d, outside its band from %v to %v", column.Name, column.Values[h], h+1, lower, upper)
			}
		}
	}
}
