package affine

import (
	"math"
	"slices"
	"sort"

	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// mesh places the entries that steps are interpolated from: that at position n has
// y = centre + scale·sinh(step·n).
type mesh struct{ centre, scale, step float64 }

func (m mesh) position(y float64) float64 { return math.Asinh((y-m.centre)/m.scale) / m.step }

// cell returns the position of the first entry of y's stencil.
func (m mesh) cell(y float64) int { return int(math.Floor(m.position(y))) - (stencil/2 - 1) }

// differences holds the coefficients of the highest difference over a stencil.
var differences = [stencil]float64{-1, 7, -21, 35, -35, 21, -7, 1}

// weights sets dst to Lagrange's weights for y, in barycentric form.
func (m mesh) weights(dst []float64, y float64) {
	t, sum := m.position(y), 0.0
	t -= math.Floor(t)
	for i, difference := range differences {
		dst[i] = difference / (t - float64(i-(stencil/2-1)) + 1e-200)
		sum += dst[i]
	}
	simd.Scale(dst, 1/sum, dst)
}

// survey is what a chain learns in its first pass over the data, which also mends the steps
// that the table does not serve well.
type survey struct {
	// surveyed is the first step that has not been checked.
	surveyed int
	// own gives the entry of a value of y that has one.
	own map[float64]int
	// spare is how many more interpolated steps may be given entries of their own.
	spare   int
	failure error

	logLikelihood float64
	// trace holds the log-likelihood up to each step.
	trace []float64
	// backward holds the backward vectors, unless they are too many.
	backward simd.Matrix
	// occupancy is the total size of the filtered or smoothed weights at each node, over the steps.
	occupancy []float64
}

// lay plans every step, and computes the entries that it needs.
func (c *chain) lay(initial int) (err error) {
	rows := c.model.Y[c.first+1 : c.end]
	if c.unobserved, err = c.addUnobserved(c.ctx, c.step, c.basis.nodes); err != nil {
		return err
	}
	c.plans = append(make([]plan, 0, len(rows)+1), plan{entry: int32(initial), to: 1})
	c.own, c.spare, c.surveyed = map[float64]int{}, 300, c.first
	if seen := observed(rows); len(seen) > 0 {
		if err := c.addLine(c.ctx, c.untilted(), c.size, slices.Max(seen)); err != nil {
			return err
		}
	}
	lo, hi, start, err := c.layMesh(rows)
	for _, y := range rows {
		p, e := plan{to: int16(c.size)}, 0
		switch {
		case err != nil:
			return err
		case math.IsNaN(y):
			e = c.unobserved
		case lo < hi && lo <= c.mesh.cell(y) && c.mesh.cell(y) < hi:
			e, p.interpolated = start+c.mesh.cell(y)-lo, true
		default:
			e, err = c.ownEntry(y)
		}
		p.entry = int32(e)
		c.plans = append(c.plans, p)
	}
	return err
}

func observed(rows []float64) []float64 { return slices.DeleteFunc(slices.Clone(rows), math.IsNaN) }

// layMesh computes the entries for the cells from lo up to hi, the run over which interpolation
// saves the most entries. The first has the index start.
func (c *chain) layMesh(rows []float64) (lo, hi, start int, err error) {
	if c.counts || len(c.lines) == 0 {
		return 0, 0, 0, nil
	}
	// A law with sharp features in y needs a high or a fine rule in frequency, and the mesh follows.
	line := c.lines[0]
	frequency, _ := c.cutoff(c.basis.nodes[0])
	highest := line.rule.frequency(len(line.points) / 2)
	c.mesh = mesh{c.centre, 2 / max(frequency, highest/50), min(c.level.tableStep(), 1.2*line.rule.step)}
	var cells []int
	for _, y := range observed(rows) {
		cells = append(cells, c.mesh.cell(y))
	}
	slices.Sort(cells)
	for from, most, i := 0, 0, 0; i < len(cells); i++ {
		if cells[i]-cells[from] > i-from {
			from = i
		}
		if saved := i - from - (cells[i] - cells[from]) - stencil; saved > most {
			lo, hi, most = cells[from], cells[i]+1, saved
		}
	}
	start = len(c.entries)
	// Room for the mesh, the rows outside it and a few mended steps spares copying the table as it grows.
	inside := sort.SearchInts(cells, hi) - sort.SearchInts(cells, lo)
	if room := (hi - lo + stencil + len(cells) - inside + 12) * c.size * c.size; int64(room) < c.budget {
		c.values = slices.Grow(c.values, room)
	}
	for n := lo; lo < hi && n < hi+stencil-1 && err == nil; n++ {
		_, err = c.addObserved(c.ctx, c.mesh.centre+c.mesh.scale*math.Sinh(c.mesh.step*float64(n)))
	}
	return lo, hi, start, err
}

// ownEntry returns an entry at exactly y.
func (c *chain) ownEntry(y float64) (e int, err error) {
	e, ok := c.own[y]
	if !ok {
		e, err = c.addObserved(c.ctx, y)
		c.own[y] = e
	}
	return e, err
}

// stepError estimates the relative error of the current step's likelihood, from the vector f.
func (c *chain) stepError(f []float64) float64 {
	var likelihood, noise, difference float64
	for q, weight := range c.weights.Data {
		entry := c.entries[int(c.plan().entry)+q]
		mass := simd.Dot(entry.mass, f)
		likelihood += weight * mass
		difference += differences[q] * mass
		if q == c.weights.Cols/2 {
			for i, bound := range entry.noise {
				noise += math.Abs(f[i]) * bound
			}
		}
	}
	if c.plan().interpolated {
		// The next difference times 0.001 would be the error at the middle of a cell.
		noise += 0.003 * math.Abs(difference)
	}
	if !(likelihood > 0) {
		return math.Inf(1)
	}
	return noise / likelihood
}

// mostLines limits the lines of a table.
const mostLines = 12

// review checks the current step, given the vector before it. A step that is too inexact gets
// an entry of its own, and then tilted lines for as long as they help.
func (c *chain) review(f []float64) {
	if c.k == c.first || math.IsNaN(c.model.Y[c.k]) {
		return
	}
	p, y := c.plan(), c.model.Y[c.k]
	for c.failure == nil && c.stepError(f) > c.level.stepError() {
		e, known := c.own[y]
		switch {
		case p.interpolated && !known && c.spare == 0:
			return
		case p.interpolated:
			c.spare = max(c.spare-1, 0)
		case e != int(p.entry):
			// An earlier step at the same y has had its entry mended.
		case c.entries[e].lines < len(c.lines):
			delete(c.own, y)
		default:
			at, states := c.bestTilt(y, f)
			if states == 0 || len(c.lines) == mostLines {
				return
			}
			c.failure = c.addLine(c.ctx, at, states, float64(c.lines[0].rule.period))
			continue
		}
		if e, c.failure = c.ownEntry(y); c.failure == nil {
			p.entry, p.interpolated = int32(e), false
			c.load()
		}
	}
}

// record notes the likelihood of the step just reviewed.
func (c *chain) record(likelihood float64) {
	total := math.Log(likelihood)
	if len(c.trace) > 0 {
		total += c.trace[len(c.trace)-1]
	}
	c.trace = append(c.trace, total)
	c.surveyed++
}

// mostKept limits the backward vectors that a chain keeps, in numbers.
const mostKept = 1 << 22

// explore runs both recursions once. With filtered, every row of every step matters to the
// derivatives, and otherwise only those with smoothed weight.
func (c *chain) explore(filtered bool) (err error) {
	c.occupancy = make([]float64, c.size)
	if len(c.plans)*c.size <= mostKept {
		c.backward = newMatrix(len(c.plans), c.size)
	}
	smoothed := make([]float64, c.size)
	c.logLikelihood, err = recursion.SmoothFrom(c.ctx, c, c.first, func(k int, _, f, b []float64) error {
		if c.backward.Data != nil {
			copy(c.backward.Row(k-c.first), b)
		}
		simd.Mul(smoothed, f, b)
		for j, weight := range smoothed {
			if weight = math.Abs(weight); k > c.first {
				weight = max(weight, math.Abs(f[j]))
			}
			c.occupancy[j] += weight
		}
		if !filtered && k+1 < c.end {
			from, to := simd.Span(smoothed, 10*c.level.noise())
			c.plans[k+1-c.first].from, c.plans[k+1-c.first].to = int16(from), int16(to)
		}
		return nil
	})
	for _, line := range c.contours {
		for i := range line.rows {
			line.rows[i].values = simd.Matrix{}
		}
	}
	if c.failure != nil {
		return c.failure
	}
	return err
}

// distance is the largest difference between two chains' log-likelihoods of the first rows.
// Errors that cancel in the total by chance still show in it.
func (c *chain) distance(other *chain) (largest float64) {
	for k, total := range c.trace {
		largest = max(largest, math.Abs(total-other.trace[k]))
	}
	return largest
}
