package models

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"lmmd/internal/fault"
	"lmmd/internal/models/guess"
	"lmmd/internal/models/switching"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/finite"
	"lmmd/internal/system"
)

// bind gives the chain and the search their data, and completes the Model.
func (r *regime) bind(m *Model) {
	for _, c := range r.used {
		column := system.Column{Values: c.values}
		if c.observed {
			column.Lag = c.lag
		}
		if r.Purpose == Simulating && c.lag > 0 {
			r.open(c)
		}
		r.chain.Columns = append(r.chain.Columns, column)
	}
	r.problem.Y = r.chain.Entering()
	m.Count = len(guess.Present(r.problem.Y))
	if r.Purpose == Fitting {
		m.Warnings = slices.Concat(m.Warnings, r.gapWarning(), r.flatWarning(), r.outlierWarning())
	}
	for j := range r.chain.Regimes {
		r.extra(system.Extra{Name: fmt.Sprint("regime_", j+1), Value: r.chain.In(0, j), Probability: true})
	}
	r.System.Regimes = &system.Regimes{Name: "regime", Count: r.chain.Regimes, Memory: r.chain.Memory, Transition: r.chain.Transition, Simulate: r.chain.Simulate}
	if r.options.AR > 0 {
		r.System.Regimes.Autoregression = &r.recursion
	}
	r.Observations = []system.Observation{r.chain.Observation}
	r.Series = system.Series{Columns: r.chain.Columns, Rows: r.rows}
	m.System, m.Starts, m.Relabel = r.System, r.starts, r.relabel
	m.Implied, m.Details, m.Explain = r.moves.implied, r.moves.details, r.moves.explain
	grain := sync.OnceValue(r.problem.Grain)
	m.Degenerate = func(theta []float64) string { return r.degenerate(theta, grain()) }
}

// open sets a lagged column's first values for a simulation. The lags of y are unknown, so that a
// burn-in finds them, and a covariate is held at its first value.
func (r *regime) open(c *column) {
	for k := range min(c.lag, len(c.values)) {
		if c.values[k] = math.NaN(); !c.observed {
			c.values[k] = c.whole[r.first]
		}
	}
}

func (r *regime) filter(ctx context.Context, theta []float64) (*finite.Chain, error) {
	process, err := finite.NewProcess(r.chain, recursion.Options{})
	if err != nil {
		return nil, err
	}
	return process.Filter(ctx, theta)
}

// gapWarning counts the observations that follow a gap too closely to enter the likelihood.
func (r *regime) gapWarning() []fault.Warning {
	lost, begun := 0, false
	for k, y := range r.problem.Y {
		if begun = begun || !math.IsNaN(y); begun && math.IsNaN(y) && !math.IsNaN(r.y.values[k]) {
			lost++
		}
	}
	if lost == 0 {
		return nil
	}
	return []fault.Warning{fault.Warn("rows_dropped", "%d observations follow a missing one too closely to know all their lags. They only supply lags: the likelihood is conditional on them, and the regime probabilities do not use them", lost)}
}

// flatWarning looks for a run of equal observations, on which a regime with its own sd can collapse.
func (r *regime) flatWarning() []fault.Warning {
	const long = 8
	longest, end := 0, 0
	for k, run := 0, 0; r.problem.SigmaSwitches() && k < len(r.problem.Y); k++ {
		if run++; k == 0 || r.problem.Y[k] != r.problem.Y[k-1] {
			run = 1
		}
		if run > longest {
			longest, end = run, k
		}
	}
	if longest < long {
		return nil
	}
	return []fault.Warning{fault.Warn("flat_stretch", "%q is %v for %d rows up to %s. A regime can collapse onto that value, with a sigma of 0 and a likelihood without bound, so any other estimate is a local maximum",
		r.y.name, r.problem.Y[end], longest, r.frame.Where(r.first+end))}
}

// outlierWarning looks for an observation so far out that a regime with its own mean and sd does
// best by collapsing onto it: further from all the others than they are from each other.
func (r *regime) outlierWarning() []fault.Warning {
	if !r.problem.SigmaSwitches() || !r.options.switches("mean") {
		return nil
	}
	y := slices.Sorted(slices.Values(guess.Present(r.problem.Y)))
	for side := 0; side < 2 && len(y) >= 30; side++ {
		if gap := math.Abs(y[1] - y[0]); gap > 1.5*math.Abs(y[len(y)-2]-y[1]) {
			return []fault.Warning{fault.Warn("outlier", "%q is %v in %s, far from every other value. A regime can collapse onto it, with a likelihood without bound; any other estimate is a local maximum, in which it inflates one regime's sigma. If it is an error, leave it empty",
				r.y.name, y[0], r.frame.Where(r.first+slices.Index(r.problem.Y, y[0])))}
		}
		slices.Reverse(y)
	}
	return nil
}

// starts returns the best few maxima that the search finds. It cannot see a transition's
// covariates, so with them it hands on more.
func (r *regime) starts(given []float64) [][]float64 {
	if !slices.ContainsFunc(given, math.IsNaN) {
		return [][]float64{slices.Clone(given)}
	}
	sameValue := func(a, b float64) bool { return cmp.Compare(a, b) == 0 }
	if !slices.EqualFunc(given, r.searched, sameValue) {
		r.searched, r.found = slices.Clone(given), r.search(given)
	}
	return r.found
}

func (r *regime) search(given []float64) [][]float64 {
	problem := r.problem
	for _, c := range r.lags[:r.options.AR] {
		past := c.values
		if problem.Counts {
			past = make([]float64, len(past))
			for k, count := range c.values {
				past[k] = math.Log1p(count)
			}
		}
		problem.Past = append(problem.Past, past)
	}
	problem.Covariates = make([][][]float64, len(r.z))
	for lag, columns := range r.z {
		for _, c := range columns {
			problem.Covariates[lag] = append(problem.Covariates[lag], c.values)
		}
	}
	count, margin := 3, 0.5
	if r.moves.varies() {
		count, margin = 6, 20
	}
	var starts [][]float64
	for _, point := range problem.Search(switching.Point{Theta: given, Transition: r.moves.given(given)}, count, margin) {
		r.moves.start(point.Theta, point.Transition, given)
		starts = append(starts, point.Theta)
	}
	return starts
}

func (r *regime) relabel(theta []float64) []float64 {
	sorted, order := r.problem.Sorted(switching.Point{Theta: theta})
	if !slices.IsSorted(order) {
		r.moves.permute(sorted.Theta, theta, order)
	}
	return sorted.Theta
}

func (r *regime) degenerate(theta []float64, grain float64) string {
	occupancy := slices.Repeat([]float64{float64(r.rows)}, r.chain.Regimes)
	if r.problem.SigmaSwitches() {
		if chain, err := r.filter(context.Background(), theta); err == nil {
			if counts, err := chain.Occupancy(context.Background()); err == nil {
				occupancy = counts
			}
		}
	}
	j := r.problem.Collapsed(theta, occupancy, grain)
	if j < 0 {
		return ""
	}
	sigma := r.problem.Regimes[j].Sigma
	if !r.problem.SigmaSwitches() {
		return fmt.Sprintf("the regimes fit every observation exactly, so sigma (%.3g) collapses to 0 and the likelihood has no bound; the data have no noise for this model to measure", theta[sigma])
	}
	return fmt.Sprintf("regime %d has collapsed onto a point: it holds about %.0f observations that are all but equal, with %s = %.3g. Such a peak of the likelihood says nothing about the series. Take sigma out of switching, fix %[3]s, use fewer regimes, or leave those rows empty",
		j+1, occupancy[j], r.Parameters[sigma].Name, theta[sigma])
}
