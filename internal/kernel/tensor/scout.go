package tensor

import (
	"math"

	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// scouting is a filter that lays out each box as it comes to it.
type scouting struct {
	*process
	gauge
	// from and f are the box and the vector of the last step taken.
	from    box
	f, next []float64
}

// scout makes a first plan for the rows before end.
func (p *process) scout(end int) error {
	coarse, _ := p.gauges()
	s := scouting{process: p, gauge: coarse, from: origin, f: []float64{1}}
	p.plan, p.first, p.stencil = p.plan[:0], 0, newStencil(s.width)
	if p.anchor != nil {
		s.from, s.f = p.anchor.box, append(s.f[:0], p.anchor.vector...)
		p.plan = append(p.plan, s.from)
	} else if p.early {
		if err := s.leadIn(); err != nil {
			return err
		}
	}
	p.first = -len(p.plan)
	for k := range end {
		if err := s.take(p.script(k), k); err != nil {
			return err
		}
	}
	return nil
}

// leadIn takes the steps before row 0.
func (s *scouting) leadIn() error {
	steps, err := 0, error(nil)
	if s.lead != nil {
		if steps, err = s.guess(2 - math.Log(min(max(s.want.Tolerance, 1e-12), 1e-2))); err != nil {
			return err
		}
	}
	if err := s.take(s.scripts.start, -1); err != nil || steps == 0 {
		return err
	}
	until := func(steps int) (moments [most][2]float64) {
		for len(s.plan) <= steps && err == nil {
			err = s.take(s.scripts.lead, -1)
		}
		for _, i := range s.unsettled {
			s.marginal = s.from.marginal(s.marginal, s.f, i)
			moments[i][0], moments[i][1] = s.from[i].moments(s.marginal)
		}
		return moments
	}
	// The simulated rate misses slow passages between modes, so the law must also be seen to settle.
	for before := until(steps / 2); err == nil; steps *= 2 {
		after, moving := until(steps), false
		for _, i := range s.unsettled {
			moving = moving || math.Abs(after[i][0]-before[i][0])+math.Abs(after[i][1]-before[i][1]) > 0.02*max(after[i][1], s.from[i].step)
		}
		if before = after; !moving {
			until(steps + steps*s.want.Refine/2)
			break
		}
		if err == nil && steps >= longestLead {
			return s.failure("the states have not settled to a stationary law after %d steps; give each an initial law", steps)
		}
	}
	return err
}

// take adds step k to the plan.
func (s *scouting) take(transition *script, k int) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	s.row = k
	to, err := s.advance(transition, true)
	s.plan, s.from, s.f, s.next = append(s.plan, to), to, s.next, s.f
	return err
}

// mostTries bounds the boxes that one step may try. Each moves by at most its own length, or
// zooms in threefold.
const mostTries = 60

// advance finds a box for the step under way, and leaves the law on it in s.next: the filtered law
// when update is set, and otherwise the predicted one.
func (s *scouting) advance(transition *script, update bool) (to box, err error) {
	var readings [most]reading
	to = origin
	for i, m := range transition.moves {
		r := &readings[i]
		if *r, err = s.foresee(m, &s.from, s.f, s.depth, false); err != nil {
			return to, err
		}
		if to[i] = s.lay(m, r, math.Inf(1)); m.flat {
			// A wide normal law stands in for the flat one, which no box could hold.
			to[i].blur = r.sd
		}
	}
	for range mostTries {
		if err := s.afford(transition, &s.from, &to); err != nil {
			return to, err
		}
		if err := s.transit(transition, &s.from, &to, recursion.Value); err != nil {
			return to, err
		}
		if s.next, s.seen = s.push(s.next, s.f), false; update {
			if err := s.observe(&to); err != nil {
				return to, err
			}
		}
		if s.revise(transition, &to, &readings) {
			return to, nil
		}
		if update {
			s.smear(transition, &to, &readings)
		}
	}
	return to, s.failure("no box holds the states: the observation is too far from what the model predicts")
}

// revise weighs the predicted law in s.next by the observation, and reports whether the box
// serves. If not, it changes the box.
func (s *scouting) revise(transition *script, to *box, readings *[most]reading) bool {
	s.size = recursion.Resize(s.size, len(s.next))
	absolute(s.size, s.next)
	// An observation that the nodes do not resolve may fall between them, so it is first tempered
	// until they do. power is the exponent that it takes.
	power := 1.0
	if s.seen {
		s.later = relativeLogs(s.later, s.next)
		s.temper(1)
		for i := range transition.moves {
			r := &readings[i]
			r.curvature = s.sharpness(to, i, s.logs, s.levels, s.depth)
			if bend := r.curvature * to[i].step * to[i].step; bend > 2.2 {
				power = min(power, 1.5/bend)
			}
		}
		if power < 1 {
			s.temper(power)
		}
		simd.Exp(s.size, s.levels, 0)
	}
	s.locate(readings, to, s.size, s.depth)
	serves := power == 1
	for i, m := range transition.moves {
		r, a := &readings[i], &to[i]
		direct, narrow := s.spacings(m, r)
		serves = serves && (r.edge < 30*math.Exp(-s.depth) || s.cramped(r, a.step)) && a.step < 1.5*max(direct, narrow)
	}
	if serves {
		for i, v := range s.next {
			s.next[i] = math.Copysign(s.size[i], v)
		}
		if mass := simd.Sum(s.next); mass > 0.3*simd.Sum(s.size) {
			simd.Scale(s.next, 1/mass, s.next)
			return true
		}
	}
	for i, m := range transition.moves {
		r, a := &readings[i], &to[i]
		if serves && a.narrow {
			// The observation has landed among the stencils' ripples, so give the law real tails.
			a.blur = max(2*a.blur, a.step)
		}
		if s.cramped(r, a.step) {
			r.lo, r.hi = max(r.lo, a.start), min(r.hi, a.end())
		}
		fresh := s.lay(m, r, math.Inf(1))
		if a.step = max(fresh.step, a.step/3); !a.narrow || fresh.step == a.step {
			a.narrow = fresh.narrow
		}
		a.cover(r.lo, r.hi)
	}
	return false
}

// temper sets s.levels to the relative logs of the predicted law, which s.later holds, times a
// power of the observation's density.
func (s *scouting) temper(power float64) {
	s.levels = recursion.Resize(s.levels, len(s.later))
	levels := simd.RowVector(s.levels)
	simd.MulAdd(&levels, &simd.Operand{Data: s.logs, ColStep: 1}, &simd.Operand{Data: []float64{power}}, &simd.Operand{Data: s.later, ColStep: 1})
	top := simd.Max(s.levels)
	simd.MulAdd(&levels, &simd.Operand{Data: s.levels, ColStep: 1}, &simd.Operand{Data: []float64{1}}, &simd.Operand{Data: []float64{-top}})
}

// smear blurs the axes on which the nodes of the step before would show as separate teeth.
func (s *scouting) smear(transition *script, to *box, readings *[most]reading) {
	for i, gap := range transition.gaps(s.process, &s.from, to) {
		if i < len(s.moves) && gap > 2.5*max(readings[i].noise, to[i].step) {
			to[i].blur = max(to[i].blur, 0.6*gap)
		}
	}
}
