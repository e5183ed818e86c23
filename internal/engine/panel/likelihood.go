package panel

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// Likelihood implements engine.Engine.
func (e *Engine) Likelihood(options engine.Options) (engine.Likelihood, error) {
	l := &likelihood{Engine: e, cores: options.Cores}
	if len(e.parts) > 1 {
		// The parts take the idle cores themselves.
		options.Cores = nil
	}
	for _, p := range e.parts {
		l.terms = append(l.terms, &term{cursor: p.newCursor(), options: options})
	}
	// An engine refuses a model that is too large for it when it makes a likelihood.
	_, err := l.terms[0].on(0)
	return l, err
}

type likelihood struct {
	*Engine
	terms []*term
	cores func() int
}

// term is the log-likelihood of one part.
type term struct {
	cursor
	options engine.Options
	current engine.Likelihood
}

// on returns the likelihood of stretch i.
func (t *term) on(i int) (_ engine.Likelihood, err error) {
	other := t.at(i)
	if t.current == nil || !t.lasting() {
		t.release()
		t.current, err = other.Likelihood(t.options)
	}
	return t.current, err
}

func (t *term) release() {
	if t.current != nil {
		t.current.Release()
	}
}

func (l *likelihood) Release() {
	for _, t := range l.terms {
		t.release()
	}
}

func (l *likelihood) Evaluate(ctx context.Context, theta []float64, want engine.Want) (engine.Evaluation, error) {
	if len(l.terms) > 1 || l.terms[0].stretches() > 1 {
		// No stretch can tell whether the sum is below a floor.
		want.Floor = nil
	}
	workers := 1
	// Scores are visited in the order of the rows.
	if l.cores != nil && want.Scores == nil {
		workers = l.cores()
	}
	found := make([]engine.Evaluation, len(l.terms))
	err := inParallel(len(l.terms), workers, func(i int) (err error) {
		found[i], err = l.terms[i].evaluate(ctx, theta, want)
		if len(l.terms) > usualParts {
			// Only so many parts keep their scratch memory, which the others then share.
			l.terms[i].release()
		}
		return err
	})
	if err != nil {
		return engine.Evaluation{}, err
	}
	var total sum
	for i := range found {
		total.add(&found[i])
	}
	return total.Evaluation, nil
}

func (t *term) evaluate(ctx context.Context, theta []float64, want engine.Want) (engine.Evaluation, error) {
	var (
		total   sum
		stretch span
		own     = want
	)
	if want.Scores != nil {
		own.Scores = func(row int, score []float64) { want.Scores(stretch.from+row, score) }
	}
	for i := range t.stretches() {
		stretch = t.stretch(i)
		own.Tolerance = want.Tolerance * t.owner.share(stretch)
		l, err := t.on(i)
		if err != nil {
			return engine.Evaluation{}, err
		}
		found, err := l.Evaluate(ctx, theta, own)
		if err != nil {
			return engine.Evaluation{}, stretch.place(err)
		}
		total.add(&found)
	}
	return total.Evaluation, nil
}

// sum adds up evaluations.
type sum struct {
	engine.Evaluation
	value simd.Total
}

func (s *sum) add(e *engine.Evaluation) {
	s.value.Add(e.Value)
	s.Value = s.value.Sum()
	s.Gradient = added(s.Gradient, e.Gradient)
	s.Hessian = added(s.Hessian, e.Hessian)
	s.Rounding = added(s.Rounding, e.Rounding)
	cover(&s.Grid, e.Grid)
}

// added adds term to total, which is nil before the first.
func added(total, term []float64) []float64 {
	if total == nil {
		return slices.Clone(term)
	}
	floats.Add(total[:len(term)], term)
	return total
}

// cover makes a grid that of its own series and of another's.
func cover(g *engine.Grid, other engine.Grid) {
	g.Order = max(g.Order, other.Order)
	g.Coefficients = max(g.Coefficients, other.Coefficients)
	g.Slack += other.Slack
	if g.Box == nil {
		g.Box = slices.Clone(other.Box)
	}
	for i, box := range other.Box {
		g.Box[i] = [2]float64{min(g.Box[i][0], box[0]), max(g.Box[i][1], box[1])}
	}
}

// inParallel does tasks 0 to n−1 on some goroutines, and returns the error of the first that failed. A
// failure does not stop the others, or what they learn would depend on the timing.
func inParallel(n, workers int, task func(i int) error) error {
	var (
		errs  = make([]error, n)
		next  atomic.Int64
		group sync.WaitGroup
	)
	guarded := func(i int) {
		// A panic on another goroutine would end the whole service, and not just this fit.
		defer func() {
			if cause := recover(); cause != nil {
				errs[i] = fmt.Errorf("a part of a panel's likelihood panicked: %v", cause)
			}
		}()
		errs[i] = task(i)
	}
	work := func() {
		for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
			guarded(int(i))
		}
	}
	for range min(workers, n) - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
