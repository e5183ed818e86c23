package tensor

import (
	"context"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// reader is the recursion.Reader of an accepted chain.
type reader struct {
	*chain
	formulas *mixture.Formulas
	// givenLags has the law of each observation given the state before, where it has a closed form.
	givenLags []*mixture.Observation
	search    boxSearch

	// predicted follows the vector predictedFrom. source is the law of the step before, for givenLags.
	predicted, posterior, source belief
	predictedFrom                []float64
	predictive                   predictive
}

func newReader(s *stepper, limits *budget) *reader {
	alreadyCharted := func(e *formula.Expr) *formula.Expr { return e }
	r := &reader{formulas: mixture.Compile(s.charted, alreadyCharted, s.dim)}
	r.search = boxSearch{stepper: s, budget: limits, predicting: true}
	for _, o := range s.charted.Observations {
		r.givenLags = append(r.givenLags, s.lawGivenLags(o.Predictive()))
	}
	r.predicted.owner, r.posterior.owner, r.source.owner = r, r, r
	return r
}

func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	if k < r.properFrom {
		return nil, nil
	}
	return &r.predicted, r.predict(k, prev)
}

const (
	// predictedSpacing, in sds, is close enough for package density to read a predicted law's quantiles.
	predictedSpacing = 0.7
	// mostOutlierNodes bounds the nodes that an end of a predicted law's axis gains to reach an outlier.
	mostOutlierNodes = 64
)

// predict puts the predicted law of row k in r.predicted. The row's own box is no place for it, since
// a sharp observation keeps that small.
func (r *reader) predict(k int, prev []float64) error {
	if r.predicted.k == k && slices.Equal(prev, r.predictedFrom) {
		return nil
	}
	r.predictedFrom = r.predictedFrom[:0]
	s, t := &r.search, r.transition(k)
	s.from = *r.filtered(k-1, prev)
	s.resolution = r.neededResolution()
	s.trapezoid = min(s.trapezoid, predictedSpacing)
	if err := s.find(context.Background(), k, t, false); err != nil {
		return err
	}
	// An outlier's tail probability comes from around its own box.
	wider := s.to.box
	for i, own := range r.box(k)[:r.dim] {
		a := &wider[i]
		below := int(min(max(a.start-own.start, 0)/a.spacing, mostOutlierNodes))
		above := int(min(max(own.end()-a.end(), 0)/a.spacing, mostOutlierNodes))
		a.start = a.at(-below)
		a.n += below + above
	}
	if wider != s.to.box && s.budget.allows(s.budget.footprint(t, &s.from.box, &wider)) {
		s.to.box = wider
		if err := s.try(context.Background(), k, t, false); err != nil {
			return err
		}
		simd.Scale(s.to.vector, 1/simd.Sum(s.to.vector), s.to.vector)
	}
	r.predicted.set(k, &s.to.box, s.to.vector)
	r.predictedFrom = append(r.predictedFrom, prev...)
	return nil
}

func (r *reader) Posterior(k int, _, f, backward []float64) (engine.Belief, error) {
	b := &r.posterior
	if backward != nil {
		b.set(k, r.box(k), f)
		simd.Mul(b.vector, f, backward)
		return b, nil
	}
	law := r.filtered(k, f)
	if law == nil {
		return nil, nil
	}
	b.set(k, &law.box, law.vector)
	return b, nil
}

// belief is probabilities on a box.
type belief struct {
	owner *reader
	k     int
	gridLaw
	// nodes is empty until it is asked for.
	nodes           [][]float64
	cloud           term.Cloud
	marginal, spare []float64
	grid            density.Grid
}

func (b *belief) set(k int, on *box, mass []float64) {
	b.k = k
	b.gridLaw = gridLaw{*on, append(b.vector[:0], mass...)}
	b.nodes = b.nodes[:0]
}

// points lists the nodes with their probabilities.
func (b *belief) points() *term.Cloud {
	if len(b.nodes) == 0 {
		b.nodes = slices.Grow(b.nodes, maxDim)[:b.owner.dim]
		b.box.coordinates(b.nodes)
	}
	b.cloud = term.Cloud{States: b.nodes, Mass: b.vector}
	return &b.cloud
}

func (b *belief) Marginal(state int) engine.Marginal {
	b.marginal = b.box.marginal(b.marginal, b.vector, state)
	a := &b.box[state]
	if a.interpolated {
		b.spare = removeRipple(b.marginal, b.spare)
	}
	b.grid.Reset(b.marginal, a.start, a.spacing, b.owner.chart(state))
	return &b.grid
}

func (b *belief) Means(dst []float64) {
	b.owner.formulas.Means(dst, b.owner.theta, b.k, b.points())
}

// Points implements engine.Pointwise.
func (b *belief) Points() (states [][]float64, mass []float64) {
	for i, coordinates := range b.points().States {
		states = append(states, density.States(b.owner.chart(i), coordinates))
	}
	return states, b.vector
}
