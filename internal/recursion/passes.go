package recursion

import (
	"context"
	"fmt"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// Filter runs the forward recursion and returns the log-likelihood. When visit is not nil it is
// called after each step, those before row 0 included, with f_{k-1}, f_k and log L_k. The vectors
// are valid only during the call.
func Filter(ctx context.Context, c Chain, visit func(k int, prev, f []float64, logL float64) error) (float64, error) {
	var total simd.Total
	run := NewForward(ctx, c)
	first, end := c.Span()
	for k := first; k < end; k++ {
		logL, err := run.Advance(k)
		if err != nil {
			return 0, err
		}
		total.Add(logL)
		if visit != nil {
			if err := visit(k, run.Previous, run.Filtered, logL); err != nil {
				return 0, err
			}
		}
	}
	return total.Sum(), nil
}

// Forward is the forward recursion for a caller that decides when to stop.
type Forward struct {
	// Previous and Filtered are f_{k-1} and f_k of the last step taken.
	Previous, Filtered []float64
	runner             runner
}

// NewForward returns the recursion before the chain's first step.
func NewForward(ctx context.Context, c Chain) *Forward {
	return &Forward{Filtered: []float64{1}, runner: runner{ctx: ctx, chain: c}}
}

// Advance takes step k, which must be the next, and returns log L_k.
func (f *Forward) Advance(k int) (float64, error) {
	f.Previous, f.Filtered = f.Filtered, simd.Resize(f.Previous, f.runner.chain.Size(k))
	return f.runner.forward(k, f.Filtered, f.Previous)
}

// Recording holds the filtered vectors of a chain in bounded memory.
type Recording struct {
	LogLikelihood float64
	first         int
	vectors       *checkpointed
	err           error
}

// Record runs the forward recursion and keeps checkpoints, from which Filtered recomputes.
func Record(ctx context.Context, c Chain) (*Recording, error) {
	var (
		run        = runner{ctx: ctx, chain: c}
		first, end = c.Span()
		total      simd.Total
	)
	t, err := newCheckpointed(end-first, func(t int) int { return c.Size(first + t) }, func(t int, dst, prev []float64) error {
		logL, err := run.forward(first+t, dst, prev)
		total.Add(logL)
		return err
	})
	return &Recording{LogLikelihood: total.Sum(), first: first, vectors: t}, err
}

// Filtered returns f_k, valid until the next call. It is fastest when k descends. If it has to
// recompute and is cancelled, the vector is meaningless and Err says so.
func (r *Recording) Filtered(k int) []float64 {
	_, f, err := r.vectors.at(k - r.first)
	if err != nil {
		r.err = err
	}
	return f
}

// Err returns the error that a call of Filtered met, if any.
func (r *Recording) Err() error { return r.err }

// Smooth runs both recursions (Proposition 2) and returns the log-likelihood. It calls visit for
// each row from the last to the first with f_{k-1}, f_k and b_k, scaled so that b_k·f_k = 1.
func Smooth(ctx context.Context, c Chain, visit func(k int, prev, f, b []float64) error) (float64, error) {
	first, _ := c.Span()
	return SmoothFrom(ctx, c, max(first, 0), visit)
}

// SmoothFrom is Smooth down to step lowest, which may lie before row 0.
func SmoothFrom(ctx context.Context, c Chain, lowest int, visit func(k int, prev, f, b []float64) error) (float64, error) {
	record, err := Record(ctx, c)
	if err != nil {
		return 0, err
	}
	run := runner{ctx: ctx, chain: c}
	first, end := c.Span()
	var b, later []float64
	for k := end - 1; k >= lowest; k-- {
		b = simd.Resize(b, c.Size(k))
		if err := run.backward(k, b, later); err != nil {
			return 0, err
		}
		prev, f, err := record.vectors.at(k - first)
		if err != nil {
			return 0, err
		}
		overlap := simd.Dot(b, f)
		if !usable(overlap) {
			return 0, notPositive(k, overlap)
		}
		simd.Scale(b, 1/overlap, b)
		if err := visit(k, prev, f, b); err != nil {
			return 0, err
		}
		b, later = later, b
	}
	return record.LogLikelihood, nil
}

// runner takes single steps in either direction.
type runner struct {
	ctx     context.Context
	chain   Chain
	poll    engine.Poll
	product Product
}

func (r *runner) step(k int, order engine.Order) (*Step, error) {
	if err := r.poll.Check(r.ctx, r.chain.Size(k)); err != nil {
		return nil, err
	}
	return r.chain.Step(k, order)
}

// forward sets dst = f_k from prev = f_{k-1}, and returns log L_k.
func (r *runner) forward(k int, dst, prev []float64) (float64, error) {
	step, err := r.step(k, engine.Value)
	if err != nil {
		return 0, err
	}
	r.product.Apply(dst, step.Factors, prev)
	mass := step.Mass(dst)
	if !usable(mass) {
		return 0, notPositive(k, mass)
	}
	simd.Scale(dst, 1/mass, dst)
	return math.Log(mass) + step.LogScale, nil
}

// backward sets dst to a positive multiple of b_k, from later = b_{k+1}. At the last step it
// ignores later.
func (r *runner) backward(k int, dst, later []float64) error {
	if _, end := r.chain.Span(); k == end-1 {
		step, err := r.step(k, engine.Value)
		if err != nil {
			return err
		}
		simd.Fill(dst, 1)
		copy(dst, step.Weights)
		return nil
	}
	step, err := r.step(k+1, engine.Value)
	if err != nil {
		return err
	}
	r.product.Transpose(dst, step.Factors, later)
	size := simd.Max(dst)
	if !usable(size) {
		return notPositive(k+1, size)
	}
	simd.Scale(dst, 1/size, dst)
	return nil
}

// Mass returns w_k·v.
func (s *Step) Mass(v []float64) float64 {
	if s.Weights == nil {
		return simd.Sum(v)
	}
	return simd.Dot(s.Weights, v)
}

// A mass is divided by, so it stays a few powers of ten inside the normal range of float64.
const (
	leastMass = 1e-305
	mostMass  = 1e305
)

func usable(mass float64) bool { return mass > leastMass && mass < mostMass }

func notPositive(k int, mass float64) error {
	return &engine.StepError{Step: k, Reason: fmt.Sprintf("the likelihood of the step came out as %.3g", mass)}
}
