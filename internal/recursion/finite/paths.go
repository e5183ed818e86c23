package finite

import (
	"context"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/engine"
	"lmmd/internal/law"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// Sample draws paths of the regime, numbered from 1, given all rows.
func (f *filter) Sample(ctx context.Context, rng *rand.Rand, draws int, _ func(int) []float64) ([][][]float64, error) {
	s := &sampler{filter: f, rng: rng, entered: make([]int, draws)}
	last := f.probabilities(f.end - 1)
	for d := range s.entered {
		s.entered[d] = law.DrawIndex(rng, last)
	}
	return recursion.Paths{Draws: draws, States: 1, First: max(f.first+1, 0), End: f.end}.Backward(ctx, s)
}

// sampler follows the backward kernel from the history that each path entered at the current row.
type sampler struct {
	*filter
	rng     *rand.Rand
	entered []int
	weights []float64
}

func (s *sampler) Prepare(k int) error {
	s.weights = s.kernel(k)
	return nil
}

func (s *sampler) Draw(path int, states []float64) error {
	h := s.entered[path]
	states[0] = float64(h/s.run + 1)
	edge := h*s.regimes + law.DrawIndex(s.rng, s.weights[h*s.regimes:][:s.regimes])
	s.entered[path] = edge % s.histories
	return nil
}

// Viterbi implements recursion.Decoder. With memory, the path is chosen together with the earlier
// regimes that row 0 depends on.
func (f *filter) Viterbi(ctx context.Context) ([]float64, error) {
	start := max(f.first, -1)
	if !f.hasMemory() {
		// The regime before the first row explains nothing, so it is summed over.
		start++
	}
	// best has the log density of the best path into each history, and oldest the edge that it took.
	best := slices.Clone(f.logs(start))
	oldest := make([]uint16, f.end*f.histories)
	edges := make([]float64, f.edges)
	var poll engine.Poll
	for k := start + 1; k < f.end; k++ {
		if err := poll.Check(ctx, f.histories); err != nil {
			return nil, err
		}
		f.logJoint(edges, best, k)
		peak := simd.Max(edges)
		for h := range best {
			i := floats.MaxIdx(edges[h*f.regimes:][:f.regimes])
			oldest[k*f.histories+h] = uint16(i)
			best[h] = edges[h*f.regimes+i] - peak
		}
	}
	path := make([]float64, f.end)
	h := floats.MaxIdx(best)
	for k := f.end - 1; k >= max(start, 0); k-- {
		path[k] = float64(h/f.run + 1)
		h = (h*f.regimes + int(oldest[k*f.histories+h])) % f.histories
	}
	return path, nil
}
