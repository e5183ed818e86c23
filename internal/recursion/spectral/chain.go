package spectral

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

func (p *process) Span() (first, end int) { return p.first, p.end }

func (p *process) Size(int) int { return len(p.mass) }

// stageAt returns the stage that leads to row k.
func (p *process) stageAt(k int) *stage {
	switch {
	case k < 0:
		return p.before
	case k == 0 && p.opening != nil:
		return p.opening
	case p.joint != nil && slices.ContainsFunc(p.joint.joint, func(o int) bool { return p.sys.Present(o, k) }):
		return p.joint
	}
	return p.plain
}

// observe puts the density of row k's observations on their grid in p.density, divided by
// exp(shift), and returns the nodes at which it counts. It reports false when there are none.
func (p *process) observe(k int) (w window, shift float64, seen bool) {
	w = p.seen.all()
	p.density = simd.Resize(p.density, w.n)
	if k < 0 || !p.observer.Logs(p.density, k, 0) {
		return w, 0, false
	}
	shift = simd.Max(p.density)
	if len(p.axes) == 1 && !math.IsInf(shift, 0) && !math.IsNaN(simd.Sum(p.density)) {
		// A sharp density is exactly 0 at most nodes.
		for p.density[w.from]-shift < simd.ExpFloor {
			w.from, w.n = w.from+1, w.n-1
		}
		for p.density[w.from+w.n-1]-shift < simd.ExpFloor {
			w.n--
		}
	}
	part := p.density[w.from:][:w.n]
	simd.Exp(part, part, -shift)
	return w, shift, true
}

func (p *process) Step(k int, order engine.Order) (*recursion.Step, error) {
	s := &p.step
	s.Factors, s.LogScale, s.Weights = s.Factors[:0], 0, p.mass
	if k == p.first {
		s.Factors = append(s.Factors, &p.origin)
		return s, nil
	}
	w, shift, seen := p.observe(k)
	observation := func() {
		if seen {
			s.Factors, s.LogScale = p.observer.FactorsWith(s.Factors, k, w.from, p.density[w.from:][:w.n], order), shift
		}
	}
	row, from, to := k+p.ahead, p.source.all(), w
	if s.Factors = append(s.Factors, &p.synthesis); p.ahead > 0 {
		from, to = w, p.target.all()
		observation()
	}
	if s.Factors = p.stageAt(row).appendFactors(s.Factors, row, order, from, to); p.ahead == 0 {
		observation()
	}
	last := p.weighted
	if row < -1 {
		last = &p.unweighted
	}
	p.synthesis.keep(from)
	last.keep(to)
	if s.Factors = append(s.Factors, last); row == -1 && p.leadsIn {
		if order > p.normaliser.order {
			return nil, errors.New("spectral: a step was asked for more derivatives than its chain")
		}
		s.Factors, s.LogScale = append(s.Factors, &p.normaliser), -p.normaliser.logMass.Value
	}
	return s, nil
}

func (p *process) Flush(sums *recursion.Sums) {
	p.observer.Flush(sums)
	for _, s := range p.stages() {
		for _, t := range s.active {
			t.flush(sums)
		}
	}
}

// Solution implements recursion.Solved, with the value alone.
func (p *process) Solution() (float64, func(int) []float64) { return p.value, nil }

func (p *process) Grid() engine.Grid {
	return engine.Grid{Order: p.truncation.Order, Box: slices.Clone(p.truncation.Box), Coefficients: len(p.mass)}
}

// A snapshot is its format, the observations' bandwidth for each state, and the coefficients.
const snapshotFormat = 1

var errSnapshot = errors.New("the stored filter state has an unknown format or another truncation")

// Snapshot implements recursion.Reader.
func (p *process) Snapshot(_ int, f []float64) []float64 {
	return slices.Concat([]float64{snapshotFormat}, p.observed[:len(p.axes)], f)
}

func (p *process) resume(from *engine.Snapshot) error {
	header := 1 + len(p.axes)
	if len(from.State) <= header || from.State[0] != snapshotFormat {
		return errSnapshot
	}
	p.start, p.origin.vector = from.Row, from.State[header:]
	copy(p.resumed[:], from.State[1:header])
	return nil
}
