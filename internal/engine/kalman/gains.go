package kalman

import (
	"fmt"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// gains is the part of a row that does not depend on the data.
type gains struct {
	// size is the length of the state, with the copies of flat states.
	size    int
	updates []update
	// summary is nil unless the row is collapsed.
	summary *summary
	// constant is the sum of −½ log 2πF, and rounding that of the squares of its terms' likely errors.
	constant, rounding float64
	// filtered is P after the row, if the filter keeps it.
	filtered jet.Matrix
}

// update has K, F and 1/F of one measurement.
type update struct {
	*measurement
	gain                jet.Vector
	variance, precision jet.Scalar
	// memory is 1/(z·K), about the number of rows over which the filter forgets an error of its mean.
	memory float64
}

// stepCovariance predicts the covariance, P ← T P Tᵀ + R Rᵀ, and updates it by each observation of row k.
func (f *filter) stepCovariance(k int) error {
	g := &gains{size: f.size}
	if len(f.pending) > 0 {
		g.size += len(f.flat)
	}
	f.transition.spread(&f.next, &f.work, f.covariance, g.size)
	f.addShocks(f.next)
	if k == 0 && f.priors != nil {
		f.openFlat(f.next)
	}
	f.settled = f.compares && f.repeats[k] && len(f.pending) == 0 && f.hasSettled()
	f.predicted, f.next = f.next, f.predicted
	f.compares = len(f.pending) == 0
	f.covariance.Copy(f.predicted)

	first := len(f.updates)
	if err := f.observe(g, k); err != nil {
		return err
	}
	if len(f.pending) > 0 {
		if err := f.removePriors(g, k); err != nil {
			return err
		}
	}
	g.updates = f.updates[first:]
	if f.keepsCovariances {
		g.filtered = f.arena.Clone(f.covariance)
	}
	f.gains = g
	return nil
}

// observe adds to g the updates by the observations of row k.
func (f *filter) observe(g *gains, k int) error {
	if f.collapse != nil {
		g.summary = f.collapse.summarise(k, &f.arena)
	}
	for i := 0; g.summary != nil && i < len(g.summary.observations); i++ {
		if err := f.update(g, &g.summary.observations[i], k); err != nil {
			return err
		}
	}
	for j := range f.observations {
		o := &f.observations[j]
		if math.IsNaN(o.y[k]) || g.summary != nil && f.collapse.covers[j] {
			continue
		}
		if err := f.update(g, o, k); err != nil {
			return err
		}
	}
	return nil
}

// update takes one measurement: F = z·P z + h², K = P z/F, and P ← P − K (P z)ᵀ.
func (f *filter) update(g *gains, o *measurement, k int) error {
	numbers := f.arena.Vector(g.size+2, f.lanes)
	u := update{measurement: o, gain: numbers.Slice(0, g.size), variance: numbers.At(g.size), precision: numbers.At(g.size + 1)}
	f.column.Zeros(g.size, f.lanes)
	f.column.AddRows(&o.loadings.Sparse, f.covariance)
	u.variance.AddSparseDot(1, &o.loadings.Sparse, f.column)
	// Rounding can leave a variance that is 0 slightly below it.
	*u.variance.Value = max(u.variance.Float(), 0) - o.prior.variance
	u.variance.AddDot(1, o.noise.Vector, o.noise.Vector)
	variance, noise := u.variance.Float(), o.noise.scalar()*o.noise.scalar()
	if o.column >= 0 && noise == 0 && variance <= determined*magnitude(f.predicted, o.loadings) {
		return &engine.StepError{Step: k, Reason: fmt.Sprintf(
			"%q has no noise left once the earlier values are known, so it has no density: give it a noise of its own, or the model another shock",
			f.sys.Observations[o.column].Name)}
	}
	slip := epsilon * magnitude(f.covariance, o.loadings) / variance
	g.rounding += slip * slip
	g.constant -= math.Log(2*math.Pi*math.Abs(variance)) / 2
	if o.prior.variance > 0 {
		g.constant += math.Log(2 * math.Pi * o.prior.variance)
	}
	u.precision.SetReciprocal(u.variance)
	u.gain.AddScaled(1, u.precision, f.column)
	u.memory = 1 / math.Abs(o.loadings.dot(u.gain.Value))
	f.column.Scale(-1)
	f.covariance.AddOuter(u.gain, f.column)
	switch {
	case o.column < 0:
	case noise == 0:
		f.clearKnown(&u)
	case noise < sharpNoise*variance:
		f.mendCancellation(&u, noise)
	}
	f.updates = append(f.updates, u)
	return nil
}

const (
	// determined is the share of a variance below which what is left of it may be rounding alone.
	determined = 1e-13
	// sharpNoise is the share of F below which a noise's variance loses over six digits in P − K (P z)ᵀ.
	sharpNoise = 1e-6
)

// magnitude bounds the terms of zᵀ P z, and so sets the size of its rounding error.
func magnitude(p jet.Matrix, z *coefficients) float64 {
	sum := 0.0
	for e, i := range z.Index {
		sum += math.Abs(z.Value[e]) * math.Sqrt(math.Abs(p.Diagonal(i)))
	}
	return sum * sum
}

// clearKnown sets to 0 the variance of each state that an exact observation has just fixed.
func (f *filter) clearKnown(u *update) {
	p := f.covariance.Constant()
	for i, gain := range u.gain.Value {
		removed := gain * gain * u.variance.Float()
		if p.Diagonal(i) < determined*removed {
			p.ClearCross(i)
		}
	}
}

// mendCancellation restores the digits that a sharp observation cancels. The updated P must satisfy
// P z = K h². Removing the error e of that equation, P ← P − K eᵀ − e Kᵀ + (z·e) K Kᵀ, is Joseph's form
// of the update.
func (f *filter) mendCancellation(u *update, noise float64) {
	p, gain := f.covariance.Constant(), jet.Vector{Value: u.gain.Value}
	f.column.Zeros(p.Rows, 0)
	correction := f.column
	for i := range correction.Value {
		correction.Value[i] = noise*gain.Value[i] - u.loadings.dot(p.Value[i*p.Cols:])
	}
	p.AddOuter(correction, gain)
	for i := range correction.Value {
		correction.Value[i] = noise * gain.Value[i]
	}
	for e, i := range u.loadings.Index {
		correction.Add(-u.loadings.Value[e], p.Row(i))
	}
	p.AddOuter(gain, correction)
}

// hasSettled reports whether the new predicted covariance equals the last, but for rounding.
func (f *filter) hasSettled() bool {
	// While the trace still moves in its ninth digit, a closer look would be wasted.
	const farFromSettled = 1e-9
	var trace, change float64
	for i := range f.size {
		trace += f.next.Diagonal(i)
		change += math.Abs(f.next.Diagonal(i) - f.predicted.Diagonal(i))
	}
	if change > farFromSettled*trace {
		return false
	}
	// A state's rounding error is set by the states that it is computed from, even where its own variance is 0.
	f.scales = simd.Resize(f.scales, 2*f.size)
	sds, scales := f.scales[:f.size], f.scales[f.size:]
	for i := range sds {
		sds[i] = math.Sqrt(math.Abs(f.next.Diagonal(i)))
	}
	for i := range scales {
		row := &f.of[transitionRows][i]
		scales[i] = sds[i]
		for e, j := range row.Index {
			scales[i] = max(scales[i], math.Abs(row.Value[e])*sds[j])
		}
	}
	return unchanged(f.next, f.predicted, scales)
}

// A recursion has settled when a step changes its values by no more than a few roundings, and its
// tangents, which only the Hessian and the scores use, by little more. Even one that forgets as slowly as
// a ten-thousandth at each row then has its values within 10⁻¹⁰ of their limit.
const settledValue, settledTangent = 4e-15, 1e-12

// unchanged reports whether two symmetric matrices agree, in units of the given scale of each row.
func unchanged(a, b jet.Matrix, scales []float64) bool {
	for i, scale := range scales {
		for j := i; j >= 0; j-- {
			if !(math.Abs(a.Value[i*a.Cols+j]-b.Value[i*a.Cols+j]) <= settledValue*scale*scales[j]) {
				return false
			}
		}
	}
	// A lane's unit is that of its parameter, so its change is set against its own largest element.
	largest, change := make([]float64, a.Lanes), make([]float64, a.Lanes)
	for i, scale := range scales {
		for j := 0; j <= i && a.Lanes > 0; j++ {
			unit := max(scale*scales[j], math.SmallestNonzeroFloat64)
			old := b.Entry(i, j).Tangent
			for lane, tangent := range a.Entry(i, j).Tangent {
				largest[lane] = max(largest[lane], math.Abs(tangent)/unit)
				change[lane] = max(change[lane], math.Abs(tangent-old[lane])/unit)
			}
		}
	}
	for lane := range change {
		if !(change[lane] <= settledTangent*largest[lane]) || math.IsInf(change[lane], 0) {
			return false
		}
	}
	return true
}

// addShocks adds R Rᵀ to a covariance.
func (m *model) addShocks(covariance jet.Matrix) {
	for shock := range m.of[shockColumns] {
		r := &m.of[shockColumns][shock]
		if r.Len() == covariance.Rows {
			covariance.AddOuter(r.Vector, r.Vector)
			continue
		}
		for e, i := range r.Index {
			covariance.Row(i).AddSparse(1, r.At(e), &r.Sparse)
		}
	}
}
