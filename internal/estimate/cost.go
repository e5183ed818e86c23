package estimate

import (
	"lmmd/internal/engine"
	"lmmd/internal/fault"
)

const (
	// evaluationsInFit is the cost of a typical fit, in likelihoods, for each free parameter.
	evaluationsInFit = 20
	// Whatever its engine needs, a fit takes this much for its starts and its copies of the data.
	leastBytes, leastBytesPerRow = 1 << 22, 512
	// bytesPerNode is that of a node of the model's formulas, with its share of their compiled derivatives.
	bytesPerNode = 512
	gibibyte     = 1 << 30
)

// checkCost estimates the cost of the fit, and refuses one that is past the limits.
func (p *Problem) checkCost() error {
	const remedy = "use fewer rows or states, a looser numerics.tolerance or a lower order, or raise the limit"
	one := p.Engine.Cost(func() []float64 { return p.startingPoints()[0] }, p.Tolerance)
	p.cost.Bytes = max(one.Bytes, leastBytes+leastBytesPerRow*int64(p.Model.Rows))
	p.cost.Bytes = max(p.cost.Bytes, one.Bytes+bytesPerNode*int64(p.Model.Graph.Size()))
	p.cost.Seconds = one.Seconds * float64(1+evaluationsInFit*len(p.Free))
	if p.cost.Bytes > p.Limits.Memory {
		return fault.At("/numerics", "this fit needs about %.3g GiB, past the memory limit of %.3g GiB: %s", float64(p.cost.Bytes)/gibibyte, float64(p.Limits.Memory)/gibibyte, remedy)
	}
	if !(p.cost.Seconds <= p.Limits.Seconds) {
		return fault.At("/numerics", "this fit needs about %.3g s, past the run-time limit of %g s: %s", p.cost.Seconds, p.Limits.Seconds, remedy)
	}
	if p.cutsIntoBlocks() && !p.Engine.Traits().Blocks.Learns {
		// Blocks that run at the same time each have their own scratch memory.
		p.cost.Bytes = min(2*p.cost.Bytes, p.Limits.Memory)
	}
	return nil
}

// Cost is the estimated memory and time of the fit, from what its engine says of one likelihood.
func (p *Problem) Cost() engine.Cost { return p.cost }

// Bytes is the estimated memory of the fit.
func (p *Problem) Bytes() int64 { return p.cost.Bytes }

// Afford refuses, at pointer, work that needs more than the memory limit.
func (p *Problem) Afford(bytes int64, pointer, what, remedy string) error {
	if bytes <= p.Limits.Memory {
		return nil
	}
	return fault.At(pointer, "%s would take about %d MiB, past the limit of %d MiB for a job; %s", what, bytes>>20, p.Limits.Memory>>20, remedy)
}
