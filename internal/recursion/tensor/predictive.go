package tensor

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/term"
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

// shortcut returns the program of an observation's law given the state before, if the observation
// is a linear function of normal moves plus normal noise. That law is far less sharp.
func (p *process) shortcut(of law.Given) *term.CloudProgram {
	if !of.Normal() || of.Args[1].Has(formula.State) || of.Args[0].Kinked(formula.State) {
		return nil
	}
	variance := of.Args[1].Square()
	for i, m := range p.moves {
		slope := of.Args[0].Diff(formula.Var{Kind: formula.State, Index: i})
		if slope.Has(formula.State) || !slope.Is(0) && !m.normal() {
			return nil
		}
		variance = variance.Add(slope.Mul(m.spread).Square())
	}
	mean := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.State {
			return nil
		}
		return p.moves[v.Index].centre
	})(of.Args[0])
	return term.NewCloudProgram(p.charted, lawOutputs(law.Normal.Of(mean, variance.Sqrt()).Map(formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		return p.sys.Graph.Var(formula.State, v.Index)
	})))...)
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
}

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	if k < r.proper {
		return nil, nil
	}
	p := &r.predictive
	p.of, p.mixed = r.charted.Observations[column].Law.Law, false
	if p.program, p.state = r.shortcuts[column], &r.source; p.program != nil && r.script(k) == r.scripts.usual {
		source := r.filtered(k-1, prev)
		r.source.set(k, &source.box, source.vector)
	} else {
		if err := r.predict(k, prev); err != nil {
			return nil, err
		}
		p.program, p.state = r.laws[column], &r.ahead
	}
	p.state.run(p.program)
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
	p.mixed, p.weights = true, append(p.weights[:0], b.vector...)
	parts := int(min(math.Ceil(sharpest/0.7), float64(mostPoints/len(b.vector))))
	if parts < 2 || sharpest < 0.9 {
		return
	}
	fine := b.subdivide(along, parts)
	p.weights = fine.vector
	points := p.points[:len(b.owner.moves)]
	fine.box.coordinates(points)
	p.program.Run(b.owner.theta, b.k, &term.Cloud{States: points}, fine.box.size())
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
