package lattice

import "math"

// window is the nodes (lo+i)·h for i from 0 to n−1.
type window struct {
	h     float64
	lo, n int
}

const (
	lanes = 8 // the processor's vector width, to which the lengths of windows are rounded
	// farthestNode bounds the number of a node. Times a spacing of 8 bits, it about fills a mantissa.
	farthestNode = 1e14
	spareDivisor = 5 // a cache grows by a fifth on each side, so that it grows seldom
)

// spanning returns the window of spacing h that covers [a, b], or one with no nodes when that is
// past what can be numbered.
func spanning(a, b, h float64) window { return covering(a, b, h).rounded() }

// covering is spanning with no rounding.
func covering(a, b, h float64) window {
	lo, hi := math.Floor(a/h), math.Ceil(b/h)
	if !(lo > -farthestNode && hi < farthestNode && hi >= lo) {
		return window{h: h}
	}
	return window{h, int(lo), int(hi-lo) + 1}
}

// point returns the window whose one node is z.
func point(z float64) window { return window{z, 1, 1} }

func (w window) at(i int) float64 { return float64(w.lo+i) * w.h }

func (w window) last() float64 { return w.at(w.n - 1) }

// of returns the part that lies on w of some values on outer.
func (w window) of(values []float64, outer window) []float64 { return values[w.lo-outer.lo:][:w.n] }

func (w window) contains(other window) bool {
	return w.h == other.h && w.lo <= other.lo && other.lo+other.n <= w.lo+w.n
}

// part returns nodes lo to hi−1 of w, which may lie outside it.
func (w window) part(lo, hi int) window { return window{w.h, w.lo + lo, hi - lo} }

// rounded widens w on both sides to a whole number of vectors.
func (w window) rounded() window {
	extra := -w.n & (lanes - 1)
	return window{w.h, w.lo - extra/2, w.n + extra}
}

// roundedWithin is rounded, kept inside outer.
func (w window) roundedWithin(outer window) window {
	w = w.rounded()
	if w.n >= outer.n {
		return outer
	}
	w.lo = min(max(w.lo, outer.lo), outer.lo+outer.n-w.n)
	return w
}

// aligned widens w to whole vectors that start at a multiple of lanes. A table's rows are aligned
// in the same way, and a product with them is then nearly twice as fast.
func (w window) aligned() window {
	lo := w.lo &^ (lanes - 1)
	return window{w.h, lo, (w.lo + w.n - lo + lanes - 1) &^ (lanes - 1)}
}

// hull returns the least window that contains w and other, which has the same spacing.
func (w window) hull(other window) window {
	lo := min(w.lo, other.lo)
	return window{w.h, lo, max(w.lo+w.n, other.lo+other.n) - lo}
}

// grown returns a window with room to spare that contains need, and also w when the two together
// have at most limit nodes.
func (w window) grown(need window, limit int) window {
	if w.h == need.h && w.n > 0 && w.hull(need).n <= limit {
		need = w.hull(need)
	}
	spare := max(min(need.n/spareDivisor+lanes, (limit-need.n)/2), 0)
	return need.part(-spare, need.n+spare).aligned()
}

// within returns the nodes of w from floor to ceiling.
func (w window) within(floor, ceiling float64) window {
	lo := max(float64(w.lo), math.Ceil(floor/w.h))
	hi := min(float64(w.lo+w.n-1), math.Floor(ceiling/w.h))
	return window{w.h, int(lo), int(hi-lo) + 1}
}
