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

// widestNarrow is the largest sd, in steps, that is treated so. Wider laws are summed directly.
const widestNarrow = 1.1

// slopes is the number of derivatives in the mean that the Hessian needs, the 0th included.
const slopes = 5

// stencil has a column for each power of t, the distance in steps from the middle of the stencil.
// Row r·width + j holds the coefficients of the r-th derivative of node j's Lagrange polynomial.
type stencil struct {
	simd.Matrix
	width int
}

func newStencil(width int) *stencil {
	s := &stencil{simd.Matrix{Data: make([]float64, slopes*width*width), Rows: slopes * width, Cols: width, Stride: width}, width}
	for j := range width {
		c := make([]float64, width+1)
		c[0] = 1
		for other := range width {
			if other == j {
				continue
			}
			root, lower := float64(other)-float64(width-1)/2, 0.0
			for i := range width {
				c[i], lower = (lower-root*c[i])/float64(j-other), c[i]
			}
		}
		for r := range slopes {
			for i := range width {
				s.Row(r*width + j)[i], c[i] = c[i], float64(i+1)*c[i+1]
			}
		}
	}
	return s
}

// batch is how many sources are weighed at a time.
const batch = 96

// weighing is the working memory of a batch of sources.
type weighing struct {
	// first is the first node of each source's stencil, and variance its noise in steps squared.
	first          [batch]int
	variance, term [batch]float64
	// moments and weights have a column for each source, and a row for each column and each row of
	// the stencil.
	moments, weights []float64
}

// interpolate fills the rows of the sheets whose sources are narrow. With alone, there are no others.
func (m *move) interpolate(to *axis, centre, spread series, alone bool) {
	noises, orders, work := m.noises(), 1, &m.p.weighing
	for _, n := range noises {
		orders = max(orders, 1+n.mean+2*n.sd)
	}
	if alone {
		clear(m.memory)
	}
	w, perStep := m.p.stencil.width, 1/to.step
	for done := 0; done < m.count; done += batch {
		count := min(batch, m.count-done)
		work.moments = simd.Resize(work.moments, w*batch)
		for s := range count {
			// Far sources are brought near enough for an int, and stay out of reach.
			position, sd := (centre.at(done+s)-to.start)*perStep, spread.at(done+s)*perStep
			if !(math.Abs(position) < 1<<21) {
				position = 1 << 21
			}
			cell := math.Floor(position)
			work.first[s], work.moments[batch+s], work.variance[s] = int(cell)+1-w/2, position-cell-0.5, sd*sd
		}
		work.integrate(m.p.stencil, count, orders)
		for t, n := range noises {
			m.scatter(&m.sheets[t], n, to, spread, done, count, alone)
		}
	}
}

// integrate sets the weights, for that many derivatives, from the variances and the means, which
// are the first moments.
func (work *weighing) integrate(stencil *stencil, count, orders int) {
	w := stencil.width
	moments, term := simd.Matrix{Data: work.moments, Rows: w, Cols: count, Stride: batch}, work.term[:count]
	simd.Fill(moments.Row(0), 1)
	for r := 2; r < w; r++ {
		simd.Mul(moments.Row(r), moments.Row(1), moments.Row(r-1))
		simd.Mul(term, work.variance[:count], moments.Row(r-2))
		simd.Axpy(moments.Row(r), float64(r-1), term)
	}
	work.weights = simd.Resize(work.weights, orders*w*batch)
	polynomials := stencil.View(0, orders*w, 0, w)
	simd.MatMul(&simd.Matrix{Data: work.weights, Rows: orders * w, Cols: count, Stride: batch}, &polynomials, &moments, false)
}

// scatter writes a batch's weights into one sheet, whose rows are already clear if alone is set.
func (m *move) scatter(sheet *simd.Matrix, n noise, to *axis, spread series, done, count int, alone bool) {
	work, w, h := &m.p.weighing, m.p.stencil.width, to.step
	unit := math.Pow(h, -float64(n.mean+2*n.sd))
	for s, first := range work.first[:count] {
		row, sd := sheet.Row(done+s), spread.at(done+s)
		if !alone && sd > widestNarrow*h {
			continue
		} else if !alone {
			clear(row)
		}
		lo, hi := max(-first, 0), min(to.n-first, w)
		if lo >= hi {
			continue
		}
		// By the heat equation, ∂/∂sd is sd · ∂²/∂mean².
		scale := unit
		for range n.sd {
			scale *= sd
		}
		row = row[first+lo : first+hi]
		from := work.weights[((n.mean+2*n.sd)*w+lo)*batch+s:]
		for j := range row {
			row[j] = scale * from[j*batch]
		}
		for j := 0; n.sd == 2 && j < len(row); j++ {
			row[j] += work.weights[(2*w+lo+j)*batch+s] / (h * h)
		}
	}
}

// noise counts how often a sheet is differentiated in a normal law's mean and in its sd.
type noise struct{ mean, sd int }

// noises describes each of the sheets. The channels of a normal rule are its mean, its sd, or both
// in that order.
func (m *move) noises() []noise {
	switch {
	case m.channels.Len() == 2:
		return bothNoises[:len(m.sheets)]
	case m.args[0] != m.of.Args[0]:
		return meanNoises[:len(m.sheets)]
	}
	return sdNoises[:len(m.sheets)]
}

var (
	bothNoises = []noise{{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}
	meanNoises = []noise{{0, 0}, {1, 0}, {2, 0}}
	sdNoises   = []noise{{0, 0}, {0, 1}, {0, 2}}
)

// unripple removes from probabilities on a narrow axis the ripple, two nodes long, that stencils
// leave. It takes away the 12th difference, which keeps the first eleven moments. It returns its
// scratch space.
func unripple(v, scratch []float64) []float64 {
	const passes = 6
	scratch = simd.Resize(scratch, len(v)+2*passes+1)
	clear(scratch)
	copy(scratch[passes:], v)
	for range passes {
		for i, before := 0, 0.0; i < len(scratch)-1; i++ {
			scratch[i], before = (2*scratch[i]-before-scratch[i+1])/4, scratch[i]
		}
	}
	simd.Axpy(v, -1, scratch[passes:][:len(v)])
	return scratch
}
