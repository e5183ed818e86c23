package affine

import (
	"context"
	"math"
	"slices"

	"lmmd/internal/formula/tape"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// users lists the entries whose row i came from one contour.
type users struct {
	entries []int
	// weights has a row for each, with its scale applied.
	weights simd.Matrix
	// Their rows are zero outside the columns from and to.
	from, to int
}

func (t *table) findUsers(u *users, c *contour, i int) {
	u.entries, u.from, u.to = u.entries[:0], t.size, 0
	for e, entry := range t.entries {
		if how := &entry.rows[i]; how.contour == c {
			u.entries, u.from, u.to = append(u.entries, e), min(u.from, how.from), max(u.to, how.to)
		}
	}
	reshape(&u.weights, len(u.entries), 2*c.rows[i].frequencies)
	clear(u.weights.Data)
	for r, e := range u.entries {
		how := &t.entries[e].rows[i]
		simd.Scale(u.weights.Row(r)[:len(how.weights)], how.scale, how.weights)
	}
}

// differentiate fills slopes with the first derivatives of every entry.
func (t *table) differentiate(ctx context.Context) error {
	t.slopes = simd.Aligned(len(t.values) * t.free)
	var (
		u                 users
		transformed, rows simd.Matrix
	)
	for _, c := range t.contours {
		da, db := t.exponentSlopes(c)
		for i := range c.rows {
			if t.findUsers(&u, c, i); len(u.entries) == 0 {
				continue
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			var (
				row          = &c.rows[i]
				terms        = t.exponentials(c, row)
				coefficients = t.basis.coefficients.View(0, 2*row.terms, u.from, u.to-u.from)
			)
			reshape(&transformed, 2*row.frequencies, u.to-u.from)
			reshape(&rows, len(u.entries), u.to-u.from)
			for parameter := range t.free {
				t.pairSlopes(row, terms, da[parameter], db[parameter])
				simd.MatMul(&transformed, &t.paired, &coefficients, false)
				simd.MatMul(&rows, &u.weights, &transformed, false)
				for r, e := range u.entries {
					how := &t.entries[e].rows[i]
					copy(t.slopes[((e*t.size+i)*t.free+parameter)*t.size+how.from:], rows.Row(r)[how.from-u.from:how.to-u.from])
				}
			}
		}
	}
	return nil
}

// exponentSlopes returns the derivatives of the contour's a and b in each free parameter.
func (t *table) exponentSlopes(c *contour) (da, db [][]complex128) {
	for range t.free {
		da, db = append(da, make([]complex128, len(c.a))), append(db, make([]complex128, len(c.a)))
	}
	for p, z := range c.points {
		offset := p * len(t.basis.exponents)
		c.each(t.basis.exponents, z, func(from, to int) {
			c.Differentiate()
			for parameter := range t.free {
				c.transform.a.Derivatives(da[parameter][offset+from:offset+to], parameter)
				c.transform.b.Derivatives(db[parameter][offset+from:offset+to], parameter)
			}
		})
	}
	return da, db
}

// pairSlopes sets paired to the derivative of the row's exponentials in one parameter.
func (t *table) pairSlopes(row *contourRow, terms, da, db []complex128) {
	all, n, v := len(t.basis.exponents), row.terms, row.v
	reshape(&t.paired, 2*row.frequencies, 2*n)
	for l := range row.frequencies {
		up, upA, upB := terms[2*l*n:][:n], da[2*l*all:][:n], db[2*l*all:][:n]
		down, downA, downB := terms[(2*l+1)*n:][:n], da[(2*l+1)*all:][:n], db[(2*l+1)*all:][:n]
		even, odd := t.paired.Row(2*l), t.paired.Row(2*l+1)
		for m := range up {
			pair(even, odd, m, up[m]*(upA[m]+scale(v, upB[m])), down[m]*(downA[m]+scale(v, downB[m])))
		}
	}
}

// contract carries the adjoints of the entries back to the parameters, and clears them. The
// second derivatives of the entries are never formed.
func (t *table) contract(ctx context.Context, sums *recursion.Sums) {
	for _, c := range t.contours {
		moments := t.exponentAdjoints(ctx, c)
		for p, z := range c.points {
			if ctx.Err() != nil {
				// The sums are incomplete, so they must not pass for a result.
				simd.Fill(sums.Gradient, math.NaN())
				return
			}
			offset := p * len(t.basis.exponents)
			c.each(t.basis.exponents, z, func(from, to int) {
				from, to = offset+from, offset+to
				if sums.Half != nil {
					c.Differentiate()
					t.addCurvature(sums.Half, c.transform, moments[0][from:to], moments[1][from:to], moments[2][from:to])
				}
				c.Reverse(sums.Gradient, sums.Half,
					tape.Seed{Output: c.transform.a, Weights: moments[0][from:to]},
					tape.Seed{Output: c.transform.b, Weights: moments[1][from:to]})
			})
		}
	}
	clear(t.adjoints)
}

// exponentAdjoints returns, for each point and term, the sums over the states v of 1, v and v²
// times the derivative of the likelihood in the exponent A + B·v.
func (t *table) exponentAdjoints(ctx context.Context, c *contour) (moments [3][]complex128) {
	for k := range moments {
		moments[k] = make([]complex128, len(c.a))
	}
	var (
		u                 users
		transformed, rows simd.Matrix
		all               = len(t.basis.exponents)
	)
	for i := range c.rows {
		if t.findUsers(&u, c, i); len(u.entries) == 0 || ctx.Err() != nil {
			continue
		}
		row := &c.rows[i]
		reshape(&rows, len(u.entries), u.to-u.from)
		clear(rows.Data)
		for r, e := range u.entries {
			how := &t.entries[e].rows[i]
			copy(rows.Row(r)[how.from-u.from:how.to-u.from], t.adjoints[(e*t.size+i)*t.size+how.from:])
		}
		weights, coefficients := transpose(&u.weights), t.basis.transposed.View(u.from, u.to-u.from, 0, 2*row.terms)
		reshape(&transformed, 2*row.frequencies, u.to-u.from)
		reshape(&t.paired, 2*row.frequencies, 2*row.terms)
		simd.MatMul(&transformed, &weights, &rows, false)
		simd.MatMul(&t.paired, &transformed, &coefficients, false)

		terms, n := t.exponentials(c, row), row.terms
		for p := range 2 * row.frequencies {
			var (
				even, odd  = t.paired.Row(p &^ 1), t.paired.Row(p | 1)
				sign       = float64(1 - 2*(p&1))
				m0, m1, m2 = moments[0][p*all:][:n], moments[1][p*all:][:n], moments[2][p*all:][:n]
			)
			for m, term := range terms[p*n:][:n] {
				// This is the transpose of pair.
				adjoint := term * complex(even[2*m]+sign*odd[2*m+1], sign*odd[2*m]-even[2*m+1])
				m0[m] += adjoint
				m1[m] += scale(row.v, adjoint)
				m2[m] += scale(row.v*row.v, adjoint)
			}
		}
	}
	return moments
}

// addCurvature adds half the terms of the Hessian that come from the exponential of A + B·v
// itself, over the batch that tr has just differentiated.
func (t *table) addCurvature(half []float64, tr *transform, m0, m1, m2 []complex128) {
	n := len(m0)
	// Each parameter has the derivatives of A and then of B, and weighted has the same shape.
	t.terms = slices.Grow(t.terms[:0], 2*n*(t.free+1))[:2*n*(t.free+1)]
	weighted := t.terms[2*n*t.free:]
	for i := range t.free {
		da, db := t.terms[2*n*i:][:n], t.terms[2*n*i+n:][:n]
		tr.a.Derivatives(da, i)
		tr.b.Derivatives(db, i)
		for m := range n {
			weighted[m], weighted[n+m] = m0[m]*da[m]+m1[m]*db[m], m1[m]*da[m]+m2[m]*db[m]
		}
		for j := range i {
			half[i*t.free+j] += tape.RealDot(weighted, t.terms[2*n*j:])
		}
		half[i*t.free+i] += tape.RealDot(weighted, t.terms[2*n*i:]) / 2
	}
}
