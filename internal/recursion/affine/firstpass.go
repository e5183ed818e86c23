package affine

import (
	"cmp"
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// These limit what a first pass spends. The error that they leave shows against the next level.
const (
	// mostKept limits the backward vectors that a chain keeps, in numbers: 32 MB.
	mostKept = 1 << 22
	// mostRecomputed limits the interpolated steps that are given entries of their own.
	mostRecomputed = 300
	// mostLines limits the lines of integration.
	mostLines = 12
)

// solve runs both recursions once, and fills in the chain's solution. With filtered, every state
// matters to the derivatives of a step, and otherwise only those with smoothed weight.
func (c *chain) solve(ctx context.Context, filtered bool) error {
	size := c.table.size
	c.occupancy = make([]float64, size)
	if len(c.plans)*size <= mostKept {
		c.backward = simd.NewMatrix(len(c.plans), size)
	}
	smoothed := make([]float64, size)
	// A smoothed weight below this is little more than the table's error.
	negligible := 10 * c.table.level.epsilon()
	pass := &firstPass{chain: c, checked: checkedStep{step: &c.step, spare: mostRecomputed}}
	pass.result.Factors = []recursion.Factor{&pass.checked}
	logLikelihood, err := recursion.SmoothFrom(ctx, pass, c.first, func(k int, _, f, b []float64) error {
		i := k - c.first
		if c.backward.Data != nil {
			copy(c.backward.Row(i), b)
		}
		simd.Mul(smoothed, f, b)
		for j, weight := range smoothed {
			weight = math.Abs(weight)
			// The initial law may reach past the box, where the data have no use for it.
			if i > 0 {
				weight = max(weight, math.Abs(f[j]))
			}
			c.occupancy[j] += weight
		}
		if !filtered && i+1 < len(c.plans) {
			from, to := simd.Span(smoothed, negligible)
			c.plans[i+1].from, c.plans[i+1].to = int16(from), int16(to)
		}
		return nil
	})
	c.logLikelihood = logLikelihood
	c.partialSums = floats.CumSum(pass.checked.terms, pass.checked.terms)
	c.table.freeze()
	return cmp.Or(c.step.err, err)
}

// firstPass is a chain whose steps are checked the first time that they are taken. Only then is the
// filtered vector known, and with it the error of the row's likelihood.
type firstPass struct {
	*chain
	checked checkedStep
	result  recursion.Step
}

func (p *firstPass) Step(k int, order engine.Order) (*recursion.Step, error) {
	plain, err := p.chain.Step(k, order)
	if err != nil || k-p.first < len(p.checked.terms) {
		return plain, err
	}
	return &p.result, nil
}

// checkedStep is a step that may change its plan, and add to the table, before it is applied.
type checkedStep struct {
	*step
	// spare is how many more interpolated steps may be given entries of their own.
	spare int
	// terms holds log L_k for the steps taken so far.
	terms []float64
}

func (s *checkedStep) Apply(dst, src *simd.Matrix) {
	if !math.IsNaN(s.plan.y) {
		s.err = s.improve(src.Row(0))
	}
	s.step.Apply(dst, src)
	s.terms = append(s.terms, math.Log(simd.Sum(dst.Row(0))))
}

// improve makes the step accurate from the vector f. One that is too inexact gets an entry of its
// own, and then tilted lines for as long as they help.
func (s *checkedStep) improve(f []float64) error {
	t, p := s.table, s.plan
	for s.relativeError(f) > t.level.stepError() {
		e, known := t.exact[p.y]
		switch {
		case p.interpolated && !known && s.spare == 0:
			return nil
		case p.interpolated:
			s.spare = max(s.spare-1, 0)
		case e != int(p.entry):
			// An earlier step at the same y has had its entry improved.
		case t.entries[e].lines < len(t.lines):
			// The entry is older than a line that may serve it better.
			delete(t.exact, p.y)
		default:
			at, states := t.bestTilt(p.y, f)
			if states == 0 || len(t.lines) == mostLines {
				return nil
			}
			if err := t.addLine(at, states, float64(t.lines[0].rule.period)); err != nil {
				return err
			}
			continue
		}
		e, err := t.exactEntry(p.y)
		if err != nil {
			return err
		}
		p.entry = int32(e)
		p.interpolated = false
		s.load(p)
	}
	return nil
}

// relativeError estimates that of the step's likelihood from the vector f: the error of the
// inversion, and that of the interpolation in y.
func (s *checkedStep) relativeError(f []float64) float64 {
	// Lagrange's remainder at the middle of a stencil is 0.001 times the eighth difference. The
	// seventh stands in for that, with a margin of 3.
	const remainder = 0.003
	entries := s.table.entries[s.plan.entry:][:s.weights.Cols]
	var likelihood, difference, absolute float64
	for n, entry := range entries {
		mass := simd.Dot(entry.mass, f)
		likelihood += s.weights.Data[n] * mass
		difference += differences[n] * mass
	}
	if !(likelihood > 0) {
		return math.Inf(1)
	}
	for i, bound := range entries[len(entries)/2].errorBound {
		absolute += math.Abs(f[i]) * bound
	}
	if s.plan.interpolated {
		absolute += remainder * math.Abs(difference)
	}
	return absolute / likelihood
}
