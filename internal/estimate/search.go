package estimate

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/estimate/optimize"
	"lmmd/internal/plan"
)

// stage is one set of starts.
type stage struct {
	starts func() [][]float64
	// near is true when the starts are all but the maximum, so that no loose iterations are needed.
	near bool
	// screened is true when a start is skipped if it lies far below the best maximum.
	screened bool
}

// multistart is what a search has found so far.
type multistart struct {
	tried [][]float64
	best  *optimize.Outcome
	// failure is why the first start that could not be evaluated could not.
	failure error
}

// search returns the best maximum over the starts. While that is in doubt it goes on to the
// family's own starts, if the request gave others, then to the family's retries, and if none
// could be evaluated, to wider ones.
func (f *fitter) search() (*optimize.Outcome, error) {
	var found multistart
	stages := []stage{
		{starts: f.startingPoints, near: f.Model.Primed && len(f.Request.Start) == 0},
		{starts: func() [][]float64 { return f.familyStarts(f.Model.Starts) }},
		{starts: func() [][]float64 { return f.familyStarts(f.Model.Retries) }, screened: true},
		{starts: func() [][]float64 {
			if found.best != nil {
				return nil
			}
			return [][]float64{f.widened(10), f.widened(100)}
		}},
	}
	for _, s := range stages {
		for _, theta := range s.starts() {
			if err := f.searchFrom(theta, s, &found); err != nil {
				return nil, err
			}
		}
		if len(f.Free) == 0 || found.best != nil && f.beyondDoubt(found.best) {
			break
		}
	}
	if found.best == nil {
		return nil, found.failure
	}
	return f.relabel(found.best)
}

// searchFrom maximises from one start, unless it has been tried or is screened out, and adds the
// outcome to found. A start that cannot be evaluated is no error.
func (f *fitter) searchFrom(theta []float64, s stage, found *multistart) error {
	if containsPoint(found.tried, theta) {
		return nil
	}
	found.tried = append(found.tried, theta)
	if s.screened && f.hopeless(theta, found.best) {
		return nil
	}
	o, err := f.maximise(theta, !s.near)
	if errors.Is(err, engine.ErrUnusable) {
		found.failure = cmp.Or(found.failure, err)
		return nil
	}
	if err != nil {
		return err
	}
	f.highest = max(f.highest, o.Value)
	if found.best == nil || f.better(o, found.best) {
		found.best = o
	}
	return nil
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
	problem.choice = plan.Request{}
	copied.Problem = &problem
	problem.Engine, err = plan.Choose(f.Model.System, problem.choice)
	if err != nil {
		return nil, err
	}
	copied.likelihood, err = problem.Engine.Likelihood(problem.Options(f.run))
	return &copied, err
}

// hopeless reports whether a retry starts far below a proper maximum already found. best may be nil.
func (f *fitter) hopeless(theta []float64, best *optimize.Outcome) bool {
	// A retry is a quick fit itself, so it starts near the maximum that it leads to. farBelow is over
	// five standard errors' worth, and a tolerance of 1 is enough to see it.
	const farBelow, tolerance = 15, 1
	if best == nil || best.Status != optimize.Converged {
		return false
	}
	d, err := f.evaluate(f.freeOf(theta), tolerance, engine.Value, math.Inf(-1))
	return err == nil && d.Value < best.Value-farBelow && f.degenerate(best.X) == ""
}

// degenerate returns the family's reason why x is a spurious maximum, or "".
func (f *fitter) degenerate(x []float64) string {
	if f.Model.Degenerate == nil || len(f.Free) == 0 {
		return ""
	}
	return f.Model.Degenerate(f.whole(x))
}

// errorMargin is how many times their error two log-likelihoods must differ by to be told apart.
const errorMargin = 10

// better reports whether a is to be preferred to b. A spurious maximum loses to any other, and so
// does a search that ran off toward an unbounded likelihood.
func (f *fitter) better(a, b *optimize.Outcome) bool {
	// A search that ended with this much still promised was not closing in on a maximum.
	const runawayGain = 1
	spurious := func(o *optimize.Outcome) bool {
		return f.degenerate(o.X) != "" || o.Status != optimize.Converged && o.Gain > runawayGain
	}
	if spurious(a) != spurious(b) {
		return spurious(b)
	}
	// Values within their errors are a tie, which b wins unless a alone converged.
	margin := errorMargin * f.Tolerance
	if a.Status == optimize.Converged && b.Status != optimize.Converged {
		margin = -margin
	}
	return a.Value > b.Value+margin
}

// beyondDoubt reports whether o is an ordinary maximum, inside the ranges, of a state that shows clearly.
func (f *fitter) beyondDoubt(o *optimize.Outcome) bool {
	if f.Model.Unidentified {
		return true
	}
	if o.Status != optimize.Converged || f.degenerate(o.X) != "" {
		return false
	}
	inverse := f.invert(o)
	stdErrors := make([]float64, len(f.fixed))
	for j, i := range f.Free {
		stdErrors[i] = math.Sqrt(inverse.Covariance[j*len(f.Free)+j])
	}
	return inverse.Flat == 0 && (f.Model.Faint == nil || !f.Model.Faint(f.whole(o.X), stdErrors))
}

// invert inverts the observed information at o.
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
	const rounding = 1e-13 // of a relabelling that computes an implied probability
	unchanged := floats.EqualApprox(moved, theta, rounding)
	keepsFixed := floats.EqualApprox(moved, f.whole(f.freeOf(moved)), rounding)
	if unchanged || !keepsFixed {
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
