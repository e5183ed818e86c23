package tensor

import (
	"context"
	"fmt"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
)

// Work is counted in multiply-adds of a matrix product. It and the counts of memory are estimates.
const (
	// workPerSecond is the speed of one core with vector instructions.
	workPerSecond = 2e10
	// These are the work of moving one value, of computing one weight, of observing and measuring one
	// node, and of setting up any step.
	valueWork, weightWork, nodeWork, stepWork = 20, 60, 250, 1e5
	// longestStep bounds the work of one step on one vector, so that a pass stops soon after it is
	// cancelled.
	longestStep = 3e9
	// defaultMemory is the limit when the options set none.
	defaultMemory = 2 << 30
	// A buffer has a quarter to spare, so a value takes bytesPerValue. A step's boxes, in the chain
	// and in its revision, take bytesPerStep.
	bytesPerValue, bytesPerStep = 10, 300
	// Passes hold passVectors vectors of their own within a step, and nodeVectors over its box.
	// An observation holds observationVectors for each table.
	passVectors, nodeVectors, observationVectors = 3, 24, 6
)

// budget refuses grids that are past the limits.
type budget struct {
	*model
	memory float64
	// order is that of the derivatives to be taken, and free counts their parameters.
	order engine.Order
	free  int
	// workLeft is what trials of boxes may still spend. exceeded says that something was refused.
	workLeft float64
	exceeded bool
}

// footprint is what one step takes.
type footprint struct{ bytes, work, nodes float64 }

func (b *budget) footprint(t *transition, from, to *box) footprint {
	axes := t.between(from, to)
	total, nodes := t.load(axes), axes.volume([]int{maxDim, maxDim + 1, maxDim + 2})
	vectors, tables := 1.0, 1.0
	if b.order > engine.Value {
		vectors += float64(b.free)
		tables = float64(len(inMeanAndSD))
	}
	observations := float64(len(b.sys.Observations))
	values := (total.values + nodes*min(observations, 2)) * (vectors + passVectors)
	values += 2 * tables * total.weights // each table and its transpose
	values += nodes * (nodeVectors + observations*(2+observationVectors*tables))
	return footprint{bytesPerValue * values, total.work() + nodeWork*nodes*max(observations/2, 1) + stepWork, nodes}
}

// chainBytes is the memory of a chain besides any one step's: the boxes, up to three sets of kept
// vectors, and a checkpoint for each segment of them.
func chainBytes(steps, meanNodes, mostNodes float64) float64 {
	total := steps * meanNodes
	segments := math.Floor(total / max(keptValues-mostNodes, mostNodes))
	return bytesPerStep*steps + 8*(3*min(total, keptValues)+segments*mostNodes)
}

// spendOnStep charges for a trial of step k, and refuses one that is past the limits.
func (b *budget) spendOnStep(k int, t *transition, from, to *box) error {
	need := b.footprint(t, from, to)
	b.workLeft -= need.work
	return b.check(k, need, to)
}

// checkChain refuses a chain that is past the limits.
func (b *budget) checkChain(c *chain) error {
	var worst footprint
	costliest, nodes := 0, 0.0
	for k := c.first; k < c.end; k++ {
		if t := c.transition(k); t != nil {
			need := b.footprint(t, c.box(k-1), c.box(k))
			if need.work > worst.work {
				costliest = k
			}
			worst = footprint{max(worst.bytes, need.bytes), max(worst.work, need.work), max(worst.nodes, need.nodes)}
			nodes += need.nodes
		}
	}
	steps := float64(len(c.boxes))
	worst.bytes += chainBytes(steps, nodes/steps, worst.nodes)
	return b.check(costliest, worst, c.box(costliest))
}

func (b *budget) allows(need footprint) bool {
	return need.bytes <= b.memory && need.work <= longestStep && b.workLeft >= 0
}

func (b *budget) check(k int, need footprint, on *box) error {
	if b.allows(need) {
		return nil
	}
	b.exceeded = true
	shape := fmt.Sprint(on[0].n)
	for _, a := range on[1:b.dim] {
		shape += fmt.Sprint(" × ", a.n)
	}
	limit := "more work than one step may"
	if need.bytes > b.memory {
		limit = fmt.Sprintf("%.0f MiB, past the limit of %.0f MiB", need.bytes/(1<<20), b.memory/(1<<20))
	}
	return failure(k, "a grid of %s nodes would take %s; an observation that is far sharper than the states' spread needs such a grid, "+
		"so bound its sd away from 0, narrow any very wide initial law, loosen the tolerance, or use fewer states", shape, limit)
}

const (
	// A request waits for Cost, so its pilot is held to these rows, seconds and bytes.
	sampleRows, sampleSeconds, sampleMemory = 8, 0.5, 1 << 28
	// passesPerChain is how many passes over the final boxes cost as much as finding them.
	passesPerChain = 4
)

// Cost implements recursion.Kernel: the memory of a fit near theta with every parameter free, and the
// seconds on one core of one likelihood. It runs the pilot over the first rows, and takes the rest to
// be like them. Both are 0 when the likelihood is undefined at theta.
func (kernel Kernel) Cost(theta func() []float64, tolerance float64) engine.Cost {
	p, err := newProcess(kernel.System, recursion.Options{Memory: sampleMemory})
	if err != nil {
		return engine.Cost{}
	}
	p.stepper.setParameters(theta())
	p.budget.workLeft = sampleSeconds * workPerSecond
	c := p.newChain(recursion.Want{Tolerance: tolerance}, min(sampleRows, kernel.System.Rows))
	_, err = p.runPilot(context.Background(), c)
	if err != nil && !p.budget.exceeded || len(c.boxes) == 0 {
		return engine.Cost{}
	}
	// The check on a finer grid sets the memory, and the Hessian multiplies it.
	p.budget.order = engine.Hessian
	p.budget.free = len(c.theta)
	var bytes, work, nodes, counted float64
	last := c.first + len(c.boxes) - 1
	for k := c.first; k <= last; k++ {
		need := p.budget.footprint(c.transition(k), likelyFinal(*c.box(k - 1)), likelyFinal(*c.box(k)))
		bytes = max(bytes, need.bytes)
		// The later half of the sample stands for the series.
		if k >= last-c.end/2 {
			work += need.work
			nodes += need.nodes
			counted++
		}
	}
	nodes /= counted
	steps := float64(c.sys.Rows + max(-c.first, c.leadInSteps))
	return engine.Cost{
		Bytes:   int64(min(bytes+chainBytes(steps, nodes, nodes), 1<<62)),
		Seconds: passesPerChain * steps * work / counted / workPerSecond,
	}
}

// likelyFinal returns a pilot's box with about as many nodes as it will end with: a third more on
// an interpolated axis, and a fifth more on another.
func likelyFinal(b box) *box {
	for i := range b {
		if b[i].interpolated {
			b[i].n += b[i].n / 3
		} else {
			b[i].n += b[i].n / 5
		}
	}
	return &b
}
