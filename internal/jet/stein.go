package jet

import "lmmd/internal/simd"

// Powers holds A, A², A⁴, … of a constant matrix, until they vanish.
type Powers []Matrix

const (
	// vanished is an element of a power that counts as 0. It is far below rounding, since the states
	// may differ in their units by many orders of magnitude.
	vanished = 1e-24
	// After mostDoublings every root has vanished but one within 10⁻¹³ of the unit circle, which counts as on it.
	mostDoublings = 50
)

// NewPowers returns the powers of a's values, and false when a has a root on or outside the unit circle.
func NewPowers(a Matrix) (Powers, bool) {
	var powers Powers
	for power := a.Constant(); len(powers) < mostDoublings; power = Product(power, power) {
		largest := power.Largest()
		if largest < vanished || !simd.Finite(largest) {
			return powers, largest < vanished
		}
		powers = append(powers, power)
	}
	return nil, false
}

// T returns the powers of the transpose.
func (p Powers) T() Powers {
	turned := make(Powers, len(p))
	for i, power := range p {
		turned[i] = power.T()
	}
	return turned
}

// Stein is the equation X = A X B + C. With B = Aᵀ it is Lyapunov's, for a stationary covariance.
type Stein struct {
	A, B Matrix
	// OfA and OfB are the powers of A and B.
	OfA, OfB Powers
}

// T returns the adjoint equation, X = Aᵀ X Bᵀ + C.
func (s Stein) T() Stein { return Stein{s.A.T(), s.B.T(), s.OfA.T(), s.OfB.T()} }

// Solve returns X. Its tangents solve the same equation, with the tangents of A X B + C at a fixed X
// in place of C.
func (s Stein) Solve(c Matrix) Matrix {
	x := s.sum(c.Constant())
	forcing := c
	if s.A.Lanes > 0 || s.B.Lanes > 0 {
		forcing = c.Plus(1, Product(s.A, x, s.B))
	}
	if forcing.Lanes > 0 {
		x.Tangent, x.Lanes = s.sum(forcing).Tangent, forcing.Lanes
	}
	return x
}

// sum returns Σ Aᵏ C Bᵏ for constant A and B. Each pass doubles the number of terms (Smith 1968).
func (s Stein) sum(c Matrix) Matrix {
	x := c.Clone()
	for i := range min(len(s.OfA), len(s.OfB)) {
		x.AddProduct(Product(s.OfA[i], x), s.OfB[i])
	}
	return x
}
