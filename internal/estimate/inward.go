package estimate

import (
	"context"
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
)

// inwardLoss is the log-likelihood that may be given up to get away from a boundary.
const inwardLoss = 1e-3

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
	for range 3 {
		moved := slices.Clone(theta)
		for _, i := range scales {
			moved[i] += 3 * (moved[i] - p.Model.Parameters[i].Min)
		}
		there := math.NaN()
		if err == nil {
			there, err = value(moved)
		}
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
