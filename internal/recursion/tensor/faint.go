package tensor

import (
	"math"
	"slices"

	"lmmd/internal/engine"
)

// As a state's noise heads to 0 its law shrinks to a point, and nodes that follow it come so close
// that derivatives, which divide by their spacing, are lost to rounding. The likelihood is as
// smooth as ever, so such a coordinate is moved to nodes that only resolve the likelihood.

// widen respaces, in the next plan, each coordinate whose nodes are all far closer than the
// likelihood can tell apart.
func (s *surveying) widen() {
	for i, m := range s.moves {
		var widest, size float64
		for k := range s.next {
			widest, size = max(widest, s.next[k][i].step), max(size, math.Abs(s.next[k][i].start))
		}
		if s.ceiling[i] == 0 {
			// A coordinate that the likelihood ignores would otherwise widen without end.
			s.ceiling[i] = max(1e3*widest, 0.01*(1+size))
		}
		// Nodes far from the law may be outside the domain of a formula.
		for floor := min(0.35/math.Sqrt(s.roughness[i]), s.ceiling[i]) * s.shrink; m.normal() && floor > 3*widest; floor /= 3 {
			if plan := s.respace(i, floor); s.defined(plan) {
				s.next, s.floor[i] = plan, floor
				s.faults++
				break
			}
		}
	}
}

// respace returns the next plan with the given spacing for coordinate i.
func (s *surveying) respace(i int, step float64) []box {
	plan := slices.Clone(s.next)
	for k := range plan {
		if a, transition := &plan[k][i], s.script(s.first+k); transition != nil && transition.moves[i].normal() {
			r := reading{mean: (a.start + a.end()) / 2, lo: a.start, hi: a.end()}
			a.step, a.narrow = step, true
			s.span(a, &r)
		}
	}
	return plan
}

// defined reports whether every law is defined at every node of a plan, judging by a few steps.
func (p *process) defined(plan []box) bool {
	kept := p.plan
	p.plan, p.ready, p.flawed = plan, false, false
	for k := p.first; k < p.end && !p.flawed; k += 1 + len(plan)/32 {
		if _, err := p.Step(k, engine.Value); err != nil {
			p.flawed = true
		}
	}
	p.plan, p.ready = kept, false
	return !p.flawed
}
