package jet

// Arena hands out jets that all end together, and keeps their memory for the next ones.
type Arena struct {
	chunks [][]float64
	// free is what is left of the chunk before chunks[next].
	free []float64
	next int
	used int
}

// A chunk doubles from firstChunk numbers to largestChunk, so that short work clears little memory.
const firstChunk, largestChunk = 1 << 11, 1 << 20

// Vector returns n zeros.
func (a *Arena) Vector(n, lanes int) Vector {
	need := n * (1 + lanes)
	for len(a.free) < need {
		if a.next == len(a.chunks) {
			a.chunks = append(a.chunks, make([]float64, max(need, min(max(firstChunk, a.used), largestChunk))))
		}
		a.free = a.chunks[a.next]
		a.next++
	}
	numbers := a.free[:need:need]
	a.free = a.free[need:]
	a.used += need
	clear(numbers)
	return Vector{Value: numbers[:n:n], Tangent: numbers[n:], Lanes: lanes}
}

// Clone returns a copy of m.
func (a *Arena) Clone(m Matrix) Matrix {
	clone := Matrix{a.Vector(m.Len(), m.Lanes), m.Rows, m.Cols}
	clone.Set(m.Vector)
	return clone
}

// Used counts the numbers handed out since the last Reset.
func (a *Arena) Used() int { return a.used }

// Reset ends all the jets that were handed out.
func (a *Arena) Reset() { a.free, a.next, a.used = nil, 0, 0 }
