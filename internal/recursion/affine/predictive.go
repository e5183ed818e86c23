package affine

import (
	"math"
	"math/cmplx"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// predictive is the law of an observation, as a mixture over the state before it.
type predictive struct {
	c       *chain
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

func (c *chain) Predictive(_, _ int, prev []float64) (engine.Predictive, error) {
	p := &c.predictive
	if p.c == nil {
		*p = predictive{c: c, lines: map[float64]*tailLine{}, tilted: make([]float64, c.size)}
	}
	p.weights = append(p.weights[:0], prev...)
	return p, nil
}

func (p *predictive) Moments() (mean, sd float64) {
	var state marginal
	state.reset(p.c.basis, 0, p.weights)
	v, spread := state.Moments()
	return p.c.mean.at(v), math.Sqrt(p.c.variance.at(v) + math.Pow(p.c.mean.slope*spread, 2))
}

// tilt sets tilted to the weights times their bounds at y, and returns the sum of their sizes.
func (p *predictive) tilt(t tilt, y float64) (bound float64) {
	for i, v := range p.c.basis.nodes {
		p.tilted[i] = min(t.bound(v, y), 600)
	}
	simd.Exp(p.tilted, p.tilted, 0)
	simd.Mul(p.tilted, p.tilted, p.weights)
	for _, weight := range p.tilted {
		bound += math.Abs(weight)
	}
	return bound
}

// Tails inverts the transform of the smaller tail on the line where Chernoff's bound is least.
// Both are NaN when that transform cannot be inverted.
func (p *predictive) Tails(y float64) (below, above float64) {
	if p.c.counts {
		if y = math.Floor(y); y < 0 {
			return 0, 1
		}
	}
	mean, _ := p.Moments()
	ladder := p.c.below
	if y > mean {
		ladder = p.c.above
	}
	// Each tilt in use costs a line, so they are taken well apart, and well inside the ladder.
	const stride = 3
	best, bound := ladder[0], p.tilt(ladder[0], y)
	for i := stride; i < len(ladder)-1; i += stride {
		next := p.tilt(ladder[i], y)
		if !(next < 1.05*bound) {
			break
		}
		best, bound = ladder[i], next
	}
	tail := bound * p.c.noise
	if bound > 1e-200 {
		tail = max(tail, p.invert(best, y))
	}
	if tail = min(tail, 1); y > mean {
		return 1 - tail, tail
	}
	return tail, 1 - tail
}

// invert returns the probability on the tilt's side of y.
func (p *predictive) invert(t tilt, y float64) (tail float64) {
	line := p.lines[t.z]
	if line == nil || p.c.counts && y > line.reach {
		var err error
		if line, err = p.newLine(t, 2*y+10); err != nil {
			return math.NaN()
		}
		p.lines[t.z] = line
	}
	p.tilt(t, y)
	p.mixed = simd.Resize(p.mixed, line.values.Cols)
	dst, weights := simd.RowVector(p.mixed), simd.RowVector(p.tilted)
	simd.MatMul(&dst, &weights, &line.values, false)
	w := line.rule.weights(y, len(p.mixed)/2)
	for i := 0; i < len(w); i += 2 {
		tail += 2 * (w[i]*p.mixed[i] - w[i+1]*p.mixed[i+1])
	}
	return tail
}

func (p *predictive) newLine(t tilt, reach float64) (*tailLine, error) {
	c, nodes := p.c, p.c.basis.nodes
	// A state at which the tilt is far out in the tail has no weight when that tilt is the best.
	highest := 0
	for highest+1 < c.size && t.at(nodes[highest+1]) < 100 {
		highest++
	}
	// The transform of a tail has a pole at z = 0.
	t.room = min(t.room, math.Abs(t.z))
	r, err := c.rule(t, []probe{{v: nodes[0]}, {v: nodes[highest/2]}, {v: nodes[highest]}}, reach-math.Log(c.noise)/math.Abs(t.z))
	if err != nil {
		return nil, err
	}
	var columns []float64
	err = r.sample(c.noise, func(z complex128) (float64, error) {
		e, kernel := r.centred(c.step.at(0, z), z), z
		if c.counts {
			kernel = cmplx.Exp(z) - 1
		}
		kernel = complex(math.Copysign(1, t.z), 0) / kernel
		var parts [2][]float64
		for _, v := range nodes {
			value := kernel * cmplx.Exp(e.at(v))
			parts[0], parts[1] = append(parts[0], real(value)), append(parts[1], imag(value))
		}
		columns = append(append(columns, parts[0]...), parts[1]...)
		return real(e.at(nodes[0])), nil
	})
	values := simd.Matrix{Data: columns, Rows: len(columns) / c.size, Cols: c.size, Stride: c.size}
	return &tailLine{r, transpose(&values), reach}, err
}
