package estimate

import (
	"context"
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
)

// inwardLoss is the log-likelihood that may be given up to get away from a boundary: under a
// twentieth of a standard error.
const inwardLoss = 1e-3

// Each move multiplies the distance from the bound by inwardFactor, and so divides the terms of the
// information that cancel by its square or more.
const inwardMoves, inwardFactor = 3, 4

// inward returns theta with each scale that atBound marks moved away from its lower bound, as far
// as costs next to nothing. The other parameters' information is the same there, and no longer the
// difference of huge terms.
func (p *Problem) inward(ctx context.Context, likelihood engine.Likelihood, theta []float64, atBound func(i int) bool) ([]float64, error) {
	value := func(theta []float64) (float64, error) {
		d, err := likelihood.Evaluate(ctx, theta, engine.Want{Accuracy: engine.Accuracy{Tolerance: inwardLoss / 10}})
		return d.Value, err
	}
	var scales []int
	for _, i := range p.Free {
		if r := p.Model.Parameters[i]; atBound(i) && !math.IsInf(r.Min, 0) && math.IsInf(r.Max, 0) {
			scales = append(scales, i)
		}
	}
	if scales == nil {
		return theta, nil
	}
	best, err := value(theta)
	for move := 0; err == nil && move < inwardMoves; move++ {
		moved := slices.Clone(theta)
		for _, i := range scales {
			moved[i] += (inwardFactor - 1) * (moved[i] - p.Model.Parameters[i].Min)
		}
		var there float64
		there, err = value(moved)
		if !(there > best-inwardLoss) {
			break
		}
		theta = moved
	}
	if errors.Is(err, engine.ErrUnusable) {
		err = nil
	}
	return theta, err
}
