package tensor

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
)

// lawGivenLags returns an observation's law given the state before, if the observation is a
// linear function of normal coordinates plus normal noise. That law is far less sharp.
func (m *model) lawGivenLags(of law.Given) *mixture.Observation {
	if !of.Normal() || of.Args[1].Has(formula.State) || of.Args[0].Kinked(formula.State) {
		return nil
	}
	variance := of.Args[1].Square()
	for i, c := range m.usual {
		slope := of.Args[0].Diff(formula.Var{Kind: formula.State, Index: i})
		if slope.Has(formula.State) || !slope.Is(0) && !c.normal {
			return nil
		}
		variance = variance.Add(slope.Mul(c.spread).Square())
	}
	mean := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.State {
			return nil
		}
		return m.usual[v.Index].centre
	})(of.Args[0])
	lagToState := formula.Substituter(func(v formula.Var) *formula.Expr {
		if v.Kind != formula.Lag {
			return nil
		}
		return m.sys.Graph.Var(formula.State, v.Index)
	})
	return mixture.NewObservation(m.charted, law.Normal.Of(mean, variance.Sqrt()).Map(lagToState), m.dim)
}

// predictive is the law of an observation: a mixture of its law over the predicted state.
type predictive struct {
	*mixture.Observation
	state *belief
	// refined is set once the components are close enough for the tails. points has their coordinates.
	refined bool
	points  [maxDim][]float64
}

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	if k < r.properFrom {
		return nil, nil
	}
	p := &r.predictive
	if r.givenLags[column] != nil && r.transition(k) == r.transitions.usual {
		source := r.filtered(k-1, prev)
		r.source.set(k, &source.box, source.vector)
		p.Observation, p.state = r.givenLags[column], &r.source
	} else {
		if err := r.predict(k, prev); err != nil {
			return nil, err
		}
		p.Observation, p.state = r.formulas.Observations[column], &r.predicted
	}
	p.Mix(r.theta, k, p.state.points())
	p.refined = false
	return p, nil
}

// Spacings in units of the distance over which an observation's tails change. At a spacing s the
// trapezoid rule's error is about exp(−2π²/s²): 3e-11 at coarsestForTails, and rounding at
// refinedForTails.
const (
	coarsestForTails = 0.9
	refinedForTails  = 0.7
)

// mostPoints bounds the points of a mixture, and so its memory, at 16 MiB a number.
const mostPoints = 1 << 21

// refine chooses the points of the mixture. The tails of a sharp observation change between nodes, so
// the axis along which they change most is subdivided. Summing along it smooths the others.
func (p *predictive) refine() {
	b := p.state
	along, spacing := 0, 0.0
	for i := range b.owner.dim {
		if s := b.box[i].spacing * math.Sqrt(p.Information(i).Mean(p.Weights)); s > spacing {
			along, spacing = i, s
		}
	}
	parts := int(min(math.Ceil(spacing/refinedForTails), float64(mostPoints/len(b.vector))))
	if parts < 2 || spacing < coarsestForTails {
		return
	}
	fine := b.subdivide(along, parts)
	points := p.points[:b.owner.dim]
	fine.box.coordinates(points)
	p.Load(b.owner.theta, b.k, &term.Cloud{States: points, Mass: fine.vector})
}

// Tails divides by the total weight, which interpolation and undefined nodes leave off 1.
func (p *predictive) Tails(y float64) (below, above float64) {
	if !p.refined {
		p.refine()
		p.refined = true
	}
	sum, _ := p.Sum(y)
	below, above = max(sum.Below, 0), max(sum.Above, 0)
	return below / (below + above), above / (below + above)
}
