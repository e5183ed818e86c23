package tensor

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/engine"
	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// findings are the results of the last survey.
type findings struct {
	logLikelihood, slack float64
	// backward has the backward vector of each step, or is nil when they were too many to keep.
	backward [][]float64
	kept     []float64
	// earliest is the filtered vector of step exactFrom.
	earliest []float64
}

const (
	// mostRounds bounds the surveys of one chain. Two are usual.
	mostRounds = 40
	// mostSetbacks bounds those that fail.
	mostSetbacks = 5
	// keptValues bounds the backward vectors that a survey hands on.
	keptValues = 1 << 22
)

// settle surveys and revises the plan until it meets its own measurements.
func (p *process) settle() error {
	_, fine := p.gauges()
	s := surveying{process: p, gauge: fine, rough: true}
	for round, setbacks := 0, 0; ; round++ {
		if err := p.affordPlan(); err != nil {
			return err
		}
		s.next, s.faults, s.excess, s.unsure, s.roughness = slices.Clone(p.plan), 0, 0, 0, [most]float64{}
		err := s.run()
		if errors.Is(err, engine.ErrUnusable) && setbacks < mostSetbacks && p.soften() {
			// The next plans take their stencils closer together.
			s.narrow, s.shrink, s.rough, setbacks = 0.7*s.narrow, 0.7*s.shrink, true, setbacks+1
			continue
		}
		if err == nil && round < 5 && s.finest == 0 {
			s.widen()
		}
		if err != nil || !s.rough && s.faults == 0 && s.excess < 2*float64(len(p.plan)*len(p.moves)) {
			return err
		}
		if round >= mostRounds {
			return p.failure("no grid could be found that holds and resolves the states")
		}
		p.plan, p.ready, s.rough = s.next, false, s.unsure > len(p.plan)/50
		if p.stencil.width != s.width {
			p.stencil = newStencil(s.width)
		}
	}
}

// soften blurs every narrow axis, which makes all weights positive, and reports whether there was
// any to blur. It lets a plan be surveyed whose stencils do not resolve what they interpolate.
func (p *process) soften() (changed bool) {
	for k := range p.plan {
		for i := range p.plan[k] {
			if a := &p.plan[k][i]; a.narrow && a.blur == 0 && p.script(p.first+k) != nil {
				a.blur, changed = 0.7*a.step, true
			}
		}
	}
	p.ready = false
	return changed
}

// surveying is a pass backward over a plan that measures what each box needs.
type surveying struct {
	*process
	gauge
	// next is the revised plan. Every axis is laid anew when rough is set, and otherwise only
	// those at fault.
	next   []box
	rough  bool
	faults int
	// unsure counts the axes of the next plan that are blurred, or not as fine as they should be.
	unsure int
	// excess is the error of the slight faults, in units of what one axis of one step is allowed.
	excess float64
	// For each coordinate, roughness is the mean squared frequency over the steps, and ceiling
	// bounds the gauge's floor.
	roughness, ceiling [most]float64

	// here is the step being measured, and before the one before it.
	here, before view
	// ahead has the readings of the step after.
	ahead [most]reading
}

// view is one step in a backward pass.
type view struct {
	// b is the backward vector, and mass the smoothed law.
	b, mass []float64
	// For a chain whose every filtered law must be accurate, lagged is the sum of the backward
	// vectors of the series cut off at this and each later row, and cuts their number. So times the
	// filtered law it covers everywhere that any of those series needs.
	lagged, needed []float64
	cuts           float64
}

func (s *surveying) run() error {
	record, err := recursion.Record(s.ctx, s.process)
	if err != nil {
		return err
	}
	last := s.end - 1
	s.logLikelihood, s.slack = record.LogLikelihood, 0
	s.reserve()
	s.here.b, s.here.cuts = simd.Resize(s.here.b, s.Size(last)), 0
	simd.Fill(s.here.b, 1)
	if err := s.complete(&s.here, last, record.Filtered(last)); err != nil {
		return err
	}
	for k := last; k >= s.first; k-- {
		f := []float64{1}
		if k > s.first {
			f = record.Filtered(k - 1)
		}
		if err := errors.Join(record.Err(), s.ctx.Err()); err != nil {
			return err
		}
		if _, err := s.Step(k, engine.Value); err != nil {
			return err
		}
		readings := s.measure(k)
		if err := s.retreat(k, f, &readings); err != nil {
			return err
		}
		s.judge(k, &readings)
		s.here, s.before = s.before, s.here
	}
	return nil
}

// reserve makes room for the backward vectors if they are few enough.
func (s *surveying) reserve() {
	total := 0
	for k := range s.plan {
		total += s.plan[k].size()
	}
	if s.backward = nil; s.rough || s.want.Order == engine.Value || total > keptValues {
		return
	}
	s.kept, s.backward = simd.Resize(s.kept, total), make([][]float64, len(s.plan))
	for k, at := 0, 0; k < len(s.plan); k++ {
		s.backward[k] = s.kept[at:][:s.plan[k].size()]
		at += len(s.backward[k])
	}
}

// complete scales the backward vectors of step k, whose filtered vector is f, and forms its laws.
func (s *surveying) complete(v *view, k int, f []float64) error {
	overlap := simd.Dot(v.b, f)
	if !(overlap > 1e-300 && finite(overlap)) {
		return &engine.StepError{Step: k + 1, Reason: "the later rows are too far from what the model predicts"}
	}
	simd.Scale(v.b, 1/overlap, v.b)
	v.mass = simd.Resize(v.mass, len(f))
	simd.Mul(v.mass, v.b, f)
	if k >= s.first && s.backward != nil {
		copy(s.backward[k-s.first], v.b)
	}
	if !s.want.Filtered {
		return nil
	}
	if k == s.exactFrom {
		s.earliest = append(s.earliest[:0], f...)
	}
	v.lagged, v.needed = simd.Resize(v.lagged, len(f)), simd.Resize(v.needed, len(f))
	if v.cuts == 0 {
		clear(v.lagged)
	} else {
		simd.Scale(v.lagged, v.cuts/simd.Dot(v.lagged, f), v.lagged)
	}
	if k >= s.exactFrom || s.exactFrom == 0 || v.cuts == 0 {
		for i := range v.lagged {
			v.lagged[i]++
		}
		v.cuts++
	}
	simd.Mul(v.needed, v.lagged, f)
	return nil
}

// retreat forms the view of the step before k, whose filtered vector is f, and reads the noise of
// step k under it.
func (s *surveying) retreat(k int, f []float64, readings *[most]reading) error {
	transition := s.script(k)
	for blurred := false; ; blurred = true {
		if _, err := s.Step(k, engine.Value); err != nil {
			return err
		}
		s.before.b, s.before.cuts = s.pullBack(s.before.b, s.here.b, len(f)), s.here.cuts
		if s.here.cuts > 0 {
			s.before.lagged = s.pullBack(s.before.lagged, s.here.lagged, len(f))
		}
		if err := s.complete(&s.before, k-1, f); err != nil || blurred || transition == nil {
			return err
		}
		source := s.before.mass
		if s.want.Filtered {
			source = s.before.needed
		}
		for i, m := range transition.moves {
			seen, err := s.foresee(m, s.box(k-1), source, s.depth, true)
			if err != nil {
				return err
			}
			readings[i].noise = seen.noise
		}
		// The backward vector would fall between the nodes before, and say nothing of where to zoom in.
		if !s.smear(k, s.box(k-1), s.box(k), readings) {
			return nil
		}
		s.ready = false
	}
}

// measure reads each coordinate of step k, which is prepared, except for its noise.
func (s *surveying) measure(k int) (readings [most]reading) {
	b, size, depth := s.box(k), s.here.mass, s.depth
	if s.want.Filtered {
		size, depth = s.here.needed, depth+math.Log(s.here.cuts)
	}
	s.size, s.later = simd.Resize(s.size, len(size)), simd.Resize(s.later, len(size))
	absolute(s.size, size)
	s.locate(&readings, b, s.size, depth)
	s.levels = relativeLogs(s.levels, size)
	simd.Log(s.later, s.here.b)
	for i := range s.moves {
		r := &readings[i]
		r.edge *= math.Exp(depth - s.depth)
		s.marginal = b.marginal(s.marginal, s.here.mass, i)
		r.mean, r.sd = b[i].moments(s.marginal)
		if r.slope, r.curvature = shape(b, i, s.later, s.size, s.levels); !finite(r.curvature) {
			// The mass is at an end, and the axis will move, or on one node, and it must zoom in.
			if r.slope, r.curvature = 0, 0; r.edge < 1e-3 {
				r.curvature = 16 / (b[i].step * b[i].step)
			}
		}
		if s.seen {
			r.curvature += s.sharpness(b, i, s.logs, s.levels, depth)
			if slope, _ := shape(b, i, s.logs, s.size, s.levels); finite(slope) {
				r.slope += slope
			}
		}
	}
	return readings
}

// couple adds to the curvatures of a correlated start those of the later coordinates, which each
// one carries along with it.
func (s *surveying) couple(readings *[most]reading) {
	pulls := s.scripts.start.pull(s.process, s.scripts.start.between(&origin, s.box(s.first)))
	for i := len(s.moves) - 1; i >= 0; i-- {
		root := math.Sqrt(readings[i].curvature)
		for j := i + 1; j < len(s.moves); j++ {
			root += pulls[j][most+i] / readings[j].scale()
		}
		readings[i].curvature = root * root
	}
}

// judge lays anew the axes of step k that need it.
func (s *surveying) judge(k int, readings *[most]reading) {
	if k == s.first && s.anchor == nil {
		s.couple(readings)
	}
	transition, next := s.script(k), &s.next[k-s.first]
	for i := range s.moves {
		r, a := &readings[i], s.box(k)[i]
		s.roughness[i] += math.Pow(s.frequency(r.curvature, r.slope), 2) / float64(len(s.plan))
		open := r.edge > 20*math.Exp(-s.depth)
		if open && (transition == nil || s.cramped(r, a.step)) {
			// A heavy tail holds more than its last node does.
			s.slack, open = s.slack+r.edge*float64(a.n)/8, false
			r.lo, r.hi = max(r.lo, a.start), min(r.hi, a.end())
		}
		if transition == nil {
			// Later rows may say more of a stored law than its nodes resolve.
			if a.step > min(1.5*s.shrink/math.Sqrt(r.curvature), s.widest(k, i)) && a.n < 1<<10 && s.unsure == 0 {
				finer := s.anchor.subdivide(i, 2)
				s.anchor, *next = &finer, finer.box
				s.faults++
			}
			continue
		}
		m, widest := transition.moves[i], s.widest(k, i)
		if k+1 < s.end && s.box(k+1).blurred() {
			// The blur hides how sharp the likelihood is.
			r.curvature *= 2
		}
		needed, narrow := s.spacings(m, r)
		if a.narrow {
			needed = max(needed, narrow)
		}
		if over := a.step / min(needed, widest); open || over > s.leeway() || a.blur > 0 {
			s.blame(&a, r, over)
		} else if !s.rough {
			continue
		}
		if !s.rough {
			// An axis only gets finer from here on, so that the rounds come to an end.
			widest = min(widest, a.step)
		}
		next[i] = s.lay(m, r, widest)
		if next[i].step < a.step/4 {
			// What is measured on so coarse an axis is not to be trusted far.
			next[i].step, next[i].narrow, s.unsure = a.step/4, a.narrow || next[i].narrow, s.unsure+1
			s.span(&next[i], r)
		}
	}
	if k+1 < s.end && s.smear(k+1, next, &s.next[k+1-s.first], &s.ahead) {
		s.faults, s.unsure = s.faults+1, s.unsure+1
	}
	s.ahead = *readings
}

// blame counts an axis that falls short, whose spacing is over times what it needs. Slight cases
// are only added up, since a few of them do not justify another round.
func (s *surveying) blame(a *axis, r *reading, over float64) {
	excess := math.Exp(s.depth * (1 - 1/(over*over)))
	if a.narrow {
		excess = math.Pow(over, float64(s.width))
	}
	if excess += r.edge * math.Exp(s.depth); excess < 1000 && over < 1.35 && a.blur == 0 {
		s.excess += excess
	} else {
		s.faults++
	}
}

// leeway is by how much a spacing may exceed what was measured on it.
func (s *surveying) leeway() float64 {
	if s.kinked {
		return 1.35
	}
	return 1.1
}

// widest bounds the spacing of axis i at step k so that its nodes do not show as teeth in the step
// after. That is needed when the vectors must look like densities, and prudent under a nonlinear
// move, whose roughness a mean curvature understates.
func (s *surveying) widest(k, i int) float64 {
	widest := math.Inf(1)
	if s.finest == 0 && !s.curved || k+1 == s.end {
		return widest
	}
	transition := s.script(k + 1)
	s.row, s.ready = k+1, false
	pulls := transition.pull(s.process, transition.between(s.box(k), s.box(k+1)))
	for j, m := range transition.moves {
		if noise := s.ahead[j].noise; s.finest > 0 {
			widest = min(widest, 1.15*max(noise, s.next[k+1-s.first][j].step)/pulls[j][i])
		} else if !m.linear && !s.next[k+1-s.first][j].narrow {
			widest = min(widest, 1.15*s.shrink*noise/pulls[j][i])
		}
	}
	return widest
}

// smear blurs the axes of step k whose laws fall between the nodes of the step before, and reports
// whether it changed any.
func (s *surveying) smear(k int, from, to *box, readings *[most]reading) (changed bool) {
	if k == s.first || s.script(k-1) == nil {
		return false
	}
	if k != s.row {
		s.row, s.ready = k, false
	}
	gaps := s.script(k).gaps(s.process, from, to)
	for i := range s.moves {
		r, blur := &readings[i], max(0.5*gaps[i], 0.7*to[i].step)
		unresolved := to[i].narrow && to[i].step > 0.9*r.scale()
		if (unresolved || gaps[i] > 1.6*max(r.width(), r.scale())) && blur > to[i].blur {
			to[i].blur, changed = blur, true
		}
	}
	return changed
}
