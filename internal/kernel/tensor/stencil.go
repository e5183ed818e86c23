package tensor

import (
	"math"

	"lmmd/internal/recursion"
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

// stencil has a row for each power of t, the distance in steps from the middle of the stencil.
// Column r·width + j holds the coefficients of the r-th derivative of node j's Lagrange polynomial.
type stencil struct {
	simd.Matrix
	width int
}

func newStencil(width int) *stencil {
	s := &stencil{simd.Matrix{Data: make([]float64, width*slopes*width), Rows: width, Cols: slopes * width, Stride: slopes * width}, width}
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
				s.Row(i)[r*width+j], c[i] = c[i], float64(i+1)*c[i+1]
			}
		}
	}
	return s
}

// stencilBatch is how many sources are weighed at a time.
const stencilBatch = 64

// interpolate fills the rows of the sheets whose sources are narrow.
func (m *move) interpolate(to *axis, centre, spread series) {
	var (
		stencil   = m.p.stencil
		w, h      = stencil.width, to.step
		noises    = m.noises()
		orders    = 1
		first     [stencilBatch]int
		variances [stencilBatch]float64
	)
	for _, n := range noises {
		orders = max(orders, 1+n.mean+2*n.sd)
	}
	m.stencilWork[0], m.stencilWork[1] = recursion.Resize(m.stencilWork[0], stencilBatch*w), recursion.Resize(m.stencilWork[1], stencilBatch*orders*w)
	for done := 0; done < m.count; done += stencilBatch {
		rows := min(stencilBatch, m.count-done)
		moments := simd.Matrix{Data: m.stencilWork[0], Rows: rows, Cols: w, Stride: w}
		weights := simd.Matrix{Data: m.stencilWork[1], Rows: rows, Cols: orders * w, Stride: orders * w}
		for s := range rows {
			position, sd := min(max((centre.at(done+s)-to.start)/h, -1e6), 1e6), spread.at(done+s)/h
			cell := math.Floor(position)
			first[s] = int(cell) + 1 - w/2
			moments.Data[s*w], moments.Data[s*w+1], variances[s] = 1, position-cell-0.5, sd*sd
		}
		normalMoments(&moments, variances[:rows])
		simd.MatMul(&weights, &moments, &stencil.Matrix, false)
		for s := range rows {
			sd := spread.at(done + s)
			if sd > widestNarrow*h {
				continue
			}
			lo, hi := min(max(-first[s], 0), w), max(min(to.n-first[s], w), 0)
			for t, n := range noises {
				row := m.sheets[t].Row(done + s)
				if clear(row); lo >= hi {
					continue
				}
				row, from := row[first[s]+lo:first[s]+hi], weights.Row(s)[lo:]
				// By the heat equation, ∂/∂sd is sd · ∂²/∂mean².
				scale := 1.0
				for range n.mean {
					scale /= h
				}
				for range n.sd {
					scale *= sd / (h * h)
				}
				if simd.Scale(row, scale, from[(n.mean+2*n.sd)*w:][:len(row)]); n.sd == 2 {
					simd.Axpy(row, 1/(h*h), from[2*w:][:len(row)])
				}
			}
		}
	}
}

// normalMoments fills each row of dst with the moments of a normal variable, whose mean is already
// in column 1.
func normalMoments(dst *simd.Matrix, variances []float64) {
	// Each moment waits on the one before, so the rows advance together.
	for r := 2; r < dst.Cols; r++ {
		for s, variance := range variances {
			row := dst.Data[s*dst.Stride:][:r+1]
			row[r] = row[1]*row[r-1] + float64(r-1)*variance*row[r-2]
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
	scratch = recursion.Resize(scratch, len(v)+2*passes+1)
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
