package estimate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/recursion"
)

// refineLimit is the most notches by which the automatic grid is refined.
const refineLimit = 4

// fitter is one run of a fit.
type fitter struct {
	*Problem
	ctx     context.Context
	run     Run
	process recursion.Process
	// blocks, when not nil, stands in for the process wherever derivatives are wanted.
	blocks   blocks
	refine   int
	progress Progress
	// grid is that of the last evaluation.
	grid     recursion.Grid
	discrete bool
	// highest is the highest value at which any search ended, at a maximum or not.
	highest float64
}

// confirmed is a maximum with the check of its accuracy.
type confirmed struct {
	*optimize.Outcome
	// at is the reported point, where the log-likelihood is value, give or take err.
	at         []float64
	value, err float64
	grid       recursion.Grid
}

// Fit finds the maximum of the likelihood, and confirms it on a finer and wider grid.
func (p *Problem) Fit(ctx context.Context, run Run) (*Result, error) {
	began := time.Now()
	process, err := p.Model.Process(p.Options(run))
	if err != nil {
		return nil, err
	}
	f := &fitter{Problem: p, ctx: ctx, run: run, process: process, highest: math.Inf(-1)}
	defer recursion.Release(process)
	if f.blocks, err = p.newBlocks(run); err != nil {
		return nil, err
	}
	f.discrete = !slices.ContainsFunc(p.Model.Observed, func(o models.Observed) bool { return !o.Discrete })
	best, err := f.search()
	if err != nil {
		return nil, p.Explain(err)
	}
	c, err := f.confirm(best)
	if err != nil {
		return nil, p.Explain(err)
	}
	res, err := f.report(c)
	if err != nil {
		return nil, err
	}
	f.tell(c.value)
	res.Seconds = (p.spent + time.Since(began)).Seconds()
	return res, nil
}

// Explain turns a likelihood that cannot be computed into an error for the user, which names the
// row where there is one. It returns other errors as they are.
func (p *Problem) Explain(err error) error {
	var step *recursion.StepError
	switch {
	case errors.As(err, &step) && step.Step >= 0:
		return fault.At("", "the likelihood cannot be computed: in %s, %s", p.Frame.Where(p.Model.First+min(step.Step, p.Model.Rows-1)), step.Reason)
	case errors.As(err, &step):
		return fault.At("", "the likelihood cannot be computed: %v", step)
	case errors.Is(err, recursion.ErrUnusable):
		return fault.At("", "%v; check the fixed and start values", err)
	}
	return err
}

func (f *fitter) tell(value float64) {
	if f.progress.LogLikelihood = Number(value); f.run.Progress != nil {
		f.run.Progress(f.progress)
	}
}

// evaluate is the optimiser's objective.
func (f *fitter) evaluate(x []float64, tolerance float64, order recursion.Order, floor float64) (recursion.Derivatives, error) {
	want := recursion.Want{Tolerance: tolerance, Refine: f.refine, Order: order}
	byScores := order == recursion.Hessian && f.Model.Rough
	if byScores {
		want.Order, want.Filtered = recursion.Gradient, true
	}
	if err := f.ctx.Err(); err != nil {
		return recursion.Derivatives{}, err
	}
	if f.blocks != nil && order > recursion.Value {
		// Pieces can fail where the whole does not, and the whole names the row when it does.
		if d, err := f.blocks.evaluate(f.ctx, f.whole(x), len(x), want, f.run.Cores); !errors.Is(err, recursion.ErrUnusable) {
			f.progress.Steps += int64(f.Model.Rows)
			return d, err
		}
	}
	chain, err := f.process.Chain(f.ctx, f.whole(x), want)
	if err != nil {
		return recursion.Derivatives{}, err
	}
	if solved, ok := chain.(recursion.Solved); ok {
		if value, _ := solved.Solution(); value < floor {
			order, byScores = recursion.Value, false
		}
	}
	f.progress.Steps += int64(f.Model.Rows)
	var d recursion.Derivatives
	if byScores {
		d, err = outerProduct(f.ctx, chain, len(x))
	} else {
		d, err = recursion.Evaluate(f.ctx, chain, len(x), order)
	}
	if f.grid = chain.Grid(); err == nil && f.discrete && d.Value > tolerance {
		err = fmt.Errorf("%w: the probability of the data came out above 1, as a flat start or too low an order can make it", recursion.ErrUnusable)
	}
	return d, err
}

// outerProduct returns the log-likelihood and its gradient, with the outer product of the scores,
// negated, in place of the Hessian.
func outerProduct(ctx context.Context, chain recursion.Chain, p int) (recursion.Derivatives, error) {
	d, err := recursion.Evaluate(ctx, chain, p, recursion.Value)
	if err != nil {
		return d, err
	}
	d.Gradient, d.Hessian = make([]float64, p), make([]float64, p*p)
	return d, recursion.Scores(ctx, chain, p, func(_ int, score []float64) {
		floats.Add(d.Gradient, score)
		for i, v := range score {
			floats.AddScaled(d.Hessian[i*p:][:p], -v, score)
		}
	})
}

// settings returns the optimiser's. A grid that converges geometrically can be made exact to
// rounding at little cost, and the others cannot.
func (p *Problem) settings() optimize.Settings {
	s := optimize.Settings{Loose: 1e-2, Tolerance: p.Tolerance, Tight: p.Tolerance / 10, Null: 1e-6}
	if p.Model.Tolerance <= 1e-6 && !p.Model.Rough {
		s.Tight, s.Null = min(p.Tolerance, 1e-13), 1e-10
	} else {
		s.Loose = 0.05
	}
	return s
}

// maximise searches from one start. With no free parameter it only evaluates.
func (f *fitter) maximise(theta []float64, loose bool) (*optimize.Outcome, error) {
	if len(f.Free) == 0 {
		d, err := f.evaluate(nil, f.Tolerance, recursion.Value, math.Inf(-1))
		return &optimize.Outcome{Derivatives: d, Tolerance: f.Tolerance}, err
	}
	settings := f.settings()
	if settings.Progress = func(value float64) { f.progress.Iteration++; f.tell(value) }; !loose || f.truncation != nil || f.grid.Exact {
		settings.Loose = f.Tolerance
	}
	settings.Abandon = func(x []float64) bool { return f.degenerate(x) != "" }
	if f.Model.Unidentified {
		return optimize.Climb(f.space, f.evaluate, f.freeOf(theta), settings)
	}
	return optimize.Newton(f.space, f.evaluate, f.freeOf(theta), settings)
}

// search returns the best maximum over the starts. While that is in doubt it goes on to the
// family's own starts, if the request gave others, and then to the family's retries.
func (f *fitter) search() (*optimize.Outcome, error) {
	var (
		best    *optimize.Outcome
		failure error
		tried   [][]float64
	)
	for stage, starts := range []func() [][]float64{
		f.startingPoints,
		func() [][]float64 { return f.complete(f.Model.Starts(slices.Clone(f.fixed)), f.fixed) },
		func() [][]float64 {
			if f.Model.Retries == nil {
				return nil
			}
			return f.complete(f.Model.Retries(slices.Clone(f.fixed)), f.fixed)
		},
	} {
		for _, theta := range starts() {
			if slices.ContainsFunc(tried, func(other []float64) bool { return slices.Equal(other, theta) }) {
				continue
			}
			if tried = append(tried, theta); stage == 2 && best != nil && best.Status == optimize.Converged && f.hopeless(theta, best) {
				continue
			}
			found, err := f.maximise(theta, true)
			if err == nil {
				f.highest = max(f.highest, found.Value)
			}
			switch {
			case err != nil && !errors.Is(err, recursion.ErrUnusable):
				return nil, err
			case err != nil && failure == nil:
				failure = err
			case err == nil && (best == nil || f.better(found, best)):
				best = found
			}
		}
		if len(f.Free) == 0 || best != nil && f.clean(best) {
			break
		}
	}
	if best == nil {
		return nil, failure
	}
	return f.relabel(best)
}

// hopeless reports whether a retry starts far below a maximum already found.
func (f *fitter) hopeless(theta []float64, best *optimize.Outcome) bool {
	d, err := f.evaluate(f.freeOf(theta), 1, recursion.Value, math.Inf(-1))
	return err == nil && d.Value < best.Value-15 && f.degenerate(best.X) == ""
}

func (f *fitter) degenerate(x []float64) string {
	if f.Model.Degenerate == nil || len(f.Free) == 0 {
		return ""
	}
	return f.Model.Degenerate(f.whole(x))
}

// better reports whether a is to be preferred to b. A spurious maximum loses to any other, and so
// does a search that ran off toward an unbounded likelihood.
func (f *fitter) better(a, b *optimize.Outcome) bool {
	spurious := func(o *optimize.Outcome) bool {
		return f.degenerate(o.X) != "" || o.Status != optimize.Converged && o.Gain > 1
	}
	if spurious(a) != spurious(b) {
		return spurious(b)
	}
	margin := 10 * f.Tolerance
	if (a.Status == optimize.Converged) && b.Status != optimize.Converged {
		margin = -margin
	}
	return a.Value > b.Value+margin
}

// clean reports whether o is an ordinary maximum, inside the ranges.
func (f *fitter) clean(o *optimize.Outcome) bool {
	if f.Model.Unidentified {
		return true
	}
	return o.Status == optimize.Converged && f.degenerate(o.X) == "" && f.invert(o).Flat == 0
}

func (f *fitter) invert(o *optimize.Outcome) optimize.Inverse {
	return f.space.Invert(o.X, floats.ScaleTo(make([]float64, len(o.Hessian)), -1, o.Hessian), f.settings().Null)
}

// relabel moves to the family's stated labelling, unless that would change a fixed value.
func (f *fitter) relabel(o *optimize.Outcome) (*optimize.Outcome, error) {
	if f.Model.Relabel == nil || len(f.Free) == 0 {
		return o, nil
	}
	theta := f.whole(o.X)
	moved := f.Model.Relabel(slices.Clone(theta))
	if floats.EqualApprox(moved, theta, 1e-13) || !floats.EqualApprox(moved, f.whole(f.freeOf(moved)), 1e-13) {
		return o, nil
	}
	again, err := f.maximise(f.complete([][]float64{moved}, f.fixed)[0], false)
	if errors.Is(err, recursion.ErrUnusable) {
		return o, nil
	}
	return again, err
}

// confirm compares the maximum with the value on a finer and wider grid. While they differ by more
// than the tolerance, it moves to that grid and maximises again.
func (f *fitter) confirm(o *optimize.Outcome) (*confirmed, error) {
	if f.truncation != nil {
		return f.confirmTruncated(o)
	}
	var last *confirmed
	for {
		c := &confirmed{Outcome: o, at: o.Final, value: o.Value, err: math.NaN(), grid: f.grid}
		if o.Status == optimize.Converged {
			c.value += o.Gain
		}
		f.refine++
		finer, err := f.evaluate(o.Final, o.Tolerance, recursion.Value, math.Inf(-1))
		f.refine--
		if f.blocks != nil && (errors.Is(err, recursion.ErrUnusable) || err == nil && math.Abs(finer.Value-c.value) > f.Tolerance) {
			// The filter may forget too slowly for blocks.
			f.blocks = nil
			if o, err = f.maximise(f.whole(o.Final), false); err != nil {
				return nil, err
			}
			continue
		}
		switch {
		case errors.Is(err, recursion.ErrUnusable) && last != nil:
			f.refine--
			return last, nil
		case errors.Is(err, recursion.ErrUnusable):
			return c, nil
		case err != nil:
			return nil, err
		}
		if c.err, c.value, c.grid = math.Abs(finer.Value-c.value)+f.grid.Slack, finer.Value, f.grid; c.grid.Exact {
			c.err = 0
		}
		// Stop too when refining does not help, as with rounding error or mass that has no grid.
		if c.err <= f.Tolerance || f.refine+1 >= refineLimit || last != nil && c.err > 0.8*last.err && f.refine > 1 {
			if last != nil && c.err > f.Tolerance {
				c.err = max(c.err, last.err/2)
			}
			return c, nil
		}
		f.refine++
		if last = c; len(f.Free) == 0 || f.Model.Unidentified {
			moved := *o
			moved.Value, o = finer.Value, &moved
		} else if o, err = f.maximise(f.whole(o.Final), false); errors.Is(err, recursion.ErrUnusable) {
			f.refine--
			return last, nil
		} else if err != nil {
			return nil, err
		}
	}
}

// confirmTruncated measures the error of a fixed truncation against the automatic grid.
func (f *fitter) confirmTruncated(o *optimize.Outcome) (*confirmed, error) {
	c := &confirmed{Outcome: o, at: o.X, value: o.Value, err: math.NaN(), grid: f.grid}
	options := f.Options(f.run)
	options.Truncation, f.refine = nil, 1
	defer func() { f.refine = 0 }()
	var (
		exact recursion.Derivatives
		err   error
	)
	if f.process, err = f.Model.Process(options); err == nil {
		exact, err = f.evaluate(o.X, f.Tolerance, recursion.Value, math.Inf(-1))
	}
	switch {
	case err == nil:
		c.err = math.Abs(exact.Value-o.Value) + f.grid.Slack
	case !errors.Is(err, recursion.ErrUnusable) && fault.As(err) == nil:
		return nil, err
	}
	return c, nil
}
