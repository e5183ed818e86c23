package lattice

import (
	"math"

	"lmmd/internal/formula"
	"lmmd/internal/recursion/term"
	"lmmd/internal/simd"
)

// window is the nodes (lo+i)·h for i from 0 to n−1.
type window struct {
	h     float64
	lo, n int
}

// lanes is the vector width that the lengths of windows are rounded to.
const lanes = 8

// spanning returns the window of spacing h that covers [a, b], or one with no nodes when that is
// past what can be numbered.
func spanning(a, b, h float64) window { return covering(a, b, h).rounded() }

// covering is spanning with no rounding.
func covering(a, b, h float64) window {
	lo, hi := math.Floor(a/h), math.Ceil(b/h)
	if !(lo > -1e14 && hi < 1e14 && hi >= lo) {
		return window{h: h}
	}
	return window{h, int(lo), int(hi-lo) + 1}
}

// point returns the window whose one node is z.
func point(z float64) window { return window{z, 1, 1} }

func (w window) at(i int) float64 { return float64(w.lo+i) * w.h }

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
	if w = w.rounded(); w.n >= outer.n {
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

// padded widens w, within outer, to suit the kernel that will serve it.
func (p *process) padded(w, outer window) window {
	if p.aligns && w.h == p.base {
		if aligned := w.aligned(); outer.contains(aligned) {
			return aligned
		}
	}
	return w.roundedWithin(outer)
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
	spare := max(min(need.n/5+lanes, (limit-need.n)/2), 0)
	return need.part(-spare, need.n+spare).aligned()
}

// nodes is a window with its coordinates.
type nodes struct {
	window
	z [1][]float64
}

func (n *nodes) moveTo(w window) {
	if n.window == w {
		return
	}
	n.window, n.z[0] = w, simd.Resize(n.z[0], w.n)
	for i := range n.z[0] {
		n.z[0][i] = w.at(i)
	}
}

// frameLimit is the most nodes in the frame.
const frameLimit = 2048

// around returns the nodes on which to compute values wanted on w, so that they serve other rows.
func (p *process) around(w window) window {
	if w.h != p.base || w.n == 1 || w.n > frameLimit/2 {
		return w
	}
	if !p.frame.contains(w) {
		p.frame = p.frame.grown(w, frameLimit)
	}
	return p.frame
}

// observe gives the observer nodes that include w, and returns the position of w among them.
func (p *process) observe(w window) int {
	if !p.observed.contains(w) {
		p.observed.moveTo(p.around(w))
		p.observer.SetNodes(p.observed.n, p.observed.z[:])
	}
	return w.lo - p.observed.lo
}

// nodal is a program over one window of nodes, which stand for its Lag or its State variable. It
// computes again only when θ, the row or the nodes require.
type nodal struct {
	*formula.Program
	owner  *process
	on     nodes
	k      int
	fresh  bool
	values formula.Values
	// byRow is true when the outputs depend on the row.
	byRow bool
}

func (p *process) newNodal(outputs ...*formula.Expr) *nodal {
	n := &nodal{owner: p, Program: formula.Compile(outputs, func(v formula.Var) formula.Axis {
		return [...]formula.Axis{formula.Param: formula.Fixed, formula.Column: formula.Scalar, formula.Lag: formula.Inner, formula.State: formula.Inner}[v.Kind]
	})}
	n.byRow = n.Uses(formula.Scalar)
	n.values = func(v formula.Var) []float64 {
		if v.Kind >= formula.Lag {
			return n.on.z[0]
		}
		return term.RowValue(p.sys, p.theta, n.k, v)
	}
	return n
}

// seek computes the outputs for step k on nodes that include w, and returns w's position.
func (n *nodal) seek(k int, w window) int {
	if n.fresh && (!n.byRow || n.k == k) && n.on.contains(w) {
		return w.lo - n.on.lo
	}
	if !n.fresh {
		n.Load(formula.Fixed, 1, n.values)
	}
	if n.k, n.fresh = k, true; n.byRow {
		n.Load(formula.Scalar, 1, n.values)
		n.on.moveTo(w)
	} else {
		n.on.moveTo(n.owner.around(w))
	}
	n.Load(formula.Inner, n.on.n, n.values)
	return w.lo - n.on.lo
}

// get returns an output at one position.
func (n *nodal) get(output, at int) float64 {
	values := n.Output(output)
	return values[min(at, len(values)-1)]
}
