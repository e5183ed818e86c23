package estimate

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/models"
)

// fitter is one run of a fit.
type fitter struct {
	*Problem
	ctx        context.Context
	run        Run
	likelihood engine.Likelihood
	// blocks, when not nil, stands in for the likelihood wherever derivatives are wanted.
	blocks blocks
	// refine is how many notches past its first choice the automatic grid has gone.
	refine   int
	progress Progress
	// grid is that of the last evaluation.
	grid engine.Grid
	// discrete is true when every observation is, so that the likelihood is a probability.
	discrete bool
	// highest is the highest value at which any search ended, at a maximum or not.
	highest float64
}

// Fit finds the maximum of the likelihood, and confirms it on a finer and wider grid.
func (p *Problem) Fit(ctx context.Context, run Run) (*Result, error) {
	began := time.Now()
	likelihood, err := p.Engine.Likelihood(p.Options(run))
	if err != nil {
		return nil, err
	}
	defer likelihood.Release()
	f := &fitter{Problem: p, ctx: ctx, run: run, likelihood: likelihood, highest: math.Inf(-1)}
	f.blocks = p.newBlocks(run)
	f.discrete = !slices.ContainsFunc(p.Model.Observed, func(o models.Observed) bool { return !o.Discrete }) && !p.Model.Regimes.HasEvents()
	p.searchRegimesUntil(ctx)
	best, err := f.search()
	if errors.Is(err, engine.ErrUnusable) && p.Truncated() && len(p.Free) > 0 {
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
	f.announce(c.value)
	res.Seconds = (p.spent + time.Since(began)).Seconds()
	return res, nil
}

// Explain turns a likelihood that cannot be computed into an error for the user, which names the
// row where there is one. It returns other errors as they are.
func (p *Problem) Explain(err error) error {
	var step *engine.StepError
	switch {
	case errors.As(err, &step) && step.Step >= 0:
		return fault.At("", "the likelihood cannot be computed: in %s, %s", p.Frame.Where(p.Model.FrameRow(min(step.Step, p.Model.Rows-1))), step.Reason)
	case errors.As(err, &step) && p.Model.Panel():
		return fault.At("", "the likelihood cannot be computed: before %s, %v", p.Frame.Where(p.Model.FrameRow(step.First)), step)
	case errors.As(err, &step):
		return fault.At("", "the likelihood cannot be computed: %v", step)
	case errors.Is(err, engine.ErrUnusable):
		return fault.At("", "%v; check the fixed and start values", err)
	}
	return err
}

// announce reports progress to the caller.
func (f *fitter) announce(value float64) {
	f.progress.LogLikelihood = Number(value)
	if f.run.Progress != nil {
		f.run.Progress(f.progress)
	}
}

// evaluate is the optimiser's objective.
func (f *fitter) evaluate(x []float64, tolerance float64, order engine.Order, floor float64) (engine.Derivatives, error) {
	return f.evaluateAs(x, engine.Want{Accuracy: engine.Accuracy{Tolerance: tolerance, Refine: f.refine}, Order: order, Floor: &floor})
}

func (f *fitter) evaluateAs(x []float64, want engine.Want) (engine.Derivatives, error) {
	if err := f.ctx.Err(); err != nil {
		return engine.Derivatives{}, err
	}
	f.progress.Steps += int64(f.Model.Rows)
	if f.blocks != nil && want.Order > engine.Value {
		// Pieces can fail where the whole does not, and the whole names the row when it does.
		d, err := f.blocks.evaluate(f.ctx, f.whole(x), want, f.run.Cores)
		if !errors.Is(err, engine.ErrUnusable) {
			return d, err
		}
	}
	var outer OuterProduct
	if want.Order == engine.Hessian && f.corners {
		want.Order = engine.Value
		want.Scores = outer.Add
	}
	found, err := f.likelihood.Evaluate(f.ctx, f.whole(x), want)
	if err != nil {
		return engine.Derivatives{}, err
	}
	f.grid = found.Grid
	if f.discrete && found.Value > want.Tolerance {
		return engine.Derivatives{}, engine.Unusable("the probability of the data came out above 1, as a flat start or too low an order can make it")
	}
	if outer.Sum != nil {
		// Where the model holds, the outer product estimates minus the Hessian.
		floats.Scale(-1, outer.Product)
		found.Gradient, found.Hessian = outer.Sum, outer.Product
	}
	return found.Derivatives, nil
}

// OuterProduct sums the rows' scores, and their outer products.
type OuterProduct struct{ Sum, Product []float64 }

// Add is an engine.Want's Scores. Row 0 starts the sums afresh.
func (o *OuterProduct) Add(row int, score []float64) {
	p := len(score)
	if row == 0 {
		o.Sum, o.Product = make([]float64, p), make([]float64, p*p)
	}
	floats.Add(o.Sum, score)
	for i, v := range score {
		floats.AddScaled(o.Product[i*p:][:p], v, score)
	}
}

// cornerJitter is how far a log-likelihood with corners may be from the smooth function that its
// derivatives describe.
const cornerJitter = 0.2

// settings returns the optimiser's, from the tolerances that are worth asking of the engine.
func (p *Problem) settings() optimize.Settings {
	t := p.Engine.Traits().Tolerances
	s := optimize.Settings{Tolerance: p.Tolerance, Tight: p.Tolerance / 10, CheapGradient: p.Engine.Traits().CheapGradient}
	if p.corners {
		// At a corner the error of any grid falls only as a power of its spacing.
		t = engine.Algebraic
		s.Jitter = cornerJitter
	}
	s.First, s.Loose, s.Null = t.First, t.Search, t.Information
	if t.Finest > 0 {
		s.Tight = min(s.Tight, t.Finest)
	}
	return s
}

// maximise searches from one start. With no free parameter it only evaluates. loose lets the
// early iterations run at a loose tolerance, where that is cheaper.
func (f *fitter) maximise(theta []float64, loose bool) (*optimize.Outcome, error) {
	if len(f.Free) == 0 {
		d, err := f.evaluate(nil, f.Tolerance, engine.Value, math.Inf(-1))
		return &optimize.Outcome{Derivatives: d, Tolerance: f.Tolerance}, err
	}
	settings := f.settings()
	settings.Progress = func(value float64) {
		f.progress.Iteration++
		f.announce(value)
	}
	if !loose || f.Truncated() || f.Engine.Traits().Exact {
		settings.First, settings.Loose = 0, f.Tolerance
	}
	settings.Abandon = func(x []float64) bool { return f.degenerate(x) != "" }
	if f.Model.Unidentified {
		return optimize.QuasiNewton(f.space, f.evaluate, f.freeOf(theta), settings)
	}
	return optimize.Newton(f.space, f.evaluate, f.freeOf(theta), settings)
}
