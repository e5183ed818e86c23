package estimate

import (
	"context"
	"errors"
	"maps"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/recursion"
)

// DefaultLevel is the level of bands and intervals when a request gives none.
const DefaultLevel = 0.95

// Level checks the level of a request, and returns DefaultLevel for 0.
func Level(level float64) (float64, error) {
	const highest = 1 - 1e-8
	switch {
	case level == 0:
		return DefaultLevel, nil
	case level > highest && level < 1:
		return 0, fault.At("/level", "level must be at most %.8f", highest)
	case !(level > 0 && level < 1):
		return 0, fault.At("/level", "level must lie between 0 and 1, such as 0.95, not %g", level)
	}
	return level, nil
}

// Restart returns the request with its start at a result's estimates. A parameter on a boundary
// keeps the start that it had, since an optimiser cannot leave a boundary that it starts on.
func Restart(req Request, res *Result) Request {
	start := make(map[string]float64, len(res.Parameters))
	maps.Copy(start, req.Start)
	for _, parameter := range res.Parameters {
		if !parameter.Fixed && !parameter.Boundary {
			start[parameter.Name] = parameter.Estimate
		}
	}
	req.Start = start
	return req
}

// Chain returns the chain at theta of a new process.
func (p *Problem) Chain(ctx context.Context, theta []float64, options recursion.Options, want recursion.Want) (recursion.Chain, error) {
	process, err := p.Model.Process(options)
	if err != nil {
		return nil, err
	}
	return process.Chain(ctx, theta, want)
}

// Afford refuses, at pointer, work that needs more than the memory limit.
func (p *Problem) Afford(bytes int64, pointer, what, remedy string) error {
	if bytes <= p.Limits.Memory {
		return nil
	}
	return fault.At(pointer, "%s would take about %d MiB, past the limit of %d MiB for a job; %s", what, bytes>>20, p.Limits.Memory>>20, remedy)
}

// Differentiable returns the chain at a fit's estimates for derivatives of the given order. They lose
// digits near a boundary, so it is exact to rounding where the grid makes that cheap.
func (p *Problem) Differentiable(ctx context.Context, res *Result, run Run, order recursion.Order, filtered bool) (recursion.Chain, error) {
	process, err := p.Model.Process(p.Options(run))
	if err != nil {
		return nil, err
	}
	theta, err := p.inward(ctx, process, p.Theta(res), func(i int) bool { return res.Parameters[i].Boundary })
	if err != nil {
		return nil, err
	}
	want := p.Want(res)
	want.Order, want.Filtered = order, filtered
	if tight := want; p.settings().Tight <= leastTolerance || len(p.Model.States) > 1 && slices.ContainsFunc(res.Parameters, func(q Parameter) bool { return q.Boundary }) {
		tight.Tolerance = p.settings().Tight
		if chain, err := process.Chain(ctx, theta, tight); !errors.Is(err, recursion.ErrUnusable) {
			return chain, err
		}
	}
	return process.Chain(ctx, theta, want)
}
