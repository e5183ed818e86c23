package recursion

import (
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// A kernel's snapshot is stored as a list of numbers: the format, a header of fixed length that
// says what grid the filtered vector lies on, and the vector.
const snapshotFormat = 1

// EncodeSnapshot returns the stored form of a header and a vector, in new memory.
func EncodeSnapshot(header, vector []float64) []float64 {
	return slices.Concat([]float64{snapshotFormat}, header, vector)
}

// DecodeSnapshot undoes EncodeSnapshot, given the length of the header. The vector is not empty.
// Both results are parts of state.
func DecodeSnapshot(state []float64, headerLength int) (header, vector []float64, err error) {
	if len(state) <= 1+headerLength || state[0] != snapshotFormat {
		return nil, nil, engine.ErrSnapshot
	}
	return state[1 : 1+headerLength], state[1+headerLength:], nil
}

// Start is the Factor that opens a chain with a vector that does not depend on θ, such as that of a
// snapshot. As a matrix it has one column, since the first step takes the vector [1].
type Start struct {
	Constant
	Vector []float64
}

// Size implements Factor.
func (s *Start) Size() int { return len(s.Vector) }

// Apply implements Factor.
func (s *Start) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Scale(dst.Row(r), src.Row(r)[0], s.Vector)
	}
}

// Transpose implements Factor.
func (s *Start) Transpose(dst, b []float64) { dst[0] = simd.Dot(s.Vector, b) }
