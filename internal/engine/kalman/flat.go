package kalman

import (
	"context"
	"fmt"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// A flat start is exact, and uses the ordinary filter.
//
// Call a flat state's value at row 0 δ. The filter gives δ a normal prior with mean μ and variance κ, and
// carries a copy of δ as a further state. Once the data say enough about δ, it divides that prior out.
// Dividing by a normal density is an update by the "observation" δ = μ with the noise variance −κ, and
// multiplies the likelihood by 2πκ. No result depends on μ or κ. They are chosen only to keep rounding
// small, and count as constants in the derivatives. When no prior is left the copies are dropped.
//
// The share of κ that the data have explained says whether a prior can go. It is 0 while they say nothing
// of δ beyond what the other flat states could account for.

// flatPrior is the prior of one flat state.
type flatPrior struct{ mean, variance float64 }

const (
	// priorWidth is κ over the variance with which the first rows would fix δ. A narrower prior would
	// linger, and a wider one costs that many digits of P.
	priorWidth = 100
	// A prior goes once clearShare of it is explained. Taking it earlier would leave a variance so
	// large that the next updates cancel many digits.
	clearShare = 0.01
	// At the last row, and for reports on earlier rows, leastShare is enough. Below it the share may be
	// rounding alone.
	leastShare = 1e-10
)

// openFlat gives the flat states and their copies their priors, in place of the prediction of row 0.
func (f *filter) openFlat(p jet.Matrix) {
	for d, i := range f.flat {
		p.ClearCross(i)
		for _, row := range []int{i, f.size + d} {
			p.Entry(row, i).SetConstant(f.priors[d].variance)
			p.Entry(row, f.size+d).SetConstant(f.priors[d].variance)
		}
	}
}

// centreFlat is openFlat for the mean.
func (f *filter) centreFlat(mean jet.Vector) {
	for d, i := range f.flat {
		mean.At(i).SetConstant(f.priors[d].mean)
		mean.At(f.size + d).SetConstant(f.priors[d].mean)
	}
}

// bestExplained returns the position in pending of the flat state whose prior the covariance p explains
// most, or -1 if that share is below least.
func (f *filter) bestExplained(p jet.Matrix, pending []int, least float64) int {
	best := -1
	for at, d := range pending {
		if share := 1 - p.Diagonal(f.size+d)/f.priors[d].variance; share > least {
			best, least = at, share
		}
	}
	return best
}

// removePriors adds to g the updates that divide out each prior that is ready at row k.
func (f *filter) removePriors(g *gains, k int) error {
	least := clearShare
	if k == f.sys.Rows-1 {
		least = leastShare
	}
	for {
		at := f.bestExplained(f.covariance, f.pending, least)
		if at < 0 {
			break
		}
		d := f.pending[at]
		f.pending = slices.Concat(f.pending[:at], f.pending[at+1:])
		if err := f.update(g, &f.removals[d], k); err != nil {
			return err
		}
	}
	if k < f.sys.Rows-1 || len(f.pending) == 0 {
		return nil
	}
	return &engine.StepError{Step: -1, Reason: fmt.Sprintf(
		"there are more flat states than the data can fix: %d of the %d are left open, among them %q. Give more rows, drop a part or a covariate that repeats another, or give a state an initial law",
		len(f.pending), len(f.flat), f.sys.States[f.flat[f.pending[0]]].Name)}
}

// removal returns the "observation" that divides out the prior of flat state d.
func (f *filter) removal(d int) measurement {
	unit := &coefficients{Sparse: jet.Sparse{Index: []int{f.size + d}, Vector: jet.Vector{Value: []float64{1}}}}
	return measurement{column: -1, offset: new(coefficients), loadings: unit, noise: new(coefficients), prior: f.priors[d]}
}

// flatPriors chooses the priors. Each mean is δ's estimate from a first pass: a mean that is far from the
// data would add large terms to the likelihood, which the removal then has to cancel.
func (s *start) flatPriors(ctx context.Context, work *workspace) ([]flatPrior, error) {
	if len(s.flat) == 0 {
		return nil, nil
	}
	priors, err := s.priorWidths()
	if err != nil {
		return nil, err
	}
	f := s.newFilter(work, s.moments, 0, priors)
	for k := 0; len(f.pending) > 0; k++ {
		f.forget()
		if _, err := f.step(ctx, k); err != nil {
			return nil, err
		}
	}
	centred := slices.Clone(priors)
	for d := range centred {
		centred[d].mean = f.mean.Value[s.size+d]
	}
	return centred, nil
}

// priorWidths follows each observed column's loadings back through T, to see how far a flat state moves
// the column, and how much noise the column has over as many rows as there are flat states.
func (s *start) priorWidths() ([]flatPrior, error) {
	s.loadTypical()
	precisions := make([]float64, len(s.flat))
	effect, earlier := jet.NewVector(s.size, 0), jet.NewVector(s.size, 0)
	reach := make([]float64, len(s.flat))
	for j := range s.of[loadings] {
		effect.Clear()
		effect.AddSparse(1, jet.One, &s.of[loadings][j].Sparse)
		clear(reach)
		noise := math.Pow(s.of[noises][j].scalar(), 2) + variance(s.covariance, &s.of[loadings][j])
		for step := range s.size {
			for d, i := range s.flat {
				if step < len(s.flat) || reach[d] == 0 {
					reach[d] = max(reach[d], math.Abs(effect.Value[i]))
				}
			}
			for shock := 0; shock < len(s.of[shockColumns]) && step <= len(s.flat); shock++ {
				noise += math.Pow(s.of[shockColumns][shock].dot(effect.Value), 2)
			}
			earlier.Clear()
			s.transition.backward(earlier, effect)
			effect, earlier = earlier, effect
		}
		for d := range precisions {
			if precision := reach[d] * reach[d] / noise; simd.Finite(precision) {
				precisions[d] = max(precisions[d], precision)
			}
		}
	}
	priors := make([]flatPrior, len(s.flat))
	for d, precision := range precisions {
		priors[d].variance = 1
		if precision > 0 {
			priors[d].variance = priorWidth / precision
		}
	}
	return priors, s.load(0)
}

// loadTypical gives each varying coefficient a typical value. For a loading that is the largest, since
// the row that has it will fix the state. For the others it is the middle one of the first rows that are
// not 0, since one long step of time must not set the scale.
func (m *model) loadTypical() {
	p := &m.table.varying
	bySize := func(a, b float64) int { return int(math.Copysign(1, math.Abs(a)-math.Abs(b))) }
	defined := func(c *entry) []float64 {
		values := slices.Clone(p.Output(c.value))
		simd.Scale(values, c.scale, values)
		return slices.DeleteFunc(values, func(v float64) bool { return v == 0 || !simd.Finite(v) })
	}
	for i := range p.entries {
		c := &p.entries[i]
		target := &m.of[c.matrix][c.row].Value[c.at]
		*target = 0
		if c.matrix == transitionRows || c.matrix == shockColumns || c.matrix == noises {
			m.hold(0)
			values := defined(c)
			slices.SortFunc(values, bySize)
			if len(values) > 0 {
				*target = values[len(values)/2]
			}
		}
	}
	varyingLoading := func(c entry) bool { return c.matrix == loadings }
	for k := 0; k < m.sys.Rows && slices.ContainsFunc(p.entries, varyingLoading); k += blockRows {
		m.hold(k)
		for i := range p.entries {
			if c := &p.entries[i]; c.matrix == loadings {
				target := &m.of[c.matrix][c.row].Value[c.at]
				*target = slices.MaxFunc(append(defined(c), *target), bySize)
			}
		}
	}
}

// variance returns the value of zᵀ P z.
func variance(p jet.Matrix, z *coefficients) (sum float64) {
	for e, i := range z.Index {
		sum += z.Value[e] * z.dot(p.Value[i*p.Cols:])
	}
	return sum
}
