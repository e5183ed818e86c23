package finite

import (
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// branching is the factor from histories to edges. It multiplies by the backward kernel, and carries
// the derivatives of the transition probabilities.
type branching struct {
	*shape
	transition *transition
	kernel     []float64
	// weighted is b times the kernel. flows and tangentFlows sum it against f and df over the edges
	// of each pair of regimes.
	weighted, flows, tangentFlows []float64
	// The arguments of package simd live here, which keeps them off the heap.
	out, left, right simd.Matrix
	in, by           simd.Operand
}

var zero = simd.Operand{Data: []float64{0}}

func (br *branching) Size() int { return br.edges }

func (br *branching) Apply(dst, src *simd.Matrix) {
	h := br.histories
	br.in = simd.Operand{Data: src.Data, RowStep: src.Stride, ColStep: 1}
	for j := range br.regimes {
		br.out = dst.View(0, src.Rows, j*h, h)
		br.by = simd.Operand{Data: br.kernel[j*h:], ColStep: 1}
		simd.MulAdd(&br.out, &br.in, &br.by, &zero)
	}
}

func (br *branching) Transpose(dst, b []float64) {
	clear(dst)
	for e := 0; e < br.edges; e += br.histories {
		kernel, b := br.kernel[e:][:len(dst)], b[e:][:len(dst)]
		for h := range dst {
			dst[h] += kernel[h] * b[h]
		}
	}
}

func (br *branching) Tangent(dst *simd.Matrix, f []float64) {
	for _, d := range br.transition.first {
		if br.run == 1 {
			dst.Data[d.a*dst.Stride+d.to*br.histories+d.from] += d.value * br.kernel[d.to*br.histories+d.from] * f[d.from]
			continue
		}
		e := d.to*br.histories + d.from*br.run
		out, kernel, f := dst.Row(d.a)[e:][:br.run], br.kernel[e:][:br.run], f[d.from*br.run:][:br.run]
		for h := range out {
			out[h] += d.value * kernel[h] * f[h]
		}
	}
}

func (br *branching) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if len(br.transition.first) == 0 {
		return
	}
	br.weighted = simd.Resize(br.weighted, br.edges)
	simd.Mul(br.weighted, br.kernel, b)
	vector := simd.RowVector(f)
	br.flows = br.byPair(br.flows, &vector)
	for _, d := range br.transition.first {
		sums.Gradient[d.a] += d.value * br.flows[d.from*br.regimes+d.to]
	}
	if df == nil {
		return
	}
	for _, d := range br.transition.second {
		d.addSecond(sums, d.value*br.flows[d.from*br.regimes+d.to])
	}
	br.tangentFlows = br.byPair(br.tangentFlows, df)
	for _, d := range br.transition.first {
		if br.run == 1 && br.weighted[d.to*br.regimes+d.from] == 0 {
			continue // the data rule the move out
		}
		half := sums.Half[d.a*df.Rows:][:df.Rows]
		for i, flow := range br.tangentFlows[(d.from*br.regimes+d.to)*df.Rows:][:df.Rows] {
			half[i] += d.value * flow
		}
	}
}

// byPair sums weighted times each row of rows over the edges of each pair of regimes. The result
// is indexed by the regime left, the regime entered, and the row.
func (br *branching) byPair(dst []float64, rows *simd.Matrix) []float64 {
	n := br.regimes
	dst = simd.Resize(dst, n*n*rows.Rows)
	for from := range n {
		if br.run == 1 {
			for to := range n {
				out, weight := dst[(from*n+to)*rows.Rows:][:rows.Rows], br.weighted[to*n+from]
				for r := range out {
					out[r] = weight * rows.Data[r*rows.Stride+from]
				}
			}
			continue
		}
		br.out = simd.Matrix{Data: dst[from*n*rows.Rows:], Rows: n, Cols: rows.Rows, Stride: rows.Rows}
		br.left = simd.Matrix{Data: br.weighted[from*br.run:], Rows: n, Cols: br.run, Stride: br.histories}
		br.right = rows.View(0, rows.Rows, from*br.run, br.run)
		simd.MatMulT(&br.out, &br.left, &br.right, false)
	}
	return dst
}

// addSecond adds a term to the second derivative in d's two parameters.
func (d derivative) addSecond(sums *recursion.Sums, term float64) {
	if d.a == d.b {
		term /= 2
	}
	sums.Half[d.a*len(sums.Gradient)+d.b] += term
}

// merging is the factor from edges to histories: it sums over the oldest regime.
type merging struct {
	recursion.Constant
	*shape
}

func (m *merging) Size() int { return m.histories }

func (m *merging) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		sumGroups(dst.Row(r), src.Row(r), m.regimes)
	}
}

func (m *merging) Transpose(dst, b []float64) {
	for oldest := range m.regimes {
		for h, value := range b {
			dst[h*m.regimes+oldest] = value
		}
	}
}

// sumGroups sets dst[h] to the sum of group h of src, whose groups have n elements each.
func sumGroups(dst, src []float64, n int) {
	for h := range dst {
		dst[h] = src[h*n]
	}
	for i := 1; i < n; i++ {
		for h := range dst {
			dst[h] += src[h*n+i]
		}
	}
}
