package finite

import (
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// move is an entry of a matrix over the regimes.
type move struct{ from, to int }

// exponential computes exp(Q t) with its derivatives in some of the rates, by uniformisation:
//
//	exp(Q t) = Σ_m Poisson(m; λt) R^m,  R = I + Q/λ,
//
// for any λ, which is therefore held still in the derivatives. With λ the largest rate of leaving, no term
// is negative, so the smallest probabilities keep their relative accuracy and an impossible move is exactly
// 0. Equal rates, at which Q has no basis of eigenvectors, are no special case. The powers of R serve every t.
//
// A jet is a list of n × n matrices: a value, its derivative in each varied rate l, and then its second
// derivative in each pair of rates l ≥ m, as far as the order asks.
type exponential struct {
	n      int
	varied []move
	order  engine.Order

	// rates are those that pace, which is λ, jump, which is R, and powers were made from.
	rates []float64
	pace  float64
	jump  linearMatrix
	// powers has the jets of R⁰, R¹, … as its rows.
	powers             simd.Matrix
	weights, jet, next []float64
}

// linearMatrix is a matrix that is linear in the rates. Its slope in varied rate l is enter[l] at that
// move's entry, and leave[l] on the diagonal of the same row.
type linearMatrix struct{ values, enter, leave []float64 }

func newExponential(n int, varied []move, order engine.Order) *exponential {
	e := &exponential{n: n, varied: varied, order: order}
	e.jump = e.newLinearMatrix()
	parts := [...]int{1, 1 + len(varied), e.pair(len(varied), 0)}[order]
	e.jet, e.next = make([]float64, parts*n*n), make([]float64, parts*n*n)
	return e
}

func (e *exponential) newLinearMatrix() linearMatrix {
	return linearMatrix{make([]float64, e.n*e.n), make([]float64, len(e.varied)), make([]float64, len(e.varied))}
}

// pair is the place in a jet of the second derivative in two rates.
func (e *exponential) pair(l, m int) int {
	l, m = max(l, m), min(l, m)
	return 1 + len(e.varied) + l*(l+1)/2 + m
}

// part returns one matrix of a jet.
func (e *exponential) part(jet []float64, i int) []float64 { return jet[i*e.n*e.n:][:e.n*e.n] }

// leastPace stands in for a λ of 0. Second derivatives divide by its square.
const leastPace = 1e-100

// setRates moves to the n × n rates of moves, whose diagonal is 0.
func (e *exponential) setRates(rates []float64) {
	if slices.Equal(rates, e.rates) {
		return
	}
	n := e.n
	e.rates = append(e.rates[:0], rates...)
	e.pace = leastPace
	for row := range slices.Chunk(rates, n) {
		e.pace = max(e.pace, simd.Sum(row))
	}
	simd.Scale(e.jump.values, 1/e.pace, rates)
	simd.Fill(e.jump.enter, 1/e.pace)
	simd.Fill(e.jump.leave, -1/e.pace)
	size := len(e.jet)
	e.powers = simd.Matrix{Data: simd.Resize(e.powers.Data, size), Rows: 1, Cols: size, Stride: size}
	clear(e.powers.Data)
	for i := range n {
		e.jump.values[i*n+i] = (e.pace - simd.Sum(rates[i*n:][:n])) / e.pace
		e.powers.Data[i*n+i] = 1
	}
}

const (
	// A time is halved until λt is at most mostJumps, and the result squared as often. Up to there a
	// further term of the sum costs less than a squaring.
	mostJumps = 8
	// Each squaring doubles the rounding error. Past mostHalvings it would reach 1e-7.
	mostHalvings = 30
	// lastWeight ends the sum, as a share of the weight of the longest way between two regimes.
	lastWeight = 1e-17
)

// over makes the jet that of exp(Q t), or NaN if t or a rate is out of range.
func (e *exponential) over(t float64) {
	jumps, halvings := e.pace*t, 0
	if !(jumps >= 0 && jumps <= mostJumps<<mostHalvings) {
		simd.Fill(e.jet, math.NaN())
		return
	}
	for ; jumps > mostJumps; halvings++ {
		jumps /= 2
	}
	// The longest way has n − 1 moves, and each derivative needs a jump more.
	longest := e.n - 1 + int(e.order)
	e.weights = append(e.weights[:0], math.Exp(-jumps))
	for m := 1; m <= longest || e.weights[m-1] > lastWeight*e.weights[longest]; m++ {
		e.weights = append(e.weights, e.weights[m-1]*jumps/float64(m))
	}
	for e.powers.Rows < len(e.weights) {
		e.multiply(e.next, e.powers.Row(e.powers.Rows-1), &e.jump)
		e.powers.Data = append(e.powers.Data, e.next...)
		e.powers.Rows++
	}
	sum, weights := simd.RowVector(e.jet), simd.RowVector(e.weights)
	simd.MatMul(&sum, &weights, &e.powers, false)
	for range halvings {
		e.square()
	}
}

// times multiplies the jet by a matrix on its right.
func (e *exponential) times(b *linearMatrix) {
	e.multiply(e.next, e.jet, b)
	e.jet, e.next = e.next, e.jet
}

// multiply sets dst to the jet of a·b.
func (e *exponential) multiply(dst, a []float64, b *linearMatrix) {
	n := e.n
	e.product(dst, a, b.values, false)
	addSlope := func(into, of, l int) {
		m, out, in := e.varied[l], e.part(dst, into), e.part(a, of)
		for row := 0; row < n*n; row += n {
			out[row+m.to] += b.enter[l] * in[row+m.from]
			out[row+m.from] += b.leave[l] * in[row+m.from]
		}
	}
	for l := 0; l < len(e.varied) && e.order > engine.Value; l++ {
		if b.enter[l] == 0 {
			continue
		}
		addSlope(1+l, 0, l)
		for m := 0; m < len(e.varied) && e.order == engine.Hessian; m++ {
			addSlope(e.pair(l, m), 1+m, l)
			if m == l {
				addSlope(e.pair(l, m), 1+m, l)
			}
		}
	}
}

// square replaces the jet with that of its square, by the product rule.
func (e *exponential) square() {
	value := e.part(e.jet, 0)
	e.product(e.next, e.jet, value, false)
	for i := 1; i < len(e.jet)/len(value); i++ {
		e.product(e.part(e.next, i), value, e.part(e.jet, i), true)
	}
	for l := 0; l < len(e.varied) && e.order == engine.Hessian; l++ {
		for m := range l + 1 {
			second, inL, inM := e.part(e.next, e.pair(l, m)), e.part(e.jet, 1+l), e.part(e.jet, 1+m)
			e.product(second, inL, inM, true)
			e.product(second, inM, inL, true)
		}
	}
	e.jet, e.next = e.next, e.jet
}

// product sets dst to each of the matrices in a times b, or adds that.
func (e *exponential) product(dst, a, b []float64, add bool) {
	stack := func(v []float64) simd.Matrix { return simd.Matrix{Data: v, Rows: len(v) / e.n, Cols: e.n, Stride: e.n} }
	out, left, right := stack(dst), stack(a), stack(b)
	simd.MatMul(&out, &left, &right, add)
}
