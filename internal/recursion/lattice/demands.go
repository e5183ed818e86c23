package lattice

import "math"

// demands is a histogram of the precision that rows need, from which the base spacing is chosen.
// A finer base makes every row dearer, and a row that needs a spacing of its own is dearer still.
type demands struct {
	unit      float64
	tabulated bool
	// counts has 8 bins for each doubling of the precision over unit.
	counts       [41]int32
	rows, zoomed int
}

// add counts a row. It reports whether enough rows have left the base lattice to think again.
func (d *demands) add(precision float64, zoomed bool) bool {
	bin := (int64(math.Float64bits(precision/d.unit)) - int64(math.Float64bits(1))) >> 49
	d.counts[min(max(bin, 0), int64(len(d.counts)-1))]++
	if d.rows++; !zoomed {
		return false
	}
	d.zoomed++
	return d.zoomed&(d.zoomed-1) == 0
}

// best returns the cheapest precision for the base lattice, and whether to abandon the current one
// after done of all rows.
func (d *demands) best(current float64, done, all int) (precision float64, worth bool) {
	own := 2.0
	if d.tabulated {
		own = 14
	}
	cost := func(ratio float64, above int) float64 {
		share := float64(above) / float64(d.rows)
		return (1-share)*(1+ratio)/2 + share*(own+ratio/2)
	}
	above, least := d.rows, math.Inf(1)
	for bin, count := range d.counts[:len(d.counts)-1] {
		above -= int(count)
		ratio := math.Float64frombits(math.Float64bits(1) + uint64(bin+1)<<49)
		if c := cost(ratio, above); c < least {
			precision, least = ratio*d.unit, c
		}
	}
	saving := (cost(current/d.unit, d.zoomed) - least) * float64(all-done)
	return precision, precision > current && saving > 0.4*least*float64(done)+20
}
