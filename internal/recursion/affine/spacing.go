package affine

import (
	"math"
	"math/cmplx"
	"slices"

	"lmmd/internal/simd"
)

// visited guesses the range that the state passes through, from the mean square of blocks of the data.
// A count's variance is taken as its mean.
func (m *moments) visited(y []float64) (low, high float64) {
	const (
		// A block's variance is known to about a third, so half of it is a cautious least state.
		block = 20
		// A block of zeros or an outlier says little of the state, which is kept this near its mean.
		mostBelow, mostAbove = 200, 1e4
	)
	low, high = m.stateMean, m.stateMean
	for rows := range slices.Chunk(y, block) {
		v := simd.Dot(rows, rows)
		if m.counts {
			v = simd.Sum(rows)
		}
		v /= block * m.variance.slope
		high = max(high, v)
		if len(rows) == block {
			low = min(low, v/2)
		}
	}
	return max(low, m.stateMean/mostBelow), min(high, mostAbove*m.stateMean)
}

// width estimates the scale on which the backward function varies near v. A Kalman filter's steady
// precision P solves P = I + ρ²·P/(1 + Q·P), for the information I in one row, the persistence ρ and
// the state's noise Q. It cannot exceed the information in all the rows.
func (m *moments) width(v float64, rows int) float64 {
	_, e := m.bandwidth(v)
	information := math.Pow(cmplx.Abs(e.b), 2) / 2
	noise := m.diffusion * m.nextMean.at(v)
	loss := 1 - m.persistence*m.persistence - information*noise
	precision := 2 * information / (loss + math.Sqrt(loss*loss+4*noise*information))
	if !(precision > 0 && precision < float64(rows)*information) {
		precision = float64(rows) * information
	}
	return 1 / math.Sqrt(precision)
}

// widths holds the width of the backward function at rising states.
type widths []struct{ state, width float64 }

func (m *moments) widths(low, high float64, rows int) widths {
	// Data reach a high state by surprises, which make the backward function steeper there.
	const samples, steepening = 10, 0.2
	w := make(widths, samples)
	for i := range w {
		v := low * math.Pow(high/low, float64(i)/(samples-1))
		w[i].state = v
		w[i].width = m.width(v, rows) * min(1, math.Pow(v/m.stateMean, -steepening))
	}
	return w
}

// widestStep keeps the basis functions within reach of sums of exponentials.
const widestStep = 0.16

// step is the largest step at which a grid of the given scale has its nodes a width apart or less.
func (w widths) step(scale float64) float64 {
	step := widestStep
	for _, at := range w {
		// The gap between nodes is about 2·step·√(v(v+scale)) + scale·step².
		root := math.Sqrt(at.state * (at.state + scale))
		step = min(step, at.width/(root+math.Sqrt(root*root+scale*at.width)))
	}
	return step
}

// shape returns the scale and step that cover the states with the fewest nodes. It tries scales from
// well below them, where the grid is logarithmic, to well above, where it is even in √v.
func (w widths) shape() (best grid) {
	low, high := w[0].state, w[len(w)-1].state
	fewest := math.Inf(1)
	for scale := low / 16; scale < 4*high; scale *= 1.5 {
		g := grid{scale: scale, step: w.step(scale)}
		if nodes := g.position(2*high) - g.position(low/2); nodes < fewest {
			best, fewest = g, nodes
		}
	}
	return best
}
