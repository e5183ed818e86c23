package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/formula"
	"lmmd/internal/jet"
	"lmmd/internal/system"
)

// Many series that load on few states say no more of them than a few weighted sums do (Jungbacker and
// Koopman 2015). With weights w = 1/h² and e = y − d, let
//
//	Uᵀ U = Σ w z zᵀ,  Uᵀ y* = Σ w z e,
//
// over the series that a row has. The filter then takes the observations y* = U x + ε, with unit noises,
// and the rest of the row's log-likelihood, −½ (Σ log 2πh² + Σ w e² − y*·y*) and a constant, has no state
// in it. The derivatives in each series' coefficients are those of a regression on the smoothed states
// (Fisher's identity), and need only sums over the rows.

// collapsible lists the series that may be collapsed, and the states that they load on.
type collapsible struct {
	columns, states []int
	// means and variances are those of each one's data.
	means, variances []float64
}

// findCollapsible takes the series that have a noise, and the same coefficients at every row.
func (e *Engine) findCollapsible() (c collapsible) {
	varies := func(term system.Term) bool { return term.Coefficient.Has(formula.Column) }
	for j, o := range e.linear.Observations {
		if o.Noise == nil || o.Intercept.Has(formula.Column) || slices.ContainsFunc(slices.Concat(o.States, o.Noise), varies) {
			continue
		}
		c.columns, c.states = append(c.columns, j), append(c.states, e.formulas[loadings][j].index...)
	}
	slices.Sort(c.states)
	c.states = slices.Compact(c.states)
	if !worthCollapsing(len(c.columns), len(c.states)) {
		return collapsible{}
	}
	for _, j := range c.columns {
		mean, variance := stat.PopMeanVariance(slices.DeleteFunc(slices.Clone(e.sys.Values(j)), math.IsNaN), nil)
		c.means, c.variances = append(c.means, mean), append(c.variances, variance)
	}
	return c
}

// worthCollapsing reports whether the updates that are spared pay for the factorisation.
func worthCollapsing(series, states int) bool { return states > 0 && series >= 2*states+2 }

// collapse is the series that are collapsed at one θ.
type collapse struct {
	states []int
	series []collapsed
	// covers is true for the observed columns among them.
	covers []bool
	// weighted has w z in a row for each series, and information is the sum of their terms.
	weighted, information jet.Matrix
	// errors is e at the last row read, with 0 for a gap.
	errors jet.Matrix
	unit   coefficients
}

// collapsed is one series, as a regression of e on (1, x).
type collapsed struct {
	*measurement
	// slopes is (d less its value, z), so that the tangents of d are kept.
	slopes jet.Vector
	weight jet.Scalar
	// information is w z slopesᵀ.
	information jet.Matrix
}

// leastNoise is the share of a series' mean square that its noise must have. The sums of a sharper
// series would cancel too many digits, so it is taken alone.
const leastNoise = 1e-4

// newCollapse returns nil when too few series can be collapsed.
func (f *filter) newCollapse() *collapse {
	can, size := &f.collapsible, len(f.collapsible.states)
	if size == 0 {
		return nil
	}
	c := &collapse{states: can.states, covers: make([]bool, len(f.observations)), information: jet.NewMatrix(size, 1+size, f.lanes)}
	for at, j := range can.columns {
		o := &f.observations[j]
		noise, bias := o.noise.scalar(), can.means[at]-o.offset.scalar()
		if noise*noise > leastNoise*(can.variances[at]+bias*bias) {
			c.covers[j], c.series = true, append(c.series, collapsed{measurement: o})
		}
	}
	if !worthCollapsing(len(c.series), size) {
		return nil
	}
	c.weighted, c.errors = jet.NewMatrix(len(c.series), size, f.lanes), jet.NewMatrix(1, len(c.series), 0)
	c.unit.Index, c.unit.Value = []int{0}, []float64{1}
	for i := range c.series {
		s := &c.series[i]
		numbers := jet.NewVector(3+size, f.lanes)
		s.slopes, s.weight = numbers.Slice(2, 3+size), numbers.At(1)
		numbers.At(0).AddDot(1, s.noise.Vector, s.noise.Vector)
		s.weight.SetReciprocal(numbers.At(0))
		s.slopes.AddSparse(1, jet.One, &s.offset.Sparse)
		s.slopes.Value[0] = 0
		for e, state := range s.loadings.Index {
			s.slopes.At(c.position(state)).Add(1, s.loadings.At(e))
		}
		c.weighted.Row(i).AddScaled(1, s.weight, s.slopes.Slice(1, 1+size))
		s.information = jet.NewMatrix(size, 1+size, f.lanes)
		s.information.AddOuter(c.weighted.Row(i), s.slopes)
		c.information.Add(1, s.information.Vector)
	}
	return c
}

// position returns a state's place in (1, x).
func (c *collapse) position(state int) int {
	at, _ := slices.BinarySearch(c.states, state)
	return 1 + at
}

// summary is the collapse of the series that one row has.
type summary struct {
	// root has Σ w z (d less its value) as its first column, and U as the rest.
	root jet.Matrix
	// The observations' values are 0, and their offsets −y*.
	observations []measurement
	constant     float64
}

// leastPivot is the share of a state's information in all the series that those of one row must leave in
// it. With less they do not span the states, and are taken one by one.
const leastPivot = 1e-6

// summarise factorises the information of row k by Cholesky's method. It returns nil when that fails.
func (c *collapse) summarise(k int, arena *jet.Arena) *summary {
	size, lanes := len(c.states), c.information.Lanes
	s := &summary{root: arena.Clone(c.information), constant: float64(size) * math.Log(2*math.Pi) / 2}
	for i := range c.series {
		if series := &c.series[i]; math.IsNaN(series.y[k]) {
			s.root.Add(-1, series.information.Vector)
		} else {
			s.constant += math.Log(series.weight.Float()/(2*math.Pi)) / 2
		}
	}
	rows := make([]coefficients, 2*size)
	for i := range size {
		row := s.root.Row(i)
		for above := range i {
			row.AddScaled(-1, s.root.Entry(above, 1+i), s.root.Row(above))
		}
		if !(row.Value[1+i] > leastPivot*c.information.Entry(i, 1+i).Float()) {
			return nil
		}
		numbers := arena.Vector(3+size, lanes)
		scale, scaled := numbers.At(0), numbers.Slice(1, 2+size)
		scale.SetReciprocalRoot(row.At(1 + i))
		scaled.AddScaled(1, scale, row)
		row.Set(scaled)
		offset, loading := &rows[2*i], &rows[2*i+1]
		offset.Index, offset.Vector = c.unit.Index, numbers.Slice(2+size, 3+size)
		loading.Index, loading.Vector = c.states[i:], row.Slice(1+i, 1+size)
		s.observations = append(s.observations, measurement{column: -1, offset: offset, loadings: loading, noise: &c.unit})
	}
	return s
}

// read sets the errors to those of row k, and returns Σ w e².
func (c *collapse) read(k int) (squares float64) {
	for i := range c.series {
		series, e := &c.series[i], 0.0
		if !math.IsNaN(series.y[k]) {
			e = series.y[k] - series.offset.scalar()
		}
		c.errors.Value[i] = e
		squares += series.weight.Float() * e * e
	}
	return squares
}

// collapseRow gives the summary's observations their values at row k, and adds the rest of the row's
// log-likelihood.
func (f *filter) collapseRow(s *summary, k int) {
	c := f.collapse
	squares := c.read(k)
	f.work.Zeros(1, len(c.states), f.lanes)
	f.work.AddProduct(c.errors, c.weighted)
	sums := f.work.Row(0)
	f.rounding += (epsilon * squares) * (epsilon * squares)
	for i := range s.observations {
		// The first column of the root has been solved for with the rest.
		for above := range i {
			sums.At(i).AddProduct(-1, s.root.Entry(above, 1+i), sums.At(above))
		}
		sums.At(i).Divide(s.root.Entry(i, 1+i))
		offset := s.observations[i].offset.At(0)
		offset.SetConstant(0)
		offset.Add(1, s.root.Entry(i, 0))
		offset.Add(-1, sums.At(i))
		squares -= offset.Float() * offset.Float()
	}
	f.logLikelihood += s.constant - squares/2
}
