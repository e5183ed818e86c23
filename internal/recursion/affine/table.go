package affine

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/simd"
)

// table holds the step's matrix at chosen values of y, for one θ on one basis.
type table struct {
	*inverter
	basis *basis
	level level
	// size is the number of nodes, and free the number of free parameters.
	size, free int
	// budget is how many more numbers may be held.
	budget int64

	contours []*contour
	// lines are the contours that invert in y. The first is not tilted, and serves every state.
	lines   []*contour
	entries []*entry
	// values holds the entries' matrices one after another, as [entry][from][to].
	values []float64
	// slopes holds their derivatives as [entry][from][parameter][to], once they are needed.
	slopes []float64
	// adjoints holds, like values, the derivative of the likelihood in each element.
	adjoints []float64

	terms  []complex128
	moduli []float64
	paired simd.Matrix
}

// entry describes the matrix at one value of y.
type entry struct {
	rows []entryRow
	// lines is how many lines the rows could choose from.
	lines int
	// mass is the sum of each row, and noise a bound on its error.
	mass, noise []float64
}

// entryRow says how a row was computed, so that it can be differentiated: it is scale times the
// weighted sum of the contour's row, between the columns from and to. It is nil without a contour.
type entryRow struct {
	contour  *contour
	weights  []float64
	scale    float64
	from, to int
}

// reserve counts n more numbers against the memory limit.
func (t *table) reserve(n int) error {
	if t.budget -= int64(n); t.budget < 0 {
		return unusable("its table over %d nodes needs more memory than the limit", t.size)
	}
	return nil
}

// matrix returns the values of entry e.
func (t *table) matrix(e int) simd.Matrix {
	return simd.Matrix{Data: t.values[e*t.size*t.size:][:t.size*t.size], Rows: t.size, Cols: t.size, Stride: t.size}
}

// newEntry adds an entry of zeros, and returns its index.
func (t *table) newEntry() (int, error) {
	if err := t.reserve(t.size * t.size * (2 + t.free)); err != nil {
		return 0, err
	}
	t.entries = append(t.entries, &entry{make([]entryRow, t.size), len(t.lines), make([]float64, t.size), make([]float64, t.size)})
	t.values = append(t.values, make([]float64, t.size*t.size)...)
	return len(t.entries) - 1, nil
}

// addUnobserved adds the entry of a step with no observation, from the given states.
func (t *table) addUnobserved(ctx context.Context, tr *transform, states []float64) (int, error) {
	c, err := t.newContour(ctx, tr, nil, states)
	if err != nil {
		return 0, err
	}
	e, err := t.newEntry()
	for i := 0; i < len(states) && err == nil; i++ {
		err = t.setRow(e, i, entryRow{contour: c, weights: []float64{0.5, 0}, scale: 1})
	}
	return e, err
}

// addObserved adds the entry at y. Each row takes the line on which its error is least.
func (t *table) addObserved(ctx context.Context, y float64) (int, error) {
	e, err := t.newEntry()
	weights := make([][]float64, len(t.lines))
	for i := 0; i < t.size && err == nil; i++ {
		best, bound := t.bestLine(i, y)
		c := t.lines[best]
		if weights[best] == nil {
			weights[best] = c.rule.weights(y, len(c.points)/2)
		}
		if bound > leastBound {
			err = t.setRow(e, i, entryRow{contour: c, weights: weights[best], scale: math.Exp(bound)})
		}
	}
	if err != nil {
		return 0, err
	}
	return e, ctx.Err()
}

// leastBound is the logarithm of the smallest row that is kept.
const leastBound = -500

// bestLine returns the line with the lowest bound at y, given state i.
func (t *table) bestLine(i int, y float64) (best int, bound float64) {
	for k, c := range t.lines {
		if b := c.rule.tilt.bound(t.basis.nodes[i], y); i < len(c.rows) && b < bound {
			best, bound = k, b
		}
	}
	return best, bound
}

// setRow computes row i of entry e. The ends of the row that are no larger than its error become
// exact zeros: left alone, they would lend the filtered law a tail that a crash could magnify.
func (t *table) setRow(e, i int, how entryRow) error {
	row, err := t.row(how.contour, i)
	if err != nil {
		return err
	}
	how.weights = how.weights[:min(len(how.weights), 2*row.frequencies)]
	var (
		entry, matrix   = t.entries[e], t.matrix(e)
		values          = matrix.Row(i)
		dst, weights    = simd.RowVector(values), simd.RowVector(how.weights)
		transformed     = row.values.View(0, len(how.weights), 0, t.size)
		noise, envelope = t.level.noise(), 0.0
	)
	simd.MatMul(&dst, &weights, &transformed, false)
	for l, modulus := range row.modulus[:len(how.weights)/2] {
		envelope += 2 * modulus * (math.Abs(how.weights[2*l]) + math.Abs(how.weights[2*l+1]))
	}
	if mass := math.Abs(simd.Sum(values)); mass > noise*envelope/10 {
		rounding := max(10*negligibleTerm*noise, 3e-15*math.Exp(slices.Max(t.basis.logWeights[:row.terms])))
		how.from, how.to = simd.Span(values, 2*noise*mass+rounding*envelope)
	}
	clear(values[:how.from])
	clear(values[how.to:])
	simd.Scale(values, how.scale, values)
	entry.mass[i], entry.noise[i] = simd.Sum(values), noise*envelope*how.scale
	if how.to > how.from {
		entry.rows[i] = how
	}
	return nil
}

// addLine adds a line at the tilt, for the first n states.
func (t *table) addLine(ctx context.Context, at tilt, n int, beyond float64) error {
	var probes []probe
	for k := range 5 {
		i := k * (n - 1) / 4
		gap := t.basis.at(float64(i+1)) - t.basis.at(float64(i))
		probes = append(probes, probe{t.basis.nodes[i], 0}, probe{t.basis.nodes[i], scale(1/gap, -0.5+1i)})
	}
	r, err := t.rule(at, probes, beyond)
	if err != nil {
		return err
	}
	c, err := t.newContour(ctx, t.step, r, t.basis.nodes[:n])
	t.lines = append(t.lines, c)
	return err
}

// bestTilt returns the tilt that would most reduce the error of the step at y from the vector f,
// and how many states it would serve. That number is 0 when no tilt would help much.
func (t *table) bestTilt(y float64, f []float64) (best tilt, states int) {
	present, least := make([]float64, t.size), 0.0
	for i := range present {
		_, present[i] = t.bestLine(i, y)
		least += math.Abs(f[i]) * math.Exp(present[i]) / 10
	}
	for _, candidate := range slices.Concat(t.below, t.above[:len(t.above)-1]) {
		total, served := 0.0, 0
		for i, v := range t.basis.nodes {
			bound := candidate.bound(v, y)
			if total += math.Abs(f[i]) * math.Exp(min(bound, present[i])); bound < present[i] {
				served = i + 1
			}
		}
		// A larger tilt needs more frequencies, so it must be clearly better.
		if total < least {
			best, states, least = candidate, served, total/2
		}
	}
	return best, states
}
