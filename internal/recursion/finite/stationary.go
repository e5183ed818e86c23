package finite

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// Stationary returns the stationary law of the n × n transition matrix p, or nil when it has more
// than one. It removes one regime at a time without subtracting (Grassmann, Taksar and Heyman), so
// the smallest probabilities keep their relative accuracy.
func Stationary(p []float64, n int) []float64 {
	var (
		a       = slices.Clone(p)
		order   = make([]int, n)
		outflow = make([]float64, n)
	)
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
		if !(outflow[gone] > 1e-300) {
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

// Settler returns the n × n matrix Z by which the stationary law π of p answers a change of p. From
// π (I − p) = 0 follows dπ = π dp Z, where Z inverts I − p on the row vectors that sum to 0.
func Settler(p, law []float64) []float64 {
	var (
		n       = len(law)
		a       = mat.NewDense(n, n, nil)
		largest = 0.0
	)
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
	var z mat.Dense
	// The only error is a warning of ill condition: the chain is all but reducible, and Z is large.
	_ = z.Inverse(a)
	return z.RawMatrix().Data
}

// origin is the factor of the first step, which turns the vector [1] into the initial law.
type origin struct {
	*shape
	// units is 1 at each history that is possible.
	units []float64
	// law is the stationary law, which lies on the histories that have only a newest regime. It is
	// nil when the chain resumes from a snapshot, which does not depend on θ.
	law   []float64
	moves *moves
	// settler is Z, and change holds dπ for each free parameter.
	settler []float64
	change  simd.Matrix
}

// differentiate computes the derivatives of the stationary law, once moves has those of row 0.
func (o *origin) differentiate() {
	n, free := o.regimes, len(o.moves.free)
	o.settler = Settler(o.moves.p, o.law)
	o.change = simd.Matrix{Data: simd.Resize(o.change.Data, free*n), Rows: free, Cols: n, Stride: n}
	clear(o.change.Data)
	for _, d := range o.moves.first {
		simd.Axpy(o.change.Row(d.a), o.law[d.from]*o.absolute(d), o.settler[d.to*n:][:n])
	}
}

func (o *origin) absolute(d slope) float64 { return d.value * o.moves.p[d.from*o.regimes+d.to] }

func (o *origin) Size() int { return o.histories }

func (o *origin) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Scale(dst.Row(r), src.Row(r)[0], o.units)
	}
}

func (o *origin) Transpose(dst, b []float64) { dst[0] = simd.Dot(o.units, b) }

func (o *origin) Tangent(dst *simd.Matrix, f []float64) {
	for j, mass := range o.law {
		for a := 0; mass > 0 && a < dst.Rows; a++ {
			dst.Row(a)[j*o.run] += f[0] * o.change.Row(a)[j] / mass
		}
	}
}

// Accumulate uses d²π = (π d²p + dπ dp + dπ dp) Z. Nothing comes before the origin, so df is 0.
func (o *origin) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if o.law == nil {
		return
	}
	n, free := o.regimes, len(sums.Gradient)
	worth := make([]float64, n)
	for i := range n {
		for j, mass := range o.law {
			if mass > 0 {
				worth[i] += o.settler[i*n+j] * f[0] * b[j*o.run] / mass
			}
		}
	}
	for _, d := range o.moves.first {
		gain := o.absolute(d) * worth[d.to]
		sums.Gradient[d.a] += o.law[d.from] * gain
		for other := 0; df != nil && other < free; other++ {
			sums.Half[d.a*free+other] += o.change.Row(other)[d.from] * gain
		}
	}
	for i := 0; df != nil && i < len(o.moves.second); i++ {
		d := o.moves.second[i]
		d.addSecond(sums, o.law[d.from]*o.absolute(d)*worth[d.to])
	}
}
