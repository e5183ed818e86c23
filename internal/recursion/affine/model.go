// Package affine runs the recursion for models that are known by their conditional transform,
//
//	E[exp(u·V_k + z·Y_k) | V_{k-1} = v] = exp(A(u, z) + B(u, z)·v),
//
// where the state V is not negative (Corollary 2 of Huang, Li and Yao). It knows no family by name.
//
// The law of the state can be singular: it may have an atom, or a density that is infinite at 0.
// The likelihood of later rows, as a function of the state, is smooth all the same. So the
// recursion interpolates that backward function, with a local basis function ℓ_j for each node v_j,
// and the step is
//
//	M(y)[i][j] = E[ℓ_j(V_k) δ(Y_k − y) | V_{k-1} = v_i].
//
// A filtered vector holds the means of the ℓ_j. These are quadrature weights for the filtered law:
// they sum to 1, and some may be slightly negative.
//
// Each ℓ_j is a sum of exponentials (basis), so the transform gives its mean. Integrating over z
// along a vertical line (rule, contour) leaves the density in y. M is computed at a few values of y
// for each θ, and interpolated between them (table). Lines away from the imaginary axis keep the
// relative accuracy of extreme observations. The process chooses all of these for each θ, and
// checks its choice against a finer one.
package affine

import (
	"fmt"
	"math"
	"math/cmplx"

	"lmmd/internal/engine"
	"lmmd/internal/formula/tape"
	"lmmd/internal/simd"
	"lmmd/internal/system"

	"gonum.org/v1/gonum/integrate/quad"
)

// Model is an affine model bound to data.
type Model struct {
	// Y holds the observations, NaN where missing.
	Y []float64
	// Counts is true when they are whole numbers from 0 up, and false when they have a density.
	// Either way, their characteristic function must not revive once it has died out.
	Counts bool
	// Step records A and B. They must hold for Re u <= 0, wherever Re z gives a finite mean.
	Step func(theta []tape.Expr, u, z tape.Expr, q system.Quadrature) (a, b tape.Expr)
	// Stationary records log E[exp(u·V)] under the stationary law.
	Stationary func(theta []tape.Expr, u tape.Expr, q system.Quadrature) tape.Expr
	// Check, when not nil, says why theta is outside the model, or returns "".
	Check func(theta []float64) string
	// Floor, when not nil, is the index of a parameter that is added to V to give the state that
	// users see.
	Floor *int
	// Extras are functions of that state whose means a Belief reports.
	Extras []func(state float64) float64
}

// Quadrature is the system.Quadrature of a level. Its zero value is the coarsest.
type Quadrature struct{ level level }

func legendre(points []system.Point, n int, from, to float64) []system.Point {
	at, weights := make([]float64, n), make([]float64, n)
	quad.Legendre{}.FixedLocations(at, weights, from, to)
	for i := range at {
		points = append(points, system.Point{At: at[i], Weight: weights[i]})
	}
	return points
}

// Interval integrates over the time from an event to the end of a step of length dt, in which
// the state decays at the given rate. The nodes crowd toward 0.
func (q Quadrature) Interval(dt, rate float64) []system.Point {
	var (
		n      = 5 + int(q.level)
		end    = dt / max(1, rate*dt)
		points = legendre(nil, n, 0, 1)
	)
	for i, p := range points {
		points[i] = system.Point{At: end * p.At * p.At, Weight: 2 * end * p.At * p.Weight}
	}
	for ; end < dt; end *= 3 {
		points = legendre(points, n, end, min(3*end, dt))
	}
	return points
}

// Scales integrates over (0, 1) a function that varies on every scale near 0.
func (q Quadrature) Scales() []system.Point {
	var points []system.Point
	end := 1.0
	for ; end > 1e-9; end /= 3 {
		points = legendre(points, 6+int(q.level), end/3, end)
	}
	return legendre(points, 2, 0, end)
}

// Steps is the number of fourth-order Runge-Kutta steps for a span of time, given in units of
// the equation's shortest time scale.
func (q Quadrature) Steps(span float64) int {
	return int(math.Ceil((1 + 3*span) * math.Pow(1.4, float64(q.level))))
}

// transform is a recorded pair of exponents.
type transform struct {
	*tape.Tape
	a, b tape.Expr
}

// transforms records one step, and the stationary law as a step that forgets its start. With
// shifted, they are those of the state that users see.
func (m *Model) transforms(theta []float64, free []int, l level, shifted bool) (step, stationary *transform) {
	step, stationary = &transform{Tape: tape.New(theta, free)}, &transform{Tape: tape.New(theta, free)}
	step.a, step.b = m.Step(step.Theta, step.U, step.Z, Quadrature{l})
	stationary.a, stationary.b = m.Stationary(stationary.Theta, stationary.U, Quadrature{l}), stationary.Z.Scale(0)
	if shifted && m.Floor != nil {
		for _, t := range []*transform{step, stationary} {
			t.a = t.a.Add(t.U.Sub(t.b).Mul(t.Theta[*m.Floor]))
		}
	}
	return step, stationary
}

// each evaluates the exponents at every u, and calls visit after each batch us[from:to].
func (t *transform) each(us []complex128, z complex128, visit func(from, to int)) {
	for from := 0; from < len(us); from += t.Batch() {
		to := min(from+t.Batch(), len(us))
		t.Evaluate(us[from:to], z)
		visit(from, to)
	}
}

// fill sets a and b to the exponents at every u.
func (t *transform) fill(a, b, us []complex128, z complex128) {
	t.each(us, z, func(from, to int) {
		t.a.Values(a[from:to])
		t.b.Values(b[from:to])
	})
}

// exponent is A + B·v as a function of the state v.
type exponent struct{ a, b complex128 }

func (e exponent) at(v float64) complex128 { return e.a + scale(v, e.b) }

func (t *transform) at(u, z complex128) exponent {
	var a, b [1]complex128
	t.fill(a[:], b[:], []complex128{u}, z)
	return exponent{a[0], b[0]}
}

func scale(k float64, x complex128) complex128 { return complex(k*real(x), k*imag(x)) }

func finite(x complex128) bool { return !cmplx.IsNaN(x) && !cmplx.IsInf(x) }

func newMatrix(rows, cols int) simd.Matrix {
	return simd.Matrix{Data: simd.Aligned(rows * cols), Rows: rows, Cols: cols, Stride: cols}
}

// reshape gives m a new shape with arbitrary contents, in its own memory when that is enough.
func reshape(m *simd.Matrix, rows, cols int) {
	*m = simd.Matrix{Data: simd.Resize(m.Data, rows*cols), Rows: rows, Cols: cols, Stride: cols}
}

func transpose(m *simd.Matrix) simd.Matrix {
	t := newMatrix(m.Cols, m.Rows)
	for r := range m.Rows {
		for c, value := range m.Row(r) {
			t.Data[c*t.Stride+r] = value
		}
	}
	return t
}

// unusable explains why the likelihood cannot be computed at the parameters in hand.
func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", engine.ErrUnusable, fmt.Sprintf(format, args...))
}
