package kalman

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/jet"
)

// moments is a normal law of the state.
type moments struct {
	mean       jet.Vector
	covariance jet.Matrix
}

// earlyStates lists the states whose law before row 0 matters: those whose lag a state without a flat
// start names, and with expectations all.
func (e *Engine) earlyStates() []int {
	if e.linear.Implicit {
		return upTo(e.size)
	}
	var early []int
	for i, equation := range e.linear.Equations {
		if e.linear.Starts[i].Flat {
			continue
		}
		for _, term := range equation.Lags {
			early = append(early, term.Index)
		}
	}
	slices.Sort(early)
	return slices.Compact(early)
}

// start is the law of the state before row 0.
//
// Some states are given a law, and the others have settled under row 0's coefficients while those stood
// still. Let T° and R° be T and R with zeros in the rows of the given states. Let the first column of B
// hold c, with the given means in those rows, and each further column one given sd. Then with
// X = (I − T°)⁻¹ B the mean is X's first column, and the covariance is G Gᵀ + S, where G is the rest of X
// and S = T° S T°ᵀ + R° R°ᵀ. All these matrices run over the early states alone.
type start struct {
	*model
	moments
	early []int
	// inverse is (I − T°)⁻¹, solved is X, shocks is R°ᵀ and settled is S.
	inverse, solved, shocks, settled jet.Matrix
	lyapunov                         jet.Stein
}

// newStart needs row 0 to be loaded.
func (m *model) newStart() (*start, error) {
	s := &start{model: m, early: m.earlyStates()}
	s.mean, s.covariance = jet.NewVector(m.size, m.lanes), jet.NewMatrix(m.size, m.size, m.lanes)
	n := len(s.early)
	if n == 0 {
		return s, nil
	}
	t := jet.NewMatrix(n, n, m.lanes)
	s.shocks = jet.NewMatrix(len(m.of[shockColumns]), n, m.lanes)
	sources := jet.NewMatrix(n, 1+m.of[startSDs][0].Len(), m.lanes)
	s.pair(t, s.shocks, sources, func(row *coefficients, e int, element jet.Scalar) { element.Add(1, row.At(e)) })
	if !anyFree(m.of[transitionRows]) {
		t = t.Constant()
	}
	powers, stable := jet.NewPowers(t)
	if stable {
		s.inverse, stable = jet.Identity(n).Plus(-1, t).Inverse()
	}
	if !stable {
		return nil, &engine.StepError{Step: -1, Reason: `the states have no stationary law; give those that do not revert an initial law, or "flat"`}
	}
	s.lyapunov = jet.Stein{A: t, B: t.T(), OfA: powers, OfB: powers.T()}
	s.settled = s.lyapunov.Solve(jet.Product(s.shocks.T(), s.shocks))
	s.solved = jet.Product(s.inverse, sources)
	for a, i := range s.early {
		s.mean.At(i).Add(1, s.solved.Entry(a, 0))
		for b, j := range s.early {
			element := s.covariance.Entry(i, j)
			element.Add(1, s.settled.Entry(max(a, b), min(a, b)))
			element.AddDot(1, s.given(s.solved, a), s.given(s.solved, b))
		}
	}
	return s, nil
}

// given returns the part of a row of X or B that belongs to the given sds.
func (s *start) given(m jet.Matrix, row int) jet.Vector { return m.Row(row).Slice(1, m.Cols) }

// pair visits each coefficient that T°, R°ᵀ or B holds, with its element in a matrix of that shape.
func (s *start) pair(t, shocks, sources jet.Matrix, visit func(row *coefficients, e int, element jet.Scalar)) {
	// settling finds a state among the early ones, if its law is the stationary one.
	settling := func(i int) (int, bool) {
		a, early := slices.BinarySearch(s.early, i)
		return a, early && s.linear.Starts[i].Mean == nil
	}
	each := func(row *coefficients, element func(a, e int) jet.Scalar, onlySettling bool) {
		for e, i := range row.Index {
			if a, settles := settling(i); settles || !onlySettling {
				visit(row, e, element(a, e))
			}
		}
	}
	for i := range s.of[transitionRows] {
		if a, settles := settling(i); settles {
			each(&s.of[transitionRows][i], func(b, _ int) jet.Scalar { return t.Entry(a, b) }, false)
		}
	}
	for shock := range s.of[shockColumns] {
		each(&s.of[shockColumns][shock], func(a, _ int) jet.Scalar { return shocks.Entry(shock, a) }, true)
	}
	firstColumn := func(a, _ int) jet.Scalar { return sources.Entry(a, 0) }
	each(&s.of[intercepts][0], firstColumn, true)
	each(&s.of[startMeans][0], firstColumn, false)
	each(&s.of[startSDs][0], func(a, e int) jet.Scalar { return sources.Entry(a, 1+e) }, false)
}

// addAdjoints passes r and N before row 0 on to the coefficients. The log-likelihood has the derivative r
// in the mean, and half of r rᵀ − N in the covariance.
func (s *start) addAdjoints(r jet.Vector, n jet.Matrix) {
	size := len(s.early)
	if size == 0 {
		return
	}
	twice := jet.NewMatrix(size, size, s.lanes)
	for a, i := range s.early {
		for b, j := range s.early {
			twice.Entry(a, b).AddProduct(1, r.At(i), r.At(j))
			twice.Entry(a, b).Add(-1, n.Entry(i, j))
		}
	}
	inSolved := jet.Product(twice, s.solved)
	for a, i := range s.early {
		inSolved.Entry(a, 0).SetConstant(0)
		inSolved.Entry(a, 0).Add(1, r.At(i))
	}
	inSources := jet.Product(s.inverse.T(), inSolved)
	multiplier := s.lyapunov.T().Solve(twice)
	inT := jet.Product(inSources, s.solved.T()).Plus(1, jet.Product(multiplier, s.lyapunov.A, s.settled))
	s.pair(inT, jet.Product(s.shocks, multiplier), inSources, func(row *coefficients, e int, element jet.Scalar) {
		if row.free {
			row.adjoint.At(e).Add(1, element)
		}
	})
}
