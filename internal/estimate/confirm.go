package estimate

import (
	"errors"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
)

// refineLimit is the most notches by which the automatic grid is refined. Each costs more than
// the last, and an error that outlasts these is reported.
const refineLimit = 4

// confirmed is a maximum with the check of its accuracy.
type confirmed struct {
	*optimize.Outcome
	// at is the reported point, where the log-likelihood is value, give or take err.
	at         []float64
	value, err float64
	grid       engine.Grid
}

// confirm compares the maximum with the value on a finer and wider grid. While they differ by more
// than the tolerance, it moves to that grid and maximises again.
func (f *fitter) confirm(o *optimize.Outcome) (*confirmed, error) {
	if f.Truncated() {
		return f.confirmTruncated(o)
	}
	var last *confirmed
	for {
		c := &confirmed{Outcome: o, at: o.Final, value: o.Value, err: math.NaN(), grid: f.grid}
		if o.Status == optimize.Converged {
			c.value += o.Gain
		}
		finer, err := f.finer(o, c.value)
		disagrees := errors.Is(err, engine.ErrUnusable) || err == nil && math.Abs(finer.Value-c.value) > f.Tolerance
		if f.blocks != nil && disagrees {
			// The filter may forget too slowly for blocks.
			f.blocks = nil
			o, err = f.resume(o)
			if err != nil {
				return nil, err
			}
			continue
		}
		switch {
		case errors.Is(err, engine.ErrUnusable) && last != nil:
			f.refine--
			return last, nil
		case errors.Is(err, engine.ErrUnusable):
			return c, nil
		case err != nil:
			return nil, err
		}
		c.err = math.Abs(finer.Value-c.value) + f.grid.Slack
		c.value, c.grid = finer.Value, f.grid
		if f.Engine.Traits().Exact {
			c.err = f.grid.Slack
			return c, nil
		}
		if c.err <= f.Tolerance {
			return c, nil
		}
		if f.refine+1 >= refineLimit || f.refiningIsFutile(c, last) {
			if last != nil {
				// Grids that converge so slowly can agree by chance.
				c.err = max(c.err, last.err/2)
			}
			return c, nil
		}
		f.refine++
		last = c
		o, err = f.onFinerGrid(o, finer.Value)
		if errors.Is(err, engine.ErrUnusable) {
			f.refine--
			return last, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

// refiningIsFutile reports whether the error has stopped falling, as with rounding error or mass that
// has no grid. The first notch is not judged, since the first grid may miss a feature altogether.
func (f *fitter) refiningIsFutile(c, last *confirmed) bool {
	const noBetter = 0.8 // of the last error
	return last != nil && c.err > noBetter*last.err && f.refine > 1
}

// onFinerGrid returns the maximum on the grid just refined, where o's point has the given value.
func (f *fitter) onFinerGrid(o *optimize.Outcome, value float64) (*optimize.Outcome, error) {
	if len(f.Free) > 0 && !f.Model.Unidentified {
		return f.resume(o)
	}
	// With no one maximum to find, the point stays.
	moved := *o
	moved.Value = value
	return &moved, nil
}

// finer evaluates a maximum on the next grid. It tries first the cheaper pass, for which only
// agreement with the search's value vouches.
func (f *fitter) finer(o *optimize.Outcome, value float64) (engine.Derivatives, error) {
	want := engine.Want{Accuracy: engine.Accuracy{Tolerance: o.Tolerance, Refine: f.refine + 1}}
	// The agreement and the slack together must leave room for the error of the cheaper pass.
	agreement := f.Tolerance / 4
	want.Confirming = len(f.Free) > 0 && f.Engine.Traits().QuickCheck && f.grid.Slack < agreement
	d, err := f.evaluateAs(o.Final, want)
	if want.Confirming && (err != nil || !(math.Abs(d.Value-value) < agreement)) {
		want.Confirming = false
		return f.evaluateAs(o.Final, want)
	}
	return d, err
}

// confirmTruncated measures the error of a fixed truncation against the automatic grid.
func (f *fitter) confirmTruncated(o *optimize.Outcome) (*confirmed, error) {
	c := &confirmed{Outcome: o, at: o.X, value: o.Value, err: math.NaN(), grid: f.grid}
	var d engine.Derivatives
	exact, err := f.automatic()
	if err == nil {
		exact.refine = 1
		d, err = exact.evaluate(o.X, f.Tolerance, engine.Value, math.Inf(-1))
	}
	switch {
	case err == nil:
		c.err = math.Abs(d.Value-o.Value) + exact.grid.Slack
	case !errors.Is(err, engine.ErrUnusable) && fault.As(err) == nil:
		return nil, err
	}
	return c, nil
}
