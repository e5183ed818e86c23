package tensor

import (
	"math"

	"lmmd/internal/formula"
	"lmmd/internal/kernel/term"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// The outputs of a reader's program for one observation: its moments, the information that it has
// about each coordinate, and the law's arguments.
const (
	lawMean = iota
	lawVariance
	lawInformation
	lawArgs = lawInformation + most
)

func lawOutputs(of law.Given) []*formula.Expr {
	mean, variance := of.Law.Moments(of.Args)
	centre, spread := of.Law.Bulk(of.Args)
	outputs := []*formula.Expr{mean, variance}
	for i := range most {
		outputs = append(outputs, term.Information(centre, spread, formula.Var{Kind: formula.State, Index: i}))
	}
	return append(outputs, of.Args...)
}

// predictive is the law of an observation: a mixture of its law over the predicted state.
type predictive struct {
	of       *law.Law
	program  *term.CloudProgram
	mean, sd float64
	state    *belief
	// weights are those of the points that the program was last loaded with, once mixed is set.
	mixed   bool
	weights []float64
	points  [most][]float64
	logs    []float64
}

func (r *reader) Predictive(k, column int, prev []float64) (recursion.Predictive, error) {
	if k -= r.offset; k < r.proper {
		return nil, nil
	}
	if err := r.predict(k, prev); err != nil {
		return nil, err
	}
	p := &r.predictive
	p.of, p.program, p.state, p.mixed = r.charted.Observations[column].Law.Law, r.laws[column], &r.ahead, false
	r.ahead.run(p.program)
	p.mean, p.sd = p.program.Moments(lawMean, lawVariance)
	return p, nil
}

func (p *predictive) Moments() (mean, sd float64) { return p.mean, p.sd }

// mostPoints bounds the points of a mixture.
const mostPoints = 1 << 21

// mix chooses the points of the mixture. The tails of a sharp observation change between nodes, so
// the axis along which they change most is subdivided. Summing along it smooths the others.
func (p *predictive) mix() {
	b := p.state
	along, sharpest := 0, 0.0
	for i := range b.owner.moves {
		if change := b.box[i].step * math.Sqrt(p.program.Mean(lawInformation+i)); change > sharpest {
			along, sharpest = i, change
		}
	}
	p.mixed, p.weights = true, append(p.weights[:0], b.mass...)
	parts := int(min(math.Ceil(sharpest/0.7), float64(mostPoints/len(b.mass))))
	if parts < 2 {
		return
	}
	fine := b.box
	fine[along].step, fine[along].n = b.box[along].step/float64(parts), (b.box[along].n-1)*parts+1
	outer, inner := b.box.around(along)
	n, m := b.box[along].n, fine[along].n
	p.weights, p.logs = recursion.Resize(p.weights, fine.size()), recursion.Resize(p.logs, n)
	for fibre := range outer * inner {
		o, i := fibre/inner, fibre%inner
		total := 0.0
		for j := range p.logs {
			v := b.mass[(o*n+j)*inner+i]
			p.logs[j], total = math.Log(v), total+v
		}
		sum := 0.0
		for j := range m {
			w := math.Exp(density.Interpolate(p.logs, float64(j)/float64(parts)))
			p.weights[(o*m+j)*inner+i], sum = w, sum+w
		}
		for j := 0; j < m && sum > 0; j++ {
			p.weights[(o*m+j)*inner+i] *= total / sum
		}
	}
	simd.Scale(p.weights, 1/simd.Sum(p.weights), p.weights)
	points := p.points[:len(b.owner.moves)]
	fine.coordinates(points)
	p.program.Run(b.owner.theta, b.k, &term.Cloud{States: points}, fine.size())
}

func (p *predictive) Tails(y float64) (below, above float64) {
	if !p.mixed {
		p.mix()
	}
	args, outputs := make([]float64, len(p.of.Args)), make([]series, len(p.of.Args))
	for a := range outputs {
		outputs[a] = p.program.Output(lawArgs + a)
	}
	// The faint points matter only to a tail that the others leave faint.
	for _, band := range [][2]float64{{1e-13, math.Inf(1)}, {0, 1e-13}} {
		for i, w := range p.weights {
			if size := math.Abs(w); size <= band[0] || size > band[1] {
				continue
			}
			for a := range args {
				args[a] = outputs[a].at(i)
			}
			if lower, upper := p.of.Tails(y, args); finite(lower + upper) {
				below, above = below+w*lower, above+w*upper
			}
		}
		if min(below, above) > 1e-4 {
			break
		}
	}
	below, above = max(below, 0), max(above, 0)
	return below / (below + above), above / (below + above)
}
