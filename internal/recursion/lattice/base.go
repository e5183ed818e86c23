package lattice

import "math"

// mostCachedNodes bounds the cached range, which is computed whole each time that it moves.
const mostCachedNodes = 2048

// baseLattice is the multiples of the spacing that most steps share.
type baseLattice struct {
	h           float64
	bandLimited bool // h is too coarse for the transition itself: see bandLimitedNormal
	aligned     bool // most steps come from a table, which aligned windows suit

	lo, hi float64 // the range of the windows in the last forward pass that searched for them
	cached window  // where values that depend on θ alone are kept
	used   window  // the nodes that the finished chain uses
}

func (b *baseLattice) setSpacing(h float64, bandLimited bool) {
	b.h = h
	b.bandLimited = bandLimited
	b.cached = b.expected()
	if b.cached.n > mostCachedNodes {
		b.cached.n = 0
	}
}

// expected returns the nodes that a forward pass is likely to use, or none before the first.
func (b *baseLattice) expected() window {
	if !(b.hi > b.lo) {
		return window{}
	}
	w := spanning(b.lo, b.hi, b.h)
	return w.part(-lanes, w.n+lanes)
}

// around returns the nodes on which to compute values wanted on w, so that they serve other rows.
func (b *baseLattice) around(w window) window {
	if w.h != b.h || w.n == 1 || w.n > mostCachedNodes/2 {
		return w
	}
	if !b.cached.contains(w) {
		b.cached = b.cached.grown(w, mostCachedNodes)
	}
	return b.cached
}

// padded widens w, within outer, to suit the matrix product that will serve it.
func (b *baseLattice) padded(w, outer window) window {
	if b.aligned && w.h == b.h {
		if aligned := w.aligned(); outer.contains(aligned) {
			return aligned
		}
	}
	return w.roundedWithin(outer)
}

const (
	// The bits of a float above binShift, its exponent and three more, give 8 bins to each doubling.
	// The histogram covers five doublings, and its last bin takes all that is sharper.
	binShift = 49
	bins     = 5*8 + 1
	// The cost of a row with a spacing of its own, in rows on the base lattice. It is far higher where
	// the row gives up a table.
	ownSpacingCost, ownSpacingCostWithTable = 2, 14
	// A new base must save more than this share of the rows done, and the cost of a new table.
	restartShare, restartCost = 0.4, 20
)

// precisionHistogram counts the precisions that rows need, in order to choose the base spacing. A
// finer base makes every row dearer, and a row that needs a spacing of its own is dearer still.
type precisionHistogram struct {
	unit      float64 // the typical precision
	tabulated bool
	counts    [bins]int32
	rows      int
}

func (p *precisionHistogram) add(precision float64) {
	bin := (int64(math.Float64bits(precision/p.unit)) - int64(math.Float64bits(1))) >> binShift
	p.counts[min(max(bin, 0), bins-1)]++
	p.rows++
}

// cost returns the mean cost of a row, if the base resolves ratio units and some rows are sharper.
// Half of a row's cost is its matrix, whose entries grow as the precision.
func (p *precisionHistogram) cost(ratio float64, sharper int) float64 {
	own := float64(ownSpacingCost)
	if p.tabulated {
		own = ownSpacingCostWithTable
	}
	share := float64(sharper) / float64(p.rows)
	return (1-share)*(1+ratio)/2 + share*(own+ratio/2)
}

// cheapest returns the best precision for the base lattice, and its cost.
func (p *precisionHistogram) cheapest() (precision, cost float64) {
	sharper := p.rows
	cost = math.Inf(1)
	for bin, count := range p.counts[:bins-1] {
		sharper -= int(count)
		ratio := math.Float64frombits(math.Float64bits(1) + uint64(bin+1)<<binShift)
		if c := p.cost(ratio, sharper); c < cost {
			precision, cost = ratio*p.unit, c
		}
	}
	return precision, cost
}

// worthRestarting reports whether a finer base would pay for computing the rows done again. The
// current one resolves the given precision, and offBase rows have left it.
func (p *precisionHistogram) worthRestarting(current float64, offBase, done, remaining int) bool {
	precision, cost := p.cheapest()
	saving := (p.cost(current/p.unit, offBase) - cost) * float64(remaining)
	return precision > current && saving > restartShare*cost*float64(done)+restartCost
}
