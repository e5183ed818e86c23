package tape_test

import (
	"math"
	"math/cmplx"
	"testing"

	"lmmd/internal/formula/tape"
	"lmmd/internal/reference"
)

var (
	us      = []complex128{0, -0.3 + 2i, -1 - 0.5i}
	weights = []complex128{1 + 1i, -2, 0.5i}
)

const z = 0.2 + 0.7i

// record uses every operation, on operands that do and do not involve u.
func record(t *tape.Tape) tape.Expr {
	a, b, c := t.Theta[0], t.Theta[1], t.Theta[2]
	scalar := a.Mul(t.Z).Shift(1).Sqrt().Div(b).Plus(3, c.Mul(a))
	batched := t.U.Mul(a).Mul(c).Neg().Log1p().Sub(scalar.Mul(t.U).Expm1())
	return batched.Mul(batched).Add(scalar.Scale(0.5).Exp()).Mul(b.Add(t.U.Neg()).Inv())
}

func plain(theta []float64, u complex128) complex128 {
	a, b, c := complex(theta[0], 0), complex(theta[1], 0), complex(theta[2], 0)
	scalar := cmplx.Sqrt(a*z+1)/b + 3*c*a
	batched := cmplx.Log(1-u*a*c) - cmplx.Exp(scalar*u) + 1
	return (batched*batched + cmplx.Exp(scalar/2)) / (b - u)
}

func TestDerivativesMatchDifferences(t *testing.T) {
	theta, free := []float64{0.4, 1.3, 0.6}, []int{2, 0}
	objective := func(x []float64) (sum float64) {
		for i, u := range us {
			sum += real(weights[i] * plain([]float64{x[1], theta[1], x[0]}, u))
		}
		return sum
	}
	x := []float64{theta[2], theta[0]}
	wantGradient, wantHessian := reference.Gradient(objective, x, 1e-3), reference.Hessian(objective, x, 1e-3)
	check := func(what string, got, want float64) {
		t.Helper()
		if !(math.Abs(got-want) < 1e-7) {
			t.Errorf("%s is %v, want %v", what, got, want)
		}
	}

	recorded := tape.New(theta, free)
	out, values := record(recorded), make([]complex128, len(us))
	recorded.Evaluate(us, z)
	out.Values(values)
	check("the value", tape.RealDot(values, weights), objective(x))
	recorded.Differentiate()
	gradient, half := make([]float64, 2), make([]float64, 4)
	recorded.Reverse(gradient, half, tape.Seed{Output: out, Weights: weights})
	for i := range 2 {
		out.Derivatives(values, i)
		check("the forward derivative", tape.RealDot(values, weights), wantGradient[i])
		check("the reverse derivative", gradient[i], wantGradient[i])
		for j := range 2 {
			check("the second derivative", half[2*i+j]+half[2*j+i], wantHessian[2*i+j])
		}
	}
}

func TestSmallArgumentsKeepTheirDigits(t *testing.T) {
	const small = 1e-20 - 3e-20i
	recorded := tape.New(nil, nil)
	for _, out := range []tape.Expr{recorded.U.Expm1(), recorded.U.Log1p()} {
		got := make([]complex128, 1)
		recorded.Evaluate([]complex128{small}, 0)
		out.Values(got)
		if cmplx.Abs(got[0]/small-1) > 1e-15 {
			t.Errorf("got %v, want %v", got[0], small)
		}
	}
}

func TestValidWatchesPositiveNodes(t *testing.T) {
	recorded := tape.New(nil, nil)
	recorded.Z.Neg().Shift(1).Positive()
	for z, want := range map[complex128]bool{0.5: true, 2: false} {
		recorded.Evaluate(us, z)
		if recorded.Valid() != want {
			t.Errorf("at z = %v, Valid is not %v", z, want)
		}
	}
}

func TestLog1pAgreesWithTheLibrary(t *testing.T) {
	recorded, got := tape.New(nil, nil), make([]complex128, 1)
	out := recorded.U.Log1p()
	for _, size := range []float64{0.01, 0.1999, 0.2001, 0.9, 30} {
		for angle := 0.1; angle < 6.3; angle += 0.5 {
			x := cmplx.Rect(size, angle)
			recorded.Evaluate([]complex128{x}, 0)
			out.Values(got)
			if cmplx.Abs(got[0]-cmplx.Log(1+x)) > 1e-15 {
				t.Errorf("at %v: got %v, want %v", x, got[0], cmplx.Log(1+x))
			}
		}
	}
}
