package spectral

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// reader is the recursion.Reader of a chain. The laws that it gives are those at the nodes of the
// observed grid: the exact update of the previous step's series, before any further truncation.
type reader struct {
	*chain
	memory   float64
	formulas *mixture.Formulas

	// The three sum a backward function, record it, and take it to the target nodes (see backward.go).
	summation     *transform
	recorder      recorder
	interpolation [maxStates]axisMap

	// previous has the probabilities of the source nodes, and likelihood what multiplies the predicted
	// law at the observed grid's nodes.
	previous, likelihood []float64
	belief               belief

	factors      []recursion.Factor
	product      recursion.Product
	interpolated []float64
}

func newReader(c *chain, formulas *mixture.Formulas, memory float64) *reader {
	r := &reader{chain: c, formulas: formulas, memory: memory, summation: c.weighted, recorder: recorder{transform: c.synthesis}}
	r.belief.owner = r
	if !c.truncation.Fejer && c.usual.narrow.any() {
		r.summation = c.newProjection(taperWeight)
	}
	return r
}

// Snapshot has the observations' bandwidth for each state as its header.
func (r *reader) Snapshot(_ int, f []float64) []float64 {
	return recursion.EncodeSnapshot(r.bandwidth[:len(r.axes)], f)
}

// weighEvidence sets r.likelihood to the density of row k's observations times the backward
// function. It returns the nodes at which that counts.
func (r *reader) weighEvidence(k int, b backwardFunction) window {
	w, _, seen := r.observe(k)
	r.evaluateBackward(k, w, b)
	if seen {
		simd.Mul(r.likelihood, r.likelihood, w.of(r.density))
	}
	return w
}

// update sets r.belief by Bayes's rule. It takes prev to the nodes in w, through a transition unless
// it is already a prediction, and multiplies it by r.likelihood.
func (r *reader) update(k int, t *transition, prev []float64, w window) error {
	from := w
	r.factors = r.factors[:0]
	if r.ahead == 0 {
		from = r.source.all()
		r.factors = t.appendFactors(r.factors, k, engine.Value, from, w)
	}
	r.previous = simd.Resize(r.previous, from.n)
	r.synthesis.on(from).toNodes(r.previous, prev, r.set, 0)

	b := &r.belief
	b.k = k
	b.window = w
	b.transition = t
	b.mass = simd.Resize(b.mass, w.n)
	r.product.Apply(b.mass, r.factors, r.previous)
	simd.Mul(b.mass, b.mass, r.likelihood)
	b.total = simd.Sum(b.mass)
	if !(b.total > 0) {
		return r.failure(k, "the law of the state has no mass in the box")
	}
	simd.Scale(b.mass, 1/b.total, b.mass)
	return nil
}

// rippleLimit is the most negative mass in a series that is still read as a density. Ripples hardly
// touch the likelihood, which looks only near the next observation, but they spoil moments and
// quantiles by about their mass.
const rippleLimit = 1e-3

// Predicted is nil at a flat start, and when the order does not resolve the density that prev holds.
func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	if k == 0 && r.flatStart != nil {
		return nil, nil
	}
	r.evaluateBackward(k, r.observed.all(), backwardFunction{})
	err := r.update(k, r.usual, prev, r.observed.all())
	negative := 0.0
	for _, mass := range r.previous {
		negative -= min(mass, 0)
	}
	if negative > rippleLimit {
		return nil, nil
	}
	return &r.belief, err
}

func (r *reader) Posterior(k int, prev, _, b []float64) (engine.Belief, error) {
	w := r.weighEvidence(k, r.untruncated(b))
	return &r.belief, r.update(k, r.transitionTo(k), prev, w)
}

// seriesRounding is a probability below the rounding error of the series.
const seriesRounding = 1e-17

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	predicted, err := r.Predicted(k, prev)
	if predicted == nil || err != nil {
		return nil, err
	}
	observation := r.formulas.Observations[column]
	observation.Noise = seriesRounding
	observation.Mix(r.theta, k, r.belief.cloud())
	return observation, nil
}

// belief is the probabilities of the observed grid's nodes in a window, at row k.
type belief struct {
	owner      *reader
	transition *transition
	k          int
	window
	mass []float64
	// total is what mass was divided by.
	total float64

	points   term.Cloud
	marginal []float64
	grid     density.Grid
}

func (b *belief) Marginal(state int) engine.Marginal {
	nodes := b.owner.observed
	mass := b.mass
	if len(nodes.sizes) > 1 {
		b.marginal = alongAxis(state, nodes.sizes, nodes.sizes).margin(b.marginal, b.mass)
		mass = b.marginal
	}
	b.grid.Reset(mass, float64(b.from), 1, nodes.rules[state])
	return &b.grid
}

func (b *belief) Means(dst []float64) {
	b.owner.formulas.Means(dst, b.owner.theta, b.k, b.cloud())
}

// cloud lists the belief's points. Where formulas name the previous state they are pairs of a
// source node and a target node.
func (b *belief) cloud() *term.Cloud {
	r, c := b.owner, &b.points
	if c.States == nil {
		c.States, c.Lags = make([][]float64, len(r.axes)), make([][]float64, len(r.axes))
	}
	if r.joint == nil {
		c.Mass = b.mass
		for i, z := range r.observed.points {
			c.States[i] = b.of(z)
		}
		return c
	}
	c.Mass = c.Mass[:0]
	for i := range r.axes {
		c.States[i], c.Lags[i] = c.States[i][:0], c.Lags[i][:0]
	}
	in := b.transition.factors[0]
	for s, earlier := range r.previous {
		for j, kernel := range in.wanted.of(in.tables[0].derivatives[0].Row(s)) {
			if mass := earlier * kernel * r.likelihood[j] / b.total; math.Abs(mass) > seriesRounding {
				c.Mass = append(c.Mass, mass)
				for i := range r.axes {
					c.States[i] = append(c.States[i], r.target.points[i][b.from+j])
					c.Lags[i] = append(c.Lags[i], r.source.points[i][s])
				}
			}
		}
	}
	return c
}

// Points implements engine.Pointwise.
func (b *belief) Points() (states [][]float64, mass []float64) {
	cloud := b.cloud()
	for i, coordinates := range cloud.States {
		states = append(states, density.States(b.owner.axes[i].chart, coordinates))
	}
	return states, cloud.Mass
}
