package estimate

import (
	"context"
	"errors"
	"maps"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
)

// DefaultLevel is the level of bands and intervals when a request gives none.
const DefaultLevel = 0.95

// Level checks the level of a request, and returns DefaultLevel for 0.
func Level(level float64) (float64, error) {
	// A thinner tail is lost in the error of a distribution function.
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

// Differentiate evaluates the likelihood at a fit's estimates with the order and the scores that want
// asks for. Derivatives lose digits near a boundary, so the accuracy is the engine's finest where
// that is cheap or needed.
func (p *Problem) Differentiate(ctx context.Context, res *Result, run Run, want engine.Want) (engine.Derivatives, error) {
	likelihood, err := p.Engine.Likelihood(p.Options(run))
	if err != nil {
		return engine.Derivatives{}, err
	}
	defer likelihood.Release()
	theta, err := p.inward(ctx, likelihood, p.Theta(res), func(i int) bool { return res.Parameters[i].Boundary })
	if err != nil {
		return engine.Derivatives{}, err
	}
	want.Accuracy = p.Confirmed(res)
	tight := want
	tight.Tolerance = p.settings().Tight
	cheap := tight.Tolerance <= leastTolerance
	needed := p.Engine.Traits().Tolerances.Finest > 0 && slices.ContainsFunc(res.Parameters, func(q Parameter) bool { return q.Boundary })
	if cheap || needed {
		found, err := likelihood.Evaluate(ctx, theta, tight)
		if !errors.Is(err, engine.ErrUnusable) {
			return found.Derivatives, err
		}
	}
	found, err := likelihood.Evaluate(ctx, theta, want)
	return found.Derivatives, err
}
