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

// reader is the recursion.Reader of a process. The laws that it gives are those at the nodes
// of the observations: the exact update of the previous step's series, before any further truncation.
type reader struct {
	*process
	formulas *mixture.Formulas

	// summation sums a backward function.
	summation *projection
	witness   witness
	// interpolation goes from the source nodes to the target nodes of each state.
	interpolation [maxStates]operator

	belief  belief
	factors []recursion.Factor
	// previous has the probabilities of the source nodes.
	previous, later []float64
	between         [2][]float64
}

func newReader(p *process) *reader {
	r := &reader{process: p, formulas: mixture.Compile(p.sys, p.sys.Chart(), 0)}
	r.belief.owner = r
	return r
}

// reset forgets the chain before.
func (r *reader) reset() {
	r.witness, r.interpolation = witness{synthesis: &r.synthesis}, [maxStates]operator{}
	if r.summation = r.weighted; !r.truncation.Fejer && r.plain.modal != (modes{}) {
		r.summation = new(projection)
		r.tabulate(r.summation, taperWeight)
	}
}

// evidence sets r.later to what multiplies the predicted law at the nodes: row k's observations and
// the backward function. It returns the nodes at which that counts.
func (r *reader) evidence(k int, b backward) window {
	w, _, seen := r.observe(k)
	if r.weigh(k, w, b); seen {
		simd.Mul(r.later, r.later, r.density[w.from:])
	}
	return w
}

// believe takes prev to the nodes in w, through a stage unless it is already a prediction, and
// multiplies it by r.later.
func (r *reader) believe(k int, s *stage, prev []float64, w window) (*belief, error) {
	if r.factors = append(r.factors[:0], &r.synthesis); r.ahead > 0 {
		r.synthesis.keep(w)
	} else {
		r.factors = s.appendFactors(r.factors, k, engine.Value, r.source.all(), w)
	}
	for m, factor := range r.factors {
		into := &r.between[m%2]
		if m == 0 {
			into = &r.previous
		}
		*into = simd.Resize(*into, factor.Size())
		in, out := simd.RowVector(prev), simd.RowVector(*into)
		factor.Apply(&out, &in)
		prev = *into
	}
	b := &r.belief
	b.k, b.window, b.stage, b.listed, b.mass = k, w, s, false, simd.Resize(b.mass, w.n)
	simd.Mul(b.mass, prev, r.later)
	if b.total = simd.Sum(b.mass); !(b.total > 0) {
		return nil, &engine.StepError{Step: k, Reason: "the law of the state has no mass in the box; " + r.remedy()}
	}
	simd.Scale(b.mass, 1/b.total, b.mass)
	return b, nil
}

// rippleLimit is the most negative mass in a series that is still read as a density.
const rippleLimit = 1e-3

// predict returns nil when there is no proper law: at a flat start, and when the order does not
// resolve the density that prev holds. The ripples of that series hardly touch the likelihood, which looks
// only near the next observation, but they spoil moments and quantiles.
func (r *reader) predict(k int, prev []float64) (*belief, error) {
	if k == 0 && r.opening != nil {
		return nil, nil
	}
	w := r.seen.all()
	r.weigh(k, w, backward{})
	b, err := r.believe(k, r.plain, prev, w)
	negative := 0.0
	for _, mass := range r.previous {
		negative -= min(mass, 0)
	}
	if negative > rippleLimit {
		return nil, nil
	}
	return b, err
}

func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	b, err := r.predict(k, prev)
	if b == nil {
		return nil, err
	}
	return b, nil
}

func (r *reader) Posterior(k int, prev, _, backward []float64) (engine.Belief, error) {
	b, err := r.believe(k, r.stageAt(k), prev, r.evidence(k, r.untruncated(backward)))
	if err != nil {
		return nil, err
	}
	return b, nil
}

// belief is the probabilities of the nodes in a window.
type belief struct {
	owner *reader
	stage *stage
	k     int
	window
	mass []float64
	// total is what mass was divided by.
	total float64

	listed   bool
	points   term.Cloud
	pairs    []float64
	marginal []float64
	grid     density.Grid
}

func (b *belief) Marginal(state int) engine.Marginal {
	nodes := b.owner.seen
	mass := b.mass
	if sizes := nodes.sizes(); len(sizes) > 1 {
		b.marginal = simd.Resize(b.marginal, sizes[state])
		clear(b.marginal)
		along{outer: volume(sizes[:state]), inner: volume(sizes[state+1:])}.collect(b.marginal, b.mass)
		mass = b.marginal
	}
	b.grid.Reset(mass, float64(b.from), 1, nodes.rules[state])
	return &b.grid
}

// cloud lists the belief's points. Where formulas name the previous state they are pairs of a
// source node and a target node.
func (b *belief) cloud() *term.Cloud {
	r, c := b.owner, &b.points
	if b.listed {
		return c
	}
	if b.listed = true; !r.paired {
		c.States, c.Mass = c.States[:0], b.mass
		for _, z := range r.seen.points {
			c.States = append(c.States, z[b.from:])
		}
		return c
	}
	if c.Lags == nil {
		c.States, c.Lags = make([][]float64, len(r.axes)), make([][]float64, len(r.axes))
	}
	for i := range c.Lags {
		c.States[i], c.Lags[i] = c.States[i][:0], c.Lags[i][:0]
	}
	t := b.stage.active[0]
	b.pairs = b.pairs[:0]
	for s, earlier := range r.previous {
		for j, kernel := range t.moves[0].planes[0].Row(s)[t.from:][:b.n] {
			if mass := earlier * kernel * r.later[j] / b.total; math.Abs(mass) > unnoticed {
				b.pairs = append(b.pairs, mass)
				for i := range c.Lags {
					c.States[i], c.Lags[i] = append(c.States[i], r.target.points[i][b.from+j]), append(c.Lags[i], r.source.points[i][s])
				}
			}
		}
	}
	c.Mass = b.pairs
	return c
}

// unnoticed is a probability below the rounding error of the series.
const unnoticed = 1e-17

func (b *belief) Means(dst []float64) {
	b.owner.formulas.Means(dst, b.owner.theta, b.k, b.cloud())
}

func (r *reader) Predictive(k, column int, prev []float64) (engine.Predictive, error) {
	b, err := r.predict(k, prev)
	if b == nil {
		return nil, err
	}
	observation := r.formulas.Observations[column]
	observation.Noise = unnoticed
	observation.Mix(r.theta, k, b.cloud())
	return observation, nil
}
