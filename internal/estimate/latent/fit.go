// Package latent answers questions about the hidden state of a fitted model: its predicted,
// filtered and smoothed laws, sampled paths, forecasts, and the effect of further rows. It also
// simulates. It works through the description and engine.States alone, so it serves every family.
//
// Rows count from 0 at the model's first step. Append and Forecast do not need the history: they
// start from the Resume of Paths or of an earlier Append.
//
// A belief is the law of the states at one row: predicted (given the rows before it), filtered (given
// that row too) or smoothed (given all rows). It is improper until the data place a flat start.
//
//   - fit.go: a fit on its rows, and the check of its grid on appended ones
//   - paths.go: the filter table; table.go: its columns; residuals.go: quantile residuals and their tests
//   - regression.go: the band that fixed coefficients give the regression
//   - densities.go: whole densities at chosen rows
//   - responses.go: impulse responses, with their bands
//   - draws.go: sampled paths, and simulation
//   - resume.go: the stored filter, and Append
//   - panel.go: all of these for some series of a panel
//   - forecast.go: the rows ahead; outlook.go: the figures of an observed column; measure.go: its units
//     and sums; futures.go: the simulation of what has no exact law; tally.go: the summary of its draws
package latent

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/dataset"
	"lmmd/internal/engine"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/simd"
)

// Fit is a model at its estimates.
type Fit struct {
	Problem *estimate.Problem
	Result  *estimate.Result
	Run     estimate.Run

	// start is where the filter begins, and dropped counts the rows of history before Problem's.
	start   checkpoint
	dropped int
	// grown is true when Problem has observations on which the fit's grid was never confirmed.
	grown bool
}

// Open returns a stored fit on its table and on the rows appended since, each batch as Append
// returned it.
func Open(req estimate.Request, res *estimate.Result, table *dataset.Table, appended []*dataset.Table, limits estimate.Limits) (*Fit, error) {
	p, err := estimate.Prepare(estimate.AsFitted(req, res), table, limits)
	if err != nil {
		return nil, err
	}
	f := &Fit{Problem: p, Result: res}
	if len(appended) > 0 {
		err = f.grow(appended...)
	}
	return f, err
}

// grow adds rows to the problem, and transforms them as the fitted ones were.
func (f *Fit) grow(rows ...*dataset.Table) error {
	p := f.Problem
	table, err := History(p.Request, p.Table, rows)
	if err != nil {
		return err
	}
	f.Problem, err = rebind(p.Request, table, p.Frame.Basis(), p.Limits)
	f.grown = true
	return err
}

// rebind returns a fit's problem on other rows of its series.
func rebind(req estimate.Request, table *dataset.Table, basis dataset.Basis, limits estimate.Limits) (*estimate.Problem, error) {
	req.Data.Basis = &basis
	return estimate.Bind(req, table, nil, limits)
}

// History returns a fit's table followed by the batches that Append returned, for a refit.
func History(req estimate.Request, table *dataset.Table, appended []*dataset.Table) (*dataset.Table, error) {
	if len(appended) == 0 {
		return table, nil
	}
	spec, err := models.Parse(req.Model)
	if err != nil {
		return nil, err
	}
	table, err = spec.Widen(table, req.Data, nil)
	if err != nil {
		return nil, err
	}
	return dataset.Concat(table, appended...)
}

// Refit returns the request that fits again from a result's estimates.
func Refit(req estimate.Request, res *estimate.Result) estimate.Request {
	return estimate.Restart(req, res)
}

func (f *Fit) theta() []float64 { return f.Problem.Theta(f.Result) }

// states conditions the states on the rows, at the estimates. The caller releases them.
func (f *Fit) states(ctx context.Context) (engine.States, []fault.Warning, error) {
	accuracy := f.Problem.Confirmed(f.Result)
	var warnings []fault.Warning
	if f.grown && !f.Problem.Truncated() && !f.Problem.Engine.Traits().Exact {
		var err error
		accuracy, warnings, err = f.confirm(ctx, accuracy)
		if err != nil {
			return nil, nil, f.Problem.Explain(err)
		}
	}
	states, err := f.statesAt(ctx, accuracy)
	return states, warnings, f.Problem.Explain(err)
}

func (f *Fit) statesAt(ctx context.Context, accuracy engine.Accuracy) (engine.States, error) {
	var from *engine.Snapshot
	if f.start.State != nil {
		from = &f.start.Snapshot
	}
	return f.Problem.Engine.States(ctx, f.theta(), accuracy, from, f.Problem.Options(f.Run))
}

// confirm refines the grid until a finer one agrees with it on the log-likelihood up to every row.
func (f *Fit) confirm(ctx context.Context, want engine.Accuracy) (engine.Accuracy, []fault.Warning, error) {
	const notches = 3 // each costs a pass on a larger grid, and an error that outlasts them is reported
	// A fit that missed its tolerance has said so, and its new rows are held to what it reached.
	tolerance := f.Problem.Tolerance
	if reached := float64(f.Result.Numerics.ErrorEstimate); reached > tolerance {
		tolerance = reached
	}
	totals, grid, err := f.runningTotals(ctx, want)
	gap := math.Inf(1)
	for range notches {
		finer := want
		finer.Refine++
		next, nextGrid, nextErr := f.runningTotals(ctx, finer)
		if errors.Is(nextErr, engine.ErrUnusable) {
			break
		}
		if nextErr != nil {
			return want, nil, nextErr
		}
		if err == nil && len(totals) == len(next) {
			gap = floats.Distance(totals, next, math.Inf(1)) + grid.Slack
		}
		if gap <= tolerance {
			return want, nil, nil
		}
		want = finer
		totals, grid, err = next, nextGrid, nextErr
	}
	if math.IsInf(gap, 1) {
		return want, []fault.Warning{fault.Warn("inexact", "the error of the appended rows is unknown, because the finer grid that checks it could not be computed")}, err
	}
	return want, []fault.Warning{fault.Warn("inexact", "with the appended rows the log-likelihood may be off by %.2g, more than the tolerance of %.2g", gap, tolerance)}, err
}

// runningTotals returns the log-likelihood up to each row that has a prediction, and then the total.
func (f *Fit) runningTotals(ctx context.Context, accuracy engine.Accuracy) ([]float64, engine.Grid, error) {
	states, err := f.statesAt(ctx, accuracy)
	if err != nil {
		return nil, engine.Grid{}, err
	}
	defer states.Release()
	var totals []float64
	var sum simd.Total
	total, err := states.Filter(ctx, func(row engine.Row) error {
		sum.Add(row.LogLikelihood())
		// While the law is improper, a total depends on where the grid ends.
		if totals == nil {
			belief, err := row.Predicted()
			if belief == nil || err != nil {
				return err
			}
		}
		totals = append(totals, sum.Sum())
		return nil
	})
	return append(totals, total), states.Grid(), err
}

// label returns the time of a row.
func label(p *estimate.Problem, row int) string { return p.Frame.Time(p.Model.FrameRow(row)) }

// labelled returns a table with no columns yet, of the rows from that one on.
func labelled(p *estimate.Problem, from int) Table {
	times := make([]string, p.Model.Rows-from)
	for i := range times {
		times[i] = label(p, from+i)
	}
	return Table{Series: seriesNames(p, from), Time: times}
}
