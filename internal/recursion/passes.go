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
	var (
		run   = runner{ctx: ctx, chain: c}
		total simd.Total
		prev  = []float64{1}
		f     []float64
	)
	first, end := c.Span()
	for k := first; k < end; k++ {
		f = simd.Resize(f, c.Size(k))
		logL, err := run.forward(k, f, prev)
		if err != nil {
			return 0, err
		}
		total.Add(logL)
		if visit != nil {
			if err := visit(k, prev, f, logL); err != nil {
				return 0, err
			}
		}
		prev, f = f, prev
	}
	return total.Sum(), nil
}

// Recording holds the filtered vectors of a chain in bounded memory.
type Recording struct {
	LogLikelihood float64
	first         int
	tape          *tape
	err           error
}

// Record runs the forward recursion and keeps checkpoints, from which Filtered recomputes.
func Record(ctx context.Context, c Chain) (*Recording, error) {
	var (
		run        = runner{ctx: ctx, chain: c}
		first, end = c.Span()
		total      simd.Total
	)
	t, err := newTape(end-first, func(t int) int { return c.Size(first + t) }, func(t int, dst, prev []float64) error {
		logL, err := run.forward(first+t, dst, prev)
		total.Add(logL)
		return err
	})
	return &Recording{LogLikelihood: total.Sum(), first: first, tape: t}, err
}

// Filtered returns f_k, valid until the next call. It is fastest when k descends. If it has to
// recompute and is cancelled, the vector is meaningless and Err says so.
func (r *Recording) Filtered(k int) []float64 {
	_, f, err := r.tape.at(k - r.first)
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
		prev, f, err := record.tape.at(k - first)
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

// runner takes single steps in either direction, and owns the vectors between factors.
type runner struct {
	ctx     context.Context
	chain   Chain
	poll    engine.Poll
	between [2][]float64
	in, out simd.Matrix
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
	if len(step.Factors) == 0 {
		copy(dst, prev)
	}
	for m, factor := range step.Factors {
		next := dst
		if m < len(step.Factors)-1 {
			r.between[m%2] = simd.Resize(r.between[m%2], factor.Size())
			next = r.between[m%2]
		}
		r.in, r.out = simd.RowVector(prev), simd.RowVector(next)
		factor.Apply(&r.out, &r.in)
		prev = next
	}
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
		if copy(dst, step.Weights) == 0 {
			simd.Fill(dst, 1)
		}
		return nil
	}
	step, err := r.step(k+1, engine.Value)
	if err != nil {
		return err
	}
	for m := len(step.Factors) - 1; m > 0; m-- {
		r.between[m%2] = simd.Resize(r.between[m%2], step.Factors[m-1].Size())
		step.Factors[m].Transpose(r.between[m%2], later)
		later = r.between[m%2]
	}
	if len(step.Factors) == 0 {
		copy(dst, later)
	} else {
		step.Factors[0].Transpose(dst, later)
	}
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

// usable reports whether a mass is positive, and it and its reciprocal are finite.
func usable(mass float64) bool { return mass > 1e-305 && mass < 1e305 }

func notPositive(k int, mass float64) error {
	return &engine.StepError{Step: k, Reason: fmt.Sprintf("the likelihood of the step came out as %.3g", mass)}
}
