// Package tensor runs systems of two and three states on a grid that it chooses itself.
//
// Every step has its own box: for each coordinate, equally spaced nodes that cover the smoothed
// law and resolve what is summed over them. The filtered vector holds node probabilities. A step
// applies the transition one coordinate at a time (script), and then the observation's density.
// A coordinate whose noise is narrower than its spacing, or absent, is carried by interpolation
// (stencil).
//
// The boxes of a chain are its plan, and they are found afresh at each θ. A coarse filter that
// adapts as it goes gives the first plan (scout). Forward and backward passes then measure what
// each box needs, until a plan meets its own measurements (survey).
package tensor

import (
	"context"
	"fmt"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
	"lmmd/internal/recursion"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// process is a recursion.Process, and the recursion.Chain of the plan under trial.
type process struct {
	*scheme
	free   []int
	memory float64
	cores  func() int
	// scripts has those of the opening, and the usual transition.
	scripts  struct{ start, lead, entry, usual *script }
	observer *term.Observer
	// stored, when not nil, is the law before row resumeAt.
	stored         *held
	resumeAt, rows int
	// proper is the first row whose predicted law is proper.
	proper int

	ctx    context.Context
	theta  []float64
	inputs [guessInputs]float64
	want   recursion.Want
	// plan has the box of each step from first up to end.
	plan       []box
	first, end int
	// With Want.Filtered, the plan covers the filtered laws from row exactFrom on.
	exactFrom int
	prelude
	// widths has the scout's filtered sds at the first rows.
	widths [][most]float64
	// hidden is the first row whose observations are left out.
	hidden int
	// anchor is the stored law on the plan's nodes.
	anchor  *held
	stencil *stencil
	// contrast is how much more the observations would say of a parameter if the states were known.
	// The Hessian is a difference of terms that much larger than itself.
	contrast float64

	// row is the step under way, which is negative before row 0.
	row int
	// step is prepared for row at order when ready is set. logs has its observations' log density,
	// if seen is set.
	step    recursion.Step
	order   engine.Order
	ready   bool
	seen    bool
	nodes   [][]float64
	logs    []float64
	density []float64
	bundle  bundle

	// flawed is set whenever a law is found undefined at a node.
	flawed bool

	// leadSteps is the least length of the lead-in. allowance is the work that the scout has left.
	leadSteps int
	allowance float64

	between [2][]float64
	scratch
	findings
	reader *reader
}

// defaultMemory is the limit when Options sets none.
const defaultMemory = 2 << 30

// New returns the process of a system with up to three states.
func New(sys *system.System, opts recursion.Options) (recursion.Process, error) {
	p, err := newProcess(sys, opts)
	if err != nil {
		return nil, err
	}
	return p, nil
}

func newProcess(sys *system.System, opts recursion.Options) (*process, error) {
	p := &process{free: opts.Free, memory: float64(opts.Memory), cores: opts.Cores, allowance: math.Inf(1)}
	if p.memory <= 0 {
		p.memory = defaultMemory
	}
	if p.cores == nil {
		p.cores = func() int { return 1 }
	}
	if p.rows = sys.Rows; opts.Rows > 0 {
		p.rows = min(opts.Rows, sys.Rows)
	}
	var err error
	if opts.Resume != nil {
		if p.stored, err = decode(opts.Resume, p.rows); err != nil {
			return nil, err
		}
		p.resumeAt = opts.Resume.Row
	}
	if p.scheme, err = newScheme(sys); err != nil {
		return nil, err
	}
	p.observer, p.nodes = term.NewObserver(p.charted, p.free), make([][]float64, len(p.moves))
	p.scripts.usual = p.newScript(p.moves, true)
	if p.stored == nil {
		p.scripts.start, p.scripts.lead, p.scripts.entry = p.newScript(p.start, false), p.newScript(p.lead, true), p.newScript(p.entry, true)
		p.proper = properRow(sys)
	}
	return p, nil
}

// properRow returns the row that follows as many observations as there are flat starts.
func properRow(sys *system.System) (row int) {
	open := 0
	for _, state := range sys.States {
		if state.Flat != nil {
			open++
		}
	}
	for ; open > 0 && row < sys.Rows; row++ {
		for i := range sys.Observations {
			if sys.Present(i, row) {
				open--
			}
		}
	}
	return row
}

// Chain finds a plan for theta.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	p.begin(ctx, theta, want)
	err := p.scout()
	if err == nil && want.Filtered {
		err = p.planPrelude()
	}
	if err == nil {
		err = p.settle()
	}
	if err == nil {
		err = p.matchPrelude()
	}
	if err != nil {
		return nil, err
	}
	if !want.Filtered {
		return p, nil
	}
	if p.reader == nil {
		p.reader = newReader(p)
	}
	p.reader.aheadOf = nil
	return p.reader, nil
}

func (p *process) begin(ctx context.Context, theta []float64, want recursion.Want) {
	p.end, p.hidden, p.exactFrom, p.prelude = p.rows, p.rows, 0, prelude{}
	p.ctx, p.theta, p.want, p.ready, p.contrast = ctx, append(p.theta[:0], theta...), want, false, 0
	p.observer.SetParameters(p.theta)
}

// value supplies the variables of formulas that are not coordinates.
func (p *process) value(v formula.Var) []float64 {
	if v.Kind == formula.Input {
		return p.inputs[v.Index:]
	}
	return term.RowValue(p.sys, p.theta, p.row, v)
}

// failure is the error of the step under way.
func (p *process) failure(format string, args ...any) error {
	return &engine.StepError{Step: p.row, Reason: fmt.Sprintf(format, args...)}
}

func (p *process) Span() (first, end int) { return p.first, p.end }

func (p *process) Size(k int) int { return p.box(k).size() }

func (p *process) box(k int) *box {
	if k < p.first {
		return &origin
	}
	return &p.plan[k-p.first]
}

// script returns the transition of step k, which is nil for a snapshot's stored law.
func (p *process) script(k int) *script {
	switch {
	case k == p.first:
		return p.scripts.start
	case k < 0:
		return p.scripts.lead
	case k == 0 && p.scripts.entry != nil:
		return p.scripts.entry
	}
	return p.scripts.usual
}

func (p *process) Step(k int, order engine.Order) (*recursion.Step, error) {
	if p.ready && p.row == k && p.order == order {
		return &p.step, nil
	}
	if p.row, p.order = k, order; p.script(k) == nil {
		p.step, p.ready, p.seen = given(p.anchor.vector), false, false
		return &p.step, nil
	}
	if err := p.transit(p.script(k), p.box(k-1), p.box(k), order); err != nil {
		return nil, err
	}
	if err := p.observe(p.box(k)); err != nil {
		return nil, err
	}
	if p.seen {
		top := simd.Max(p.logs)
		p.density = simd.Resize(p.density, len(p.logs))
		simd.Exp(p.density, p.logs, -top)
		at := len(p.step.Factors)
		p.step.Factors, p.step.LogScale = p.observer.FactorsWith(p.step.Factors, k, 0, p.density, order), p.step.LogScale+top
		if parts := p.step.Factors[at:]; len(parts) > 2 {
			p.bundle.Factor, p.bundle.rest = parts[0], append(p.bundle.rest[:0], parts[1:]...)
			p.step.Factors = append(p.step.Factors[:at], &p.bundle)
		}
	}
	if k >= -1 && k+1 < len(p.adjust) {
		p.step.LogScale += p.adjust[k+1]
	}
	p.ready = true
	return &p.step, nil
}

// transit makes p.step the transition from one box to another.
func (p *process) transit(s *script, from, to *box, order engine.Order) error {
	p.step, p.ready = recursion.Step{Factors: p.step.Factors[:0]}, false
	axes := s.between(from, to)
	for _, part := range s.parts {
		shift, err := part.prepare(axes, order)
		if err != nil {
			return err
		}
		p.step.Factors, p.step.LogScale = append(p.step.Factors, part), p.step.LogScale+shift
	}
	return nil
}

func (p *process) Flush(sums *recursion.Sums) { p.observer.Flush(sums) }

func (p *process) Grid() engine.Grid {
	grid := engine.Grid{Box: make([][2]float64, len(p.sys.States)), Slack: p.slack}
	for i := range grid.Box {
		last := &p.box(p.end - 1)[i]
		lo, hi := last.start, last.end()
		for k := max(p.first, 0); k < p.end; k++ {
			a := &p.box(k)[i]
			lo, hi = min(lo, a.start), max(hi, a.end())
			grid.Order, grid.Coefficients = max(grid.Order, a.n/2), max(grid.Coefficients, p.Size(k))
		}
		grid.Box[i] = [2]float64{p.state(i, lo), p.state(i, hi)}
	}
	return grid
}

// Solution makes an accepted plan a recursion.Solved.
func (p *process) Solution() (float64, func(k int) []float64) {
	if p.backward == nil {
		return p.logLikelihood, nil
	}
	return p.logLikelihood, func(k int) []float64 { return p.backward[k-p.first] }
}
