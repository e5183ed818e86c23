package affine

import (
	"math"
	"slices"

	"lmmd/internal/formula/tape"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// An entry is linear in the exponentials exp(A + B·v) of its contours, with weights that are held
// still. So the table is differentiated forward for the scores and the Hessian's cross terms, and in
// reverse for the gradient and the rest of the Hessian.

// dependants lists the entries whose row i came from one contour.
type dependants struct {
	entries []int
	// weights has a row for each, with its scale applied.
	weights simd.Matrix
	// Their rows are zero outside the columns [from, to).
	from, to int
}

func (t *table) findDependants(d *dependants, c *contour, i int) {
	d.entries = d.entries[:0]
	d.from, d.to = t.size, 0
	for e, entry := range t.entries {
		if how := &entry.rows[i]; how.contour == c {
			d.entries = append(d.entries, e)
			d.from, d.to = min(d.from, how.from), max(d.to, how.to)
		}
	}
	d.weights.Reshape(len(d.entries), 2*c.rows[i].frequencies)
	clear(d.weights.Data)
	for r, e := range d.entries {
		how := &t.entries[e].rows[i]
		simd.Scale(d.weights.Row(r)[:len(how.weights)], how.scale, how.weights)
	}
}

// differentiate fills slopes with the first derivatives of every entry.
func (t *table) differentiate() error {
	t.slopes = simd.Aligned(len(t.values) * t.free)
	var (
		d                 dependants
		transformed, rows simd.Matrix
	)
	for _, c := range t.contours {
		da, db := t.exponentSlopes(c)
		for i := range c.rows {
			t.findDependants(&d, c, i)
			if len(d.entries) == 0 {
				continue
			}
			if err := t.ctx.Err(); err != nil {
				return err
			}
			row := &c.rows[i]
			terms := t.exponentials(c, row)
			coefficients := t.basis.coefficients.View(0, 2*row.terms, d.from, d.to-d.from)
			transformed.Reshape(2*row.frequencies, d.to-d.from)
			rows.Reshape(len(d.entries), d.to-d.from)
			for parameter := range t.free {
				t.pairSlopes(row, terms, da[parameter], db[parameter])
				simd.MatMul(&transformed, &t.paired, &coefficients, false)
				simd.MatMul(&rows, &d.weights, &transformed, false)
				for r, e := range d.entries {
					how := &t.entries[e].rows[i]
					copy(t.slopes[((e*t.size+i)*t.free+parameter)*t.size+how.from:], rows.Row(r)[how.from-d.from:how.to-d.from])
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
	t.paired.Reshape(2*row.frequencies, 2*n)
	for l := range row.frequencies {
		up, upA, upB := terms[2*l*n:][:n], da[2*l*all:][:n], db[2*l*all:][:n]
		down, downA, downB := terms[(2*l+1)*n:][:n], da[(2*l+1)*all:][:n], db[(2*l+1)*all:][:n]
		even, odd := t.paired.Row(2*l), t.paired.Row(2*l+1)
		for m := range up {
			pair(even, odd, m, up[m]*(upA[m]+scale(v, upB[m])), down[m]*(downA[m]+scale(v, downB[m])))
		}
	}
}

// backpropagate carries the adjoints of the entries back to the parameters, and clears them. The
// second derivatives of the entries are never formed.
func (t *table) backpropagate(sums *recursion.Sums) {
	if t.adjoints == nil {
		return
	}
	for _, c := range t.contours {
		adjoints := t.exponentAdjoints(c)
		for p, z := range c.points {
			if t.ctx.Err() != nil {
				// The sums are incomplete, so they must not pass for a result.
				simd.Fill(sums.Gradient, math.NaN())
				return
			}
			offset := p * len(t.basis.exponents)
			c.each(t.basis.exponents, z, func(from, to int) {
				from, to = offset+from, offset+to
				if sums.Half != nil {
					c.Differentiate()
					t.addCurvature(sums.Half, c.transform, adjoints[0][from:to], adjoints[1][from:to], adjoints[2][from:to])
				}
				c.Reverse(sums.Gradient, sums.Half,
					tape.Seed{Output: c.transform.a, Weights: adjoints[0][from:to]},
					tape.Seed{Output: c.transform.b, Weights: adjoints[1][from:to]})
			})
		}
	}
	clear(t.adjoints)
}

// exponentAdjoints returns, for each point and term, the sums over the states v of 1, v and v²
// times the derivative of the likelihood in the exponent A + B·v.
func (t *table) exponentAdjoints(c *contour) (adjoints [3][]complex128) {
	for k := range adjoints {
		adjoints[k] = make([]complex128, len(c.a))
	}
	var (
		d                 dependants
		transformed, rows simd.Matrix
		all               = len(t.basis.exponents)
	)
	for i := range c.rows {
		t.findDependants(&d, c, i)
		if len(d.entries) == 0 || t.ctx.Err() != nil {
			continue
		}
		row := &c.rows[i]
		rows.Reshape(len(d.entries), d.to-d.from)
		clear(rows.Data)
		for r, e := range d.entries {
			how := &t.entries[e].rows[i]
			copy(rows.Row(r)[how.from-d.from:how.to-d.from], t.adjoints[(e*t.size+i)*t.size+how.from:])
		}
		weights, coefficients := transpose(&d.weights), t.basis.transposed.View(d.from, d.to-d.from, 0, 2*row.terms)
		transformed.Reshape(2*row.frequencies, d.to-d.from)
		t.paired.Reshape(2*row.frequencies, 2*row.terms)
		simd.MatMul(&transformed, &weights, &rows, false)
		simd.MatMul(&t.paired, &transformed, &coefficients, false)

		terms, n := t.exponentials(c, row), row.terms
		for p := range 2 * row.frequencies {
			even, odd := t.paired.Row(p&^1), t.paired.Row(p|1)
			sign := float64(1 - 2*(p&1)) // of the frequency
			m0, m1, m2 := adjoints[0][p*all:][:n], adjoints[1][p*all:][:n], adjoints[2][p*all:][:n]
			for m, term := range terms[p*n:][:n] {
				// This is the transpose of pair.
				adjoint := term * complex(even[2*m]+sign*odd[2*m+1], sign*odd[2*m]-even[2*m+1])
				m0[m] += adjoint
				m1[m] += scale(row.v, adjoint)
				m2[m] += scale(row.v*row.v, adjoint)
			}
		}
	}
	return adjoints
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
