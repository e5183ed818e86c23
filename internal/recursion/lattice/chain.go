package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// deep is a step that was surveyed in logarithms, because its densities span more than floating
// point can hold. Its kernel is divided by the predicted density, so that it gives all ones.
type deep struct {
	window
	logPredicted, logFiltered []float64
	// gauged is true when the step's vector is itself the filtered density divided by
	// exp(logFiltered), node by node.
	gauged bool
}

// on returns the part of values that lies on w.
func (d *deep) on(w window, values []float64) []float64 { return values[w.lo-d.lo:][:w.n] }

// gauge returns the logarithms that the vector of step k is divided by, or nil.
func (p *process) gauge(k int) []float64 {
	if len(p.deep) > 0 {
		if d := p.deep[k-p.first]; d != nil && d.gauged {
			return d.on(p.steps[k-p.first].window, d.logFiltered)
		}
	}
	return nil
}

func (p *process) Span() (first, end int) { return p.first, p.end }

func (p *process) Size(k int) int { return p.steps[k-p.first].n }

// before returns the window of the step before k.
func (p *process) before(k int) window {
	if k == p.first {
		return p.origin
	}
	return p.steps[k-1-p.first].window
}

// moveAt returns the move into step k, which is the chain's first or not.
func (p *process) moveAt(k int, first bool) *move {
	if first && p.opener != nil {
		return p.opener
	}
	if p.joint != nil && k >= 0 {
		for i := range p.sys.Observations {
			if p.sys.Present(i, k) && p.sys.Observations[i].Joint() {
				return p.joint
			}
		}
	}
	return p.plain
}

// usual returns the form in which m is evaluated outside deep steps.
func (p *process) usual(m *move) form {
	if p.narrow && m != p.opener {
		return bandpass
	}
	return direct
}

func (p *process) Step(k int, order engine.Order) (*recursion.Step, error) {
	s, out := &p.steps[k-p.first], &p.current
	out.Factors, out.LogScale, out.Weights = out.Factors[:0], s.shift, nil
	if k == p.first && p.resume != nil {
		p.resume.slice(s.window)
		out.Factors = append(out.Factors, p.resume)
		return out, nil
	}
	m := p.moveAt(k, k == p.first)
	if len(p.deep) > 0 && p.deep[k-p.first] != nil {
		if p.leadsIn(k) {
			out.LogScale = 0
		}
		return out, p.deepStep(k, m, order)
	}
	if err := p.link.prepare(m, p.usual(m), order, k, p.before(k), s.window); err != nil {
		return nil, err
	}
	if out.Factors = append(out.Factors, &p.link); p.kept && s.density != nil {
		out.Factors = p.observer.FactorsWith(out.Factors, k, p.observe(s.window), s.density, order)
	} else if k >= 0 {
		out.Factors = p.observer.Factors(out.Factors, k, p.observe(s.window), s.n, s.shift, order)
	}
	if p.leadsIn(k) {
		out.LogScale = -s.shift
	} else if len(out.Factors) == 1 {
		out.LogScale = 0
	}
	return out, nil
}

// leadsIn reports whether step k only approaches the stationary law. Such a step is scaled to keep
// its mass, or what heavy tails lose at each one would add up.
func (p *process) leadsIn(k int) bool { return k < 0 && p.opener == nil && p.resume == nil }

func (p *process) deepStep(k int, m *move, order engine.Order) error {
	d, from, to, out := p.deep[k-p.first], p.before(k), p.steps[k-p.first].window, &p.current
	p.product = simd.Resize(p.product, from.n)
	if clear(p.product); k > p.first {
		copy(p.product, p.gauge(k-1))
	}
	if m.channels.Len() == 0 {
		m.sheet(gauged, engine.Value).setGauges(p.product, d.on(to, d.logPredicted))
	} else {
		m.sheet(gauged, order).setGauges(p.product, d.on(to, d.logPredicted))
	}
	if err := p.link.prepare(m, gauged, order, k, from, to); err != nil {
		return err
	}
	p.density, p.weights = simd.Resize(p.density, to.n), simd.Resize(p.weights, to.n)
	if simd.Exp(p.weights, d.on(to, d.logFiltered), 0); d.gauged {
		simd.Fill(p.density, 1)
		out.Weights = p.weights
	} else {
		copy(p.density, p.weights)
	}
	if out.Factors = append(out.Factors, &p.link); k >= 0 {
		out.Factors = p.observer.FactorsWith(out.Factors, k, p.observe(to), p.density, order)
	}
	if len(out.Factors) == 1 {
		out.Factors = append(out.Factors, (*diagonal)(&p.density))
	}
	return nil
}

func (s *sheet) setGauges(from, to []float64) { s.gaugeFrom, s.gaugeTo = from, to }

// diagonal is a constant factor that multiplies node by node.
type diagonal []float64

func (d *diagonal) Size() int { return len(*d) }

func (d *diagonal) Apply(dst, src *simd.Matrix) {
	for r := range src.Rows {
		simd.Mul(dst.Row(r), src.Row(r), *d)
	}
}

func (d *diagonal) Transpose(dst, b []float64) { simd.Mul(dst, b, *d) }

func (*diagonal) Tangent(*simd.Matrix, []float64) {}

func (*diagonal) Accumulate(*recursion.Sums, []float64, []float64, *simd.Matrix) {}

func (p *process) Flush(sums *recursion.Sums) {
	p.observer.Flush(sums)
	for _, m := range []*move{p.opener, p.plain, p.joint} {
		if m != nil {
			m.flushAll(sums)
		}
	}
	// Each step's second derivatives are sums of terms as large as the transition's precision.
	if m := p.plain; m.linear && !p.narrow && sums.Rounding != nil {
		for n, link := range m.links {
			size := math.Pow(m.jacobian.get(n, 0), 2) * m.bulk.get(inflow, 0) * float64(len(p.steps))
			sums.Rounding[link.Param] = max(sums.Rounding[link.Param], 1e-15*size)
		}
	}
}

func (p *process) Solution() (float64, func(k int) []float64) {
	if !p.kept || p.aim.filtered {
		return p.value, nil
	}
	return p.value, func(k int) []float64 {
		p.prefetch(k + prefetchSteps)
		return p.steps[k-p.first].vector
	}
}

// prefetchSteps is how far ahead a pass asks for a step's memory. A long series outgrows the cache.
const prefetchSteps = 4

func (p *process) prefetch(k int) {
	if k >= p.first && k < p.end && len(p.steps) > 1024 {
		simd.Prefetch(p.steps[k-p.first].vector)
		simd.Prefetch(p.steps[k-p.first].density)
	}
}

func (p *process) Grid() engine.Grid {
	lo, hi, finest, most := math.Inf(1), math.Inf(-1), math.Inf(1), 0
	for i := range p.steps {
		w := p.steps[i].window
		lo, hi, finest, most = min(lo, w.at(0)), max(hi, w.at(w.n-1)), min(finest, w.h), max(most, w.n)
	}
	grid := engine.Grid{Order: int(min(math.Ceil((hi-lo)/finest/2), 1e15)), Coefficients: most, Slack: p.slack}
	if chart := p.chart(); chart != nil {
		lo, _ = chart.At(lo)
		hi, _ = chart.At(hi)
	}
	grid.Box = [][2]float64{{lo, hi}}
	return grid
}
