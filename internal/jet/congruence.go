package jet

// Weight is an element of a row of a sparse matrix that has no tangents.
type Weight struct {
	Column int
	Value  *float64
}

// SetCongruent makes m the matrix A X Aᵀ, for a symmetric X and the sparse A of the given rows. work is
// overwritten. It takes one row of A X at a time, and so needs no transpose.
func (m *Matrix) SetCongruent(a [][]Weight, x Matrix, work *Vector) {
	size, lanes := len(a), x.Lanes
	m.reshape(size, size, lanes)
	for i, row := range a {
		values, tangents := combineRows(row, x, work)
		for j, weights := range a[:i+1] {
			sum := 0.0
			for _, w := range weights {
				sum += *w.Value * values[w.Column]
			}
			m.Value[i*size+j], m.Value[j*size+i] = sum, sum
			if lanes > 0 {
				setWeighted(m.Tangent[(i*size+j)*lanes:][:lanes], m.Tangent[(j*size+i)*lanes:][:lanes], weights, tangents)
			}
		}
	}
}

// combineRows returns the weighted sum of the rows of x, which may be a row of x itself.
func combineRows(weights []Weight, x Matrix, work *Vector) (values, tangents []float64) {
	width := x.Cols * x.Lanes
	if len(weights) == 1 && *weights[0].Value == 1 {
		return x.Value[weights[0].Column*x.Cols:], x.Tangent[weights[0].Column*width:]
	}
	work.Zeros(x.Cols, x.Lanes)
	for _, w := range weights {
		axpy(work.Value, *w.Value, x.Value[w.Column*x.Cols:][:x.Cols])
		axpy(work.Tangent, *w.Value, x.Tangent[w.Column*width:][:width])
	}
	return work.Value, work.Tangent
}

// setWeighted sets the tangents of two elements to the weighted sum of those in a row. Shifts and rotations
// have one or two weights, and get a loop of their own.
func setWeighted(dst, mirror []float64, weights []Weight, row []float64) {
	lanes := len(dst)
	mirror = mirror[:lanes]
	switch len(weights) {
	case 1:
		a, x := *weights[0].Value, row[weights[0].Column*lanes:][:lanes]
		for l := range dst {
			sum := a * x[l]
			dst[l], mirror[l] = sum, sum
		}
	case 2:
		a, x := *weights[0].Value, row[weights[0].Column*lanes:][:lanes]
		b, y := *weights[1].Value, row[weights[1].Column*lanes:][:lanes]
		for l := range dst {
			sum := a*x[l] + b*y[l]
			dst[l], mirror[l] = sum, sum
		}
	default:
		clear(dst)
		for _, w := range weights {
			axpy(dst, *w.Value, row[w.Column*lanes:][:lanes])
		}
		copy(mirror, dst)
	}
}
