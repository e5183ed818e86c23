package tensor

import (
	"math"

	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// most is the largest number of coordinates.
const most = 3

// axis is the nodes start + i·step, for i < n, of one coordinate at one step.
type axis struct {
	start, step float64
	// blur, when positive, widens the transition's noise by that sd. It keeps a trial plan usable
	// while the step before is still too coarse for this one, and no accepted plan has any.
	blur float64
	n    int
	// narrow says that the nodes are further apart than the transition's noise is wide.
	narrow bool
}

func (a *axis) at(i int) float64 { return a.start + float64(i)*a.step }
func (a *axis) end() float64     { return a.at(a.n - 1) }

// fewest is the least number of nodes on an axis: enough to measure a curvature and see both tails.
const fewest = 7

// cover lays nodes over [lo, hi]. An axis that no memory could hold gets 2^20 nodes, which every
// limit refuses.
func (a *axis) cover(lo, hi float64) {
	if a.n = 1 << 20; (hi-lo)/a.step < float64(a.n) {
		a.n = max(int(math.Ceil((hi-lo)/a.step))+1, fewest)
	}
	a.start = (lo + hi - float64(a.n-1)*a.step) / 2
}

// box is the nodes of one step. Vectors over it are row-major, and an unused axis has one node.
type box [most]axis

// held is a law of the coordinates: probabilities on a box.
type held struct {
	box    box
	vector []float64
}

// origin is the box before the first step.
var origin = box{{n: 1}, {n: 1}, {n: 1}}

func (b *box) size() int { return b[0].n * b[1].n * b[2].n }

func (b *box) blurred() bool { return b[0].blur+b[1].blur+b[2].blur > 0 }

// around returns the numbers of nodes that vary slower and faster than axis i.
func (b *box) around(i int) (outer, inner int) {
	outer, inner = 1, 1
	for j := range b {
		if j < i {
			outer *= b[j].n
		} else if j > i {
			inner *= b[j].n
		}
	}
	return outer, inner
}

// spread fills dst with the axis's nodes, each repeated inner times, over and over.
func (a *axis) spread(dst []float64, inner int) {
	for i := range a.n {
		simd.Fill(dst[i*inner:][:inner], a.at(i))
	}
	for done := a.n * inner; done < len(dst); done *= 2 {
		copy(dst[done:], dst[:done])
	}
}

// coordinates sets dst[i] to coordinate i of every node.
func (b *box) coordinates(dst [][]float64) {
	for i := range dst {
		_, inner := b.around(i)
		dst[i] = simd.Resize(dst[i], b.size())
		b[i].spread(dst[i], inner)
	}
}

// marginal returns, in dst's memory, the sums of v over every axis but i.
func (b *box) marginal(dst, v []float64, i int) []float64 {
	outer, inner := b.around(i)
	n := b[i].n
	dst = simd.Resize(dst, n)
	clear(dst)
	for o := range outer {
		slab := v[o*n*inner:][:n*inner]
		if inner == 1 {
			simd.Axpy(dst, 1, slab)
			continue
		}
		for j := range dst {
			dst[j] += simd.Sum(slab[j*inner:][:inner])
		}
	}
	return dst
}

// moments returns the mean and sd of the law that has the given weights on the axis.
func (a *axis) moments(weights []float64) (mean, sd float64) {
	var total, first, second float64
	for i, w := range weights {
		total, first = total+w, first+w*float64(i)
	}
	first /= total
	for i, w := range weights {
		second += w * (float64(i) - first) * (float64(i) - first)
	}
	return a.start + first*a.step, math.Sqrt(max(second/total, 0)) * a.step
}

// support returns the range outside which a marginal is below cut times its peak. Where it has
// not fallen that far at an end of the axis, the range goes on as far as its logarithm's trend
// says. edge is the larger end of the marginal, relative to its peak.
func (a *axis) support(marginal []float64, cut float64) (lo, hi, edge float64) {
	peak, n := simd.Max(marginal), a.n
	first, last := simd.Span(marginal, cut*peak)
	if last == 0 {
		return a.start, a.end(), 0
	}
	// beyond is how many steps past node i, in the given direction, the marginal meets the cut.
	beyond := func(i, direction int) float64 {
		excess := math.Log(marginal[i] / (cut * peak))
		if next := i + direction; next >= 0 && next < n {
			if marginal[next] <= 0 {
				return 1
			}
			return min(excess/math.Log(marginal[i]/marginal[next])+0.1, 1)
		}
		// The end node itself is short of what the truncated neighbours would have sent it.
		y0, y1, y2 := math.Log(marginal[i-direction]), math.Log(marginal[i-2*direction]), math.Log(marginal[i-3*direction])
		bend := max(2*y1-y0-y2, 0)
		fall, drop := y1-y0+bend/2, y0-math.Log(cut*peak)
		reach := 2 * drop / (fall + math.Sqrt(fall*fall+2*bend*drop))
		if !(reach > 0 && reach < float64(n)) {
			return float64(n) * min(excess/8, 1)
		}
		return max(1.25*reach-0.7, 0.5)
	}
	lo, hi = a.at(first)-a.step*beyond(first, -1), a.at(last-1)+a.step*beyond(last-1, 1)
	return lo, hi, max(marginal[0], marginal[n-1]) / peak
}

func finite(v float64) bool { return v-v == 0 }

// absolute sets dst to the magnitudes of v.
func absolute(dst, v []float64) {
	for i, x := range v {
		dst[i] = math.Abs(x)
	}
}

// mend gives each node at which sound is not finite the coordinates of one at which it is, so that
// formulas stay finite there. The caller gives such nodes no weight. It reports whether any node
// is sound.
func mend(coordinates [][]float64, sound []float64) bool {
	good := 0
	for good < len(sound) && !finite(sound[good]) {
		good++
	}
	if good == len(sound) {
		return false
	}
	for i, v := range sound {
		if !finite(v) {
			for _, c := range coordinates {
				c[i] = c[good]
			}
		}
	}
	return true
}

// subdivide returns the same law with each cell of one axis cut into parts.
func (h *held) subdivide(along, parts int) held {
	fine := held{box: h.box}
	n, m := h.box[along].n, (h.box[along].n-1)*parts+1
	fine.box[along].step, fine.box[along].n = h.box[along].step/float64(parts), m
	fine.vector = make([]float64, fine.box.size())
	outer, inner := h.box.around(along)
	logs, values := make([]float64, n), make([]float64, m)
	for fibre := range outer * inner {
		o, i := fibre/inner, fibre%inner
		for j := range logs {
			logs[j] = h.vector[(o*n+j)*inner+i]
		}
		total := simd.Sum(logs)
		simd.Log(logs, logs)
		for j := range values {
			values[j] = density.Interpolate(logs, float64(j)/float64(parts))
		}
		simd.Exp(values, values, 0)
		if scale := total / simd.Sum(values); finite(scale) {
			for j, v := range values {
				fine.vector[(o*m+j)*inner+i] = v * scale
			}
		}
	}
	return fine
}
