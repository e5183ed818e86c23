package estimate

import (
	"math"
	"slices"

	"lmmd/internal/system"
)

// startingPoints returns the values of θ from which the search begins.
func (p *Problem) startingPoints() [][]float64 {
	switch {
	case p.starts != nil:
	case slices.ContainsFunc(p.given, math.IsNaN):
		p.starts = p.complete(p.Model.Starts(slices.Clone(p.given)), p.given)
	default:
		p.starts = [][]float64{p.given}
	}
	return p.starts
}

// familyStarts returns the points of a family's Starts or Retries, with no regard to the request's starts.
func (p *Problem) familyStarts(guess func(given []float64) [][]float64) [][]float64 {
	if guess == nil {
		return nil
	}
	return p.complete(guess(slices.Clone(p.fixed)), p.fixed)
}

// widened returns the first start with its free scales multiplied. An outlier can put the data out
// of a start's reach, and more noise brings them back.
func (p *Problem) widened(by float64) []float64 {
	theta := slices.Clone(p.startingPoints()[0])
	for _, i := range p.Free {
		if parameter := p.Model.Parameters[i]; parameter.Min == 0 && math.IsInf(parameter.Max, 1) {
			theta[i] *= by
		}
	}
	return theta
}

// complete overrides a family's starts with the given values, brings the rest inside their ranges,
// and drops repeats.
func (p *Problem) complete(starts [][]float64, given []float64) [][]float64 {
	var kept [][]float64
	for _, start := range starts {
		theta := slices.Clone(given)
		for i, parameter := range p.Model.Parameters {
			if math.IsNaN(given[i]) {
				theta[i] = inside(start[i], parameter)
			}
		}
		for i, parameter := range p.Model.Parameters {
			if parameter.Simplex > 0 && math.IsNaN(given[i]) {
				p.shrinkIntoSimplex(parameter.Simplex, theta, given)
			}
		}
		p.stabilise(theta, given)
		if !containsPoint(kept, theta) {
			kept = append(kept, theta)
		}
	}
	return kept
}

func containsPoint(points [][]float64, theta []float64) bool {
	return slices.ContainsFunc(points, func(other []float64) bool { return slices.Equal(other, theta) })
}

// shrinkIntoSimplex scales down the probabilities of a group that are not given, if they leave
// nothing for the one that they imply.
func (p *Problem) shrinkIntoSimplex(group int, theta, given []float64) {
	// Shares of what the given ones leave: one that counts as nothing, and what the scaled ones take,
	// so that the search does not start on a boundary.
	const nothing, filled = 1e-9, 0.98
	room, _ := p.remainder(group, given)
	left, _ := p.remainder(group, theta)
	for i, parameter := range p.Model.Parameters {
		if left < nothing*room && parameter.Simplex == group && math.IsNaN(given[i]) {
			theta[i] *= filled * room / (room - left)
		}
	}
}

// inside returns v if it is in the parameter's range, and otherwise a value that is.
func inside(v float64, p system.Parameter) float64 {
	switch width := p.Max - p.Min; {
	case v > p.Min && v < p.Max:
		return v
	case !math.IsInf(width, 0) && math.IsNaN(v):
		return p.Min + width/2
	case !math.IsInf(width, 0):
		margin := width / 1000 // any nearer, and the search would take the start for a boundary
		return min(max(v, p.Min+margin), p.Max-margin)
	case !math.IsInf(p.Min, 0):
		return p.Min + max(1, math.Abs(p.Min))
	case !math.IsInf(p.Max, 0):
		return p.Max - max(1, math.Abs(p.Max))
	}
	return 0
}
