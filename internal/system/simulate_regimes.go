package system

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
	"lmmd/internal/simd"
)

// lagBurnIn is the number of draws, with row 0's covariates, that stand in for unknown lags. An
// autoregression with a root of 0.99 keeps 4e-5 of its start after so many.
const lagBurnIn = 1000

// drawRegimes draws every row at theta, and returns the regimes and then the observations. It starts
// from the lags of row 0 when they are all known.
func (s *System) drawRegimes(ctx context.Context, theta []float64, rng *rand.Rand) ([][]float64, error) {
	n := s.Regimes.Count
	sim := &simulation{System: s, theta: theta, rng: rng, x: make([]float64, s.indicator(s.Regimes.Memory+1, 0))}
	for _, column := range s.Columns {
		sim.columns = append(sim.columns, slices.Clone(column.Values))
	}
	// series has each observation so far, oldest first, beginning with its lags.
	series := make([][]float64, len(s.Observations))
	draws := make([]func() float64, len(series))
	first := 0
	for i, o := range s.Observations {
		draws[i] = sim.sampler(o.Law)
		series[i] = s.LagsAt(i, 0)
		slices.Reverse(series[i])
		if slices.ContainsFunc(series[i], math.IsNaN) {
			clear(series[i])
			first = -lagBurnIn
		}
	}
	transition := formula.Compile(s.Regimes.Transition, func(formula.Var) formula.Axis { return formula.Fixed })
	p := make([]float64, n*n)
	moveTo := func(row int) {
		sim.row = row
		for c, column := range s.Columns {
			if column.Lag > 0 {
				sim.columns[c][row] = series[column.Of][len(series[column.Of])-column.Lag]
			}
		}
		transition.Load(formula.Fixed, 1, sim.value)
		for entry := range p {
			p[entry] = transition.Output(entry)[0]
		}
	}
	regime := 0
	drawRegime := func(probabilities []float64) {
		regime = law.DrawIndex(rng, probabilities)
		// Each indicator becomes that of one row earlier.
		copy(sim.x[n:], sim.x)
		clear(sim.x[:n])
		sim.x[regime] = 1
	}

	moveTo(0)
	stationary := StationaryLaw(p, n)
	if stationary == nil {
		return nil, fault.At("/parameters", "the regimes have no single stationary law to start from, because some of them never lead to the others")
	}
	drawRegime(stationary)
	for range s.Regimes.Memory - 1 {
		drawRegime(p[regime*n:][:n])
	}
	out := [][]float64{make([]float64, s.Rows)}
	for k := first; k < s.Rows; k++ {
		if k%rowsBetweenPolls == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		moveTo(max(k, 0))
		drawRegime(p[regime*n:][:n])
		out[0][sim.row] = float64(regime + 1)
		for i, draw := range draws {
			y := draw()
			if !simd.Finite(y + simd.Sum(p)) {
				return nil, fault.At("/parameters", "the simulation is not finite at row %d: at these parameters the autoregression explodes", sim.row+1)
			}
			series[i] = append(series[i], y)
			sim.columns[s.Observations[i].Column][sim.row] = y
		}
	}
	for _, y := range series {
		out = append(out, y[len(y)-s.Rows:])
	}
	return out, nil
}
