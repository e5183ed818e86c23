package kalman

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/jet"
	"lmmd/internal/simd"
)

// smoother is the backward pass. It carries r and N, and adds to the adjoint of each free coefficient.
// The log-likelihood has a part in the innovations and a part in their variances. The first gives the
// terms in r, and the second those in N, which do not depend on the data.
type smoother struct {
	*history
	r jet.Vector
	n jet.Matrix
	// regressions is nil unless the filter collapses.
	regressions *regressions
	// meansOnly is true when N is not wanted.
	meansOnly bool
	// covered counts the earlier rows whose terms in N have been added already.
	covered int
	// later is N as the pass brought it to row k+1, whose gains were laterGains.
	later      jet.Matrix
	laterGains *gains

	// loaded and lagged list the states that a free row of loadings, or of T, multiplies.
	loaded, lagged []int
	// smoothed is x̂ at those states, and restored is P as one update found it.
	smoothed, earlier, pull, numbers jet.Vector
	restored, gathered, nt           jet.Matrix
}

func (h *history) newSmoother() *smoother {
	s := &smoother{history: h, loaded: freeColumns(h.of[loadings]), lagged: freeColumns(h.of[transitionRows])}
	if h.collapse != nil {
		s.regressions = h.collapse.newRegressions()
	}
	size := h.gains.size
	s.r.Zeros(size, h.meanLanes)
	s.n.Zeros(size, size, h.lanes)
	return s
}

// freeColumns lists the columns in which the free rows have elements.
func freeColumns(rows []coefficients) []int {
	var columns []int
	for i := range rows {
		if rows[i].free {
			columns = append(columns, rows[i].Index...)
		}
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// run goes back from the last row to lowest. It calls before, if that is not nil, with r and N given the
// later rows, and after once the row's adjoints are complete.
func (s *smoother) run(ctx context.Context, lowest int, before func(k int, r *record) error, after func(k int)) error {
	return s.backward(ctx, lowest, func(from checkpoint, records []record) error {
		s.laterGains = nil
		for i := len(records) - 1; i >= max(lowest-from.row, 0); i-- {
			k, previous := from.row+i, from.moments
			if i > 0 {
				previous = moments{records[i-1].mean(), records[i-1].gains.filtered}
			}
			err := s.poll.Check(ctx, s.size*(1+s.meanLanes))
			if err == nil {
				err = s.load(k)
			}
			if err == nil && before != nil {
				err = before(k, &records[i])
			}
			if err != nil {
				return err
			}
			s.stepMeanBack(k, &records[i], previous)
			if !s.meansOnly {
				s.stepCovarianceBack(k, records[:i+1], previous)
			}
			if after != nil {
				after(k)
			}
		}
		return nil
	})
}

// smooth sets the listed elements of s.smoothed to x̂ = a + P r.
func (s *smoother) smooth(states []int, filtered moments) {
	if len(states) == 0 {
		return
	}
	s.smoothed.Zeros(s.r.Len(), s.meanLanes)
	for _, i := range states {
		element := s.smoothed.At(i)
		element.Add(1, filtered.mean.At(i))
		element.AddDot(1, filtered.covariance.Row(i), s.r)
	}
}

// stepMeanBack takes r back through row k. For each observation, from the last,
//
//	u = v/F − K·r,  r ← r + z u,  with the adjoints d̄ = u, h̄ = h u² and z̄ = u x̂.
//
// Then c̄ = r, R̄ = r (Rᵀr)ᵀ, T̄ = r x̂ᵀ with the smoothed state of the row before, and r ← Tᵀ r.
func (s *smoother) stepMeanBack(k int, row *record, previous moments) {
	filtered := moments{row.mean(), row.gains.filtered}
	s.smooth(s.loaded, filtered)
	if row.gains.summary != nil {
		s.regressions.addMeans(k, filtered, s.r)
	}
	for i := len(row.gains.updates) - 1; i >= 0; i-- {
		o := &row.gains.updates[i]
		s.numbers.Zeros(2, s.meanLanes)
		u, square := s.numbers.At(0), s.numbers.At(1)
		u.AddProduct(1, row.innovation(i), o.precision)
		u.AddDot(-1, o.gain, s.r)
		s.r.AddSparse(1, u, &o.loadings.Sparse)
		if o.offset.free {
			o.offset.adjoint.At(0).Add(1, u)
		}
		if o.noise.free {
			square.AddProduct(1, u, u)
			o.noise.adjoint.AddScaled(1, square, o.noise.Vector)
		}
		if o.loadings.free {
			o.loadings.adjoint.AddGathered(1, u, s.smoothed, &o.loadings.Sparse)
		}
	}
	for _, i := range s.replaced(k) {
		s.r.At(i).SetConstant(0)
	}
	if c := &s.of[intercepts][0]; c.free {
		c.adjoint.AddGathered(1, jet.One, s.r, &c.Sparse)
	}
	for shock := range s.of[shockColumns] {
		if column := &s.of[shockColumns][shock]; column.free {
			s.numbers.Zeros(1, s.meanLanes)
			s.numbers.At(0).AddSparseDot(1, &column.Sparse, s.r)
			column.adjoint.AddGathered(1, s.numbers.At(0), s.r, &column.Sparse)
		}
	}
	s.earlier.Zeros(previous.mean.Len(), s.meanLanes)
	s.transition.backward(s.earlier, s.r)
	s.r, s.earlier = s.earlier, s.r
	s.smooth(s.lagged, previous)
	for i := 0; i < s.size && s.lagged != nil; i++ {
		if t := &s.of[transitionRows][i]; t.free {
			t.adjoint.AddGathered(1, s.earlier.At(i), s.smoothed, &t.Sparse)
		}
	}
}

// replaced lists the states whose prediction for row k gives way to a flat start.
func (s *smoother) replaced(k int) []int {
	if k > 0 {
		return nil
	}
	return s.flat
}

// stepCovarianceBack takes N back through the last of the rows. Once N has settled, every earlier row with
// the same gains adds the same terms, and they are all added at once.
func (s *smoother) stepCovarianceBack(k int, rows []record, previous moments) {
	if s.covered > 0 {
		s.covered--
		return
	}
	g := rows[len(rows)-1].gains
	if g == s.laterGains && s.nHasSettled() {
		for s.covered+2 <= len(rows) && rows[len(rows)-2-s.covered].gains == g {
			s.covered++
		}
	}
	if len(rows) > 1 && rows[len(rows)-2].gains == g {
		s.later.Copy(s.n)
	}
	s.laterGains = g
	weight := float64(1 + s.covered)
	if g.summary != nil {
		s.regressions.addCovariance(k, g.filtered, s.n, weight)
	}
	if s.loaded != nil {
		s.restored.Copy(g.filtered)
	}
	for i := len(g.updates) - 1; i >= 0; i-- {
		s.updateBack(&g.updates[i], weight)
	}
	for _, i := range s.replaced(k) {
		s.n.ClearCross(i)
	}
	s.predictBack(previous, weight)
}

func (s *smoother) nHasSettled() bool {
	s.scales = simd.Resize(s.scales, s.n.Rows)
	for i := range s.scales {
		s.scales[i] = math.Sqrt(math.Abs(s.n.Diagonal(i)))
	}
	return unchanged(s.n, s.later, s.scales)
}

// updateBack takes N back through one update. With w = N K and D = 1/F + K·w,
//
//	N ← N − z wᵀ − w zᵀ + D z zᵀ,  with the adjoints h̄ = −h D and z̄ = P w − K,
//
// where P is the covariance after the update.
func (s *smoother) updateBack(u *update, weight float64) {
	s.pull.Zeros(s.n.Rows, s.lanes)
	s.numbers.Zeros(2, s.lanes)
	w, d, z := s.pull, s.numbers.At(0), &u.loadings.Sparse
	w.AddSymmetricProduct(s.n, u.gain)
	d.Add(1, u.precision)
	d.AddDot(1, u.gain, w)
	if u.noise.free {
		u.noise.adjoint.AddScaled(-weight, d, u.noise.Vector)
	}
	if u.loadings.free {
		u.loadings.adjoint.AddGathered(-weight, jet.One, u.gain, z)
		for e, i := range z.Index {
			u.loadings.adjoint.At(e).AddDot(weight, s.restored.Row(i), w)
		}
	}
	for _, i := range s.loaded {
		removed := s.numbers.At(1)
		removed.SetConstant(0)
		removed.AddProduct(1, u.variance, u.gain.At(i))
		s.restored.Row(i).AddScaled(1, removed, u.gain)
	}
	w.AddSparse(-0.5, d, z)
	w.Scale(-1)
	if z.Len() == s.n.Rows {
		// Loadings on every state are quicker as two whole products.
		s.n.AddOuter(z.Vector, w)
		s.n.AddOuter(w, z.Vector)
		return
	}
	for e, i := range z.Index {
		s.n.Row(i).AddScaled(1, z.At(e), w)
		s.n.Row(i).AddSparse(1, w.At(i), z)
	}
	for _, i := range z.Index {
		s.n.MirrorRow(i)
	}
}

// predictBack takes N back through a prediction from the previous row's filtered covariance P:
//
//	N ← Tᵀ N T,  with the adjoints R̄ = −N R and T̄ = −N T P.
func (s *smoother) predictBack(previous moments, weight float64) {
	for shock := range s.of[shockColumns] {
		if column := &s.of[shockColumns][shock]; column.free {
			for e, i := range column.Index {
				column.adjoint.At(e).AddSparseDot(-weight, &column.Sparse, s.n.Row(i))
			}
		}
	}
	size := previous.mean.Len()
	dense := s.transition.useDense(size, s.n.Rows)
	s.transition.gather(&s.gathered, &s.nt, s.n, size)
	s.n, s.gathered = s.gathered, s.n
	if s.lagged == nil {
		return
	}
	if dense {
		s.gathered.Zeros(size, size, s.lanes)
		s.gathered.AddProduct(s.nt, previous.covariance)
		s.gathered.Scale(-weight)
		addAdjoints(s.of[transitionRows], s.gathered)
		return
	}
	for i := range s.of[transitionRows] {
		if t := &s.of[transitionRows][i]; t.free {
			for e, j := range t.Index {
				t.adjoint.At(e).AddDot(-weight, s.nt.Row(i), previous.covariance.Row(j))
			}
		}
	}
}
