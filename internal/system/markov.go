package system

import (
	"slices"

	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"

	"lmmd/internal/simd"
)

// leastOutflow is the least probability of leaving a regime by which it is safe to divide.
const leastOutflow = 1e-300

// StationaryLaw returns the stationary law of the n × n transition matrix p, or nil when it has more
// than one. It removes one regime at a time without subtracting (Grassmann, Taksar and Heyman), so
// the smallest probabilities keep their relative accuracy.
func StationaryLaw(p []float64, n int) []float64 {
	a := slices.Clone(p)
	order := make([]int, n)
	outflow := make([]float64, n)
	for i := range order {
		order[i] = i
	}
	for last := n - 1; last > 0; last-- {
		// The regime that is quickest to leave goes first, which leaves any absorbing one to the end.
		quickest := 0
		for at, i := range order[:last+1] {
			outflow[i] = 0
			for _, j := range order[:last+1] {
				if j != i {
					outflow[i] += a[i*n+j]
				}
			}
			if outflow[i] > outflow[order[quickest]] {
				quickest = at
			}
		}
		order[quickest], order[last] = order[last], order[quickest]
		gone := order[last]
		if !(outflow[gone] > leastOutflow) {
			return nil
		}
		for _, i := range order[:last] {
			for _, j := range order[:last] {
				a[i*n+j] += a[i*n+gone] * (a[gone*n+j] / outflow[gone])
			}
		}
	}
	law := make([]float64, n)
	law[order[0]] = 1
	for at := 1; at < n; at++ {
		j := order[at]
		for _, i := range order[:at] {
			law[j] += law[i] * a[i*n+j] / outflow[j]
		}
		simd.Scale(law, 1/simd.Sum(law), law)
	}
	return law
}

// Generator returns Q for the n × n rates of moves, or for their derivatives. It ignores their diagonal.
func Generator(rates []float64, n int) *mat.Dense {
	q := mat.NewDense(n, n, slices.Clone(rates))
	for i := range n {
		q.Set(i, i, 0)
		q.Set(i, i, -simd.Sum(q.RawRowView(i)))
	}
	return q
}

// FundamentalMatrix returns the n × n matrix Z by which the stationary law π of p answers a change of
// p. From π (I − p) = 0 follows dπ = π dp Z, where Z inverts I − p on the row vectors that sum to 0.
func FundamentalMatrix(p, law []float64) []float64 {
	n := len(law)
	a := mat.NewDense(n, n, nil)
	largest := 0.0
	for i := range n {
		outflow := 0.0
		for j := range n {
			if j != i {
				a.Set(i, j, -p[i*n+j])
				outflow += p[i*n+j]
			}
		}
		a.Set(i, i, outflow)
		largest = max(largest, outflow)
	}
	// Adding a multiple of π to each row changes nothing on those vectors, and makes I − p regular.
	for i := range n {
		simd.Axpy(a.RawRowView(i), largest, law)
	}
	// Dense.Inverse would also estimate the condition, at several times the cost. Ill condition is no
	// fault here: the chain is then all but reducible, and Z is large.
	z, pivots := a.RawMatrix(), make([]int, n)
	lapack64.Getrf(z, pivots)
	lapack64.Getri(z, pivots, make([]float64, n), n)
	return z.Data
}

// StationaryScore returns the vector s by which Σ_j weights_j log π_j changes with the matrix: its
// differential is Σ_ij π_i dp_ij s_j. z is the fundamental matrix.
func StationaryScore(law, z, weights []float64) []float64 {
	score := make([]float64, len(law))
	for to := range score {
		for j, mass := range law {
			if mass > 0 {
				score[to] += z[to*len(law)+j] * weights[j] / mass
			}
		}
	}
	return score
}
