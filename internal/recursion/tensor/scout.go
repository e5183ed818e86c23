package tensor

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"lmmd/internal/engine"
	"lmmd/internal/simd"
)

// scouting is a filter that lays out each box as it comes to it.
type scouting struct {
	*process
	gauge
	// from and f are the box and the vector of the last step taken.
	from    box
	f, next []float64
	// strict forbids blur.
	strict bool
	// readings are those of the last box tried.
	readings [most]reading
}

// scout makes a first plan.
func (p *process) scout() error {
	coarse, _ := p.gauges()
	s := scouting{process: p, gauge: coarse, from: origin, f: []float64{1}}
	p.plan, p.widths, p.stencil = p.plan[:0], p.widths[:0], newStencil(s.width)
	if p.anchor = p.stored; p.anchor != nil {
		s.from, s.f = p.anchor.box, append(s.f[:0], p.anchor.vector...)
		p.plan = append(p.plan, s.from)
	} else if p.early {
		if err := s.leadIn(); err != nil {
			return err
		}
	}
	p.first = p.resumeAt - len(p.plan)
	rows := p.end - p.resumeAt
	var (
		curvature [most]float64
		centres   [most][]float64
	)
	for k := p.resumeAt; k < p.end; k++ {
		if err := s.take(p.script(k), k); err != nil {
			return err
		}
		if k < 2*longestPrelude {
			_, sd := s.moments()
			p.widths = append(p.widths, sd)
		}
		for i := range p.moves {
			curvature[i], centres[i] = curvature[i]+s.readings[i].curvature/float64(rows), append(centres[i], s.from[i].at(s.from[i].n/2))
		}
	}
	for i := 0; rows > 0 && i < len(p.moves); i++ {
		p.contrast = max(p.contrast, min(curvature[i]*stat.PopVariance(centres[i], nil), 1e12))
	}
	return nil
}

// moments returns the means and sds of the last law.
func (s *scouting) moments() (mean, sd [most]float64) {
	for i := range s.moves {
		s.marginal = s.from.marginal(s.marginal, s.f, i)
		mean[i], sd[i] = s.from[i].moments(s.marginal)
		sd[i] = max(sd[i], s.from[i].step/4)
	}
	return mean, sd
}

// leadIn takes the steps before row 0.
func (s *scouting) leadIn() error {
	steps, err := 0, error(nil)
	if s.lead != nil {
		if steps, err = s.guess(2 - math.Log(min(max(s.want.Tolerance, 1e-12), 1e-2))); err != nil {
			return err
		}
		s.leadSteps = steps
	}
	if err := s.take(s.scripts.start, -1); err != nil || steps == 0 {
		return err
	}
	until := func(steps int) (mean, sd [most]float64) {
		for len(s.plan) <= steps && err == nil {
			err = s.take(s.scripts.lead, -1)
		}
		if err != nil {
			return mean, sd
		}
		return s.moments()
	}
	// The simulated rate misses slow passages between modes, so the law must also be seen to settle.
	for mean, sd := until(steps / 2); err == nil; steps *= 2 {
		laterMean, laterSD := until(steps)
		moving := slices.ContainsFunc(s.unsettled, func(i int) bool {
			return math.Abs(laterMean[i]-mean[i])+math.Abs(laterSD[i]-sd[i]) > 0.02*laterSD[i]
		})
		if mean, sd = laterMean, laterSD; !moving {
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
	readings := &s.readings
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
		if err := s.ctx.Err(); err != nil && update {
			return to, err
		}
		if err := s.afford(transition, &s.from, &to); err != nil {
			return to, err
		}
		if err := s.transit(transition, &s.from, &to, engine.Value); err != nil {
			return to, err
		}
		if s.next, s.seen = s.push(s.next, s.f), false; update {
			if err := s.observe(&to); err != nil {
				return to, err
			}
		}
		if s.revise(transition, &to) {
			return to, nil
		}
		if update {
			s.smear(transition, &to)
		}
	}
	return to, s.failure("no box holds the states: the observation is too far from what the model predicts")
}

// revise weighs the predicted law in s.next by the observation, and reports whether the box
// serves. If not, it changes the box.
func (s *scouting) revise(transition *script, to *box) bool {
	readings := &s.readings
	s.size = simd.Resize(s.size, len(s.next))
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
			if bend := r.curvature * to[i].step * to[i].step; bend > 0 {
				power = min(power, 9/bend)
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
		if mass := simd.Sum(s.next); mass > 0.9*simd.Sum(s.size) || mass > 0 && s.strict {
			simd.Scale(s.next, 1/mass, s.next)
			return true
		}
	}
	// If the box serves, the stencils' ripples have come to matter, as after an outlier. So make the
	// law positive.
	for i := 0; serves && !s.strict && i < len(s.f); i++ {
		s.f[i] = max(s.f[i], 0)
	}
	for i, m := range transition.moves {
		r, a := &readings[i], &to[i]
		if serves && a.narrow {
			a.blur = 0.7 * a.step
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
	s.levels = simd.Resize(s.levels, len(s.later))
	levels := simd.RowVector(s.levels)
	simd.MulAdd(&levels, &simd.Operand{Data: s.logs, ColStep: 1}, &simd.Operand{Data: []float64{power}}, &simd.Operand{Data: s.later, ColStep: 1})
	top := simd.Max(s.levels)
	simd.MulAdd(&levels, &simd.Operand{Data: s.levels, ColStep: 1}, &simd.Operand{Data: []float64{1}}, &simd.Operand{Data: []float64{-top}})
}

// smear blurs the axes on which the nodes of the step before would show as separate teeth. The
// law is then shrinking too fast for stencils, so the narrow axes are blurred too.
func (s *scouting) smear(transition *script, to *box) {
	gaps, teeth := transition.gaps(s.process, &s.from, to), false
	for i := range s.moves {
		if gaps[i] > 2.5*max(s.readings[i].noise, to[i].step) {
			to[i].blur, teeth = max(to[i].blur, 0.6*gaps[i]), true
		}
	}
	for i := range s.moves {
		if teeth && to[i].narrow {
			to[i].blur = max(to[i].blur, 0.7*to[i].step)
		}
	}
}
