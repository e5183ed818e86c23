package jet

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func random(rng *rand.Rand, rows, cols, lanes int, size float64) Matrix {
	m := NewMatrix(rows, cols, lanes)
	for _, numbers := range [][]float64{m.Value, m.Tangent} {
		for i := range numbers {
			numbers[i] = size * rng.NormFloat64()
		}
	}
	return m
}

// moved returns the values of m after a step along one lane.
func moved(m Matrix, lane int, step float64) Matrix {
	values := m.Constant().Clone()
	for i := range values.Value {
		values.Value[i] += step * m.At(i).Tangent[lane]
	}
	return values
}

func stein(a, b Matrix) Stein {
	ofA, _ := NewPowers(a)
	ofB, _ := NewPowers(b)
	return Stein{a, b, ofA, ofB}
}

func TestTangentsEqualDifferences(t *testing.T) {
	blank := func(like Matrix) Matrix { return NewMatrix(like.Rows, like.Cols, like.Lanes) }
	for name, f := range map[string]func(a, b Matrix) Matrix{
		"product": func(a, b Matrix) Matrix { return Product(a, b.T(), a) },
		"inverse": func(a, _ Matrix) Matrix { inverse, _ := Identity(a.Rows).Plus(1, a).Inverse(); return inverse },
		"Stein":   func(a, b Matrix) Matrix { return stein(a, b).Solve(a.Plus(2, b)) },
		"rows": func(a, b Matrix) Matrix {
			out, z := blank(a), &Sparse{Index: []int{a.Rows - 1}, Vector: b.Slice(0, 1)}
			out.AddOuter(a.Row(0), b.Row(0))
			out.Row(0).AddScaled(-2, b.At(0), a.Row(0))
			out.Row(0).AddSymmetricProduct(a.Plus(1, a.T()), b.Row(0))
			out.Row(0).AddRows(z, a)
			out.Row(0).AddSparse(3, a.At(0), z)
			out.At(0).AddDot(0.5, a.Vector, b.Vector)
			out.At(0).AddSparseDot(-1, z, a.Row(0))
			return out
		},
		"scalars": func(a, b Matrix) Matrix {
			out, positive := blank(a), Identity(a.Rows).Plus(1, b).At(0)
			out.At(0).SetReciprocalRoot(positive)
			out.At(0).Divide(positive)
			return out
		},
	} {
		for _, shape := range [][2]int{{1, 1}, {2, 7}, {5, 3}, {20, 9}} {
			rng, n, lanes := rand.New(rand.NewPCG(1, 2)), shape[0], shape[1]
			size := 0.3 / math.Sqrt(float64(n))
			a, b := random(rng, n, n, lanes, size), random(rng, n, n, lanes, size)
			got := f(a, b)
			for lane := range lanes {
				const step = 1e-6
				change := f(moved(a, lane, step), moved(b, lane, step)).Plus(-1, f(moved(a, lane, -step), moved(b, lane, -step)))
				for i, difference := range change.Value {
					if want := difference / (2 * step); !(math.Abs(got.At(i).Tangent[lane]-want) < 1e-7) {
						t.Fatalf("%s of size %d: tangent %d of element %d is %v, want %v", name, n, lane, i, got.At(i).Tangent[lane], want)
					}
				}
			}
		}
	}
}

func TestValues(t *testing.T) {
	const n = panel + 7
	rng := rand.New(rand.NewPCG(3, 4))
	a, b, c := random(rng, n, n, 0, 0.07), random(rng, n, n, 0, 0.07), random(rng, n, n, 0, 1)
	dense := func(m Matrix) *mat.Dense { return mat.NewDense(m.Rows, m.Cols, m.Value) }
	x := stein(a, b).Solve(c)
	var want mat.Dense
	want.Product(dense(a), dense(x), dense(b))
	want.Add(&want, dense(c))
	if !mat.EqualApprox(dense(x), &want, 1e-11) {
		t.Error("X is not A X B + C")
	}
	if _, stable := NewPowers(Identity(2)); stable {
		t.Error("the identity has vanishing powers")
	}
	if _, regular := NewMatrix(2, 2, 0).Inverse(); regular {
		t.Error("0 has an inverse")
	}
}
