package tensor

import (
	"math"

	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// observe sets p.logs and p.seen for the step under way on the given box. A node at which an
// observation's law is undefined has no likelihood.
func (p *process) observe(b *box) error {
	if p.seen = false; p.row < 0 || p.row >= p.hidden {
		return nil
	}
	b.coordinates(p.nodes)
	p.observer.SetNodes(b.size(), p.nodes)
	p.logs = simd.Resize(p.logs, b.size())
	if p.seen = p.observer.Logs(p.logs, p.row, 0); !p.seen || finite(simd.Sum(p.logs)) {
		return nil
	}
	if math.IsInf(simd.Max(p.logs), 1) || !mend(p.nodes, p.logs) {
		return p.failure("the observation has no finite density at any likely state")
	}
	for i, v := range p.logs {
		if math.IsNaN(v) {
			p.logs[i], p.flawed = math.Inf(-1), true
		}
	}
	p.observer.SetNodes(b.size(), p.nodes)
	return nil
}

// push returns, in dst's memory, the factors of p.step applied to f.
func (p *process) push(dst, f []float64) []float64 {
	for m, factor := range p.step.Factors {
		next := &p.between[m%2]
		if m == len(p.step.Factors)-1 {
			next = &dst
		}
		*next = simd.Resize(*next, factor.Size())
		in, out := simd.RowVector(f), simd.RowVector(*next)
		factor.Apply(&out, &in)
		f = *next
	}
	return dst
}

// pullBack returns, in dst's memory, the transpose of p.step applied to b. It has the given size.
func (p *process) pullBack(dst, b []float64, size int) []float64 {
	for m := len(p.step.Factors) - 1; m > 0; m-- {
		p.between[m%2] = simd.Resize(p.between[m%2], p.step.Factors[m-1].Size())
		p.step.Factors[m].Transpose(p.between[m%2], b)
		b = p.between[m%2]
	}
	dst = simd.Resize(dst, size)
	p.step.Factors[0].Transpose(dst, b)
	return dst
}

// stored is the factor that makes a stored vector from the vector [1].
type stored struct {
	recursion.Constant
	vector []float64
}

func given(vector []float64) recursion.Step {
	return recursion.Step{Factors: []recursion.Factor{stored{vector: vector}}}
}

func (s stored) Size() int { return len(s.vector) }

func (s stored) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Scale(dst.Row(r), src.Row(r)[0], s.vector)
	}
}

func (s stored) Transpose(dst, b []float64) { dst[0] = simd.Dot(s.vector, b) }

// chart returns the map from coordinate i to its state, or nil when they are the same.
func (p *process) chart(i int) density.Map {
	switch p.sys.States[i].Transition.Law.Support {
	case law.Positive:
		return density.Exp{}
	case law.Unit:
		return density.Logistic{Max: 1}
	}
	return nil
}

// state returns state i at coordinate z.
func (p *process) state(i int, z float64) float64 {
	if chart := p.chart(i); chart != nil {
		z, _ = chart.At(z)
	}
	return z
}
