package tensor

import (
	"context"
	"errors"
	"fmt"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

const (
	// longestStep bounds the work of one step on one vector, so that a pass stops soon after it is
	// cancelled.
	longestStep = 3e9
	// nodeWork is the work of observing and measuring one node, and stepWork that of any step.
	nodeWork, stepWork = 250, 1e5
	// workPerSecond is the speed of one core with vector instructions, in multiply-adds.
	workPerSecond = 2e10
	// passes is how many passes over the final plan cost as much as finding it.
	passes = 4
)

// footprint is what one step takes.
type footprint struct{ bytes, work float64 }

// footprint sizes a step at the wanted order.
func (p *process) footprint(s *script, from, to *box) footprint {
	axes := s.between(from, to)
	total, nodes := s.load(axes), volume(axes, []int{most, most + 1, most + 2})
	vectors, sheets := 1.0, 1.0
	if p.want.Order > engine.Value {
		vectors, sheets = float64(1+len(p.free)), 6
	}
	observations := float64(len(p.sys.Observations))
	// A buffer has a quarter to spare. Each sheet is held twice, and passes keep a few vectors of their own.
	values := (total.values+nodes*min(observations, 2))*(vectors+3) + 2*sheets*total.weights + nodes*(24+observations*(2+6*sheets))
	return footprint{bytes: 10 * values, work: total.work() + nodeWork*nodes*max(observations/2, 1) + stepWork}
}

// overhead is the memory of a chain of that many steps besides any one step's: the plans, and the
// vectors that passes keep, with a checkpoint for each segment.
func overhead(steps, nodes, largest float64) float64 {
	total := steps * nodes
	return 300*steps + 8*(3*min(total, keptValues)+math.Floor(total/max(keptValues-largest, largest))*largest)
}

// errTooLarge marks the failure of a step that is past the limits.
var errTooLarge = errors.New("past the limits")

// tooLarge is such a failure.
type tooLarge struct{ error }

func (e tooLarge) Unwrap() []error { return []error{e.error, errTooLarge} }

// afford refuses a step that is past the limits.
func (p *process) afford(s *script, from, to *box) error {
	need := p.footprint(s, from, to)
	if p.allowance -= need.work; p.allowance < 0 {
		return errTooLarge
	}
	return p.refuse(need, to)
}

func (p *process) refuse(need footprint, b *box) error {
	if need.bytes <= p.memory && need.work <= longestStep {
		return nil
	}
	shape := fmt.Sprint(b[0].n)
	for _, a := range b[1:len(p.moves)] {
		shape += fmt.Sprint(" × ", a.n)
	}
	limit := "more work than one step may"
	if need.bytes > p.memory {
		limit = fmt.Sprintf("%.0f MiB, past the limit of %.0f MiB", need.bytes/(1<<20), p.memory/(1<<20))
	}
	return tooLarge{p.failure("a grid of %s nodes would take %s; an observation that is far sharper than the states' spread needs such a grid, "+
		"so bound its sd away from 0, narrow any very wide initial law, loosen the tolerance, or use fewer states", shape, limit)}
}

// affordPlan refuses a plan that is past the limits.
func (p *process) affordPlan() error {
	var (
		worst          footprint
		at             int
		nodes, largest float64
	)
	for k := p.first; k < p.end; k++ {
		if s := p.script(k); s != nil {
			need := p.footprint(s, p.box(k-1), p.box(k))
			if need.work > worst.work {
				at, worst.work = k, need.work
			}
			worst.bytes, nodes, largest = max(worst.bytes, need.bytes), nodes+float64(p.Size(k)), max(largest, float64(p.Size(k)))
		}
	}
	steps := float64(len(p.plan))
	worst.bytes += overhead(steps, nodes/steps, largest)
	p.row, p.ready = at, false
	return p.refuse(worst, p.box(at))
}

// Cost estimates the memory of a fit near theta with every parameter free, and the seconds on one
// core of one likelihood. It scouts the first few steps, for half a second at most, and takes the
// rest to be like them. Both are 0 when the likelihood is undefined at theta.
func Cost(sys *system.System, theta []float64, tolerance float64) (bytes int64, seconds float64) {
	const sample = 8
	p, err := newProcess(sys, recursion.Options{Memory: 1 << 28})
	if err != nil {
		return 0, 0
	}
	p.begin(context.Background(), theta, recursion.Want{Tolerance: tolerance})
	rows := min(sample, sys.Rows)
	p.end, p.allowance = rows, workPerSecond/2
	if err = p.scout(); err != nil && !errors.Is(err, errTooLarge) || len(p.plan) == 0 {
		return 0, 0
	}
	// The check on a finer grid sets the memory, and the Hessian multiplies it.
	p.want.Order, p.free = engine.Hessian, make([]int, len(theta))
	var typical, worst footprint
	nodes, counted := 0.0, 0.0
	for k := p.first; k < p.first+len(p.plan); k++ {
		from, to := finer(p.box(k-1)), finer(p.box(k))
		need := p.footprint(p.script(k), &from, &to)
		worst.bytes = max(worst.bytes, need.bytes)
		if last := p.first + len(p.plan) - 1; k >= last-rows/2 {
			typical.work, nodes, counted = typical.work+need.work, nodes+volume(p.script(k).between(&from, &to), []int{most, most + 1, most + 2}), counted+1
		}
	}
	steps := float64(sys.Rows + max(-p.first, p.leadSteps))
	nodes /= counted
	return int64(min(worst.bytes+overhead(steps, nodes, nodes), 1<<62)), passes * steps * typical.work / counted / workPerSecond
}

// finer returns a scout's box with about as many nodes as the final plan gives it.
func finer(b *box) box {
	out := *b
	for i := range out {
		if out[i].narrow {
			out[i].n += out[i].n / 3
		} else {
			out[i].n += out[i].n / 5
		}
	}
	return out
}
