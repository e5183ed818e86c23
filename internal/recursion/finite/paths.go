package finite

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/fault"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// Regimes are numbered from 1 in the paths of this file.

// Sample draws paths of the regime given all rows, as [draw][0][row].
func (c *Chain) Sample(ctx context.Context, rng *rand.Rand, draws int, _ func(int) []float64) ([][][]float64, error) {
	var (
		paths     = make([][][]float64, draws)
		histories = make([]int, draws)
		poll      engine.Poll
	)
	simd.Exp(c.spare, c.logs(c.end-1), 0)
	for d := range paths {
		paths[d], histories[d] = [][]float64{make([]float64, c.end)}, draw(rng, c.spare)
	}
	for k := c.end - 1; k > max(c.first, -1); k-- {
		if err := poll.Check(ctx, draws); err != nil {
			return nil, err
		}
		kernel := c.kernel(k)
		for d, h := range histories {
			paths[d][0][k] = float64(h/c.run + 1)
			histories[d] = (h*c.regimes + draw(rng, kernel[h*c.regimes:][:c.regimes])) % c.histories
		}
	}
	return paths, nil
}

// draw returns an index with the given probabilities, and never one whose probability is 0.
func draw(rng *rand.Rand, probabilities []float64) int {
	left, chosen := rng.Float64(), 0
	for i, p := range probabilities {
		if p > 0 {
			if chosen, left = i, left-p; left < 0 {
				break
			}
		}
	}
	return chosen
}

// Viterbi returns the path of regimes that is most likely given all rows. With memory, the path is
// chosen together with the earlier regimes that row 0 depends on.
func (c *Chain) Viterbi(ctx context.Context) ([]float64, error) {
	start := max(c.first, -1)
	if c.model.Memory == 0 {
		// The regime before the first row explains nothing, so it is summed over.
		start++
	}
	var (
		best   = slices.Clone(c.logs(start))
		edges  = make([]float64, c.edges)
		oldest = make([]uint16, c.end*c.histories)
		poll   engine.Poll
	)
	for k := start + 1; k < c.end; k++ {
		if err := poll.Check(ctx, c.histories); err != nil {
			return nil, err
		}
		c.extend(edges, best, k, true)
		peak := simd.Max(edges)
		for h := range best {
			i := largest(edges[h*c.regimes:][:c.regimes])
			oldest[k*c.histories+h], best[h] = uint16(i), edges[h*c.regimes+i]-peak
		}
	}
	path := make([]float64, c.end)
	for k, h := c.end-1, largest(best); k >= max(start, 0); k-- {
		path[k] = float64(h/c.run + 1)
		h = (h*c.regimes + int(oldest[k*c.histories+h])) % c.histories
	}
	return path, nil
}

func largest(values []float64) int { return slices.Index(values, slices.Max(values)) }

// Occupancy returns the expected number of observations in each regime, given all rows.
func (c *Chain) Occupancy(ctx context.Context) ([]float64, error) {
	counts := make([]float64, c.regimes)
	_, err := recursion.Smooth(ctx, c, func(k int, _, _, b []float64) error {
		for j := 0; c.observed(k) && j < c.regimes; j++ {
			counts[j] += simd.Sum(b[j*c.run:][:c.run])
		}
		return nil
	})
	return counts, err
}

// burnIn is the number of draws, with row 0's inputs, that stand in for lags that are missing.
const burnIn = 1000

// Simulate draws every row at theta. It starts from the lags of row 0 when they are all known.
func (m *Model) Simulate(ctx context.Context, theta []float64, rng *rand.Rand) (regimes, y []float64, err error) {
	var (
		s       = m.shape()
		given   = m.Observation.Law
		t       = m.newTable(theta, append(slices.Clone(m.Transition), given.Args...)...)
		p, args = make([]float64, len(m.Transition)), make([]float64, len(given.Args))
		// recent has the last observations, newest first. The table reads its lags from there.
		recent, first = m.lagsAt(0), 0
	)
	if slices.ContainsFunc(recent, math.IsNaN) {
		clear(recent)
		first = -burnIn
	}
	t.lagged = recent
	t.load(0)
	t.read(p, 0, 0)
	law := Stationary(p, m.Regimes)
	if law == nil {
		return nil, nil, fault.At("/parameters", "the regimes have no single stationary law to start from, because some of them never lead to the others")
	}
	history := draw(rng, law) * s.run
	move := func() int {
		edge := draw(rng, p[history/s.run*s.regimes:][:s.regimes])*s.histories + history
		history = edge / s.regimes
		return edge
	}
	for range s.depth - 1 {
		move()
	}
	regimes, y = make([]float64, m.Rows), make([]float64, m.Rows)
	for k := first; k < m.Rows; k++ {
		if k%1024 == 0 && ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
		row := max(k, 0)
		t.load(row)
		t.read(p, 0, 0)
		t.read(args, len(p), s.node(move()))
		if sum := simd.Sum(args) + simd.Sum(p); !(math.Abs(sum) < 1e300) {
			return nil, nil, fault.At("/parameters", "the simulation is not finite at row %d: at these parameters the autoregression explodes", row+1)
		}
		regimes[row], y[row] = float64(history/s.run+1), given.Law.Draw(rng, args)
		push(recent, y[row])
	}
	return regimes, y, nil
}

// push puts a value in front, and drops the last.
func push(recent []float64, value float64) {
	if len(recent) > 0 {
		copy(recent[1:], recent)
		recent[0] = value
	}
}

// lagsAt returns the lags of the observation at row k, newest first.
func (m *Model) lagsAt(k int) []float64 {
	var lags []float64
	for _, column := range m.Columns {
		if column.Lag > 0 {
			lags = append(lags, make([]float64, max(column.Lag-len(lags), 0))...)
			lags[column.Lag-1] = column.Values[k]
		}
	}
	return lags
}
