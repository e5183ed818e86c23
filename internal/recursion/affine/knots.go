package affine

import (
	"math"
	"slices"
	"sort"

	"lmmd/internal/simd"
)

// knots are the values of y that steps are interpolated from: knot n is centre + scale·sinh(step·n).
// Counts have none.
type knots struct {
	centre, scale, step float64
	// The stencils that start at the knots [lo, hi) are in the table, and knot lo is its entry first.
	lo, hi, first int
}

// stencil is the number of knots that a step is interpolated from.
const stencil = 8

// differences holds the coefficients of the highest difference over a stencil.
var differences = [stencil]float64{-1, 7, -21, 35, -35, 21, -7, 1}

func (k *knots) position(y float64) float64 { return math.Asinh((y-k.centre)/k.scale) / k.step }

// start returns the first knot of the stencil that has y in its middle.
func (k *knots) start(y float64) int { return int(math.Floor(k.position(y))) - (stencil/2 - 1) }

// weights sets dst to Lagrange's weights for y, in barycentric form.
func (k *knots) weights(dst []float64, y float64) {
	const tiny = 1e-200 // keeps the weights finite when y is a knot
	t := k.position(y)
	t -= math.Floor(t)
	sum := 0.0
	for i, difference := range differences {
		dst[i] = difference / (t - float64(i-(stencil/2-1)) + tiny)
		sum += dst[i]
	}
	simd.Scale(dst, 1/sum, dst)
}

// addKnots adds the entries of the run of knots over which interpolation saves the most entries. The
// observations outside it get their own.
func (t *table) addKnots(seen []float64) error {
	if t.counts {
		return nil
	}
	// The knots follow the narrowest law of Y. One with sharper features than its bandwidth shows has
	// needed a high or a fine rule in frequency, and they follow that too.
	const highestOverBandwidth, stepOverRule = 50, 1.2
	line := t.lines[0]
	bandwidth, _ := t.bandwidth(t.basis.nodes[0])
	highest := line.rule.frequency(len(line.points) / 2)
	t.knots = knots{
		centre: t.centre, scale: 2 / max(bandwidth, highest/highestOverBandwidth),
		step: min(t.level.knotStep(), stepOverRule*line.rule.step), first: len(t.entries),
	}
	k := &t.knots
	starts := make([]int, len(seen))
	for i, y := range seen {
		starts[i] = k.start(y)
	}
	slices.Sort(starts)
	k.lo, k.hi = densestRun(starts)

	// Room for the knots, the rows outside them and a few recomputed steps spares copying the table as it grows.
	const recomputed = 12
	outside := len(starts) - sort.SearchInts(starts, k.hi) + sort.SearchInts(starts, k.lo)
	if room := (k.hi - k.lo + stencil + outside + recomputed) * t.size * t.size; int64(room) < t.budget {
		t.values = slices.Grow(t.values, room)
	}
	for n := k.lo; k.lo < k.hi && n < k.hi+stencil-1; n++ {
		if err := t.addObserved(k.centre + k.scale*math.Sinh(k.step*float64(n))); err != nil {
			return err
		}
	}
	return nil
}

// densestRun returns the range of the sorted starts in which the observations most outnumber the
// knots that they need, by Kadane's algorithm. It is empty when they nowhere do.
func densestRun(starts []int) (lo, hi int) {
	from, most := 0, 0
	for i, start := range starts {
		if start-starts[from] > i-from {
			from = i
		}
		if saved := i - from - (start - starts[from]) - stencil; saved > most {
			lo, hi = starts[from], start+1
			most = saved
		}
	}
	return lo, hi
}

// source returns the entry of a step at y, or the first of those that it is interpolated from.
func (t *table) source(y float64) (e int, interpolated bool, err error) {
	if math.IsNaN(y) {
		return unobservedEntry, false, nil
	}
	if k := &t.knots; k.lo < k.hi {
		if start := k.start(y); k.lo <= start && start < k.hi {
			return k.first + start - k.lo, true, nil
		}
	}
	e, err = t.exactEntry(y)
	return e, false, err
}
