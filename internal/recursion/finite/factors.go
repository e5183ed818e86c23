package finite

import (
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// spread is the factor from histories to edges. It carries the whole weight of each edge, and the
// derivatives of the transition probabilities.
type spread struct {
	*shape
	moves   *moves
	weights []float64
	// weighted is b times the weights. flows and tangentFlows sum it against f and df over the edges
	// of each pair of regimes.
	weighted, flows, tangentFlows []float64
	// The kernels' arguments live here, which keeps them off the heap.
	out, left, right simd.Matrix
	in, by           simd.Operand
}

var zero = simd.Operand{Data: []float64{0}}

func (s *spread) Size() int { return s.edges }

func (s *spread) Apply(dst, src *simd.Matrix) {
	h := s.histories
	s.in = simd.Operand{Data: src.Data, RowStep: src.Stride, ColStep: 1}
	for j := range s.regimes {
		s.out, s.by = dst.View(0, src.Rows, j*h, h), simd.Operand{Data: s.weights[j*h:], ColStep: 1}
		simd.MulAdd(&s.out, &s.in, &s.by, &zero)
	}
}

func (s *spread) Transpose(dst, b []float64) {
	clear(dst)
	for e := 0; e < s.edges; e += s.histories {
		weights, b := s.weights[e:][:len(dst)], b[e:][:len(dst)]
		for h := range dst {
			dst[h] += weights[h] * b[h]
		}
	}
}

func (s *spread) Tangent(dst *simd.Matrix, f []float64) {
	for _, d := range s.moves.first {
		e := d.to*s.histories + d.from*s.run
		out, weights, f := dst.Row(d.a)[e:][:s.run], s.weights[e:][:s.run], f[d.from*s.run:][:s.run]
		for h := range out {
			out[h] += d.value * weights[h] * f[h]
		}
	}
}

func (s *spread) Accumulate(sums *recursion.Sums, b, f []float64, df *simd.Matrix) {
	if len(s.moves.first) == 0 {
		return
	}
	s.weighted = simd.Resize(s.weighted, s.edges)
	simd.Mul(s.weighted, s.weights, b)
	vector := simd.RowVector(f)
	s.flows = s.byPair(s.flows, &vector)
	for _, d := range s.moves.first {
		sums.Gradient[d.a] += d.value * s.flows[d.from*s.regimes+d.to]
	}
	if df == nil {
		return
	}
	for _, d := range s.moves.second {
		d.addSecond(sums, d.value*s.flows[d.from*s.regimes+d.to])
	}
	s.tangentFlows = s.byPair(s.tangentFlows, df)
	for _, d := range s.moves.first {
		half := sums.Half[d.a*df.Rows:][:df.Rows]
		for i, flow := range s.tangentFlows[(d.from*s.regimes+d.to)*df.Rows:][:df.Rows] {
			half[i] += d.value * flow
		}
	}
}

// byPair sums weighted times each row of rows over the edges of each pair of regimes. The result
// is indexed by the regime left, the regime entered, and the row.
func (s *spread) byPair(dst []float64, rows *simd.Matrix) []float64 {
	n := s.regimes
	dst = simd.Resize(dst, n*n*rows.Rows)
	for from := range n {
		if s.run == 1 {
			for to := range n {
				out, weight := dst[(from*n+to)*rows.Rows:][:rows.Rows], s.weighted[to*n+from]
				for r := range out {
					out[r] = weight * rows.Data[r*rows.Stride+from]
				}
			}
			continue
		}
		s.out = simd.Matrix{Data: dst[from*n*rows.Rows:], Rows: n, Cols: rows.Rows, Stride: rows.Rows}
		s.left = simd.Matrix{Data: s.weighted[from*s.run:], Rows: n, Cols: s.run, Stride: s.histories}
		s.right = rows.View(0, rows.Rows, from*s.run, s.run)
		simd.MatMulT(&s.out, &s.left, &s.right, false)
	}
	return dst
}

// addSecond adds a term to the second derivative in d's two parameters.
func (d slope) addSecond(sums *recursion.Sums, term float64) {
	if d.a == d.b {
		term /= 2
	}
	sums.Half[d.a*len(sums.Gradient)+d.b] += term
}

// gather is the factor from edges to histories: it sums over the oldest regime.
type gather struct {
	recursion.Constant
	*shape
}

func (g *gather) Size() int { return g.histories }

func (g *gather) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		sumGroups(dst.Row(r), src.Row(r), g.regimes)
	}
}

func (g *gather) Transpose(dst, b []float64) {
	for oldest := range g.regimes {
		for h, value := range b {
			dst[h*g.regimes+oldest] = value
		}
	}
}

// sumGroups sets dst[h] to the sum of group h of src, whose groups have n elements each.
func sumGroups(dst, src []float64, n int) {
	for h := range dst {
		dst[h] = src[h*n] + src[h*n+1]
	}
	for i := 2; i < n; i++ {
		for h := range dst {
			dst[h] += src[h*n+i]
		}
	}
}
