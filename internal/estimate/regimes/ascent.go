package regimes

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
	"lmmd/internal/system"
)

// ascent is the maximisation step for any laws: a step of Newton's method on the observations' log
// density, with each path at each row weighted by its probability, shortened until that sum rises.
type ascent struct {
	simple *system.System
	// free lists the parameters that it moves.
	free  []int
	terms []*term
	// angles lists those that are nothing but the direction of a circular law, and so repeat with each turn.
	angles []int

	gradient []float64
	hessian  *mat.SymDense
	values   simd.Matrix
	outputs  []simd.Matrix
	weights  []float64
}

// term is one observation in one regime. Both tables begin with its log density. slopes goes on with the
// derivative in each of its parameters, each followed by the second derivatives with those up to it.
type term struct {
	regime        int
	value, slopes *system.PathTable
	// places has each parameter's place in ascent.free, and sums the weighted sum of each output.
	places []int
	sums   []float64
}

func newAscent(simple *system.System, free []int) *ascent {
	s := &ascent{simple: simple, free: free, gradient: make([]float64, len(free)), hessian: mat.NewSymDense(max(len(free), 1), nil)}
	for i, o := range simple.Observations {
		logDensity := func(regime int) []*formula.Expr {
			return []*formula.Expr{o.Law.Map(simple.InRegime(regime, 0)).LogDensity(simple.Y(i))}
		}
		terms := make([]*term, simple.Regimes.Count)
		slopes := simple.PathTables(i, func(regime int) []*formula.Expr {
			t, outputs := &term{regime: regime}, logDensity(regime)
			for _, a := range parametersOf(outputs[0]) {
				if place := slices.Index(free, a); place >= 0 {
					t.places = append(t.places, place)
					first := outputs[0].Diff(parameter(a))
					outputs = append(outputs, first)
					for _, other := range t.places {
						outputs = append(outputs, first.Diff(parameter(free[other])))
					}
				}
			}
			t.sums = make([]float64, len(outputs))
			terms[regime] = t
			return outputs
		})
		for regime, value := range simple.PathTables(i, logDensity) {
			terms[regime].value, terms[regime].slopes = value, slopes[regime]
		}
		s.terms = append(s.terms, terms...)
	}
	s.angles = slices.DeleteFunc(directions(simple), func(i int) bool { return !slices.Contains(free, i) })
	return s
}

// directions lists the unbounded parameters that the laws and the moves name only as the mean of a circular law.
func directions(sys *system.System) (found []int) {
	others := slices.Clone(sys.Regimes.Moves())
	for _, o := range sys.Observations {
		for regime := range sys.Regimes.Count {
			args := o.Law.Map(sys.InRegime(regime, 0)).Args
			v, plain := args[0].Variable()
			if o.Law.Law.Circular && o.Law.Law.Parts == nil && plain && v.Kind == formula.Param {
				found, args = append(found, v.Index), args[1:]
			}
			others = append(others, args...)
		}
	}
	return slices.DeleteFunc(found, func(i int) bool {
		return slices.Contains(parametersOf(others...), i) || simd.Finite(sys.Parameters[i].Min) || simd.Finite(sys.Parameters[i].Max)
	})
}

// ruledOut stands for the log of a density of 0. A guess may give weight to a regime that a row rules out
// whatever the parameters are, and that must not hide what the other rows say.
const ruledOut = -1e3

// sum sets sums to the weighted sums of a table's outputs.
func (s *ascent) sum(sums []float64, table *system.PathTable, regime int, theta, probabilities []float64) {
	rows, paths := s.simple.Rows, s.simple.Regimes.Paths()/s.simple.Regimes.Count
	blockRows := s.simple.BlockRows()
	table.SetParameters(theta)
	clear(sums)
	for first := 0; first < rows; first += blockRows {
		width := min(blockRows, rows-first)
		s.outputs = evalBlock(table, &s.values, s.outputs, len(sums), paths, first, width)
		s.weights = appendWeights(s.weights[:0], probabilities, regime, paths, rows, first, width)
		for at, log := range s.values.Row(0) {
			if !math.IsInf(log, -1) {
				continue
			}
			for i := range sums {
				s.values.Row(i)[at] = 0
			}
			s.values.Data[at] = ruledOut
		}
		for i := range sums {
			sums[i] += simd.Dot(s.weights, s.values.Row(i))
		}
	}
}

// value returns the weighted log density at theta.
func (s *ascent) value(theta, paths []float64) (total float64) {
	for _, t := range s.terms {
		s.sum(t.sums[:1], t.value, t.regime, theta, paths)
		total += t.sums[0]
	}
	return total
}

// differentiate returns the weighted log density at theta, and sets its gradient and Hessian.
func (s *ascent) differentiate(theta, paths []float64) (total float64) {
	clear(s.gradient)
	s.hessian.Zero()
	for _, t := range s.terms {
		s.sum(t.sums, t.slopes, t.regime, theta, paths)
		total += t.sums[0]
		sums := t.sums[1:]
		for i, a := range t.places {
			s.gradient[a] += sums[0]
			for j, b := range t.places[:i+1] {
				s.hessian.SetSym(a, b, s.hessian.At(a, b)+sums[1+j])
			}
			sums = sums[i+2:]
		}
	}
	return total
}

const (
	// A step that does not rise is cut to a quarter, at most mostCuts times.
	mostCuts = 10
	// A bounded parameter moves in the log of its distance from the bound it heads for, by at most mostLogStep.
	mostLogStep = 2
	// leastCurvature is the least eigenvalue of a Hessian with a unit diagonal that a step trusts.
	leastCurvature = 1e-6
)

// improve takes one step, and returns the gain.
func (s *ascent) improve(theta, paths []float64) float64 {
	if len(s.free) == 0 {
		return 0
	}
	before, step := s.differentiate(theta, paths), s.direction()
	moved := slices.Clone(theta)
	for cut := 0; cut < mostCuts && step != nil; cut++ {
		for place, i := range s.free {
			moved[i] = stepWithin(theta[i], step[place], &s.simple.Parameters[i])
		}
		if gain := s.value(moved, paths) - before; gain >= -settledGain*settledGain {
			copy(theta, moved)
			for _, i := range s.angles {
				theta[i] = math.Remainder(theta[i], 2*math.Pi)
			}
			return gain
		}
		simd.Scale(step, 0.25, step)
	}
	return 0
}

// direction returns Newton's step, with every curvature taken as that of a maximum, or nil.
func (s *ascent) direction() []float64 {
	n := len(s.free)
	if !simd.Finite(simd.Sum(s.gradient) + mat.Sum(s.hessian)) {
		return nil
	}
	units := make([]float64, n)
	for a := range units {
		if curvature := math.Abs(s.hessian.At(a, a)); curvature > leastDiagonal {
			units[a] = 1 / math.Sqrt(curvature)
		}
		for b := range a + 1 {
			s.hessian.SetSym(a, b, s.hessian.At(a, b)*units[a]*units[b])
		}
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(s.hessian, true) {
		return nil
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	simd.Mul(s.gradient, s.gradient, units)
	step, axis := make([]float64, n), make([]float64, n)
	for i, curvature := range eigen.RawValues() {
		mat.Col(axis, i, &vectors)
		simd.Axpy(step, simd.Dot(axis, s.gradient)/max(math.Abs(curvature), leastCurvature), axis)
	}
	simd.Mul(step, step, units)
	return step
}

// stepWithin returns a value after a step, which slows as it nears a bound, and stops short of it.
func stepWithin(value, step float64, p *system.Parameter) float64 {
	// Any nearer, and Newton's method would be slow to leave the bound again.
	const nearest = 1e-6
	bound := p.Min
	if step > 0 {
		bound = p.Max
	}
	if math.IsInf(bound, 0) {
		return value + step
	}
	room := (bound - value) * math.Exp(-min(step/(bound-value), mostLogStep))
	if width := p.Max - p.Min; bound-room == bound || math.Abs(room) < nearest*width && simd.Finite(width) {
		return value
	}
	return bound - room
}

// mostSummitSteps lets a scale that starts 1e6 times too small, and grows by a third a step, find the data.
const mostSummitSteps = 50

// summit climbs from the better of two points until the gain is settled.
func (s *ascent) summit(paths, first, second []float64) []float64 {
	theta := slices.Clone(first)
	if s.value(second, paths) > s.value(first, paths) {
		copy(theta, second)
	}
	for range mostSummitSteps {
		if gain := s.improve(theta, paths); gain < settledGain {
			break
		}
	}
	return theta
}
