package lattice

import (
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// A search takes many surveys at nearby θ. Where the law of the whole path is log-concave it has no
// second mode to miss, so the forward survey can simply retrace the last smoothed windows, a little
// wider. The backward survey checks their edges as always, and a leak brings back the full survey.

// traceLimit is the most rows for which traces are kept.
const traceLimit = 1 << 16

// trace is where one step's smoothed mass lay, and how sharp its observation was there.
type trace struct{ mid, half, curvature, demand float64 }

// trail is the traces of the last survey, with the reach and the transition's precision that it had.
type trail struct {
	traces         []trace
	reach, typical float64
	usable         bool
}

// traced returns the trace of step i, or nil when none are kept.
func (p *process) traced(i int) *trace {
	if i >= len(p.trail.traces) {
		return nil
	}
	return &p.trail.traces[i]
}

// retrace runs the forward survey along the trail. It reports false when that will not do.
func (p *process) retrace(typical float64) (bool, error) {
	t := &p.trail
	if ratio := typical / t.typical; !t.usable || p.aim.filtered || p.aim.refine > 1 || !(ratio > 0.25 && ratio < 4) {
		return false, nil
	}
	demand, earlier := demands{unit: typical, tabulated: !p.plain.byRow}, 0.0
	for i := range t.traces {
		tr := &t.traces[i]
		tr.demand, earlier = demanded(typical, tr.curvature, earlier), tr.curvature
		demand.add(tr.demand, false)
	}
	precision, _ := demand.best(typical, 0, 1)
	p.base = p.aim.spacing(precision)
	p.restart()
	var (
		// A smoothed sd goes about as the square root of the transition's.
		growth    = 1.06 * p.aim.reach / t.reach * max(1, math.Sqrt(math.Sqrt(t.typical/typical)))
		resolved  = p.aim.resolved(p.base)
		from      = source{window: p.origin, f: []float64{1}}
		total     simd.Total
		poll      engine.Poll
		sharpness float64
		aliased   float64
	)
	earlier = 0
	for i := range t.traces {
		tr, k, m := &t.traces[i], p.openAt+i, p.plain
		if i == 0 {
			m = p.opener
		}
		h := p.base
		if tr.demand > resolved {
			h = p.aim.spacing(tr.demand)
		}
		w := covering(tr.mid-growth*tr.half, tr.mid+growth*tr.half, h)
		if w.n < 3 || w.n > bandFrom {
			return false, nil
		}
		if err := poll.Check(p.ctx, w.n); err != nil {
			return false, err
		}
		s := step{window: p.padded(w, w.part(-lanes, w.n+lanes))}
		if !p.follow(&s, tr, m, k, &from) {
			return false, nil
		}
		// The spacing came from the last survey's curvature, which may since have grown.
		if need, has := demanded(typical, tr.curvature, earlier), p.aim.resolved(h); need > has {
			if aliased += math.Exp(-p.aim.sharp * has / need); aliased > p.aim.tolerance/2 {
				return false, nil
			}
		}
		earlier = tr.curvature
		total.Add(s.shift)
		sharpness += tr.curvature
		p.steps, from.window, from.f = append(p.steps, s), s.window, s.vector
	}
	p.value, p.hints.contrast = total.Sum(), max(sharpness/typical/float64(len(p.steps)), 1e-20)
	return true, nil
}

// follow fills in step k on its window, and measures the observation's curvature for the next survey.
func (p *process) follow(s *step, tr *trace, m *move, k int, from *source) bool {
	if p.link.prepare(m, direct, engine.Value, k, from.window, s.window) != nil {
		return false
	}
	memory := p.arena.take(2 * s.n)
	s.vector, s.density = memory[:s.n:s.n], memory[s.n:]
	seen := k >= 0 && p.observer.Logs(s.density, k, p.observe(s.window))
	in, out := simd.RowVector(from.f), simd.RowVector(s.vector)
	if p.link.Apply(&out, &in); seen {
		// The weights discount a node for its depth, at 0, ½ and ⅘ of the way to the ends.
		l, mid, half := s.density, tr.mid/s.h-float64(s.lo)+0.5, tr.half/s.h
		bend := func(offset float64) float64 {
			i := min(max(int(mid+offset*half), 1), s.n-2)
			return math.Abs(l[i-1] - 2*l[i] + l[i+1])
		}
		tr.curvature = max(bend(0), 0.75*max(bend(-0.5), bend(0.5)), 0.36*max(bend(-0.8), bend(0.8))) / (s.h * s.h)
		s.shift = l[s.n/2]
		simd.Exp(l, l, -s.shift)
		simd.Mul(s.vector, s.vector, l)
	}
	mass := simd.Sum(s.vector)
	if !(mass > 1e-100 && mass < 1e100) {
		return false
	}
	s.shift += math.Log(mass)
	simd.Scale(memory, 1/mass, memory)
	if !seen {
		s.density = nil
	}
	return true
}
