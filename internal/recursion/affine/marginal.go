package affine

import (
	"math"
	"sort"

	"lmmd/internal/simd"
)

// marginal reads quadrature weights as a law. Its moments are those of the weights. Its
// distribution function is their band-limited interpolant, summed and made monotone. That spreads
// a law which is narrower than the gap between nodes, so it is then shrunk to those moments.
type marginal struct {
	basis   *basis
	floor   float64
	weights []float64
	// edges divide each node's cell into parts. cumulative is the distribution function there,
	// when it is not empty.
	edges, cumulative []float64
	// shrink maps a value of V under cumulative to one under the law.
	shrink linear
	// integrator takes weights to the distribution function.
	integrator simd.Matrix
	isotonic   isotonic
}

// parts is the number of parts in a cell, over each of which the density is taken as constant.
const parts = 8

func (m *marginal) reset(weights []float64) {
	m.weights = weights
	m.cumulative = m.cumulative[:0]
}

func (m *marginal) prepare() {
	const window = 3 // wider than the basis's, since no later step magnifies these ripples
	n := len(m.weights)
	m.integrator = simd.NewMatrix(n, n*parts+1)
	for i := range n*parts + 1 {
		m.edges = append(m.edges, m.basis.at(float64(i)/parts))
	}
	for j := range n {
		row, node := m.integrator.Row(j), float64(j)+0.5
		for i := range n * parts {
			// What would spill over either end of the box is reflected.
			t := (float64(i) + 0.5) / parts
			row[i+1] = row[i] + windowedSinc(t-node, window) + windowedSinc(t+node, window) + windowedSinc(float64(2*n)-t-node, window)
		}
		simd.Scale(row, 1/row[n*parts], row)
	}
}

// distribution returns the distribution function at the edges.
func (m *marginal) distribution() []float64 {
	if m.edges == nil {
		m.prepare()
	}
	if len(m.cumulative) == 0 {
		m.cumulative = simd.Resize(m.cumulative, len(m.edges))
		combine(m.cumulative, m.weights, &m.integrator)
		m.isotonic.monotone(m.cumulative)
		m.matchMoments()
	}
	return m.cumulative
}

func (m *marginal) matchMoments() {
	const leastRatio = 1e-6 // keeps the density finite
	mean, sd := m.basis.moments(m.weights)
	var first, second float64
	for i, right := range m.edges[1:] {
		mass := m.cumulative[i+1] - m.cumulative[i]
		middle, width := (m.edges[i]+right)/2-mean, right-m.edges[i]
		first += mass * middle
		second += mass * (middle*middle + width*width/12)
	}
	ratio := min(max(sd/math.Sqrt(second-first*first), leastRatio), 1)
	m.shrink = linear{mean - ratio*(mean+first), ratio}
}

// state returns the state that users see at a position, given in parts.
func (m *marginal) state(position float64) float64 {
	return m.floor + max(m.shrink.at(m.basis.at(position/parts)), 0)
}

// isotonic is the scratch space of an isotonic regression, by pooling adjacent violators.
type isotonic struct{ sums, counts []float64 }

// monotone turns running sums of signed weights, from 0 up to a positive total, into the nearest
// distribution function in least squares. That keeps the mean, which cutting off the negative
// weights would not.
func (p *isotonic) monotone(running []float64) {
	p.sums, p.counts = p.sums[:0], p.counts[:0]
	total := running[len(running)-1]
	for _, value := range running {
		sum, count := value/total, 1.0
		for top := len(p.sums) - 1; top >= 0 && p.sums[top]*count > sum*p.counts[top]; top-- {
			sum, count = sum+p.sums[top], count+p.counts[top]
			p.sums, p.counts = p.sums[:top], p.counts[:top]
		}
		p.sums, p.counts = append(p.sums, sum), append(p.counts, count)
	}
	rest := running
	for i, count := range p.counts {
		simd.Fill(rest[:int(count)], min(max(p.sums[i]/count, 0), 1))
		rest = rest[int(count):]
	}
	running[0], running[len(running)-1] = 0, 1
}

func (m *marginal) Moments() (mean, sd float64) {
	mean, sd = m.basis.moments(m.weights)
	return m.floor + mean, sd
}

// locate returns the interval of a distribution function in which it reaches p, and how far
// along the interval that is.
func locate(cumulative []float64, p float64) (i int, fraction float64) {
	const aboveZero = 1e-300 // skips the intervals that have no mass
	p = min(max(p, aboveZero), 1)
	i = sort.SearchFloat64s(cumulative, p) - 1
	return i, (p - cumulative[i]) / (cumulative[i+1] - cumulative[i])
}

func (m *marginal) Quantile(p float64) float64 {
	i, fraction := locate(m.distribution(), p)
	return m.state(float64(i) + fraction)
}

func (m *marginal) Range() (lo, hi float64) {
	const tail = 1e-6 // further out, the distribution function is mostly ripple
	return m.Quantile(tail), m.Quantile(1 - tail)
}

// part returns the middle of part i, and the mean density over it.
func (m *marginal) part(i int) (middle, density float64) {
	return (m.edges[i] + m.edges[i+1]) / 2, (m.cumulative[i+1] - m.cumulative[i]) / (m.edges[i+1] - m.edges[i])
}

// Density interpolates linearly between the middles of the parts.
func (m *marginal) Density(x float64) float64 {
	last := len(m.distribution()) - 2
	x = (x - m.floor - m.shrink.intercept) / m.shrink.slope
	if !(m.edges[0] <= x && x <= m.edges[last+1]) {
		return 0
	}
	i := sort.Search(last, func(i int) bool { middle, _ := m.part(i); return middle >= x })
	right, atRight := m.part(i)
	if i == 0 || x > right {
		return atRight / m.shrink.slope
	}
	left, atLeft := m.part(i - 1)
	return (atLeft + (atRight-atLeft)*(x-left)/(right-left)) / m.shrink.slope
}

// Mode is the peak of a parabola through the densest part and its neighbours. It is that of the
// interpolant, which flattens a true peak that is narrower than the gap between nodes.
func (m *marginal) Mode() float64 {
	// The tails are ignored, where the parts can be so narrow that a negligible mass has a high density.
	const tail = 0.005
	from, _ := locate(m.distribution(), tail)
	to, _ := locate(m.cumulative, 1-tail)
	best, highest := from, 0.0
	for i := from; i <= to; i++ {
		if _, density := m.part(i); density > highest {
			best, highest = i, density
		}
	}
	shift := 0.0
	if best > from && best < to {
		_, left := m.part(best - 1)
		_, right := m.part(best + 1)
		shift = (right - left) / (2 * (2*highest - left - right))
	}
	return m.state(float64(best) + 0.5 + shift)
}
