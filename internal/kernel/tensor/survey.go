package tensor

import (
	"errors"
	"math"
	"slices"

	"lmmd/internal/recursion"
	"lmmd/internal/simd"
)

// findings are the results of the last survey.
type findings struct {
	logLikelihood, slack float64
	// backward has the backward vector of each step, or is nil when they were too many to keep.
	backward [][]float64
	kept     []float64
	// head is the law before a resumed chain's first new row, and mooring the one that the next
	// snapshot starts from.
	head    []float64
	mooring *anchor
}

const (
	// mostRounds bounds the surveys of one chain. Two are usual.
	mostRounds = 40
	// keptValues bounds the backward vectors that a survey hands on.
	keptValues = 1 << 22
)

// settle surveys and revises the plan until it meets its own measurements.
func (p *process) settle() error {
	_, fine := p.gauges()
	s := surveying{process: p, gauge: fine, rough: true}
	for round := 0; ; round++ {
		if err := p.affordPlan(); err != nil {
			return err
		}
		s.next, s.faults, s.blurred = slices.Clone(p.plan), 0, false
		err := s.run()
		if stuck := new(recursion.StepError); errors.As(err, &stuck) && round < mostRounds && p.tighten(stuck.Step) {
			continue
		}
		if debug {
			println("round", round, "faults", s.faults, "ll", p.logLikelihood, "n", p.box(p.sys.Rows / 2)[0].n, p.box(p.sys.Rows / 2)[1].n, p.box(p.sys.Rows / 2)[2].n, p.box(p.sys.Rows / 2)[0].narrow, p.box(p.sys.Rows / 2)[1].narrow, "first", p.first)
		}
		if err != nil || !s.rough && s.faults == 0 {
			return err
		}
		if round >= mostRounds {
			return p.failure("no grid could be found that holds and resolves the states")
		}
		p.plan, p.ready, s.rough = s.next, false, s.blurred
		if p.stencil.width != s.width {
			p.stencil = newStencil(s.width)
		}
	}
}

var debug bool

// tighten halves the spacing of the narrow axes near a step whose likelihood was not positive, and
// reports whether there were any.
func (p *process) tighten(step int) (changed bool) {
	for k := max(step-20, p.first); k < min(step+4, p.sys.Rows); k++ {
		for i := 0; i < most && p.script(k) != nil; i++ {
			if a := &p.box(k)[i]; a.narrow {
				a.step, a.n, changed = a.step/2, 2*a.n-1, true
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
	next    []box
	rough   bool
	faults  int
	blurred bool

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
	last := s.sys.Rows - 1
	s.logLikelihood, s.slack = record.LogLikelihood, 0
	s.reserve()
	s.here.b, s.here.cuts = recursion.Resize(s.here.b, s.Size(last)), 0
	recursion.Fill(s.here.b, 1)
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
		if _, err := s.Step(k, recursion.Value); err != nil {
			return err
		}
		s.before.b, s.before.cuts = s.pullBack(s.before.b, s.here.b, len(f)), s.here.cuts
		if s.here.cuts > 0 {
			s.before.lagged = s.pullBack(s.before.lagged, s.here.lagged, len(f))
		}
		if err := s.complete(&s.before, k-1, f); err != nil {
			return err
		}
		if err := s.judge(k); err != nil {
			return err
		}
		s.here, s.before = s.before, s.here
	}
	return s.discountReplay()
}

// reserve makes room for the backward vectors if they are few enough.
func (s *surveying) reserve() {
	total := 0
	for k := range s.plan {
		total += s.plan[k].size()
	}
	if s.backward = nil; s.rough || s.want.Order == recursion.Value || total > keptValues {
		return
	}
	s.kept, s.backward = recursion.Resize(s.kept, total), make([][]float64, len(s.plan))
	for k, at := 0, 0; k < len(s.plan); k++ {
		s.backward[k] = s.kept[at:][:s.plan[k].size()]
		at += len(s.backward[k])
	}
}

// complete scales the backward vectors of step k, whose filtered vector is f, and forms its laws.
func (s *surveying) complete(v *view, k int, f []float64) error {
	overlap := simd.Dot(v.b, f)
	if !(overlap > 1e-300 && finite(overlap)) {
		return &recursion.StepError{Step: k + 1, Reason: "the later rows are too far from what the model predicts"}
	}
	simd.Scale(v.b, 1/overlap, v.b)
	v.mass = recursion.Resize(v.mass, len(f))
	simd.Mul(v.mass, v.b, f)
	if k >= s.first && s.backward != nil {
		copy(s.backward[k-s.first], v.b)
	}
	if !s.want.Filtered {
		return nil
	}
	s.remember(k, f)
	v.lagged, v.needed = recursion.Resize(v.lagged, len(f)), recursion.Resize(v.needed, len(f))
	if v.cuts == 0 {
		clear(v.lagged)
	} else {
		simd.Scale(v.lagged, v.cuts/simd.Dot(v.lagged, f), v.lagged)
	}
	if k >= s.proper-1 || v.cuts == 0 {
		for i := range v.lagged {
			v.lagged[i]++
		}
		v.cuts++
	}
	simd.Mul(v.needed, v.lagged, f)
	return nil
}

// measure reads each coordinate of step k, which is prepared.
func (s *surveying) measure(k int) (readings [most]reading, err error) {
	b, transition := s.box(k), s.script(k)
	size, source, depth := s.here.mass, s.before.mass, s.depth
	if s.want.Filtered {
		size, source, depth = s.here.needed, s.before.needed, depth+math.Log(s.here.cuts)
	}
	for i := 0; transition != nil && i < len(s.moves); i++ {
		if readings[i], err = s.foresee(transition.moves[i], s.box(k-1), source, s.depth, true); err != nil {
			return readings, err
		}
	}
	s.size, s.later = recursion.Resize(s.size, len(size)), recursion.Resize(s.later, len(size))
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
			if b[i].narrow || r.noise < r.sd {
				if slope, _ := shape(b, i, s.logs, s.size, s.levels); finite(slope) {
					r.slope += slope
				}
			}
		}
	}
	if k == s.first && transition != nil {
		// In a correlated start, a coordinate carries the later ones along with it.
		pulls := transition.pull(s.process, transition.between(&origin, b))
		for i := len(s.moves) - 1; i >= 0; i-- {
			root := math.Sqrt(readings[i].curvature)
			for j := i + 1; j < len(s.moves); j++ {
				root += pulls[j][most+i] * math.Sqrt(readings[j].curvature/(1+readings[j].curvature*readings[j].noise*readings[j].noise))
			}
			readings[i].curvature = root * root
		}
	}
	return readings, nil
}

// judge lays anew the axes of step k that need it.
func (s *surveying) judge(k int) error {
	readings, err := s.measure(k)
	if err != nil {
		return err
	}
	transition, next := s.script(k), &s.next[k-s.first]
	for i := range s.moves {
		r, a := &readings[i], s.box(k)[i]
		open := r.edge > 20*math.Exp(-s.depth)
		if open && (transition == nil || s.cramped(r, a.step)) {
			// A heavy tail holds more than its last node does.
			s.slack, open = s.slack+r.edge*float64(a.n)/8, false
			r.lo, r.hi = max(r.lo, a.start), min(r.hi, a.end())
		}
		if transition == nil {
			continue
		}
		m, widest := transition.moves[i], s.widest(k, i)
		needed, narrow := s.spacings(m, r)
		if a.narrow {
			needed = max(needed, narrow)
		}
		if open || a.step > 1.1*min(needed, widest) || a.blur > 0 {
			if debug && !s.rough && s.faults < 3 {
				println("  fault", k, i, "edge", r.edge, "step", a.step, needed, widest, "sd", r.sd, "S", r.curvature, "slope", r.slope, "blur", a.blur, a.n)
			}
			s.faults++
		} else if !s.rough {
			continue
		}
		if !s.rough {
			// An axis only gets finer from here on, so that the rounds come to an end.
			widest = min(widest, a.step)
		}
		next[i] = s.lay(m, r, widest)
	}
	s.smear(k + 1)
	s.ahead = readings
	return nil
}

// widest bounds the spacing of axis i at step k, when the vectors must look like densities, so
// that its nodes do not show as teeth in the step after.
func (s *surveying) widest(k, i int) float64 {
	widest := math.Inf(1)
	if s.finest == 0 || k+1 == s.sys.Rows {
		return widest
	}
	transition := s.script(k + 1)
	s.row, s.ready = k+1, false
	pulls := transition.pull(s.process, transition.between(s.box(k), s.box(k+1)))
	for j := range s.moves {
		widest = min(widest, 1.15*max(s.ahead[j].noise, s.next[k+1-s.first][j].step)/pulls[j][i])
	}
	return widest
}

// smear blurs the axes of step k that fall between the nodes of the step before, whose backward
// vector would otherwise say nothing of where to zoom in.
func (s *surveying) smear(k int) {
	if k == s.sys.Rows || s.script(k-1) == nil {
		return
	}
	next := &s.next[k-s.first]
	s.row, s.ready = k, false
	for i, gap := range s.script(k).gaps(s.process, &s.next[k-1-s.first], next) {
		if r := &s.ahead[i]; i < len(s.moves) && gap > 2*max(r.width(), math.Sqrt(r.noise*r.noise+1/r.curvature)) {
			next[i].blur, s.blurred = max(0.6*gap, next[i].step), true
			s.faults++
		}
	}
}
