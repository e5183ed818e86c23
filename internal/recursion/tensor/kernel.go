package tensor

import (
	"context"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// MostStates is the most axes that a grid can have: each one multiplies its nodes by some dozens.
const MostStates = 3

// Serves reports whether a tensor grid can hold a model's states.
func Serves(sys *system.System) bool { return len(sys.States) > 0 && len(sys.States) <= MostStates }

// Kernel is the recursion.Kernel of a model that a tensor grid serves.
type Kernel struct{ System *system.System }

// A row costs so much that even a short series is worth spreading over cores. The overlap is shorter
// than the lattice's, as the tolerance is looser.
var blocks = engine.Blocks{From: 1500, Rows: 2048, Overlap: 160}

// Traits implements recursion.Kernel.
func (Kernel) Traits() engine.Traits {
	return engine.Traits{Name: engine.NameGrid, Tolerances: engine.Costly, Blocks: blocks}
}

// Process implements recursion.Kernel.
func (k Kernel) Process(options recursion.Options) (recursion.Process, error) {
	return newProcess(k.System, options)
}

// process finds a chain for each θ. It carries compiled formulas and memory from one θ to the next,
// and nothing that changes a result.
type process struct {
	stepper *stepper
	budget  budget
	reader  *reader
	// stored, when not nil, is the filtered law before row resumeAt.
	stored   *gridLaw
	resumeAt int
	// backwardMemory holds the backward vectors of the current chain.
	backwardMemory []float64
}

func newProcess(sys *system.System, options recursion.Options) (*process, error) {
	m, err := newModel(sys)
	if err != nil {
		return nil, err
	}
	p := &process{stepper: newStepper(m, options)}
	p.budget = budget{model: m, memory: float64(options.Memory), free: len(options.Free), workLeft: math.Inf(1)}
	if options.Memory <= 0 {
		p.budget.memory = defaultMemory
	}
	if options.Resume != nil {
		m.properFrom = 0 // a stored law is proper
		p.resumeAt = options.Resume.Row
		p.stored, err = decode(options.Resume, sys.Rows)
	}
	return p, err
}

// Chain implements recursion.Process.
func (p *process) Chain(ctx context.Context, theta []float64, want recursion.Want) (recursion.Chain, error) {
	p.stepper.setParameters(theta)
	p.budget.order = want.Order
	c := p.newChain(want, p.stepper.sys.Rows)
	filteredSDs, err := p.runPilot(ctx, c)
	if err != nil {
		return nil, err
	}
	if want.Filtered && p.stored == nil {
		c.coveredFrom = c.diffuseRows(filteredSDs)
	}
	// Scores need no filtered laws. Those of the diffuse rows are then right only in their sum.
	if c.coveredFrom > 0 && want.Order == engine.Value {
		err = p.adaptAfterDiffuseStart(ctx, c)
	} else {
		err = p.adapt(ctx, c)
	}
	if err != nil {
		return nil, err
	}
	if !want.Filtered {
		return c, nil
	}
	if p.reader == nil {
		p.reader = newReader(p.stepper, &p.budget)
	}
	p.reader.chain = c
	p.reader.predictedFrom = nil
	return p.reader, nil
}

// newChain returns a chain over the rows before end, which has no boxes yet.
func (p *process) newChain(want recursion.Want, end int) *chain {
	return &chain{stepper: p.stepper, want: want, startRow: p.resumeAt, first: p.resumeAt, end: end, observedEnd: end, resumed: p.stored}
}
