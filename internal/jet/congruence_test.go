package jet

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestCongruenceAgainstProducts(t *testing.T) {
	const rows, cols = 6, 5
	rng := rand.New(rand.NewPCG(4, 4))
	for _, lanes := range []int{0, 3} {
		x, dense, sparse := NewMatrix(cols, cols, lanes), NewMatrix(rows, cols, 0), make([][]Weight, rows)
		for _, numbers := range [][]float64{x.Value, x.Tangent} {
			for i := range numbers {
				numbers[i] = rng.NormFloat64()
			}
		}
		x.MirrorLower()
		// Row i has i weights, and the only one of row 1 is 1.
		for i := range rows {
			for _, j := range rng.Perm(cols)[:i] {
				dense.Value[i*cols+j] = 1 + float64(i-1)*rng.NormFloat64()
				sparse[i] = append(sparse[i], Weight{Column: j, Value: &dense.Value[i*cols+j]})
			}
		}
		var got Matrix
		got.SetCongruent(sparse, x, new(Vector))
		want := Product(dense, x, dense.T())
		if !floats.EqualApprox(got.Value, want.Value, 1e-12) || !floats.EqualApprox(got.Tangent, want.Tangent, 1e-12) {
			t.Errorf("with %d lanes got %v, want %v", lanes, got, want)
		}
	}
}
