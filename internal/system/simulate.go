package system

import (
	"context"
	"math/rand/v2"

	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// Path is a named column with one value for each row.
type Path struct {
	Name   string
	Values []float64
}

// rowsBetweenPolls is how many rows a simulation draws between looks for cancellation.
const rowsBetweenPolls = 1024

// Simulate draws every row at theta, with the series' covariates. The parts of a Split come before
// their total.
func (s *System) Simulate(ctx context.Context, theta []float64, rng *rand.Rand) (states, observed []Path, err error) {
	if s.Panel() {
		return s.simulatePanel(ctx, theta, rng)
	}
	names, draw := s.StateNames(), s.drawContinuous
	switch {
	case s.Regimes != nil:
		names, draw = append([]string{s.Regimes.Name}, names...), s.drawRegimes
	case s.Affine != nil:
		draw = s.drawAffine
	}
	drawn, err := draw(ctx, theta, rng)
	if err != nil {
		return nil, nil, err
	}
	for i, name := range names {
		states = append(states, Path{name, drawn[i]})
	}
	if s.Split != nil {
		observed = s.drawSplit(ctx, theta, drawn[len(names)], rng)
	}
	for i, o := range s.Observations {
		observed = append(observed, Path{o.Name, drawn[len(names)+i]})
	}
	return states, observed, ctx.Err()
}

func (s *System) drawAffine(ctx context.Context, theta []float64, rng *rand.Rand) ([][]float64, error) {
	x, err := s.Affine.DrawStationary(theta, rng)
	if err != nil {
		return nil, err
	}
	states, y := make([]float64, s.Rows), make([]float64, s.Rows)
	for k := 0; k < s.Rows && ctx.Err() == nil; k++ {
		x, y[k], err = s.Affine.DrawStep(theta, x, rng)
		if err != nil {
			return nil, err
		}
		states[k] = x
	}
	return [][]float64{states, y}, ctx.Err()
}

// drawSplit shares out each row's total. Given those after it, each part is binomial.
func (s *System) drawSplit(ctx context.Context, theta, totals []float64, rng *rand.Rand) []Path {
	parts := make([]Path, len(s.Split.Names))
	for i, name := range s.Split.Names {
		parts[i] = Path{name, make([]float64, s.Rows)}
	}
	weights := formula.Compile(s.Split.Weights, func(v formula.Var) formula.Axis {
		if v.Kind == formula.Param {
			return formula.Fixed
		}
		return formula.Scalar
	})
	weights.Load(formula.Fixed, 1, func(v formula.Var) []float64 { return theta[v.Index:] })
	cumulative := make([]float64, len(parts)+1)
	for k := 0; k < s.Rows && ctx.Err() == nil; k++ {
		weights.Load(formula.Scalar, 1, func(v formula.Var) []float64 { return s.Columns[v.Index].Values[k:] })
		for i := range parts {
			cumulative[i+1] = cumulative[i] + weights.Output(i)[0]
		}
		for i, left := len(parts)-1, totals[k]; left > 0; i-- {
			share := weights.Output(i)[0] / cumulative[i+1]
			parts[i].Values[k] = law.Binomial.Draw(rng, []float64{left, share})
			left -= parts[i].Values[k]
		}
	}
	return parts
}
