// Package spectral is the truncated Fourier recursion of Huang, Li and Yao on a box and an order
// that the user chooses: plain, or with the Fejér weights of Proposition 3, for one to three
// states and the index sets of S2.
//
// A density is held as its coefficients on the index set alone. Under Fejér weights it is the
// filtered density, and a step applies the kernel H of Theorem 1, with its integrals in this order:
//
//	coefficients → source nodes → transition → target nodes → observation → coefficients
//
// Without the weights, a state-space model follows Corollary 1 and holds the predicted density of
// the next row, which is smoother, and only as sharp as the transition:
//
//	coefficients → source nodes → observation → transition → target nodes → coefficients
//
// The nodes serve those integrals only. They are chosen at each θ to resolve the model's densities
// (see plan), so the truncation is the only approximation that shows.
//
// A normal transition that has no noise, or is far narrower than the basis resolves, is modal: its
// transform Ψ_X is taken in closed form, and gives the series of the predicted density as in
// Corollary 1.
package spectral

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

const (
	maxStates = 3
	// defaultMemory is the limit when the options give none.
	defaultMemory = 2 << 30
)

// process is the recursion.Process, and its own Chain: each call of Chain lays it out anew.
type process struct {
	sys        *system.System
	free       []int
	truncation engine.Truncation
	memory     float64
	axes       []axis
	observer   *term.Observer
	// The rows are [start, end).
	start, end int

	// ahead is 1 when the vector of step k is the predicted density of row k+1, and otherwise 0.
	ahead int
	// seen is the grid on which the observations act: source when ahead is 1, and otherwise target.
	seen *grid

	// before gives the law before row 0, in one step or, when leadsIn is true, by many. opening
	// replaces plain at row 0 of a flat start, and joint where it has an observation. All but plain
	// may be nil.
	before, opening, plain, joint *stage
	leadsIn                       bool
	// paired is true when an observation names the previous state, so that every kernel is a full
	// matrix from the source nodes to the target nodes.
	paired        bool
	roughObserved float64
	// origin is the first step: a stored vector, or the uniform density that before then forgets.
	origin given
	// resumed is the observations' bandwidth in the rows that a stored vector stands for.
	resumed perState

	// The current layout.
	theta          []float64
	observed       perState
	source, target grid
	synthesis      synthesis
	// weighted ends a step. Lead-in steps, which are no filtered densities, end in unweighted.
	weighted    *projection
	unweighted  projection
	modalSeries [maxStates]operator
	mass        []float64
	first       int
	normaliser  normaliser
	value       float64

	step    recursion.Step
	density []float64
	reading *reader
}

// New returns the process of a system under opts.Truncation.
func New(sys *system.System, opts recursion.Options) (recursion.Process, error) {
	p, err := newProcess(sys, opts)
	if err != nil {
		return nil, err
	}
	return p, nil
}

func newProcess(sys *system.System, opts recursion.Options) (*process, error) {
	p := &process{sys: sys, free: opts.Free, truncation: *opts.Truncation, memory: defaultMemory, end: sys.Rows, roughObserved: 1}
	if opts.Rows > 0 {
		p.end = min(p.end, opts.Rows)
	}
	if opts.Memory > 0 {
		p.memory = float64(opts.Memory)
	}
	if err := p.setAxes(); err != nil {
		return nil, err
	}
	var joint []int
	for i, o := range sys.Observations {
		if o.Joint() {
			joint, p.paired = append(joint, i), true
		} else {
			p.roughObserved = max(p.roughObserved, roughness(o.Law.Law))
		}
	}
	for _, state := range sys.States {
		if p.paired && state.Deterministic() {
			return nil, fault.At("/numerics/truncation", `a fixed truncation cannot join a state without noise to an observation that names a lagged state; use "auto"`)
		}
	}
	p.observer = term.NewObserver(sys, opts.Free)
	p.addStages(joint, opts.Resume == nil)
	if p.seen = &p.target; !p.truncation.Fejer && !p.paired && !p.plain.byRow {
		p.ahead, p.seen = 1, &p.source
	}
	p.findKinks()
	if opts.Resume != nil {
		return p, p.resume(opts.Resume)
	}
	return p, nil
}

func (p *process) setAxes() error {
	t := &p.truncation
	switch {
	case len(t.Box) != len(p.sys.States) || len(t.Box) < 1 || len(t.Box) > maxStates:
		return fault.At("/numerics/box", "give one range for each of the %d states, of which there may be one to %d", len(p.sys.States), maxStates)
	case t.Order < 1 || t.Order > nodeLimit/4:
		return fault.At("/numerics/order", "the order must be from 1 to %d", nodeLimit/4)
	case t.IndexSet != "" && !slices.Contains(IndexSets, t.IndexSet):
		return fault.At("/numerics/index_set", "%q is no index set; use one of %s", t.IndexSet, strings.Join(IndexSets, ", "))
	}
	for i, box := range t.Box {
		a := newAxis(box, p.sys.States[i].Transition.Law.Support, highest(t, nil))
		if !(a.zLo < a.zHi && a.width <= math.MaxFloat64) {
			return fault.At("/numerics/box", "the range [%g, %g] holds no value that state %d can take; give a finite range, lower end first", box[0], box[1], i+1)
		}
		p.axes = append(p.axes, a)
	}
	return nil
}

// addStages builds the stages, with those of the start when fresh is true.
func (p *process) addStages(joint []int, fresh bool) {
	var (
		d                      = len(p.axes)
		moves, before, opening = make([]law.Given, d), make([]law.Given, d), make([]law.Given, d)
		uniform, one           = make([]float64, d), slices.Repeat([]float64{1}, d)
		flat                   bool
	)
	for i, state := range p.sys.States {
		a := &p.axes[i]
		lo, _ := a.state(a.zLo)
		hi, _ := a.state(a.zHi)
		moves[i], opening[i], uniform[i] = state.Transition, state.Transition, 1/(hi-lo)
		stationary, closed := p.sys.Stationary(i)
		switch {
		case state.Flat != nil:
			opening[i], flat = law.Given{}, true
		case state.Initial != nil:
			before[i] = *state.Initial
		case closed:
			before[i] = stationary
		default:
			p.leadsIn = fresh
		}
	}
	for i, state := range p.sys.States {
		if p.leadsIn && state.Flat == nil && state.Initial == nil {
			before[i] = state.Transition
		}
	}
	p.plain = p.newStage(moves, nil, nil, false)
	if joint != nil {
		p.joint = p.newStage(moves, nil, joint, false)
	}
	if fresh {
		p.before = p.newStage(before, uniform, nil, true)
	}
	if fresh && flat {
		p.opening = p.newStage(opening, one, joint, true)
	}
}

func (p *process) stages() []*stage {
	return slices.DeleteFunc([]*stage{p.before, p.opening, p.plain, p.joint}, func(s *stage) bool { return s == nil })
}

func (p *process) setParameters(theta []float64) {
	p.theta = append(p.theta[:0], theta...)
	p.observer.SetParameters(p.theta)
}

// Chain implements recursion.Process. It runs the forward recursion, since the passes for
// derivatives would not notice a step that is not positive.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	p.setParameters(theta)
	nodes, err := p.plan(ctx, 1, want.Filtered)
	if err != nil {
		return nil, err
	}
	if need := p.bytes(nodes, want.Order); need > p.memory {
		return nil, unusable(`this truncation needs about %.0f MiB, and the limit is %.0f MiB; lower the order, narrow the box, or use the truncation "auto"`, need/(1<<20), p.memory/(1<<20))
	}
	if err := p.layOut(nodes); err != nil {
		return nil, err
	}
	if p.leadsIn {
		err = p.leadIn(ctx, want.Order)
	}
	if err == nil {
		p.value, err = recursion.Filter(ctx, p, nil)
	}
	if failed := new(engine.StepError); errors.As(err, &failed) {
		return nil, &engine.StepError{Step: failed.Step, Reason: failed.Reason + "; " + p.remedy()}
	}
	if err != nil {
		return nil, err
	}
	if want.Filtered {
		if p.reading == nil {
			p.reading = newReader(p)
		}
		p.reading.reset()
		return p.reading, nil
	}
	return p, nil
}

func (p *process) remedy() string {
	if p.truncation.Fejer {
		return `move the box over the state, or use the truncation "auto"`
	}
	return `a truncated series can be negative where the density is small: raise the order, fit the box to the state, or use the truncation "auto"`
}

func (p *process) layOut(nodes plan) error {
	if p.mass == nil {
		if err := p.setBasis(); err != nil {
			return err
		}
	}
	if p.source.resize(p.axes, nodes.source) {
		p.synthesis.axes = make([]operator, len(p.axes))
		for i, r := range p.source.rules {
			r.tabulate(&p.synthesis.axes[i], r.top, r.seriesFactor, func(weight, slope float64) float64 { return weight * slope })
		}
		p.synthesis.whole = p.synthesis.axes[0].Matrix
	}
	if p.target.resize(p.axes, nodes.target) {
		p.tabulate(&p.unweighted, plainWeight)
		if p.weighted = &p.unweighted; p.truncation.Fejer {
			p.weighted = new(projection)
			p.tabulate(p.weighted, fejerWeight)
		}
		p.modalSeries = [maxStates]operator{}
	}
	p.observer.SetNodes(p.seen.count(), p.seen.points)
	for _, s := range p.stages() {
		s.layOut()
	}
	if p.first = p.start - 1; p.before != nil {
		p.first -= 1 + p.ahead
	}
	return nil
}

// setBasis lays out the index set. That waits until its size is known to be within the limit.
func (p *process) setBasis() error {
	set := newIndexSet(&p.truncation)
	if p.before == nil && len(p.origin.vector) != set.size {
		return errSnapshot
	}
	p.synthesis.set = set
	// The first coefficient is the mass, and alone it is the uniform density.
	p.mass = simd.Aligned(set.size)
	if p.mass[0] = 1; p.before != nil {
		p.origin.vector = p.mass
	}
	return nil
}

// The weights of frequency l in a series of the given order.
func plainWeight(_, _ int) float64     { return 1 }
func fejerWeight(l, order int) float64 { return 1 - float64(l)/float64(order+1) }

// tabulate lays out a projection from the target nodes.
func (p *process) tabulate(to *projection, weight func(l, order int) float64) {
	taper := func(l int) float64 { return weight(l, p.truncation.Order) }
	to.set, to.axes = p.synthesis.set, make([]operator, len(p.axes))
	for i, r := range p.target.rules {
		r.tabulate(&to.axes[i], r.top, taper, func(weight, _ float64) float64 { return weight })
	}
	to.whole = to.axes[0].Matrix
}

// series returns the operator that sums a modal state's series at the target nodes.
func (p *process) series(i int) *operator {
	o, r := &p.modalSeries[i], p.target.rules[i]
	if o.Rows == 0 {
		r.tabulate(o, p.modalTop(i), r.seriesFactor, func(_, _ float64) float64 { return 1 })
	}
	return o
}
