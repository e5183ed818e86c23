package affine

import (
	"math"
	"sort"

	"lmmd/internal/simd"
)

// marginal reads quadrature weights as a law. Its moments are those of the weights. Its
// distribution function is their band-limited interpolant, summed and made monotone. That spreads
// a law which is narrower than the gap between nodes, so it is then drawn in to those moments.
type marginal struct {
	basis   *basis
	floor   float64
	weights []float64
	// edges divide each node's cell into parts. cumulative is the distribution function there,
	// when it is not empty.
	edges, cumulative []float64
	// drawnIn maps a value of V under cumulative to one under the law.
	drawnIn line
	// integrator takes weights to the distribution function.
	integrator simd.Matrix
	pool       pool
}

// parts is the number of parts in a cell.
const parts = 8

func (m *marginal) reset(b *basis, floor float64, weights []float64) {
	m.basis, m.floor, m.weights, m.cumulative = b, floor, weights, m.cumulative[:0]
}

func (m *marginal) prepare() {
	const window = 3
	n := len(m.weights)
	m.integrator = newMatrix(n, n*parts+1)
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
		dst, weights := simd.RowVector(m.cumulative), simd.RowVector(m.weights)
		simd.MatMul(&dst, &weights, &m.integrator, false)
		m.pool.monotone(m.cumulative)
		m.matchMoments()
	}
	return m.cumulative
}

func (m *marginal) matchMoments() {
	mean, sd := m.Moments()
	mean -= m.floor
	var first, second float64
	for i, right := range m.edges[1:] {
		mass, middle, width := m.cumulative[i+1]-m.cumulative[i], (m.edges[i]+right)/2-mean, right-m.edges[i]
		first, second = first+mass*middle, second+mass*(middle*middle+width*width/12)
	}
	// The least ratio keeps the density finite.
	ratio := min(max(sd/math.Sqrt(second-first*first), 1e-6), 1)
	m.drawnIn = line{mean - ratio*(mean+first), ratio}
}

// state returns the state that users see at a position, given in parts.
func (m *marginal) state(position float64) float64 {
	return m.floor + max(m.drawnIn.at(m.basis.at(position/parts)), 0)
}

// pool is the scratch space of monotone.
type pool struct{ sums, counts []float64 }

// monotone turns running sums of signed weights, from 0 up to a positive total, into the nearest
// distribution function in least squares. That keeps the mean, which cutting off the negative
// weights would not.
func (p *pool) monotone(running []float64) {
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
	total, variance := simd.Sum(m.weights), 0.0
	mean = simd.Dot(m.weights, m.basis.nodes) / total
	for j, v := range m.basis.nodes {
		variance += m.weights[j] * (v - mean) * (v - mean)
	}
	return m.floor + mean, math.Sqrt(max(variance/total, 0))
}

// locate returns the interval of a distribution function in which it reaches p, and how far
// along the interval that is.
func locate(cumulative []float64, p float64) (i int, fraction float64) {
	p = min(max(p, 1e-300), 1)
	i = sort.SearchFloat64s(cumulative, p) - 1
	return i, (p - cumulative[i]) / (cumulative[i+1] - cumulative[i])
}

func (m *marginal) Quantile(p float64) float64 {
	i, fraction := locate(m.distribution(), p)
	return m.state(float64(i) + fraction)
}

func (m *marginal) Range() (lo, hi float64) { return m.Quantile(1e-6), m.Quantile(1 - 1e-6) }

// part returns the middle of part i, and the mean density over it.
func (m *marginal) part(i int) (middle, density float64) {
	return (m.edges[i] + m.edges[i+1]) / 2, (m.cumulative[i+1] - m.cumulative[i]) / (m.edges[i+1] - m.edges[i])
}

func (m *marginal) Density(x float64) float64 {
	last := len(m.distribution()) - 2
	if x = (x - m.floor - m.drawnIn.intercept) / m.drawnIn.slope; !(m.edges[0] <= x && x <= m.edges[last+1]) {
		return 0
	}
	i := sort.Search(last, func(i int) bool { middle, _ := m.part(i); return middle >= x })
	right, atRight := m.part(i)
	if i == 0 || x > right {
		return atRight / m.drawnIn.slope
	}
	left, atLeft := m.part(i - 1)
	return (atLeft + (atRight-atLeft)*(x-left)/(right-left)) / m.drawnIn.slope
}

// Mode ignores the outermost half percent on either side, where the parts are so narrow that a
// negligible mass can have a high density.
func (m *marginal) Mode() float64 {
	from, _ := locate(m.distribution(), 0.005)
	to, _ := locate(m.cumulative, 0.995)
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
