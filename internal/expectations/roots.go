package expectations

import (
	"fmt"
	"math/cmplx"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/jet"
)

// unsolvable is a model without a unique stable solution. Its roots are counted only when someone asks
// for the reason, since a search meets many such models and reports few.
type unsolvable struct{ model Model }

func (u *unsolvable) Error() string {
	n := u.model.Present.Rows
	roots, found := u.model.roots()
	if !found {
		return "the equations have no stable solution that is unique, because they do not determine the variables: one equation may follow from the others"
	}
	inside, onCircle := 0, 0
	for _, root := range roots {
		switch size := cmplx.Abs(root); {
		case size < 1-unitRoot:
			inside++
		case size < 1+unitRoot:
			onCircle++
		}
	}
	switch {
	case inside > n:
		return fmt.Sprintf("the equations have many stable solutions (indeterminacy): %d roots lie inside the unit circle, and a unique solution has %d", inside, n)
	case inside == n && onCircle > 0:
		return "the equations have many stable solutions (indeterminacy): a forward-looking root lies on the unit circle"
	case onCircle > 0:
		return "the equations have no stable solution: a root lies on the unit circle, so the variables have no stationary distribution; write the model in differences"
	case inside == n:
		return "the equations have no stable solution: the explosive roots belong to variables that cannot jump (the rank condition fails)"
	}
	return fmt.Sprintf("the equations have no stable solution: %d roots lie inside the unit circle, and a solution needs %d", inside, n)
}

// unitRoot is the distance from the unit circle within which a computed root counts as on it. A double
// root is found only to the square root of rounding.
const unitRoot = 1e-7

// roots returns the 2n roots of det(A λ² + B λ + C), some of them infinite. With λ = s + 1/μ the
// polynomial in μ has the leading matrix A s² + B s + C, which is regular unless every s is a root.
func (m Model) roots() ([]complex128, bool) {
	a, b, c := m.Leads.Constant(), m.Present.Constant(), m.Lags.Constant()
	n, s := a.Rows, shifts[1]
	inverse, regular := c.Plus(s, b).Plus(s*s, a).Inverse()
	if !regular {
		return nil, false
	}
	second, first := jet.Product(inverse, a), jet.Product(inverse, b.Plus(2*s, a))
	companion := mat.NewDense(2*n, 2*n, nil)
	for i := range n {
		companion.Set(i, n+i, 1)
		for j := range n {
			companion.Set(n+i, j, -second.Entry(i, j).Float())
			companion.Set(n+i, n+j, -first.Entry(i, j).Float())
		}
	}
	var eigen mat.Eigen
	if !eigen.Factorize(companion, mat.EigenNone) {
		return nil, false
	}
	roots := eigen.Values(nil)
	for i, mu := range roots {
		roots[i] = complex(s, 0) + 1/mu
	}
	return roots, true
}
