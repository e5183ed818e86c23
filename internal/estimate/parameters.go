package estimate

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"lmmd/internal/estimate/optimize"
	"lmmd/internal/fault"
	"lmmd/internal/system"
)

// named returns θ with the given values, and NaN elsewhere. key is their place in the request.
func (p *Problem) named(values map[string]float64, pointer string, atBounds bool) ([]float64, error) {
	names := p.Model.ParameterNames()
	theta := slices.Repeat([]float64{math.NaN()}, len(names))
	for _, name := range slices.Sorted(maps.Keys(values)) {
		i, v, at := slices.Index(names, name), values[name], pointer+fault.Pointer(name)
		if i < 0 {
			if p.Model.Explain != nil && p.Model.Explain(name) != "" {
				return nil, fault.At(at, "%s", p.Model.Explain(name))
			}
			return nil, fault.At(at, "the model has no parameter %q%s", name, fault.Suggest(name, names))
		}
		parameter := p.Model.Parameters[i]
		closed := atBounds && parameter.Closed
		if !(v > parameter.Min && v < parameter.Max || closed && !math.IsInf(v, 0) && (v == parameter.Min || v == parameter.Max)) {
			return nil, fault.At(at, "%s is %v, and must be %s", name, v, describeRange(parameter, closed))
		}
		theta[i] = v
	}
	return theta, nil
}

func describeRange(p system.Parameter, closed bool) string {
	above, below, between := "above", "below", "strictly between"
	if closed {
		above, below, between = "at least", "at most", "between"
	}
	switch {
	case math.IsInf(p.Min, 0) && math.IsInf(p.Max, 0):
		return "finite"
	case math.IsInf(p.Max, 0):
		return fmt.Sprintf("%s %v", above, p.Min)
	case math.IsInf(p.Min, 0):
		return fmt.Sprintf("%s %v", below, p.Max)
	}
	return fmt.Sprintf("%s %v and %v", between, p.Min, p.Max)
}

// left returns what the known values in theta leave of a group of probabilities, and whether the
// group has an unknown one.
func (p *Problem) left(group int, theta []float64) (left float64, open bool) {
	left = 1
	for i, parameter := range p.Model.Parameters {
		if parameter.Simplex == group && math.IsNaN(theta[i]) {
			open = true
		} else if parameter.Simplex == group {
			left -= theta[i]
		}
	}
	return left, open
}

// checkSums refuses a group of probabilities that sums past 1, or to 1 when more must fit.
func (p *Problem) checkSums(theta []float64, pointer string) error {
	for i, parameter := range p.Model.Parameters {
		if parameter.Simplex == 0 || math.IsNaN(theta[i]) {
			continue
		}
		if left, open := p.left(parameter.Simplex, theta); left < -1e-12 || left <= 0 && (open || math.IsNaN(p.fixed[i]) && pointer == "/start") {
			return fault.At(pointer+fault.Pointer(parameter.Name), "%s and the other probabilities of its row sum to %v, and must leave room below 1 for the rest", parameter.Name, 1-left)
		}
	}
	return nil
}

// readParameters settles which parameters are free, and what is known of the others.
func (p *Problem) readParameters() (err error) {
	if p.fixed, err = p.named(p.Request.Fixed, "/fixed", true); err != nil {
		return err
	}
	if p.given, err = p.named(p.Request.Start, "/start", false); err != nil {
		return err
	}
	requested := slices.Clone(p.fixed)
	for i, parameter := range p.Model.Parameters {
		started := !math.IsNaN(p.given[i])
		switch {
		case started && !math.IsNaN(p.fixed[i]):
			return fault.At(fault.Pointer("start", parameter.Name), "%s is fixed, so it takes no start", parameter.Name)
		case !started && math.IsNaN(p.fixed[i]) && parameter.Held != nil && (parameter.Lapses == nil || !parameter.Lapses(requested)):
			p.fixed[i] = *parameter.Held
		}
		if math.IsNaN(p.fixed[i]) {
			p.Free = append(p.Free, i)
		} else {
			p.given[i] = p.fixed[i]
		}
	}
	for _, i := range p.Free {
		parameter := p.Model.Parameters[i]
		r := optimize.Range{Min: parameter.Min, Max: parameter.Max, Scale: parameter.Scale, Simplex: parameter.Simplex}
		if r.Simplex > 0 {
			r.Max, _ = p.left(r.Simplex, p.fixed)
		}
		p.space = append(p.space, r)
	}
	if err := p.checkSums(p.fixed, "/fixed"); err != nil {
		return err
	}
	return p.checkSums(p.given, "/start")
}

// Values returns θ from a value for each parameter. Those that the family holds may be left out.
func (p *Problem) Values(given map[string]float64, pointer string) ([]float64, error) {
	theta, err := p.named(given, pointer, true)
	if err != nil {
		return nil, err
	}
	for i, parameter := range p.Model.Parameters {
		if math.IsNaN(theta[i]) && parameter.Held == nil {
			return nil, fault.At(pointer, "give a value for %q; the model's parameters are %v", parameter.Name, p.Model.ParameterNames())
		} else if math.IsNaN(theta[i]) {
			theta[i] = *parameter.Held
		}
	}
	return theta, p.checkSums(theta, pointer)
}

// Theta returns the estimates of a fit of this model as θ.
func (p *Problem) Theta(res *Result) []float64 {
	theta := make([]float64, len(res.Parameters))
	for i, parameter := range res.Parameters {
		theta[i] = parameter.Estimate
	}
	return theta
}

// whole returns θ with x as its free parameters.
func (p *Problem) whole(x []float64) []float64 {
	theta := slices.Clone(p.fixed)
	for a, i := range p.Free {
		theta[i] = x[a]
	}
	return theta
}

// freeOf returns the free parameters of θ.
func (p *Problem) freeOf(theta []float64) []float64 {
	x := make([]float64, len(p.Free))
	for a, i := range p.Free {
		x[a] = theta[i]
	}
	return x
}

// startingPoints returns the values of θ from which the search begins.
func (p *Problem) startingPoints() [][]float64 {
	if p.starts == nil && !slices.ContainsFunc(p.given, math.IsNaN) {
		p.starts = [][]float64{p.given}
	} else if p.starts == nil {
		p.starts = p.complete(p.Model.Starts(slices.Clone(p.given)), p.given)
	}
	return p.starts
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
			if parameter.Simplex == 0 || !math.IsNaN(given[i]) {
				continue
			}
			room, _ := p.left(parameter.Simplex, given)
			left, _ := p.left(parameter.Simplex, theta)
			for j, other := range p.Model.Parameters {
				if left < 1e-9*room && other.Simplex == parameter.Simplex && math.IsNaN(given[j]) {
					theta[j] *= 0.98 * room / (room - left)
				}
			}
		}
		if !slices.ContainsFunc(kept, func(other []float64) bool { return slices.Equal(other, theta) }) {
			kept = append(kept, theta)
		}
	}
	return kept
}

// inside returns v if it is in the parameter's range, and otherwise a value that is.
func inside(v float64, p system.Parameter) float64 {
	switch width := p.Max - p.Min; {
	case v > p.Min && v < p.Max:
		return v
	case !math.IsInf(width, 0) && math.IsNaN(v):
		return p.Min + width/2
	case !math.IsInf(width, 0):
		return min(max(v, p.Min+width/1000), p.Max-width/1000)
	case !math.IsInf(p.Min, 0):
		return p.Min + max(1, math.Abs(p.Min))
	case !math.IsInf(p.Max, 0):
		return p.Max - max(1, math.Abs(p.Max))
	}
	return 0
}
