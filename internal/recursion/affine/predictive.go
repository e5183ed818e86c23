package affine

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/floats"

	"lmmd/internal/simd"
)

// predictive is the law of an observation, as a mixture over the state before it.
type predictive struct {
	*inverter
	basis   *basis
	weights []float64
	// lines holds the transforms that give the tails, by tilt, as they are needed.
	lines         map[float64]*tailLine
	tilted, mixed []float64
}

// tailLine holds the transform of a tail probability along a tilted line.
type tailLine struct {
	rule *rule
	// values has a row for each state, with the real and imaginary parts at each frequency.
	values simd.Matrix
	// reach is the largest count that the rule serves.
	reach float64
}

func (p *predictive) Moments() (mean, sd float64) {
	stateMean, stateSD := p.basis.moments(p.weights)
	return p.mean.at(stateMean), math.Sqrt(p.variance.at(stateMean) + math.Pow(p.mean.slope*stateSD, 2))
}

// reweigh sets tilted to the weights times their Chernoff bounds at y, and returns the sum of their sizes.
func (p *predictive) reweigh(t tilt, y float64) float64 {
	const belowOverflow = 600
	for i, v := range p.basis.nodes {
		p.tilted[i] = min(t.bound(v, y), belowOverflow)
	}
	simd.Exp(p.tilted, p.tilted, 0)
	simd.Mul(p.tilted, p.tilted, p.weights)
	return floats.Norm(p.tilted, 1)
}

// Tails inverts the transform of the smaller tail on the line where Chernoff's bound is least.
// Both are NaN when that transform cannot be inverted.
func (p *predictive) Tails(y float64) (below, above float64) {
	const (
		// Each tilt in use costs a line, so they are taken well apart, and well inside the domain.
		stride = 3
		// The bound is nearly flat at first, so the search goes on until it clearly rises.
		clearRise = 1.05
		// Below this bound the terms of the inversion would underflow.
		leastBound = 1e-200
	)
	if p.counts {
		y = math.Floor(y)
		if y < 0 {
			return 0, 1
		}
	}
	mean, _ := p.Moments()
	tilts := p.below
	if y > mean {
		tilts = p.above
	}
	best, bound := tilts[0], p.reweigh(tilts[0], y)
	for i := stride; i < len(tilts)-1; i += stride {
		next := p.reweigh(tilts[i], y)
		if !(next < clearRise*bound) {
			break
		}
		best, bound = tilts[i], next
	}
	// No tail is reported as smaller than its error.
	tail := bound * p.level.epsilon()
	if bound > leastBound {
		tail = max(tail, p.invert(best, y))
	}
	tail = min(tail, 1)
	if y > mean {
		return 1 - tail, tail
	}
	return tail, 1 - tail
}

// invert returns the probability on the tilt's side of y.
func (p *predictive) invert(t tilt, y float64) (tail float64) {
	line := p.lines[t.z]
	if line == nil || p.counts && y > line.reach {
		var err error
		// It reaches well past y, so that larger counts seldom need another.
		line, err = p.newLine(t, 2*y+10)
		if err != nil {
			return math.NaN()
		}
		p.lines[t.z] = line
	}
	p.reweigh(t, y)
	p.mixed = simd.Resize(p.mixed, line.values.Cols)
	combine(p.mixed, p.tilted, &line.values)
	w := line.rule.weights(y, len(p.mixed)/2)
	for i := 0; i < len(w); i += 2 {
		tail += 2 * (w[i]*p.mixed[i] - w[i+1]*p.mixed[i+1])
	}
	return tail
}

// newLine computes the transform of a tail, which is ±φ(z)/z for a density and ±φ(z)/(e^z − 1) for
// counts, with the sign of the tilt.
func (p *predictive) newLine(t tilt, reach float64) (*tailLine, error) {
	// A state with so large a cumulant has no weight when this tilt is the best, and is not probed.
	const farOut = 100
	nodes, highest := p.basis.nodes, 0
	for highest+1 < len(nodes) && t.cumulant.at(nodes[highest+1]) < farOut {
		highest++
	}
	// The pole at z = 0 is a singularity too, and leaves a tail of e^{-|t·y|} that a period must outlast.
	t.room = min(t.room, math.Abs(t.z))
	probes := []probe{{v: nodes[0]}, {v: nodes[highest/2]}, {v: nodes[highest]}}
	r, err := p.rule(t, probes, reach-math.Log(p.level.epsilon())/math.Abs(t.z))
	if err != nil {
		return nil, err
	}
	var columns []float64
	reals, imags := make([]float64, len(nodes)), make([]float64, len(nodes))
	err = r.sample(p.level, func(z complex128) (float64, error) {
		e := r.centred(p.step.at(0, z), z)
		divisor := z
		if p.counts {
			divisor = cmplx.Exp(z) - 1
		}
		factor := complex(math.Copysign(1, t.z), 0) / divisor
		for i, v := range nodes {
			value := factor * cmplx.Exp(e.at(v))
			reals[i], imags[i] = real(value), imag(value)
		}
		columns = append(append(columns, reals...), imags...)
		return real(e.at(nodes[0])), nil
	})
	values := simd.Matrix{Data: columns, Rows: len(columns) / len(nodes), Cols: len(nodes), Stride: len(nodes)}
	return &tailLine{r, transpose(&values), reach}, err
}
