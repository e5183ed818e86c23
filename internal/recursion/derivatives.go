package recursion

import (
	"context"
	"math"
	"sync"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

const (
	// sumRounding is the rounding error of a long sum over its largest partial sum: a few units in
	// the last place. Partial sums change slowly, so one in every roundingStride steps is looked at.
	sumRounding    = 1e-15
	roundingStride = 32
	// The scale of the forward vectors is immaterial, so they are rescaled only once it has drifted
	// by this factor, which leaves nearly all the range of float64 to their tails.
	largestDrift = 0x1p40
)

// Evaluate returns the log-likelihood and its exact derivatives in the p free parameters.
//
// With the backward vectors known, ∂L/L is the sum over the factors of bᵀ ∂A f, so one forward
// sweep gives the gradient whatever p is. For the Hessian the sweep also carries the p first
// derivatives of f, and never the p(p+1)/2 second ones.
func Evaluate(ctx context.Context, c Chain, p int, order engine.Order) (engine.Derivatives, error) {
	solved, isSolved := c.(Solved)
	if order == engine.Value || p == 0 {
		if isSolved {
			value, _ := solved.Solution()
			return engine.Derivatives{Value: value}, nil
		}
		value, err := Filter(ctx, c, nil)
		return engine.Derivatives{Value: value}, err
	}
	backward, err := BackwardVectors(ctx, c)
	if err != nil {
		return engine.Derivatives{}, err
	}
	sums := Sums{Gradient: make([]float64, p)}
	carried := 0
	if order == engine.Hessian {
		sums.Half, sums.Rounding = make([]float64, p*p), make([]float64, p)
		carried = p
	}
	var (
		s          = newSweep(ctx, c, carried)
		first, end = c.Span()
		total      simd.Total
	)
	defer s.release()
	for k := first; k < end; k++ {
		b, err := backward(k)
		if err != nil {
			return engine.Derivatives{}, err
		}
		step, v, err := s.advance(k, order)
		if err != nil {
			return engine.Derivatives{}, err
		}
		overlap := simd.Dot(b, v.Row(0))
		if !usable(overlap) {
			return engine.Derivatives{}, notPositive(k, overlap)
		}
		s.accumulate(&sums, step, b, 1/overlap)
		if k%roundingStride == 0 || k == end-1 {
			for i := range carried {
				sums.Rounding[i] = max(sums.Rounding[i], sumRounding*math.Abs(sums.Half[i*p+i]))
			}
		}
		total.Add(step.LogScale)
		if k == end-1 {
			total.Add(math.Log(step.Mass(v.Row(0))))
		} else if overlap < 1/largestDrift || overlap > largestDrift {
			simd.Scale(v.Data, 1/overlap, v.Data)
			total.Add(math.Log(overlap))
		}
	}
	c.Flush(&sums)
	return finish(total.Sum(), &sums)
}

// finish turns the derivatives of L into those of log L.
func finish(value float64, sums *Sums) (engine.Derivatives, error) {
	d := engine.Derivatives{Value: value, Gradient: sums.Gradient, Rounding: sums.Rounding}
	p := len(sums.Gradient)
	if sums.Half != nil {
		d.Hessian = make([]float64, p*p)
		for i := range p {
			for j := range p {
				d.Hessian[i*p+j] = sums.Half[i*p+j] + sums.Half[j*p+i] - d.Gradient[i]*d.Gradient[j]
			}
		}
	}
	if !simd.Finite(d.Value + simd.Sum(d.Gradient) + simd.Sum(d.Hessian)) {
		return engine.Derivatives{}, engine.ErrUnusable
	}
	return d, nil
}

// BackwardVectors returns a function that gives b_k, fastest when k ascends.
func BackwardVectors(ctx context.Context, c Chain) (func(k int) ([]float64, error), error) {
	if solved, ok := c.(Solved); ok {
		if _, kept := solved.Solution(); kept != nil {
			return func(k int) ([]float64, error) { return kept(k), nil }, nil
		}
	}
	run := runner{ctx: ctx, chain: c}
	first, end := c.Span()
	t, err := newCheckpointed(end-first, func(t int) int { return c.Size(end - 1 - t) }, func(t int, dst, later []float64) error {
		return run.backward(end-1-t, dst, later)
	})
	return func(k int) ([]float64, error) {
		_, b, err := t.at(end - 1 - k)
		return b, err
	}, err
}

// Scores calls visit with the gradient of log L_k for each row (Proposition 1). The first row's
// includes that of the initial law. The chain must have been built with Want.Filtered.
func Scores(ctx context.Context, c Chain, p int, visit func(k int, score []float64)) error {
	s := newSweep(ctx, c, p)
	score := make([]float64, p)
	first, end := c.Span()
	for k := first; k < end; k++ {
		step, v, err := s.advance(k, engine.Gradient)
		if err != nil {
			return err
		}
		mass := step.Mass(v.Row(0))
		if !usable(mass) {
			return notPositive(k, mass)
		}
		simd.Scale(v.Data, 1/mass, v.Data)
		for i := range score {
			slope := step.Mass(v.Row(1 + i))
			simd.Axpy(v.Row(1+i), -slope, v.Row(0))
			score[i] += slope
		}
		if k >= 0 {
			visit(k, score)
			clear(score)
		}
	}
	return nil
}

// sweep carries f and its first derivatives forward.
type sweep struct {
	runner
	// stages[m] enters factor m of the current step, and stages[last] left the last factor.
	stages []*stage
	last   int
	// carried is the number of derivatives of f.
	carried int
	// backward is room for b before and after a factor.
	backward [2][]float64
}

// stage is f with its derivatives: all has f as its first row, and tangents is the rest.
type stage struct{ all, tangents simd.Matrix }

func (s *stage) resize(carried, size int) {
	if s.all.Cols != size || s.all.Data == nil {
		s.all.Reshape(1+carried, size)
		s.tangents = simd.Matrix{Data: s.all.Data[size:], Rows: carried, Cols: size, Stride: size}
	}
}

// spareSweeps serves the many short series of a panel, whose steps cost less than a new sweep's memory.
// Only one whose stages hold at most mostSpareNumbers goes there.
var spareSweeps sync.Pool

const mostSpareNumbers = 1 << 14

func newSweep(ctx context.Context, c Chain, carried int) *sweep {
	s, ok := spareSweeps.Get().(*sweep)
	if !ok || s.carried != carried {
		s = &sweep{stages: []*stage{new(stage)}, carried: carried}
	}
	s.runner, s.last = runner{ctx: ctx, chain: c}, 0
	start := s.stages[0]
	start.resize(carried, 1)
	clear(start.all.Data)
	start.all.Data[0] = 1
	return s
}

// release ends the use of a sweep.
func (s *sweep) release() {
	numbers := 0
	for _, stage := range s.stages {
		numbers += cap(stage.all.Data)
	}
	if numbers <= mostSpareNumbers {
		s.runner = runner{}
		spareSweeps.Put(s)
	}
}

// advance applies step k, and returns it with M_k f and its derivatives.
func (s *sweep) advance(k int, order engine.Order) (*Step, *simd.Matrix, error) {
	step, err := s.step(k, order)
	if err != nil {
		return nil, nil, err
	}
	s.stages[0], s.stages[s.last] = s.stages[s.last], s.stages[0]
	s.last = len(step.Factors)
	for len(s.stages) <= s.last {
		s.stages = append(s.stages, new(stage))
	}
	for m, factor := range step.Factors {
		in, out := s.stages[m], s.stages[m+1]
		out.resize(s.carried, factor.Size())
		factor.Apply(&out.all, &in.all)
		if s.carried > 0 {
			factor.Tangent(&out.tangents, in.all.Data[:in.all.Cols])
		}
	}
	return step, &s.stages[s.last].all, nil
}

// accumulate adds the terms of the step just applied, for the backward vector scale·b.
func (s *sweep) accumulate(sums *Sums, step *Step, b []float64, scale float64) {
	current, spare := simd.Resize(s.backward[0], len(b)), s.backward[1]
	simd.Scale(current, scale, b)
	for m := len(step.Factors) - 1; m >= 0; m-- {
		in := s.stages[m]
		var df *simd.Matrix
		if s.carried > 0 {
			df = &in.tangents
		}
		step.Factors[m].Accumulate(sums, current, in.all.Data[:in.all.Cols], df)
		if m > 0 {
			spare = simd.Resize(spare, in.all.Cols)
			step.Factors[m].Transpose(spare, current)
			current, spare = spare, current
		}
	}
	s.backward[0], s.backward[1] = current, spare
}
