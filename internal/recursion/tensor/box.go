package tensor

import (
	"math"
	"slices"

	"lmmd/internal/recursion/density"
	"lmmd/internal/simd"
)

// maxDim is the largest number of coordinates.
const maxDim = MostStates

// axis is the nodes start + i·spacing, for i < n, of one coordinate at one step.
type axis struct {
	start, spacing float64
	// blur, when positive, widens the transition's noise by that sd. It keeps a trial box usable
	// while the step before is still too coarse for it, and no accepted chain has any.
	blur float64
	n    int
	// interpolated says that the nodes are further apart than the transition's noise is wide.
	interpolated bool
}

const (
	// fewestNodes are enough to measure a curvature and see both tails.
	fewestNodes = 7
	// mostNodes stands for an axis that no memory could hold. Every limit refuses it.
	mostNodes = 1 << 20
	// cellBlur, in spacings, is a blur at which the trapezoid rule errs by 1e-4: exp(−2π²·0.7²).
	cellBlur = 0.7
)

func (a *axis) at(i int) float64 { return a.start + float64(i)*a.spacing }
func (a *axis) end() float64     { return a.at(a.n - 1) }
func (a *axis) middle() float64  { return (a.start + a.end()) / 2 }

// cover lays nodes over [lo, hi].
func (a *axis) cover(lo, hi float64) {
	a.n = mostNodes
	if cells := (hi - lo) / a.spacing; cells < mostNodes {
		a.n = max(int(math.Ceil(cells))+1, fewestNodes)
	}
	a.start = (lo + hi - float64(a.n-1)*a.spacing) / 2
}

// tile fills dst with the axis's nodes, each repeated inner times, over and over.
func (a *axis) tile(dst []float64, inner int) {
	for i := range a.n {
		simd.Fill(dst[i*inner:][:inner], a.at(i))
	}
	for done := a.n * inner; done < len(dst); done *= 2 {
		copy(dst[done:], dst[:done])
	}
}

// moments returns the mean and sd of the law that has the given weights on the axis.
func (a *axis) moments(weights []float64) (mean, sd float64) {
	var total, first, second float64
	for i, w := range weights {
		total += w
		first += w * float64(i)
	}
	first /= total
	for i, w := range weights {
		second += w * (float64(i) - first) * (float64(i) - first)
	}
	return a.start + first*a.spacing, math.Sqrt(max(second/total, 0)) * a.spacing
}

// box is the nodes of one step. Vectors over it are row-major, and an unused axis has one node.
type box [maxDim]axis

// origin is the box before the first step.
var origin = box{{n: 1}, {n: 1}, {n: 1}}

func (b *box) size() int { return b[0].n * b[1].n * b[2].n }

func (b *box) blurred() bool { return b[0].blur+b[1].blur+b[2].blur > 0 }

// around returns the numbers of nodes that vary slower and faster than axis i.
func (b *box) around(i int) (outer, inner int) {
	outer = 1
	for j := range i {
		outer *= b[j].n
	}
	return outer, b.size() / (outer * b[i].n)
}

// coordinates sets dst[i] to coordinate i of every node.
func (b *box) coordinates(dst [][]float64) {
	for i := range dst {
		_, inner := b.around(i)
		dst[i] = simd.Resize(dst[i], b.size())
		b[i].tile(dst[i], inner)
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

// project returns the sums of v over the axes that are not kept, in the memory of scratch or of v.
func (b *box) project(scratch *[maxDim][]float64, v []float64, kept []int) []float64 {
	left := *b
	for i, a := range b {
		if a.n == 1 || slices.Contains(kept, i) {
			continue
		}
		outer, inner := left.around(i)
		sums := simd.Resize(scratch[i], outer*inner)
		clear(sums)
		for o := range outer {
			if inner == 1 {
				sums[o] = simd.Sum(v[o*a.n:][:a.n])
				continue
			}
			for j := range a.n {
				simd.Axpy(sums[o*inner:][:inner], 1, v[(o*a.n+j)*inner:][:inner])
			}
		}
		scratch[i], v = sums, sums
		left[i].n = 1
	}
	return v
}

// replaceUndefined gives each node at which check is not finite the coordinates of one at which it
// is, so that formulas stay finite there. The caller gives such nodes no weight, and sees that there
// is a defined one.
func replaceUndefined(coordinates [][]float64, check []float64) {
	defined := slices.IndexFunc(check, simd.Finite)
	for i, v := range check {
		if !simd.Finite(v) {
			for _, c := range coordinates {
				c[i] = c[defined]
			}
		}
	}
}

// gridLaw is a law of the coordinates: probabilities on a box.
type gridLaw struct {
	box    box
	vector []float64
}

// subdivide returns the same law with each cell of one axis cut into parts. Each line of nodes along
// that axis keeps its mass.
func (g *gridLaw) subdivide(along, parts int) gridLaw {
	n := g.box[along].n
	m := (n-1)*parts + 1
	fine := gridLaw{box: g.box}
	fine.box[along].spacing /= float64(parts)
	fine.box[along].n = m
	fine.vector = make([]float64, fine.box.size())
	outer, inner := g.box.around(along)
	logs, values := make([]float64, n), make([]float64, m)
	for line := range outer * inner {
		o, i := line/inner, line%inner
		for j := range logs {
			logs[j] = g.vector[(o*n+j)*inner+i]
		}
		total := simd.Sum(logs)
		simd.Log(logs, logs)
		for j := range values {
			values[j] = density.Interpolate(logs, float64(j)/float64(parts))
		}
		simd.Exp(values, values, 0)
		if scale := total / simd.Sum(values); simd.Finite(scale) {
			for j, v := range values {
				fine.vector[(o*m+j)*inner+i] = v * scale
			}
		}
	}
	return fine
}
