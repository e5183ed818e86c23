package tensor

import (
	"math"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
)

// scratch is the working memory of measurements.
type scratch struct {
	size, levels, marginal, later []float64
	weighing                      weighing
	sums                          [2][]float64
}

// relativeLogs returns, in dst's memory, log |v| less its largest value.
func relativeLogs(dst, v []float64) []float64 {
	dst = simd.Resize(dst, len(v))
	absolute(dst, v)
	simd.Scale(dst, 1/simd.Max(dst), dst)
	simd.Log(dst, dst)
	return dst
}

// project returns the sums of v over the axes of the box that are not listed.
func (s *scratch) project(b *box, v []float64, listed []int) []float64 {
	left := *b
	for i, turn := 0, 0; i < most; i++ {
		if len(listed) > 0 && listed[0] == i {
			listed = listed[1:]
			continue
		}
		outer, inner := left.around(i)
		n := left[i].n
		if n == 1 {
			continue
		}
		sums := simd.Resize(s.sums[turn], outer*inner)
		clear(sums)
		for o := range outer {
			if inner == 1 {
				sums[o] = simd.Sum(v[o*n:][:n])
			}
			for j := 0; inner > 1 && j < n; j++ {
				simd.Axpy(sums[o*inner:][:inner], 1, v[(o*n+j)*inner:][:inner])
			}
		}
		s.sums[turn], v, left[i].n, turn = sums, sums, 1, 1-turn
	}
	return v
}

// foresee reads the law that a move gives its coordinate when the step before has the given mass.
// With noiseOnly, only the reading's noise is wanted.
func (p *process) foresee(m *move, from *box, mass []float64, depth float64, noiseOnly bool) (reading, error) {
	listed := m.earlier
	if noiseOnly && !m.spread.Has(formula.Lag) {
		m.count = 1
		m.load(m.noise)
		return reading{noise: m.noise.Output(0)[0]}, nil
	}
	var axes [labels]axis
	copy(axes[:], from[:])
	m.over(&axes, listed)
	m.load(m.guide)
	mean, sd, spread := series(m.guide.Output(0)), series(m.guide.Output(1)), series(m.guide.Output(2))
	weights := p.project(from, mass, listed)
	p.levels = relativeLogs(p.levels, weights)
	var (
		r                            = reading{lo: math.Inf(1), hi: math.Inf(-1), noise: math.Inf(1)}
		total, first, second, origin float64
	)
	for s, level := range p.levels {
		room, centre, width := depth+level, mean.at(s), sd.at(s)
		if !(room > 0 && width >= 0 && finite(centre+width+spread.at(s))) {
			continue
		}
		if r.lo > r.hi {
			origin = centre
		}
		reach, w := width*math.Sqrt(2*room), math.Abs(weights[s])
		r.lo, r.hi, r.noise = min(r.lo, centre-reach), max(r.hi, centre+reach), min(r.noise, spread.at(s)*math.Sqrt(depth/room))
		centre -= origin
		total, first, second = total+w, first+w*centre, second+w*(centre*centre+width*width)
	}
	if !(total > 0) {
		return r, m.undefined()
	}
	first /= total
	r.mean, r.sd = origin+first, math.Sqrt(max(second/total-first*first, 0))
	return r, nil
}

// locate fills in where each coordinate's law lies, from the magnitudes of its mass on a box.
func (p *process) locate(readings *[most]reading, b *box, size []float64, depth float64) {
	for i := range p.moves {
		r := &readings[i]
		p.marginal = b.marginal(p.marginal, size, i)
		r.lo, r.hi, r.edge = b[i].support(p.marginal, math.Exp(-depth))
	}
}

// sharpness returns the curvature of logs along axis i that the spacing has to resolve. A node
// counts for less as its level, the log of its share of the peak mass, nears −depth.
func (p *process) sharpness(b *box, i int, logs, levels []float64, depth float64) float64 {
	outer, inner := b.around(i)
	n, worst := b[i].n, 0.0
	for o := range outer {
		at, last := o*n*inner, ((o+1)*n-1)*inner
		// A node at an end takes the curvature of its neighbour.
		worst = max(worst, worstBend(logs[at:], inner, levels[at+inner:last], depth),
			worstBend(logs[at:], inner, levels[at:at+inner], depth), worstBend(logs[last-2*inner:], inner, levels[last:last+inner], depth))
	}
	if p.heavy {
		worst *= 2
	}
	if p.kinked {
		// A corner's curvature grows as the spacing shrinks, which would compound each refinement.
		worst *= math.Pow(kinkedNotch, float64(p.want.Refine))
	}
	return worst / (depth * b[i].step * b[i].step)
}

// worstBend returns the largest finite second difference of logs, weighted by depth + level.
func worstBend(logs []float64, stride int, levels []float64, depth float64) (worst float64) {
	below, middle, above := logs[:len(levels)], logs[stride:][:len(levels)], logs[2*stride:][:len(levels)]
	for j, level := range levels {
		if bend := math.Abs(below[j]+above[j]-2*middle[j]) * (depth + level); bend > worst && bend < math.MaxFloat64 {
			worst = bend
		}
	}
	return worst
}

// core is the level above which a node is far enough inside a box for the backward vector to be
// free of the box's edges.
const core = -5

// shape returns the mean slope and the mean magnitude of the curvature of logs along axis i, over
// the core of the mass. The curvature is NaN when no node there has finite neighbours.
func shape(b *box, i int, logs, size, levels []float64) (slope, curvature float64) {
	outer, inner := b.around(i)
	n, total := b[i].n, 0.0
	for o := range outer {
		for j := (o*n + 1) * inner; j < (o*n+n-1)*inner; j++ {
			if levels[j] < core {
				continue
			}
			below, above := logs[j-inner], logs[j+inner]
			if bend := math.Abs(below + above - 2*logs[j]); finite(bend) {
				total, slope, curvature = total+size[j], slope+size[j]*(above-below), curvature+size[j]*bend
			}
		}
	}
	h := b[i].step
	return slope / (2 * h * total), curvature / (h * h * total)
}
