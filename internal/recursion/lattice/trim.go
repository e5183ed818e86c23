package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// surveyBackward cuts each window to the smoothed mass, and returns the mass at the edges that a
// deeper forward survey could recover. It leaves the margins that the next survey needs.
func (p *process) surveyBackward() (leak float64, err error) {
	t := trimmer{process: p, cut: math.Exp(-p.aim.cut)}
	if p.aligns && !p.aim.filtered && !p.narrow && !p.aim.thorough {
		t.least = -3.5
	}
	if !p.kept {
		trimmed := make([]window, len(p.steps))
		_, err := recursion.SmoothFrom(p.ctx, p, p.first, func(k int, _, f, b []float64) error {
			trimmed[k-p.first] = t.inspect(k, f, b)
			return nil
		})
		for i := 0; err == nil && i < len(trimmed); i++ {
			p.steps[i].window = trimmed[i]
		}
		return t.leak, err
	}
	var (
		poll       engine.Poll
		b, scratch []float64
	)
	b = simd.Resize(b, p.Size(p.end-1))
	if gauge := p.gauge(p.end - 1); gauge != nil {
		simd.Exp(b, gauge, 0)
	} else {
		simd.Fill(b, 1)
	}
	for k := p.end - 1; ; k-- {
		p.prefetch(k - prefetchSteps)
		s := &p.steps[k-p.first]
		w := t.inspect(k, s.vector, b)
		s.vector = s.vector[:w.n]
		simd.Scale(s.vector, 1/t.total, b[w.lo-s.lo:][:w.n])
		if s.density != nil {
			s.density = s.density[w.lo-s.lo:][:w.n]
		}
		if s.window = w; k == p.first {
			return t.leak, nil
		}
		if err := poll.Check(p.ctx, w.n); err != nil {
			return 0, err
		}
		step, err := p.Step(k, engine.Value)
		if err != nil {
			return 0, err
		}
		later := s.vector
		if len(step.Factors) > 1 {
			scratch = simd.Resize(scratch, w.n)
			step.Factors[1].Transpose(scratch, later)
			later = scratch
		}
		b = simd.Resize(b, p.Size(k-1))
		p.link.Transpose(b, later)
	}
}

// trimmer inspects the smoothed density of each step, from the last to the first.
type trimmer struct {
	*process
	cut float64
	// least is the lowest margin to leave. A row whose smoothed density is known needs less than the default.
	least       float64
	smoothed    []float64
	total, leak float64
	// carried is the margin that a later row's leak asks of the rows before it.
	carried float32
	// leadBefore is the margin that the lead-in steps had, once leading is true.
	leadBefore float32
	leading    bool
}

// inspect returns the window that holds the smoothed mass of step k, and updates its margin.
func (t *trimmer) inspect(k int, f, b []float64) window {
	s, margin := &t.steps[k-t.first], t.margin(k)
	// Before the first observation, a flat start has no filtered density to get right.
	if t.aim.filtered && (t.proper == 0 || k >= t.proper-1) {
		t.envelop(k, b)
	}
	t.smoothed = simd.Resize(t.smoothed, s.n)
	simd.Mul(t.smoothed, f, b)
	t.total = simd.Sum(t.smoothed)
	unit := t.total
	if t.aim.filtered {
		unit = 1
	}
	edges := (math.Abs(t.smoothed[0]) + math.Abs(t.smoothed[s.n-1])) / unit
	lo, hi := simd.Span(t.smoothed, t.cut*unit)
	if !(t.total > 0 && t.total < 1e300) {
		// The backward vector overflowed, so this row needs logarithms. It starts afresh.
		simd.Fill(b, 1)
		t.total, edges, lo, hi = 1, 1, 0, s.n
	}
	if k < 0 && !t.leading {
		t.leading, t.leadBefore = true, *margin
		*margin = 0
	}
	had, need := *margin, float32(0)
	if k < 0 {
		had = t.leadBefore
	}
	leaking := !s.walled && edges > 4*t.cut && (!s.cramped || edges > 1e-4)
	// The chain forgets what the early lead-in steps lost.
	if !leaking && k >= -lastLeadIns {
		t.slack += edges
	}
	if leaking {
		t.leak += edges
		// An edge that holds much of the mass says little of how far the mass would go.
		had = max(had, 0)
		need = had + float32(math.Sqrt(2*t.aim.cut)-math.Sqrt(-2*math.Log(min(edges, 1)))) + 1
		if edges > 1e-4 {
			need += had + 2
		}
		t.carried = max(t.carried, need)
	} else if gauge := t.gauge(k); gauge != nil {
		need = t.marginFor(min(gauge[lo], gauge[hi-1]))
	} else {
		need = t.marginFor(roughLog(min(math.Abs(f[lo]), math.Abs(f[hi-1]))))
	}
	if t.carried > 0 {
		need = max(need, t.carried)
	}
	if k < 0 {
		need = max(need, *margin)
	}
	*margin, t.carried = need, max(0.9*t.carried-0.05, 0)
	if t.aim.filtered {
		return s.window
	}
	if tr := t.traced(k - t.first); tr != nil {
		tr.mid, tr.half = (s.at(lo)+s.at(hi-1))/2, float64(hi-lo)*s.h/2
	}
	return t.padded(s.part(lo, hi), s.window)
}

// envelop raises b, which has b·f = 1, until it bounds the backward vector of the data cut at any
// later row. Each filtered density is the end of one such smoother, and at an outlier it draws on
// the earlier rows further out than the smoother of all the data does.
func (t *trimmer) envelop(k int, b []float64) {
	gauge := t.gauge(k)
	for i := range b {
		least := 1.0
		if gauge != nil {
			least = math.Exp(gauge[i])
		}
		b[i] = max(b[i]*max(t.total, 1), least)
	}
}

// marginFor returns the extra margin that reaches a node with the given log filtered probability.
func (t *trimmer) marginFor(level float64) float32 {
	return float32(max(math.Sqrt(-2*level)-t.aim.reach-t.aim.margin+0.5, t.least))
}
