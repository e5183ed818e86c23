package affine

import (
	"lmmd/internal/formula/tape"
	"lmmd/internal/system"
)

// transform is the exponents A and B at one θ, as formulas in u and z.
type transform struct {
	*tape.Tape
	a, b tape.Expr
}

// newTransforms records one step, and the stationary law as a step that forgets its start: B = 0.
func newTransforms(model *system.Affine, theta []float64, free []int, l level) (step, stationary *transform) {
	step, stationary = &transform{Tape: tape.New(theta, free)}, &transform{Tape: tape.New(theta, free)}
	step.a, step.b = model.Step(step.Theta, step.U, step.Z, Quadrature{l})
	stationary.a = model.Stationary(stationary.Theta, stationary.U, Quadrature{l})
	stationary.b = stationary.Z.Scale(0)
	return step, stationary
}

// shift makes t the transform of V + θ[floor], by adding (u − B)·θ[floor] to A.
func (t *transform) shift(floor int) { t.a = t.a.Add(t.U.Sub(t.b).Mul(t.Theta[floor])) }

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

func (t *transform) at(u, z complex128) exponent {
	var a, b [1]complex128
	t.fill(a[:], b[:], []complex128{u}, z)
	return exponent{a[0], b[0]}
}

// exponent is A + B·v as a function of the state v.
type exponent struct{ a, b complex128 }

func (e exponent) at(v float64) complex128 { return e.a + scale(v, e.b) }

func scale(k float64, x complex128) complex128 { return complex(k*real(x), k*imag(x)) }
