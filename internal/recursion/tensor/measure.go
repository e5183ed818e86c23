package tensor

import (
	"math"

	"lmmd/internal/formula"
	"lmmd/internal/simd"
)

// measurement is what is known of one coordinate at one step.
type measurement struct {
	// mean and sd are those of its law, which is negligible outside [lo, hi].
	mean, sd, lo, hi float64
	// edge is the law at the ends of the axis that it was measured on, relative to its peak.
	edge float64
	// noise is σ, the transition's sd at the sources where it is smallest. curvature is S, and slope
	// the mean slope, of the log likelihood of this and later rows.
	noise, curvature, slope float64
}

// A point is given a width, relative to its position or else absolute, that rounding cannot hide.
const pointWidth, pointWidthAtZero = 1e-7, 1e-10

// width is the sd of the law, and never 0.
func (m *measurement) width() float64 {
	return max(m.sd, pointWidth*math.Abs(m.mean), pointWidthAtZero)
}

// scale is the length over which the likelihood of this and later rows changes with the centre of
// the transition.
func (m *measurement) scale() float64 { return math.Sqrt(m.noise*m.noise + 1/m.curvature) }

// clip gives up the part of the law's range that lies beyond an axis.
func (m *measurement) clip(a *axis) { m.lo, m.hi = max(m.lo, a.start), min(m.hi, a.end()) }

// meter measures laws on boxes, down to the depth of its resolution.
type meter struct {
	resolution
	// mass has the magnitudes of the law being measured, and levels their logs less the largest.
	mass, levels []float64
	marginal     []float64
	sums         [maxDim][]float64
}

// magnitudes returns |v| in dst's memory. Stencils leave some negative probabilities.
func magnitudes(dst, v []float64) []float64 {
	dst = simd.Resize(dst, len(v))
	for i, x := range v {
		dst[i] = math.Abs(x)
	}
	return dst
}

// levelsOf returns, in dst's memory, log |v| less its largest value.
func levelsOf(dst, v []float64) []float64 {
	dst = magnitudes(dst, v)
	simd.Scale(dst, 1/simd.Max(dst), dst)
	simd.Log(dst, dst)
	return dst
}

// predict measures the law of a coordinate, before any nodes are laid for it, as a mixture over the
// sources. These have the given probabilities.
func (mt *meter) predict(q *quadrature, from *box, probabilities []float64) (measurement, error) {
	var axes stepAxes
	copy(axes[:], from[:])
	q.setSources(&axes, q.lags)
	q.load(q.moments)
	means, sds, spreads := series(q.moments.Output(0)), series(q.moments.Output(1)), series(q.moments.Output(2))
	weights := from.project(&mt.sums, probabilities, q.lags)
	mt.levels = levelsOf(mt.levels, weights)
	m := measurement{lo: math.Inf(1), hi: math.Inf(-1), noise: math.Inf(1)}
	// The sums are taken about the first usable mean, so that the variance does not cancel.
	var total, first, second, about float64
	for s, level := range mt.levels {
		// A source's own tail need only fall by what its level leaves of the depth.
		fall := mt.depth + level
		mean, sd := means.at(s), sds.at(s)
		if !(fall > 0 && sd >= 0 && simd.Finite(mean+sd+spreads.at(s))) {
			continue
		}
		if m.lo > m.hi {
			about = mean
		}
		reach := sd * math.Sqrt(2*fall)
		m.lo, m.hi = min(m.lo, mean-reach), max(m.hi, mean+reach)
		m.noise = min(m.noise, spreads.at(s)*math.Sqrt(mt.depth/fall))
		w := math.Abs(weights[s])
		mean -= about
		total += w
		first += w * mean
		second += w * (mean*mean + sd*sd)
	}
	if !(total > 0) {
		return m, q.undefined()
	}
	first /= total
	m.mean = about + first
	m.sd = math.Sqrt(max(second/total-first*first, 0))
	return m, nil
}

// noise returns that of predict's measurement, without the rest where it can.
func (mt *meter) noise(q *quadrature, from *box, probabilities []float64) (float64, error) {
	if q.spread.Has(formula.Lag) {
		m, err := mt.predict(q, from, probabilities)
		return m.noise, err
	}
	q.count = 1
	q.load(q.noise)
	return q.noise.Output(0)[0], nil
}

// locate sets the range and edge of coordinate i from mt.mass. The range ends where the marginal
// has fallen by depth.
func (mt *meter) locate(m *measurement, b *box, i int, depth float64) {
	mt.marginal = b.marginal(mt.marginal, mt.mass, i)
	a, peak := &b[i], simd.Max(mt.marginal)
	cut := math.Exp(-depth) * peak
	first, end := simd.Span(mt.marginal, cut)
	if end == 0 {
		m.lo, m.hi, m.edge = a.start, a.end(), 0
		return
	}
	m.lo = a.at(first) - a.spacing*cellsToCut(mt.marginal, first, -1, cut)
	m.hi = a.at(end-1) + a.spacing*cellsToCut(mt.marginal, end-1, 1, cut)
	m.edge = max(mt.marginal[0], mt.marginal[a.n-1]) / peak
}

const (
	// chordMargin, in cells, allows for a concave log density, which meets the cut later than its chord.
	chordMargin = 0.1
	// An extrapolated distance is stretched to be safe, and starts inside the end of the axis.
	extrapolationStretch, extrapolationStart = 1.25, 0.7
	// Where the log density does not fall toward the end of an axis, the axis grows by its own length
	// if the end is doublingExcess above the cut, and otherwise in proportion.
	doublingExcess = 8
)

// cellsToCut returns how many cells past node i, in the given direction, a marginal falls to cut.
// Node i is the last that is above it.
func cellsToCut(marginal []float64, i, direction int, cut float64) float64 {
	excess := math.Log(marginal[i] / cut)
	if next := i + direction; next >= 0 && next < len(marginal) {
		if marginal[next] <= 0 {
			return 1
		}
		return min(excess/math.Log(marginal[i]/marginal[next])+chordMargin, 1)
	}
	// Follow the parabola through the logs of the three nodes before. The end node itself is short of
	// what its missing neighbours would have sent it.
	y0, y1, y2 := math.Log(marginal[i-direction]), math.Log(marginal[i-2*direction]), math.Log(marginal[i-3*direction])
	curvature := max(2*y1-y0-y2, 0)
	descent := y1 - y0 + curvature/2
	height := y0 - math.Log(cut)
	cells := 2 * height / (descent + math.Sqrt(descent*descent+2*curvature*height))
	if n := float64(len(marginal)); !(cells > 0 && cells < n) {
		return n * min(excess/doublingExcess, 1)
	}
	return max(extrapolationStretch*cells-extrapolationStart, 0.5)
}

// worstCurvature returns the curvature of an observation's log density along axis i that the spacing
// has to resolve. A node counts for less as its level nears −depth.
func (mt *meter) worstCurvature(b *box, i int, logs []float64, depth float64) float64 {
	outer, inner := b.around(i)
	n, h := b[i].n, b[i].spacing
	worst := 0.0
	for o := range outer {
		first, last := o*n*inner, ((o+1)*n-1)*inner
		// A node at an end takes the curvature of its neighbour.
		worst = max(worst,
			worstSecondDifference(logs[first:], inner, mt.levels[first+inner:last], depth),
			worstSecondDifference(logs[first:], inner, mt.levels[first:first+inner], depth),
			worstSecondDifference(logs[last-2*inner:], inner, mt.levels[last:last+inner], depth))
	}
	return worst * mt.curvatureFactor / (depth * h * h)
}

// worstSecondDifference returns the largest finite one of logs, weighted by depth + level.
func worstSecondDifference(logs []float64, stride int, levels []float64, depth float64) (worst float64) {
	below, middle, above := logs[:len(levels)], logs[stride:][:len(levels)], logs[2*stride:][:len(levels)]
	for j, level := range levels {
		if d := math.Abs(below[j]+above[j]-2*middle[j]) * (depth + level); d > worst && d < math.MaxFloat64 {
			worst = d
		}
	}
	return worst
}

// bulkLevel is the level above which a node is far enough inside a box for the backward vector to
// be free of the box's edges.
const bulkLevel = -5

// meanDerivatives returns the mean slope and the mean magnitude of the curvature of logs along axis
// i, over the bulk of mt.mass. They are NaN when no node there has finite neighbours.
func (mt *meter) meanDerivatives(b *box, i int, logs []float64) (slope, curvature float64) {
	outer, inner := b.around(i)
	n, h := b[i].n, b[i].spacing
	mass, levels := mt.mass, mt.levels
	total := 0.0
	for o := range outer {
		for j := (o*n + 1) * inner; j < (o*n+n-1)*inner; j++ {
			if levels[j] < bulkLevel {
				continue
			}
			below, above := logs[j-inner], logs[j+inner]
			if d := math.Abs(below + above - 2*logs[j]); simd.Finite(d) {
				total += mass[j]
				slope += mass[j] * (above - below)
				curvature += mass[j] * d
			}
		}
	}
	return slope / (2 * h * total), curvature / (h * h * total)
}
