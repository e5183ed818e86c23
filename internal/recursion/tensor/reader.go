package tensor

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion/density"
	"lmmd/internal/recursion/mixture"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// reader is the recursion.Reader of an accepted plan.
type reader struct {
	*process
	formulas *mixture.Formulas
	// shortcuts has the law of each observation given the state before, where it has a closed form.
	shortcuts []*mixture.Observation

	// ahead is the predicted law that follows the vector aheadOf, and behind the last posterior.
	ahead, behind belief
	aheadOf       []float64
	// source is the law of the step before, for a shortcut.
	source     belief
	predictive predictive
}

func newReader(p *process) *reader {
	alreadyCharted := func(e *formula.Expr) *formula.Expr { return e }
	r := &reader{process: p, formulas: mixture.Compile(p.charted, alreadyCharted, len(p.moves))}
	for _, o := range p.charted.Observations {
		r.shortcuts = append(r.shortcuts, p.shortcut(o.Law))
	}
	r.ahead.owner, r.behind.owner, r.source.owner = r, r, r
	return r
}

func (r *reader) Predicted(k int, prev []float64) (engine.Belief, error) {
	if k < r.proper {
		return nil, nil
	}
	return &r.ahead, r.predict(k, prev)
}

// predict puts the predicted law of row k in r.ahead. The row's own box is no place for it, since
// a sharp observation keeps that small.
func (r *reader) predict(k int, prev []float64) error {
	if r.ahead.k == k && slices.Equal(prev, r.aheadOf) {
		return nil
	}
	r.aheadOf = r.aheadOf[:0]
	_, fine := r.gauges()
	source := r.filtered(k-1, prev)
	fine.direct = min(fine.direct, 0.7)
	s := scouting{process: r.process, gauge: fine, strict: true, from: source.box, f: source.vector, next: r.ahead.vector}
	r.row = k
	to, err := s.advance(r.script(k), false)
	if err != nil {
		return err
	}
	// An outlier's tail probability comes from around its own box.
	wider := to
	for i, own := range r.box(k)[:len(r.moves)] {
		a := &wider[i]
		below, above := min(max(a.start-own.start, 0)/a.step, 64), min(max(own.end()-a.end(), 0)/a.step, 64)
		a.start, a.n = a.at(-int(below)), a.n+int(below)+int(above)
	}
	if wider != to && r.afford(r.script(k), &s.from, &wider) == nil {
		if err := r.transit(r.script(k), &s.from, &wider, engine.Value); err != nil {
			return err
		}
		to, s.next = wider, r.push(s.next, s.f)
		simd.Scale(s.next, 1/simd.Sum(s.next), s.next)
	}
	r.ahead.vector = s.next
	r.ahead.set(k, &to, s.next)
	r.aheadOf = append(r.aheadOf, prev...)
	return nil
}

func (r *reader) Posterior(k int, _, f, backward []float64) (engine.Belief, error) {
	b := &r.behind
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
	held
	// nodes is empty until it is asked for.
	nodes           [][]float64
	cloud           term.Cloud
	marginal, spare []float64
	grid            density.Grid
}

func (b *belief) set(k int, on *box, mass []float64) {
	b.k, b.box, b.vector, b.nodes = k, *on, append(b.vector[:0], mass...), b.nodes[:0]
}

// points lists the nodes with their probabilities.
func (b *belief) points() *term.Cloud {
	if len(b.nodes) == 0 {
		b.nodes = slices.Grow(b.nodes, most)[:len(b.owner.moves)]
		b.box.coordinates(b.nodes)
	}
	b.cloud = term.Cloud{States: b.nodes, Mass: b.vector}
	return &b.cloud
}

func (b *belief) Marginal(state int) engine.Marginal {
	b.marginal = b.box.marginal(b.marginal, b.vector, state)
	a := &b.box[state]
	if a.narrow {
		b.spare = unripple(b.marginal, b.spare)
	}
	b.grid.Reset(b.marginal, a.start, a.step, b.owner.chart(state))
	return &b.grid
}

func (b *belief) Means(dst []float64) {
	b.owner.formulas.Means(dst, b.owner.theta, b.k, b.points())
}
