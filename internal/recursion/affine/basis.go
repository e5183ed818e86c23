package affine

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// basis holds one function of the state for each node, as the sum of exponentials (2). In real terms,
//
//	ℓ_j(v) = Σ_m C[2m][j]·Re e^{u_m v} + C[2m+1][j]·Im e^{u_m v}
//
// An affine transform gives the conditional mean of each exponential, and so of ℓ_j.
type basis struct {
	// nodes rise.
	nodes []float64
	// exponents are the u_m. They start with 0 and rise in modulus.
	exponents    []complex128
	coefficients simd.Matrix
	// logSizes holds the logarithm of the largest coefficient of each exponential.
	logSizes []float64
	// transposed is the transpose of coefficients.
	transposed simd.Matrix
	// at gives the state at a position: node j is at j + ½.
	at func(t float64) float64
}

// finish derives the other fields from the coefficients.
func (b *basis) finish() *basis {
	b.transposed = transpose(&b.coefficients)
	for m := range b.exponents {
		largest := max(floats.Norm(b.coefficients.Row(2*m), math.Inf(1)), floats.Norm(b.coefficients.Row(2*m+1), math.Inf(1)))
		b.logSizes = append(b.logSizes, math.Log(largest))
	}
	return b
}

func transpose(m *simd.Matrix) simd.Matrix {
	t := simd.NewMatrix(m.Cols, m.Rows)
	for r := range m.Rows {
		for c, value := range m.Row(r) {
			t.Data[c*t.Stride+r] = value
		}
	}
	return t
}

// moments returns those of V under quadrature weights.
func (b *basis) moments(weights []float64) (mean, sd float64) {
	mean, variance := stat.PopMeanVariance(b.nodes, weights)
	return mean, math.Sqrt(max(variance, 0))
}

// sumRounding is the rounding error of the sum (2), relative to its largest coefficient: some ten ulps.
const sumRounding = 3e-15

// exponents returns damped complex exponents whose sums can follow the grid's basis functions.
//
// Where e^{uv} turns by π from one node to the next it has decayed by about e^{-damping}. More
// damping lets the exponents lie further apart, at the price of larger coefficients. The numbers
// below give the fewest exponents for which the misfit stays under ε, which a test checks.
func (g grid) exponents(l level) []complex128 {
	var (
		// digits is the accuracy aimed for, in powers of e.
		digits  = 2.5 - math.Log(l.epsilon())
		damping = min(digits/2.1, math.Log(l.epsilon()/1e-14))
		// The basis functions reach so many nodes past the box. The slowest decay must outlast the
		// highest of them, and the largest exponent resolve the lowest.
		reach   = 0.75 * l.window() * math.Sqrt(2*digits)
		slowest = 7 / g.at(float64(g.hi)+reach)
		largest = 2.5 * math.Pi / g.slope(max(float64(g.lo)-reach, 1))
		us      = []complex128{0}
	)
	for frequency := math.Pi * slowest / digits; cmplx.Abs(us[len(us)-1]) < largest; {
		// t is the position at which this frequency turns by π for each node.
		t := math.Asinh(math.Pi/(frequency*g.scale*g.step)) / (2 * g.step)
		decay := damping / g.at(t) / (1 + 0.6/math.Cosh(g.step*t))
		decay = max(slowest, min(decay, 0.65*frequency))
		us = append(us, complex(-decay, frequency))
		frequency += 2 * math.Pi * decay / digits
	}
	return us
}

// localBasis fits the grid's basis functions by least squares, over the whole half-line.
func localBasis(g grid, l level) *basis {
	const vanished = -50 // the logarithm of an exponential that rounding would lose
	b := &basis{exponents: g.exponents(l), at: func(t float64) float64 { return g.at(t + float64(g.lo)) }}
	for j := range g.size() {
		b.nodes = append(b.nodes, b.at(float64(j)+0.5))
	}
	var (
		points  = g.fittingPoints(b.exponents)
		terms   = 2 * len(b.exponents)
		columns = simd.NewMatrix(terms+g.size(), len(points)+terms)
		values  = make([]float64, g.size())
	)
	for i, t := range points {
		v := g.at(t)
		for m, u := range b.exponents {
			if real(u)*v > vanished {
				e := cmplx.Exp(u * complex(v, 0))
				columns.Row(2 * m)[i], columns.Row(2*m + 1)[i] = real(e), imag(e)
			}
		}
		g.cardinals(values, t, l.window())
		for j, value := range values {
			columns.Row(terms + j)[i] = value
		}
	}
	for m := range terms {
		// The ridge weighs the rounding error that large coefficients bring against the misfit.
		columns.Row(m)[len(points)+m] = sumRounding
	}
	b.coefficients = leastSquares(&columns, terms)
	return b.finish()
}

// fittingPoints returns positions close enough to follow every exponential until it has decayed:
// from where the fastest has barely moved to where the slowest is e⁻³⁵, at three or more to a node.
func (g grid) fittingPoints(exponents []complex128) []float64 {
	var (
		first  = g.position(0.1 / cmplx.Abs(exponents[len(exponents)-1]))
		last   = g.position(-35 / real(exponents[1]))
		points = []float64{0}
	)
	for t := first; t < last; t += min(0.3, t/30) {
		points = append(points, t)
	}
	return points
}

// leastSquares regresses, by Householder reflections, each row of m after the first terms on
// those first rows. It returns a column of coefficients for each. gonum's QR takes twice as long.
func leastSquares(m *simd.Matrix, terms int) simd.Matrix {
	for k := range terms {
		// The ridge's rows below this one are still zero in every column that has been reached.
		end := m.Cols - terms + k + 1
		pivot := m.Row(k)[k:end]
		norm := math.Copysign(math.Sqrt(simd.Dot(pivot, pivot)), pivot[0])
		pivot[0] += norm
		for r := k + 1; r < m.Rows; r++ {
			row := m.Row(r)[k:end]
			simd.Axpy(row, -simd.Dot(pivot, row)/(norm*pivot[0]), pivot)
		}
		pivot[0] = -norm
	}
	coefficients := simd.NewMatrix(terms, m.Rows-terms)
	for j := range coefficients.Cols {
		row := m.Row(terms + j)
		for k := terms - 1; k >= 0; k-- {
			c := row[k] / m.Row(k)[k]
			coefficients.Row(k)[j] = c
			simd.Axpy(row[:k], -c, m.Row(k)[:k])
		}
	}
	return coefficients
}

// fourierNodes is the number of nodes that integrate the products of Fourier modes up to an order.
func fourierNodes(order int) int { return 4*order + 24 }

// fourierBasis gives the paper's recursion (Corollary 2, and Proposition 3 with Fejér's weights).
// A vector holds the trigonometric polynomial at Chebyshev nodes, times their quadrature weights,
// so that summing over nodes is the integral over the box in the paper's Φ.
func fourierBasis(t *engine.Truncation) *basis {
	var (
		low, width = t.Box[0][0], t.Box[0][1] - t.Box[0][0]
		n          = fourierNodes(t.Order)
		b          = &basis{coefficients: simd.NewMatrix(2*(t.Order+1), n)}
	)
	b.at = func(t float64) float64 { return low + width*(1-math.Cos(math.Pi*t/float64(n)))/2 }
	for m := range t.Order + 1 {
		b.exponents = append(b.exponents, complex(0, 2*math.Pi*float64(m)/width))
	}
	for j := range n {
		v := b.at(float64(j) + 0.5)
		// The weight is that of Fejér's first quadrature rule.
		angle := math.Pi * (float64(j) + 0.5) / float64(n)
		weight := 1.0
		for k := 1.0; 2*k <= float64(n); k++ {
			weight -= 2 * math.Cos(2*k*angle) / (4*k*k - 1)
		}
		b.nodes = append(b.nodes, v)
		for m, u := range b.exponents {
			// Every mode but the constant stands for its conjugate too.
			share := weight / float64(n) * min(float64(m+1), 2)
			if t.Fejer {
				share *= 1 - float64(m)/float64(t.Order+1)
			}
			sin, cos := math.Sincos(imag(u) * v)
			b.coefficients.Row(2 * m)[j], b.coefficients.Row(2*m + 1)[j] = share*cos, share*sin
		}
	}
	return b.finish()
}
