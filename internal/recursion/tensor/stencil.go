package tensor

import (
	"math"

	"lmmd/internal/simd"
)

// A transition that is narrower than the spacing cannot be summed over nodes, but what it
// integrates, the likelihood of this and later rows, is smooth. So that is replaced by the
// polynomial through the nearest nodes, which a normal law integrates exactly. The weight of a node
// is the mean of its Lagrange polynomial. With no noise this is plain interpolation. Some weights
// are negative: the filtered vector then has the right moments, rather than the right values.

const (
	// widestInterpolated is the largest sd, in cells, that is treated so. A wider law would reach past
	// the stencil, and the trapezoid rule sums it to 1e-10.
	widestInterpolated = 1.1
	// mostDerivatives counts those in the mean that the Hessian needs, the 0th included: two in the sd make four.
	mostDerivatives = 5
	// batch is how many sources are weighed at a time, so that their weights stay in the cache.
	batch = 96
	// farPosition, in cells, is beyond every axis and still fits an int.
	farPosition = 2 * mostNodes
)

// stencil finds the weights of width nodes around each of a batch of sources.
type stencil struct {
	width int
	// polynomials has a column for each power of t, the distance in cells from the middle of the stencil.
	// Row r·width + j holds the coefficients of the r-th derivative of node j's Lagrange polynomial.
	polynomials simd.Matrix
	// first is the first node of each source's stencil, and variance its noise in cells squared.
	first          [batch]int
	variance, term [batch]float64
	// These have a column for each source: the means of the powers of t, and of the polynomials.
	moments, weights []float64
}

func newStencil(width int) *stencil {
	s := &stencil{width: width, polynomials: simd.NewMatrix(mostDerivatives*width, width), moments: make([]float64, width*batch)}
	for j := range width {
		c := make([]float64, width+1)
		c[0] = 1
		for other := range width {
			if other == j {
				continue
			}
			// Multiply by (t − root) / (j − other).
			root, lower := float64(other)-float64(width-1)/2, 0.0
			for i := range width {
				c[i], lower = (lower-root*c[i])/float64(j-other), c[i]
			}
		}
		for r := range mostDerivatives {
			copy(s.polynomials.Row(r*width+j), c)
			for i := range width {
				c[i] = float64(i+1) * c[i+1]
			}
		}
	}
	return s
}

// interpolate fills the rows of the tables whose sources are narrow. With mixed, the tables hold
// the trapezoid rule's weights, which the other sources keep. Otherwise they are clear.
func (q *quadrature) interpolate(to *axis, centre, spread series, mixed bool) {
	st, partials := q.env.stencil, q.partials()
	derivatives := 1 + partials[len(partials)-1].inMeanAlone()
	perCell := 1 / to.spacing
	for done := 0; done < q.count; done += batch {
		count := min(batch, q.count-done)
		for s := range count {
			position := (centre.at(done+s) - to.start) * perCell
			if !(math.Abs(position) < farPosition) {
				position = farPosition
			}
			cell, sd := math.Floor(position), spread.at(done+s)*perCell
			st.first[s] = int(cell) + 1 - st.width/2
			st.moments[batch+s] = position - cell - 0.5
			st.variance[s] = sd * sd
		}
		st.integrate(count, derivatives)
		for t, p := range partials {
			st.scatter(&q.tables[t], p, to, spread, done, count, mixed)
		}
	}
}

// integrate sets the weights, for that many derivatives, from the variances and the first moments.
// A normal law has E t^r = E t · E t^(r−1) + (r−1) σ² E t^(r−2).
func (st *stencil) integrate(count, derivatives int) {
	w, term := st.width, st.term[:count]
	moments := simd.Matrix{Data: st.moments, Rows: w, Cols: count, Stride: batch}
	simd.Fill(moments.Row(0), 1)
	for r := 2; r < w; r++ {
		simd.Mul(moments.Row(r), moments.Row(1), moments.Row(r-1))
		simd.Mul(term, st.variance[:count], moments.Row(r-2))
		simd.Axpy(moments.Row(r), float64(r-1), term)
	}
	st.weights = simd.Resize(st.weights, derivatives*w*batch)
	polynomials := st.polynomials.View(0, derivatives*w, 0, w)
	simd.MatMul(&simd.Matrix{Data: st.weights, Rows: derivatives * w, Cols: count, Stride: batch}, &polynomials, &moments, false)
}

// scatter writes the weights of count sources into one table, from row done on.
func (st *stencil) scatter(table *simd.Matrix, p partial, to *axis, spread series, done, count int, mixed bool) {
	w, h := st.width, to.spacing
	unit := math.Pow(h, -float64(p.inMeanAlone()))
	for s, first := range st.first[:count] {
		row, sd := table.Row(done+s), spread.at(done+s)
		if mixed && sd > widestInterpolated*h {
			continue
		} else if mixed {
			clear(row)
		}
		lo, hi := max(-first, 0), min(to.n-first, w)
		if lo >= hi {
			continue
		}
		scale := unit
		for range p.sd {
			scale *= sd
		}
		row = row[first+lo : first+hi]
		from := st.weights[(p.inMeanAlone()*w+lo)*batch+s:]
		for j := range row {
			row[j] = scale * from[j*batch]
		}
		// ∂²/∂sd² is sd² ∂⁴/∂mean⁴ + ∂²/∂mean².
		for j := 0; p.sd == 2 && j < len(row); j++ {
			row[j] += st.weights[(2*w+lo+j)*batch+s] / (h * h)
		}
	}
}

// partial counts how often a table is differentiated in a normal law's mean and in its sd.
type partial struct{ mean, sd int }

// inMeanAlone is the order of the derivative in the mean that gives it: by the heat equation,
// ∂/∂sd is sd · ∂²/∂mean².
func (p partial) inMeanAlone() int { return p.mean + 2*p.sd }

// The channels of a normal law are its mean, its sd, or both in that order. At any order of a step,
// the last table needs the highest derivative.
var (
	inMeanAndSD = []partial{{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}
	inMean      = []partial{{0, 0}, {1, 0}, {2, 0}}
	inSD        = []partial{{0, 0}, {0, 1}, {0, 2}}
)

// partials describes each of the tables.
func (q *quadrature) partials() []partial {
	switch {
	case q.channels.Len() == 2:
		return inMeanAndSD[:len(q.tables)]
	case q.args[0] != q.of.Args[0]:
		return inMean[:len(q.tables)]
	}
	return inSD[:len(q.tables)]
}

// removeRipple filters out of probabilities on an interpolated axis the ripple, two nodes long, that
// stencils leave. It takes away the 12th difference, which keeps the first eleven moments. It returns
// its scratch space.
func removeRipple(v, scratch []float64) []float64 {
	const secondDifferences = 6
	scratch = simd.Resize(scratch, len(v)+2*secondDifferences+1)
	clear(scratch)
	copy(scratch[secondDifferences:], v)
	for range secondDifferences {
		for i, before := 0, 0.0; i < len(scratch)-1; i++ {
			scratch[i], before = (2*scratch[i]-before-scratch[i+1])/4, scratch[i]
		}
	}
	simd.Axpy(v, -1, scratch[secondDifferences:][:len(v)])
	return scratch
}
