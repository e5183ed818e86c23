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

// Fit finds the maximum of the likelihood, and confirms it on a finer and wider grid.
func (p *Problem) Fit(ctx context.Context, run Run) (*Result, error) {
	began := time.Now()
	process, err := p.Model.Process(p.Options(run))
	if err != nil {
		return nil, err
	}
	f := &fitter{Problem: p, ctx: ctx, run: run, process: process, highest: math.Inf(-1)}
	defer recursion.Release(process)
	f.blocks = p.newBlocks(run)
	f.discrete = !slices.ContainsFunc(p.Model.Observed, func(o models.Observed) bool { return !o.Discrete })
	best, err := f.search()
	if errors.Is(err, recursion.ErrUnusable) && p.truncation != nil && len(p.Free) > 0 {
		best, err = f.searchFromExact(err)
	}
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
	return f.evaluateAs(x, recursion.Want{Tolerance: tolerance, Refine: f.refine, Order: order}, floor)
}

func (f *fitter) evaluateAs(x []float64, want recursion.Want, floor float64) (recursion.Derivatives, error) {
	order := want.Order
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
	if f.grid = chain.Grid(); err == nil && f.discrete && d.Value > want.Tolerance {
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

// settings returns the optimiser's. A grid of one state can be made exact to rounding at little
// cost, a grid of several only at much, and the others not at all.
func (p *Problem) settings() optimize.Settings {
	s := optimize.Settings{Loose: 1e-2, Tolerance: p.Tolerance, Tight: p.Tolerance / 10, Null: 1e-6}
	switch {
	case p.Model.Rough:
		s.Loose, s.Jitter = 0.05, 0.2
	case p.Model.Tolerance <= 1e-6:
		s.First, s.Tight, s.Null = 0.5, min(p.Tolerance, 1e-13), 1e-10
	case len(p.Model.States) > 1:
		s.Loose, s.Tight, s.Null = 0.05, min(s.Tight, 1e-6), 1e-8
	default:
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
		settings.First, settings.Loose = 0, f.Tolerance
	}
	settings.Abandon = func(x []float64) bool { return f.degenerate(x) != "" }
	if f.Model.Unidentified {
		return optimize.Climb(f.space, f.evaluate, f.freeOf(theta), settings)
	}
	return optimize.Newton(f.space, f.evaluate, f.freeOf(theta), settings)
}
