package affine

import (
	"cmp"
	"context"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// table holds the matrix (1) at chosen values of y, for one θ on one basis.
type table struct {
	*inverter
	// ctx is that of the evaluation at this θ. The table grows inside methods of a Factor, which take none.
	ctx   context.Context
	basis *basis
	// size is the number of nodes, and free the number of free parameters.
	size, free int
	// budget is how many more numbers may be held.
	budget int64

	contours []*contour
	// lines are the contours that invert in y. The first is not tilted, and serves every state.
	lines   []*contour
	entries []*entry
	knots   knots
	// exact gives the entry of an observed y that has its own.
	exact map[float64]int
	// values holds the entries' matrices one after another, as [entry][from][to].
	values []float64
	// slopes holds their derivatives as [entry][from][parameter][to], once they are needed.
	slopes []float64
	// adjoints holds, like values, the derivative of the likelihood in each element.
	adjoints []float64

	// These are scratch space for one row of a contour.
	terms  []complex128
	moduli []float64
	paired simd.Matrix
}

// entry describes the matrix at one value of y.
type entry struct {
	rows []entryRow
	// lines is how many lines the rows could choose from.
	lines int
	// mass is the sum of each row, which is the density of y given that state, within errorBound.
	mass, errorBound []float64
}

// entryRow says how a row was computed, so that it can be differentiated: it is scale times the
// weighted sum of the contour's row, in the columns [from, to). It is 0 without a contour.
type entryRow struct {
	contour  *contour
	weights  []float64
	scale    float64
	from, to int
}

func newTable(ctx context.Context, m *moments, b *basis, l level, options recursion.Options) (*table, error) {
	in, err := newInverter(m, b.nodes, l)
	t := &table{inverter: in, ctx: ctx, basis: b, size: len(b.nodes), free: len(options.Free), budget: math.MaxInt64, exact: map[float64]int{}}
	if options.Memory > 0 {
		t.budget = options.Memory / 8
	}
	return t, err
}

// reserve counts n more numbers against the memory limit.
func (t *table) reserve(n int) error {
	t.budget -= int64(n)
	if t.budget < 0 {
		return engine.Unusable("its table over %d nodes needs more memory than the limit", t.size)
	}
	return nil
}

// freeze drops what only new entries would need.
func (t *table) freeze() {
	for _, c := range t.contours {
		for i := range c.rows {
			c.rows[i].values = simd.Matrix{}
		}
	}
}

func (t *table) matrix(e int) simd.Matrix {
	return simd.Matrix{Data: t.values[e*t.size*t.size:][:t.size*t.size], Rows: t.size, Cols: t.size, Stride: t.size}
}

// addEntry adds an entry of zeros, and reserves room for its adjoints and slopes.
func (t *table) addEntry() error {
	if err := t.reserve(t.size * t.size * (2 + t.free)); err != nil {
		return err
	}
	t.entries = append(t.entries, &entry{make([]entryRow, t.size), len(t.lines), make([]float64, t.size), make([]float64, t.size)})
	t.values = append(t.values, make([]float64, t.size*t.size)...)
	return nil
}

// addLaw adds an entry whose one row is the given weights.
func (t *table) addLaw(weights []float64) error {
	start := len(t.values)
	err := t.addEntry()
	copy(t.values[start:], weights)
	return err
}

// addUnobserved adds the entry of a step with no observation, from the given states.
func (t *table) addUnobserved(tr *transform, states []float64) error {
	c, err := t.addContour(tr, nil, states)
	if err != nil {
		return err
	}
	err = t.addEntry()
	for i := 0; i < len(states) && err == nil; i++ {
		// The contour has z = 0 twice, as +ω and −ω.
		err = t.setRow(i, entryRow{contour: c, weights: []float64{0.5, 0}, scale: 1})
	}
	return err
}

// addObserved adds the entry at y. Each row takes the line on which its error is least.
func (t *table) addObserved(y float64) error {
	// A row whose bound is below e^leastBound is left at 0, before its products underflow.
	const leastBound = -500
	err := t.addEntry()
	weights := make([][]float64, len(t.lines))
	for i := 0; i < t.size && err == nil; i++ {
		best, bound := t.bestLine(i, y)
		c := t.lines[best]
		if weights[best] == nil {
			weights[best] = c.rule.weights(y, len(c.points)/2)
		}
		if bound > leastBound {
			err = t.setRow(i, entryRow{contour: c, weights: weights[best], scale: math.Exp(bound)})
		}
	}
	return cmp.Or(err, t.ctx.Err())
}

// exactEntry returns an entry at exactly y, which it adds if there is none.
func (t *table) exactEntry(y float64) (int, error) {
	if e, ok := t.exact[y]; ok {
		return e, nil
	}
	e := len(t.entries)
	t.exact[y] = e
	return e, t.addObserved(y)
}

// bestLine returns the line with the lowest Chernoff bound at y, given state i.
func (t *table) bestLine(i int, y float64) (best int, bound float64) {
	for k, c := range t.lines {
		if b := c.rule.tilt.bound(t.basis.nodes[i], y); i < len(c.rows) && b < bound {
			best, bound = k, b
		}
	}
	return best, bound
}

// setRow computes row i of the newest entry, by (3). The ends of the row that are no larger than its
// error become exact zeros: left alone, they would lend the filtered law a tail that a crash could magnify.
func (t *table) setRow(i int, how entryRow) error {
	row, err := t.row(how.contour, i)
	if err != nil {
		return err
	}
	how.weights = how.weights[:min(len(how.weights), 2*row.frequencies)]
	newest := len(t.entries) - 1
	entry, matrix := t.entries[newest], t.matrix(newest)
	values := matrix.Row(i)
	combine(values, how.weights, &row.values)

	// envelope is the integral of the integrand's modulus, to which the errors are in proportion.
	epsilon, envelope := t.level.epsilon(), 0.0
	for l, modulus := range row.modulus[:len(how.weights)/2] {
		envelope += 2 * modulus * (math.Abs(how.weights[2*l]) + math.Abs(how.weights[2*l+1]))
	}
	// A row whose whole mass is well within its error is all zeros.
	if mass := math.Abs(simd.Sum(values)); mass > epsilon*envelope/10 {
		// The sum (2) errs by some ten terms that were left out, or by the rounding of its largest.
		ofSum := max(10*negligibleTerm*epsilon, sumRounding*math.Exp(slices.Max(t.basis.logSizes[:row.terms])))
		how.from, how.to = simd.Span(values, 2*epsilon*mass+ofSum*envelope)
	}
	clear(values[:how.from])
	clear(values[how.to:])
	simd.Scale(values, how.scale, values)
	entry.mass[i] = simd.Sum(values)
	entry.errorBound[i] = epsilon * envelope * how.scale
	if how.to > how.from {
		entry.rows[i] = how
	}
	return nil
}

// addLine adds a line at the tilt, for the first n states. For counts, it serves values below beyond.
func (t *table) addLine(at tilt, n int, beyond float64) error {
	// The rule is tried at evenly spread nodes, on Y alone and with a u typical of the basis function there.
	const probedNodes, typicalU = 5, -0.5 + 1i
	var probes []probe
	for k := range probedNodes {
		i := k * (n - 1) / (probedNodes - 1)
		gap := t.basis.at(float64(i+1)) - t.basis.at(float64(i))
		probes = append(probes, probe{t.basis.nodes[i], 0}, probe{t.basis.nodes[i], scale(1/gap, typicalU)})
	}
	r, err := t.rule(at, probes, beyond)
	if err != nil {
		return err
	}
	c, err := t.addContour(t.step, r, t.basis.nodes[:n])
	t.lines = append(t.lines, c)
	return err
}

// bestTilt returns the tilt that would most reduce the error of the step at y from the vector f,
// and how many states it would serve. That number is 0 when no tilt would help much.
func (t *table) bestTilt(y float64, f []float64) (best tilt, states int) {
	// A line is costly, so it must cut the error by worthALine. A larger tilt needs more frequencies,
	// so it must cut that of a smaller one by worthMoreTilt.
	const worthALine, worthMoreTilt = 10, 2
	present, toBeat := make([]float64, t.size), 0.0
	for i := range present {
		_, present[i] = t.bestLine(i, y)
		toBeat += math.Abs(f[i]) * math.Exp(present[i]) / worthALine
	}
	// The last tilt above is left out, since a periodic rule needs one beyond its own.
	for _, candidate := range slices.Concat(t.below, t.above[:len(t.above)-1]) {
		total, served := 0.0, 0
		for i, v := range t.basis.nodes {
			bound := candidate.bound(v, y)
			total += math.Abs(f[i]) * math.Exp(min(bound, present[i]))
			if bound < present[i] {
				served = i + 1
			}
		}
		if total < toBeat {
			best, states = candidate, served
			toBeat = total / worthMoreTilt
		}
	}
	return best, states
}
