package estimate

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/plan"
)

// search returns the best maximum over the starts. While that is in doubt it goes on to the
// family's own starts, if the request gave others, then to the family's retries, and if none
// could be evaluated, to wider ones.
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
		func() [][]float64 {
			if best != nil {
				return nil
			}
			return [][]float64{f.widened(10), f.widened(100)}
		},
	} {
		for _, theta := range starts() {
			if slices.ContainsFunc(tried, func(other []float64) bool { return slices.Equal(other, theta) }) {
				continue
			}
			if tried = append(tried, theta); stage == 2 && best != nil && best.Status == optimize.Converged && f.hopeless(theta, best) {
				continue
			}
			found, err := f.maximise(theta, !f.Model.Primed || stage > 0 || len(f.Request.Start) > 0)
			if err == nil {
				f.highest = max(f.highest, found.Value)
			}
			switch {
			case err != nil && !errors.Is(err, engine.ErrUnusable):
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

// widened returns the first start with its free scales multiplied. An outlier can put the data out
// of a start's reach, and more noise brings them back.
func (f *fitter) widened(by float64) []float64 {
	theta := slices.Clone(f.startingPoints()[0])
	for _, i := range f.Free {
		if p := f.Model.Parameters[i]; p.Min == 0 && math.IsInf(p.Max, 1) {
			theta[i] *= by
		}
	}
	return theta
}

// searchFromExact searches from the automatic grid's maximum, since a truncation that fails at the
// starts may be sound there. failure is returned if that has none.
func (f *fitter) searchFromExact(failure error) (*optimize.Outcome, error) {
	exact, err := f.automatic()
	if err != nil {
		return nil, failure
	}
	found, err := exact.search()
	if errors.Is(err, engine.ErrUnusable) {
		return nil, failure
	} else if err != nil {
		return nil, err
	}
	return f.maximise(f.whole(found.X), false)
}

// automatic returns a fitter of the same problem on the automatic grid.
func (f *fitter) automatic() (exact *fitter, err error) {
	problem, copied := *f.Problem, *f
	problem.choice.Truncation, copied.Problem = nil, &problem
	problem.Engine, err = plan.Choose(f.Model.System, problem.choice)
	if err != nil {
		return nil, err
	}
	copied.likelihood, err = problem.Engine.Likelihood(problem.Options(f.run))
	return &copied, err
}

// hopeless reports whether a retry starts far below a maximum already found.
func (f *fitter) hopeless(theta []float64, best *optimize.Outcome) bool {
	d, err := f.evaluate(f.freeOf(theta), 1, engine.Value, math.Inf(-1))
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

// clean reports whether o is an ordinary maximum, inside the ranges, of a state that shows clearly.
func (f *fitter) clean(o *optimize.Outcome) bool {
	if f.Model.Unidentified {
		return true
	}
	if o.Status != optimize.Converged || f.degenerate(o.X) != "" {
		return false
	}
	inverse, stdErrors := f.invert(o), make([]float64, len(f.fixed))
	for j, i := range f.Free {
		stdErrors[i] = math.Sqrt(inverse.Covariance[j*len(f.Free)+j])
	}
	return inverse.Flat == 0 && (f.Model.Faint == nil || !f.Model.Faint(f.whole(o.X), stdErrors))
}

func (f *fitter) invert(o *optimize.Outcome) optimize.Inverse {
	return f.space.Invert(o.X, floats.ScaleTo(make([]float64, len(o.Hessian)), -1, o.Hessian), f.settings().Null)
}

// restart returns the θ from which to search again near a maximum.
func (f *fitter) restart(o *optimize.Outcome) ([]float64, error) {
	return f.inward(f.ctx, f.likelihood, f.whole(o.Final), func(i int) bool {
		return o.Bound != nil && o.Bound[slices.Index(f.Free, i)] == f.Model.Parameters[i].Min
	})
}

// resume searches again from a maximum.
func (f *fitter) resume(o *optimize.Outcome) (*optimize.Outcome, error) {
	theta, err := f.restart(o)
	if err != nil {
		return nil, err
	}
	return f.maximise(theta, false)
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
	theta, err := f.restart(o)
	if err != nil {
		return nil, err
	}
	again, err := f.maximise(f.complete([][]float64{f.Model.Relabel(theta)}, f.fixed)[0], false)
	if errors.Is(err, engine.ErrUnusable) {
		return o, nil
	}
	return again, err
}
